"""The largest demands and the largest unseen ones, for people to read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.demands import Endpoint
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, Coverage
from nornir_monplace.traffic.estimate.largest import find_largest_pairs
from nornir_monplace.traffic.routed_traffic import Traffic


class DemandSummary(NamedTuple):
    source: Endpoint
    target: Endpoint
    bps: float
    # One for each of the coverages that were given.
    covered: tuple[float, ...]
    # The arcs that it crosses, with its share on each.
    arcs: Ints
    shares: Floats


def list_largest_demands(
    traffic: Traffic, coverages: Sequence[Coverage], *, largest: int, largest_unseen: int
) -> list[DemandSummary]:
    """Return the `largest` demands by size and, for each of `coverages`, the `largest_unseen` by
    unseen traffic, in descending order of size.
    """
    if traffic.estimate is None:
        summaries = _summarize_listed_demands(traffic, coverages, largest, largest_unseen)
    else:
        summaries = _summarize_estimated_demands(traffic, coverages, largest, largest_unseen)
    return sorted(summaries, key=lambda demand: -demand.bps)


def _summarize_listed_demands(
    traffic: Traffic, coverages: Sequence[Coverage], largest: int, largest_unseen: int
) -> list[DemandSummary]:
    demands, paths = traffic.demands, traffic.paths
    bps = demands.bps * paths.routed
    selected = set(_find_top_indices(bps, largest))
    for coverage in coverages:
        unseen = 1 - coverage.demand_coverage
        selected.update(
            _find_top_indices(bps * unseen * (unseen > ROUNDING_TOLERANCE), largest_unseen)
        )
    summaries = []
    for demand in sorted(selected):
        entries = slice(
            *paths.demand.searchsorted(np.array([demand, demand + 1], paths.demand.dtype))
        )
        shares = csr_array(paths.share[None, entries]) @ paths.arcs[entries]
        covered = tuple(float(coverage.demand_coverage[demand]) for coverage in coverages)
        source, target = demands.get_endpoints(demand)
        size = float(bps[demand])
        summaries.append(DemandSummary(source, target, size, covered, shares.indices, shares.data))
    return summaries


def _find_top_indices(values: Floats, count: int) -> list[int]:
    first = np.argsort(-values, kind="stable")[:count]
    return list(first[values[first] > 0].tolist())


def _summarize_estimated_demands(
    traffic: Traffic, coverages: Sequence[Coverage], largest: int, largest_unseen: int
) -> list[DemandSummary]:
    assert traffic.estimate is not None
    matrix = traffic.estimate.bps
    graph, terminals = matrix.graph, matrix.terminals
    flows = [coverage.flows for coverage in coverages if coverage.flows is not None]
    pairs = [
        find_largest_pairs(matrix, largest),
        *(find_largest_pairs(matrix, largest_unseen, f) for f in flows),
    ]
    source, sink = np.unique(np.hstack(pairs), axis=1)
    covered = np.array(
        [1 - sampled_flows.compute_uncovered(source, sink) for sampled_flows in flows]
    ).clip(0, 1)
    inside = graph.compute_arc_shares(
        graph.get_state(terminals.router[source], terminals.router[sink])
    )
    summaries = []
    for at, bps in enumerate(matrix.compute_demands(source, sink).tolist()):
        entries = slice(*inside.indptr[at : at + 2])
        ingress_arc = terminals.enters[source[at]]
        egress_arc = terminals.leaves[sink[at]]
        ports = np.array([ingress_arc, egress_arc])
        ports = ports[ports < graph.arc_count]
        arcs = np.append(inside.indices[entries], ports)
        shares = np.append(inside.data[entries], np.ones(len(ports)))
        ends = terminals.endpoints[source[at]], terminals.endpoints[sink[at]]
        summaries.append(DemandSummary(*ends, bps, tuple(covered[:, at].tolist()), arcs, shares))
    return summaries
