"""The choices in the summary, and what breaks a tie between plans."""

import re
from itertools import combinations

import pytest

import nornir_monplace
from nornir_monplace import Demands, Monitor, Policy, evaluate_monitors, links_text, make_plan
from nornir_monplace.common.deadline import EXPIRED_DEADLINE, NO_DEADLINE
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.planning import build_plan
from nornir_monplace.report.summary import format_choice_lines
from nornir_monplace.review.choices import compute_choices, format_policy_line
from tests.support.networks import apply_demand_loads, build_test_network
from tests.support.rates import add_ingress_samplers

LINE = build_test_network([("a", "b"), ("b", "c"), ("c", "d")], "aabbccdd")
FLOWS = Demands.of(
    (f"{source}:edge{port}", f"{target}:edge1", 1e8 * (size + port))
    for source, target, size in ("ad9", "bc4", "cd2", "da5", "ca1")
    for size in [int(size)]
    for port in (1, 2)
)
POLLED = apply_demand_loads(LINE, FLOWS)


DEPLOYED = add_ingress_samplers(POLLED, [("b", "edge1", 16384), ("c", "edge1", 16384)], owned=True)


@pytest.fixture(autouse=True)
def remove_time_limit(monkeypatch):
    monkeypatch.setattr("nornir_monplace.review.choices._TIME_LIMIT_S", 600)


def parse_rows(lines):
    """By name: the cells, and last the policy with its comment."""
    matches = (re.fullmatch(r" {10}(\w.*?)  +(passive: .*)", line) for line in lines)
    split = ([*re.split(r"  +", match[1]), match[2]] for match in matches if match)
    return {name: cells for name, *cells in split}


def list_choices(net, policy, demands=None):
    plan, traffic = build_plan(net, TrafficInputs(demands), policy, NO_DEADLINE)
    return format_choice_lines(compute_choices(net, traffic, plan, NO_DEADLINE))


def paste_policy(tmp_path, line):
    (tmp_path / "pasted.yaml").write_text(f"active: false\n{line}\n")
    return nornir_monplace.read_policy(tmp_path / "pasted.yaml")


def assert_row_matches(row, plan):
    ports, devices, _, samples, twice, guaranteed, anywhere, _ = row
    assert int(ports) == len(plan.monitors)
    assert int(devices) == len({monitor.device for monitor in plan.monitors})
    assert samples == f"{plan.samples_per_s:,.0f}"
    assert float(twice[:-1]) == pytest.approx(100 * plan.seen_twice, abs=0.1)
    expected = plan.guaranteed_coverage or plan.coverage
    assert float(guaranteed[:-1]) == pytest.approx(100 * expected, abs=0.1)
    if plan.any_routing_coverage is not None:
        assert float(anywhere[:-1]) == pytest.approx(100 * plan.any_routing_coverage, abs=0.1)


def test_each_line_that_plan_prints_gives_its_row_when_pasted(tmp_path, monplace):
    (tmp_path / "links.csv").write_text(links_text(POLLED))
    code, _, err = monplace("plan", tmp_path / "links.csv", "-k", "90%", "--no-active")
    assert code == 0
    assert re.search(r"from a single poll, and has \d+\.\d\d points of headroom", err)
    rows = parse_rows(err.splitlines())
    assert list(rows) == [
        *("Fewest ports", "Fewest devices", "Each packet once", "Any routing", "Every edge port")
    ]
    for row in rows.values():
        assert_row_matches(row, make_plan(POLLED, policy=paste_policy(tmp_path, row[-1])).passive)


@pytest.mark.parametrize(
    ("passive", "demands"),
    [
        ({"coverage": 0.3, "fixed": ["a:edge*"], "basis": "any_routing"}, None),
        ({"max_monitors": 2}, FLOWS),
    ],
)
def test_the_lines_keep_the_other_keys_of_the_policy(tmp_path, passive, demands):
    rows = parse_rows(list_choices(DEPLOYED, Policy(passive=passive, active=False), demands))
    assert "Keep what is deployed" in rows
    assert sum(row[-1].endswith("# this plan") for row in rows.values()) == 1
    for row in rows.values():
        plan = make_plan(DEPLOYED, demands, paste_policy(tmp_path, row[-1]))
        assert_row_matches(row, plan.passive)


