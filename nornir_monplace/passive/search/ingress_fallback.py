"""A plan that covers all traffic under any routing, for when there are too many failures to
enumerate.
"""

import numpy as np

from nornir_monplace.model.base import Bools, Ints
from nornir_monplace.model.network import get_arc_link, get_reverse_arc
from nornir_monplace.passive.goals.catalog import build_placement_limits, excludes_overlap
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.routing.paths import locate_endpoints
from nornir_monplace.traffic.crossings import has_double_counted_path


def select_all_ingress(candidates: Candidates) -> Bools | None:
    """Select the candidates where each demand enters: its edge port, or else every link out of its
    router.

    Return None if the candidates or the limits do not allow it.
    """
    network = candidates.traffic.network
    candidate_by_arc = np.full(network.arc_count, -1)
    candidate, arc = candidates.sees.nonzero()
    by_descending_cost = np.argsort(
        -(candidates.min_costs * ~candidates.fixed)[candidate], kind="stable"
    )
    candidate_by_arc[arc[by_descending_cost]] = candidate[by_descending_cost]

    router, port, has_local = _find_ingress_points(candidates)
    at_port = (port >= 0) & (candidate_by_arc[get_reverse_arc(port)] >= 0)
    if has_local[~at_port].any():
        return None
    arcs = get_reverse_arc(np.unique(port[at_port])).tolist()
    for router_index in np.unique(router[~at_port]).tolist():
        attached = network.attachments[network.routers[router_index].name]
        arcs += [end.egress_arc for end in attached if not network.links[end.link].is_edge]
    if (candidate_by_arc[arcs] < 0).any():
        return None
    selected = candidates.fixed.copy()
    selected[candidate_by_arc[arcs]] = True
    rows, limits = build_placement_limits(candidates)
    if (rows @ selected > limits).any() or (
        excludes_overlap(candidates.policy) and _has_double_counting(candidates, selected)
    ):
        return None
    return selected


def _find_ingress_points(candidates: Candidates) -> tuple[Ints, Ints, Bools]:
    """Where traffic enters: the router, its edge port or -1, and whether any stays on it."""
    traffic, demands = candidates.traffic, candidates.traffic.demands
    if candidates.requirement is not None:
        terminals = candidates.requirement.counters.pairs.terminals
        sends = terminals.entering_bps > 0
        port = np.where(
            terminals.enters < traffic.network.arc_count, get_arc_link(terminals.enters), -1
        )
        has_local = np.bincount(terminals.router)[terminals.router] > 1
        return terminals.router[sends], port[sends], has_local[sends]
    router, port = locate_endpoints(traffic.network, demands.endpoints)
    counts = traffic.paths.routed & (demands.bps > 0)
    counts |= candidates.min_seen_shares > 0
    source, target = demands.source[counts], demands.target[counts]
    return router[source], port[source], router[source] == router[target]


def _has_double_counting(candidates: Candidates, selected: Bools) -> bool:
    crossings = candidates.sees.astype(bool).T @ selected.astype(float)
    if candidates.requirement is not None:
        return has_double_counted_path(candidates.requirement.counters.pairs, crossings)
    return bool((candidates.traffic.paths.arcs @ crossings > 1).any())
