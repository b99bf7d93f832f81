"""`bidirectional_coverage` and the goal `bidirectional`, against brute force."""

import random
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from nornir_monplace import (
    Demands,
    GoalError,
    InputError,
    LoadHistory,
    Policy,
    audit_network,
    estimate,
    make_curve,
    make_plan,
    read_plan,
)
from nornir_monplace.model.passive import Monitor
from nornir_monplace.passive.problem import round_trips
from nornir_monplace.traffic.build import build_traffic
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
)

# Requests go north by `up`, and replies come back by `down`.
ASYMMETRIC = [("s", "up", 1, 9), ("up", "t", 1, 9), ("s", "down", 9, 1), ("down", "t", 9, 1)]
SQUARE = [("s", "x"), ("x", "t"), ("s", "y"), ("y", "t")]
REQUESTS = Demands.of([("s", "t", 96e8), ("t", "s", 4e8)])


def build_policy(**keys):
    return Policy(passive={"monitor": "tap", **keys}, active=False)


def list_paths(net, source, target, failed):
    """Each shortest path as (share, set of links), split evenly at each hop."""
    ports = {(k.a.device, k.a.interface): i for i, k in enumerate(net.links) if k.is_edge}
    edge_links = {ports[end] for end in (source, target) if end.interface}
    hops = [
        hop
        for i, k in enumerate(net.links)
        if k.b and i != failed
        for hop in (
            (k.a.device, k.b.device, k.metric, i),
            (k.b.device, k.a.device, k.reverse_metric, i),
        )
    ]
    distance = {router.name: np.inf for router in net.routers} | {target.device: 0}
    for _, (tail, head, metric, _) in product(net.routers, hops):
        distance[tail] = min(distance[tail], metric + distance[head])

    def walk(device):
        if device == target.device:
            return [(1.0, edge_links)]
        best = [(h, i) for t, h, m, i in hops if t == device and distance[t] == m + distance[h]]
        return [(s / len(best), links | {i}) for head, i in best for s, links in walk(head)]

    is_cut_off = failed in edge_links or distance[source.device] == np.inf
    return [] if is_cut_off else walk(source.device)


class BruteForce:
    def __init__(self, net, demands, survive="none"):
        self.net, self.bps = net, demands.bps
        failures = [None, *(range(len(net.links)) if survive == "link" else ())]
        ends = [demands.get_endpoints(index) for index in range(len(demands))]
        self.scenarios = [
            [(list_paths(net, s, t, failed), list_paths(net, t, s, failed)) for s, t in ends]
            for failed in failures
        ]

    def compute_share(self, tapped):
        shares = []
        for scenario in self.scenarios:
            total_bps = self.bps @ [bool(out) for out, _ in scenario]
            covered = [
                sum(p * q for (p, a), (q, b) in product(out, back) if a & b & tapped)
                for out, back in scenario
            ]
            shares.append(self.bps @ covered / total_bps if total_bps else 1)
        return min(shares)

    def is_allowed(self, tapped, keys):
        return all(
            sum(p for p, links in out if links & tapped) >= keys.get("per_demand", 0) - 1e-9
            for scenario in self.scenarios
            for out, _ in scenario
            if out
        ) and not (
            keys.get("count_once")
            and any(len(links & tapped) > 1 for out, _ in self.scenarios[0] for _, links in out)
        )

    def list_plans(self, keys):
        """The tap count, cost and bidirectional share of each plan that meets the other goals."""
        links = self.net.links
        for mask in product([False, True], repeat=len(links)):
            if self.is_allowed(tapped := set(np.flatnonzero(mask).tolist()), keys):
                counts = {i: links[i].member_count for i in tapped}
                cost = sum(count * links[i].cost for i, count in counts.items())
                yield sum(counts.values()), cost, self.compute_share(tapped)


def get_tapped_links(net, plan):
    ports = {(monitor.device, monitor.interface) for monitor in plan.monitors}
    return {i for i, link in enumerate(net.links) if (link.a.device, link.a.interface) in ports}


def build_case(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 4, 2, rng.choice([0, 3]))
    links = (
        replace(link, cost=rng.choice([1, 1, 2.5]), member_count=rng.choice([1, 1, 2]))
        for link in net.links
    )
    net = replace(net, links=tuple(links))
    return net, draw_random_demands(rng, net, 5), rng.choice([0.4, 0.6, 0.8, 1])


OTHER_GOALS = [
    {},
    {"survive": "link"},
    {"per_demand": 0.5},
    {"count_once": True},
    {"survive": "link", "per_demand": 0.4},
]


