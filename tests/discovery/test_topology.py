"""Links, bundles, subinterfaces, segments and edge ports."""

import math

import pytest

from tests.support.recordings import build_neighbour


def build_bundle_config(*members, group=1, address=None):
    lines = [f"interface Port-Channel{group}", "   no switchport"]
    lines += [f"   ip address {address}"] if address else []
    for member in members:
        lines += [f"interface {member}", f"   channel-group {group} mode active"]
    return "\n".join(lines) + "\n"


def build_ospf_config(**costs):
    """Return an EOS config from `Ethernet1=(address, cost)`. A cost of None excludes the port from
    OSPF.
    """
    lines = []
    for name, (address, cost) in costs.items():
        lines += [f"interface {name}", "   no switchport", f"   ip address {address}"]
        lines += [f"   ip ospf cost {cost}", "   ip ospf area 0"] if cost else []
    return "\n".join([*lines, "router ospf 1", ""])


def add_ospf_router(net, name, **costs):
    device = net.add(name, config=build_ospf_config(**costs))
    for port, (address, _) in costs.items():
        device.add_recorded_port(port, address)
    return device


def test_parallel_links_are_distinct_with_a_metric_per_direction(net):
    add_ospf_router(net, "a", Ethernet1=("10.0.0.0/31", 5), Ethernet2=("10.0.0.2/31", 7))
    add_ospf_router(net, "b", Ethernet1=("10.0.0.3/31", 70), Ethernet2=("10.0.0.1/31", 50))
    assert [(k.name, k.metric, k.reverse_metric) for k in net.discover().network.links] == [
        ("a:Ethernet1 -- b:Ethernet2", 5, 50),
        ("a:Ethernet2 -- b:Ethernet1", 7, 70),
    ]


@pytest.mark.parametrize("configs", ["ab", "a", ""])
def test_lag_parallel_to_a_routed_link_is_two_links_counted_once(net, configs):
    for i, (name, peer) in enumerate(("ab", "ba")):
        config = build_bundle_config("Ethernet1", "Ethernet2", address=f"10.0.0.{i}/31")
        device = net.add(name, config=config if name in configs else None)
        device.add_recorded_port("Port-Channel1", f"10.0.0.{i}/31", rx=300, tx=300, speed=20_000)
        device.add_recorded_port("Ethernet1", sees=f"{peer}:Ethernet1", rx=100, tx=100)
        device.add_recorded_port("Ethernet2", sees=f"{peer}:Ethernet2", rx=200, tx=200)
        device.add_recorded_port(
            "Ethernet3", f"10.0.1.{i}/31", sees=f"{peer}:Ethernet3", rx=40, tx=40
        )
    discovery = net.discover()
    assert discovery.links == ["a:Ethernet3 -- b:Ethernet3", "a:Port-Channel1 -- b:Port-Channel1"]
    assert discovery.edges == []
    lag = discovery.get_link_at_end("a:Port-Channel1")
    assert (lag.speed_mbps, discovery.get_rx_tx_mbps("a:Port-Channel1")) == (20_000, (300, 300))
    assert lag.a.members == lag.b.members == ("Ethernet1", "Ethernet2")


def test_a_member_that_is_down_adds_no_capacity(net):
    a = net.add("a", config=build_bundle_config("Ethernet1", "Ethernet2", address="10.0.0.0/31"))
    a.add_recorded_port("Port-Channel1", speed=20_000).add_recorded_port(
        "Ethernet1"
    ).add_recorded_port("Ethernet2", up=False)
    assert net.discover().get_link_at_end("a:Port-Channel1").speed_mbps == 10_000


def test_what_is_configured_on_absent_hardware_is_left_out(net):
    config = build_bundle_config("Ethernet1", address="10.0.0.0/31") + build_ospf_config(
        Ethernet2=("10.0.0.2/31", 1)
    )
    net.add("a", config=config).add_recorded_port("Ethernet3")
    assert net.discover().edges == ["a:Ethernet3"]


def test_a_peer_seen_as_member_and_as_bundle_is_one_link(net):
    for i, (name, peer) in enumerate(("ab", "ba")):
        seen = [
            build_neighbour(peer, port, parent="Bundle-Ether8") for port in ("Te0/0/0/0", "BE8")
        ]
        device = net.add(name, "iosxr").add_recorded_port("Bundle-Ether8", f"10.0.0.{i}/31")
        device.add_recorded_port("TenGigE0/0/0/0", sees=seen)
    discovery = net.discover()
    assert (discovery.links, discovery.edges) == (["a:Bundle-Ether8 -- b:Bundle-Ether8"], [])


