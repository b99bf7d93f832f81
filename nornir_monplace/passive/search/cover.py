"""The result of a placement search, which assumes that a monitor covers all that crosses it.

That is exact when every candidate can sample at the target rate and no limit on samples binds.
Otherwise it is a relaxation, and its bound still holds.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nornir_monplace.model.base import Ints

# Shortfall from a goal that is accepted as floating-point error: a tenth of the evaluator's
# tolerance.
SLACK = 1e-10


@dataclass(frozen=True, eq=False)
class Cover:
    """`optimal` and `infeasible` are proven. `unknown`: no plan was found, and none ruled out."""

    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    # Candidate indexes in ascending order, including the fixed ones.
    selected: Ints = field(default_factory=lambda: np.zeros(0, int))
    cost: float = math.inf
    # Lower bound on the cost of meeting the goals; under a limit, of reaching `coverage`.
    lower_bound: float = 0.0
    # Coverage on the policy's basis, after the worst failure if `survive` is set.
    coverage: float = 0.0
    # Upper bound on the coverage within `max_monitors` or `budget`.
    coverage_bound: float = 1.0
    timed_out: bool = False

    @property
    def has_solution(self) -> bool:
        return self.status in ("optimal", "feasible")


def list_curve_counts(min_count: int, max_count: int, max_points: int) -> list[int]:
    """Return up to `max_points` counts from `min_count` to `max_count`, denser at the start, where
    the curve bends.
    """
    skipped_count = max(0, max_count - min_count - (max_points - 1))
    step = np.arange(min(max_points, max_count - min_count + 1))
    return list(
        (min_count + step + np.round(skipped_count * (step / (max_points - 1)) ** 3))
        .astype(int)
        .tolist()
    )
