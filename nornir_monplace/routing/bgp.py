"""Next hops where BGP runs without an IGP: the shortest AS path, and then eBGP before iBGP.

A hop inside an AS adds nothing to the AS path. So a spine reaches one leaf of an MLAG pair through
both, which counting hops would miss.
"""

from dataclasses import replace

import numpy as np

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.network import Network
from nornir_monplace.routing.igp import (
    RoutedArcs,
    build_routed_arcs,
    compute_igp_distances,
    compute_metric_hops,
    find_shortest_path_hops,
)
from nornir_monplace.routing.outage import Outage


def compute_modelled_hops(
    network: Network, destinations: Ints, outage: Outage | None = None
) -> tuple[Floats, Ints, Ints]:
    """Compute the next hops that the configs imply, in the form of `compute_metric_hops`."""
    compute_hops = _compute_as_path_hops if is_routed_by_as_path(network) else compute_metric_hops
    return compute_hops(network, destinations, outage)


def is_routed_by_as_path(network: Network) -> bool:
    """Whether AS paths apply, and may differ from the fewest hops."""
    if not any(finding.id == "no-igp" for finding in network.findings):
        return False
    internal = _is_internal(network, build_routed_arcs(network))
    return bool(internal.any() and not internal.all())


def _compute_as_path_hops(
    network: Network, destinations: Ints, outage: Outage | None = None
) -> tuple[Floats, Ints, Ints]:
    """Compute next hops by AS path length, then by the hop count to the AS's exit."""
    router_count = len(network.routers)
    arcs = build_routed_arcs(network, outage)
    internal = _is_internal(network, arcs)
    arcs = replace(arcs, metric=np.where(internal, 0.0, arcs.metric))
    length = compute_igp_distances(arcs, router_count, destinations)
    destination_index, hop = find_shortest_path_hops(arcs, length)
    tail_state, head_state = (
        (destination_index, arcs.tail[hop]),
        (destination_index, arcs.head[hop]),
    )
    is_intra_as = internal[hop]

    to_exit = np.full(length.shape, np.inf)
    to_exit[np.arange(len(destinations)), destinations] = 0
    to_exit[destination_index[~is_intra_as], arcs.tail[hop[~is_intra_as]]] = 0
    while (is_shorter := is_intra_as & (to_exit[head_state] + 1 < to_exit[tail_state])).any():
        np.minimum.at(
            to_exit,
            (destination_index[is_shorter], tail_state[1][is_shorter]),
            to_exit[head_state][is_shorter] + 1,
        )
    keep_mask = ~is_intra_as | (to_exit[head_state] < to_exit[tail_state])
    # Arcs out of a segment have metric 0, so it takes the distance of its next-hop routers.
    is_segment_exit = ~is_intra_as & (arcs.metric[hop] == 0)
    np.maximum.at(
        to_exit,
        (destination_index[is_segment_exit], tail_state[1][is_segment_exit]),
        to_exit[head_state][is_segment_exit],
    )
    return length + to_exit / router_count, destination_index[keep_mask], arcs.arc[hop[keep_mask]]


def _is_internal(network: Network, arcs: RoutedArcs) -> Bools:
    """Return a mask of the intra-AS `arcs`. A metric other than 1 was configured, or marks a link
    without BGP.
    """
    numbers = np.array([(r.config and r.config.routing.bgp_as) or np.nan for r in network.routers])
    return np.asarray((numbers[arcs.tail] == numbers[arcs.head]) & (arcs.metric == 1))
