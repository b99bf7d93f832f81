"""Every port with traffic is an edge port or is reported as excluded; unused ports are ignored."""

import random

import pytest

from tests.support.router_configs import (
    PLATFORMS,
    Port,
    discover_from_configs,
    render_router_config,
)


def build_vrf_interface_config(vrf, name="Ethernet1", host=1):
    return f"interface {name}\n no switchport\n vrf {vrf}\n ip address 10.{host}.0.1/24\n"


def get_excluded_mbps(discovery):
    return {
        str(port.end): round(port.ingress.bps / 1e6) for port in discovery.network.excluded_ports
    }


@pytest.mark.parametrize("platform", PLATFORMS)
def test_only_a_vrf_named_for_nothing_but_management_is_left_out(platform):
    names = ("BANK-MANAGEMENT", "Mgmt-vrf", "oob_2")
    discovery = discover_from_configs(
        a=render_router_config(platform, *(Port("10.0.0.1/24", name) for name in names))
    )
    assert [edge[-3:].removesuffix(".0")[-1] for edge in discovery.edges] == ["1"]


@pytest.mark.parametrize(
    ("mbps", "edges", "unseen"),
    [(0.2, [], {}), (30, [], {"a:Ethernet1": 30}), (4000, ["a:Ethernet1"], {})],
)
def test_a_management_vrfs_port_by_its_load(net, mbps, edges, unseen):
    net.add("a", config=build_vrf_interface_config("MGMT")).add_recorded_port("Ethernet1", rx=mbps)
    discovery = net.discover()
    assert (
        discovery.edges,
        get_excluded_mbps(discovery),
        discovery.get_finding_locations("port-left-out"),
    ) == (
        edges,
        unseen,
        list(unseen),
    )


def test_a_routers_own_management_traffic_is_not_unseen_load(net):
    a = net.add("a", config=build_vrf_interface_config("MGMT")).add_recorded_port(
        "Management1", rx=20, tx=40
    )
    a.add_recorded_port("Ethernet1", rx=0.1, tx=40)
    assert net.discover().network.excluded_ports == ()


def test_a_busy_lan_that_the_hosts_are_reached_at_is_not_set_aside(net):
    for i, name in enumerate("ab", start=1):
        device = net.add(name, "ios").add_recorded_port("Gi1", f"192.0.2.{i}/24", rx=900, tx=900)
        device.options["hostname"] = f"192.0.2.{i}"
    assert net.discover().links == ["a:Gi1 -- b:Gi1"]


def test_port_load_in_excess_of_its_subinterfaces_is_excluded(net):
    a = (
        net.add("a")
        .add_recorded_port("Ethernet1", rx=1000)
        .add_recorded_port("Ethernet1.1", "10.0.0.1/30", rx=100)
    )
    a.add_recorded_port("Ethernet1.2", "10.0.0.5/30", rx=200)
    a.add_recorded_port("Ethernet2", rx=320).add_recorded_port("Ethernet2.1", "10.0.1.1/30", rx=100)
    a.add_recorded_port("Ethernet2.2", "10.0.1.5/30", rx=200)
    assert get_excluded_mbps(net.discover()) == {"a:Ethernet1": 700}


@pytest.mark.parametrize("seed", range(12))
def test_every_byte_that_enters_is_on_an_edge_port_or_left_out_once(net, seed):
    rng = random.Random(seed)
    device, config, total = net.add("a"), [], 0
    for n in range(1, 13):
        name, mbps = f"Ethernet{n}", rng.choice([20, 60, 5000])
        kind = rng.choice(["plain", "vrf", "ignored", "down", "management", "lag", "units"])
        if kind == "management":
            name, mbps = f"Management{n}", 5000
        device.add_recorded_port(name, rx=mbps, up=kind != "down")
        total += mbps
        if kind == "vrf":
            config.append(build_vrf_interface_config(rng.choice(["mgmt", "X-MGMT"]), name, n))
        elif kind == "ignored":
            device.set_interface_settings(name, role="ignore")
        elif kind == "lag":
            config += [
                f"interface {name}\n channel-group {n}\n",
                build_vrf_interface_config("oob", f"Port-Channel{n}", n),
            ]
        elif kind == "units":
            for unit, vrf in ((1, "mgmt"), (2, "RED")):
                config.append(build_vrf_interface_config(vrf, f"{name}.{unit}", n))
                device.add_recorded_port(f"{name}.{unit}", rx=mbps / 2)
    device.files["get_config.1"] = {"running": "".join(config) or "hostname a\n"}
    discovery = net.discover()
    assert (
        sum(discovery.get_rx_tx_mbps(e)[0] for e in discovery.edges)
        + sum(get_excluded_mbps(discovery).values())
        == total
    )


