"""The matrix nearest to a prior, in relative entropy, that explains the loads."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, Ints

# Default variance of a load, as a fraction of it. Above 0, so that loads may disagree.
_DEFAULT_RELATIVE_VARIANCE = 1e-5
_CONVERGENCE_TOLERANCE = 1e-6
# Iterating stops at this relative error in the sum of the loads, and this one in each load.
_MAX_TOTAL_ERROR, _MAX_LOAD_ERROR = 5e-4, 0.05
# Added to the Hessian's diagonal, as a fraction of each load, so that inexact steps stay short.
_DAMPING = 1e-2
_NEWTON_STEPS = 60
# The Hessian's factors are reused while each step leaves at most this fraction of the error.
_REUSE_RATIO = 0.3
_CG_STEPS = 40
# Up to this many multiplications, a Newton step is cheaper by factoring than by iterating.
_DIRECT_WORK = 1e8
# Iterating ends after this many steps times demands, so that a large mesh takes seconds.
_CG_WORK = 1.5e8

# The load-by-demand routing matrix. On a large mesh it is a `LinearOperator`, since it would not
# fit in memory.
type Shares = csr_array | LinearOperator


def project_onto_loads(
    shares: Shares,
    prior: Floats,
    loads: Floats,
    deadline: Deadline,
    variance: Floats | None = None,
    *,
    noise: float = 0.0,
) -> tuple[Floats, Floats]:
    """Minimise KL(v, prior) + Σ (shares @ v − loads)² / (2 · variance), by Newton's method on the
    dual.

    Args:
        shares: The routing matrix, loads by demands.
        prior: The prior value of each demand.
        loads: The measured loads. NaN is unknown.
        deadline: When to return the current iterate.
        variance: By load. The default is a small fraction of the load, so a load of 0 is exact.
        noise: The loads' relative error. Conjugate gradients cannot converge on a lower variance.

    Returns:
        The demands, prior · exp(shares.T @ duals), and the duals.
    """
    variance = _DEFAULT_RELATIVE_VARIANCE * loads if variance is None else variance
    prior = np.where(shares.T @ (variance <= 0).astype(float) > 0, 0.0, prior)
    usable = np.flatnonzero((variance > 0) & (shares @ prior > 0))
    all_duals = np.zeros(len(loads))
    if not len(usable):
        return prior, all_duals
    unit = loads[usable].mean()
    loads, prior, variance = loads[usable] / unit, prior / unit, variance[usable] / unit
    shares, by_demand, is_small = _select_rows(shares, usable)
    if not is_small:
        variance = np.maximum(variance, min(2 * noise, _DAMPING) * loads)

    def evaluate_dual(duals: Floats) -> tuple[float, Floats]:
        exponents = np.minimum(by_demand @ duals, 200)
        matrix = prior * np.exp(exponents)
        return float(matrix.sum() - duals @ (loads - variance * duals / 2)), matrix

    duals = np.zeros(len(loads))
    value, matrix = evaluate_dual(duals)
    iterations = int(np.clip(_CG_WORK / len(prior) / 10, 15, _CG_STEPS))
    steps = _NEWTON_STEPS if is_small else _CG_WORK / len(prior) / iterations
    solve: Callable[[Floats], Floats] | None = None
    last_error = np.inf
    for _ in range(int(np.clip(steps, 12, _NEWTON_STEPS))):
        fitted = shares @ matrix
        gradient = fitted - loads + variance * duals
        error = np.abs(gradient / (loads + variance)).max()
        is_converged = error < _CONVERGENCE_TOLERANCE
        if not is_small and error < _MAX_LOAD_ERROR:
            is_converged = np.abs(gradient).sum() < _MAX_TOTAL_ERROR * loads.sum()
        if is_converged or deadline.expired:
            break
        if is_small:
            if solve is None or error > _REUSE_RATIO * last_error:
                solve = _factor_hessian(shares, by_demand, matrix, variance)
            step, last_error = solve(-gradient), error
        else:
            # Shares are at most 1, so this bounds the Hessian's diagonal.
            damped = variance + _DAMPING * loads
            step = _compute_cg_step(
                shares, matrix, damped, fitted + damped, gradient, iterations, deadline
            )
        # Backtrack, from a step that changes no demand by more than a factor of e⁵.
        length = min(1.0, 5 / max(np.abs(by_demand @ step)[prior > 0].max(), 1e-12))
        while (trial := evaluate_dual(duals + length * step))[0] > value and length > 1e-6:
            length /= 2
        if trial[0] >= value:
            break
        duals, (value, matrix) = duals + length * step, trial
    all_duals[usable] = duals
    return matrix * unit, all_duals


def _select_rows(shares: Shares, rows: Ints) -> tuple[Shares, Shares, bool]:
    """Those rows, their transpose, and whether a Newton step is cheaper by factoring."""
    if isinstance(shares, LinearOperator):
        selected = aslinearoperator(eye_array(shares.shape[0], format="csr")[rows]) @ shares
        return selected, selected.T, False
    by_demand = csr_array((selected := shares[rows]).T)
    work = np.square(np.diff(by_demand.indptr), dtype=float).sum() + len(rows) ** 3 / 100
    return selected, by_demand, bool(work <= _DIRECT_WORK)


def _factor_hessian(
    shares: csr_array, by_demand: csr_array, matrix: Floats, variance: Floats
) -> Callable[[Floats], Floats]:
    """A function that multiplies by the Hessian's inverse."""
    weighted = csr_array(
        (shares.data * matrix[shares.indices], shares.indices, shares.indptr), shares.shape
    )
    hessian = (weighted @ by_demand).toarray()
    hessian[np.diag_indices(len(variance))] += variance
    try:
        factors = cho_factor(hessian, check_finite=False)
    except LinAlgError:
        return lambda vector: vector / hessian.diagonal()
    return lambda vector: np.asarray(cho_solve(factors, vector, check_finite=False))


def _compute_cg_step(
    shares: Shares,
    matrix: Floats,
    variance: Floats,
    diagonal: Floats,
    gradient: Floats,
    iterations: int,
    deadline: Deadline,
) -> Floats:
    """Return an inexact Newton step, by conjugate gradients with a diagonal preconditioner."""
    scale = 1 / np.sqrt(diagonal)
    last_iterate, by_demand = np.zeros(len(gradient)), shares.T

    def multiply_hessian(x: Floats) -> Floats:
        return scale * (shares @ (matrix * (by_demand @ (scale * x))) + variance * scale * x)

    def store_iterate(x: Floats) -> None:
        last_iterate[:] = x
        if deadline.expired:
            raise TimeoutError

    hessian = LinearOperator((len(gradient),) * 2, multiply_hessian, dtype=float)
    try:
        cg(hessian, -scale * gradient, rtol=0.1, maxiter=iterations, callback=store_iterate)
    except TimeoutError:
        deadline.report_progress("Out of time for the traffic estimate; keeping it as it is.")
    return scale * last_iterate
