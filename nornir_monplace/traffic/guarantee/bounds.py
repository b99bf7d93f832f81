"""Error bounds on the counters, and whether any traffic on the next hops fits them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, Ints, sum_by_index
from nornir_monplace.model.network import Network
from nornir_monplace.routing.ends import get_arc_ends
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.incremental import IncrementalLp
from nornir_monplace.traffic.first_order.fit import CounterError, FirstOrderFit
from nornir_monplace.traffic.first_order.pricing import get_pricer
from nornir_monplace.traffic.group_pairs import GroupPairs, GroupPaths
from nornir_monplace.traffic.terminals import Terminals

# Maximum relative counter error attributed to polling skew and header accounting. A larger error is
# evidence against the routing.
MAX_COUNTER_NOISE = 0.06
# Fraction of all traffic that may have no route and count as unseen. Beyond it, the counters
# contradict the routing.
MAX_UNEXPLAINED_SHARE = 1e-3
# An estimate is unreliable if its load errors beyond noise sum to more than this fraction of all
# traffic.
_MAX_ESTIMATE_ERROR = 0.01
# Factor on the minimum feasible tolerance, which understates the counters' noise.
TOLERANCE_MARGIN = 1.2
# Hellos, LLDP and probes load an idle link with traffic that no demand explains.
_NOISE_FLOOR_SHARE = 1e-3
_MAX_NOISE_FLOOR_BPS = 200_000.0


@dataclass(frozen=True, eq=False)
class CounterBounds:
    """Lower and upper bounds on each arc's load, including the terminals' own arcs."""

    low_bps: Floats
    high_bps: Floats
    # Relative counter tolerance; above `counter_tolerance` if the counters disagree by more.
    tolerance: float
    # Load that no route explains. It counts as unseen.
    unexplained_bps: float = 0.0
    # False when the counters contradict the next hops, or that could not be ruled out in time.
    fits_routes: bool = True
    # False if the counters fit the routes only with uneven ECMP splits; the estimate splits evenly.
    fits_even_splits: bool = True
    # Whether the fit timed out. If so, `fits_routes` may be wrongly False, or `tolerance` wider
    # than necessary.
    fit_timed_out: bool = False
    # By counter of the pairs that were fitted: the loads of some traffic within these bounds.
    feasible_bps: Floats | None = None


class Fit(NamedTuple):
    bounds: CounterBounds
    # By counter: its contribution to the fit's residual.
    residual_weight: Floats


def compute_noise_floor_bps(loads: Floats) -> float:
    """Return the load in bit/s below which a counter's relative error is ignored."""
    return min(_NOISE_FLOOR_SHARE * float(np.nanmax(loads, initial=0)), _MAX_NOISE_FLOOR_BPS)


