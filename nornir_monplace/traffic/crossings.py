"""The paths between groups of ports that cross more than one monitor, found as longest paths."""

import numpy as np

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.traffic.group_pairs import GroupPairs

_TOLERANCE = 1e-7


def has_double_counted_path(pairs: GroupPairs, crossings: Floats) -> bool:
    """Whether some path crosses two monitors, given how many there are on each arc."""
    crossings = np.pad(crossings, (0, pairs.terminals.arc_count - len(crossings)))
    source, _, _ = find_double_counted_pairs(pairs, compute_max_by_counter(pairs, crossings))
    return bool(len(source) or len(find_double_counted_pool_arcs(pairs, crossings)[0]))


def compute_max_by_counter(pairs: GroupPairs, crossings: Floats) -> Floats:
    max_crossings = np.zeros(pairs.counter_count)
    np.maximum.at(max_crossings, pairs.counter, crossings)
    return max_crossings


def find_double_counted_pairs(pairs: GroupPairs, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the source and sink groups whose longest path under `weights` exceeds 1, excluding
    pairs within a pool, and the distances by state.
    """
    distance = pairs.graph.compute_distances(-weights)
    source, sink, length = pairs.find_shortest_pairs(
        distance, -weights[pairs.enters], -weights[pairs.leaves]
    )
    over = (length < -1 - _TOLERANCE) & ((source != sink) | ~pairs.is_pool[source])
    return source[over], sink[over], distance


def find_double_counted_pool_arcs(pairs: GroupPairs, crossings: Floats) -> tuple[Ints, Ints]:
    """Arcs in and out of two ports of one pool that together weigh more than 1."""
    terminals, arc_pairs = pairs.terminals, []
    entering = crossings[terminals.enters] * (terminals.entering_bps > 0)
    leaving = crossings[terminals.leaves] * (terminals.leaving_bps > 0)
    for pool in np.flatnonzero(pairs.is_pool & (np.bincount(terminals.group, leaving) > 0)):
        ports = np.flatnonzero(terminals.group == pool)
        heaviest = (
            ports[np.argsort(-side[ports], kind="stable")[:3]] for side in (entering, leaving)
        )
        one, other = (grid.ravel() for grid in np.meshgrid(*heaviest))
        over = (entering[one] + leaving[other] > 1 + _TOLERANCE) & ((one != other) | pairs.hairpins)
        arc_pairs.append([terminals.enters[one[over]], terminals.leaves[other[over]]])
    enters, leaves = np.hstack([np.zeros((2, 0), int), *arc_pairs])
    return enters, leaves
