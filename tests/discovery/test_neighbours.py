"""Which device and which port an LLDP entry means."""

import json

import pytest

from nornir_monplace.routing.evidence import assess_routing_evidence
from tests.support.recordings import build_neighbour

AB = ["a:Ethernet1 -- b:Ethernet1"]


@pytest.mark.parametrize(
    ("inventory_name", "facts", "advertised"),
    [
        ("core1", {}, "CORE1"),
        ("core1", {}, "core1.ams.example.net"),
        ("core1", {}, "core1.example.net."),
        ("core1.example.net", {}, "core1"),
        ("core1", {}, "core1(FDO2201ABCD)"),
        ("core1", {}, "core1.example.net(FDO2201ABCD)"),
        ("core1", {}, "core1-re0"),
        ("core1", {}, "re1.core1"),
        ("core1", {"hostname": "ams-cr-01"}, "ams-cr-01.example.net"),
        ("core1", {"hostname": "x", "fqdn": "cr1.yyz01"}, "cr1.yyz01"),
        ("core1", {"hostname": "MDB CSCT"}, "MDB CSCT"),
        ("core1", {"hostname": "cr1", "fqdn": "cr1.not set"}, "cr1.example.net"),
        ("core1.amsterdam.example.net", {}, "core1.amsterdam.exam"),
        ("302", {}, "302"),
    ],
)
def test_a_neighbour_is_known_by_any_of_its_names(net, inventory_name, facts, advertised):
    net.add("0a").add_recorded_port("Ethernet1", sees=f"{advertised}:Ethernet1")
    net.add(inventory_name).add_recorded_port("Ethernet1").files["get_facts.1"] = facts
    assert net.discover().links == [f"0a:Ethernet1 -- {inventory_name}:Ethernet1"]


@pytest.mark.parametrize(
    ("platform", "port_name", "advertised"),
    [
        ("eos", "Ethernet3/1", "Et3/1"),
        ("ios", "TenGigabitEthernet1/3", "Te1/3"),
        ("ios", "TwentyFiveGigE1/0/1", "Twe1/0/1"),
        ("ios", "GigabitEthernet0/0/1", "gigabitethernet 0/0/1"),
        ("iosxr", "TenGigE0/0/0/1", "TenGigabitEthernet0/0/0/1"),
        ("iosxr", "HundredGigE0/0/0/1", "Hu0/0/0/1"),
        ("iosxr", "FourHundredGigE0/0/0/1", "FH0/0/0/1"),
        ("nxos", "Ethernet2/2/1", "Eth2/2/1"),
        ("junos", "xe-0/0/0", "xe-0/0/0.0"),
        ("junos", "xe-0/0/0:2", "xe-0/0/0:2"),
    ],
)
def test_one_sided_lldp_in_each_vendors_spelling(net, platform, port_name, advertised):
    net.add("a").add_recorded_port("Ethernet1", sees=f"b:{advertised}")
    net.add("b", platform).add_recorded_port(port_name)
    assert net.discover().links == [f"a:Ethernet1 -- b:{port_name}"]


def test_a_junos_unit_and_its_port_are_one_link(net):
    net.add("a", "junos").add_recorded_port("xe-0/0/0").add_recorded_port(
        "xe-0/0/0.0", "10.0.0.0/31", sees="b:xe-0/0/0"
    )
    net.add("b", "junos").add_recorded_port("xe-0/0/0", sees="a:xe-0/0/0.0").add_recorded_port(
        "xe-0/0/0.0", "10.0.0.1/31"
    )
    discovery = net.discover()
    assert (discovery.links, discovery.edges) == (["a:xe-0/0/0.0 -- b:xe-0/0/0.0"], [])
    assert discovery.get_link_at_end("a:xe-0/0/0.0").a.parent == "xe-0/0/0"


def test_brief_neighbour_getter_is_the_fallback_for_the_detailed_one(net):
    a = net.add("a").add_recorded_port("Ethernet1").remove_getters("get_lldp_neighbors_detail")
    a.files["get_lldp_neighbors.1"] = {"Ethernet1": [{"hostname": "b", "port": "Et1"}]}
    net.add("b").add_recorded_port("Ethernet1")
    discovery = net.discover()
    assert discovery.links == AB
    assert "lldp" not in discovery.get_finding_text("getter-failed")


