"""Plans, audits and watches of a VXLAN fabric, against coverage computed from the true flows."""

from datetime import UTC, datetime
from itertools import combinations

import numpy as np
import pytest

from nornir_monplace import (
    GoalError,
    LoadHistory,
    Monitor,
    Policy,
    audit_network,
    evaluate_monitors,
    make_curve,
    make_plan,
)
from nornir_monplace.model.watch import WatchState
from nornir_monplace.planning import compute_watch_decision
from tests.support.vxlan_fabric import (
    COLLECTOR,
    FABRIC,
    HOST_PORTS,
    LEAVES,
    SPINES,
    build_network,
    build_policy,
    compute_true_coverage,
    draw_flows,
)

FLOWS = draw_flows(1)
FIT_FINDINGS = {"counters-disagree", "counters-contradict-routing", "load-unexplained"}


def get_ports(plan):
    return {(monitor.device, monitor.interface) for monitor in plan.passive.monitors}


def get_finding_ids(result):
    return {finding.id for finding in result.findings}


def build_monitors(ports):
    return [Monitor(device=device, interface=name, rate=16384) for device, name in ports]


def assert_legs_are_paired(ports):
    for legs in HOST_PORTS.values():
        assert ports.issuperset(legs) or ports.isdisjoint(legs)


@pytest.mark.parametrize("decodes", [(), ("gre",), ("vxlan",)])
@pytest.mark.parametrize("seed", range(2))
def test_the_guarantee_holds_for_the_inner_flows(seed, decodes):
    flows = draw_flows(seed)
    plan = make_plan(build_network(flows), policy=build_policy(decodes))

    truth = compute_true_coverage(flows, plan.passive.monitors, decodes="vxlan" in decodes)
    assert 0.7 <= plan.passive.guaranteed_coverage <= truth
    assert_legs_are_paired(get_ports(plan))


@pytest.mark.parametrize("decodes", [(), ("vxlan",)])
def test_the_guarantee_holds_with_any_switch_drained(decodes):
    flows = draw_flows(0)
    plan = make_plan(build_network(flows), policy=build_policy(decodes, survive="device")).passive

    truth = min(
        compute_true_coverage(flows, plan.monitors, drained, decodes=bool(decodes))
        for drained in (None, *LEAVES, *SPINES)
    )
    assert 0.7 - 1e-9 <= plan.surviving_coverage <= truth


def test_plan_has_the_minimum_port_count_over_all_host_subsets():
    plan = make_plan(build_network(FLOWS), policy=build_policy(candidates="edge"))

    port_sets = (
        [port for legs in hosts for port in legs]
        for count in range(len(HOST_PORTS) + 1)
        for hosts in combinations(HOST_PORTS.values(), count)
    )
    sufficient = (p for p in port_sets if compute_true_coverage(FLOWS, build_monitors(p)) >= 0.705)
    assert plan.passive.cost == len(get_ports(plan)) == min(map(len, sufficient))


@pytest.mark.parametrize("has_pps", [True, False])
@pytest.mark.parametrize(
    ("packet_bytes", "header_bytes"), [(800, 50), (300, 50), (300, 74), (300, 0)]
)
def test_exact_counters_fit_within_the_tolerance(packet_bytes, header_bytes, has_pps):
    network = build_network(
        FLOWS, packet_bytes=packet_bytes, header_bytes=header_bytes, has_pps=has_pps
    )
    plan = make_plan(network, policy=build_policy())

    assert not get_finding_ids(plan) & FIT_FINDINGS
    assert "within 1.0%, split in any way" in plan.passive.rests_on


def test_header_bytes_are_subtracted_in_each_interval_of_a_history():
    networks = [build_network(draw_flows(1), packet_bytes=size) for size in (1400, 300, 200)]
    bps, pps = (
        np.array([[getattr(load, unit) for load in network.iter_loads()] for network in networks])
        for unit in ("bps", "pps")
    )
    down = np.zeros((3, len(networks[0].links)), bool)
    history = LoadHistory(300.0 * np.arange(3), bps, down, pps=pps)

    plan = make_plan(networks[0], policy=build_policy(), history=history).passive

    assert (plan.history.intervals, plan.history.met_share) == (3, 1)
    assert plan.history.worst_coverage == pytest.approx(plan.guaranteed_coverage, abs=1e-3)


