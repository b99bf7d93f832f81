"""Solve one stage: branch and bound for a plain partial cover, else heuristics and then a MIP."""

import math
from collections.abc import Sequence

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import Placement
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.search.listed.mip import MISSED_UNIT, MasterProblem
from nornir_monplace.passive.search.listed.repair import (
    ReweightingSearch,
    extend_until_feasible,
    find_shortest_feasible_prefix,
    iter_full_cover_orders,
    prune_selection,
)
from nornir_monplace.passive.search.listed.separation import SeparationOracle
from nornir_monplace.passive.set_cover.branch_and_bound import BranchAndBound, build_root_node
from nornir_monplace.passive.set_cover.portfolio import initialise_search, iter_portfolio_steps
from nornir_monplace.passive.set_cover.search_state import SearchState, run_steps
from nornir_monplace.passive.set_cover.sets import PartialCover
from nornir_monplace.solver.ortools import solve

# Maximum non-zeros of a MIP. Beyond it, SCIP does not finish its first LP and is slow to interrupt.
MAX_MIP_ENTRIES = 600_000
# Work limits for a tie-break stage: about half a second for each method.
_BRIEF_WORK = 4e8
_BRIEF_ENTRIES = 3_000
_BRIEF_NODES = 200
# Error allowed in a MIP solution's missed share, due to the solver's tolerances.
_MIP_TOLERANCE = 1e-5


def solve_stage(
    oracle: SeparationOracle,
    state: SearchState,
    deadline: Deadline,
    starts: Sequence[Bools] = (),
    *,
    limit_work: bool = False,
) -> None:
    """Improve `state` until it is optimal or `deadline` expires; with `limit_work`, for a fixed
    amount of work. `starts` are warm starts.
    """
    if is_partial_cover(oracle, state):
        start = initialise_search(oracle.cover, state, starts)
        steps = iter_portfolio_steps(oracle.cover, state, start, oracle.candidates.policy.seed)
        run_steps(steps, state, deadline, _BRIEF_WORK if limit_work else math.inf)
        return
    if state.incumbent is None and not find_first_incumbent(oracle, state, deadline):
        return
    # Limit the primal heuristics' time, so that some remains for the bound.
    heuristic_deadline = deadline.allocate_share(Placement.PRIMAL_HEURISTICS)
    for start in starts:
        _repair_selection(oracle, state, start, heuristic_deadline)
    if not limit_work:
        _solve_relaxation(oracle, state, oracle.baseline_volume, heuristic_deadline)
    if state.incumbent is not None and not state.maximises:
        prune_selection(oracle, state, state.incumbent, heuristic_deadline)
    if oracle.exclusive is None:
        reweigher = ReweightingSearch(oracle, state)
        reweigher.run(
            heuristic_deadline,
            8 if limit_work else int(np.clip(_count_nonzeros(oracle) / 100, 8, 300)),
        )
        if not limit_work:
            _solve_relaxation(oracle, state, reweigher.mean_volume, deadline)
            _search_with_lazy_constraints(oracle, state, reweigher.mean_volume, deadline)
    if not heuristic_deadline.expired:
        _solve_mip(oracle, state, deadline, limit_work=limit_work)


def is_partial_cover(oracle: SeparationOracle, state: SearchState) -> bool:
    """Return whether the stage is one partial cover with slack. Without slack it is a set cover,
    which a MIP solver's cuts solve faster.
    """
    has_slack = (
        oracle.is_partial_cover and state.initial_max_missed > oracle.cover.uncoverable + 1e-8
    )
    return has_slack and bool((state.rows >= 0).all())


def find_first_incumbent(oracle: SeparationOracle, state: SearchState, deadline: Deadline) -> bool:
    """Find a first incumbent by construction. False if it is proven that there is none."""
    max_missed = state.initial_max_missed
    full_result = oracle.check_selection(state.forced | state.free, max_missed)
    if not full_result.is_feasible or not state.is_within_limits(state.forced):
        state.mark_solved()
        return False
    if state.maximises:
        state.raise_bound(full_result.missed)
    for order in iter_full_cover_orders(oracle, state):
        find_shortest_feasible_prefix(oracle, state, order, deadline)
        if deadline.expired and state.incumbent is not None:
            break
    if state.incumbent is None:
        oracle.try_incumbent(state, state.forced | state.free, full_result)
        _repair_selection(oracle, state, state.forced, deadline.allocate_share(Placement.REPAIR))
    return True


def _count_nonzeros(oracle: SeparationOracle) -> int:
    return int(oracle.scenarios.sets.nnz)


def _repair_selection(
    oracle: SeparationOracle, state: SearchState, start: Bools, deadline: Deadline
) -> None:
    if state.done or deadline.expired or oracle.violates_count_once(start):
        return
    grown = extend_until_feasible(oracle, state, start, deadline)
    if grown is not None and not state.maximises:
        prune_selection(oracle, state, grown, deadline)


