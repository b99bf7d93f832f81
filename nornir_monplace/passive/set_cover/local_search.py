"""Primal heuristics for partial cover: greedy construction, and tabu search over swaps."""

import numpy as np

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.set_cover.search_state import SearchState, Steps
from nornir_monplace.passive.set_cover.sets import PartialCover, gather_row_columns

# Upper bound on the floating-point error of incremental sums. An incumbent's value is recomputed.
_SUM_TOLERANCE = 1e-13
_CALL_WORK = 60_000
_TENURE = (2, 8)
_PERTURBATION_PROBABILITY = 0.3


def compute_greedy_costs(state: SearchState) -> Floats:
    """Return each candidate's cost for greedy selection: its entry in `state.rows[0]`, made
    strictly positive.
    """
    row = state.rows[0].clip(min=0)
    return row + 1e-9 * (row.max(initial=0) or 1.0)


def select_greedily(
    cover: PartialCover,
    state: SearchState,
    start: Bools,
    max_missed: float,
    costs: Floats | None = None,
    exclusive: PartialCover | None = None,
) -> Bools:
    """Extend `start` by the best gain per unit cost, until at most `max_missed` is missed or no
    candidate satisfies the limits.

    No set of `exclusive` gets a second candidate.
    """
    costs = compute_greedy_costs(state) if costs is None else costs
    selected = start.copy()
    unseen = cover.count_crossings(selected) == 0
    gain = cover.by_candidate @ (cover.volume * unseen)
    # Also count the uncovered sets, since floating-point drift in `gain` hides whether it is
    # exactly 0.
    unseen_counts = cover.by_candidate @ unseen.astype(float)
    missed = cover.compute_missed(selected)
    slack = state.limits - state.rows @ selected
    is_open = state.free & ~selected
    if exclusive is not None:
        is_open &= exclusive.by_candidate @ exclusive.count_crossings(selected) == 0
    while missed > max_missed - _SUM_TOLERANCE:
        is_open &= (state.rows <= slack[:, None]).all(axis=0) & (unseen_counts > 0)
        if not is_open.any():
            break
        best = int(np.where(is_open, gain / costs, -np.inf).argmax())
        sets = cover.get_sets_containing(best)
        sets = sets[unseen[sets]]
        columns, lengths = gather_row_columns(cover.sets, sets)
        gain -= np.bincount(columns, cover.volume[sets].repeat(lengths), len(gain))
        unseen_counts -= np.bincount(columns, minlength=len(gain))
        missed -= cover.volume[sets].sum()
        selected[best], unseen[sets] = True, False
        slack -= state.rows[:, best]
        if exclusive is not None:
            is_open[gather_row_columns(exclusive.sets, exclusive.get_sets_containing(best))[0]] = (
                False
            )
    return selected


def filter_within_limits(
    order: Ints, state: SearchState, start: Bools, exclusive: PartialCover | None = None
) -> Ints:
    """Return the candidates of `order` that satisfy the limits when added to `start` in
    sequence.
    """
    slack = state.limits - state.rows @ start
    is_open = state.free & ~start
    if exclusive is not None:
        is_open &= exclusive.by_candidate @ exclusive.count_crossings(start) == 0
    retained = []
    for candidate in order.tolist():
        if is_open[candidate] and (state.rows[:, candidate] <= slack).all():
            retained.append(candidate)
            slack -= state.rows[:, candidate]
            if exclusive is not None:
                is_open[
                    gather_row_columns(exclusive.sets, exclusive.get_sets_containing(candidate))[0]
                ] = False
    return np.array(retained, int)


class GainTable:
    """A selection, with the gain or loss of each single change to it.

    Each selected candidate has a row of `table`: the volume that only it covers, by the candidates
    that could cover it instead. Row 0 is the uncovered volume.
    """

    def __init__(self, cover: PartialCover, selected: Bools) -> None:
        self.cover, self.selected = cover, selected.copy()
        count, size = int(selected.sum()), cover.size
        self.row = np.zeros(size, np.int64)
        self.row[selected] = np.arange(1, count + 1)
        self.unused_rows: list[int] = []
        self.crossings = cover.count_crossings(selected).astype(np.int32)
        # By set: the sum of its selected candidates' row indexes. With exactly one selected, that
        # candidate's row.
        self.owner = (cover.sets @ self.row.astype(float)).astype(np.int64)
        self.table = np.zeros((count + 1, size))
        self._update_table(np.flatnonzero(self.crossings <= 1), 1.0)
        self.missed = cover.uncoverable + float(cover.volume[self.crossings == 0].sum())
        self.work = float(cover.sets.nnz) * 4

    @property
    def gain(self) -> Floats:
        return self.table[0]

    def get_losses(self, members: Ints) -> Floats:
        return self.table[self.row[members], members]

    def flip(self, candidate: int) -> None:
        sign = -1 if self.selected[candidate] else 1
        if sign > 0:
            if not self.unused_rows:
                self.unused_rows = list(range(len(self.table), len(self.table) + 8))
                self.table = np.vstack([self.table, np.zeros((8, self.cover.size))])
            self.row[candidate] = self.unused_rows.pop()
            self.missed -= self.gain[candidate]
        sets = self.cover.get_sets_containing(candidate)
        self._update_table(sets[self.crossings[sets] <= 1], -1.0)
        self.crossings[sets] += sign
        self.owner[sets] += sign * self.row[candidate]
        self._update_table(sets[self.crossings[sets] <= 1], 1.0)
        if sign < 0:
            self.unused_rows.append(int(self.row[candidate]))
            self.missed += self.gain[candidate]
        self.selected[candidate] = sign > 0
        self.work += _CALL_WORK + 8 * len(sets)

    def _update_table(self, sets: Ints, sign: float) -> None:
        columns, lengths = gather_row_columns(self.cover.sets, sets)
        cells = (self.owner[sets] * self.cover.size).repeat(lengths) + columns
        np.add.at(self.table.ravel(), cells, (sign * self.cover.volume[sets]).repeat(lengths))


