"""Links that routing proves, and links that it rules out."""

import math

import pytest

from tests.support.router_configs import (
    PLATFORMS,
    Port,
    discover_from_configs,
    get_port_name,
    list_device_pairs,
    render_router_config,
)

on_each_platform = pytest.mark.parametrize("platform", PLATFORMS)


@on_each_platform
@pytest.mark.parametrize("proof", [{"bgp": ("10.1.0.2", 65002)}, {"static": "10.1.0.2"}])
def test_routing_proves_a_link_on_a_wide_subnet_between_different_vrfs(platform, proof):
    back = Port("10.1.0.2/24", "OTHER", bgp=("10.1.0.1", 65001))
    silent = render_router_config("eos", Port("10.1.0.2/24", "OTHER"))
    local = render_router_config(platform, Port("10.1.0.1/24", "RED", **proof), asn=65001)
    remote = render_router_config("eos", back, asn=65002) if "bgp" in proof else silent
    assert list_device_pairs(discover_from_configs(a=local, b=remote)) == [("a", "b")]
    assert (
        list_device_pairs(
            discover_from_configs(
                a=render_router_config(platform, Port("10.1.0.1/24", "RED")), b=silent
            )
        )
        == []
    )


@on_each_platform
def test_a_point_to_point_subnet_with_a_vrf_on_one_end_is_a_link(platform):
    pe, ce = (
        render_router_config(platform, Port("10.1.0.1/30", "RED")),
        render_router_config("ios", Port("10.1.0.2/30")),
    )
    assert list_device_pairs(discover_from_configs(pe=pe, ce=ce)) == [("ce", "pe")]


@on_each_platform
def test_as_numbers_distinguish_customers_that_use_the_same_subnet(platform):
    ports = [Port("10.1.0.1/30", vrf, bgp=("10.1.0.2", n)) for vrf, n in (("X", 11), ("Y", 12))]
    x, y = (
        render_router_config("ios", Port("10.1.0.2/30", bgp=("10.1.0.1", 1)), asn=n)
        for n in (12, 11)
    )
    discovery = discover_from_configs(pe=render_router_config(platform, *ports, asn=1), x=x, y=y)
    assert [
        discovery.get_link_at_end(f"pe:{get_port_name(platform, n)}").b.device for n in (1, 2)
    ] == [
        "y",
        "x",
    ]


@on_each_platform
def test_a_session_with_another_as_is_not_with_our_router(platform):
    pe = render_router_config(platform, Port("10.1.0.1/30", "RED", bgp=("10.1.0.2", 64999)), asn=1)
    customer = render_router_config("ios", Port("10.1.0.2/30", bgp=("10.1.0.1", 64888)), asn=2)
    assert list_device_pairs(discover_from_configs(pe=pe, ours=customer)) == []


def test_ambiguous_reused_subnet_is_no_link():
    pe = render_router_config("eos", *(Port("10.1.0.1/30", vrf, static="10.1.0.2") for vrf in "XY"))
    ce = render_router_config("ios", Port("10.1.0.2/30"))
    assert list_device_pairs(discover_from_configs(pe=pe, ce=ce)) == []


def test_a_tables_next_hop_proves_a_link():
    routers = {
        n: render_router_config("eos", Port(f"10.1.0.{i}/24", n))
        for i, n in enumerate("ab", start=1)
    }
    assert list_device_pairs(discover_from_configs(**routers)) == []
    assert list_device_pairs(
        discover_from_configs({"a": [("Et1", "10.1.0.2", "b")]}, **routers)
    ) == [("a", "b")]


def build_chain_with_lan(platform, **lan):
    """a - b - c by eBGP, and all three on one LAN."""
    sessions = {
        "a": [("10.0.0.0/31", "10.0.0.1", 2)],
        "b": [("10.0.0.1/31", "10.0.0.0", 1), ("10.0.0.2/31", "10.0.0.3", 3)],
        "c": [("10.0.0.3/31", "10.0.0.2", 2)],
    }
    return {
        name: render_router_config(
            platform,
            Port(f"192.0.2.{i}/24", **lan),
            *(Port(address, bgp=(peer, asn)) for address, peer, asn in sessions[name]),
            asn=i,
        )
        for i, name in enumerate("abc", start=1)
    }


@on_each_platform
def test_a_lan_that_nobody_routes_over_is_no_link(platform):
    undescribed = discover_from_configs(**build_chain_with_lan(platform))
    described = discover_from_configs(
        **build_chain_with_lan(platform, description="OOB", static="192.0.2.254")
    )
    assert (
        list_device_pairs(undescribed) == list_device_pairs(described) == [("a", "b"), ("b", "c")]
    )
    assert (len(undescribed.edges), described.edges) == (3, [])
    assert described.get_finding_locations("management-lan")


