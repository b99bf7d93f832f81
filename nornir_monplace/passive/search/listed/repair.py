"""Primal heuristics for goals beyond one partial cover: greedy repair, pruning, reweighting."""

from collections.abc import Iterator

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.network import get_reverse_arc
from nornir_monplace.passive.search.listed.separation import Separation, SeparationOracle
from nornir_monplace.passive.search.prefixes import bisect_prefix_length
from nornir_monplace.passive.set_cover.local_search import (
    GainTable,
    TabuSearch,
    compute_greedy_costs,
    filter_within_limits,
    select_greedily,
)
from nornir_monplace.passive.set_cover.search_state import SearchState
from nornir_monplace.passive.set_cover.sets import PartialCover

# The fraction by which each violated check moves the set weights towards the violated scenarios'
# traffic.
_LEARNING_RATE = 0.12
_MOVES_PER_ROUND = 25


def extend_until_feasible(
    oracle: SeparationOracle, state: SearchState, selected: Bools, deadline: Deadline
) -> Bools | None:
    """Add greedily until the goals are met, and try that as incumbent. None if they are not met."""
    unbounded_state = state.copy_without_incumbent()
    while not (result := oracle.check_selection(selected, unbounded_state.max_missed)).is_feasible:
        if deadline.expired:
            return None
        cover, cover_max_missed = _build_violated_cover(
            oracle, result, selected, unbounded_state.max_missed
        )
        extended = select_greedily(
            cover, unbounded_state, selected, cover_max_missed, exclusive=oracle.exclusive
        )
        if extended.sum() == selected.sum():
            return None
        selected = extended
    oracle.try_incumbent(state, selected, result)
    return selected


def _build_violated_cover(
    oracle: SeparationOracle, result: Separation, selected: Bools, max_missed: float
) -> tuple[PartialCover, float]:
    """Return a cover of the routings or scenarios that `result` violates, and the volume that it
    may miss.
    """
    scenarios = oracle.scenarios
    if len(result.violated_routings):
        shares = scenarios.shares[result.violated_routings]
        cover = PartialCover.from_volumes(scenarios.sets, shares.sum(axis=0))
        return cover, float((1 - oracle.required_shares[result.violated_routings]).sum()) * (
            1 - 1e-9
        )
    volume = np.mean(
        [oracle.compute_set_volumes(scenario) for scenario in result.scenarios], axis=0
    )
    # The traffic with every link up breaks ties.
    return PartialCover.from_volumes(
        scenarios.sets, volume + 1e-3 * max_missed * oracle.baseline_volume
    ), max_missed


def build_full_cover(oracle: SeparationOracle) -> PartialCover:
    """Return a cover of all sets that may carry traffic in some scenario, regardless of volume."""
    return PartialCover.from_volumes(
        oracle.scenarios.sets, oracle.set_usage / (oracle.set_usage.sum() or 1.0)
    )


def prune_selection(
    oracle: SeparationOracle, state: SearchState, selected: Bools, deadline: Deadline
) -> None:
    """Remove redundant candidates from `selected`, by ascending loss per unit cost, updating the
    incumbent.
    """
    members = np.flatnonzero(selected & state.free & (state.rows[0] >= 0))
    weights = (
        oracle.baseline_volume
        + 2 * oracle.find_required_sets(state.max_missed)
        + 1e-3 * oracle.set_usage.astype(bool) / len(oracle.baseline_volume)
    )
    loss = GainTable(
        PartialCover.from_volumes(oracle.scenarios.sets, weights), selected
    ).get_losses(members)
    order = members[np.argsort(loss / compute_greedy_costs(state)[members], kind="stable")]
    order = order[np.isin(order, members[loss < 2])]
    batch_size = 1
    while len(order) and not deadline.expired:
        trial = selected.copy()
        trial[order[:batch_size]] = False
        result = oracle.check_selection(trial, state.max_missed)
        if result.is_feasible:
            oracle.try_incumbent(state, trial, result)
            state.report_progress(deadline)
            selected, order, batch_size = trial, order[batch_size:], 2 * batch_size
        elif batch_size > 1:
            batch_size = 1
        else:
            order = order[1:]


def find_shortest_feasible_prefix(
    oracle: SeparationOracle, state: SearchState, order: Ints, deadline: Deadline
) -> Bools | None:
    """Bisect for the shortest prefix of `order` that meets the goals; return None if none does.

    If `state.maximises`, select all of `order` that satisfies the limits.
    """
    unbounded_state = state.copy_without_incumbent()
    admissible = filter_within_limits(order, unbounded_state, state.forced, oracle.exclusive)

    def select_prefix(length: int) -> Bools:
        selected = state.forced.copy()
        selected[admissible[:length]] = True
        return selected

    def try_prefix(length: int) -> bool:
        selected = select_prefix(length)
        result = oracle.check_selection(selected, unbounded_state.max_missed)
        oracle.try_incumbent(state, selected, result)
        return result.is_feasible

    if not try_prefix(length := len(admissible)):
        return None
    if not state.maximises:
        length = bisect_prefix_length(try_prefix, length, deadline)
    return select_prefix(length)


