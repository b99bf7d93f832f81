"""The largest demands of a factored matrix, found without listing all pairs of ports."""

import numpy as np

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix
from nornir_monplace.traffic.estimate.sampled_flows import SampledFlows


def find_largest_pairs(
    matrix: FactoredMatrix, count: int, flows: SampledFlows | None = None
) -> tuple[Ints, Ints]:
    """Return up to `count` (source, sink) terminals by descending traffic, or by descending
    uncovered traffic if `flows` is given.

    Terminals with the same router and label differ only by their factor, so the two largest of each
    such class determine which pairs of classes to expand.
    """
    terminals = matrix.terminals
    if not count:
        return np.zeros(0, int), np.zeros(0, int)
    default_labels = np.zeros(len(terminals), int)
    sources = _rank_within_classes(
        terminals.router, default_labels if flows is None else flows.label_in, matrix.source
    )
    sinks = _rank_within_classes(
        terminals.router, default_labels if flows is None else flows.label_out, matrix.sink
    )

    def compute_sizes(source: Ints, sink: Ints) -> Floats:
        bps = matrix.compute_demands(source, sink)
        return bps if flows is None else bps * flows.compute_uncovered(source, sink)

    grids = np.meshgrid(np.arange(len(sources)), np.arange(len(sinks)), indexing="ij")
    one, other = (grid.ravel() for grid in grids)
    ranked = [[c[min(n, len(c) - 1)] for c in side] for side in (sources, sinks) for n in (0, 1)]
    top = [np.array(members) for members in ranked]
    best = np.maximum(
        compute_sizes(top[0][one], top[2][other]), compute_sizes(top[0][one], top[3][other])
    )
    best = np.maximum(best, compute_sizes(top[1][one], top[2][other]))
    blocks = []
    for at in np.argsort(-best, kind="stable")[:count]:
        block_sources, block_sinks = sources[one[at]][:count], sinks[other[at]][:count]
        blocks.append(np.meshgrid(block_sources, block_sinks, indexing="ij"))
    source, sink = (np.concatenate([block[side].ravel() for block in blocks]) for side in (0, 1))
    size = compute_sizes(source, sink)
    order = np.lexsort((sink, source, -size))[:count]
    order = order[size[order] > 1e-9 * matrix.compute_demands(source[order], sink[order])]
    return source[order], sink[order]


def _rank_within_classes(router: Ints, label: Ints, factor: Floats) -> list[Ints]:
    order = np.lexsort((-factor, label, router))
    changes = (np.diff(router[order]) != 0) | (np.diff(label[order]) != 0)
    return np.split(order, np.flatnonzero(changes) + 1)
