"""The routing tables' next hops as one loop-free graph per target, with metric-based hops where a
table is missing or incomplete.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import networkx as nx
import numpy as np

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.network import Network, get_forward_arc, get_reverse_arc
from nornir_monplace.routing.bgp import compute_modelled_hops
from nornir_monplace.routing.ends import LinkFinder, get_arc_ends
from nornir_monplace.routing.outage import Outage, get_failed_links

# By router index: the arcs that leave it toward one target.
Hops = dict[int, set[int]]


@dataclass(frozen=True)
class RouteDifference:
    """A router whose table and metrics give different arcs toward a target. All fields hold
    indexes.
    """

    router: int
    target: int
    by_table: frozenset[int]
    by_metrics: frozenset[int]


class TableRouting:
    def __init__(self, network: Network, to_loopbacks: bool) -> None:
        self._network = network
        # The next hops of each target for which they differ from the metric-based ones.
        self.differing: dict[int, Hops] = {}
        self.differences: list[RouteDifference] = []
        # (router with a table, target) pairs. `by_metrics`: the metrics replace an unread part of
        # the table. `looping` and `dead_ends`: a next hop was removed because it closes a loop or
        # cannot reach the target.
        self.by_metrics: set[tuple[int, int]] = set()
        self.looping: set[tuple[int, int]] = set()
        self.dead_ends: set[tuple[int, int]] = set()
        # Pairs of a router and a next device to which no link was found.
        self.unlinked: set[tuple[str, str]] = set()
        # The arcs used by any route in any table.
        self.used: set[int] = set()
        self._before_failure: dict[int, tuple[Floats, Ints]] = {}
        if not any(router.routes for router in network.routers):
            return
        self._tail, self._head = (ends.tolist() for ends in get_arc_ends(network))
        metrics = np.array([(link.metric, link.reverse_metric) for link in network.links]).ravel()
        usable = np.isfinite(metrics)
        self._length = np.where(usable, metrics, metrics[usable].max(initial=1)).tolist()
        self._segments = {i for i, router in enumerate(network.routers) if router.is_segment}
        self._with_complete_table = {
            i for i, r in enumerate(network.routers) if r.routes and r.routes.whole
        }
        self._with_table = {i for i, router in enumerate(network.routers) if router.routes}
        to_loopback, to_any = self._collect_table_arcs()
        _, towards, arcs = compute_modelled_hops(network, np.arange(len(network.routers)))
        bounds = np.searchsorted(towards, np.arange(len(network.routers) + 1))
        for target in sorted(set(range(len(network.routers))) - self._segments):
            by_metrics = self._group_by_tail(arcs[bounds[target] : bounds[target + 1]].tolist())
            table_arcs = (to_loopback if to_loopbacks else to_any)[target]
            self._add_target(
                target, self._group_by_tail(table_arcs), by_metrics, to_loopback[target]
            )

    def compute_routes_to(
        self, target: int, outage: Outage | None, by_metrics: Ints
    ) -> tuple[Floats, Ints]:
        """Return each router's distance to a differing `target`, and all next-hop arcs.

        After `outage`, a router retains the next hops that still reach `target`. One with none left
        uses `by_metrics`, the metric-based arcs without the failed links.
        """
        hops = self.differing[target]
        if target not in self._before_failure:
            self._before_failure[target] = self._compute_distances(target, hops)
        failed = {
            arc
            for i in get_failed_links(outage)
            for arc in (get_forward_arc(i), get_reverse_arc(i))
        }
        if all(failed.isdisjoint(arcs) for arcs in hops.values()):
            return self._before_failure[target]
        remaining = self._prune_dead_ends(target, {u: arcs - failed for u, arcs in hops.items()})
        fallback_hops = self._group_by_tail(by_metrics.tolist())
        stack = [router for router in hops if router not in remaining]
        while stack:
            router = stack.pop()
            if router not in remaining and router in fallback_hops:
                remaining[router] = fallback_hops[router]
                stack += (self._head[arc] for arc in remaining[router])
        return self._compute_distances(target, remaining)

    def _collect_table_arcs(self) -> tuple[dict[int, set[int]], dict[int, set[int]]]:
        """For each target, the tables' arcs toward its loopback, and toward anything there."""
        index, finder = self._network.index, LinkFinder(self._network)
        to_loopback: dict[int, set[int]] = defaultdict(set)
        to_any: dict[int, set[int]] = defaultdict(set)
        for router in self._network.routers:
            for hop in router.routes.next_hops if router.routes else ():
                if hop.next_device is None or not (hop.targets or hop.other_targets):
                    continue
                arcs = finder.find_arcs(router.name, hop.interface, hop.next_device)
                self.used.update(arcs)
                if not arcs:
                    self.unlinked.add((router.name, hop.next_device))
                for target in index.keys() & hop.targets:
                    to_loopback[index[target]].update(arcs)
                for target in index.keys() & (*hop.targets, *hop.other_targets):
                    to_any[index[target]].update(arcs)
        return to_loopback, to_any

    def _add_target(
        self, target: int, table_arcs: Hops, by_metrics: Hops, preferred: set[int]
    ) -> None:
        hops = dict(table_arcs)
        for router in by_metrics.keys() - table_arcs.keys() - self._segments:
            if router not in self._with_complete_table or target not in self._with_complete_table:
                hops[router] = by_metrics[router]
                if router in self._with_table:
                    self.by_metrics.add((router, target))
        entered = {self._head[arc] for u in hops.keys() - table_arcs.keys() for arc in hops[u]}
        for segment in self._segments & by_metrics.keys():
            if segment in entered or segment not in table_arcs:
                hops[segment] = hops.get(segment, set()) | by_metrics[segment]
        if hops == by_metrics:
            return
        self.differences += (
            RouteDifference(u, target, frozenset(hops.get(u, ())), frozenset(by_metrics.get(u, ())))
            for u in sorted(self._with_table)
            if hops.get(u) != by_metrics.get(u)
        )
        leading = self._prune_dead_ends(target, hops)
        acyclic = self._remove_cycles(target, leading, preferred)
        for router, arcs in hops.items():
            if router == target or leading.get(router) != acyclic.get(router):
                self.looping.add((router, target))
            elif router in table_arcs and leading.get(router) != arcs:
                self.dead_ends.add((router, target))
        self.differing[target] = acyclic

    def _group_by_tail(self, arcs: Iterable[int]) -> Hops:
        hops: Hops = {}
        for arc in arcs:
            hops.setdefault(self._tail[arc], set()).add(arc)
        return hops

    def _prune_dead_ends(self, target: int, hops: Hops) -> Hops:
        """Return `hops` without the arcs from which `target` is unreachable."""
        entering = defaultdict(list)
        for router, arcs in hops.items():
            for arc in arcs if router != target else ():
                entering[self._head[arc]].append(arc)
        reaching_arcs, stack = [], [target]
        while stack:
            for arc in entering.pop(stack.pop(), ()):
                reaching_arcs.append(arc)
                stack.append(self._tail[arc])
        return self._group_by_tail(reaching_arcs)

    def _sort_topologically(self, hops: Hops) -> list[int]:
        """Return the routers of `hops`, each after all of its next hops."""
        successors = {router: {self._head[arc] for arc in arcs} for router, arcs in hops.items()}
        return list(TopologicalSorter(successors).static_order())

    def _remove_cycles(self, target: int, hops: Hops, preferred: set[int]) -> Hops:
        """Return `hops` without cycles, retaining the `preferred` (loopback) arcs and each other
        arc that closes no loop.

        Cycles arise because two prefixes of one target may cross a link in opposite directions.
        """
        try:
            self._sort_topologically(hops)
        except CycleError:
            pass
        else:
            return hops
        arcs = sorted(set().union(*hops.values()), key=lambda arc: (arc not in preferred, arc))
        reversed_graph = nx.DiGraph()
        for arc in reversed(arcs):
            weight = 1 if arc in preferred else len(arcs)
            reversed_graph.add_edge(self._head[arc], self._tail[arc], weight=weight)
        # Start from a shortest-path tree, so that every router retains a path to `target`.
        paths = nx.single_source_dijkstra_path(reversed_graph, target)
        graph = nx.DiGraph((path[-1], path[-2]) for path in paths.values() if len(path) > 1)
        retained = []
        for arc in arcs:
            if not nx.has_path(graph, self._head[arc], self._tail[arc]):
                graph.add_edge(self._tail[arc], self._head[arc])
                retained.append(arc)
        return self._group_by_tail(retained)

    def _compute_distances(self, target: int, hops: Hops) -> tuple[Floats, Ints]:
        """Return the longest-path distances to `target`, which decrease along every hop, and the
        arcs of `hops`.
        """
        distance = {target: 0.0}
        for router in filter(hops.__contains__, self._sort_topologically(hops)):
            distance[router] = max(self._length[a] + distance[self._head[a]] for a in hops[router])
        row = np.full(len(self._network.routers), np.inf)
        row[list(distance)] = list(distance.values())
        return row, np.array([arc for arcs in hops.values() for arc in arcs], np.int32)


class NetworkKey:
    """A cache key that compares `network` by identity, since comparing by value is too slow."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def __hash__(self) -> int:
        return id(self.network)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NetworkKey) and other.network is self.network


def get_table_routing(network: Network, to_loopbacks: bool = False) -> TableRouting:
    if not any(router.routes for router in network.routers):
        return TableRouting(network, to_loopbacks)
    return _get_cached_routing(NetworkKey(network), to_loopbacks)


@lru_cache(maxsize=4)
def _get_cached_routing(key: NetworkKey, to_loopbacks: bool) -> TableRouting:
    return TableRouting(key.network, to_loopbacks)
