"""Reported coverage never exceeds true coverage, on networks with known traffic and paths."""

import random
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.pops import generate_grid_with_counters, generate_pop_with_counters
from nornir_monplace import GoalError, Policy, audit_network, load_network, make_curve, make_plan
from nornir_monplace.common.deadline import EXPIRED_DEADLINE
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import End, ExcludedPort, Load
from nornir_monplace.model.watch import WatchState
from nornir_monplace.planning import compute_watch_decision, evaluate_monitors
from tests.support.audited import add_samplers, get_finding_ids, replace_router_fields
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import build_random_network, build_test_network
from tests.support.rates import list_arc_rates, map_ingress_arcs

RATE, NOON = 16384, datetime(2026, 1, 1, 12, tzinfo=UTC)
POLICY_ROUTING = Finding(id="routing-by-policy", device="r0", message="It routes by policy.")


def build_policy(**keys):
    return Policy(passive=keys, active=False)


def set_counters(net, bps):
    loads = [Load(value) for value in bps.tolist()]
    pairs = zip(net.links, loads[::2], loads[1::2], strict=True)
    return replace(net, links=tuple(replace(k, a_to_b=out, b_to_a=back) for k, out, back in pairs))


class GroundTruth:
    """Every pair's traffic splits at random over its shortest paths, but for those on a detour."""

    def __init__(self, seed, detours):
        self.rng = rng = random.Random(f"{seed} {detours}")
        net = build_random_network(rng, 6, 4, rng.choice([6, 9, 36]), metrics=(1, 1, 2, 5))
        every = AllPathsOracle(set_counters(net, np.ones(net.arc_count)))
        size = [rng.lognormvariate(0, 1.5) * 1e8 for _ in range(len(every.pairs))]
        weight = np.array([rng.random() ** 4 for _ in every.arcs])
        demand = every.paths.demand
        self.bps = np.take(size, demand) * weight / np.bincount(demand, weight)[demand]
        self.arcs = every.arcs.copy()
        ends = [tuple(e.device for e in every.pairs.get_endpoints(d)) for d in demand]
        moved = {
            pair: self._choose_random_path(net, *pair)
            for pair in sorted(set(ends))
            if rng.random() < detours
        }
        core = np.repeat([not link.is_edge for link in net.links], 2)
        for path, pair in enumerate(ends):
            if pair in moved:
                self.arcs[path, core] = np.isin(np.flatnonzero(core), moved[pair])
        noise = np.array([rng.uniform(0.991, 1.009) for _ in range(net.arc_count)])
        self.net = set_counters(net, self.bps @ self.arcs * noise)
        self.is_routed, self._routes = not moved, every.arcs

    def _choose_random_path(self, net, source, target):
        graph = nx.DiGraph()
        for i, link in enumerate(net.links):
            if link.b:
                graph.add_edge(link.a.device, link.b.device, arc=2 * i, weight=self.rng.random())
                graph.add_edge(
                    link.b.device, link.a.device, arc=2 * i + 1, weight=self.rng.random()
                )
        routers = nx.shortest_path(graph, source, target, "weight")
        return [graph.edges[hop]["arc"] for hop in nx.utils.pairwise(routers)]

    @property
    def is_exposed(self):
        """Whether 0.2% of the traffic is left over when each counter may be 8% off."""
        loads = np.array([load.bps for load in self.net.iter_loads()]) / self.bps.sum()
        each = np.eye(len(loads))
        rows = np.block([[self._routes.T, -each], [-self._routes.T, -each]])
        costs = np.append(np.zeros(len(self._routes)), np.ones(len(loads)))
        return linprog(costs, rows, np.append(1.08 * loads, -0.92 * loads)).fun > 0.002

    def compute_monitored_share(self, monitors):
        arcs = [arc for arc, rate in list_arc_rates(self.net, monitors) if rate <= RATE]
        return self.bps @ (self.arcs[:, arcs].sum(axis=1) > 0) / self.bps.sum()

    def assert_guarantees_hold(self, coverage_result, monitors):
        truth = self.compute_monitored_share(monitors) + 1e-9
        assert coverage_result.any_routing_coverage <= min(
            truth, coverage_result.guaranteed_coverage
        )
        if self.is_routed or self.is_exposed:
            assert coverage_result.guaranteed_coverage <= truth
        assert (
            coverage_result.rests_on.startswith("The guarantee holds for")
            and coverage_result.routing == "igp"
        )


