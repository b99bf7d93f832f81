"""Plans beside an exhaustive search over every probe that packets could make."""

import random
from itertools import combinations, permutations
from typing import NamedTuple

import pytest

from nornir_monplace.model.active import Probe
from tests.support.networks import build_random_network, build_test_network
from tests.support.probing import (
    PacketSimulator,
    break_metric_ties,
    build_irregular_network,
    make_probe_plan,
)


class SimulatedProbe(NamedTuple):
    beacon: str
    watches: set
    maybe: set


def enumerate_probes(net, candidates, link_probes):
    packets, result = PacketSimulator(net), []
    for beacon in candidates if link_probes else ():
        for i, link in enumerate(net.links):
            for local, remote in permutations((link.a, link.b)):
                neighbour = local.interface if local.device == beacon else None
                destination = {
                    "target": remote.device,
                    "link": link.name,
                    "source_interface": neighbour,
                }
                if remote.device != beacon:
                    on_all_paths, maybe = packets.find_round_trip_links(
                        Probe(kind="link", beacon=beacon, id=1, **destination)
                    )
                    if is_always_crossed(packets, beacon, destination, i):
                        result.append(SimulatedProbe(beacon, {i}, maybe))
    link_probed = {i for sent in result for i in sent.watches}
    for beacon in candidates:
        for target in (router.name for router in net.routers if router.name != beacon):
            on_all_paths, maybe = packets.find_round_trip_links(
                Probe(kind="path", beacon=beacon, target=target, id=1)
            )
            result.append(SimulatedProbe(beacon, on_all_paths - link_probed, maybe))
    return result


def is_always_crossed(packets, beacon, destination, link):
    """On the way there, and by the near end's route to the subnet: any other may be rerouted."""
    there = packets.build_probe_legs(Probe(kind="link", beacon=beacon, id=1, **destination))[0]
    network_link, index = packets.net.links[link], packets.net.index
    offers = {
        end.device == destination["target"]: packets.distance_to(index[end.device])[index[beacon]]
        + metric
        for end, metric in (
            (network_link.a, network_link.metric),
            (network_link.b, network_link.reverse_metric),
        )
    }
    via_entry_end = destination["source_interface"] is not None or offers[False] < offers[True]
    return via_entry_end and link in packets.find_leg_links(*there)[0]


def simulate_plan_probes(net, plan, link_probed):
    packets = PacketSimulator(net)
    for probe in plan.probes:
        on_all_paths, maybe = packets.find_round_trip_links(probe)
        target_links = {packets.numbers[probe.link]} if probe.link else on_all_paths - link_probed
        yield SimulatedProbe(probe.beacon, target_links, maybe)


def evaluate_goals(net, probes):
    """The links that are watched, and the pairs that are told apart."""
    watched, distinguished = set(), set()
    for sent in probes:
        watched |= sent.watches
        others = set(range(len(net.links))) - sent.maybe
        distinguished |= {frozenset((link, other)) for link in sent.watches for other in others}
    return watched, distinguished


def iter_subsets(items):
    return (set(c) for size in range(len(items) + 1) for c in combinations(items, size))


def build_random_case(seed):
    rng = random.Random(seed)
    metrics = rng.choice([(1,), (1, 1, 2), (1, 2, 3, 7)])
    net = build_random_network(rng, rng.randint(3, 7), rng.randint(0, 5), metrics=metrics)
    names = [router.name for router in net.routers]
    return rng, net, rng.sample(names, rng.randint(2, len(names)))


