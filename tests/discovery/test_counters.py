"""From two counter readings to each link's load."""

import pytest

from tests.support.recordings import INTERVAL_S, PACKET_BYTES, build_neighbour


@pytest.fixture
def pair(net):
    a = net.add("a").add_recorded_port(
        "Ethernet1", "10.0.0.0/31", sees="b:Ethernet1", rx=100, tx=200
    )
    b = net.add("b").add_recorded_port(
        "Ethernet1", "10.0.0.1/31", sees="a:Ethernet1", rx=200, tx=100
    )
    return a, b


def test_bits_and_packets_a_second(net, pair):
    load = net.discover().get_link_at_end("a:Ethernet1").a_to_b
    assert (load.bps, load.pps) == (200e6, 200e6 / 8 / PACKET_BYTES)


@pytest.mark.parametrize(("platform", "pps"), [("eos", 1100), ("ios", 1000), ("iosxr", 1000)])
def test_multicast_is_added_only_where_unicast_is_not_the_total(net, platform, pps):
    a = net.add("a", platform).add_recorded_port("Gi0/1", rx=4)
    a.get_counter_reading(2, "Gi0/1")["rx_multicast_packets"] = 100 * INTERVAL_S
    assert net.discover().get_link_at_end("a:Gi0/1").b_to_a.pps == pytest.approx(pps)


@pytest.mark.parametrize("counting", ["a", "b", "ab"])
def test_a_junos_bundle_is_the_sum_of_its_members(net, counting):
    a = net.add("a", "junos").add_recorded_port("ae0").add_recorded_port("ae0.0", "10.0.0.0/31")
    b = net.add("b", "iosxr").add_recorded_port("Bundle-Ether1", "10.0.0.1/31", rx=30, tx=300)
    for i in (1, 2):
        sees = [build_neighbour("b", f"Te0/0/0/{i}", parent="ae0.0")]
        a.add_recorded_port(f"xe-0/0/{i}", sees=sees, rx=100 * i, tx=10 * i)
        sees = [build_neighbour("a", f"xe-0/0/{i}", parent="Bundle-Ether1")]
        b.add_recorded_port(f"TenGigE0/0/0/{i}", sees=sees, rx=10 * i, tx=100 * i)
    for device in (a, b):
        if device.name not in counting:
            device.remove_getters("get_interfaces_counters")
    discovery = net.discover()
    assert (discovery.get_rx_tx_mbps("a:ae0.0"), discovery.edges) == ((300, 30), [])
    assert discovery.get_finding_locations("counters-disagree") == []


def test_a_bundle_with_one_member_uncounted_has_no_load(net):
    a = (
        net.add("a", "junos")
        .add_recorded_port("ae0.0", "203.0.113.1/30")
        .add_recorded_port("xe-0/0/0", rx=1)
    )
    a.add_recorded_port("xe-0/0/1").set_interface_settings(
        "xe-0/0/0", bundle="ae0"
    ).set_interface_settings("xe-0/0/1", bundle="ae0")
    discovery = net.discover()
    assert discovery.get_rx_tx_mbps("a:ae0.0") == (None, None)
    assert "a:ae0.0" in discovery.get_finding_text("load-unknown")


def test_octet_only_counters_give_bps_and_an_assumed_packet_rate(net):
    a = net.add("a", "junos").add_recorded_port("xe-0/0/0.10", "203.0.113.1/30")
    a.set_recorded_counters("xe-0/0/0.10", rx=80, tx=8, packets=False)
    discovery = net.discover()
    load = discovery.get_link_at_end("a:xe-0/0/0.10").b_to_a
    assert (load.bps, load.pps) == (80e6, None)
    assert "a:xe-0/0/0.10" in discovery.get_finding_text("packet-rate-assumed")


@pytest.mark.parametrize("poll", [1, 2])
def test_remote_counters_are_used_when_the_getter_raises(net, pair, poll):
    pair[0].files[f"get_interfaces_counters.{poll}"] = {"exception": "KeyError", "args": ["x"]}
    discovery = net.discover()
    assert discovery.get_rx_tx_mbps("a:Ethernet1") == (100, 200)
    assert "a: get_interfaces_counters gave nothing" in discovery.get_finding_text("getter-failed")


@pytest.mark.parametrize("unknown", [-1, "", None, 0])
def test_each_drivers_unknown_never_enters_a_load(net, pair, unknown):
    for poll in (1, 2):
        reading = pair[0].get_counter_reading(poll, "Ethernet1")
        reading.update(dict.fromkeys(reading, unknown))
    discovery = net.discover()
    assert (
        discovery.get_rx_tx_mbps("a:Ethernet1"),
        discovery.get_finding_locations("counters-disagree"),
    ) == ((100, 200), [])


@pytest.mark.parametrize(("before", "after"), [(9 * 10**15, 1000), (1000, 9 * 10**15), (10**9, 5)])
def test_a_reset_or_a_jump_is_dropped_and_named(net, pair, before, after):
    pair[0].get_counter_reading(1, "Ethernet1").update(
        rx_octets=before, rx_unicast_packets=before // 500
    )
    pair[0].get_counter_reading(2, "Ethernet1").update(
        rx_octets=after, rx_unicast_packets=after // 500
    )
    discovery = net.discover()
    assert discovery.get_rx_tx_mbps("a:Ethernet1") == (100, 200)
    assert "Ethernet1" in discovery.get_finding_text("counter-reset")


def test_counter_jump_from_zero_is_treated_as_a_reset(net, pair):
    pair[0].get_counter_reading(1, "Ethernet1").update(rx_octets=0, rx_unicast_packets=0)
    discovery = net.discover()
    assert discovery.get_rx_tx_mbps("a:Ethernet1") == (100, 200)
    assert discovery.get_finding_locations("counter-reset") == ["a"]


def test_reboot_also_invalidates_counters_that_increased(net):
    a = net.add("a")
    for i in range(1, 6):
        a.add_recorded_port(f"Ethernet{i}", rx=10, tx=10)
        if i > 1:
            a.get_counter_reading(2, f"Ethernet{i}").update(rx_octets=900, tx_octets=900)
    assert net.discover().get_rx_tx_mbps("a:Ethernet1") == (None, None)


@pytest.mark.parametrize("bits", [32, 64])
def test_a_counter_that_wrapped_once_is_used(net, bits):
    a = net.add("a").add_recorded_port("Ethernet1", rx=8)
    a.get_counter_reading(1, "Ethernet1")["rx_octets"] = 2**bits - 1000
    a.get_counter_reading(2, "Ethernet1")["rx_octets"] = 1_000_000 * INTERVAL_S - 1000
    assert net.discover().get_rx_tx_mbps("a:Ethernet1") == (8, 0)


@pytest.mark.parametrize(("speed", "mbps"), [(1000, 5000), (10, 80_000)])
def test_a_load_above_the_stated_speed_is_kept_with_a_warning(net, speed, mbps):
    net.add("a").add_recorded_port("Ethernet1", rx=mbps, speed=speed)
    discovery = net.discover()
    assert discovery.get_rx_tx_mbps("a:Ethernet1") == (mbps, 0)
    assert discovery.get_finding_locations("load-over-speed") == ["a:Ethernet1"]


def test_ends_that_nearly_agree_are_averaged_and_others_reported(net, pair):
    pair[1].set_recorded_counters("Ethernet1", rx=204, tx=50)
    discovery = net.discover()
    assert discovery.get_rx_tx_mbps("a:Ethernet1") == (100, 202)
    assert discovery.get_finding_locations("counters-disagree") == ["b:Ethernet1"]
