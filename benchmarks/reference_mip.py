"""The guarantee's dual, written out in full with a potential for each router and target.

It is for ingress samplers of unit cost on a network with every counter, and lets traffic leave by
the port that it entered.
"""

import numpy as np

from nornir_monplace.model.network import Network
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.ortools import Program


class ReferenceMip:
    """With `sampled`, which goes by arc, it is the LP for the guarantee of those samplers."""

    def __init__(
        self,
        network: Network,
        coverage: float = 0.95,
        tolerance: float = 0.01,
        sampled: np.ndarray | None = None,
    ) -> None:
        self.network, self.tolerance = network, tolerance
        self.routers = routers = len(network.routers)
        self.graph = NextHopGraph(network, np.arange(routers))
        ports = np.flatnonzero([link.is_edge for link in network.links])
        self.owner = np.array([network.index[network.links[i].a.device] for i in ports])
        bps = np.array([load.bps for load in network.iter_loads()])
        self.enters, self.bps = 2 * ports + 1, bps * 1000 / bps[2 * ports + 1].sum()
        self.entering, self.leaving = (
            np.bincount(self.owner, self.bps[arcs], routers) for arcs in (self.enters, 2 * ports)
        )
        self.core = np.setdiff1d(np.arange(len(bps)), [2 * ports, self.enters])
        self.pairs = np.flatnonzero(np.outer(self.leaving, self.entering).ravel())
        self.target, self.source = np.divmod(self.pairs, routers)
        self.lp = lp = ProgramBuilder()
        allowed = np.isin(np.arange(len(bps)), [*self.core, *self.enters])
        if sampled is None:
            self.x = lp.add_columns(len(bps), 0, allowed, integer=True)
            self.level = lp.add_columns(1, coverage, coverage)
        else:
            self.x, self.level = lp.add_columns(len(bps), sampled, sampled), lp.add_columns(1)
        self.objective = lp.build_dense_vector(
            [(1, self.x) if sampled is None else (-1, self.level)]
        )
        self._add_guarantee_rows(self.graph)

    def build_program(self) -> Program:
        return self.lp.build_program(self.objective)

    def count_once(self) -> ReferenceMip:
        """No path, with a sampled port before it, is longer than 1."""
        any_port = self.lp.add_columns(self.routers)
        self.lp.add_constraints((1, self.x[self.enters]), (-1, any_port[self.owner]), high=0)
        longest = self._add_potentials(self.graph, -1, (-1, self.x))
        self.lp.add_constraints((-1, longest[self.pairs]), (1, any_port[self.source]), high=1)
        return self

    def survive(self) -> ReferenceMip:
        """A copy for each link between routers, none of which may cut traffic off."""
        for link in np.unique(self.core // 2).tolist():
            self._add_guarantee_rows(NextHopGraph(self.network, np.arange(self.routers), link))
        return self

    def _add_guarantee_rows(self, after: NextHopGraph) -> None:
        lp, routers, inf = self.lp, self.routers, np.inf
        bps = np.concatenate([self.bps, self.entering, self.leaving])
        counted = np.isin(np.arange(len(bps)), self.core) | (np.arange(len(bps)) >= len(self.bps))
        above, below = (lp.add_columns(len(bps), 0, np.where(counted, inf, 0)) for _ in range(2))
        price = [(1, above), (-1, below)]
        phi = self._add_potentials(self.graph, inf, *price)
        psi = self._add_potentials(self.graph, inf, *price, (1, self.x))
        share, deficit = lp.add_columns(routers), lp.add_columns(len(self.enters))
        ends = [len(self.bps) + self.source, len(self.bps) + routers + self.target]
        common = [(sign, columns[at]) for sign, columns in price for at in ends]
        common.append((-1, self.level.repeat(len(self.pairs))))
        lp.add_constraints((1, phi[self.pairs]), *common, low=-1)
        moved = (
            self.graph.find_rerouted_states(after)[self.pairs] if after is not self.graph else None
        )
        covered = [(1, psi[self.pairs])]
        if moved is not None:
            downstream = self._add_potentials(after, inf, (1, self.x))[self.pairs]
            covered = [
                (1.0 * ~moved, psi[self.pairs]),
                (moved, phi[self.pairs]),
                (moved, downstream),
            ]
        lp.add_constraints(*covered, (1, share[self.source]), *common, low=0)
        lp.add_constraints((1, deficit), (-1, share[self.owner]), (1, self.x[self.enters]), low=0)
        high, low = (1 + self.tolerance) * bps, (1 - self.tolerance) * bps
        lp.add_constraint([(high, above), (-low, below), (high[self.enters], deficit)], high=0)

    def _add_potentials(self, graph: NextHopGraph, reach: float, *lengths: tuple) -> np.ndarray:
        """By state: at most the length of its shortest path."""
        bound = np.where(np.diff(graph.starts) > 0, abs(reach), 0)
        potential = self.lp.add_columns(graph.size, -bound, bound)
        hops = [(-sign, columns[graph.arc]) for sign, columns in lengths]
        self.lp.add_constraints(
            (1, potential[graph.tail]), (-1, potential[graph.head]), *hops, high=0
        )
        return potential


def compute_rounded_cost(program: Program, values: np.ndarray) -> float:
    """The cost of the LP's solution with every fractional sampler taken whole."""
    return float(program.objective @ np.ceil(values - 1e-6))