@pytest.mark.parametrize("link_probes", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_single_costs_what_the_cheapest_sufficient_beacons_cost(seed, link_probes):
    rng, net, candidates = build_random_case(seed)
    costs = {name: rng.choice([1, 1, 2, 3.5]) for name in candidates}
    installed = candidates[:1] * (seed % 4 == 0)
    survive = "beacon" if seed % 5 == 0 else "none"
    probes = enumerate_probes(net, candidates, link_probes)

    def compute_outcome(sent):
        senders = [{s.beacon for s in sent if i in s.watches} for i in range(len(net.links))]
        return evaluate_goals(net, sent), [len(s) > 1 for s in senders if survive == "beacon"]

    expected = compute_outcome(probes)
    minimum = min(
        sum(costs[name] for name in selected - set(installed))
        for selected in iter_subsets(candidates)
        if compute_outcome([sent for sent in probes if sent.beacon in selected]) == expected
    )

    plan = make_probe_plan(
        net,
        candidates=candidates,
        link_probes=link_probes,
        beacon_costs=costs,
        installed=installed,
        survive=survive,
    ).active

    assert (plan.status, plan.cost, plan.lower_bound) == ("optimal", minimum, minimum)
    assert set(installed) <= set(plan.beacons) <= set(candidates)
    link_probed = {PacketSimulator(net).numbers[probe.link] for probe in plan.probes if probe.link}
    assert compute_outcome(list(simulate_plan_probes(net, plan, link_probed))) == expected
    (watched, distinguished), names = expected[0], [link.name for link in net.links]
    assert {b.link for b in plan.blind_links} == set(names) - {names[i] for i in watched}
    equivalent = {frozenset((a.link, other)) for a in plan.ambiguous_links for other in a.others}
    assert equivalent == {
        frozenset(names[i] for i in pair)
        for pair in combinations(range(len(names)), 2)
        if frozenset(pair) not in distinguished and not watched.isdisjoint(pair)
    }


def compute_link_classes(net, routes):
    """The sets of failed links, grouped by which probes they make fail."""
    groups = {}
    for failed in map(frozenset, iter_subsets(range(len(net.links)))):
        groups.setdefault(tuple(failed.isdisjoint(route) for route in routes), set()).add(failed)
    return set(map(frozenset, groups.values()))


@pytest.mark.parametrize("seed", range(40))
def test_multiple_separates_what_all_paths_do_with_the_fewest_beacons(seed):
    rng, net, candidates = build_random_case(seed)
    net = break_metric_ties(net, rng)
    probes = enumerate_probes(net, candidates, link_probes=False)
    inside = [[other.maybe for other in probes if other.maybe < sent.maybe] for sent in probes]
    needed = [
        s.maybe for s, parts in zip(probes, inside, strict=True) if set().union(*parts) != s.maybe
    ]
    senders = [{sent.beacon for sent in probes if sent.maybe == route} for route in needed]
    minimum = min(
        len(selected) for selected in iter_subsets(candidates) if all(selected & s for s in senders)
    )

    plans = {
        method: make_probe_plan(
            net, goal="multiple", link_probes=False, candidates=candidates, method=method
        ).active
        for method in ("optimal", "greedy", "arbitrary")
    }

    assert (plans["optimal"].status, len(plans["optimal"].beacons)) == ("optimal", minimum)
    everything = compute_link_classes(net, [sent.maybe for sent in probes])
    for plan in plans.values():
        routes = [sent.maybe for sent in simulate_plan_probes(net, plan, set())]
        assert sorted(map(sorted, routes)) == sorted(map(sorted, set(map(frozenset, needed))))
        assert compute_link_classes(net, routes) == everything
        assert plan.lower_bound <= minimum <= len(plan.beacons)
        assert plan.status == "feasible" or len(plan.beacons) == minimum


@pytest.mark.parametrize("seed", range(60))
def test_a_probe_vouches_for_just_the_links_on_every_equal_cost_round_trip(seed):
    net = build_irregular_network(seed, max_routers=10)
    packets = PacketSimulator(net)
    for link_probes in (True, False):
        for probe in make_probe_plan(net, link_probes=link_probes).active.probes:
            assert set(probe.links) == {
                net.links[i].name for i in packets.find_round_trip_links(probe)[0]
            }


def test_no_link_probe_is_routed_through_its_own_target():
    # The last link's subnet has a lower metric through c, but the path to c passes through b.
    net = build_test_network([("a", "b"), ("b", "c"), ("c", "b", 2, 7)])

    plan = make_probe_plan(net, candidates=["a"]).active

    assert net.links[2].name in {entry.link for entry in plan.blind_links}
