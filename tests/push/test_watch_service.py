"""`watch` left unattended: one plan in force, missing data, slower rates, proposals and metrics."""

import errno
import json
import shutil
import signal
import subprocess
from contextlib import redirect_stdout
from io import StringIO
from itertools import islice
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from nornir_monplace import gather, read_plan, write_document
from nornir_monplace.files import writing
from nornir_monplace.model.network import Observations
from nornir_monplace.model.policy import Policy
from tests.support.fake_drivers import Fault
from tests.support.fake_fleet import COLLECTOR
from tests.support.watched_pair import EDGE, UNSAMPLED_PORT

CONTRIB = Path(__file__).parents[2] / "contrib"


@pytest.fixture
def plan_path(pair):
    write_document(path := pair.fleet.directory / "plan.json", pair.plan)
    return path


@pytest.fixture
def run_command(pair, plan_path, monplace):
    return lambda name, *options: monplace(name, plan_path, "-c", pair.fleet.config, *options)


def get_device_rates(pair):
    return {
        name: pair.fleet[name].running.get_sampled_ports()[pair.ports[name][EDGE]]
        for name in pair.ports
    }


def get_plan_rates(path):
    return {monitor.device: monitor.rate for monitor in read_plan(path).passive.monitors}


def set_policy(pair, **keys):
    passive = pair.plan.policy.measuring.model_copy(update=keys)
    policy = Policy(collectors=[COLLECTOR], passive=passive)
    pair.plan = pair.plan.model_copy(update={"policy": policy})


def read_metrics(path):
    return {
        sample.labels.get("status", sample.name.removeprefix("monplace_watch_")): sample.value
        for family in text_string_to_metric_families(path.read_text())
        for sample in family.samples
    }


def test_export_audit_and_push_follow_a_retune_and_its_undo(pair, plan_path, run_command, monplace):
    planned, plan_text = get_device_rates(pair), plan_path.read_text()
    pair.set_traffic(east=10, west=90)

    assert run_command("watch", "--once", "--commit").code == 0

    rates = get_device_rates(pair)
    assert get_plan_rates(plan_path) == rates != planned and plan_path.read_text() == plan_text
    assert f"id={rates['r2']} " in monplace("export", plan_path, "--format", "pmacct").out
    write_document(
        snapshot := plan_path.with_name("snapshot.json"), gather(pair.fleet.reset_nornir())
    )
    audit = json.loads(monplace("audit", snapshot, "--plan", plan_path, "--format", "json").out)
    assert "drift-rate" not in str(audit)
    assert run_command("push", "--commit").out.splitlines()[-1] == "2 unchanged"
    assert monplace("undo", pair.fleet.journal, "-c", pair.fleet.config, "--commit").code == 0
    assert get_plan_rates(plan_path) == get_device_rates(pair) == planned


def test_a_retuned_plan_is_undone_from_python(pair, plan_path):
    pair.set_traffic(east=10, west=90)
    assert pair.run_round(plan_path=plan_path).status == "retuned"
    assert pair.fleet.undo(since=read_plan(plan_path)).exit_code == 0
    assert pair.fleet.get_running_statements() == pair.original


def test_retuned_rates_do_not_apply_to_another_plan_at_the_same_path(pair, plan_path):
    pair.set_traffic(east=10, west=90)
    assert pair.run_round(plan_path=plan_path).status == "retuned"
    write_document(plan_path, pair.fleet.create_fleet_plan({"r2": {EDGE: 4096}}))
    assert get_plan_rates(plan_path) == {"r2": 4096}


@pytest.mark.parametrize("was_in_snapshot", [False, True])
def test_a_removed_sampler_is_drift_that_a_push_restores(
    pair, plan_path, run_command, was_in_snapshot
):
    if was_in_snapshot:
        replanned = pair.fleet.create_fleet_plan({}).devices
        write_document(plan_path, pair.plan.model_copy(update={"devices": replanned}))
    pair.set_traffic(east=10, west=90)
    assert run_command("watch", "--once", "--commit").code == 0
    expected, load_count = get_device_rates(pair), pair.fleet.count_config_loads()
    pair.fleet["r1"].configure("interface Ethernet2\ndefault sflow enable")
    pair.set_traffic(east=50, west=50)

    code, out, _ = run_command("watch", "--once", "--commit", "--hold-down", "0")

    assert code == 1 and " drift: " in out and "r1:Ethernet2" in out and "Add" not in out
    assert pair.fleet.count_config_loads() == load_count
    assert run_command("push", "--commit").code == 0 and get_device_rates(pair) == expected
    assert run_command("undo", "--commit").code == 0
    assert get_plan_rates(plan_path) == {"r1": pair.target, "r2": 2 * pair.target}


