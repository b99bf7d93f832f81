"""The first-order method against exact LPs, on networks that are small enough for those."""

import random
import time
from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace import Policy, make_curve, make_plan
from nornir_monplace.common.deadline import EXPIRED_DEADLINE, NO_DEADLINE, Deadline
from nornir_monplace.errors import GoalError
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import End, ExcludedPort, Load
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.find_candidates import find_candidates
from nornir_monplace.passive.first_order.planner import plan_first_order
from nornir_monplace.passive.first_order.selection import Target
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.traffic import build, group_pairs
from nornir_monplace.traffic.arc_sampling import (
    ArcSampling,
    build_additive_sampling,
    compute_hazard,
)
from nornir_monplace.traffic.build import build_traffic
from nornir_monplace.traffic.first_order.path_lp import PathLp
from nornir_monplace.traffic.guarantee.routed import RoutedCase
from tests.support.histories import START_S, STEP_S, iter_synthetic_loads
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
)

VARIANTS = (
    "few ports",
    "pools",
    "no ports",
    "missing counters",
    "unread router",
    "left out",
    "noise",
)


def add_noise(net, rng, noise):
    def perturb(load):
        return Load(load.bps * rng.uniform(1 - noise, 1 + noise))

    links = (replace(k, a_to_b=perturb(k.a_to_b), b_to_a=perturb(k.b_to_a)) for k in net.links)
    return replace(net, links=tuple(links))


def build_network(rng, variant):
    port_count = {"few ports": 8, "no ports": 0, "missing counters": 8}.get(variant, 36)
    net = build_random_network(rng, 6, 3, port_count)
    net = apply_demand_loads(net, draw_random_demands(rng, net, 120))
    if variant == "missing counters":
        links = (replace(k, b_to_a=None) if rng.random() < 0.2 else k for k in net.links)
        return replace(net, links=tuple(links))
    if variant == "unread router":
        return replace(net, routers=(replace(net.routers[0], reachable=False), *net.routers[1:]))
    if variant == "left out":
        port = ExcludedPort(End("r1", "mgmt0"), ingress=Load(2e7), egress=Load(1e7))
        return replace(net, excluded_ports=(port,))
    return add_noise(net, rng, 0.008) if variant == "noise" else net


def build_stub_network(rng):
    """Two core routers, and access routers with a link to each."""
    access = [f"a{index}" for index in range(6)]
    links = [("c0", "c1"), *((name, core) for name in access for core in ("c0", "c1"))]
    net = build_test_network([(*link, 1 if link[0] == "c0" else 5) for link in links], access * 8)
    return apply_demand_loads(net, draw_random_demands(rng, net, 400))


@pytest.fixture
def round_clock(monkeypatch):
    """Time passes only in the first-order method, at one second per round."""
    now, iterate = [1.0], PathLp.iterate

    def iterate_and_tick(*arguments):
        now[0] += 1
        iterate(*arguments)

    monkeypatch.setattr(PathLp, "iterate", iterate_and_tick)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])


def treat_as_large(monkeypatch):
    monkeypatch.setattr(group_pairs, "FIRST_ORDER_STATES", 0)
    monkeypatch.setattr(group_pairs, "LARGE_STATES", 0)


def compute_exact_guarantee(traffic, sampling):
    case = RoutedCase(traffic.counters.pairs, traffic.counters.bounds)
    guarantee = case.compute_min_coverage(sampling, NO_DEADLINE)
    assert guarantee.is_exact
    return guarantee.coverage


def run_planner(candidates, target, deadline):
    case = candidates.requirement.intact
    costs, fixed = candidates.min_costs, candidates.fixed
    return plan_first_order(case, candidates.sees, costs, fixed, target, deadline)


