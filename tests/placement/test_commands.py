"""`monplace plan` and `monplace curve`, from CSV files."""

import csv
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from benchmarks.pops import generate_pop
from nornir_monplace import planning
from nornir_monplace.files.demands import demands_text
from nornir_monplace.files.links import links_text
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import make_curve
from tests.support.covers import build_figure_3_case, plan_taps
from tests.support.networks import apply_demand_loads
from tests.support.rates import add_ingress_samplers

FILES = ["links.csv", "--demands", "demands.csv", "--monitor", "tap"]


def write_inputs(net, demands):
    Path("links.csv").write_text(links_text(net))
    Path("demands.csv").write_text(demands_text(demands))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(*build_figure_3_case())


@pytest.mark.parametrize(
    ("flags", "cost", "coverage"),
    [
        ("-k 100%", 2, 1),
        ("-k 1 --method greedy", 3, 1),
        ("-k 1 --method by_load", 3, 1),
        ("-k 1 --method flow", 3, 1),
        ("-k 1 --method rounding", 2, 1),
        ("--max-monitors 1", 1, 4 / 6),
        ("--budget 2", 2, 1),
        ("-k 0 --per-demand 1", 2, 1),
    ],
)
def test_plan_prints_only_the_plan(monplace, flags, cost, coverage):
    code, out, err = monplace("plan", *FILES, "--no-active", *flags.split())
    plan = json.loads(out)["passive"]
    assert (code, plan["cost"], plan["coverage"]) == (0, cost, pytest.approx(coverage))
    assert {(m["direction"], m["rate"]) for m in plan["monitors"]} == {("both", 1)}
    assert f"cost {cost}" in err


def test_infeasible_goal_exits_1_and_writes_nothing(monplace):
    code, _, err = monplace("plan", *FILES, "--candidates", "edge", "-o", "plan.json")
    assert (code, Path("plan.json").exists()) == (1, False)
    assert "`candidates: edge`" in err


def test_the_curve_has_the_best_for_each_number_and_its_gain(monplace):
    assert monplace("curve", *FILES, "-o", "curve.csv")[0] == 0
    rows = list(csv.DictReader(Path("curve.csv").read_text().splitlines()))
    assert [(row["monitors"], row["status"]) for row in rows] == [(n, "optimal") for n in "012"]
    assert [float(row["coverage"]) for row in rows] == pytest.approx([0, 4 / 6, 1])
    assert [float(row["gain"]) for row in rows] == pytest.approx([0, 4 / 6, 2 / 6])


def test_curve_starts_from_the_fixed_monitors(monplace):
    Path("policy.yaml").write_text("passive: {fixed: ['c:eth2']}")
    code, out, _ = monplace("curve", *FILES, "--policy", "policy.yaml", "--next", "1")
    assert code == 0
    assert [line.split()[:4] for line in out.splitlines()[1:]] == [
        ["1", "66.6%", "66.6%", "optimal"],
        ["2", "83.3%", "83.3%", "+16.6%"],
    ]


def test_the_curves_time_limit_runs_while_the_files_are_read(monplace, monkeypatch):
    load, search, timestamps = planning.load_network, planning.compute_coverage_curve, {}

    def record_load_time(path, policy):
        timestamps["read"] = time.monotonic()
        return load(path, policy)

    def record_deadline(traffic, policy, deadline, **keys):
        timestamps["end"] = deadline.ends_at
        return search(traffic, policy, deadline, **keys)

    monkeypatch.setattr(planning, "load_network", record_load_time)
    monkeypatch.setattr(planning, "compute_coverage_curve", record_deadline)
    assert monplace("curve", *FILES, "--time-limit", "30")[0] == 0
    assert timestamps["end"] <= timestamps["read"] + 30


def test_the_next_monitors_are_added_to_those_deployed():
    net, demands = build_figure_3_case()
    net = add_ingress_samplers(net, [("c", "eth1", 16384)], owned=True)
    now, extended = make_curve(net, demands, next_monitors=1)
    assert (now.monitors, now.coverage, now.places) == (1, pytest.approx(0.5), ())
    assert (extended.monitors, extended.coverage, extended.places) == (2, 1, ("e:eth1",))


def test_on_counters_the_curve_is_of_the_guarantee():
    net = apply_demand_loads(*generate_pop(10))
    points = make_curve(net, policy=Policy(passive={"monitor": "tap", "max_monitors": 2}))
    assert [point.monitors for point in points] == [0, 1, 2]
    best = plan_taps(net, max_monitors=2)
    assert points[2].guaranteed_coverage == pytest.approx(best.guaranteed_coverage, abs=1e-6)
    assert points[2].guaranteed_coverage < points[2].coverage


def test_ctrl_c_writes_the_incumbent_plan():
    write_inputs(*generate_pop(80))
    command = [sys.executable, "-m", "nornir_monplace", "plan", *FILES, "--no-active"]
    with subprocess.Popen(
        [*command, "--time-limit", "600", "-o", "plan.json"], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any(line.startswith("Placement: cost") for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 0
        finally:
            process.kill()
    plan = json.loads(Path("plan.json").read_text())["passive"]
    assert plan["status"] == "feasible"
    assert plan["coverage"] >= 0.95
    assert 0 < plan["lower_bound"] < plan["cost"]
