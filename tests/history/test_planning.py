"""Plans and audits over a history, against each interval evaluated by itself."""

import itertools
import json
import random

import numpy as np
import pytest

import nornir_monplace as monplace
from nornir_monplace import links_text
from nornir_monplace.model.history import LoadHistory, replace_loads
from nornir_monplace.model.network import reshape_by_link
from tests.support.audited import add_samplers
from tests.support.histories import (
    START_S,
    STEP_S,
    compute_interval_loads,
    iter_history_rows,
    write_rows,
)
from tests.support.networks import build_random_network, build_test_network, draw_random_demands

STAR = build_test_network([("hub", "a"), ("hub", "b"), ("hub", "c")], ["hub", "a", "b", "c"])


def build_history(net, bps):
    is_core = np.array([not link.is_edge for link in net.links])
    down = (reshape_by_link(bps).max(axis=2) == 0) & is_core
    return LoadHistory(START_S + STEP_S * np.arange(len(bps), dtype=float), bps, down)


def build_star_loads(*gbps):
    """Return the loads of STAR. Each of `gbps` is what a, b and c send to the hub in
    one interval.
    """
    rows = [zip("abc", row, strict=True) for row in gbps]
    pairs = [[(f"{name}:edge1", "hub:edge1", 1e9 * bps) for name, bps in row] for row in rows]
    return compute_interval_loads(STAR, [monplace.Demands.of(demands) for demands in pairs])


def build_policy(**passive):
    return monplace.Policy(passive=passive, active=False)


def list_monitor_devices(plan):
    return sorted(monitor.device for monitor in plan.passive.monitors)


def compute_interval_coverages(net, bps, monitors, policy):
    metrics = [
        monplace.evaluate_monitors(replace_loads(net, row), monitors, None, policy) for row in bps
    ]
    name = "any_routing" if policy.passive.basis == "any_routing" else "guaranteed"
    return np.array([getattr(result, f"{name}_coverage") for result in metrics])


@pytest.mark.parametrize("basis", ["guaranteed", "any_routing"])
@pytest.mark.parametrize("seed", range(2))
def test_the_plan_is_the_cheapest_that_holds_in_every_interval(seed, basis):
    rng = random.Random(seed)
    net = build_random_network(rng, 4, 1, edge_ports=5)
    bps = compute_interval_loads(net, [draw_random_demands(rng, net) for _ in range(4)])
    policy = build_policy(coverage=0.6, candidates="edge", basis=basis, history_share=1)
    plan = monplace.make_plan(net, policy=policy, history=build_history(net, bps)).passive
    interval_coverages = compute_interval_coverages(net, bps, plan.monitors, policy)
    assert interval_coverages.min() >= 0.6 - 1e-9
    assert plan.history.worst_coverage == pytest.approx(interval_coverages.min(), abs=1e-6)
    assert (plan.status, plan.history.met_share) == ("optimal", 1)
    ports = [
        monplace.Monitor(device=link.a.device, interface=link.a.interface, rate=16384)
        for link in net.links
        if link.is_edge
    ]
    for fewer in itertools.combinations(ports, len(plan.monitors) - 1):
        assert compute_interval_coverages(net, bps, fewer, policy).min() < 0.6


def test_history_share_limits_the_excluded_intervals():
    history = build_history(STAR, build_star_loads(*[(9, 0.1, 0.1)] * 18, (1, 8, 0.1), (1, 0.1, 3)))
    plans = {
        share: monplace.make_plan(
            STAR,
            policy=build_policy(coverage=0.8, candidates="edge", history_share=share),
            history=history,
        )
        for share in (0.9, 0.95, 1)
    }
    assert [len(plan.passive.monitors) for plan in plans.values()] == [1, 2, 3]
    assert [plan.passive.history.met_share for plan in plans.values()] == [0.9, 0.95, 1]
    assert plans[0.9].passive.history.worst_at == history.get_end_time(18)
    # The bound holds whichever interval is left out.
    assert (plans[0.95].passive.status, plans[0.95].passive.lower_bound) == ("feasible", 1)


def test_a_port_that_is_idle_in_the_poll_is_sampled_for_the_history():
    bps = build_star_loads((9, 1, 1), (1, 9, 1))
    polled = replace_loads(STAR, build_star_loads((9, 1e-99, 1))[0].round())
    policy = build_policy(coverage=0.8, candidates="edge")
    assert list_monitor_devices(monplace.make_plan(polled, policy=policy)) == ["a"]
    assert list_monitor_devices(
        monplace.make_plan(polled, None, policy, history=build_history(STAR, bps))
    ) == [
        "a",
        "b",
    ]


def test_infeasible_interval_is_excluded_or_reported():
    history = build_history(
        STAR, build_star_loads(*[(9, 0.1, 0.1)] * 8, (1, 0.1, 3), (0.1, 9, 0.1))
    )
    keys = {"coverage": 0.8, "candidates": "edge", "forbidden": ["c"]}
    plan = monplace.make_plan(STAR, policy=build_policy(**keys, history_share=0.9), history=history)
    assert list_monitor_devices(plan) == ["a", "b"]
    with pytest.raises(monplace.GoalError, match=r"history_share.*90.0% of 10 intervals.*00:40"):
        monplace.make_plan(STAR, policy=build_policy(**keys), history=history)


