"""A tap sits on one fibre pair: candidates, costs, limits and the bill of materials."""

import csv
import io
import json

import numpy as np
import pytest

from nornir_monplace import (
    Demands,
    GoalError,
    InputError,
    LoadHistory,
    Policy,
    audit_network,
    export_plan,
    links_text,
    make_curve,
    make_plan,
    read_plan,
)
from nornir_monplace.files.links import parse_links
from tests.support.networks import apply_demand_loads

HEADER = "a_device,a_interface,b_device,b_interface,speed_mbps,members\n"
# Two VLANs on one port, a LAG of three in the core, and a LAG of two with two VLANs.
LINKS = HEADER + (
    "west,xe-0/0/1.10,,,10000,\nwest,xe-0/0/1.20,,,10000,\n"
    "west,ae1.0,east,ae7.0,30000,3\n"
    "east,ae2.10,,,20000,xe-1/0/0 xe-1/0/1\neast,ae2.20,,,20000,\n"
)
DEMANDS = Demands.of(
    [
        ("west:xe-0/0/1.10", "east:ae2.10", 3e9),
        ("west:xe-0/0/1.20", "east:ae2.20", 1.5e9),
        ("east:ae2.10", "west:xe-0/0/1.10", 6e8),
    ]
)
NETWORK = parse_links(LINKS, "links.csv")


def build_policy(**keys):
    return Policy(passive={"monitor": "tap", **keys}, active=False)


def read_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def build_config(name, number, edge_lines):
    members = "".join(
        f"interface Ethernet{n}\n   no switchport\n   channel-group 5 mode active\n!\n"
        for n in (1, 2, 3)
    )
    return (
        f"! device: {name} (DCS-7280SR3, EOS-4.31.2F)\nhostname {name}\n!\n"
        f"interface Port-Channel5\n   no switchport\n   ip address 10.9.0.{number}/31\n"
        f"   ip ospf network point-to-point\n   ip ospf area 0.0.0.0\n!\n{members}{edge_lines}"
        f"interface Loopback0\n   ip address 10.255.0.{number + 1}/32\n   ip ospf area 0.0.0.0\n!\n"
        "ip routing\n!\nrouter ospf 1\n!\nend\n"
    )


@pytest.fixture
def plan_from_configs(tmp_path, monplace):
    """Returns a function that plans taps for three VLANs on one port, which face a LAG of two."""
    vlans = "interface Ethernet7\n   no switchport\n!\n" + "".join(
        f"interface Ethernet7.{n}\n   encapsulation dot1q vlan {n}\n"
        f"   ip address 10.1.{n}.1/30\n!\n"
        for n in (11, 12, 13)
    )
    lag = "interface Port-Channel8\n   no switchport\n   ip address 10.2.0.1/30\n!\n" + "".join(
        f"interface Ethernet{n}\n   no switchport\n   channel-group 8 mode active\n!\n"
        for n in (8, 9)
    )
    (configs := tmp_path / "configs").mkdir()
    (configs / "pe1.cfg").write_text(build_config("pe1", 0, vlans))
    (configs / "pe2.cfg").write_text(build_config("pe2", 1, lag))
    rows = "".join(f"pe1:Ethernet7.{n},pe2:Port-Channel8,2G\n" for n in (11, 12, 13))
    (demands := tmp_path / "demands.csv").write_text(f"source,target,bps\n{rows}")
    snapshot, path = tmp_path / "snapshot.json", tmp_path / "plan.json"
    assert monplace("gather", "--configs", configs, "-o", snapshot).code == 0

    def plan_taps(forbidden):
        (policy := tmp_path / "policy.yaml").write_text(f"passive: {{forbidden: {forbidden}}}")
        flags = "--monitor", "tap", "-k", "100%", "--no-active", "--policy", policy
        result = monplace("plan", snapshot, "--demands", demands, *flags, "-o", path)
        assert result.code == 0, result.err
        return read_plan(path).passive, read_rows(monplace("export", path).out)

    return plan_taps


def test_one_tap_sees_all_vlans_of_a_port(plan_from_configs):
    plan, rows = plan_from_configs([])
    assert (plan.status, plan.cost, plan.coverage) == ("optimal", 1, 1)
    assert [(r["device"], r["port"], float(r["peak_in_bps"])) for r in rows] == [
        ("pe1", "Ethernet7", 6e9)
    ]


def test_lag_needs_a_tap_for_each_member(plan_from_configs):
    plan, rows = plan_from_configs(["pe1:Ethernet7"])
    assert plan.cost == 2
    assert [(r["port"], r["lag"], float(r["peak_out_bps"])) for r in rows] == [
        ("Ethernet8", "Port-Channel8", 3e9),
        ("Ethernet9", "Port-Channel8", 3e9),
    ]
    assert "rate" not in rows[0]


@pytest.mark.parametrize("on_counters", [False, True])
@pytest.mark.parametrize(
    ("keys", "expected_cost", "expected_coverage"),
    [
        ({}, 1, 1),
        ({"candidates": "core"}, 3, 1),
        ({"fixed": ["east:ae2.20"]}, 2, 1),
        ({"forbidden": ["west:xe-0/0/1.10"]}, 2, 1),
        ({"candidates": "core", "max_monitors": 2}, 0, 0),
        ({"candidates": "core", "max_monitors": 3}, 3, 1),
        ({"candidates": "core", "budget": 2.5}, 0, 0),
    ],
)
def test_each_member_counts_in_cost_and_limits(keys, expected_cost, expected_coverage, on_counters):
    inputs = (apply_demand_loads(NETWORK, DEMANDS), None) if on_counters else (NETWORK, DEMANDS)
    plan = make_plan(*inputs, build_policy(**keys)).passive
    assert (plan.status, plan.cost, len(plan.taps)) == ("optimal", expected_cost, expected_cost)
    assert plan.coverage == pytest.approx(expected_coverage, abs=0.02)


