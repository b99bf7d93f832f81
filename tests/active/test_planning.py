"""Limits, schedules, odd networks and the ISP maps."""

import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from nornir_monplace.active.configured import find_monitored_links
from nornir_monplace.active.planning.planner import plan_active
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import InputError
from nornir_monplace.export.configs import build_plan_changes
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.monitoring import ConfiguredProbe, Monitoring
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import make_plan
from nornir_monplace.platforms import get_platform
from tests.support.networks import build_random_network, build_test_network, load_rocketfuel
from tests.support.probing import (
    add_lan_segment,
    assign_addresses,
    break_metric_ties,
    build_irregular_network,
    make_probe_plan,
)

SQUARE = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")]
STAR = [("hub", f"s{i}") for i in range(6)]
INF = float("inf")


def get_ids(plan):
    return {finding.id for finding in plan.findings}


def add_configured_probes(net, configured):
    """The network with these probes in its routers' configs."""
    routers = tuple(
        replace(r, config=DeviceConfig(monitoring=Monitoring(probes=configured.get(r.name, ()))))
        for r in net.routers
    )
    return replace(net, routers=routers)


def test_one_router_needs_no_beacon():
    plan = make_probe_plan(build_test_network([], edges=["a", "a"])).active

    assert (plan.status, plan.beacons, plan.probes, plan.blind_links) == ("optimal", (), (), ())


def test_each_disconnected_part_gets_a_beacon():
    net = build_test_network([("a", "b"), ("x", "y"), ("y", "z")], edges=["alone"])

    plan = make_probe_plan(net).active

    assert (len(plan.beacons), plan.blind_links) == (2, ())
    assert len(make_probe_plan(net, candidates=["a"]).active.blind_links) == 2


@pytest.mark.parametrize(
    ("links", "reason"),
    [
        ([("a", "b"), ("a", "b")], "equal-cost route"),
        ([("a", "b"), ("a", "b", 10)], "No shortest path"),
        ([("a", "b"), ("a", "b", INF)], "outside the IGP"),
    ],
)
def test_link_probes_watch_what_paths_cannot(links, reason):
    net = build_test_network(links)

    by_path, by_link = (make_probe_plan(net, link_probes=on).active for on in (False, True))

    assert reason in {b.link: b.reason for b in by_path.blind_links}[net.links[1].name]
    assert by_link.blind_links == ()
    assert {probe.link for probe in by_link.probes} == {link.name for link in net.links}


def test_links_that_look_alike_are_listed():
    net = add_lan_segment(build_test_network([], edges=["a", "b"]), ["a", "b"])

    plan = make_probe_plan(net)

    first, second = (link.name for link in net.links[2:])
    listed = {entry.link: entry.others for entry in plan.active.ambiguous_links}
    assert listed == {first: (second,), second: (first,)}
    assert "links-ambiguous" in get_ids(plan)
    assert "lan" not in plan.active.beacons


def test_bundle_members_are_listed():
    net = build_test_network([("a", "b")])
    bundle = replace(net.links[0], a=replace(net.links[0].a, members=("m1", "m2")))

    plan = make_probe_plan(replace(net, links=(bundle,))).active

    assert [entry.link for entry in plan.blind_members] == ["a:m1", "a:m2"]


@pytest.mark.parametrize(("most", "beacons"), [(6, 1), (3, 2), (2, 3), (1, 6)])
def test_a_limit_on_probes_adds_just_enough_beacons(most, beacons):
    plan = make_probe_plan(build_test_network(STAR), max_probes_per_beacon=most).active

    assert (plan.status, len(plan.beacons), plan.blind_links) == ("optimal", beacons, ())
    assert max(Counter(probe.beacon for probe in plan.probes).values()) <= most


def test_probes_over_capacity_are_reported():
    plan = make_probe_plan(build_test_network(STAR), candidates=["hub"], max_probes_per_beacon=4)

    assert (plan.active.status, len(plan.active.blind_links)) == ("feasible", 2)
    assert "no room" in plan.active.blind_links[0].reason
    assert "beacons-full" in get_ids(plan)


@pytest.mark.parametrize("seed", range(20))
def test_limits_hold_and_nothing_is_silently_unwatched(seed):
    net = build_irregular_network(seed, max_routers=10)

    plan = make_probe_plan(
        net, max_probes_per_beacon=3, goal=("single", "multiple")[seed % 2]
    ).active

    assert max(Counter(probe.beacon for probe in plan.probes).values()) <= 3
    covered_links = {link for probe in plan.probes for link in probe.links}
    assert covered_links | {b.link for b in plan.blind_links} == {link.name for link in net.links}


def test_the_operators_probes_take_room_and_keep_their_ids():
    foreign = tuple(ConfiguredProbe(name=str(number)) for number in (10, 12))
    net = add_configured_probes(
        assign_addresses(build_test_network(STAR[:3]), "ios"), {"hub": foreign}
    )
    limits = {"hub": {"probe_limits": {"first_id": 10, "last_id": 14}}}

    def plan_with(devices):
        policy = Policy(passive=False, active={"candidates": ["hub"]}, devices=devices)
        return make_plan(net, policy=policy).active

    assert sorted(probe.id for probe in plan_with(limits).probes) == [11, 13, 14]
    assert len(plan_with({"hub": {"probe_limits": {"max_probes": 3}}}).probes) == 1