def test_names_with_spaces_or_truncated_names_create_no_router(net):
    a = net.add("a", "iosxr").add_recorded_port("TenGigE0/0/0/0", sees="MDB CSCT:Gi0/1")
    a.add_recorded_port("TenGigE0/0/0/1", sees="stranger-with-a-very-long-name.pop1.exam:Gi0/1")
    discovery = net.discover()
    assert (discovery.routers, discovery.edges) == (["a"], ["a:TenGigE0/0/0/0", "a:TenGigE0/0/0/1"])


def test_nameless_neighbours_are_external_and_distinct(net, data):
    file = data / "napalm_getters/ios/get_lldp_neighbors_detail/alternate2.json"
    lldp = json.loads(file.read_text())
    assert any(not e["remote_system_name"] for entries in lldp.values() for e in entries)
    a = net.add("a", "ios")
    for name, entries in lldp.items():
        a.add_recorded_port(name, sees=entries)
    net.add("b").add_recorded_port(
        "Ethernet1", sees=[build_neighbour("", "1", chassis="00:00:5E:00:53:01")]
    )
    discovery = net.discover()
    assert (discovery.routers, discovery.links) == (["a", "b"], [])
    assert len(discovery.edges) == len(lldp) + 1


def test_a_nameless_neighbour_is_known_by_its_mac_addresses(net):
    net.add("a").add_recorded_port(
        "Ethernet1", sees=[build_neighbour("", "0000.5e00.5302", chassis="0000.5e00.5301")]
    )
    b = net.add("b").add_recorded_port("Ethernet1", mac="00:00:5E:00:53:01")
    b.add_recorded_port("Ethernet2", mac="00:00:5E:00:53:02")
    assert net.discover().links == ["a:Ethernet1 -- b:Ethernet2"]


def test_an_ifindex_is_resolved_by_the_description(net):
    net.add("a").add_recorded_port("Ethernet1", sees=[build_neighbour("b", "549", "ge-3/3/1")])
    net.add("b", "junos").add_recorded_port("ge-3/3/0").add_recorded_port("ge-3/3/1")
    assert net.discover().links == ["a:Ethernet1 -- b:ge-3/3/1"]


CROSSED = ["a:Ethernet1 -- b:ge-0/0/1", "a:Ethernet2 -- b:ge-0/0/0"]


@pytest.mark.parametrize("description", ["uplink to a", "ge-0/0/0"])
def test_an_ifindex_is_resolved_by_the_peers_own_view(net, description):
    a = net.add("a").add_recorded_port("Ethernet1", sees=[build_neighbour("b", "549", description)])
    a.add_recorded_port("Ethernet2", sees=[build_neighbour("b", "602", description)])
    net.add("b", "junos").add_recorded_port("ge-0/0/0", sees="a:Ethernet2").add_recorded_port(
        "ge-0/0/1", sees="a:Ethernet1"
    )
    discovery = net.discover()
    assert (discovery.links, discovery.get_finding_locations("pairing-uncertain")) == (CROSSED, [])


def test_ifindexes_both_ways_are_paired_by_traffic_and_called_uncertain(net):
    a = net.add("a").add_recorded_port("Ethernet1", sees="b:549", rx=10, tx=20)
    a.add_recorded_port("Ethernet2", sees="b:602", rx=500, tx=700)
    b = net.add("b", "junos").add_recorded_port("ge-0/0/0", sees="a:2", rx=700, tx=500)
    b.add_recorded_port("ge-0/0/1", sees="a:1", rx=20, tx=10)
    discovery = net.discover()
    assert discovery.links == CROSSED
    assert discovery.get_finding_locations("pairing-uncertain") == ["a:Ethernet1", "a:Ethernet2"]