def test_fixed_lag_conflicts_with_max_monitors():
    with pytest.raises(GoalError, match="`max_monitors: 2`"):
        make_plan(NETWORK, DEMANDS, build_policy(fixed=["west:ae1"], max_monitors=2))


@pytest.mark.parametrize(
    ("key", "expected_id"),
    [("max_monitors", "monitors-over-limit"), ("budget", "cost-over-budget")],
)
def test_audit_counts_members(key, expected_id):
    plan = make_plan(NETWORK, DEMANDS, build_policy(candidates="core"))
    for limit in (2, 3):
        policy = build_policy(**{key: limit})
        audit = audit_network(NETWORK, plan=plan, demands=DEMANDS, policy=policy)
        assert (expected_id in {finding.id for finding in audit.findings}) == (limit == 2)


@pytest.mark.parametrize("on_counters", [False, True])
def test_curve_counts_members(on_counters):
    inputs = (apply_demand_loads(NETWORK, DEMANDS), None) if on_counters else (NETWORK, DEMANDS)
    points = make_curve(*inputs, build_policy(candidates="core"))
    assert [(p.monitors, round(p.coverage)) for p in points] == [(0, 0), (1, 0), (2, 0), (3, 1)]


def test_bill_of_materials_of_a_core_lag():
    plan = make_plan(NETWORK, DEMANDS, build_policy(candidates="core"))
    assert json.loads(export_plan(plan, "json"))["taps"] == [
        {
            "device": "west",
            "port": f"ae1 member {number}",
            "lag": "ae1",
            "speed_mbps": 10000,
            "remote_device": "east",
            "remote_port": "ae7",
            "peak_in_bps": 2e8,
            "peak_out_bps": 1.5e9,
        }
        for number in (1, 2, 3)
    ]
    with pytest.raises(InputError, match="no exporters or sampling rates"):
        export_plan(plan, "pmacct")


def test_peak_is_the_highest_interval_of_all_vlans_together():
    intervals = [
        Demands.of(
            [
                ("west:xe-0/0/1.10", "east:ae2.10", first_bps),
                ("west:xe-0/0/1.20", "east:ae2.20", second_bps),
                ("east:ae2.10", "west:xe-0/0/1.10", first_bps / 10),
            ]
        )
        for first_bps, second_bps in [(5e9, 1e9), (4e9, 3e9), (1e9, 4e9)]
    ]
    bps = np.array(
        [[load.bps for load in apply_demand_loads(NETWORK, d).iter_loads()] for d in intervals]
    )
    history = LoadHistory(1.7e9 + 300 * np.arange(3), bps, np.zeros((3, 5), bool))
    (tap,) = make_plan(NETWORK, policy=build_policy(), history=history).passive.taps
    assert (tap.port, tap.peak_in_bps, tap.peak_out_bps) == ("xe-0/0/1", 7e9, 5e8)


def test_assumed_traffic_has_no_peak():
    (tap,) = make_plan(NETWORK, policy=build_policy(coverage=0.7)).passive.taps
    assert (tap.peak_in_bps, tap.peak_out_bps) == (None, None)


def test_hub_port_behind_a_switch_is_one_fibre():
    network = parse_links(HEADER + "s1,et1,hub,et5.1,,\ns2,et1,hub,et5.2,,\n", "links.csv")
    demands = Demands.of([("s1", "hub", 1e9), ("hub", "s2", 1e9)])
    (tap,) = make_plan(network, demands, build_policy()).passive.taps
    assert (tap.device, tap.port, tap.remote_device) == ("hub", "et5", "s1, s2")


def test_tunnel_has_no_fibre():
    network = parse_links(HEADER + "a,Tunnel1,b,Tunnel1,,\nb,et1,c,et1,,4\n", "links.csv")
    plan = make_plan(network, Demands.of([("a", "c", 1e9)]), build_policy()).passive
    assert (plan.cost, plan.monitors[0].interface) == (4, "et1")


@pytest.mark.parametrize(("members", "is_warned"), [("", True), ("1", False)])
def test_lag_without_members_is_reported(members, is_warned):
    network = parse_links(HEADER + f"a,ae1,b,ae1,,{members}\n", "links.csv")
    plan = make_plan(network, Demands.of([("a", "b", 1e9)]), build_policy())
    assert ("tap-members-unknown" in {finding.id for finding in plan.findings}) == is_warned


@pytest.mark.parametrize(
    "cell", ["2", "2.0", "Et1 Et2", "Et1;Et2", '"Et1, Et2"', "Et1+Et2", "Ethernet 1; Ethernet 2"]
)
def test_members_column_round_trips(cell):
    network = parse_links(HEADER + f"a,ae1,b,ae1,,{cell}\n", "links.csv")
    assert not network.findings
    assert parse_links(links_text(network), "links.csv").links[0].member_count == 2


@pytest.mark.parametrize("cell", ["0", "-1", "2.5", "two", "99999", "Et1 Et1", "2x10G", ";"])
def test_invalid_members_are_refused(cell):
    with pytest.raises(InputError, match="members"):
        parse_links(HEADER + f"a,ae1,b,ae1,,{cell}\n", "links.csv")
