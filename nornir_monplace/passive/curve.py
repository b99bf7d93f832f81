"""Coverage against the number of monitors."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.time_shares import Evaluation, Planning
from nornir_monplace.errors import GoalError
from nornir_monplace.model.passive import CurvePoint
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.find_candidates import find_candidates
from nornir_monplace.passive.goal_checks import get_goal_coverage
from nornir_monplace.passive.goals.catalog import excludes_overlap, validate_goals
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.demand_targets import is_fit_incomplete
from nornir_monplace.passive.problem.round_trips import compute_bidirectional_coverage
from nornir_monplace.passive.problem.selectors import validate_selectors
from nornir_monplace.passive.search.cover import Cover
from nornir_monplace.passive.search.guarantee.frontier import compute_guarantee_frontier
from nornir_monplace.passive.search.listed.frontier import compute_frontier
from nornir_monplace.passive.search.tap_budgets import search_tap_budgets
from nornir_monplace.passive.taps import list_unsized_lags
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, Coverage, evaluate_coverage
from nornir_monplace.traffic.guarantee.case import Guarantee
from nornir_monplace.traffic.guarantee.requirement import Requirement
from nornir_monplace.traffic.routed_traffic import Traffic

_MAX_POINTS = 60
_MIN_POINTS = 5
# Points are fewer on a large network, so that evaluating them all visits about this many hops.
_EVALUATED_HOPS = 40_000_000
# Cost of a guarantee's LP per graph state and per arc, in evaluated hops.
_HOPS_PER_STATE = 100
_HOPS_PER_ARC = 20
_IGNORED_GOALS = {"per_demand": 0.0, "demand_goals": (), "accuracy": None, "survive": "none"}


class PlacedPoint(CurvePoint):
    # The point's monitors as `device:interface`, excluding fixed and retained ones.
    places: tuple[str, ...] = ()
    # Only for taps.
    bidirectional_coverage: float | None = None


def compute_coverage_curve(
    traffic: Traffic,
    policy: PassivePolicy,
    deadline: Deadline = NO_DEADLINE,
    *,
    up_to: int | None = None,
    next_monitors: int | None = None,
) -> tuple[PlacedPoint, ...]:
    """Return the maximum coverage for each monitor count, up to the last count that adds coverage.

    With `next_monitors`, deployed monitors are retained and the curve extends by that many
    monitors. Monitors sample at the target rate. Costs, failures and per-demand goals are ignored.
    """
    validate_selectors(traffic.network, "running_cost_at", policy.running_cost_at)
    policy = policy.model_copy(update=_IGNORED_GOALS)
    validate_goals(traffic, policy)
    # A curve requires no coverage, so the history is not checked against `history_share`.
    candidates = replace(
        find_candidates(traffic, policy.model_copy(update={"coverage": 0.0})), policy=policy
    )
    traffic, is_retained = candidates.traffic, candidates.fixed
    if next_monitors is not None:
        is_retained = is_retained | candidates.deployed
        max_count = int(candidates.monitor_counts @ is_retained) + next_monitors
        up_to = max_count if up_to is None else min(up_to, max_count)
    unit_cost = tuple(
        candidate._replace(cost=1.0, lines=(), fixed=is_fixed)
        for candidate, is_fixed in zip(candidates.entries, is_retained.tolist(), strict=True)
    )
    problem = replace(candidates, entries=unit_cost).with_policy(max_monitors=up_to, budget=None)
    hops = 1 + traffic.paths.arcs.nnz
    if traffic.counters is not None:
        hops += (
            _HOPS_PER_STATE * traffic.counters.pairs.graph.size
            + _HOPS_PER_ARC * traffic.network.arc_count
        )
    max_points = int(np.clip(_EVALUATED_HOPS // hops, _MIN_POINTS, _MAX_POINTS))
    search: Callable[[Candidates, int, Deadline], dict[int, Cover]]
    search = compute_frontier if problem.requirement is None else compute_guarantee_frontier
    if policy.monitor == "tap" and problem.requirement and problem.requirement.history:
        search = search_tap_budgets
    problems = [problem, *_iter_without_slow_samplers(problem)]
    search_deadline = _compute_search_deadline(
        traffic, policy, max_points * len(problems), deadline
    )
    covers = [
        (count, cover, variant is problem)
        for remaining_count, variant in zip(range(len(problems), 0, -1), problems, strict=True)
        for count, cover in search(
            variant, max_points, search_deadline.allocate_share(1 / remaining_count)
        ).items()
    ]
    if not covers:
        raise GoalError(
            "The monitors that must stay break `count_once` or a device's `max_interfaces`. "
            "Take some out of `fixed`, or ease the limit."
        )

    best: dict[int, tuple[float, PlacedPoint]] = {}
    for remaining_count, (count, cover, is_relaxation) in zip(
        range(len(covers), 0, -1), covers, strict=True
    ):
        is_selected = np.isin(np.arange(len(candidates)), cover.selected)
        monitors = candidates.build_monitors(candidates.full_rates * is_selected)
        metrics = evaluate_with_drops(
            traffic, monitors, policy, deadline.allocate_share(1 / remaining_count)
        )
        if candidates.requirement is not None and traffic.history is not None:
            metrics = _apply_history_guarantee(
                candidates.requirement, metrics, deadline.allocate_share(1 / remaining_count)
            )
        achieved, bidirectional = get_goal_coverage(traffic, metrics, policy), None
        if policy.monitor == "tap":
            bidirectional = min(compute_bidirectional_coverage(traffic, monitors), metrics.seen)
            achieved = bidirectional if policy.bidirectional else achieved
        if count in best and achieved <= best[count][0]:
            continue
        # A candidate may be slower than the target rate, and then covers less than the search
        # assumed.
        proven = cover.status == "optimal" and achieved >= cover.coverage - ROUNDING_TOLERANCE
        proven &= is_relaxation and not candidates.partly_seen
        proven &= not is_fit_incomplete(traffic, policy)
        proven &= policy.monitor != "tap" or not list_unsized_lags(traffic.network, monitors)
        # The taps' bound is the poll's, which holds whichever intervals are exempt.
        if candidates.requirement is not None and search is not search_tap_budgets:
            proven &= not candidates.requirement.is_restricted
        added = (
            port.monitor
            for j in np.flatnonzero(is_selected & ~is_retained)
            for port in candidates.entries[j].ports
        )
        point = PlacedPoint(
            monitors=count,
            coverage=metrics.coverage,
            guaranteed_coverage=metrics.guaranteed_coverage,
            any_routing_coverage=metrics.any_routing_coverage,
            bidirectional_coverage=bidirectional,
            gain=0.0,
            status="optimal" if proven else "feasible",
            places=tuple(f"{monitor.device}:{monitor.interface}" for monitor in added),
        )
        best[count] = achieved, point
    return _compute_marginal_gains([best[count] for count in sorted(best)])


def _iter_without_slow_samplers(candidates: Candidates) -> Iterator[Candidates]:
    """Yield `candidates` without the arcs of unmanaged samplers slower than `target_rate`, if there
    are any and overlap is allowed.

    The search assumes full coverage at every monitor, so it would add none on their paths.
    """
    is_slow = ~candidates.is_managed & (candidates.full_rates > candidates.policy.target_rate)
    if is_slow.any() and not excludes_overlap(candidates.policy):
        pairs = zip(candidates.entries, is_slow, strict=True)
        yield replace(
            candidates, entries=tuple(p._replace(arcs=()) if slow else p for p, slow in pairs)
        )


def _compute_marginal_gains(
    achieved_by_point: list[tuple[float, PlacedPoint]],
) -> tuple[PlacedPoint, ...]:
    """The points with their gains, up to the last that gains anything."""
    points: list[PlacedPoint] = []
    reached = 0.0
    for achieved, point in achieved_by_point:
        if points and achieved < reached - ROUNDING_TOLERANCE:
            # A smaller count achieved more: repeat that point, with the extra monitors unused.
            unused = {"monitors": point.monitors, "gain": 0.0, "status": "feasible"}
            points.append(points[-1].model_copy(update=unused))
        else:
            gain = max(achieved - reached, 0.0) if points else 0.0
            points.append(point.model_copy(update={"gain": gain}))
        reached = max(reached, achieved)
    while len(points) > 1 and points[-1].gain <= 1e-12 < reached:
        points.pop()
    return tuple(points)


def _apply_history_guarantee(
    requirement: Requirement, metrics: Coverage, deadline: Deadline
) -> Coverage:
    """Return `metrics` with guarantees that also hold in every non-exempt history interval."""
    any_routing = requirement.copy_for_any_routing().compute_worst_case_coverage(
        metrics.sampling, deadline.allocate_share(Evaluation.ANY_ROUTING)
    )
    routed = max(requirement.compute_worst_case_coverage(metrics.sampling, deadline), any_routing)
    return replace(metrics, guarantee=Guarantee(routed), any_routing=Guarantee(any_routing))


def _compute_search_deadline(
    traffic: Traffic, policy: PassivePolicy, points: int, deadline: Deadline
) -> Deadline:
    """Return the search's share of `deadline`, minus the estimated time to evaluate
    `points` plans.
    """
    started = time.monotonic()
    evaluate_coverage(traffic, (), policy, guarantee=False)
    evaluating_s = 1.5 * points * (time.monotonic() - started)
    share = Planning.CURVE_SEARCH if traffic.counters is None else Planning.CURVE_SEARCH_ON_COUNTERS
    if traffic.counters is not None and traffic.counters.pairs.uses_first_order:
        share = Planning.CURVE_SEARCH_FIRST_ORDER
    return deadline.limit_to(deadline.remaining_s * share - evaluating_s)
