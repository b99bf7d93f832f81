"""Coverage worked out path by path, and optima found by trying everything or by SciPy."""

import itertools
import math
from dataclasses import replace

import numpy as np
import topohub
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array, eye_array

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Monitoring, Sampler
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import build_test_network

# A running cost too small to justify an extra monitor: minimise monitors, then samples.
MINIMAL_RUNNING_COST = {"running_cost": 1e-5}


def set_sampling_limits(net, devices=None, **limits):
    """The network with these limits on some routers, or on all."""
    routers = [
        replace(r, limits=SamplingLimits(**limits)) if devices is None or r.name in devices else r
        for r in net.routers
    ]
    return replace(net, routers=tuple(routers))


def add_ingress_samplers(net, samplers, owned=False, **fields):
    """The network with configs that hold samplers (device, interface, rate)."""

    def build_config(name):
        device_samplers = [
            Sampler(
                interface=i, direction="ingress", rate=n, protocol="sflow", owned=owned, **fields
            )
            for device, i, n in samplers
            if device == name
        ]
        return DeviceConfig(monitoring=Monitoring(samplers=tuple(device_samplers)))

    return replace(net, routers=tuple(replace(r, config=build_config(r.name)) for r in net.routers))


def map_ingress_arcs(net):
    """The arc that enters each (device, interface)."""
    arcs = {}
    for i, link in enumerate(net.links):
        arcs[link.a.device, link.a.interface] = 2 * i + 1
        if link.b:
            arcs[link.b.device, link.b.interface] = 2 * i
    return arcs


def list_arc_rates(net, monitors):
    """(arc, N) for each arc that each monitor sees."""
    arcs = map_ingress_arcs(net)
    flips = {"ingress": [0], "egress": [1], "both": [0, 1]}
    return [
        (arcs[m.device, m.interface] ^ flip, m.rate)
        for m in monitors
        for flip in flips[m.direction]
    ]


class CoverageOracle:
    """The definitions of coverage, on a dense path matrix."""

    def __init__(self, traffic, policy):
        self.policy, self.traffic = policy, traffic
        self.on = traffic.paths.arcs.toarray() > 0
        self.demand, self.share = traffic.paths.demand, traffic.paths.share
        self.bps = traffic.demands.bps[self.demand] * self.share
        self.arc_pps = (traffic.pps[self.demand] * self.share) @ self.on
        self.of_demand = (self.demand == np.arange(len(traffic.demands))[:, None]) * self.share

    def compute_path_probabilities(self, samplers, on=None):
        on = self.on if on is None else on
        probability = on[:, [arc for arc, _ in samplers]] / np.array([n for _, n in samplers])
        if self.policy.combine == "additive":
            return np.minimum(probability.sum(axis=1), 1)
        return 1 - (1 - probability).prod(axis=1)

    def compute_path_delta(self, samplers):
        """Return the share of each path that `samplers` cover at the target rate."""
        return np.minimum(self.compute_path_probabilities(samplers) * self.policy.target_rate, 1)

    def compute_dense_coverage(self, samplers):
        return self.compute_path_delta(samplers) @ self.bps / self.bps.sum()

    def compute_sample_load(self, samplers):
        return sum(self.arc_pps[arc] / n for arc, n in samplers)

    def count_sampler_crossings(self, samplers):
        return self.on[:, [arc for arc, _ in samplers]].sum(axis=1)

    def is_policy_met(self, samplers):
        policy, routed = self.policy, self.of_demand.any(axis=1)
        if not policy.maximises and self.compute_dense_coverage(samplers) < policy.coverage - 1e-9:
            return False
        if (self.of_demand @ self.compute_path_delta(samplers) < policy.per_demand - 1e-9)[
            routed
        ].any():
            return False
        if policy.count_once and self.count_sampler_crossings(samplers)[self.bps > 0].max() > 1:
            return False
        if self.compute_sample_load(samplers) > (policy.collector_samples_per_s or math.inf) * (
            1 + 1e-9
        ):
            return False
        if accuracy := policy.accuracy:
            sample_counts = (
                self.of_demand
                @ self.compute_path_probabilities(samplers)
                * self.traffic.pps
                * accuracy.window_s
            )
            large = routed & (self.traffic.demands.bps >= accuracy.min_bps)
            return bool((sample_counts[large] >= (1.96 / accuracy.error) ** 2 * (1 - 1e-8)).all())
        return True

    def compute_oracle_guarantee(self, samplers):
        """The least coverage that the counters allow."""

        def compute_covered_shares(arcs):
            return np.minimum(
                self.compute_path_probabilities(samplers, arcs) * self.policy.target_rate, 1
            )

        return AllPathsOracle(self.traffic.network).solve_min_coverage(
            compute_covered_shares, self.traffic.failed
        )


def iter_rate_assignments(arcs, rates):
    """Every way to give each arc one of `rates` or no sampler."""
    for setting in itertools.product([None, *rates], repeat=len(arcs)):
        yield [(arc, n) for arc, n in zip(arcs, setting, strict=True) if n]


def compute_min_samples(oracle, arcs):
    """The LP's floor for samplers on these arcs: Program 3 with x fixed, and accuracy as rows."""
    policy, traffic, target = oracle.policy, oracle.traffic, oracle.policy.target_rate
    on = csr_array(oracle.on[:, arcs], dtype=float)
    of_demand = csr_array(oracle.of_demand)
    rows = [[on, -eye_array(len(oracle.bps))], [None, of_demand]]
    rows.append([None, csr_array(oracle.bps[None] / oracle.bps.sum())])
    low = [
        np.zeros(len(oracle.bps)),
        policy.per_demand * (traffic.demands.bps > 0),
        [policy.coverage],
    ]
    if accuracy := policy.accuracy:
        large = traffic.demands.bps >= accuracy.min_bps
        rows.append([(of_demand @ on)[large], None])
        low.append((1.96 / accuracy.error) ** 2 / accuracy.window_s / traffic.pps[large] * target)
    costs = np.concatenate([oracle.arc_pps[arcs] / target, np.zeros(len(oracle.bps))])
    ranges = [(0, target)] * len(arcs) + [(0, 1)] * len(oracle.bps)
    return linprog(costs, -block_array(rows), -np.concatenate(low), bounds=ranges).fun


def load_geant():
    """SNDlib's GÉANT, from TopoHub, with one edge port on each router.

    Metrics are lengths, and demands are taken as kbit/s.
    """
    graph = topohub.get("sndlib/geant")
    name = {node["id"]: node["name"] for node in graph["nodes"]}
    links = [(name[e["source"]], name[e["target"]], e["dist"]) for e in graph["edges"]]
    demands = (
        (f"{name[source]}:edge1", f"{name[target]}:edge1", 1e3 * kbps)
        for source, row in graph["graph"]["demands"].items()
        for target, kbps in row.items()
    )
    return build_test_network(links, name.values()), Demands.of(demands)
