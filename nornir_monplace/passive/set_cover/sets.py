"""Weighted partial set cover: placement for one traffic matrix and one routing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.problem.scenarios import deduplicate_rows


@dataclass(frozen=True, eq=False)
class PartialCover:
    """Shares of the traffic on sets of candidates. A set is covered if any of its candidates is
    selected.
    """

    # Sets by candidates, as ones. No set is empty or idle.
    sets: csr_array
    volume: Floats
    # The share of traffic that crosses no candidate.
    uncoverable: float = 0.0

    @classmethod
    def from_volumes(cls, sets: csr_array, volume: Floats) -> PartialCover:
        is_empty = np.diff(sets.indptr) == 0
        keep_mask = ~is_empty & (volume > 0)
        if keep_mask.all():
            return cls(sets, volume)
        return cls(
            sets[np.flatnonzero(keep_mask)], volume[keep_mask], float(volume[is_empty].sum())
        )

    @property
    def size(self) -> int:
        return int(self.sets.shape[1])

    @cached_property
    def by_candidate(self) -> csr_array:
        return csr_array(self.sets.T)

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.sets.indptr)

    @cached_property
    def load(self) -> Floats:
        return self.by_candidate @ self.volume

    def get_sets_containing(self, candidate: int) -> Ints:
        """The sets that hold a candidate."""
        starts = self.by_candidate.indptr
        return self.by_candidate.indices[starts[candidate] : starts[candidate + 1]]

    def count_crossings(self, selected: Bools) -> Floats:
        return self.sets @ selected.astype(float)

    def compute_missed(self, selected: Bools) -> float:
        return self.uncoverable + float(self.volume[self.count_crossings(selected) == 0].sum())

    def reduce_by_fixing(self, forced: Bools, free: Bools) -> tuple[PartialCover, Ints]:
        """Return the cover of what `forced` misses, over the `free` candidates, and each set's new
        index.

        Sets that become equal merge. A set that is covered, or now uncoverable, maps to -1.
        """
        if free.all():
            return self, np.arange(len(self.volume))
        is_unseen, is_open = self.count_crossings(forced) == 0, self.count_crossings(free) > 0
        remaining = np.flatnonzero(is_unseen & is_open)
        columns, lengths = gather_row_columns(self.sets, remaining)
        is_free = free[columns]
        starts = np.append(0, is_free.cumsum()[lengths.cumsum() - 1]).astype(np.int32)
        columns = (free.cumsum(dtype=np.int32) - 1)[columns[is_free]]
        shape = len(remaining), int(free.sum())
        sets, merged = deduplicate_rows(csr_array((np.ones(len(columns)), columns, starts), shape))
        set_map = np.full(len(self.volume), -1)
        set_map[remaining] = merged
        uncoverable = self.uncoverable + float(self.volume[is_unseen & ~is_open].sum())
        return PartialCover(
            sets, sum_by_group(set_map, self.volume, sets.shape[0]), uncoverable
        ), set_map


def sum_by_group(group: Ints, values: Floats, groups: int) -> Floats:
    """Return the sum of `values` for each index in `group`, ignoring entries whose group is -1."""
    return np.bincount(group + 1, values, groups + 1)[1:].astype(float, copy=False)


def gather_row_columns(matrix: csr_array, rows: Ints) -> tuple[Ints, Ints]:
    """Return the concatenated column indexes of `rows`, and each row's length."""
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    offsets = (starts - lengths.cumsum() + lengths).repeat(lengths)
    return matrix.indices[offsets + np.arange(len(offsets))], lengths
