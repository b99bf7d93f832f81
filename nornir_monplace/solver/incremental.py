"""An LP that is solved again from its last basis as rows are added and bounds change."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.ortools import Simplex, Solution, solve

# A separation oracle: adds the rows that a solution violates, and returns whether there were any.
Separator = Callable[[Floats], bool]


class IncrementalLp:
    """The LP relaxation of whatever its builder holds when it is solved."""

    def __init__(self, builder: ProgramBuilder) -> None:
        self.builder = builder
        self._simplex = Simplex()
        self.pivots = 0

    def solve(
        self,
        objective: Floats,
        deadline: Deadline,
        separators: Sequence[Separator] = (),
        *,
        low: Floats | None = None,
        high: Floats | None = None,
        cutoff: float = np.inf,
    ) -> Solution:
        """Solve and add violated rows until none is left, or the objective exceeds `cutoff`.

        `objective`, `low` and `high` apply to the first columns. On a timeout the status is
        `unknown`; the last solution is still returned, and its bound is valid.
        """
        last = Solution("unknown")
        while not deadline.expired:
            solution = self._solve_once(objective, low, high, deadline)
            if solution.status != "optimal":
                return solution if solution.status == "infeasible" else last
            assert solution.values is not None
            if solution.objective > cutoff or not sum(add(solution.values) for add in separators):
                return solution
            last = replace(solution, status="unknown", bound=solution.objective)
        return last

    def _solve_once(
        self, objective: Floats, low: Floats | None, high: Floats | None, deadline: Deadline
    ) -> Solution:
        costs = np.zeros(self.builder.width)
        costs[: len(objective)] = objective
        lows, highs = self.builder.get_column_bounds(low, high)
        if (lows > highs).any():
            return Solution("infeasible", bound=np.inf)
        for scaled in (False, True):
            rows = self.builder.get_rows_from(self._simplex.height)
            solution, pivots = self._simplex.solve(costs, lows, highs, rows, deadline)
            self.pivots += pivots
            if solution.status in ("optimal", "infeasible") or deadline.expired or scaled:
                break
            # After a numerical failure, retry with scaling, which is off by default because it is
            # slower.
            self._simplex = Simplex(scaled=True)
        return solution


def solve_lazily(
    builder: ProgramBuilder,
    objective: Floats,
    separators: Sequence[Separator],
    deadline: Deadline,
    **options: Any,
) -> Solution:
    """Solve an LP or a MIP with lazy constraints. `options` are passed to `solve`.

    SCIP solves the current relaxation. With its integer values fixed, the LP then separates the
    missing rows.
    """
    lp = IncrementalLp(builder)
    relaxed = lp.solve(objective, deadline, separators)
    integer = builder.list_integer_columns()
    if relaxed.status != "optimal" or not len(integer):
        return relaxed if not len(integer) else Solution(relaxed.status, bound=relaxed.bound)
    best, bound = Solution("unknown"), relaxed.bound
    while True:
        height = builder.height
        solution = solve(builder.build_program(objective), deadline, **options)
        bound = max(bound, solution.bound)
        if solution.values is None:
            return replace(solution if best.values is None else best, bound=bound)
        low, high = builder.get_column_bounds()
        low[integer] = high[integer] = solution.values[integer].round()
        fixed = lp.solve(objective, deadline, separators, low=low, high=high)
        if fixed.status == "optimal" and fixed.objective < best.objective:
            best = replace(fixed, status="feasible")
        gap = options.get("absolute_gap", 0) + 1e-7 * max(abs(solution.objective), 1)
        if best.objective <= solution.objective + gap:
            return replace(best, status=solution.status, bound=bound)
        if builder.height == height or solution.status != "optimal":
            return replace(solution if best.values is None else best, bound=bound)
