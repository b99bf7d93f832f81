"""`watch` on fake devices: what it evaluates, when it changes rates, and what it survives."""

import json
import threading
from itertools import islice

import pytest

from nornir_monplace import discover, gather, open_inventory, read_history
from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import write_document
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.policy import Policy
from nornir_monplace.tasks.deploy import journal
from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import SECRET, Fault, Killed
from tests.support.fake_fleet import COLLECTOR
from tests.support.watched_pair import EDGE, UNSAMPLED_PORT


@pytest.mark.parametrize(("east", "west", "coverage"), [(90, 10, 0.95), (74, 26, 0.87)])
def test_above_the_threshold_nothing_is_sent_even_below_the_goal(pair, east, west, coverage):
    pair.set_traffic(east, west)
    report = pair.run_round()
    assert (report.status, report.exit_code) == ("ok", 0)
    assert (report.coverage, report.threshold) == pytest.approx((coverage, 0.855), abs=0.003)
    assert pair.is_untouched


def test_without_commit_a_retune_is_a_dry_run(pair):
    pair.set_traffic(east=10, west=90)
    for _ in range(2):  # a dry run starts no hold-down
        report = pair.run_round(commit=False)
        assert (report.status, report.exit_code, report.push.dry_run) == ("would-retune", 1, True)
    assert report.coverage == pytest.approx(0.55, abs=0.003)
    assert report.push.statuses["r2"] == "would-change" and pair.is_untouched


def test_nornirs_dry_run_wins_over_commit(pair):
    pair.set_traffic(east=10, west=90)
    pair.fleet.reset_nornir().data.dry_run = True
    assert pair.run_round().status == "would-retune" and pair.is_untouched


@pytest.mark.parametrize("kind", KINDS)
def test_retune_restores_the_goal_by_changing_only_rates_and_undo_reverts_it(pair_of, kind):
    # NX-OS's sFlow samples both directions, so on r1 it would cover all traffic at the target rate.
    pair = pair_of("eos" if kind == "nxos-sflow" else kind, kind)
    fleet, pushed = pair.fleet, pair.fleet.get_running_statements()
    pair.set_traffic(east=10, west=90)

    report = pair.run_round()

    assert (report.status, report.exit_code) == ("retuned", 0), report
    assert pair.compute_coverage(10, 90) >= 0.9
    assert "10.255.0.2" in fleet["r1"].running.get_probe_targets()
    after = pair.run_round()
    # These routers show no IGP, and NX-OS's rates rely on seeing r1's traffic as it leaves.
    assert after.status == ("unknown" if kind == "nxos-sflow" else "ok")
    assert after.coverage == pytest.approx(pair.compute_coverage(10, 90), abs=0.003)
    assert fleet.undo().exit_code == 0 and fleet.get_running_statements() == pushed
    assert (
        fleet.undo(since=pair.plan).exit_code == 0
        and fleet.get_running_statements() == pair.original
    )


def test_a_retune_leaves_collectors_and_foreign_sampling_as_they_are(pair_of):
    pair = pair_of("ios", "ios", foreign_sampling=True)
    passive = pair.plan.policy.measuring.model_copy(update={"adopt": True})
    policy = Policy(collectors=[Collector(address="192.0.2.99")], passive=passive)
    pair.plan = pair.plan.model_copy(update={"policy": policy})
    pair.set_traffic(east=10, west=90)

    assert pair.run_round().status == "retuned"

    for name, device in pair.fleet.devices.items():
        assert pair.original[name] <= device.running.get_statement_paths()
        assert COLLECTOR.address in device.running.render_config_text()
        assert "192.0.2.99" not in device.running.render_config_text()


def test_the_hold_down_outlives_a_restart_and_then_ends(pair):
    pair.set_traffic(east=10, west=90)
    assert pair.run_round().status == "retuned"
    pair.fleet.undo()
    pair.loads = pair.fleet.count_config_loads()

    hold_report = pair.run_round()

    assert (hold_report.status, hold_report.exit_code, pair.is_untouched) == ("hold", 1, True)
    assert json.loads(pair.state.read_text())["format"] == 1
    pair.clock.sleep(900)
    assert pair.run_round().status == "retuned"


def test_threshold_and_hold_down_are_configurable(pair):
    pair.set_traffic(east=74, west=26)
    assert pair.run_round(threshold="88%").status == "retuned"
    pair.fleet.undo()
    assert pair.run_round(threshold=0.88, hold_down_s=0).status == "retuned"


