"""Lower and upper bounds on one sampling's guarantee in every interval, tightened on demand."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from hashlib import blake2b
from typing import override

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import IntervalShares
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.network import get_arc_slice
from nornir_monplace.routing.outage import get_failed_links
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.failures import FailureScenario, is_edge_failure, sum_failed_links
from nornir_monplace.traffic.guarantee.case import RESOLUTION, Certificate, Guarantee, GuaranteeCase
from nornir_monplace.traffic.guarantee.routed import RoutedCase
from nornir_monplace.traffic.over_time.intervals import ANY_ROUTING, IntervalCases

# Intervals solved before a group is rejected on its lower bounds only.
_MAX_TRIAL_SOLVES = 4
# Intervals still checked against cached prices after the deadline.
_MAX_TRIES_AFTER_DEADLINE = 12
# Budget of `evaluate_intervals`, in next-hop states summed over the solved intervals.
_EVALUATION_STATE_BUDGET = 400_000
_MIN_EVALUATED_INTERVALS = 40
_EVENLY_SPACED_INTERVALS = 16
_BOUNDS_CACHE_SIZE = 256
# Number of cached `SurvivingBounds`; small, since each holds failure-by-interval matrices.
_SURVIVING_CACHE_SIZE = 4


class IntervalBounds:
    def __init__(self, cases: IntervalCases, sampling: ArcSampling, *, any_routing: bool) -> None:
        self.cases, self.sampling, self.any_routing = cases, sampling, any_routing
        self._revisions = len(cases.revised)
        self.low: Floats = np.zeros(len(cases))
        self.high = cases.compute_coverage_upper_bounds(
            sampling.compute_covered_share(sampling.hazard)
        )

    @property
    def is_exact(self) -> Bools:
        return self.high - self.low <= RESOLUTION

    def reset_revised_intervals(self) -> None:
        revised = self.cases.revised[self._revisions :]
        self.low[revised], self.high[revised], self._revisions = 0, 1, len(self.cases.revised)

    def seed_lower_bounds(self, poll: Guarantee) -> None:
        """Tighten the lower bounds with the certificate of `poll`, which must have the
        same basis.
        """
        if poll.certificate is not None and self.cases.counters.bounds.fits_routes:
            self._tighten_lower_bounds(poll, ANY_ROUTING if self.any_routing else 0)

    def get_worst_case(self, interval: int) -> tuple[GuaranteeCase, FailureScenario | None]:
        return self.cases.get_interval_case(interval, any_routing=self.any_routing), None

    def find_violating_interval(
        self, level: float, exempt: int, deadline: Deadline, infeasible_mask: Bools | None = None
    ) -> int | None:
        """Return the worst interval after the `exempt` worst, or None if it provably reaches
        `level`.

        Intervals in `infeasible_mask` are ranked as the worst.
        """
        tried, probes, tries_after_deadline = (
            np.zeros(len(self.low), bool),
            _MAX_TRIAL_SOLVES,
            _MAX_TRIES_AFTER_DEADLINE,
        )
        while (self.low < level).sum() > exempt:
            worst = self._find_worst_intervals(exempt, infeasible_mask)
            undecided = worst[(self.high >= level)[worst] & ~(tried | self.is_exact)[worst]]
            tries_after_deadline -= deadline.expired
            if not len(undecided) or tries_after_deadline < 0:
                return int(worst[-1])
            interval = int(undecided[-1])
            if interval != worst[-1]:
                if not probes:
                    return int(worst[-1])
                interval = int(
                    undecided[(_MAX_TRIAL_SOLVES - probes) * len(undecided) // _MAX_TRIAL_SOLVES]
                )
            tried[interval] = True
            self.solve(interval, deadline, level)
            probes -= bool(interval != worst[-1] and self.low[interval] < level)
        return None

    def compute_quantile(self, exempt: int, deadline: Deadline) -> float:
        """Return a lower bound on coverage in all but the `exempt` worst intervals; it is tight
        unless `deadline` or the solve budget runs out.
        """
        if exempt >= len(self.low):
            return 1.0
        tried = np.zeros(len(self.low), bool)
        for number in range(self._budget):
            worst = self._find_worst_intervals(exempt)
            undecided = worst[~(tried | self.is_exact)[worst]]
            if not len(undecided) or (undecided[-1] != worst[-1] and number >= _MAX_TRIAL_SOLVES):
                break
            interval = int(undecided[-1 if number else 0])
            tried[interval] = True
            self.solve(interval, deadline)
            if deadline.expired and number >= _MAX_TRIES_AFTER_DEADLINE:
                break
        return float(self.low[self._find_worst_intervals(exempt)[-1]])

    def evaluate_intervals(self, level: float, exempt: int, deadline: Deadline) -> None:
        """Tighten the bounds for a report: decide the goal `level`, solve the worst interval, then
        solve others until `deadline` or the solve budget runs out.
        """
        self._solve_each(
            np.linspace(0, len(self.low) - 1, _EVENLY_SPACED_INTERVALS).astype(int),
            deadline.allocate_share(IntervalShares.SPREAD_INTERVALS),
        )
        violating_interval = self.find_violating_interval(
            level, exempt, deadline.allocate_share(IntervalShares.GOAL)
        )
        self.compute_quantile(0, deadline.allocate_share(IntervalShares.WORST_INTERVAL))
        tried = np.zeros(len(self.low), bool)
        for _ in range(self._budget + exempt):
            undecided = (self.low < level) & (self.high >= level) & ~tried & ~self.is_exact
            if deadline.expired or not undecided.any():
                return
            # First disprove enough intervals to decide the goal, then prove those closest to
            # `level`.
            refuting = violating_interval is not None and (self.high < level).sum() <= exempt
            rank = np.where(undecided, self.low if refuting else -self.low, np.inf)
            tried[interval := int(rank.argmin())] = True
            self.solve(interval, deadline, level)

    def solve(
        self, interval: int, deadline: Deadline, required_coverage: float | None = None
    ) -> None:
        """Tighten one interval's bounds, and every other's by its certificate."""
        cases = self.cases
        routing = ANY_ROUTING if self.any_routing else int(cases.routing[interval])
        guarantee = cases.compute_interval_guarantee(
            interval, self.sampling, deadline, required_coverage, any_routing=self.any_routing
        )
        # Infeasible load bounds also give full coverage in the LP, so refit the interval to rule
        # that out.
        is_suspect = routing != ANY_ROUTING and guarantee.coverage >= 1 - RESOLUTION
        if is_suspect and not _covers_every_path(guarantee):
            if cases.refit_interval(interval, deadline):
                self.reset_revised_intervals()
                self.solve(interval, deadline, required_coverage)
                return
            if deadline.expired:
                return
        self._tighten_lower_bounds(guarantee, routing)
        may_improve = (
            guarantee.coverage < (required_coverage or 1) and cases.unexplained_bps[interval] > 0
        )
        if routing != ANY_ROUTING and may_improve:
            # The routed guarantee can be below the any-routing one only if `unexplained_bps` is
            # positive.
            other = cases.compute_interval_guarantee(
                interval, self.sampling, deadline, required_coverage, any_routing=True
            )
            self._tighten_lower_bounds(other, ANY_ROUTING)
            guarantee = Guarantee(
                max(guarantee.coverage, other.coverage),
                max(guarantee.upper_bound, other.upper_bound),
            )
        self.low[interval] = max(self.low[interval], guarantee.coverage)
        self.high[interval] = max(
            min(self.high[interval], guarantee.upper_bound), self.low[interval]
        )

    def _solve_each(self, intervals: Iterable[int], deadline: Deadline) -> None:
        for interval in intervals:
            if not deadline.expired and not self.is_exact[interval]:
                self.solve(int(interval), deadline)

    def _tighten_lower_bounds(self, guarantee: Guarantee, routing: int) -> None:
        if guarantee.certificate is not None:
            proven = self.cases.evaluate_certificate(guarantee.certificate, routing)
            self.low = np.maximum(self.low, np.minimum(proven, self.high))

    def _find_worst_intervals(self, exempt: int, infeasible_mask: Bools | None = None) -> Ints:
        rank = self.low if infeasible_mask is None else self.low - infeasible_mask
        return np.argsort(rank, kind="stable")[: exempt + 1]

    @property
    def _budget(self) -> int:
        return max(
            _EVALUATION_STATE_BUDGET // self.cases.counters.pairs.graph.size,
            _MIN_EVALUATED_INTERVALS,
        )


def _covers_every_path(guarantee: Guarantee) -> bool:
    """Return whether `guarantee` has a certificate that is independent of the loads."""
    proof = guarantee.certificate
    return proof is not None and not proof.on_high.any() and not proof.on_low.any()


class SurvivingBounds(IntervalBounds):
    """Bounds on each interval's minimum guarantee over all `failures`, and with none."""

    def __init__(self, intact: IntervalBounds, failures: tuple[FailureScenario, ...]) -> None:
        super().__init__(intact.cases, intact.sampling, any_routing=intact.any_routing)
        self._intact, self._failures = intact, failures
        self._is_edge = np.array(
            [is_edge_failure(self.cases.counters.network, f) for f in failures]
        )
        self._reset_failure_bounds()

    @override
    def reset_revised_intervals(self) -> None:
        self._intact.reset_revised_intervals()
        if self._revisions < len(self.cases.revised):
            self._revisions = len(self.cases.revised)
            self._reset_failure_bounds()

    @override
    def seed_lower_bounds(self, poll: Guarantee) -> None:
        self._intact.seed_lower_bounds(poll)
        self._combine_bounds()

    @override
    def get_worst_case(self, interval: int) -> tuple[GuaranteeCase, FailureScenario | None]:
        index = int(self._failure_low[:, interval].argmin())
        if self._failure_high[interval] < self._intact.high[interval]:
            index = int(self._worst_failure[interval])
        elif self._intact.low[interval] <= self._failure_low[index, interval]:
            return self._intact.get_worst_case(interval)
        failure = self._failures[index]
        case = self.cases.get_failure_case(interval, failure.outage, any_routing=self.any_routing)
        return case, failure

    @override
    def solve(
        self, interval: int, deadline: Deadline, required_coverage: float | None = None
    ) -> None:
        if self._intact.low[interval] < (required_coverage or 1):
            self._intact.solve(interval, deadline, required_coverage)
        self.reset_revised_intervals()
        self._combine_bounds()
        for index in np.argsort(self._failure_low[:, interval], kind="stable").tolist():
            high = min(self._intact.high[interval], self._failure_high[interval])
            level = high - RESOLUTION if required_coverage is None else required_coverage
            if high < level or self._failure_low[index, interval] >= level or deadline.expired:
                break
            self._solve_failure(
                interval, index, deadline, required_coverage, any_routing=self.any_routing
            )
        self._combine_bounds()

    def _solve_failure(
        self,
        interval: int,
        index: int,
        deadline: Deadline,
        required_coverage: float | None,
        *,
        any_routing: bool,
    ) -> None:
        failure = self._failures[index]
        sampling = failure.map_sampling(self.sampling)
        case = self.cases.get_failure_case(interval, failure.outage, any_routing=any_routing)
        result = case.compute_min_coverage(sampling, deadline, required_coverage)
        self._share_certificate(result, case, interval, index)
        upper_bound = result.upper_bound
        if case.bounds.unexplained_bps and result.coverage < (required_coverage or 1):
            # The routed guarantee can be below the any-routing one only if `unexplained_bps` is
            # positive.
            other_case = self.cases.get_failure_case(interval, failure.outage, any_routing=True)
            other = other_case.compute_min_coverage(sampling, deadline, required_coverage)
            self._share_certificate(other, other_case, interval, index)
            upper_bound = max(upper_bound, other.upper_bound)
        if upper_bound < self._failure_high[interval]:
            self._failure_high[interval], self._worst_failure[interval] = upper_bound, index

    def _share_certificate(
        self, result: Guarantee, case: GuaranteeCase, interval: int, index: int
    ) -> None:
        """Raise the failure's lower bound in this interval, and by its prices in all others."""
        low, load_bps = self._failure_low[index], self._link_bps[index]
        low[interval] = max(low[interval], result.coverage)
        certificate = result.certificate
        if certificate is None or not result.coverage or np.isinf(load_bps[interval]):
            return
        outage = self._failures[index].outage
        cut_off_bps, price = self.cases.get_counters(interval).get_failure(outage).cut_off_bps, 0.0
        network = self.cases.counters.network
        if not cut_off_bps and any(network.links[i].is_edge for i in get_failed_links(outage)):
            # The failed edge ports are idle in this interval, so the certificate has no price for
            # their traffic.
            return
        if isinstance(case, RoutedCase):
            routing = 0
            if cut_off_bps:
                price = (certificate.constant_bps - case.bounds.unexplained_bps) / cut_off_bps
        else:
            # This case puts no load on the failed link, and any load on the other links.
            routing, on_high = ANY_ROUTING, certificate.on_high.copy()
            for failed_link in get_failed_links(outage):
                on_high[get_arc_slice(failed_link)] = 0
            if on_high[np.isinf(case.bounds.high_bps)].any():
                return
            certificate = replace(certificate, on_high=on_high)
        proven = self.cases.evaluate_certificate(
            certificate, routing, load_bps if cut_off_bps else 0.0, price
        )
        np.maximum(low, proven, out=low)

    def _reset_failure_bounds(self) -> None:
        """Reset the failure bounds to the coverage at ingress ports, which holds on any route."""
        cases, total_bps = self.cases, self.cases.compute_min_totals()
        self._link_bps = sum_failed_links(self._failures, cases.compute_link_loads())
        remaining_bps = total_bps - self._link_bps
        # Failures by intervals: the factor by which a failure can raise the share that is unseen.
        self._unseen_factor = total_bps / np.maximum(remaining_bps, 1e-30)
        unseen = np.tile(self._compute_unseen_at_ingress(self.sampling), (len(self._failures), 1))
        # The failure of an idle link moves no traffic.
        unseen[self._link_bps == 0] = 0
        for index, failure in enumerate(self._failures):
            if failure.moved_arcs:
                unseen[index] = self._compute_unseen_at_ingress(failure.map_sampling(self.sampling))
        self._failure_low = (1 - unseen * self._unseen_factor).clip(0) * (total_bps > 0)
        self._failure_high = np.ones(len(cases))
        self._worst_failure = np.zeros(len(cases), int)
        self._combine_bounds()

    def _compute_unseen_at_ingress(self, sampling: ArcSampling) -> Floats:
        enters, on_high = self.cases.terminals.enters, np.zeros(self.cases.terminals.arc_count)
        hazard = np.pad(sampling.hazard, (0, len(on_high) - len(sampling.hazard)))
        on_high[enters] = 1 - sampling.compute_covered_share(hazard[enters])
        return 1 - self.cases.evaluate_certificate(
            Certificate(1.0, on_high, 0 * on_high), ANY_ROUTING
        )

    def _combine_bounds(self) -> None:
        # The failure of an edge port reroutes nothing, so it adds no unseen traffic.
        is_edge = self._is_edge
        edge_factor = self._unseen_factor[is_edge]
        at_edge = 1 - (1 - self._intact.low) * np.maximum(edge_factor, 1)
        self._failure_low[is_edge] = np.maximum(self._failure_low[is_edge], at_edge)
        self.low = np.minimum(self._intact.low, self._failure_low.min(axis=0))
        self.high = np.maximum(np.minimum(self._intact.high, self._failure_high), self.low)


