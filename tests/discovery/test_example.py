"""inventory_example/, compared with the topology and traffic that it was generated from."""

import random
import socket

import pytest

from nornir_monplace import discover, gather, open_inventory
from tests.support import example_data
from tests.support.example_configs import SECRET
from tests.support.example_data import EXAMPLE_DIRECTORY, build_recording
from tests.support.example_pop import PLATFORMS, get_example_pop, get_loopback_address
from tests.support.recordings import DiscoveredNetwork


@pytest.fixture(scope="module")
def snapshot():
    return gather(open_inventory(EXAMPLE_DIRECTORY / "config.yaml"))


def get_link_endpoints(network):
    return {frozenset(str(end) for end in (link.a, link.b) if end) for link in network.links}


EXPECTED_LINK_ENDPOINTS = {
    frozenset(end.name for end in (s, s.remote_side) if end) for s in get_example_pop().sides
}


def test_the_committed_files_are_the_generators():
    files = example_data.render_example_files()
    on_disk = [EXAMPLE_DIRECTORY / "inventory/hosts.yaml", *EXAMPLE_DIRECTORY.glob("mock/*/*")]
    assert {
        path.relative_to(EXAMPLE_DIRECTORY).as_posix(): path.read_text() for path in on_disk
    } == files


def test_it_is_a_two_level_pop_of_three_vendors(snapshot):
    network = discover(snapshot)
    assert [device.status for device in snapshot.devices] == ["ok"] * 15
    assert {r.platform for r in network.routers} == {"eos", "ios", "iosxr", "junos", "nxos"}
    assert {router.settings.tier for router in network.routers} == {0, 1}
    entering = sorted(link.b_to_a.bps for link in network.links if link.is_edge)
    assert len(entering) >= 40
    assert sum(entering[-8:]) > 0.7 * sum(entering)
    assert {link.is_edge for link in network.links if link.a.members} == {True, False}
    assert {monitor.device for monitor in network.list_deployed_monitors()} == {"ar1", "bb1", "bb3"}
    assert network.findings == ()


def test_every_link_metric_and_load_is_found(snapshot):
    discovery = DiscoveredNetwork(discover(snapshot))
    assert get_link_endpoints(discovery.network) == EXPECTED_LINK_ENDPOINTS
    assert {r.name: r.loopback for r in discovery.network.routers} == {
        r: get_loopback_address(r) for r in PLATFORMS
    }
    for side in get_example_pop().sides:
        link = discovery.get_link_at_end(side.name)
        is_a = str(link.a) == side.name
        rx, tx = (link.b_to_a, link.a_to_b) if is_a else (link.a_to_b, link.b_to_a)
        assert [rx.bps, rx.pps, tx.bps, tx.pps] == pytest.approx([*side.rx, *side.tx], abs=0.5)
        assert link.speed_mbps == side.speed_mbps
        assert list((link.a if is_a else link.b).members) == side.members
        if side.remote_side:
            assert (link.metric if is_a else link.reverse_metric) == side.cost


def test_it_contacts_nothing_keeps_no_secret_and_is_the_same_each_time(
    monplace, monkeypatch, tmp_path, caplog
):
    contacted = []
    monkeypatch.setattr(socket.socket, "connect", lambda _, to: contacted.append(to))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *to, **_: contacted.append(to))
    monkeypatch.chdir(tmp_path)
    caplog.set_level("DEBUG")
    code, out, err = first = monplace("gather", "-c", EXAMPLE_DIRECTORY / "config.yaml")
    assert (code, contacted, list(tmp_path.iterdir())) == (0, [], [])
    assert monplace("gather", "-c", EXAMPLE_DIRECTORY / "config.yaml") == first
    assert all(SECRET in build_recording(router)["get_config.1"]["running"] for router in PLATFORMS)
    assert "read_device" in caplog.text
    assert SECRET not in out + err + caplog.text
    assert "customer-1" in out
    stripped = monplace("gather", "-c", EXAMPLE_DIRECTORY / "config.yaml", "--no-descriptions")
    assert stripped.code == 0 and "customer-1" not in stripped.out


def discover_without_getters(net, missing_getters):
    for router, platform in PLATFORMS.items():
        device = net.add(router, platform)
        device.files = build_recording(router)
        device.remove_getters(*missing_getters.get(router, ()))
    return net.discover()


GETTERS = ("get_facts", "get_interfaces", "get_interfaces_ip", "get_lldp_neighbors_detail")


@pytest.mark.parametrize("getter", [*GETTERS, "get_interfaces_counters"])
def test_the_wiring_survives_the_loss_of_a_getter_everywhere(net, getter):
    assert (
        get_link_endpoints(
            discover_without_getters(net, dict.fromkeys(PLATFORMS, (getter,))).network
        )
        == EXPECTED_LINK_ENDPOINTS
    )


def test_without_any_config_the_links_are_found_and_no_byte_counts_twice(net):
    discovery = discover_without_getters(net, dict.fromkeys(PLATFORMS, ("get_config",)))
    assert {w for w in get_link_endpoints(discovery.network) if len(w) == 2} == {
        w for w in EXPECTED_LINK_ENDPOINTS if len(w) == 2
    }
    entering = sum(discovery.get_link_at_end(edge).b_to_a.bps for edge in discovery.edges)
    assert entering == pytest.approx(sum(get_example_pop().demands.values()))


@pytest.mark.parametrize("seed", range(6))
def test_the_links_and_their_loads_survive_a_random_loss_on_every_router(net, seed):
    pick = random.Random(seed).choice
    lost = {router: [pick([*GETTERS, "get_config"])] for router in PLATFORMS}
    discovery = discover_without_getters(net, lost)
    assert len(discovery.links) == sum(len(ends) == 2 for ends in EXPECTED_LINK_ENDPOINTS)
    for side in (side for side in get_example_pop().sides if side.remote_side):
        assert side.remote_side.name in discovery.get_link_at_end(side.name).name
        assert discovery.get_rx_tx_mbps(side.name)[0] == pytest.approx(side.rx[0] / 1e6, abs=0.01)


@pytest.mark.parametrize("dead", ["bb1", "bb3", "ar1", "ar6", "ar9", "dc1"])
def test_a_dead_router_keeps_its_links(net, dead):
    everything = {name.partition(".")[0] for name in build_recording(dead)}
    discovery = discover_without_getters(net, {dead: everything})
    assert discovery.get_finding_locations("device-unread") == [dead]
    assert len(discovery.links) == sum(len(ends) == 2 for ends in EXPECTED_LINK_ENDPOINTS)
    for side in (side for side in get_example_pop().list_router_sides(dead) if side.remote_side):
        link = discovery.get_link_at_end(side.remote_side.name)
        assert (link.b.device, link.metric, link.reverse_metric) == (dead, side.cost, side.cost)
