import math
from dataclasses import replace
from threading import Timer

import numpy as np
import pytest
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.solver.ortools import Program, solve

KNAPSACK = Program(
    objective=np.array([-10.0, -7, -6]),
    matrix=csr_array([[5.0, 3, 3]]),
    row_high=6,
    high=1,
    integer=True,
)


def build_market_split():
    """Return a market split MIP: feasible solutions are easy to find, optimality is
    hard to prove.
    """
    weights = np.random.default_rng(1).integers(100, size=(8, 70))
    half = weights.sum(axis=1) // 2
    is_x = np.arange(78) < 70
    matrix = csr_array(np.hstack([weights, np.eye(8)]))
    return Program(1.0 * ~is_x, matrix, half, half, high=np.where(is_x, 1, np.inf), integer=is_x)


def test_mip_is_solved_without_output(capfd):
    solution = solve(KNAPSACK, hint=np.array([1.0, 0, 0]))
    assert (solution.status, solution.values.round().tolist()) == ("optimal", [0, 1, 1])
    assert (solution.objective, solution.bound) == pytest.approx((-13, -13))
    assert capfd.readouterr() == ("", "")


def test_an_lp_has_duals():
    solution = solve(replace(KNAPSACK, integer=False))
    assert (solution.objective, *solution.duals) == pytest.approx((-13, -2))


@pytest.mark.parametrize("change", [{"low": 1}, {"low": 2}, {"row_low": 7}])
def test_infeasible(change):
    solution = solve(replace(KNAPSACK, **change))
    assert (solution.status, solution.values, solution.bound) == ("infeasible", None, math.inf)


def test_ctrl_c_keeps_the_incumbent():
    program, deadline = build_market_split(), Deadline()
    Timer(1.0, deadline.stop.set).start()
    solution = solve(program, deadline, hint=np.append(np.zeros(70), program.row_low))
    assert solution.status != "optimal"
    assert solution.bound <= solution.objective


def test_a_node_limit_ends_at_the_same_point_every_time():
    runs = [solve(build_market_split(), scip_settings={"limits/totalnodes": 20}) for _ in range(2)]
    assert [run.status for run in runs] == ["feasible", "feasible"]
    assert np.array_equal(runs[0].values, runs[1].values)
