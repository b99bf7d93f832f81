"""The pricing step of column generation: find the paths whose prices sum to less than required.

It reimplements `NextHopGraph.compute_distances` and `GroupPairs.find_shortest_pairs` in a memory
layout for millions of states. Counter indexes are compressed: only the counters that traffic may
cross, and then one placeholder for the rest.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.traffic.group_pairs import GroupPairs

# Positions in a distance table that states without next hops share.
_ARRIVED, _UNREACHABLE = 0, 1
# Single precision cannot resolve a smaller violation.
_MIN_VIOLATION = 1e-5
# Violated pairs are sampled by weight from at most this many times the number required.
_OVERSAMPLING = 20


class Distances(NamedTuple):
    # By counter.
    weights: Floats
    # By position of a state.
    table: Floats
    # Targets by routers, without the counters at the ends. Infinite where no traffic can run.
    between: Floats


class ViolatedPaths(NamedTuple):
    source: Ints
    # Paths by counters.
    crossings: csr_array
    violation: Floats


@lru_cache(maxsize=1)
def get_pricer(pairs: GroupPairs) -> PathPricer:
    """Cached, so that the fit, the planner and the evaluator share one."""
    return PathPricer(pairs)


class PathPricer:
    def __init__(self, pairs: GroupPairs) -> None:
        self.pairs, self.graph = pairs, pairs.graph
        graph = pairs.graph
        self.used = np.flatnonzero(pairs.is_used)
        self.counter_count = len(self.used) + 1
        # By counter of `pairs`: its compressed index.
        self.index = np.full(pairs.counter_count, len(self.used))
        self.index[self.used] = np.arange(len(self.used))
        self.enters, self.leaves = self.index[pairs.enters], self.index[pairs.leaves]

        # Sort states by height, then by descending degree. The n-th next hops of one height's
        # states then fill a prefix of their slice, and each minimum is one contiguous operation.
        degree = np.diff(graph.starts)
        inner = np.flatnonzero(degree)
        width = int(degree.max(initial=0)) + 1
        key = graph.height[inner] * width + (width - 1 - degree[inner])
        key = key.astype(np.min_scalar_type(int(key.max(initial=0))))
        inner = inner[np.argsort(key, kind="stable")]
        self._position = np.where(graph.has_route, _ARRIVED, _UNREACHABLE)
        self._position[inner] = np.arange(2, len(inner) + 2)
        self._pair_position = np.where(pairs.is_remote, self._position, _UNREACHABLE)
        self._table_size = len(inner) + 2
        self._slices: list[tuple[int, bool, Ints, Ints]] = []
        start = 2
        for states in np.split(inner, np.flatnonzero(np.diff(graph.height[inner])) + 1):
            first_hop, degrees = graph.starts[states], degree[states]
            for rank in range(degrees.max(initial=0)):
                hops = first_hop[: np.count_nonzero(degrees > rank)] + rank
                heads, counters = self._position[graph.head[hops]], self.index[graph.arc[hops]]
                self._slices.append((start, rank == 0, heads, counters))
            start += len(states)

    def compress(self, by_counter: Floats, placeholder: float = 0.0) -> Floats:
        """Convert `by_counter` from the indexing of `pairs` to the compressed one, with
        `placeholder` appended.
        """
        return np.append(by_counter[self.used], placeholder)

    def expand(self, compressed: Floats) -> Floats:
        """Convert `compressed` to the indexing of `pairs`, with 0 for the counters that no traffic
        crosses.
        """
        return np.append(compressed[:-1], 0.0)[self.index]

    def compute_distances(self, weights: Floats, dtype: DTypeLike = np.float32) -> Distances:
        weights = weights.astype(dtype)
        table = np.empty(self._table_size, dtype)
        table[_ARRIVED], table[_UNREACHABLE] = 0, np.inf
        for start, is_first, heads, counters in self._slices:
            lengths, shortest = table.take(heads, mode="wrap"), table[start : start + len(heads)]
            if is_first:
                np.add(lengths, weights.take(counters, mode="wrap"), out=shortest)
            else:
                lengths += weights.take(counters, mode="wrap")
                np.minimum(shortest, lengths, out=shortest)
        between = self.graph.reshape_by_pair(table.take(self._pair_position, mode="wrap"))
        return Distances(weights, table, between)

    def compute_min_length(self, distances: Distances, is_source: Bools) -> float:
        """Return the minimum length of a path from a group in `is_source`, including the counters
        at both ends.
        """
        pairs, weights = self.pairs, distances.weights
        entering, leaving = np.where(is_source, weights[self.enters], np.inf), weights[self.leaves]
        lengths = distances.between + pairs.find_shortest_groups(pairs.sources, entering)[1]
        at_target = pairs.find_shortest_groups(pairs.sinks, leaving)[1][self.graph.targets]
        local = entering[pairs.local[0]] + leaving[pairs.local[1]]
        return float(np.append(lengths.min(axis=1) + at_target, local).min())

    def find_violated(
        self, weights: Floats, required: Floats, sample_size: int, rng: np.random.Generator
    ) -> ViolatedPaths:
        """Return paths whose length under `weights` is below `required`, which is indexed by source
        group.

        They are drawn from the local pairs, the shortest pair from and to each group, and a
        weighted sample of `sample_size` pairs.
        """
        pairs, targets = self.pairs, self.graph.targets
        distances = self.compute_distances(weights)
        entering, leaving = weights[self.enters] - required, weights[self.leaves]
        source_at, source_length = pairs.find_shortest_groups(pairs.sources, entering)
        sink_at, sink_length = pairs.find_shortest_groups(pairs.sinks, leaving)
        slack = distances.between
        slack += sink_length[targets, None].astype(np.float32)
        slack += source_length.astype(np.float32)
        best_source = np.zeros(self.graph.routers, int)
        best_source[targets] = slack.argmin(axis=1)
        # NumPy's argmin over the first axis copies the array; this reads it in place.
        rows, columns = np.divmod(np.flatnonzero(slack < -_MIN_VIOLATION), self.graph.routers)
        values = slack[rows, columns]
        min_slack = np.zeros(self.graph.routers, np.float32)
        np.minimum.at(min_slack, columns, values)
        is_best = values == min_slack[columns]
        best_target = np.zeros(self.graph.routers, int)
        best_target[columns[is_best]] = rows[is_best]

        if len(rows) > _OVERSAMPLING * sample_size:
            drawn = rng.integers(len(rows), size=_OVERSAMPLING * sample_size)
            rows, columns, values = rows[drawn], columns[drawn], values[drawn]
        source, sink = source_at[columns], sink_at[targets[rows]]
        if len(rows) > sample_size:
            load_product = pairs.entering_bps[source] * pairs.leaving_bps[sink]
            weight = values**2 * np.sqrt(load_product)
            keys = rng.exponential(size=len(rows)) / weight
            drawn = np.argpartition(keys, sample_size)[:sample_size]
            source, sink = source[drawn], sink[drawn]
        source_columns = best_source[pairs.router[pairs.sinks]]
        target_rows = best_target[pairs.router[pairs.sources]]
        best_sources = source_at[source_columns]
        best_sinks = sink_at[targets[target_rows]]
        source, sink = pairs.select_valid_pairs(
            np.concatenate([source, pairs.sources, best_sources]),
            np.concatenate([sink, best_sinks, pairs.sinks]),
        )
        inside = distances.table[self._position[pairs.get_pair_states(source, sink)]]
        violation = -(entering[source] + inside + leaving[sink])
        keep_mask = violation > _MIN_VIOLATION
        source, sink = source[keep_mask], sink[keep_mask]
        crossings = self.trace_paths(source, sink, distances, rng)
        return ViolatedPaths(source, crossings, violation[keep_mask])

    def trace_paths(
        self, source: Ints, sink: Ints, distances: Distances, rng: np.random.Generator
    ) -> csr_array:
        """Return the path-by-counter matrix of a shortest path for each (`source`, `sink`) pair.
        Ties are broken at random.
        """
        graph, path = self.graph, np.arange(len(source))
        rows, columns = [path, path], [self.enters[source], self.leaves[sink]]
        states = self.pairs.get_pair_states(source, sink)
        while True:
            degree = graph.starts[states + 1] - graph.starts[states]
            path, states, degree = path[degree > 0], states[degree > 0], degree[degree > 0]
            if not len(path):
                break
            firsts = np.cumsum(degree) - degree
            hops = np.repeat(graph.starts[states] - firsts, degree) + np.arange(degree.sum())
            counters, heads = self.index[graph.arc[hops]], graph.head[hops]
            lengths = distances.table[self._position[heads]] + distances.weights[counters]
            lengths = lengths + _MIN_VIOLATION * rng.random(len(hops))
            is_best = lengths == np.repeat(np.minimum.reduceat(lengths, firsts), degree)
            best = np.maximum.reduceat(np.arange(len(hops)) * is_best, firsts)
            rows.append(path)
            columns.append(counters[best])
            states = heads[best]
        entries = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
        shape = (len(source), self.counter_count)
        return csr_array((np.ones(len(entries[0]), np.float32), entries), shape)
