"""The guarantees by brute force: a variable for each path of each pair of ports, in SciPy's LP."""

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from nornir_monplace.model.demands import Demands
from nornir_monplace.routing.paths import route_demands


class AllPathsOracle:
    def __init__(self, net, tolerance=0.01):
        ends = [str(k.a) for k in net.links if k.is_edge] or [r.name for r in net.routers]
        self.net = net
        self.pairs = Demands.of((s, t, 1) for s in ends for t in ends if s != t)
        self.paths = route_demands(net, self.pairs)
        self.arcs = self.paths.arcs.toarray().astype(float)
        loads = np.array([np.nan if load is None else load.bps for load in net.iter_loads()])
        is_measured = ~np.isnan(loads)
        loads, crossing = loads[is_measured] / np.nanmean(loads), self.arcs.T[is_measured]
        self.rows = np.block(
            [
                [crossing, -(1 + tolerance) * loads[:, None]],
                [-crossing, (1 - tolerance) * loads[:, None]],
            ]
        )
        self._failure_cache, self._coverage_cache = {}, {}

    def solve_min_coverage(self, covered, failed=None):
        """Return the minimum coverage that the counters allow, with link `failed` down.

        `covered` maps a path-by-arc matrix to the covered share of each path.
        """
        shares, counted = covered(self.arcs).astype(float), np.ones(len(self.arcs))
        if failed is not None:
            arcs, demand, moved = self._route_after_failure(failed)
            worst = np.full(len(self.pairs), np.inf)
            np.minimum.at(worst, demand, covered(arcs))
            shares = np.where(moved, worst[self.paths.demand], shares)
            counted = np.isfinite(shares).astype(float)
            shares[counted == 0] = 0
        key = shares.round(12).tobytes(), counted.tobytes()
        if key not in self._coverage_cache:
            zeros, total = np.zeros(len(self.rows)), [np.append(counted, 0)]
            solution = linprog(np.append(shares, 0), self.rows, zeros, total, [1])
            self._coverage_cache[key] = solution.fun if solution.success else 1.0
        return self._coverage_cache[key]

    def _route_after_failure(self, link):
        if link not in self._failure_cache:
            after = route_demands(self.net, self.pairs, link)
            arcs = after.arcs.toarray().astype(float)

            def group_paths(matrix, demand):
                paths_by_demand = [set() for _ in range(len(self.pairs))]
                for row, owner in zip(matrix, demand, strict=True):
                    paths_by_demand[owner].add(row.tobytes())
                return paths_by_demand

            both = zip(
                group_paths(self.arcs, self.paths.demand),
                group_paths(arcs, after.demand),
                strict=True,
            )
            moved = np.array([before != now for before, now in both])[self.paths.demand]
            self._failure_cache[link] = arcs, after.demand, moved
        return self._failure_cache[link]


def compute_max_flow_guarantee(net, monitored_arcs, tolerance=0.01):
    """The any-routing guarantee of full-rate monitors, where every counter is known."""
    graph, entering, leaving = nx.DiGraph(), 0.0, 0.0
    graph.add_nodes_from(["in", "out"])
    for i, link in enumerate(net.links):
        remote = (link.b.device,) * 2 if link.b else ("out", "in")
        arcs = [(link.a.device, remote[0], link.a_to_b), (remote[1], link.a.device, link.b_to_a)]
        for arc, (tail, head, load) in enumerate(arcs, 2 * i):
            entering += load.bps * (tail == "in")
            leaving += load.bps * (head == "out")
            if arc not in monitored_arcs:
                before = graph.get_edge_data(tail, head, {"capacity": 0})["capacity"]
                graph.add_edge(tail, head, capacity=before + round(load.bps * (1 + tolerance)))
    unseen = nx.maximum_flow_value(graph, "in", "out")
    return max(0, 1 - unseen / ((1 - tolerance) * max(entering, leaving)))