@pytest.mark.usefixtures("round_clock")
@pytest.mark.parametrize("keys", [{}, {"monitor": "tap"}], ids=["samplers", "taps"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_plans_and_bounds_hold_at_any_deadline(variant, keys):
    rng = random.Random(f"{variant}{keys}")
    net = build_network(rng, variant)
    if keys or variant == "noise":
        net = replace(net, links=tuple(replace(k, cost=rng.choice([1, 2])) for k in net.links))
    ports = [str(link.a) for link in rng.sample(net.links, 2)]
    forbidden = ports[1:] if variant == "pools" else []
    policy = PassivePolicy(coverage=0.7, fixed=ports[:1], forbidden=forbidden, **keys)
    traffic = build_traffic(net, policy=policy)
    optimum, _ = plan_passive(traffic, policy)
    assert optimum.status == "optimal"
    candidates = find_candidates(traffic, policy)

    for round_count in (0, 3, 12, 1000):
        plan = run_planner(candidates, Target(0.7), Deadline().limit_to(round_count))
        assert plan.bound <= optimum.cost + 1e-6
        assert plan.timed_out == (round_count < 1000)
        if plan.selected is not None:
            assert plan.selected[candidates.fixed].all()
            exact = compute_exact_guarantee(
                traffic, build_additive_sampling(plan.selected @ candidates.sees)
            )
            assert 0.7 - 1e-9 <= plan.coverage <= exact + 1e-7
    assert candidates.min_costs @ plan.selected <= 1.25 * optimum.cost + 1
    assert plan.bound >= 0.5 * optimum.cost


@pytest.mark.usefixtures("round_clock")
@pytest.mark.parametrize("seed", range(3))
def test_a_budget_is_kept_and_its_bound_holds(seed):
    net = build_network(random.Random(seed), "few ports")
    policy = PassivePolicy(max_monitors=4)
    traffic = build_traffic(net)
    optimum, _ = plan_passive(traffic, policy)
    candidates = find_candidates(traffic, policy)
    for round_count in (0, 6, 1000):
        plan = run_planner(candidates, Target(0.0, 4), Deadline().limit_to(round_count))
        is_seen = plan.selected @ candidates.sees
        exact = AllPathsOracle(net).solve_min_coverage(
            lambda arcs, is_seen=is_seen: arcs @ is_seen > 0
        )
        assert plan.selected.sum() <= 4
        assert plan.coverage - 1e-7 <= exact <= optimum.guaranteed_coverage + 1e-5
        assert plan.bound >= optimum.guaranteed_coverage - 1e-7
    assert plan.coverage >= optimum.guaranteed_coverage - 0.05
    assert plan.bound <= optimum.guaranteed_coverage + 0.1


@pytest.mark.usefixtures("round_clock")
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_evaluator_brackets_the_exact_guarantee(variant, monkeypatch):
    rng = random.Random(variant)
    net = build_network(rng, variant)
    traffic = build_traffic(net)
    rates = np.array([rng.choice([1, 1, 2, 4, np.inf, np.inf]) for _ in range(net.arc_count)])
    hazard = compute_hazard(1 / (16384 * rates))
    sampling = ArcSampling(hazard, 1.0 * (hazard > 0), 16384, "independent")
    exact = compute_exact_guarantee(traffic, sampling)

    treat_as_large(monkeypatch)
    for round_count in (1, 5, 1000):
        case = RoutedCase(traffic.counters.pairs, traffic.counters.bounds)
        guarantee = case.compute_min_coverage(sampling, Deadline().limit_to(round_count))
        assert guarantee.coverage - 1e-7 <= exact <= guarantee.upper_bound + 1e-7
    assert guarantee.coverage >= exact - 0.002
    assert guarantee.upper_bound <= exact + 0.005


@pytest.mark.parametrize("noise", [0.009, 0.04, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_the_fit_agrees_with_the_simplex_method(seed, noise, monkeypatch):
    rng = random.Random(seed)
    net = add_noise(build_network(rng, "pools"), rng, noise)
    exact = build_traffic(net).counters.bounds
    treat_as_large(monkeypatch)
    bounds = build_traffic(net).counters.bounds
    assert (bounds.fits_routes, bounds.fit_timed_out) == (exact.fits_routes, False)
    assert exact.tolerance - 1e-9 <= bounds.tolerance <= 1.15 * exact.tolerance


def test_without_time_stub_routers_are_sampled_on_their_links():
    net = build_stub_network(random.Random(0))
    policy = PassivePolicy(coverage=0.8)
    candidates = find_candidates(build_traffic(net, deadline=EXPIRED_DEADLINE), policy)
    plan = run_planner(candidates, Target(0.8), EXPIRED_DEADLINE)
    is_seen = plan.selected @ candidates.sees
    assert plan.selected.sum() <= 12
    assert (
        AllPathsOracle(net).solve_min_coverage(lambda arcs: arcs @ is_seen > 0)
        >= plan.coverage - 1e-7
        >= 0.79
    )


@pytest.mark.parametrize("method", ["optimal", "greedy", "by_load", "flow", "rounding"])
@pytest.mark.parametrize("is_large", [False, True])
def test_a_plan_that_timed_out_says_so(method, is_large, monkeypatch):
    if is_large:
        treat_as_large(monkeypatch)
    rng = random.Random(0)
    net = add_noise(build_stub_network(rng), rng, 0.007)
    policy = Policy(passive={"coverage": 0.8, "method": method}, active=False)
    plan = make_plan(net, policy=policy, deadline=EXPIRED_DEADLINE)
    assert (plan.passive.status, plan.passive.cost <= 12) == ("feasible", True)
    assert plan.passive.guaranteed_coverage >= 0.8
    assert "plan-timed-out" in {finding.id for finding in plan.findings}


def test_a_plan_without_a_counter_fit_is_not_called_optimal(monkeypatch):
    rng = random.Random(0)
    net = add_noise(build_stub_network(rng), rng, 0.007)
    policy = PassivePolicy(coverage=0.8)
    optimum, _ = plan_passive(build_traffic(net), policy)
    monkeypatch.setattr(build, "_MIN_FIT_ROUNDS", 0)
    traffic = build_traffic(net, deadline=EXPIRED_DEADLINE)
    plan, _ = plan_passive(traffic, policy)
    assert "counters-unchecked" in {finding.id for finding in traffic.findings}
    assert plan.status == "feasible"
    assert plan.lower_bound <= optimum.cost < plan.cost


@pytest.mark.parametrize(
    "keys",
    [{}, {"count_once": True}, {"candidates": "core", "coverage": 0.6}, {"minimize": "devices"}],
    ids=str,
)
def test_a_large_network_is_planned_near_its_optimum(keys, monkeypatch):
    net = build_stub_network(random.Random(1))
    policy = Policy(passive={"coverage": 0.9} | keys, active=False)
    optimum = make_plan(net, policy=policy).passive
    treat_as_large(monkeypatch)
    plan = make_plan(net, policy=policy).passive
    assert plan.guaranteed_coverage >= policy.passive.coverage - 1e-9
    assert plan.lower_bound <= optimum.cost <= plan.cost <= 1.15 * optimum.cost + 1


def test_a_large_network_is_planned_for_every_interval_of_its_history(monkeypatch):
    net = build_stub_network(random.Random(3))
    bps = np.array(list(iter_synthetic_loads(net, 6)))
    history = LoadHistory(
        START_S + STEP_S * np.arange(6.0), bps, np.zeros((6, len(net.links)), bool)
    )
    policy = Policy(passive={"coverage": 0.9, "history_share": 1}, active=False)
    optimum = make_plan(net, policy=policy, history=history).passive
    treat_as_large(monkeypatch)
    plan = make_plan(net, policy=policy, history=history).passive
    assert plan.lower_bound <= optimum.cost <= plan.cost <= 1.15 * optimum.cost + 1


def test_infeasible_goal_is_refused_on_a_large_network(monkeypatch):
    treat_as_large(monkeypatch)
    policy = Policy(passive={"candidates": "core", "coverage": 0.99}, active=False)
    with pytest.raises(GoalError):
        make_plan(build_stub_network(random.Random(1)), policy=policy)


def test_the_curve_of_a_large_network_is_near_the_exact_one(monkeypatch):
    net, policy = build_stub_network(random.Random(2)), Policy(passive={"max_monitors": 4})
    expected = [point.guaranteed_coverage for point in make_curve(net, policy=policy)]
    treat_as_large(monkeypatch)
    curve = [point.guaranteed_coverage for point in make_curve(net, policy=policy)]
    assert curve == pytest.approx(expected, abs=0.03)
