"""`gather` with Nornir's runners, processors and inventories, and with failing hosts."""

import json
import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
from napalm.base import NetworkDriver
from nornir import InitNornir
from nornir.core.filter import F
from nornir.core.inventory import Host, Hosts, Inventory
from nornir.core.plugins.inventory import InventoryPluginRegister
from nornir.core.task import AggregatedResult
from nornir.plugins.runners import ThreadedRunner
from nornir_napalm.plugins.tasks import napalm_get
from nornir_utils.plugins.functions import print_result

from nornir_monplace import InputError, discover, gather, poll_counters, read_device, read_snapshot
from tests.support.example_configs import SECRET, render_running_config
from tests.support.recordings import DiscoveredNetwork, build_nornir


@pytest.fixture
def pair(net):
    for i, (name, peer) in enumerate(("ab", "ba")):
        mock_device = net.add(name, config=f"hostname {name}\nsnmp-server community {SECRET} ro\n")
        mock_device.add_recorded_port(
            "Ethernet1", f"10.0.0.{i}/31", sees=f"{peer}:Ethernet1", rx=5, tx=5
        )
    return net


def get_statuses(snapshot):
    return {device.name: device.status for device in snapshot.devices}


@pytest.mark.parametrize(
    "getter",
    ["get_facts", "get_interfaces", "get_interfaces_ip", "get_config", "get_interfaces_counters"],
)
@pytest.mark.parametrize("fault", [None, [], {"exception": "ValueError", "args": [SECRET]}])
def test_a_lost_getter_is_named_and_costs_no_link(pair, getter, fault):
    pair.recorded_devices["a"].remove_getters(getter).files |= (
        {} if fault is None else {f"{getter}.1": fault}
    )
    snapshot = pair.gather_recorded_snapshot()
    assert get_statuses(snapshot) == {"a": "partial", "b": "ok"}
    assert [finding.message.split()[0] for finding in snapshot.findings] == [getter]
    assert SECRET not in snapshot.model_dump_json()
    assert DiscoveredNetwork(discover(snapshot)).get_rx_tx_mbps("a:Ethernet1") == (5, 5)


def test_a_faulty_recording_names_its_file(pair):
    nr = pair.build_recorded_nornir()
    (pair.directory / "a/get_interfaces_counters.2").unlink()
    (pair.directory / "a/get_interfaces.1").write_text('{\n"Ethernet1": ,')
    (pair.directory / "b").rename(pair.directory / "c")
    messages = " ".join(map(str, gather(nr).findings))
    assert f"{pair.directory}/a/get_interfaces.1, line 2, is not valid JSON" in messages
    assert f"no file {pair.directory}/a/get_interfaces_counters.2" in messages
    assert f"no folder {pair.directory}/b" in messages


@pytest.mark.parametrize(
    "text", ["", "% Invalid input detected at '^' marker.", "!\nboot-start-marker\n!\nend", None]
)
def test_a_config_that_was_not_shown_is_unknown_and_not_one_without_sampling(net, text):
    net.add("a", "ios").add_recorded_port("Gi0/1", rx=1).files["get_config.1"] = {"running": text}
    (device,) = net.gather_recorded_snapshot().devices
    assert (device.config, [f.id for f in device.findings]) == (None, ["config-unread"])


