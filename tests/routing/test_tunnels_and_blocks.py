"""Multipoint tunnels, next hops that differ by prefix, and routes to a new collector."""

import pytest

from nornir_monplace import load_network
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.routing.tunnels import find_tunnel_arcs

# By router: the number of its loopback, and its address on each of two links. They form a triangle.
ROUTERS = {
    "a": (1, "10.1.0.0", "10.1.0.2"),
    "b": (2, "10.1.0.1", "10.1.0.4"),
    "c": (3, "10.1.0.3", "10.1.0.5"),
}
SFLOW = """sflow sample 16384
sflow destination 10.3.0.9
sflow source-interface Loopback0
sflow interface disable default
sflow run
interface Ethernet1
   sflow enable
"""
TABLE = """VRF: default
Gateway of last resort is not set

 C        10.0.0.1/32 is directly connected, Loopback0
 C        10.1.0.0/31 is directly connected, Ethernet1
 C        10.1.0.2/31 is directly connected, Ethernet2
 C        10.1.1.0/24 is directly connected, Ethernet9
 O        10.0.0.2/32 [110/20] via 10.1.0.1, Ethernet1
 O        10.0.0.3/32 [110/20] via 10.1.0.3, Ethernet2
 S        10.1.2.0/24 [1/0] via 10.1.0.3, Ethernet2
 S        10.3.0.0/24 [1/0] via 10.1.0.3, Ethernet2
"""


@pytest.fixture
def gather_snapshot(monplace, tmp_path):
    def run_gather(extra_lines, table=None):
        for directory in ("configs", "routes"):
            (tmp_path / directory).mkdir()
        for name, (number, *links) in ROUTERS.items():
            addresses = {
                "Loopback0": f"10.0.0.{number}/32",
                "Ethernet1": f"{links[0]}/31",
                "Ethernet2": f"{links[1]}/31",
                "Ethernet9": f"10.1.{number}.1/24",
            }
            interfaces = "".join(
                f"interface {interface}\n   no switchport\n   ip address {address}\n"
                "   ip ospf area 0.0.0.0\n   ip ospf cost 10\n"
                for interface, address in addresses.items()
            )
            (tmp_path / "configs" / f"{name}.cfg").write_text(
                f"! device: {name} (DCS-7280SR3, EOS-4.31.2F)\nhostname {name}\n{interfaces}"
                f"{extra_lines.get(name, '')}ip routing\nrouter ospf 1\nend\n"
            )
        (tmp_path / "routes" / "a.txt").write_text(table or "")
        options = ("--routes", tmp_path / "routes") if table else ()
        snapshot = tmp_path / "snapshot.json"
        monplace("gather", "--configs", tmp_path / "configs", *options, "-o", snapshot)
        return snapshot

    return run_gather


@pytest.mark.parametrize("line", ["tunnel mode gre multipoint", "tunnel destination 192.0.2.1"])
@pytest.mark.parametrize(("address", "expected"), [("10.8.0.2", [{"a", "b"}]), ("10.9.0.2", [])])
def test_tunnel_ends_at_the_routers_in_its_subnet(gather_snapshot, line, address, expected):
    tunnel = f"interface Tunnel1\n   ip address {{}}/24\n   {line}\n"
    network = load_network(
        gather_snapshot({"a": tunnel.format("10.8.0.1"), "b": tunnel.format(address)})
    )
    links = {
        network.links[arc // 2]
        for is_used in find_tunnel_arcs(network).values()
        for arc in is_used.nonzero()[0]
    }
    assert [{link.a.device, link.b.device} for link in links] == expected


@pytest.mark.parametrize(
    ("address", "is_unrouted"), [("10.1.2.9", False), ("10.1.77.9", True), ("10.3.0.9", False)]
)
def test_new_collector_beside_an_interface_subnet(gather_snapshot, address, is_unrouted):
    routes = load_network(gather_snapshot({}, TABLE)).get_router("a").routes
    collectors = routes.add_unrouted([Collector(address=address)]).collectors
    assert any(not route.routed for route in collectors) == is_unrouted
    assert "10.3.0.0/24" not in routes.model_dump_json()


def test_audit_gives_the_lower_bound_where_next_hops_differ(gather_snapshot, monplace, tmp_path):
    snapshot = gather_snapshot({"b": SFLOW}, TABLE)
    (demands := tmp_path / "demands.csv").write_text(
        "source,target,bps\na:Ethernet9,b:Ethernet9,1G\n"
    )
    result = monplace("audit", snapshot, "--demands", demands, "--no-active", "--format", "json")
    assert result.code == 1
    assert "It may be as low as 0.0%" in result.out
