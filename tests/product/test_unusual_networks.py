"""No false claim on LANs, lone routers, networks in parts or missing counters, under any policy."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace import GoalError, Policy, audit_network, make_plan
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import Load
from nornir_monplace.routing.paths import route_demands
from tests.support.audited import add_samplers
from tests.support.networks import build_test_network
from tests.support.rates import list_arc_rates

SEEDS = range(40)
# Seeds whose policies conflict with `candidates: core` or with a device limit.
INFEASIBLE_SEEDS = (6, 10, 14, 20, 21, 29, 30)
# Each key with its values, and the share of the policies that have it.
KEYS = [
    ("count_once", [True], 0.2),
    ("survive", ["link"], 0.15),
    ("basis", ["any_routing"], 0.15),
    ("monitor", ["tap"], 0.1),
    ("candidates", ["core", "edge"], 0.15),
    ("max_monitors", [0, 1, 3], 0.1),
    ("minimize", ["samples"], 0.1),
    ("method", ["greedy", "by_load", "flow", "rounding"], 0.1),
    ("one_rate_per_router", [True], 0.1),
]
LIMITS = [{"max_interfaces": 3}, {"max_samples_per_s": 2000}, {"directions": ("both",)}]


def build_unusual_network(rng):
    """Return a random network and the policy's `devices`, which hold the router limits."""
    names = [f"r{i}" for i in range(rng.choice([1, 2, 4, 6]))]
    pairs = [(a, rng.choice(names[:i])) for i, a in enumerate(names) if i and rng.random() > 0.1]
    pairs += [rng.sample(names, 2) for _ in range(rng.choice([0, 1, 4]) * (len(names) > 1))]
    links = [(a, b, rng.choice([1, 1, 2]), rng.choice([1, 1, 2])) for a, b in pairs]
    if len(names) > 2 and rng.random() < 0.4:
        links += [(name, "lan", 1, 0) for name in rng.sample(names, 3)]
    net = build_test_network(links, ["r0", "r0", *rng.choices(names, k=rng.choice([1, 6, 40]))])
    net = replace(net, routers=tuple(replace(r, is_segment=r.name == "lan") for r in net.routers))
    limits = rng.choice(LIMITS) if rng.random() < 0.3 else {}
    return net, {r.name: {"limits": limits} for r in net.routers if r.name in names[::2]}


class UnusualGroundTruth:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        (net, devices), density = build_unusual_network(rng), rng.choice([1, 0.3, 0.05])
        ends = [str(link.a) for link in net.links if link.is_edge]
        pairs = [(s, t) for s in ends for t in ends if s != t and rng.random() < density]
        paths = route_demands(net, Demands.of((s, t, 1) for s, t in [ends[:2], *pairs]))
        self.bps = np.array([1e8 * rng.lognormvariate(0, 2) for _ in paths.demand])
        self.arcs = paths.arcs.toarray().astype(float)
        tolerance, missing = rng.choice([0, 0.01, 0.3]), rng.choice([0, 0, 0.1])
        loads = [
            None if rng.random() < missing else Load(bps * (1 + tolerance * rng.uniform(-0.7, 0.7)))
            for bps in (self.bps @ self.arcs).tolist()
        ]
        both = zip(net.links, loads[::2], loads[1::2], strict=True)
        self.net = replace(net, links=tuple(replace(k, a_to_b=a, b_to_a=b) for k, a, b in both))
        keys = {key: rng.choice(values) for key, values, share in KEYS if rng.random() < share}
        keys |= {"counter_tolerance": tolerance, "coverage": rng.choice([0.5, 0.95, 1])}
        if "max_monitors" in keys:
            del keys["coverage"]
        self.policy = Policy(passive=keys, active=False, time_limit_s=5, devices=devices)

    def compute_sampled_share(self, monitors, target_rate):
        missed = np.ones(len(self.bps))
        for arc, rate in list_arc_rates(self.net, monitors):
            missed *= 1 - self.arcs[:, arc] / rate
        return self.bps @ np.minimum(1, (1 - missed) * target_rate) / self.bps.sum()


@pytest.mark.parametrize("seed", SEEDS)
def test_plans(seed):
    truth = UnusualGroundTruth(seed)
    try:
        plan, refusal = make_plan(truth.net, policy=truth.policy).passive, ""
    except GoalError as error:
        plan, refusal = None, str(error)
    assert (plan is None) == (seed in INFEASIBLE_SEEDS), refusal
    if plan is None:
        assert re.match(r"No plan meets the policy: .*`.*(conflict|cannot be met)", refusal)
        return
    goals = truth.policy.passive
    covered = truth.compute_sampled_share(plan.monitors, goals.target_rate) + 1e-6
    assert plan.any_routing_coverage <= plan.guaranteed_coverage <= covered
    assert covered >= goals.min_coverage
    crossed = truth.arcs[:, [arc for arc, _ in list_arc_rates(truth.net, plan.monitors)]]
    assert not goals.count_once or crossed.sum(axis=1).max() <= 1


@pytest.mark.parametrize("seed", SEEDS)
def test_audits(seed):
    truth = UnusualGroundTruth(seed)
    rng, tolerance = truth.rng, truth.policy.passive.counter_tolerance
    samplers = [
        (str(end), rng.choice([1000, 16384, 40000]), rng.choice(["ingress", "egress"]))
        for link in truth.net.links
        for end in (link.a, link.b)
        if end and end.device != "lan" and rng.random() < 0.6
    ]
    net = add_samplers(truth.net, *samplers)
    audit = audit_network(net, policy=Policy(passive={"counter_tolerance": tolerance}))
    covered = truth.compute_sampled_share(net.list_deployed_monitors(), 16384) + 1e-6
    assert audit.any_routing_coverage <= audit.guaranteed_coverage <= covered
