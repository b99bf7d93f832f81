"""The placement MIP for a guarantee, and the stages in which its objectives are minimised."""

import math

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import Guaranteed
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.goals.catalog import (
    add_goal_rows,
    build_placement_limits,
    compute_goal_cost,
)
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.scenarios import Scenarios
from nornir_monplace.passive.program import ModelOptions, Program
from nornir_monplace.passive.set_cover.search_state import compute_granularity
from nornir_monplace.solver.branch_and_cut import BranchAndCut
from nornir_monplace.solver.builder import Sum
from nornir_monplace.solver.incremental import IncrementalLp
from nornir_monplace.solver.ortools import Solution
from nornir_monplace.traffic.arc_sampling import ArcSampling, build_additive_sampling
from nornir_monplace.traffic.guarantee.case import RESOLUTION, Start

# Shortfall from a proof's level that is accepted as floating-point error of the simplex method.
SLACK = 9e-10
# The guarantee is maximised in thousandths, so that a solver's tolerances are small beside it.
_PER_MILLE = 1000.0
# Scales the estimated dual price down: links cover most traffic, so the marginal edge port is
# larger than with ports alone.
_MARGINAL_SHARE = 0.4


class GuaranteeMaster:
    """The master problem: the placement MIP without rate columns, on an LP that is warm-started
    between stages.
    """

    def __init__(self, candidates: Candidates, listed: Scenarios | None) -> None:
        assert candidates.requirement is not None
        self.candidates, self.requirement = candidates, candidates.requirement
        self.pairs = self.requirement.counters.pairs
        self.program = program = Program(candidates, ModelOptions(True, True), listed)
        self.builder, self.placed, self.level = program.lp, program.placed, program.level
        builder, self.monitor_counts = program.lp, candidates.monitor_counts
        self.count = builder.add_columns(1, 0, math.inf)
        if candidates.policy.maximises:
            builder.add_constraint([(self.monitor_counts, self.placed), (-1, self.count)], high=0)
        add_goal_rows(program)
        assert program.guarantee is not None
        self.guarantee, self.separators = program.guarantee, program.separators
        self.limit_rows, self.limits = build_placement_limits(candidates)
        # The objective row and the optimal value of each finished stage.
        self.optima: list[tuple[Floats, float]] = []
        self.sees = csr_array(candidates.sees != 0, dtype=float)
        self.integers = builder.list_integer_columns()
        # The goals' columns are branched on first, then links, and single ports last.
        is_pooled = self.pairs.counter[: self.sees.shape[1]] >= self.pairs.terminals.arc_count
        width = 1 + max(
            [self.count[0], *self.integers[-1:], *(c.max(initial=0) for _, c in program.goal_cost)]
        )
        self.priority = np.full(width, 2.0)
        self.priority[self.placed] = self.sees @ is_pooled == 0
        self.low, self.high = (bounds[:width] for bounds in builder.get_column_bounds())
        self.lp = IncrementalLp(builder)
        # Set once a large network has its first-order plan, which the simplex method would not
        # improve in time.
        self.skips_simplex = False
        # Whether a step of the search timed out.
        self.timed_out = False

    def build_sampling(self, selected: Bools) -> ArcSampling:
        return build_additive_sampling(selected.astype(float) @ self.sees)

    def is_within_limits(self, selected: Bools) -> bool:
        """Return whether `selected` satisfies the limits, whose violation more monitors could not
        repair.
        """
        return (
            bool((self.limit_rows @ selected <= self.limits).all())
            and all(self.compute_value(row, selected) <= limit for row, limit in self.optima)
            and all(check(selected) for check in self.program.limit_checks)
        )

    def get_terms(self, row: Floats) -> Sum:
        """An objective by candidate as terms. The cost includes that of the goals' columns."""
        return self.program.cost if row is self.candidates.min_costs else [(row, self.placed)]

    def compute_value(self, row: Floats, selected: Bools) -> float:
        has_goal_cost = self.program.goal_cost and row is self.candidates.min_costs
        goal_cost = compute_goal_cost(self.candidates, selected) if has_goal_cost else 0.0
        return float(row @ selected) + goal_cost

    def constrain_objective(self, row: Floats, upper_bound: float) -> None:
        """Constrain the objective `row` to `upper_bound` in all later stages."""
        upper_bound += 1e-9 * max(abs(upper_bound), 1)
        self.optima.append((row, upper_bound))
        self.builder.add_constraint(self.get_terms(row), high=upper_bound)


