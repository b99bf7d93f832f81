"""The curve and the plan for a number of taps over a history."""

import random
from itertools import combinations

import numpy as np
import pytest

from nornir_monplace import LoadHistory, Policy, make_curve, make_plan
from nornir_monplace.passive.over_time import format_history
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import (
    apply_demand_loads,
    build_test_network,
    draw_random_demands,
    load_abilene,
)


def build_policy(**keys):
    return Policy(passive={"monitor": "tap", **keys}, active=False, time_limit_s=600)


def build_history(net, matrices):
    bps = np.array(
        [[load.bps for load in apply_demand_loads(net, m).iter_loads()] for m in matrices]
    )
    times = 1.7e9 + 300 * np.arange(len(bps))
    return LoadHistory(times, bps, np.zeros((len(bps), len(net.links)), bool))


@pytest.mark.parametrize("seed", range(2))
def test_curve_and_plan_match_brute_force(seed):
    rng = random.Random(seed)
    net = build_test_network([("a", "b"), ("b", "c"), ("c", "d")], "abcd")
    matrices = [draw_random_demands(rng, net) for _ in range(3)]
    oracles = [AllPathsOracle(apply_demand_loads(net, matrix)) for matrix in matrices]

    def compute_guarantee(links):
        arcs = [arc for link in links for arc in (2 * link, 2 * link + 1)]
        return min(
            oracle.solve_min_coverage(lambda a: a[:, arcs].any(axis=1)) for oracle in oracles
        )

    history = build_history(net, matrices)
    points = make_curve(net, policy=build_policy(max_monitors=2), history=history)
    assert [point.monitors for point in points] == [0, 1, 2]
    for point in points[1:]:
        expected = max(map(compute_guarantee, combinations(range(7), point.monitors)))
        plan = make_plan(net, policy=build_policy(max_monitors=point.monitors), history=history)
        assert point.guaranteed_coverage == pytest.approx(expected, abs=2e-4)
        assert plan.passive.history.coverage == pytest.approx(expected, abs=2e-4)


def test_abilene_curve_has_what_plan_finds(data):
    net, week = load_abilene(data)
    history = build_history(net, week)
    points = make_curve(net, policy=build_policy(max_monitors=4), history=history)
    assert all(point.gain > 0.05 for point in points[1:])
    # The MIP alone finds 73.97% for four taps, with 69.7% in the worst interval.
    assert points[4].guaranteed_coverage >= 0.7397


def test_plan_without_a_goal_states_its_coverage_over_the_history():
    net = build_test_network([("a", "b"), ("b", "c")], "abc")
    rng = random.Random(3)
    history = build_history(net, [draw_random_demands(rng, net) for _ in range(4)])
    plan = make_plan(net, policy=build_policy(max_monitors=1), history=history)
    text = format_history(plan.passive.history, plan.policy.measuring)
    assert "goal" not in text
    assert text.startswith(f"{int(1000 * plan.passive.history.coverage) / 10}% is guaranteed in")
