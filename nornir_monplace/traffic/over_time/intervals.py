"""Each interval of a history as a case of the guarantee: its bounds, and the routes that it fits.

All intervals share the poll's groups of ports. So the certificate that proves one interval's
guarantee gives a lower bound for every other with the same routes, in one matrix product.
"""

import math
from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import reshape_by_link
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.routing.outage import Outage
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.group_pairs import GroupPairs
from nornir_monplace.traffic.guarantee.any_routing import AnyRoutingCase
from nornir_monplace.traffic.guarantee.bounds import (
    MAX_UNEXPLAINED_SHARE,
    CounterBounds,
    compute_load_bounds,
    compute_min_total_bps,
    compute_noise_floor_bps,
    fit_counters,
)
from nornir_monplace.traffic.guarantee.case import Certificate, Guarantee, GuaranteeCase
from nornir_monplace.traffic.guarantee.counters import Counters
from nornir_monplace.traffic.guarantee.routed import RoutedCase
from nornir_monplace.traffic.over_time.conservation import Conservation

# Sentinel index into `routings`: the counters fit no known routes.
ANY_ROUTING = -1
# Maximum number of distinct outages to compute next hops for. Rarer ones get the any-routing
# guarantee.
_MAX_ROUTINGS = 64
# Budget for fitting intervals by LP, in next-hop states summed over the fitted intervals.
_FITTED_STATES = 30_000
_MIN_FITTED_INTERVALS, _MAX_FITTED_INTERVALS = 4, 48


