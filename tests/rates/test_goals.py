"""Each goal with rates, on networks too large to try every setting of."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import InputError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.passive.problem import active_rows
from nornir_monplace.passive.retune import retune_monitors
from nornir_monplace.traffic.build import apply_outage, build_traffic
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
    load_abilene,
    load_rocketfuel,
)
from tests.support.rates import (
    MINIMAL_RUNNING_COST,
    CoverageOracle,
    add_ingress_samplers,
    compute_min_samples,
    list_arc_rates,
    map_ingress_arcs,
)

LINE = build_test_network([("a", "b"), ("b", "c")], ["a", "b", "c"])
FLOWS = Demands.of([("a:edge1", "c:edge1", 64e8), ("b:edge1", "c:edge1", 64e7)])


def generate_traffic(seed, routers=7, edge_ports=5, counters=False):
    rng = random.Random(seed)
    net = build_random_network(rng, routers, routers // 2, edge_ports)
    demands = draw_random_demands(rng, net)
    truth = build_traffic(net, demands)
    return build_traffic(apply_demand_loads(net, demands)) if counters else truth


def plan_with_oracle(traffic, **keys):
    """Return the plan for the policy `keys`, its oracle, and its samplers as (arc, rate)."""
    policy = PassivePolicy(**keys)
    plan, _ = plan_passive(traffic, policy)
    return plan, CoverageOracle(traffic, policy), list_arc_rates(traffic.network, plan.monitors)


def test_a_running_cost_slows_a_sampler_until_the_goal_is_just_met_and_never_a_tap():
    traffic = build_traffic(LINE, FLOWS)
    plan, _, _ = plan_with_oracle(traffic, coverage=0.5, **MINIMAL_RUNNING_COST)
    assert len(plan.monitors) == 1
    assert plan.samples_per_s == pytest.approx(0.5 * 1.1e6 / 16384, rel=1e-4)
    assert plan.coverage >= 0.5 - 1e-12
    plan, _, _ = plan_with_oracle(traffic, coverage=0.5, monitor="tap", target_rate=8)
    assert [(m.direction, m.rate) for m in plan.monitors] == [("both", 8)]


def test_no_goal_needs_no_monitor():
    plan, _, _ = plan_with_oracle(build_traffic(LINE, FLOWS), coverage=0)
    assert (plan.monitors, plan.cost, plan.status) == ((), 0, "optimal")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("combine", ["additive", "independent"])
def test_sample_load_matches_the_lp_on_the_selected_arcs(seed, combine):
    plan, oracle, samplers = plan_with_oracle(
        generate_traffic(seed),
        coverage=0.85,
        per_demand=0.3,
        combine=combine,
        **MINIMAL_RUNNING_COST,
    )
    assert oracle.is_policy_met(samplers)
    min_samples = compute_min_samples(oracle, [arc for arc, _ in samplers])
    assert min_samples * (1 - 1e-6) <= plan.samples_per_s <= min_samples * 1.001
    retuned, _ = retune_monitors(
        oracle.traffic, plan.monitors, oracle.policy.model_copy(update={"running_cost": ()})
    )
    assert retuned.samples_floor_per_s == pytest.approx(min_samples, rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"coverage": 0.8},
        {"coverage": 0.8, "per_demand": 0.4},
        {"coverage": 0.7, "running_cost": 0.5},
        {"coverage": 0.5, "minimize": "samples", "count_once": True},
        {"coverage": 0.4, "survive": "link"},
        {"coverage": 0.5, "accuracy": {}, "minimize": "samples"},
    ],
    ids=str,
)
def test_large_network_methods_match_the_full_program(keys, monkeypatch):
    traffic = generate_traffic(3, edge_ports=0)
    full_lp_plan, _, _ = plan_with_oracle(traffic, **keys)
    monkeypatch.setattr(active_rows, "MAX_INITIAL_ROWS", 2)
    plan, oracle, samplers = plan_with_oracle(traffic, **keys)
    assert oracle.is_policy_met(samplers)
    if "minimize" not in keys:
        assert plan.cost == pytest.approx(full_lp_plan.cost, rel=2e-3)
    assert plan.lower_bound <= full_lp_plan.cost + 1e-6
    assert plan.samples_per_s == pytest.approx(full_lp_plan.samples_per_s, rel=0.01)


def test_demand_goals_set_per_demand_shares():
    goals = [{"source": "b", "share": "100%"}, {"source": "a:EDGE1", "target": "c", "share": 0.25}]
    _, oracle, samplers = plan_with_oracle(
        build_traffic(LINE, FLOWS), coverage=0, demand_goals=goals, minimize="samples"
    )
    assert oracle.of_demand @ oracle.compute_path_delta(samplers) == pytest.approx(
        [0.25, 1], rel=1e-3
    )


def test_running_cost_at_sets_per_candidate_costs():
    running_costs = {"a": 9, "c": 9, "b:edge1": 9}
    plan, _, _ = plan_with_oracle(
        build_traffic(LINE, FLOWS), coverage=0.5, running_cost=1, running_cost_at=running_costs
    )
    assert [(m.device, m.interface) for m in plan.monitors] == [("b", "eth1")]
    assert plan.cost == pytest.approx(1 + plan.samples_per_s)
    assert plan.running_cost == pytest.approx(plan.samples_per_s)


@pytest.mark.parametrize(
    ("curve", "expected_message"),
    [
        ([[1, 1], [2, 5]], "concave"),
        ([[2, 1], [1, 2]], "rising"),
        ([[1, 2], [2, 1]], "cannot fall"),
    ],
)
def test_a_running_cost_must_be_concave(curve, expected_message):
    with pytest.raises(ValidationError, match=expected_message):
        PassivePolicy(running_cost=curve)


@pytest.mark.parametrize(
    "keys",
    [
        {"fixed": ["b:eth9"]},
        {"forbidden": ["bb"]},
        {"running_cost_at": {"z*": 1}},
        {"demand_goals": [{"source": "c", "share": 1}]},
    ],
    ids=str,
)
def test_a_pattern_that_matches_nothing_is_refused(keys):
    with pytest.raises(InputError, match=f"`{next(iter(keys))}` entry .* matches no"):
        plan_with_oracle(build_traffic(LINE, FLOWS), **keys)


def test_fixed_port_uses_the_target_rate_and_forbidden_port_is_unsampled():
    plan, oracle, samplers = plan_with_oracle(
        build_traffic(LINE, FLOWS),
        coverage=0.5,
        fixed=["b:edge*"],
        forbidden=["c", "a"],
        **MINIMAL_RUNNING_COST,
    )
    rates = {(m.device, m.interface): m.rate for m in plan.monitors}
    assert rates.keys() == {("b", "edge1"), ("b", "eth1")}
    assert rates["b", "edge1"] == 16384
    assert oracle.compute_dense_coverage(samplers) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("running_cost", [0, 0.2])
def test_the_guarantee_holds_at_the_final_rates(seed, running_cost):
    traffic = generate_traffic(seed, counters=True)
    plan, oracle, samplers = plan_with_oracle(traffic, coverage=0.7, running_cost=running_cost)
    assert plan.guaranteed_coverage == pytest.approx(
        oracle.compute_oracle_guarantee(samplers), abs=1e-5
    )
    assert plan.guaranteed_coverage >= 0.7 - 1e-9
    if running_cost:
        assert plan.guaranteed_coverage < 0.701
    else:
        assert {monitor.rate for monitor in plan.monitors} == {16384}
    assert (
        CoverageOracle(generate_traffic(seed), oracle.policy).compute_dense_coverage(samplers)
        >= 0.7 - 1e-9
    )


@pytest.mark.parametrize(
    ("counters", "keys"),
    [(False, {"per_demand": 0.2}), (False, {"accuracy": {}}), (True, {})],
    ids=str,
)
def test_the_goals_hold_after_every_failure(counters, keys):
    traffic = generate_traffic(1, 6, 4, counters)
    plan, oracle, samplers = plan_with_oracle(traffic, coverage=0.7, survive="link", **keys)
    reached = []
    for link in range(len(traffic.network.links)):
        after = CoverageOracle(apply_outage(traffic, link), oracle.policy)
        assert counters or after.is_policy_met(samplers)
        reached.append(
            after.compute_oracle_guarantee(samplers)
            if counters
            else after.compute_dense_coverage(samplers)
        )
    assert min(reached) >= 0.7 - 1e-8
    assert plan.surviving_coverage <= min(reached) + 1e-6


def test_accuracy_spends_within_three_percent_of_the_floor(data):
    net, week = load_abilene(data)
    plan, oracle, samplers = plan_with_oracle(
        build_traffic(net, week[0]), coverage=0, accuracy={}, minimize="samples"
    )
    floor = compute_min_samples(oracle, list(map_ingress_arcs(net).values()))
    assert oracle.is_policy_met(samplers)
    assert plan.samples_per_s <= 1.03 * floor
    assert plan.samples_floor_per_s == pytest.approx(floor, rel=1e-3)
    assert plan.usual_practice.samples_per_s > 1.8 * floor


def test_count_once_makes_the_collectors_total_match_what_is_seen():
    # The two core ports observe all traffic, but count the demand from a to c twice.
    demand_rows = [
        ("a:edge1", "c:edge1", 1e9),
        ("a:edge1", "b:edge1", 1e9),
        ("b:edge1", "c:edge1", 1e9),
    ]
    traffic = build_traffic(LINE, Demands.of(demand_rows))
    plan, oracle, samplers = plan_with_oracle(
        traffic, coverage=1, fixed=["b:eth1"], count_once=True
    )
    unconstrained, _, _ = plan_with_oracle(traffic, coverage=1, candidates="core")
    assert unconstrained.seen_twice == pytest.approx(1 / 3)
    assert plan.seen_twice == 0
    assert oracle.count_sampler_crossings(samplers).max() == 1


def test_the_same_input_gives_the_same_plan():
    plans = [
        plan_with_oracle(generate_traffic(5, counters=True), coverage=0.8)[0] for _ in range(2)
    ]
    assert plans[0] == plans[1]


def test_a_plan_that_is_deployed_is_made_again_though_traffic_drifts():
    traffic = generate_traffic(4)
    first, _, _ = plan_with_oracle(traffic, coverage=0.8)
    faster = [(m.device, m.interface, max(16384, m.rate - 20)) for m in first.monitors]
    net = add_ingress_samplers(traffic.network, faster, owned=True)
    again, _, _ = plan_with_oracle(replace(traffic, network=net), coverage=0.8)
    assert [(m.device, m.interface, m.rate) for m in again.monitors] == faster
    assert again.deployed.samples_per_s == again.samples_per_s


def test_deployed_samplers_break_ties():
    flow = Demands.of([("a:edge1", "c:edge1", 1e9)])
    for port in [("a", "edge1"), ("b", "eth1"), ("c", "eth1")]:
        net = add_ingress_samplers(LINE, [(*port, 16384)], owned=True)
        plan, _, _ = plan_with_oracle(build_traffic(net, flow))
        assert [(m.device, m.interface) for m in plan.monitors] == [port]


def test_equally_good_edge_sampling_is_reported():
    ends = [f"{name}:edge1" for name in "abc"]
    mesh = build_traffic(LINE, Demands.of((*pair, 1e9) for pair in itertools.permutations(ends, 2)))
    plan, findings = plan_passive(mesh, PassivePolicy(coverage=1))
    assert (plan.usual_practice.ports, plan.usual_practice.coverage) == (3, 1)
    assert plan.usual_practice.samples_per_s == pytest.approx(6e9 / 6400 / 16384)
    assert [finding.id for finding in findings] == ["usual-practice-as-good"]
    assert plan_passive(build_traffic(LINE, FLOWS), PassivePolicy())[1] == ()


@pytest.mark.parametrize("keys", [{}, {"monitor": "tap"}, {"running_cost": 0.1}], ids=str)
def test_expired_deadline_gives_a_feasible_plan(keys):
    traffic, policy = generate_traffic(6), PassivePolicy(coverage=0.9, **keys)
    plan, _ = plan_passive(traffic, policy, Deadline(ends_at=0))
    assert CoverageOracle(traffic, policy).is_policy_met(
        list_arc_rates(traffic.network, plan.monitors)
    )
    assert plan.lower_bound <= plan_passive(traffic, policy)[0].cost + 1e-9


def test_tap_problem_keeps_the_published_optimum(data):
    plan, _ = plan_passive(
        build_traffic(*load_rocketfuel(data, "rf1755")), PassivePolicy(monitor="tap", coverage=0.8)
    )
    assert (plan.status, plan.cost, plan.lower_bound) == ("optimal", 11, 11)
    assert np.all([monitor.rate == 1 for monitor in plan.monitors])