class TabuSearch:
    """A tabu search for the least missed traffic within the stage's limits."""

    def __init__(
        self, cover: PartialCover, state: SearchState, start: Bools, rng: np.random.Generator
    ) -> None:
        self.gains, self.state, self.rng = GainTable(cover, start), state, rng
        self.costs = compute_greedy_costs(state)
        self.has_unequal_costs = len(np.unique(state.rows[0][state.free])) > 1
        self.moves = 0
        self.tabu_until = np.zeros(cover.size, int)

    def iter_steps(self, max_stall_iterations: int) -> Steps:
        """Try each improved plan as the incumbent, until `max_stall_iterations` consecutive moves
        gain nothing. Yield each move's work.
        """
        gains, state = self.gains, self.state
        min_missed, stall_count = np.inf, 0
        while stall_count < max_stall_iterations:
            stall_count += 1
            if state.is_within_limits(gains.selected):
                if gains.missed < min_missed - _SUM_TOLERANCE:
                    min_missed, stall_count = gains.missed, 0
                if gains.missed <= state.max_missed + _SUM_TOLERANCE and state.try_incumbent(
                    gains.selected, gains.cover.compute_missed(gains.selected)
                ):
                    min_missed, stall_count = np.inf, 0
            if not self.make_move():
                return
            work, gains.work = gains.work, 0.0
            yield work

    def make_move(self, *, only_better: bool = False) -> bool:
        """Drop a candidate if a limit is violated, else add one, else swap two. Return False if no
        move exists.
        """
        gains, state = self.gains, self.state
        self.moves += 1
        slack = state.limits - state.rows @ gains.selected
        members = np.flatnonzero(gains.selected & state.free)
        is_tabu = self.tabu_until > self.moves
        if (slack < 0).any():
            freed_capacity = state.rows[slack.argmin(), members]
            members, freed_capacity = (
                members[freed_capacity > 0],
                freed_capacity[freed_capacity > 0],
            )
            ranked = np.lexsort((gains.get_losses(members) / freed_capacity, is_tabu[members]))
            return self._flip(*members[ranked[:1]])
        others = np.flatnonzero(state.free & ~gains.selected & ~is_tabu)
        gain_per_cost = gains.gain[others] / self.costs[others]
        is_within_limits = (state.rows[:, others] <= slack[:, None]).all(axis=0) & (
            gains.gain[others] > _SUM_TOLERANCE
        )
        if is_within_limits.any():
            best = np.where(is_within_limits, gain_per_cost, -np.inf).argmax()
            return self._flip(int(others[best]))
        members = members[~is_tabu[members]]
        if not len(members) or not len(others):
            return False
        change, leaves, enters = self._find_best_swap(members, others, slack)
        if change > _SUM_TOLERANCE:
            return self._flip(leaves, enters)
        if only_better:
            return False
        if change == -np.inf or (
            self.has_unequal_costs and self.rng.random() < _PERTURBATION_PROBABILITY
        ):
            # Perturb by adding a candidate beyond the limits; the next moves drop cheaper ones that
            # it replaces.
            return self._flip(int(others[gain_per_cost.argmax()]))
        return self._flip(leaves, enters)

    def _find_best_swap(self, members: Ints, others: Ints, slack: Floats) -> tuple[float, int, int]:
        """Return the best feasible swap: its gain, the leaving candidate and the entering one."""
        gains, rows = self.gains, self.state.rows
        change = gains.table[gains.row[members]].take(others, axis=1)
        change += gains.gain[others]
        change -= gains.get_losses(members)[:, None]
        growth = rows[:, others].max(axis=1) - rows[:, members].min(axis=1)
        for row, row_slack in zip(rows[growth > slack], slack[growth > slack], strict=True):
            change[row[others] - row_slack > row[members][:, None]] = -np.inf
        gains.work += 4 * change.size
        leaves, enters = divmod(int(change.argmax()), len(others))
        return float(change[leaves, enters]), int(members[leaves]), int(others[enters])

    def _flip(self, *candidates: int) -> bool:
        for candidate in candidates:
            self.gains.flip(candidate)
            self.tabu_until[candidate] = self.moves + self.rng.integers(*_TENURE)
        return bool(candidates)