def compute_load_bounds(
    terminals: Terminals, measured: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the lower and upper load bounds by arc: `measured` within the relative `tolerance`."""
    low = np.nan_to_num(measured) * max(1 - tolerance, 0)
    high = np.where(np.isnan(measured), np.inf, measured * (1 + tolerance))
    # An excluded port's traffic may start or end at its router, so its lower bound is 0.
    enters, leaves = (arcs[terminals.is_left_out] for arcs in (terminals.enters, terminals.leaves))
    low[enters] = low[leaves] = 0
    high[leaves] += high[enters]
    return low, high


def compute_min_total_bps(terminals: Terminals, low_bps: Floats) -> Floats:
    """Return a lower bound on total traffic. The last axis of `low_bps` is indexed by arc."""
    entering, leaving = (low_bps[..., a].sum(axis=-1) for a in (terminals.enters, terminals.leaves))
    edge_bps = np.maximum(entering, leaving)
    busiest_arc_bps = low_bps.max(axis=-1)
    return np.maximum(edge_bps, busiest_arc_bps)


def get_ends_with_terminals(network: Network, terminals: Terminals) -> tuple[Ints, Ints]:
    """`get_arc_ends`, followed by those of the terminals' own arcs."""
    tail, head = get_arc_ends(network)
    router = terminals.router[terminals.enters >= network.arc_count]
    ends = np.column_stack([router, np.full(len(router), -1)])
    return np.append(tail, ends.ravel()), np.append(head, ends[:, ::-1].ravel())


def sum_by_router(network: Network, terminals: Terminals, by_arc: Floats) -> tuple[Floats, Floats]:
    """By router: the sums over the arcs out of it and into it."""
    tail, head = get_ends_with_terminals(network, terminals)
    sent, received = (sum_by_index(e + 1, by_arc, len(network.routers) + 1) for e in (tail, head))
    return sent[1:], received[1:]


def estimate_noise(network: Network, terminals: Terminals) -> float:
    """The median relative difference between what a router receives and what it sends."""
    sent, received = sum_by_router(network, terminals, terminals.measured_bps)
    is_measured = sent + received > 0
    differences = 2 * np.abs(sent - received)[is_measured] / (sent + received)[is_measured]
    return float(np.median(differences)) if is_measured.any() else 0.0


def fit_counters(
    network: Network,
    pairs: GroupPairs,
    estimated: Floats,
    requested_tolerance: float,
    deadline: Deadline,
    min_rounds: int = 0,
) -> Fit:
    """Return load bounds at `requested_tolerance`, or at a wider tolerance if that is infeasible.

    `estimated` holds an estimate's loads by counter; if they fit, no LP is solved. The first-order
    method may run `min_rounds` rounds even after `deadline`.
    """
    return _CounterFitter(network, pairs, requested_tolerance).fit(estimated, deadline, min_rounds)


def fit_even_splits(
    network: Network, pairs: GroupPairs, loads: Floats, requested_tolerance: float
) -> bool:
    """Return whether an estimate's `loads` (by counter) exceed the counters' noise bounds by at
    most `_MAX_ESTIMATE_ERROR` of the total traffic.
    """
    fitting = _CounterFitter(network, pairs, requested_tolerance)
    return bool(
        fitting.compute_excess(loads, fitting.noise).sum()
        <= _MAX_ESTIMATE_ERROR * fitting.total_bps
    )


class _CounterFitter:
    def __init__(self, network: Network, pairs: GroupPairs, requested_tolerance: float) -> None:
        self.network, self.pairs, self.requested_tolerance = network, pairs, requested_tolerance
        self.terminals = terminals = pairs.terminals
        self.noise = max(MAX_COUNTER_NOISE, requested_tolerance)
        self.noise_floor_bps = compute_noise_floor_bps(terminals.measured_bps)
        self.low, self.high = map(
            pairs.sum_by_counter, compute_load_bounds(terminals, terminals.measured_bps, 0)
        )
        self.total_bps = float(
            compute_min_total_bps(terminals, np.nan_to_num(terminals.measured_bps))
        )
        self.off_route = np.where(pairs.is_used | (self.low <= self.noise_floor_bps), 0, self.low)

    def fit(self, estimated: Floats, deadline: Deadline, min_rounds: int) -> Fit:
        unexplained = float(self.off_route.sum())
        if unexplained > MAX_UNEXPLAINED_SHARE * self.total_bps:
            return self._build_infeasible_fit(self.off_route, unexplained)
        if (self.compute_excess(estimated, self.requested_tolerance) <= self.noise_floor_bps).all():
            return Fit(
                self._build_bounds(estimated, self.requested_tolerance, unexplained), self.off_route
            )
        fit = None
        if not self.pairs.uses_first_order:
            simplex = _SimplexFit(self.pairs, self.low, self.high, self.total_bps / 1000)
            fit = self._solve(simplex, unexplained, deadline)
        if fit is None and (min_rounds or not deadline.expired):
            pricer = get_pricer(self.pairs)
            first_order = FirstOrderFit(pricer, self.low, self.high, self.total_bps, min_rounds)
            fit = self._solve(first_order, unexplained, deadline)
        if fit is not None:
            return fit
        if (self.compute_excess(estimated, self.noise) <= self.noise_floor_bps).all():
            bounds = self._build_bounds(estimated, self.noise, unexplained)
        else:
            bounds = self._build_infeasible_fit(self.off_route, unexplained).bounds
        return Fit(replace(bounds, fit_timed_out=True), self.off_route)

    def _solve(
        self, solver: _SimplexFit | FirstOrderFit, unexplained_bps: float, deadline: Deadline
    ) -> Fit | None:
        """Fit the counters with `solver`. Return None on a timeout."""
        floor = np.full(len(self.low), self.noise_floor_bps)
        error = solver.minimize_tolerance(self.requested_tolerance, floor, self.noise, deadline)
        if error is not None and error.value + self.requested_tolerance > self.noise:
            # The error may be confined to a few small counters, so minimise the absolute excess
            # instead.
            if (error := solver.minimize_excess(self.noise, floor, deadline)) is None:
                return None
            unexplained_bps += error.value
            if unexplained_bps > MAX_UNEXPLAINED_SHARE * self.total_bps:
                return self._build_infeasible_fit(error.residual_weight, unexplained_bps)
            floor += self.compute_excess(error.loads, 0) * (error.residual_weight > 0)
            error = solver.minimize_tolerance(
                self.requested_tolerance, floor, TOLERANCE_MARGIN * self.noise, deadline
            )
        if error is None:
            return None
        tolerance = (
            self.requested_tolerance
            if error.value <= 1e-9
            else TOLERANCE_MARGIN * (self.requested_tolerance + error.value)
        )
        bounds = self._build_bounds(error.loads, tolerance, unexplained_bps)
        return Fit(replace(bounds, fit_timed_out=error.timed_out), error.residual_weight)

    def compute_excess(self, loads: Floats, tolerance: float) -> Floats:
        """By counter: how far these loads are outside its bounds."""
        shortfall = self.low * (1 - tolerance) - loads
        surplus = loads - self.high * (1 + tolerance)
        excess = np.maximum(shortfall, surplus)
        return np.where(self.pairs.is_used, np.maximum(excess, 0), 0)

    def _build_bounds(
        self, loads: Floats, tolerance: float, unexplained_bps: float
    ) -> CounterBounds:
        """Return the bounds at `tolerance`, widened wherever the feasible `loads` lie
        outside them.
        """
        pairs, measured = self.pairs, self.terminals.measured_bps
        low, high = compute_load_bounds(self.terminals, measured, tolerance)
        weight = np.nan_to_num(measured) + 1e-9
        allowance = (
            self.compute_excess(loads, tolerance) / pairs.sum_by_counter(weight).clip(1e-30)
        )[pairs.counter] * (TOLERANCE_MARGIN * weight)
        low = np.maximum(low - allowance, 0) * pairs.is_used[pairs.counter]
        return CounterBounds(low, high + allowance, tolerance, unexplained_bps, feasible_bps=loads)

    def _build_infeasible_fit(self, residual_weight: Floats, unexplained_bps: float) -> Fit:
        """Return a fit with `fits_routes=False`, whose tolerance comes from each router's
        imbalance.
        """
        measured = self.terminals.measured_bps
        sent, received = sum_by_router(self.network, self.terminals, measured)
        imbalance_bps = np.abs(sent - received)
        total_bps = sent + received
        imbalance = (imbalance_bps - self.noise_floor_bps) / np.maximum(total_bps, 1e-30)
        needed = imbalance[imbalance <= self.noise].max(initial=0)
        tolerance = (
            self.requested_tolerance
            if needed <= self.requested_tolerance
            else TOLERANCE_MARGIN * needed
        )
        low, high = compute_load_bounds(self.terminals, measured, tolerance)
        return Fit(
            CounterBounds(low, high, tolerance, unexplained_bps, fits_routes=False), residual_weight
        )


class _SimplexFit:
    """The traffic that is nearest to the counters, by column generation on the dual.

    The dual has a price for each counter, such that no path's prices add up to less than 0.
    """

    def __init__(self, pairs: GroupPairs, low: Floats, high: Floats, unit_bps: float) -> None:
        self.pairs, self.unit_bps = pairs, unit_bps
        self.above = np.flatnonzero(pairs.is_used & np.isfinite(high))
        self.below = np.flatnonzero(pairs.is_used & (low > 0))
        self.counters = np.append(self.above, self.below)
        self.signs = np.append(np.ones(len(self.above)), -np.ones(len(self.below)))
        self.loads = np.append(high[self.above], low[self.below]) / unit_bps
        self.builder = builder = ProgramBuilder()
        self.columns = builder.add_columns(len(self.counters), 0, np.inf)
        norm = builder.add_columns(1, 0, np.inf)
        builder.add_constraint([(self.loads, self.columns), (-1, norm)], high=0)
        self.crossings: list[csr_array] = []
        self._add_path_rows(pairs.initial_paths)
        self.lp = IncrementalLp(builder)

    def minimize_tolerance(
        self, tolerance: float, floor_bps: Floats, _max_tolerance: float, deadline: Deadline
    ) -> CounterError | None:
        return self._solve(tolerance, floor_bps, deadline, relative=True)

    def minimize_excess(
        self, tolerance: float, floor_bps: Floats, deadline: Deadline
    ) -> CounterError | None:
        return self._solve(tolerance, floor_bps, deadline, relative=False)

    def _solve(
        self, tolerance: float, floor_bps: Floats, deadline: Deadline, *, relative: bool
    ) -> CounterError | None:
        """Minimise the error beyond `tolerance` and `floor_bps`: its relative maximum if
        `relative`, else its sum in bit/s. Return None unless the LP is solved to optimality.
        """
        objective = self.loads * (self.signs + tolerance) + floor_bps[self.counters] / self.unit_bps
        # A counter of 0 would take an infinite tolerance.
        high = np.full(len(self.columns) + 1, 1e4 if relative else 1.0)
        high[-1] = 1 if relative else np.inf
        solution = self.lp.solve(objective, deadline, [self._separate], high=high)
        if solution.status != "optimal" or solution.values is None or solution.duals is None:
            return None
        flows = np.split(
            solution.duals[1:].clip(0), np.cumsum([c.shape[0] for c in self.crossings])
        )
        loads = np.sum([f @ paths for f, paths in zip(flows, self.crossings, strict=False)], axis=0)
        residual_weight = np.abs(self._extract_prices(solution.values))
        value = -solution.objective * (1 if relative else self.unit_bps)
        return CounterError(
            value, loads * self.unit_bps, residual_weight * (residual_weight > 1e-9)
        )

    def _extract_prices(self, values: Floats) -> Floats:
        return sum_by_index(
            self.counters, self.signs * values[self.columns], self.pairs.counter_count
        )

    def _separate(self, values: Floats) -> bool:
        pairs, prices = self.pairs, self._extract_prices(values)
        distance = pairs.graph.compute_distances(prices)
        source, sink, length = pairs.find_shortest_pairs(
            distance, prices[pairs.enters], prices[pairs.leaves]
        )
        is_violated = length < -1e-8
        if is_violated.any():
            self._add_path_rows(
                pairs.find_shortest_paths(source[is_violated], sink[is_violated], prices, distance)
            )
        return bool(is_violated.any())

    def _add_path_rows(self, paths: GroupPaths) -> None:
        self.crossings.append(crossings := self.pairs.build_incidence_matrix(paths))
        self.builder.add_constraints(
            (crossings[:, self.counters] * self.signs, self.columns), low=0
        )
