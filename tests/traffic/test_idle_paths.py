"""An idle link on one of several equal-cost paths does not make their traffic vanish."""

import numpy as np
import pytest

from nornir_monplace import estimate, make_curve, make_plan
from nornir_monplace.common.deadline import EXPIRED_DEADLINE, NO_DEADLINE
from nornir_monplace.traffic.build import build_traffic
from tests.product.test_no_false_claim import build_diamond, build_policy, set_counters
from tests.support.networks import build_test_network


@pytest.mark.parametrize(
    "deadline", [NO_DEADLINE, EXPIRED_DEADLINE], ids=["in time", "without time"]
)
def test_all_traffic_takes_the_other_leg(deadline):
    assert build_traffic(build_diamond(0, 1), deadline=deadline).total_bps == pytest.approx(
        1e9, rel=0.02
    )


def test_idle_parallel_link_does_not_change_the_demand():
    net = build_test_network([("a", "b"), ("a", "b"), ("b", "c")], edges="abc")
    # 4 Gbit/s from a to b, all on the first link, and 1 Gbit/s from c to b.
    net = set_counters(net, 1e9 * np.array([4, 0, 0, 0, 0, 1, 0, 4, 5, 0, 0, 1]))
    assert sorted(estimate(net).bps)[-2:] == pytest.approx([1e9, 4e9], rel=0.02)


@pytest.mark.parametrize("keys", [{}, {"max_monitors": 1}, {"basis": "estimate"}], ids=str)
def test_one_sampler_is_planned(keys):
    plan = make_plan(build_diamond(0, 1), policy=build_policy(**keys)).passive
    assert len(plan.monitors) == 1 and plan.guaranteed_coverage >= 0.95


def test_a_curve_where_the_only_route_crosses_an_idle_link():
    net = build_test_network([("a", "b", 1), ("a", "b", 5)], edges="ab")
    net = set_counters(net, 1e9 * np.array([0, 0, 1, 0, 0, 1, 1, 0]))
    assert make_curve(net, policy=build_policy())[-1].guaranteed_coverage >= 0.95
