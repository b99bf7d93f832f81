"""Routes of a BGP network without tables, against a simulation of the protocol."""

import random
from itertools import combinations

import networkx as nx
import pytest

from nornir_monplace.routing.forwarding import compute_forwarding
from tests.support.router_configs import (
    PLATFORMS,
    Port,
    discover_from_configs,
    render_router_config,
)


def build_bgp_network(graph, asn, platform="eos"):
    ports = {name: [] for name in graph}
    for n, ends in enumerate(graph.edges):
        for side, (local, remote) in enumerate((ends, ends[::-1])):
            ports[local].append(
                Port(f"10.0.{n}.{side}/31", bgp=(f"10.0.{n}.{1 - side}", asn[remote]))
            )
    return discover_from_configs(
        **{n: render_router_config(platform, *ports[n], asn=asn[n]) for n in graph}
    ).network


def compute_next_routers(network, target):
    table, names = (
        compute_forwarding(network, [network.index[target]]),
        [r.name for r in network.routers],
    )
    next_hops_by_router = {}
    for state, name in enumerate(names):
        successors = table.next_state[table.starts[state] : table.starts[state + 1]]
        assert all(table.distance[0, successors] < table.distance[0, state])
        next_hops_by_router[name] = {names[other] for other in successors}
    return next_hops_by_router


def simulate_bgp(graph, asn, target):
    """Return each router's next hops to `target`, by iterating best-path selection to
    convergence.
    """
    best, selected_peers = {target: (0, 0)}, {target: set()}
    for _ in range(len(graph) ** 2):
        for name in set(graph) - {target}:
            announcements = {
                peer: (length, inside + 1) if asn[peer] == asn[name] else (length + 1, 0)
                for peer in graph[name]
                if peer in best
                for length, inside in [best[peer]]
            }
            if announcements:
                best[name] = min(announcements.values())
                selected_peers[name] = {
                    peer for peer in announcements if announcements[peer] == best[name]
                }
    return selected_peers


@pytest.mark.parametrize("platform", PLATFORMS)
def test_a_spine_reaches_one_leaf_of_a_pair_through_both(platform):
    graph = nx.Graph(combinations(["left", "right", "spine"], 2))
    network = build_bgp_network(graph, {"left": 1, "right": 1, "spine": 2}, platform)
    assert compute_next_routers(network, "left")["spine"] == {"left", "right"}
    assert compute_next_routers(network, "spine")["left"] == {"spine"}


@pytest.mark.parametrize("seed", range(15))
def test_next_hops_are_those_that_the_protocol_settles_on(seed):
    rng = random.Random(seed)
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(9, 4, 0.5, seed=seed), "r{}".format)
    asn = {name: rng.randint(1, 4) for name in sorted(graph)}
    network = build_bgp_network(graph, asn)
    for target in graph:
        assert compute_next_routers(network, target) == simulate_bgp(graph, asn, target)
