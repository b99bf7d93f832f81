"""Which links a point-to-point tunnel hides flows on, and the MLAG ids that configs give."""

from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace import Demands, Monitor, Policy, evaluate_monitors
from nornir_monplace.model.routes import DeviceRoutes, NextHop
from nornir_monplace.platforms.registry import get_platform
from nornir_monplace.traffic.header_bytes import subtract_header_bytes
from tests.support.config_networks import ConfigNetwork, render_configs
from tests.support.networks import apply_demand_loads

# A ring of five routers. The shortest path from r0 to r2 is through r1.
RING = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)]


def discover_ring(tunnel_lines="", destination="10.255.0.3", platform="eos"):
    configs = render_configs([platform] * 5, RING)
    tunnel = f"interface Tunnel1\n tunnel destination {destination}\n{tunnel_lines}"
    configs["r0"] = configs["r0"].replace("router ospf", f"{tunnel}router ospf")
    return ConfigNetwork(configs).discover()


def compute_coverage(network, source, target, decodes=(), **passive):
    """Of a demand between two neighbours, with a sampler on their link at `target`."""
    ends = next(
        (link.a, link.b)
        for link in network.links
        if link.b and {link.a.device, link.b.device} == {source, target}
    )
    name = next(end.interface for end in ends if end.device == target)
    policy = Policy(passive=passive, collectors=[{"address": "192.0.2.50", "decodes": decodes}])
    monitors = [Monitor(device=target, interface=name, rate=1000)]
    return evaluate_monitors(
        network, monitors, Demands.of([(source, target, 1e9)]), policy
    ).coverage


@pytest.mark.parametrize(
    ("lines", "decodes", "expected"),
    [
        ("", (), 0),
        (" tunnel mode gre\n", ["vxlan"], 0),
        (" tunnel mode gre\n", ["gre"], 1),
        (" tunnel mode ipsec\n", ["gre"], 0),
        (" tunnel protection ipsec profile P\n", ["gre"], 0),
        (" tunnel mode mpls traffic-eng\n", (), 1),
        (" shutdown\n", (), 1),
    ],
)
def test_a_link_under_a_tunnel_counts_only_if_its_header_is_decoded(lines, decodes, expected):
    assert compute_coverage(discover_ring(lines), "r1", "r2", decodes) == expected


def test_flow_records_cannot_be_decoded():
    assert compute_coverage(discover_ring(platform="ios"), "r1", "r2", ["gre"]) == 0


def test_a_tunnel_to_another_network_hides_no_link():
    assert compute_coverage(discover_ring(destination="203.0.113.9"), "r1", "r2") == 1


def test_links_off_the_route_count_unless_a_failure_could_move_the_tunnel():
    network = discover_ring()

    assert compute_coverage(network, "r4", "r3") == compute_coverage(network, "r2", "r1") == 1
    assert compute_coverage(network, "r4", "r3", survive="link") == 0


@pytest.mark.parametrize(("is_tunnelled", "expected"), [(True, 0), (False, 1)])
def test_a_tunnel_that_no_route_uses_hides_no_link(is_tunnelled, expected):
    network = discover_ring()
    hop = NextHop(
        interface="Ethernet3", next_device="r1", targets=("r1", "r2"), tunnelled=is_tunnelled
    )
    source = replace(network.routers[0], routes=DeviceRoutes(next_hops=(hop,)))
    network = replace(network, routers=(source, *network.routers[1:]))

    assert compute_coverage(network, "r1", "r2") == expected


@pytest.mark.parametrize(
    ("platform", "config", "expected"),
    [
        (
            "eos",
            "mlag configuration\n   peer-link Port-Channel1\ninterface Port-Channel5\n   mlag 50\n",
            {"Port-Channel5": 50},
        ),
        (
            "nxos",
            "vpc domain 1\ninterface port-channel1\n  vpc peer-link\n"
            "interface port-channel5\n  vpc 50\ninterface port-channel6\n  vpc\n"
            "interface Ethernet1/1\n  vpc orphan-port suspend\n",
            {"port-channel5": 50, "port-channel6": 6},
        ),
        (
            "junos",
            "set multi-chassis multi-chassis-protection 10.0.0.2 interface ae0\n"
            "set interfaces ae5 aggregated-ether-options mc-ae mc-ae-id 50\n",
            {"ae5": 50},
        ),
    ],
)
def test_mlag_ids_are_read(platform, config, expected):
    assert get_platform(platform).read(config).routing.mlag.port_ids == expected


def test_the_any_routing_guarantee_counts_no_link_that_a_tunnel_could_take():
    """The link from r4 to r3 is off the tunnel's known route."""
    demands = Demands.of([("r4:Ethernet1", "r3:Ethernet1", 1e9)])
    network = apply_demand_loads(discover_ring(), demands)
    link = next(k for k in network.links if k.b and {k.a.device, k.b.device} == {"r3", "r4"})
    monitors = [
        Monitor(device=e.device, interface=e.interface, rate=1000) for e in (link.a, link.b)
    ]
    decoding = Policy(collectors=[{"address": "192.0.2.50", "decodes": ["gre"]}])

    outer = evaluate_monitors(network, monitors)
    inner = evaluate_monitors(network, monitors, policy=decoding)

    assert outer.any_routing_coverage == 0
    assert min(outer.guaranteed_coverage, inner.any_routing_coverage) > 0.95


@pytest.mark.parametrize("tunnelled_share", [0, 0.5, 1])
def test_gre_header_bytes_are_subtracted_from_link_counters(tunnelled_share):
    network = apply_demand_loads(
        discover_ring(), Demands.of([("r0:Ethernet1", "r2:Ethernet1", 1e9)])
    )
    inner_bps = np.array([load.bps for load in network.iter_loads()])
    pps = inner_bps / (8 * 300)
    is_link = np.repeat([not link.is_edge for link in network.links], 2)
    counted_bps = inner_bps + 8 * 24 * tunnelled_share * pps * is_link

    assert subtract_header_bytes(network, counted_bps, pps) == pytest.approx(inner_bps)