@pytest.mark.parametrize(
    ("config", "facts", "platform"),
    [
        *((render_running_config(r), {}, p) for r, p in (("bb1", "junos"), ("bb3", "iosxr"))),
        *(
            (render_running_config(r), {}, p)
            for r, p in (("ar1", "eos"), ("ar6", "ios"), ("dc1", "nxos"))
        ),
        ("hostname a\ninterface Ethernet1\n ip ospf cost 5\n", {"vendor": "Arista"}, "eos"),
        (None, {"vendor": "Juniper"}, "junos"),
        (None, {"vendor": "Cisco", "model": "Nexus9000 C9300v"}, "nxos"),
        (None, {"vendor": "Cisco", "model": "NCS-5501"}, "iosxr"),
        (None, {"vendor": "Acme"}, None),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_plain_mock_hosts_platform_is_recognised(net, config, facts, platform):
    net.add("a", "mock", config).files["get_facts.1"] |= facts
    assert net.gather_recorded_snapshot().get_device("a").platform == platform


def test_another_vendors_driver_gives_ports_but_its_config_is_not_taken_for_ios(monkeypatch):
    class AcmeDriver(NetworkDriver):
        def __init__(self, **_):
            self.open = self.close = lambda: None

        def get_interfaces(self):
            return {"1/1": {"is_up": True}}

        def get_config(self, **_):
            return {"running": render_running_config("ar6")}

    module = ModuleType("napalm_acme")
    module.AcmeDriver = AcmeDriver
    monkeypatch.setitem(sys.modules, "napalm_acme", module)
    (device,) = gather(build_nornir([Host("a", platform="acme")])).devices
    assert (device.platform, device.config, len(device.interfaces)) == (None, None, 1)
    assert "config-unread" in {finding.id for finding in device.findings}


def test_a_mock_profile_or_a_setting_states_the_platform(net):
    net.add("a", "mock").options["profile"] = ["nxos_ssh"]
    net.add("b", "ios").settings["platform"] = "cisco_xr"
    assert [device.platform for device in net.gather_recorded_snapshot().devices] == [
        "nxos",
        "iosxr",
    ]


@pytest.mark.parametrize(
    ("recorded_interval", "interval", "elapsed"),
    [(None, None, 60), (None, 0, 60), (None, 5, 5), (30, 5, 30)],
)
def test_a_recording_is_timed_without_waiting(
    pair, monkeypatch, recorded_interval, interval, elapsed
):
    monkeypatch.setattr("time.sleep", lambda _: pytest.fail("it waited"))
    pair.recorded_devices["a"].options["interval_s"] = recorded_interval
    assert gather(pair.build_recorded_nornir(), interval).get_device("a").elapsed_s == elapsed


@pytest.mark.parametrize("interval", [-1, float("nan"), float("inf")])
def test_negative_or_non_finite_interval_is_refused(pair, interval):
    with pytest.raises(InputError, match="interval"):
        gather(pair.build_recorded_nornir(), interval)


def test_a_dead_host_does_not_raise_even_when_nornir_is_told_to(pair):
    pair.recorded_devices["b"].options["fail_on_open"] = True
    nr = pair.build_recorded_nornir()
    nr.config.core.raise_on_error = True
    assert gather(nr).failed == ("b",)


def test_previously_failed_or_connected_host_is_still_read(pair):
    nr = pair.build_recorded_nornir()
    expected = gather(nr)
    nr.run(napalm_get, getters=["facts", "bgp_config"])
    assert nr.data.failed_hosts == {"a", "b"}
    assert gather(nr) == expected
    assert not any(host.connections for host in nr.inventory.hosts.values())


def test_a_dry_run_still_reads(pair):
    nr = pair.build_recorded_nornir()
    nr.data.dry_run = True
    assert get_statuses(gather(nr)) == {"a": "ok", "b": "ok"}


def test_a_filter_narrows_it_and_an_empty_one_is_refused(pair):
    nr = pair.build_recorded_nornir()
    assert DiscoveredNetwork(discover(gather(nr.filter(F(name="a"))))).edges == ["a:Ethernet1"]
    with pytest.raises(InputError, match="no hosts"):
        gather(nr.filter(name="c"))


def test_any_runner_gives_the_same_and_a_host_that_it_skips_is_named(pair):
    class OnlyA:
        def run(self, task, hosts):
            result = AggregatedResult(task.name)
            result.update({h.name: task.copy().start(h) for h in hosts if h.name == "a"})
            return result

    assert gather(pair.build_recorded_nornir(ThreadedRunner(4))) == pair.gather_recorded_snapshot()
    snapshot = gather(pair.build_recorded_nornir(OnlyA()))
    assert get_statuses(snapshot) == {"a": "ok", "b": "failed"}
    assert "did not attempt" in snapshot.findings[0].message


def test_custom_inventory_plugin_is_supported(pair):
    hosts = pair.build_recorded_nornir().inventory.hosts

    class FromDatabase:
        def load(self):
            return Inventory(Hosts(hosts))

    InventoryPluginRegister.register("FromDatabase", FromDatabase)
    try:
        nr = InitNornir(inventory={"plugin": "FromDatabase"}, logging={"enabled": False})
    finally:
        InventoryPluginRegister.deregister("FromDatabase")
    assert gather(nr) == pair.gather_recorded_snapshot()


def test_a_processor_sees_each_step_and_no_secret(pair):
    seen = []

    class Recorder:
        def task_instance_completed(self, task, host, result):
            seen.append((task.name, host.name, repr(vars(result[0].result))))

        def __getattr__(self, _):
            return lambda *_: None

    gather(pair.build_recorded_nornir().filter(name="a").with_processors([Recorder()]))
    assert [step[0] for step in seen] == ["read_device", "poll_counters", "poll_counters"]
    assert "Ethernet1" in str(seen) and SECRET not in str(seen)


def test_the_tasks_print_as_a_few_lines(pair, capsys):
    pair.recorded_devices["b"].remove_getters("get_config")
    nr = pair.build_recorded_nornir()
    print_result(nr.run(read_device))
    print_result(nr.run(poll_counters))
    lines = re.sub(r"\x1b\[\d+m", "", capsys.readouterr().out).splitlines()
    assert "a: ok, eos, 1 interface, 1 LLDP neighbour" in lines
    assert "counters of 1 interface" in lines
    assert any(line.startswith("  get_config gave nothing") for line in lines)
    assert len(lines) < 25


def test_the_tasks_run_inside_a_users_task(pair):
    result = pair.build_recorded_nornir().run(lambda task: task.run(read_device).result.status)
    assert [r.result for r in result.values()] == ["ok", "ok"]


def test_text_from_devices_stays_on_one_line(net):
    net.add("a").add_recorded_port("Ethernet1", sees="evil\x1b[2J\nname:Gi0/1\n")
    (seen,) = net.gather_recorded_snapshot().get_device("a").interfaces[0].neighbours
    assert (seen.system, seen.port) == ("evil [2J name", "Gi0/1")


STORED = Path(__file__).with_name("snapshot_format_1.json")


def test_a_format_1_snapshot_always_opens():
    """Users keep such files. If this fails, fix the reader and never the stored file."""
    discovery = DiscoveredNetwork(discover(read_snapshot(STORED)))
    assert discovery.routers == ["ar1", "ar6", "bb1", "bb3", "dc1"]
    assert (len(discovery.links), discovery.get_finding_locations("device-unread")) == (5, ["dc1"])
    assert discovery.get_rx_tx_mbps("ar1:Port-Channel1") == (9146.806, 603.063)
    assert discovery.get_link_at_end("ar1:Port-Channel1").metric == 20
    assert {m.rate for m in discovery.network.list_deployed_monitors()} == {8192, 16384}


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(json.loads(STORED.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        read_snapshot(tmp_path / "s.json")
