"""Helpers for the heuristics of both searches, which select a prefix of an order of the
candidates.
"""

from collections.abc import Callable, Iterator

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, Ints

_DRAW_COUNT = 16


def iter_rounding_orders(indexes: Ints, lp_values: Floats, seed: int) -> Iterator[Ints]:
    """Randomised rounding: orders of `indexes` that favour a high value in `lp_values`."""
    rng = np.random.default_rng(seed)
    for _ in range(_DRAW_COUNT):
        weights = np.maximum(lp_values[indexes], 1e-6)
        draw = rng.random(len(indexes)) / weights
        yield indexes[np.argsort(draw)]


def bisect_prefix_length(
    is_feasible: Callable[[int], bool], feasible_length: int, deadline: Deadline
) -> int:
    """The minimum feasible length that bisection finds by `deadline`, up to `feasible_length`."""
    infeasible_length = -1
    while feasible_length - infeasible_length > 1 and not deadline.expired:
        middle = (infeasible_length + feasible_length) // 2
        if is_feasible(middle):
            feasible_length = middle
        else:
            infeasible_length = middle
    return feasible_length