def test_a_multi_chassis_lag_is_reported_and_the_same_in_any_order(net):
    a = net.add("a", config=build_bundle_config("Ethernet1", "Ethernet2")).add_recorded_port(
        "Port-Channel1"
    )
    a.add_recorded_port("Ethernet1", sees="b:Ethernet1").add_recorded_port(
        "Ethernet2", sees="c:Ethernet1"
    )
    net.add("b").add_recorded_port("Ethernet1", sees="a:Ethernet1")
    net.add("c").add_recorded_port("Ethernet1", sees="a:Ethernet2")
    discovery = net.discover()
    assert discovery.get_finding_locations("lag-split") == ["a:Port-Channel1"]
    assert len(discovery.links) == 3
    net.recorded_devices = dict(reversed(net.recorded_devices.items()))
    assert net.discover().network == discovery.network


def test_a_port_channel_is_joined_across_letter_case_and_spelled_as_in_the_config(net):
    config = "interface port-channel1\n  ip address 10.0.0.0/31\n"
    net.add("a", "nxos", config).add_recorded_port("Port-channel1").set_recorded_counters(
        "port-channel1", rx=10, tx=20
    )
    net.add("b").add_recorded_port("Port-Channel1", "10.0.0.1/31")
    discovery = net.discover()
    assert discovery.links == ["a:port-channel1 -- b:Port-Channel1"]
    assert discovery.get_rx_tx_mbps("a:port-channel1") == (10, 20)


def test_an_edge_lag_whose_members_are_unknown_is_not_counted_twice(net):
    a = net.add("a").add_recorded_port("Port-Channel1", "203.0.113.1/30", rx=300)
    a.add_recorded_port("Ethernet1", rx=100).add_recorded_port("Ethernet2", rx=200)
    discovery = net.discover()
    assert sum(discovery.get_rx_tx_mbps(edge)[0] for edge in discovery.edges) == 300
    assert discovery.get_finding_locations("lag-members-unknown") == ["a:Port-Channel1"]


def test_a_switched_lag_whose_members_are_unknown_is_no_edge_port(net):
    for name, peer in ("ab", "ba"):
        device = net.add(name).add_recorded_port("Port-Channel1", rx=300, tx=300)
        for port in ("Ethernet1", "Ethernet2"):
            device.add_recorded_port(port, sees=f"{peer}:{port}", rx=150, tx=150)
    discovery = net.discover()
    assert (len(discovery.links), discovery.edges) == (2, [])


def test_remote_lldp_identifies_the_members_of_a_router_without_lldp(net):
    a = net.add("a", config=build_bundle_config("Ethernet1", "Ethernet2", address="10.0.0.0/31"))
    b = net.add("b", "junos").add_recorded_port("ae0").add_recorded_port("ae0.0", "10.0.0.1/31")
    for i in (1, 2):
        a.add_recorded_port(f"Ethernet{i}", sees=[build_neighbour("b", f"54{i}", f"xe-0/0/{i}")])
        b.add_recorded_port(f"xe-0/0/{i}", rx=i)
    discovery = net.discover()
    assert (discovery.links, discovery.edges) == (["a:Port-Channel1 -- b:ae0.0"], [])
    assert discovery.get_rx_tx_mbps("b:ae0.0") == (3, 0)


def test_members_indistinguishable_from_edge_ports_are_reported(net):
    net.add("a").add_recorded_port("Port-Channel1", "10.0.0.0/31").add_recorded_port(
        "Ethernet1", rx=5
    )
    net.add("b").add_recorded_port("Port-Channel1", "10.0.0.1/31")
    assert net.discover().get_finding_locations("lag-members-unknown") == ["a:Port-Channel1"]


