"""The pairs of groups that traffic may run between, and the counters that each path crosses.

A *counter* is an arc, or the total into or out of a pool. Those of the pools are numbered after
the arcs.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints, sum_by_index
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.traffic.terminals import Terminals

# An LP starts with paths from and to each group for this many partners, drawn by their load.
_FIRST_PARTNERS = 7
_FIRST_ROUTINGS = 4
# From this many states (routers × targets), the first-order method runs before the simplex method.
FIRST_ORDER_STATES = 3_000
# From this many states, only the first-order method runs: the simplex method would exceed the
# default timeout.
LARGE_STATES = 50_000


class GroupPaths(NamedTuple):
    """Paths between groups. Each hop is a path's position and an arc."""

    source: Ints
    sink: Ints
    hop_path: Ints
    hop_arc: Ints

    @property
    def size(self) -> int:
        return len(self.source)

    def select_paths(self, keep_mask: Bools) -> GroupPaths:
        hops = keep_mask[self.hop_path]
        renumbered = (np.cumsum(keep_mask) - 1)[self.hop_path[hops]]
        return GroupPaths(
            self.source[keep_mask], self.sink[keep_mask], renumbered, self.hop_arc[hops]
        )


def concatenate_paths(parts: Iterable[GroupPaths]) -> GroupPaths:
    shifted, count = [GroupPaths(*(np.zeros(0, int),) * 4)], 0
    for part in parts:
        shifted.append(part._replace(hop_path=part.hop_path + count))
        count += part.size
    return GroupPaths(*map(np.concatenate, zip(*shifted, strict=True)))


