"""NAPALM's own recordings of real devices."""

import json
from itertools import cycle, islice

import pytest

from nornir_monplace import Snapshot
from nornir_monplace.discovery.sources import getters

DRIVERS = ["eos", "ios", "iosxr", "iosxr_netconf", "junos", "nxos", "nxos_ssh"]
GETTER_NAMES = [
    "get_facts",
    "get_interfaces",
    "get_interfaces_ip",
    "get_lldp_neighbors",
    "get_lldp_neighbors_detail",
    "get_interfaces_counters",
]


def load_json(file):
    return json.loads(file.read_text())


@pytest.mark.parametrize("driver", DRIVERS)
def test_every_file_goes_through_gather_and_discover(net, data, driver):
    cases = {g: sorted((data / "napalm_getters" / driver / g).glob("*.json")) for g in GETTER_NAMES}
    max_case_count = max(map(len, cases.values()))
    for lldp in ("get_lldp_neighbors", "get_lldp_neighbors_detail"):
        for i in range(max_case_count):
            mock_device = net.add(f"{lldp}-{i}", driver)
            mock_device.files = {
                f"{getter}.{call}": load_json(next(islice(cycle(files), i, None)))
                for getter, files in cases.items()
                for call in (1, 2)
                if files and (getter == lldp or "lldp" not in getter)
            }
    snapshot = net.gather_recorded_snapshot()
    assert Snapshot.model_validate_json(snapshot.model_dump_json()) == snapshot
    for device in snapshot.devices:
        assert device.interfaces
        lost = {finding.message.split()[0] for finding in device.findings}
        assert lost == {"get_config", *(["get_interfaces_counters"] * (driver == "nxos"))}
    discovery = net.discover()
    assert discovery.edges
    assert all(load.bps == 0 for load in discovery.network.iter_loads() if load)


def test_a_reply_of_the_wrong_shape_is_never_a_crash(data):
    files = sorted(data.glob("napalm_getters/*/*/*.json"))
    assert len(files) == 152
    for reply in map(load_json, files):
        assert all(i.name for i in getters.read_interfaces(reply, reply, reply))
        assert all(getters.read_counters(reply, None))
        assert all(getters.read_names(reply))


def test_every_neighbour_and_counter_is_kept(data):
    for file in data.glob("napalm_getters/*/get_lldp_neighbors*/*.json"):
        parsed = getters.read_interfaces(None, None, load_json(file))
        assert sum(len(i.neighbours) for i in parsed) == sum(map(len, load_json(file).values())), (
            file
        )
    for file in data.glob("napalm_getters/*/get_interfaces_counters/*.json"):
        reply = load_json(file)
        parsed = getters.read_counters(reply, None)
        assert parsed
        for name, counters in parsed.items():
            octets = reply[name].get("rx_octets")
            assert counters.rx_octets == (None if octets in (-1, "") else octets)
