"""The IGP's forwarding: distances, and every equal-cost next hop towards each destination."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.network import Network, get_forward_arc, get_reverse_arc
from nornir_monplace.routing.outage import Outage, get_failed_links

_BLOCK_CELLS = 2_000_000
_EQUAL_COST_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class RoutedArcs:
    """The arcs that the IGP may use, in order of the router that they leave."""

    arc: Ints
    tail: Ints
    head: Ints
    metric: Floats


def build_routed_arcs(network: Network, outage: Outage | None = None) -> RoutedArcs:
    """Return the arcs between routers, excluding the failed links of `outage`."""
    rows = []
    failed_links = get_failed_links(outage)
    for i, link in enumerate(network.links):
        if link.b is not None and i not in failed_links:
            a, b = network.index[link.a.device], network.index[link.b.device]
            rows += [
                (get_forward_arc(i), a, b, link.metric),
                (get_reverse_arc(i), b, a, link.reverse_metric),
            ]
    table = np.array(rows, dtype=float).reshape(-1, 4)
    is_usable = np.isfinite(table[:, 3]) & (table[:, 1] != table[:, 2])
    table = table[is_usable]
    table = table[np.argsort(table[:, 1], kind="stable")]
    arc, tail, head = table[:, :3].T.astype(np.int32)
    # Add the sum of all metrics to arcs out of an overloaded router, so that any detour is cheaper.
    overloaded = np.array([router.overloaded for router in network.routers], dtype=bool)
    return RoutedArcs(arc, tail, head, table[:, 3] + overloaded[tail] * table[:, 3].sum())


def compute_igp_distances(arcs: RoutedArcs, router_count: int, destinations: Ints) -> Floats:
    """Destinations by routers: the IGP's distance from each router to each destination."""
    cheapest_first = np.argsort(arcs.metric, kind="stable")
    pairs = (arcs.head.astype(np.int64) * router_count + arcs.tail)[cheapest_first]
    cheapest_arcs = cheapest_first[np.unique(pairs, return_index=True)[1]]
    reversed_graph = csr_array(
        (arcs.metric[cheapest_arcs], (arcs.head[cheapest_arcs], arcs.tail[cheapest_arcs])),
        shape=(router_count, router_count),
    )
    return np.asarray(dijkstra(reversed_graph, indices=destinations)).reshape(-1, router_count)


def compute_metric_hops(
    network: Network, destinations: Ints, outage: Outage | None = None
) -> tuple[Floats, Ints, Ints]:
    """The distances, and for each next hop its position in `destinations` and its arc."""
    arcs = build_routed_arcs(network, outage)
    distance = compute_igp_distances(arcs, len(network.routers), destinations)
    destination_index, hop = find_shortest_path_hops(arcs, distance)
    return distance, destination_index, arcs.arc[hop]


def find_shortest_path_hops(arcs: RoutedArcs, distance: Floats) -> tuple[Ints, Ints]:
    """Each (destination, arc) such that the arc is on a shortest path to the destination."""
    block_size = max(1, _BLOCK_CELLS // max(1, len(arcs.arc)))
    blocks = [np.empty((2, 0), np.int32)]
    for first in range(0, len(distance), block_size):
        tail_distance = distance[first : first + block_size][:, arcs.tail]
        distance_via_arc = distance[first : first + block_size][:, arcs.head] + arcs.metric
        destination_index, hop = np.nonzero(
            (distance_via_arc <= tail_distance * (1 + _EQUAL_COST_TOLERANCE))
            & np.isfinite(distance_via_arc)
        )
        blocks.append(np.array([destination_index + first, hop], dtype=np.int32))
    pairs = np.concatenate(blocks, axis=1)
    return pairs[0], pairs[1]
