"""`minimize: devices`, `device_cost`, `keep_deployed` and `survive: device` against brute force."""

import random
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from nornir_monplace import audit_network
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.config import DeviceConfig, Mlag
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import make_plan
from nornir_monplace.routing.paths import route_demands
from tests.support import audited
from tests.support.histories import compute_interval_loads
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import apply_demand_loads, build_test_network, draw_random_demands
from tests.support.rates import add_ingress_samplers, list_arc_rates, map_ingress_arcs

SQUARE = build_test_network([("a", "b"), ("b", "c"), ("a", "c", 3, 3)], "aabc")
ON_COUNTERS = pytest.mark.parametrize("on_counters", [False, True], ids=["demands", "counters"])


class BruteForce:
    """Every subset of the ingress ports of a network with random demands."""

    def __init__(self, net, seed, on_counters):
        self.demands = draw_random_demands(random.Random(seed), net)
        self.net, self.on_counters = apply_demand_loads(net, self.demands), on_counters
        self.oracle, self.ports = AllPathsOracle(self.net), map_ingress_arcs(net)

    def make_plan(self, devices=(), **keys):
        policy = Policy(passive=keys, active=False, devices=dict(devices))
        return make_plan(self.net, None if self.on_counters else self.demands, policy).passive

    def compute_coverage(self, ports, outage=None):
        arcs = [self.ports[port] for port in ports]
        if self.on_counters:
            return self.oracle.solve_min_coverage(lambda paths: paths[:, arcs].any(axis=1), outage)
        return compute_listed_coverage(self.net, self.demands, arcs, outage)

    def is_counted_once(self, ports):
        return self.oracle.arcs[:, [self.ports[port] for port in ports]].sum(axis=1).max() <= 1

    def list_plans(self):
        masks = product([False, True], repeat=len(self.ports))
        return [[port for port, on in zip(self.ports, mask, strict=True) if on] for mask in masks]

    def find_best(self, get_rank, is_feasible):
        return get_rank(next(filter(is_feasible, sorted(self.list_plans(), key=get_rank))))


def compute_listed_coverage(net, demands, arcs, outage=None):
    paths = route_demands(net, demands, outage)
    bps = demands.bps[paths.demand] * paths.share
    return bps @ paths.arcs.toarray()[:, arcs].any(axis=1) / bps.sum() if bps.any() else 1.0


def get_ports(plan):
    return [(monitor.device, monitor.interface) for monitor in plan.monitors]


def count_devices_and_ports(ports):
    return len({device for device, _ in ports}), len(ports)


@ON_COUNTERS
@pytest.mark.parametrize("count_once", [False, True])
@pytest.mark.parametrize(("seed", "coverage"), [(0, 0.95), (1, 0.7), (2, 0.85)])
def test_device_count_is_minimised_before_port_count(seed, coverage, count_once, on_counters):
    case = BruteForce(SQUARE, seed, on_counters)
    expected = case.find_best(
        count_devices_and_ports,
        lambda ports: (
            (not count_once or case.is_counted_once(ports))
            and case.compute_coverage(ports) >= coverage
        ),
    )
    plan = case.make_plan(coverage=coverage, minimize="devices", count_once=count_once)
    assert count_devices_and_ports(get_ports(plan)) == expected
    assert (plan.status, plan.device_lower_bound, plan.cost) == ("optimal", *expected)


@ON_COUNTERS
def test_device_count_is_minimised_among_max_coverage_plans(on_counters):
    case = BruteForce(SQUARE, 0, on_counters)
    plans = [ports for ports in case.list_plans() if len(ports) <= 4]
    plans = [
        ports
        for ports in plans
        if compute_listed_coverage(case.net, case.demands, [case.ports[p] for p in ports]) > 0.999
    ]
    expected = min(count_devices_and_ports(p) for p in plans if case.compute_coverage(p) > 0.999)
    plan = case.make_plan(max_monitors=4, minimize="devices")
    assert count_devices_and_ports(get_ports(plan)) == expected


@ON_COUNTERS
@pytest.mark.parametrize("seed", range(2))
def test_device_cost_is_added_once_for_each_exporter(seed, on_counters):
    case, costs = BruteForce(SQUARE, seed, on_counters), {"a": 4, "b": 0.5, "c": 2}
    expected = case.find_best(
        lambda ports: len(ports) + sum(costs[device] for device in {d for d, _ in ports}),
        lambda ports: case.compute_coverage(ports) >= 0.8,
    )
    plan = case.make_plan({name: {"device_cost": c} for name, c in costs.items()}, coverage=0.8)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(expected))


def test_conflict_names_the_device_cost():
    with pytest.raises(GoalError, match="the `device_cost` of a"):
        BruteForce(SQUARE, 0, False).make_plan(
            {"a": {"device_cost": 5}}, budget=3, fixed=["a:eth1"]
        )


def test_minimize_devices_is_refused_for_taps():
    with pytest.raises(InputError, match=r"`minimize: devices`.*`monitor: tap`"):
        BruteForce(SQUARE, 0, False).make_plan(minimize="devices", monitor="tap")


