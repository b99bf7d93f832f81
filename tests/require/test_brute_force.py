"""Small cases of `require`, `detect` and `fields` against enumeration."""

import random
from itertools import combinations, count

import pytest
from scipy.stats import poisson

from nornir_monplace import Demands, GoalError, Policy, audit_network, evaluate_monitors, make_plan
from nornir_monplace.files.links import parse_links
from nornir_monplace.model.passive import Monitor
from tests.support.networks import apply_demand_loads

LINKS = """a_device,a_interface,b_device,b_interface,a_description
a,c1,b,c1,
b,c2,c,c1,
a,e1,,,Transit one
a,e2,,,Cust one
b,e1,,,Servers
c,e1,,,transit two
c,e2,,,Cust two
"""
NETWORK = parse_links(LINKS, "links.csv")
EDGE_PORTS = [link.name for link in NETWORK.links if link.is_edge]
ALL_PORTS = [at.end for ends in NETWORK.attachments.values() for at in ends]
UPSTREAM = {"a:e1", "c:e1"}
CLASSES = {"upstream": {"description": "^transit"}}


def build_policy(entry, devices=None, **passive):
    passive = {"require": [{"ports": "upstream", **entry}], "coverage": 0, **passive}
    document = {"ports": CLASSES, "passive": passive, "active": False, "devices": devices or {}}
    return Policy.model_validate(document)


def compute_min_port_count(demands, direction, coverage):
    def build_monitor(end, direction):
        return Monitor(device=end.device, interface=end.interface, direction=direction, rate=16384)

    required = [build_monitor(end, direction) for end in ALL_PORTS if str(end) in UPSTREAM]
    optional = [build_monitor(end, "ingress") for end in ALL_PORTS if str(end) not in UPSTREAM]
    for size in count():
        for extra in combinations(optional, size):
            if evaluate_monitors(NETWORK, [*required, *extra], demands).coverage >= coverage:
                return len(required) + size
    return None


@pytest.mark.parametrize("seed", range(6))
def test_remaining_goal_is_covered_with_min_port_count(seed):
    rng = random.Random(seed)
    ports = [port for port in EDGE_PORTS if port != "c:e1" or seed % 2]
    demands = Demands.of((*rng.sample(ports, 2), rng.uniform(1e8, 1e9)) for _ in range(8))
    direction, coverage = rng.choice(["ingress", "both"]), rng.choice([0.7, 0.9, 0.99])
    policy = build_policy({"direction": direction, "fields": ["as"]}, coverage=coverage)

    passive = make_plan(NETWORK, demands, policy).passive

    assert {f"{m.device}:{m.interface}" for m in passive.monitors} >= UPSTREAM
    assert len(passive.monitors) == compute_min_port_count(demands, direction, coverage)
    assert passive.status == "optimal"


DEMANDS = Demands.of([("a:e1", "c:e2", 64e6), ("a:e2", "b:e1", 64e6)])  # 10,000 packets/s each


@pytest.mark.parametrize("seed", range(6))
def test_the_rate_is_the_slowest_legal_one_that_detects(seed):
    rng = random.Random(seed)
    pps, max_time_s = rng.randint(500, 3000), rng.randint(3, 20)
    samples, confidence = rng.choice([1, 10, 20]), rng.choice([0.9, 0.999])
    detect = {"pps": pps, "max_time_s": max_time_s, "samples": samples, "confidence": confidence}
    steps = ["any", "power_of_two"][seed % 2]
    legal = range(1, 16385) if steps == "any" else [2**n for n in range(15)]
    policy = build_policy({"detect": detect}, {"*": {"limits": {"rate_steps": steps}}})

    monitors = make_plan(NETWORK, DEMANDS, policy).passive.monitors

    probabilities = poisson.sf(samples - 1, [pps * (max_time_s - 1) / rate for rate in legal])
    expected = max(
        r for r, probability in zip(legal, probabilities, strict=True) if probability >= confidence
    )
    assert [monitor.rate for monitor in monitors] == [expected, expected]


@pytest.mark.parametrize("cap", [25, 31, 41])
@pytest.mark.parametrize("is_collector", [False, True])
def test_a_cap_holds_during_a_flood(cap, is_collector):
    """At 1 in 1000, a:e1 takes 10 samples/s, a flood 20, and a:e2 or b:c1 another 10."""
    entry = {"detect": {"pps": 20000, "max_time_s": 30}}
    devices = {} if is_collector else {"a": {"limits": {"max_samples_per_s": cap}}}
    passive = {"collector_samples_per_s": cap} if is_collector else {}
    policy = build_policy(
        entry, devices, coverage=1, target_rate=1000, candidates="edge", **passive
    )

    if cap < 40:
        with pytest.raises(GoalError, match="samples_per_s"):
            make_plan(NETWORK, DEMANDS, policy)
        return
    plan = make_plan(NETWORK, DEMANDS, policy)
    assert plan.passive.samples_per_s == pytest.approx(20)
    busier = Demands.of([("a:e1", "c:e2", 128e6), ("a:e2", "b:e1", 64e6)])
    audit = audit_network(NETWORK, demands=busier, plan=plan)
    assert "a:e1" in {f.location for f in audit.findings if f.id == "detection-over-limit"}


@pytest.mark.parametrize(
    "passive",
    [
        {"candidates": "core", "coverage": 0.9},
        {"one_rate_per_router": True, "coverage": 1, "candidates": "edge"},
        {"count_once": True, "coverage": 1},
        {"minimize": "devices", "coverage": 0.9},
        {"minimize": "samples", "coverage": 0.9},
        {"max_monitors": 3, "coverage": 0.4},
        {"survive": "link", "coverage": 0.9},
        {"monitor": "tap", "coverage": 0.9},
    ],
    ids=str,
)
def test_it_combines_with_other_goals_on_counters(passive):
    policy = build_policy({"rate": 1000}, **passive)

    monitors = make_plan(apply_demand_loads(NETWORK, DEMANDS), policy=policy).passive.monitors

    rates = {f"{m.device}:{m.interface}": m.rate for m in monitors}
    assert all(rates[port] <= 1000 for port in UPSTREAM)
    assert evaluate_monitors(NETWORK, monitors, DEMANDS, policy).coverage >= passive["coverage"]


@pytest.mark.parametrize("passive", [{"max_monitors": 1}, {"forbidden": ["c"]}], ids=str)
def test_a_conflict_names_require(passive):
    with pytest.raises(GoalError, match="`require`"):
        make_plan(NETWORK, DEMANDS, build_policy({}, **passive))


def test_linux_detects_with_ipfix_only():
    entry = {"detect": {"pps": 20000, "max_time_s": 30}}

    plan = make_plan(NETWORK, DEMANDS, build_policy(entry, {"*": {"platform": "linux"}}))

    assert plan.devices["a"].settings.profile == "ipfix"
    devices = {"*": {"platform": "linux", "profile": "sflow"}}
    with pytest.raises(GoalError, match="`profile: ipfix` for a"):
        make_plan(NETWORK, DEMANDS, build_policy(entry, devices))