@dataclass(frozen=True)
class _SamplingKey:
    digest: bytes
    any_routing: bool
    sampling: ArcSampling = field(compare=False)


class HistoryEvaluator:
    """A history's cases, with cached interval bounds for each sampling evaluated on them."""

    def __init__(self, cases: IntervalCases) -> None:
        self.cases, self.loads = cases, cases.history
        self._get_bounds = lru_cache(_BOUNDS_CACHE_SIZE)(
            lambda key: IntervalBounds(cases, key.sampling, any_routing=key.any_routing)
        )
        self._get_surviving_bounds = lru_cache(_SURVIVING_CACHE_SIZE)(SurvivingBounds)

    def get_interval_bounds(
        self,
        sampling: ArcSampling,
        *,
        any_routing: bool,
        failures: tuple[FailureScenario, ...] = (),
    ) -> IntervalBounds:
        covered = sampling.compute_covered_share(sampling.hazard).round(13)
        # Slow samplers on one path add up differently from the shares that each covers.
        slow = sampling.hazard * (covered < 1)
        digest = blake2b(np.append(covered, slow).tobytes()).digest()
        bounds = self._get_bounds(_SamplingKey(digest, any_routing, sampling))
        if failures:
            bounds = self._get_surviving_bounds(bounds, failures)
        bounds.reset_revised_intervals()
        return bounds

    def count_exempt_intervals(self, share: float) -> int:
        """How many intervals may miss a goal that must hold in `share` of them."""
        return int((1 - share) * len(self.loads) + 1e-9)