def test_a_lan_with_only_static_routes_is_no_short_cut_past_bgp():
    discovery = discover_from_configs(**build_chain_with_lan("ios", static="192.0.2.3"))
    assert (
        discovery.get_link_at_end("a:GigabitEthernet0/1").metric
        > 2 * discovery.get_link_at_end("a:GigabitEthernet0/2").metric
    )


def build_ospf_triangle(platform, local_ospf, remote_ospf):
    """Return configs of a triangle whose a-b link has `local_ospf` at a and `remote_ospf` at b."""
    return {
        "a": render_router_config(
            platform, Port("10.0.0.0/31", ospf=local_ospf), Port("10.0.0.2/31", ospf={})
        ),
        "b": render_router_config(
            "ios", Port("10.0.0.1/31", ospf=remote_ospf), Port("10.0.0.4/31", ospf={})
        ),
        "c": render_router_config(
            "eos", Port("10.0.0.3/31", ospf={}), Port("10.0.0.5/31", ospf={})
        ),
    }


@on_each_platform
@pytest.mark.parametrize(
    ("setting", "expected_message"),
    [
        ({"mtu": 9000}, "MTUs differ (9000 and 1500)"),
        ({"area": 7}, "areas differ"),
        ({"hello": 3}, "hello intervals differ"),
        ({"p2p": True}, "point-to-point"),
    ],
)
def test_ospf_does_not_route_between_ends_that_disagree(platform, setting, expected_message):
    broken = discover_from_configs(**build_ospf_triangle(platform, setting, {}))
    agreed = discover_from_configs(**build_ospf_triangle(platform, setting, setting))
    assert broken.get_link_at_end("b:GigabitEthernet0/1").metric == math.inf
    assert expected_message in broken.get_finding_text("igp-mismatch")
    assert agreed.get_link_at_end("b:GigabitEthernet0/1").metric < math.inf
    assert not agreed.get_finding_locations("igp-mismatch")


@pytest.mark.parametrize("platform", [p for p in PLATFORMS if p != "junos"])
def test_mtu_ignore_helps_only_at_the_smaller_end(platform):
    small = discover_from_configs(
        **build_ospf_triangle(platform, {"ignore_mtu": True}, {"mtu": 9000})
    )
    large = discover_from_configs(
        **build_ospf_triangle(platform, {"ignore_mtu": True, "mtu": 9000}, {})
    )
    assert (
        bool(small.get_finding_locations("igp-mismatch")),
        bool(large.get_finding_locations("igp-mismatch")),
    ) == (False, True)


def test_tables_that_use_the_link_overrule_a_mismatch():
    tables = {"a": [("Et1", "10.0.0.1", "b")], "b": [("Gi0/1", "10.0.0.0", "a")]}
    assert not discover_from_configs(
        tables, **build_ospf_triangle("eos", {"mtu": 9000}, {})
    ).get_finding_locations("igp-mismatch")


def test_a_default_mtu_for_all_ports_counts():
    routers = build_ospf_triangle("eos", {}, {"mtu": 9000})
    routers["a"] = "eos", "interface defaults\n mtu 9000\n" + routers["a"][1]
    assert discover_from_configs(**routers).get_finding_locations("igp-mismatch") == ["a:Ethernet2"]


def test_isis_does_not_route_between_different_levels():
    def build_isis_config(i, level):
        port = f"interface Ethernet1\n ip address 10.0.0.{i}/31\n isis enable X\n"
        return "eos", f"{port}router isis X\n is-type {level}\n address-family ipv4 unicast\n"

    assert discover_from_configs(
        a=build_isis_config(0, "level-1"), b=build_isis_config(1, "level-2")
    ).get_finding_locations("igp-mismatch")
    assert not discover_from_configs(
        a=build_isis_config(0, "level-1-2"), b=build_isis_config(1, "level-2")
    ).get_finding_locations("igp-mismatch")


def build_unnumbered_config(number, ports=2):
    lines = [f"interface Loopback0\n ip address 10.255.0.{number}/32\n"]
    for port in range(1, ports + 1):
        lines.append(
            f"interface Ethernet{port}\n ip address unnumbered Loopback0\n ip ospf area 0\n"
        )
    return "eos", "".join(lines)


FABRIC = {
    "l": build_unnumbered_config(1),
    "m": build_unnumbered_config(2),
    "s": build_unnumbered_config(3),
    "t": build_unnumbered_config(4),
}
# Each leaf has Ethernet1 to one spine and Ethernet2 to the other, and `m` is cabled crosswise.
CABLES = [
    "l:Ethernet1 -- s:Ethernet1",
    "l:Ethernet2 -- t:Ethernet1",
    "m:Ethernet1 -- t:Ethernet2",
    "m:Ethernet2 -- s:Ethernet2",
]