class Stage:
    """One lexicographic stage: minimise `row` at guarantee `level`, or maximise the guarantee if
    `row` is None.
    """

    def __init__(
        self,
        master: GuaranteeMaster,
        row: Floats | None,
        level: float = 0.0,
        *,
        max_monitors: float = math.inf,
        label: str = "cost",
    ) -> None:
        self.master, self.row, self.level, self.label = master, row, level, label
        self.max_monitors = max_monitors
        self.incumbent: Bools | None = None
        # The proven guarantee of `incumbent`.
        self.coverage = 0.0
        low, high = master.low.copy(), master.high.copy()
        high[master.count] = max_monitors
        objective, tie_break = np.zeros((2, len(low)))
        tie_break[master.placed] = master.candidates.full_samples_per_s
        if row is None:
            self.scale, grid, step = _PER_MILLE, 0.0, 10 * RESOLUTION * _PER_MILLE
            objective[master.level] = -self.scale
        else:
            objective = master.builder.build_dense_vector(master.get_terms(row))[: len(low)]
            self.scale = 1 / (float(np.abs(objective).max(initial=0)) or 1.0)
            grid = compute_granularity(objective) * self.scale
            step = grid or 1e-6
            objective *= self.scale
            low[master.level] = high[master.level] = level
        self.tree = BranchAndCut(
            master.lp,
            objective,
            (low, high),
            master.integers,
            master.priority,
            master.separators,
            self._check_integer_solution,
            step=step,
            on_grid=grid > 0,
            tie_break=tie_break if grid else None,
            round_up=None if row is None else self._try_rounded_solution,
        )
        self.tree.bound = float(np.minimum(objective * low, objective * high.clip(max=1)).sum())
        if row is not None and (row >= 0).all():
            self.tree.raise_bound(self._compute_knapsack_bound())

    @property
    def value(self) -> float:
        return self.tree.value / self.scale

    @property
    def bound(self) -> float:
        return self.tree.bound / self.scale

    def solve_root_lp(self, deadline: Deadline) -> bool:
        """Solve the root LP. Return False if it is infeasible, cannot improve on the incumbent, or
        timed out.
        """
        master, tree = self.master, self.tree
        start = Start(tree.perturbed_objective, tree.low, tree.high)
        master.guarantee.warm_up(
            master.lp,
            start,
            self._estimate_price_per_bps(),
            deadline.allocate_share(Guaranteed.WARM_UP),
        )
        return tree.solve_root(deadline)

    def _estimate_price_per_bps(self) -> float:
        """Estimate the objective's increase per additional bit/s that must be covered.

        It uses the load of the smallest port that a plan with only edge ports would sample.
        """
        master, traffic = self.master, self.master.candidates.traffic
        # The estimate is empty where every route crosses an idle link.
        total_bps = traffic.total_bps or float(traffic.arc_bps.max())
        if self.row is None:
            return self.scale / total_bps
        entering = np.isin(np.arange(len(traffic.arc_bps)), master.pairs.terminals.enters)
        load = master.sees @ (traffic.arc_bps * entering)
        load = np.sort(load[load > 0]) if load.any() else np.array([total_bps / 20])
        index = int(np.searchsorted(load.cumsum(), (1 - self.level) * total_bps / 3))
        return _MARGINAL_SHARE / max(float(load[min(index, len(load) - 1)]), 1e-6 * total_bps)

    def _compute_knapsack_bound(self) -> float:
        """Return the fractional knapsack bound, from each monitor covering at most its counters'
        load. It needs no LP.
        """
        master, case = self.master, self.master.requirement.intact
        max_bps = master.sees @ case.bounds.high_bps[: master.sees.shape[1]].clip(
            max=case.min_total_bps
        )
        assert self.row is not None
        order = np.argsort(self.row / np.maximum(max_bps, 1e-30), kind="stable")
        cumulative_bps = max_bps[order].cumsum() - max_bps[order]
        fractions = (self.level * case.min_total_bps - cumulative_bps) / np.maximum(
            max_bps[order], 1e-30
        )
        return float(self.row[order] @ fractions.clip(0, 1)) * self.scale * (1 - 1e-9)

    def try_incumbent(
        self, selected: Bools, deadline: Deadline, claimed_level: float | None = None
    ) -> bool:
        """Return whether `selected` meets the goals, and make it the incumbent if it is better.
        `claimed_level` is a guarantee to verify before computing one.
        """
        master, sampling = self.master, self.master.build_sampling(selected)
        if master.monitor_counts @ selected > self.max_monitors or not master.is_within_limits(
            selected
        ):
            return False
        if not all(check(selected) for check in master.program.cover_checks):
            return False
        level = claimed_level if self.row is None else self.level
        if level is None or not master.requirement.is_satisfied(sampling, level - SLACK, deadline):
            if self.row is not None:
                return False
            level = master.requirement.compute_worst_case_coverage(sampling, deadline)
        value = (
            -level if self.row is None else master.compute_value(self.row, selected)
        ) * self.scale
        if value < self.tree.value - 1e-12:
            self.incumbent, self.coverage = selected, level
            self.tree.update_incumbent(value)
        return True

    def adopt_incumbent(self, other: Stage) -> None:
        """Take the incumbent of `other` if it is better. It must be known to meet this stage's
        goals.
        """
        if other.incumbent is not None:
            value = (
                -other.coverage
                if self.row is None
                else self.master.compute_value(self.row, other.incumbent)
            )
            if value * self.scale < self.tree.value:
                self.incumbent, self.coverage = other.incumbent, other.coverage
                self.tree.update_incumbent(value * self.scale)

    def report_progress(self, deadline: Deadline) -> None:
        if deadline.progress is None:
            return
        if self.incumbent is None:
            deadline.report_progress("Placement: looking for a first plan")
        elif self.row is None:
            deadline.report_progress(
                f"Placement: coverage {-self.value:.2%}, at most {-self.bound:.2%}"
            )
        elif self.label == "cost":
            deadline.report_progress(
                f"Placement: cost {self.value:,.6g}, at least {self.bound:,.6g}"
            )
        else:
            deadline.report_progress(
                f"Placement: among the cheapest plans, looking for {self.label}"
            )

    def _try_rounded_solution(self, solution: Solution, deadline: Deadline) -> float:
        values = solution.values
        assert values is not None
        selected = values[self.master.placed] > 0.5
        if self.master.is_within_limits(selected):
            self.master.guarantee.store_solution(solution)
            self.try_incumbent(selected, deadline)
        return self.tree.value

    def _check_integer_solution(self, solution: Solution, deadline: Deadline) -> float:
        """Check an integer `solution` against the lazy constraints. Return the incumbent's value,
        or infinity if violated cases were added.
        """
        values = solution.values
        assert values is not None
        master = self.master
        selected = values[master.placed] > 0.5
        if master.guarantee.add_violated_cases(solution, deadline):
            return math.inf
        master.guarantee.store_solution(solution)
        met = self.try_incumbent(selected, deadline, min(float(values[master.level[0]]), 1.0))
        if not met and self.row is not None and not deadline.expired:
            # The solution is feasible only within the solver's tolerance: exclude it with a no-good
            # cut.
            master.builder.add_constraint(
                [(2.0 * selected - 1, master.placed)], high=int(selected.sum()) - 1
            )
        return self.tree.value
