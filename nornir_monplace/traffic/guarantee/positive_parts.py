"""A weighted sum of max(0, affine term) in an LP, with far fewer rows than terms.

Terms of similar weight form a bucket with one row for their mean. That is a relaxation, so a bucket
is split by weight once its mean understates its terms in a solution. Few are split down to single
terms.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints, sum_by_index
from nornir_monplace.solver.builder import ProgramBuilder, Sum, build_summation_matrix

_WEIGHT_RATIO = 4.0
_SPLIT_INTO = 16
_TOLERANCE = 1e-9


class PositiveParts:
    """Σ weight · max(0, matrix @ columns + constant, over each of `lines`).

    Terms of one `kind` differ only in the columns of their own, which those that `vary` have.
    A term of infinite weight must not be positive.
    """

    def __init__(
        self,
        builder: ProgramBuilder,
        lines: Sequence[tuple[csr_array, Floats]],
        columns: Ints,
        weight: Floats,
        kind: Ints,
        vary: Bools,
    ) -> None:
        self.builder, self.columns = builder, columns
        if len(unbounded := np.flatnonzero(np.isinf(weight))):
            for matrix, constant in lines:
                builder.add_constraints((matrix[unbounded], columns), high=-constant[unbounded])
        active_terms = np.flatnonzero(np.isfinite(weight) & (weight > 0))
        self.lines = [(matrix[active_terms], constant[active_terms]) for matrix, constant in lines]
        self.weight, self.vary = weight[active_terms], vary[active_terms]
        size = np.floor(np.log(self.weight) / np.log(_WEIGHT_RATIO)).clip(-500, 500).astype(int)
        # By term: the column that represents its bucket's mean.
        self.part = np.zeros(len(active_terms), int)
        self.sum: Sum = [
            self._add_buckets(
                np.arange(len(active_terms)),
                kind[active_terms] * 1024 + np.where(self.vary, size + 501, 0),
            )
        ]

    def separate(self, values: Floats) -> bool:
        """Split each bucket whose mean understates its terms at `values`. Return whether any was
        split.
        """
        if not self.vary.any():
            return False
        terms = np.max([m @ values[self.columns] + constant for m, constant in self.lines], axis=0)
        excess = np.bincount(self.part, self.weight * (terms.clip(0) - values[self.part]))
        totals = np.bincount(self.part, self.weight)
        is_violated = (excess > _TOLERANCE * totals) & (np.bincount(self.part, self.vary) > 1)
        if not len(members := np.flatnonzero(is_violated[self.part])):
            return False
        members = members[np.lexsort((self.weight[members], self.part[members]))]
        parents, first, parent, count = np.unique(
            self.part[members], return_index=True, return_inverse=True, return_counts=True
        )
        piece = (np.arange(len(members)) - first[parent]) * _SPLIT_INTO // count[parent]
        keys = parent * _SPLIT_INTO + piece
        weights, parts = self._add_buckets(members, keys)
        parent_of = np.unique(keys) // _SPLIT_INTO
        means = build_summation_matrix(
            parent_of, len(parents), weights / totals[parents][parent_of]
        )
        self.builder.add_constraints((1, parents), (-means, parts), low=0)
        return True

    def _add_buckets(self, members: Ints, keys: Ints) -> tuple[Floats, Ints]:
        """A bucket for each key, with its weight and its column."""
        bucket = np.unique(keys, return_inverse=True)[1]
        totals = sum_by_index(bucket, self.weight[members])
        means = build_summation_matrix(bucket, len(totals), self.weight[members] / totals[bucket])
        parts = self.builder.add_columns(len(totals), 0, np.inf)
        self.part[members] = parts[bucket]
        for matrix, constant in self.lines:
            mean = (-means @ matrix[members], self.columns)
            self.builder.add_constraints((1, parts), mean, low=means @ constant[members])
        return totals, parts
