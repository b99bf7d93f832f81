"""The search against brute force, and against the paper's programs on a general solver."""

import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.passive.search.listed.frontier import compute_frontier
from nornir_monplace.passive.set_cover import branch_and_bound
from nornir_monplace.passive.set_cover.search_state import SearchState, run_steps
from nornir_monplace.passive.set_cover.sets import PartialCover
from nornir_monplace.solver.ortools import solve
from tests.support.covers import (
    BruteForceOracle,
    build_random_cover_case,
    build_selection_mask,
    build_set_cover_case,
    solve_cover_case,
)
from tests.support.paper_programs import build_program_1, build_program_2

FEATURES = [
    "",
    "cost",
    "cost fixed",
    "preferred weight",
    "cost preferred fixed weight",
    "per_demand cost",
    "count_once",
    "count_once per_demand fixed",
    "caps cost",
    "survive",
    "survive per_demand cost",
    "max_monitors",
    "max_monitors fixed cost preferred",
    "max_monitors survive",
    "budget cost",
    "budget cost count_once caps",
    "guaranteed",
    "guaranteed cost preferred",
    "guaranteed max_monitors",
    "guaranteed survive",
    "guaranteed fixed weight",
    "guaranteed count_once",
    "guaranteed per_demand caps",
    "guaranteed budget cost count_once",
    "guaranteed max_monitors survive",
]
HEURISTICS = ["greedy", "by_load", "flow", "rounding"]


def generate_problem(features, seed):
    size = 6 if "guaranteed" in features else 8
    rng = random.Random(f"{features} {seed}")
    return build_random_cover_case(rng, *features.split(), max_candidates=size)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("features", FEATURES)
def test_plan_matches_brute_force_and_heuristic_bounds_are_valid(features, seed):
    problem = generate_problem(features, seed)
    oracle = BruteForceOracle(problem)
    best, cover = oracle.find_best_rank(), solve_cover_case(problem)
    heuristic_cover = solve_cover_case(
        replace(problem, method=HEURISTICS[(seed + len(features)) % 4])
    )
    if best is None:
        assert cover.status == heuristic_cover.status == "infeasible"
        return
    assert cover.status == "optimal"
    assert oracle.compute_rank(build_selection_mask(problem, cover)) == best
    assert cover.coverage == pytest.approx(
        oracle.compute_feasible_coverage(build_selection_mask(problem, cover)), abs=1e-6
    )
    rank = oracle.compute_rank(build_selection_mask(problem, heuristic_cover))
    assert rank is not None
    assert heuristic_cover.status == "feasible" or rank[:2] == best[:2]
    if problem.maximises:
        assert heuristic_cover.coverage_bound >= -best[0] - 1e-6
    else:
        assert heuristic_cover.lower_bound <= best[1] + 1e-6


def generate_tree_instance(seed, ends=12):
    """Return the path-link incidence, volumes and costs of a two-level tree with `ends` leaves.

    The instance has a large integrality gap.
    """
    rng = np.random.default_rng(seed)
    parent_link = ends + rng.integers(4, size=ends)
    pairs = [(a, b) for a in range(ends) for b in range(a)]
    crossed = np.zeros((len(pairs), ends + 4))
    for row, (a, b) in enumerate(pairs):
        crossed[
            row,
            [a, b] if parent_link[a] == parent_link[b] else [a, b, parent_link[a], parent_link[b]],
        ] = 1
    cost = rng.integers(1, 4, ends + 4).astype(float) if seed % 2 else np.ones(ends + 4)
    return crossed, rng.lognormal(0, 0.7, len(pairs)), cost


def enumerate_plans(crossed, volume, cost):
    """Return the cost and the coverage of every subset of candidates, indexed by bitmask."""
    plans = np.arange(2 ** len(cost))
    coverage = np.zeros(len(plans))
    for bits, share in zip(crossed @ 2 ** np.arange(len(cost)), volume / volume.sum(), strict=True):
        coverage += share * (plans & int(bits) > 0)
    return sum(price * (plans >> j & 1) for j, price in enumerate(cost)), coverage


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("tried_at_once", [0, 8, branch_and_bound.MAX_ENUMERATED_CANDIDATES])
def test_branch_and_bound_finds_the_optimum_and_its_cuts_are_valid(
    seed, tried_at_once, monkeypatch
):
    """Run without local search, which usually finds the optimum first and masks an
    invalid bound.
    """
    crossed, volume, cost = generate_tree_instance(seed)
    costs, coverage = enumerate_plans(crossed, volume, cost)
    cuts, separate = [], branch_and_bound.separate_cuts

    def count_cuts(*arguments):
        point = separate(*arguments)
        cuts.append(len(point.cuts))
        return point

    monkeypatch.setattr(branch_and_bound, "separate_cuts", count_cuts)
    monkeypatch.setattr(branch_and_bound, "MAX_ENUMERATED_CANDIDATES", tried_at_once)
    volumes = PartialCover.from_volumes(
        build_set_cover_case(crossed, volume).traffic.paths.arcs[:, ::2], volume / sum(volume)
    )
    none = np.zeros(len(cost), bool)
    for k in (0.8, 0.9, 0.95, 0.98):
        state = SearchState(cost[None], [cost.sum()], 1 - k, none, ~none)
        run_steps(
            branch_and_bound.BranchAndBound(
                branch_and_bound.build_root_node(volumes, state, none), state
            ).iter_steps(),
            state,
            Deadline(),
        )
        assert state.value == state.bound == costs[coverage >= k].min()
    assert tried_at_once or any(cuts)


@pytest.mark.parametrize("seed", range(2))
def test_frontier_has_max_coverage_for_each_monitor_count(seed):
    crossed, volume, _ = generate_tree_instance(seed)
    counts, coverage = enumerate_plans(crossed, volume, np.ones(crossed.shape[1]))
    covers = compute_frontier(
        build_set_cover_case(crossed, volume).build_candidates(), max_points=60
    )
    assert covers[max(covers)].coverage == pytest.approx(1)
    for count, cover in covers.items():
        assert cover.status == "optimal"
        assert cover.coverage == pytest.approx(coverage[counts <= count].max(), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("written", [build_program_1, build_program_2])
def test_the_papers_programs_give_the_same_optimum(written, seed):
    crossed, volume, cost = generate_tree_instance(seed, ends=7)
    k = (0.6, 0.85, 0.95, 1.0)[seed]
    costs, coverage = enumerate_plans(crossed, volume, cost)
    problem = build_set_cover_case(crossed, volume, cost=cost, coverage=k)
    solution = solve(written(problem.traffic.paths.arcs[:, ::2], volume, k, cost))
    optimum = costs[coverage >= k - 1e-12].min()
    assert solution.objective == pytest.approx(optimum)
    assert solve_cover_case(problem).cost == optimum


@pytest.mark.parametrize("seed", range(4))
def test_large_instance_matches_scipy_milp(seed):
    rng = np.random.default_rng(seed)
    crossed = rng.random((120, 40)) < 0.07
    crossed[np.arange(120), rng.integers(40, size=120)] = True
    volume, cost = rng.lognormal(0, 1, 120), rng.uniform(1, 3, 40).round(seed)
    problem = build_set_cover_case(crossed, volume, cost=cost, coverage=0.93)
    program = build_program_2(problem.traffic.paths.arcs[:, ::2], volume, 0.93, cost)
    optimum = milp(
        program.objective,
        constraints=LinearConstraint(program.matrix, program.row_low),
        integrality=program.integer,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    cover = solve_cover_case(problem)
    assert (cover.status, cover.cost) == ("optimal", pytest.approx(optimum.fun))
