"""Several links down at once, against a network without them and against brute force."""

import random
from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.routing.paths import reroute_demands, route_demands
from nornir_monplace.traffic.build import apply_outage, build_traffic
from nornir_monplace.traffic.coverage import evaluate_coverage
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import apply_demand_loads, build_random_network, draw_random_demands


def build_scenario(seed):
    """Even seeds fail a router, and odd seeds any three links."""
    rng = random.Random(seed)
    network = build_random_network(rng, 6, 5, edge_ports=7)
    outage = frozenset(rng.sample(range(len(network.links)), 3))
    if seed % 2 == 0:
        outage = frozenset(a.link for a in network.attachments[rng.choice(network.routers).name])
    return rng, network, draw_random_demands(rng, network), outage


@pytest.mark.parametrize("seed", range(8))
def test_paths_equal_those_of_a_network_whose_igp_excludes_the_links(seed):
    _, network, demands, outage = build_scenario(seed)
    links = [
        replace(link, metric=np.inf, reverse_metric=np.inf) if i in outage else link
        for i, link in enumerate(network.links)
    ]
    down_ports = {str(network.links[i].a) for i in outage}
    is_up = np.array([str(endpoint) not in down_ports for endpoint in demands.endpoints])
    expected = route_demands(replace(network, links=tuple(links)), demands)
    expected_bps = demands.bps * is_up[demands.source] * is_up[demands.target]

    actual = reroute_demands(network, demands, route_demands(network, demands), outage)

    assert (demands.bps[actual.demand] * actual.share) @ actual.arcs == pytest.approx(
        (expected_bps[expected.demand] * expected.share) @ expected.arcs
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_guarantee_equals_brute_force(seed):
    rng, network, demands, outage = build_scenario(seed)
    network, policy = apply_demand_loads(network, demands), PassivePolicy(target_rate=1000)
    monitors = [
        Monitor(device=link.a.device, interface=link.a.interface, direction="ingress", rate=1000)
        for link in rng.sample(network.links, 9)
    ]
    is_sampled = np.zeros(network.arc_count)
    is_sampled[[observed.arc for observed in list_observed_arcs(network, monitors)]] = 1
    traffic = apply_outage(build_traffic(network, None, policy), outage)

    coverage = evaluate_coverage(traffic, monitors, policy, NO_DEADLINE)

    expected = AllPathsOracle(network).solve_min_coverage(
        lambda paths: paths @ is_sampled > 0, outage
    )
    assert coverage.guaranteed_coverage == pytest.approx(expected, abs=2e-3)
    assert coverage.any_routing_coverage <= expected + 1e-6
