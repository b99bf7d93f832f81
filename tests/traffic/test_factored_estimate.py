"""A factored estimate gives the same metrics as its explicit list of demands."""

import random
from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.traffic.build import (
    apply_outage,
    attach_listed_demands,
    build_traffic,
    list_all_demands,
)
from nornir_monplace.traffic.coverage import (
    compute_double_counted_arc_bps,
    compute_unseen_arc_bps,
    evaluate_coverage,
)
from nornir_monplace.traffic.largest_demands import list_largest_demands
from tests.support.networks import apply_demand_loads, build_random_network, draw_random_demands


def generate_case(seed):
    """Return the factored traffic, its explicit equivalent, and the coverage metrics of each."""
    rng = random.Random(seed)
    net = build_random_network(rng, 6, 4, rng.choice([0, 8, 45]))
    net = apply_demand_loads(net, draw_random_demands(rng, net))
    links = [
        replace(k, a=replace(k.a, members=(f"m{i}", f"n{i}"))) for i, k in enumerate(net.links)
    ]
    net = replace(net, links=tuple(links))
    policy = PassivePolicy(
        target_rate=rng.choice([1, 4, 16384]), combine=rng.choice(["additive", "independent"])
    )
    monitors = [
        Monitor(
            device=link.a.device,
            interface=link.a.interface,
            direction=rng.choice(["ingress", "egress", "both"]),
            rate=policy.target_rate * rng.choice([1, 1, 2, 5]),
        )
        for link in rng.sample(net.links, len(net.links) // 3)
    ]
    for link in rng.sample(net.links, 2):
        monitors.append(Monitor(device=link.a.device, interface=link.a.members[0], rate=2))
    estimated = build_traffic(net)
    listed = build_traffic(net, list_all_demands(estimated))
    if seed % 3 == 0:
        failed = rng.randrange(len(net.links))
        estimated, listed = apply_outage(estimated, failed), apply_outage(listed, failed)
    metrics = [evaluate_coverage(t, monitors, policy, guarantee=False) for t in (estimated, listed)]
    return estimated, listed, *metrics


@pytest.mark.parametrize("seed", range(24))
def test_shares_and_loads_are_the_same(seed):
    estimated, listed, factored, by_path = generate_case(seed)
    for name in ("coverage", "seen", "seen_twice"):
        assert getattr(factored, name) == pytest.approx(getattr(by_path, name), abs=1e-9)
    assert estimated.total_bps == pytest.approx(listed.total_bps)
    assert estimated.arc_bps == pytest.approx(listed.arc_bps, rel=2e-3)
    for by_arc in (compute_unseen_arc_bps, compute_double_counted_arc_bps):
        assert by_arc(estimated, factored) == pytest.approx(
            by_arc(listed, by_path), rel=2e-3, abs=1
        )


@pytest.mark.parametrize("seed", range(12))
def test_the_largest_unseen_demands_are_found_without_listing_them(seed):
    estimated, listed, factored, by_path = generate_case(seed)
    actual, expected = (
        list_largest_demands(traffic, [metrics], largest=5, largest_unseen=8)
        for traffic, metrics in ((estimated, factored), (listed, by_path))
    )
    assert [(d.source, d.target) for d in actual] == [(d.source, d.target) for d in expected]
    for one, other in zip(actual, expected, strict=True):
        assert (one.bps, *one.covered) == pytest.approx((other.bps, *other.covered))
        assert dict(zip(one.arcs, one.shares, strict=True)) == pytest.approx(
            dict(zip(other.arcs, other.shares, strict=True))
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_router_as_one_target_keeps_what_ingress_samplers_see(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 5, 3, 40)
    traffic = build_traffic(apply_demand_loads(net, draw_random_demands(rng, net)))
    monitors = [
        Monitor(device=k.a.device, interface=k.a.interface, rate=1)
        for k in rng.sample(net.links, 20)
    ]
    merged = attach_listed_demands(traffic, None, np.arange(5) != 2)
    assert len(merged.demands) < len(list_all_demands(traffic)) / 2
    unmerged_metrics, merged_metrics = (
        evaluate_coverage(t, monitors, PassivePolicy(), guarantee=False) for t in (traffic, merged)
    )
    assert (merged_metrics.coverage, merged_metrics.seen_twice) == pytest.approx(
        (unmerged_metrics.coverage, unmerged_metrics.seen_twice)
    )
