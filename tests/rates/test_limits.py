"""Device limits and foreign sampling, and the error messages when they make a plan infeasible."""

from dataclasses import replace

import pytest

from nornir_monplace import Policy, make_curve, make_plan
from nornir_monplace.errors import GoalError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import End, Link, Network, Router
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goal_checks import list_sample_loads
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.traffic.build import build_traffic
from nornir_monplace.traffic.coverage import evaluate_coverage
from tests.support.networks import apply_demand_loads, build_test_network
from tests.support.rates import (
    MINIMAL_RUNNING_COST,
    add_ingress_samplers,
    load_geant,
    set_sampling_limits,
)

PORTS = ["Ethernet1/1", "Ethernet1/2", "Ethernet2/1", "Ethernet2/2"]
# Each port receives 1,000,000 packets/s, and requires half the share of the previous port.
SHARES = [1, 0.5, 0.25, 0.125]


def build_single_router(ends=None, **limits):
    ends = ends or [End("r", port) for port in PORTS]
    net = Network((Router("r"),), tuple(Link(end) for end in [*ends, End("r", "out")]))
    return set_sampling_limits(net, **limits)


def plan_single_router(net, shares=SHARES, **keys):
    """Return the plan, findings and sample loads for per-port demand goals of `shares`."""
    sources = [str(link.a) for link in net.links[:-1]]
    traffic = build_traffic(net, Demands.of((source, "r:out", 64e8) for source in sources))
    goals = [{"source": s, "share": share} for s, share in zip(sources, shares, strict=False)]
    policy = PassivePolicy(
        **{
            "coverage": 0,
            "target_rate": 1000,
            "demand_goals": goals,
            **MINIMAL_RUNNING_COST,
            **keys,
        }
    )
    plan, findings = plan_passive(traffic, policy)
    metrics = evaluate_coverage(traffic, plan.monitors, policy)
    return plan, findings, list_sample_loads(net, plan.monitors, metrics, policy)


def plan_rates(net, *arguments, **keys):
    return {m.interface: m.rate for m in plan_single_router(net, *arguments, **keys)[0].monitors}


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, [1000, 2000, 4000, 8000]),
        ({"max_rate": 3000}, [1000, 2000, 3000, 3000]),
        ({"max_rate": 100}, [100, 100, 100, 100]),
        ({"rate_steps": "power_of_two"}, [512, 1024, 2048, 4096]),
        ({"rate_per": "device"}, [1000, 1000, 1000, 1000]),
        ({"rate_per": "linecard"}, [1000, 1000, 4000, 4000]),
        ({"max_samplers": 1}, [1000, 1000, 1000, 1000]),
        ({"max_samplers": 2}, [1000, 1000, 4000, 4000]),
        ({"max_samplers": 3}, [1000, 2000, 4000, 4000]),
    ],
    ids=str,
)
def test_rates_are_the_slowest_that_the_device_can_take(limits, expected):
    assert list(plan_rates(build_single_router(**limits)).values()) == expected


def test_one_rate_per_router_ends_the_warning():
    assert "plan-mixes-rates" in [
        finding.id for finding in plan_single_router(build_single_router())[1]
    ]
    plan, findings, _ = plan_single_router(build_single_router(), one_rate_per_router=True)
    assert {monitor.rate for monitor in plan.monitors} == {1000}
    assert "plan-mixes-rates" not in [finding.id for finding in findings]


def test_line_cards_of_a_lag_share_its_rate_and_load():
    ends = [
        End("r", "Ethernet1/1"),
        End("r", "Port-Channel1", members=("Ethernet1/2", "Ethernet2/2")),
        End("r", "Ethernet2/1"),
        End("r", "Ethernet3/1"),
    ]
    net = build_single_router(
        ends, rate_per="linecard", samples_per="linecard", max_samples_per_s=1500
    )
    plan, _, loads = plan_single_router(net)
    assert {m.interface: m.rate for m in plan.monitors} == {
        "Ethernet1/1": 1000,
        "Port-Channel1": 1000,
        "Ethernet2/1": 1000,
        "Ethernet3/1": 8000,
    }
    assert {load.name: load.samples_per_s for load in loads} == pytest.approx(
        {"r line card 1": 1500, "r line card 2": 1500, "r line card 3": 125}
    )


def test_bidirectional_only_device_counts_samples_of_both_directions():
    plan, _, _ = plan_single_router(build_single_router(directions=("both",)), [1, 1, 1, 1])
    assert [(m.interface, m.direction) for m in plan.monitors] == [("out", "both")]
    assert plan.samples_per_s == pytest.approx(4000)


def test_port_scope_monitor_samples_all_subinterfaces():
    ends = [End("r", f"Ethernet1.{vlan}", parent="Ethernet1") for vlan in (10, 20)]
    plan, _, _ = plan_single_router(build_single_router(ends, scope="port"), [1])
    assert [(m.interface, m.scope) for m in plan.monitors] == [("Ethernet1", "port")]
    assert plan.samples_per_s == pytest.approx(2000)


