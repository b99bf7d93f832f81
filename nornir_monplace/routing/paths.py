"""Demands to a sparse path matrix: shortest paths, split evenly at each hop."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.demands import Demands, Endpoint
from nornir_monplace.model.network import Network, get_arc_slice, get_forward_arc, get_reverse_arc
from nornir_monplace.model.traffic import Paths
from nornir_monplace.routing.explicit_paths import build_neighbour_hops, expand_device_path
from nornir_monplace.routing.forwarding import Forwarding, compute_forwarding
from nornir_monplace.routing.outage import Outage, get_failed_links

MAX_PATHS = 10_000_000
MAX_PATH_HOPS = 120_000_000
_BLOCK_PATHS = 100_000
_NO_LINK = -1


def route_demands(network: Network, demands: Demands, outage: Outage | None = None) -> Paths:
    """Return every path of every demand, with the links of `outage` down.

    An explicit path that the failure breaks falls back on the IGP. Raises InputError, before
    enumerating any, if the equal-cost paths exceed `MAX_PATHS` or `MAX_PATH_HOPS`.
    """
    return _route_subset(network, demands, np.arange(len(demands)), outage)


def build_empty_paths(network: Network) -> Paths:
    empty = np.zeros(0, np.int32)
    return Paths(_build_path_matrix(empty, empty, network.arc_count), empty, np.zeros(0), 0)


def reroute_demands(network: Network, demands: Demands, paths: Paths, outage: Outage) -> Paths:
    """Return `route_demands(network, demands, outage)`, recomputing only the demands whose `paths`
    cross `outage`.
    """
    on_link = np.zeros(network.arc_count, np.float32)
    for link in get_failed_links(outage):
        on_link[get_arc_slice(link)] = 1
    is_affected = np.zeros(len(demands), bool)
    is_affected[paths.demand[paths.arcs @ on_link > 0]] = True
    if not is_affected.any():
        return paths
    unaffected = np.flatnonzero(~is_affected[paths.demand])
    retained = Paths(
        paths.arcs[unaffected], paths.demand[unaffected], paths.share[unaffected], len(demands)
    )
    return _concatenate_paths(
        [retained, _route_subset(network, demands, np.flatnonzero(is_affected), outage)]
    )


def locate_endpoints(network: Network, endpoints: Sequence[Endpoint]) -> tuple[Ints, Ints]:
    """Each endpoint's router, and the link of its edge port (-1 for the router itself)."""
    edge_ports = {
        Endpoint(link.a.device, link.a.interface): i
        for i, link in enumerate(network.links)
        if link.is_edge
    }
    for endpoint in endpoints:
        if endpoint.device not in network.index:
            raise InputError(
                f"A demand names {endpoint.device!r}, which is not in the network."
                + format_suggestion(endpoint.device, network.index)
            )
        if endpoint.interface is not None and endpoint not in edge_ports:
            raise InputError(
                f"A demand names {endpoint}, which is not an edge port."
                + format_suggestion(str(endpoint), map(str, edge_ports))
            )
    routers = [network.index[endpoint.device] for endpoint in endpoints]
    links = [edge_ports.get(endpoint, _NO_LINK) for endpoint in endpoints]
    return np.array(routers, np.int32), np.array(links, np.int32)


def _route_subset(
    network: Network, demands: Demands, demand_indexes: Ints, outage: Outage | None
) -> Paths:
    router, port = locate_endpoints(network, demands.endpoints)
    if outage is not None:
        is_up = ~np.isin(port, list(get_failed_links(outage)))
        demand_indexes = demand_indexes[
            is_up[demands.source[demand_indexes]] & is_up[demands.target[demand_indexes]]
        ]
    ingress_arcs = np.where(port == _NO_LINK, _NO_LINK, get_reverse_arc(port))[demands.source]
    egress_arcs = np.where(port == _NO_LINK, _NO_LINK, get_forward_arc(port))[demands.target]
    explicit_paths = _build_explicit_paths(
        network, demands, demand_indexes, ingress_arcs, egress_arcs, outage
    )
    igp_share = 1 - explicit_paths.average_by_demand(np.ones(len(explicit_paths)))
    demand_indexes = demand_indexes[igp_share[demand_indexes] > 1e-12]

    destinations, destination_index = np.unique(
        router[demands.target[demand_indexes]], return_inverse=True
    )
    table = compute_forwarding(network, destinations, outage)
    state = (
        destination_index * len(network.routers) + router[demands.source[demand_indexes]]
    ).astype(np.int32)
    counts = _count_paths(table, state, demands, demand_indexes)
    per_demand = counts[state]
    demand = np.repeat(demand_indexes, per_demand).astype(np.int32)
    first_path = np.cumsum(per_demand) - per_demand
    rank = (np.arange(len(demand)) - np.repeat(first_path, per_demand)).astype(np.int32)
    state = np.repeat(state, per_demand)

    path_count_by_hop = counts[table.next_state]
    blocks = [
        slice(start, start + _BLOCK_PATHS) for start in range(0, len(demand) or 1, _BLOCK_PATHS)
    ]
    block_results = [
        _enumerate_paths(
            table,
            path_count_by_hop,
            state[b],
            rank[b],
            ingress_arcs[demand[b]],
            egress_arcs[demand[b]],
        )
        for b in blocks
    ]
    arcs, lengths, share = (np.concatenate(parts) for parts in zip(*block_results, strict=True))
    matrix = _build_path_matrix(arcs, lengths, network.arc_count)
    shortest = Paths(matrix, demand, share * igp_share[demand], len(demands))
    return _concatenate_paths([shortest, explicit_paths]) if len(explicit_paths) else shortest