def test_when_rates_cannot_restore_the_goal_it_names_the_monitor_to_add(pair):
    pair.set_traffic(east=40, west=10, local=50)

    report = pair.run_round()

    assert (report.status, report.exit_code) == ("add", 1)
    (monitor,) = report.add
    assert (monitor.device, monitor.interface) in {("r1", "Ethernet3"), ("r1", "Ethernet4")}
    assert monitor.interface in report.message
    assert list(pair.fleet["r1"].running.get_sampled_ports()) == ["Ethernet2"]


def test_coverage_is_computed_from_device_configs_not_the_plan(pair):
    pair.fleet["r1"].configure("interface Ethernet2\ndefault sflow enable")
    report = pair.run_round(commit=False)
    assert (report.status, report.coverage) == ("drift", pytest.approx(0.05, abs=0.003))
    assert any(f.id == "plan-not-in-force" and "r1:Ethernet2" in str(f) for f in report.findings)


def test_a_plan_that_was_never_pushed_is_not_pushed_by_a_watch(pair):
    pair.fleet.undo()
    report = pair.run_round()
    assert (report.status, report.coverage, report.exit_code) == ("drift", 0, 1)
    assert pair.fleet.get_running_statements() == pair.original


def test_another_plans_monitors_are_not_retuned(pair):
    fleet = pair.fleet
    fleet.push(
        fleet.create_fleet_plan({"r1": {EDGE: 8192, UNSAMPLED_PORT: 8192}, "r2": {EDGE: 16384}})
    )
    pair.loads = fleet.count_config_loads()
    pair.set_traffic(east=10, west=90)
    report = pair.run_round()
    assert (report.status, report.exit_code, pair.is_untouched) == ("stale", 2, True)


@pytest.mark.parametrize("lost", ["device", "config", "counters"])
def test_a_failed_poll_changes_nothing_and_the_loop_goes_on(pair, lost):
    pair.set_traffic(east=10, west=90)
    rounds = pair.start_rounds()
    if lost == "device":
        pair.fleet["r1"].reachable = False
    elif lost == "config":
        pair.fleet["r1"].fault = Fault("refusal", "get_config")
    else:
        pair.fleet["r1"].bps = pair.fleet["r2"].bps = {}

    failed = next(rounds)

    assert (failed.status, failed.coverage, failed.exit_code) == ("failed", None, 3)
    assert pair.is_untouched and SECRET not in failed.model_dump_json()
    pair.fleet["r1"].reachable = True
    pair.set_traffic(east=10, west=90)
    assert [report.status for report in islice(rounds, 2)] == ["retuned", "ok"]


def test_a_device_that_was_unreachable_in_one_round_is_retuned_in_the_next(pair):
    pair.set_traffic(east=10, west=90)
    rounds = pair.start_rounds()
    pair.fleet["r2"].reachable = False
    assert next(rounds).status == "failed"
    pair.fleet["r2"].reachable = True
    assert next(rounds).push.statuses["r2"] == "changed"


def test_a_device_that_refuses_is_not_tried_again_in_every_round(pair):
    pair.set_traffic(east=10, west=90)
    pair.fleet["r2"].fault = Fault("refusal", "commit_config")
    failed, hold_report = islice(pair.start_rounds(), 2)
    assert (failed.status, failed.exit_code, hold_report.status) == ("failed", 3, "hold")
    assert "r2" in failed.message


def test_a_watch_killed_at_any_line_of_a_retune_recovers_by_itself(pair_of):
    pair = pair_of("eos", "ios")
    pair.set_traffic(east=10, west=90)
    device, pushed = pair.fleet["r2"], pair.fleet.get_running_statements()
    pair.run_round()
    detached = 0
    for line in range(len(device.loaded[-1].splitlines())):
        pair.fleet.undo(since=2)
        assert pair.fleet.get_running_statements() == pushed
        device.fault = Fault("killed-after", "commit_config", line)
        with pytest.raises(Killed):
            pair.run_round(hold_down_s=0)
        detached += not device.running.get_sampled_ports()

        assert pair.run_round(hold_down_s=0).status == "retuned"
        assert pair.compute_coverage(10, 90) >= 0.9
    assert detached