def iter_full_cover_orders(oracle: SeparationOracle, state: SearchState) -> Iterator[Ints]:
    """Yield selections that cover all coverable traffic, each sorted by descending load
    per cost.
    """
    cover, unbounded_state = build_full_cover(oracle), state.copy_without_incumbent()
    cost, load = compute_greedy_costs(state), oracle.cover.load
    # Ignore the limits here; candidates that violate them are dropped from the order later.
    unbounded_state.limits[:] = np.inf

    def complete_greedily(start: Bools) -> Ints:
        selected = select_greedily(
            cover, unbounded_state, start, cover.uncoverable, cost, oracle.exclusive
        )
        members = np.flatnonzero(selected & state.free)
        return members[np.argsort(-(load / cost)[members], kind="stable")]

    if len(ingress_candidates := _find_ingress_candidates(oracle, unbounded_state, cost)):
        start = state.forced.copy()
        start[
            filter_within_limits(ingress_candidates, unbounded_state, start, oracle.exclusive)
        ] = True
        yield complete_greedily(start)
    yield complete_greedily(state.forced)


def _find_ingress_candidates(oracle: SeparationOracle, state: SearchState, cost: Floats) -> Ints:
    """Return a candidate for the ingress arc of each edge port: a forced one if there is any, else
    the cheapest.
    """
    links = oracle.traffic.network.links
    arcs = np.array([get_reverse_arc(i) for i, link in enumerate(links) if link.is_edge], int)
    candidate, port = oracle.candidates.sees[:, arcs].nonzero()
    usable = (state.forced | state.free)[candidate]
    candidate, port = candidate[usable], port[usable]
    order = np.lexsort((cost[candidate], ~state.forced[candidate]))
    return np.unique(candidate[order][np.unique(port[order], return_index=True)[1]])


class ReweightingSearch:
    """Tabu search on a mean of scenarios, with weight moved to those that plans violate."""

    def __init__(self, oracle: SeparationOracle, state: SearchState) -> None:
        self.oracle, self.state = oracle, state
        self.rng = np.random.default_rng(oracle.candidates.policy.seed)
        self.set_weights = oracle.baseline_volume
        self.penalty = (
            oracle.find_required_sets(state.max_missed) * max(min(state.max_missed, 0.1), 1e-3) / 10
        )
        self._total, self._count = np.zeros(len(oracle.baseline_volume)), 0

    @property
    def mean_volume(self) -> Floats | None:
        """The mean set volumes of the violated scenarios, which form a valid relaxation. None
        before the first violation.
        """
        return self._total / self._count if self._count else None

    def run(self, deadline: Deadline, max_stall_iterations: int) -> None:
        oracle, state = self.oracle, self.state
        selected = state.forced if state.incumbent is None else state.incumbent
        stall_count = 0
        while stall_count < max_stall_iterations and not state.done and not deadline.expired:
            stall_count += 1
            cover = PartialCover.from_volumes(
                oracle.scenarios.sets, self.set_weights + self.penalty
            )
            tabu = TabuSearch(cover, state, selected, self.rng)
            for _ in range(_MOVES_PER_ROUND + int(state.incumbent is None) * int(state.free.sum())):
                if deadline.expired or not tabu.make_move(only_better=True):
                    break
            while not state.is_within_limits(tabu.gains.selected):
                if not tabu.make_move():
                    return
            selected = tabu.gains.selected
            result = oracle.check_selection(selected, state.max_missed)
            if oracle.try_incumbent(state, selected, result):
                stall_count = 0
            elif not self._update_weights(result, tabu.gains):
                return
            state.report_progress(deadline)

    def _update_weights(self, result: Separation, gains: GainTable) -> bool:
        oracle = self.oracle
        if result.scenarios:
            volume = np.mean(
                [oracle.compute_set_volumes(scenario) for scenario in result.scenarios], axis=0
            )
            self.set_weights = (1 - _LEARNING_RATE) * self.set_weights + _LEARNING_RATE * volume
            self._total, self._count = self._total + volume, self._count + 1
        if len(result.violated_routings):
            unseen = oracle.scenarios.sets @ gains.selected.astype(float) == 0
            missing_shares = oracle.scenarios.shares[result.violated_routings].sum(axis=0) * unseen
            losses = gains.get_losses(np.flatnonzero(gains.selected & self.state.free))
            min_loss = losses[losses > 1e-12].min(initial=1.0)
            self.penalty = (
                self.penalty
                + min_loss * missing_shares / max(missing_shares.sum(), 1e-12) ** 0.5 / 2
            )
        return bool(result.scenarios) or len(result.violated_routings) > 0
