"""The solvers in OR-Tools, for the programs that the benchmarks compare with."""

import math
from datetime import timedelta
from typing import Literal

from ortools.math_opt import parameters_pb2

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.solver.ortools import Program, Solution, solve, solve_with_mathopt

Backend = Literal["scip", "highs", "highs_ipm", "cp_sat", "glop", "pdlp"]

_TYPES = {
    "highs": parameters_pb2.SOLVER_TYPE_HIGHS,
    "highs_ipm": parameters_pb2.SOLVER_TYPE_HIGHS,
    "cp_sat": parameters_pb2.SOLVER_TYPE_CP_SAT,
    "glop": parameters_pb2.SOLVER_TYPE_GLOP,
    "pdlp": parameters_pb2.SOLVER_TYPE_PDLP,
}


def solve_with_backend(
    backend: Backend, program: Program, limit_s: float = math.inf, gap: float | None = None
) -> Solution:
    """On one thread. `gap` is absolute, and for a MIP."""
    deadline = Deadline().limit_to(limit_s)
    if backend == "scip":
        return solve(program, deadline, absolute_gap=gap or 0)
    parameters = parameters_pb2.SolveParametersProto()
    if math.isfinite(limit_s):
        parameters.time_limit.FromTimedelta(timedelta(seconds=limit_s))
    if not backend.startswith("highs"):  # HiGHS rejects `threads`, and is single-threaded
        parameters.threads = 1
    if backend == "highs_ipm":
        parameters.lp_algorithm = parameters_pb2.LP_ALGORITHM_BARRIER
    if gap is not None:
        parameters.relative_gap_tolerance, parameters.absolute_gap_tolerance = 0.0, gap
    return solve_with_mathopt(program, _TYPES[backend], parameters, deadline)
