"""Why no plan exists: an irreducible infeasible set (IIS) of goals and limits.

It is found by a deletion filter. Requirements are relaxed one at a time, and one that can be
relaxed with the problem still infeasible is no part of the conflict.
"""

from collections.abc import Iterator

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.common.time_shares import Planning
from nornir_monplace.errors import GoalError
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.find_candidates import find_candidates
from nornir_monplace.passive.goals.catalog import find_violations, list_goals
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Relaxation, Violation
from nornir_monplace.passive.over_time import compute_coverage_over_time, format_history
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.demand_targets import is_guaranteed
from nornir_monplace.passive.search.joint import JointSearch
from nornir_monplace.passive.verify import check_failures
from nornir_monplace.traffic.coverage import evaluate_coverage
from nornir_monplace.traffic.largest_demands import list_largest_demands
from nornir_monplace.traffic.routed_traffic import Traffic

PlanningProblem = tuple[Traffic, PassivePolicy]
_MAX_DIAGNOSIS_S = 20.0
_MAX_UNSEEN_DEMANDS = 1000
_GUARANTEE_LIMITING_FINDING_IDS = (
    "counters-missing",
    "counters-contradict-routing",
    "counters-unchecked",
    "load-left-out",
)


def build_no_plan_error(search: JointSearch, deadline: Deadline) -> GoalError:
    candidates = search.candidates
    if not search.infeasible:
        if search.timed_out:
            return GoalError(
                "No plan was found within the time limit, and none was ruled out. Raise "
                "`time_limit_s`, or ask for less."
            )
        descriptions = [
            r.description for r in _list_relaxations(candidates.traffic, candidates.policy)
        ]
        return GoalError(
            f"No plan was found that keeps to {_join_with_and(descriptions)}. Ease one of them."
        )
    deadline = deadline.limit_to(_MAX_DIAGNOSIS_S)
    facts = list(
        _iter_unmet_goal_messages(candidates, deadline.allocate_share(Planning.UPPER_LIMITS))
    )
    descriptions = _find_conflicting_constraints(
        candidates.traffic, candidates.policy, deadline.allocate_share(Planning.DELETION_FILTER)
    )
    if not facts and (max_coverage_message := _describe_max_coverage(candidates, deadline)):
        facts.append(max_coverage_message)
    if len(descriptions) > 1:
        headline = f"No plan meets the policy: {_join_with_and(descriptions)} conflict."
    else:
        headline = (
            f"No plan meets the policy: {_join_with_and(descriptions)} "
            "cannot be met on this network."
        )
    return GoalError(
        " ".join([headline, *facts, "Ease one of them." if descriptions[1:] else "Ease it."])
    )


def explain_coverage_limit(search: JointSearch, violation: Violation) -> GoalError:
    """Return the error for a best plan within `max_monitors` or `budget` that is below
    `policy.coverage`.
    """
    policy = search.policy
    limits = {
        "coverage": policy.coverage,
        "max_monitors": policy.max_monitors,
        "budget": policy.budget,
    }
    descriptions = [f"`{key}: {value:g}`" for key, value in limits.items() if value is not None]
    headline = f"No plan was found that keeps to {_join_with_and(descriptions)}."
    if 1 - search.bounds["shortfall"] < policy.coverage:
        headline = f"No plan meets the policy: {_join_with_and(descriptions)} conflict."
    return GoalError(
        f"{headline} With the best plan within the limit: {violation.message} Ease one of them, "
        "or set `coverage: 0` for the most coverage that the limit allows."
    )


def _describe_max_coverage(candidates: Candidates, deadline: Deadline) -> str | None:
    """Return a sentence with the maximum coverage under all other constraints, or None
    if unknown.
    """
    # `bidirectional` cannot be maximised together with a guarantee.
    if candidates.policy.maximises or (candidates.policy.bidirectional and candidates.requirement):
        return None
    unlimited = candidates.with_policy(max_monitors=int(candidates.monitor_counts.sum()))
    search = JointSearch(unlimited, deadline.limit_to(_MAX_DIAGNOSIS_S / 4))
    search.run(break_ties=False)
    if not search.feasible:
        return None
    achieved = search.rank_plans()[0].coverage
    kind = "possible" if achieved >= 1 - search.bounds["shortfall"] - 5e-4 else "found"
    return f"The most coverage {kind} with all else kept is {format_share(achieved)}."


def _join_with_and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _find_conflicting_constraints(
    traffic: Traffic, policy: PassivePolicy, deadline: Deadline
) -> list[str]:
    if policy.maximises:
        policy = policy.model_copy(update={"coverage": 0.0})
    case, descriptions = (traffic, policy), []
    # Reverse the order: the deletion filter is most likely to report the relaxations that it tries
    # last.
    requirements = _list_relaxations(traffic, policy)[::-1]
    for index, requirement in enumerate(requirements):
        relaxed = requirement.apply(*case)
        if _is_proven_infeasible(
            relaxed, deadline.allocate_share(min(1, 2 / (len(requirements) - index)))
        ):
            case = relaxed
        else:
            descriptions.append(requirement.description)
    return descriptions[::-1]


def _is_proven_infeasible(case: PlanningProblem, deadline: Deadline) -> bool:
    if deadline.expired:
        return False
    try:
        return (
            JointSearch(find_candidates(*case), deadline, stop_at_first_feasible=True)
            .run(break_ties=False)
            .infeasible
        )
    except GoalError:
        return True


def _list_relaxations(traffic: Traffic, policy: PassivePolicy) -> list[Relaxation]:
    return [r for goal in list_goals(policy) for r in goal.list_relaxations(traffic, policy)]


def list_shortfalls(plan: EvaluatedPlan) -> list[str]:
    """Return the messages of the violations that more sampling would resolve."""
    return [v.message for v in find_violations(plan) if v.attained_fraction is not None]


def _iter_unmet_goal_messages(candidates: Candidates, deadline: Deadline) -> Iterator[str]:
    """Yield sentences on the goals that stay unmet with every candidate at its fastest rate."""
    traffic, policy = candidates.traffic, candidates.policy
    all_monitors = candidates.build_monitors(candidates.get_column("fastest").astype(np.int64))
    metrics = evaluate_coverage(traffic, all_monitors, policy, deadline)
    missed = list_shortfalls(EvaluatedPlan(traffic, policy, all_monitors, metrics))
    if missed:
        yield "With a monitor at every place that is allowed, as fast as it may go:"
        yield from missed
        largest = list_largest_demands(
            traffic, [metrics], largest=0, largest_unseen=_MAX_UNSEEN_DEMANDS
        )
        if unseen := [f"{d.source} > {d.target}" for d in largest if d.covered[0] == 0]:
            yield f"No candidate sees {format_list(unseen, 3)}."
    if missed and traffic.counters is not None and is_guaranteed(traffic, policy):
        if traffic.counters.bounds.fits_routes:
            yield f"On the estimate, coverage could reach {format_share(metrics.coverage)}."
        yield from (f.message for f in traffic.findings if f.id in _GUARANTEE_LIMITING_FINDING_IDS)
    if traffic.history is not None and not missed:
        over_time = compute_coverage_over_time(traffic, all_monitors, policy, deadline).summary
        if over_time.met_share < policy.history_share:
            yield f"With a monitor at every place, {format_history(over_time, policy)}."
    if policy.survive != "none" and not missed:
        after = check_failures(traffic, all_monitors, metrics, policy, deadline)
        if after.failure is not None:
            yield f"Once {after.failure.description}, with a monitor at every place:"
            yield from (miss.message for miss in after.violations)
