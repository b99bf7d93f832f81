"""The candidates as the first-order method sees them, and the choice of edge ports from prices.

A candidate on links between routers is a variable of the LP. One at an edge port never is: the
prices say what leaving it unsampled costs, and the ports are then chosen as a knapsack.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints, sum_by_index
from nornir_monplace.traffic.first_order.evaluation import ScaledCounters
from nornir_monplace.traffic.first_order.proofs import DualSolution

# Placeholder load of a port without a counter, as a multiple of the total traffic.
_UNKNOWN_LOAD = 1e12


class Target(NamedTuple):
    """The least cost at the guarantee `level`; or, with a `budget`, the highest guarantee."""

    level: float
    budget: float | None = None


class Selection(NamedTuple):
    # By candidate.
    selected: Bools
    cost: float
    # The guarantee that `dual` is expected to prove. The evaluator verifies it.
    coverage: float
    dual: DualSolution


class CandidateModel:
    """The candidates, split into link variables and edge ports. `sees` is the candidate-by-arc
    incidence matrix.
    """

    def __init__(
        self, counters: ScaledCounters, sees: csr_array, costs: Floats, is_fixed: Bools
    ) -> None:
        self.counters, self.costs, self.is_fixed = counters, costs, is_fixed
        pricer = counters.pricer
        terminals, count = pricer.pairs.terminals, pricer.counter_count
        self.sees = csr_array(sees != 0, dtype=float)
        self.sees.resize(len(costs), terminals.arc_count)
        counter = pricer.index[pricer.pairs.counter]
        is_used, is_seen = counter < count - 1, is_fixed @ self.sees > 0
        is_port = np.zeros(len(counter), bool)
        is_port[terminals.enters] = is_port[terminals.leaves] = True
        # By counter: 1 on the links that a fixed candidate sees.
        self.fixed_coverage = sum_by_index(counter, is_seen & is_used & ~is_port, count)

        candidate, arc = self.sees.nonzero()
        keep_mask = (is_used & ~is_seen & (counters.arc_high > 0))[arc]
        candidate, arc = candidate[keep_mask], arc[keep_mask]
        # A candidate's cost is split among its arcs by load. Any split keeps the bound valid.
        load = np.minimum(counters.arc_high[arc], 1.0)
        cost_share = costs[candidate] * load / sum_by_index(candidate, load, len(costs))[candidate]
        is_open_port = is_port & is_used & ~is_seen & (counters.arc_high > 0)
        # A candidate that sees several counters, such as a tap, is one variable for all of those
        # that it sees completely.
        keys, entry, arc_count = np.unique(
            candidate.astype(int) * count + counter[arc], return_inverse=True, return_counts=True
        )
        is_complete = arc_count >= np.bincount(counter[is_open_port], minlength=count)[keys % count]
        has_several = np.bincount(keys // count, minlength=len(costs))[candidate] > 1
        on_link = ~is_port[arc] | (is_complete[entry] & has_several)
        self.link_candidates, column = np.unique(candidate[on_link], return_inverse=True)
        self.link_costs = sum_by_index(column, cost_share[on_link], len(self.link_candidates))
        crossings = csr_array(
            (np.ones(len(column)), (counter[arc[on_link]], column)),
            (count, len(self.link_candidates)),
        )
        # Counters by link candidates.
        self.link_covers = crossings.astype(bool).astype(float)

        # The arcs at edge ports that no fixed candidate sees, each with its cheapest candidate.
        self.port_arcs = np.flatnonzero(is_open_port)
        cheapest = _find_cheapest_candidates(candidate, arc, cost_share, len(counter))[0]
        self.port_candidate = cheapest[self.port_arcs]
        # Infinite where only a link candidate sees the arc, or none.
        arc_cost = _find_cheapest_candidates(
            candidate, arc, np.where(on_link, np.inf, cost_share), len(counter)
        )[1]
        self.port_cost = arc_cost[self.port_arcs]
        self.port_counter = counter[self.port_arcs]
        self.port_load = np.minimum(counters.arc_high[self.port_arcs], _UNKNOWN_LOAD)
        # The counters at edge ports where some traffic can be covered.
        self.port_counters = np.unique(
            counter[is_port & is_used & (is_seen | np.isfinite(arc_cost))]
        )
        # By arc: the cheapest candidate that sees it, or -1.
        self.arc_candidate, self.is_arc_seen = cheapest, is_seen

    def compute_port_caps(self, threshold: float) -> Floats:
        """By counter: the unseen traffic that its ports allow, at this load per unit of cost."""
        caps = np.minimum(self.port_load, threshold * self.port_cost)
        return sum_by_index(self.port_counter, caps, self.counters.pricer.counter_count)

    def select_ports(
        self, selected: Bools, dual: DualSolution, level: float, target: Target
    ) -> Selection | None:
        """Complete `selected` with edge ports. `dual` violates no path at `level`.

        None if no choice of ports meets `target` at these prices.
        """
        counters, costs = self.counters, self.costs
        selected = selected | self.is_fixed
        is_unseen = (selected @ self.sees)[self.port_arcs] == 0
        unseen = dual.coverage[self.port_counter] * self.port_load * is_unseen
        gain = sum_by_index(self.port_candidate + 1, unseen, len(costs) + 1)
        # The dual cost with every port sampled.
        dual_cost = counters.bounds.compute_dual_cost(dual.prices) + counters.unexplained + gain[0]
        gain = gain[1:]
        ports = np.flatnonzero(gain)
        gain_per_cost = gain[ports] / np.maximum(costs[ports], 1e-30)
        ports = ports[np.argsort(gain_per_cost, kind="stable")]
        # By the number of these ports that stay unsampled.
        coverage = level - dual_cost - np.append(0, gain[ports].cumsum())
        cost = costs @ selected + np.append(costs[ports][::-1].cumsum()[::-1], 0)
        if target.budget is None:
            counts = np.flatnonzero(coverage >= target.level - 1e-12)[::-1]
        else:
            counts = np.flatnonzero(cost <= target.budget + 1e-9)
        if not len(counts):
            return None
        selected[ports[counts[0] :]] = True
        return Selection(selected, float(cost[counts[0]]), float(coverage[counts[0]]), dual)


def get_selection_sort_key(selection: Selection, target: Target) -> tuple[float, float]:
    """A sort key with the best selection first."""
    if target.budget is None:
        return selection.cost, -selection.coverage
    return -selection.coverage, selection.cost


def _find_cheapest_candidates(
    candidate: Ints, arc: Ints, cost: Floats, size: int
) -> tuple[Ints, Floats]:
    """By arc: the candidate of the cheapest entry, or -1, and its cost, or infinity."""
    order = np.argsort(cost, kind="stable")
    best = order[np.unique(arc[order], return_index=True)[1]]
    cheapest, min_cost = np.full(size, -1), np.full(size, np.inf)
    cheapest[arc[best]], min_cost[arc[best]] = candidate[best], cost[best]
    return cheapest, min_cost
