"""Exhaustive enumeration of a node with few candidates, by a subset-sum (zeta) transform."""

import numpy as np

from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.set_cover.search_state import SearchState
from nornir_monplace.passive.set_cover.sets import PartialCover

# Up to this many candidates, enumerating all subsets is faster than bounding one or two nodes.
MAX_ENUMERATED_CANDIDATES = 18


def find_best_subset(
    cover: PartialCover, rows: Floats, slack: Floats, state: SearchState
) -> Bools | None:
    """Return the best selection for `state` with `rows @ selected <= slack` and within
    `state.max_missed`, or None. Selections are indexed by bitmask.
    """
    bits = 1 << np.arange(cover.size)
    # By bitmask: the volume that only those candidates cover, which the complementary selection
    # misses.
    subset_volume = np.bincount((cover.sets @ bits).astype(int), cover.volume, 1 << cover.size)
    for bit in bits.tolist():
        halves = subset_volume.reshape(-1, 2, bit)
        halves[:, 1] += halves[:, 0]
    missed = subset_volume[::-1]
    plans = np.flatnonzero(missed <= state.max_missed - cover.uncoverable)
    binds = rows.sum(axis=1) > slack
    for row, limit in zip(rows[binds], slack[binds], strict=True):
        plans = plans[_compute_subset_sums(row)[plans] <= limit]
    if not len(plans):
        return None
    if not state.maximises:
        costs = _compute_subset_sums(rows[0])[plans]
        plans = plans[costs == costs.min()]
    return plans[missed[plans].argmin()] & bits > 0


def _compute_subset_sums(row: Floats) -> Floats:
    """Return the sum of `row` over every subset, indexed by bitmask."""
    subset_sums = np.zeros(1 << len(row))
    for j, size in enumerate(row.tolist()):
        without_set = subset_sums[: 1 << j]
        with_set = subset_sums[1 << j : 2 << j]
        np.add(without_set, size, out=with_set)
    return subset_sums
