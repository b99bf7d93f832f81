"""A plan's guaranteed coverage, failure survival, determinism, time limit and error messages."""

import random
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from benchmarks.pops import generate_backbone, generate_pop
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import evaluate_monitors, make_plan
from nornir_monplace.traffic.build import apply_outage, attach_listed_demands, build_traffic
from tests.support.covers import (
    BruteForceOracle,
    CoverCase,
    build_figure_3_case,
    build_guarantee_arguments,
    build_tap_matrix,
    plan_taps,
)
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
    load_abilene,
)
from tests.support.rates import CoverageOracle, add_ingress_samplers, list_arc_rates

TAPS = Policy(passive={"monitor": "tap"})


def compute_true_coverage(net, plan, demands):
    return evaluate_monitors(net, plan.monitors, demands, TAPS).coverage


@pytest.mark.parametrize("interval", [0, 700, 1400])
def test_on_abilene_the_guarantee_holds_and_no_fewer_core_taps_have_it(data, interval):
    net, week = load_abilene(data)
    counted = apply_demand_loads(net, week[interval])
    plan = plan_taps(counted, candidates="core", coverage=0.9)
    assert plan.status == "optimal"
    assert (
        compute_true_coverage(net, plan, week[interval]) >= plan.guaranteed_coverage >= 0.9 - 1e-9
    )

    traffic = attach_listed_demands(build_traffic(counted), None, np.zeros(12, bool))
    sees = build_tap_matrix(net)[[i for i, link in enumerate(net.links) if not link.is_edge]]
    oracle = BruteForceOracle(CoverCase(traffic, sees, **build_guarantee_arguments(traffic)))
    candidate_indexes = np.arange(sees.shape[0])
    fewer = np.array(
        [
            np.isin(candidate_indexes, c)
            for c in combinations(candidate_indexes, len(plan.monitors) - 1)
        ]
    )
    # A plan that misses the goal on the true matrix has no guarantee, and needs no LP.
    true_bps = build_traffic(net, week[interval]).path_bps
    assert oracle.crossed[0].shape[0] == len(true_bps)
    remaining_subsets = fewer[true_bps @ (oracle.crossed[0] @ fewer.T > 0) >= 0.9 * true_bps.sum()]
    assert all(oracle.compute_feasible_coverage(selected) < 0.9 for selected in remaining_subsets)


def test_a_plan_for_the_estimate_still_reports_its_guarantee():
    net, demands = generate_pop(10)
    keys = {"candidates": "core", "coverage": 0.8}
    estimate_plan = plan_taps(apply_demand_loads(net, demands), basis="estimate", **keys)
    guaranteed_plan = plan_taps(apply_demand_loads(net, demands), **keys)
    assert estimate_plan.guaranteed_coverage < 0.8 <= guaranteed_plan.guaranteed_coverage + 1e-9
    assert estimate_plan.cost < guaranteed_plan.cost
    assert plan_taps(net, demands, **keys).guaranteed_coverage is None


