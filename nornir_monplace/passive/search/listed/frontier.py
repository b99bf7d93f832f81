"""The Pareto frontier: the most coverage for each number of monitors."""

from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.model.base import Bools
from nornir_monplace.passive.goals.catalog import restate_set_cover
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.scenarios import build_scenarios
from nornir_monplace.passive.search.cover import Cover, list_curve_counts
from nornir_monplace.passive.search.listed.heuristics import run_policy_heuristic
from nornir_monplace.passive.search.listed.lexicographic import build_first_stage
from nornir_monplace.passive.search.listed.repair import build_full_cover
from nornir_monplace.passive.search.listed.separation import SeparationOracle
from nornir_monplace.passive.search.listed.strategy import solve_stage
from nornir_monplace.passive.set_cover.local_search import select_greedily
from nornir_monplace.passive.set_cover.search_state import SearchState

# Number of passes. Each divides the remaining time among the points not yet proven optimal.
_PASSES = 3


def compute_frontier(
    candidates: Candidates, max_points: int, deadline: Deadline = NO_DEADLINE
) -> dict[int, Cover]:
    """Return the best cover by monitor count, from the fixed count up to `max_monitors` or to the
    count at which coverage saturates.

    Empty if the fixed candidates violate a limit or `count_once`.
    """
    scenarios = build_scenarios(candidates.traffic, candidates.sees, deadline, survive="none")
    assert scenarios is not None
    oracle = SeparationOracle(*restate_set_cover(candidates, scenarios))
    monitor_counts = candidates.monitor_counts
    min_count = int(monitor_counts @ candidates.fixed)

    def build_stage(count: int) -> SearchState:
        return build_first_stage(oracle, candidates.with_policy(max_monitors=count))

    unlimited = build_stage(int(monitor_counts.sum()))
    if not unlimited.is_within_limits(unlimited.forced) or oracle.violates_count_once(
        unlimited.forced
    ):
        return {}
    max_count = int(monitor_counts[_select_full_cover(oracle, unlimited)].sum())
    if candidates.policy.max_monitors is not None:
        max_count = max(min_count, min(max_count, candidates.policy.max_monitors))
    states = {
        count: build_stage(count) for count in list_curve_counts(min_count, max_count, max_points)
    }
    if candidates.policy.method != "optimal":
        for state in states.values():
            if not deadline.expired:
                run_policy_heuristic(oracle, state, deadline)
    _build_nested_greedy_plans(
        oracle, [state for state in states.values() if state.incumbent is None], deadline
    )
    for _ in range(_PASSES * (candidates.policy.method == "optimal")):
        _improve_points(oracle, states, deadline)
    return {count: _build_cover(oracle, state) for count, state in states.items()}


def _select_full_cover(oracle: SeparationOracle, state: SearchState) -> Bools:
    """Return a selection whose coverage no further monitor can increase."""
    if oracle.exclusive is not None:
        return state.forced | state.free
    cover = build_full_cover(oracle)
    return select_greedily(cover, state, state.forced, cover.uncoverable)


def _build_nested_greedy_plans(
    oracle: SeparationOracle, states: list[SearchState], deadline: Deadline
) -> None:
    """Give each of `states` a greedy incumbent that extends the previous one."""
    selected, cover = None, oracle.cover
    for state in states:
        start = state.forced if selected is None else selected
        selected = select_greedily(
            cover, state, start, cover.uncoverable, exclusive=oracle.exclusive
        )
        state.try_incumbent(selected, cover.compute_missed(selected))


def _improve_points(
    oracle: SeparationOracle, states: dict[int, SearchState], deadline: Deadline
) -> None:
    previous: SearchState | None = None
    pending_count = sum(not state.done for state in states.values())
    for count, state in states.items():
        share = replace(deadline.allocate_share(1 / max(pending_count, 1)), progress=None)
        pending_count -= not state.done
        starts = []
        if previous is not None and previous.incumbent is not None:
            starts = [previous.incumbent]
            if state.try_incumbent(previous.incumbent, previous.missed) and previous.missed <= 0:
                state.mark_solved()
        if not state.done and not deadline.expired:
            deadline.report_progress(f"Curve: the most coverage with {count:,} monitors")
            solve_stage(oracle, state, share, starts)
        previous = state


def _build_cover(oracle: SeparationOracle, state: SearchState) -> Cover:
    assert state.incumbent is not None
    return Cover(
        "optimal" if state.done else "feasible",
        np.flatnonzero(state.incumbent),
        float(state.incumbent.sum()),
        coverage=1 - state.missed,
        coverage_bound=1 - state.bound,
    )
