"""List an estimate as explicit demands between ports, for demand goals and for export."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.demands import Demands, Endpoint
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix
from nornir_monplace.traffic.terminals import Terminals

MAX_DEMANDS = 4_000_000
_BLOCK_PAIRS = 1_000_000


class Selection(NamedTuple):
    """The demands from the terminals in `sources` to those in `sinks` with at least `min_bps`."""

    sources: Bools
    sinks: Bools
    min_bps: float = 0.0


def select_all_terminals(terminals: Terminals) -> Selection:
    return Selection(np.ones(len(terminals), bool), np.ones(len(terminals), bool))


def list_demands(
    bps: FactoredMatrix, pps: FactoredMatrix, selections: Sequence[Selection], merged: Bools
) -> Demands:
    """Return each selected pair that has a path. A router in `merged` is one target for all its
    ports.

    The ports that discovery excluded are also merged into their router as targets, and are omitted
    as sources.
    """
    terminals = bps.terminals
    count, router = len(terminals), terminals.router
    as_router = (merged[router] | terminals.is_left_out) & ~terminals.is_router
    representative = np.full(bps.graph.routers, -1)
    representative[router[as_router]] = np.flatnonzero(as_router)
    keys = [np.zeros(0, int)]
    for selection in selections:
        keys += _find_pair_keys(bps, selection, as_router, representative)
        if sum(map(len, keys)) > MAX_DEMANDS:
            raise InputError(
                f"{count:,} edge ports make over {MAX_DEMANDS:,} demands to list. Name fewer in "
                "`demand_goals`, raise `min_bps`, keep `basis: guaranteed`, or plan each site on "
                "its own."
            )
    source, sink = np.divmod(np.unique(np.concatenate(keys)), count)
    routers = [Endpoint(terminals.endpoints[i].device) for i in np.flatnonzero(as_router)]
    endpoints = {
        end: i
        for i, end in enumerate(dict.fromkeys([*_list_included_endpoints(terminals), *routers]))
    }
    as_source = np.array([endpoints.get(end, -1) for end in terminals.endpoints], np.int32)
    as_target = as_source.copy()
    as_target[as_router] = [endpoints[end] for end in routers]
    return Demands(
        tuple(endpoints),
        as_source[source],
        as_target[sink],
        _compute_pair_traffic(bps, source, sink, as_router),
        _compute_pair_traffic(pps, source, sink, as_router),
    )


def append_left_out_demands(demands: Demands, bps: FactoredMatrix, pps: FactoredMatrix) -> Demands:
    """Return `demands` plus the traffic entering at excluded ports, as demands that cross no arc
    and so are never covered.
    """
    terminals = bps.terminals
    ports = np.flatnonzero(terminals.is_left_out)
    if not len(ports):
        return demands
    assert demands.pps is not None
    at = (len(demands.endpoints) + np.arange(len(ports))).astype(np.int32)
    return replace(
        demands,
        endpoints=(*demands.endpoints, *(Endpoint(terminals.endpoints[i].device) for i in ports)),
        source=np.append(demands.source, at),
        target=np.append(demands.target, at),
        bps=np.append(demands.bps, bps.loads[terminals.enters[ports]]),
        pps=np.append(demands.pps, pps.loads[terminals.enters[ports]]),
    )


def _list_included_endpoints(terminals: Terminals) -> list[Endpoint]:
    pairs = zip(terminals.endpoints, terminals.is_left_out.tolist(), strict=True)
    return [endpoint for endpoint, left_out in pairs if not left_out]


def _find_pair_keys(
    bps: FactoredMatrix, selection: Selection, as_router: Bools, representative: Ints
) -> list[Ints]:
    """Return the keys of the selected (source, sink) pairs, in blocks. Stop once they exceed
    `MAX_DEMANDS`.
    """
    terminals, min_bps = bps.terminals, selection.min_bps
    router = terminals.router
    sends = (terminals.entering_bps > 0) & (bps.loads[terminals.enters] >= min_bps)
    receives = (terminals.leaving_bps > 0) & (bps.loads[terminals.leaves] >= min_bps)
    sources = np.flatnonzero(selection.sources & sends & ~terminals.is_left_out)
    sinks = np.flatnonzero(selection.sinks & receives)
    is_merged = as_router[sinks]
    representatives = representative[router[sinks]]
    sinks = np.unique(np.where(is_merged, representatives, sinks))
    others = np.bincount(router, as_router & receives, bps.graph.routers)[router] - (
        as_router & receives
    )
    key_blocks: list[Ints] = []
    block = max(1, _BLOCK_PAIRS // max(1, len(sinks)))
    for first in range(0, len(sources), block):
        grids = np.meshgrid(sources[first : first + block], sinks, indexing="ij")
        source, sink = (grid.ravel() for grid in grids)
        keep_mask = bps.graph.has_route[bps.graph.get_state(router[source], router[sink])]
        to_itself = np.where(
            as_router[sink],
            (router[source] == router[sink]) & (others[source] == 0),
            source == sink,
        )
        keep_mask &= ~to_itself | bps.hairpins[source]
        if min_bps:
            keep_mask &= _compute_pair_traffic(bps, source, sink, as_router) >= min_bps
        key_blocks.append((source * len(terminals) + sink)[keep_mask])
        if sum(map(len, key_blocks)) > MAX_DEMANDS:
            break
    return key_blocks


def _compute_pair_traffic(
    matrix: FactoredMatrix, source: Ints, sink: Ints, as_router: Bools
) -> Floats:
    traffic = matrix.compute_demands(source, sink)
    merged_indices = np.flatnonzero(as_router[sink])
    source, router = source[merged_indices], matrix.terminals.router
    source_router, sink_router = router[source], router[sink[merged_indices]]
    remote = (
        matrix.source[source] * matrix.between[matrix.graph.get_state(source_router, sink_router)]
    )
    remote *= matrix.sum_by_router(matrix.sink * as_router)[sink_router]
    local = matrix.multiply_by_partners(matrix.local_source, matrix.local_sink * as_router)[source]
    traffic[merged_indices] = np.where(source_router == sink_router, local, remote)
    return traffic
