"""`budget`: the total cost of the managed monitors."""

from collections.abc import Iterator
from typing import ClassVar, override

import numpy as np

from nornir_monplace.model.base import Ints
from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.goals.catalog import compute_goal_cost, compute_total_cost, list_goals
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, PlacementLimit, Violation
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.fibres import count_fibres
from nornir_monplace.passive.problem.rate_constraints import SLACK
from nornir_monplace.passive.problem.selectors import (
    get_running_cost_lines,
    get_setup_cost,
    list_monitor_links,
)
from nornir_monplace.passive.program import Program, RateProgram
from nornir_monplace.passive.set_cover.search_state import compute_granularity
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE


class BudgetGoal(Goal):
    order = 40
    fits_set_cover = True
    relaxed_values: ClassVar = {"budget": None}

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        policy, network = plan.policy, plan.traffic.network
        assert policy.budget is not None
        setup_costs, running_cost = {}, 0.0
        for monitor, links, samples_per_s in zip(
            plan.monitors,
            list_monitor_links(network, plan.monitors),
            plan.metrics.monitor_samples_per_s.tolist(),
            strict=True,
        ):
            if links and not monitor.foreign:
                count = count_fibres(monitor.device, links) if policy.monitor == "tap" else 1
                setup_costs[monitor.device, id(links[0])] = count * get_setup_cost(links)
                lines = get_running_cost_lines(monitor, links, policy)
                running_cost += min((a + b * samples_per_s for a, b in lines), default=0.0)
        managed = [monitor for monitor in plan.monitors if not monitor.foreign]
        setup_cost = sum(setup_costs.values())
        setup_cost += sum(g.compute_cost(managed, plan.traffic, policy) for g in list_goals(policy))
        limit = policy.budget * (1 + ROUNDING_TOLERANCE)
        if setup_cost + running_cost > limit:
            finding = Finding(
                id="cost-over-budget",
                severity="error",
                message=f"The monitors cost {setup_cost + running_cost:,.6g}, and `budget` is "
                f"{policy.budget:,.6g}.",
                remedy="Run `monplace plan`, or raise `budget`.",
                shortfall=setup_cost + running_cost - policy.budget,
            )
            yield Violation("budget", finding, "placement" if setup_cost > limit else "rates")

    @override
    def list_placement_limits(self, candidates: Candidates) -> Iterator[PlacementLimit]:
        budget, grid = candidates.policy.budget, compute_granularity(candidates.min_costs)
        assert budget is not None
        usable = grid * np.floor(budget / grid + ROUNDING_TOLERANCE) if grid else budget
        yield PlacementLimit(candidates.min_costs, usable * (1 + 1e-12))

    @override
    def add_rows(self, program: Program) -> None:
        candidates, budget = program.candidates, program.candidates.policy.budget
        assert budget is not None
        if not program.options.placing:
            budget -= compute_goal_cost(candidates, candidates.is_managed)
            budget -= (budget - candidates.get_column("cost").sum()) * program.options.margin
        if program.goal_cost or isinstance(program, RateProgram):
            program.lp.add_constraint(program.cost, high=budget)
        if program.goal_cost:
            program.limit_checks.append(
                lambda selected: (
                    candidates.min_costs @ selected + compute_goal_cost(candidates, selected)
                    <= budget * (1 + SLACK)
                )
            )

    @override
    def allows_rates(self, candidates: Candidates, rates: Ints) -> bool:
        assert candidates.policy.budget is not None
        return compute_total_cost(candidates, rates) <= candidates.policy.budget * (1 + SLACK)