def test_a_path_that_crosses_one_port_twice_needs_half_the_rate():
    ends = [End("r", f"Ethernet1.{vlan}", parent="Ethernet1") for vlan in (10, 20)]
    net = build_single_router(ends, scope="port", directions=("both",))
    traffic = build_traffic(net, Demands.of([("r:Ethernet1.10", "r:Ethernet1.20", 64e8)]))
    plan, _ = plan_passive(
        traffic, PassivePolicy(coverage=1, combine="additive", **MINIMAL_RUNNING_COST)
    )
    assert [monitor.rate for monitor in plan.monitors] == [32768]


def test_without_a_running_cost_no_sampler_is_slower_than_the_target():
    assert list(plan_rates(build_single_router(), running_cost=0).values()) == [1000] * 4


@pytest.mark.parametrize("limit", [{"max_samples_per_s": 2700}, {}], ids=["device", "collector"])
def test_a_limit_slows_only_what_it_must_and_to_round_rates(limit):
    keys = {} if limit else {"collector_samples_per_s": 2700}
    plan, _, (load,) = plan_single_router(
        build_single_router(**limit), [1, 0.47, 0.23, 0.11], running_cost=0, **keys
    )
    planned_rates = [monitor.rate for monitor in plan.monitors]
    assert set(planned_rates) <= {1000, 2000, 2048, 4000, 4096, 8000, 8192, 9000}
    assert load.samples_per_s <= 2700
    assert all(
        load.samples_per_s + 1000 - 1e6 / rate > 2700 for rate in planned_rates if rate > 1000
    )


def test_rates_for_accuracy_or_min_samples_are_rounded():
    accuracy = {"error": 0.1, "window_s": 0.3, "min_bps": 1}
    assert set(
        plan_rates(build_single_router(), [], running_cost=0, accuracy=accuracy).values()
    ) == {700}
    planned_rates = plan_rates(
        build_single_router(), [0.058], running_cost=0, minimize="samples", forbidden=["r:out"]
    )
    assert list(planned_rates.values()) == [17200]


def test_rate_rounding_preserves_the_cost_tie_break():
    policy = PassivePolicy(coverage=0, accuracy={}, minimize="samples")
    plan, _ = plan_passive(build_traffic(*load_geant()), policy)
    assert len(plan.monitors) <= 30 and plan.samples_per_s <= 1.005 * plan.samples_floor_per_s


LINE = build_test_network([("a", "b"), ("b", "c")], ["a", "c"])
FLOW = Demands.of([("a:edge1", "c:edge1", 64e8)])


def plan_line_network(net, **keys):
    policy = PassivePolicy(**{"target_rate": 1000, "combine": "additive", **keys})
    return plan_passive(build_traffic(net, FLOW), policy)


@pytest.mark.parametrize("limits", [{"max_samples_per_s": 400}, {"min_rate": 2500}], ids=str)
def test_rate_limited_devices_combine_their_coverage(limits):
    plan, _ = plan_line_network(set_sampling_limits(LINE, **limits), coverage=0.75)
    assert (plan.status, plan.cost, plan.lower_bound) == ("optimal", 2, 2)
    assert [monitor.rate for monitor in plan.monitors] == [2500, 2500]
    assert plan.coverage == pytest.approx(0.8)


def test_foreign_sampling_counts_and_is_unchanged():
    net = add_ingress_samplers(LINE, [("b", "eth1", 4000)])
    plan, _ = plan_line_network(net, coverage=0.75)
    assert sorted((m.rate, m.foreign) for m in plan.monitors) == [(1000, False), (4000, True)]
    assert (plan.cost, plan.status, plan.deployed.coverage) == (1, "optimal", 0.25)
    plan, _ = plan_line_network(net, coverage=0.25)
    assert (plan.cost, len(plan.monitors)) == (0, 1)
    plan, _ = plan_line_network(net, coverage=0.5, adopt=True)
    assert [(m.device, m.rate, m.foreign) for m in plan.monitors] == [("b", 1000, False)]


def test_foreign_sampling_sets_the_rate_that_a_device_shares_and_uses_its_limits():
    net = add_ingress_samplers(build_single_router(rate_per="device"), [("r", PORTS[3], 500)])
    assert set(plan_rates(net).values()) == {500}
    net = add_ingress_samplers(build_single_router(max_samplers=2), [("r", PORTS[3], 500)])
    assert list(plan_rates(net).values()) == [1000, 1000, 1000, 500]
    for limits in ({"max_interfaces": 3}, {"max_samples_per_s": 3700}):
        with pytest.raises(GoalError, match=f"`adopt: false`|{next(iter(limits))}"):
            plan_rates(add_ingress_samplers(build_single_router(**limits), [("r", PORTS[3], 500)]))


def test_a_foreign_sampler_with_no_collector_covers_nothing_but_fixes_its_rate():
    net = add_ingress_samplers(build_single_router(), [("r", PORTS[1], 700)], exporting=False)
    assert list(plan_rates(net).values()) == [1000, 700, 4000, 8000]


