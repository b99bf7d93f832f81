"""`per_demand` and `demand_goals`: the share of each demand that is covered."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, override

import numpy as np
from scipy.sparse import csr_array, diags_array

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.demands import Endpoint
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive_policy import DemandGoal, PassivePolicy
from nornir_monplace.passive.goals.goal import (
    REPLAN_REMEDY,
    EvaluatedPlan,
    Goal,
    Violation,
    build_demand_violation,
)
from nornir_monplace.passive.problem.candidate import is_selector_match
from nornir_monplace.passive.problem.demand_targets import is_guaranteed
from nornir_monplace.passive.problem.scenarios import Scenarios
from nornir_monplace.passive.program import Program, RateProgram
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.estimate.listing import Selection, select_all_terminals
from nornir_monplace.traffic.routed_traffic import Traffic
from nornir_monplace.traffic.terminals import Terminals

_TOLERANCE = 1e-7
# The maximum number of violated demands whose rows are added in one round.
_DEMANDS_AT_ONCE = 1000
_FINDING = Finding(
    id="demand-below-goal",
    severity="error",
    message="Covered less than asked",
    remedy=REPLAN_REMEDY,
)


class DemandSharesGoal(Goal):
    order = 20
    fits_set_cover = True
    relaxed_values: ClassVar = {"per_demand": 0.0, "demand_goals": ()}
    holds_after_failure = True

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        # Its rows also enforce the `compute_min_shares` of other goals.
        return True

    @override
    def validate(self, traffic: Traffic, policy: PassivePolicy) -> None:
        demands = traffic.demands
        for entry in policy.demand_goals:
            sources, targets = _match_endpoints(entry, demands.endpoints)
            if not (sources[demands.source] & targets[demands.target]).any():
                existing = [name for end in demands.endpoints for name in (end.device, str(end))]
                hint = "" if sources.any() else format_suggestion(entry.source, existing)
                hint += "" if targets.any() else format_suggestion(entry.target, existing)
                raise InputError(
                    f"The policy's `demand_goals` entry {entry.source} > {entry.target} matches no "
                    f"demand.{hint} Name each end as `device` or `device:interface`."
                )

    @override
    def select_demands(self, terminals: Terminals, policy: PassivePolicy) -> Iterator[Selection]:
        if policy.per_demand > 0:
            yield select_all_terminals(terminals)
        for entry in policy.demand_goals:
            yield Selection(*_match_endpoints(entry, terminals.endpoints))

    @override
    def distinguishes_egress_ports(self, policy: PassivePolicy) -> bool:
        return any(":" in entry.target for entry in policy.demand_goals)

    @override
    def compute_min_shares(self, traffic: Traffic, policy: PassivePolicy) -> Floats:
        """A demand that is known to carry no traffic is exempt."""
        demands, paths = traffic.demands, traffic.paths
        if not policy.per_demand and not policy.demand_goals:
            return np.zeros(len(demands))
        shares = np.full(len(demands), policy.per_demand, float)
        for entry in policy.demand_goals:
            sources, targets = _match_endpoints(entry, demands.endpoints)
            shares[sources[demands.source] & targets[demands.target]] = entry.share
        # An estimate's demands that cross no arc represent load on ports that were left out.
        is_real = (
            traffic.estimate is None or paths.average_by_demand(np.diff(paths.arcs.indptr)) > 0
        )
        return shares * is_real * ((demands.bps > 0) | is_guaranteed(traffic, policy))

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        required = self.compute_min_shares(plan.traffic, plan.policy)
        reached = plan.metrics.demand_coverage
        if (
            is_violated := plan.traffic.paths.routed & (reached < required - ROUNDING_TOLERANCE)
        ).any():
            fractions = reached[is_violated] / required[is_violated]
            yield build_demand_violation(
                "per_demand", _FINDING, plan.traffic, is_violated, fractions
            )

    @override
    def describe_key(self, key: str, policy: PassivePolicy) -> str:
        at_rate = f" at `target_rate: {policy.target_rate}`" if key == "per_demand" else ""
        return super().describe_key(key, policy) + at_rate

    @override
    def add_rows(self, program: Program) -> None:
        if program.scenarios is not None:
            shares = program.candidates.min_seen_shares
            rows = DemandRows(program.scenarios, shares, program.lp, program.placed)
            program.separators.append(rows.separate)
            program.cover_checks.append(rows.is_satisfied)

    @override
    def add_rate_rows(self, program: RateProgram) -> None:
        constraints, indices = program.constraints, program.active.share_rows
        if program.delta is not None:
            shares = program.active.sum_by_aggregate(constraints.shares[indices])
            program.lp.add_constraints(
                (shares, program.delta), low=constraints.share_needed[indices]
            )


def _match_endpoints(entry: DemandGoal, endpoints: Sequence[Endpoint]) -> tuple[Bools, Bools]:
    """By endpoint: whether it matches the entry's source, and its target."""
    sources, targets = (
        np.array([is_selector_match(selector, *endpoint) for endpoint in endpoints], bool)
        for selector in (entry.source, entry.target)
    )
    return sources, targets


def find_required_sets(scenarios: Scenarios, min_shares: Floats) -> Bools:
    """By set: whether it carries more of some routing than that routing's `min_shares` may miss."""
    required = np.zeros(scenarios.sets.shape[0], bool)
    if min_shares.any():
        shares = scenarios.shares.copy()
        shares.sum_duplicates()
        slack = (1 - min_shares + 1e-10).repeat(np.diff(shares.indptr))
        required[shares.indices[shares.data > slack]] = True
    return required


class DemandRows:
    """Each listed demand has its share covered. That is concave, so its tangents are valid cuts."""

    def __init__(
        self, scenarios: Scenarios, needed: Floats, builder: ProgramBuilder, placed: Ints
    ) -> None:
        self.scenarios, self.builder, self.placed = scenarios, builder, placed
        self.needed = needed[scenarios.demand] * scenarios.routed
        self.required = np.flatnonzero(find_required_sets(scenarios, self.needed))

    def is_satisfied(self, selected: np.ndarray) -> bool:
        return bool(
            (self.scenarios.compute_routing_coverage(selected) >= self.needed - 1e-10).all()
        )

    def separate(self, values: Floats) -> bool:
        sets, shares = self.scenarios.sets, self.scenarios.shares
        reach = sets @ values[self.placed]
        if len(unseen := self.required[_select_most_violated(1 - reach[self.required])]):
            self.builder.add_constraints((sets[unseen], self.placed), low=1)
            return True
        if not len(violated := _select_most_violated(self.needed - shares @ reach.clip(max=1))):
            return False
        is_full = reach >= 1
        deficit = self.needed[violated] - shares[violated] @ is_full.astype(float)
        coefficients = (
            diags_array(1 / deficit) @ shares[violated] @ diags_array(1.0 * ~is_full) @ sets
        )
        coefficients.data = coefficients.data.clip(max=1)
        self.builder.add_constraints((csr_array(coefficients), self.placed), low=1 - 1e-9)
        return True


def _select_most_violated(shortfall: Floats) -> Ints:
    violated = np.flatnonzero(shortfall > _TOLERANCE)
    return violated[np.argsort(-shortfall[violated], kind="stable")[:_DEMANDS_AT_ONCE]]
