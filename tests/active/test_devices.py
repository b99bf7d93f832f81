"""Results from devices: NAPALM's recorded replies, its real EOS driver, and simulated drivers."""

import json
import random
from dataclasses import replace

import pytest

from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.files.documents import write_document
from nornir_monplace.model.active import Probe
from nornir_monplace.model.config import DeviceConfig, InterfaceConfig, RoutingConfig
from nornir_monplace.tasks import probe_replies
from nornir_monplace.tasks.diagnose import diagnose_fleet, read_probes
from nornir_monplace.tasks.inventory.open import open_inventory
from tests.support.eapi import EapiServer, EosDevice
from tests.support.fake_fleet import write_inventory
from tests.support.networks import build_test_network
from tests.support.probing import (
    PacketSimulator,
    assign_addresses,
    list_core_links_at,
    make_probe_plan,
)

NET = assign_addresses(
    build_test_network([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("b", "d")]), "eos"
)
PLAN = make_probe_plan(NET, installed=["a", "c"])
PROBE = Probe(kind="path", beacon="a", target="b", id=7, target_address="192.0.2.1")


class Driver:
    """Answers as the drivers do, for packets in a simulated network. `able` names its methods."""

    def __init__(self, name, fleet, able):
        self.name, self.fleet, self.able = name, fleet, able
        self.probes = {p.target_address: p for p in fleet.plan.active.probes if p.beacon == name}

    def _send(self, method, probe, packets=None):
        if method not in self.able:
            raise NotImplementedError
        self.fleet.calls.append(method)
        return (packets or self.fleet.packets).send(probe, random.Random(0), trace=True)

    def get_probes_results(self):
        """As of before the failure, for the probe of its first link."""
        tests = {}
        for probe in self.probes.values():
            stale = (
                PacketSimulator(self.fleet.net)
                if probe.link == self.fleet.net.links[0].name
                else None
            )
            ok = self._send("get_probes_results", probe, stale).ok
            tests[str(probe.id)] = {"last_test_loss": 100 * (not ok), "last_test_max_delay": 1 * ok}
        return {"MONPLACE": tests}

    def ping(self, destination, source, timeout, count, vrf=""):
        assert (source, vrf) == (self.probes[destination].source_address, self.fleet.vrf)
        if self._send("ping", self.probes[destination]).ok:
            return {"success": {"probes_sent": count, "packet_loss": 33}}
        return {"error": "Packet loss 100"}

    def traceroute(self, destination, source, timeout, ttl):
        hops = self._send("traceroute", self.probes[destination]).hops or [("*",)] * ttl
        return {
            "success": {n: {"probes": {1: {"ip_address": h[0]}}} for n, h in enumerate(hops, 1)}
        }


class Fleet:
    def __init__(self, directory, monkeypatch):
        self.net, self.plan, self.vrf, self.calls = NET, PLAN, "", []
        hosts = {name: {"platform": "mock"} for name in NET.index}
        self.nr = open_inventory(write_inventory(directory, hosts))
        monkeypatch.setattr("nornir_monplace.tasks.diagnose.get_driver", self._create_driver)

    def _create_driver(self, task):
        if task.host.name in self.dead:
            raise DeviceError(f"{task.host.name}: cannot connect: it did not answer. Check it.")
        return Driver(task.host.name, self, self.able)

    def diagnose(self, able, failed=None, dead=(), **options):
        self.able, self.dead, self.packets = able, dead, PacketSimulator(self.net, failed, dead)
        return diagnose_fleet(self.nr, self.plan, **options)


@pytest.fixture
def fleet(tmp_path, monkeypatch):
    return Fleet(tmp_path, monkeypatch)


@pytest.mark.parametrize(
    "able", [["get_probes_results", "ping"], ["ping", "traceroute"], ["traceroute"]]
)
def test_each_cut_is_named_by_whatever_the_driver_can_do(fleet, able):
    assert fleet.diagnose(able).status == "healthy"
    assert set(fleet.calls) == {able[0]}
    for i, link in list(enumerate(NET.links))[1:]:
        assert [entry.link for entry in fleet.diagnose(able, {i: "silent"}).certain] == [link.name]


def test_a_stored_pass_from_before_the_failure_blames_no_other_link(fleet):
    fleet.net = assign_addresses(build_test_network([("a", "b"), ("b", "c")]))
    fleet.plan = make_probe_plan(fleet.net, candidates=["a"])

    diagnosis = fleet.diagnose(["get_probes_results", "ping"], {0: "silent"})

    assert [entry.link for entry in diagnosis.certain] == [fleet.net.links[0].name]


def test_path_probes_are_traced_where_no_link_probe_would_keep_failing(fleet):
    fleet.plan, able = make_probe_plan(NET, link_probes=False), ["ping", "traceroute"]

    diagnosis = fleet.diagnose(able, {0: "rerouted"})

    assert [entry.link for entry in diagnosis.certain] == [NET.links[0].name]
    assert fleet.diagnose(able, {0: "rerouted"}, traceroute=False).probes_rerouted == 0


def test_a_beacon_out_of_reach_is_silent_unless_others_miss_it_too(fleet):
    silent = fleet.diagnose(["ping"], dead=["c"])
    dead = fleet.diagnose(["ping"], dict.fromkeys(list_core_links_at(NET, "c"), "down"), ["c"])

    assert (silent.status, silent.certain, silent.dead_routers) == ("incomplete", (), ())
    assert [(f.id, f.device) for f in silent.findings] == [("probes-unread", "c")]
    assert [entry.router for entry in dead.dead_routers] == ["c"]


