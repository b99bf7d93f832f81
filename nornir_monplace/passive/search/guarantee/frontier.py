"""The highest guarantee for each number of monitors. All points share one LP."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import EXPIRED_DEADLINE, Deadline
from nornir_monplace.common.time_shares import Guaranteed
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.search.cover import Cover, list_curve_counts
from nornir_monplace.passive.search.guarantee import heuristics
from nornir_monplace.passive.search.guarantee.master import SLACK, GuaranteeMaster, Stage
from nornir_monplace.passive.search.guarantee.solve import (
    is_within_gap,
    run_branch_and_cut,
    start_with_first_order,
)

# A curve is long if the goal needs more than this many monitors beyond the fixed ones.
_MAX_SHORT_CURVE_MONITORS = 60
# The least share of the remaining time for one level of a long curve.
_MIN_LEVEL_SHARE = 0.35
# The shares of the first levels on a network that is not large. 50% needs several dives.
_COARSE_LEVEL_SHARES = {0.9: 0.16, 0.7: 0.25, 0.5: 0.72}
# Where a long curve starts if the policy's goal is 0 or 1. The LP is quickest near here.
_DEFAULT_LEVEL = 0.95
# Its other levels above the goal leave these fractions of what the goal leaves unseen.
_UNSEEN_FRACTIONS = (0.6, 0.4, 0.2)
# Those below it, in percent. The coarse ones come first, since time may run out.
_LOWER_PERCENTS = (90, 70, 50, 30, 80, 60, 40, 20, 10, *range(85, 0, -10), 98, 95, 93, 88, 83, 78)


def compute_guarantee_frontier(
    candidates: Candidates, max_points: int, deadline: Deadline
) -> dict[int, Cover]:
    """Return the Pareto frontier of the guarantee, by monitor count, with at most `max_points`
    points.

    A long curve minimises the monitor count at each guarantee level instead, which is a faster LP.
    """
    total = int(candidates.monitor_counts.sum())
    limit = total if candidates.policy.max_monitors is None else candidates.policy.max_monitors
    candidates = candidates.with_policy(max_monitors=total)
    master = GuaranteeMaster(candidates, None)
    if not master.is_within_limits(candidates.fixed):
        return {}
    min_count = int(master.monitor_counts @ candidates.fixed)
    max_count = max(min_count, min(limit, int(master.monitor_counts.sum())))
    goal = candidates.policy.coverage % 1 or _DEFAULT_LEVEL
    goal_share = _MIN_LEVEL_SHARE if master.pairs.is_large else Guaranteed.CURVE_GOAL
    at_goal = _minimise_monitor_count(
        master,
        goal,
        deadline.allocate_share(goal_share)
        if max_count - min_count > _MAX_SHORT_CURVE_MONITORS
        else EXPIRED_DEADLINE,
    )
    if min_count + _MAX_SHORT_CURVE_MONITORS < at_goal.value <= max_count:
        plans = [at_goal, *_iter_level_stages(master, goal, max_points - 3, deadline)]
        plans = [plan for plan in plans if plan.value <= max_count]
        stages = _build_stages(
            master, {min_count, max_count, *(round(plan.value) for plan in plans)}
        )
        for plan in plans:
            stages[round(plan.value)].adopt_incumbent(plan)
        for count in (min_count, max_count):
            _find_initial_solution(stages[count], EXPIRED_DEADLINE)
        steps = [_prove_point]
    else:
        saturation_count = _compute_saturation_count(
            master, deadline.allocate_share(Guaranteed.CURVE_END)
        )
        stages = _build_stages(
            master,
            list_curve_counts(
                min_count, max(min_count, min(max_count, saturation_count)), max_points
            ),
        )
        steps = [_find_initial_solution, _prove_point, _prove_point]
    silent_deadline = replace(deadline, progress=None)
    for step in steps:
        pending_count, previous_stage = sum(not stage.tree.done for stage in stages.values()), None
        for count, stage in stages.items():
            share = silent_deadline.allocate_share(
                min(1, (2 if step is _find_initial_solution else 1) / max(pending_count, 1))
            )
            pending_count -= not stage.tree.done
            if previous_stage is not None:
                stage.adopt_incumbent(previous_stage)
            if not stage.tree.done:
                deadline.report_progress(f"Curve: the most coverage with {count:,} monitors")
                step(stage, share)
            previous_stage = stage
    return {count: _build_cover(stage) for count, stage in stages.items()}


def _build_stages(master: GuaranteeMaster, counts: Iterable[int]) -> dict[int, Stage]:
    return {count: Stage(master, None, max_monitors=count) for count in sorted(counts)}


def _minimise_monitor_count(master: GuaranteeMaster, level: float, deadline: Deadline) -> Stage:
    """Return a stage that minimises the monitor count at `level`. Its value is infinite if the LP
    timed out.
    """
    stage = Stage(master, master.monitor_counts, level)
    if master.candidates.policy.method != "optimal" or deadline.expired:
        return stage
    if not start_with_first_order(stage, deadline) and stage.solve_root_lp(deadline):
        stage.tree.dive(deadline.allocate_share(Guaranteed.DIVE))
        if stage.incumbent is None:
            heuristics.try_lp_rounding(stage, deadline.allocate_share(Guaranteed.HEURISTIC))
    return stage


def _iter_level_stages(
    master: GuaranteeMaster, goal: float, max_levels: int, deadline: Deadline
) -> Iterator[Stage]:
    levels = [percent / 100 for percent in _LOWER_PERCENTS if percent / 100 < goal]
    levels[3:3] = [1 - (1 - goal) * fraction for fraction in _UNSEEN_FRACTIONS]
    levels = levels[:max_levels]
    for index, level in enumerate(levels):
        if deadline.expired:
            return
        deadline.report_progress(f"Curve: the fewest monitors for {level:.1%}")
        # The first-order method has a plan at any deadline, so it need not take half the time.
        share = max(1 / (len(levels) - index), _MIN_LEVEL_SHARE)
        if not master.pairs.is_large:
            share = _COARSE_LEVEL_SHARES.get(level, share)
        is_anytime = master.pairs.uses_first_order
        yield _minimise_monitor_count(
            master, level, deadline.allocate_share(share if is_anytime else Guaranteed.CURVE_LEVEL)
        )


def _compute_saturation_count(master: GuaranteeMaster, deadline: Deadline) -> int:
    """Return a monitor count beyond which the guarantee cannot increase."""
    full_sampling = master.build_sampling(np.ones(len(master.candidates), bool))
    stage = Stage(
        master,
        master.monitor_counts,
        master.requirement.compute_worst_case_coverage(full_sampling, deadline) - SLACK,
    )
    if not master.pairs.is_large and stage.solve_root_lp(deadline):
        stage.tree.dive(deadline)
    if stage.incumbent is None:
        heuristics.try_edge_ports(stage)
    return (
        int(master.monitor_counts.sum())
        if stage.incumbent is None
        else math.ceil(stage.value - 1e-6)
    )


def _find_initial_solution(stage: Stage, deadline: Deadline) -> None:
    is_exact = stage.master.candidates.policy.method == "optimal"
    if is_exact and stage.master.pairs.is_large and start_with_first_order(stage, deadline):
        return
    if stage.solve_root_lp(deadline) and is_exact:
        stage.tree.dive(deadline)
    if not is_exact and not deadline.expired:
        heuristics.run_policy_heuristic(stage, deadline)
    elif not is_within_gap(stage, 0.01):
        heuristics.try_edge_ports(stage)
    if stage.incumbent is None:
        stage.try_incumbent(stage.master.candidates.fixed, EXPIRED_DEADLINE)


def _prove_point(stage: Stage, deadline: Deadline) -> None:
    if stage.master.candidates.policy.method == "optimal":
        run_branch_and_cut(stage, deadline, prove_optimality=True)


def _build_cover(stage: Stage) -> Cover:
    assert stage.incumbent is not None
    return Cover(
        "optimal" if stage.tree.done else "feasible",
        np.flatnonzero(stage.incumbent),
        float(stage.incumbent.sum()),
        coverage=stage.coverage,
        coverage_bound=max(-stage.bound, stage.coverage),
    )