def test_samplers_on_the_spines_count_only_if_their_collector_decodes():
    network = build_network(FLOWS)
    monitors = build_monitors((spine, f"Ethernet{n}") for spine in SPINES for n in range(1, 5))

    outer = evaluate_monitors(network, monitors, policy=build_policy())
    inner = evaluate_monitors(network, monitors, policy=build_policy(["vxlan"]))

    assert outer.coverage == outer.guaranteed_coverage == 0
    assert outer.samples_per_s == inner.samples_per_s > 0
    truth = compute_true_coverage(FLOWS, monitors, decodes=True)
    assert truth - 0.02 <= inner.guaranteed_coverage <= truth


@pytest.mark.parametrize(
    ("collector", "is_decoded"),
    [
        ({"address": COLLECTOR, "decodes": ["vxlan"]}, True),
        ({"address": COLLECTOR, "decodes": "VXLAN"}, True),
        ({"address": COLLECTOR}, False),
        ({"address": COLLECTOR, "decodes": ["vxlan"], "protocol": "ipfix"}, False),
        ({"address": "192.0.2.51", "decodes": ["vxlan"]}, False),
    ],
)
def test_audit_and_watch_need_the_deployed_collector_to_decode(collector, is_decoded):
    goal = {"coverage": 0.4, "candidates": "core"}
    plan = make_plan(build_network(FLOWS), policy=build_policy(["vxlan"], **goal))
    deployed = build_network(FLOWS, FABRIC.apply_plan(plan))
    policy = Policy(passive=goal, active=False, collectors=[collector])

    audit = audit_network(deployed, policy=policy)
    now = datetime(2026, 1, 1, tzinfo=UTC)
    decision = compute_watch_decision(
        deployed, plan.model_copy(update={"policy": policy}), WatchState(), now
    )

    assert audit.status == ("pass" if is_decoded else "fail")
    assert ("sampler-sees-outer-headers" in get_finding_ids(audit)) != is_decoded
    assert (decision.action == "ok") == is_decoded


def test_a_refusal_names_decodes():
    with pytest.raises(GoalError, match="`decodes` vxlan"):
        make_plan(build_network(FLOWS), policy=build_policy(coverage=0.4, candidates="core"))


def test_an_unknown_encapsulation_is_refused():
    with pytest.raises(ValueError, match="'vxlan' or 'gre'"):
        build_policy(["vxaln"])


@pytest.mark.parametrize(
    ("fixed", "expected"),
    [
        ("a:Port-Channel11", HOST_PORTS["host1"]),
        ("b:Port-Channel11", HOST_PORTS["host2"]),
        ("a:Port-Channel13", HOST_PORTS["host3"]),
    ],
)
def test_legs_are_matched_by_mlag_id(fixed, expected):
    plan = make_plan(build_network(FLOWS), policy=build_policy(coverage=0.001, fixed=[fixed]))

    assert get_ports(plan) == set(expected)


def test_a_forbidden_leg_is_reported():
    keys = {"coverage": 0.001, "fixed": ["a:Port-Channel11"], "forbidden": ["b"]}
    plan = make_plan(build_network(FLOWS), policy=build_policy(**keys))

    unsampled = [(f.device, f.interface) for f in plan.findings if f.id == "mlag-leg-unsampled"]
    assert unsampled == [("b", "Port-Channel12")]


@pytest.mark.parametrize(
    "keys",
    [
        {"coverage": 0, "max_monitors": 3},
        {"minimize": "devices"},
        {"minimize": "samples"},
        {"basis": "estimate"},
        {"count_once": True},
        {"collector_samples_per_s": 1000, "running_cost": [[10, 1], [100, 2]]},
    ],
    ids=str,
)
def test_legs_stay_paired_with_other_goals(keys):
    policy = build_policy(candidates="edge", **keys)
    plan = make_plan(build_network(FLOWS), policy=policy)

    assert_legs_are_paired(get_ports(plan))
    assert len(get_ports(plan)) <= keys.get("max_monitors", 9)
    deployed = build_network(FLOWS, FABRIC.apply_plan(plan))
    assert audit_network(deployed, policy=policy).status == "pass"


def test_a_curve_counts_both_legs():
    points = make_curve(build_network(FLOWS), policy=build_policy(candidates="edge"))

    assert points[-1].monitors == 9
    for point in points:
        assert len(point.places) <= point.monitors
        assert_legs_are_paired({tuple(name.split(":")) for name in point.places})