def test_sample_limits_apply_to_the_peak_interval():
    history = build_history(STAR, build_star_loads(*[(6.4, 0.1, 0.1)] * 3, (12.8, 0.1, 0.1)))
    policy = monplace.Policy(
        passive={"coverage": 0.4, "candidates": "edge", "target_rate": 1000},
        active=False,
        devices={"*": {"limits": {"max_samples_per_s": 1000}}},
    )
    (monitor,) = monplace.make_plan(STAR, policy=policy, history=history).passive.monitors
    assert monitor.rate == 2000
    too_fast = replace_loads(add_samplers(STAR, ("a:edge1", 1000)), history.bps[0])
    audit = monplace.audit_network(too_fast, policy=policy, history=history)
    assert 0.45 < audit.history.worst_coverage <= 0.5 < 0.9 < audit.guaranteed_coverage


TRIANGLE = build_test_network([("a", "b"), ("a", "c"), ("c", "b")], "ab")
TRIANGLE_DEMANDS = monplace.Demands.of([("a:edge1", "b:edge1", 1e9), ("b:edge1", "a:edge1", 1e7)])
BASELINE_LOADS, REROUTED_LOADS = (
    compute_interval_loads(TRIANGLE, [TRIANGLE_DEMANDS], without)[0] for without in (None, 0)
)


def audit_triangle_history(rows, sampled="b:eth1", **passive):
    net = replace_loads(add_samplers(TRIANGLE, (sampled, 16384)), BASELINE_LOADS)
    history = build_history(net, np.array(rows))
    return monplace.audit_network(net, policy=build_policy(**passive), history=history)


def test_the_audit_gives_the_share_of_intervals_and_the_worst():
    audit = audit_triangle_history(
        [BASELINE_LOADS] * 6 + [REROUTED_LOADS] + [BASELINE_LOADS * 2] * 3
    )
    assert audit.guaranteed_coverage > 0.95
    assert (audit.status, audit.get_check("history").status) == ("fail", "fail")
    assert (audit.history.met_share, audit.history.worst_coverage) == (0.9, 0)
    assert audit.history.worst_at.timestamp() == START_S + 6 * STEP_S
    assert "monplace_history_goal_met_ratio 0.9\n" in monplace.audit_text(audit, "prometheus")
    assert (
        audit_triangle_history([BASELINE_LOADS] * 9 + [REROUTED_LOADS], history_share=0.9)
        .get_check("history")
        .status
        == "pass"
    )
    assert (
        audit_triangle_history([BASELINE_LOADS, REROUTED_LOADS], "a:edge1")
        .get_check("history")
        .status
        == "pass"
    )


def test_a_detour_that_the_counters_expose_is_not_claimed_as_seen():
    audit = audit_triangle_history(
        [BASELINE_LOADS] * 3 + [0.2 * BASELINE_LOADS + 0.8 * REROUTED_LOADS]
    )
    assert audit.history.worst_coverage <= 0.2
    assert "history-off-route" in {finding.id for finding in audit.findings}


def test_unbalanced_intervals_count_as_missing_and_prevent_a_pass():
    unbalanced = BASELINE_LOADS * np.where(np.arange(len(BASELINE_LOADS)) == 7, 3, 1)
    audit = audit_triangle_history([BASELINE_LOADS, unbalanced, unbalanced])
    assert (audit.status, audit.history.intervals, audit.history.missing) == ("unknown", 3, 2)
    with pytest.raises(monplace.InputError, match=r"In no interval .* leave a as enters"):
        audit_triangle_history([unbalanced])


@pytest.mark.parametrize("noise", [0, 0.03])
def test_no_interval_is_claimed_above_its_true_coverage(noise):
    rng = random.Random(3)
    net = build_random_network(rng, 6, 3, edge_ports=8)
    matrices = [draw_random_demands(rng, net) for _ in range(30)]
    bps = compute_interval_loads(net, matrices)
    bps *= 1 + np.random.default_rng(0).uniform(-noise, noise, bps.shape)
    policy = build_policy(coverage=0.8, history_share=1)
    plan = monplace.make_plan(net, policy=policy, history=build_history(net, bps)).passive
    true = [monplace.evaluate_monitors(net, plan.monitors, m, policy).coverage for m in matrices]
    assert 0.8 - 1e-9 <= plan.history.worst_coverage <= min(true)
    assert plan.history.intervals == 30


def test_the_commands_take_a_history(tmp_path, monplace):
    links = tmp_path / "links.csv"
    links.write_text(links_text(STAR))
    file = write_rows(
        tmp_path / "h.csv",
        iter_history_rows(STAR, build_star_loads((9, 1, 0.1), (9, 1, 0.1), (1, 9, 0.1))),
    )
    input_arguments = (links, "--history", file, "--candidates", "edge", "-k", "80%", "--no-active")
    code, _, err = monplace("plan", *input_arguments, "-o", tmp_path / "plan.json")
    assert code == 0 and "the goal is met in 100.0% of 3 intervals" in err

    points = json.loads(monplace("curve", *input_arguments, "--format", "json").out)["points"]
    assert [round(point["guaranteed_coverage"], 1) for point in points[:3]] == [0, 0.1, 1]

    stored = (links, "--history", file, "--plan", tmp_path / "plan.json")
    audit = json.loads(monplace("audit", *stored, "--format", "json").out)
    assert (audit["history"]["met_share"], audit["status"]) == (1, "unknown")
    assert 'class="over-time plan"' in monplace("report", *stored).out

    code, _, err = monplace("plan", *input_arguments, "--basis", "estimate")
    assert code == 2 and "Leave out either --history or that basis" in err
