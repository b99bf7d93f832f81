"""An audit's metrics, compared with closed-form values and with brute force."""

import random
from dataclasses import replace

import networkx as nx
import pytest

from nornir_monplace.audit import audit_network
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import ExitCode, InputError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.network import End, Link, Load
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.settings import DeviceSettings
from tests.support.audited import (
    add_samplers,
    build_passive_policy,
    get_finding_ids,
    replace_router_fields,
)
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
)

#     b          a:eth1 - b:eth1    b:eth2 - d:eth1
#   a   d        a:eth2 - c:eth1    c:eth2 - d:eth2
#     c
DIAMOND = build_test_network([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")], edges="abd")
DEMANDS = Demands.of(
    [("a:edge1", "d:edge1", 640e6), ("d:edge1", "a:edge1", 320e6), ("b:edge1", "d:edge1", 64e6)]
)
ALL_EDGES = [("a:edge1", 1000), ("b:edge1", 1000), ("d:edge1", 1000)]


def audit_diamond(*samplers, **passive):
    return audit_network(
        add_samplers(DIAMOND, *samplers), demands=DEMANDS, policy=build_passive_policy(**passive)
    )


def test_metrics_match_closed_form_values():
    result = audit_diamond(("b:eth1", 1000), ("d:eth1", 4000))

    # a>d: the half by b is covered in full, and crosses both. b>d: a quarter. d>a: unseen.
    assert result.coverage == pytest.approx((320 + 64 / 4) / 1024)
    assert result.seen == pytest.approx((320 + 64) / 1024)
    assert result.seen_twice == pytest.approx(320 / 1024)
    # At 800 bytes, 320 Mbit/s is 50,000 packets/s and 64 Mbit/s is 10,000.
    assert [m.samples_per_s for m in result.monitors] == pytest.approx([50, 15])
    assert result.samples_per_s == pytest.approx(65)
    assert [(d.source, d.coverage, d.unseen_bps) for d in result.unseen_demands] == [
        ("a:edge1", 0.5, 320e6),
        ("d:edge1", 0, 320e6),
        ("b:edge1", pytest.approx(0.25), pytest.approx(48e6)),
    ]
    b_to_d = result.links[2]
    assert (b_to_d.a_to_b_bps, b_to_d.b_to_a_bps) == (384e6, 160e6)
    assert (b_to_d.a_to_b_unseen_bps, b_to_d.b_to_a_unseen_bps) == pytest.approx((48e6, 160e6))
    assert (result.status, result.exit_code) == ("fail", ExitCode.NOT_MET)
    assert get_finding_ids(result) == {"coverage-below-goal", "counted-twice", "rate-below-target"}


def test_sampling_every_edge_port_passes():
    result = audit_diamond(*ALL_EDGES, survive="link", per_demand=1, count_once=True)

    assert (result.status, result.exit_code, result.findings) == ("pass", ExitCode.DONE, ())
    assert (result.coverage, result.seen_twice, result.unseen_demands) == (1, 0, ())
    assert result.worst_failure.coverage == 1


@pytest.mark.parametrize(
    ("passive", "errors"),
    [
        ({"coverage": 960 / 1024}, set()),
        ({"coverage": 961 / 1024}, {"coverage-below-goal"}),
        ({"coverage": 0.99, "max_monitors": 2}, {"coverage-below-goal"}),
        ({"max_monitors": 2}, set()),
        ({"max_monitors": 1}, {"monitors-over-limit"}),
        ({"coverage": 0.9, "fixed": ["a:edge1"]}, set()),
        ({"coverage": 0.9, "fixed": ["b:edge1"]}, {"fixed-port-unsampled"}),
        ({"coverage": 0.9, "per_demand": 0.1}, {"demand-below-goal"}),
        ({"coverage": 0.9, "demand_goals": [{"source": "a", "share": 1}]}, set()),
        ({"coverage": 0.9, "demand_goals": [{"source": "b", "share": 1}]}, {"demand-below-goal"}),
        # ±10% takes 384 samples, and d>a gives 50 a second.
        ({"coverage": 0, "accuracy": {"window_s": 8, "min_bps": "100M"}}, set()),
        ({"coverage": 0, "accuracy": {"window_s": 7, "min_bps": "100M"}}, {"accuracy-below-goal"}),
        ({"coverage": 0, "collector_samples_per_s": 150}, set()),
        ({"coverage": 0, "collector_samples_per_s": 149}, {"samples-over-limit"}),
    ],
)
def test_each_goal_is_enforced_at_its_boundary(passive, errors):
    result = audit_diamond(("a:edge1", 1000), ("d:edge1", 1000), **passive)

    assert get_finding_ids(result, "error") == errors
    assert result.passed == (not errors)


def test_sampling_nothing_never_passes():
    assert get_finding_ids(audit_diamond(coverage=0), "error") == {"nothing-sampled"}


def test_a_warning_fails_only_a_strict_audit():
    net = add_samplers(DIAMOND, *ALL_EDGES, ("d:eth1", 1000))
    lenient, strict = (
        audit_network(net, demands=DEMANDS, policy=build_passive_policy(), strict=s)
        for s in (False, True)
    )

    assert (lenient.status, lenient.get_check("overlap").status) == ("pass", "warning")
    assert (strict.status, strict.get_check("overlap").status) == ("fail", "fail")
    assert (
        audit_network(net, demands=DEMANDS, policy=build_passive_policy(count_once=True)).status
        == "fail"
    )


def test_the_guarantee_is_the_worst_matrix_that_fits_the_counters():
    # Two ingress and two egress ports carry 100 each, and one of each is sampled. Coverage is 75%
    # by the gravity model, and 50% if the unsampled ports exchange traffic only with each other.
    line = build_test_network([("a", "b")], edges="aabb")
    truth = Demands.of((f"a:edge{i}", f"b:edge{j}", 50e6) for i in (1, 2) for j in (1, 2))
    net = add_samplers(
        apply_demand_loads(line, truth), ("a:edge1", 1000), ("b:edge1", 1000, "egress")
    )

    result = audit_network(net, policy=build_passive_policy(coverage=0.7, counter_tolerance=0))
    assert result.traffic == "estimated"
    assert (result.coverage, result.guaranteed_coverage) == pytest.approx((0.75, 0.5), abs=1e-4)
    assert get_finding_ids(result, "error") == {"coverage-not-guaranteed"}
    assert audit_network(net, policy=build_passive_policy(coverage=0.7, basis="estimate")).passed


def test_sample_limit_applies_per_line_card():
    links = [
        Link(End("a", "ae0", members=("xe-1/0/0", "xe-2/0/0")), b_to_a=Load(640e6, 100e3)),
        Link(End("a", "xe-2/0/1"), b_to_a=Load(320e6, 50e3)),
    ]
    net = add_samplers(
        replace(build_test_network([], edges="a"), links=tuple(links)),
        ("a:ae0", 100),
        ("a:xe-2/0/1", 100),
    )
    limits = SamplingLimits(max_samples_per_s=600, samples_per="linecard")
    net = replace_router_fields(
        net, "a", settings=DeviceSettings(limits=limits.model_dump(exclude_unset=True))
    )

    result = audit_network(net, policy=build_passive_policy())
    loads = {load.linecard: load.samples_per_s for load in result.sample_loads}
    assert loads == pytest.approx({"1": 500, "2": 1000}, rel=1e-3)
    over_limit, near_limit = result.get_check_findings(result.get_check("limits"))
    assert (over_limit.id, near_limit.id) == ("samples-over-limit", "samples-near-limit")
    assert "line card 2" in over_limit.message


class TestCouldNotCheck:
    def test_a_dead_host_is_no_pass_though_the_goal_is_met(self):
        net = replace_router_fields(
            add_samplers(DIAMOND, *ALL_EDGES), "c", config=None, reachable=False
        )
        result = audit_network(net, demands=DEMANDS, policy=build_passive_policy())

        assert (result.status, result.exit_code) == ("unknown", ExitCode.DEVICE)
        assert (result.coverage, result.unread) == (1, ("c",))
        assert [(f.id, f.device) for f in result.findings] == [("config-unread", "c")]
        assert {c.name for c in result.checks if c.status == "pass"} == {"coverage"}

    @pytest.mark.parametrize(("goal", "status"), [(0.75, "unknown"), (0.9, "fail")])
    def test_shortfall_fails_only_if_the_unread_router_cannot_close_it(self, goal, status):
        # With c sampling all that it carries, it would be (640 + 160) / 1024.
        net = replace_router_fields(add_samplers(DIAMOND, ("a:edge1", 1000)), "c", config=None)
        result = audit_network(net, demands=DEMANDS, policy=build_passive_policy(coverage=goal))

        assert (result.status, result.exit_code) == (status, ExitCode.NOT_MET)

    def test_uniform_traffic_is_no_pass_and_gives_no_sample_rates(self):
        result = audit_network(add_samplers(DIAMOND, *ALL_EDGES), policy=build_passive_policy())

        assert (result.status, result.traffic, result.coverage) == ("unknown", "uniform", 1)
        assert get_finding_ids(result) == {"traffic-assumed-uniform"}
        assert (result.samples_per_s, result.sample_loads) == (None, ())

    def test_network_without_configs_has_no_coverage_value(self):
        result = audit_network(DIAMOND, demands=DEMANDS)

        assert (result.status, result.coverage, get_finding_ids(result)) == (
            "unknown",
            None,
            {"configs-absent"},
        )

    def test_a_network_that_no_traffic_can_cross(self):
        result = audit_network(add_samplers(build_test_network([], edges="a"), ("a:edge1", 1000)))

        assert (result.status, result.coverage) == ("unknown", None)
        assert "traffic-unknown" in get_finding_ids(result)

    def test_demands_that_do_not_fit_are_bad_input(self):
        with pytest.raises(InputError, match="not in the network"):
            audit_network(add_samplers(DIAMOND), demands=Demands.of([("a", "z", 1)]))

    def test_failures_unchecked_at_the_deadline_are_unknown(self):
        net = add_samplers(DIAMOND, ("d:eth1", 1000, "both"), ("d:eth2", 1000, "both"))
        policy = build_passive_policy(survive="link")
        late = audit_network(net, demands=DEMANDS, policy=policy, deadline=Deadline(ends_at=0))

        assert (late.status, get_finding_ids(late)) == ("unknown", {"failures-unchecked"})
        assert audit_network(net, demands=DEMANDS, policy=policy).passed


def test_without_a_passive_policy_coverage_is_reported_but_not_checked():
    result = audit_network(add_samplers(DIAMOND), demands=DEMANDS, policy=Policy(passive=False))

    assert (result.coverage, result.goal, result.get_check("coverage").status) == (
        0,
        None,
        "skipped",
    )


def test_an_audit_of_nothing_is_refused():
    with pytest.raises(InputError, match="both"):
        audit_network(add_samplers(DIAMOND), policy=Policy(passive=False, active=False))


def test_a_sampler_on_a_port_does_not_see_its_subinterfaces():
    links = (Link(End("a", "Gi1.10", parent="Gi1")), Link(End("a", "Gi2")))
    net = add_samplers(
        replace(build_test_network([], edges="a"), links=links), ("a:Gi1", 1000), ("a:Gi9", 1000)
    )
    result = audit_network(
        net, demands=Demands.of([("a:Gi1.10", "a:Gi2", 1e6)]), policy=build_passive_policy()
    )

    assert result.coverage == 0
    assert [
        (f.id, f.interface) for f in result.get_check_findings(result.get_check("sampling"))
    ] == [
        ("sampler-wrong-level", "Gi1"),
        ("sampler-off-network", None),
    ]


class TestWorstFailure:
    @pytest.mark.parametrize(("survive", "status"), [("none", "warning"), ("link", "fail")])
    def test_traffic_moves_off_the_sampled_link(self, survive, status):
        net = add_samplers(
            build_test_network([("a", "b"), ("a", "c"), ("c", "b")]), ("b:eth1", 1000, "both")
        )
        demands = Demands.of([("a", "b", 96e6), ("a", "c", 4e6)])
        result = audit_network(net, demands=demands, policy=build_passive_policy(survive=survive))

        assert result.coverage == pytest.approx(0.96)
        worst = result.worst_failure
        assert (worst.link, worst.coverage, worst.proven_worst) == ("a:eth1 -- b:eth1", 0, True)
        assert result.get_check("failure").status == status

    def test_traffic_that_is_cut_off_is_named_and_not_counted(self):
        net = add_samplers(build_test_network([("a", "b"), ("b", "c")]), ("b:eth1", 1000))
        demands = Demands.of([("a", "b", 90e6), ("b", "c", 10e6)])
        worst = audit_network(net, demands=demands, policy=build_passive_policy()).worst_failure

        assert (worst.link, worst.coverage, worst.cut_off_bps) == ("a:eth1 -- b:eth1", 0, 90e6)

    @pytest.mark.parametrize("seed", range(40))
    def test_search_matches_brute_force(self, seed):
        rng = random.Random(seed)
        net = build_random_network(rng, rng.randint(4, 9), rng.randint(0, 7), rng.choice([0, 4, 6]))
        demands = draw_random_demands(rng, net, 14)
        ends = [str(end) for link in net.links for end in (link.a, link.b) if end]
        selected = rng.sample(ends, rng.randint(1, len(ends) * 2 // 3))
        rates = {end: rng.choice([500, 1000, 3000]) for end in selected}
        now = _compute_reference_coverage(net, demands, rates, None)
        after = {
            link.name: _compute_reference_coverage(net, demands, rates, link)
            for link in net.links
            if not link.is_edge
        }
        goal = now * rng.uniform(0.8, 0.999)

        result = audit_network(
            add_samplers(net, *rates.items()),
            demands=demands,
            policy=build_passive_policy(coverage=goal, survive="link"),
        )
        assert result.coverage == pytest.approx(now)
        loaded = {s.link for s in result.links if s.a_to_b_bps + s.b_to_a_bps > 0}
        after = {name: share for name, share in after.items() if name in loaded and share >= 0}
        if after:
            assert result.worst_failure.coverage == pytest.approx(min(after.values()))
        rows = [
            (str(demands.endpoints[source]), str(demands.endpoints[target]), bps)
            for source, target, bps in zip(demands.source, demands.target, demands.bps, strict=True)
        ]
        for port in (str(link.a) for link in net.links if link.is_edge):
            if remaining := [row for row in rows if port not in row]:
                after[port] = _compute_reference_coverage(net, Demands.of(remaining), rates, None)
        broken = {f.location for f in result.findings if f.id == "failure-breaks-goal"}
        assert broken == {name.split(" -- ")[0] for name, share in after.items() if share < goal}


def _compute_reference_coverage(net, demands, rates, failed):
    """Return coverage at a target of 1 in 1000 without link `failed`, tracing each demand hop by
    hop.

    Return -1 if no demand has a path.
    """
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(router.name for router in net.routers)
    for link in net.links:
        if link.b is not None and link is not failed:
            graph.add_edge(link.a.device, link.b.device, weight=link.metric, into=str(link.b))
            graph.add_edge(
                link.b.device, link.a.device, weight=link.reverse_metric, into=str(link.a)
            )

    def compute_coverage(node, distance, missed):
        hops = [
            (neighbor, hop["into"])
            for _, neighbor, hop in graph.out_edges(node, data=True)
            if distance.get(neighbor, -9) + hop["weight"] == distance[node]
        ]
        if not hops:
            return min(1, (1 - missed) * 1000)
        return sum(
            compute_coverage(to, distance, missed * compute_miss_probability(into))
            for to, into in hops
        ) / len(hops)

    def compute_miss_probability(interface):
        return 1 - 1 / rates[interface] if interface in rates else 1

    seen = total = 0
    for i, bps in enumerate(demands.bps):
        source, target = demands.get_endpoints(i)
        distance = nx.shortest_path_length(graph, target=target.device, weight="weight")
        if source.device in distance:
            seen += bps * compute_coverage(
                source.device, distance, compute_miss_probability(str(source))
            )
            total += bps
    return seen / total if total else -1
