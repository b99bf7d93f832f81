"""`explain`, and the changes that `plan` prints."""

import json
from copy import replace

import pytest

from nornir_monplace import (
    Demands,
    InputError,
    Monitor,
    Policy,
    evaluate_monitors,
    links_text,
    make_plan,
)
from nornir_monplace.common.deadline import EXPIRED_DEADLINE
from nornir_monplace.report.explanation import format_changes
from nornir_monplace.review.explain import explain
from nornir_monplace.review.steps import list_monitor_steps
from tests.support.audited import replace_router_fields
from tests.support.networks import apply_demand_loads, build_test_network
from tests.support.rates import add_ingress_samplers

LINE = build_test_network([("a", "b"), ("b", "c")], "aabc")
DEMANDS = Demands.of(
    [
        ("a:edge1", "c:edge1", 5e8),
        ("a:edge2", "b:edge1", 1e8),
        ("b:edge1", "c:edge1", 1e8),
        ("c:edge1", "a:edge1", 3e8),
    ]
)
POLLED = apply_demand_loads(LINE, DEMANDS)


def build_plan(net=LINE, demands=DEMANDS, **passive):
    return make_plan(net, demands, Policy(passive=passive, active=False))


def explain_port(plan, port, net=LINE, demands=DEMANDS):
    [explained] = explain(net, plan, demands, ports=[port]).ports
    return explained


@pytest.mark.parametrize(("net", "demands"), [(LINE, DEMANDS), (POLLED, None)])
def test_removal_and_replacement_agree_with_evaluating_every_port(net, demands):
    plan = build_plan(net, demands, coverage=0.85)
    monitors = plan.passive.monitors
    ends = [end for link in net.links for end in (link.a, link.b) if end]
    possible = {Monitor(device=end.device, interface=end.interface, rate=16384) for end in ends}
    ports = explain(net, plan, demands).ports
    assert len(ports) == len(monitors) > 1
    for port in ports:
        others = [m for m in monitors if (m.device, m.interface) != (port.device, port.interface)]
        without = evaluate_monitors(net, others, demands)
        assert port.goals == ("coverage",)
        assert port.exclusive_share == pytest.approx(
            plan.passive.coverage - without.coverage, abs=1e-3
        )
        assert port.coverage_if_removed == pytest.approx(without.coverage)
        assert port.guaranteed_coverage_if_removed == pytest.approx(without.guaranteed_coverage)
        swaps = [evaluate_monitors(net, [*others, m], demands) for m in possible - set(monitors)]
        best = max(swap.guaranteed_coverage or swap.coverage for swap in swaps)
        replacement = port.best_replacement
        assert (replacement.guaranteed_coverage or replacement.coverage) == pytest.approx(best)
        assert replacement.meets_goals == (best >= 0.85)


@pytest.mark.parametrize(("net", "demands"), [(LINE, DEMANDS), (POLLED, None)])
def test_other_monitors_are_listed_with_their_share_of_the_port(net, demands):
    plan = build_plan(net, demands, coverage=0, fixed=["a:edge1", "a:edge2", "b:eth1", "c:edge1"])
    shared = explain_port(plan, "b:eth1", net, demands).also_seen_by
    assert [(m.device, m.interface) for m in shared] == [("a", "edge1"), ("a", "edge2")]
    assert [m.share for m in shared] == pytest.approx([5 / 6, 1 / 6], abs=0.02)
    assert explain_port(plan, "c:edge1", net, demands).also_seen_by == ()


@pytest.mark.parametrize(
    ("passive", "port", "expected"),
    [
        ({"coverage": 0, "fixed": ["b:edge*"]}, "b:edge1", "Required by `fixed: b:edge*`."),
        ({"coverage": 0, "require": [{"ports": "edge"}]}, "b:edge1", "by `require: edge`."),
        ({"coverage": 0, "per_demand": 1, "candidates": "edge"}, "b:edge1", "for `per_demand`"),
        ({"max_monitors": 1, "candidates": "edge"}, "a:edge1", "50.0 points of coverage within"),
        ({"max_monitors": 1, "candidates": "edge"}, "c:edge1", "conflicts with `max_monitors`"),
        ({"coverage": 0.5, "forbidden": ["a"]}, "a:edge1", "`forbidden: a` excludes"),
        ({"coverage": 0.5, "candidates": "edge"}, "c:edge1", "met without it"),
        ({"coverage": 1, "candidates": "core"}, "a:edge1", "`candidates: core` excludes"),
        ({"coverage": 0, "fixed": ["b:eth1"], "count_once": True}, "a:edge1", "`count_once`"),
        ({"coverage": 0, "fixed": ["b:eth1"]}, "a:edge1", "cover all of its traffic"),
    ],
)
def test_the_reason_names_the_goal(passive, port, expected):
    assert expected in " ".join(explain_port(build_plan(**passive), port).reasons)


