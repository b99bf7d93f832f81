"""Branch and cut for binary variables, on an LP with lazily generated constraints."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.solver.incremental import IncrementalLp, Separator
from nornir_monplace.solver.ortools import Solution, solve

_INTEGRALITY_TOLERANCE = 1e-6
# Total weight of the tie-break perturbation, as a fraction of `step`.
_TIE_BREAK = 2e-3
# A dive fixes this share of the fractional columns at each step.
_DIVE_SHARE = 0.2
# SCIP's cuts and heuristics take most of its time on these programs, and gain little.
_SCIP_SETTINGS = {
    "separating/maxroundsroot": 10,
    "separating/maxrounds": 0,
    "presolving/maxrestarts": 0,
}


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    # (column, value) of each branching decision from the root to this node.
    fixed: tuple[tuple[int, int], ...] = field(compare=False, default=())
    # Distance from the last branching column's value in the parent's LP to its fixed value.
    moved: float = field(compare=False, default=0.0)


class BranchAndCut:
    """Minimises `objective` until no solution can improve on the incumbent by `step`.

    `accept` receives each integer solution that violates no separator. It returns the incumbent's
    true objective value, and adds cuts that exclude the solution unless the LP's value was correct.
    """

    def __init__(
        self,
        lp: IncrementalLp,
        objective: Floats,
        bounds: tuple[Floats, Floats],
        integers: Ints,
        priority: Floats,
        separators: Sequence[Separator],
        accept: Callable[[Solution, Deadline], float],
        *,
        step: float,
        on_grid: bool,
        tie_break: Floats | None = None,
        round_up: Callable[[Solution, Deadline], float] | None = None,
    ) -> None:
        """With `on_grid`, every solution's objective is a multiple of `step`.

        The LP then prefers solutions with a lower `tie_break`, which must be non-negative.
        `round_up` checks a rounded-up LP solution and returns the incumbent's value; pass it if
        rounding up usually preserves feasibility.
        """
        self.round_up = round_up
        # `_margin` is the maximum total tie-break perturbation; `_solve` subtracts it from each
        # LP's objective and bound.
        self._margin, self.perturbed_objective = 0.0, objective
        if tie_break is not None and tie_break.any():
            self._margin = _TIE_BREAK * step
            self.perturbed_objective = objective + tie_break * (self._margin / tie_break.sum())
        self.lp, self.objective, self.separators, self.accept = lp, objective, separators, accept
        self.low, self.high = bounds
        self.integers, self.priority, self.step, self.on_grid = integers, priority, step, on_grid
        self.value, self.bound = math.inf, -math.inf
        self.root: Solution | None = None
        # The minimum bound over the nodes that could be neither pruned nor branched on.
        self._unresolved_bound = math.inf
        self._numbers = count(1)
        self._open = [_Node(-math.inf, 0)]
        # Pseudocosts, down and up: the sums of the objective's rise per unit, and their counts.
        self._pseudocost_sums, self._pseudocost_counts = np.zeros((2, 2, len(self.low)))

    @property
    def cutoff(self) -> float:
        return self.value - self.step * (1 - 1e-5)

    @property
    def done(self) -> bool:
        """Whether the incumbent is proven optimal, or the program infeasible."""
        return self.bound > self.cutoff or self.bound == math.inf

    @property
    def has_open_nodes(self) -> bool:
        return bool(self._open)

    def update_incumbent(self, value: float) -> None:
        self.value = min(self.value, value)

    def solve_root(self, deadline: Deadline) -> bool:
        """Solve the root LP. Return False if it is infeasible, cannot improve on the incumbent, or
        timed out.
        """
        solution = self._solve(self.low, self.high, deadline)
        self.raise_bound(solution.bound)
        self.root = None if solution.values is None else solution
        return solution.status == "optimal" and not self.done

    def dive(self, deadline: Deadline) -> None:
        """Round the largest fractional columns up, a few at a time, and solve again."""
        low, high = self.low.copy(), self.high.copy()
        last: Ints = np.zeros(0, int)
        while not self.done:
            solution = self._solve(low, high, deadline)
            if solution.status == "unknown":
                return
            if solution.values is None:
                if not len(last):
                    return
                # The LP is infeasible, so backtrack: unfix half of `last`, or fix its only column
                # to 0.
                low[last[len(last) // 2 :]] = 0
                high[last] *= len(last) > 1
                last = last[: len(last) // 2]
            elif solution.objective > self.cutoff:
                return
            elif len(fractional := self._find_fractional_columns(solution.values)):
                if self._try_rounding_up(solution, fractional, deadline):
                    return
                if not self.priority[fractional].any():
                    # Only priority-0 columns are fractional. They form a knapsack, in which
                    # rounding one up makes another fractional, so fix the columns already at 1.
                    low[self.integers] = np.floor(
                        solution.values[self.integers] + _INTEGRALITY_TOLERANCE
                    )
                order = np.lexsort(
                    (-self.priority[fractional], -solution.values[fractional].round(6))
                )
                last = fractional[order[: math.ceil(_DIVE_SHARE * len(order))]]
                low[last] = 1
            elif self._submit_integer_solution(solution, deadline):
                return

    def search(self, deadline: Deadline, nodes: int, report: Callable[[], None]) -> None:
        """Explore up to `nodes` nodes, best bound first with depth-first plunging. Call `report`
        after each.
        """
        node = None
        while nodes > 0 and not self.done and not deadline.expired and (node or self._open):
            node = node or heapq.heappop(self._open)
            node = self._branch(node, deadline) if node.bound <= self.cutoff else None
            open_bounds = [other.bound for other in (node, *self._open[:1]) if other]
            self.raise_bound(min([*open_bounds, self._unresolved_bound]))
            nodes -= 1
            report()
        if node is not None:
            heapq.heappush(self._open, node)

    def solve_with_scip(self, deadline: Deadline, nodes: int, report: Callable[[], None]) -> None:
        """Solve the current relaxation with SCIP and add cuts, until its solution violates none.
        Each solve is limited to `nodes` nodes.
        """
        builder = self.lp.builder
        while not self.done and not deadline.expired:
            program = builder.build_program(
                self.objective, self.low, self.high
            ).add_objective_cutoff(self.cutoff)
            settings = {**_SCIP_SETTINGS, "limits/totalnodes": nodes}
            gap = 0.9 * self.step
            solution = solve(
                program, deadline, absolute_gap=gap, scip_settings=settings, on_poll=report
            )
            self.raise_bound(min(solution.bound, self.value))
            if solution.values is None:
                return
            low, high = self.low.copy(), self.high.copy()
            low[self.integers] = high[self.integers] = solution.values[self.integers].round()
            height = builder.height
            while (fixed := self._solve(low, high, deadline)).status == "optimal":
                if fixed.objective > self.cutoff or self._submit_integer_solution(fixed, deadline):
                    break
            if solution.status == "optimal" and self.value <= solution.objective + 0.1 * self.step:
                self.raise_bound(self.value)
            elif solution.status != "optimal" or builder.height == height:
                return

    def _branch(self, node: _Node, deadline: Deadline) -> _Node | None:
        """Solve `node` and branch on it. Return the next node of this dive, or None."""
        low, high = self.low.copy(), self.high.copy()
        for column, value in node.fixed:
            low[column] = high[column] = value
        solution = self._solve(low, high, deadline)
        if solution.status == "unknown":
            if deadline.expired:
                return node
            self._unresolved_bound = min(self._unresolved_bound, node.bound)
            return None
        if node.fixed and node.moved:
            column, value = node.fixed[-1]
            rise = min(solution.bound, self.cutoff + self.step, node.bound + 1e3) - node.bound
            self._pseudocost_sums[value, column] += max(rise, 0) / node.moved
            self._pseudocost_counts[value, column] += 1
        if solution.values is None or solution.objective > self.cutoff:
            return None
        if not len(fractional := self._find_fractional_columns(solution.values)):
            if not self._submit_integer_solution(solution, deadline):
                return _Node(solution.objective, node.number, node.fixed)
            if solution.objective <= self.cutoff:
                self._unresolved_bound = min(self._unresolved_bound, solution.objective)
            return None
        if self._try_rounding_up(solution, fractional, deadline):
            return None
        column = self._select_branching_column(fractional, solution.values[fractional])
        part = solution.values[column]
        down, up = (
            _Node(
                solution.objective,
                -next(self._numbers),
                (*node.fixed, (column, to)),
                abs(to - part),
            )
            for to in (0, 1)
        )
        heapq.heappush(self._open, down if part > 0.3 else up)
        return up if part > 0.3 else down

    def _select_branching_column(self, fractional: Ints, parts: Floats) -> int:
        first = self.priority[fractional] == self.priority[fractional].max()
        fractional, parts = fractional[first], parts[first]
        mean = (self._pseudocost_sums.sum() + 1e-9) / (self._pseudocost_counts.sum() + 1e-9)
        rise = (self._pseudocost_sums[:, fractional] + mean / 2) / (
            self._pseudocost_counts[:, fractional] + 0.5
        )
        estimated_rise = rise * np.array([parts, 1 - parts])
        down, up = np.maximum(estimated_rise, 1e-6 * mean)
        return int(fractional[np.argmax(down * up)])

    def _solve(self, low: Floats, high: Floats, deadline: Deadline) -> Solution:
        cutoff = self.cutoff + self._margin
        solution = self.lp.solve(
            self.perturbed_objective, deadline, self.separators, low=low, high=high, cutoff=cutoff
        )
        return replace(
            solution,
            objective=solution.objective - self._margin,
            bound=solution.bound - self._margin,
        )

    def _submit_integer_solution(self, solution: Solution, deadline: Deadline) -> bool:
        """Pass an integer `solution` to `accept`. Return False if that added cuts, so that the LP
        must be solved again.
        """
        height = self.lp.builder.height
        self.update_incumbent(self.accept(solution, deadline))
        return self.lp.builder.height == height

    def _try_rounding_up(self, solution: Solution, fractional: Ints, deadline: Deadline) -> bool:
        """Pass `solution`, rounded up, to `round_up`. Return whether the node can then
        be pruned.
        """
        assert solution.values is not None
        rounded = solution.values.copy()
        rounded[fractional] = 1
        if self.round_up is not None and self.objective @ rounded[: len(self.low)] <= self.cutoff:
            self.update_incumbent(self.round_up(replace(solution, values=rounded), deadline))
        return solution.objective > self.cutoff

    def _find_fractional_columns(self, values: Floats) -> Ints:
        at = values[self.integers]
        return self.integers[np.abs(at - at.round()) > _INTEGRALITY_TOLERANCE]

    def raise_bound(self, bound: float) -> None:
        if self.on_grid and math.isfinite(bound):
            bound = self.step * math.ceil(bound / self.step - 1e-5)
        self.bound = min(max(self.bound, bound), self.value)
