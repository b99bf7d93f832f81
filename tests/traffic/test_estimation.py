import random
from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import Load
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.traffic.build import build_traffic, list_all_demands
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
    load_abilene,
)

LINE = build_test_network([("a", "b"), ("b", "c")], edges="ac")
UNIDIRECTIONAL_DEMANDS = Demands.of([("a:edge1", "c:edge1", 1e9)])


def replace_link(net, link, **changes):
    links = list(net.links)
    links[link] = replace(links[link], **changes)
    return replace(net, links=tuple(links))


def list_finding_ids(traffic):
    return [finding.id for finding in traffic.findings]


def get_bps_by_demand(traffic):
    demands = list_all_demands(traffic)
    return {demands.format_demand(d): bps for d, bps in enumerate(demands.bps)}


def test_error_on_the_36_abilene_matrices(data):
    net, week = load_abilene(data)
    errors = [
        np.abs(
            list_all_demands(build_traffic(apply_demand_loads(net, truth))).bps - truth.bps
        ).sum()
        / truth.bps.sum()
        for truth in week[:36]
    ]
    assert np.mean(errors) <= 0.225


@pytest.mark.parametrize("seed", range(20))
def test_estimate_reproduces_the_loads(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 8, 5, rng.choice([0, 9, 40]))
    loaded = apply_demand_loads(net, draw_random_demands(rng, net, rng.choice([None, 12])))
    traffic = build_traffic(loaded)
    listed = build_traffic(net, list_all_demands(traffic))
    assert listed.arc_bps == pytest.approx([load.bps for load in loaded.iter_loads()], rel=2e-3)
    assert (traffic.origin, traffic.counters.bounds.tolerance, list_finding_ids(traffic)) == (
        "estimated",
        0.01,
        [],
    )


@pytest.mark.parametrize("seed", range(10))
def test_noisy_counters_widen_the_tolerance_and_do_not_contradict_the_routes(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 8, 5, 9)
    loaded = apply_demand_loads(net, draw_random_demands(rng, net))

    def add_noise(load):
        return Load(load.bps / rng.uniform(0.95, 1.05))

    links = [
        replace(k, a_to_b=add_noise(k.a_to_b), b_to_a=add_noise(k.b_to_a)) for k in loaded.links
    ]
    traffic = build_traffic(replace(loaded, links=tuple(links)))
    bounds = traffic.counters.bounds
    assert list_finding_ids(traffic) == ["counters-disagree"]
    assert 0.01 < bounds.tolerance <= 1.2 * 0.05 and bounds.fits_routes


def test_tolerance_is_20_percent_above_the_minimum_that_fits():
    traffic = build_traffic(
        replace_link(apply_demand_loads(LINE, UNIDIRECTIONAL_DEMANDS), 0, a_to_b=Load(1.1e9))
    )
    assert traffic.counters.bounds.tolerance == pytest.approx(1.2 * 0.1 / 2.1, rel=1e-2)
    assert "a:eth1 out" in traffic.findings[-1].message


def test_counters_that_are_further_off_than_noise_contradict_the_routes():
    traffic = build_traffic(
        replace_link(apply_demand_loads(LINE, UNIDIRECTIONAL_DEMANDS), 0, a_to_b=Load(1.2e9))
    )
    assert not traffic.counters.bounds.fits_routes
    assert list_finding_ids(traffic) == ["counters-contradict-routing"]
    assert "a:eth1 out" in traffic.findings[-1].message


def test_small_inconsistent_counter_only_counts_as_unseen():
    truth = Demands.of([("a:edge1", "c:edge1", 1e11), ("c:edge1", "a:edge1", 1e6)])
    traffic = build_traffic(replace_link(apply_demand_loads(LINE, truth), 0, b_to_a=Load(2e7)))
    bounds = traffic.counters.bounds
    assert list_finding_ids(traffic) == ["load-unexplained"]
    assert bounds.fits_routes and bounds.tolerance == 0.01
    assert bounds.unexplained_bps == pytest.approx(1.8e7, rel=0.05)


