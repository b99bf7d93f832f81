"""All the cases in which a guarantee must reach its level, for the searches to check against."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.network import reshape_by_link
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.failures import FailureScenario, is_edge_failure, sum_failed_links
from nornir_monplace.traffic.guarantee.case import Guarantee, GuaranteeCase
from nornir_monplace.traffic.guarantee.counters import Counters
from nornir_monplace.traffic.over_time.bounds import HistoryEvaluator, IntervalBounds


class Shortfall(NamedTuple):
    """A case whose guarantee is not known to reach the level."""

    # None if the deadline expired before the case was evaluated.
    case: GuaranteeCase | None
    guarantee: Guarantee
    # An index into `Requirement.failures`.
    failed: int | None = None


class Requirement:
    """The cases to check: the poll with every link up, each of `failures`, and the intervals of
    `history`.

    With both, an interval meets the goal only if it does after each failure. Up to `exempt`
    intervals may miss the goal. They are selected greedily: the worst for each solution.
    """

    def __init__(
        self,
        counters: Counters,
        *,
        any_routing: bool,
        failures: Sequence[FailureScenario] = (),
        history: HistoryEvaluator | None = None,
        exempt: int = 0,
    ) -> None:
        self.counters, self.any_routing, self.failures = counters, any_routing, tuple(failures)
        self.survive = bool(failures)
        # The scenario of each failure case that has been returned.
        self.failure_of: WeakKeyDictionary[GuaranteeCase, FailureScenario] = WeakKeyDictionary()
        self.history, self.exempt = history, exempt
        self.intact = counters.get_case(any_routing=any_routing)
        # The cases that some plan has violated. Programs include their constraints.
        self.binding: list[GuaranteeCase] = [self.intact]
        # Whether a plan was rejected for an interval that another choice of exemptions might have
        # exempted. If so, a search's bounds are valid only for the greedy choice.
        self.is_restricted = False
        self._recent_violations: dict[int, None] = {}
        self._infeasible_mask: Bools | None = None

    @property
    def has_one_case(self) -> bool:
        return not self.survive and self.history is None

    @property
    def has_unexplained_load(self) -> bool:
        in_history = self.history is not None and self.history.cases.unexplained_bps.any()
        return bool(self.counters.bounds.unexplained_bps or in_history)

    def copy_for_any_routing(self) -> Requirement:
        return Requirement(
            self.counters,
            any_routing=True,
            failures=self.failures,
            history=self.history,
            exempt=self.exempt,
        )

    def exempt_infeasible_intervals(
        self, full_sampling: ArcSampling, level: float, deadline: Deadline
    ) -> None:
        """Give priority for exemption to the intervals in which even `full_sampling` misses
        `level`.
        """
        if (bounds := self._get_interval_bounds(full_sampling)) is not None and self.exempt:
            if bounds.find_violating_interval(level, 0, deadline) is not None:
                bounds.evaluate_intervals(level, self.exempt, deadline)
            self._infeasible_mask = bounds.high < level

    def is_satisfied(self, sampling: ArcSampling, level: float, deadline: Deadline) -> bool:
        return level <= 0 or next(self.iter_shortfalls(sampling, level, deadline), None) is None

    def compute_worst_case_coverage(self, sampling: ArcSampling, deadline: Deadline) -> float:
        """Return a lower bound on coverage in every case; it is tight unless `deadline` expires."""
        min_coverage = self._evaluate_case(None, sampling, deadline, None).guarantee.coverage
        links, floors = self._compute_failure_lower_bounds(sampling, min_coverage)
        for link, floor in zip(links.tolist(), floors.tolist(), strict=True):
            if floor < min_coverage and deadline.expired:
                min_coverage = floor
            elif (
                floor < min_coverage
                and self._evaluate_case(link, sampling, deadline, min_coverage).guarantee.coverage
                < min_coverage
            ):
                exact = self._evaluate_case(link, sampling, deadline, None).guarantee.coverage
                min_coverage = min(min_coverage, max(floor, exact))
        bounds = self._get_interval_bounds(sampling)
        if (
            bounds
            and bounds.find_violating_interval(min_coverage, self.exempt, deadline) is not None
        ):
            min_coverage = min(min_coverage, bounds.compute_quantile(self.exempt, deadline))
        return min_coverage

    def iter_shortfalls(
        self, sampling: ArcSampling, level: float, deadline: Deadline
    ) -> Iterator[Shortfall]:
        """Yield the cases not proven to reach `level`, the most recently violated
        failures first.
        """
        intact = self._evaluate_case(None, sampling, deadline, None if self.survive else level)
        if intact.guarantee.coverage < level:
            yield intact
            return
        if (bounds := self._get_interval_bounds(sampling)) is not None:
            bounds.seed_lower_bounds(intact.guarantee)
            if (interval := self._find_violating_interval(bounds, level, deadline)) is not None:
                case, failure = bounds.get_worst_case(interval)
                if failure is not None:
                    self.failure_of[case] = failure
                yield Shortfall(case, Guarantee(bounds.low[interval], bounds.high[interval]))
        links, floors = self._compute_failure_lower_bounds(sampling, intact.guarantee.coverage)
        unverified = links[floors < level].tolist()
        recent = {link: -rank for rank, link in enumerate(self._recent_violations, 1)}
        for link in sorted(unverified, key=lambda link: recent.get(link, 0)):
            if deadline.expired:
                yield Shortfall(None, Guarantee(0.0), link)
            elif (
                result := self._evaluate_case(link, sampling, deadline, level)
            ).guarantee.coverage < level:
                self._recent_violations.pop(link, None)
                self._recent_violations[link] = None
                yield result

    def _get_interval_bounds(self, sampling: ArcSampling) -> IntervalBounds | None:
        if self.history is None:
            return None
        return self.history.get_interval_bounds(
            sampling, any_routing=self.any_routing, failures=self.failures
        )

    def _find_violating_interval(
        self, bounds: IntervalBounds, level: float, deadline: Deadline
    ) -> int | None:
        interval = bounds.find_violating_interval(
            level, self.exempt, deadline, self._infeasible_mask
        )
        self.is_restricted |= interval is not None and self.exempt > 0
        return interval

    def _evaluate_case(
        self,
        failed: int | None,
        sampling: ArcSampling,
        deadline: Deadline,
        required_coverage: float | None,
    ) -> Shortfall:
        counters = self.counters
        failure = None if failed is None else self.failures[failed]
        outage = None if failure is None else failure.outage
        case = counters.get_case(outage, any_routing=self.any_routing)
        if failure is not None:
            self.failure_of[case], sampling = failure, failure.map_sampling(sampling)
        result = case.compute_min_coverage(sampling, deadline, required_coverage)
        # The routed guarantee can be below the any-routing one only if `unexplained_bps` is
        # positive.
        if counters.bounds.unexplained_bps and result.coverage < (required_coverage or 1):
            other = counters.get_case(outage, any_routing=True).compute_min_coverage(
                sampling, deadline, required_coverage
            )
            upper_bound = max(result.upper_bound, other.upper_bound)
            result = Guarantee(
                max(result.coverage, other.coverage), upper_bound, result.certificate
            )
        return Shortfall(case, result, failed)

    @cached_property
    def _indices(self) -> Ints:
        """The indices of the failures that move or cut off traffic, the busiest first."""
        counters, arcs = self.counters, self.counters.network.arc_count
        high = counters.bounds.high_bps[:arcs]
        used = high > 0 if self.any_routing else counters.pairs.is_used[counters.pairs.counter]
        is_used = (
            sum_failed_links(self.failures, 1.0 * reshape_by_link(used[:arcs]).any(axis=1)) > 0
        )
        indices = np.flatnonzero(is_used | self._moves_arcs)
        return indices[np.argsort(-self._failed_bps[indices], kind="stable")]

    @cached_property
    def _moves_arcs(self) -> Bools:
        return np.array([bool(failure.moved_arcs) for failure in self.failures], bool)

    @cached_property
    def _failed_bps(self) -> Floats:
        """By failure: an upper bound on the load of its links."""
        high_bps = self.counters.bounds.high_bps[: self.counters.network.arc_count]
        return sum_failed_links(self.failures, reshape_by_link(high_bps).sum(axis=1))

    @cached_property
    def _is_edge(self) -> np.ndarray:
        return np.array(
            [is_edge_failure(self.counters.network, self.failures[i]) for i in self._indices], bool
        )

    def _compute_failure_lower_bounds(
        self, sampling: ArcSampling, intact: float
    ) -> tuple[Ints, Floats]:
        """Return the failure indices and a lower bound on coverage after each, without rerouting.

        Traffic that is covered at its ingress port stays covered on any route. In the worst case,
        the failed links' entire load is cut off and was covered.
        """
        if not len(self._indices):
            return self._indices, np.zeros(0)
        counters, total = self.counters, self.intact.min_total_bps
        enters, high = counters.pairs.terminals.enters, counters.bounds.high_bps

        def compute_unseen_bps(sampling: ArcSampling) -> float:
            hazard = np.pad(sampling.hazard, (0, len(high) - len(sampling.hazard)))
            missed = 1 - sampling.compute_covered_share(hazard[enters])
            return float(high[enters][missed > 0] @ missed[missed > 0])

        unseen = np.full(len(self._indices), compute_unseen_bps(sampling))
        for position in np.flatnonzero(self._moves_arcs[self._indices]):
            failure = self.failures[self._indices[position]]
            unseen[position] = compute_unseen_bps(failure.map_sampling(sampling))
        edge_unseen = unseen[self._is_edge]
        unseen[self._is_edge] = np.minimum(edge_unseen, (1 - intact) * total)
        remaining_bps = total - self._failed_bps[self._indices]
        return self._indices, (1 - unseen / np.maximum(remaining_bps, 1e-30)).clip(0)
