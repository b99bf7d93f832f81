"""A first-order LP method: the reflected primal-dual hybrid gradient (PDHG) with a Halpern anchor.

It needs only sparse products, and has approximate solutions long before the simplex method has
any. Nothing here is proven: callers turn the result into a certificate.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Floats

# A variable's step is proportional to this multiple of its value. Higher moves prices more slowly.
_PRIMAL_WEIGHT = 2.0
# A variable at 0 is scaled as if it had this fraction of an equal share of its tightest row.
_MIN_SCALE = 0.3
# Cap on a row's scale when step sizes are chosen, also for infinite limits. Callers should scale
# rows to at most this.
_MAX_ROW_SCALE = 1.0


class PackingLp(NamedTuple):
    """Maximise objective @ z, with z ≥ 0 and row_low ≤ z @ matrix ≤ row_high.

    A row may be exceeded at the cost `price_high` per unit, or missed at the cost −`price_low`.
    """

    # Variables by rows, non-negative. Every variable has an entry.
    matrix: csr_array
    objective: Floats
    row_low: Floats
    row_high: Floats
    price_low: Floats
    price_high: Floats


def run_pdhg(
    lp: PackingLp, primal: Floats, prices: Floats, step_count: int
) -> tuple[Floats, Floats]:
    """Return the primal values and row prices after one restart period of `step_count` steps from
    `primal` and `prices`.
    """
    # Sort the variables by non-zero count, which improves CPU branch prediction.
    order = np.argsort(np.diff(lp.matrix.indptr).astype(np.int16), kind="stable")
    reordered, primal = lp.matrix[order].astype(np.float32, copy=False), primal[order]
    indices, starts = (index.astype(np.int32) for index in (reordered.indices, reordered.indptr))
    matrix = csr_array((reordered.data, indices, starts), reordered.shape)
    lp = lp._replace(matrix=matrix, objective=lp.objective[order])
    primal_step, dual_step = _choose_steps(lp, primal)
    scaled_data = matrix.data * np.repeat(primal_step, np.diff(matrix.indptr)).astype(np.float32)
    scaled = csr_array((scaled_data, matrix.indices, matrix.indptr), matrix.shape)
    # Single precision halves the memory traffic, which is what limits each step.
    gain, low, high, price_low, price_high, row_step, primal_anchor, price_anchor = (
        values.astype(np.float32)
        for values in (
            primal_step * lp.objective,
            dual_step * lp.row_low,
            dual_step * lp.row_high,
            lp.price_low,
            lp.price_high,
            dual_step,
            primal,
            prices,
        )
    )
    transposed = matrix.T
    current, current_prices = primal_anchor.copy(), price_anchor.copy()
    projected, projected_prices = primal_anchor, price_anchor
    for step in range(step_count):
        projected = scaled @ current_prices
        np.subtract(current, projected, out=projected)
        projected += gain
        np.maximum(projected, 0, out=projected)
        np.subtract(projected, current, out=current)
        current += projected

        projected_prices = transposed @ current
        projected_prices *= row_step
        projected_prices += current_prices
        clamped_below = np.maximum(projected_prices, low)
        projected_prices -= np.minimum(clamped_below, high)
        np.maximum(projected_prices, price_low, out=projected_prices)
        np.minimum(projected_prices, price_high, out=projected_prices)
        np.subtract(projected_prices, current_prices, out=current_prices)
        current_prices += projected_prices

        weight = np.float32((step + 1) / (step + 2))
        for reflected, anchor in ((current, primal_anchor), (current_prices, price_anchor)):
            reflected -= anchor
            reflected *= weight
            reflected += anchor
    primal = np.empty(len(order))
    primal[order] = projected
    return primal, projected_prices.astype(float)


def reduce_rows(operation: np.ufunc, matrix: csr_array, by_column: np.ndarray) -> np.ndarray:
    """For each row, which must not be empty: `operation` over the values of its columns."""
    return np.asarray(operation.reduceat(by_column[matrix.indices], matrix.indptr[:-1]))


def _choose_steps(lp: PackingLp, primal: Floats) -> tuple[Floats, Floats]:
    """Pock and Chambolle's diagonal steps, after scaling each variable by its likely size."""
    matrix, row_scale = lp.matrix, np.minimum(lp.row_high, _MAX_ROW_SCALE) + 1e-12
    variable_count = np.bincount(matrix.indices, minlength=matrix.shape[1])
    equal_share = reduce_rows(np.minimum, matrix, row_scale / np.maximum(variable_count, 1))
    scale = _PRIMAL_WEIGHT * (primal + _MIN_SCALE * equal_share)
    row_sums = np.add.reduceat(matrix.data, matrix.indptr[:-1])
    return scale / row_sums, 1 / np.maximum(scale @ matrix, 1e-3 * row_scale)
