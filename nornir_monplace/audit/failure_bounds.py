"""Lower bounds on coverage after each link's failure, without rerouting.

A failure moves only the paths over its link. A rerouted path is covered at least as well as the
least sampled route between its ends. The bounds only select which failures to evaluate; no
reported metric comes from them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np

from nornir_monplace.audit.context import Measurement
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.network import Network, get_forward_arc, get_reverse_arc, reshape_by_link
from nornir_monplace.routing.igp import RoutedArcs, compute_igp_distances
from nornir_monplace.routing.paths import locate_endpoints
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.estimate.sampled_flows import UNCOVERED, SampledFlows


class FailureBounds(NamedTuple):
    """Bounds on the effect of a link failure. Each array is indexed by link."""

    load_bps: Floats
    # The covered traffic, in bit/s, that the link's failure could uncover.
    at_risk_bps: Floats
    # True if the failure reduces no demand's coverage, and disconnects none that changes the mean.
    harmless: Bools
    # Maps a coverage level to a lower bound on the sum of volume × (coverage − level).
    surplus_bps: Callable[[float], Floats]
    total_bps: float

    def can_fall_below(self, level: float) -> Bools:
        """Return, by link, whether its failure could reduce coverage below `level`."""
        return self.surplus_bps(level) < -ROUNDING_TOLERANCE * self.total_bps


def compute_failure_bounds(measurement: Measurement) -> FailureBounds:
    flows = measurement.coverage.flows
    return (
        _compute_path_bounds(measurement)
        if flows is None
        else _compute_estimate_bounds(measurement, flows)
    )


def _compute_path_bounds(measurement: Measurement) -> FailureBounds:
    traffic, covered, sampling = (
        measurement.traffic,
        measurement.coverage.path_coverage,
        measurement.coverage.sampling,
    )
    network, demands = traffic.network, traffic.demands
    router, port = locate_endpoints(network, demands.endpoints)
    destinations, destination_indexes = np.unique(router[demands.target], return_inverse=True)
    hazard = _compute_min_hazard(network, sampling, destinations)[
        destination_indexes, router[demands.source]
    ]
    hazard += np.where(port >= 0, sampling.hazard[get_reverse_arc(port)], 0)[demands.source]
    hazard += np.where(port >= 0, sampling.hazard[get_forward_arc(port)], 0)[demands.target]
    min_coverage = sampling.compute_covered_share(hazard)[traffic.paths.demand]
    retained_coverage = np.where(min_coverage > covered - ROUNDING_TOLERANCE, covered, min_coverage)

    def sum_by_link(per_path: Floats) -> Floats:
        return reshape_by_link((traffic.path_bps * per_path) @ traffic.paths.arcs).sum(axis=1)

    def compute_surplus_bps(level: float) -> Floats:
        # Disconnected traffic contributes 0, so `min_surplus` is at most 0.
        surplus, min_surplus = covered - level, np.minimum(retained_coverage - level, 0)
        return traffic.path_bps @ surplus - sum_by_link(surplus - min_surplus)

    at_risk = sum_by_link(covered - retained_coverage)
    is_coverage_uniform = np.ptp(covered[traffic.path_bps > 0]) <= ROUNDING_TOLERANCE
    harmless = (at_risk <= 0) & (_has_detour(network) | is_coverage_uniform)
    load = sum_by_link(np.ones(len(covered)))
    return FailureBounds(load, at_risk, harmless, compute_surplus_bps, traffic.total_bps)


def _compute_estimate_bounds(measurement: Measurement, flows: SampledFlows) -> FailureBounds:
    """Return the bounds for estimated traffic. Monitors at the network's exits are ignored."""
    network, matrix, sampling = measurement.traffic.network, flows.matrix, flows.sampling
    graph, terminals, arcs = matrix.graph, matrix.terminals, network.arc_count
    entry_hazard = np.pad(sampling.hazard, (0, terminals.arc_count - arcs))[terminals.enters]
    downstream_hazard = _compute_min_hazard(network, sampling, graph.targets)
    max_uncovered = matrix.sum_by_router(matrix.source * terminals.is_left_out) * np.ones(
        downstream_hazard.shape
    )
    for hazard in np.unique(entry_hazard).tolist():
        sent = matrix.sum_by_router(
            matrix.source * (entry_hazard == hazard) * ~terminals.is_left_out
        )
        max_uncovered += sent * (1 - sampling.compute_covered_share(hazard + downstream_hazard))
    sink_totals = matrix.sum_by_router(matrix.sink)[graph.targets, None]
    max_uncovered *= graph.reshape_by_pair(matrix.between) * sink_totals
    load, uncovered_bps, max_uncovered_bps = (
        reshape_by_link(by_arc[:arcs]).sum(axis=1)
        for by_arc in (
            matrix.loads,
            flows.by_arc[:, UNCOVERED],
            graph.compute_loads(max_uncovered.ravel()),
        )
    )
    at_risk = np.where(
        max_uncovered_bps > uncovered_bps + ROUNDING_TOLERANCE * load,
        max_uncovered_bps - uncovered_bps,
        0,
    )
    coverage, has_detour = 1 - float(flows.compute_total_shares()[UNCOVERED]), _has_detour(network)

    def compute_surplus_bps(level: float) -> Floats:
        cut_off = np.where(has_detour, 0, (1 - level) * (load - uncovered_bps))
        return matrix.total * (coverage - level) - at_risk - cut_off

    harmless = (at_risk <= 0) & (has_detour | (coverage >= 1))
    return FailureBounds(load, at_risk, harmless, compute_surplus_bps, matrix.total)


def _compute_min_hazard(network: Network, sampling: ArcSampling, destinations: Ints) -> Floats:
    """Return the hazard of the least sampled route, as a destinations × routers array."""
    return compute_igp_distances(
        _build_core_arcs(network, sampling.hazard), len(network.routers), destinations
    )


def _build_core_arcs(network: Network, length: Floats) -> RoutedArcs:
    """Return all arcs between routers, including non-IGP arcs, which an explicit path may use."""
    rows = []
    for i, link in enumerate(network.links):
        if link.b is not None:
            a, b = network.index[link.a.device], network.index[link.b.device]
            rows += [(get_forward_arc(i), a, b), (get_reverse_arc(i), b, a)]
    arc, tail, head = np.array(rows, np.int32).reshape(-1, 3).T
    return RoutedArcs(arc, tail, head, length[arc])


def _has_detour(network: Network) -> Bools:
    """Return, by link, whether its ends stay connected in the IGP without it."""
    graph: nx.MultiGraph = nx.MultiGraph()
    for i, link in enumerate(network.links):
        if link.b is not None and math.isfinite(link.metric + link.reverse_metric):
            graph.add_edge(link.a.device, link.b.device, key=i)
    detour = np.zeros(len(network.links), bool)
    detour[[i for _, _, i in graph.edges]] = True
    detour[[i for a, b in nx.bridges(graph) for i in graph[a][b]]] = False
    return detour
