"""A plan that meets the goals again with the fewest changes, for a person to review."""

from collections.abc import Sequence
from glob import escape

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import GoalError
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.rates_in_force import replace_rates
from nornir_monplace.passive.goal_checks import get_goal_coverage
from nornir_monplace.passive.goals.catalog import list_goal_demands
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.passive.retune import retune_monitors
from nornir_monplace.passive.verify import verify_plan
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.routed_traffic import Traffic


def meets_goals(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    policy: PassivePolicy,
    goal: float,
    deadline: Deadline,
) -> bool:
    """Return whether `monitors` violate no goal of `policy` and, if `policy.maximises`, reach the
    coverage `goal`.
    """
    traffic = list_goal_demands(traffic, policy)
    verified = verify_plan(traffic, tuple(monitors), policy, deadline)
    is_covered = get_goal_coverage(traffic, verified.metrics, policy) >= goal - ROUNDING_TOLERANCE
    return not verified.violations and (is_covered or not policy.maximises)


def propose_monitors(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    policy: PassivePolicy,
    goal: float,
    deadline: Deadline,
) -> PassivePlan | None:
    """New rates if those suffice, and otherwise `monitors` with the cheapest additions.

    None if no plan that keeps `monitors` meets the policy.
    """
    if passive := _find_rates(traffic, monitors, policy, goal, deadline.allocate_share(0.3)):
        return passive
    retained = (f"{escape(m.device)}:{escape(m.interface)}" for m in monitors if not m.foreign)
    extended = policy.model_copy(update={"fixed": (*policy.fixed, *retained), "minimize": "cost"})
    try:
        extended_plan, _ = plan_passive(traffic, extended, deadline.allocate_share(0.7))
    except GoalError:
        return None
    # Start from the deployed rates, so that the fewest devices change.
    combined = replace_rates(extended_plan.monitors, monitors)
    if passive := _find_rates(traffic, combined, policy, goal, deadline):
        return passive
    return (
        extended_plan
        if meets_goals(traffic, extended_plan.monitors, policy, goal, deadline)
        else None
    )


def _find_rates(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    policy: PassivePolicy,
    goal: float,
    deadline: Deadline,
) -> PassivePlan | None:
    try:
        passive, _ = retune_monitors(
            traffic, monitors, policy, deadline.allocate_share(0.7), advise=False
        )
    except GoalError:
        return None
    return passive if meets_goals(traffic, passive.monitors, policy, goal, deadline) else None
