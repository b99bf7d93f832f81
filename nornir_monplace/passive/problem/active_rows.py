"""Row generation for the rate program: which rows are active, and which sets are aggregated.

A row is added once a solution violates it. An aggregate counts as covered at the mean of its sets'
rates. That can only overstate coverage, so every intermediate program is a relaxation and its bound
is valid. Aggregates that overstate a solution's coverage are split.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.rate_constraints import RateConstraints
from nornir_monplace.solver.builder import build_summation_matrix

# Sets or rows of one kind are all active initially if there are at most this many.
MAX_INITIAL_ROWS = 1000
_SCENARIOS_AT_ONCE = 3
_TOLERANCE = 1e-7
_AGGREGATION_TOLERANCE = 1e-6
_TANGENT_TOLERANCE = 1e-4


class ActiveRows:
    def __init__(self, constraints: RateConstraints) -> None:
        self.constraints = constraints
        self.volumes = constraints.compute_set_volumes(0)
        self.scenarios = [0]
        self.share_rows = _select_initial_rows(constraints.share_needed > 0)
        self.probability_rows = _select_initial_rows(constraints.probability_needed > 0)
        self.once_rows = _select_initial_rows(constraints.carries_traffic)
        # Tangents to the independent samplers' curve: the set, and the hazard that each touches at.
        self.tangents: list[tuple[int, float]] = []
        sets = constraints.sets
        self.aggregate: Ints = np.arange(sets.shape[0])
        if sets.shape[0] > MAX_INITIAL_ROWS:
            first = np.append(sets.indices, 0)[sets.indptr[:-1]]
            self._split(3 * first + np.minimum(np.diff(sets.indptr), 2), reset=True)
            self._disaggregate(constraints.shares[self.share_rows].indices)

    def copy_with_candidates(
        self, candidates: Candidates, coverage_target: float | None = None
    ) -> ActiveRows:
        """Return a copy with the same active rows, for the same candidates under other limits."""
        other = copy(self)
        coverage_target = (
            self.constraints.coverage_target if coverage_target is None else coverage_target
        )
        other.constraints = replace(
            self.constraints, candidates=candidates, coverage_target=coverage_target
        )
        for name in ("scenarios", "share_rows", "probability_rows", "once_rows", "tangents"):
            setattr(other, name, copy(getattr(self, name)))
        return other

    @property
    def aggregate_count(self) -> int:
        return int(self.aggregate.max(initial=-1)) + 1

    def build_aggregate_means(self) -> csr_array:
        """Aggregates by sets."""
        weights = np.where(self.volumes > 0, self.volumes, 1e-30)
        weights = weights / np.bincount(self.aggregate, weights)[self.aggregate]
        return build_summation_matrix(self.aggregate, self.aggregate_count, weights)

    def sum_by_aggregate(self, by_set: csr_array) -> csr_array:
        return csr_array(by_set @ build_summation_matrix(self.aggregate, self.aggregate_count).T)

    def add_violated_by_rates(self, probability: Floats, coverage_target: float) -> bool:
        """Add the rows that these probabilities violate, taken as additive. False if none."""
        constraints = self.constraints
        reach = constraints.sets @ np.minimum(
            probability * constraints.candidates.policy.target_rate, 1
        )
        on_set = np.minimum(reach, 1)
        covered = constraints.shares @ on_set
        any_added = False
        if constraints.probability_needed.any():
            reached = (
                constraints.crossing
                @ probability
                / np.maximum(constraints.probability_needed, 1e-300)
            )
            any_added |= (
                len(
                    _activate_most_violated(
                        self.probability_rows, (constraints.probability_needed > 0) - reached
                    )
                )
                > 0
            )
        if len(
            added := _activate_most_violated(self.share_rows, constraints.share_needed - covered)
        ):
            self._disaggregate(constraints.shares[added].indices)
            any_added = True
        if constraints.requirement is not None:
            return any_added
        if coverage_target > 0 and self.aggregate_count < len(self.aggregate):
            aggregated = np.minimum(self.build_aggregate_means() @ reach, 1)[self.aggregate]
            aggregation_error = np.bincount(self.aggregate, self.volumes * (aggregated - on_set))
            if aggregation_error.sum() > _AGGREGATION_TOLERANCE:
                self._split((reach > 1) & (aggregation_error > 1e-12)[self.aggregate])
                return True
        if constraints.scenarios.count > len(self.scenarios):
            max_count = len(self.scenarios) + _SCENARIOS_AT_ONCE
            violated = constraints.list_violated_scenarios(
                covered, coverage_target - _TOLERANCE, max_count
            )
            for scenario in [s for s in violated if s not in self.scenarios][:_SCENARIOS_AT_ONCE]:
                self._add_scenario(scenario)
                any_added = True
        return any_added

    def add_violated_by_placement(self, placed: Floats) -> bool:
        crossed = (self.constraints.sets @ placed - 1) * self.constraints.carries_traffic
        return len(_activate_most_violated(self.once_rows, crossed)) > 0

    def add_violated_tangents(self, hazards: Floats, claimed: Floats) -> bool:
        """Add a tangent for each single-set aggregate whose `claimed` coverage exceeds what
        independent samplers give at `hazards`. Return whether any was added.
        """
        on_set = self.constraints.sets @ hazards
        actual = -np.expm1(-on_set) * self.constraints.candidates.policy.target_rate
        is_singleton = np.bincount(self.aggregate)[self.aggregate] == 1
        overstated = np.flatnonzero(
            is_singleton & (claimed[self.aggregate] > actual + _TANGENT_TOLERANCE)
        )
        self.tangents += zip(overstated.tolist(), on_set[overstated].tolist(), strict=True)
        return len(overstated) > 0

    def _add_scenario(self, scenario: int) -> None:
        """Activate `scenario`, and disaggregate the sets whose traffic its failure changes."""
        self.scenarios.append(scenario)
        scenarios = self.constraints.scenarios
        moved = np.arange(scenarios.starts[scenario], scenarios.starts[scenario + 1])
        self._disaggregate(
            self.constraints.shares[np.concatenate([moved, scenarios.demand[moved]])].indices
        )

    def _disaggregate(self, sets: Ints) -> None:
        labels = np.zeros(len(self.aggregate), np.int64)
        labels[sets] = sets + 1
        self._split(labels)

    def _split(self, labels: Ints | Bools, *, reset: bool = False) -> None:
        old = 0 if reset else self.aggregate * (int(labels.max(initial=0)) + 1)
        self.aggregate = np.unique(old + labels, return_inverse=True)[1]


def _select_initial_rows(rows: Bools) -> Bools:
    return rows & (rows.sum() <= MAX_INITIAL_ROWS)


def _activate_most_violated(is_active: Bools, shortfall: Floats) -> Ints:
    violated = np.flatnonzero((shortfall > _TOLERANCE) & ~is_active)
    added = violated[
        np.argsort(-shortfall[violated], kind="stable")[: max(MAX_INITIAL_ROWS, is_active.sum())]
    ]
    is_active[added] = True
    return added
