"""The share of each pair of routers' traffic that takes an arc, or a turn inside a router."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, kron, vstack

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.network import Network
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.traffic.flow_records.volumes import ObservationPoint


class Shares(NamedTuple):
    """Pairs of routers, numbered `source * routers + target` and in order, and a share of each."""

    pairs: Ints
    shares: Floats


class PairShares:
    """Routing shares of the router pairs that have traffic in `estimate_bps`, a router-by-router
    matrix.
    """

    def __init__(self, network: Network, graph: NextHopGraph, estimate_bps: Floats) -> None:
        self._network, self._routers = network, len(network.routers)
        self._possible = estimate_bps.ravel() > 0
        self._by_arc = _compute_arc_shares(graph)

    def build_counter_matrix(self) -> csr_array:
        """A row for each arc that has a counter, and for all that enters or leaves each router."""
        arcs = [arc for arc, load in enumerate(self._network.iter_loads()) if load]
        identity, ones_row = eye_array(self._routers), np.ones((1, self._routers))
        return csr_array(
            vstack([self._by_arc[arcs], kron(identity, ones_row), kron(ones_row, identity)])
        )

    def compute_point_shares(self, observation_point: ObservationPoint) -> Shares:
        pairs, shares = self._compute_unfiltered_shares(observation_point)
        return Shares(pairs[self._possible[pairs]], shares[self._possible[pairs]])

    def compute_turn_shares(self, one: ObservationPoint, other: ObservationPoint) -> Shares:
        """Return the shares that cross both points. Transit splits over next hops as local traffic
        does.
        """
        inward, outward = (other, one) if one.egress else (one, other)
        pairs, shares = self.compute_point_shares(inward)
        downstream = self._compute_unfiltered_shares(outward)
        is_local = downstream.pairs // self._routers == outward.router
        split = np.bincount(
            downstream.pairs[is_local] % self._routers, downstream.shares[is_local], self._routers
        )
        shares = shares * split[pairs % self._routers]
        return Shares(pairs[shares > 0], shares[shares > 0])

    def _compute_unfiltered_shares(self, observation_point: ObservationPoint) -> Shares:
        if observation_point.arc is not None:
            entries = slice(*self._by_arc.indptr[observation_point.arc : observation_point.arc + 2])
            return Shares(self._by_arc.indices[entries], self._by_arc.data[entries])
        others = np.arange(self._routers)
        if observation_point.egress:
            return Shares(others * self._routers + observation_point.router, np.ones(self._routers))
        return Shares(observation_point.router * self._routers + others, np.ones(self._routers))


def _compute_arc_shares(graph: NextHopGraph) -> csr_array:
    """Arcs by pairs."""
    sources = np.repeat(np.arange(graph.routers), len(graph.targets))
    targets = np.tile(graph.targets, graph.routers)
    shares = graph.compute_arc_shares(graph.get_state(sources, targets)).tocoo()
    pairs = (sources * graph.routers + targets)[shares.row]
    by_arc = csr_array((shares.data, (shares.col, pairs)), (graph.arc_count, graph.routers**2))
    by_arc.sort_indices()
    return by_arc
