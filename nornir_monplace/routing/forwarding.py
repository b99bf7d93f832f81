"""The single source of next hops: the routing tables where they were read, else the metrics."""

from dataclasses import dataclass

import numpy as np

from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.network import Network
from nornir_monplace.routing.bgp import compute_modelled_hops
from nornir_monplace.routing.ends import get_arc_ends
from nornir_monplace.routing.outage import Outage
from nornir_monplace.routing.tables import get_table_routing

MAX_ROUTES = 50_000_000


@dataclass(frozen=True, eq=False)
class Forwarding:
    """A table of next hops.

    A *state* is a packet at a router on its way to a destination, numbered
    `position in destinations * routers + router`. Its next hops are the entries from
    `starts[state]` to `starts[state + 1]`.
    """

    destinations: Ints
    # Destination-by-router distances; infinite where there is no route. They decrease along each
    # hop, except one out of a segment. They equal the IGP's only where the tables agree with the
    # metrics.
    distance: Floats
    starts: Ints
    arc: Ints
    next_state: Ints
    # The part of the state's traffic that takes this hop.
    split: Floats


def compute_forwarding(
    network: Network,
    destinations: Ints | None = None,
    outage: Outage | None = None,
    *,
    to_loopbacks: bool = False,
) -> Forwarding:
    """Compute next hops towards `destinations` (default: every router) with the links of `outage`
    down.

    They are loop-free, and each leads to its destination. With `to_loopbacks` they apply to packets
    for the destination's loopback only, not for all prefixes routed there.
    """
    router_count = len(network.routers)
    destinations = np.arange(router_count) if destinations is None else np.asarray(destinations)
    if router_count * len(destinations) > MAX_ROUTES:
        raise InputError(
            f"{router_count:,} routers with {len(destinations):,} "
            f"destinations is past the limit of {MAX_ROUTES:,} routes. Plan each site on its own."
        )
    distance, destination_index, arc = compute_modelled_hops(network, destinations, outage)
    tail, head = get_arc_ends(network)
    tables = get_table_routing(network, to_loopbacks)
    if differing := [i for i, to in enumerate(destinations.tolist()) if to in tables.differing]:
        keep_mask = ~np.isin(destination_index, differing)
        parts = [(destination_index[keep_mask], arc[keep_mask])]
        for i in differing:
            by_metrics = arc[slice(*np.searchsorted(destination_index, [i, i + 1]))]
            distance[i], arcs = tables.compute_routes_to(int(destinations[i]), outage, by_metrics)
            parts.append((np.full(len(arcs), i, np.int32), arcs))
        destination_index, arc = (np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.lexsort((arc, tail[arc], destination_index))
        destination_index, arc = destination_index[order], arc[order]

    state = destination_index * router_count + tail[arc]
    next_state = destination_index * router_count + head[arc]
    fanout = np.bincount(state, minlength=distance.size)
    # A router splits over neighbours, so a shared segment counts once for each router behind it.
    is_segment = np.array([router.is_segment for router in network.routers], dtype=bool)
    enters_segment = is_segment[head[arc]]
    next_fanout = fanout[next_state]
    weight = np.where(enters_segment, np.maximum(next_fanout, 1), 1)
    split = weight / np.bincount(state, weight, distance.size)[state]
    starts = np.concatenate(([0], np.cumsum(fanout))).astype(np.int32)
    return Forwarding(destinations, distance, starts, arc, next_state, split)