def build_fabric_tables(next_hop):
    peers_by_router = {"l": "st", "m": "ts", "s": "lm", "t": "lm"}
    # Spines that share an AS have no route to each other.
    other_leaf = {"l": "m", "m": "l", "s": "", "t": ""}
    return {
        name: [
            (f"Et{i}", next_hop(remote), remote + other_leaf[name])
            for i, remote in enumerate(peers, start=1)
        ]
        for name, peers in peers_by_router.items()
    }


@pytest.mark.parametrize(
    "next_hop",
    [lambda remote: f"10.255.0.{'lmst'.index(remote) + 1}", lambda remote: f"fe80::{ord(remote)}"],
    ids=["loopbacks", "link-local"],
)
def test_tables_pair_unnumbered_ports(next_hop):
    discovery = discover_from_configs(build_fabric_tables(next_hop), **FABRIC)
    assert (sorted(discovery.links), discovery.edges) == (CABLES, [])


def test_link_local_next_hops_pair_nothing_past_a_router_without_a_table():
    tables = build_fabric_tables(lambda remote: f"fe80::{ord(remote)}")
    assert discover_from_configs({name: tables[name] for name in "lm"}, **FABRIC).links == []


def test_one_table_suffices_if_the_remote_router_has_one_free_port():
    tables = {"a": [("Et1", "10.255.0.2", "b")]}
    assert list_device_pairs(
        discover_from_configs(tables, a=build_unnumbered_config(1), b=build_unnumbered_config(2, 1))
    ) == [("a", "b")]
    assert (
        list_device_pairs(
            discover_from_configs(
                tables, a=build_unnumbered_config(1), b=build_unnumbered_config(2, 2)
            )
        )
        == []
    )


def test_parallel_unnumbered_links_are_paired_with_a_warning():
    tables = {
        n: [(f"Et{i}", f"10.255.0.{remote}", "") for i in (1, 2)]
        for n, remote in (("a", 2), ("b", 1))
    }
    discovery = discover_from_configs(
        tables, a=build_unnumbered_config(1), b=build_unnumbered_config(2)
    )
    assert (len(discovery.links), len(discovery.get_finding_locations("pairing-uncertain"))) == (
        2,
        2,
    )


def test_unnumbered_ports_without_evidence_are_named_with_the_pairs_that_lack_a_path():
    discovery = discover_from_configs(**FABRIC)
    assert (discovery.links, discovery.get_finding_locations("unnumbered-unpaired")) == (
        [],
        list("lmst"),
    )
    assert "6 of 6 pairs of routers (100%)" in discovery.get_finding_text("network-split")


BGP_UNNUMBERED = {
    "eos": "interface Ethernet1\n no switchport\n ipv6 enable\n"
    "router bgp 1\n neighbor interface Et1 peer-group UP remote-as 2\n",
    "nxos": "interface Ethernet1/1\n no switchport\n"
    "router bgp 1\n neighbor Ethernet1/1\n  remote-as 2\n",
    "junos": "set interfaces ge-0/0/1 unit 0 family inet6\n"
    "set routing-options autonomous-system 1\n"
    "set protocols bgp group UP peer-as 2\n"
    "set protocols bgp group UP dynamic-neighbor D peer-auto-discovery interface ge-0/0/1.0\n",
    "linux": "iface swp1\nfrr version 8\nrouter bgp 1\n neighbor UP remote-as 2\n"
    " neighbor swp1 interface peer-group UP\n",
}


@pytest.mark.parametrize("platform", BGP_UNNUMBERED)
def test_bgp_unnumbered_proves_a_link_by_its_as_numbers(platform):
    sessions = " neighbor swp1 interface remote-as 9\n neighbor swp2 interface remote-as 1\n"
    remote = "linux", f"iface swp1\niface swp2\nfrr version 8\nrouter bgp 2\n{sessions}"
    discovery = discover_from_configs(a=(platform, BGP_UNNUMBERED[platform]), b=remote)
    assert discovery.links == [f"a:{get_port_name(platform, 1)} -- b:swp2"]


def test_a_link_local_next_hop_is_found_by_its_mac_address(net):
    config = "interface Ethernet1\n no switchport\ninterface Ethernet2\n no switchport\n"
    sessions = "router bgp 1\n neighbor interface Et1-2 peer-group UP\n"
    route = "ipv6 route 2001:db8::/32 Ethernet1 fe80::200:5eff:fe00:5302\n"
    net.add("a", config=config + route).add_recorded_port("Ethernet1").add_recorded_port(
        "Ethernet2"
    )
    b = net.add("b", config=config + sessions)
    b.add_recorded_port("Ethernet1", mac="00:00:5e:00:53:01").add_recorded_port(
        "Ethernet2", mac="00:00:5e:00:53:02"
    )
    assert net.discover().links == ["a:Ethernet1 -- b:Ethernet2"]
