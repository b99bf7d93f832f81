"""Abnormal termination of the simplex method, and infinite terms in a certificate."""

from types import SimpleNamespace

import numpy as np
import pytest
from pybind11_abseil import status

from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.solver import ortools
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.incremental import IncrementalLp
from nornir_monplace.traffic.guarantee.case import Certificate


@pytest.mark.parametrize(("failures", "first"), [(1, "optimal"), (2, "unknown")])
def test_an_abnormal_end_is_no_crash(monkeypatch, failures, first):
    real, solvers = ortools.mathopt.new, []

    def raise_abnormal(*_):
        raise status.StatusNotOk(status.internal_error("GLOP termination reason: ABNORMAL"))

    def new(*arguments):
        solvers.append(solver := real(*arguments))
        failing = SimpleNamespace(update=solver.update, solve=raise_abnormal)
        return failing if len(solvers) <= failures else solver

    monkeypatch.setattr(ortools.mathopt, "new", new)
    builder = ProgramBuilder()
    builder.add_constraint([(2, builder.add_columns(1))], low=1)
    lp = IncrementalLp(builder)
    assert lp.solve(np.ones(1), NO_DEADLINE).status == first
    assert lp.solve(np.ones(1), NO_DEADLINE).objective == pytest.approx(0.5)


@pytest.mark.filterwarnings("error")
def test_certificate_without_paths_is_finite_for_infinite_dual_cost():
    certificate = Certificate(np.inf, np.zeros(0), np.zeros(0))
    assert certificate.compute_lower_bound(np.inf, 0.0, np.inf) == 1