def _count_paths(table: Forwarding, state: Ints, demands: Demands, demand_indexes: Ints) -> Ints:
    """The number of paths from each state, found without listing any."""
    size = table.distance.size
    transition = csr_array(
        (np.ones(len(table.arc)), table.next_state, table.starts), shape=(size, size)
    )
    router_count = table.distance.shape[1]
    arriving = np.zeros(size)
    arriving[np.arange(len(table.destinations)) * router_count + table.destinations] = 1
    counts, hops = arriving.copy(), 0.0
    for length in range(1, router_count + 1):
        arriving = np.minimum(transition @ arriving, 1e30)
        if not arriving.any():
            break
        counts += arriving
        hops += length * arriving[state].sum()
    total = counts[state].sum()
    if total > MAX_PATHS or hops > MAX_PATH_HOPS:
        worst = int(np.argmax(counts[state]))
        raise InputError(
            f"The demands have {total:,.0f} equal-cost paths with {hops:,.0f} hops in all, and the "
            f"limit is {MAX_PATHS:,} paths or {MAX_PATH_HOPS:,} hops. "
            f"{demands.format_demand(demand_indexes[worst])} "
            f"alone has {counts[state[worst]]:,.0f}. Give the real link metrics, give paths in "
            "the demands, or plan a part of the network."
        )
    # States whose count exceeds MAX_PATHS are on no demand's path, so clamping is safe.
    return np.minimum(counts, MAX_PATHS).astype(np.int32)


def _enumerate_paths(
    table: Forwarding,
    path_count_by_hop: Ints,
    state: Ints,
    rank: Ints,
    ingress_arcs: Ints,
    egress_arcs: Ints,
) -> tuple[Ints, Ints, Floats]:
    """Follow path number `rank` from each `state`; return the paths' arcs, lengths and shares."""
    share = np.ones(len(state))
    lengths = (ingress_arcs != _NO_LINK).astype(np.int32)
    steps = []
    active_paths = np.arange(len(state))
    while True:
        hop = table.starts[state]
        unfinished = np.flatnonzero(hop < table.starts[state + 1])
        if not len(unfinished):
            break
        active_paths, hop, rank = active_paths[unfinished], hop[unfinished], rank[unfinished]
        # Skip next hops until `rank` falls within the hop's path count.
        overflowing = np.flatnonzero(rank >= path_count_by_hop[hop])
        while len(overflowing):
            rank[overflowing] -= path_count_by_hop[hop[overflowing]]
            hop[overflowing] += 1
            path_counts = path_count_by_hop[hop[overflowing]]
            overflowing = overflowing[rank[overflowing] >= path_counts]
        share[active_paths] *= table.split[hop]
        steps.append((active_paths, table.arc[hop]))
        lengths[active_paths] += 1
        state = table.next_state[hop]

    lengths += egress_arcs != _NO_LINK
    ends = np.cumsum(lengths)
    arcs = np.empty(int(lengths.sum()), np.int32)
    arcs[(ends - lengths)[ingress_arcs != _NO_LINK]] = ingress_arcs[ingress_arcs != _NO_LINK]
    arcs[ends[egress_arcs != _NO_LINK] - 1] = egress_arcs[egress_arcs != _NO_LINK]
    first_hop = ends - lengths + (ingress_arcs != _NO_LINK)
    for depth, (paths, arc) in enumerate(steps):
        arcs[first_hop[paths] + depth] = arc
    return arcs, lengths, share


def _build_explicit_paths(
    network: Network,
    demands: Demands,
    demand_indexes: Ints,
    ingress_arcs: Ints,
    egress_arcs: Ints,
    outage: Outage | None,
) -> Paths:
    rows: list[list[int]] = []
    owner: list[int] = []
    shares: list[float] = []
    hops = build_neighbour_hops(network, outage) if demands.explicit_paths else {}
    for demand in demand_indexes[np.isin(demand_indexes, list(demands.explicit_paths))].tolist():
        edges = [int(arc) for arc in (ingress_arcs[demand], egress_arcs[demand]) if arc != _NO_LINK]
        for path in demands.explicit_paths[demand]:
            arc_sequences = expand_device_path(path.devices, hops)
            if not arc_sequences and outage is None:
                raise InputError(
                    f"The path {'>'.join(path.devices)} of "
                    f"{demands.format_demand(demand)} has a hop with "
                    "no link. Correct the path, or add the link."
                )
            for arc_sequence in arc_sequences:
                rows.append(arc_sequence + edges)
                owner.append(demand)
                shares.append(path.share / len(arc_sequences))
    arcs = np.array([arc for row in rows for arc in row], np.int32)
    matrix = _build_path_matrix(
        arcs, np.array([len(row) for row in rows], np.int32), network.arc_count
    )
    return Paths(matrix, np.array(owner, np.int32), np.array(shares), len(demands))


def _build_path_matrix(arcs: Ints, lengths: Ints, arc_count: int) -> csr_array:
    starts = np.concatenate(([0], np.cumsum(lengths))).astype(np.int32)
    ones = np.ones(len(arcs), np.float32)
    return csr_array((ones, arcs, starts), shape=(len(lengths), arc_count))


def _concatenate_paths(parts: list[Paths]) -> Paths:
    demand = np.concatenate([part.demand for part in parts])
    order = np.argsort(demand, kind="stable")
    arcs = csr_array(vstack([part.arcs for part in parts], format="csr"))[order]
    share = np.concatenate([part.share for part in parts])[order]
    return Paths(arcs, demand[order], share, parts[0].demand_count)
