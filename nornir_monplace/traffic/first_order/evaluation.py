"""The routed guarantee of fixed monitors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, sum_by_index
from nornir_monplace.traffic.first_order.path_lp import LoadBounds, PathLp
from nornir_monplace.traffic.first_order.pricing import PathPricer
from nornir_monplace.traffic.first_order.proofs import (
    DualSolution,
    iter_feasible_traffic,
    repair_prices,
)

_MAX_ROUNDS = 96
_ROUNDS_PER_PROOF = 8
_FEASIBILITY_ROUNDS = 10
# The upper bound is skipped while a path constraint is violated by more than this.
_MAX_VIOLATION_FOR_BOUND = 0.03
# The share of the time that the first solution may take; the rest is for its proof.
_ROUNDS_TIME_SHARE = 0.6


class ScaledCounters(NamedTuple):
    """A case's counters as fractions of the total traffic, in the numbering of `pricer`."""

    pricer: PathPricer
    bounds: LoadBounds
    unexplained: float
    # The loads of some traffic within the bounds, if known.
    reference: Floats | None
    # By arc.
    arc_high: Floats


class GuaranteeBounds(NamedTuple):
    """Prices that prove a lower bound on the guarantee, and an upper bound."""

    dual: DualSolution
    upper_bound: float


def iter_guarantee_bounds(
    counters: ScaledCounters, arc_coverage: Floats, deadline: Deadline
) -> Iterator[GuaranteeBounds]:
    """Successively better bounds for monitors that cover these shares, which add along a path."""
    lp, coverage_cost = _build_lp(counters, arc_coverage.clip(max=1))
    upper_bound = 1.0
    for _ in range(_MAX_ROUNDS // _ROUNDS_PER_PROOF):
        rounds_deadline, violation = deadline.allocate_share(_ROUNDS_TIME_SHARE), np.inf
        for _ in range(_ROUNDS_PER_PROOF):
            violation = lp.run_round()
            cover_cost = lp.cover_prices @ lp.caps + counters.unexplained
            dual_cost = lp.bounds.compute_dual_cost(lp.prices) + cover_cost
            lp.set_level(float(np.clip(lp.level - dual_cost / max(lp.flows.sum(), 1), 0, 1)))
            if rounds_deadline.expired:
                break
        dual = repair_prices(lp, lp.coverage, coverage_cost)
        yield GuaranteeBounds(dual, upper_bound)
        if violation <= _MAX_VIOLATION_FOR_BOUND and not deadline.expired:
            for traffic in iter_feasible_traffic(
                lp, lp.caps, counters.reference, _FEASIBILITY_ROUNDS, deadline
            ):
                unseen = (traffic.unseen + counters.unexplained) / max(traffic.total, 1e-30)
                upper_bound = min(upper_bound, max(1 - unseen, 0))
            yield GuaranteeBounds(dual, upper_bound)
        if rounds_deadline.expired:
            return


def _build_lp(counters: ScaledCounters, arc_coverage: Floats) -> tuple[PathLp, Floats]:
    """The LP, and by counter the highest dual cost per unit of coverage.

    A pool's coverage λ costs Σ high × max(λ − coverage, 0) over its ports. That is convex, so it
    is one cover for each linear segment.
    """
    pricer = counters.pricer
    pairs, count = pricer.pairs, pricer.counter_count
    counter = pricer.index[pairs.counter]
    is_pooled = (pairs.counter >= len(counter)) & (counter < count - 1)
    fixed_coverage = sum_by_index(counter, arc_coverage * ~is_pooled, count)
    is_sampled_pool = sum_by_index(counter, arc_coverage * is_pooled, count) > 0
    arcs = np.flatnonzero(is_sampled_pool[counter])
    (pool, start), segment = np.unique(
        [counter[arcs], arc_coverage[arcs]], axis=1, return_inverse=True
    )
    pool = pool.astype(int)
    is_first, is_last = np.diff(pool, prepend=-1) != 0, np.diff(pool, append=-1) != 0
    fixed_coverage[pool[is_first]] = start[is_first]
    width = np.where(is_last, 1.0, np.roll(start, -1)) - start
    added = sum_by_index(segment, counters.arc_high[arcs], len(pool))
    caps = np.concatenate([part.cumsum() for part in np.split(added, np.flatnonzero(is_first))])

    coverage_cost = np.full(count, np.inf)
    keep_mask = (width > 0) & np.isfinite(caps)
    coverage_cost[pool[width > 0]] = caps[width > 0]
    pool, caps, width = pool[keep_mask], caps[keep_mask], width[keep_mask]
    covers = csr_array((np.ones(len(pool)), (pool, np.arange(len(pool)))), (count, len(pool)))
    lp = PathLp(pricer, counters.bounds, covers)
    lp.fixed_coverage, lp.caps, lp.cover_high, lp.cover_prices = fixed_coverage, caps, width, width
    is_source = np.isin(np.arange(count), pricer.enters)
    return lp, np.where(is_source, coverage_cost, np.inf)
