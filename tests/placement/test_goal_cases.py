"""A goal means the same in `plan`, `retune`, `watch` and `evaluate_monitors`."""

import random
from dataclasses import replace
from datetime import UTC, datetime
from itertools import combinations

import numpy as np
import pytest

from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.errors import GoalError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.history import replace_loads as with_arc_loads
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.watch import WatchState
from nornir_monplace.passive.goals.catalog import find_violations
from nornir_monplace.passive.goals.goal import EvaluatedPlan
from nornir_monplace.planning import (
    compute_watch_decision,
    evaluate_monitors,
    make_plan,
    retune_plan,
)
from nornir_monplace.traffic.arc_sampling import build_additive_sampling
from nornir_monplace.traffic.build import build_traffic
from nornir_monplace.traffic.coverage import evaluate_coverage
from nornir_monplace.traffic.failures import list_failures
from tests.support.histories import compute_interval_loads
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import build_random_network, build_test_network, draw_random_demands
from tests.support.rates import list_arc_rates, map_ingress_arcs

NOW = datetime(2026, 1, 1, tzinfo=UTC)
LINE = build_test_network([("a", "b"), ("b", "c")], "abc")
TRIANGLE = build_test_network([("a", "b"), ("a", "c"), ("c", "b")], "ab")


def build_policy(devices=(), **keys):
    return Policy(passive=keys, active=False, devices=dict(devices))


def build_demands(forward_bps, reverse_bps, target="c:edge1"):
    return Demands.of([("a:edge1", target, forward_bps), (target, "a:edge1", reverse_bps)])


def build_history(net, matrices):
    """The network with the first interval's counters, and the history."""
    bps = compute_interval_loads(net, matrices)
    is_down = np.zeros((len(bps), len(net.links)), bool)
    return with_arc_loads(net, bps[0]), LoadHistory(300.0 * np.arange(len(bps)), bps, is_down)


def compute_surviving_coverage(oracle, arcs):
    failures = (None, *range(len(oracle.net.links)))
    return min(
        oracle.solve_min_coverage(lambda paths: paths[:, arcs].any(axis=1), link)
        for link in failures
    )


@pytest.mark.parametrize("seed", range(6))
def test_interval_bounds_after_failures_match_brute_force(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 4, rng.randint(0, 2), 4)
    polled, history = build_history(net, [draw_random_demands(rng, net) for _ in range(4)])
    arcs = rng.sample(range(net.arc_count), net.arc_count // 2)
    oracles = [AllPathsOracle(with_arc_loads(net, bps)) for bps in history.bps]
    expected = np.array([compute_surviving_coverage(oracle, arcs) for oracle in oracles])
    sampling = build_additive_sampling(1.0 * np.isin(np.arange(net.arc_count), arcs))
    over_time = build_traffic(polled, history=history).history
    for any_routing in (True, False):
        bounds = over_time.get_interval_bounds(
            sampling, any_routing=any_routing, failures=tuple(list_failures(net, "link"))
        )
        for interval in range(len(history)):
            bounds.solve(interval, NO_DEADLINE)
            assert (bounds.low <= expected + 1e-6).all()
    assert bounds.low == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("history_share", "night_count"), [(0.99, 1), (0.75, 1), (0.75, 2)])
def test_survive_holds_in_the_intervals_of_a_history(history_share, night_count):
    day, night = build_demands(9e8, 1e7, "b:edge1"), build_demands(1e7, 9e8, "b:edge1")
    polled, history = build_history(TRIANGLE, [day] * (4 - night_count) + [night] * night_count)
    keys = {"coverage": 0.9, "survive": "link", "forbidden": ["b:edge1"]}
    policy = build_policy(history_share=history_share, **keys)
    plan = make_plan(polled, policy=policy, history=history).passive
    oracles = [AllPathsOracle(with_arc_loads(TRIANGLE, bps)) for bps in history.bps]

    def is_feasible(arcs):
        is_met = [compute_surviving_coverage(oracle, list(arcs)) >= 0.9 for oracle in oracles]
        return np.mean(is_met) >= history_share

    assert is_feasible([arc for arc, _ in list_arc_rates(TRIANGLE, plan.monitors)])
    allowed = [arc for port, arc in map_ingress_arcs(TRIANGLE).items() if port != ("b", "edge1")]
    assert not any(map(is_feasible, combinations(allowed, len(plan.monitors) - 1)))


def test_plan_refuses_a_history_with_too_many_missing_intervals():
    polled, history = build_history(LINE, [build_demands(9e8, 1e8)] * 3)
    with pytest.raises(GoalError, match=r"`history_share: 0.99` cannot be verified: 7 of .* 10"):
        make_plan(polled, policy=build_policy(), history=replace(history, missing_count=7))


