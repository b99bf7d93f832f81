"""PPME: placement and rates together.

The placement alone is solved first. It bounds the cost, and usually only its rates need tuning.
Where limits or running costs leave a gap, heuristics and then Program 3 itself close it.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.time_shares import Joint
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.goals.catalog import (
    build_placement_limits,
    excludes_overlap,
    list_goals,
)
from nornir_monplace.passive.problem.active_rows import ActiveRows
from nornir_monplace.passive.problem.candidates import Candidates, compute_probabilities
from nornir_monplace.passive.problem.rate_constraints import RateConstraints, build_constraints
from nornir_monplace.passive.program import ModelOptions
from nornir_monplace.passive.rates.rounding import is_within_limits
from nornir_monplace.passive.rates.row_generation import RateSolution, solve_with_row_generation
from nornir_monplace.passive.rates.tune import (
    constrain_to_full_rate_coverage,
    minimise_changed_devices,
    tune_rates,
)
from nornir_monplace.passive.search.conservative_rates import compute_conservative_rates
from nornir_monplace.passive.search.cover import Cover
from nornir_monplace.passive.search.guarantee.solve import solve_guarantee_placement
from nornir_monplace.passive.search.listed.solve import solve_cover
from nornir_monplace.passive.search.plan_pool import SAMPLES_TIE, FeasiblePlan, PlanPool
from nornir_monplace.passive.search.tie_breaks import (
    can_break_ties,
    postprocess_plans,
    solve_tie_breaks,
)

# The gap, by objective, at which the search stops. Integer N rarely attain the bound on running
# cost or samples.
_GAP_TOLERANCES = {"cost": 1e-4, "samples": 0.01, "shortfall": 1e-4}
_REWEIGHTING_ROUNDS = 4
_SAMPLES_NODES = 10_000


class JointSearch(PlanPool):
    """The joint search for placement and rates. It adds feasible plans to the pool and raises the
    lower bounds.
    """

    def __init__(
        self, candidates: Candidates, deadline: Deadline, *, stop_at_first_feasible: bool = False
    ) -> None:
        super().__init__(candidates)
        self.deadline, self.stop_at_first_feasible = deadline, stop_at_first_feasible
        self.infeasible = self.timed_out = False
        self._is_possible_by_placement: dict[bytes, bool] = {}
        self._cover_cuts: list[Bools] = []
        self._no_good_cuts: list[Bools] = []
        # A placement was cut off without proof of infeasibility, so later bounds are invalid.
        self._has_unproven_cut = False
        self._cover_suffices = False
        self._needs_fast_rates = bool(candidates.min_probabilities.any())
        self._excludes_overlap = excludes_overlap(self.policy)

    def run(self, *, break_ties: bool = True) -> JointSearch:
        cover = self._solve_placement_relaxation()
        for step in (
            self._try_full_rate_placement,
            self._try_reweighted_lp,
            self._try_pruning,
            self._solve_mip,
        ):
            if not self._is_finished and self._active is not None:
                step(self._active)
        if cover.has_solution and self._needs_fast_rates and not (self.feasible or self.infeasible):
            self._try_conservative_rates(cover)
        if break_ties and self.feasible and self.policy.monitor == "sampler":
            self._break_ties()
        if break_ties and self.feasible:
            postprocess_plans(self, self.deadline, is_pure_placement=self._is_pure_placement)
        self.infeasible &= not self.feasible
        self.timed_out |= self.deadline.expired
        return self

    @property
    def _is_finished(self) -> bool:
        # Only the set cover search models round trips (`bidirectional`), and taps have no rates to
        # tune.
        if self.infeasible or self.deadline.expired or self.policy.bidirectional:
            return True
        if not self.feasible:
            return False
        if self.stop_at_first_feasible or (
            self.policy.method != "optimal" and self.objective != "samples"
        ):
            return True
        return (
            self._cover_suffices
            or self.compute_gap(self.rank_plans()[0], self.objective)
            <= _GAP_TOLERANCES[self.objective]
        )

    @cached_property
    def _reaches_target_rate(self) -> Bools:
        """By candidate: whether it can sample at the target rate, and so covers all traffic that
        crosses it.
        """
        return self.candidates.full_rates <= self.policy.target_rate

    @cached_property
    def _is_priced(self) -> bool:
        return any(p.lines and p.fastest < p.slowest for p in self.candidates.entries)

    @cached_property
    def _is_pure_placement(self) -> bool:
        """Whether rates affect neither the objective nor the goals, so that solving the placement
        alone is exact.
        """
        has_placement_objective = self.policy.minimize != "samples" and not self._needs_fast_rates
        # The guarantee's search includes every goal's rows; the set cover search omits those with
        # `needs_program`.
        has_all_goals = self.candidates.requirement is not None or not any(
            goal.needs_program(self.candidates) for goal in list_goals(self.policy)
        )
        return bool(
            has_placement_objective
            and has_all_goals
            and not self._is_priced
            and self._reaches_target_rate.all()
        )

    @cached_property
    def _active(self) -> ActiveRows | None:
        constraints = build_constraints(self.candidates, self.deadline)
        return None if constraints is None else ActiveRows(constraints)

    def _solve_placement_relaxation(self) -> Cover:
        candidates, policy = self.candidates, self.policy
        problem = candidates
        if policy.method == "optimal" and (
            self.stop_at_first_feasible or self.objective == "samples"
        ):
            problem = candidates.with_policy(
                method="greedy" if problem.requirement is None else "flow"
            )
        headroom = np.array(list(candidates.sample_headroom.values()), float)
        has_headroom = (
            candidates.loads @ compute_probabilities(candidates.full_rates) <= headroom
        ).all()
        share = Joint.PLACEMENT_AS_BOUND
        if self._is_pure_placement:
            share = 1 if policy.monitor == "tap" and has_headroom else Joint.PLACEMENT_AS_ANSWER
        cover = solve_placement(problem, deadline := self.deadline.allocate_share(share))
        self.timed_out |= self._is_pure_placement and (cover.timed_out or deadline.expired)
        self.infeasible = cover.status == "infeasible" or bool((headroom < 0).any())
        if not cover.has_solution:
            return cover
        if not candidates.partly_seen:
            self.bounds["shortfall"] = 1 - (
                cover.coverage if cover.status == "optimal" else cover.coverage_bound
            )
        self._add_cover_plan(cover, cover.selected)
        exact = any(plan.coverage >= cover.coverage - 1e-7 for plan in self.feasible)
        # Under a limit, `cover.lower_bound` applies only to plans that reach `cover.coverage`.
        if not candidates.partly_seen and (exact or not policy.maximises):
            self.bounds["cost"] = max(self.bounds["cost"], cover.lower_bound)
        self._cover_suffices = (
            self._is_pure_placement and bool(self.feasible) and (exact or not policy.maximises)
        )
        return cover

    def _try_conservative_rates(self, cover: Cover) -> None:
        if (rates := compute_conservative_rates(self.candidates, cover.selected)) is not None:
            self.feasible.append(FeasiblePlan(rates, cover.coverage * self.policy.maximises))

    def _add_cover_plan(self, cover: Cover, selected: Ints) -> None:
        candidates, policy = self.candidates, self.policy
        is_selected = np.isin(np.arange(len(candidates)), selected) | candidates.fixed
        full = candidates.full_rates * is_selected
        if (
            not self._needs_fast_rates
            and self._reaches_target_rate[selected].all()
            and is_within_limits(candidates, full)
        ):
            self.feasible.append(FeasiblePlan(full, cover.coverage * policy.maximises))
            pinned = (candidates.get_column("fastest") == candidates.get_column("slowest"))[
                is_selected
            ].all()
            if (
                pinned
                or self.stop_at_first_feasible
                or (self._is_pure_placement and candidates.requirement)
            ):
                return
        self._tune_placement(is_selected)

    def _build_subset_constraints(self, selected: Ints) -> RateConstraints | None:
        if self._is_pure_placement and not self._is_possible_by_placement:
            # Sets over the selected candidates alone are far fewer, and usually sufficient.
            return build_constraints(self.candidates.select_subset(selected), self.deadline)
        return None if self._active is None else self._active.constraints.select_subset(selected)

    def _tune_placement(self, placed: Bools, start: Floats | None = None) -> bool:
        """Tune the rates of `placed` and add the plan to the pool. Return False if `placed` is
        proven infeasible.
        """
        key, selected = placed.tobytes(), np.flatnonzero(placed)
        if key in self._is_possible_by_placement and start is None:
            return self._is_possible_by_placement[key]
        constraints = (
            self._build_subset_constraints(selected) if self._is_placement_allowed(placed) else None
        )
        self._is_possible_by_placement[key] = True
        if constraints is None:
            return True
        self.deadline.report_progress(f"Rates: tuning {len(selected):,} monitors")
        constraints, full_probabilities = constrain_to_full_rate_coverage(
            constraints, self.deadline
        )
        active = ActiveRows(constraints)
        tuned = tune_rates(
            active,
            self.deadline.allocate_share(Joint.TUNING),
            full_probabilities if start is None else start[selected],
        )
        self._is_possible_by_placement[key] = not tuned.infeasible
        if tuned.rates is None:
            return not tuned.infeasible
        rates = self._remove_idle_monitors(
            replace(constraints, coverage_target=tuned.coverage), tuned.rates
        )
        subset = constraints.candidates
        if (
            subset.deployed.any()
            and not any(candidate.lines for candidate in subset.entries)
            and rates.all()
        ):
            rates = minimise_changed_devices(
                active, tuned, self.deadline.allocate_share(Joint.MIN_DEVICES)
            )
        all_rates = np.zeros(len(placed), np.int64)
        all_rates[selected] = rates
        achieved = tuned.coverage * self.policy.maximises
        samples_bound = tuned.samples_lower_bound
        if samples_bound is not None:
            samples_bound -= float(
                (subset.get_column("pps") / subset.get_column("slowest")) @ (rates == 0)
            )
        if all(goal.allows_rates(self.candidates, all_rates) for goal in list_goals(self.policy)):
            self.feasible.append(FeasiblePlan(all_rates, achieved, samples_bound))
        return True

    def _is_placement_allowed(self, placed: Bools) -> bool:
        """Return whether `placed` satisfies the limits that do not depend on rates."""
        matrix, limits = build_placement_limits(self.candidates)
        if (matrix @ placed > limits).any():
            return False
        if not self._excludes_overlap or self._active is None:
            return True
        return not self._active.constraints.has_double_counting(placed)

    def _remove_idle_monitors(self, constraints: RateConstraints, rates: Ints) -> Ints:
        """Return `rates` without the redundant monitors that are at their slowest rate."""
        subset = constraints.candidates
        idle = (rates * 1.01 >= subset.get_column("slowest")) & ~subset.fixed & ~subset.deployed
        return _prune_monitors(constraints, rates, np.flatnonzero(idle), self.deadline)

    def _try_full_rate_placement(self, active: ActiveRows) -> None:
        """Solve the placement again with full-rate costs, over the candidates that reach the target
        rate.
        """
        candidates = self.candidates
        if self.objective == "samples" or (self._reaches_target_rate.all() and not self._is_priced):
            return
        full_rate_indexes = np.flatnonzero(self._reaches_target_rate)
        priced = tuple(
            p._replace(cost=p.cost + p.compute_running_cost(p.monitor.rate), lines=())
            for p in candidates.select_subset(full_rate_indexes).entries
        )
        cover = solve_placement(
            replace(candidates, entries=priced),
            self.deadline.allocate_share(Joint.PLACEMENT_AT_FULL_RATES),
        )
        if not cover.has_solution:
            return
        self._add_cover_plan(cover, full_rate_indexes[cover.selected])
        if not self.policy.maximises:
            self._prune_placement(
                active, np.isin(np.arange(len(candidates)), full_rate_indexes[cover.selected])
            )

    def _try_pruning(self, active: ActiveRows) -> None:
        if not self.feasible:
            self._prune_placement(active, np.ones(len(self.candidates), bool))

    def _prune_placement(self, active: ActiveRows, placed: Bools) -> None:
        candidates, constraints = self.candidates, active.constraints
        rates = candidates.get_column("fastest").astype(np.int64) * (placed | candidates.fixed)
        if not constraints.is_satisfied(rates, self.deadline):
            return
        score = candidates.get_column("pps") * np.minimum(
            compute_probabilities(rates) * self.policy.target_rate, 1
        )
        order = np.argsort(score / np.maximum(candidates.get_column("cost"), 1e-9), kind="stable")
        removable = order[(placed & ~candidates.fixed)[order]]
        self._tune_placement(
            _prune_monitors(
                constraints, rates, removable, self.deadline.allocate_share(Joint.PRUNING)
            )
            > 0
        )

    def _try_reweighted_lp(self, active: ActiveRows) -> None:
        """The LP's bound, and sparse placements from it by reweighted L1 minimisation."""
        candidates, deadline = self.candidates, self.deadline
        options = ModelOptions(placing=True)
        if not active.constraints.is_satisfied(
            candidates.get_column("fastest").astype(np.int64), deadline
        ):
            self.infeasible = not deadline.expired
            return
        deadline.report_progress("Rates: solving the LP over all places")
        solution = solve_with_row_generation(
            active, options, self.objective, deadline.allocate_share(Joint.LP)
        )
        self._update_bound(solution)
        if self.objective != "cost" and solution.probability is not None:
            tolerance = solution.value * SAMPLES_TIE / 2 if self.objective == "samples" else 1e-9
            options = replace(
                options, objective_limits={self.objective: solution.value + tolerance}
            )
        for round_ in range(_REWEIGHTING_ROUNDS + 1):
            if solution.probability is None or solution.placed is None:
                return
            used = solution.probability * candidates.get_column("slowest") > 0.5
            if round_ in (0, _REWEIGHTING_ROUNDS):
                self._tune_placement(used | candidates.fixed)
            if round_ == _REWEIGHTING_ROUNDS or (self._is_finished and self.objective != "samples"):
                return
            costs = (candidates.get_column("cost") + 1e-6) / (solution.placed * used + 0.05)
            solution = solve_with_row_generation(
                active,
                options,
                "cost",
                deadline.allocate_share(Joint.REWEIGHTED_LP),
                candidate_costs=costs,
            )

    def _solve_mip(self, active: ActiveRows) -> None:
        while not self._is_finished:
            self.deadline.report_progress("Rates: solving for places and rates together")
            options = ModelOptions(
                True, True, cover_cuts=self._cover_cuts, no_good_cuts=self._no_good_cuts
            )
            best = (
                self.compute_value(self.rank_plans()[0], self.objective) if self.feasible else None
            )
            scale = 1.0 if self.objective == "shortfall" else self.bounds[self.objective]
            deadline = self.deadline.allocate_share(Joint.MIP)
            solution = solve_with_row_generation(
                active,
                options,
                self.objective,
                deadline,
                gap=math.inf
                if self.stop_at_first_feasible
                else _GAP_TOLERANCES[self.objective] * scale / 100,
                cutoff=best,
                nodes=None if self.objective != "samples" or best is None else _SAMPLES_NODES,
            )
            self._update_bound(solution)
            self.timed_out |= deadline.expired
            if solution.placed is None or self._accept_mip_solution(active, solution):
                return

    def _accept_mip_solution(self, active: ActiveRows, solution: RateSolution) -> bool:
        """Tune `solution` and add it to the pool. If that gives no plan, add a cut that excludes it
        and return False.
        """
        assert solution.placed is not None
        is_selected, count = solution.placed > 0.5, len(self.feasible)
        possible = self._tune_placement(is_selected, solution.probability)
        if len(self.feasible) > count:
            return True
        fastest = self.candidates.get_column("fastest").astype(np.int64)
        if not active.constraints.is_satisfied(fastest * is_selected, self.deadline):
            self._cover_cuts.append(is_selected)
        else:
            self._no_good_cuts.append(is_selected)
            self._has_unproven_cut |= possible
        return False

    def _update_bound(self, solution: RateSolution) -> None:
        if self._has_unproven_cut or self.candidates.partly_seen:
            return
        self.infeasible |= solution.infeasible
        if not solution.infeasible:
            self.bounds[self.objective] = max(self.bounds[self.objective], solution.bound)

    def _break_ties(self) -> None:
        if not can_break_ties(self.candidates) or (active := self._active) is None:
            return
        if self.candidates.requirement is None or not (
            self._is_pure_placement or self.policy.maximises
        ):
            solve_tie_breaks(self, active, self._tune_placement, self.deadline)


def solve_placement(candidates: Candidates, deadline: Deadline = NO_DEADLINE) -> Cover:
    solve = solve_cover if candidates.requirement is None else solve_guarantee_placement
    return solve(candidates, deadline)


def _prune_monitors(
    constraints: RateConstraints, rates: Ints, order: Ints, deadline: Deadline
) -> Ints:
    """Remove monitors in `order` while the goals hold, and return the remaining rates."""
    rates = rates.copy()
    for j in order:
        if deadline.expired:
            break
        rate, rates[j] = rates[j], 0
        if not constraints.is_satisfied(rates, deadline):
            rates[j] = rate
    return rates