get_ground_truth = cache(GroundTruth)
CASES = [(seed, detours) for detours in (0, 0.15, 1) for seed in range(8)]


def test_the_cases_have_detours_that_the_counters_show_and_some_that_they_hide():
    exposed = [get_ground_truth(*case).is_exposed for case in CASES if case[1]]
    assert 4 <= sum(exposed) < len(exposed)
    assert not any(get_ground_truth(*case).is_exposed for case in CASES if not case[1])


@pytest.mark.parametrize(("seed", "detours"), CASES)
@pytest.mark.parametrize("basis", ["guaranteed", "any_routing"])
def test_a_plan(seed, detours, basis):
    truth, goal = get_ground_truth(seed, detours), (0.6, 0.8, 0.95)[seed % 3]
    plan = make_plan(truth.net, policy=build_policy(coverage=goal, basis=basis))
    truth.assert_guarantees_hold(plan.passive, plan.passive.monitors)
    if basis == "any_routing" or truth.is_routed or truth.is_exposed:
        assert truth.compute_monitored_share(plan.passive.monitors) >= goal - 1e-9
    assert truth.is_exposed <= ("counters-contradict-routing" in get_finding_ids(plan))
    assert not truth.is_routed or "counters-contradict-routing" not in get_finding_ids(plan)


@pytest.mark.parametrize(("seed", "detours"), CASES)
def test_an_audit_and_a_watch(seed, detours):
    truth, rng = get_ground_truth(seed, detours), random.Random(seed)
    selectors = [
        f"{device}:{name}" for device, name in map_ingress_arcs(truth.net) if rng.random() < 0.6
    ]
    net = add_samplers(truth.net, *((selector, RATE) for selector in selectors))
    monitors = net.list_deployed_monitors()
    # Set `goal` just above the true coverage, so that only an overstated metric meets it.
    goal = min(truth.compute_monitored_share(monitors) + 1e-4, 1)
    plan = make_plan(net, policy=build_policy(coverage=0))
    plan = plan.model_copy(
        update={
            "passive": plan.passive.model_copy(update={"monitors": monitors}),
            "policy": build_policy(coverage=goal, threshold=goal),
        }
    )
    for has_policy_routing in (False, True):
        net = replace(net, findings=(POLICY_ROUTING,) * has_policy_routing)
        audit = audit_network(net, policy=plan.policy)
        decision = compute_watch_decision(net, plan, WatchState(retuned_at=NOON), NOON)
        truth.assert_guarantees_hold(audit, monitors)
        truth.assert_guarantees_hold(decision, monitors)
        if goal < 1 and (has_policy_routing or truth.is_routed or truth.is_exposed):
            assert not audit.passed
            assert decision.action != "ok" or "routing-in-doubt" in get_finding_ids(
                decision, "unknown"
            )


