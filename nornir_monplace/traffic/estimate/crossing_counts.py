"""The shares of `SampledFlows` where every monitor covers all that it sees.

Then only the number of monitors on a path matters, and three values per state replace its labels.
On 2,000 routers that is ten times faster.
"""

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix

# Counts of monitors: none, one, and two or more.
_COUNTS = range(3)


def has_only_full_rate_monitors(sampling: ArcSampling) -> bool:
    is_covered = sampling.compute_covered_share(sampling.hazard)
    return not sampling.partial and np.array_equal(is_covered, sampling.crossings >= 1)


def compute_bps_by_count(matrix: FactoredMatrix, sampling: ArcSampling) -> Floats:
    """The traffic that crosses no monitor, one, and more. Left-out traffic crosses none."""
    graph, terminals = matrix.graph, matrix.terminals
    count = np.zeros(terminals.arc_count, np.int8)
    count[: len(sampling.crossings)] = sampling.crossings.clip(max=2)
    at_source, at_sink = count[terminals.enters], count[terminals.leaves]

    # For each count, by state: the share of its paths with that many monitors on links.
    shares = np.zeros((len(_COUNTS), graph.size))
    shares[0] = 1
    is_sampled = count[: graph.arc_count][graph.arc].any()
    for layer in graph.layers if is_sampled else ():
        downstream = shares.take(layer.head, axis=1)
        on_hop = count[layer.arc]
        for added in (1, 2):
            hops = np.flatnonzero(on_hop >= added)
            none, one, more = downstream[:, hops]
            downstream[:, hops] = np.zeros(len(hops)), none, one + more
        downstream *= layer.split
        shares[:, layer.states] = np.add.reduceat(downstream, layer.hop_offsets, axis=1)
    shares *= matrix.between

    bps = np.zeros(len(_COUNTS))
    for last in _COUNTS:
        is_sink = at_sink == last
        received = matrix.sum_by_router(matrix.sink * is_sink)[graph.targets]
        local = matrix.multiply_by_partners(matrix.local_source, matrix.local_sink * is_sink)
        for on_links in _COUNTS:
            sent = (
                matrix.source
                * (received @ graph.reshape_by_pair(shares[on_links]))[terminals.router]
            )
            total = np.minimum(at_source + on_links + last, 2) * ~terminals.is_left_out
            bps += np.bincount(total, sent + local * (on_links == 0), len(_COUNTS))
    return bps
