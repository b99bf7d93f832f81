import math
import random
from dataclasses import replace

import pytest

from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import End, Link, Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.traffic.build import apply_outage, build_traffic
from nornir_monplace.traffic.coverage import evaluate_coverage
from tests.support.networks import build_random_network, build_test_network, draw_random_demands


def build_monitor(selector, rate=100, direction="ingress", **overrides):
    device, interface = selector.split(":")
    return Monitor(device=device, interface=interface, direction=direction, rate=rate, **overrides)


@pytest.mark.parametrize("combine", ["independent", "additive"])
@pytest.mark.parametrize("seed", range(15))
def test_metrics_match_the_definition(seed, combine):
    rng = random.Random(seed)
    net = build_random_network(rng, 6, 4, 5)
    traffic = build_traffic(net, draw_random_demands(rng, net))
    ends = rng.sample([end for ends in net.attachments.values() for end in ends], 6)
    directions = [rng.choice(["ingress", "egress", "both"]) for _ in ends]
    monitors = [
        build_monitor(str(end.end), rng.choice([1, 2, 4, 9]), direction)
        for end, direction in zip(ends, directions, strict=True)
    ]
    target = rng.choice([1, 3])
    covered = seen = twice = samples = 0
    for row, bps in zip(traffic.paths.arcs.toarray(), traffic.path_bps, strict=True):
        crossed_probabilities = [
            1 / monitor.rate
            for end, monitor in zip(ends, monitors, strict=True)
            for arc, other in ((end.ingress_arc, "egress"), (end.egress_arc, "ingress"))
            if row[arc] and monitor.direction != other
        ]
        probability = (
            sum(crossed_probabilities)
            if combine == "additive"
            else 1 - math.prod(1 - r for r in crossed_probabilities)
        )
        covered += bps * min(1, probability * target)
        seen += bps * (len(crossed_probabilities) > 0)
        twice += bps * (len(crossed_probabilities) > 1)
        samples += bps / 6400 * sum(crossed_probabilities)
    total = traffic.demands.bps.sum()
    metrics = evaluate_coverage(
        traffic, monitors, PassivePolicy(target_rate=target, combine=combine)
    )
    assert (
        metrics.coverage,
        metrics.seen,
        metrics.seen_twice,
        metrics.samples_per_s,
    ) == pytest.approx((covered / total, seen / total, twice / total, samples))
    assert metrics.guaranteed_coverage is None


@pytest.mark.parametrize("rate", [1, 3, 49, 1000, 16384, 1048576])
def test_a_sampler_at_the_target_rate_gives_exactly_one(rate):
    traffic = build_traffic(build_test_network([("a", "b")]), Demands.of([("a", "b", 1e9)]))
    assert (
        evaluate_coverage(
            traffic, [build_monitor("b:eth1", rate)], PassivePolicy(target_rate=rate)
        ).coverage
        == 1
    )


def build_parallel_link_traffic(*ends):
    links = tuple(Link(End("a", f"eth{i}"), end) for i, end in enumerate(ends))
    return build_traffic(Network((Router("a"), Router("b")), links), Demands.of([("a", "b", 64e5)]))


BUNDLE = End("b", "ae0.0", "ae0", ("xe-0/0/0", "xe-0/0/1"))
VLANS = End("b", "Ethernet1.10", "Ethernet1"), End("b", "Ethernet1.20", "Ethernet1")


@pytest.mark.parametrize(
    ("ends", "monitors", "coverage", "samples_per_s"),
    [
        ([BUNDLE], [build_monitor("b:ae0")], 1, 10),
        ([BUNDLE], [build_monitor("b:AE0.0")], 1, 10),
        ([BUNDLE], [build_monitor("b:xe-0/0/0.0"), build_monitor("b:xe-0/0/1.0")], 1, 10),
        ([BUNDLE], [build_monitor("b:xe-0/0/0")], 0.5, 5),
        ([BUNDLE], [build_monitor("b:xe-0/0/0", 1)], 0.5, 500),
        ([BUNDLE], [build_monitor("b:xe-0/0/0"), build_monitor("b:xe-0/0/1", 200)], 0.5, 7.5),
        (
            [BUNDLE],
            [build_monitor("b:ae0"), build_monitor("b:xe-0/0/0"), build_monitor("b:xe-0/0/1")],
            1,
            10,
        ),
        (VLANS, [build_monitor("b:Ethernet1", scope="port")], 1, 10),
        (VLANS, [build_monitor("b:Ethernet1")], 0, 0),
        (VLANS, [build_monitor("b:Ethernet1.10")], 0.5, 5),
        (VLANS, [build_monitor("b:Ethernet9"), build_monitor("nowhere:Ethernet1")], 0, 0),
    ],
)
def test_each_level_of_a_port_is_counted_once(ends, monitors, coverage, samples_per_s):
    metrics = evaluate_coverage(
        build_parallel_link_traffic(*ends), monitors, PassivePolicy(target_rate=100)
    )
    assert (metrics.coverage, metrics.samples_per_s) == pytest.approx((coverage, samples_per_s))
    assert metrics.seen_twice == 0


def test_traffic_that_a_failure_cuts_off_does_not_count():
    net = build_test_network([("a", "b"), ("b", "c")])
    traffic = build_traffic(net, Demands.of([("a", "b", 1), ("b", "c", 3)]))
    policy = PassivePolicy(target_rate=100)
    assert evaluate_coverage(traffic, [build_monitor("b:eth1")], policy).coverage == 0.25
    assert (
        evaluate_coverage(apply_outage(traffic, 1), [build_monitor("b:eth1")], policy).coverage == 1
    )


def test_explicit_packet_rates_are_used():
    demands = Demands.of([("a", "b", 8e6)])
    traffic = build_traffic(
        build_test_network([("a", "b")]), replace(demands, pps=demands.bps / 800)
    )
    assert (
        evaluate_coverage(traffic, [build_monitor("b:eth1")], PassivePolicy()).samples_per_s == 100
    )