def test_too_few_counters_are_named():
    net = build_test_network([("a", "b")], "aab")
    net = apply_demand_loads(net, draw_random_demands(random.Random(0), net))
    unmeasured_links = [replace(k, a_to_b=None, b_to_a=None) for k in net.links[1:3]]
    net = replace(net, links=(net.links[0], *unmeasured_links, net.links[3]))
    with pytest.raises(GoalError, match=r"No counter measures .*a:edge1.*a:edge2"):
        plan_taps(net, candidates="core", coverage=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_that_survives_is_the_cheapest_that_does(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 5, 3)
    demands = draw_random_demands(rng, net)
    plan = plan_taps(net, demands, coverage=0.8, survive="link")
    traffic = build_traffic(net, demands)
    surviving_coverages = [
        CoverageOracle(failed, TAPS.measuring).compute_dense_coverage(
            list_arc_rates(net, plan.monitors)
        )
        for failed in (traffic, *(apply_outage(traffic, i) for i in range(len(net.links))))
    ]
    assert plan.surviving_coverage == pytest.approx(min(surviving_coverages))
    assert min(surviving_coverages) >= 0.8
    best = BruteForceOracle(
        CoverCase(traffic, build_tap_matrix(net), coverage=0.8, survive=True)
    ).find_best_rank()
    assert (plan.status, plan.cost) == ("optimal", best[1])


def test_traffic_that_a_failure_cuts_off_does_not_count():
    line = build_test_network(pairwise("abc"))
    demands = Demands.of([("a", "c", 1e6)])
    assert plan_taps(line, demands, coverage=1, survive="link").cost == 1
    ring = build_test_network(pairwise("abcda"))
    assert plan_taps(ring, Demands.of([("a", "b", 1e6)]), coverage=1, survive="link").cost == 2


@pytest.mark.parametrize("keys", [{}, {"survive": "link"}, {"max_monitors": 4}], ids=str)
def test_the_same_input_gives_the_same_plan_whatever_the_limit(keys):
    net, demands = generate_pop(10, 3)
    plans = [
        make_plan(net, demands, Policy(time_limit_s=s, passive=keys, active=False)).passive
        for s in (60, 6000)
    ]
    assert plans[0] == plans[1]
    assert plans[0].status == "optimal"


@pytest.mark.parametrize("device", "bcde")
def test_deployed_plan_is_preferred_at_equal_cost(device):
    net = add_ingress_samplers(
        build_test_network(pairwise("abcde")), [(device, "eth1", 16384)], owned=True
    )
    plan = make_plan(net, Demands.of([("a", "e", 1e9)]), Policy(active=False)).passive
    assert [(m.device, m.interface) for m in plan.monitors] == [(device, "eth1")]


def test_infeasible_goal_reports_max_coverage_and_unseen_demands():
    with pytest.raises(GoalError) as raised:
        plan_taps(*build_figure_3_case(), coverage=0.9, forbidden=["a", "b"])
    assert "Coverage is 83.3%; the goal is 90.0%" in str(raised.value)
    assert "No candidate sees a > c." in str(raised.value)


ZERO_TIMEOUT_POLICIES = [
    {},
    {"coverage": 1},
    {"per_demand": 0.6},
    {"survive": "link"},
    {"count_once": True},
    {"max_monitors": 5},
    {"budget": 5, "running_cost": 0.01},
    {"accuracy": {}},
    {"accuracy": {}, "coverage": 0, "minimize": "samples"},
    {"accuracy": {}, "one_rate_per_router": True},
    {"accuracy": {}, "survive": "link"},
    {"minimize": "samples"},
    *({"method": method} for method in ("greedy", "by_load", "flow", "rounding")),
]


@pytest.mark.parametrize("keys", ZERO_TIMEOUT_POLICIES, ids=str)
@pytest.mark.parametrize("counters", [False, True])
def test_zero_timeout_gives_a_feasible_plan(counters, keys):
    net, demands = generate_pop(10, 1)
    policy = Policy(passive=keys, active=False)
    inputs = (apply_demand_loads(net, demands), None) if counters else (net, demands)
    plan = make_plan(*inputs, policy, Deadline().limit_to(0)).passive
    assert 0 <= plan.lower_bound <= plan.cost
    assert plan.monitors
    # With `counters`, `accuracy` is evaluated on the estimate, so it is not required here.
    required = policy.measuring.model_copy(update={"accuracy": None} if counters else {})
    assert CoverageOracle(build_traffic(net, demands), required).is_policy_met(
        list_arc_rates(net, plan.monitors)
    )


def test_stopped_search_reports_progress_and_keeps_its_incumbent():
    messages = []

    def interrupt(message):
        messages.append(message)
        if "at least" in message:
            deadline.stop.set()

    deadline = Deadline(progress=interrupt)
    plan = plan_taps(*generate_backbone(60), deadline, coverage=0.95)
    assert plan.status == "feasible"
    assert plan.coverage >= 0.95
    assert f"Placement: cost {plan.cost:g}, at least {plan.lower_bound:g}" in messages


def test_equal_cost_paths_past_the_limit_are_refused_by_name():
    cells = [(x, y) for x in range(18) for y in range(18)]
    links = [
        (f"r{x}_{y}", f"r{x + dx}_{y + dy}")
        for x, y in cells
        for dx, dy in ((1, 0), (0, 1))
        if max(x + dx, y + dy) < 18
    ]
    with pytest.raises(InputError, match=r"2,333,606,220 equal-cost paths.* limit is 10,000,000"):
        plan_taps(build_test_network(links), Demands.of([("r0_0", "r17_17", 1e9)]))
