"""A goal that is added as one module takes part in planning, costs and conflicts."""

import random
import sys
from itertools import product

import numpy as np
import pytest

from nornir_monplace.errors import GoalError
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive import goals
from nornir_monplace.passive.goals.catalog import load_goals
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.traffic.build import build_traffic
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import apply_demand_loads, build_test_network, draw_random_demands
from tests.support.rates import map_ingress_arcs

GOAL_MODULE = """
from nornir_monplace.passive.goals.goal import Goal


class LicenceGoal(Goal):
    relaxed_values = {"licence_cost": 0.0}

    def compute_cost(self, monitors, traffic, policy):
        return policy.licence_cost * len({monitor.device for monitor in monitors})

    def add_cost_columns(self, program):
        candidates = program.candidates
        device_count = len(candidates.indexes_by_device)
        is_used = program.lp.add_columns(device_count, integer=program.options.integer)
        for column, members in zip(is_used, candidates.indexes_by_device.values()):
            terms = (1, program.placed[members]), (-1, column.repeat(len(members)))
            program.lp.add_constraints(*terms, high=0)
        return [(candidates.policy.licence_cost, is_used)]
"""
LINKS = [("a", "b"), ("b", "c")]


class LicencePolicy(PassivePolicy):
    licence_cost: float = 0.0


@pytest.fixture(autouse=True)
def add_goal_module(tmp_path, monkeypatch):
    (tmp_path / "licence.py").write_text(GOAL_MODULE)
    monkeypatch.setattr(goals, "__path__", [*goals.__path__, str(tmp_path)])
    load_goals.cache_clear()
    yield
    load_goals.cache_clear()
    sys.modules.pop(f"{goals.__name__}.licence", None)


def build_case(seed, on_counters):
    """The traffic, and the coverage of a list of sampled arcs by an independent computation."""
    net = build_test_network(LINKS, "abbc")
    demands = draw_random_demands(random.Random(seed), net)
    listed = build_traffic(net, demands)
    if on_counters:
        oracle = AllPathsOracle(apply_demand_loads(net, demands))
        return build_traffic(oracle.net), lambda arcs: oracle.solve_min_coverage(
            lambda a: a[:, arcs].any(axis=1)
        )
    crossed, shares = listed.paths.arcs.toarray(), listed.path_bps / listed.total_bps
    return listed, lambda arcs: shares @ crossed[:, arcs].any(axis=1)


def list_plans(net, licence_cost):
    """The cost and the arcs of every plan, the cheapest first."""
    ports = list(map_ingress_arcs(net).items())
    plans = []
    for mask in product([False, True], repeat=len(ports)):
        selected = [ports[index] for index in np.flatnonzero(mask)]
        cost = len(selected) + licence_cost * len({device for (device, _), _ in selected})
        plans.append((cost, [arc for _, arc in selected]))
    return sorted(plans)


@pytest.mark.parametrize("on_counters", [False, True])
@pytest.mark.parametrize(("seed", "coverage"), [(0, 0.95), (1, 0.8), (2, 0.6), (3, 0.9)])
def test_cost_matches_brute_force(seed, coverage, on_counters):
    traffic, compute_coverage = build_case(seed, on_counters)
    plans = list_plans(traffic.network, 2.5)
    expected = next(cost for cost, arcs in plans if compute_coverage(arcs) >= coverage)
    plan, _ = plan_passive(traffic, LicencePolicy(coverage=coverage, licence_cost=2.5))
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(expected))
    assert plan.cost == len(plan.monitors) + 2.5 * len({m.device for m in plan.monitors})


@pytest.mark.parametrize("on_counters", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_budget_includes_the_added_cost(seed, on_counters):
    traffic, compute_coverage = build_case(seed, on_counters)
    plans = list_plans(traffic.network, 2.5)
    expected = max(compute_coverage(arcs) for cost, arcs in plans if cost <= 5)
    plan, _ = plan_passive(traffic, LicencePolicy(budget=5, licence_cost=2.5))
    assert plan.cost <= 5
    reached = plan.guaranteed_coverage if on_counters else plan.coverage
    assert reached == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("on_counters", [False, True])
def test_conflict_names_the_added_goal(on_counters):
    traffic, _ = build_case(0, on_counters)
    with pytest.raises(GoalError, match=r"No plan meets the policy: .* conflict") as error:
        plan_passive(traffic, LicencePolicy(budget=3, fixed=["a:edge1"], licence_cost=2.5))
    assert all(key in str(error.value) for key in ("`budget: 3`", "`fixed`", "`licence_cost: 2.5`"))
