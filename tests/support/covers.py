"""Placement problems for tests, and their brute-force solutions."""

from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.model.demands import Demands, Endpoint
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.traffic import Paths
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.search.joint import solve_placement
from nornir_monplace.planning import make_plan
from nornir_monplace.routing.paths import route_demands
from nornir_monplace.traffic.build import attach_listed_demands, build_traffic
from nornir_monplace.traffic.failures import list_failures
from nornir_monplace.traffic.guarantee.requirement import Requirement
from nornir_monplace.traffic.routed_traffic import Traffic
from tests.support.min_coverage import AllPathsOracle
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
)


@dataclass(frozen=True, eq=False)
class CoverCase:
    """A placement problem as arrays by candidate, in which a scalar applies to all."""

    traffic: Traffic
    sees: csr_array
    cost: Any = 1.0
    fixed: Any = False
    preferred: Any = False
    weight: Any = 0.0
    coverage: float = 0.95
    per_demand: Any = 0.0
    requirement: Requirement | None = None
    survive: bool = False
    count_once: bool = False
    # Disjoint groups of candidates, each on a device that can sample one port.
    caps: tuple = ()
    max_monitors: int | None = None
    budget: float | None = None
    method: str = "optimal"
    seed: int = 0

    size = property(lambda self: self.sees.shape[0])
    maximises = property(lambda self: self.max_monitors is not None or self.budget is not None)
    costs = property(lambda self: np.full(self.size, self.cost, float))
    is_fixed = property(lambda self: np.full(self.size, self.fixed, bool))

    def build_candidates(self):
        devices = {j: f"capped{i}" for i, members in enumerate(self.caps) for j in members}
        arcs = np.split(self.sees.indices, self.sees.indptr[1:-1])
        values = (self.cost, self.fixed, self.preferred, self.weight)
        columns = zip(*(np.full(self.size, value).tolist() for value in values), strict=True)
        candidates = tuple(
            Candidate(
                Monitor(device=devices.get(j, "free"), interface=f"e{j}", rate=1),
                tuple(arcs[j].tolist()),
                weight,
                1,
                1,
                cost=cost,
                fixed=is_fixed,
                deployed_rate=1 if is_preferred else None,
            )
            for j, (cost, is_fixed, is_preferred, weight) in enumerate(columns)
        )
        keys = ("coverage", "count_once", "max_monitors", "budget", "method", "seed")
        policy = PassivePolicy(
            survive="link" if self.survive else "none", **{key: getattr(self, key) for key in keys}
        )
        shares = np.full(len(self.traffic.demands), self.per_demand, float)
        return Candidates(
            self.traffic,
            policy,
            candidates,
            shares,
            np.zeros(len(shares)),
            ports_left=dict.fromkeys(devices.values(), 1),
            requirement=self.requirement,
        )


def build_tap_matrix(net):
    """Return the candidate-by-arc matrix of one tap on each link of `net`."""
    count = net.arc_count
    return csr_array((np.ones(count), np.arange(count), np.arange(0, count + 1, 2)))


def build_set_cover_case(crossed, volume, **goals):
    """A problem with a demand on each row of `crossed`, and a candidate for each column."""
    crossed = csr_array(crossed, dtype=np.float32)
    count, size = crossed.shape
    nowhere = np.zeros(count, int)
    demands = Demands((Endpoint("a"),), nowhere, nowhere, np.full(count, volume, float))
    arcs = csr_array((crossed.data, 2 * crossed.indices, crossed.indptr), (count, 2 * size))
    net = build_test_network([("a", "b")] * size)
    traffic = Traffic(
        net, demands, Paths(arcs, np.arange(count), np.ones(count), count), demands.bps
    )
    return CoverCase(traffic, build_tap_matrix(net), **goals)


def build_random_cover_case(rng, *features, max_candidates=9):
    """A small problem with the named features. `rng` is a random.Random."""
    net = build_random_network(rng, rng.randint(3, 5), rng.randint(0, 3), rng.choice([0, 3, 4]))
    demands = draw_random_demands(
        rng, net, None if "guaranteed" in features else rng.randint(3, 14)
    )
    if rng.random() < 0.3:
        demands = replace(demands, bps=np.full(len(demands), 1e6))
    traffic = build_traffic(net, demands)
    if "guaranteed" in features:
        policy = PassivePolicy(counter_tolerance=rng.choice([0.01, 0.05]))
        traffic = build_traffic(apply_demand_loads(net, demands), None, policy)
        traffic = attach_listed_demands(traffic, None, np.zeros(len(net.routers), bool))
    sees = build_tap_matrix(net) if rng.random() < 0.6 else eye_array(net.arc_count, format="csr")
    sees = sees[sorted(rng.sample(range(sees.shape[0]), min(sees.shape[0], max_candidates)))]
    size = sees.shape[0]

    def draw_values(*values):
        return np.array([rng.choice(values) for _ in range(size)])

    options = {
        "cost": rng.choice(
            [
                draw_values(1.0, 2, 3, 5),
                draw_values(0.0, 1, 1.5),
                draw_values(1.0) + draw_values(0, 1 / 7, 2**0.5),
            ]
        ),
        "fixed": draw_values(True, *[False] * 6),
        "preferred": draw_values(True, False, False),
        "weight": draw_values(*range(1, 30)).astype(float),
        "per_demand": rng.choice(
            [0.4, 1.0, np.array([rng.choice([0, 0, 0, 0.5, 1]) for _ in traffic.demands.bps])]
        ),
        "survive": True,
        "count_once": True,
        "caps": tuple(np.array_split(rng.sample(range(size), min(size, 6)), 2)),
        "max_monitors": rng.randint(0, 5),
        "budget": rng.choice([1, 2.5, 4, 7]),
    }
    coverage = rng.choice([0.3, 0.5, 0.6, 0.75, 0.9, 1])
    selected_options = {f: options[f] for f in features if f != "guaranteed"}
    return CoverCase(
        traffic,
        sees,
        coverage=coverage,
        **selected_options,
        **build_guarantee_arguments(traffic, "survive" in features),
    )


