"""The paper's heuristics. Each gives a plan and a bound, and makes no attempt to close the gap."""

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import Placement
from nornir_monplace.model.base import Ints
from nornir_monplace.passive.search.listed.repair import (
    extend_until_feasible,
    find_shortest_feasible_prefix,
    prune_selection,
)
from nornir_monplace.passive.search.listed.separation import SeparationOracle
from nornir_monplace.passive.search.listed.strategy import build_relaxation
from nornir_monplace.passive.search.prefixes import iter_rounding_orders
from nornir_monplace.passive.set_cover.branch_and_bound import BranchAndBound, build_root_node
from nornir_monplace.passive.set_cover.local_search import compute_greedy_costs, select_greedily
from nornir_monplace.passive.set_cover.portfolio import initialise_search
from nornir_monplace.passive.set_cover.search_state import SearchState, run_steps
from nornir_monplace.passive.set_cover.sets import PartialCover


def run_policy_heuristic(oracle: SeparationOracle, state: SearchState, deadline: Deadline) -> None:
    method, cover = oracle.candidates.policy.method, oracle.cover
    by_load = np.argsort(-cover.load / compute_greedy_costs(state), kind="stable")
    if method == "by_load":
        find_shortest_feasible_prefix(oracle, state, by_load, deadline)
    elif method == "flow":
        find_shortest_feasible_prefix(
            oracle, state, _sort_by_min_cost_flow(cover, state, by_load), deadline
        )
    elif method == "greedy":
        _run_greedy(oracle, state, deadline)
    tree = _solve_root_relaxation(oracle, state, deadline.allocate_share(Placement.ROOT_LP))
    if method == "rounding":
        _run_randomised_rounding(oracle, state, tree, by_load, deadline)


def _sort_by_min_cost_flow(cover: PartialCover, state: SearchState, by_load: Ints) -> Ints:
    """Return the candidates in the order in which the minimum-cost flow uses them.

    A unit of flow costs cost / load at a candidate and nothing elsewhere, and only the paths have
    capacities. So each path's entire flow uses its cheapest candidate, the cheapest paths first.
    """
    rank = np.empty(len(by_load), int)
    rank[by_load] = np.arange(len(by_load))
    rank = np.where(state.forced, -1, np.where(state.free, rank, len(rank)))
    cheapest = np.minimum.reduceat(rank[cover.sets.indices], cover.sets.indptr[:-1])
    is_used = np.isin(np.arange(len(by_load)), cheapest)
    # Unused candidates come last, since failures or demand goals may need them.
    return np.concatenate([by_load[is_used], by_load[~is_used]])


def _run_greedy(oracle: SeparationOracle, state: SearchState, deadline: Deadline) -> None:
    cover, start = oracle.cover, state.forced
    if not state.maximises:
        start = select_greedily(cover, state, start, state.max_missed, exclusive=oracle.exclusive)
    grown = extend_until_feasible(oracle, state, start, deadline)
    if grown is not None and state.maximises:
        filled = select_greedily(cover, state, grown, cover.uncoverable, exclusive=oracle.exclusive)
        oracle.try_incumbent(state, filled, oracle.check_selection(filled, state.max_missed))


def _solve_root_relaxation(
    oracle: SeparationOracle, state: SearchState, deadline: Deadline
) -> BranchAndBound:
    """Solve the root LP and return its tree. Raise the bound of `state` only if `build_relaxation`
    gives a valid relaxation.
    """
    valid_relaxation = build_relaxation(oracle, state)
    cover, relaxed = valid_relaxation or oracle.cover, state.copy_without_incumbent()
    start = initialise_search(cover, relaxed)
    tree = BranchAndBound(build_root_node(cover, relaxed, start), relaxed)
    run_steps(tree.bound_root(), relaxed, deadline)
    if valid_relaxation is not None:
        state.raise_bound(relaxed.bound)
    return tree


def _run_randomised_rounding(
    oracle: SeparationOracle,
    state: SearchState,
    tree: BranchAndBound,
    by_load: Ints,
    deadline: Deadline,
) -> None:
    """Randomised rounding of the LP's solution."""
    x = np.zeros(len(by_load))
    x[tree.root.columns] = tree.root.iterate.x
    for order in iter_rounding_orders(by_load, x, oracle.candidates.policy.seed):
        selected = find_shortest_feasible_prefix(oracle, state, order, deadline)
        if selected is not None and not state.maximises:
            prune_selection(oracle, state, selected, deadline)
        if deadline.expired or state.done:
            return
