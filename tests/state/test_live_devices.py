"""Reading counters and probe results through real drivers, from loopback servers."""

from itertools import count

import pytest

from nornir_monplace import (
    DeviceError,
    InputError,
    gather,
    open_inventory,
    poll_counters,
    push,
    read_device,
)
from nornir_monplace.platforms import get_platform
from nornir_monplace.tasks.diagnose import read_probes
from nornir_monplace.tasks.export_status import verify_exports
from nornir_monplace.tasks.gather import build_snapshot
from nornir_monplace.tasks.inventory.connection import close_driver
from nornir_monplace.tasks.operational_state import fetch_export_counters, fetch_probe_results
from nornir_monplace.tasks.show_commands import CommandRunner
from tests.state.test_stored_probes import CLOCK, format_iosxr, format_junos
from tests.support import eapi
from tests.support.example_data import EXAMPLE_DIRECTORY, build_recording
from tests.support.exporting import HEALTHY, edit_healthy_config
from tests.support.fake_configs import KINDS
from tests.support.fake_fleet import build_fleet_plan, build_planned_device, write_inventory
from tests.support.servers.connections import create_task, start_router
from tests.support.show_output import format_eos_sflow, format_junos_inline


class SamplingSwitch(eapi.EosDevice):
    """Each `show sflow` reports `step` more samples. With `step=None` it is rejected."""

    def __init__(self, step):
        super().__init__(build_recording("ar1"), HEALTHY["eos sflow"])
        self.samples = None if step is None else count(5000, step)

    def run(self, command, encoding):
        if command == "show sflow" and self.samples:
            samples = next(self.samples)
            return {"output": format_eos_sflow(samples, samples, 0)[command]}
        return super().run(command, encoding)


def test_both_polls_read_the_export_counters(tmp_path):
    with eapi.EapiServer(SamplingSwitch(300)) as server:
        nr = open_inventory(write_inventory(tmp_path, {"r1": server.build_host_entry()}))
        gathered = gather(nr, 0, routes=False).get_device("r1").state
        devices = nr.run(read_device)
        polls = [nr.run(poll_counters, devices=devices) for _ in range(2)]
        built = build_snapshot(nr, devices, *polls).get_device("r1").state

    assert [row.samples for row in (*gathered.before, *gathered.after)] == [5000, 5300]
    assert [row.samples for row in (*built.before, *built.after)] == [5600, 5900]


@pytest.mark.parametrize(
    ("step", "expected"),
    [(40, "export-started"), (0, "export-not-started"), (None, "export-unverified")],
)
def test_whether_a_device_has_begun_to_send(tmp_path, monkeypatch, step, expected):
    monkeypatch.setattr("nornir_monplace.tasks.export_status._POLL_INTERVAL_S", 0.01)
    config = get_platform("eos").read(HEALTHY["eos sflow"])
    with eapi.EapiServer(SamplingSwitch(step)) as server:
        nr = open_inventory(write_inventory(tmp_path, {"r1": server.build_host_entry()}))
        findings = verify_exports(nr, {"r1": ("eos", config)}, timeout_s=0.1)

    assert findings["r1"].id == expected
    assert not nr.inventory.hosts["r1"].connections


@pytest.mark.parametrize(
    ("state", "code", "expected"),
    [("Active", "OK", [True]), ("Active", "TimeOut", [False]), ("Inactive", "OK", [])],
)
def test_diagnose_reads_iosxr_results(tmp_path, clock, quick_netmiko, state, code, expected):
    with start_router("iosxr", clock) as server:
        device, kind = server.device, KINDS["asr9k"]
        planned = build_planned_device(
            kind.platform, kind.profile, device.state.running.render_config_text(), 1
        )
        plan = build_fleet_plan({"r1": planned}, {}, {"r1": [2]})
        nr = open_inventory(write_inventory(tmp_path, {"r1": server.build_host_entry()}))
        push(nr, plan, commit=True, journal=tmp_path / "journal.json")
        statistics = format_iosxr(state, code).replace(": 7", f": {plan.active.probes[0].id}")
        device.execute_show = {"show ipsla statistics": statistics, "show clock": CLOCK}.get

        readings = read_probes(create_task(nr), plan, traceroute=False).result
        close_driver(nr.inventory.hosts["r1"])

    assert [result.ok for result in readings.results] == expected


def test_the_junos_driver_returns_xml(tmp_path, clock, quick_netmiko):
    probe = "set services rpm probe MONPLACE test 7 target address 192.0.2.1"
    config = get_platform("junos").read(edit_healthy_config("junos inline", probe))
    replies = {
        command: f"<information>{text}</information>"
        for command, text in format_junos_inline(900, 800, 3).items()
    }
    results, clock_time = format_junos().split("<current-time>")
    replies["show services rpm probe-results"] = results
    replies["show system uptime"] = f"<uptime><current-time>{clock_time}</uptime>"
    with start_router("junos", clock) as server:
        server.device.command = lambda call, _: replies[call.text]
        nr = open_inventory(write_inventory(tmp_path, {"r1": server.build_host_entry()}))
        runner = CommandRunner(create_task(nr))
        (counters,) = fetch_export_counters(runner, "junos", config)
        (result,) = fetch_probe_results(runner, "junos", config)
        nr.close_connections()

    assert (counters.samples, counters.datagrams_sent, counters.datagrams_dropped) == (900, 800, 3)
    assert (result.ok, result.age_s) == (True, 5)


def test_a_snapshot_from_task_results_equals_a_gathered_one():
    nr = open_inventory(EXAMPLE_DIRECTORY / "config.yaml", hosts=["ar1", "ar7", "bb1"])
    expected = gather(nr)

    def read_in_subtask(task):
        task.run(read_device, routes=True)

    devices = nr.run(read_in_subtask)
    before, after = (nr.run(poll_counters, devices=devices) for _ in range(2))

    assert build_snapshot(nr, devices, before, after) == expected
    assert build_snapshot(nr, devices).get_device("ar1").elapsed_s is None
    for arguments in ((before,), (devices, before), (devices, after, before)):
        with pytest.raises(InputError, match="build_snapshot"):
            build_snapshot(nr, *arguments)


def test_a_failed_result_carries_its_exception(tmp_path):
    with eapi.EapiServer(eapi.EosDevice()) as server:
        host = server.build_host_entry() | {"password": "wrong-secret"}
        nr = open_inventory(write_inventory(tmp_path, {"r1": host}))
        results = nr.run(read_device)

    assert isinstance(results["r1"].exception, DeviceError)
    assert "login was refused" in str(results["r1"].exception)
    assert build_snapshot(nr, results).failed == ("r1",)