def test_beacons_with_supplied_results_are_not_queried(fleet):
    foreign = [probe for probe in PLAN.active.probes if probe.beacon == "c"]
    supplied = PacketSimulator(NET).send_all_probes(foreign, random.Random(0))

    assert fleet.diagnose(["ping"], results=supplied).status == "healthy"
    assert len(fleet.calls) == len(PLAN.active.probes) - len(foreign)


def test_a_driver_that_can_do_nothing_fails_no_link_and_no_host(fleet):
    diagnosis = fleet.diagnose([])

    assert (diagnosis.exit_code, diagnosis.probes_failed) == (3, 0)
    assert not fleet.nr.run(read_probes, plan=PLAN).failed


@pytest.mark.parametrize(("vrf", "status"), [("blue", "healthy"), ("x; y", "incomplete")])
def test_a_probe_is_sent_in_its_interfaces_vrf_if_that_is_one_word(fleet, vrf, status):
    net = assign_addresses(build_test_network([("a", "b")]))
    port = InterfaceConfig(name="eth1", vrf=vrf, addresses=("10.0.0.0/31",))
    config = DeviceConfig(routing=RoutingConfig(interfaces=(port,)))
    fleet.net = replace(net, routers=(replace(net.routers[0], config=config), net.routers[1]))
    fleet.plan, fleet.vrf = make_probe_plan(fleet.net, candidates=["a"]), vrf

    assert fleet.diagnose(["ping"]).status == status


def test_an_inventory_without_the_beacons_is_refused(fleet):
    with pytest.raises(InputError, match="No host is a beacon"):
        diagnose_fleet(fleet.nr.filter(name="b"), make_probe_plan(NET, candidates=["a"]))


class PingingEos(EosDevice):
    def __init__(self, lost):
        super().__init__()
        self.lost = lost

    def run(self, command, encoding):
        if not command.startswith("ping "):
            return super().run(command, encoding)
        target = command.split()[1]
        summary = f"3 packets transmitted, {0 if target == self.lost else 3} received"
        return {"output": f"PING {target} ({target}) 72(100) bytes of data.\n\n{summary}\n"}


def test_the_command_over_the_real_eos_driver(monplace, tmp_path):
    net = assign_addresses(build_test_network([("a", "b"), ("a", "c")]), "eos")
    write_document(tmp_path / "plan.json", make_probe_plan(net, candidates=["a"]))
    device = PingingEos(lost=net.links[1].b.address)

    with EapiServer(device) as server:
        config = write_inventory(tmp_path, {"a": server.build_host_entry()})
        code, out, _ = monplace("diagnose", tmp_path / "plan.json", "-c", config, "--format=json")

    assert (code, [entry["link"] for entry in json.loads(out)["certain"]]) == (
        1,
        [net.links[1].name],
    )
    assert "ping 10.0.0.3 timeout 1 size 100 repeat 3 source 10.0.0.2" in device.commands
    assert {command.split()[0] for command in device.commands} <= {"enable", "show", "ping"}


def load_recorded_getter(data, getter):
    recordings = {
        f"{path.parts[-3]}/{path.stem}": json.loads(path.read_text())
        for path in (data / "napalm_getters").glob(f"*/{getter}/*.json")
    }
    assert recordings
    return recordings


def test_recorded_pings(data):
    lost = ("eos/unreach", "eos/dns_unreach", "ios/ping_fail")
    lost += ("nxos/ping_timed_out", "nxos/ping_unreachable")
    for name, reply in load_recorded_getter(data, "ping").items():
        expected = None if name.startswith("iosxr") else name not in lost
        assert probe_replies.parse_ping_outcome(reply) is expected, name


def test_recorded_traceroutes(data):
    replies = load_recorded_getter(data, "traceroute")

    assert all(map(probe_replies.parse_traceroute_hops, replies.values()))
    assert probe_replies.parse_traceroute_hops(replies["iosxr/normal"])[:2] == ((), ("1.1.1.1",))


def test_recorded_probe_results(data):
    for name, reply in load_recorded_getter(data, "get_probes_results").items():
        test = next(iter(next(iter(reply.values())).values()))
        managed = {"MONPLACE": {"7": test}} if "junos" in name else {"7": {"MONPLACE": test}}
        probe = PROBE.model_copy(update={"target_address": test["target"]})

        assert probe_replies.parse_stored_outcome(managed, probe) is True, name
        assert probe_replies.parse_stored_outcome(reply, probe) is None, name


@pytest.mark.parametrize(
    ("test", "outcome"),
    [
        ({"last_test_loss": 100}, False),
        ({"last_test_loss": 0, "last_test_max_delay": None}, None),
        ({"last_test_loss": 0.0, "last_test_max_delay": 0.0}, None),
        ({"last_test_loss": 100, "target": "192.0.2.99"}, None),
    ],
)
def test_a_stored_result_counts_only_if_it_shows_something_of_this_probe(test, outcome):
    assert probe_replies.parse_stored_outcome({"7": {"MONPLACE": test}}, PROBE) is outcome


@pytest.mark.parametrize(
    ("reply", "outcome"),
    [
        ({"error": "connect: Network is unreachable"}, False),
        ({"error": "% Invalid source address"}, None),
        ({"success": {"probes_sent": 0, "packet_loss": 0}}, None),
        ({"success": {"probes_sent": 3, "packet_loss": 2}}, True),
        (NotImplementedError, None),
    ],
)
def test_a_refused_ping_is_no_lost_ping(reply, outcome):
    assert probe_replies.parse_ping_outcome(reply) is outcome
