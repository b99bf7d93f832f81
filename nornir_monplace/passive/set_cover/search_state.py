"""The state of one stage of the search: its constraints, incumbent, cutoff and lower bound."""

import math
from collections.abc import Callable, Iterator
from copy import copy

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats

# A search yields the work of each of its steps, in matrix entries visited. Shares of work, unlike
# shares of time, come out the same on every run.
Steps = Iterator[float]
# Plans whose coverage, or relative cost, differs by less than this are treated as equal.
RESOLUTION = 1e-7
_GRID_TOLERANCE = 1e-6


class SearchState:
    """The search for a plan with `rows @ selected <= limits` that misses at most `max_missed`.

    It minimises the first row or, if `maximises`, the missed share. `forced` and `free` mask the
    candidates that are fixed to 1 and undecided. Each incumbent tightens the cutoff, and is optimal
    once the bound exceeds it.
    """

    def __init__(
        self,
        rows: Floats,
        limits: Floats,
        max_missed: float,
        forced: Bools,
        free: Bools,
        *,
        maximises: bool = False,
        min_step: float = 0.0,
        label: str = "cost",
    ) -> None:
        self.rows, self.limits, self.max_missed = rows, np.array(limits, float), max_missed
        self.forced, self.free, self.maximises, self.label = forced, free, maximises, label
        self.grid = 0.0 if maximises else compute_granularity(rows[0][forced | free])
        scale = 1.0 if maximises else float(rows[0].max(initial=0)) or 1.0
        self.step = max(self.grid, min_step) * (1 - _GRID_TOLERANCE) or RESOLUTION * scale
        self.initial_max_missed = max_missed
        # Lazy constraints: returns a selection's true missed share when the search runs on a
        # relaxation.
        self.lazy_check: Callable[[Bools], float] | None = None
        self.incumbent: Bools | None = None
        self.value, self.missed, self.initial_cutoff = math.inf, 1.0, self.cutoff
        self.bound = 0.0 if maximises else float(rows[0] @ forced + rows[0][free].clip(max=0).sum())

    @property
    def cutoff(self) -> float:
        """The worst objective value that would still improve on the incumbent."""
        return self.max_missed if self.maximises else float(self.limits[0])

    @property
    def done(self) -> bool:
        return self.bound > self.cutoff

    def is_within_limits(self, selected: Bools) -> bool:
        return bool((self.rows @ selected <= self.limits).all())

    def try_incumbent(self, selected: Bools, missed: float) -> bool:
        if missed > self.max_missed or not self.is_within_limits(selected):
            return False
        if self.lazy_check is not None and (missed := self.lazy_check(selected)) > self.max_missed:
            return False
        self.incumbent, self.missed = selected.copy(), missed
        self.value = missed if self.maximises else float(self.rows[0] @ selected)
        self._set_cutoff(self.value - self.step)
        return True

    def raise_bound(self, bound: float) -> None:
        """Record that no plan within the cutoff is better than `bound`."""
        bound = min(bound, self.value, self.cutoff + self.step)
        if self.grid and math.isfinite(bound):
            bound = min(self.grid * math.ceil(bound / self.grid - 10 * _GRID_TOLERANCE), self.value)
        self.bound = max(self.bound, bound)

    def mark_solved(self) -> None:
        """Record that no plan is within the cutoff: the incumbent is optimal, or the stage
        infeasible.
        """
        self.bound = self.value

    def copy_without_incumbent(self) -> SearchState:
        """A copy as it was before the first incumbent."""
        return self.copy_with_cutoff(self.initial_cutoff)

    def copy_with_cutoff(self, cutoff: float) -> SearchState:
        """A copy with no incumbent, and its own cutoff."""
        other = copy(self)
        other.limits, other.incumbent, other.value = self.limits.copy(), None, math.inf
        other._set_cutoff(
            self.grid * (math.floor(cutoff / self.grid + _GRID_TOLERANCE) + _GRID_TOLERANCE)
            if self.grid
            else cutoff
        )
        return other

    def report_progress(self, deadline: Deadline) -> None:
        if deadline.progress is None:
            return
        if self.incumbent is None:
            deadline.report_progress("Placement: looking for a first plan")
        elif self.maximises:
            deadline.report_progress(
                f"Placement: coverage {1 - self.value:.2%}, at most {1 - self.bound:.2%}"
            )
        elif self.label == "cost":
            deadline.report_progress(
                f"Placement: cost {self.value:,.6g}, at least {self.bound:,.6g}"
            )
        else:
            deadline.report_progress(
                f"Placement: among the cheapest plans, looking for {self.label}"
            )

    def _set_cutoff(self, cutoff: float) -> None:
        if self.maximises:
            self.max_missed = cutoff
        else:
            self.limits[0] = cutoff


def compute_granularity(values: Floats) -> float:
    """Return the greatest common divisor of `values`, to four decimals, or 0 if there is none."""
    sizes = np.unique(np.abs(values[values != 0]))
    if len(sizes) <= 1:
        return float(sizes.max(initial=0))
    for scale in 10.0 ** np.arange(5):
        integers = np.round(sizes * scale)
        if integers[-1] <= 1e7 and np.allclose(sizes * scale, integers, rtol=1e-13, atol=0):
            return float(np.gcd.reduce(integers.astype(np.int64)) / scale)
    return 0.0


def run_steps(
    steps: Steps, state: SearchState, deadline: Deadline, max_work: float = math.inf
) -> None:
    """Consume `steps` until they end, `state` is solved, `deadline` expires or
    `max_work` is spent.
    """
    while max_work > 0 and not state.done and not deadline.expired:
        work = next(steps, None)
        if work is None:
            return
        max_work -= work
        state.report_progress(deadline)