def test_each_line_on_the_page_gives_its_row_when_pasted(tmp_path, show):
    plan = make_plan(DEPLOYED, FLOWS, Policy(passive={"coverage": 0.6}, active=False))
    page = show(nornir_monplace.html_report(DEPLOYED, plan, FLOWS))
    choices = page.locator(".choice").all()
    assert len(choices) == 5
    for choice in choices:
        choice.locator(".policy").click()
        line = page.evaluate("getSelection().toString()")
        pasted = make_plan(DEPLOYED, FLOWS, paste_policy(tmp_path, line))
        assert_row_matches([*choice.locator(".number").all_inner_texts(), line], pasted.passive)


@pytest.mark.parametrize(
    "passive",
    [
        {"fixed": ["on", "1:50", "*", "a: b", "010", "x#y", "é"], "counter_tolerance": 1e-5},
        {"max_monitors": 3, "coverage": 0.95},
        {"running_cost": 0.5, "running_cost_at": {"a:*": [[10, 1], [20, 1.5]]}, "accuracy": {}},
        {"require": [{"ports": ["a:*"], "detect": {"pps": 2e4, "max_time_s": 30}, "fields": "as"}]},
    ],
)
def test_a_policy_line_reads_back_as_the_same_policy(tmp_path, passive):
    policy = Policy(passive=passive).measuring
    line = format_policy_line(policy)
    pasted = paste_policy(tmp_path, line).measuring
    assert "\n" not in line
    assert (pasted, pasted.min_coverage) == (policy, policy.min_coverage)


def test_keeping_what_is_deployed_is_offered_also_after_the_time_limit():
    policy = Policy(passive={"coverage": 0.3}, active=False)
    plan, traffic = build_plan(DEPLOYED, TrafficInputs(), policy, NO_DEADLINE)
    rows = parse_rows(
        format_choice_lines(compute_choices(DEPLOYED, traffic, plan, EXPIRED_DEADLINE))
    )
    assert rows["Keep what is deployed"][-1] == (
        "passive: {coverage: 0.3, keep_deployed: true}  # not found in time"
    )


def test_every_edge_port_has_a_plan_where_full_coverage_cannot_be_guaranteed(tmp_path):
    # An idle port, and a router whose own traffic enters by no port.
    demands = Demands.of([("a:edge1", "c:edge1", 9e8), ("b", "c:edge1", 1e8)])
    net = build_test_network([("a", "b"), ("b", "c")], "aac")
    row = parse_rows(list_choices(net, Policy(active=False), demands))["Every edge port"]
    assert (row[0], row[5]) == ("3", "90.0%")
    assert_row_matches(row, make_plan(net, demands, paste_policy(tmp_path, row[-1])).passive)


def test_others_samplers_count_in_every_row_and_taking_them_over_is_offered():
    net = add_ingress_samplers(POLLED, [("a", "edge1", 16384), ("d", "eth1", 16384)])
    lines = list_choices(net, Policy(active=False))
    beside, instead = parse_rows(lines[:6]), parse_rows(lines[6:])
    assert "with the 2 that others set up" in lines[0]
    assert beside["Each packet once"] == [
        *"–––––––",
        "passive: {count_once: true}  # no plan meets it",
    ]
    assert (beside["Every edge port"][0], instead["Every edge port"][0]) == ("9", "8")
    assert beside["Every edge port"][4] != instead["Every edge port"][4] == "0.0%"
    assert instead["Each packet once"][-1] == "passive: {count_once: true, adopt: true}"


@pytest.mark.parametrize("coverage", [0.5, 0.65, 0.75])
def test_among_the_cheapest_guaranteed_plans_the_one_that_counts_least_twice_wins(coverage):
    policy = Policy(passive={"coverage": coverage, "candidates": "core"}, active=False)
    plan = make_plan(POLLED, policy=policy).passive
    ends = (end for link in LINE.links if link.b for end in (link.a, link.b))
    places = [Monitor(device=end.device, interface=end.interface, rate=16384) for end in ends]
    rivals = [evaluate_monitors(POLLED, some) for some in combinations(places, len(plan.monitors))]
    least = min(rival.seen_twice for rival in rivals if rival.guaranteed_coverage >= coverage)
    assert plan.seen_twice == pytest.approx(least)