#   b     Traffic goes from a to d, and a sampler on b's eth1 sees the upper leg.
# a   d
#   c
DIAMOND = build_test_network([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")], edges="ad")


def build_diamond(upper, lower):
    bps = 1e9 * np.array([upper, 0, lower, 0, upper, 0, lower, 0, 0, 1, 1, 0])
    return set_counters(DIAMOND, bps)


@pytest.mark.parametrize("basis", ["guaranteed", "estimate"])
def test_a_leg_that_carries_less_than_its_half_is_not_claimed_as_half(basis):
    net = add_samplers(build_diamond(0.3, 0.7), ("b:eth1", RATE))
    audit = audit_network(net, policy=build_policy(coverage=0.45, basis=basis))
    assert audit.status == "fail"
    assert 0.29 < audit.guaranteed_coverage <= audit.coverage <= 0.3 + 1e-4
    assert audit_network(net, policy=build_policy(coverage=0.29, basis=basis)).passed


def test_with_policy_routing_only_the_guarantee_for_any_routing_passes():
    line = build_test_network([("a", "b")], edges="ab")
    net = add_samplers(set_counters(line, np.full(6, 1e9)), ("a:eth1", RATE), ("b:eth1", RATE))
    assert audit_network(net, policy=build_policy()).passed
    unverified_audit = audit_network(
        replace(net, findings=(POLICY_ROUTING,)), policy=build_policy()
    )
    assert (unverified_audit.status, get_finding_ids(unverified_audit, "unknown")) == (
        "unknown",
        {"routing-in-doubt"},
    )
    at_edges = add_samplers(
        replace(net, findings=(POLICY_ROUTING,)), ("a:edge1", RATE), ("b:edge1", RATE)
    )
    assert audit_network(at_edges, policy=build_policy()).passed


def test_load_on_a_port_that_was_left_out_counts_as_unseen():
    port = ExcludedPort(End("a", "mgmt0"), Load(3e9), Load(3e9))
    net = replace(add_samplers(build_diamond(0.5, 0.5), ("a:edge1", RATE)), excluded_ports=(port,))
    audit = audit_network(net, policy=build_policy())
    assert audit.status == "fail" and "load-left-out" in get_finding_ids(audit)
    assert audit.any_routing_coverage <= audit.guaranteed_coverage <= 0.25
    for basis in ("guaranteed", "estimate", "any_routing"):
        with pytest.raises(GoalError):
            make_plan(net, policy=build_policy(basis=basis))


def test_local_traffic_of_an_unread_router_is_not_reported_as_covered():
    net = replace_router_fields(
        add_samplers(build_diamond(0.5, 0.5), ("a:edge1", RATE)), "c", reachable=False, config=None
    )
    audit = audit_network(net, policy=build_policy(coverage=0.3))
    assert not audit.passed and "local-traffic-unknown" in get_finding_ids(audit, "unknown")


def test_a_network_in_parts_says_what_share_has_no_path():
    plan = make_plan(
        build_test_network([("a", "b"), ("c", "d")], edges="abcd"), policy=build_policy()
    )
    (finding,) = (f for f in plan.findings if f.id == "traffic-without-path")
    assert "66.6% of the pairs" in finding.message


def test_idle_ports_change_nothing():
    net = generate_pop_with_counters(10, 60)
    idle = [
        replace(net.links[-1], a=End("bb1", f"x{i}"), a_to_b=Load(0), b_to_a=Load(0))
        for i in range(500)
    ]
    busy, padded = (
        make_plan(some, policy=build_policy()).passive
        for some in (net, replace(net, links=(*net.links, *idle)))
    )
    assert (padded.monitors, padded.usual_practice.ports) == (busy.monitors, 60)
    assert padded.status == "optimal"


def test_a_grid_with_billions_of_paths_is_planned_from_its_counters():
    net = generate_grid_with_counters(18)
    plan = make_plan(net, policy=build_policy(), deadline=EXPIRED_DEADLINE).passive
    assert plan.guaranteed_coverage >= 0.95 and 0 < plan.lower_bound < plan.cost < 324


@pytest.mark.parametrize(("name", "fewest"), [("pop15", 17), ("pop20", 42), ("pop40", 94)])
def test_minimum_sampler_count_of_the_public_pops(data, name, fewest):
    plan = make_plan(load_network(data / "pops" / f"{name}.csv"), policy=build_policy()).passive
    assert (plan.status, len(plan.monitors)) == ("optimal", fewest)


@pytest.mark.parametrize("keys", [{}, {"counter_tolerance": 0.03}], ids=str)
def test_counters_that_are_three_per_cent_off_cost_little_and_pass_the_audit(data, keys):
    exact = load_network(data / "pops" / "pop40.csv")
    bps = np.array([load.bps for load in exact.iter_loads()])
    net = set_counters(exact, bps * np.random.default_rng(1).uniform(0.97, 1.03, len(bps)))
    monitors = make_plan(net, policy=build_policy(**keys)).passive.monitors
    assert len(monitors) <= 102
    deployed = add_samplers(net, *((f"{m.device}:{m.interface}", m.rate) for m in monitors))
    assert audit_network(deployed, policy=build_policy(**keys)).passed
    assert (
        evaluate_monitors(
            exact, monitors, policy=build_policy(counter_tolerance=0)
        ).guaranteed_coverage
        >= 0.95
    )


def test_a_long_curve_includes_the_minimum_sampler_count_for_the_goal(data):
    net = load_network(data / "pops" / "pop40.csv")
    points = make_curve(net, policy=Policy(time_limit_s=10))
    reaching = [point for point in points if point.guaranteed_coverage >= 0.95 - 1e-9]
    assert (points[0].monitors, reaching[0].monitors) == (0, 94)
    assert points[-1].guaranteed_coverage == 1