def test_a_standby_sampler_is_explained_by_the_failure_that_needs_it():
    net = build_test_network([("a", "b"), ("a", "c"), ("c", "b")], "ab")
    demands = Demands.of([("a:edge1", "b:edge1", 1e9)])
    plan = build_plan(net, demands, coverage=1, candidates="core", survive="link")
    standby = max(explain(net, plan, demands).ports, key=lambda port: port.coverage_if_removed)
    assert standby.coverage_if_removed == 1
    assert "Once a:eth1 -- b:eth1" in standby.reasons[0]


def test_an_unsampled_port_shows_what_it_would_add():
    port = explain_port(build_plan(coverage=0.5, candidates="edge"), "c:edge1")
    assert (port.sampled, port.coverage_if_removed) == (False, None)
    assert port.coverage_if_added == pytest.approx(0.8)


def test_a_tap_is_found_by_either_end_of_its_link():
    plan = build_plan(monitor="tap", coverage=0, fixed=["a:eth1"])
    assert explain_port(plan, "b:eth1").sampled


def test_a_plan_that_misses_its_goal_on_other_traffic_says_so():
    plan = build_plan(coverage=0.5, candidates="edge")
    explanation = explain(LINE, plan, replace(DEMANDS, bps=DEMANDS.bps[::-1]))
    assert explanation.missed_goals == ("Coverage is 30.0%; the goal is 50.0%.",)


def test_after_the_time_limit_no_goal_is_claimed_to_be_missed():
    plan = build_plan(POLLED, None, coverage=0.85, fixed=["c:edge1"])
    explanation = explain(POLLED, plan, deadline=EXPIRED_DEADLINE)
    assert not explanation.missed_goals
    assert not any(port.complete or "coverage" in port.goals for port in explanation.ports)
    assert {port.goals for port in explanation.ports} == {(), ("fixed",)}


def test_each_change_is_printed_with_its_description_and_reason():
    net = add_ingress_samplers(LINE, [("a", "edge1", 65536), ("b", "edge1", 16384)], owned=True)
    net = replace_router_fields(net, "b", descriptions={"edge1": "Transit\x1b[2J"})
    plan = build_plan(net, coverage=0.8, candidates="edge")
    steps = list_monitor_steps(net, plan.passive.monitors, plan.policy.measuring)
    lines = [line.strip() for line in format_changes(steps, explain(net, plan, DEMANDS))]
    assert lines[0] == "Changes   1 added, 1 given a new rate, 1 removed"
    assert lines[1] == "new rate: a:edge1, ingress, 1 in 65,536 to 1 in 16,384"
    assert lines[2].startswith("The rate changes for `coverage`. At 1 in 65,536: Coverage is 42.5%")
    assert lines[3].startswith("remove: b:edge1 (Transit") and "\x1b" not in lines[3]
    assert lines[4].endswith("Lost: 10.0% of the traffic.")
    assert lines[6] == "Needed for `coverage`. Without it: Coverage is 50.0%; the goal is 80.0%."


def test_an_unknown_port_is_refused_with_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'a:edge1'"):
        explain_port(build_plan(), "a:edg1")


def test_the_command_writes_text_or_json_and_replaces_only_its_own_output(tmp_path, monplace):
    links, plan, output = (tmp_path / name for name in ("links.csv", "plan.json", "why"))
    links.write_text(links_text(POLLED))
    code, _, err = monplace("plan", links, "-k", "85%", "--no-active", "-o", plan)
    assert code == 0 and "Needed for `coverage`" in err
    command = ("explain", links, "--plan", plan)
    for output_format in ("table", "json", "table", "json"):
        assert monplace(*command, "--format", output_format, "-o", output).code == 0
    assert all(port["reasons"] for port in json.loads(output.read_text())["ports"])
    assert monplace(*command, "-o", plan).code == 2
    assert "If removed" in monplace(*command).out