def test_each_subinterface_is_its_own_link_or_edge_port(net):
    a = net.add("a", "ios").add_recorded_port("Gi0/1", sees="b:Gi0/1", rx=111, tx=222)
    a.add_recorded_port("Gi0/1.10", "10.0.0.0/31", rx=100, tx=200).add_recorded_port(
        "Gi0/1.20", "10.0.0.2/31", rx=10, tx=20
    )
    a.add_recorded_port("Gi0/1.30", "203.0.113.1/30", rx=1, tx=2)
    b = net.add("b", "ios").add_recorded_port("Gi0/1", sees="a:Gi0/1")
    b.add_recorded_port("Gi0/1.10", "10.0.0.1/31").add_recorded_port("Gi0/1.20", "10.0.0.3/31")
    discovery = net.discover()
    assert discovery.links == ["a:Gi0/1.10 -- b:Gi0/1.10", "a:Gi0/1.20 -- b:Gi0/1.20"]
    assert discovery.edges == ["a:Gi0/1.30"]
    assert [discovery.get_rx_tx_mbps(f"a:Gi0/1.{n}") for n in (10, 20, 30)] == [
        (100, 200),
        (10, 20),
        (1, 2),
    ]


def test_subinterfaces_without_counters_become_one_edge_port(net):
    a = net.add("a").add_recorded_port("Ethernet1", rx=50, tx=60)
    a.add_recorded_port("Ethernet1.10", "203.0.113.1/30").add_recorded_port(
        "Ethernet1.20", "203.0.113.5/30"
    )
    discovery = net.discover()
    assert (discovery.edges, discovery.get_rx_tx_mbps("a:Ethernet1")) == (["a:Ethernet1"], (50, 60))


@pytest.mark.parametrize("lldp", ["each other", "a switch", "off"])
def test_three_routers_on_a_lan_share_a_segment(net, lldp):
    for i, name in enumerate("abc", start=1):
        others = [build_neighbour(other, "Ethernet1") for other in "abc" if other != name]
        sees = {"each other": others, "a switch": f"sw:Gi0/{i}", "off": ()}[lldp]
        net.add(name).add_recorded_port(
            "Ethernet1", f"10.0.0.{i}/24", sees=sees, rx=10 * i, tx=40 - 10 * i
        )
    discovery = net.discover()
    assert discovery.routers == ["a", "b", "c", "segment-10.0.0.0_24"]
    assert {link.b.device for link in discovery.network.links} == {"segment-10.0.0.0_24"}
    assert [discovery.get_rx_tx_mbps(f"{name}:Ethernet1") for name in "abc"] == [
        (10, 30),
        (20, 20),
        (30, 10),
    ]
    assert {link.reverse_metric for link in discovery.network.links} == {0}


def test_an_exchange_lan_outside_the_igp_is_two_edge_ports(net):
    add_ospf_router(net, "a", Ethernet1=("10.0.0.0/31", 10), Ethernet2=("203.0.113.1/24", None))
    add_ospf_router(net, "b", Ethernet1=("10.0.0.1/31", 10), Ethernet2=("203.0.113.2/24", None))
    assert net.discover().edges == ["a:Ethernet2", "b:Ethernet2"]


@pytest.mark.parametrize(
    "port", ["Management1", "mgmt0", "MgmtEth0/RSP0/CPU0/0", "fxp0.0", "me0.0", "em0.0", "vme.0"]
)
def test_management_ports_are_left_out(net, port):
    for i, name in enumerate("abc", start=1):
        others = [build_neighbour(other, port) for other in "abc" if other != name]
        net.add(name).add_recorded_port(port, f"192.0.2.{i}/24", sees=others, rx=1, tx=1)
    assert net.discover().network.links == ()


def test_a_port_that_faces_a_management_port_is_no_link(net):
    net.add("a").add_recorded_port("Ethernet48", sees="b:Management1")
    net.add("b").add_recorded_port("Management1", sees="a:Ethernet48")
    assert net.discover().links == []


def test_a_port_in_a_management_vrf_is_left_out(net):
    for i, name in enumerate("ab", start=1):
        config = f"interface Gi0\n vrf forwarding Mgmt-intf\n ip address 10.0.0.{i} 255.0.0.0\n"
        net.add(name, "ios", config).add_recorded_port("GigabitEthernet0")
    assert net.discover().network.links == ()


def test_ordinary_ports_that_the_hosts_are_reached_at_are_a_management_lan(net):
    for i, name in enumerate("ab", start=1):
        device = net.add(name, "ios").add_recorded_port("GigabitEthernet1", f"192.0.2.{i}/24")
        device.add_recorded_port("GigabitEthernet2", f"10.0.0.{i}/30").options["hostname"] = (
            f"192.0.2.{i}"
        )
    discovery = net.discover()
    assert (discovery.links, discovery.edges) == (["a:GigabitEthernet2 -- b:GigabitEthernet2"], [])
    assert discovery.get_finding_locations("management-lan") == ["network"]