@ON_COUNTERS
@pytest.mark.parametrize("is_owned", [True, False])
def test_keep_deployed_minimises_added_ports(is_owned, on_counters):
    deployed = [("a", "eth2"), ("b", "eth1")]
    net = add_ingress_samplers(SQUARE, [(*port, 16384) for port in deployed], owned=is_owned)
    case = BruteForce(net, 1, on_counters)
    expected = case.find_best(
        len, lambda ports: set(deployed) <= set(ports) and case.compute_coverage(ports) >= 0.9
    )
    plan = case.make_plan(coverage=0.9, keep_deployed=True, adopt=not is_owned)
    assert set(deployed) <= set(get_ports(plan))
    assert (plan.status, len(plan.monitors)) == ("optimal", expected)
    assert len(case.make_plan(coverage=0.9, adopt=not is_owned).monitors) < expected


def test_keep_deployed_keeps_directions_and_ports_without_a_link():
    net = audited.add_samplers(SQUARE, ("c:edge1", 4096, "egress"), ("b:spare9", 512, "ingress"))
    case = BruteForce(net, 0, True)
    plan = case.make_plan(coverage=0.5, keep_deployed=True, adopt=True)
    retained = {(m.device, m.interface, m.direction) for m in plan.monitors}
    assert {("c", "edge1", "egress"), ("b", "spare9", "ingress")} <= retained
    with pytest.raises(GoalError, match="`keep_deployed: true` and `forbidden: c` conflict"):
        case.make_plan(keep_deployed=True, adopt=True, forbidden=["c"])


@ON_COUNTERS
@pytest.mark.parametrize(("seed", "coverage"), [(0, 0.9), (1, 0.5), (2, 0.3)])
def test_survive_device_is_the_cheapest_plan_for_every_drain(seed, coverage, on_counters):
    case = BruteForce(SQUARE, seed, on_counters)
    outages = [None, *(frozenset(at.link for at in ends) for ends in SQUARE.attachments.values())]

    def is_feasible(ports):
        arcs = [case.ports[port] for port in ports]
        return all(
            compute_listed_coverage(case.net, case.demands, arcs, outage) >= coverage
            and case.compute_coverage(ports, outage) >= coverage
            for outage in outages
        )

    plan = case.make_plan(coverage=coverage, survive="device")
    assert is_feasible(get_ports(plan))
    assert (plan.status, plan.cost) == ("optimal", case.find_best(len, is_feasible))


def build_mlag_network():
    """Leaves `a` and `b` are an MLAG pair with the LAG `edge1`, under the spine `s`."""
    net = build_test_network([("a", "b"), ("a", "s"), ("b", "s")], "abs")
    config = DeviceConfig()
    routing = config.routing.model_copy(update={"mlag": Mlag(peer_link="eth1")})
    config = config.model_copy(update={"routing": routing})
    routers = [replace(r, config=config) if r.name != "s" else r for r in net.routers]
    links = [
        replace(k, a=replace(k.a, members=("port9",))) if k.is_edge and k.a.device != "s" else k
        for k in net.links
    ]
    return replace(net, routers=tuple(routers), links=tuple(links))


@pytest.mark.parametrize("source", ["demands", "counters", "history"])
def test_traffic_of_a_drained_mlag_leaf_moves_to_its_peer(source):
    """The LAG hashes nearly all to `a`, so only a drain of `a` makes the port of `b` matter."""
    net = build_mlag_network()
    rows = [("a:edge1", "s:edge1", 9.9e8), ("b:edge1", "s:edge1", 1e6), ("s:edge1", "b:edge1", 1e7)]
    demands = Demands.of(rows)
    bps = compute_interval_loads(net, [demands] * 2)
    history = LoadHistory(np.array([0.0, 300]), bps, np.zeros((2, len(net.links)), bool))
    keys = {"coverage": 0.8, "survive": "device", "candidates": "edge"}
    plan = make_plan(
        apply_demand_loads(net, demands),
        demands if source == "demands" else None,
        Policy(passive=keys, active=False),
        history=history if source == "history" else None,
    ).passive
    assert get_ports(plan) == [("a", "edge1"), ("b", "edge1")]
    arcs = [arc for arc, _ in list_arc_rates(net, plan.monitors)]
    moved = Demands.of([("b:edge1", "s:edge1", 9.91e8), rows[2]])
    assert 0.8 <= plan.surviving_coverage <= compute_listed_coverage(net, moved, arcs) + 1e-9


@ON_COUNTERS
def test_audit_fails_if_a_drain_breaks_the_goal(on_counters):
    case = BruteForce(SQUARE, 1, on_counters)
    policy = Policy(passive={"coverage": 0.5, "survive": "device"})

    def audit_plan(plan):
        net = add_ingress_samplers(
            case.net, [(*port, 16384) for port in get_ports(plan)], owned=True
        )
        audit = audit_network(net, demands=None if on_counters else case.demands, policy=policy)
        return next(check for check in audit.checks if check.name == "drain")

    assert audit_plan(case.make_plan(coverage=0.5, survive="device")).status == "pass"
    check = audit_plan(case.make_plan(coverage=0.5))
    assert (check.status, " is drained" in check.summary) == ("fail", True)