def test_retune_keeps_the_history_metrics_valid():
    polled, history = build_history(LINE, [build_demands(9e8, 1e8), build_demands(1e8, 9e8)])
    plan = make_plan(polled, policy=build_policy(coverage=0.8, minimize="samples"), history=history)
    rates = [monitor.rate for monitor in plan.passive.monitors]
    without_history = retune_plan(polled, plan).passive
    assert without_history.history == plan.passive.history
    assert all(m.rate <= rate for m, rate in zip(without_history.monitors, rates, strict=True))
    with_history = retune_plan(polled, plan, history=history).passive
    assert with_history.history.worst_coverage >= 0.8 - 1e-6


def test_only_explicit_coverage_applies_with_a_limit():
    demands = build_demands(6e8, 4e8)
    with pytest.raises(GoalError, match=r"`coverage: 0.95` and `max_monitors: 1` conflict.* 60.0%"):
        make_plan(LINE, demands, build_policy(coverage=0.95, max_monitors=1))
    for keys, expected in [({}, 0), ({"coverage": 0.5}, 0.5)]:
        plan = make_plan(LINE, demands, build_policy(max_monitors=1, **keys))
        stored = Plan.model_validate_json(plan.model_dump_json())
        assert stored.policy.measuring.min_coverage == expected


def test_evaluate_monitors_agrees_with_the_plan_on_an_overloaded_device():
    demands = Demands.of([("a:edge1", "c:edge1", 8 * 800 * 16384 * 20)])
    policy = build_policy({"*": {"limits": {"max_samples_per_s": 10}}}, max_monitors=1)
    monitors = [Monitor(device="a", interface="edge1", rate=16384)]
    assert evaluate_monitors(LINE, monitors, demands, policy).coverage == pytest.approx(0.5)
    assert make_plan(LINE, demands, policy).passive.coverage == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "factor", "finding_id"),
    [
        ({"coverage": 0.3, "collector_samples_per_s": 100}, 2, "samples-over-limit"),
        ({"coverage": 0.3, "accuracy": {"error": 0.01}}, 0.5, "accuracy-below-goal"),
    ],
)
def test_watch_retunes_for_every_goal_and_limit(keys, factor, finding_id):
    demands = Demands.of([("a:edge1", "c:edge1", 8e9)])
    plan = make_plan(LINE, demands, build_policy(**keys))
    assert compute_watch_decision(LINE, plan, WatchState(), NOW, demands).action == "ok"
    changed = replace(demands, bps=demands.bps * factor)
    decision = compute_watch_decision(LINE, plan, WatchState(), NOW, changed)
    assert (decision.action, [f.id for f in decision.findings]) == ("retune", [finding_id])
    after = compute_watch_decision(LINE, decision.plan, WatchState(), NOW, changed)
    assert (after.action, after.findings) == ("ok", ())


def test_watch_and_retune_report_violations_that_rates_cannot_fix():
    disjoint = Demands.of([("a:edge1", "b:edge1", 1e9), ("c:edge1", "b:edge1", 1e9)])
    keys = {"count_once": True, "fixed": ["a:edge1", "b:eth2"]}
    plan = make_plan(LINE, disjoint, build_policy(coverage=0.5, **keys))
    extra = Monitor(device="b", interface="eth1", rate=16384)
    passive = plan.passive.model_copy(update={"monitors": (*plan.passive.monitors, extra)})
    plan = plan.model_copy(update={"passive": passive})
    assert compute_watch_decision(LINE, plan, WatchState(), NOW, disjoint).action == "add"
    with pytest.raises(GoalError, match="crosses two monitors"):
        retune_plan(LINE, plan, disjoint)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, []),
        ({"fixed": ["a:edge1", "b:eth*"]}, [("fixed", "b:eth1"), ("fixed", "b:eth2")]),
        ({"forbidden": ["c"]}, [("forbidden", "c:edge1")]),
        ({"candidates": "core"}, [("candidates", "a:edge1"), ("candidates", "c:edge1")]),
        ({"max_monitors": 2}, [("max_monitors", "network")]),
        ({"max_monitors": 3, "budget": 3}, []),
        ({"budget": 2.5}, [("budget", "network")]),
        ({"one_rate_per_router": True}, [("one_rate_per_router", "a")]),
        ({"count_once": True}, [("count_once", "network")]),
    ],
    ids=str,
)
def test_violations_name_the_key_and_the_port(keys, expected):
    ports = [("a", "edge1", 1000), ("a", "eth1", 2000), ("c", "edge1", 1000)]
    monitors = tuple(Monitor(device=d, interface=i, rate=rate) for d, i, rate in ports)
    traffic, policy = build_traffic(LINE, build_demands(1e9, 1e9)), PassivePolicy(**keys)
    plan = EvaluatedPlan(traffic, policy, monitors, evaluate_coverage(traffic, monitors, policy))
    assert [(v.key, v.finding.location) for v in find_violations(plan)] == expected


def test_plan_reports_an_unknown_collector():
    plan = make_plan(LINE, build_demands(1e9, 1e9), build_policy({"*": {"platform": "eos"}}))
    assert "collector-unknown" in {finding.id for finding in plan.findings}
