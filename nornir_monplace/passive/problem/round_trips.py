"""The share of traffic whose reverse crosses the same tap.

Each direction is hashed independently, so a *round trip* is a pair of a forward and a reverse path,
and its share is the product of theirs. The taps on the members of one LAG count as one tap.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.demands import Demands, Endpoint
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.traffic import Paths
from nornir_monplace.passive.problem.scenarios import deduplicate_rows
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.routing.paths import route_demands
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic

# Round trips are intersected this many at a time, which limits memory.
_BLOCK_SIZE = 500_000
# An estimate with more paths between its routers is sampled instead of listed.
_MAX_LISTED_PATHS = 200_000
# The standard error of that sample is at most 0.16 percentage points.
_SAMPLE_SIZE = 100_000


def find_reverse_demands(demands: Demands) -> Ints:
    """By demand: the index of the demand in the opposite direction, or -1."""
    endpoint_count = len(demands.endpoints)
    keys = demands.source.astype(np.int64) * endpoint_count + demands.target
    reverse_keys = demands.target.astype(np.int64) * endpoint_count + demands.source
    order = np.argsort(keys)
    nearest = order[np.searchsorted(keys[order], reverse_keys).clip(max=len(keys) - 1)]
    return np.where(keys[nearest] == reverse_keys, nearest, -1)


def add_reverse_demands(traffic: Traffic) -> Traffic:
    """`traffic` with a demand of 0 bit/s for each direction that it lacks."""
    demands, paths = traffic.demands, traffic.paths
    if not len(one_way := np.flatnonzero(find_reverse_demands(demands) < 0)):
        return traffic
    zeros = np.zeros(len(one_way))
    added = Demands(demands.endpoints, demands.target[one_way], demands.source[one_way], zeros)
    added_paths = route_demands(traffic.network, added, traffic.failed)
    return replace(
        traffic,
        demands=replace(
            demands,
            source=np.append(demands.source, added.source),
            target=np.append(demands.target, added.target),
            bps=np.append(demands.bps, zeros),
            pps=None if demands.pps is None else np.append(demands.pps, zeros),
        ),
        paths=Paths(
            csr_array(vstack([paths.arcs, added_paths.arcs], format="csr")),
            np.append(paths.demand, added_paths.demand + len(demands)),
            np.append(paths.share, added_paths.share),
            len(demands) + len(added),
        ),
        pps=np.append(traffic.pps, zeros),
    )


def iter_round_trips(
    sets: csr_array, forward: csr_array, reverse: csr_array
) -> Iterator[tuple[Ints, Floats, csr_array]]:
    """Blocks of round trips: the row of each, its share, and the taps that both paths cross.

    `sets` is sets by taps. `forward` and `reverse` are rows by sets, and hold shares.
    """
    reverse_counts = np.diff(reverse.indptr).astype(np.int64)
    counts = np.diff(forward.indptr) * reverse_counts
    ends = counts.cumsum()
    for first in range(0, int(counts.sum()), _BLOCK_SIZE):
        number = np.arange(first, min(first + _BLOCK_SIZE, ends[-1]))
        row = np.searchsorted(ends, number, side="right")
        out, back = np.divmod(number - (ends - counts)[row], reverse_counts[row])
        out, back = out + forward.indptr[row], back + reverse.indptr[row]
        shared = sets[forward.indices[out]].multiply(sets[reverse.indices[back]])
        yield row, forward.data[out] * reverse.data[back], csr_array(shared)


def compute_bidirectional_coverage(traffic: Traffic, monitors: Sequence[Monitor]) -> float:
    """Return the share of traffic that one of `monitors` sees in both directions: exact for
    explicit demands, and that of the estimate for counters.
    """
    observed = list_observed_arcs(traffic.network, monitors)
    if not observed or not traffic.total_bps:
        return 0.0
    indices = [at.arc for at in observed], [at.monitor for at in observed]
    shape = traffic.network.arc_count, len(monitors)
    arc_taps = csr_array((np.ones(len(observed), np.float32), indices), shape)
    if traffic.estimate is None or traffic.is_listed:
        covered_bps = _compute_listed_bps(traffic, arc_taps)
    else:
        covered_bps = _compute_estimated_bps(traffic, traffic.estimate.bps, arc_taps)
    return float(np.clip(round(covered_bps / traffic.total_bps, 12), 0, 1))


def _compute_listed_bps(traffic: Traffic, arc_taps: csr_array) -> float:
    traffic = add_reverse_demands(traffic)
    demands, paths = traffic.demands, traffic.paths
    sets, set_of_path = deduplicate_rows(paths.arcs @ arc_taps)
    shares = csr_array((paths.share, (paths.demand, set_of_path)), (len(demands), sets.shape[0]))
    round_trips = iter_round_trips(sets, shares, shares[find_reverse_demands(demands)])
    return sum(
        float((demands.bps[demand] * share) @ (np.diff(shared.indptr) > 0))
        for demand, share, shared in round_trips
    )


def _compute_estimated_bps(traffic: Traffic, matrix: FactoredMatrix, arc_taps: csr_array) -> float:
    """A tap on an edge port sees both directions. The rest depends only on the two routers."""
    terminals, graph = matrix.terminals, matrix.graph
    is_untapped = ~np.isin(terminals.enters, arc_taps.nonzero()[0])
    # What enters at a port that discovery left out counts as unseen.
    is_counted = ~terminals.is_left_out
    rest = replace(
        matrix,
        source=matrix.source * is_counted * is_untapped,
        sink=matrix.sink * is_untapped,
        local_source=matrix.local_source * is_counted * is_untapped,
        local_sink=matrix.local_sink * is_untapped,
    )
    at_ports_bps = float(matrix.loads[terminals.enters] @ is_counted) - rest.total
    row, source = np.nonzero(rest.remote)
    target, bps = graph.targets[row], rest.remote[row, source]
    if not len(bps):
        return at_ports_bps
    forward, reverse = graph.get_state(source, target), graph.get_state(target, source)
    path_counts = _count_paths(graph)
    if path_counts[np.union1d(forward, reverse)].sum() > _MAX_LISTED_PATHS:
        rng = np.random.default_rng(0)
        drawn = rng.choice(len(bps), _SAMPLE_SIZE, p=bps / bps.sum())
        out, back = (_draw_paths(graph, s[drawn], rng) @ arc_taps for s in (forward, reverse))
        share = (np.diff(csr_array(out.multiply(back)).indptr) > 0).mean()
        return at_ports_bps + float(share * bps.sum())
    demands = Demands(
        tuple(Endpoint(router.name) for router in traffic.network.routers), source, target, bps
    )
    paths = route_demands(traffic.network, demands, traffic.failed)
    listed = Traffic(traffic.network, demands, paths, 0 * bps, failed=traffic.failed)
    return at_ports_bps + _compute_listed_bps(listed, arc_taps)


def _count_paths(graph: NextHopGraph) -> Floats:
    """By state: the number of its equal-cost paths."""
    counts = np.ones(graph.size)
    for layer in graph.layers:
        counts[layer.states] = np.add.reduceat(counts[layer.head], layer.hop_offsets)
    return counts


def _draw_paths(graph: NextHopGraph, states: Ints, rng: np.random.Generator) -> csr_array:
    """Paths by arcs: one from each state, with each next hop drawn by its share of the split."""
    shape, cumulative = (len(states), graph.arc_count), np.append(0, graph.split.cumsum())
    path = np.arange(len(states))
    rows, arcs = [], []
    while len(path):
        first, end = graph.starts[states], graph.starts[states + 1]
        path, first, end = path[first < end], first[first < end], end[first < end]
        point = rng.uniform(cumulative[first], cumulative[end])
        hop = (np.searchsorted(cumulative, point, side="right") - 1).clip(first, end - 1)
        rows.append(path)
        arcs.append(graph.arc[hop])
        states = graph.head[hop]
    row, arc = np.concatenate(rows), np.concatenate(arcs)
    return csr_array((np.ones(len(row), np.float32), (row, arc)), shape)
