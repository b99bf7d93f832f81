"""Solve the rate program by row generation, and for several objectives lexicographically."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats
from nornir_monplace.passive.goals.catalog import add_goal_rows
from nornir_monplace.passive.problem.active_rows import ActiveRows
from nornir_monplace.passive.problem.objectives import Objective
from nornir_monplace.passive.program import ModelOptions, RateProgram
from nornir_monplace.solver.builder import Sum
from nornir_monplace.solver.incremental import solve_lazily
from nornir_monplace.solver.ortools import Solution, solve

# Maximum non-zeros: loading a larger program into the solver would alone exceed the time limit.
MAX_ENTRIES = 1_500_000
# Branching is fast on these programs, and SCIP's default cuts would take most of the solve time.
_SCIP_SETTINGS = {
    "separating/maxroundsroot": 5,
    "separating/maxrounds": 0,
    "separating/aggregation/freq": -1,
    "presolving/maxrestarts": 0,
    "propagating/probing/maxprerounds": 0,
}


@dataclass(frozen=True, eq=False)
class RateSolution:
    """A program's solution. Its rates are fractions, and may fall a little short of the goals."""

    # Lower bound on the objective. Infinite if the program is proven infeasible.
    bound: float = -math.inf
    value: float = math.inf
    # By candidate; None if no solution was found.
    probability: Floats | None = None
    placed: Floats | None = None

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


def solve_with_row_generation(
    active: ActiveRows,
    options: ModelOptions,
    objective: Objective,
    deadline: Deadline,
    *,
    gap: float = 0.0,
    nodes: int | None = None,
    cutoff: float | None = None,
    candidate_costs: Floats | None = None,
    max_entries: int = MAX_ENTRIES,
) -> RateSolution:
    """Minimise `objective`, adding violated rows and re-solving until none remains.

    `gap` is absolute, in the objective's units. Only solutions below `cutoff` are accepted.
    `candidate_costs` replaces the objective, and then the returned bound is not valid for it.
    """
    solution = RateSolution()
    if cutoff is not None:
        options = replace(
            options,
            objective_limits={**options.objective_limits, objective: cutoff * (1 + 1e-9) + 1e-9},
        )
    while not deadline.expired:
        program = RateProgram(active, options, objective)
        add_goal_rows(program)
        program.add_shared_rows()
        if program.lp.entries > max_entries:
            break
        terms: Sum = (
            program.get_objective(objective)
            if candidate_costs is None
            else [(candidate_costs, program.placed)]
        )
        coefficients = program.lp.build_dense_vector(terms)
        scale = 1e-3 if objective == "shortfall" else np.abs(coefficients).max() or 1.0
        result = _solve_rate_program(
            program,
            coefficients / scale,
            deadline,
            on_poll=lambda: deadline.report_progress("Rates: searching"),
            absolute_gap=min(gap / scale, 1e15),
            scip_settings={**_SCIP_SETTINGS, "limits/totalnodes": nodes or -1},
        )
        if result.status == "infeasible":
            return RateSolution(math.inf if cutoff is None else cutoff)
        if (values := result.values) is None:
            break
        bound = max(solution.bound, float(result.bound * scale))
        solution = RateSolution(
            bound,
            result.objective * scale,
            program.extract_probabilities(values),
            values[program.placed],
        )
        if not _add_violated_rows(program, values):
            if result.status == "optimal":
                return solution
            break
    return solution


def _solve_rate_program(
    program: RateProgram, objective: Floats, deadline: Deadline, **solver_options: Any
) -> Solution:
    if not program.separators:
        return solve(program.lp.build_program(objective), deadline, **solver_options)
    while True:
        result = solve_lazily(program.lp, objective, program.separators, deadline, **solver_options)
        if result.values is None or program.guarantee is None:
            return result
        program.guarantee.store_solution(result)
        if not program.guarantee.add_violated_cases(result, deadline):
            return result


def solve_lexicographic(
    active: ActiveRows,
    options: ModelOptions,
    objectives: list[Objective],
    deadline: Deadline,
    **solver_options: Any,
) -> RateSolution:
    """Minimise `objectives` in order, constraining each earlier one to its optimum. The returned
    bound is on the first.
    """
    solution = solve_with_row_generation(active, options, objectives[0], deadline, **solver_options)
    bound = solution.bound
    for previous_objective, objective in pairwise(objectives):
        if solution.probability is None:
            break
        limit = solution.value + 1e-9 * max(abs(solution.value), previous_objective == "shortfall")
        options = replace(
            options, objective_limits={**options.objective_limits, previous_objective: limit}
        )
        next_solution = solve_with_row_generation(
            active, options, objective, deadline, **solver_options
        )
        if next_solution.probability is None:
            break
        solution = next_solution
    return replace(solution, bound=bound)


def _add_violated_rows(program: RateProgram, values: Floats) -> bool:
    active = program.active
    coverage_target = 1 - float(values[program.shortfall][0])
    any_added = False
    # Add tangents first: `add_violated_by_rates` changes the aggregates that index `delta`.
    if program.hazard is not None and program.delta is not None:
        any_added |= active.add_violated_tangents(values[program.hazard], values[program.delta])
    for add_violated_rows in program.row_generators:
        any_added |= add_violated_rows(values)
    return (
        active.add_violated_by_rates(program.extract_probabilities(values), coverage_target)
        or any_added
    )
