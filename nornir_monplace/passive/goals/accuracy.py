"""`accuracy`: each large demand yields enough samples for its volume to be measured."""

from collections.abc import Iterator
from typing import ClassVar, override

import numpy as np
from scipy.sparse import csr_array, diags_array

from nornir_monplace.model.base import Floats
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import (
    REPLAN_REMEDY,
    EvaluatedPlan,
    Goal,
    Violation,
    build_demand_violation,
)
from nornir_monplace.passive.program import RateProgram
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.estimate.listing import Selection, select_all_terminals
from nornir_monplace.traffic.routed_traffic import Traffic
from nornir_monplace.traffic.terminals import Terminals

_FINDING = Finding(
    id="accuracy-below-goal",
    severity="error",
    message="Too few samples for the accuracy",
    remedy=REPLAN_REMEDY,
)


class AccuracyGoal(Goal):
    order = 25
    fits_set_cover = True
    relaxed_values: ClassVar = {"accuracy": None}
    holds_after_failure = True

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        # Its rows also enforce the `compute_min_probabilities` of other goals.
        return True

    @override
    def select_demands(self, terminals: Terminals, policy: PassivePolicy) -> Iterator[Selection]:
        if policy.accuracy is not None:
            yield select_all_terminals(terminals)._replace(min_bps=policy.accuracy.min_bps)

    @override
    def distinguishes_egress_ports(self, policy: PassivePolicy) -> bool:
        return policy.accuracy is not None

    @override
    def compute_min_probabilities(self, traffic: Traffic, policy: PassivePolicy) -> Floats:
        accuracy, probabilities = policy.accuracy, np.zeros(len(traffic.demands))
        if accuracy is None:
            return probabilities
        is_large = (traffic.demands.bps >= accuracy.min_bps) & (traffic.pps > 0)
        probabilities[is_large] = accuracy.samples / (accuracy.window_s * traffic.pps[is_large])
        return probabilities

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        required = self.compute_min_probabilities(plan.traffic, plan.policy)
        reached = plan.metrics.demand_sampled
        if (
            is_violated := plan.traffic.paths.routed
            & (reached < required * (1 - ROUNDING_TOLERANCE))
        ).any():
            fractions = reached[is_violated] / required[is_violated]
            yield build_demand_violation("accuracy", _FINDING, plan.traffic, is_violated, fractions)

    @override
    def add_rate_rows(self, program: RateProgram) -> None:
        indices, constraints = program.active.probability_rows, program.constraints
        if not indices.any():
            return
        scales = 1 / (program.unit * constraints.probability_needed[indices])
        fractions = csr_array(diags_array(scales) @ constraints.crossing[indices])
        program.lp.add_constraints((fractions, program.probability), low=1)
        if program.options.placing:
            max_fractions = fractions.copy()
            max_fractions.data = np.minimum(
                fractions.data * program.max_probability[fractions.indices], 1
            )
            program.lp.add_constraints((max_fractions, program.placed), low=1)
