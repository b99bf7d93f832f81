"""The guarantee's LP from the traffic's side, with a variable for each path generated so far.

A path carries either *unseen* traffic or other traffic. The objective is the unseen traffic less
(1 − level) of all traffic. Each counter's load stays within its bounds. A *cover* is a row that
limits the unseen traffic on some counters; its price is the share of a monitor placed there.
Loads are fractions of the total traffic.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.solver.first_order import PackingLp, run_pdhg
from nornir_monplace.traffic.first_order.pricing import PathPricer

STEPS_PER_ROUND = 100
# Optimal prices are rarely larger. Limiting them damps the first rounds, when paths are missing.
_MAX_PRICE = 4.0
# The price of a counter that allows no load. It costs nothing, and keeps paths off that counter.
_IDLE_PRICE = 4.0
# A path is dropped after this many rounds with no flow and at least this reduced cost.
_MAX_IDLE_ROUNDS = 3
_MIN_DROPPED_SLACK = 0.003
# Beyond this many paths per counter, one with no flow is dropped whatever its reduced cost.
_MAX_PATHS_PER_COUNTER = 10
# A path that is violated by less is not added. The LP is degenerate, so there are millions.
_MIN_ADDED_VIOLATION = 2e-4
# Paths per counter: at the start, and sampled in each round for each kind of traffic.
_INITIAL_PATHS = 2
_SAMPLED_PATHS = 0.15


class LoadBounds(NamedTuple):
    """By counter."""

    low: Floats
    high: Floats

    def compute_dual_cost(self, prices: Floats) -> float:
        """The highest value that loads within the bounds have at these prices."""
        is_positive = prices > 0
        return float(prices[is_positive] @ self.high[is_positive] + prices.clip(max=0) @ self.low)

    def compute_excess(self, loads: Floats) -> Floats:
        shortfall, surplus = self.low - loads, loads - self.high
        return np.maximum(np.maximum(shortfall, surplus), 0)


class PathLp:
    """Without `covers` it has no objective, and only looks for traffic that fits `bounds`.

    Its methods replace arrays and never write into them, so a shallow copy can run on its own.
    """

    def __init__(
        self,
        pricer: PathPricer,
        bounds: LoadBounds,
        covers: csr_array | None = None,
        level: float = 1.0,
    ) -> None:
        """`covers` is counters by covers."""
        self.pricer, self.bounds, self.level = pricer, bounds, level
        count, terminals = pricer.counter_count, pricer.pairs.terminals
        self.has_objective = covers is not None
        self.covers = csr_array((count, 0) if covers is None else covers, dtype=np.float32)
        # By cover: its limit on unseen traffic, its price, and the bounds of that price.
        self.caps, self.cover_prices, self.cover_low = np.zeros((3, self.covers.shape[1]))
        self.cover_high = np.ones(self.covers.shape[1])
        # By counter: the share covered by monitors that are not variables.
        self.fixed_coverage = np.zeros(count)
        self.prices = np.where(bounds.high > 0, 0.0, _IDLE_PRICE)
        self.max_price = _MAX_PRICE
        # By group: whether traffic that enters there counts as unseen, regardless of the monitors
        # it crosses.
        self.is_left_out = terminals.is_left_out[terminals.first]
        self.rng = np.random.default_rng(0)
        self._hash_keys = self.rng.random(count)

        # By path. Traffic is unseen if the path is `_is_coverable` or its source is left out.
        self.crossings = csr_array((0, count), dtype=np.float32)
        self.flows, self._hashes = np.zeros((2, 0))
        self._is_coverable, self._is_unseen = np.zeros((2, 0), bool)
        self._idle_rounds = np.zeros(0, int)
        self._add_initial_paths()

    @property
    def loads(self) -> Floats:
        return np.asarray(self.flows @ self.crossings)

    @property
    def coverage(self) -> Floats:
        """By counter: the share covered at the current prices."""
        return np.asarray(self.fixed_coverage + self.covers @ self.cover_prices)

    def get_required_lengths(self, *, coverable: bool) -> Floats:
        """By source group: the least sum of a path's prices, with its coverage if `coverable`."""
        if not self.has_objective:
            return np.zeros(len(self.is_left_out))
        return self.level - 1.0 + (self.is_left_out | coverable)

    def set_level(self, level: float) -> None:
        """Set `level` and shift the source prices by its change. Each path has one source, so its
        slack is preserved.
        """
        is_shifted = np.zeros(len(self.prices), bool)
        is_shifted[self.pricer.enters] = True
        is_shifted &= np.isfinite(self.bounds.high)
        self.prices, self.level = self.prices + (level - self.level) * is_shifted, level

    def run_round(self) -> float:
        """Iterate, then renew the paths. Returns the largest violation of a path's constraint."""
        self.iterate()
        return self.renew_paths()

    def iterate(self, step_count: int = STEPS_PER_ROUND) -> None:
        low, high = self.bounds
        is_free = self.cover_high > self.cover_low
        constant = self.fixed_coverage + self.covers @ (self.cover_low * ~is_free)
        matrix = self.crossings
        if is_free.any():
            matrix = hstack([matrix, self._select_coverable() @ self.covers[:, is_free]], "csr")
        max_price = np.where(high > 0, self.max_price * np.isfinite(high), _IDLE_PRICE)
        lp = PackingLp(
            matrix,
            self._compute_objective(constant),
            np.append(low, np.full(np.count_nonzero(is_free), -np.inf)),
            np.append(high, self.caps[is_free]),
            np.append(np.where(high > 0, -self.max_price, _IDLE_PRICE), self.cover_low[is_free]),
            np.append(max_price, self.cover_high[is_free]),
        )
        start = np.append(self.prices, self.cover_prices[is_free])
        self.flows, prices = run_pdhg(lp, self.flows, start, step_count)
        self.prices, self.cover_prices = prices[: len(low)], self.cover_low.copy()
        self.cover_prices[is_free] = prices[len(low) :]
        # An idle counter allows no flow at all, which the iteration only approaches.
        self.flows *= self.crossings @ (high <= 0) == 0

    def renew_paths(self) -> float:
        coverage = self.coverage
        slack = self.crossings @ self.prices - self._compute_objective(coverage)
        exceeds_path_limit = len(slack) > _MAX_PATHS_PER_COUNTER * len(self.prices)
        min_slack = -_MIN_ADDED_VIOLATION if exceeds_path_limit else _MIN_DROPPED_SLACK
        is_idle = (self.flows <= 0) & (slack >= min_slack)
        self._idle_rounds = (self._idle_rounds + 1) * is_idle
        if (keep_mask := self._idle_rounds < _MAX_IDLE_ROUNDS).any():
            self.crossings, self.flows = self.crossings[keep_mask], self.flows[keep_mask]
            self._hashes, self._idle_rounds = self._hashes[keep_mask], self._idle_rounds[keep_mask]
            self._is_coverable = self._is_coverable[keep_mask]
            self._is_unseen = self._is_unseen[keep_mask]
        max_violation, sample_size = 0.0, int(_SAMPLED_PATHS * len(self.prices)) + 1
        for coverable in (False, True) if self.has_objective else (False,):
            weights = self.prices + coverage * coverable
            if not self.has_objective:
                # Without an objective, the prices shrink with the error and only ratios matter.
                active_weights = weights[self.bounds.high > 0]
                weights = weights / max(np.abs(active_weights).max(), 1e-9)
            required = self.get_required_lengths(coverable=coverable)
            paths = self.pricer.find_violated(
                weights, required - _MIN_ADDED_VIOLATION, sample_size, self.rng
            )
            self._add_paths(paths.source, paths.crossings, coverable=coverable)
            max_violation = max(max_violation, float(paths.violation.max(initial=0)))
        return max_violation

    def copy_without_objective(self, bounds: LoadBounds) -> PathLp:
        """Return a copy with the same flows and no objective, which only seeks feasibility within
        `bounds`.
        """
        other = copy(self)
        other.bounds, other.has_objective = bounds, False
        other.prices = np.where(bounds.high > 0, 0.0, _IDLE_PRICE)
        other.cover_prices = self.cover_low
        # A cover at its maximum price may validly exceed its cap, so raise each cap to the current
        # load.
        other.caps = np.maximum(self.caps, self.compute_cover_loads())
        return other

    def compute_cover_loads(self) -> Floats:
        """By cover: the unseen flow that crosses it."""
        return np.asarray((self.flows * self._is_coverable) @ self.crossings @ self.covers)

    def compute_unseen(self, caps: Floats) -> float:
        """The unseen flow, less each cover's excess over `caps` at the cover's highest price."""
        coverage = self.crossings @ (self.fixed_coverage + self.covers @ self.cover_low)
        shares = (self._is_unseen - self._is_coverable * coverage).clip(0)
        loads = (self.flows * self._is_coverable * (shares > 0)) @ self.crossings @ self.covers
        penalty = (loads - caps).clip(0) @ (self.cover_high - self.cover_low)
        return float(self.flows @ shares - penalty)

    def _compute_objective(self, coverage: Floats) -> Floats:
        if not self.has_objective:
            return np.zeros(len(self.flows))
        covered = self._is_coverable * (self.crossings @ coverage)
        return np.asarray(self.level - 1 + self._is_unseen - covered)

    def _select_coverable(self) -> csr_array:
        """`crossings` with the other paths' rows empty."""
        lengths, indices = np.diff(self.crossings.indptr), self.crossings.indices
        indices = indices[np.repeat(self._is_coverable, lengths)]
        starts = np.append(0, np.cumsum(lengths * self._is_coverable)).astype(indices.dtype)
        return csr_array((np.ones(len(indices), np.float32), indices, starts), self.crossings.shape)

    def _add_initial_paths(self) -> None:
        """The local and one-hop pairs, and for other traffic a sample of all pairs."""
        pricer, pairs, graph = self.pricer, self.pricer.pairs, self.pricer.graph
        source_at, _ = pairs.find_shortest_groups(pairs.sources, -pairs.entering_bps)
        sink_at, _ = pairs.find_shortest_groups(pairs.sinks, -pairs.leaving_bps)
        row, router = np.nonzero(graph.reshape_by_pair(graph.height == 1))
        adjacent = source_at[router], sink_at[graph.targets[row]]

        def draw_groups(groups: Ints, bps: Floats, count: int) -> Ints:
            weights = np.sqrt(bps[groups])
            return self.rng.choice(groups, count, p=weights / weights.sum())

        count = _INITIAL_PATHS * pricer.counter_count
        sources = draw_groups(pairs.sources, pairs.entering_bps, count + len(pairs.sinks))
        sinks = draw_groups(pairs.sinks, pairs.leaving_bps, count + len(pairs.sources))
        sampled = (
            np.concatenate([adjacent[0], pairs.sources, sources]),
            np.concatenate([adjacent[1], sinks, pairs.sinks]),
        )
        distances = pricer.compute_distances(self.prices)
        for coverable, ends in [(False, sampled), (True, adjacent)][: 1 + self.has_objective]:
            source, sink = pairs.select_valid_pairs(*ends)
            crossings = pricer.trace_paths(source, sink, distances, self.rng)
            self._add_paths(source, crossings, coverable=coverable)

    def _add_paths(self, source: Ints, crossings: csr_array, *, coverable: bool) -> None:
        is_coverable = coverable & ~self.is_left_out[source]
        hashes, new = np.unique(crossings @ self._hash_keys + is_coverable, return_index=True)
        is_new = ~np.isin(hashes, self._hashes)
        new = new[is_new]
        self.crossings = vstack([self.crossings, crossings[new]], "csr")
        self.flows = np.append(self.flows, np.zeros(len(new)))
        self._hashes = np.append(self._hashes, hashes[is_new])
        self._idle_rounds = np.append(self._idle_rounds, np.zeros(len(new), int))
        self._is_coverable = np.append(self._is_coverable, is_coverable[new])
        self._is_unseen = np.append(self._is_unseen, coverable | self.is_left_out[source[new]])
