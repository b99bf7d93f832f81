"""The order of a push across a fleet, and a status for every host."""

import logging
import threading

import pytest
from nornir.core.task import Result
from nornir.plugins.runners import ThreadedRunner
from nornir_utils.plugins.functions import print_result

from nornir_monplace.errors import InputError
from nornir_monplace.model.policy import Policy
from nornir_monplace.tasks.deploy.push import push
from nornir_monplace.tasks.deploy.session import Session
from nornir_monplace.tasks.deploy.undo import undo
from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import SECRET, Fault

N = 16384
READ_CALLS = {"open", "get_config", "has_pending_commit", "closing"}


def build_all_device_plan(fleet, port=1):
    return fleet.create_fleet_plan({name: {port: N} for name in fleet.devices})


def set_commit_callback(fleet, callback):
    for device in fleet.devices.values():
        device.on_commit = callback


@pytest.mark.parametrize("kind", KINDS)
def test_a_dry_run_is_the_default_shows_a_diff_and_only_reads(fleet_of, kind):
    fleet = fleet_of(kind)
    rate = KINDS[kind].rates[2]

    report = push(fleet.reset_nornir(), fleet.create_fleet_plan({"r1": {1: rate}})).report

    assert (report.dry_run, report.statuses) == (True, {"r1": "would-change"})
    assert any(line[0] == "+" and str(rate) in line for line in report.devices[0].diff.split("\n"))
    assert set(fleet["r1"].calls) <= READ_CALLS


def test_nornirs_dry_run_wins_over_commit(fleet_of):
    fleet = fleet_of("eos")
    plan = build_all_device_plan(fleet)
    fleet.reset_nornir().data.dry_run = True
    assert fleet.push(plan).statuses == {"r1": "would-change"}
    assert not fleet.count_config_loads() and not fleet.journal.exists()

    fleet.reset_nornir().data.dry_run = False
    fleet.push(plan)
    pushed = fleet.get_running_statements(), fleet.journal.read_text()
    fleet.reset_nornir().data.dry_run = True
    assert fleet.undo().statuses == {"r1": "would-change"}
    assert (fleet.get_running_statements(), fleet.journal.read_text()) == pushed


def test_a_commit_needs_a_journal(fleet_of):
    fleet = fleet_of("eos")
    with pytest.raises(InputError, match="journal"):
        push(fleet.reset_nornir(), build_all_device_plan(fleet), commit=True)
    assert not fleet["r1"].calls


@pytest.mark.parametrize("kind", KINDS)
def test_all_new_monitors_and_probes_are_up_before_any_old_one_comes_down(fleet_of, kind):
    fleet = fleet_of(kind, kind, kind)
    old_rate, new_rate = KINDS[kind].rates[1:3]
    fleet.push(
        fleet.create_fleet_plan({"r1": {1: old_rate}, "r2": {0: old_rate}}, {"r1": [2], "r2": [1]})
    )

    def list_active_monitors(*_):
        running = {name: device.running for name, device in fleet.devices.items()}
        return {
            (n, it)
            for n, r in running.items()
            for it in (*r.get_sampled_ports(), *r.get_probe_targets())
        }

    old, states = list_active_monitors(), []
    set_commit_callback(fleet, lambda _: states.append(list_active_monitors()))

    report = fleet.push(
        fleet.create_fleet_plan({"r2": {2: new_rate}, "r3": {3: new_rate}}, {"r2": [3]})
    )

    assert set(report.statuses.values()) == {"changed"}
    new = list_active_monitors()
    assert any(old | new <= state for state in states)
    if kind != "ncs":  # NCS must detach its only sampler to change the rate
        assert all(old <= state or new <= state for state in states)


def test_a_monitor_samples_less_only_once_the_others_sample_more(fleet_of):
    fleet = fleet_of("eos", "eos")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}, "r2": {1: 2 * N}}))
    order = []
    set_commit_callback(fleet, lambda device: order.append(device.name))

    fleet.push(fleet.create_fleet_plan({"r1": {1: 2 * N}, "r2": {1: N}}))

    assert order == ["r2", "r1"]


def test_device_without_capacity_for_both_monitors_swaps_and_reports_it(fleet_of):
    fleet = fleet_of("ios")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    plan = fleet.create_fleet_plan({"r1": {2: N}})
    device = plan.devices["r1"]
    settings = device.settings.model_copy(update={"limits": {"max_interfaces": 1}})
    plan.devices["r1"] = device.model_copy(update={"settings": settings})

    (outcome,) = fleet.push(plan).devices

    assert outcome.status == "changed"
    assert "no-overlap" in {finding.id for finding in outcome.findings}


