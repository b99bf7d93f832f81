"""`coverage`: the share of all traffic that is covered, on the basis that the policy names."""

from collections.abc import Iterator
from typing import override

import numpy as np

from nornir_monplace.common.quantities import format_share
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goal_checks import METRIC_NAMES, get_goal_coverage
from nornir_monplace.passive.goals.goal import (
    REPLAN_REMEDY,
    EvaluatedPlan,
    Goal,
    Relaxation,
    Violation,
    relax_key,
)
from nornir_monplace.passive.problem.demand_targets import get_effective_basis
from nornir_monplace.passive.program import ROW_SCALE, RateProgram
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.routed_traffic import Traffic


class CoverageGoal(Goal):
    order = 10
    fits_set_cover = True
    holds_after_failure = True

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return True

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        reached = get_goal_coverage(plan.traffic, plan.metrics, plan.policy)
        if plan.traffic.total_bps > 0 and reached < plan.policy.min_coverage - ROUNDING_TOLERANCE:
            yield build_coverage_violation(plan.traffic, plan.policy, reached)

    @override
    def list_relaxations(self, traffic: Traffic, policy: PassivePolicy) -> Iterator[Relaxation]:
        if policy.coverage and not policy.maximises:
            description = f"`coverage: {policy.coverage:g}` at `target_rate: {policy.target_rate}`"
            yield relax_key("coverage", 0.0, description)

    @override
    def add_rate_rows(self, program: RateProgram) -> None:
        if not program.has_coverage_goal or program.candidates.requirement is not None:
            return
        assert program.delta is not None
        for scenario in program.active.scenarios:
            volumes = np.bincount(
                program.active.aggregate, program.constraints.compute_set_volumes(scenario)
            )
            if volumes.any():
                covered = (ROW_SCALE * volumes, program.delta)
                program.lp.add_constraint([covered, (ROW_SCALE, program.shortfall)], low=ROW_SCALE)


def build_coverage_violation(traffic: Traffic, policy: PassivePolicy, reached: float) -> Violation:
    metric_name = METRIC_NAMES[get_effective_basis(traffic, policy)]
    finding = Finding(
        id="coverage-below-goal",
        severity="error",
        message=f"{metric_name} is {format_share(reached)}; the goal is "
        f"{format_share(policy.coverage)}.",
        remedy=REPLAN_REMEDY,
    )
    return Violation("coverage", finding, attained_fraction=reached / policy.coverage)
