"""The first-order planner: solve the relaxation, bound it, round the links, and prove the plan."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.first_order.fallback import iter_fallback_plans
from nornir_monplace.passive.first_order.relaxation import Relaxation
from nornir_monplace.passive.first_order.selection import (
    CandidateModel,
    Selection,
    Target,
    get_selection_sort_key,
)
from nornir_monplace.traffic.arc_sampling import build_additive_sampling
from nornir_monplace.traffic.guarantee.routed import RoutedCase

# Fraction of the remaining time that each phase gets when it starts.
_RELAXATION_SHARE, _BOUND_SHARE, _DIVE_SHARE = 0.38, 0.25, 0.55
# Initial rounds in which the threshold is not updated while path violations are large.
_WARM_UP_ROUNDS = 4
_MIN_ROUNDS, _MAX_ROUNDS = 6, 60
# The relaxation has converged when no path is violated by more than this, and its cost has
# varied by less than this fraction over the last rounds.
_MAX_VIOLATION, _MAX_COST_SPREAD, _STABLE_ROUNDS = 0.005, 0.004, 3
# Convergence also requires that log(threshold) changed by at most this in the last round.
_MAX_THRESHOLD_STEP = 0.04
_BOUND_ROUNDS = 20
# A dive aims at this many steps, and takes at most twice as many.
_DIVE_STEPS, _ROUNDS_PER_DIVE_STEP = 24, 2
_MAX_PROOFS, _ROUNDS_PER_PROOF = 6, 3
# The dives of a weak relaxation, as (step count, whether only links are fixed). Their costs vary by
# 10% and more, so they all run unless a plan is within `_MAX_RESTART_GAP` of the bound.
_RESTARTS = ((6, False), (8, True), (12, False), (12, True), (18, False), (18, True))
_MAX_RESTART_GAP = 0.05
# There, a small violation costs many ports, so a proof waits up to this many rounds for it to fall.
_MAX_WEAK_PROOF_ROUNDS = 8
# The time of one proof and its check by the evaluator, in rounds.
_PROOF_COST_ROUNDS = 4
# If rounding selects too few links, each further proof attempt adds this fraction of them.
_LINK_GROWTH = 0.03
_MAX_LINK_ADDITIONS = 12
# Floating-point error that a proven guarantee may have.
_COVERAGE_TOLERANCE = 5e-10


class FirstOrderPlan(NamedTuple):
    # By candidate. None if no plan was found, which does not prove that there is none.
    selected: Bools | None
    # The proven guarantee of `selected`.
    coverage: float
    # Lower bound on the cost; with a budget, upper bound on the guarantee.
    bound: float
    timed_out: bool


def plan_first_order(
    case: RoutedCase,
    sees: csr_array,
    costs: Floats,
    is_fixed: Bools,
    target: Target,
    deadline: Deadline,
    *,
    bound_only: bool = False,
) -> FirstOrderPlan:
    """Select monitors that meet `target`, assuming that each covers all traffic that it sees.

    `sees` is the candidate-by-arc incidence matrix. If `deadline` has expired, return the fallback
    plan. With `bound_only`, compute only the bound. The plan's dual certificate is stored in
    `case`.
    """
    bound = float(costs @ is_fixed) if target.budget is None else 1.0
    if bound_only and deadline.expired:
        return FirstOrderPlan(None, 0.0, bound, timed_out=True)
    model = CandidateModel(case.scale_counters(), sees, costs, is_fixed)
    selections = list(iter_fallback_plans(model, target))
    timed_out = deadline.expired
    if not timed_out:
        if target.budget is not None:
            level = max((selection.coverage for selection in selections), default=0.0)
            target = target._replace(level=min(max(level, 0.0), 1.0))
        search = _FirstOrderSearch(Relaxation(model, target))
        scale = 2 if bound_only else 1
        search.solve_relaxation(deadline.allocate_share(scale * _RELAXATION_SHARE))
        bound = search.relaxation.compute_bound(
            _BOUND_ROUNDS, deadline.allocate_share(scale * _BOUND_SHARE)
        )
        if bound_only:
            return FirstOrderPlan(None, 0.0, bound, search.timed_out)
        if search.relaxation.is_weak():
            selections += search.run_restarted_dives(bound, deadline)
        else:
            search.dive(deadline.allocate_share(_DIVE_SHARE))
            selections += search.prove_plans(deadline)
        timed_out = search.timed_out
    for selection in sorted(
        selections, key=lambda selection: get_selection_sort_key(selection, target)
    ):
        sampling = build_additive_sampling(selection.selected @ model.sees)
        coverage = case.record_proof(sampling, selection.dual, is_final=case.pairs.is_large)
        if target.budget is not None or coverage >= target.level - _COVERAGE_TOLERANCE:
            return FirstOrderPlan(selection.selected, coverage, bound, timed_out)
    return FirstOrderPlan(None, 0.0, bound, timed_out)


class _FirstOrderSearch:
    """The phases of the first-order planner. Each has a round limit, so the result is deterministic
    unless the deadline expires.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.timed_out = relaxation, False
        self._round_s, self._needs_rounds = 0.0, True

    def solve_relaxation(self, deadline: Deadline) -> None:
        relaxation, values = self.relaxation, []
        for number in range(1, _MAX_ROUNDS + 1):
            violation = self._run_round(is_warm_up=number <= _WARM_UP_ROUNDS)
            is_budgeted = relaxation.target.budget is not None
            values.append(relaxation.lp.level if is_budgeted else relaxation.estimated_cost)
            # The cost jumps by one candidate's whenever the threshold passes it.
            jump = 0.0 if is_budgeted else 1.05 * float(np.median(relaxation.model.costs))
            spread = np.ptp(values[-_STABLE_ROUNDS:])
            is_stable = spread <= max(_MAX_COST_SPREAD * values[-1], jump)
            step = math.log(relaxation.threshold / relaxation.solved_threshold)
            is_stable &= abs(step) <= _MAX_THRESHOLD_STEP
            if number >= _MIN_ROUNDS and violation <= _MAX_VIOLATION and is_stable:
                break
            if not self._has_time(deadline, 1):
                break

    def dive(self, deadline: Deadline) -> None:
        """Fix the highest covers at 1, a few at a time. Fixing any at 0 early costs up to 2%."""
        relaxation = self.relaxation
        for remaining in range(_DIVE_STEPS, -_DIVE_STEPS, -1):
            if not len(relaxation.find_fractional_covers()):
                break
            if not self._has_time(deadline, _ROUNDS_PER_DIVE_STEP):
                break
            affordable = deadline.remaining_s / (_ROUNDS_PER_DIVE_STEP * self._round_s)
            relaxation.fix_highest_covers(1 / min(max(remaining, 2), affordable + 1))
            for _ in range(_ROUNDS_PER_DIVE_STEP):
                self._run_round()
        self._needs_rounds = relaxation.round_covers() or self.timed_out

    def run_restarted_dives(self, bound: float, deadline: Deadline) -> list[Selection]:
        """For a weak relaxation: return the selections of several dives from its solution."""
        root, selections = self.relaxation, list[Selection]()
        for step_count, links_only in _RESTARTS:
            is_first = self.relaxation is root
            if not (is_first or self._has_time(deadline, _ROUNDS_PER_DIVE_STEP * step_count)):
                return selections or self.prove_plans(deadline)
            self.relaxation = root.copy_for_dive()
            share = _DIVE_SHARE if is_first else 1.0
            self._dive_by_count(step_count, deadline.allocate_share(share), links_only)
            for _ in range(_MAX_WEAK_PROOF_ROUNDS):
                if not self._has_time(deadline, 1) or self._run_round() <= _MAX_VIOLATION:
                    break
            selections += filter(None, [self.relaxation.prove_plan()])
            if any(selection.cost <= (1 + _MAX_RESTART_GAP) * bound for selection in selections):
                return selections
        # Steps by count overshoot where a few monitors suffice, so one dive also goes by value.
        self.relaxation = root
        self.dive(deadline.allocate_share(_DIVE_SHARE))
        return selections + self.prove_plans(deadline)

    def _dive_by_count(self, step_count: int, deadline: Deadline, links_only: bool) -> None:
        """Steps by value, as in `dive`, would leave half of the links fractional at the end."""
        for remaining in range(step_count, -step_count, -1):
            if not self._has_time(deadline, _ROUNDS_PER_DIVE_STEP):
                break
            affordable = deadline.remaining_s / (_ROUNDS_PER_DIVE_STEP * self._round_s)
            share = 1 / min(max(remaining, 2), affordable)
            if not self.relaxation.fix_covers_by_count(share, links_only=links_only):
                break
            for _ in range(_ROUNDS_PER_DIVE_STEP):
                self._run_round()
        self.relaxation.round_covers()

    def prove_plans(self, deadline: Deadline) -> list[Selection]:
        """Return selections certified by repaired dual prices, adding links while none
        is feasible.
        """
        relaxation, selections = self.relaxation, []
        for attempt in range(_MAX_PROOFS + _MAX_LINK_ADDITIONS):
            for _ in range(_ROUNDS_PER_PROOF if attempt or self._needs_rounds else 0):
                if self._has_time(deadline, _PROOF_COST_ROUNDS + 1):
                    self._run_round()
            if (selection := relaxation.prove_plan()) is not None:
                selections.append(selection)
                if relaxation.target.budget is None:
                    is_converged = selection.cost <= math.ceil(1.002 * relaxation.estimated_cost)
                else:
                    is_converged = selection.coverage >= relaxation.lp.level - 2e-4
                if is_converged or len(selections) >= _MAX_PROOFS:
                    break
            elif attempt:
                count = _LINK_GROWTH * relaxation.link_values.sum()
                relaxation.add_busiest_links(math.ceil(count + attempt / 4))
            if not self._has_time(deadline, _PROOF_COST_ROUNDS + _ROUNDS_PER_PROOF):
                break
        return selections

    def _run_round(self, *, is_warm_up: bool = False) -> float:
        started = time.monotonic()
        violation = self.relaxation.run_round(is_warm_up=is_warm_up)
        self._round_s = max(time.monotonic() - started, 1e-6)
        return violation

    def _has_time(self, deadline: Deadline, round_count: int) -> bool:
        has_time = deadline.remaining_s > round_count * self._round_s
        self.timed_out |= not has_time
        return has_time
