"""A traffic matrix as a factor for each terminal times a factor for each pair of routers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nornir_monplace.model.base import Bools, Floats, Ints, sum_by_index
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.traffic.terminals import Terminals


@dataclass(frozen=True, eq=False)
class FactoredMatrix:
    """Between routers, terminal i sends source[i] · between[state] · sink[j] to terminal j.

    On one router it sends local_source[i] · local_sink[j], and to itself only where `hairpins`.
    """

    graph: NextHopGraph
    terminals: Terminals
    source: Floats
    between: Floats
    sink: Floats
    local_source: Floats
    local_sink: Floats
    hairpins: Bools

    def compute_demands(self, source: Ints, sink: Ints) -> Floats:
        """The traffic between these terminals."""
        source_router, sink_router = self.terminals.router[source], self.terminals.router[sink]
        between = self.between[self.graph.get_state(source_router, sink_router)]
        local = self.local_source[source] * self.local_sink[sink]
        local = local * ((source != sink) | self.hairpins[source])
        return np.where(
            source_router == sink_router, local, self.source[source] * between * self.sink[sink]
        )

    def sum_by_router(self, by_terminal: Floats) -> Floats:
        return sum_by_index(self.terminals.router, by_terminal, self.graph.routers)

    def multiply_by_partners(self, factors: Floats, others: Floats) -> Floats:
        """Return, by terminal, `factors` times the sum of `others` over its partners on the same
        router.
        """
        partners = self.sum_by_router(others)[self.terminals.router] - others * ~self.hairpins
        return factors * np.maximum(partners, 0)

    @cached_property
    def remote(self) -> Floats:
        """Targets by routers: the traffic between two routers."""
        sinks = self.sum_by_router(self.sink)[self.graph.targets, None]
        return sinks * self.graph.reshape_by_pair(self.between) * self.sum_by_router(self.source)

    @cached_property
    def by_router(self) -> Floats:
        """Sources by targets, over all routers. The diagonal is traffic that stays on one."""
        matrix = np.diag(
            self.sum_by_router(self.multiply_by_partners(self.local_source, self.local_sink))
        )
        matrix[:, self.graph.targets] += self.remote.T
        return matrix

    @cached_property
    def loads(self) -> Floats:
        """By arc, the terminals' own included."""
        graph, terminals = self.graph, self.terminals
        between = graph.reshape_by_pair(self.between)
        sent = self.sum_by_router(self.sink)[graph.targets] @ between
        received = np.zeros(graph.routers)
        received[graph.targets] = between @ self.sum_by_router(self.source)
        loads = np.zeros(terminals.arc_count)
        loads[: graph.arc_count] = graph.compute_loads(self.remote.ravel())
        loads[terminals.enters] = self.source * sent[terminals.router]
        loads[terminals.enters] += self.multiply_by_partners(self.local_source, self.local_sink)
        loads[terminals.leaves] = self.sink * received[terminals.router]
        loads[terminals.leaves] += self.multiply_by_partners(self.local_sink, self.local_source)
        return loads

    @property
    def total(self) -> float:
        return float(self.loads[self.terminals.enters].sum())

    def scale_by(self, factor: float) -> FactoredMatrix:
        return replace(self, between=self.between * factor, local_source=self.local_source * factor)

    def apply_rerouting(self, graph: NextHopGraph, failed: tuple[int, ...]) -> FactoredMatrix:
        """Return this matrix on the next hops of `graph`, without unreachable pairs and the traffic
        of the `failed` terminals.
        """
        up = ~np.isin(np.arange(len(self.terminals)), failed)
        return replace(
            self,
            graph=graph,
            source=self.source * up,
            between=self.between * graph.has_route,
            sink=self.sink * up,
            local_source=self.local_source * up,
            local_sink=self.local_sink * up,
        )
