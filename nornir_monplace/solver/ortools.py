"""The interface to OR-Tools: sparse matrices in, a solution and a bound out."""

import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from datetime import timedelta
from threading import Thread
from typing import Any, Literal

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp  # type: ignore[attr-defined]
from ortools.linear_solver.python import model_builder_helper
from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    model_update_pb2,
    parameters_pb2,
    result_pb2,
    solution_pb2,
)

# MathOpt's protocol-buffer entry point: its Python model classes cost a call per coefficient.
from ortools.math_opt.core.python import solver as mathopt
from ortools.util.python.pybind_solve_interrupter import PySolveInterrupter
from pybind11_abseil.status import StatusNotOk
from scipy.sparse import csr_array, csr_matrix, vstack

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.model.base import Bools, Floats

Outcome = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]

_GLOP = parameters_pb2.SOLVER_TYPE_GLOP
_OUTCOMES: dict[int, Outcome] = {
    result_pb2.TERMINATION_REASON_OPTIMAL: "optimal",
    result_pb2.TERMINATION_REASON_FEASIBLE: "feasible",
    result_pb2.TERMINATION_REASON_INFEASIBLE: "infeasible",
    result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED: "infeasible",
    result_pb2.TERMINATION_REASON_UNBOUNDED: "unbounded",
}
_SCIP_OUTCOMES: dict[int, Outcome] = {
    pywraplp.Solver.OPTIMAL: "optimal",
    pywraplp.Solver.FEASIBLE: "feasible",
    pywraplp.Solver.INFEASIBLE: "infeasible",
    pywraplp.Solver.UNBOUNDED: "unbounded",
}
_SCIP_INFINITY = 1e19
# Primal feasibility tolerance. It is below the evaluator's tolerance on a goal.
_FEASIBILITY_TOLERANCE = 1e-10
# An LP with fewer nonzeros is solved too quickly to delay Ctrl-C, so it needs no thread.
_MAX_UNTHREADED_ENTRIES = 50_000
_POLL_S = 0.05
# Seconds to wait for a solver's incumbent after an interrupt. Later results are discarded.
_GRACE_S = 1.0


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise objective @ x, with row_low ≤ matrix @ x ≤ row_high and low ≤ x ≤ high."""

    objective: Floats
    matrix: csr_array
    row_low: Floats | float = -math.inf
    row_high: Floats | float = math.inf
    low: Floats | float = 0.0
    high: Floats | float = math.inf
    integer: Bools | bool = False

    def add_objective_cutoff(self, cutoff: float) -> Program:
        """Return a copy with the constraint objective ≤ `cutoff`."""
        count = self.matrix.shape[0]
        return replace(
            self,
            matrix=csr_array(vstack([self.matrix, csr_array(self.objective[None])], format="csr")),
            row_low=np.append(np.full(count, self.row_low, float), -math.inf),
            row_high=np.append(np.full(count, self.row_high, float), cutoff),
        )


@dataclass(frozen=True, eq=False)
class Solution:
    status: Outcome
    # None unless the status is optimal or feasible.
    values: Floats | None = None
    objective: float = math.inf
    # Lower bound on the objective.
    bound: float = -math.inf
    # For an LP, by row: the objective's change per unit increase of the row's active bound.
    duals: Floats | None = None


def solve(
    program: Program,
    deadline: Deadline = NO_DEADLINE,
    *,
    hint: Floats | None = None,
    absolute_gap: float = 0.0,
    scip_settings: Mapping[str, float | bool | str] | None = None,
    on_poll: Callable[[], None] | None = None,
) -> Solution:
    """Solve `program` on one thread, so that the result is deterministic: a MIP by SCIP, an LP by
    GLOP.

    `scip_settings` uses SCIP's parameter names. Unlike a deadline, `limits/totalnodes` ends a
    search at the same point on every run. `on_poll` is called periodically, to report progress.
    """
    if deadline.expired:
        return Solution("unknown")
    if np.any(program.integer):
        settings = {"limits/absgap": absolute_gap, **(scip_settings or {})}
        return _solve_with_scip(program, deadline, hint, settings, on_poll)
    return solve_with_mathopt(program, _GLOP, _build_solve_parameters(deadline), deadline, on_poll)


def solve_with_mathopt(
    program: Program,
    solver_type: Any,
    parameters: Any,
    deadline: Deadline,
    on_poll: Callable[[], None] | None = None,
) -> Solution:
    model, extras = _build_mathopt_model(program), model_parameters_pb2.ModelSolveParametersProto()
    interrupter = PySolveInterrupter()

    def run() -> Any:
        return mathopt.solve(
            model,
            solver_type,
            parameters_pb2.SolverInitializerProto(),
            parameters,
            extras,
            None,
            callback_pb2.CallbackRegistrationProto(),
            None,
            interrupter,
        )

    result = _run_interruptibly(
        lambda: _catch_abnormal_status(run), interrupter.interrupt, deadline, on_poll
    )
    return Solution("unknown") if result is None else _parse_solve_result(result)


class Simplex:
    """GLOP's dual simplex method, which keeps its basis from one solve to the next."""

    def __init__(self, *, scaled: bool = False) -> None:
        self.height = 0
        self._solver = mathopt.new(
            _GLOP, model_pb2.ModelProto(), parameters_pb2.SolverInitializerProto()
        )
        self._scaled, self._entries = scaled, 0
        # MathOpt takes no further call once one has failed, or while one still runs.
        self._is_unusable = False
        self._costs = self._low = self._high = np.zeros(0)
        self._model_parameters = model_parameters_pb2.ModelSolveParametersProto()
        self._model_parameters.reduced_costs_filter.filter_by_ids = True

    def solve(
        self,
        costs: Floats,
        low: Floats,
        high: Floats,
        new_rows: tuple[csr_array, Floats, Floats],
        deadline: Deadline,
    ) -> tuple[Solution, int]:
        """The solution and its number of pivots. Columns past those of the last solve are new."""
        if self.height and len(new_rows[1]) and len(costs) > len(self._costs):
            # GLOP keeps its basis for new rows or for new columns, but not for both at once.
            existing_count, (matrix, row_low, row_high) = len(self._costs), new_rows
            wider = (
                np.append(old, new[existing_count:])
                for old, new in zip(
                    (self._costs, self._low, self._high), (costs, low, high), strict=True
                )
            )
            self.solve(
                next(wider),
                next(wider),
                next(wider),
                (matrix[:0], row_low[:0], row_high[:0]),
                deadline,
            )
        if self._is_unusable:
            return Solution("unknown"), 0
        only_columns = self.height and not len(new_rows[1]) and len(costs) > len(self._costs)
        self._update(costs, low, high, *new_rows)
        parameters = _build_solve_parameters(deadline)
        parameters.glop.use_preprocessing = False
        parameters.glop.use_dual_simplex = not only_columns
        parameters.glop.dual_price_prioritize_norm = True
        parameters.glop.use_scaling = self._scaled
        parameters.glop.primal_feasibility_tolerance = _FEASIBILITY_TOLERANCE
        parameters.glop.solution_feasibility_tolerance = 1e-5
        interrupter = PySolveInterrupter()

        def run() -> Any:
            callbacks = callback_pb2.CallbackRegistrationProto()
            arguments = (parameters, self._model_parameters, None, callbacks, None, interrupter)
            return _catch_abnormal_status(lambda: self._solver.solve(*arguments))

        is_small = self._entries < _MAX_UNTHREADED_ENTRIES
        result = (
            run() if is_small else _run_interruptibly(run, interrupter.interrupt, deadline, None)
        )
        if result is None:
            self._is_unusable = True
            return Solution("unknown"), 0
        return _parse_solve_result(result), result.solve_stats.simplex_iterations

    def _update(
        self,
        costs: Floats,
        low: Floats,
        high: Floats,
        matrix: csr_array,
        row_low: Floats,
        row_high: Floats,
    ) -> None:
        update, existing_count = model_update_pb2.ModelUpdateProto(), len(self._costs)
        columns = update.new_variables
        columns.ids.extend(range(existing_count, len(costs)))
        columns.lower_bounds.extend(low[existing_count:].tolist())
        columns.upper_bounds.extend(high[existing_count:].tolist())
        columns.integers.extend([False] * (len(costs) - existing_count))
        before = np.append(self._costs, np.zeros(len(costs) - existing_count))
        for vector, old, new in (
            (update.objective_updates.linear_coefficients, before, costs),
            (update.variable_updates.lower_bounds, self._low, low[:existing_count]),
            (update.variable_updates.upper_bounds, self._high, high[:existing_count]),
        ):
            changed = np.flatnonzero(old != new)
            vector.ids.extend(changed.tolist())
            vector.values.extend(new[changed].tolist())
        rows, ids = update.new_linear_constraints, np.arange(len(row_low)) + self.height
        rows.ids.extend(ids.tolist())
        rows.lower_bounds.extend(row_low.tolist())
        rows.upper_bounds.extend(row_high.tolist())
        matrix.eliminate_zeros()
        entries = update.linear_constraint_matrix_updates
        entries.row_ids.extend(np.repeat(ids, np.diff(matrix.indptr)).tolist())
        entries.column_ids.extend(matrix.indices.tolist())
        entries.coefficients.extend(matrix.data.tolist())
        if not self._solver.update(update):
            raise RuntimeError(f"GLOP rejected an LP update with {len(ids)} new rows")
        self._costs, self._low, self._high = costs, low, high
        self.height += len(ids)
        self._entries += matrix.nnz


