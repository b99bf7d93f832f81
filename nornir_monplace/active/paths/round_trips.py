"""The links that a probe's round trip must cross, and those that it may.

A set of links is an int, with bit `i` for `network.links[i]`.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.active.paths.detours import Detours, find_detours
from nornir_monplace.model.base import Bools, Ints
from nornir_monplace.model.network import Network, get_arc_link, is_reverse
from nornir_monplace.routing.igp import (
    build_routed_arcs,
    compute_igp_distances,
    find_shortest_path_hops,
)

EVERY_LINK = -1
# Sums of metrics within this factor of each other are equal.
METRIC_TIE_FACTOR = 1 + 1e-12
# Routes are counted modulo a prime, since a grid has more of them than any number type holds.
_PRIME = 2**31 - 1
_TREE_CACHE_SIZE = 512


def iter_set_bits(links: int) -> Iterator[int]:
    while links:
        lowest = links & -links
        yield lowest.bit_length() - 1
        links ^= lowest


def build_link_set(links: Iterable[int]) -> int:
    return sum(1 << int(link) for link in set(links))


class RoundTrip(NamedTuple):
    """A probe, as the links of its round trip. Routers are indexes into `network.routers`."""

    beacon: int
    target: int
    # Bit sets of the links on every equal-cost route, and on at least one.
    on_all_paths: int
    on_any_path: int
    # The link whose address it targets; None for a path probe.
    link: int | None = None
    # The links whose failure fails the probe even after the IGP has rerouted.
    target_links: int = 0
    # The links on the forward path to `target_links`. If one of them has failed too, the probe may
    # pass. Empty for a neighbour's address.
    approach: int = 0

    @property
    def is_direct(self) -> bool:
        return self.link is not None and not self.approach


class PathTree(NamedTuple):
    """For each router, the links between it and one root."""

    on_all_paths: list[int]
    on_any_path: list[int]


class ProbeRoutes:
    """Probe routes: the metrics' shortest paths, except toward the targets of `detours`."""

    def __init__(
        self, network: Network, detours: Mapping[int, Iterable[int]] | None = None
    ) -> None:
        self.network = network
        self.size = len(network.routers)
        self._arcs = arcs = build_routed_arcs(network)
        all_routers = np.arange(self.size)
        by_target = compute_igp_distances(arcs, self.size, all_routers)
        self._hops = towards, hop = find_shortest_path_hops(arcs, by_target)
        if detours is None:
            detours = find_detours(network, towards, arcs.arc[hop])
        self.detours = Detours(network, detours)
        # Source-by-target distances. Infinite where there is no route.
        self._shortest = by_target.T
        self.distance = self._shortest.copy() if detours else self._shortest
        distance_cap = 1 + arcs.metric.sum()
        for target in detours:
            routed = self.detours.get_link_sets(all_routers, target, False).astype(bool) | (
                all_routers == target
            )
            capped_distance = np.minimum(by_target[target], distance_cap)
            self.distance[:, target] = np.where(routed, capped_distance, np.inf)
        self.ends = {
            i: (network.index[link.a.device], network.index[link.b.device])
            for i, link in enumerate(network.links)
            if link.b is not None
        }
        self.is_segment = np.array([router.is_segment for router in network.routers], dtype=bool)
        self.links_of: list[list[int]] = [[] for _ in network.routers]
        for link, ends in self.ends.items():
            for router in set(ends):
                self.links_of[router].append(link)
        # Each link's routed directions, as (tail, head, metric).
        self.directions: dict[int, list[tuple[int, int, float]]] = {i: [] for i in self.ends}
        for arc, tail, head, metric in zip(
            arcs.arc.tolist(), arcs.tail.tolist(), arcs.head.tolist(), arcs.metric, strict=True
        ):
            self.directions[get_arc_link(arc)].append((tail, head, metric))
        for arc in sorted(
            {arc for target_arcs in detours.values() for arc in target_arcs} - set(arcs.arc)
        ):
            tail, head = self.ends[get_arc_link(arc)][:: -1 if is_reverse(arc) else 1]
            self.directions[get_arc_link(arc)].append((tail, head, np.inf))
        self._bits = [1 << link for link in range(len(network.links))]
        self.get_path_tree = lru_cache(_TREE_CACHE_SIZE)(self._build_path_tree)
        self.is_shortest = lru_cache(_TREE_CACHE_SIZE)(self._is_shortest)

    def get_opposite_router(self, link: int, router: int) -> int:
        a, b = self.ends[link]
        return b if router == a else a

    def has_round_trip(self, a: int, b: int) -> bool:
        return bool(self.distance[a, b] + self.distance[b, a] < np.inf)

    def build_path_trip(self, beacon: int, target: int) -> RoundTrip:
        """Return the round trip from the loopback of `beacon` to that of `target`."""
        out, back = self.get_path_tree(beacon, True), self.get_path_tree(beacon, False)
        on_all_paths, on_any_path = (
            out.on_all_paths[target] | back.on_all_paths[target],
            out.on_any_path[target] | back.on_any_path[target],
        )
        return RoundTrip(beacon, target, on_all_paths, on_any_path)

    def build_link_trip(self, beacon: int, link: int, target: int) -> RoundTrip:
        """Return the round trip to the address of `target` on `link`, entered at the
        opposite end.
        """
        out, back = self.get_path_tree(beacon, True), self.get_path_tree(beacon, False)
        entry_router, target_links = self.get_opposite_router(link, target), self._bits[link]
        on_all_paths = out.on_all_paths[entry_router] | target_links | back.on_all_paths[target]
        on_any_path = out.on_any_path[entry_router] | target_links | back.on_any_path[target]
        return RoundTrip(
            beacon,
            target,
            on_all_paths,
            on_any_path,
            link,
            target_links,
            out.on_any_path[entry_router],
        )

    def build_direct_trip(self, beacon: int, egress_link: int, link: int, target: int) -> RoundTrip:
        """Return the round trip within one subnet. `egress_link` differs from `link` on
        a segment.
        """
        target_links = self._bits[egress_link] | self._bits[link]
        return RoundTrip(beacon, target, target_links, target_links, link, target_links)

    def may_cross(self, link: int, source: Ints | int, target: Ints | int) -> Bools:
        """Whether some route uses the link. Arrays of routers broadcast."""
        total_distance = self._shortest[source, target]
        crosses = np.zeros(np.shape(total_distance), bool)
        for tail, head, metric in self.directions[link]:
            crosses |= self._shortest[source, tail] + metric + self._shortest[head, target] <= (
                total_distance * METRIC_TIE_FACTOR
            )
        return self.detours.compute_crossing_mask(
            link, source, target, False, crosses & np.isfinite(total_distance)
        )

    def must_take(
        self, link: int, direction: tuple[int, int, float], source: Ints | int, target: Ints | int
    ) -> Bools:
        """Whether every route takes this direction of the link; on a detour, either one."""
        tail, head, metric = direction
        total_distance, counts = self._shortest[source, target], self._counts
        on_one = (
            self._shortest[source, tail] + metric + self._shortest[head, target]
            <= total_distance * METRIC_TIE_FACTOR
        )
        on_all = counts[source, tail] * counts[head, target] % _PRIME == counts[source, target]
        shortest = np.asarray(on_one & on_all & np.isfinite(total_distance))
        return self.detours.compute_crossing_mask(link, source, target, True, shortest)

    def _is_shortest(self, target: int) -> Bools:
        """Return a mask of the routers whose routes to `target` equal the metrics'
        shortest paths.
        """
        if not self.detours.is_target[target]:
            return np.ones(self.size, bool)
        actual, shortest = (
            self.get_path_tree(target, False),
            self._build_shortest_path_tree(target, False),
        )
        return np.array(actual.on_any_path, object) == np.array(shortest.on_any_path, object)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether each return route is the reverse of its forward route."""
        return not self.detours.arcs and all(
            not directions or (len(directions) == 2 and directions[0][2] == directions[1][2])
            for directions in self.directions.values()
        )

    @cached_property
    def bridges(self) -> int:
        """The bit set of the links that have no alternative path in the IGP."""
        from networkx import MultiGraph, bridges

        graph = MultiGraph(
            self.ends[link] for link, directions in self.directions.items() if directions
        )
        cut = {frozenset(pair) for pair in bridges(graph)}
        return build_link_set(
            link for link, ends in self.ends.items() if self.directions[link] and {*ends} in cut
        )

    @cached_property
    def _counts(self) -> Ints:
        """How many shortest routes lead from the row's router to the column's."""
        (towards, hop), states = self._hops, self.size**2
        ends = [towards * self.size + side[hop] for side in (self._arcs.tail, self._arcs.head)]
        hops = csr_array((np.ones(len(hop), np.int64), ends), shape=(states, states))
        counts = arriving = np.eye(self.size, dtype=np.int64).ravel()
        for _ in range(self.size):
            arriving = hops @ arriving % _PRIME
            if not arriving.any():
                break
            counts = counts + arriving
        return (counts % _PRIME).reshape(self.size, self.size).T

    def _build_path_tree(self, root: int, outward: bool) -> PathTree:
        shortest, all_routers = self._build_shortest_path_tree(root, outward), np.arange(self.size)
        if not self.detours.arcs:
            return shortest
        source, target = (root, all_routers) if outward else (all_routers, root)
        on_all_paths, on_any_path = (
            np.where(
                self.detours.is_target[target],
                self.detours.get_link_sets(source, target, on_all),
                np.array(links, object),
            ).tolist()
            for on_all, links in zip((True, False), shortest, strict=True)
        )
        return PathTree(on_all_paths, on_any_path)

    def _build_shortest_path_tree(self, root: int, outward: bool) -> PathTree:
        arcs = self._arcs
        distance = self._shortest[root] if outward else self._shortest[:, root]
        predecessor, successor = (arcs.tail, arcs.head) if outward else (arcs.head, arcs.tail)
        used = np.flatnonzero(
            (distance[predecessor] + arcs.metric <= distance[successor] * METRIC_TIE_FACTOR)
            & np.isfinite(distance[predecessor])
        )
        # Arcs out of a segment have metric 0, so break distance ties between it and its routers in
        # path order.
        used = used[
            np.lexsort((self.is_segment[successor[used]] != outward, distance[successor[used]]))
        ]
        on_all_paths, on_any_path = [0] * self.size, [0] * self.size
        for link, previous, current in zip(
            get_arc_link(arcs.arc[used]).tolist(),
            predecessor[used].tolist(),
            successor[used].tolist(),
            strict=True,
        ):
            on_all = on_all_paths[previous] | self._bits[link]
            on_any = (
                on_all
                if on_all_paths[previous] is on_any_path[previous]
                else on_any_path[previous] | self._bits[link]
            )
            if on_any_path[current]:
                on_all, on_any = on_all & on_all_paths[current], on_any | on_any_path[current]
            on_all_paths[current], on_any_path[current] = on_all, on_any
        return PathTree(on_all_paths, on_any_path)
