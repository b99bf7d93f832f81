"""The coverage constraints as functions of the sampling probabilities, for use in a search.

Paths that cross the same candidates are merged into *sets*. `rate` is always the N of 1 in N, and
`probability` is 1/N. No value from here is reported: the final rates go through the evaluator.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.problem.candidates import Candidates, compute_probabilities
from nornir_monplace.passive.problem.scenarios import Scenarios, build_scenarios
from nornir_monplace.traffic.arc_sampling import ArcSampling, compute_hazard
from nornir_monplace.traffic.crossings import has_double_counted_path
from nornir_monplace.traffic.guarantee.requirement import Requirement

# Shortfall from a goal that is accepted as floating-point error; below the evaluator's tolerance.
SLACK = 5e-10


@dataclass(frozen=True, eq=False)
class RateConstraints:
    candidates: Candidates
    # The scenarios (all links up, then each failure) and the routings that they use.
    scenarios: Scenarios
    # Sets by candidates: how often the paths of a set cross each candidate.
    sets: csr_array
    # Routings by sets.
    shares: csr_array
    # The paper's k.
    coverage_target: float
    # By routing: the paper's h, and the probability of being sampled that `accuracy` needs.
    share_needed: Floats
    probability_needed: Floats

    def select_subset(self, indexes: Ints) -> RateConstraints:
        sets, shares = _merge_duplicate_sets(csr_array(self.sets[:, indexes]), self.shares)
        return replace(
            self, candidates=self.candidates.select_subset(indexes), sets=sets, shares=shares
        )

    @property
    def requirement(self) -> Requirement | None:
        """The guarantee's requirement. If set, coverage is a guarantee and `sets` serves only
        per-demand goals.
        """
        return self.candidates.requirement

    @cached_property
    def crossing(self) -> csr_array:
        """The routing-by-candidate matrix of the share that crosses each candidate."""
        return csr_array(self.shares @ self.sets)

    @cached_property
    def carries_traffic(self) -> Bools:
        """The sets that may carry traffic with every link up."""
        return self.compute_set_volumes(0) > 0

    def compute_set_volumes(self, scenario: int) -> Floats:
        """The share of the traffic that is on each set."""
        by_routing = np.zeros(self.shares.shape[0])
        bps = self.candidates.traffic.demands.bps
        by_routing[self.scenarios.get_routings(scenario)] = bps
        on_set = by_routing @ self.shares
        return on_set / (on_set.sum() or 1)

    def compute_set_probabilities(self, probability: Floats) -> Floats:
        """Return, by set, the probability that a packet is sampled, given `probability` by
        candidate.
        """
        if self.candidates.policy.combine == "additive":
            return np.minimum(self.sets @ probability, 1)
        return -np.expm1(-(self.sets @ compute_hazard(probability)))

    def compute_routing_coverage(self, sampled: Floats) -> Floats:
        """Return the covered share of each routing, given the probability `sampled` by set."""
        on_set = sampled * self.candidates.policy.target_rate
        return self.shares @ np.where(on_set > 1 - 1e-12, 1.0, on_set)

    def is_satisfied(self, rates: Ints, deadline: Deadline) -> bool:
        sampled = self.compute_set_probabilities(compute_probabilities(rates))
        needed = self.probability_needed
        if needed.any() and (self.shares @ sampled < needed * (1 - SLACK)).any():
            return False
        covered = self.compute_routing_coverage(sampled)
        if (covered < self.share_needed - SLACK).any():
            return False
        target = self.coverage_target - SLACK
        if self.requirement is not None:
            return self.requirement.is_satisfied(self._build_sampling(rates), target, deadline)
        return not self.list_violated_scenarios(covered, target, max_count=1)

    def compute_coverage(self, rates: Ints, deadline: Deadline) -> float:
        """The coverage on the policy's basis, after the worst failure if those count."""
        if self.requirement is not None:
            return self.requirement.compute_worst_case_coverage(
                self._build_sampling(rates), deadline
            )
        return float(
            self._compute_scenario_coverage(
                self.compute_routing_coverage(
                    self.compute_set_probabilities(compute_probabilities(rates))
                )
            ).min()
        )

    def has_double_counting(self, placed: Bools) -> bool:
        if self.requirement is not None:
            return has_double_counted_path(
                self.requirement.counters.pairs, placed @ self.candidates.sees
            )
        return bool(((self.sets @ placed.astype(float) > 1) & self.carries_traffic).any())

    def list_violated_scenarios(
        self, covered: Floats, coverage_target: float, max_count: int
    ) -> list[int]:
        """Return up to `max_count` scenarios whose listed demands are covered below
        `coverage_target`, worst first.
        """
        if coverage_target <= 0 or self.requirement is not None:
            return []
        estimates = self._compute_scenario_coverage(covered)
        worst_first = np.argsort(estimates, kind="stable")[:max_count]
        return list(worst_first[estimates[worst_first] < coverage_target].tolist())

    def _build_sampling(self, rates: Ints) -> ArcSampling:
        policy, sees = self.candidates.policy, self.candidates.sees
        hazard = compute_hazard(compute_probabilities(rates), policy.combine) @ sees
        return ArcSampling(hazard, (rates > 0) @ sees, policy.target_rate, policy.combine)

    @cached_property
    def _routed_bps(self) -> Floats:
        bps = self.candidates.traffic.demands.bps
        return self.scenarios.sum_by_scenario(bps, self.scenarios.routed.astype(float))

    def _compute_scenario_coverage(self, covered: Floats) -> Floats:
        has_traffic = self._routed_bps > 1e-12 * self._routed_bps[0]
        totals = self.scenarios.sum_by_scenario(self.candidates.traffic.demands.bps, covered)
        return np.divide(totals, self._routed_bps, np.ones(len(has_traffic)), where=has_traffic)


def build_constraints(candidates: Candidates, deadline: Deadline) -> RateConstraints | None:
    """Return the rate constraints for `candidates`, or None if `deadline` expires first."""
    if deadline.expired:
        return None
    traffic, policy = candidates.traffic, candidates.policy
    # By arc and not by candidate, since a path may cross one candidate on two arcs.
    arcs = np.unique(candidates.sees.indices)
    arc_selector = csr_array(eye_array(traffic.network.arc_count, format="csr")[arcs])
    scenarios = build_scenarios(traffic, arc_selector, deadline, survive=policy.survive)
    if scenarios is None:
        return None
    sets, shares = _merge_duplicate_sets(
        csr_array(scenarios.sets @ candidates.sees[:, arcs].T), scenarios.shares
    )
    return RateConstraints(
        candidates,
        scenarios,
        sets,
        shares,
        coverage_target=0.0 if policy.maximises else policy.coverage,
        share_needed=candidates.min_shares[scenarios.demand] * scenarios.routed,
        probability_needed=candidates.min_probabilities[scenarios.demand] * scenarios.routed,
    )


def _merge_duplicate_sets(sets: csr_array, shares: csr_array) -> tuple[csr_array, csr_array]:
    """Merge equal rows of `sets`, identified by a sum of random 64-bit keys, and sum their columns
    in `shares`.
    """
    keys = np.random.default_rng(0).integers(2**64, size=sets.shape[1], dtype=np.uint64)
    _, first, merged = np.unique(
        sets.astype(np.uint64) @ keys, return_index=True, return_inverse=True
    )
    shape = (shares.shape[0], len(first))
    shares = csr_array((shares.data, merged[shares.indices], shares.indptr), shape, copy=True)
    shares.sum_duplicates()
    return csr_array(sets[first], dtype=float), shares