class GroupPairs:
    """With `hairpins`, traffic may leave by the very port that it entered."""

    def __init__(
        self, graph: NextHopGraph, terminals: Terminals, *, hairpins: bool = False
    ) -> None:
        self.graph, self.terminals, self.hairpins = graph, terminals, hairpins
        first, arcs = terminals.first, terminals.arc_count
        self.router = terminals.router[first]
        self.is_pool: Bools = terminals.group_size > 1
        # By terminal and by group: whether traffic may leave where it entered.
        self.turns: Bools = (hairpins & ~terminals.is_router) | terminals.is_left_out
        self.may_turn: Bools = self.is_pool | self.turns[first]
        self.entering_bps = sum_by_index(terminals.group, terminals.entering_bps)
        self.leaving_bps = sum_by_index(terminals.group, terminals.leaving_bps)
        pool_counter = arcs + 2 * (np.cumsum(self.is_pool) - 1)
        self.enters = np.where(self.is_pool, pool_counter, terminals.enters[first])
        self.leaves = np.where(self.is_pool, pool_counter + 1, terminals.leaves[first])
        self.counter_count = arcs + 2 * int(self.is_pool.sum())
        # By arc: the counter that it adds to.
        self.counter = np.arange(arcs)
        self.counter[terminals.enters] = self.enters[terminals.group]
        self.counter[terminals.leaves] = self.leaves[terminals.group]
        self.sources = np.flatnonzero(self.entering_bps > 0)
        self.sinks = np.flatnonzero(self.leaving_bps > 0)

    @property
    def uses_first_order(self) -> bool:
        return self.graph.size >= FIRST_ORDER_STATES

    @property
    def is_large(self) -> bool:
        return self.graph.size >= LARGE_STATES

    def sum_by_counter(self, by_arc: Floats) -> Floats:
        return sum_by_index(self.counter, by_arc, self.counter_count)

    def get_pair_states(self, source: Ints, sink: Ints) -> Ints:
        return self.graph.get_state(self.router[source], self.router[sink])

    @cached_property
    def local(self) -> tuple[Ints, Ints]:
        """The (source, sink) pairs on one router."""
        source, sink = self._find_same_router_pairs(self.sources, self.sinks)
        keep_mask = (source != sink) | self.may_turn[source]
        return source[keep_mask], sink[keep_mask]

    @cached_property
    def is_remote(self) -> Bools:
        """By state: whether traffic may start there for a target that is another router."""
        graph = self.graph
        has_source, has_sink = np.zeros((2, graph.routers), bool)
        has_source[self.router[self.sources]] = has_sink[self.router[self.sinks]] = True
        return np.outer(has_sink[graph.targets], has_source).ravel() & (graph.height > 0)

    @cached_property
    def all(self) -> tuple[Ints, Ints]:
        """Every (source, sink) pair that has a path: the remote ones, and then the local ones."""
        source, sink = (a.ravel() for a in np.meshgrid(self.sources, self.sinks, indexing="ij"))
        keep_mask = self.is_remote[self.get_pair_states(source, sink)]
        return np.append(source[keep_mask], self.local[0]), np.append(
            sink[keep_mask], self.local[1]
        )

    @cached_property
    def is_used(self) -> Bools:
        """By counter: whether any pair's traffic may cross it."""
        used = np.zeros(self.counter_count, bool)
        used[: self.graph.arc_count] = self.graph.compute_loads(self.is_remote.astype(float)) > 0
        remote = self.graph.reshape_by_pair(self.is_remote)
        has_sink = np.zeros(self.graph.routers, bool)
        has_sink[self.graph.targets] = remote.any(axis=1)
        used[self.enters[self.sources]] = (remote.sum(axis=0) > 0)[self.router[self.sources]]
        used[self.leaves[self.sinks]] = has_sink[self.router[self.sinks]]
        used[self.enters[self.local[0]]] = used[self.leaves[self.local[1]]] = True
        return used

    def build_incidence_matrix(self, paths: GroupPaths) -> csr_array:
        """Return the path-counter incidence matrix of `paths`."""
        each = np.arange(paths.size)
        row = np.concatenate([paths.hop_path, each, each])
        ingress_arcs = self.enters[paths.source]
        egress_arcs = self.leaves[paths.sink]
        column = np.concatenate([paths.hop_arc, ingress_arcs, egress_arcs])
        return csr_array((np.ones(len(row)), (row, column)), (paths.size, self.counter_count))

    def find_shortest_paths(
        self, source: Ints, sink: Ints, weights: Floats, distance: Floats | None = None
    ) -> GroupPaths:
        """A shortest path for each pair."""
        hops = self.graph.find_shortest_paths(self.get_pair_states(source, sink), weights, distance)
        return GroupPaths(source, sink, *hops)

    def find_shortest_pairs(
        self, distance: Floats, entering: Floats, leaving: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """Return (source, sink, length) for every local pair, and for the shortest remote pair of
        each group.

        `distance` is indexed by state; `entering` and `leaving` by group. An infinite value
        excludes that state or group.
        """
        graph = self.graph
        source_at, in_length = self.find_shortest_groups(self.sources, entering)
        sink_at, out_length = self.find_shortest_groups(self.sinks, leaving)
        between = graph.reshape_by_pair(np.where(self.is_remote, distance, np.inf))
        # Break ties across routers, since the LP rows of a single router soon become redundant.
        between = between + self._tie_breaks
        best_target = (between + out_length[graph.targets, None]).argmin(axis=0)
        backward = np.zeros(graph.routers, int)
        backward[graph.targets] = (between + in_length).argmin(axis=1)
        nearest_sources = backward[self.router[self.sinks]]
        source = np.append(self.sources, source_at[nearest_sources])
        target_rows = best_target[self.router[self.sources]]
        nearest_sinks = sink_at[graph.targets[target_rows]]
        sink = np.append(nearest_sinks, self.sinks)
        source, sink = self.select_valid_pairs(source, sink)
        return (
            source,
            sink,
            entering[source] + distance[self.get_pair_states(source, sink)] + leaving[sink],
        )

    @cached_property
    def initial_paths(self) -> GroupPaths:
        """Initial LP paths, on which some traffic approximately fits the counters.

        They are for the local pairs, neighbours, and a sample of the others.
        """
        graph, rng = self.graph, np.random.default_rng(0)
        source_at, _ = self.find_shortest_groups(self.sources, -self.entering_bps)
        sink_at, _ = self.find_shortest_groups(self.sinks, -self.leaving_bps)
        row, router = np.nonzero(graph.reshape_by_pair((graph.height == 1) & self.is_remote))

        def sample_partners(groups: Ints, bps: Floats, count: int) -> Ints:
            draws = rng.exponential(size=(count, len(groups))) / bps[groups]
            return groups[np.argsort(draws, axis=1)[:, :_FIRST_PARTNERS]]

        sampled_sinks = sample_partners(self.sinks, self.leaving_bps, len(self.sources))
        sampled_sources = sample_partners(self.sources, self.entering_bps, len(self.sinks))
        source = np.concatenate(
            [
                source_at[router],
                self.sources.repeat(sampled_sinks.shape[1]),
                sampled_sources.ravel(),
            ]
        )
        sink = np.concatenate(
            [
                sink_at[graph.targets[row]],
                sampled_sinks.ravel(),
                self.sinks.repeat(sampled_sources.shape[1]),
            ]
        )
        source, sink = self.select_valid_pairs(source, sink)
        return concatenate_paths(
            self.find_shortest_paths(
                source[at::_FIRST_ROUTINGS], sink[at::_FIRST_ROUTINGS], rng.random(graph.arc_count)
            )
            for at in range(_FIRST_ROUTINGS)
        )

    def select_valid_pairs(self, source: Ints, sink: Ints) -> tuple[Ints, Ints]:
        """Each of these pairs that is remote, once, and then all local ones."""
        keys = np.unique((source * len(self.router) + sink)[(source >= 0) & (sink >= 0)])
        source, sink = np.divmod(keys, len(self.router))
        keep_mask = self.is_remote[self.get_pair_states(source, sink)]
        return np.append(source[keep_mask], self.local[0]), np.append(
            sink[keep_mask], self.local[1]
        )

    @cached_property
    def _tie_breaks(self) -> Floats:
        return self.graph.reshape_by_pair(np.random.default_rng(0).random(self.graph.size) * 1e-13)

    def find_shortest_groups(self, groups: Ints, length: Floats) -> tuple[Ints, Floats]:
        """By router: which of these groups has the least length (-1: none), and that length."""
        shortest_group, min_length = (
            np.full(self.graph.routers, -1),
            np.full(self.graph.routers, np.inf),
        )
        longest_first = groups[np.argsort(-length[groups], kind="stable")]
        shortest_group[self.router[longest_first]] = longest_first
        min_length[self.router[longest_first]] = length[longest_first]
        return shortest_group, min_length

    def _find_same_router_pairs(self, sources: Ints, sinks: Ints) -> tuple[Ints, Ints]:
        def build_membership_matrix(groups: Ints) -> csr_array:
            shape = (len(self.router), self.graph.routers)
            return csr_array((np.ones(len(groups)), (groups, self.router[groups])), shape)

        source, sink = (
            build_membership_matrix(sources) @ build_membership_matrix(sinks).T
        ).nonzero()
        return source.astype(int), sink.astype(int)