def build_monitor_move(fleet_of):
    """Return a fleet with a monitor on r1, and a plan that moves it to r2 and r3."""
    fleet = fleet_of("eos", "ios", "asr9k")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    return fleet, fleet.create_fleet_plan({"r2": {1: N}, "r3": {1: N}})


def test_old_monitors_stay_when_adding_new_ones_fails_and_a_second_push_finishes(fleet_of):
    fleet, plan = build_monitor_move(fleet_of)
    fleet["r3"].fault = Fault("refusal", "commit_config")

    report = fleet.push(plan)

    assert (report.statuses["r1"], report.statuses["r3"]) == ("old-kept", "failed")
    assert report.exit_code == 3
    assert fleet["r1"].running.get_sampled_ports()
    assert fleet.push(plan).exit_code == 0
    assert [bool(d.running.get_sampled_ports()) for d in fleet.devices.values()] == [
        False,
        True,
        True,
    ]


def test_unreachable_device_blocks_removals_but_not_additions(fleet_of):
    fleet, plan = build_monitor_move(fleet_of)
    fleet["r3"].reachable = False
    assert fleet.push(plan).statuses == {"r1": "old-kept", "r2": "changed", "r3": "failed"}


@pytest.mark.parametrize(
    ("has_inventory", "status", "code"), [(True, "skipped", 0), (False, "missing", 3)]
)
def test_old_monitors_stay_when_a_host_is_left_out(fleet_of, has_inventory, status, code):
    fleet, plan = build_monitor_move(fleet_of)
    nr = fleet.reset_nornir().filter(filter_func=lambda host: host.name != "r3")
    options = {
        "journal": fleet.journal,
        "inventory": fleet.reset_nornir() if has_inventory else None,
    }

    preview = push(nr, plan, **options).report
    report = push(nr, plan, commit=True, **options).report

    assert report.statuses == {"r1": "old-kept", "r2": "changed", "r3": status}
    assert preview.statuses == {"r1": "old-kept", "r2": "would-change", "r3": status}
    assert [o.diff for o in preview.devices] == [o.diff for o in report.devices]
    assert "r3" in report.devices[0].message
    assert report.exit_code == code


def test_a_push_in_stages_takes_the_old_down_once_the_journal_shows_all_new_up(fleet_of):
    fleet, plan = build_monitor_move(fleet_of)
    options = {"commit": True, "journal": fleet.journal, "inventory": fleet.reset_nornir()}

    def push_to_host(name):
        return push(fleet.reset_nornir().filter(name=name), plan, **options).report.statuses[name]

    statuses = [push_to_host(name) for name in ("r2", "r1", "r3", "r1")]
    assert statuses == ["changed", "old-kept", "changed", "changed"]


def test_only_a_device_with_missing_new_monitors_blocks_removals(fleet_of):
    fleet = fleet_of("eos", "eos", "eos")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}, "r2": {1: N}}))
    plan = fleet.create_fleet_plan({"r2": {1: N}})
    fleet["r3"].reachable = False
    nr = fleet.reset_nornir().filter(filter_func=lambda host: host.name != "r2")

    result = push(nr, plan, commit=True, journal=fleet.journal, inventory=fleet.reset_nornir())

    assert result.report.statuses == {"r1": "changed", "r2": "skipped", "r3": "failed"}


@pytest.mark.parametrize(("commit", "reads"), [(False, 0), (True, 0), (True, 2)])
def test_unexpected_error_needs_undo_only_after_a_change(fleet_of, monkeypatch, commit, reads):
    fleet = fleet_of("ios")
    plan, read, remaining_reads = (
        build_all_device_plan(fleet),
        Session.read_running_config,
        iter(range(reads)),
    )
    monkeypatch.setattr(
        Session, "read_running_config", lambda session: (next(remaining_reads), read(session))[1]
    )
    assert fleet.push(plan, commit).statuses == {"r1": "needs-undo" if reads else "failed"}
    assert bool(fleet.count_config_loads()) == bool(reads)


