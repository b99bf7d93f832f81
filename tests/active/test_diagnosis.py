"""Diagnoses of failures that simulated packets ran into."""

import random
from dataclasses import replace
from itertools import combinations, pairwise

import pytest

from nornir_monplace.active.localise.diagnosis import Diagnoser, diagnose
from nornir_monplace.errors import InputError
from nornir_monplace.model.diagnosis import ProbeResult
from nornir_monplace.model.network import End, Link, Router
from tests.support.networks import build_test_network, load_rocketfuel
from tests.support.probing import (
    STATES,
    PacketSimulator,
    add_lan_segment,
    assign_addresses,
    build_irregular_network,
    get_certain_links,
    list_core_links_at,
    make_probe_plan,
)

TRIANGLE = build_test_network([("a", "b"), ("b", "c"), ("c", "a")])
CHAIN = build_test_network(list(pairwise("abcd")))
# Two spines, and three leaves on both.
FABRIC = build_test_network(
    [(spine, leaf) for spine in ("s1", "s2") for leaf in ("l1", "l2", "l3")]
)


def simulate_results(net, plan, failed=None, dead=(), trace=False):
    return PacketSimulator(net, failed, dead).send_all_probes(
        plan.active.probes, random.Random(0), trace
    )


def get_link_names(verdicts):
    return [verdict.link for verdict in verdicts]


def get_finding_ids(diagnosis):
    return [finding.id for finding in diagnosis.findings]


def check_partition(net, diagnosis):
    folded = {link for router in diagnosis.dead_routers for link in router.links}
    listed = [
        *get_link_names(diagnosis.certain + diagnosis.possible + diagnosis.unknown),
        *diagnosis.cleared,
        *folded,
    ]
    assert sorted(listed) == sorted(link.name for link in net.links)


@pytest.mark.parametrize("seed", range(30))
def test_with_link_probes_no_verdict_is_wrong_whatever_fails(seed):
    net, rng = build_irregular_network(seed), random.Random(seed)
    plan = make_probe_plan(net, goal=("single", "multiple")[seed % 5 == 0])
    diagnoser = Diagnoser(plan)
    for _ in range(15):
        selected = rng.sample(range(len(net.links)), min(len(net.links), rng.randint(1, 4)))
        failed = {i: rng.choice(STATES) for i in selected}

        diagnosis = diagnoser.diagnose(
            simulate_results(net, plan, failed, trace=rng.random() < 0.3)
        )

        truth = {net.links[i].name for i in failed}
        assert get_certain_links(diagnosis) <= truth
        assert truth.isdisjoint(diagnosis.cleared)
        check_partition(net, diagnosis)


