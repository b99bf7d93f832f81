"""The Lagrangian bound of partial cover, with multipliers from a primal-dual iteration (PDHG).

Give each set a multiplier between 0 and its volume. A plan then misses at least the sum of all
multipliers, less those of the sets through each chosen candidate. The bound is valid for any
multipliers, so the iteration can stop at any step. Each cutting plane (see `cuts`) has a multiplier
too, which is taken out of the volumes of its three sets.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.set_cover.sets import PartialCover, sum_by_group

# Tuned on the Rocketfuel maps. Anything within a factor of two does nearly as well.
_DUAL_STEP = 0.7
_OVER_RELAXATION = 1.6
_CALL_WORK = 25_000
_MAX_EXACT_DUAL_ROWS = 3
# Subtracted from each bound, so that it stays valid despite floating-point error.
_BOUND_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Iterate:
    """The primal and dual values at one step."""

    # By candidate: its fractional value.
    x: Floats
    # By set: the part of it that is missed, and its multiplier.
    unseen: Floats
    multipliers: Floats
    # By limit.
    limit_duals: Floats
    # Three sets in each row, and a multiplier for each row.
    cuts: Ints
    cut_multipliers: Floats

    def project_to_subproblem(
        self, before: PartialCover, after: PartialCover, set_map: Ints, keep_mask: Bools
    ) -> Iterate:
        """Return this iterate mapped from the cover `before` to `after`, its result from
        `PartialCover.reduce_by_fixing`.
        """
        count, cut_sets = len(after.volume), np.sort(set_map[self.cuts], axis=1)
        is_valid = (np.diff(cut_sets, axis=1, prepend=-1) > 0).all(axis=1)
        multipliers = sum_by_group(set_map, self.multipliers, count)
        multipliers += sum_by_group(
            cut_sets[~is_valid].ravel(), self.cut_multipliers[~is_valid].repeat(3), count
        )
        is_valid &= self.cut_multipliers > 0
        return Iterate(
            self.x[keep_mask],
            sum_by_group(set_map, self.unseen * before.volume, count) / after.volume,
            np.minimum(multipliers, after.volume),
            self.limit_duals,
            cut_sets[is_valid],
            self.cut_multipliers[is_valid],
        )


class Lagrangian(NamedTuple):
    """A linear lower bound: every plan misses at least `base` minus the `gain` of each selected
    candidate.
    """

    base: float
    gain: Floats


class Bound(NamedTuple):
    """A lower bound, `missed`, on the missed share of any plan within the limits.

    Fixing a candidate against the sign of its `reduced_cost` raises the bound by that cost's
    magnitude.
    """

    missed: float
    reduced_cost: Floats
    limit_duals: Floats


def compute_lagrangian_bound(
    lagrangian: Lagrangian, limit_duals: Floats, rows: Floats, slack: Floats
) -> Bound:
    """Return the bound on missed traffic subject to `rows @ x <= slack`, with each candidate's
    reduced cost.
    """
    limit_duals = limit_duals.copy()
    reduced_cost = lagrangian.gain - limit_duals @ rows
    # Given the others, the best dual of one limit is a fractional knapsack's critical ratio.
    for i in range(min(len(rows), _MAX_EXACT_DUAL_ROWS)):
        reduced_cost += limit_duals[i] * rows[i]
        ratio, size = _sort_by_ratio(reduced_cost, rows[i])
        critical = size.cumsum().searchsorted(slack[i], side="right")
        limit_duals[i] = ratio[critical] if critical < len(ratio) else 0.0
        reduced_cost -= limit_duals[i] * rows[i]
    missed = lagrangian.base - limit_duals @ slack - np.maximum(reduced_cost, 0).sum()
    return Bound(float(missed) - _BOUND_TOLERANCE, reduced_cost, limit_duals)


def compute_min_cost(lagrangian: Lagrangian, row: Floats, max_missed: float) -> float:
    """Return the fractional knapsack bound on `row @ x` for plans that miss at most
    `max_missed`.
    """
    needed = lagrangian.base - lagrangian.gain[row <= 0].sum() - max_missed - _BOUND_TOLERANCE
    if needed <= 0:
        return 0.0
    ratio, size = _sort_by_ratio(lagrangian.gain, row)
    gained = (ratio * size).cumsum()
    last = int(np.searchsorted(gained, needed))
    if last == len(gained):
        return math.inf
    return float(size[: last + 1].sum() - (gained[last] - needed) / ratio[last])


def _sort_by_ratio(gain: Floats, size: Floats) -> tuple[Floats, Floats]:
    useful = (gain > 0) & (size > 0)
    ratio, size = gain[useful] / size[useful], size[useful]
    order = (-ratio).argsort(kind="stable")
    return ratio[order], size[order]


class CoverRelaxation:
    """The LP of the least missed traffic, with some cuts.

    Its variables are x by candidate, and the missed part of each set that is in a cut. Any other
    set needs no variable: its multiplier is capped at its volume.
    """

    def __init__(self, cover: PartialCover, cuts: Ints) -> None:
        self.cover, self.cuts = cover, cuts
        volume, count = cover.volume, len(cover.volume)
        degree = np.bincount(cuts.ravel(), minlength=count)
        self.cut_set_indexes = np.flatnonzero(degree)
        self.matrix = _build_matrix_with_cuts(cover, cuts, degree > 0)
        self.transposed = self.matrix.T
        self.rhs = np.append(np.ones(count), np.full(len(cuts), 2.0))
        self.cap = np.append(np.where(degree > 0, np.inf, volume), np.full(len(cuts), np.inf))
        self.cost = np.append(np.zeros(cover.size), volume[self.cut_set_indexes])
        # Step sizes follow each multiplier's range (Pock and Chambolle's preconditioner).
        self.scale = np.append(volume, (volume / np.maximum(degree, 1))[cuts].min(axis=1))
        self.multiplier_step = _DUAL_STEP * self.scale / np.diff(self.matrix.indptr)
        self.load = self.transposed @ self.scale

    def build_lagrangian(self, iterate: Iterate) -> Lagrangian:
        cover, shared = self.cover, iterate.cut_multipliers
        remaining_volume = cover.volume - sum_by_group(
            self.cuts.ravel(), shared.repeat(3), len(iterate.multipliers)
        )
        multipliers = np.append(
            np.minimum(iterate.multipliers, np.maximum(remaining_volume, 0)), shared
        )
        base = cover.uncoverable + self.rhs @ multipliers + np.minimum(remaining_volume, 0).sum()
        return Lagrangian(float(base), (self.transposed @ multipliers)[: cover.size])

    def run_pdhg(
        self, iterate: Iterate, rows: Floats, slack: Floats, unit: float, rounds: int
    ) -> tuple[Iterate, float]:
        """Run `rounds` Chambolle-Pock (PDHG) iterations. Return the new iterate and the work done.

        `unit` approximates the gain of one more candidate, and scales the dual steps.
        """
        matrix, transposed, size = self.matrix, self.transposed, self.cover.size
        total = np.maximum(rows.sum(axis=1), 1e-300)
        per_size = unit * np.count_nonzero(rows, axis=1) / total
        dual_step, slack = _DUAL_STEP * per_size / total, np.minimum(slack, total)
        load = self.load + 1e-300
        load[:size] += per_size @ rows
        step = 1 / (_DUAL_STEP * load)
        values, limit_duals = (
            np.append(iterate.x, iterate.unseen[self.cut_set_indexes]),
            iterate.limit_duals.copy(),
        )
        multipliers = np.append(iterate.multipliers, iterate.cut_multipliers)
        for _ in range(rounds):
            new_values = transposed @ multipliers
            new_values -= self.cost
            new_values[:size] -= limit_duals @ rows
            new_values *= step
            new_values += values
            np.maximum(new_values, 0, out=new_values)
            np.minimum(new_values, 1, out=new_values)
            change = new_values - values
            extrapolated = new_values + change
            new_multipliers = self.rhs - matrix @ extrapolated
            new_multipliers *= self.multiplier_step
            new_multipliers += multipliers
            np.maximum(new_multipliers, 0, out=new_multipliers)
            np.minimum(new_multipliers, self.cap, out=new_multipliers)
            new_duals = np.maximum(
                limit_duals + dual_step * (rows @ extrapolated[:size] - slack), 0
            )
            values += _OVER_RELAXATION * change
            limit_duals += _OVER_RELAXATION * (new_duals - limit_duals)
            multipliers *= 1 - _OVER_RELAXATION
            multipliers += _OVER_RELAXATION * new_multipliers
        x, count = new_values[:size], len(iterate.multipliers)
        unseen = np.maximum(1 - self.cover.sets @ x, 0)
        unseen[self.cut_set_indexes] = new_values[size:]
        iterate = Iterate(
            x, unseen, new_multipliers[:count], new_duals, self.cuts, new_multipliers[count:]
        )
        return iterate, float(rounds * (3 * matrix.nnz + rows.size + _CALL_WORK))


def _build_matrix_with_cuts(cover: PartialCover, cuts: Ints, is_in_cut: Bools) -> csr_array:
    """A row for each set, and for each cut half the sum of its sets' rows, rounded up."""
    sets, count = cover.sets, len(is_in_cut)
    if not len(cuts):
        return sets
    missed_columns = cover.size + np.arange(is_in_cut.sum())
    columns = np.insert(sets.indices, sets.indptr[1:][is_in_cut], missed_columns).astype(np.int32)
    starts = (sets.indptr + np.append(0, is_in_cut.cumsum())).astype(np.int32)
    widened = csr_array((np.ones(len(columns)), columns, starts), (count, missed_columns[-1] + 1))
    members = np.append(np.arange(count), cuts.ravel()).astype(np.int32)
    starts = np.append(np.arange(count), count + 3 * np.arange(len(cuts) + 1)).astype(np.int32)
    matrix = csr_array((np.full(len(members), 0.5), members, starts), (len(starts) - 1, count))
    matrix = matrix @ widened
    np.ceil(matrix.data, out=matrix.data)
    return matrix


def compute_primal_value(cover: PartialCover, x: Floats, rows: Floats, slack: Floats) -> float:
    """Return the missed share of `x`, scaled down to satisfy `rows @ x <= slack`. It is an upper
    limit on any bound without cuts.
    """
    row_values = rows @ x
    is_violated = row_values > slack
    scale = (slack[is_violated] / row_values[is_violated]).min(initial=1.0)
    return cover.uncoverable + float(cover.volume @ np.maximum(1 - scale * (cover.sets @ x), 0))
