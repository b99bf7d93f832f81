"""Plans whose proof needs no LP.

Traffic is covered where it enters, at the busiest edge ports. On a *stub* router, which carries no
transit, it can be covered on the links out instead: what stays local is at most in − out.
"""

from collections.abc import Iterator

import numpy as np

from nornir_monplace.model.base import Bools, sum_by_index
from nornir_monplace.passive.first_order.selection import CandidateModel, Selection, Target
from nornir_monplace.traffic.first_order.proofs import DualSolution

# Quantiles of the ports' load per cost, tried as the exchange rate between load and cost.
_THRESHOLD_QUANTILES = np.linspace(0.05, 0.99, 16)


def iter_fallback_plans(model: CandidateModel, target: Target) -> Iterator[Selection]:
    """Yield plans that sample the outgoing links of no stub router, of all, and of those where that
    is cheaper than their edge ports.
    """
    pricer, (low, high) = model.counters.pricer, model.counters.bounds
    pairs, graph = pricer.pairs, pricer.graph
    state_router = np.arange(graph.size, dtype=np.int32) % graph.routers
    has_transit = np.zeros(graph.size, bool)
    has_transit[graph.head] = True
    is_stub = ~graph.reshape_by_pair(has_transit & (graph.height > 0)).any(axis=0)
    tail = np.full(graph.arc_count, -1)
    tail[graph.arc] = state_router[graph.tail]
    links = np.flatnonzero(pairs.is_used[: graph.arc_count] & (tail >= 0))
    tail, link_counter, candidate = tail[links], pricer.index[links], model.arc_candidate[links]
    is_missing = ~model.is_arc_seen[links] & (high[link_counter] > 0)
    is_stub[tail[is_missing & (candidate < 0)]] = False
    is_stub[pairs.terminals.router[pairs.terminals.is_left_out]] = False

    ingress_arcs = pairs.enters[pairs.sources]
    sources = pairs.sources[pairs.is_used[ingress_arcs]]
    source_counter, source_router = pricer.enters[sources], pairs.router[sources]
    local_load = sum_by_index(source_router, high[source_counter], graph.routers)
    local_load -= sum_by_index(tail, low[link_counter], graph.routers)
    is_stub &= np.isfinite(local_load)
    needs_monitor = is_missing & is_stub[tail]
    link_cost = sum_by_index(
        tail[needs_monitor], model.costs[candidate[needs_monitor]], graph.routers
    )

    def build_plan(uses_links: Bools) -> Selection | None:
        prices, coverage = np.zeros((2, pricer.counter_count))
        prices[source_counter] = uses_links[source_router]
        coverage[source_counter] = ~uses_links[source_router]
        prices[link_counter[uses_links[tail]]] = -1
        coverage[link_counter[uses_links[tail]]] = 1
        selected = np.zeros(len(model.costs), bool)
        is_required = needs_monitor & uses_links[tail]
        selected[candidate[is_required]] = True
        return model.select_ports(selected, DualSolution(prices, coverage), 1.0, target)

    choices = [np.zeros(graph.routers, bool), is_stub]
    ratios = model.port_load / np.maximum(model.port_cost, 1e-30)
    if is_stub.any() and (ratios > 0).any():
        for threshold in np.quantile(ratios[ratios > 0], _THRESHOLD_QUANTILES):
            caps = model.compute_port_caps(threshold)[source_counter]
            at_ports = sum_by_index(source_router, caps, graph.routers)
            choices.append(is_stub & (threshold * link_cost + local_load < at_ports))
    return filter(None, map(build_plan, choices))
