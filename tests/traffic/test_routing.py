import math
import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.model.demands import Demands, ExplicitPath
from nornir_monplace.routing.paths import reroute_demands, route_demands
from tests.support.networks import build_random_network, build_test_network, draw_random_demands


def get_path_shares(paths):
    """Return the share of each path, keyed by (demand index, set of arcs)."""
    shares = Counter()
    for row in range(len(paths)):
        arcs = paths.arcs.indices[paths.arcs.indptr[row] : paths.arcs.indptr[row + 1]]
        shares[int(paths.demand[row]), frozenset(arcs.tolist())] += paths.share[row]
    return dict(shares)


def compute_reference_shares(net, demands, without=None):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(net.index)
    ports = {}
    for i, link in enumerate(net.links):
        if link.is_edge:
            ports[link.a.device, link.a.interface] = i
        elif i != without:
            graph.add_edge(link.a.device, link.b.device, 2 * i, weight=link.metric)
            graph.add_edge(link.b.device, link.a.device, 2 * i + 1, weight=link.reverse_metric)

    def walk(node, distances, arcs, share):
        if distances[node] == 0:
            yield frozenset(arcs), share
        hops = [
            (neighbor, arc)
            for _, neighbor, arc, metric in graph.out_edges(node, keys=True, data="weight")
            if distances.get(neighbor, math.inf) + metric == distances[node]
        ]
        for neighbor, arc in hops:
            yield from walk(neighbor, distances, [*arcs, arc], share / len(hops))

    shares = {}
    for demand in range(len(demands)):
        source, target = demands.get_endpoints(demand)
        distances = nx.shortest_path_length(graph, target=target.device, weight="weight")
        edges = [2 * ports[source] + 1, 2 * ports[target]] if source.interface else []
        if source.device in distances and without not in [arc // 2 for arc in edges]:
            shares |= {
                (demand, arcs): share for arcs, share in walk(source.device, distances, edges, 1)
            }
    return shares


@pytest.mark.parametrize("seed", range(30))
def test_paths_match_a_hop_by_hop_walk_before_and_after_a_failure(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, rng.randint(2, 9), rng.randint(0, 9), rng.choice([0, 5]))
    demands = draw_random_demands(rng, net)
    paths = route_demands(net, demands)
    assert get_path_shares(paths) == pytest.approx(compute_reference_shares(net, demands))
    for link in rng.sample(range(len(net.links)), min(3, len(net.links))):
        expected = compute_reference_shares(net, demands, link)
        assert get_path_shares(route_demands(net, demands, link)) == pytest.approx(expected)
        assert get_path_shares(reroute_demands(net, demands, paths, link)) == pytest.approx(
            expected
        )


def test_traffic_splits_per_hop_not_per_path():
    net = build_test_network([("s", "a"), ("s", "b"), ("a", "t"), ("b", "t"), ("b", "t")])
    assert sorted(route_demands(net, Demands.of([("s", "t", 1)])).share) == [0.25, 0.25, 0.5]


def test_decimal_metrics_with_equal_sums_are_equal_cost():
    net = build_test_network([("s", "a", 0.1), ("a", "t", 0.2), ("s", "t", 0.3)])
    assert len(route_demands(net, Demands.of([("s", "t", 1)]))) == 2


def replace_router(net, name, **fields):
    routers = tuple(replace(r, **fields) if r.name == name else r for r in net.routers)
    return replace(net, routers=routers)


def test_a_segment_counts_once_for_each_next_hop_behind_it():
    lan = [(router, "lan", 1, 0) for router in "sab"]
    net = build_test_network([*lan, ("s", "c"), ("a", "t"), ("b", "t"), ("c", "t")])
    paths = route_demands(replace_router(net, "lan", is_segment=True), Demands.of([("s", "t", 1)]))
    assert paths.share == pytest.approx([1 / 3] * 3)


def test_overloaded_router_carries_no_transit_traffic():
    net = replace_router(
        build_test_network([("s", "m"), ("m", "t"), ("s", "t", 50)]), "m", overloaded=True
    )
    paths = route_demands(net, Demands.of([("s", "t", 1), ("m", "t", 1)]))
    assert get_path_shares(paths) == {(0, frozenset({4})): 1, (1, frozenset({2})): 1}


def test_a_link_outside_the_igp_carries_nothing():
    net = build_test_network([("s", "t", math.inf), ("s", "t", 9)])
    assert get_path_shares(route_demands(net, Demands.of([("s", "t", 1)]))) == {
        (0, frozenset({2})): 1
    }


def test_explicit_path_takes_its_share_and_falls_back_on_the_igp():
    net = build_test_network([("s", "t"), ("s", "m"), ("m", "t")])
    detour = {0: (ExplicitPath(("s", "m", "t"), 0.75),)}
    demands = replace(Demands.of([("s", "t", 4)]), explicit_paths=detour)
    assert get_path_shares(route_demands(net, demands)) == {
        (0, frozenset({0})): 0.25,
        (0, frozenset({2, 4})): 0.75,
    }
    assert get_path_shares(route_demands(net, demands, outage=1)) == {(0, frozenset({0})): 1}


def build_grid(side):
    edges = nx.grid_2d_graph(side, side).edges
    return build_test_network([("{}-{}".format(*a), "{}-{}".format(*b)) for a, b in edges])


def test_exploding_paths_are_refused_with_the_limit():
    with pytest.raises(InputError, match=r"2,333,606,220 equal-cost.*limit is 10,000,000"):
        route_demands(build_grid(18), Demands.of([("0-0", "17-17", 1)]))


def test_paths_that_no_demand_takes_may_explode():
    paths = route_demands(build_grid(40), Demands.of([("0-0", "2-2", 1)]))
    assert len(paths) == 6
    assert np.sum(paths.share) == pytest.approx(1)


def test_an_unknown_endpoint_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'core1'"):
        route_demands(build_test_network([("core1", "b")]), Demands.of([("cor1", "b", 1)]))
