"""Plans against every possible setting of small networks, and against Program 3 as written."""

import math
import random
from collections import defaultdict

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from nornir_monplace.errors import GoalError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.traffic.build import build_traffic
from tests.support.networks import build_random_network, build_test_network, draw_random_demands
from tests.support.rates import (
    CoverageOracle,
    iter_rate_assignments,
    list_arc_rates,
    map_ingress_arcs,
    set_sampling_limits,
)

SQUARE = [("a", "b"), ("b", "d"), ("a", "c"), ("c", "d"), ("d", "e")]
PAIRS = [("a", "d"), ("a", "e"), ("b", "e"), ("c", "d"), ("a", "b"), ("d", "e")]
RATES = {"any": (1, 2, 3), "power_of_two": (1, 2, 4)}


def generate_case(seed):
    """Return random traffic and a policy.

    Five arcs carry traffic, two of them into `d`; each takes one of three rates or none.
    """
    rng = random.Random(seed)
    steps = rng.choice(list(RATES))
    limits = {"rate_steps": steps, "max_rate": RATES[steps][-1]}
    limits |= rng.choice(
        [{}, {}, {"rate_per": "device"}, {"max_interfaces": 1}, {"max_samples_per_s": 4000}]
    )
    demands = Demands.of((s, t, rng.randint(1, 30) * 1e6) for s, t in PAIRS)
    policy = {
        "target_rate": rng.choice([1, 1, 2]),
        "combine": rng.choice(["additive", "independent"]),
        "coverage": rng.choice([0.3, 0.5, 0.7, 0.9]),
        "per_demand": rng.choice([0, 0, 0.25]),
        "running_cost": rng.choice([0, 3e-4, [[1000, 1], [3000, 1.5], [9000, 1.8]]]),
    }
    policy |= rng.choice(
        [
            {},
            {},
            {"count_once": True},
            {"collector_samples_per_s": rng.randint(5, 14) * 1000},
            {"one_rate_per_router": True},
            {"minimize": "samples"},
            {"max_monitors": 2},
            {"budget": 3.5},
            {"accuracy": {"error": 0.05, "window_s": 2, "min_bps": 15e6}},
        ]
    )
    return build_traffic(
        set_sampling_limits(build_test_network(SQUARE), **limits), demands
    ), PassivePolicy(**policy)


def compute_cost(oracle, samplers):
    points = [(0, 0), *oracle.policy.running_cost]
    if len(points) == 1:
        return len(samplers)
    (x0, y0), (x1, y1) = points[-2:]
    xs, ys = zip(*points, (x1 + 1e9, y1 + 1e9 * (y1 - y0) / (x1 - x0)), strict=True)
    return sum(1 + np.interp(oracle.compute_sample_load([one]), xs, ys) for one in samplers)


def is_within_limits(oracle, samplers):
    net, policy = oracle.traffic.network, oracle.policy
    limits, device_of = net.routers[0].limits, {a: d for (d, _), a in map_ingress_arcs(net).items()}
    on_device = defaultdict(list)
    for arc, rate in samplers:
        on_device[device_of[arc]].append((arc, rate))
    one_rate = limits.rate_per == "device" or policy.one_rate_per_router
    return (
        all(
            len(device_samplers) <= (limits.max_interfaces or 9)
            and oracle.compute_sample_load(device_samplers)
            <= (limits.max_samples_per_s or math.inf) + 1e-6
            and (not one_rate or len({rate for _, rate in device_samplers}) == 1)
            for device_samplers in on_device.values()
        )
        and all(rate in RATES[limits.rate_steps] for _, rate in samplers)
        and len(samplers) <= (policy.max_monitors or 9)
        and compute_cost(oracle, samplers) <= (policy.budget or math.inf) + 1e-9
    )