def build_guarantee_arguments(traffic, survive=False):
    """Return CoverCase's `requirement` keyword argument, or {} if `traffic` has no counters."""
    if traffic.counters is None:
        return {}
    failures = list_failures(traffic.network, "link" if survive else "none")
    return {"requirement": Requirement(traffic.counters, any_routing=False, failures=failures)}


def solve_cover_case(problem, deadline=NO_DEADLINE):
    return solve_placement(problem.build_candidates(), deadline)


class BruteForceOracle:
    """Evaluates a plan path by path, with SciPy's LP solver for guaranteed coverage."""

    def __init__(self, problem):
        self.problem, traffic = problem, problem.traffic
        failures = range(len(traffic.network.links)) if problem.survive else ()
        self.scenario_paths = [
            traffic.paths,
            *(route_demands(traffic.network, traffic.demands, i) for i in failures),
        ]
        self.crossed = [(paths.arcs @ problem.sees.T).toarray() for paths in self.scenario_paths]
        self.failures = [None, *failures]
        if problem.requirement:
            self.every_path = AllPathsOracle(traffic.network, traffic.counters.bounds.tolerance)

    def compute_feasible_coverage(self, selected):
        """Return the coverage of mask `selected`, or None if it violates a limit or demand goal."""
        problem = self.problem
        carries = (problem.traffic.path_bps > 0) | bool(problem.requirement)
        if (
            (problem.is_fixed & ~selected).any()
            or any(selected[members].sum() > 1 for members in problem.caps)
            or (problem.max_monitors is not None and selected.sum() > problem.max_monitors)
            or (problem.budget is not None and problem.costs @ selected > problem.budget + 1e-9)
            or (problem.count_once and (self.crossed[0][carries] @ selected > 1).any())
        ):
            return None
        min_coverage = 1.0
        for failed, paths, crossed in zip(
            self.failures, self.scenario_paths, self.crossed, strict=True
        ):
            covered = paths.average_by_demand(crossed @ selected > 0)
            if (paths.routed & (covered < problem.per_demand - 1e-9)).any():
                return None
            if problem.requirement:
                on_arcs = selected @ problem.sees
                min_coverage = min(
                    min_coverage,
                    self.every_path.solve_min_coverage(lambda a, x=on_arcs: a @ x > 0, failed),
                )
            elif paths.routed.any():
                bps = problem.traffic.demands.bps
                min_coverage = min(min_coverage, covered @ bps / (paths.routed @ bps))
        return min_coverage

    def compute_rank(self, selected):
        """Return the lexicographic objective of mask `selected`, or None if it misses a goal."""
        problem, coverage = self.problem, self.compute_feasible_coverage(selected)
        if coverage is None or (not problem.maximises and coverage < problem.coverage - 1e-9):
            return None
        changes = (selected != problem.preferred)[~problem.is_fixed].sum()
        return (
            -round(coverage, 7) if problem.maximises else 0,
            round(problem.costs @ selected, 7),
            changes if np.any(problem.preferred & ~problem.is_fixed) else 0,
            np.sum(problem.weight * selected),
        )

    def find_best_rank(self):
        plans = [np.array(plan) for plan in product([False, True], repeat=self.problem.size)]
        if self.problem.maximises:
            return min(filter(None, map(self.compute_rank, plans)), default=None)
        best = None
        for plan in sorted(plans, key=lambda plan: self.problem.costs @ plan):
            if best is not None and self.problem.costs @ plan > best[1] + 1e-6:
                break
            best = min(filter(None, [best, self.compute_rank(plan)]), default=None)
        return best


def build_selection_mask(problem, cover):
    return np.isin(np.arange(problem.size), cover.selected)


def build_figure_3_case():
    """A line whose links carry 1, 3, 4, 3 and 1: the busiest is in no best plan."""
    demands = [("b", "d", 2e6), ("c", "e", 2e6), ("a", "c", 1e6), ("d", "f", 1e6)]
    return build_test_network(pairwise("abcdef")), Demands.of(demands)


def plan_taps(net, demands=None, deadline=NO_DEADLINE, **keys):
    policy = Policy(passive={"monitor": "tap", **keys}, active=False)
    return make_plan(net, demands, policy, deadline).passive


def get_tapped_links(net, plan):
    """The links of a plan's taps, as `a-b`, and its edge ports as `a-`."""
    at = {(m.device, m.interface) for m in plan.monitors}
    return {
        f"{link.a.device}-{link.b.device if link.b else ''}"
        for link in net.links
        if (link.a.device, link.a.interface) in at
    }
