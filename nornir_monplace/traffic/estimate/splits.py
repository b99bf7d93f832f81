"""How routers split traffic over equal-cost next hops, where counters show that it is uneven."""

import numpy as np

from nornir_monplace.model.base import Floats, sum_by_index
from nornir_monplace.routing.next_hop_graph import NextHopGraph

_ROUNDS = 10
# Minimum factor on a next hop's weight in one round, so that traffic with no other path keeps one.
_MIN_RATIO = 1e-3


def fit_splits(graph: NextHopGraph, entering: Floats, loads: Floats) -> NextHopGraph:
    """Return `graph` with ECMP splits that bring `entering` (by state) closer to `loads` (by arc).

    This is iterative proportional fitting: each next hop's weight is multiplied by its arc's ratio
    of measured to fitted load.
    """
    graph = _exclude_idle_arcs(graph, loads)
    for _ in range(_ROUNDS):
        fitted = graph.compute_loads(entering)
        is_measured = (fitted > 0) & ~np.isnan(loads)
        ratio = np.divide(loads, fitted, out=np.ones(len(loads)), where=is_measured)
        weight = graph.split * np.maximum(ratio, _MIN_RATIO)[graph.arc]
        graph = graph.replace_split(
            weight / sum_by_index(graph.tail, weight, graph.size)[graph.tail]
        )
    return graph


def _exclude_idle_arcs(graph: NextHopGraph, loads: Floats) -> NextHopGraph:
    """Return `graph` with a zero split toward arcs whose `loads` entry is 0, wherever another path
    avoids them all.

    A counter of 0 forces to 0 every demand with a non-zero share on its arc.
    """
    idle = (loads == 0).astype(float)
    crossed = graph.compute_distances(idle)
    is_avoided = (crossed[graph.tail] == 0) & (idle[graph.arc] + crossed[graph.head] > 0)
    weight = graph.split * ~is_avoided
    return graph.replace_split(weight / sum_by_index(graph.tail, weight, graph.size)[graph.tail])
