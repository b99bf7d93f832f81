"""Tomogravity: a gravity prior, projected onto the counters by minimum relative entropy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, sum_by_index
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.traffic.estimate.entropy import Shares, project_onto_loads
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix
from nornir_monplace.traffic.estimate.splits import fit_splits
from nornir_monplace.traffic.group_pairs import GroupPairs, GroupPaths
from nornir_monplace.traffic.terminals import Terminals

_SCALING_ROUNDS = 40
# The routing matrix is explicit up to this sum of squared hop counts over all pairs. Beyond it, it
# is a `LinearOperator`.
_MAX_EXPLICIT_WORK = 3e6
# A counter is missed when the fit is off by this share of it, plus this share of the largest.
_MAX_RELATIVE_RESIDUAL = 0.1
_RESIDUAL_FLOOR_SHARE = 1e-3
# Variance of a load, as a fraction of it, once a counter is missed, so that Newton's method
# converges on inconsistent loads.
_RELAXED_VARIANCE = 1e-2
_SPLIT_ROUNDS = 3


def build_gravity_matrix(terminals: Terminals, routers: int) -> Floats:
    """Sources by targets: in proportion to what enters at one and leaves at the other."""
    entering = sum_by_index(terminals.router, terminals.entering_bps, routers)
    leaving = sum_by_index(terminals.router, terminals.leaving_bps, routers)
    return np.outer(entering, leaving) / (leaving.sum() or 1)


def build_uniform_matrix(pairs: GroupPairs, bps: float) -> FactoredMatrix:
    """Return a matrix with `bps` between every two terminals that have a path."""
    ones = np.ones(len(pairs.terminals))
    between = np.where(pairs.is_remote, bps, 0.0)
    return FactoredMatrix(
        pairs.graph, pairs.terminals, ones, between, ones, bps * ones, ones, hairpins=ones < 0
    )


@dataclass(frozen=True, eq=False)
class Projection:
    """The traffic of each of `pairs.all`."""

    pairs: GroupPairs
    # Counters by pairs, with traffic split as the routers split it.
    shares: Shares
    traffic: Floats
    # By counter: the logarithm of the factor that the projection applies to the prior.
    duals: Floats
    # The counters' typical relative error.
    noise: float = 0.0

    @cached_property
    def loads(self) -> Floats:
        """By counter."""
        return self.shares @ self.traffic

    def project_onto(self, measured: Floats, deadline: Deadline, scale: float = 1.0) -> Projection:
        """Return the I-projection of `scale` times this traffic onto `measured` (by arc; NaN is
        unknown).
        """
        loads = self.pairs.sum_by_counter(measured)
        prior = self.traffic * scale
        traffic, duals = project_onto_loads(self.shares, prior, loads, deadline, noise=self.noise)
        allowed = _MAX_RELATIVE_RESIDUAL * loads + _RESIDUAL_FLOOR_SHARE * np.nanmax(
            loads, initial=0
        )
        missed = (np.abs(self.shares @ traffic - loads) > allowed) & (self.shares @ prior > 0)
        fitted = replace(self, traffic=traffic, duals=self.duals + duals)
        return self._fit_uneven_splits(fitted, prior, loads, deadline) if missed.any() else fitted

    def _fit_uneven_splits(
        self, fitted: Projection, prior: Floats, loads: Floats, deadline: Deadline
    ) -> Projection:
        """For loads that no matrix gives with even splits: fit splits and matrix in turn."""
        pairs, graph, traffic = self.pairs, self.pairs.graph, prior
        for _ in range(_SPLIT_ROUNDS if (graph.split < 1).any() else 1):
            if deadline.expired and fitted.traffic.any():
                break
            entering = sum_by_index(pairs.get_pair_states(*pairs.all), traffic, graph.size)
            graph = fit_splits(graph, entering, loads[: graph.arc_count])
            shares = _build_routing_matrix(pairs, graph)
            traffic, duals = project_onto_loads(
                shares, prior, loads, deadline, _RELAXED_VARIANCE * loads
            )
            fitted = replace(self, shares=shares, traffic=traffic, duals=self.duals + duals)
        return fitted

    def build_factored_matrix(self, measured: Floats) -> FactoredMatrix:
        """Return this traffic as factors. A pool's ports share it in proportion to `measured` (by
        arc).
        """
        pairs, terminals, graph = self.pairs, self.pairs.terminals, self.pairs.graph
        source = self._compute_terminal_factors(
            terminals.entering_bps, measured[terminals.enters], pairs.enters
        )
        sink = self._compute_terminal_factors(
            terminals.leaving_bps, measured[terminals.leaves], pairs.leaves
        )
        ends = sum_by_index(terminals.router, sink, graph.routers)[graph.targets, None]
        ends = (ends * sum_by_index(terminals.router, source, graph.routers)).ravel()
        totals = sum_by_index(pairs.get_pair_states(*pairs.all), self.traffic, graph.size)
        between = _divide_or_zero(totals * pairs.is_remote, ends)
        hairpins = pairs.turns
        matrix = FactoredMatrix(graph, terminals, source, between, sink, source, sink, hairpins)

        local = self.traffic[len(self.traffic) - len(pairs.local[0]) :]
        sent, received = (
            sum_by_index(groups, local, len(pairs.router))[terminals.group]
            * _divide_or_zero(factor, sum_by_index(terminals.group, factor)[terminals.group])
            for groups, factor in zip(pairs.local, (source, sink), strict=True)
        )
        # Iterative proportional fitting takes each port's traffic to itself out of its pool.
        local_sink = sink
        local_source = _divide_or_zero(
            sent, matrix.multiply_by_partners(np.ones(len(sent)), local_sink)
        )
        for _ in range(_SCALING_ROUNDS * bool(pairs.is_pool.any())):
            reaching = matrix.multiply_by_partners(np.ones(len(sent)), local_source)
            if np.abs(reaching * local_sink - received).max() <= 1e-9 * received.max():
                break
            local_sink = _divide_or_zero(received, reaching)
            local_source = _divide_or_zero(
                sent, matrix.multiply_by_partners(np.ones(len(sent)), local_sink)
            )
        return FactoredMatrix(
            graph, terminals, source, between, sink, local_source, local_sink, hairpins
        )

    def _compute_terminal_factors(
        self, prior: Floats, measured: Floats, counters: np.ndarray
    ) -> Floats:
        terminals = self.pairs.terminals
        group, router = terminals.group, terminals.router
        within = np.where(sum_by_index(group, measured)[group] > 0, measured, prior)
        share = _divide_or_zero(within, sum_by_index(group, within)[group])
        # Only the ratios on one router matter, and the duals can be far too large for exp.
        has_traffic = share * prior > 0
        group_duals = self.duals[counters][group]
        duals = np.where(has_traffic, group_duals, -np.inf)
        largest = np.full(self.pairs.graph.routers, -1e300)
        np.maximum.at(largest, router, duals)
        relative_duals = duals - largest[router]
        factor = np.exp(np.maximum(relative_duals, -100))
        return share * sum_by_index(group, prior)[group] * factor


def build_prior_projection(pairs: GroupPairs, between_routers: Floats) -> Projection:
    """The prior on pairs of groups, scaled to the counters but not yet fitted to them."""
    source, sink = pairs.all
    source_router, sink_router = pairs.router[source], pairs.router[sink]
    entering = _divide_or_zero(
        pairs.entering_bps, sum_by_index(pairs.router, pairs.entering_bps)[pairs.router]
    )
    leaving = _divide_or_zero(
        pairs.leaving_bps, sum_by_index(pairs.router, pairs.leaving_bps)[pairs.router]
    )
    prior = entering[source] * between_routers[source_router, sink_router] * leaving[sink]
    shares = _build_routing_matrix(pairs, pairs.graph)
    loads, fitted = pairs.sum_by_counter(pairs.terminals.measured_bps), shares @ prior
    is_measured = (fitted > 0) & ~np.isnan(loads)
    scale = loads[is_measured].sum() / (fitted[is_measured].sum() or 1)
    return Projection(pairs, shares, prior * scale, np.zeros(pairs.counter_count))


def _build_routing_matrix(pairs: GroupPairs, graph: NextHopGraph) -> Shares:
    (source, sink), no_hops = pairs.all, np.zeros(0, int)
    state, ends = (
        pairs.get_pair_states(source, sink),
        pairs.build_incidence_matrix(GroupPaths(source, sink, no_hops, no_hops)),
    )
    if np.square(graph.height[state], dtype=float).sum() <= _MAX_EXPLICIT_WORK:
        inside = graph.compute_arc_shares(state)
        inside.resize(*ends.shape)
        return csr_array((inside + ends).T)

    def compute_loads(traffic: Floats) -> Floats:
        by_counter = ends.T @ traffic
        by_counter[: graph.arc_count] += graph.compute_loads(
            sum_by_index(state, traffic, graph.size)
        )
        return by_counter

    def sum_along_paths(by_counter: Floats) -> Floats:
        return ends @ by_counter + graph.compute_mean_weights(by_counter)[state]

    return LinearOperator(ends.T.shape, compute_loads, sum_along_paths, dtype=float)


def _divide_or_zero(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
