"""`basis` and `history_share`: coverage holds for all traffic that fits the counters."""

from collections.abc import Iterator
from itertools import islice
from typing import override

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import GoalError
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import (
    Goal,
    Relaxation,
    relax_key,
)
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.demand_targets import is_guaranteed
from nornir_monplace.passive.program import Program
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.incremental import IncrementalLp
from nornir_monplace.solver.ortools import Solution
from nornir_monplace.traffic.arc_sampling import build_additive_sampling
from nornir_monplace.traffic.guarantee.case import (
    RESOLUTION,
    DualRows,
    GuaranteeCase,
    Hazards,
    Start,
)
from nornir_monplace.traffic.guarantee.envelope import ADDITIVE
from nornir_monplace.traffic.guarantee.requirement import Requirement
from nornir_monplace.traffic.routed_traffic import Traffic

# The maximum number of violated scenarios whose rows are added in one round.
_CASES_AT_ONCE = 3
_MISSING_INTERVAL_IDS = ("history-gaps", "history-unbalanced")


class GuaranteeGoal(Goal):
    order = 80
    fits_set_cover = True

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        # Counters that contradict the estimate require a guarantee under any `basis`.
        return True

    @override
    def list_relaxations(self, traffic: Traffic, policy: PassivePolicy) -> Iterator[Relaxation]:
        if policy.maximises:
            return
        if is_guaranteed(traffic, policy):
            yield relax_key("basis", "estimate", f"`basis: {policy.basis}`")
        if traffic.history is not None:
            yield relax_key("history_share", 0.0, f"`history_share: {policy.history_share:g}`")

    @override
    def check_candidates(self, candidates: Candidates) -> None:
        traffic, share = candidates.traffic, candidates.policy.history_share
        if traffic.history is None or not candidates.policy.min_coverage:
            return
        if missing_count := traffic.history.loads.count_unverified(share):
            total_count = len(traffic.history.loads) + missing_count
            causes = [f.message for f in traffic.findings if f.id in _MISSING_INTERVAL_IDS]
            raise GoalError(
                f"`history_share: {share:g}` cannot be verified: {missing_count:,} of the "
                f"history's {total_count:,} intervals have no usable readings. "
                + " ".join([*causes, "Repair the history, give a range that is stored, or lower "])
                + "`history_share`."
            )

    @override
    def add_rows(self, program: Program) -> None:
        candidates = program.candidates
        if candidates.requirement is not None and program.has_coverage_goal:
            program.guarantee = rows = GuaranteeRows(
                candidates.requirement, program.lp, candidates.sees, program.covers, program.level
            )
            program.separators.append(rows.separate)


class GuaranteeRows:
    """`covers` holds the share of a path that each candidate covers, and `level` the guarantee."""

    def __init__(
        self,
        requirement: Requirement,
        builder: ProgramBuilder,
        sees: csr_array,
        covers: Ints,
        level: Ints,
    ) -> None:
        self.requirement, self.builder, self.level, self.sees = requirement, builder, level, sees
        self.covers = covers
        self.rows: dict[GuaranteeCase, DualRows] = {}
        for case in requirement.binding:
            self._add_case(case)

    def separate(self, values: Floats) -> bool:
        added = [rows.separate(values) for rows in self.rows.values()]
        return any(added)

    def warm_up(
        self, lp: IncrementalLp, start: Start, multiplier: float, deadline: Deadline
    ) -> None:
        self.rows[self.requirement.intact].warm_up(lp, start, multiplier, deadline)

    def store_solution(self, solution: Solution) -> None:
        for rows in self.rows.values():
            rows.store_solution(solution)

    def add_violated_cases(self, solution: Solution, deadline: Deadline) -> bool:
        """Add rows for up to `_CASES_AT_ONCE` cases that `solution` violates. Return False if there
        are none.
        """
        requirement = self.requirement
        if requirement.has_one_case:
            return False
        self.store_solution(solution)
        values = solution.values
        assert values is not None
        sampling = build_additive_sampling(values[self.covers].clip(0) @ (self.sees != 0))
        shortfalls = requirement.iter_shortfalls(
            sampling, values[self.level[0]] - RESOLUTION, deadline
        )
        new = (
            shortfall.case
            for shortfall in shortfalls
            if shortfall.case and shortfall.case not in self.rows
        )
        cases = list(islice(new, _CASES_AT_ONCE))
        for case in cases:
            requirement.binding.append(case)
            self._add_case(case)
        return bool(cases)

    def _add_case(self, case: GuaranteeCase) -> None:
        variable = csr_array((self.sees != 0).T, dtype=float)
        variable.resize(case.terminals.arc_count, len(self.covers))
        if (failure := self.requirement.failure_of.get(case)) and failure.moved_arcs:
            variable = csr_array(failure.build_arc_map(variable.shape[0]) @ variable)
        hazards = Hazards(np.zeros(variable.shape[0]), variable, self.covers)
        self.rows[case] = case.add_rows(self.builder, hazards, ADDITIVE, self.level)
