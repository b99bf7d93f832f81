"""On random networks and goals, `plan`, `audit` and `watch` reach the same verdict."""

import random
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from nornir_monplace import GoalError, LoadHistory, Policy, audit_network, make_plan
from nornir_monplace.model.watch import WatchState
from nornir_monplace.passive.watch_decision import decide_action
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.traffic.build import build_traffic
from tests.support.config_networks import PLATFORMS, ConfigNetwork, render_configs
from tests.support.networks import apply_demand_loads, draw_random_demands

# Seeds 44 and 54 need a sampler only after a failure.
SEEDS = [*range(10), 44, 54]


def draw_goals(rng, edge_ports):
    goals = [
        {"per_demand": rng.choice([0.2, 0.5])},
        {"demand_goals": [{"source": rng.choice(edge_ports), "share": 1}]},
        {"accuracy": {"error": 0.2, "min_bps": "50M"}},
        {"count_once": True},
        {"survive": "link"},
        {"fixed": [rng.choice(edge_ports)]},
        {"forbidden": [rng.choice(edge_ports)]},
        {"candidates": "edge"},
        {"one_rate_per_router": True},
        {"collector_samples_per_s": 400},
        {"max_monitors": 5},
        {"budget": 5},
        {"basis": "estimate"},
    ]
    return {
        key: value for goal in rng.sample(goals, rng.choice([2, 3])) for key, value in goal.items()
    }


def build_case(seed):
    """Return the network, its demands (None on counters), and the first plan that is feasible."""
    rng = random.Random(seed)
    links = [(i, rng.randrange(i)) for i in range(1, 4)] + [tuple(rng.sample(range(4), 2))]
    site = ConfigNetwork(render_configs(rng.choices(PLATFORMS, k=4), links))
    network = site.discover()
    demands = draw_random_demands(rng, network, 20)
    if seed % 2:
        site, demands = replace(site, counted_demands=demands), None
    edge_ports = [str(link.a) for link in network.links if link.is_edge]
    for _ in range(5):
        level = rng.choice([0.5, 0.7, 0.9])
        passive = {"coverage": level, "threshold": level, "target_rate": 4096}
        passive |= draw_goals(rng, edge_ports)
        policy = Policy(passive=passive, active=False, collectors=[{"address": "192.0.2.50"}])
        try:
            return site, demands, make_plan(site.discover(), demands, policy)
        except GoalError:
            continue
    pytest.fail("five policies in a row were infeasible")


def run_audit_and_watch(site, demands, plan):
    """Return the audit, without the check for drift, and the decision of one round of `watch`."""
    network = resolve_platforms(site.discover(), plan.policy)
    audit = audit_network(network, demands=demands, policy=plan.policy)
    in_force = plan.passive.model_copy(update={"monitors": network.list_deployed_monitors()})
    traffic = build_traffic(network, demands, plan.policy.measuring)
    watched = plan.model_copy(update={"passive": in_force})
    return audit, decide_action(traffic, watched, WatchState(), datetime.now(UTC))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_passes_until_a_sampler_is_removed_or_a_limit_is_exceeded(seed):
    site, demands, plan = build_case(seed)
    goals = plan.policy.passive
    deployed = site.apply_plan(plan)

    audit = audit_network(deployed.discover(), demands=demands, plan=plan)
    assert audit.passed, (goals, audit.findings)
    assert audit.coverage == pytest.approx(plan.passive.coverage, abs=1e-3)
    assert run_audit_and_watch(deployed, demands, plan)[1].action == "ok", goals

    # Removing any sampler breaks an optimal plan. With `maximises`, all samplers are removed.
    assert goals.maximises or plan.passive.status == "optimal"
    remaining = () if goals.maximises else plan.passive.monitors[1:]
    reduced = plan.model_copy(
        update={"passive": plan.passive.model_copy(update={"monitors": remaining})}
    )
    audit, decision = run_audit_and_watch(site.apply_plan(reduced), demands, plan)
    is_objecting = decision.action != "ok" or decision.is_below_goal
    assert (audit.status, is_objecting) == ("fail", True), (goals, decision.message)

    limited = goals.model_copy(update={"collector_samples_per_s": plan.passive.samples_per_s * 0.9})
    policy = plan.policy.model_copy(update={"passive": limited})
    audit, decision = run_audit_and_watch(
        deployed, demands, plan.model_copy(update={"policy": policy})
    )
    assert (audit.get_check("limits").status, decision.action != "ok") == ("fail", True), goals


@pytest.mark.parametrize("seed", range(2))
def test_a_plan_that_survives_failures_over_a_history_passes_with_that_history(seed):
    rng = random.Random(seed)
    site = ConfigNetwork(render_configs(rng.choices(PLATFORMS, k=3), [(0, 1), (1, 2), (2, 0)]))
    unloaded = site.discover()
    matrices = [draw_random_demands(rng, unloaded, 8) for _ in range(3)]
    bps = np.array(
        [[load.bps for load in apply_demand_loads(unloaded, m).iter_loads()] for m in matrices]
    )
    history = LoadHistory(300.0 * np.arange(3), bps, np.zeros((3, len(unloaded.links)), bool))
    site = replace(site, counted_demands=matrices[-1])
    passive = {"coverage": 0.6, "survive": "link", "history_share": 1, "candidates": "edge"}
    policy = Policy(passive=passive, active=False, collectors=[{"address": "192.0.2.50"}])
    plan = make_plan(site.discover(), policy=policy, history=history)
    fewer = plan.passive.model_copy(update={"monitors": plan.passive.monitors[1:]})

    statuses = [
        audit_network(site.apply_plan(applied).discover(), policy=policy, history=history).status
        for applied in (plan, plan.model_copy(update={"passive": fewer}))
    ]

    assert (plan.passive.status, statuses) == ("optimal", ["pass", "fail"])