def test_a_device_that_others_overload_is_named_and_not_added_to():
    net = add_ingress_samplers(
        set_sampling_limits(LINE, ["a"], max_samples_per_s=100), [("a", "edge1", 2000)]
    )
    plan, findings = plan_line_network(net)
    assert [m.foreign for m in plan.monitors if m.device == "a"] == [True]
    assert [(f.id, f.device) for f in findings] == [("samples-over-limit", "a")]


def test_a_router_that_could_not_be_read_gets_no_sampler():
    routers = tuple(replace(router, reachable=router.name == "c") for router in LINE.routers)
    plan, _ = plan_line_network(replace(LINE, routers=routers))
    assert [monitor.device for monitor in plan.monitors] == ["c"]


@pytest.mark.parametrize(
    ("net", "keys", "named", "not_named"),
    [
        (
            LINE,
            {"collector_samples_per_s": 500, "count_once": True, "per_demand": 0.1},
            [
                "coverage: 0.95",
                "collector_samples_per_s: 500",
                "possible with all else kept is 50.0%",
            ],
            ["count_once", "per_demand"],
        ),
        (
            set_sampling_limits(LINE, max_samples_per_s=400, rate_per="device"),
            {"count_once": True},
            ["coverage: 0.95", "count_once: true", "`max_samples_per_s` of a, b, c"],
            ["rate_per"],
        ),
        (
            set_sampling_limits(LINE, min_rate=4096),
            {"coverage": 0.1, "accuracy": {"error": 0.001, "window_s": 60}},
            ["`accuracy`", "`min_rate`", "a:edge1 > c:edge1"],
            ["coverage: "],
        ),
        (
            LINE,
            {"candidates": "edge", "forbidden": ["a"]},
            ["candidates: edge", "`forbidden`", "No candidate sees a:edge1 > c:edge1", "is 0"],
            [],
        ),
        (LINE, {"fixed": ["b"], "max_monitors": 1}, ["`fixed`", "max_monitors: 1"], ["coverage: "]),
        (LINE, {"fixed": ["b:eth1"], "forbidden": ["b"]}, ["fixed: b:eth1", "forbidden: b"], []),
        (
            set_sampling_limits(LINE, unsupported_interfaces=("edge",)),
            {"fixed": ["a:edge1"]},
            ["limits"],
            [],
        ),
        (
            add_ingress_samplers(LINE, [("a", "edge1", 1000), ("b", "eth1", 1000)]),
            {"count_once": True},
            ["count_once: true", "adopt: false"],
            ["coverage: "],
        ),
    ],
)
def test_conflict_names_only_the_conflicting_constraints(net, keys, named, not_named):
    with pytest.raises(GoalError) as raised:
        plan_line_network(net, **keys)
    assert [words for words in named if words not in str(raised.value)] == []
    assert [words for words in not_named if words in str(raised.value)] == []


def test_it_names_the_failure_that_cannot_be_survived():
    net = build_test_network([("a", "b"), ("a", "c"), ("c", "b")])
    traffic = build_traffic(net, Demands.of([("a", "b", 1e9)]))
    with pytest.raises(GoalError, match=r"`survive: link`.* Once a:eth1 -- b:eth1 fails"):
        plan_passive(traffic, PassivePolicy(survive="link", forbidden=["c", "b:eth2"]))


def test_error_names_the_missing_counters():
    net = build_test_network([("a", "b")], ["a", "a", "b"])
    ends = ["a:edge1", "a:edge2"]
    net = apply_demand_loads(
        net, Demands.of([(ends[0], "b:edge1", 1e9), ("b:edge1", ends[1], 1e9)])
    )
    links = [replace(k, a_to_b=None, b_to_a=None) if str(k.a) in ends else k for k in net.links]
    traffic = build_traffic(replace(net, links=tuple(links)))
    with pytest.raises(GoalError, match=r"`basis: guaranteed`.* No counter measures a:edge1"):
        plan_passive(traffic, PassivePolicy(candidates="core", coverage=0.5))


@pytest.mark.parametrize("basis", ["guaranteed", "estimate"])
def test_plan_compensates_for_an_overloaded_foreign_sampler(basis):
    line = build_test_network([("a", "b")], edges="ab")
    net = apply_demand_loads(line, Demands.of([("a:edge1", "b:edge1", 6.4e9)]))
    # Router a generates 1,000 samples/s, and its limit drops three quarters of them.
    devices = {"a": {"limits": {"max_samples_per_s": 250}}}
    net = add_ingress_samplers(net, [("a", "edge1", 1000)])
    policy = Policy(passive={"target_rate": 1000, "basis": basis}, active=False, devices=devices)
    plan = make_plan(net, policy=policy).passive
    assert [(m.device, m.foreign) for m in plan.monitors] == [("a", True), ("b", False)]
    assert plan.monitors[0].rate == 1000 and plan.guaranteed_coverage >= 0.95
    assert plan.deployed.coverage == pytest.approx(0.25, abs=1e-3)
    curve = make_curve(net, policy=policy)
    assert [point.coverage for point in curve] == pytest.approx([0.25, 1], abs=1e-3)
