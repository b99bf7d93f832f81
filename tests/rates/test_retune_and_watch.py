import itertools
import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import networkx as nx
import numpy as np
import pytest

from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.watch import WatchState
from nornir_monplace.passive.problem import active_rows
from nornir_monplace.passive.retune import retune_monitors
from nornir_monplace.planning import compute_watch_decision, make_plan, retune_plan
from nornir_monplace.traffic.build import build_traffic
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
)
from tests.support.rates import (
    MINIMAL_RUNNING_COST,
    CoverageOracle,
    add_ingress_samplers,
    compute_min_samples,
    list_arc_rates,
    map_ingress_arcs,
    set_sampling_limits,
)

STAR = build_test_network([(name, "hub") for name in "abc"], ["a", "b", "c", "hub"])
NOON = datetime(2026, 1, 1, 12, tzinfo=UTC)


def build_star_demands(a, b, c):
    """Return demands of `a`, `b` and `c` Gbit/s from those routers to the hub."""
    return Demands.of(
        (f"{n}:edge1", "hub:edge1", 1e9 * g) for n, g in zip("abc", (a, b, c), strict=True)
    )


def build_edge_monitors(**rates):
    return [Monitor(device=name, interface="edge1", rate=rate) for name, rate in rates.items()]


def generate_case(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 8, 4)
    traffic = build_traffic(net, draw_random_demands(rng, net))
    ports = rng.sample(sorted(map_ingress_arcs(net)), 17)
    return traffic, [
        Monitor(device=d, interface=i, rate=rng.choice([16384, 40000])) for d, i in ports
    ]


@pytest.mark.parametrize("few", [2, active_rows.MAX_INITIAL_ROWS])
@pytest.mark.parametrize("seed", range(4))
def test_rates_are_within_one_percent_of_the_reference_lp(seed, few, monkeypatch):
    monkeypatch.setattr(active_rows, "MAX_INITIAL_ROWS", few)
    traffic, monitors = generate_case(seed)
    policy = PassivePolicy(coverage=0.65)
    plan, _ = retune_monitors(traffic, monitors, policy)
    oracle, samplers = (
        CoverageOracle(traffic, policy),
        list_arc_rates(traffic.network, plan.monitors),
    )
    min_samples = compute_min_samples(oracle, [arc for arc, _ in samplers])
    assert {(m.device, m.interface) for m in plan.monitors} == {
        (m.device, m.interface) for m in monitors
    }
    assert oracle.is_policy_met(samplers)
    assert plan.retuned.flow_bound_per_s <= min_samples * (1 + 1e-9)
    assert min_samples <= plan.samples_per_s <= 1.01 * min_samples
    assert plan.samples_floor_per_s == pytest.approx(min_samples, rel=3e-3)
    assert plan.retuned.devices == tuple(
        sorted({m.device for m in set(plan.monitors) - set(monitors)})
    )
    again, _ = retune_monitors(traffic, plan.monitors, policy)
    assert (again.monitors, again.retuned.devices) == (plan.monitors, ())


@pytest.mark.parametrize("seed", range(4))
def test_no_fewer_devices_could_restore_the_goal(seed):
    traffic, monitors = generate_case(seed)
    monitors = [monitor.model_copy(update={"rate": 60000}) for monitor in monitors]
    policy = PassivePolicy(coverage=0.55, retune_slack=1)
    oracle, devices = CoverageOracle(traffic, policy), sorted({m.device for m in monitors})

    def can_restore_goal(changed_devices):
        fast = [
            m.model_copy(update={"rate": 16384}) if m.device in changed_devices else m
            for m in monitors
        ]
        return oracle.is_policy_met(list_arc_rates(traffic.network, fast))

    min_device_count = next(
        n for n in range(9) if any(map(can_restore_goal, itertools.combinations(devices, n)))
    )
    assert (
        len(retune_monitors(traffic, monitors, policy)[0].retuned.devices) == min_device_count > 0
    )