@pytest.mark.parametrize("link_probes", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_any_one_failed_link_is_located(seed, link_probes):
    net = build_irregular_network(seed)
    if not link_probes:  # ensure that a path probe can cover a link
        stub, link = (
            Router("stub", loopback="10.9.9.9" * (seed % 2) or None),
            Link(End("r0", "s"), End("stub", "s")),
        )
        net = replace(net, routers=(*net.routers, stub), links=(*net.links, link))
    plan = make_probe_plan(net, link_probes=link_probes)
    diagnoser = Diagnoser(plan)
    excused = get_link_names(plan.active.blind_links + plan.active.ambiguous_links)
    for i, link in enumerate(net.links):
        for state in STATES if link_probes else ["silent"]:
            diagnosis = diagnoser.diagnose(simulate_results(net, plan, {i: state}))

            assert get_certain_links(diagnosis) <= {link.name}
            assert diagnosis.dead_routers == ()
            assert link.name in excused or [
                *get_link_names(diagnosis.certain),
                *diagnosis.likely,
            ] == [link.name]


@pytest.mark.parametrize("seed", range(12))
def test_path_probes_call_no_healthy_link_certain(seed):
    net, rng = build_irregular_network(seed), random.Random(seed)
    plan = make_probe_plan(net, link_probes=False)
    diagnoser = Diagnoser(plan)
    pairs = list(combinations(range(len(net.links)), 2))
    cases = [(pair, ()) for pair in rng.sample(pairs, min(len(pairs), 8))]
    cases += [(list_core_links_at(net, r.name), [r.name]) for r in net.routers if not r.is_segment]
    for failed, dead in cases:
        for state in ("silent", "down"):
            results = simulate_results(
                net, plan, dict.fromkeys(failed, state), dead, trace=seed % 4 < 2
            )

            assert get_certain_links(diagnoser.diagnose(results)) <= {
                net.links[i].name for i in failed
            }


def test_single_failures_on_an_isp_map_with_its_ecmp(data):
    net = load_rocketfuel(data, "rf3967")[0]
    plan = make_probe_plan(net)
    diagnoser = Diagnoser(plan)
    for i in range(0, len(net.links), 7):
        diagnosis = diagnoser.diagnose(simulate_results(net, plan, {i: STATES[i % 3]}))

        assert get_link_names(diagnosis.certain) == [net.links[i].name]


def test_a_healthy_network_is_all_cleared():
    plan = make_probe_plan(FABRIC)

    diagnosis = diagnose(plan, simulate_results(FABRIC, plan))

    assert (diagnosis.status, diagnosis.exit_code, diagnosis.findings) == ("healthy", 0, ())
    assert diagnosis.cleared == tuple(link.name for link in FABRIC.links)


def test_what_lies_behind_a_failure_is_possible_and_what_lies_before_it_cleared():
    plan = make_probe_plan(CHAIN, candidates=["a"])

    diagnosis = diagnose(plan, simulate_results(CHAIN, plan, {1: "down"}))

    names = [link.name for link in CHAIN.links]
    assert [
        *diagnosis.cleared,
        *get_link_names(diagnosis.certain),
        *get_link_names(diagnosis.possible),
    ] == names
    assert [router.router for router in diagnosis.possible_routers] == ["c"]
    assert (diagnosis.status, diagnosis.exit_code, diagnosis.dead_routers) == ("failed", 1, ())


def test_a_possibly_rerouted_probe_clears_no_link():
    net = build_test_network([("a", "b"), ("b", "c"), ("c", "a", 5), ("a", "b", 9)])
    plan = make_probe_plan(net, candidates=["a"])

    diagnosis = diagnose(plan, simulate_results(net, plan, {0: "rerouted", 1: "rerouted"}))

    assert get_link_names(diagnosis.certain) == [net.links[0].name]
    assert get_link_names(diagnosis.unknown) == [net.links[1].name]


def test_the_goal_multiple_locates_every_set_of_failures():
    plan = make_probe_plan(FABRIC, goal="multiple")
    for pair in combinations(range(len(FABRIC.links)), 2):
        diagnosis = diagnose(plan, simulate_results(FABRIC, plan, dict.fromkeys(pair, "silent")))

        assert get_certain_links(diagnosis) == {FABRIC.links[i].name for i in pair}


@pytest.mark.parametrize(
    "net", [TRIANGLE, assign_addresses(TRIANGLE), assign_addresses(TRIANGLE, base="fd00::")]
)
def test_a_changed_path_is_evidence(net):
    plan = make_probe_plan(net, link_probes=False)
    for i, link in enumerate(net.links):
        traced, untraced = (
            simulate_results(net, plan, {i: "rerouted"}, trace=on) for on in (True, False)
        )

        diagnosis = diagnose(plan, traced)

        assert (get_link_names(diagnosis.certain), diagnosis.probes_failed) == ([link.name], 0)
        assert diagnosis.probes_rerouted == 1
        assert get_finding_ids(diagnose(plan, untraced)) == ["links-presumed-up"]


@pytest.mark.parametrize(
    ("hops", "rerouted"),
    [
        (["b", "d"], 0),
        ([["b", "c"], "d"], 0),
        (["*", "d"], 0),
        (["203.0.113.9", "d"], 0),
        (["d"], 0),  # a tunnel hides the hops
        (["e", "d"], 1),
        ([["b", "e"], "d"], 1),
    ],
)
def test_only_a_hop_off_every_equal_cost_route_is_a_change(hops, rerouted):
    net = build_test_network(
        [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("a", "e", 2), ("e", "d", 2)]
    )
    active = make_probe_plan(net, candidates=["a"], link_probes=False).active
    probe = active.probes[0].model_copy(update={"target": "d", "links": ()})
    result = ProbeResult(beacon="a", id=probe.id, ok=True, hops=hops)

    diagnosis = diagnose(active.model_copy(update={"probes": (probe,)}), [result])

    assert diagnosis.probes_rerouted == rerouted


def test_a_standby_link_beside_the_planned_one_shows_by_its_address():
    net = assign_addresses(build_test_network([("a", "b"), ("a", "b", 10)]))
    plan = make_probe_plan(net, link_probes=False)

    diagnosis = diagnose(plan, simulate_results(net, plan, {0: "down"}, trace=True))

    assert (get_link_names(diagnosis.certain), diagnosis.cleared) == (
        [net.links[0].name],
        (net.links[1].name,),
    )


@pytest.mark.parametrize("router", ["s1", "s2", "l1", "l2", "l3"])
def test_a_dead_router_is_reported_as_one(router):
    plan = make_probe_plan(
        FABRIC, candidates=["s1", "s2"], installed=["s1", "s2"], survive="beacon"
    )
    failed = dict.fromkeys(list_core_links_at(FABRIC, router), "down")

    diagnosis = diagnose(plan, simulate_results(FABRIC, plan, failed, [router]))

    assert [dead.router for dead in diagnosis.dead_routers] == [router]
    assert diagnosis.dead_routers[0].links == tuple(FABRIC.links[i].name for i in failed)
    assert (diagnosis.certain, diagnosis.possible) == ((), ())


def test_a_dead_switch_is_reported_as_its_segment():
    net = add_lan_segment(build_test_network([], edges="abcd"), "abcd")
    plan = make_probe_plan(net, installed=["a", "b"], survive="beacon")

    diagnosis = diagnose(
        plan, simulate_results(net, plan, dict.fromkeys(list_core_links_at(net, "lan"), "down"))
    )

    assert "lan" in [
        router.router for router in diagnosis.dead_routers + diagnosis.possible_routers
    ]
    assert diagnosis.certain == ()


def test_a_silent_beacon_is_no_failed_link():
    plan = make_probe_plan(TRIANGLE)
    silent_beacon = plan.active.beacons[0]

    diagnosis = diagnose(
        plan, [r for r in simulate_results(TRIANGLE, plan) if r.beacon != silent_beacon]
    )

    assert (diagnosis.status, diagnosis.exit_code, diagnosis.silent_beacons) == (
        "incomplete",
        3,
        (silent_beacon,),
    )
    assert (diagnosis.certain, diagnosis.possible, diagnosis.dead_routers) == ((), (), ())
    assert diagnosis.unknown and get_finding_ids(diagnosis) == ["beacon-silent"]


def test_a_beacon_that_cannot_ping_makes_no_link_certain():
    plan = make_probe_plan(FABRIC, candidates=["s1", "s2"], goal="multiple")
    results = [
        r.model_copy(update={"ok": r.beacon != "s1"}) for r in simulate_results(FABRIC, plan)
    ]

    diagnosis = diagnose(plan, results)

    assert (diagnosis.certain, diagnosis.dead_routers, len(diagnosis.possible)) == ((), (), 3)
    assert get_finding_ids(diagnosis) == ["beacon-unanswered"]


def test_a_filtered_probe_blames_no_link():
    plan = make_probe_plan(CHAIN, candidates=["a"])
    filtered = next(probe.id for probe in plan.active.probes if probe.kind == "path")
    results = [r.model_copy(update={"ok": r.id != filtered}) for r in simulate_results(CHAIN, plan)]

    diagnosis = diagnose(plan, results)

    assert (diagnosis.status, diagnosis.certain, diagnosis.possible) == ("failed", (), ())
    assert get_finding_ids(diagnosis) == ["probe-unexplained"]


@pytest.mark.parametrize("order", [1, -1])
def test_results_from_before_and_after_a_change_blame_no_healthy_link(order):
    net = build_test_network([*pairwise("abcd"), ("d", "a", 9)])
    plan = make_probe_plan(net, candidates=["a"])
    turns = sorted(plan.active.probes, key=lambda probe: len(probe.links))[::order]
    history, seen = [], []
    for step in range(7 * len(turns)):
        time_s = 30 * step / len(turns)
        failed = {1: "silent"} if 40 <= time_s < 130 else {}
        result = PacketSimulator(net, failed).send(turns[step % len(turns)], random.Random(0))
        history.append(result.model_copy(update={"time_s": time_s}))
        seen.append(get_link_names(diagnose(plan, history[::-1]).certain))

    assert {link for certain in seen for link in certain} == {net.links[1].name}
    assert seen[-1] == []


def test_old_results_of_a_beacon_that_has_stopped_do_not_count():
    plan = make_probe_plan(TRIANGLE)
    stopped = plan.active.beacons[0]
    history = [
        result.model_copy(update={"time_s": time_s})
        for time_s in range(0, 300, 30)
        for result in simulate_results(TRIANGLE, plan)
        if result.beacon != stopped or time_s < 100
    ]

    assert diagnose(plan, history).silent_beacons == (stopped,)


def test_results_that_disagree_or_are_of_another_plan_are_left_out():
    plan = make_probe_plan(TRIANGLE)
    results = simulate_results(TRIANGLE, plan)
    results += [
        results[0].model_copy(update={"ok": False}),
        ProbeResult(beacon="z", id=1, ok=False),
    ]

    diagnosis = diagnose(plan, results)

    assert (diagnosis.status, get_finding_ids(diagnosis)) == (
        "incomplete",
        ["probe-not-in-plan", "probe-unsettled"],
    )


def test_a_plan_without_probes_is_refused():
    with pytest.raises(InputError, match="no probes"):
        diagnose(make_probe_plan(build_test_network([], edges=["a"])), [])
