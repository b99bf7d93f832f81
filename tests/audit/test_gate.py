"""Waivers, baselines, simulated failures, and the output of an audit that stops early."""

import json
import os
import shlex
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from nornir_monplace import Demands, GoalError, InputError, Policy, audit_network, audit_text
from nornir_monplace.errors import ExitCode
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.config import Mlag, RoutingConfig
from nornir_monplace.model.history import LoadHistory
from tests.support.audited import add_samplers, get_finding_ids, replace_router_fields
from tests.support.backups import DEMANDS as DEMANDS_CSV
from tests.support.backups import R1, R3, write_backups
from tests.support.networks import apply_demand_loads, build_test_network

#     b          a:eth1 - b:eth1    b:eth2 - d:eth1
#   a   d        a:eth2 - c:eth1    c:eth2 - d:eth2
#     c
DIAMOND = build_test_network([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")], edges="abd")
DEMANDS = Demands.of(
    [("a:edge1", "d:edge1", 600e6), ("d:edge1", "a:edge1", 300e6), ("b:edge1", "d:edge1", 100e6)]
)
EDGES = "a:edge1 b:edge1 d:edge1"
FORMATS = ("table", "markdown", "json", "junit", "prometheus")
TODAY = datetime.now(UTC).date()


def run_audit(ports, *, passive=None, waivers=(), unread=None, base=DIAMOND, **options):
    audited = add_samplers(base, *((port, 1000) for port in ports.split()))
    if unread:
        audited = replace_router_fields(audited, unread, config=None, reachable=False)
    policy = Policy(passive={"target_rate": 1000, **(passive or {})}, active=False, waivers=waivers)
    audit = audit_network(audited, policy=policy, **{"demands": DEMANDS, **options})
    return Audit.model_validate_json(audit_text(audit, "json"))


def build_waiver(finding_id, **fields):
    return {"id": finding_id, "reason": "Ticket 42", **fields}


def test_a_waived_finding_stays_in_every_format_and_changes_no_metric():
    unwaived = run_audit("a:edge1")
    waived = run_audit("a:edge1", waivers=[build_waiver("coverage-below-goal", expires=TODAY)])

    assert (unwaived.status, waived.status, waived.exit_code) == ("fail", "pass", 0)
    differing = {
        name for name in Audit.model_fields if getattr(unwaived, name) != getattr(waived, name)
    }
    assert differing == {"status", "checks", "findings"}
    for output_format in FORMATS:
        text = audit_text(waived, output_format)
        assert "coverage-below-goal" in text
        assert ('waived="true"' if output_format == "prometheus" else "Ticket") in text
    assert ElementTree.fromstring(audit_text(waived, "junit")).get("failures") == "0"


@pytest.mark.parametrize(
    ("fields", "status", "warnings"),
    [
        ({}, "pass", set()),
        ({"device": "[bd]"}, "pass", set()),
        ({"interface": "EDGE*"}, "pass", set()),
        ({"device": "b"}, "fail", set()),
        ({"device": "a"}, "fail", {"waiver-unused"}),
        ({"interface": "eth1"}, "fail", {"waiver-unused"}),
        ({"id": "fixed-port-unsampld"}, "fail", {"waiver-unused"}),
        ({"expires": TODAY - timedelta(days=1)}, "fail", {"waiver-expired"}),
    ],
)
def test_a_waiver_accepts_only_what_it_names(fields, status, warnings):
    passive = {"coverage": 0, "fixed": ["*:edge1"]}
    waivers = [build_waiver("fixed-port-unsampled") | fields]

    audit = run_audit("a:edge1", passive=passive, waivers=waivers)

    assert (audit.status, get_finding_ids(audit, "warning")) == (status, warnings)


@pytest.mark.parametrize(("device", "status"), [("b", "fail"), ("[bc]", "pass"), ("a", "pass")])
def test_a_waiver_by_device_accepts_an_overlap_only_if_those_devices_cause_all_of_it(
    device, status
):
    audit = run_audit(
        "a:edge1 b:eth1 c:eth1",
        passive={"coverage": 0, "count_once": True},
        waivers=[build_waiver("counted-twice", device=device)],
    )

    assert audit.status == status


@pytest.mark.parametrize("fields", [{}, {"reason": " "}, {"reason": "x", "expires": "soon"}])
def test_a_waiver_needs_a_reason_and_a_valid_date(fields):
    with pytest.raises(ValueError, match=r"reason|expires"):
        Policy(waivers=[{"id": "counted-twice", **fields}])


def test_waiving_an_unread_config_gives_no_pass():
    assert run_audit(EDGES, unread="c", waivers=[build_waiver("config-unread")]).status == "unknown"


@pytest.mark.parametrize(
    ("passive", "before", "after", "exit_code"),
    [
        ({}, "a:edge1", "a:edge1", 0),
        ({}, "a:edge1", "a:edge1 b:edge1", 0),
        ({}, "a:edge1 b:edge1", "a:edge1", 1),
        ({}, EDGES, "a:edge1 d:edge1", 1),
        ({}, "", "b:edge1", 0),
        ({"coverage": 0.5}, EDGES, "a:edge1", 0),
        ({"coverage": 0, "fixed": ["*:edge1"]}, "a:edge1", "a:edge1 b:edge1", 0),
        ({"coverage": 0, "fixed": ["*:edge1"]}, "a:edge1 b:edge1", "a:edge1 d:edge1", 1),
        ({"coverage": 0, "per_demand": 1}, "a:edge1 b:edge1", "a:edge1", 1),
        ({"coverage": 0, "per_demand": 1}, "a:edge1", "a:edge1 b:edge1", 0),
        ({"coverage": 0, "count_once": True}, "a:edge1 b:eth1", "a:edge1 b:eth1 c:eth1", 1),
        ({"coverage": 0, "collector_samples_per_s": 1}, "a:edge1", EDGES, 1),
        ({"coverage": 0, "collector_samples_per_s": 1}, EDGES, "a:edge1", 0),
        ({"survive": "link"}, "a:edge1", "a:edge1 b:edge1", 0),
        ({"survive": "link"}, "a:edge1", "b:eth1 b:edge1", 1),
    ],
)
def test_a_baseline_fails_only_what_is_worse(passive, before, after, exit_code):
    baseline = run_audit(before, passive=passive)

    audit = run_audit(after, passive=passive, baseline=baseline)

    assert audit.exit_code == exit_code
    assert audit.status == run_audit(after, passive=passive).status
    junit = ElementTree.fromstring(audit_text(audit, "junit"))
    assert (junit.get("failures") != "0") == bool(exit_code)


def test_a_goal_that_is_missed_by_less_under_another_id_is_not_new():
    counters = {"base": apply_demand_loads(DIAMOND, DEMANDS), "demands": None}
    baseline = run_audit("b:edge1", passive={"coverage": 0.597}, **counters)

    audit = run_audit("b:eth1 c:eth1", passive={"coverage": 0.597}, baseline=baseline, **counters)

    assert get_finding_ids(baseline, "error") == {"coverage-below-goal"}
    assert (get_finding_ids(audit, "error"), audit.exit_code) == ({"coverage-not-guaranteed"}, 0)


def test_a_baseline_marks_new_unchanged_and_resolved_findings():
    passive = {"coverage": 0, "fixed": ["*:edge1"]}

    audit = run_audit("b:edge1", passive=passive, baseline=run_audit("a:edge1", passive=passive))

    assert {f.device: f.baseline for f in audit.findings} == {"a": "new", "d": "unchanged"}
    assert [finding.device for finding in audit.baseline.resolved] == ["b"]
    assert "Worse than the baseline: coverage." in audit_text(audit)


def test_a_baseline_accepts_only_the_devices_that_it_could_not_read():
    baseline = run_audit(EDGES, unread="c")

    assert run_audit(EDGES, unread="c", baseline=baseline).exit_code == ExitCode.DONE
    assert run_audit(EDGES, unread="b", baseline=baseline).exit_code == ExitCode.DEVICE


def test_a_finding_that_lost_its_waiver_is_worse_than_the_baseline():
    baseline = run_audit("a:edge1", waivers=[build_waiver("coverage-below-goal")])

    assert run_audit("a:edge1", baseline=baseline).exit_code == 1


def test_new_warnings_count_against_a_baseline_only_if_strict():
    baseline = run_audit(EDGES)

    assert run_audit(f"{EDGES} b:eth1", baseline=baseline).exit_code == 0
    assert run_audit(f"{EDGES} b:eth1", baseline=baseline, strict=True).exit_code == 1


def test_on_uniform_traffic_a_low_coverage_is_unknown_and_still_gated():
    baseline = run_audit("a:edge1 b:edge1", demands=None)

    assert baseline.status == "unknown"
    assert run_audit("a:edge1 b:edge1", demands=None, baseline=baseline).exit_code == 0
    assert run_audit("a:edge1", demands=None, baseline=baseline).exit_code == 1
    assert run_audit("a:edge1", demands=None, passive={"fixed": ["b:edge1"]}).status == "fail"
    assert run_audit("", demands=None).status == "fail"


@pytest.mark.parametrize(
    ("failures", "coverage", "cut_off_mbps"),
    [
        (["a:eth2"], 600 / 1000, 0),
        (["c"], 600 / 1000, 0),
        (["b:eth1"], 0, 0),
        (["b"], 0, 100),
        (["c", "b:edge1"], 600 / 900, 100),
        (["a:eth1", "a:eth2"], 0, 900),
    ],
)
def test_a_simulated_failure_reroutes_the_traffic(failures, coverage, cut_off_mbps):
    audit = run_audit("b:eth1", passive={"coverage": 0.5}, simulate_failures=failures)

    assert (audit.coverage, audit.cut_off_bps) == pytest.approx((coverage, cut_off_mbps * 1e6))
    assert audit.passed == (coverage >= 0.5)
    assert all(failures[0] in audit_text(audit, output_format) for output_format in FORMATS)


def test_a_simulated_failure_moves_the_samples_too():
    passive = {"coverage": 0, "collector_samples_per_s": 60}

    assert run_audit("b:eth1", passive=passive).passed
    assert "samples-over-limit" in get_finding_ids(
        run_audit("b:eth1", passive=passive, simulate_failures=["c"])
    )


def test_a_simulated_failure_on_counters_gives_the_guarantee_of_the_worst_failure():
    counters = {"base": apply_demand_loads(DIAMOND, DEMANDS), "demands": None}
    worst = run_audit("b:eth1 c:eth1 d:edge1", **counters).worst_failure

    audit = run_audit(
        "b:eth1 c:eth1 d:edge1", simulate_failures=[worst.link.partition(" ")[0]], **counters
    )

    assert audit.guaranteed_coverage == pytest.approx(worst.guaranteed_coverage, abs=1e-6)
    assert 0 < audit.guaranteed_coverage <= audit.coverage


@pytest.mark.parametrize(
    ("selector", "error", "message"),
    [
        ("e", InputError, "no such device"),
        ("a:eth11", InputError, "Did you mean 'eth1'"),
        ("d", GoalError, "no traffic has a path"),
    ],
)
def test_a_failure_that_cannot_be_simulated_is_refused(selector, error, message):
    with pytest.raises(error, match=message):
        run_audit(EDGES, simulate_failures=[selector])


@pytest.mark.parametrize(
    "counters", [{}, {"base": apply_demand_loads(DIAMOND, DEMANDS), "demands": None}]
)
def test_survive_link_includes_edge_ports_as_the_planner_does(counters):
    audit = run_audit("a:edge1", passive={"coverage": 0.5, "survive": "link"}, **counters)

    errors = {(f.id, f.location) for f in audit.findings if f.severity == "error"}
    assert ("failure-breaks-goal", "a:edge1") in errors


@pytest.mark.parametrize(("failure", "status"), [("c", "pass"), ("b", "fail")])
def test_a_simulated_failure_is_evaluated_over_a_history(failure, status):
    loaded = apply_demand_loads(DIAMOND, DEMANDS)
    bps = np.array([[load.bps for load in loaded.iter_loads()]] * 2)
    history = LoadHistory(np.array([0.0, 300]), bps, np.zeros((2, len(loaded.links)), bool))
    options = {"base": loaded, "demands": None, "history": history, "passive": {"coverage": 0.25}}

    audit = run_audit("b:eth1", simulate_failures=[failure], **options)

    assert run_audit("b:eth1", **options).get_check("history").status == "pass"
    assert audit.get_check("history").status == status


def test_unroutable_demands_with_an_unread_router_are_unknown():
    split = build_test_network([("a", "b"), ("c", "d")], edges="abd")

    audit = run_audit(EDGES, base=split, unread="c")

    assert (audit.status, audit.unread) == ("unknown", ("c",))
    with pytest.raises(InputError, match="no path"):
        run_audit(EDGES, base=split)


@pytest.mark.parametrize(
    ("ports", "failures", "coverage"),
    [("a:edge1", ["a"], 0), ("b:edge1", ["a"], 0.7), ("d:edge1", ["a", "b"], 1)],
)
def test_the_lag_traffic_of_a_failed_router_moves_to_its_mlag_peer(ports, failures, coverage):
    leaves = build_test_network([("a", "b"), ("a", "d"), ("b", "d")], edges="abdd")
    links = [replace(k, a=replace(k.a, members=("p1",))) if k.is_edge else k for k in leaves.links]
    leaves = add_samplers(replace(leaves, links=tuple(links)), (ports, 1000))
    for name in "ab":
        routing = RoutingConfig(mlag=Mlag(peer_link="eth1"))
        config = leaves.get_router(name).config.model_copy(update={"routing": routing})
        leaves = replace_router_fields(leaves, name, config=config)
    demands = Demands.of([("a:edge1", "d:edge1", 7e8), ("d:edge1", "d:edge2", 3e8)])
    policy = Policy(passive={"target_rate": 1000}, active=False)

    audit = audit_network(leaves, demands=demands, policy=policy, simulate_failures=failures)

    assert audit.coverage == pytest.approx(coverage)
    assert [f"{m.device}:{m.interface}" for m in audit.monitors] == [ports]


@pytest.fixture
def repository(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_backups(Path("configs"))
    Path("demands.csv").write_text(DEMANDS_CSV)
    Path("policy.yaml").write_text("passive: {target_rate: 1000}\n")


@pytest.mark.parametrize("output_format", FORMATS)
@pytest.mark.parametrize("bad_options", [["--plan", "absent.json"], ["--no-such-option"]], ids=str)
def test_an_audit_that_stops_early_leaves_no_earlier_pass(
    repository, monplace, output_format, bad_options
):
    monplace("gather", "--configs", "configs", "-o", "snapshot.json")
    command = ("audit", "snapshot.json", "--no-passive", "--format", output_format, "-o", "result")
    assert monplace(*command).code == 0

    assert monplace(*command, *bad_options).code == 2

    expected = {
        "json": '"status": "unknown"',
        "junit": 'errors="2"',
        "prometheus": "\nmonplace_audit_passed 0",
    }
    assert expected.get(output_format, "Audit not passed.") in Path("result").read_text()
    assert monplace(*command).code == 0


def test_an_audit_that_stops_early_keeps_its_inputs_and_foreign_files(repository, monplace):
    monplace("gather", "--configs", "configs", "-o", "snapshot.json")
    monplace("audit", "snapshot.json", "--no-passive", "-o", "audit.json")
    contents = {name: Path(name).read_text() for name in ("audit.json", "policy.yaml")}

    assert monplace("audit", "snapshot.json", "--baseline=audit.json", "-o", "audit.json").code == 2
    assert monplace("audit", "absent.json", "-o", "policy.yaml").code == 2

    assert {name: Path(name).read_text() for name in contents} == contents
    assert (
        json.loads(contents["audit.json"])["evidence"] == "The verdict rests on the configs alone."
    )


def test_a_terminated_audit_leaves_no_earlier_pass(repository, monplace):
    monplace("gather", "--configs", "configs", "-o", "snapshot.json")
    monplace("audit", "snapshot.json", "--no-passive", "-o", "audit.prom")
    script = (
        "import signal, sys, nornir_monplace.planning, nornir_monplace.cli.main as cli\n"
        "nornir_monplace.planning.load_network = lambda *_: signal.raise_signal(signal.SIGTERM)\n"
        "cli.main(['audit', 'snapshot.json', '-o', 'audit.prom'])"
    )

    process = subprocess.run([sys.executable, "-c", script], check=False, timeout=120)

    assert process.returncode == -signal.SIGTERM
    assert "\nmonplace_audit_passed 0" in Path("audit.prom").read_text()


def test_a_baseline_of_an_earlier_release_is_compared_by_message():
    document = json.loads(audit_text(run_audit("a:edge1 b:edge1"), "json"))
    for finding in document["findings"]:
        del finding["goal"], finding["shortfall"]
    baseline = Audit.model_validate(document)

    assert run_audit("a:edge1 b:edge1", baseline=baseline).exit_code == 0
    assert run_audit("a:edge1", baseline=baseline).exit_code == 1


def list_example_commands(name):
    pipeline = yaml.safe_load((Path(__file__).parents[2] / "docs/examples" / name).read_text())
    if "jobs" not in pipeline:
        return pipeline["monitoring-gate"]["script"]
    steps = [step for step in pipeline["jobs"]["audit"]["steps"] if "Audit" in step.get("name", "")]
    return [line for step in steps for line in step["run"].splitlines()]


@pytest.mark.parametrize("name", ["gitlab-ci.yml", "github-workflow.yml"])
@pytest.mark.parametrize(
    ("configs", "exit_code"),
    [
        ({"r3": R3 + "set system ntp server 192.0.2.123\n"}, 0),
        ({"r1": R1.replace(" ip flow monitor M sampler S input\n", "")}, 1),
    ],
    ids=["unrelated change", "sampler removed"],
)
def test_the_example_pipelines_gate_a_change(repository, monplace, name, configs, exit_code):
    """`monplace` lines run in this process, which saves an interpreter start for each."""
    environment = os.environ | {"CI_MERGE_REQUEST_DIFF_BASE_SHA": "HEAD^1"}
    environment |= {"GIT_CONFIG_GLOBAL": os.devnull}
    commit = "git add . && git -c user.name=test -c user.email=test@example.org commit -qm test"

    def run_line(line):
        if line.startswith("monplace "):
            return monplace(*shlex.split(line.partition("||")[0].partition(">>")[0])[1:]).code
        return subprocess.run(line, shell=True, env=environment, check=True, timeout=60).returncode

    run_line(f"git init -q && {commit}")
    write_backups(Path("configs"), **configs)
    run_line(commit)

    assert [run_line(line) for line in list_example_commands(name)] == [0, 0, 1, 0, exit_code]