@pytest.mark.parametrize("keys", OTHER_GOALS)
@pytest.mark.parametrize("seed", range(10))
def test_cheapest_plan_matches_brute_force(seed, keys):
    net, demands, coverage = build_case(seed)
    oracle = BruteForce(net, demands, keys.get("survive"))
    costs = [cost for _, cost, share in oracle.list_plans(keys) if share >= coverage - 1e-9]
    policy = build_policy(bidirectional=True, coverage=coverage, **keys)
    if not costs:
        with pytest.raises(GoalError, match="No plan meets the policy"):
            make_plan(net, demands, policy)
        return
    plan = make_plan(net, demands, policy).passive
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(min(costs)))
    assert oracle.compute_share(get_tapped_links(net, plan)) >= coverage - 1e-9


@pytest.mark.parametrize("seed", range(10, 18))
def test_limits_and_curve_match_brute_force(seed):
    net, demands, _ = build_case(seed)
    plans = list(BruteForce(net, demands).list_plans({}))
    for column, key in enumerate(("max_monitors", "budget")):
        plan = make_plan(net, demands, build_policy(bidirectional=True, **{key: 3})).passive
        expected = max(row[2] for row in plans if row[column] <= 3)
        assert (plan.status, plan.bidirectional_coverage) == ("optimal", pytest.approx(expected))
    for point in make_curve(net, demands, build_policy(bidirectional=True)):
        expected = max(share for count, _, share in plans if count <= point.monitors)
        assert point.bidirectional_coverage == pytest.approx(expected)


@pytest.mark.parametrize("on_counters", [False, True])
@pytest.mark.parametrize("seed", range(20, 28))
def test_every_tap_plan_has_the_share(seed, on_counters):
    net, demands, _ = build_case(seed)
    if on_counters:
        net = apply_demand_loads(net, demands)
        demands = estimate(net)
    plan = make_plan(net, None if on_counters else demands, build_policy(max_monitors=2)).passive
    expected = BruteForce(net, demands).compute_share(get_tapped_links(net, plan))
    assert plan.bidirectional_coverage == pytest.approx(expected, abs=1e-6)
    assert plan.bidirectional_is_estimate == on_counters


@pytest.mark.parametrize("seed", [30, 31, 32, 33])
def test_goal_on_counters_is_on_the_estimate(seed):
    net, demands, _ = build_case(seed)
    net = apply_demand_loads(net, demands)
    plans = BruteForce(net, estimate(net)).list_plans({})
    expected = min(cost for _, cost, share in plans if share >= 0.41)
    plan = make_plan(net, None, build_policy(bidirectional=True, coverage=0.41))
    assert plan.passive.cost == pytest.approx(expected)
    assert not [f for f in audit_network(net, plan=plan).findings if f.severity == "error"]


def test_sampled_estimate_is_close_to_the_listed_one(monkeypatch):
    rng = random.Random(2)
    net = build_random_network(rng, 12, 14, 12)
    traffic = build_traffic(apply_demand_loads(net, draw_random_demands(rng, net)))
    monitors = [
        Monitor(device=link.a.device, interface=link.a.interface, direction="both", rate=1)
        for link in net.links[:28:2]
    ]
    expected = round_trips.compute_bidirectional_coverage(traffic, monitors)
    monkeypatch.setattr(round_trips, "_MAX_LISTED_PATHS", 0)
    sampled = round_trips.compute_bidirectional_coverage(traffic, monitors)
    assert 0 < abs(sampled - expected) < 0.006


def test_equal_cost_paths_are_hashed_independently():
    policy = build_policy(coverage=1)
    plan = make_plan(build_test_network(SQUARE), REQUESTS, policy).passive
    assert (plan.cost, plan.coverage, plan.bidirectional_coverage) == (2, 1, 0.5)


def test_replies_on_another_path_are_reported():
    plan = make_plan(build_test_network(ASYMMETRIC), REQUESTS, build_policy())
    assert (plan.passive.coverage, plan.passive.bidirectional_coverage) == (0.96, 0)
    (warning,) = (f for f in plan.findings if f.id == "taps-see-one-direction")
    assert warning.severity == "warning"
    assert "but 0.0% is seen in both directions" in warning.message
    with pytest.raises(GoalError, match="`bidirectional: true`"):
        make_plan(build_test_network(ASYMMETRIC), REQUESTS, build_policy(bidirectional=True))
    audit = audit_network(
        build_test_network(ASYMMETRIC),
        plan=plan,
        demands=REQUESTS,
        policy=build_policy(bidirectional=True),
    )
    assert "bidirectional-below-goal" in {f.id for f in audit.findings if f.severity == "error"}