def _catch_abnormal_status(run: Callable[[], Any]) -> Any:
    """Return `run()`, or None if MathOpt raises GLOP's ABNORMAL status (a numerical failure)."""
    try:
        return run()
    except StatusNotOk as error:
        if "ABNORMAL" not in str(error):
            raise
        return None


def _run_interruptibly(
    run: Callable[[], Any],
    interrupt: Callable[[], Any],
    deadline: Deadline,
    on_poll: Callable[[], None] | None,
) -> Any:
    """Call `run` in a thread, so that this one can handle Ctrl-C, and `interrupt` it at `deadline`.

    Return its result, or None if it does not stop within `_GRACE_S`.
    """
    running: Future[Any] = Future()

    def run_in_thread() -> None:
        try:
            running.set_result(run())
        except Exception as error:  # raised again in the caller's thread
            running.set_exception(error)

    Thread(target=run_in_thread, daemon=True).start()
    try:
        while not running.done() and not deadline.expired:
            wait([running], timeout=_POLL_S)
            if on_poll is not None:
                on_poll()
    finally:
        give_up_at = time.monotonic() + _GRACE_S
        # Interrupt repeatedly: a solver that is still starting discards the interrupt.
        while not running.done() and time.monotonic() < give_up_at:
            interrupt()
            wait([running], timeout=_POLL_S)
    return running.result() if running.done() else None