def test_customer_router_with_an_inventory_hosts_name_is_external(net):
    net.add("a").add_recorded_port(
        "Ethernet1", "203.0.113.1/30", sees="b.customer.example:Ethernet1"
    )
    net.add("b").add_recorded_port("Ethernet1", "203.0.113.5/30")
    discovery = net.discover()
    assert (discovery.links, discovery.get_finding_locations("neighbour-uncertain")) == (
        [],
        ["a:Ethernet1"],
    )


def test_equal_hostnames_are_distinguished_by_domain(net):
    a = net.add("a").add_recorded_port("Ethernet1", sees="cr1.lon.example.net:Ethernet1")
    a.add_recorded_port("Ethernet2", sees="cr1.ams.example.net:Ethernet1")
    for site in ("ams", "lon"):
        facts = {"hostname": "cr1", "fqdn": f"cr1.{site}.example.net"}
        net.add(f"{site}-cr1").add_recorded_port("Ethernet1").files["get_facts.1"] = facts
    assert net.discover().links == [
        "a:Ethernet1 -- lon-cr1:Ethernet1",
        "a:Ethernet2 -- ams-cr1:Ethernet1",
    ]


def test_a_router_that_nothing_names_is_found_by_subnet(net):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.0/31", sees="old-name:Ethernet1")
    net.add("b").add_recorded_port("Ethernet1", "10.0.0.1/31", sees="a:Ethernet1")
    assert net.discover().links == AB


def test_two_routers_that_both_go_by_other_names_are_found_by_their_ports_and_subnet(net):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.0/31", sees="lon-cr2:Ethernet7")
    net.add("b").add_recorded_port("Ethernet7", "10.0.0.1/31", sees="lon-cr1:Ethernet1")
    assert net.discover().links == ["a:Ethernet1 -- b:Ethernet7"]


def test_a_link_over_two_providers_boxes_is_found_by_its_traffic_and_subnet(net):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.0/31", sees="nid-1:1", rx=100, tx=700)
    net.add("b").add_recorded_port("Ethernet1", "10.0.0.1/31", sees="nid-2:1", rx=700, tx=100)
    assert net.discover().links == AB


def test_a_subnet_used_again_towards_another_customer_is_no_link(net):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.1/30", sees="cpe-1:Gi0/0", rx=100, tx=700)
    net.add("b").add_recorded_port("Ethernet1", "10.0.0.2/30", sees="cpe-2:Gi0/0", rx=30, tx=40)
    assert net.discover().links == []


def test_a_dead_router_stays_in_the_graph_through_its_neighbours(net):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.0/31", sees="b:Et5", rx=100, tx=200)
    net.add("b").options["fail_on_open"] = True
    discovery = net.discover()
    assert discovery.links == ["a:Ethernet1 -- b:Et5"]
    assert discovery.get_rx_tx_mbps("b:Et5") == (200, 100)
    assert not discovery.network.get_router("b").reachable


def test_a_cable_looped_to_the_same_router_is_no_link(net):
    net.add("a").add_recorded_port("Ethernet1", sees="a:Ethernet2").add_recorded_port(
        "Ethernet2", sees="a:Ethernet1"
    )
    assert net.discover().links == []


def test_a_stale_entry_on_a_port_that_is_down_is_no_link(net):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.0/31", sees="b:Ethernet1")
    net.add("b").add_recorded_port("Ethernet1", "10.0.0.1/31", sees="a:Ethernet1", up=False)
    discovery = net.discover()
    assert (discovery.links, discovery.edges, discovery.get_finding_locations("link-down")) == (
        [],
        [],
        ["a:Ethernet1"],
    )


@pytest.mark.parametrize(
    ("remote_address", "is_uncertain"), [("10.0.0.2/30", False), ("10.0.0.6/30", True)]
)
def test_edge_port_that_may_be_a_link_makes_routing_uncertain(net, remote_address, is_uncertain):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.1/30", sees="b:Ethernet1", rx=10, tx=20)
    net.add("b").add_recorded_port("Ethernet1", remote_address, rx=20, tx=10)
    doubts = assess_routing_evidence(net.discover().network).uncertainties
    assert ("a has an edge port that may face another of our routers" in doubts) == is_uncertain