@pytest.mark.parametrize("seed", range(50))
def test_the_plan_is_the_best_of_all_settings(seed):
    traffic, policy = generate_case(seed)
    oracle = CoverageOracle(traffic, policy)
    rates = RATES[traffic.network.routers[0].limits.rate_steps]
    settings = iter_rate_assignments(np.flatnonzero(oracle.arc_pps).tolist(), rates)
    feasible_settings = [
        setting
        for setting in settings
        if oracle.is_policy_met(setting) and is_within_limits(oracle, setting)
    ]
    if not feasible_settings:
        with pytest.raises(GoalError, match="No plan meets the policy"):
            plan_passive(traffic, policy)
        return
    if (
        policy.maximises
        and max(map(oracle.compute_dense_coverage, feasible_settings)) < policy.coverage - 1e-9
    ):
        with pytest.raises(GoalError, match=r"`coverage: .* and `(max_monitors|budget):"):
            plan_passive(traffic, policy)
        policy = policy.model_copy(update={"coverage": 0.0})
    plan, _ = plan_passive(traffic, policy)
    planned_samplers = list_arc_rates(traffic.network, plan.monitors)
    assert oracle.is_policy_met(planned_samplers)
    assert is_within_limits(oracle, planned_samplers)
    assert plan.coverage == pytest.approx(oracle.compute_dense_coverage(planned_samplers))
    assert plan.samples_per_s == pytest.approx(oracle.compute_sample_load(planned_samplers))
    assert plan.cost == pytest.approx(compute_cost(oracle, planned_samplers))
    if policy.maximises:
        max_coverage = max(map(oracle.compute_dense_coverage, feasible_settings))
        assert plan.coverage == pytest.approx(max_coverage)
        feasible_settings = [
            setting
            for setting in feasible_settings
            if oracle.compute_dense_coverage(setting) > max_coverage - 1e-9
        ]
    cheapest = min(compute_cost(oracle, setting) for setting in feasible_settings)
    assert plan.lower_bound <= cheapest + 1e-6
    if policy.minimize == "samples":
        min_samples = min(map(oracle.compute_sample_load, feasible_settings))
        assert (plan.samples_floor_per_s or 0) <= min_samples + 1e-6
        assert plan.samples_per_s <= min_samples * 1.01
        return
    assert plan.cost == pytest.approx(cheapest)
    assert plan.status == "optimal"
    ties = [
        setting for setting in feasible_settings if compute_cost(oracle, setting) < cheapest + 1e-9
    ]
    if not policy.running_cost:
        at_target = [(arc, min(rate, policy.target_rate)) for arc, rate in planned_samplers]
        assert planned_samplers == at_target or not (
            oracle.is_policy_met(at_target) and is_within_limits(oracle, at_target)
        )
        if policy.collector_samples_per_s or traffic.network.routers[0].limits.max_samples_per_s:
            return
        ties = [setting for setting in ties if all(n <= policy.target_rate for _, n in setting)]
    min_seen_twice = min(compute_seen_twice(oracle, setting) for setting in ties)
    assert plan.seen_twice == pytest.approx(min_seen_twice)
    ties = [
        setting for setting in ties if compute_seen_twice(oracle, setting) < min_seen_twice + 1e-9
    ]
    assert plan.samples_per_s == pytest.approx(min(map(oracle.compute_sample_load, ties)), rel=2e-3)


def compute_seen_twice(oracle, samplers):
    crossings = oracle.on[:, [arc for arc, _ in samplers]].sum(axis=1)
    return oracle.bps[crossings > 1].sum() / oracle.bps.sum()


def solve_program_3(oracle, price):
    """Return the minimum cost, with x, r and δ for each arc and path.

    r is in units of the target rate.
    """
    paths, arcs = oracle.on.shape
    policy, zeros = oracle.policy, np.zeros
    running = price * oracle.arc_pps / policy.target_rate
    demands = len(oracle.of_demand)
    rows = [
        (np.hstack([np.eye(arcs), -np.eye(arcs), zeros((arcs, paths))]), 0),
        (np.hstack([zeros((paths, arcs)), oracle.on, -np.eye(paths)]), 0),
        (np.hstack([zeros((demands, 2 * arcs)), oracle.of_demand]), policy.per_demand),
        (np.concatenate([zeros(2 * arcs), oracle.bps / oracle.bps.sum()]), policy.coverage),
    ]
    present = np.isin(np.arange(arcs), list(map_ingress_arcs(oracle.traffic.network).values()))
    return milp(
        np.concatenate([np.ones(arcs), running, zeros(paths)]),
        constraints=[LinearConstraint(matrix, low) for matrix, low in rows],
        integrality=np.arange(2 * arcs + paths) < arcs,
        bounds=Bounds(0, np.concatenate([present, np.ones(arcs + paths)])),
        options={"mip_rel_gap": 1e-7},
    ).fun


@pytest.mark.parametrize("seed", range(8))
def test_the_cost_is_that_of_program_3(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 6, 3, edge_ports=rng.choice([0, 4]))
    traffic = build_traffic(net, draw_random_demands(rng, net, 16))
    price = rng.choice([0.3, 3])
    policy = PassivePolicy(
        combine="additive",
        coverage=rng.choice([0.6, 0.8, 0.95]),
        per_demand=rng.choice([0, 0.2, 0.5]),
        running_cost=price,
    )
    plan, _ = plan_passive(traffic, policy)
    oracle = CoverageOracle(traffic, policy)
    min_cost = solve_program_3(oracle, price)
    assert oracle.is_policy_met(list_arc_rates(net, plan.monitors))
    # Program 3's rates are fractions; integer N cost a little more.
    assert min_cost * (1 - 1e-6) <= plan.cost <= min_cost * (1 + 2e-4)
    assert min_cost * (1 - 2e-4) <= plan.lower_bound <= plan.cost