def test_equal_subnets_in_different_vrfs_are_no_link(net):
    for i, (name, vrf) in enumerate((("a", "red"), ("b", "blue"))):
        config = f"interface Ethernet1\n no switchport\n vrf {vrf}\n ip address 10.0.0.{i}/31\n"
        net.add(name, config=config).add_recorded_port("Ethernet1")
    assert net.discover().edges == ["a:Ethernet1", "b:Ethernet1"]


def test_ipv6_joins_but_link_local_and_internal_addresses_do_not(net):
    for i, name in enumerate("ab"):
        device = net.add(name, "junos").add_recorded_port(
            "xe-0/0/0.0", f"2001:db8::{i}/127", f"fe80::{i + 1}/64"
        )
        device.add_recorded_port("xe-0/0/1.0", f"fe80::1:{i}/64").add_recorded_port(
            "bme0.0", f"128.0.0.{i + 1}/2"
        )
    assert net.discover().links == ["a:xe-0/0/0.0 -- b:xe-0/0/0.0"]


def test_unnumbered_ports_are_joined_by_lldp(net):
    for i, (name, peer) in enumerate(("ab", "ba"), start=1):
        device = net.add(name, "nxos").add_recorded_port("loopback0", f"10.255.0.{i}/32")
        for port in ("Ethernet1/1", "Ethernet1/2"):
            device.add_recorded_port(port, f"10.255.0.{i}/32", sees=f"{peer}:{port}")
    discovery = net.discover()
    assert discovery.links == ["a:Ethernet1/1 -- b:Ethernet1/1", "a:Ethernet1/2 -- b:Ethernet1/2"]
    assert [router.loopback for router in discovery.network.routers] == ["10.255.0.1", "10.255.0.2"]


def test_anycast_address_is_not_selected_as_a_loopback(net):
    for i, name in enumerate("ab", start=1):
        net.add(name).add_recorded_port("Loopback0", "10.255.0.99/32").add_recorded_port(
            "Loopback1", f"10.255.0.{i}/32"
        )
    assert net.discover().network.get_router("b").loopback == "10.255.0.2"


def test_a_link_between_svis_has_its_trunks_counters(net):
    for i, (name, peer) in enumerate(("ab", "ba")):
        config = "interface Ethernet1\n switchport mode trunk\n"
        config += f"interface Vlan9\n ip address 10.0.0.{i}/31\n"
        device = net.add(name, config=config).add_recorded_port("Vlan9", rx=0.001, tx=0.001)
        device.add_recorded_port("Ethernet1", sees=f"{peer}:Ethernet1", rx=80, tx=80)
    discovery = net.discover()
    assert (discovery.links, discovery.edges) == (["a:Vlan9 -- b:Vlan9"], [])
    assert (discovery.get_rx_tx_mbps("a:Vlan9"), discovery.get_link_at_end("a:Vlan9").a.parent) == (
        (80, 80),
        "Ethernet1",
    )


def test_a_link_outside_the_igp_carries_no_path(net):
    add_ospf_router(net, "a", Ethernet1=("10.0.0.0/31", 10), Ethernet2=("10.0.0.2/31", None))
    add_ospf_router(net, "b", Ethernet1=("10.0.0.1/31", 10), Ethernet2=("10.0.0.3/31", 10))
    discovery = net.discover()
    assert (
        discovery.get_link_at_end("a:Ethernet2").metric
        == discovery.get_link_at_end("a:Ethernet2").reverse_metric
        == math.inf
    )
    assert discovery.get_finding_locations("link-outside-igp") == ["a:Ethernet2"]


def test_a_router_that_only_a_link_outside_the_igp_reaches_is_still_reached(net):
    add_ospf_router(net, "a", Ethernet1=("10.0.0.0/31", 10), Ethernet2=("10.0.0.2/31", None))
    add_ospf_router(net, "b", Ethernet1=("10.0.0.1/31", 10))
    add_ospf_router(net, "c", Ethernet1=("10.0.0.3/31", None))
    discovery = net.discover()
    assert 20 < discovery.get_link_at_end("c:Ethernet1").metric < math.inf
    assert discovery.get_finding_locations("link-last-resort") == ["a:Ethernet2"]


