"""The separation oracle: whether a plan meets every goal, and if not, which it violates."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.goals.catalog import excludes_overlap
from nornir_monplace.passive.goals.demands import find_required_sets
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.scenarios import Scenarios
from nornir_monplace.passive.search.cover import SLACK
from nornir_monplace.passive.set_cover.search_state import SearchState
from nornir_monplace.passive.set_cover.sets import PartialCover

_SCENARIOS_PER_CHECK = 4
_NO_TRAFFIC = 1e-12


@dataclass(frozen=True, eq=False)
class Separation:
    is_feasible: bool
    # The largest missed share over all scenarios. Valid only if `is_feasible`.
    missed: float = 1.0
    # Routings below their own goal, and scenarios below the goal, worst first.
    violated_routings: Ints = field(default_factory=lambda: np.zeros(0, int))
    scenarios: tuple[int, ...] = ()


class SeparationOracle:
    """Each scenario is a partial cover that every plan must meet."""

    def __init__(self, candidates: Candidates, scenarios: Scenarios) -> None:
        self.candidates, self.scenarios, self.traffic = candidates, scenarios, candidates.traffic
        self.excludes_overlap = excludes_overlap(candidates.policy)
        self._bps = self.traffic.demands.bps / (self.traffic.demands.bps.sum() or 1.0)
        self._totals = scenarios.sum_by_scenario(self._bps, scenarios.routed.astype(float))

    @cached_property
    def required_shares(self) -> Floats:
        """The share to cover of each routing."""
        by_demand = self.candidates.min_seen_shares
        return by_demand[self.scenarios.demand] * self.scenarios.routed

    @cached_property
    def is_partial_cover(self) -> bool:
        one_case = self.scenarios.count == 1
        return (
            one_case and not self.excludes_overlap and not np.any(self.candidates.min_seen_shares)
        )

    @cached_property
    def baseline_volume(self) -> Floats:
        """The share of the traffic on each set, as given or estimated, with every link up."""
        volume = self.scenarios.compute_set_volumes(0, self.traffic.demands.bps)
        return volume / (volume.sum() or 1.0)

    @cached_property
    def cover(self) -> PartialCover:
        return PartialCover.from_volumes(self.scenarios.sets, self.baseline_volume)

    @cached_property
    def set_usage(self) -> Floats:
        """Above 0 for each set that may carry traffic in some scenario, or that a goal needs."""
        bps = self.traffic.demands.bps[self.scenarios.demand]
        counts = (bps > 0) | (self.required_shares > 0)
        return self.scenarios.shares.T @ counts.astype(float)

    @cached_property
    def exclusive(self) -> PartialCover | None:
        """The sets that may contain at most one selected candidate, or None if overlap
        is allowed.
        """
        if not self.excludes_overlap:
            return None
        return PartialCover.from_volumes(self.scenarios.sets, self.is_exclusive.astype(float))

    @cached_property
    def is_exclusive(self) -> Bools:
        counts = self.traffic.demands.bps > 0
        return (
            self.scenarios.compute_set_volumes(0, counts.astype(float)) > 0
        ) & self.excludes_overlap

    def violates_count_once(self, selected: Bools) -> bool:
        return self.exclusive is not None and bool(
            (self.exclusive.count_crossings(selected) > 1).any()
        )

    def find_required_sets(self, max_missed: float) -> Bools:
        """Return a mask of the sets that every plan must cover, since each alone exceeds
        `max_missed` or a demand's allowance.
        """
        required = self._required_by_demands | (self.baseline_volume > max_missed)
        if max_missed <= 0:
            required |= (
                self.scenarios.shares.T @ self.traffic.demands.bps[self.scenarios.demand] > 0
            )
        return required

    @cached_property
    def _required_by_demands(self) -> Bools:
        return find_required_sets(self.scenarios, self.required_shares)

    def compute_set_volumes(self, scenario: int) -> Floats:
        volume = self.scenarios.compute_set_volumes(scenario, self._bps)
        return volume / volume.sum()

    def try_incumbent(self, state: SearchState, selected: Bools, result: Separation) -> bool:
        is_feasible = result.is_feasible and not self.violates_count_once(selected)
        return is_feasible and state.try_incumbent(selected, result.missed)

    def check_selection(self, selected: Bools, max_missed: float) -> Separation:
        """Return the routings and scenarios that `selected` violates, if a scenario may miss the
        share `max_missed`.
        """
        covered = self.scenarios.compute_routing_coverage(selected)
        violated_routings = np.flatnonzero(covered < self.required_shares - SLACK)
        missed = self.scenarios.sum_by_scenario(self._bps, self.scenarios.routed - covered)
        missed = missed / np.maximum(self._totals, _NO_TRAFFIC) * (self._totals > _NO_TRAFFIC)
        order = np.argsort(-missed, kind="stable")
        failing = order[missed[order] > max_missed][:_SCENARIOS_PER_CHECK].tolist()
        if len(violated_routings) or failing:
            return Separation(False, violated_routings=violated_routings, scenarios=tuple(failing))
        return Separation(True, float(missed.max(initial=0)))
