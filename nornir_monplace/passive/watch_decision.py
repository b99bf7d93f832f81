"""One iteration of the paper's control loop: evaluate, and retune only below the threshold. It does
no I/O.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.common.time_shares import Retuning
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive import PassivePlan
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.watch import Decision, WatchState
from nornir_monplace.passive.goal_checks import (
    METRIC_NAMES,
    build_assumption_fields,
    build_unverified_routing_finding,
    get_goal_coverage,
    list_routing_uncertainties,
)
from nornir_monplace.passive.goals.catalog import (
    compute_min_probabilities,
    compute_min_shares,
    find_violations,
    list_goal_demands,
)
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Violation
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.passive.problem.demand_targets import (
    get_effective_basis,
)
from nornir_monplace.passive.retune import RatesInsufficientError, check_retunable, retune_monitors
from nornir_monplace.passive.verify import check_failures
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, Coverage
from nornir_monplace.traffic.routed_traffic import Traffic

# The threshold, as a share of the goal, where the policy states none.
_DEFAULT_THRESHOLD = 0.95
# Rates that cannot restore the goal are pushed only if they gain this much coverage.
_MIN_COVERAGE_GAIN = 0.01
# Coverage this far below the goal is rounding of the counters, and not counted as below it.
_GOAL_TOLERANCE = 1e-4
# A `max_monitors` that never binds, which makes coverage the objective.
_UNLIMITED_MONITORS = 2**31
_NEEDS_PLAN = "Rates alone cannot meet the policy. Make a new plan."


def decide_action(
    traffic: Traffic,
    plan: Plan,
    state: WatchState,
    now: datetime,
    deadline: Deadline = NO_DEADLINE,
    *,
    evaluate_only: bool = False,
) -> Decision:
    """What to do about the plan's monitors, given the traffic of one poll.

    With `evaluate_only`, no rates are searched for, and the action is `ok` or `hold`.
    """
    if plan.passive is None:
        raise InputError("The plan has no monitors to watch. Make one without --no-passive.")
    policy, monitors = plan.policy.measuring, plan.passive.monitors
    check_retunable(traffic, monitors, policy)
    traffic = list_goal_demands(traffic, policy)
    metrics = evaluate_with_drops(
        traffic, monitors, policy, deadline.allocate_share(Retuning.EVALUATE_POLL)
    )
    kind, coverage, threshold = _get_watched_metric(traffic, metrics, plan.passive, policy)
    status_message = (
        f"{kind} is {format_share(coverage)}, and the threshold {format_share(threshold)}."
    )
    violations = find_violations(EvaluatedPlan(traffic, policy, monitors, metrics))
    # Where only demands have goals, `coverage` is the worst one's fraction of its goal.
    goal = _get_coverage_goal(traffic, plan.passive, policy) or 1.0
    is_below_goal = coverage < goal - _GOAL_TOLERANCE or any(
        v.cause != "foreign" and v.key != "coverage" for v in violations
    )
    # `coverage` is checked against `threshold` instead, so drop its violation.
    violations = [violation for violation in violations if violation.key != "coverage"]
    actionable = [v for v in violations if _needs_action(v, policy, threshold)]
    unverified: tuple[Finding, ...] = ()
    if coverage >= threshold and not actionable and policy.survive != "none":
        missed, actionable, unverified = _check_survival(
            EvaluatedPlan(traffic, policy, monitors, metrics),
            threshold,
            deadline.allocate_share(0.3),
        )
        is_below_goal |= bool(missed)
        violations += missed
    status_message = " ".join(
        [status_message, *(violation.message for violation in actionable[:3])]
    )
    common: dict[str, Any] = {
        "coverage": coverage,
        "threshold": threshold,
        "goal": goal,
        "is_below_goal": is_below_goal and traffic.total_bps > 0,
        "samples_per_s": metrics.samples_per_s,
        "guaranteed_coverage": metrics.guaranteed_coverage,
        "any_routing_coverage": metrics.any_routing_coverage,
        "findings": tuple(v.finding.model_copy(update={"severity": "warning"}) for v in violations),
        **build_assumption_fields(traffic, policy),
    }
    common["findings"] += unverified
    at_threshold = policy.model_copy(update={"coverage": threshold})
    if coverage >= threshold and (
        uncertainties := list_routing_uncertainties(traffic, metrics, at_threshold)
    ):
        common["findings"] += (build_unverified_routing_finding(uncertainties, metrics, "unknown"),)
    is_covered = coverage >= threshold - ROUNDING_TOLERANCE
    if (is_covered and not actionable) or not traffic.total_bps:
        state = state.model_copy(update={"below_since": None})
        message = status_message if traffic.total_bps else "There is no traffic to cover."
        return Decision(action="ok", message=message, state=state, **common)
    if state.retuned_at is not None and state.retuned_at > now:
        # The clock moved backwards. Restart the hold-down at `now`, so that the wait is at most
        # `hold_down_s`.
        state = state.record_retune(now)
    common["state"] = state.model_copy(update={"below_since": state.below_since or now})
    if evaluate_only:
        return Decision(action="hold", message=status_message, **common)
    if is_covered and all(violation.cause == "placement" for violation in actionable):
        return Decision(action="add", message=f"{status_message} {_NEEDS_PLAN}", **common)
    if state.retuned_at is not None:
        wait_s = policy.hold_down_s - (now - state.retuned_at).total_seconds()
        if wait_s > 0:
            message = f"{status_message} Rates are held down for another {wait_s:,.0f} s."
            return Decision(action="hold", message=message, **common)
    common["message"] = status_message
    return _decide_rates(
        EvaluatedPlan(traffic, policy, monitors, metrics), plan, actionable, common, deadline
    )


def _decide_rates(
    evaluated: EvaluatedPlan,
    plan: Plan,
    violations: Sequence[Violation],
    common: dict[str, Any],
    deadline: Deadline,
) -> Decision:
    """Search for new rates and return a `retune` decision, or `add` if rates cannot suffice.
    `common` holds the `Decision` fields that describe the poll.
    """
    assert plan.passive is not None
    traffic, policy, monitors = evaluated.traffic, evaluated.policy, evaluated.monitors
    status_message, threshold = common.pop("message"), common["threshold"]
    needs_plan = any(violation.cause == "placement" for violation in violations)
    min_coverage = get_goal_coverage(traffic, evaluated.metrics, policy) + _MIN_COVERAGE_GAIN
    # Push rates that resolve an overload even if they gain no coverage.
    if any(
        v.cause == "rates" and (policy.maximises or v.attained_fraction is None) for v in violations
    ):
        min_coverage = 0.0
    if policy.maximises:
        best = _maximise_coverage_by_rates(traffic, plan.passive, policy, min_coverage, deadline)
        if best is not None:
            common |= _build_change_fields(plan, best)
            if _get_coverage_goal(traffic, best, policy) >= threshold and not needs_plan:
                message = (
                    f"{status_message} New rates on {format_list(common['devices'])} restore it."
                )
                return Decision(action="retune", message=message, **common)
        message = (
            f"{status_message} Rates alone cannot restore it, "
            "and the policy limits the monitors. Make a new plan."
        )
        return Decision(action="add", message=message, **common)
    try:
        passive, _ = retune_monitors(
            traffic,
            monitors,
            policy,
            deadline.allocate_share(Retuning.RETUNE),
            history_coverage=plan.passive.history,
        )
    except RatesInsufficientError as error:
        best = _maximise_coverage_by_rates(traffic, plan.passive, policy, min_coverage, deadline)
        if best is not None:
            common |= _build_change_fields(plan, best)
        return Decision(action="add", message=f"{status_message} {error}", add=error.add, **common)
    common |= _build_change_fields(plan, passive)
    if needs_plan:
        return Decision(action="add", message=f"{status_message} {_NEEDS_PLAN}", **common)
    message = f"{status_message} New rates on {format_list(common['devices'])} restore the goal."
    return Decision(action="retune", message=message, **common)


def _check_survival(
    plan: EvaluatedPlan, threshold: float, deadline: Deadline
) -> tuple[list[Violation], list[Violation], tuple[Finding, ...]]:
    """After single failures: missed goals, those that need action, and a finding on a timeout."""

    def find_missed(policy: PassivePolicy) -> tuple[list[Violation], int]:
        result = check_failures(plan.traffic, plan.monitors, plan.metrics, policy, deadline)
        violations = []
        for violation in result.violations:
            assert result.failure is not None
            message = f"Once {result.failure.description}: {violation.message}"
            finding = violation.finding.model_copy(update={"message": message})
            violations.append(replace(violation, finding=finding))
        return violations, result.unchecked

    policy, actionable = plan.policy, []
    missed, unchecked_count = find_missed(policy)
    if missed:
        # The first failure that misses the goal need not be the worst one.
        at_threshold = policy.model_copy(update={"coverage": min(threshold, policy.coverage)})
        below_threshold, unchecked_count = find_missed(at_threshold)
        actionable = [
            v for v in below_threshold if v.key == "coverage" or _needs_action(v, policy, threshold)
        ]
    finding = Finding(
        id="failures-not-rechecked",
        severity="unknown",
        message=f"Time ran out before {unchecked_count:,} failures were evaluated.",
        remedy="Raise `time_limit_s`.",
    )
    return missed, actionable, (finding,) if unchecked_count else ()


def _needs_action(violation: Violation, policy: PassivePolicy, threshold: float) -> bool:
    """Return whether `violation` requires action: a goal attained below the threshold's fraction of
    its value, or an exceeded limit whose cause is not foreign.
    """
    if violation.attained_fraction is None:
        return violation.cause != "foreign"
    if policy.threshold is None or policy.maximises:
        return violation.attained_fraction < _DEFAULT_THRESHOLD
    return violation.attained_fraction < threshold / (policy.coverage or 1)


def _build_change_fields(plan: Plan, passive: PassivePlan) -> dict[str, Any]:
    assert passive.retuned is not None
    return {
        "plan": plan.model_copy(update={"passive": passive}),
        "devices": passive.retuned.devices,
    }


def _get_coverage_goal(traffic: Traffic, passive: PassivePlan, policy: PassivePolicy) -> float:
    if not policy.maximises:
        return policy.coverage
    by_basis = {
        "guaranteed": passive.guaranteed_coverage,
        "any_routing": passive.any_routing_coverage,
    }
    reached = by_basis.get(policy.basis) if traffic.counters else None
    return passive.coverage if reached is None else reached


def _get_watched_metric(
    traffic: Traffic, metrics: Coverage, passive: PassivePlan, policy: PassivePolicy
) -> tuple[str, float, float]:
    """Return the watched metric's name, its current value and its threshold."""
    goal, threshold = _get_coverage_goal(traffic, passive, policy), policy.threshold
    if goal == 0:
        # Only demands have goals, so watch the smallest attained fraction of a demand's goal.
        reached = np.concatenate([metrics.demand_coverage, metrics.demand_sampled])
        needed = np.concatenate(
            [compute_min_shares(traffic, policy), compute_min_probabilities(traffic, policy)]
        )
        has_goal = (needed > 0) & np.tile(traffic.paths.routed, 2)
        min_fraction = float((reached[has_goal] / needed[has_goal]).min(initial=1.0))
        kind = "The share of its goal that the worst demand gets"
        return kind, min_fraction, _DEFAULT_THRESHOLD if threshold is None else threshold
    if threshold is None:
        threshold = _DEFAULT_THRESHOLD * goal
    elif threshold > goal and not policy.maximises:
        raise InputError(
            f"`threshold: {threshold:g}` is above `coverage: {goal:g}`, so every poll would "
            "retune. Set it below the goal."
        )
    kind = METRIC_NAMES[get_effective_basis(traffic, policy)]
    return kind, get_goal_coverage(traffic, metrics, policy), threshold


def _maximise_coverage_by_rates(
    traffic: Traffic,
    passive: PassivePlan,
    policy: PassivePolicy,
    min_coverage: float,
    deadline: Deadline,
) -> PassivePlan | None:
    """The most coverage that rates can give, if that is at least `min_coverage`."""
    survive = policy.survive if policy.maximises else "none"
    maximising_policy = policy.model_copy(
        update={"max_monitors": _UNLIMITED_MONITORS, "survive": survive, "coverage": 0.0}
    )
    try:
        best, _ = retune_monitors(
            traffic,
            passive.monitors,
            maximising_policy,
            deadline,
            advise=False,
            history_coverage=passive.history,
        )
    except GoalError:
        return None
    reached = _get_coverage_goal(traffic, best, maximising_policy)
    return best if reached >= min_coverage else None