def test_explicit_coverage_applies_with_a_limit(tmp_path):
    with pytest.raises(GoalError, match=r"50\.0% is seen in both directions"):
        policy = build_policy(bidirectional=True, max_monitors=2, coverage=0.9)
        make_plan(build_test_network(SQUARE), REQUESTS, policy)
    plan = make_plan(
        build_test_network(SQUARE), REQUESTS, build_policy(bidirectional=True, max_monitors=2)
    )
    (path := tmp_path / "plan.json").write_text(plan.model_dump_json())
    assert read_plan(path).policy.measuring.min_coverage == 0


@pytest.mark.parametrize(("seed", "is_binding"), [(1, True), (2, True), (3, False)])
def test_goal_over_a_history_matches_brute_force(seed, is_binding):
    rng = random.Random(seed)
    net = build_test_network(SQUARE, "stx")
    loaded = [apply_demand_loads(net, draw_random_demands(rng, net)) for _ in range(2)]
    bps = np.array([[load.bps for load in one.iter_loads()] for one in loaded])
    history = LoadHistory(np.array([3e8, 3e8 + 300]), bps, np.zeros((2, 7), bool))
    costs = [1, 1, 1, 1, 4, 4, 4]
    poll = replace(
        net, links=tuple(replace(k, cost=c) for k, c in zip(loaded[0].links, costs, strict=True))
    )
    oracle, guarantees = BruteForce(poll, estimate(poll)), list(map(AllPathsOracle, loaded))

    def is_feasible(tapped):
        arcs = [arc for link in tapped for arc in (2 * link, 2 * link + 1)]
        return oracle.compute_share(tapped) >= 0.8 and all(
            guarantee.solve_min_coverage(lambda a: a[:, arcs].any(axis=1)) >= 0.8
            for guarantee in guarantees
        )

    plans = [set(np.flatnonzero(mask).tolist()) for mask in product([0, 1], repeat=7)]
    expected = min(sum(costs[i] for i in tapped) for tapped in plans if is_feasible(tapped))
    policy = build_policy(bidirectional=True, coverage=0.8)
    plan = make_plan(poll, policy=policy, history=history).passive
    assert (plan.status, plan.cost) == ("optimal", expected)
    assert is_feasible(get_tapped_links(net, plan))
    unidirectional_plan = make_plan(
        poll, policy=build_policy(coverage=0.8), history=history
    ).passive
    assert (unidirectional_plan.cost < expected) == is_binding
    with pytest.raises(InputError, match="a history and a limit"):
        make_curve(poll, policy=policy, history=history)


def test_audit_fails_a_link_that_only_replies_use():
    # Replies from t cross the tap at s. Once t--x is down they use the direct link instead.
    net = build_test_network(
        [("s", "x"), ("x", "y", 1, 9), ("y", "t"), ("t", "x", 1, 9), ("t", "s", 5, 9)]
    )
    demands = Demands.of([("s", "t", 1e9)])
    keys = {"bidirectional": True, "fixed": ["s:eth1"], "coverage": 1}
    plan = make_plan(net, demands, build_policy(**keys))
    policy = build_policy(survive="link", **keys)
    audit = audit_network(net, plan=plan, demands=demands, policy=policy)
    broken = [f.message for f in audit.findings if f.id == "failure-breaks-goal"]
    assert "If the link to x:eth3 fails: 0.0% is seen in both" in " ".join(broken)


@pytest.mark.parametrize(
    ("keys", "expected_name"),
    [
        ({"monitor": "sampler"}, "`monitor: sampler`"),
        ({"basis": "any_routing"}, "`basis: any_routing`"),
        ({"minimize": "samples"}, "`minimize: samples`"),
        ({"accuracy": {}}, "`accuracy`"),
        ({"collector_samples_per_s": 10}, "`collector_samples_per_s`"),
        ({"survive": "link"}, "a history and `survive`"),
        ({"max_monitors": 1}, "a history and a limit"),
    ],
)
def test_incomputable_pair_is_refused_by_name(keys, expected_name):
    net = apply_demand_loads(build_test_network(SQUARE), REQUESTS)
    bps = np.array([[load.bps for load in net.iter_loads()]] * 2)
    history = LoadHistory(np.array([3e8, 3e8 + 300]), bps, np.zeros((2, 4), bool))
    with pytest.raises(InputError, match=f"`bidirectional: true`.*{expected_name}"):
        make_plan(net, policy=build_policy(bidirectional=True, **keys), history=history)
