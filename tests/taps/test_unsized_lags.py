"""A tapped LAG whose members are unknown has no proven cost."""

import pytest

from nornir_monplace import Demands, GoalError, Policy, make_curve, make_plan
from nornir_monplace.files.links import parse_links

DEMANDS = Demands.of([("a", "b", 1e9)])


def build_inputs(members, **passive):
    header = "a_device,a_interface,b_device,b_interface,members\n"
    network = parse_links(f"{header}a,ae1,b,ae1,{members}\n", "links.csv")
    return network, DEMANDS, Policy(passive={"monitor": "tap", **passive}, active=False)


@pytest.mark.parametrize(("members", "expected"), [("", "feasible"), ("1", "optimal")])
def test_status_is_optimal_only_with_known_members(members, expected):
    assert make_plan(*build_inputs(members)).passive.status == expected
    assert make_curve(*build_inputs(members))[-1].status == expected


@pytest.mark.parametrize("limit", ["max_monitors", "budget"])
def test_limit_that_unknown_members_may_exceed_is_refused(limit):
    with pytest.raises(GoalError, match=f"may exceed `{limit}`"):
        make_plan(*build_inputs("", **{limit: 1}))
    assert make_plan(*build_inputs("1", **{limit: 1})).passive.cost == 1
