"""How much of each given demand is covered if the routes cannot be relied on."""

from typing import NamedTuple

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.base import Floats
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import Network, get_reverse_arc
from nornir_monplace.model.traffic import Paths
from nornir_monplace.routing.ends import get_arc_ends
from nornir_monplace.routing.evidence import assess_routing_evidence
from nornir_monplace.routing.paths import locate_endpoints


class VerifiedCoverage(NamedTuple):
    # By demand: a lower bound on the covered share, wherever the unverified routes lead.
    shares: Floats
    # Why the routes are unverified, as clauses.
    reasons: tuple[str, ...]


def compute_verified_coverage(
    network: Network, demands: Demands, paths: Paths, path_coverage: Floats, arc_coverage: Floats
) -> VerifiedCoverage:
    """Compute a lower bound on each demand's coverage that holds if unverified routes are wrong.

    `arc_coverage` is the share that the monitors of each arc cover by themselves. Explicit paths
    and sampling at a demand's ingress port do not depend on routes.
    """
    routed = paths.average_by_demand(path_coverage)
    # A network not read from devices is user-defined, so its routing is taken as verified.
    if not any(router.config or router.routes for router in network.routers):
        return VerifiedCoverage(routed, ())
    routers, ports = locate_endpoints(network, demands.endpoints)
    if reasons := assess_routing_evidence(network).uncertainties:
        port = ports[demands.source]
        lower_bound = np.zeros(len(demands))
        lower_bound[port >= 0] = arc_coverage[get_reverse_arc(port[port >= 0])]
    else:
        # A demand may follow any one of the next hops that differ by prefix.
        path, arc = paths.arcs.nonzero()
        demand = paths.demand[path]
        router, target = get_arc_ends(network)[0][arc], routers[demands.target[demand]]
        is_dependent = (router >= 0) & _build_dependence_matrix(network)[router, target]
        min_coverage = np.ones(len(demands))
        np.minimum.at(min_coverage, paths.demand, path_coverage)
        affected = paths.demand[path[is_dependent]]
        lower_bound = routed.copy()
        lower_bound[affected] = min_coverage[affected]
        names = [network.routers[index].name for index in np.unique(router[is_dependent])]
        reasons = (f"the next hops of {format_list(names)} differ by prefix",) if names else ()
    for demand, explicit_paths in demands.explicit_paths.items():
        unnamed_share = 1 - sum(path.share for path in explicit_paths)
        lower_bound[demand] = max(lower_bound[demand], routed[demand] - unnamed_share)
    return VerifiedCoverage(np.minimum(lower_bound, routed), reasons)


def _build_dependence_matrix(network: Network) -> np.ndarray:
    """Routers by targets: whether the router's next hops toward the target differ by prefix."""
    matrix = np.zeros((len(network.routers),) * 2, bool)
    for row, router in enumerate(network.routers):
        targets = router.routes.prefix_dependent_targets if router.routes else ()
        matrix[row, [network.index[name] for name in network.index.keys() & targets]] = True
    return matrix
