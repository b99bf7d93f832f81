"""`push_host` and `undo_host`, run as any Nornir task is."""

import json

import pytest
from nornir.plugins.runners import SerialRunner, ThreadedRunner

from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.tasks.deploy.locks import open_journal
from nornir_monplace.tasks.deploy.push_device import push_host
from nornir_monplace.tasks.deploy.undo import undo_host
from tests.support.fake_drivers import SECRET, Fault

N = 16384


def get_statuses(results):
    return {name: result[0].outcome.status for name, result in results.items()}


@pytest.mark.parametrize("runner", [SerialRunner(), ThreadedRunner(8)])
def test_the_hosts_of_one_run_share_one_push_in_the_journal(fleet_of, runner):
    fleet = fleet_of(*["eos", "ios"] * 4)
    original, plan = (
        fleet.get_running_statements(),
        fleet.create_fleet_plan({name: {1: N} for name in fleet.devices}),
    )
    nr = fleet.reset_nornir().with_runner(runner)
    options = {"commit": True, "journal": fleet.journal}

    results = nr.run(push_host, plan=plan, **options)

    assert set(get_statuses(results).values()) == {"changed"} and results["r1"].changed
    (record,) = json.loads(fleet.journal.read_text())["pushes"]
    assert record["devices"].keys() == fleet.devices.keys()
    assert set(get_statuses(nr.run(push_host, plan=plan, **options)).values()) == {"unchanged"}
    assert set(get_statuses(nr.run(undo_host, **options)).values()) == {"changed"}
    assert fleet.get_running_statements() == original
    with open_journal(fleet.journal, commit=True):
        pass  # the last host freed the lock


def test_the_default_and_nornirs_dry_run_only_show_a_diff(fleet_of):
    fleet = fleet_of("eos", "eos")
    plan, nr = fleet.create_fleet_plan({"r1": {1: N}}), fleet.reset_nornir()
    del plan.devices["r2"]
    default_results = nr.run(push_host, plan=plan)
    nr.data.dry_run = True
    overridden = nr.run(push_host, plan=plan, commit=True, journal=fleet.journal)

    assert (
        get_statuses(default_results)
        == get_statuses(overridden)
        == {"r1": "would-change", "r2": "skipped"}
    )
    assert "+ sflow run" in default_results["r1"].diff
    assert not fleet.count_config_loads() and not fleet.journal.exists()


def test_keep_old_adds_new_monitors_without_removing_old_ones(fleet_of):
    fleet = fleet_of("ios")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    options = {
        "plan": fleet.create_fleet_plan({"r1": {2: N}}),
        "commit": True,
        "journal": fleet.journal,
    }

    assert get_statuses(fleet.reset_nornir().run(push_host, keep_old=True, **options)) == {
        "r1": "old-kept"
    }
    assert fleet["r1"].running.get_sampled_ports() == fleet.map_rates_to_ports("r1", {1: N, 2: N})
    assert get_statuses(fleet.reset_nornir().run(push_host, **options)) == {"r1": "changed"}
    assert fleet["r1"].running.get_sampled_ports() == fleet.map_rates_to_ports("r1", {2: N})


def test_a_fault_fails_its_host_and_no_other(fleet_of):
    fleet = fleet_of("eos", "eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}, "r2": {1: N}})
    fleet["r1"].fault = Fault("refusal", "commit_config")
    results = fleet.reset_nornir().run(push_host, plan=plan, commit=True, journal=fleet.journal)
    assert (get_statuses(results), list(results.failed_hosts)) == (
        {"r1": "failed", "r2": "changed"},
        ["r1"],
    )


def test_a_failed_result_carries_an_exception_without_device_output(fleet_of):
    fleet = fleet_of("eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    fleet["r1"].fault = Fault("refusal", "commit_config")
    results = fleet.reset_nornir().run(push_host, plan=plan, commit=True, journal=fleet.journal)
    error = results["r1"].exception
    assert isinstance(error, DeviceError) and "r1: failed: Failed in committing" in str(error)
    assert SECRET not in str(error) and error.__context__ is None


@pytest.mark.parametrize(
    ("global_dry_run", "dry_run", "commit", "expected"),
    [
        (False, True, True, "would-change"),
        (True, None, True, "would-change"),
        (True, False, True, "changed"),
        (False, False, False, "would-change"),
    ],
)
def test_dry_run_overrides_nornirs_setting(fleet_of, global_dry_run, dry_run, commit, expected):
    fleet = fleet_of("eos")
    plan, nr = fleet.create_fleet_plan({"r1": {1: N}}), fleet.reset_nornir()
    options = {"commit": commit, "dry_run": dry_run, "journal": fleet.journal}
    nr.data.dry_run = global_dry_run
    assert get_statuses(nr.run(push_host, plan=plan, **options)) == {"r1": expected}
    assert bool(fleet["r1"].running.get_sampled_ports()) == (expected == "changed")
    nr.run(push_host, plan=plan, commit=True, dry_run=False, journal=fleet.journal)
    assert get_statuses(nr.run(undo_host, **options)) == {"r1": expected}
    assert bool(fleet["r1"].running.get_sampled_ports()) == (expected != "changed")


def test_keep_new_restores_old_monitors_without_removing_pushed_ones(fleet_of):
    fleet = fleet_of("ios")
    for port in (1, 2):
        fleet.push(fleet.create_fleet_plan({"r1": {port: N}}))
    options = {"commit": True, "journal": fleet.journal}
    assert get_statuses(fleet.reset_nornir().run(undo_host, keep_new=True, **options)) == {
        "r1": "old-kept"
    }
    assert fleet["r1"].running.get_sampled_ports() == fleet.map_rates_to_ports("r1", {1: N, 2: N})
    assert get_statuses(fleet.reset_nornir().run(undo_host, **options)) == {"r1": "changed"}
    assert fleet["r1"].running.get_sampled_ports() == fleet.map_rates_to_ports("r1", {1: N})


def test_a_commit_without_a_journal_reaches_no_device(fleet_of):
    fleet = fleet_of("eos")
    results = fleet.reset_nornir().run(
        push_host, plan=fleet.create_fleet_plan({"r1": {1: N}}), commit=True
    )
    assert isinstance(results["r1"].exception, InputError) and not fleet["r1"].calls
