"""The first-order planner at low levels, where its relaxation is weak."""

import random
from pathlib import Path

import pytest

from nornir_monplace import load_network
from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.find_candidates import find_candidates
from nornir_monplace.passive.first_order.relaxation import Relaxation
from nornir_monplace.passive.first_order.selection import Target
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.traffic.arc_sampling import build_additive_sampling
from nornir_monplace.traffic.build import build_traffic
from tests.traffic.test_first_order import build_network, compute_exact_guarantee, run_planner


@pytest.mark.parametrize("variant", ["few ports", "pools", "noise"])
def test_restarted_dives_agree_with_the_exact_solver(variant, monkeypatch):
    policy = PassivePolicy(coverage=0.5)
    traffic = build_traffic(build_network(random.Random(variant), variant), policy=policy)
    optimum, _ = plan_passive(traffic, policy)
    assert optimum.status == "optimal"
    candidates = find_candidates(traffic, policy)
    monkeypatch.setattr(Relaxation, "is_weak", lambda _: False)
    single_dive = run_planner(candidates, Target(0.5), NO_DEADLINE)
    monkeypatch.setattr(Relaxation, "is_weak", lambda _: True)

    plan = run_planner(candidates, Target(0.5), NO_DEADLINE)

    sampling = build_additive_sampling(plan.selected @ candidates.sees)
    assert 0.5 - 1e-9 <= plan.coverage <= compute_exact_guarantee(traffic, sampling) + 1e-7
    assert plan.bound - 1e-6 <= optimum.cost <= plan.selected.sum() <= single_dive.selected.sum()


def test_pop150_at_half_coverage_needs_half_the_samplers_of_the_fallback(data):
    policy = PassivePolicy(coverage=0.5)
    traffic = build_traffic(load_network(Path(data) / "pops" / "pop150.csv"), policy=policy)

    plan = run_planner(find_candidates(traffic, policy), Target(0.5), NO_DEADLINE)

    # The plan that needs no LP has 100 samplers.
    assert plan.selected.sum() <= 50
    assert plan.coverage >= 0.5 - 1e-9
