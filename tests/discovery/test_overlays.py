"""MLAG pairs, SVIs over trunks, VXLAN and tunnels."""

import pytest

from nornir_monplace.model.passive import Monitor
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from tests.support.router_configs import (
    Port,
    discover_from_configs,
    list_device_pairs,
    render_router_config,
)


def build_svi_config(i, vlans=(20, 21, 22)):
    return "".join(f"interface Vlan{n}\n ip address 10.9.{n}.{i}/31\n" for n in vlans)


def build_eos_mlag_config(i, pair):
    return (
        "interface Port-Channel7\n switchport mode trunk\ninterface Ethernet7\n channel-group 7\n"
        f"interface Ethernet8\n switchport mode trunk\n{build_svi_config(i)}"
        f"mlag configuration\n domain-id {pair}\n peer-address 10.9.22.{1 - i}\n"
        f" peer-link Port-Channel7\nrouter bgp 1\n neighbor 10.9.21.{1 - i} remote-as 1\n"
    )


def build_vpc_config(i, pair):
    return (
        f"vpc domain 1\n peer-keepalive destination 192.0.{pair}.{1 - i} source 192.0.{pair}.{i}\n"
        "interface port-channel7\n switchport mode trunk\n vpc peer-link\n"
        "interface Ethernet1/7\n channel-group 7\ninterface Ethernet1/8\n switchport mode trunk\n"
        f"{build_svi_config(i)}router bgp 1\n neighbor 10.9.21.{1 - i} remote-as 1\n"
    )


def build_mc_lag_config(i, pair):
    lines = [
        f"interfaces {port} unit 0 family ethernet-switching vlan members all"
        for port in ("ae7", "xe-0/0/8")
    ]
    for n in (20, 21, 22):
        lines += [f"interfaces irb unit {n} family inet address 10.{pair}.{n}.{i}/31"]
        lines += [f"vlans V{n} vlan-id {n}", f"vlans V{n} l3-interface irb.{n}"]
    lines += [f"multi-chassis multi-chassis-protection 10.{pair}.22.{1 - i} interface ae7"]
    lines += [f"protocols bgp group G neighbor 10.{pair}.21.{1 - i}"]
    return "".join(f"set {line}\n" for line in lines)