class IntervalCases:
    """The guarantee cases of the intervals of `history`, which must all be balanced. `balance` is
    their conservation result.
    """

    def __init__(
        self,
        counters: Counters,
        history: LoadHistory,
        balance: Conservation,
        requested_tolerance: float,
    ) -> None:
        self.counters, self.history, self._requested_tolerance = (
            counters,
            history,
            requested_tolerance,
        )
        self.terminals = counters.pairs.terminals
        # Interval-by-arc loads, including the terminals' own arcs; 0 where the load is unknown.
        self._bps = np.nan_to_num(balance.bps)
        self._incomplete_arcs = np.flatnonzero(np.isnan(balance.bps).any(axis=0))
        self._is_unknown = np.isnan(balance.bps[:, self._incomplete_arcs])
        self._has_floor = compute_load_bounds(self.terminals, np.ones(self.terminals.arc_count), 0)[
            0
        ]
        self._total_bps = compute_min_total_bps(self.terminals, self._bps * self._has_floor)
        self.tolerance, self.unexplained_bps = balance.tolerance, balance.unexplained_bps
        self.routings = [counters.pairs]
        self.routing = np.full(len(history), ANY_ROUTING)
        if counters.bounds.fits_routes:
            self._assign_routings()
        self._widened: dict[int, CounterBounds] = {}
        self._fitted: set[int] = set()
        self._cases: dict[tuple[int, bool], GuaranteeCase] = {}
        self._interval_counters: dict[int, Counters] = {}
        self._latest: dict[int, RoutedCase] = {}
        # Intervals whose bounds had to be widened after the first fit.
        self.revised: list[int] = []

    def __len__(self) -> int:
        return len(self.history)

    def get_interval_case(self, interval: int, *, any_routing: bool) -> GuaranteeCase:
        routing = ANY_ROUTING if any_routing else int(self.routing[interval])
        key = interval, routing == ANY_ROUTING
        if key not in self._cases:
            bounds = self._compute_interval_bounds(interval)
            if routing == ANY_ROUTING:
                self._cases[key] = AnyRoutingCase(self.counters.network, self.terminals, bounds)
            else:
                like = self._latest.get(routing) or (None if routing else self.counters.get_case())
                assert like is None or isinstance(like, RoutedCase)
                self._cases[key] = RoutedCase(self.routings[routing], bounds, like=like)
        return self._cases[key]

    def compute_interval_guarantee(
        self,
        interval: int,
        sampling: ArcSampling,
        deadline: Deadline,
        required_coverage: float | None,
        *,
        any_routing: bool,
    ) -> Guarantee:
        """Call `GuaranteeCase.compute_min_coverage` for `interval`. Its paths and prices warm-start
        the next case.
        """
        case = self.get_interval_case(interval, any_routing=any_routing)
        guarantee = case.compute_min_coverage(sampling, deadline, required_coverage)
        if isinstance(case, RoutedCase) and case.paths:
            self._latest[int(self.routing[interval])] = case
        return guarantee

    def get_counters(self, interval: int) -> Counters:
        """The interval's bounds on the poll's routes."""
        if interval not in self._interval_counters:
            network, pairs = self.counters.network, self.counters.pairs
            self._interval_counters[interval] = Counters(
                network, pairs, self._compute_interval_bounds(interval)
            )
        return self._interval_counters[interval]

    def get_failure_case(
        self, interval: int, outage: Outage, *, any_routing: bool
    ) -> GuaranteeCase:
        """Return the case for `outage` in `interval`: the any-routing one if `any_routing` or if
        the interval's routes differ from the poll's.
        """
        any_routing = any_routing or bool(self.routing[interval] != 0)
        return self.get_counters(interval).get_case(outage, any_routing=any_routing)

    def compute_link_loads(self) -> Floats:
        """Links by intervals: an upper bound on the load in both directions together."""
        high_bps = self._bps * (1 + self.tolerance[:, None])
        high_bps[:, self._incomplete_arcs] = np.where(
            self._is_unknown, np.inf, high_bps[:, self._incomplete_arcs]
        )
        for interval, bounds in self._widened.items():
            high_bps[interval] = bounds.high_bps
        arc_count = self.counters.network.arc_count
        return (high_bps[:, 0:arc_count:2] + high_bps[:, 1:arc_count:2]).T

    def evaluate_certificate(
        self,
        certificate: Certificate,
        routing: int,
        cut_off_bps: Floats | float = 0.0,
        cut_off_price: float = 0.0,
    ) -> Floats:
        """By interval: the guarantee that a certificate for these routes proves.

        After a failure, up to `cut_off_bps` is lost, and each bit/s of it costs `cut_off_price`.
        """
        on_high, on_low = certificate.on_high, certificate.on_low * self._has_floor
        entering = np.isin(np.arange(len(on_high)), self.terminals.enters)
        high, low, ingress_bps = self._compute_weighted_totals(
            np.column_stack([on_high, on_low, entering])
        ).T
        slack = self.tolerance
        dual_cost_bps = high * (1 + slack) + low * (1 - slack).clip(0)
        min_total_bps, max_total_bps = self.compute_min_totals(), ingress_bps * (1 + slack)
        for interval, bounds in self._widened.items():
            charged = on_high > 0
            dual_cost_bps[interval] = on_high[charged] @ bounds.high_bps[charged]
            dual_cost_bps[interval] += on_low @ bounds.low_bps
            max_total_bps[interval] = bounds.high_bps[entering].sum()
        dual_cost_bps += self.unexplained_bps * (routing != ANY_ROUTING)
        dual_cost_bps[np.abs(dual_cost_bps) <= 1e-13 * min_total_bps] = 0
        dual_cost_bps += cut_off_price * cut_off_bps if cut_off_price else 0.0
        min_remaining_bps = np.maximum(min_total_bps - cut_off_bps, 0)
        proven = certificate.compute_lower_bound(dual_cost_bps, min_remaining_bps, max_total_bps)
        return np.where((routing == ANY_ROUTING) | (self.routing == routing), proven, 0.0)

    def compute_coverage_upper_bounds(self, covered: Floats) -> Floats:
        """Return an upper bound on coverage by interval, given the `covered` share of each arc."""
        by_arc = np.pad(covered, (0, self.terminals.arc_count - len(covered)))
        seen_bps = self._compute_weighted_totals(by_arc[:, None])[:, 0] * (1 + self.tolerance)
        seen_bps[list(self._widened)] = np.inf
        return (seen_bps / np.maximum(self.compute_min_totals(), 1e-30)).clip(max=1)

    def fit_representative_intervals(self, deadline: Deadline) -> None:
        """Fit the intervals chosen by farthest-point sampling, and apply each fit to its cluster.

        A certificate is valid only for counters that some traffic on the routes can produce.
        """
        count = _FITTED_STATES // self.counters.pairs.graph.size
        shape = (self._bps / np.maximum(self._total_bps, 1e-30)[:, None]).astype(np.float32)
        shape -= shape.mean(axis=0)
        size = np.einsum("ij,ij->i", shape, shape)
        distance, nearest = np.full(len(self), np.inf), np.full(len(self), -1)
        fits: dict[int, CounterBounds] = {}
        for _ in range(int(np.clip(count, _MIN_FITTED_INTERVALS, _MAX_FITTED_INTERVALS))):
            priority = np.where(self.routing != ANY_ROUTING, distance if fits else -size, -np.inf)
            priority[list(fits)] = -np.inf
            interval = int(priority.argmax())
            if (
                priority[interval] == -np.inf
                or (fit := self._fit_interval(interval, deadline)) is None
            ):
                break
            fits[interval] = fit
            squared_distance = size - 2 * shape @ shape[interval] + size[interval]
            is_nearer = (squared_distance < distance) & (self.routing == self.routing[interval])
            is_nearer[interval] = True
            distance[is_nearer], nearest[is_nearer] = squared_distance[is_nearer], interval
        noise = [fit.tolerance for fit in fits.values() if fit.fits_routes]
        self.tolerance = np.maximum(self.tolerance, np.median(noise or [0]))
        for interval, fit in fits.items():
            in_cluster = nearest == interval
            tolerances = self.tolerance[in_cluster]
            self.tolerance[in_cluster] = np.maximum(tolerances, fit.tolerance)
            if not fit.fits_routes:
                self.routing[in_cluster] = ANY_ROUTING

    def refit_interval(self, interval: int, deadline: Deadline) -> bool:
        """Widen the bounds of `interval` until they are feasible. Return whether they changed."""
        if interval in self._fitted or (fit := self._fit_interval(interval, deadline)) is None:
            return False
        self._fitted.add(interval)
        before = self._compute_interval_bounds(interval)
        low, high = (
            np.minimum(fit.low_bps, before.low_bps),
            np.maximum(fit.high_bps, before.high_bps),
        )
        is_same = np.array_equal(low, before.low_bps) and np.array_equal(high, before.high_bps)
        if fit.fits_routes and is_same:
            return False
        if fit.fits_routes:
            unexplained_bps = max(fit.unexplained_bps, before.unexplained_bps)
            self.unexplained_bps[interval] = unexplained_bps
            self._widened[interval] = CounterBounds(low, high, fit.tolerance, unexplained_bps)
        else:
            self.routing[interval] = ANY_ROUTING
        for any_routing in (False, True):
            self._cases.pop((interval, any_routing), None)
        self._interval_counters.pop(interval, None)
        self.revised.append(interval)
        return True

    def _fit_interval(self, interval: int, deadline: Deadline) -> CounterBounds | None:
        base = self.routings[self.routing[interval]]
        terminals = replace(self.terminals, measured_bps=self._get_measured_loads(interval))
        pairs = GroupPairs(base.graph, terminals, hairpins=base.hairpins)
        no_estimate = np.zeros(pairs.counter_count)
        fit = fit_counters(
            self.counters.network, pairs, no_estimate, self._requested_tolerance, deadline
        )
        return None if fit.bounds.fit_timed_out else fit.bounds

    def _get_measured_loads(self, interval: int) -> Floats:
        measured = self._bps[interval].copy()
        measured[self._incomplete_arcs[self._is_unknown[interval]]] = np.nan
        return measured

    def _compute_interval_bounds(self, interval: int) -> CounterBounds:
        if interval in self._widened:
            return self._widened[interval]
        tolerance = float(self.tolerance[interval])
        low, high = compute_load_bounds(
            self.terminals, self._get_measured_loads(interval), tolerance
        )
        return CounterBounds(low, high, tolerance, float(self.unexplained_bps[interval]))

    def _compute_weighted_totals(self, weights: Floats) -> Floats:
        """Intervals by columns of `weights`; infinite where an unknown load has a positive one."""
        totals = self._bps @ weights
        totals[self._is_unknown @ (weights[self._incomplete_arcs] > 0)] = np.inf
        return totals

    def compute_min_totals(self) -> Floats:
        """By interval: a lower bound on the total traffic, in bit/s."""
        min_total_bps = self._total_bps * (1 - self.tolerance).clip(0)
        for interval, bounds in self._widened.items():
            min_total_bps[interval] = compute_min_total_bps(self.terminals, bounds.low_bps)
        return min_total_bps

    def _assign_routings(self) -> None:
        """Assign each interval a routing, by which links of the current routes were down in it."""
        base, arcs = self.counters.pairs, self.counters.network.arc_count
        down = self.history.down & reshape_by_link(base.is_used[base.counter][:arcs]).any(axis=1)
        intervals_by_outage: dict[bytes, list[int]] = {}
        for interval, row in enumerate(down):
            intervals_by_outage.setdefault(np.packbits(row).tobytes(), []).append(interval)
        for intervals in sorted(intervals_by_outage.values(), key=len, reverse=True)[
            :_MAX_ROUTINGS
        ]:
            routing = 0
            if len(links := np.flatnonzero(down[intervals[0]])):
                routing = len(self.routings)
                self.routings.append(self._build_pairs_without_links(links))
            pairs, members = self.routings[routing], np.array(intervals)
            off_route = self._compute_off_route_bps(~pairs.is_used[pairs.counter], members)
            self.unexplained_bps[members] += off_route
            is_explained = off_route <= MAX_UNEXPLAINED_SHARE * self._total_bps[members]
            self.routing[members[is_explained]] = routing

    def _build_pairs_without_links(self, links: Ints) -> GroupPairs:
        network, base = self.counters.network, self.counters.pairs
        first, *others = links.tolist()
        unrouted = tuple(
            replace(link, metric=math.inf, reverse_metric=math.inf) if number in others else link
            for number, link in enumerate(network.links)
        )
        network = replace(network, links=unrouted) if others else network
        graph = NextHopGraph(network, base.graph.targets, first)
        return GroupPairs(graph, self.terminals, hairpins=base.hairpins)

    def _compute_off_route_bps(self, is_unused: Bools, intervals: Ints) -> Floats:
        loads = self._bps[np.ix_(intervals, np.flatnonzero(is_unused & (self._has_floor > 0)))]
        return (loads * (loads > compute_noise_floor_bps(self._bps[intervals[0]]))).sum(axis=1)