@pytest.mark.parametrize("gap", ["reboot", "unread", "get_interfaces", "counters"])
def test_missing_data_is_unknown_and_never_retuned_around(pair, gap):
    pair.set_traffic(east=10, west=90)
    device = pair.fleet["r1"]

    def break_second_poll(message):
        if message.startswith("Waiting") and gap in ("reboot", "counters"):
            device.bps = dict.fromkeys(device.bps, (8, 8)) if gap == "reboot" else {}

    device.reachable = gap != "unread"
    device.fault = Fault("refusal", gap)

    report = pair.run_round(max_unread=1, progress=break_second_poll)

    assert (report.status, report.coverage, report.unmeasured) == ("unknown", None, ("r1",))
    assert (
        pair.is_untouched and not report.add and ("reboot" in report.message) == (gap == "reboot")
    )


def test_rates_are_relaxed_after_a_spike_once_a_hold_down_has_passed(pair):
    set_policy(pair, minimize="samples")
    rounds = pair.start_rounds()
    baseline = next(rounds).samples_per_s
    pair.set_traffic(east=10, west=90)
    assert next(rounds).status == "retuned"
    pair.set_traffic(east=90, west=10)
    statuses = []
    for report in islice(rounds, 12):
        statuses.append(report.status)
        pair.clock.sleep(240)

    # Rounds are 300 s apart, and the hold-down is 900 s.
    assert statuses == ["ok", "ok", "ok", "retuned", *["ok"] * 8]
    assert report.samples_per_s <= baseline and pair.compute_coverage(90, 10) >= 0.9


def test_rates_are_not_relaxed_across_a_round_with_missing_data(pair):
    set_policy(pair, minimize="samples", hold_down_s=0)
    pair.set_traffic(east=10, west=90)
    rounds, statuses = pair.start_rounds(max_unread=1), []
    for is_reachable in (True, True, False, True, True):
        pair.fleet["r1"].reachable = is_reachable
        statuses.append(next(rounds).status)
        pair.set_traffic(east=95, west=5)
    assert statuses == ["retuned", "ok", "unknown", "ok", "retuned"]


def test_a_silent_sampler_is_drift_and_does_not_count(pair, monkeypatch):
    def get_effective_rate(_, sampler):
        return None if sampler.protocol == "sflow" else sampler.rate

    monkeypatch.setattr(Observations, "get_effective_rate", get_effective_rate)
    pair.set_traffic(east=2, west=98)
    report = pair.run_round()
    assert (report.status, report.coverage) == ("drift", pytest.approx(0.49, abs=0.003))
    assert pair.is_untouched


def test_a_recurring_spike_does_not_make_rates_flap(pair):
    set_policy(pair, minimize="samples")
    pair.set_traffic(east=50, west=50)
    rounds, statuses = pair.start_rounds(), []
    for index in range(12):
        pair.set_traffic(*((50, 50) if index % 3 == 0 else (90, 10)))
        statuses.append(next(rounds).status)
        pair.clock.sleep(240)
    assert statuses == ["retuned", *["ok"] * 11]


def test_time_below_the_goal_is_reported_with_a_plan_that_meets_it(pair, plan_path, monplace):
    pair.set_traffic(east=80, west=8, local=12)
    pair.fleet.push(
        plan := pair.fleet.create_fleet_plan({name: {EDGE: pair.target} for name in pair.ports})
    )
    pair.plan = plan.model_copy(update={"policy": pair.plan.policy})
    write_document(plan_path, pair.plan)
    load_count, proposal_path = (
        pair.fleet.count_config_loads(),
        plan_path.with_name("plan.proposed.json"),
    )

    first = pair.run_round(plan_path=plan_path)
    written_at = proposal_path.stat().st_mtime_ns
    pair.clock.sleep(3540)
    second = pair.run_round(plan_path=plan_path)

    assert (first.status, first.below_goal_s, second.below_goal_s) == ("ok", 0, 3600)
    assert "below the goal of 90.0% for 1:00:00, and in 2 of 2" in second.message
    assert second.proposal == str(proposal_path) and proposal_path.stat().st_mtime_ns == written_at
    assert pair.fleet.count_config_loads() == load_count and len(second.add) == 1
    proposed = read_plan(proposal_path).passive.monitors
    assert len(proposed) == 3 and set(pair.plan.passive.monitors) < set(proposed)
    assert monplace("push", proposal_path, "-c", pair.fleet.config, "--commit").code == 0
    pair.plan = read_plan(proposal_path)
    after = pair.run_round(plan_path=proposal_path)
    assert (after.status, after.below_goal_total_s, after.proposal) == ("ok", 0, None)
    assert after.coverage >= 0.9


def test_proposal_does_not_overwrite_an_unrelated_file(pair, plan_path):
    (path := plan_path.with_name("plan.proposed.json")).write_text("notes")
    pair.set_traffic(east=40, west=10, local=50)
    report = pair.run_round(plan_path=plan_path)
    assert (report.status, report.proposal, path.read_text()) == ("add", None, "notes")


def test_a_full_state_disk_still_reports_coverage(pair, monkeypatch):
    def raise_disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writing, "_replace_file", raise_disk_full)
    rounds = pair.start_rounds()
    healthy = next(rounds)
    pair.set_traffic(east=10, west=90)
    low = next(rounds)

    assert (healthy.status, healthy.coverage) == ("ok", pytest.approx(0.95, abs=0.003))
    assert "watch-file-unwritten" in {finding.id for finding in healthy.findings}
    assert (low.status, low.coverage) == ("failed", pytest.approx(0.55, abs=0.003))
    assert pair.is_untouched