def build_relaxation(
    oracle: SeparationOracle, state: SearchState, volume: Floats | None = None
) -> PartialCover | None:
    """A partial cover that every plan meets: a mean of scenarios, and the required sets."""
    volume = oracle.baseline_volume if volume is None else volume
    if not volume.any() or (state.rows < 0).any():
        return None
    required = oracle.find_required_sets(state.initial_max_missed)
    return PartialCover.from_volumes(
        oracle.scenarios.sets, volume + required * max(1.01 * state.max_missed, 1e-6)
    )


def _solve_relaxation(
    oracle: SeparationOracle, state: SearchState, volume: Floats | None, deadline: Deadline
) -> None:
    cover = None if volume is None or state.done else build_relaxation(oracle, state, volume)
    if cover is None:
        return
    relaxed = state.copy_with_cutoff(state.cutoff)
    start = initialise_search(cover, relaxed)
    max_work = _estimate_lp_work(oracle) if state.max_missed > 0 else 0
    run_steps(
        iter_portfolio_steps(cover, relaxed, start),
        relaxed,
        deadline.allocate_share(Placement.RELAXATION),
        max_work,
    )
    state.raise_bound(relaxed.bound)
    # If the relaxation's value is below 70% of the incumbent's, its plan is a poor warm start.
    if relaxed.incumbent is not None and not relaxed.value < 0.7 * state.value < math.inf:
        _repair_selection(
            oracle, state, relaxed.incumbent, deadline.allocate_share(Placement.REPAIR)
        )


def _search_with_lazy_constraints(
    oracle: SeparationOracle, state: SearchState, volume: Floats | None, deadline: Deadline
) -> None:
    """Branch and bound on a relaxation, with the other goals as lazy constraints."""
    volume = oracle.baseline_volume if volume is None else volume
    # A tiny volume on every set keeps the candidates that only another goal needs.
    cover = build_relaxation(
        oracle, state, volume + 1e-12 * oracle.set_usage / (oracle.set_usage.sum() or 1)
    )
    if (
        cover is None
        or state.incumbent is None
        or state.done
        or state.max_missed <= cover.uncoverable + 1e-8
    ):
        return

    def lazy_check(selected: Bools) -> float:
        result = oracle.check_selection(selected, state.max_missed)
        return result.missed if oracle.try_incumbent(state, selected, result) else math.inf

    checked = state.copy_with_cutoff(state.cutoff)
    checked.lazy_check = lazy_check
    steps = BranchAndBound(build_root_node(cover, checked, state.incumbent), checked).iter_steps()
    run_steps(steps, checked, deadline, _estimate_lp_work(oracle) * 10)
    state.raise_bound(checked.bound)


def _estimate_lp_work(oracle: SeparationOracle) -> float:
    """Estimate the work, in matrix entries visited, of a MIP solver's first LP."""
    return float(np.clip(_count_nonzeros(oracle) ** 2, 2e7, 3e9))


def _solve_mip(
    oracle: SeparationOracle, state: SearchState, deadline: Deadline, *, limit_work: bool
) -> None:
    max_entries = _BRIEF_ENTRIES if limit_work else MAX_MIP_ENTRIES
    if state.done:
        return
    master = MasterProblem(oracle, state)
    unit = MISSED_UNIT if state.maximises else 1.0
    while not state.done and not deadline.expired:
        state.report_progress(deadline)
        instance = master.build()
        if instance.program.matrix.nnz > max_entries:
            return
        solution = solve(
            instance.program,
            deadline.allocate_share(Placement.MIP),
            hint=instance.hint,
            absolute_gap=0.9 * state.step / unit,
            scip_settings={"limits/totalnodes": _BRIEF_NODES} if limit_work else None,
            on_poll=lambda: state.report_progress(deadline),
        )
        if solution.values is None:
            if solution.status == "infeasible" and state.incumbent is None:
                state.mark_solved()
            return
        state.raise_bound(solution.bound * unit)
        selected = solution.values[: len(state.forced)] > 0.5
        max_missed = (
            solution.objective * unit + _MIP_TOLERANCE if state.maximises else state.max_missed
        )
        if state.done:
            return
        result = oracle.check_selection(selected, max_missed)
        if result.is_feasible and master.unbounded_state.is_within_limits(selected):
            oracle.try_incumbent(state, selected, result)
            if solution.status == "optimal":
                state.mark_solved()
            return
        if result.is_feasible or solution.status != "optimal":
            _repair_selection(oracle, state, selected, deadline)
            return
        master.add_violated_rows(selected, result)
        _repair_selection(oracle, state, selected, deadline.allocate_share(Placement.REPAIR))
