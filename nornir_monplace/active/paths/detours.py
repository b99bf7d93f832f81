"""Routes to loopbacks that are not the metrics' shortest paths, as tables and BGP make them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter

import numpy as np

from nornir_monplace.model.base import Bools, Ints
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.routing.bgp import is_routed_by_as_path
from nornir_monplace.routing.ends import get_arc_ends
from nornir_monplace.routing.forwarding import compute_forwarding
from nornir_monplace.routing.tables import get_table_routing


def find_detours(network: Network, towards: Ints, arcs: Ints) -> dict[int, list[int]]:
    """All arcs toward each target whose next hops are not the given shortest ones."""
    if not (
        get_table_routing(network, to_loopbacks=True).differing or is_routed_by_as_path(network)
    ):
        return {}
    table, size = compute_forwarding(network, to_loopbacks=True), len(network.routers)
    bounds = np.searchsorted(towards, np.arange(size + 1))
    detours = {}
    for target in range(size):
        first_hop = table.starts[target * size]
        end_hop = table.starts[(target + 1) * size]
        actual_arcs = np.sort(table.arc[first_hop:end_hop])
        if not np.array_equal(actual_arcs, np.sort(arcs[bounds[target] : bounds[target + 1]])):
            detours[target] = actual_arcs.tolist()
    return detours


class Detours:
    """The sets of links on all routes, and on any, from each router to each such target."""

    def __init__(self, network: Network, arcs: Mapping[int, Iterable[int]]) -> None:
        self.arcs = arcs
        size = len(network.routers)
        # Each target's row, or else the last, which is empty.
        self._row = np.full(size, -1)
        self._row[list(arcs)] = np.arange(len(arcs))
        self.is_target: Bools = self._row >= 0
        self._on_all = np.zeros((len(arcs) + 1, size), object)
        self._on_any = np.zeros((len(arcs) + 1, size), object)
        tail, head = (ends.tolist() for ends in get_arc_ends(network))
        for on_all, on_any, target_arcs in zip(
            self._on_all, self._on_any, arcs.values(), strict=False
        ):
            out_arcs = defaultdict(list)
            for arc in target_arcs:
                out_arcs[tail[arc]].append((1 << get_arc_link(arc), head[arc]))
            successors = {
                router: [next_router for _, next_router in hops]
                for router, hops in out_arcs.items()
            }
            for router in filter(
                out_arcs.__contains__, TopologicalSorter(successors).static_order()
            ):
                on_all[router] = -1
                for bit, next_router in out_arcs[router]:
                    on_all[router] &= bit | on_all[next_router]
                    on_any[router] |= bit | on_any[next_router]

    def get_link_sets(self, source: Ints | int, target: Ints | int, on_all: bool) -> np.ndarray:
        """Return the links on all routes (`on_all`) or any from `source` to `target`; arrays
        broadcast.
        """
        sets = self._on_all if on_all else self._on_any
        link_sets = sets[self._row[target], source]
        return np.asarray(link_sets, object)

    def compute_crossing_mask(
        self, link: int, source: Ints | int, target: Ints | int, on_all: bool, default: Bools
    ) -> Bools:
        """Return whether all routes (`on_all`) or any cross `link`; `default` for non-detour
        targets.
        """
        if not self.arcs:
            return default
        crosses = np.asarray(self.get_link_sets(source, target, on_all) >> link & 1, bool)
        return np.where(self.is_target[target], crosses, default)
