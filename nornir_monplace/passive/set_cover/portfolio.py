"""Exact partial cover: branch and bound, tabu search and bound probing, interleaved by work."""

from collections.abc import Sequence

import numpy as np

from nornir_monplace.model.base import Bools
from nornir_monplace.passive.set_cover.branch_and_bound import BranchAndBound, build_root_node
from nornir_monplace.passive.set_cover.lagrangian import Lagrangian, compute_min_cost
from nornir_monplace.passive.set_cover.local_search import TabuSearch, select_greedily
from nornir_monplace.passive.set_cover.search_state import SearchState, Steps
from nornir_monplace.passive.set_cover.sets import PartialCover

# Shares of the work: branch and bound, tabu search, bound probing.
_WORK_SHARES = (1.0, 0.25, 0.7)
_INITIAL_MAX_STALL_ITERATIONS = 12
_MAX_STALL_ITERATIONS = 60
_IDLE_WORK = 1e6


def initialise_search(
    cover: PartialCover, state: SearchState, starts: Sequence[Bools] = ()
) -> Bools:
    """A first plan and a first bound, which take too little time to need a deadline.

    Returns the incumbent, or the plan nearest to feasible.
    """
    max_missed = cover.uncoverable if state.maximises else state.max_missed
    plan = state.forced
    for start in [*starts, *([state.forced] if state.incumbent is None else [])]:
        plan = select_greedily(cover, state, start, max_missed)
        state.try_incumbent(plan, cover.compute_missed(plan))
    if state.maximises:
        state.raise_bound(cover.uncoverable)
    else:
        unseen = cover.volume * (cover.count_crossings(state.forced) == 0)
        lagrangian = Lagrangian(cover.uncoverable + unseen.sum(), cover.by_candidate @ unseen)
        min_cost = compute_min_cost(lagrangian, state.rows[0] * state.free, state.max_missed)
        state.raise_bound(state.rows[0] @ state.forced + min_cost)
    return plan if state.incumbent is None else state.incumbent


def iter_portfolio_steps(
    cover: PartialCover, state: SearchState, start: Bools, seed: int = 0
) -> Steps:
    """Interleave the three searches, yielding each step's work. The stage is solved once the
    iterator is exhausted. `state.rows` must be non-negative.
    """
    rng = np.random.default_rng(seed)
    yield from TabuSearch(cover, state, start, rng).iter_steps(_INITIAL_MAX_STALL_ITERATIONS)
    tree = BranchAndBound(
        build_root_node(cover, state, start if state.incumbent is None else state.incumbent), state
    )
    main = tree.iter_steps()
    while not tree.has_root_bound and not state.done:
        yield next(main, 0.0)
    searches = [main, _iter_tabu_restarts(cover, tree, rng), _iter_bound_probes(tree)]
    weighted_work = np.zeros(len(searches))
    while not state.done:
        search_index = int(weighted_work.argmin())
        work = next(searches[search_index], None)
        weighted_work[search_index] += (work or _IDLE_WORK) / _WORK_SHARES[search_index]
        yield work or 0.0


def _iter_tabu_restarts(
    cover: PartialCover, tree: BranchAndBound, rng: np.random.Generator
) -> Steps:
    """Tabu search, restarted from randomised roundings of the root's LP solution."""
    noise = 0.0
    while True:
        root = tree.root
        x = root.iterate.x * np.exp(noise * rng.standard_normal(len(root.columns)))
        start = root.extend_selection(tree.round_solution(root, x))
        yield 4.0 * cover.sets.nnz
        yield from TabuSearch(cover, tree.state, start, rng).iter_steps(_MAX_STALL_ITERATIONS)
        noise = 0.5


def _iter_bound_probes(tree: BranchAndBound) -> Steps:
    """Look for a plan near the bound. That raises the bound, or else finds the optimum.

    A low cutoff fixes many more candidates, so this tree is far smaller than the main one.
    """
    state = tree.state
    while not tree.stack:
        yield _IDLE_WORK
    while state.incumbent is not None or not state.maximises:
        probe = state.copy_with_cutoff(state.bound + (state.cutoff - state.bound) / 4)
        if probe.cutoff > state.cutoff - state.step:
            return
        # The root was reduced for a cutoff no lower than this one.
        for work in BranchAndBound(tree.root, probe).iter_steps():
            if probe.incumbent is not None:
                state.try_incumbent(probe.incumbent, probe.missed)
            state.raise_bound(probe.bound)
            yield work
            if probe.done or probe.cutoff > state.cutoff + state.step / 2:
                break
        if probe.incumbent is not None:
            state.try_incumbent(probe.incumbent, probe.missed)
        if probe.done:
            state.raise_bound(
                probe.value if probe.incumbent is not None else probe.cutoff + probe.grid / 2
            )
        yield _IDLE_WORK