def test_a_missing_counter_is_filled_in_and_named():
    traffic = build_traffic(
        replace_link(apply_demand_loads(LINE, UNIDIRECTIONAL_DEMANDS), 2, b_to_a=None)
    )
    assert get_bps_by_demand(traffic) == pytest.approx({"a:edge1 > c:edge1": 1e9}, rel=1e-4)
    assert list_finding_ids(traffic) == ["counters-missing"]
    assert "a:edge1 in" in traffic.findings[0].message


def test_noise_on_idle_and_standby_links_is_ignored():
    net = build_test_network([("a", "b"), ("b", "c"), ("a", "c", 9)], edges="ac")
    truth = Demands.of([("a:edge1", "c:edge1", 1e9), ("c:edge1", "a:edge1", 2e3)])
    loaded = replace_link(apply_demand_loads(net, truth), 2, a_to_b=Load(900), b_to_a=Load(900))
    traffic = build_traffic(replace_link(loaded, 0, b_to_a=Load(5e3)))
    assert (traffic.counters.bounds.tolerance, list_finding_ids(traffic)) == (0.01, [])


def test_real_load_where_the_routing_sends_none_is_named():
    net = build_test_network([("a", "b"), ("b", "c"), ("a", "c", 9)], edges="ac")
    traffic = build_traffic(
        replace_link(apply_demand_loads(net, UNIDIRECTIONAL_DEMANDS), 2, a_to_b=Load(5e8))
    )
    assert [(f.id, f.location) for f in traffic.findings] == [
        ("load-off-route", "a:eth2"),
        ("counters-contradict-routing", "network"),
    ]


def test_unbalanced_router_becomes_an_endpoint():
    truth = Demands.of([("a:edge1", "c:edge1", 1e9), ("a:edge1", "b", 3e9)])
    traffic = build_traffic(apply_demand_loads(LINE, truth))
    assert list_finding_ids(traffic) == ["router-unbalanced"]
    assert get_bps_by_demand(traffic)["a:edge1 > b"] >= 2.99e9


def test_hairpin_traffic_is_detected():
    truth = Demands.of(
        [("a:edge1", "c:edge1", 1e9), ("c:edge1", "a:edge1", 1e9), ("a:edge1", "a:edge1", 2e9)]
    )
    traffic = build_traffic(apply_demand_loads(LINE, truth))
    assert list_finding_ids(traffic) == ["traffic-hairpins"]
    assert get_bps_by_demand(traffic)["a:edge1 > a:edge1"] == pytest.approx(2e9, rel=1e-3)


def test_packets_follow_their_counters_or_the_assumed_size():
    loaded = apply_demand_loads(LINE, UNIDIRECTIONAL_DEMANDS)
    policy = PassivePolicy(packet_bytes=500)
    assert list_all_demands(build_traffic(loaded, policy=policy)).pps == pytest.approx(
        [250_000], rel=1e-4
    )
    counted = replace_link(loaded, 0, a_to_b=Load(1e9, 100_000))
    assert list_all_demands(build_traffic(counted, policy=policy)).pps == pytest.approx(
        [100_000], rel=1e-4
    )


def test_uniform_traffic_is_opt_in_and_reported():
    with pytest.raises(InputError, match="no counters"):
        build_traffic(LINE)
    traffic = build_traffic(LINE, assume_uniform=True)
    assert get_bps_by_demand(traffic) == {"a:edge1 > c:edge1": 1e6, "c:edge1 > a:edge1": 1e6}
    assert (traffic.origin, list_finding_ids(traffic)) == ("uniform", ["traffic-assumed-uniform"])


def test_a_demand_with_no_path_is_refused():
    with pytest.raises(InputError, match="no path for a > d"):
        build_traffic(build_test_network([("a", "b"), ("c", "d")]), Demands.of([("a", "d", 1)]))
