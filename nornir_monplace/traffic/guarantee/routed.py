"""The routed guarantee: it holds for any matrix, split in any way over each router's next hops.

In the dual LP each counter has a price. Every path must satisfy prices + coverage ≥ level, and the
dual cost of the loads must be at most 0. Path constraints are generated lazily: a shortest-path
search finds the violated ones.

A pool of ports needs no path for each port. Its paths assume a coverage λ from the pool, and each
port with less coverage adds the deficit times its load to the dual cost.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, override

import numpy as np
from scipy.sparse import csr_array, hstack

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.incremental import IncrementalLp
from nornir_monplace.solver.ortools import Solution
from nornir_monplace.traffic.arc_sampling import ArcSampling, clamp_shares
from nornir_monplace.traffic.first_order.evaluation import ScaledCounters, iter_guarantee_bounds
from nornir_monplace.traffic.first_order.path_lp import LoadBounds
from nornir_monplace.traffic.first_order.pricing import get_pricer
from nornir_monplace.traffic.first_order.proofs import DualSolution
from nornir_monplace.traffic.group_pairs import GroupPairs, GroupPaths, concatenate_paths
from nornir_monplace.traffic.guarantee.bounds import CounterBounds
from nornir_monplace.traffic.guarantee.case import (
    Certificate,
    Guarantee,
    GuaranteeCase,
    Hazards,
    Start,
)
from nornir_monplace.traffic.guarantee.envelope import (
    ADDITIVE,
    Envelope,
    build_envelope,
    compute_chord,
)
from nornir_monplace.traffic.guarantee.positive_parts import PositiveParts

_VIOLATION_THRESHOLD = -5e-10
# The first-order method stops once its bounds on the guarantee are this close.
_FIRST_ORDER_GAP = 1e-4
# It also stops once the gap is within `_MAX_STALLED_GAP` and a further proof gains less than
# `_MIN_GAIN`.
_MIN_GAIN, _MAX_STALLED_GAP = 1e-5, 2e-3


class Failure(NamedTuple):
    """Links that are down. The counters, and so the prices, are those from before the failure."""

    # The next hops after the failure.
    graph: NextHopGraph
    # The terminals of the failed edge ports, each in a group of its own.
    terminals: tuple[int, ...]
    # Upper bound on the traffic that the failure disconnects.
    cut_off_bps: float


class _Prices(NamedTuple):
    # By counter.
    counters: Floats
    # Lines by counters: λ at each pool.
    pools: Floats


class _PathFamily(NamedTuple):
    """The paths whose rows have one form: prices + line + offset ≥ level, or ≥ 0 if not counted."""

    states: Bools
    sources: Bools
    sinks: Bools
    offset: float = 0.0
    line: int | None = None
    counted: bool = True


class RoutedCase(GuaranteeCase):
    def __init__(
        self,
        pairs: GroupPairs,
        bounds: CounterBounds,
        failure: Failure | None = None,
        like: RoutedCase | None = None,
    ) -> None:
        """`like` is a similar case, whose stored paths and prices are the warm start."""
        super().__init__(pairs.terminals, bounds, failure.cut_off_bps if failure else 0.0)
        self.pairs, self.failure, self._like = pairs, failure, like
        self.paths: GroupPaths | None = None
        self.is_pooled: Bools = pairs.counter >= pairs.terminals.arc_count

    @cached_property
    def rerouted(self) -> Bools | None:
        """A mask of the states that the failure reroutes, or None if the next hops are unchanged.
        Their traffic may take any new path, regardless of its previous one.
        """
        if self.failure is None or self.failure.graph is self.pairs.graph:
            return None
        return self.pairs.graph.find_rerouted_states(self.failure.graph)

    @override
    def add_rows(
        self, builder: ProgramBuilder, hazards: Hazards, lines: Envelope, level: Ints
    ) -> _Rows:
        return _Rows(self, builder, hazards, lines, level)

    @property
    def has_paths(self) -> bool:
        return bool(self.paths or (self._like and self._like.paths))

    def get_initial_paths(self) -> GroupPaths:
        pairs, paths = self.pairs, self.paths or (self._like and self._like.paths)
        if not paths:
            return pairs.initial_paths
        # A pool that has lost a port may have lost some of its pairs.
        valid = (pairs.entering_bps[paths.source] > 0) & (pairs.leaving_bps[paths.sink] > 0)
        return paths.select_paths(
            valid & ((paths.source != paths.sink) | pairs.may_turn[paths.source])
        )

    def list_path_families(self, lines: Envelope) -> list[_PathFamily]:
        pairs, failure, terminals = self.pairs, self.failure, self.terminals
        left_out = terminals.is_left_out[terminals.first]
        routed, up = pairs.graph.has_route, np.ones(len(left_out), bool)
        families = []
        if failure is not None and failure.terminals:
            up[terminals.group[list(failure.terminals)]] = False
            families.append(_PathFamily(routed, ~up, up | ~up, counted=False))
            families.append(_PathFamily(routed, up, ~up, counted=False))
        if failure is not None and (disconnected := routed & ~failure.graph.has_route).any():
            families.append(_PathFamily(disconnected, up, up, counted=False))
            routed = routed & ~disconnected
        if left_out.any():
            families.append(_PathFamily(routed, up & left_out, up))
        families.append(_PathFamily(routed, up & ~left_out, up, lines.top))
        for line, intercept in enumerate(lines.intercepts.tolist()):
            families.append(_PathFamily(routed, up & ~left_out, up, intercept, line))
        return families

    def iter_shortest_pairs(
        self, prices: _Prices, hazard: Floats, lines: Envelope
    ) -> Iterator[tuple[_PathFamily, Ints, Ints, Floats, _Weights]]:
        """For each family, its shortest (source, sink) pairs, with their lengths."""
        pairs, graph = self.pairs, self.pairs.graph
        unsampled = graph.compute_distances(prices.counters)
        for family in self.list_path_families(lines):
            weights = _Weights(prices.counters, prices.counters, unsampled)
            distance = unsampled
            if family.line is not None:
                covered = prices.pools[family.line].copy()
                covered[: len(hazard)] = lines.slopes[family.line] * hazard
                together = prices.counters + covered
                weights = _Weights(
                    together, prices.counters, graph.compute_distances(together), covered
                )
                distance = weights.distance
                if self.rerouted is not None and self.failure is not None:
                    rerouted_distance = unsampled + self.failure.graph.compute_distances(covered)
                    distance = np.where(self.rerouted, rerouted_distance, distance)
            ingress_weights = weights.together[pairs.enters]
            egress_weights = weights.together[pairs.leaves]
            source, sink, length = pairs.find_shortest_pairs(
                np.where(family.states, distance, np.inf),
                np.where(family.sources, ingress_weights, np.inf),
                np.where(family.sinks, egress_weights, np.inf),
            )
            yield family, source, sink, length + family.offset, weights

    def scale_counters(self) -> ScaledCounters:
        """The input of the first-order method, which does not model a failure."""
        assert self.failure is None
        pairs, bounds, total_bps = self.pairs, self.bounds, 1000 * self.unit_bps
        pricer = get_pricer(pairs)
        low = pricer.compress(pairs.sum_by_counter(bounds.low_bps)) / total_bps
        high = pricer.compress(pairs.sum_by_counter(bounds.high_bps), np.inf) / total_bps
        feasible_bps = bounds.feasible_bps
        return ScaledCounters(
            pricer,
            LoadBounds(low, high),
            bounds.unexplained_bps / total_bps,
            None if feasible_bps is None else pricer.compress(feasible_bps) / total_bps,
            bounds.high_bps / total_bps,
        )

    def record_proof(self, sampling: ArcSampling, dual: DualSolution, *, is_final: bool) -> float:
        """Return the guarantee that `dual` proves for an additive `sampling`, and cache it for
        later evaluations.
        """
        hazard = self._pad_hazard(sampling)
        self.prices.append(self._convert_dual(dual, hazard))
        guarantee = self._evaluate_prices(self.prices[-1], hazard, ADDITIVE)
        self._store_result(sampling, replace(guarantee, is_final=is_final))
        return guarantee.coverage

    def _convert_dual(self, dual: DualSolution, arc_coverage: Floats) -> _Prices:
        """Convert `dual` to `_Prices`. Where it assumes more coverage than an unpooled arc has in
        `arc_coverage`, add the difference to that arc's price.
        """
        prices, coverage = map(get_pricer(self.pairs).expand, dual)
        arc_count = len(arc_coverage)
        prices[:arc_count] += (coverage[:arc_count] - arc_coverage).clip(0)
        coverage[:arc_count] = 0
        return _Prices(prices, coverage[None])

    @override
    def _solve_lp(
        self, hazard: Floats, lines: Envelope, deadline: Deadline, required_coverage: float | None
    ) -> Guarantee:
        if self.failure is not None or not self.pairs.is_large:
            return super()._solve_lp(hazard, lines, deadline, required_coverage)
        # The first-order method takes one line.
        full_hazard, chord_error = compute_chord(lines)
        arc_coverage = clamp_shares(hazard / full_hazard)
        best, last_dual, gain = Guarantee(0.0), None, 1.0
        for dual, upper_bound in iter_guarantee_bounds(
            self.scale_counters(), arc_coverage, deadline
        ):
            if dual is not last_dual:
                self.prices.append(self._convert_dual(last_dual := dual, arc_coverage))
                proven = self._evaluate_prices(self.prices[-1], hazard, lines)
                best, gain = best.merge_bounds(proven), proven.coverage - best.coverage
            best = best.merge_bounds(Guarantee(0.0, upper_bound + chord_error))
            if best.is_settled(required_coverage):
                return best
            max_gap = _MAX_STALLED_GAP if gain < _MIN_GAIN else _FIRST_ORDER_GAP
            if best.upper_bound - best.coverage <= max_gap + chord_error:
                return replace(best, is_final=True)
        return best

    @override
    def _build_envelopes(self, sampling: ArcSampling) -> list[Envelope]:
        return [build_envelope(sampling)]

    @override
    def _iter_heuristic_prices(self, hazard: Floats, lines: Envelope) -> Iterator[_Prices]:
        pairs, terminals = self.pairs, self.terminals
        if self._like is not None and self._like.pairs.counter_count == pairs.counter_count:
            yield from list(self._like.prices)[-1:]
        zeros = np.zeros(pairs.counter_count)
        # Treat all traffic that is not covered at its ingress port as unseen.
        prices, pools = zeros.copy(), zeros.copy()
        unpooled_arcs = terminals.enters[~self.is_pooled[terminals.enters]]
        covered = (lines.intercepts + lines.slopes * hazard[unpooled_arcs, None]).min(axis=1)
        prices[unpooled_arcs] = 1 - covered.clip(max=1)
        pools[pairs.enters[pairs.is_pool]] = 1
        yield _Prices(prices, pools * (1 - lines.intercepts[:, None]))
        yield _Prices(zeros, zeros[None])

    def _iter_min_lengths(
        self, prices: _Prices, hazard: Floats, lines: Envelope
    ) -> Iterator[tuple[_PathFamily, float]]:
        """The length of each family's shortest path."""
        if self.failure is not None or not self.pairs.is_large:
            for family, _, _, length, _ in self.iter_shortest_pairs(prices, hazard, lines):
                yield family, length.min(initial=np.inf)
            return
        pricer = get_pricer(self.pairs)
        for family in self.list_path_families(lines):
            weights = prices.counters
            if family.line is not None:
                at_pools = prices.pools[family.line, len(hazard) :]
                weights = weights + np.append(lines.slopes[family.line] * hazard, at_pools)
            distances = pricer.compute_distances(pricer.compress(weights), float)
            yield family, pricer.compute_min_length(distances, family.sources) + family.offset

    @override
    def _build_certificate(self, prices: _Prices, hazard: Floats, lines: Envelope) -> Certificate:
        if len(prices.pools) != len(lines.slopes):
            prices = prices._replace(pools=(prices.pools[0] - lines.intercepts[:, None]).clip(0))
        min_length = {True: np.inf, False: 0.0}
        for family, length in self._iter_min_lengths(prices, hazard, lines):
            min_length[family.counted] = min(min_length[family.counted], length)
        counter = self.pairs.counter
        deficit = (prices.pools[:, counter] - lines.slopes[:, None] * hazard).max(axis=0)
        deficit = np.where(self.is_pooled & (deficit > 1e-11), deficit, 0)
        by_arc = prices.counters[counter]
        constant_bps = self.bounds.unexplained_bps
        if min_length[False] < _VIOLATION_THRESHOLD:
            assert self.failure is not None
            constant_bps -= min_length[False] * self.failure.cut_off_bps
        return Certificate(
            min_length[True], by_arc.clip(0) + deficit, by_arc.clip(max=0), constant_bps
        )