@pytest.mark.parametrize(
    ("platform", "config", "svi", "port"),
    [
        ("eos", build_eos_mlag_config, "Vlan21", "Port-Channel7"),
        ("nxos", build_vpc_config, "Vlan21", "port-channel7"),
        ("junos", build_mc_lag_config, "irb.21", "ae7"),
    ],
)
def test_each_mlag_pair_has_one_peer_link_which_is_sampled_on_its_port(platform, config, svi, port):
    discovery = discover_from_configs(
        **{n: (platform, config(i % 2, i // 2)) for i, n in enumerate("abcd")}
    )
    assert discovery.links == [f"a:{svi} -- b:{svi}", f"c:{svi} -- d:{svi}"]
    assert len(discovery.edges) == 4
    assert len(discovery.get_link_at_end(f"a:{svi}").a.vlan_interfaces) == 3

    def is_observing(interface):
        monitor = Monitor(
            device="a", interface=interface, direction="ingress", rate=1, scope="interface"
        )
        return bool(list_observed_arcs(discovery.network, [monitor]))

    assert (is_observing(port), is_observing(svi)) == (True, False)


def test_the_peer_link_has_the_load_of_its_lag_once(net):
    for i, name in enumerate("ab"):
        device = net.add(name, config=build_eos_mlag_config(i, "x")).add_recorded_port(
            "Ethernet7", rx=70, tx=70
        )
        device.add_recorded_port("Port-Channel7").add_recorded_port(
            "Vlan20", rx=1, tx=1
        ).add_recorded_port("Vlan21", rx=1, tx=1)
    discovery = net.discover()
    assert (
        len(discovery.links),
        discovery.get_rx_tx_mbps("a:Vlan21"),
        discovery.network.excluded_ports,
    ) == (1, (70, 70), ())


def test_a_switch_below_an_mlag_pair_is_no_part_of_its_peer_link(net):
    lag = "interface Port-Channel1\n switchport mode trunk\n"
    members = [f"interface Ethernet{n}\n channel-group 1\n" for n in (1, 2)]
    below = net.add("s", config=lag + "".join(members))
    for i, name in enumerate("ab"):
        device = net.add(name, config=build_eos_mlag_config(i, "x") + lag + members[0])
        device.add_recorded_port("Ethernet7", rx=70, tx=70).add_recorded_port(
            "Ethernet1", sees=f"s:Ethernet{i + 1}", rx=5, tx=5
        )
        below.add_recorded_port(f"Ethernet{i + 1}", sees=f"{name}:Ethernet1")
    discovery = net.discover()
    assert (discovery.get_link_at_end("a:Vlan21").a.port, discovery.get_rx_tx_mbps("a:Vlan21")) == (
        "Port-Channel7",
        (70, 70),
    )


TRUNKS = {
    "eos": (
        "vlan 20\n trunk group CORE\ninterface Ethernet1\n switchport mode trunk\n"
        "interface Port-Channel2\n switchport mode trunk\n switchport trunk group CORE\n"
        + build_svi_config(0, [20]),
        "Port-Channel2",
    ),
    "ios": (
        "interface Gi0/1\n switchport mode trunk\n switchport trunk allowed vlan except 15-25\n"
        "interface Port-channel2\n switchport mode trunk\n switchport trunk allowed vlan 5\n"
        " switchport trunk allowed vlan add 19-21\n" + build_svi_config(0, [20]),
        "Port-channel2",
    ),
    "nxos": (
        "interface Ethernet1/1\n switchport access vlan 5\n"
        "interface port-channel2\n switchport mode trunk\n" + build_svi_config(0, [20]),
        "port-channel2",
    ),
    "iosxr": (
        "interface Bundle-Ether2\n l2transport\ninterface BVI1\n ipv4 address 10.9.20.0/31\n"
        "l2vpn\n bridge group G\n  bridge-domain D\n   interface Bundle-Ether2\n"
        "   routed interface BVI1\n",
        "Bundle-Ether2",
    ),
    "junos": (
        "set interfaces xe-0/0/1 unit 0 family ethernet-switching vlan members 5-9\n"
        "set interfaces ae2 unit 0 family ethernet-switching vlan members CORE\n"
        "set interfaces irb unit 3 family inet address 10.9.20.0/31\n"
        "set vlans CORE vlan-id 20\nset vlans CORE l3-interface irb.3\n",
        "ae2",
    ),
    "linux": (
        "iface up\n bond-slaves swp1 swp2\niface bridge\n bridge-ports up\n"
        "iface core\n address 10.9.20.0/31\n vlan-id 20\n vlan-raw-device bridge\nfrr version 8\n",
        "up",
    ),
}


@pytest.mark.parametrize("platform", TRUNKS)
def test_an_svi_resolves_to_the_one_port_that_carries_its_vlan(platform):
    text, port = TRUNKS[platform]
    discovery = discover_from_configs(
        a=(platform, text), b=render_router_config("ios", Port("10.9.20.1/31"))
    )
    assert discovery.get_link_at_end("b:GigabitEthernet0/1").a.port == port
    assert f"a:{port}" not in discovery.edges


def test_a_trunk_that_also_serves_hosts_stays_an_edge_port():
    text = TRUNKS["nxos"][0] + "interface Vlan30\n ip address 203.0.113.1/24\n"
    discovery = discover_from_configs(
        a=("nxos", text), b=render_router_config("ios", Port("10.9.20.1/31"))
    )
    assert "a:port-channel2" in discovery.edges


SVI = "interface Vlan50\n ip address 203.0.113.{i}/30\n"
IRB = "set interfaces irb unit 50 family inet address 203.0.113.{i}/30\n"
STRETCHED = [
    ("eos", SVI, "interface Vxlan1\n vxlan vlan 49-51 vni 149-151\n"),
    ("nxos", SVI, "vlan 50\n vn-segment 150\n"),
    ("ios", SVI, "vlan configuration 50\n member evpn-instance 1 vni 150\n"),
    ("ios", SVI.replace("Vlan", "BDI"), "bridge-domain 50\n member vni 150\n"),
    (
        "iosxr",
        "interface BVI1\n ipv4 address 203.0.113.{i}/30\n",
        "l2vpn\n bridge group G\n  bridge-domain D\n   routed interface BVI1\n   evi 150\n",
    ),
    ("junos", IRB, "set vlans V l3-interface irb.50\nset vlans V vxlan vni 150\n"),
    (
        "junos",
        IRB,
        "set routing-instances E routing-interface irb.50\n"
        "set routing-instances E protocols evpn\n",
    ),
    (
        "linux",
        "iface vlan50\n address 203.0.113.{i}/30\n vlan-raw-device bridge\n",
        "iface bridge\n bridge-ports vni50\niface vni50\n vxlan-id 150\n",
    ),
]


@pytest.mark.parametrize(("platform", "svi", "overlay"), STRETCHED)
def test_a_stretched_vlan_is_no_link_and_no_edge_port(platform, svi, overlay):
    def discover_pair(extra_config):
        return discover_from_configs(
            **{n: (platform, svi.format(i=i) + extra_config) for i, n in ((1, "a"), (2, "b"))}
        )

    assert list_device_pairs(discover_pair("")) == [("a", "b")]
    assert discover_pair(overlay).network.links == ()
    assert "outer headers" in discover_pair(overlay).get_finding_text("overlay-outer-headers")


TUNNELS = {
    "eos": "interface Tunnel1\n ip address 10.8.0.{i}/31\n",
    "ios": "interface Tunnel1\n ip unnumbered Gi0/1\n tunnel destination 10.0.0.{j}\n",
    "iosxr": "interface tunnel-ip1\n ipv4 address 10.8.0.{i}/31\n",
    "nxos": "interface Tunnel1\n ip address 10.8.0.{i}/31\n",
    "junos": "set interfaces gr-0/0/0 unit 1 family inet address 10.8.0.{i}/31\n",
    "linux": "interface gre1\n ip address 10.8.0.{i}/31\n",
}


@pytest.mark.parametrize("platform", TUNNELS)
def test_a_tunnel_is_no_link(platform):
    routers = {
        name: (
            platform,
            render_router_config(platform, Port(f"10.0.0.{i}/31"))[1]
            + TUNNELS[platform].format(i=i, j=1 - i),
        )
        for i, name in enumerate("ab")
    }
    discovery = discover_from_configs(**routers)
    assert (
        len(discovery.links),
        discovery.edges,
        discovery.get_finding_locations("routing-tunnel"),
    ) == (1, [], ["a", "b"])


def test_peer_makes_a_link_of_a_tunnel(net):
    net.add("a", "ios").add_recorded_port("Tunnel1", "10.8.0.0/31").set_interface_settings(
        "Tunnel1", peer="b:Tunnel1"
    )
    net.add("b", "ios").add_recorded_port("Tunnel1", "10.8.0.1/31")
    discovery = net.discover()
    assert (discovery.links, discovery.get_finding_locations("routing-tunnel")) == (
        ["a:Tunnel1 -- b:Tunnel1"],
        [],
    )