def _solve_with_scip(
    program: Program,
    deadline: Deadline,
    hint: Floats | None,
    settings: Mapping[str, float | bool | str],
    on_poll: Callable[[], None] | None,
) -> Solution:
    """Solve `program` with SCIP through `pywraplp`, because MathOpt cannot interrupt SCIP and warns
    about that.
    """
    model = _build_scip_model(program)
    if hint is not None:
        model.solution_hint.var_index.extend(range(len(hint)))
        model.solution_hint.var_value.extend(np.asarray(hint, float).tolist())
    if not model.variable:  # SCIP reports no solution to an empty program
        model.variable.add(lower_bound=0, upper_bound=0)
    if any(side.lower_bound > side.upper_bound for side in (*model.variable, *model.constraint)):
        return Solution("infeasible", bound=math.inf)
    scip = pywraplp.Solver.CreateSolver("SCIP")
    if error := scip.LoadModelFromProto(model):
        raise ValueError(error)
    lines = [f"{name} = {value}" for name, value in {"misc/catchctrlc": False, **settings}.items()]
    if not scip.SetSolverSpecificParametersAsString("\n".join(lines)):
        raise ValueError(f"SCIP refuses one of these settings: {lines}")
    if math.isfinite(deadline.remaining_s):
        scip.SetTimeLimit(math.ceil(1000 * min(deadline.remaining_s, 1e8)) + 1)
    parameters = pywraplp.MPSolverParameters()
    parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, 0.0)
    code = _run_interruptibly(
        lambda: scip.Solve(parameters), scip.InterruptSolve, deadline, on_poll
    )
    status = _SCIP_OUTCOMES.get(code, "unknown")
    if status not in ("optimal", "feasible"):
        return Solution(status, bound=math.inf if status == "infeasible" else -math.inf)
    response = linear_solver_pb2.MPSolutionResponse()
    scip.FillSolutionResponseProto(response)
    values = np.array(response.variable_value)[: len(program.objective)]
    bound = scip.Objective().BestBound()
    return Solution(
        status, values, response.objective_value, bound if bound > -_SCIP_INFINITY else -math.inf
    )