def test_the_flow_bound_is_the_papers_min_cost_flow():
    # One rate on the hub's port would oversample; the flow samples each demand at its own.
    net = set_sampling_limits(STAR, ["hub"], directions=("egress",))
    demands = replace(build_star_demands(1, 2, 4), pps=np.array([1e6, 1e6, 8e6]))
    monitors = [Monitor(device="hub", interface="edge1", direction="egress", rate=1000)]
    policy = PassivePolicy(coverage=0.5, per_demand=0.25, target_rate=1000, minimize="samples")
    plan, _ = retune_monitors(build_traffic(net, demands), monitors, policy)
    graph = nx.DiGraph()  # in Mbit/s, at a cost in samples per Gbit
    graph.add_node("monitor", demand=-3500)
    graph.add_node("sink", demand=3500 - 1750)
    for name, mbps, pps in zip("abc", [1000, 2000, 4000], demands.pps, strict=True):
        graph.add_node(name, demand=mbps // 4)
        graph.add_edge("monitor", name, capacity=mbps, weight=int(pps / mbps))
        graph.add_edge(name, "sink")
    assert plan.retuned.flow_bound_per_s == pytest.approx(nx.min_cost_flow_cost(graph) / 1000)
    assert plan.retuned.flow_bound_per_s < plan.samples_per_s == pytest.approx(5000)


def test_a_monitor_whose_link_is_down_stays_and_follows_its_devices_rate():
    monitors = [*build_edge_monitors(a=60000), Monitor(device="a", interface="gone", rate=60000)]
    traffic = build_traffic(
        set_sampling_limits(STAR, rate_per="device"), build_star_demands(1, 0, 0)
    )
    plan, _ = retune_monitors(traffic, monitors, PassivePolicy(coverage=0.5))
    assert [(m.interface, m.rate) for m in plan.monitors] == [("edge1", 32768), ("gone", 32768)]


def test_foreign_rates_are_read_anew_and_never_changed():
    stale = Monitor(device="b", interface="edge1", rate=16384, foreign=True)
    traffic = build_traffic(
        add_ingress_samplers(STAR, [("b", "edge1", 65536)]), build_star_demands(1, 1, 0)
    )
    plan, _ = retune_monitors(
        traffic, [*build_edge_monitors(a=90000), stale], PassivePolicy(coverage=0.375)
    )
    assert [(m.rate, m.foreign) for m in plan.monitors] == [(32768, False), (65536, True)]


def test_rates_come_down_when_a_device_is_over_its_limit():
    traffic = build_traffic(
        set_sampling_limits(STAR, max_samples_per_s=50), build_star_demands(6.4, 3.2, 0)
    )
    plan, _ = retune_monitors(
        traffic, build_edge_monitors(a=16384, b=40000), PassivePolicy(coverage=0.8)
    )
    assert 1e6 / plan.monitors[0].rate <= 50
    assert plan.coverage >= 0.8


def test_infeasible_retune_names_the_monitor_to_add():
    with pytest.raises(GoalError, match=r"Coverage is 50.0%.* Add a sampler on c:edge1"):
        retune_monitors(
            build_traffic(STAR, build_star_demands(1, 1, 2)),
            build_edge_monitors(a=16384, b=16384),
            PassivePolicy(candidates="edge"),
        )


def test_a_plan_for_another_network_or_for_taps_is_refused():
    traffic = build_traffic(STAR, build_star_demands(1, 1, 1))
    with pytest.raises(InputError, match="monitors on z, which the network lacks"):
        retune_monitors(traffic, build_edge_monitors(z=1), PassivePolicy())
    with pytest.raises(InputError, match="Taps stay"):
        retune_monitors(traffic, build_edge_monitors(a=1), PassivePolicy(monitor="tap"))


def build_plan_with_rates(rates, **keys):
    policy = Policy(passive={"coverage": 0.8, "candidates": "edge", **keys}, active=False)
    plan = make_plan(STAR, build_star_demands(6, 3, 1), policy)
    passive = plan.passive.model_copy(update={"monitors": tuple(build_edge_monitors(**rates))})
    return plan.model_copy(update={"passive": passive})


def test_the_loop_waits_retunes_holds_down_and_retunes_again():
    plan, state = (
        build_plan_with_rates({"a": 16384, "b": 24576}, threshold=0.75, hold_down_s=600),
        WatchState(),
    )
    action_log = []
    polls = [(6, 3, 1), (5, 4, 1), (3, 6, 0), (3, 6, 0), (3, 6, 1.5), (3, 6, 1.5), (3, 6, 1.5)]
    for poll_index, sizes in enumerate(polls):
        now = NOON + timedelta(minutes=4 * poll_index)
        # Simulate a restart: only the serialised `state` survives.
        state = WatchState.model_validate_json(state.model_dump_json())
        decision = compute_watch_decision(STAR, plan, state, now, build_star_demands(*sizes))
        assert (decision.coverage < 0.75) == (decision.action != "ok")
        state = decision.state
        if decision.plan is not None:
            plan, state = decision.plan, state.record_retune(now)
            assert plan.passive.coverage >= 0.8
        action_log.append(decision.action)
    assert action_log == ["ok", "ok", "ok", "ok", "retune", "ok", "ok"]
    slow = build_plan_with_rates({"a": 60000, "b": 60000}, hold_down_s=600)
    state = WatchState().record_retune(NOON)
    actions = [
        compute_watch_decision(
            STAR, slow, state, NOON + timedelta(seconds=s), build_star_demands(6, 3, 1)
        ).action
        for s in (599, 600)
    ]
    assert actions == ["hold", "retune"]


def test_a_clock_that_was_set_back_holds_down_only_once():
    plan, state = (
        build_plan_with_rates({"a": 60000, "b": 60000}),
        WatchState().record_retune(NOON + timedelta(days=9)),
    )
    first = compute_watch_decision(STAR, plan, state, NOON, build_star_demands(6, 3, 1))
    later = compute_watch_decision(
        STAR, plan, first.state, NOON + timedelta(seconds=900), build_star_demands(6, 3, 1)
    )
    assert (first.action, later.action, later.state.below_since) == ("hold", "retune", NOON)


def test_infeasible_goal_triggers_one_best_effort_retune():
    first = compute_watch_decision(
        STAR,
        build_plan_with_rates({"a": 16384, "b": 32768}),
        WatchState(),
        NOON,
        build_star_demands(2, 3, 5),
    )
    assert (first.action, first.devices) == ("add", ("b",))
    assert [(m.device, m.interface) for m in first.add] == [("c", "edge1")]
    assert first.plan.passive.coverage == pytest.approx(0.5)
    assert len(first.plan.passive.monitors) == 2
    second = compute_watch_decision(
        STAR, first.plan, WatchState(), NOON, build_star_demands(2, 3, 5)
    )
    assert (second.action, second.plan) == ("add", None)


def test_with_no_monitor_left_it_says_what_to_add():
    decision = compute_watch_decision(
        STAR, build_plan_with_rates({}), WatchState(), NOON, build_star_demands(9, 1, 0)
    )
    assert (decision.action, decision.plan, [m.device for m in decision.add]) == (
        "add",
        None,
        ["a"],
    )


def test_on_counters_the_guarantee_is_watched_and_restored():
    polled = apply_demand_loads(STAR, build_star_demands(3, 6, 1))
    decision = compute_watch_decision(
        polled, build_plan_with_rates({"a": 16384, "b": 60000}), WatchState(), NOON
    )
    assert decision.message.startswith("Guaranteed coverage")
    assert (decision.action, decision.devices) == ("retune", ("b",))
    assert decision.plan.passive.guaranteed_coverage >= 0.8 - 1e-9


def test_with_only_an_accuracy_goal_the_worst_demand_is_watched():
    policy = Policy(
        passive={"coverage": 0, "accuracy": {}, "candidates": "edge", **MINIMAL_RUNNING_COST},
        active=False,
    )
    plan = make_plan(STAR, build_star_demands(1, 1, 1), policy)
    assert (
        compute_watch_decision(
            STAR, plan, WatchState(), NOON, build_star_demands(1, 0.97, 1)
        ).action
        == "ok"
    )
    decision = compute_watch_decision(STAR, plan, WatchState(), NOON, build_star_demands(1, 0.5, 1))
    assert (decision.action, decision.devices) == ("retune", ("b",))


def test_max_coverage_plan_is_watched_against_its_planned_coverage():
    plan = build_plan_with_rates({"a": 16384, "b": 60000}, max_monitors=2)
    assert (
        compute_watch_decision(STAR, plan, WatchState(), NOON, build_star_demands(6, 3, 1)).action
        == "retune"
    )
    assert (
        compute_watch_decision(STAR, plan, WatchState(), NOON, build_star_demands(1, 1, 8)).action
        == "add"
    )


def test_a_threshold_above_the_goal_and_a_poll_without_counters_are_refused():
    with pytest.raises(InputError, match="every poll would retune"):
        compute_watch_decision(
            STAR,
            build_plan_with_rates({}, threshold=0.9),
            WatchState(),
            NOON,
            build_star_demands(1, 1, 1),
        )
    with pytest.raises(InputError, match="no counters"):
        retune_plan(STAR, build_plan_with_rates({"a": 16384}))


@pytest.mark.parametrize(("survive", "expected"), [("none", "ok"), ("link", "add")])
def test_coverage_after_a_link_failure_is_watched(survive, expected):
    triangle = build_test_network([("a", "b"), ("b", "c"), ("a", "c")], ["a", "b"])
    demands = Demands.of([("a:edge1", "b:edge1", 1e9)])
    plan = make_plan(triangle, demands, Policy(passive={"candidates": "core"}, active=False))
    policy = Policy(passive={"candidates": "core", "survive": survive}, active=False)
    plan = plan.model_copy(update={"policy": policy})
    decision = compute_watch_decision(triangle, plan, WatchState(), NOON, demands)
    assert (decision.action, "fails" in decision.message) == (expected, survive == "link")