def test_router_without_a_config_uses_the_remote_metric(net):
    add_ospf_router(net, "a", Ethernet1=("10.0.0.0/31", 35))
    net.add("b").add_recorded_port("Ethernet1", "10.0.0.1/31")
    discovery = net.discover()
    assert discovery.get_link_at_end("b:Ethernet1").reverse_metric == 35
    assert discovery.get_finding_locations("metric-assumed") == ["b:Ethernet1"]


def test_a_network_in_two_parts_is_reported(net):
    net.add("a").add_recorded_port("Ethernet1", "10.0.0.0/31")
    net.add("b").add_recorded_port("Ethernet1", "10.0.0.1/31")
    net.add("c").add_recorded_port("Ethernet1", "10.0.0.2/31")
    assert "connect c with a" in net.discover().get_finding_text("network-split")


class TestSettings:
    @pytest.fixture
    def pair(self, net):
        a = add_ospf_router(
            net, "a", Ethernet1=("10.0.0.0/31", 10), Ethernet2=("203.0.113.1/30", None)
        )
        b = add_ospf_router(
            net, "b", Ethernet1=("10.0.0.1/31", 10), Ethernet2=("203.0.113.5/30", None)
        )
        a.add_recorded_port("Ethernet1", "10.0.0.0/31", sees="b:Ethernet1")
        b.add_recorded_port("Ethernet1", "10.0.0.1/31", sees="a:Ethernet1")
        return a, b

    def test_metric_speed_cost_and_loopback(self, net, pair):
        pair[0].set_interface_settings("et1", metric=3, speed_mbps=2500, cost=9).settings[
            "loopback"
        ] = "10.255.0.9"
        discovery = net.discover()
        link = discovery.get_link_at_end("a:Ethernet1")
        assert (link.metric, link.reverse_metric, link.speed_mbps, link.cost) == (3, 10, 2500, 9)
        assert discovery.network.get_router("a").loopback == "10.255.0.9"

    def test_role_edge_cuts_a_link(self, net, pair):
        pair[0].set_interface_settings("Ethernet1", role="edge")
        discovery = net.discover()
        assert (discovery.links, len(discovery.edges)) == ([], 4)

    def test_role_ignore_drops_a_port(self, net, pair):
        pair[0].set_interface_settings("Ethernet2", role="ignore")
        assert net.discover().edges == ["b:Ethernet2"]

    def test_role_ignore_at_one_end_drops_the_whole_link(self, net, pair):
        pair[0].set_interface_settings("Ethernet1", role="ignore")
        discovery = net.discover()
        assert (discovery.links, discovery.edges) == ([], ["a:Ethernet2", "b:Ethernet2"])

    def test_peer_joins_what_nothing_else_does(self, net, pair):
        pair[0].set_interface_settings("Ethernet2", peer="b:Et2", metric=4)
        link = net.discover().get_link_at_end("a:Ethernet2")
        assert (str(link.b), link.metric, link.reverse_metric) == ("b:Ethernet2", 4, 4)

    def test_peer_wins_over_lldp(self, net, pair):
        pair[0].set_interface_settings("Ethernet1", peer="b:Ethernet2")
        assert net.discover().links == ["a:Ethernet1 -- b:Ethernet2"]

    def test_bundle(self, net):
        a = net.add("a", "junos").add_recorded_port("ae0.0", "203.0.113.1/30")
        a.add_recorded_port("xe-0/0/0", rx=1).add_recorded_port("xe-0/0/1", rx=2)
        a.set_interface_settings("xe-0/0/0", bundle="ae0").set_interface_settings(
            "xe-0/0/1", bundle="ae0"
        )
        discovery = net.discover()
        assert (discovery.edges, discovery.get_rx_tx_mbps("a:ae0.0")) == (["a:ae0.0"], (3, 0))

    def test_a_name_that_matches_nothing_is_reported_with_the_nearest(self, net, pair):
        pair[0].set_interface_settings("Ethernet11", metric=3).set_interface_settings(
            "Ethernet2", peer="bb:Ethernet2"
        )
        messages = net.discover().get_finding_text("setting-unmatched")
        assert "Did you mean 'Ethernet1'?" in messages
        assert "Did you mean 'b'?" in messages
