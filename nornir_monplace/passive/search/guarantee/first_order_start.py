"""A stage's first incumbent and bound, from the first-order planner.

That planner models only the poll's guarantee, the costs and one budget. Its bound therefore stays
valid under any other goal, and the stage checks its plan against every goal.
"""

from nornir_monplace.common.deadline import EXPIRED_DEADLINE, Deadline
from nornir_monplace.model.base import Floats
from nornir_monplace.passive.first_order.planner import FirstOrderPlan, plan_first_order
from nornir_monplace.passive.first_order.selection import Target
from nornir_monplace.passive.search.guarantee.master import Stage
from nornir_monplace.traffic.guarantee.routed import RoutedCase

# With a history: the most plans to try, and the share of the time for each and for its check.
_MAX_ATTEMPTS = 4
_ATTEMPT_SHARE, _CHECK_SHARE = 0.35, 0.15
# Each retry raises the target level by this multiple of the previous plan's deficit.
_DEFICIT_FACTOR = 1.15


def is_applicable(stage: Stage) -> bool:
    return isinstance(stage.master.requirement.intact, RoutedCase)


def offer_fallback_plan(stage: Stage) -> bool:
    """Try the best plan that needs no LP as the incumbent. Return False if it violates a goal."""
    return is_applicable(stage) and any(
        _try_plan(stage, _run_first_order_planner(stage, costs, target, EXPIRED_DEADLINE))
        for costs, target in _list_targets(stage)
    )


def offer_first_order_plan(stage: Stage, deadline: Deadline) -> bool:
    """Raise the bound of `stage` and try a first-order plan as its incumbent. Return False if no
    plan meets every goal.
    """
    if stage.master.requirement.history is not None and stage.row is not None:
        return _offer_with_margin(stage, stage.row, deadline)
    for costs, target in _list_targets(stage):
        plan = _run_first_order_planner(stage, costs, target, deadline)
        _raise_bound(stage, plan)
        if _try_plan(stage, plan):
            return True
    return False


def raise_first_order_bound(stage: Stage, deadline: Deadline) -> None:
    for costs, target in _list_targets(stage):
        _raise_bound(
            stage, _run_first_order_planner(stage, costs, target, deadline, bound_only=True)
        )


def _offer_with_margin(stage: Stage, costs: Floats, deadline: Deadline) -> bool:
    """Plan the poll for higher and higher levels, until the history's intervals reach the goal."""
    master, level = stage.master, stage.level
    for attempt in range(_MAX_ATTEMPTS):
        plan = _run_first_order_planner(
            stage, costs, Target(level), deadline.allocate_share(_ATTEMPT_SHARE)
        )
        if not attempt:
            _raise_bound(stage, plan)
        if plan.selected is None or not master.is_within_limits(plan.selected):
            return False
        sampling = master.build_sampling(plan.selected)
        reached = master.requirement.compute_worst_case_coverage(
            sampling, deadline.allocate_share(_CHECK_SHARE)
        )
        if reached >= stage.level:
            return _try_plan(stage, plan)
        level = min(plan.coverage + _DEFICIT_FACTOR * (stage.level - reached), (1 + level) / 2)
    return False


def _list_targets(stage: Stage) -> list[tuple[Floats, Target]]:
    """The costs and the target; for the highest guarantee, one pair for each limit."""
    master, policy = stage.master, stage.master.candidates.policy
    if stage.row is not None:
        return [(stage.row, Target(stage.level))]
    targets = []
    if policy.max_monitors is not None:
        targets.append(
            (master.monitor_counts, Target(0.0, min(policy.max_monitors, stage.max_monitors)))
        )
    if policy.budget is not None:
        targets.append((master.candidates.min_costs, Target(0.0, policy.budget)))
    return targets


def _run_first_order_planner(
    stage: Stage, costs: Floats, target: Target, deadline: Deadline, *, bound_only: bool = False
) -> FirstOrderPlan:
    master, case = stage.master, stage.master.requirement.intact
    assert isinstance(case, RoutedCase)
    fixed = master.candidates.fixed
    plan = plan_first_order(
        case, master.sees, costs, fixed, target, deadline, bound_only=bound_only
    )
    master.timed_out |= plan.timed_out and deadline is not EXPIRED_DEADLINE
    return plan


def _raise_bound(stage: Stage, plan: FirstOrderPlan) -> None:
    stage.tree.raise_bound(stage.scale * (-plan.bound if stage.row is None else plan.bound))


def _try_plan(stage: Stage, plan: FirstOrderPlan) -> bool:
    return plan.selected is not None and stage.try_incumbent(
        plan.selected, EXPIRED_DEADLINE, plan.coverage
    )