class _Weights(NamedTuple):
    """Weights by counter. `distance` holds the shortest distances by state under `together`."""

    together: Floats
    prices: Floats
    distance: Floats
    covered: Floats | None = None


class _Rows:
    def __init__(
        self,
        case: RoutedCase,
        builder: ProgramBuilder,
        hazards: Hazards,
        lines: Envelope,
        level: Ints,
    ) -> None:
        self.case, self.builder, self.level = case, builder, level
        self.hazards, self.lines = hazards, lines
        pairs, bounds, count = case.pairs, case.bounds, case.pairs.counter_count
        low, high = pairs.sum_by_counter(bounds.low_bps), pairs.sum_by_counter(bounds.high_bps)
        above = np.flatnonzero(pairs.is_used & np.isfinite(high))
        below = np.flatnonzero(pairs.is_used & (low > 0))
        self.price_columns = builder.add_columns(len(above) + len(below), 0, np.inf)
        signs = np.append(np.ones(len(above)), -np.ones(len(below)))
        self.prices = _build_selection_matrix(np.append(above, below), count, signs)

        varies = np.diff(hazards.variable.indptr) > 0
        is_sampled = pairs.sum_by_counter(case.is_pooled & (varies | (hazards.constant > 0))) > 0
        pools = np.flatnonzero(is_sampled & pairs.is_used)
        self.pools = _build_selection_matrix(pools, count, np.ones(len(pools)))
        self.pool_columns = builder.add_columns(len(lines.slopes) * len(pools)).reshape(
            len(lines.slopes), -1
        )
        self.variable = hazards.variable.copy()
        self.variable.resize(count, len(hazards.columns))
        self.constant = np.pad(hazards.constant, (0, count - len(hazards.constant)))
        self.ports = self._build_pooled_port_terms(
            np.flatnonzero(np.isin(pairs.counter, pools)), varies
        )
        cost_coefficients = np.append(high[above], -low[below]) / case.unit_bps
        self.dual_cost_column = builder.add_columns(1, 0, 0)
        cost_terms = [
            (cost_coefficients, self.price_columns),
            *self.ports.sum,
            (-1, self.dual_cost_column),
        ]
        builder.add_constraint(cost_terms, high=-bounds.unexplained_bps / case.unit_bps)

        self._added: list[tuple[GroupPaths, int]] = []
        self._is_cold = not case.has_paths
        # Where the first-order method runs first, this LP may never be solved.
        self._has_first_paths = False
        if not pairs.uses_first_order:
            self._add_initial_paths()

    def separate(self, values: Floats) -> bool:
        if not self._has_first_paths:
            self._add_initial_paths()
            return True
        case, level = self.case, values[self.level[0]]
        prices, hazard = self._extract_prices(values), self.hazards.evaluate(values)
        added = False
        for family, source, sink, length, weights in case.iter_shortest_pairs(
            prices, hazard, self.lines
        ):
            is_violated = length - level * family.counted < _VIOLATION_THRESHOLD
            if not is_violated.any():
                continue
            added, source, sink = True, source[is_violated], sink[is_violated]
            moved = self._is_rerouted(source, sink) & (family.line is not None)
            paths = case.pairs.find_shortest_paths(
                source[~moved], sink[~moved], weights.together, weights.distance
            )
            if moved.any():
                paths = concatenate_paths(
                    [
                        paths,
                        case.pairs.find_shortest_paths(source[moved], sink[moved], weights.prices),
                    ]
                )
            self._add_path_rows(paths, family, weights.covered)
        # Separate ports last: while path constraints are violated, the wrong buckets would be
        # split.
        return added or self.ports.separate(values)

    def warm_up(
        self, lp: IncrementalLp, start: Start, multiplier: float, deadline: Deadline
    ) -> None:
        """Solve the Lagrangian relaxation of the one dense row, with prices of at most 1.

        Its bases are sparse, so it takes half the time, and it ends near the LP's optimum.
        """
        if deadline.expired:
            return
        if not self._has_first_paths:
            self._add_initial_paths()
        if self._is_cold:
            low, high = self.builder.get_column_bounds(start.low, start.high)
            objective = np.pad(start.objective, (0, len(low) - len(start.objective)))
            objective[self.dual_cost_column] = multiplier * self.case.unit_bps
            low[self.dual_cost_column], high[self.dual_cost_column], high[self.price_columns] = (
                -np.inf,
                np.inf,
                1,
            )
            lp.solve(objective, deadline, [self.separate], low=low, high=high)
        self._is_cold = False

    def store_solution(self, solution: Solution) -> None:
        """Store the prices of `solution` and the paths with positive duals, which carry the
        worst-case traffic.
        """
        assert solution.values is not None
        self.case.prices.append(self._extract_prices(solution.values))
        if solution.duals is None:
            return
        is_used = np.pad(solution.duals > 0, (0, self.builder.height - len(solution.duals)))
        paths = concatenate_paths(
            path_block.select_paths(is_used[first_row : first_row + path_block.size])
            for path_block, first_row in self._added
        )
        if not paths.size:
            return
        keys = np.random.default_rng(0).random(self.case.pairs.counter_count)
        firsts = np.unique(self.case.pairs.build_incidence_matrix(paths) @ keys, return_index=True)[
            1
        ]
        self.case.paths = paths.select_paths(np.isin(np.arange(paths.size), firsts))

    def _add_initial_paths(self) -> None:
        """Add the initial path constraints; only the one that is likely to bind for each path."""
        case, lines, paths = self.case, self.lines, self.case.get_initial_paths()
        self._has_first_paths = True
        state = case.pairs.get_pair_states(paths.source, paths.sink)
        may_be_full = may_be_partial = np.ones(paths.size, bool)
        if not len(self.hazards.columns) and case.rerouted is None:
            may_be_full = (
                case.pairs.build_incidence_matrix(paths) @ self.constant * lines.slopes[0]
                >= lines.top
            )
            may_be_partial = ~may_be_full
        elif self._is_cold:
            hops = case.pairs.graph.height[state]
            may_be_full, may_be_partial = hops > 0, hops <= 1
        for family in case.list_path_families(lines):
            keep_mask = (
                family.states[state] & family.sources[paths.source] & family.sinks[paths.sink]
            )
            if family.line is not None:
                keep_mask &= may_be_partial & (family.line == 0)
            elif family.offset:
                keep_mask &= may_be_full
            self._add_path_rows(paths.select_paths(keep_mask), family, self.constant)

    def _extract_prices(self, values: Floats) -> _Prices:
        pools = (self.pools @ values[self.pool_columns].T).T
        return _Prices(self.prices @ values[self.price_columns], pools)

    def _is_rerouted(self, source: Ints, sink: Ints) -> Bools:
        if self.case.rerouted is None:
            return np.zeros(len(source), bool)
        return self.case.rerouted[self.case.pairs.get_pair_states(source, sink)]

    def _add_path_rows(
        self, paths: GroupPaths, family: _PathFamily, covered: Floats | None
    ) -> None:
        """Add a constraint of `family` for each of `paths`. A rerouted pair takes its coverage from
        the new path with the lowest sum of `covered`.
        """
        if not paths.size:
            return
        pairs, failure = self.case.pairs, self.case.failure
        crossings = pairs.build_incidence_matrix(paths)
        terms = [(crossings @ self.prices, self.price_columns)]
        low = np.full(paths.size, -family.offset)
        if family.counted:
            terms.append((-1, np.repeat(self.level, paths.size)))
        if family.line is not None:
            if (moved := self._is_rerouted(paths.source, paths.sink)).any():
                assert failure is not None and covered is not None
                state = pairs.get_pair_states(paths.source[moved], paths.sink[moved])
                path, arc = failure.graph.find_shortest_paths(state, covered)
                stays = ~moved[paths.hop_path]
                path = np.append(paths.hop_path[stays], np.flatnonzero(moved)[path])
                arc = np.append(paths.hop_arc[stays], arc)
                crossings = pairs.build_incidence_matrix(paths._replace(hop_path=path, hop_arc=arc))
            slope = self.lines.slopes[family.line]
            terms.append((crossings @ self.pools, self.pool_columns[family.line]))
            if len(self.hazards.columns):
                terms.append((crossings @ self.variable * slope, self.hazards.columns))
            low -= slope * (crossings @ self.constant)
        self._added.append((paths, self.builder.height))
        self.builder.add_constraints(*terms, low=low)

    def _build_pooled_port_terms(self, arcs: Ints, varies: Bools) -> PositiveParts:
        case, hazards = self.case, self.hazards
        pool, variable = self.pools[case.pairs.counter[arcs]], hazards.variable[arcs]
        lines = []
        for line, slope in enumerate(self.lines.slopes.tolist()):
            pool_matrix = csr_array(
                (pool.data, pool.indices + line * pool.shape[1], pool.indptr),
                (len(arcs), self.pool_columns.size),
            )
            matrix = csr_array(hstack([pool_matrix, variable * -slope], format="csr"))
            lines.append((matrix, -slope * hazards.constant[arcs]))
        return PositiveParts(
            self.builder,
            lines,
            np.append(self.pool_columns, hazards.columns),
            case.bounds.high_bps[arcs] / case.unit_bps,
            hazards.compute_equivalence_classes(case.pairs.counter)[arcs],
            varies[arcs],
        )


def _build_selection_matrix(rows: Ints, count: int, values: Floats) -> csr_array:
    """A column for each of `rows`, with its value there."""
    return csr_array((values, (rows, np.arange(len(rows)))), (count, len(rows)))