def _build_scip_model(program: Program) -> Any:
    matrix = _canonicalize_matrix(program.matrix)
    rows, columns = matrix.shape
    helper = model_builder_helper.ModelBuilderHelper()
    helper.fill_model_from_sparse_data(
        np.full(columns, program.low, float),
        np.full(columns, program.high, float),
        np.full(columns, program.objective, float),
        np.full(rows, program.row_low, float),
        np.full(rows, program.row_high, float),
        csr_matrix(matrix),
    )
    for column in np.flatnonzero(np.full(columns, program.integer)).tolist():
        helper.set_var_integrality(column, True)
    return model_builder_helper.to_mpmodel_proto(helper)


def _canonicalize_matrix(matrix: csr_array) -> csr_array:
    matrix = csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _build_mathopt_model(program: Program) -> Any:
    matrix = _canonicalize_matrix(program.matrix)
    rows, columns = matrix.shape

    def broadcast_to_list(value: Any, count: int, kind: type = float) -> list[Any]:
        return list(np.broadcast_to(np.asarray(value, kind), count).tolist())

    model = model_pb2.ModelProto()
    model.variables.ids.extend(range(columns))
    model.variables.lower_bounds.extend(broadcast_to_list(program.low, columns))
    model.variables.upper_bounds.extend(broadcast_to_list(program.high, columns))
    model.variables.integers.extend(broadcast_to_list(program.integer, columns, bool))
    model.objective.linear_coefficients.ids.extend(range(columns))
    model.objective.linear_coefficients.values.extend(broadcast_to_list(program.objective, columns))
    model.linear_constraints.ids.extend(range(rows))
    model.linear_constraints.lower_bounds.extend(broadcast_to_list(program.row_low, rows))
    model.linear_constraints.upper_bounds.extend(broadcast_to_list(program.row_high, rows))
    entries = model.linear_constraint_matrix
    entries.row_ids.extend(np.repeat(np.arange(rows), np.diff(matrix.indptr)).tolist())
    entries.column_ids.extend(matrix.indices.tolist())
    entries.coefficients.extend(matrix.data.tolist())
    return model


def _build_solve_parameters(deadline: Deadline) -> Any:
    parameters = parameters_pb2.SolveParametersProto()
    if math.isfinite(deadline.remaining_s):
        parameters.time_limit.FromTimedelta(
            timedelta(seconds=min(deadline.remaining_s + 1e-3, 1e8))
        )
    parameters.threads = 1
    return parameters


def _parse_solve_result(result: Any) -> Solution:
    status = _OUTCOMES.get(result.termination.reason, "unknown")
    bound = math.inf if status == "infeasible" else result.termination.objective_bounds.dual_bound
    best = result.solutions[0] if result.solutions else solution_pb2.SolutionProto()
    has_duals = best.HasField("dual_solution")
    duals = _convert_to_array(best.dual_solution.dual_values) if has_duals else None
    if status not in ("optimal", "feasible"):
        return Solution(status, bound=bound, duals=duals)
    primal = best.primal_solution
    return Solution(
        status, _convert_to_array(primal.variable_values), primal.objective_value, bound, duals
    )


def _convert_to_array(vector: Any) -> Floats:
    return np.fromiter(vector.values, float, len(vector.values))
