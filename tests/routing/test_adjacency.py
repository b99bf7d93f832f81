"""The address index, neighbours across a shared segment, and a router's demand to itself."""

from ipaddress import ip_address

import pytest

from nornir_monplace import read_demands
from nornir_monplace.errors import InputError
from nornir_monplace.model.address_index import AddressIndex
from nornir_monplace.model.adjacency import list_adjacent_ends
from nornir_monplace.model.network import End, Link, Network, Router
from nornir_monplace.routing.explicit_paths import build_neighbour_hops

NETWORK = Network(
    (*map(Router, "abc"), Router("lan", is_segment=True)),
    (
        *(Link(End(name, "e1"), End("lan", f"port-{name}"), reverse_metric=0) for name in "abc"),
        Link(End("b", "e2"), End("a", "e2"), metric=5, reverse_metric=5),
        *(Link(End(*end)) for end in (("a", "e3"), ("a", "e4"), ("b", "e3"))),
    ),
)


def test_every_spelling_of_an_address_has_the_same_owners():
    index = AddressIndex(
        [("192.0.2.1/24", "a"), ("2001:DB8:0::1", "a"), (ip_address("2001:db8::1"), "b"), ("", "c")]
    )
    assert index.get_sole_owner("::ffff:192.0.2.1") == "a"
    assert index.get_owners("2001:db8::1%eth0") == ["a", "b"]
    assert index.get_sole_owner("2001:db8::1") is None
    assert index.get_owners("") == index.get_owners("r1.example") == []


def test_an_end_reaches_every_other_router_on_its_segment():
    adjacent = [
        [(str(end), arcs) for end, arcs in list_adjacent_ends(NETWORK, local)]
        for local in NETWORK.attachments["a"]
    ]
    assert adjacent == [[("b:e1", (0, 3)), ("c:e1", (0, 5))], [("b:e2", (7,))], [], []]


def test_a_given_hop_avoids_a_failed_link_on_either_side_of_a_segment():
    assert build_neighbour_hops(NETWORK)["a", "b"] == [(0, 3)]
    assert (
        build_neighbour_hops(NETWORK, 0)["a", "b"]
        == build_neighbour_hops(NETWORK, 1)["a", "b"]
        == [(7,)]
    )


def test_a_demand_to_itself_is_refused_for_a_router_with_several_edge_ports(tmp_path):
    file = tmp_path / "demands.csv"
    file.write_text("source,target,bps\na,b,1M\nb,b,9M\na,a,0\n")
    assert read_demands(file, NETWORK).bps.tolist() == [1e6]
    file.write_text("source,target,bps\na,b,1M\na,a,9M\n")
    with pytest.raises(InputError, match="from a to itself names no ports"):
        read_demands(file, NETWORK)