def test_a_junos_bundles_units_have_the_loads_of_their_members_units(net):
    lines = [f"set interfaces xe-0/0/{i} gigether-options 802.3ad ae0" for i in (0, 1)]
    lines += [f"set interfaces ae0 unit {n} family inet address 10.0.{n}.1/30" for n in (100, 200)]
    a = (
        net.add("a", "junos", "\n".join(lines))
        .add_recorded_port("ae0")
        .add_recorded_port("ae0.100")
        .add_recorded_port("ae0.200")
    )
    for i in (0, 1):
        a.add_recorded_port(f"xe-0/0/{i}", rx=33, tx=3)
        a.add_recorded_port(f"xe-0/0/{i}.100", rx=10 + i, tx=1).add_recorded_port(
            f"xe-0/0/{i}.200", rx=22, tx=2
        )
    discovery = net.discover()
    assert {e: discovery.get_rx_tx_mbps(e) for e in discovery.edges} == {
        "a:ae0.100": (21, 2),
        "a:ae0.200": (44, 4),
    }
    assert discovery.network.excluded_ports == ()


@pytest.mark.parametrize(
    ("platform", "text"),
    [
        ("eos", "interface Ethernet1\n description server\ninterface Ethernet2\n"),
        ("nxos", "interface Ethernet1/1\n switchport access vlan 2\ninterface Ethernet1/2\n"),
        ("ios", "interface Gi0/1\n switchport mode access\ninterface Gi0/2\n switchport\n"),
        (
            "junos",
            "set interfaces xe-0/0/1 unit 0 family ethernet-switching vlan members 2\n"
            "set interfaces xe-0/0/2 unit 0 family ethernet-switching storm-control default\n"
            "set interfaces xe-0/0/3 unit 0 family inet dhcp vendor-id Juniper-qfx5100\n",
        ),
    ],
)
def test_a_backups_unconfigured_ports_are_no_edge_ports(platform, text):
    assert [edge[-1] for edge in discover_from_configs(a=(platform, text)).edges] == ["1"]


def test_unconfigured_ports_count_where_vlan_1_is_routed():
    text = "interface Ethernet1\ninterface Vlan1\n ip address 10.0.0.1/24\n"
    assert discover_from_configs(a=("eos", text)).edges == ["a:Ethernet1"]


@pytest.mark.parametrize("speed", [2**32 - 1, 4294967.295, 4294.967295, 4294, 65535])
def test_a_speed_of_all_ones_is_unknown(net, speed):
    net.add("a").add_recorded_port("Ethernet1", speed=speed)
    assert net.discover().get_link_at_end("a:Ethernet1").speed_mbps is None


@pytest.mark.parametrize("cast", ["multicast", "broadcast"])
def test_one_decreasing_counter_does_not_lower_the_packet_rate(net, cast):
    a = net.add("a").add_recorded_port("Ethernet1", rx=40)
    a.get_counter_reading(1, "Ethernet1")[f"rx_{cast}_packets"] = 200_000
    a.get_counter_reading(2, "Ethernet1")[f"rx_{cast}_packets"] = 0
    assert net.discover().get_link_at_end("a:Ethernet1").b_to_a.pps == pytest.approx(10_000)