def test_hosts_outside_the_plan_have_a_status_and_are_never_contacted(fleet_of):
    fleet = fleet_of("eos", "eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    del plan.devices["r2"]
    assert fleet.push(plan).statuses == {"r1": "changed", "r2": "skipped"}
    assert not fleet["r2"].calls


def test_a_failed_canary_stops_the_push_whatever_the_limit(fleet_of):
    fleet = fleet_of("eos", "eos", "eos")
    fleet["r2"].fault = Fault("refusal", "commit_config")

    report = fleet.push(build_all_device_plan(fleet), canary="r2", max_failures=5)

    assert report.statuses == {"r1": "not-attempted", "r2": "failed", "r3": "not-attempted"}
    assert not fleet["r1"].loaded and not fleet["r3"].loaded


def test_each_platform_has_a_canary(fleet_of):
    fleet = fleet_of("eos", "eos", "eos", "ios", "ios")
    order = []
    set_commit_callback(fleet, lambda device: order.append(device.name))
    fleet.push(build_all_device_plan(fleet))
    assert set(order[:2]) == {"r1", "r4"}


@pytest.mark.parametrize(("limit", "tried"), [(1, 2), (2, 4), (4, 8)])
def test_batches_double_and_stop_at_the_limit_of_failures(fleet_of, limit, tried):
    fleet = fleet_of(*["eos"] * 9)
    for name in list(fleet.devices)[1:]:
        fleet[name].fault = Fault("refusal", "commit_config")
    nr = fleet.reset_nornir().with_runner(ThreadedRunner(20))

    result = push(
        nr, build_all_device_plan(fleet), commit=True, journal=fleet.journal, max_failures=limit
    )

    assert fleet.count_config_loads() == tried
    assert list(result.report.statuses.values()).count("not-attempted") == 9 - tried


def test_stop_request_finishes_the_device_in_progress(fleet_of):
    fleet, stop = fleet_of("eos", "eos"), threading.Event()
    set_commit_callback(fleet, lambda _: stop.set())
    report = fleet.push(build_all_device_plan(fleet), stop=stop)
    assert report.statuses == {"r1": "changed", "r2": "not-attempted"}


def test_a_host_that_failed_earlier_is_reported_and_not_silently_skipped(fleet_of):
    fleet = fleet_of("eos", "eos")
    nr = fleet.reset_nornir()
    nr.run(lambda task: Result(task.host, failed=task.host.name == "r2"))

    result = push(nr, build_all_device_plan(fleet), commit=True, journal=fleet.journal)

    assert result.report.statuses == {"r1": "changed", "r2": "not-attempted"}
    assert (result.report.exit_code, list(result.failed_hosts)) == (3, ["r2"])


def test_undo_reaches_a_host_that_nornir_marked_failed_even_with_raise_on_error(fleet_of):
    fleet = fleet_of("ios")
    nr, original = fleet.reset_nornir(), fleet.get_running_statements()
    nr.config.core.raise_on_error = True
    fleet["r1"].fault = Fault("gone", "commit_config")
    result = push(nr, build_all_device_plan(fleet), commit=True, journal=fleet.journal)
    assert (result.report.statuses, nr.data.failed_hosts) == ({"r1": "needs-undo"}, {"r1"})

    fleet["r1"].reachable = True

    assert undo(nr, fleet.journal, commit=True).report.statuses == {"r1": "changed"}
    assert fleet.get_running_statements() == original


def test_results_print_well_and_the_log_holds_no_config(fleet_of, caplog, capsys):
    fleet = fleet_of("eos", "eos")
    fleet["r2"].fault = Fault("refusal", "commit_config")
    with caplog.at_level(logging.DEBUG):
        print_result(
            push(
                fleet.reset_nornir(),
                build_all_device_plan(fleet),
                commit=True,
                journal=fleet.journal,
            )
        )

    printed = capsys.readouterr().out
    assert "+ sflow run" in printed and "failed: Failed in committing" in printed
    assert "change_device" in caplog.text
    assert not any(word in caplog.text for word in (SECRET, "Ethernet", "192.0.2.10"))
    assert SECRET not in printed


@pytest.mark.parametrize(
    ("options", "expected_message"),
    [
        ({"canary": "r9"}, "canary"),
        ({"max_failures": 0}, "max_failures"),
        ({"confirm_s": 90}, "multiple of 60"),
        ({"confirm_s": -60}, "multiple of 60"),
        ({"templates": "no-such-folder"}, "no such directory"),
    ],
)
def test_bad_arguments_are_refused_before_any_device_is_contacted(
    fleet_of, options, expected_message
):
    fleet = fleet_of("eos")
    with pytest.raises(InputError, match=expected_message):
        fleet.push(build_all_device_plan(fleet), **options)
    assert not fleet["r1"].calls


def test_doing_nothing_is_not_success(fleet_of):
    fleet = fleet_of("eos")
    plan = build_all_device_plan(fleet)
    with pytest.raises(InputError, match="nothing to push"):
        fleet.push(plan.model_copy(update={"policy": Policy(passive={"monitor": "tap"})}))
    with pytest.raises(InputError, match="None of the plan's devices"):
        push(fleet.reset_nornir().filter(name="other"), plan)
