import random
from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace.common.deadline import EXPIRED_DEADLINE
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.traffic.build import apply_outage, build_traffic
from nornir_monplace.traffic.coverage import evaluate_coverage
from tests.support.min_coverage import AllPathsOracle, compute_max_flow_guarantee
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    draw_random_demands,
    load_abilene,
)

TAPS = PassivePolicy(monitor="tap")


def build_taps(links):
    return [
        Monitor(device=link.a.device, interface=link.a.interface, direction="both", rate=1)
        for link in links
    ]


def build_samplers(net, rates):
    """Return a monitor for each entry of `rates`, which maps an arc to its sampling rate."""
    monitors = []
    for arc, rate in rates.items():
        end, direction = net.links[arc // 2].a, "ingress" if arc % 2 else "egress"
        monitors.append(
            Monitor(device=end.device, interface=end.interface, direction=direction, rate=rate)
        )
    return monitors


def generate_case(seed, ports=(0, 6), routers=6):
    rng = random.Random(seed)
    net = build_random_network(rng, routers, 3, rng.choice(ports))
    truth = draw_random_demands(rng, net)
    loaded = apply_demand_loads(net, truth)
    if seed % 2:
        links = [replace(k, b_to_a=None) if rng.random() < 0.3 else k for k in loaded.links]
        loaded = replace(loaded, links=tuple(links))
    return rng, loaded, truth


@pytest.mark.parametrize("seed", range(40))
def test_guarantee_is_the_minimum_over_all_matrices_and_splits(seed):
    rng, net, truth = generate_case(seed)
    tapped = rng.sample(range(len(net.links)), 5)
    monitors = build_taps(net.links[i] for i in tapped)
    estimated, true, failed = build_traffic(net), build_traffic(net, truth), None
    if seed % 4 >= 2:
        failed = rng.randrange(len(net.links))
        estimated, true = apply_outage(estimated, failed), apply_outage(true, failed)
    result = evaluate_coverage(estimated, monitors, TAPS)
    on_arcs = np.isin(np.arange(net.arc_count) // 2, tapped)
    expected = AllPathsOracle(net).solve_min_coverage(lambda arcs: arcs @ on_arcs > 0, failed)
    assert result.guaranteed_coverage == pytest.approx(expected, abs=1e-6)
    assert result.guarantee.is_exact
    assert result.guaranteed_coverage <= evaluate_coverage(true, monitors, TAPS).coverage + 1e-9
    assert result.any_routing_coverage <= result.guaranteed_coverage <= result.coverage


@pytest.mark.parametrize("combine", ["additive", "independent"])
@pytest.mark.parametrize("target", [1, 4, 16384])
@pytest.mark.parametrize("seed", range(4))
def test_slow_samplers_add_up_along_a_path(seed, target, combine):
    rng, net, _ = generate_case(2 * seed, ports=[6])
    rates = {arc: target * rng.choice([1, 2, 3]) for arc in rng.sample(range(net.arc_count), 16)}
    probability = np.array([1 / rates.get(arc, np.inf) for arc in range(net.arc_count)])

    def compute_coverage(arcs):
        sampled = (
            arcs @ probability
            if combine == "additive"
            else 1 - (1 - arcs * probability).prod(axis=1)
        )
        return np.minimum(sampled * target, 1)

    policy = PassivePolicy(target_rate=target, combine=combine)
    result = evaluate_coverage(build_traffic(net), build_samplers(net, rates), policy)
    expected = AllPathsOracle(net).solve_min_coverage(compute_coverage)
    assert expected - 1e-4 <= result.guaranteed_coverage <= expected + 1e-7
    assert result.any_routing_coverage <= expected + 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_pooling_many_ports_lowers_it_only_a_little(seed):
    rng, net, _ = generate_case(2 * seed, ports=[40], routers=3)
    rates = dict.fromkeys((arc for arc in range(1, net.arc_count, 2) if rng.random() < 0.8), 1)
    traffic = build_traffic(net)
    assert traffic.counters.pairs.is_pool.any()
    on_arcs = np.isin(np.arange(net.arc_count), list(rates))
    expected = AllPathsOracle(net).solve_min_coverage(lambda arcs: arcs @ on_arcs > 0)
    result = evaluate_coverage(traffic, build_samplers(net, rates), TAPS).guaranteed_coverage
    assert expected - 0.005 <= result <= expected + 1e-7


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_on_any_routing_it_is_one_minus_a_maximum_flow(seed):
    rng, net, _ = generate_case(seed, ports=[6, 40])
    rates = dict.fromkeys(rng.sample(range(net.arc_count), net.arc_count // 2), 1)
    result = evaluate_coverage(
        build_traffic(net), build_samplers(net, rates), TAPS
    ).any_routing_coverage
    assert result == pytest.approx(compute_max_flow_guarantee(net, rates), abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_guarantee_is_valid_after_timeout_with_stale_duals(seed):
    rng, net, _ = generate_case(seed)
    monitors, others = build_taps(rng.sample(net.links, 5)), build_taps(rng.sample(net.links, 6))
    exact = evaluate_coverage(build_traffic(net), monitors, TAPS)
    traffic = build_traffic(net)
    evaluate_coverage(traffic, others, TAPS)
    timed_out = evaluate_coverage(traffic, monitors, TAPS, EXPIRED_DEADLINE)
    assert timed_out.guaranteed_coverage <= exact.guaranteed_coverage + 1e-8
    assert timed_out.any_routing_coverage <= exact.any_routing_coverage + 1e-8


def test_measured_abilene_traffic_is_never_below_it(data):
    net, week = load_abilene(data)
    rng = random.Random(0)
    for truth in week[::100]:
        monitors = build_taps(rng.sample(net.links[:15], 7))
        guaranteed = evaluate_coverage(
            build_traffic(apply_demand_loads(net, truth)), monitors, TAPS
        )
        true = evaluate_coverage(build_traffic(net, truth), monitors, TAPS)
        assert 0 < guaranteed.guaranteed_coverage <= true.coverage