@pytest.mark.parametrize(("options", "expected_code"), [((), 0), (("--once",), 4)])
def test_sigterm_between_the_polls_stops_at_once(
    pair, run_command, monkeypatch, options, expected_code
):
    def sleep(seconds):
        pair.clock.sleep(seconds)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("nornir_monplace.tasks.gather.time.sleep", sleep)
    started_s = pair.clock.now_s
    code, out, _ = run_command("watch", "--commit", *options)
    assert (code, out) == (expected_code, "") and pair.clock.now_s - started_s < 1


def test_unwritable_stdout_does_not_stop_the_watch(pair, run_command):
    lines = []

    class FullDisk(StringIO):
        def write(self, text):
            lines.extend([text] * (" ok: " in text))
            if len(lines) == 3:
                signal.raise_signal(signal.SIGTERM)
            raise OSError(errno.ENOSPC, "No space left on device")

    with redirect_stdout(FullDisk()):
        code, _, err = run_command("watch", "--every", "0")
    assert (code, len(lines), err.count("Cannot write to stdout")) == (4, 3, 1)


def test_each_round_replaces_the_metrics(pair, plan_path, run_command):
    path = plan_path.with_name("plan.watch.prom")
    run_command("watch", "--once")
    metrics = read_metrics(path)
    assert (metrics["ok"], metrics["failed"], metrics["goal_ratio"]) == (1, 0, 0.9)
    assert metrics["coverage_ratio"] == pytest.approx(0.95, abs=0.003)

    pair.fleet["r1"].reachable = False
    run_command("watch", "--once")

    metrics = read_metrics(path)
    assert (metrics["ok"], metrics["failed"], metrics["unmeasured_devices"]) == (0, 1, 1)
    assert "coverage_ratio" not in metrics
    assert run_command("watch", "--once", "--metrics", plan_path).code == 2 and read_plan(plan_path)


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_the_alert_rules_fire_on_the_metrics_of_real_rounds(pair, plan_path, tmp_path):
    """Each round's metrics are held for an hour. Every rule fires in one case and not in others."""
    path, rules_path = tmp_path / "watch.prom", CONTRIB / "watch.rules.yml"
    alerts = [
        rule["alert"] for rule in yaml.safe_load(rules_path.read_text())["groups"][0]["rules"]
    ]
    cases = []

    def add_case(*expected, is_running=True):
        series = [
            {
                "series": f"{s.name}{{{','.join(f'{k}={v!r}' for k, v in s.labels.items())}}}",
                "values": f"0+{300 * is_running}x12"
                if "last_round" in s.name
                else f"{s.value:f}x12",
            }
            for family in text_string_to_metric_families(path.read_text())
            for s in family.samples
        ]
        samples = [{"labels": f'{{alertname="Monplace{name}"}}', "value": 1} for name in expected]
        query = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "1h"}
        test = query | {"exp_samples": samples}
        cases.append({"interval": "5m", "input_series": series, "promql_expr_test": [test]})
        alerts[:] = [name for name in alerts if name.removeprefix("Monplace") not in expected]

    def run_round():
        pair.run_round(commit=False, metrics=path)
        with path.open() as text:
            subprocess.run(["promtool", "check", "metrics"], stdin=text, check=True)

    path.touch()
    add_case("WatchAbsent")
    run_round()
    add_case()
    add_case("WatchStopped", is_running=False)
    pair.set_traffic(east=10, west=90)
    run_round()
    add_case("CoverageBelowThreshold")
    pair.clock.sleep(7 * 3600)
    run_round()
    add_case("CoverageBelowThreshold", "GoalMissed")
    pair.fleet["r1"].reachable = False
    run_round()
    add_case("CoverageUnknown")
    pair.fleet["r1"].reachable = True
    pair.fleet.push(
        pair.fleet.create_fleet_plan({"r1": {EDGE: pair.target, UNSAMPLED_PORT: pair.target}})
    )
    pair.set_traffic(east=99, west=1)
    run_round()
    add_case("PlanNotInForce")

    document = {"rule_files": [str(rules_path)], "evaluation_interval": "5m", "tests": cases}
    (tmp_path / "test.yml").write_text(yaml.safe_dump(document))
    subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], check=True)
    assert not alerts


def test_the_systemd_unit_runs_a_valid_command(pair, plan_path, monplace, monkeypatch):
    unit = (CONTRIB / "monplace-watch.service").read_text().replace("\\\n", " ")
    (command,) = [line.split()[1:] for line in unit.splitlines() if line.startswith("ExecStart=")]
    command[command.index("--metrics") + 1] = "unit.prom"
    monkeypatch.chdir(plan_path.parent)
    assert monplace(*command, "--once").code == 0 and read_metrics(Path("unit.prom"))["ok"] == 1