def test_a_demands_file_is_read_in_each_round_and_may_be_bad_for_a_while(pair):
    path = pair.fleet.directory / "demands.csv"
    r1, r2 = (f"{name}:{ports[EDGE]}" for name, ports in pair.ports.items())
    rounds, statuses = pair.start_rounds(demands=path), []
    for rows in (f"{r1},{r2},1e8", f"{r1},{r2},plenty", f"{r2},{r1},1e8"):
        path.write_text(f"source,target,bps\n{rows}\n")
        statuses.append(next(rounds).status)
    assert statuses == ["ok", "failed", "retuned"]


def test_compacted_journal_still_reverts_every_retune(pair, monkeypatch):
    monkeypatch.setattr(journal, "MAX_RETUNE_RECORDS", 3)
    for number in range(6):
        pair.fleet["r1"].configure(f"sflow sample {20000 + number}")
        if number == 0:
            start = pair.fleet.get_running_statements()
        assert pair.run_round(hold_down_s=0).status == "retuned"

    pushes = json.loads(pair.fleet.journal.read_text())["pushes"]
    assert [record["by"] for record in pushes] == ["push", "watch", "watch", "watch"]
    assert pair.fleet.undo(since=2, force=True).exit_code == 0
    assert pair.fleet.get_running_statements() == start


def test_two_watches_cannot_share_a_state_file(pair):
    running = pair.start_rounds()
    next(running)
    with pytest.raises(InputError, match="in use by another watch"):
        pair.run_round()
    running.close()
    assert pair.run_round().status == "ok"


@pytest.mark.parametrize("text", ["", "notes", '{"format": 2}'])
def test_a_file_that_is_no_state_is_never_overwritten(pair, text):
    pair.state.write_text(text)
    with pytest.raises(InputError, match=r"plan\.watch\.json"):
        pair.run_round()
    assert pair.state.read_text() == text


def test_a_request_to_stop_ends_the_loop_and_changes_nothing(pair):
    pair.set_traffic(east=10, west=90)
    stop = threading.Event()
    stop.set()
    assert [report.status for report in pair.start_rounds(stop=stop)] == []
    assert pair.run_round(stop=stop).status == "unknown" and pair.is_untouched


@pytest.mark.parametrize(
    ("options", "expected_message"),
    [
        ({"state": None}, "state"),
        ({"journal": None}, "journal"),
        ({"threshold": "high"}, "threshold"),
        ({"hold_down_s": -1}, "hold_down_s"),
        ({"interval_s": -1}, "interval"),
        ({"confirm_s": 90}, "multiple of 60"),
        ({"max_unread": -1}, "max_unread"),
    ],
)
def test_bad_arguments_are_refused_before_any_device_is_contacted(pair, options, expected_message):
    pair.fleet["r1"].calls.clear()
    with pytest.raises(InputError, match=expected_message):
        pair.run_round(**options)
    assert not pair.fleet["r1"].calls


def test_a_tap_plan_has_no_rates_to_watch(pair):
    pair.plan = pair.plan.model_copy(update={"policy": Policy(passive={"monitor": "tap"})})
    with pytest.raises(InputError, match="no samplers"):
        pair.run_round()


def test_exit_code_follows_the_round_status_and_undo_reverts_retunes(pair, monplace):
    path = pair.fleet.directory / "plan.json"
    write_document(path, pair.plan)
    arguments = (path, "-c", pair.fleet.config)
    code, out, _ = monplace("watch", *arguments, "--once")
    assert (code, out.split()[1]) == (0, "ok:")

    pair.set_traffic(east=10, west=90)
    code, out, err = monplace("watch", *arguments, "--once")
    assert code == 1 and "would-retune" in out and "=== r2" in out and "--commit" in err
    code, out, _ = monplace("watch", *arguments, "--once", "--commit", "--format", "json")
    assert (code, json.loads(out)["status"], out.count("\n")) == (0, "retuned", 1)

    assert monplace("undo", *arguments, "--commit")[0] == 0
    assert pair.fleet.get_running_statements() == pair.original


def test_keep_history_stores_the_polls(pair, monplace):
    directory = pair.fleet.directory
    write_document(directory / "plan.json", pair.plan)
    arguments = ("-c", pair.fleet.config, "--once", "--keep-history", directory / "polls")
    assert monplace("watch", directory / "plan.json", *arguments)[0] == 0
    network = discover(gather(open_inventory(pair.fleet.config)))
    (recorded_bps,) = read_history(directory / "polls", network).bps
    assert recorded_bps == pytest.approx([load.bps for load in network.iter_loads()], rel=1e-3)
