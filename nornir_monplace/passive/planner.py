"""Monitors and their rates for one traffic matrix."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.time_shares import Planning
from nornir_monplace.errors import GoalError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive import PassivePlan
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.find_candidates import find_candidates, is_sample_cost_minimised
from nornir_monplace.passive.goal_checks import get_goal_coverage
from nornir_monplace.passive.goals.catalog import (
    compute_total_cost,
    find_violations,
    list_goal_demands,
    validate_goals,
)
from nornir_monplace.passive.goals.goal import EvaluatedPlan
from nornir_monplace.passive.infeasibility import build_no_plan_error, explain_coverage_limit
from nornir_monplace.passive.over_time import compute_coverage_over_time
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.demand_targets import build_requirement, is_fit_incomplete
from nornir_monplace.passive.problem.selectors import validate_selectors
from nornir_monplace.passive.search.joint import JointSearch, solve_placement
from nornir_monplace.passive.search.min_devices import search_plan
from nornir_monplace.passive.search.plan_pool import FeasiblePlan
from nornir_monplace.passive.search.tap_budgets import search_tap_budgets
from nornir_monplace.passive.taps import add_tap_details
from nornir_monplace.passive.verify import VerifiedPlan, add_comparisons, verify_plan
from nornir_monplace.traffic.arc_sampling import build_additive_sampling
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, evaluate_coverage
from nornir_monplace.traffic.routed_traffic import Traffic

_RESERVED_EVALUATIONS = 8
# The curve's search runs for at most this many taps, and for this fraction of the search's time.
_MAX_CURVE_TAPS, _CURVE_TIME_SHARE = 30, 0.5
# With at most this many arcs and no listed paths, no time is reserved for evaluation.
_MAX_SMALL_NETWORK_ARCS = 1500


def plan_passive(
    traffic: Traffic, policy: PassivePolicy, deadline: Deadline = NO_DEADLINE
) -> tuple[PassivePlan, tuple[Finding, ...]]:
    """The best monitors and rates found for the policy. Raises GoalError when there are none."""
    traffic = list_goal_demands(traffic, policy, for_search=True)
    validate_selectors(traffic.network, "running_cost_at", policy.running_cost_at)
    validate_goals(traffic, policy)
    candidates = find_candidates(traffic, policy)
    deadline = _reserve_evaluation_time(traffic, policy, deadline)
    share = Planning.SEARCH_WITH_FAILURES if policy.survive != "none" else Planning.SEARCH
    if traffic.history is not None:
        share = min(share, Planning.SEARCH_WITH_HISTORY)
    search, solution, verified = _find_verified_plan(candidates, deadline, share)
    cost, samples_bound = (
        compute_total_cost(candidates, solution.rates),
        solution.samples_lower_bound if is_sample_cost_minimised(policy) else None,
    )
    if search.objective == "samples":
        samples_bound = search.bounds["samples"]
    bound, proven = search.compute_cost_bound(solution), search.is_proven_optimal(solution)
    device_bound = search.device_bound
    if candidates.requirement is not None and candidates.requirement.is_restricted:
        bound = _compute_poll_bound(candidates, deadline.allocate_share(Planning.POLL_BOUND))
        proven = bound >= cost and search.objective == "cost" and device_bound is None
        bound, samples_bound, device_bound = min(bound, cost), None, None
    if is_fit_incomplete(traffic, policy):
        bound, proven, samples_bound = (
            float(candidates.get_column("cost") @ candidates.fixed),
            False,
            None,
        )
        device_bound = None
    extras: dict[str, Any] = {
        "device_lower_bound": device_bound,
        "running_cost": candidates.compute_running_cost(solution.rates),
        "samples_floor_per_s": samples_bound + candidates.given_samples_per_s
        if samples_bound
        else None,
    }
    if traffic.history is not None:
        history_deadline = deadline.allocate_share(Planning.EVALUATE_INTERVALS)
        extras["history"] = compute_coverage_over_time(
            traffic, verified.monitors, policy, history_deadline
        ).summary
    plan = verified.build_plan(cost, bound, proven=proven).model_copy(update=extras)
    plan, findings = add_comparisons(plan, verified, traffic, policy, deadline)
    if policy.monitor == "tap":
        plan, tap_findings = add_tap_details(plan, traffic, policy)
        findings += tap_findings
    if search.timed_out and not proven:
        findings += (_build_timeout_finding(plan, policy),)
    return plan, (*findings, *_iter_single_poll_findings(traffic, verified, policy))


def _build_timeout_finding(plan: PassivePlan, policy: PassivePolicy) -> Finding:
    gap = f"no plan costs less than {plan.lower_bound:g}"
    return Finding(
        id="plan-timed-out",
        message=f"The search timed out. This plan meets the goals and costs {plan.cost:g}; "
        f"{'more coverage may be possible' if policy.maximises else gap}.",
        remedy="Raise `time_limit_s`.",
    )


def _iter_single_poll_findings(
    traffic: Traffic, verified: VerifiedPlan, policy: PassivePolicy
) -> Iterator[Finding]:
    if traffic.counters is None or traffic.history is not None:
        return
    headroom = ""
    if policy.coverage and not policy.maximises:
        points = max(
            0.0, 100 * (get_goal_coverage(traffic, verified.metrics, policy) - policy.coverage)
        )
        headroom = f", and has {points:.2f} points of headroom over its goal"
    yield Finding(
        id="plan-single-poll",
        severity="info",
        message=f"The plan is from a single poll{headroom}.",
        remedy="For one that holds as traffic moves, give --history.",
    )


def _find_verified_plan(
    candidates: Candidates, deadline: Deadline, share: float
) -> tuple[JointSearch, FeasiblePlan, VerifiedPlan]:
    """The best plan that the evaluator confirms."""
    traffic, policy, requirement = candidates.traffic, candidates.policy, candidates.requirement
    revised = [] if traffic.history is None else traffic.history.cases.revised
    if requirement is not None and requirement.history is not None and not policy.maximises:
        full_sampling = build_additive_sampling(np.ones(len(candidates)) @ candidates.sees)
        requirement.exempt_infeasible_intervals(
            full_sampling,
            policy.coverage - ROUNDING_TOLERANCE,
            deadline.allocate_share(Planning.EXEMPT),
        )
    revisions = len(revised)
    search_deadline = deadline.allocate_share(share)
    curve_plans = _list_curve_plans(candidates, search_deadline.allocate_share(_CURVE_TIME_SHARE))
    search = search_plan(candidates, search_deadline)
    search.feasible += curve_plans
    if not search.feasible:
        error, foreign = build_no_plan_error(search, deadline), candidates.given
        if foreign:
            metrics = evaluate_coverage(traffic, foreign, policy, deadline, guarantee=False)
            if overload := _find_overload(EvaluatedPlan(traffic, policy, foreign, metrics)):
                raise GoalError(f"{error} {overload}")
        raise error
    rejected = []
    for solution in search.rank_plans():
        monitors = candidates.build_monitors(solution.rates)
        verified = verify_plan(traffic, monitors, policy, deadline)
        if not verified.violations:
            return search, solution, verified
        rejected.append(verified)
    if len(revised) > revisions and not deadline.expired:
        # Some interval's bounds were widened after the plan had been accepted.
        return _find_verified_plan(candidates, deadline, share)
    if policy.maximises and rejected[0].violations[0].key in ("coverage", "bidirectional"):
        raise explain_coverage_limit(search, rejected[0].violations[0])
    if overload := _find_overload(EvaluatedPlan(traffic, policy, monitors, verified.metrics)):
        raise GoalError(f"{verified.violations[0].message} {overload}")
    raise GoalError(
        "The plans that were found fall short when evaluated "
        f"again. {verified.violations[0].message} Raise `time_limit_s`, or ask for a little less."
    )


def _list_curve_plans(candidates: Candidates, deadline: Deadline) -> list[FeasiblePlan]:
    """Return the curve's plans for `max_monitors` taps over a history, so that `plan` covers at
    least as much as `curve`. Empty for any other policy.
    """
    policy, requirement = candidates.policy, candidates.requirement
    if requirement is None or requirement.history is None or requirement.survive:
        return []
    if policy.monitor != "tap" or policy.max_monitors is None or policy.method != "optimal":
        return []
    if policy.max_monitors > _MAX_CURVE_TAPS or policy.budget is not None:
        return []
    covers = search_tap_budgets(candidates, _MAX_CURVE_TAPS + 1, deadline)
    indices = np.arange(len(candidates))
    return [
        FeasiblePlan(candidates.full_rates * np.isin(indices, cover.selected), cover.coverage)
        for cover in covers.values()
    ]


def _find_overload(plan: EvaluatedPlan) -> str | None:
    """The message and remedy for the first device that exceeds its limit on samples."""
    overloads = (v.finding for v in find_violations(plan) if v.key == "max_samples_per_s")
    return next((f"{finding.message} {finding.remedy}" for finding in overloads), None)


def _compute_poll_bound(candidates: Candidates, deadline: Deadline) -> float:
    """A bound on the cost that holds whichever intervals of the history are exempt."""
    if candidates.policy.maximises or candidates.partly_seen:
        return float(candidates.get_column("cost") @ candidates.fixed)
    poll_only = replace(
        candidates, requirement=build_requirement(candidates.traffic, candidates.policy)
    )
    return solve_placement(poll_only.with_policy(method="by_load"), deadline).lower_bound


def _reserve_evaluation_time(
    traffic: Traffic, policy: PassivePolicy, deadline: Deadline
) -> Deadline:
    """Return `deadline` minus the time of the uninterruptible evaluations, which grows with the
    path count.
    """
    started = time.monotonic()
    if len(traffic.paths) or traffic.network.arc_count > _MAX_SMALL_NETWORK_ARCS:
        evaluate_coverage(traffic, (), policy, guarantee=False)
    return deadline.limit_to(
        deadline.remaining_s - _RESERVED_EVALUATIONS * (time.monotonic() - started)
    )
