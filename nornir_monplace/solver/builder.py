"""A linear program put together from blocks of columns and rows."""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, sparray

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.solver.ortools import Program

# Coefficients on some columns. For `add_constraints` they are a sparse matrix or a diagonal.
Term = tuple[sparray | ArrayLike, Ints]
Sum = list[Term]


class ProgramBuilder:
    def __init__(self) -> None:
        self.width = self.height = self.entries = 0
        self._columns: list[tuple[Floats, Floats, Floats]] = []
        self._rows: list[tuple[Floats, Floats]] = []
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        # The first row index of each block in `_rows` and `_entries`.
        self._row_firsts: list[int] = []
        self._entry_firsts: list[int] = []

    def add_columns(
        self, count: int, low: ArrayLike = 0, high: ArrayLike = 1, integer: bool = False
    ) -> Ints:
        """Add `count` variables with bounds `low` and `high`, and return their column indices."""
        self._columns.append(
            (np.full(count, low, float), np.full(count, high, float), np.full(count, integer))
        )
        self.width += count
        return np.arange(self.width - count, self.width)

    def add_constraints(
        self, *terms: Term, low: ArrayLike = -math.inf, high: ArrayLike = math.inf
    ) -> None:
        """Add a block of constraints `low` ≤ Σ `terms` ≤ `high`."""
        for coefficients, columns in terms:
            if isinstance(coefficients, sparray):
                block = coefficients.tocoo(copy=False)
                count, values, row, column = block.shape[0], block.data, block.row, block.col
            else:
                count = len(columns)
                values = np.full(count, coefficients, float)
                row = column = np.arange(count)
            self._entries.append((values, row + self.height, columns[column]))
            self._entry_firsts.append(self.height)
            self.entries += len(values)
        self._rows.append((np.full(count, low, float), np.full(count, high, float)))
        self._row_firsts.append(self.height)
        self.height += count

    def add_constraint(self, terms: Sum, low: float = -math.inf, high: float = math.inf) -> None:
        self.add_constraints(
            (csr_array(self.build_dense_vector(terms)[None]), np.arange(self.width)),
            low=low,
            high=high,
        )

    def build_dense_vector(self, terms: Sum) -> Floats:
        vector = np.zeros(self.width)
        for coefficients, columns in terms:
            np.add.at(vector, columns, coefficients)
        return vector

    def get_column_bounds(
        self, low: Floats | None = None, high: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return all columns' bounds, with `low` and `high` overriding those of the
        first columns.
        """
        lows, highs, _ = map(np.concatenate, zip(*self._columns, strict=True))
        for bounds, overrides in ((lows, low), (highs, high)):
            if overrides is not None:
                bounds[: len(overrides)] = overrides
        return lows, highs

    def list_integer_columns(self) -> Ints:
        return np.flatnonzero(np.concatenate([block[2] for block in self._columns]))

    def get_rows_from(self, first: int) -> tuple[csr_array, Floats, Floats]:
        """Return the matrix, lower bounds and upper bounds of the rows from index `first` on."""
        rows = self._rows[bisect_left(self._row_firsts, first) :]
        entries = self._entries[bisect_left(self._entry_firsts, first) :]
        empty = np.zeros(0, int)
        low, high = map(np.concatenate, zip((empty, empty), *rows, strict=True))
        values, row, column = map(np.concatenate, zip((empty,) * 3, *entries, strict=True))
        shape = (self.height - first, self.width)
        return csr_array((values, (row - first, column)), shape, dtype=float), low, high

    def build_program(
        self, objective: Floats, low: Floats | None = None, high: Floats | None = None
    ) -> Program:
        """Return the `Program`. `objective`, `low` and `high` apply to the first columns; the
        others have zero cost and keep their bounds.
        """
        integer = np.concatenate([block[2] for block in self._columns]).astype(bool)
        costs = np.pad(objective, (0, self.width - len(objective)))
        return Program(costs, *self.get_rows_from(0), *self.get_column_bounds(low, high), integer)


def build_summation_matrix(owner: Ints, count: int, weights: ArrayLike = 1) -> csr_array:
    """The matrix that adds up each owner's entries."""
    values = np.full(len(owner), weights, float)
    return csr_array((values, (owner, np.arange(len(owner)))), shape=(count, len(owner)))