def test_ids_stay_when_the_network_grows_or_is_listed_in_another_order():
    def get_probe_ids(links, order=1):
        net = build_test_network(links)
        net = replace(net, routers=net.routers[::order], links=net.links[::order])
        return {p.link: p.id for p in make_probe_plan(net, candidates=["hub"]).active.probes}

    assert get_probe_ids(STAR[:4]).items() < get_probe_ids(STAR, order=-1).items()


def test_a_probe_keeps_the_id_that_it_has_on_the_device():
    net = assign_addresses(build_test_network([("a", "b")]), "ios")
    managed = ConfiguredProbe(name="900007", target=net.links[0].b.address, owned=True)

    plan = make_probe_plan(add_configured_probes(net, {"a": (managed,)}), candidates=["a"]).active

    assert [probe.id for probe in plan.probes] == [900007]


def test_probes_are_spread_over_the_interval_and_over_the_beacons():
    mesh = build_test_network(list(combinations("abcdef", 2)))

    plan = make_probe_plan(mesh, installed=list("abcdef"), goal="multiple", interval_s=60).active

    loads = Counter(probe.beacon for probe in plan.probes)
    assert max(loads.values()) - min(loads.values()) <= 2
    for beacon, count in loads.items():
        offsets = sorted(probe.offset_s for probe in plan.probes if probe.beacon == beacon)
        gaps = np.diff([*offsets, offsets[0] + 60])
        assert gaps == pytest.approx(60 / count, abs=0.002)
    assert plan.packets_per_s == pytest.approx(2 * 15 / 60)
    assert plan.detection_s == 65


@pytest.mark.parametrize("platform", ["eos", "ios", "iosxr", "junos", "nxos"])
def test_each_platform_renders_its_planned_probes_and_reads_them_back(platform):
    net = assign_addresses(build_test_network(SQUARE), platform)
    plan = make_probe_plan(net, interval_s=20)

    for name, change in build_plan_changes(plan).items():
        read = get_platform(platform).read("".join(change.steps)).monitoring.probes
        expected = [probe for probe in plan.active.probes if probe.beacon == name]
        assert {(p.target, p.interval_s, p.running, p.owned) for p in read} == {
            (probe.target_address, 20, True, True) for probe in expected
        }
    assert set(build_plan_changes(plan)) == set(plan.active.beacons)


@pytest.mark.parametrize("seed", range(1, 40, 2))
def test_the_audit_credits_pushed_probes_with_what_the_plan_does(seed):
    net = build_irregular_network(seed)
    probes = make_probe_plan(net, link_probes=seed % 4 == 1).active.probes
    configured = {
        beacon: tuple(
            ConfiguredProbe(name=str(p.id), target=p.target_address, source=p.source_address)
            for p in probes
            if p.beacon == beacon
        )
        for beacon in net.index
    }

    watched = find_monitored_links(add_configured_probes(net, configured))

    assert {net.links[i].name for i in watched} == {link for p in probes for link in p.links}


def test_unrouted_subnets_leave_link_probes_to_the_links_ends():
    plan = make_probe_plan(
        build_test_network(list(pairwise("abcde"))), link_subnets_routed=False
    ).active

    assert all(probe.source_interface for probe in plan.probes if probe.kind == "link")
    assert (plan.beacons, plan.blind_links) == (("b", "d"), ())


@pytest.mark.parametrize("key", ["candidates", "installed"])
def test_a_misspelt_device_is_refused(key):
    with pytest.raises(InputError, match=f"active.{key}: 'hubb' matches no device. Did you mean"):
        make_probe_plan(build_test_network(STAR), **{key: ["hubb"]})


@pytest.mark.parametrize("goal", ["single", "multiple"])
def test_with_no_time_left_every_link_is_still_watched(goal):
    net = build_random_network(random.Random(1), 40, 40)

    plan, _ = plan_active(net, ActivePolicy(goal=goal), Deadline().limit_to(0))

    assert plan.blind_links == ()
    assert plan.lower_bound <= make_probe_plan(net, goal=goal).active.cost <= plan.cost


# The counts depend on how the ties are broken; these seeds give the known ones for `single`.
@pytest.mark.parametrize(
    ("name", "seed", "single", "multiple"),
    [("rf3967", 0, 6, 37), ("rf1755", 1, 11, 45), ("rf6461", 5, 24, 65)],
)
def test_beacons_on_the_isp_maps_with_ties_broken(data, name, seed, single, multiple):
    net = break_metric_ties(load_rocketfuel(data, name)[0], random.Random(seed))

    plans = [make_probe_plan(net, goal=g, link_probes=False).active for g in ("single", "multiple")]

    assert [(p.status, len(p.beacons)) for p in plans] == [
        ("optimal", single),
        ("optimal", multiple),
    ]
    # With every router a candidate, the paper's ILP is a vertex cover of the links in use.
    unmonitored = {entry.link for entry in plans[1].blind_links}
    used = [link for link in net.links if link.name not in unmonitored]
    rows = [[r.name in (link.a.device, link.b.device) for r in net.routers] for link in used]
    ones = np.ones(len(net.routers))
    cover = milp(ones, constraints=LinearConstraint(np.array(rows, float), 1), integrality=ones)
    assert round(cover.fun) == multiple


def test_the_largest_map_is_planned_in_full(data):
    plan = make_probe_plan(load_rocketfuel(data, "rf1239")[0]).active

    assert (plan.status, plan.blind_links, plan.ambiguous_links) == ("optimal", (), ())
