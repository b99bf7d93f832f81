"""Proofs from an approximate solution of a `PathLp`, in double precision.

Prices that violate no path prove a lower bound on coverage. Flows that fit the counters exactly
prove an upper bound.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, sum_by_index
from nornir_monplace.solver.first_order import reduce_rows
from nornir_monplace.traffic.first_order.path_lp import LoadBounds, PathLp

_REPAIR_PASSES = 3
# Each counter's bounds are tightened by this fraction of their range, so that approximate flows
# fit.
_INTERIOR_MARGIN = 0.004
_FEASIBILITY_STEPS = 150
# Flows are close enough to the bounds once the reference traffic needs only this weight.
_MAX_REFERENCE_WEIGHT = 5e-4


class DualSolution(NamedTuple):
    """By counter."""

    prices: Floats
    coverage: Floats


class FeasibleTraffic(NamedTuple):
    """Traffic that fits the counters. `unseen` is as `PathLp.compute_unseen` gives it."""

    unseen: float
    total: float


def repair_prices(lp: PathLp, coverage: Floats, coverage_cost: Floats) -> DualSolution:
    """The LP's prices and `coverage`, raised until no path's constraint is violated.

    `coverage_cost` is, by counter, the dual cost per unit of more coverage. It may be finite only
    at the sources, whose coverage is then also lowered to what the paths need.
    """
    prices, coverage = lp.prices.copy(), coverage.copy()
    for _ in range(_REPAIR_PASSES):
        for coverable in (False, True):
            _raise_cheapest_counters(lp, prices, coverage, coverage_cost, coverable=coverable)
    _charge_endpoints(lp, prices, coverage, coverage_cost)
    return DualSolution(prices, coverage)


def iter_feasible_traffic(
    lp: PathLp, caps: Floats, reference: Floats | None, max_rounds: int, deadline: Deadline
) -> Iterator[FeasibleTraffic]:
    """Iterate a copy of the flows of `lp` toward its bounds, and yield each feasible traffic found
    in up to `max_rounds` rounds.

    `reference` holds the loads of some traffic within the bounds, and absorbs the remaining error.
    """
    feasibility = lp.copy_without_objective(shrink_bounds(lp.bounds, _INTERIOR_MARGIN))
    for _ in range(max_rounds):
        feasibility.iterate(_FEASIBILITY_STEPS)
        weight = _compute_reference_weight(lp.bounds, feasibility.loads, reference)
        if weight < 1:
            total = (1 - weight) * feasibility.flows.sum()
            if weight and reference is not None:
                total += weight * reference[np.unique(lp.pricer.enters)].sum()
            unseen = (1 - weight) * feasibility.compute_unseen(caps / (1 - weight))
            yield FeasibleTraffic(unseen, float(total))
        if weight <= _MAX_REFERENCE_WEIGHT or deadline.expired:
            return
        feasibility.renew_paths()


def shrink_bounds(bounds: LoadBounds, fraction: float) -> LoadBounds:
    low, high = bounds
    width = np.where(np.isfinite(high), high - low, low)
    margin = fraction * width
    low_margin = margin * (low > 0)
    return LoadBounds(low + low_margin, high - margin)


def _compute_reference_weight(bounds: LoadBounds, loads: Floats, reference: Floats | None) -> float:
    """The least weight of `reference` in a convex combination with `loads` that fits the bounds."""
    excess = bounds.compute_excess(loads)
    if not (is_outside := excess > 0).any():
        return 0.0
    if reference is None:
        return 1.0
    distance = np.abs(loads - reference)[is_outside]
    return float((excess[is_outside] / np.maximum(distance, 1e-300)).max())


def _raise_cheapest_counters(
    lp: PathLp, prices: Floats, coverage: Floats, coverage_cost: Floats, *, coverable: bool
) -> None:
    """Raising a price violates no path, so repair each violated path at its cheapest counter."""
    required = lp.get_required_lengths(coverable=coverable)
    paths = lp.pricer.find_violated(prices + coverage * coverable, required, len(prices), lp.rng)
    if not len(paths.source):
        return
    is_covered = coverable & (coverage_cost < lp.bounds.high) & (coverage < 1)
    cost = np.where(is_covered, coverage_cost, lp.bounds.high)
    order = np.argsort(cost / np.maximum(paths.violation @ paths.crossings, 1e-12), kind="stable")
    cheapest = order[reduce_rows(np.minimum, paths.crossings, np.argsort(order))]
    increase = np.zeros(len(prices))
    np.maximum.at(increase, cheapest, paths.violation)
    increase[np.isinf(cost)] = 0
    added_coverage = np.minimum(increase, 1 - coverage) * is_covered
    coverage += added_coverage
    prices += increase - added_coverage


def _charge_endpoints(lp: PathLp, prices: Floats, coverage: Floats, coverage_cost: Floats) -> None:
    """Charge each pair's remaining violation to the end with the lower load."""
    pricer, pairs, high = lp.pricer, lp.pricer.pairs, lp.bounds.high
    enters, leaves, graph = pricer.enters, pricer.leaves, pricer.graph
    sources, sinks, router = pairs.sources, pairs.sinks, pairs.router
    is_adjustable = np.isfinite(coverage_cost[enters])
    max_coverage = np.where(coverage_cost < lp.bounds.low, 1.0, coverage)[enters]
    # For other traffic and then for coverable traffic: the lengths between routers, what each
    # source requires of them, and the coverage at each sink.
    kinds = [
        (
            pricer.compute_distances(prices + coverage * coverable, float).between,
            lp.get_required_lengths(coverable=coverable),
            coverage[leaves] * coverable,
        )
        for coverable in (False, True)
    ]

    entering = sum_by_index(router[sources], high[enters[sources]], graph.routers)
    leaving = sum_by_index(router[sinks], high[leaves[sinks]], graph.routers)
    is_sink_cheaper = leaving[graph.targets, None] < entering
    for coverable, (between, required, at_sink) in enumerate(kinds):
        at_source = prices[enters] + max_coverage * coverable - required
        lengths = between + pairs.find_shortest_groups(sources, at_source)[1]
        shortest = np.full(graph.routers, np.inf)
        shortest[graph.targets] = lengths.min(axis=1, where=is_sink_cheaper, initial=np.inf)
        min_price = -(shortest[router] + at_sink)
        prices[leaves[sinks]] = np.maximum(prices[leaves], min_price)[sinks]

    min_prices = []
    for between, required, at_sink in kinds:
        at_sink = at_sink + prices[leaves]
        lengths = between + pairs.find_shortest_groups(sinks, at_sink)[1][graph.targets, None]
        shortest = lengths.min(axis=0)[router]
        np.minimum.at(shortest, pairs.local[0], at_sink[pairs.local[1]])
        min_prices.append(required - shortest)
    sources = sources[np.isfinite(min_prices[0][sources])]
    min_price = np.maximum(min_prices[0], min_prices[1] - max_coverage)[sources]
    is_unbounded = np.isinf(high[enters[sources]])
    prices[enters[sources]] = np.where(is_unbounded, 0.0, min_price)
    required_coverage = (min_prices[1] - prices[enters]).clip(0, max_coverage)
    coverage[enters[sources]] = np.where(is_adjustable, required_coverage, coverage[enters])[
        sources
    ]

    # A source without a counter must have price 0, so add its deficit to the price of every arc out
    # of its router.
    if (is_unbounded & (min_price > 0)).any():
        deficit, increase = np.zeros(graph.routers + 1), np.zeros(len(prices))
        np.maximum.at(deficit, router[sources], min_price * is_unbounded)
        tail = np.full(graph.arc_count, -1)
        tail[graph.arc] = graph.tail % graph.routers
        increase[pricer.index[: graph.arc_count]] = deficit[tail]
        increase[leaves[sinks]] = deficit[router[sinks]]
        prices += increase * np.isfinite(high)
