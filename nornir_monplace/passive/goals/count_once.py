"""`count_once`: with every link up, no path that may carry traffic crosses two monitors."""

from collections.abc import Iterator
from typing import ClassVar, override

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.quantities import format_share
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, Violation
from nornir_monplace.passive.program import Program, RateProgram
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.traffic.crossings import (
    compute_max_by_counter,
    find_double_counted_pairs,
    find_double_counted_pool_arcs,
    has_double_counted_path,
)
from nornir_monplace.traffic.group_pairs import GroupPairs

_TOLERANCE = 1e-7


class CountOnceGoal(Goal):
    order = 60
    fits_set_cover = True
    relaxed_values: ClassVar = {"count_once": False}
    excludes_overlap = True

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        if plan.metrics.seen_twice > 0:
            finding = Finding(
                id="counted-twice",
                severity="error",
                message=f"{format_share(plan.metrics.seen_twice)} of the traffic crosses two "
                "monitors.",
                remedy="Run `monplace plan` for monitors that share no traffic.",
            )
            yield Violation("count_once", finding, "placement")

    @override
    def add_rows(self, program: Program) -> None:
        candidates = program.candidates
        if candidates.requirement is None or not program.options.placing:
            return
        pairs, sees = candidates.requirement.counters.pairs, candidates.sees
        is_integer = not isinstance(program, RateProgram)
        rows = CountOnceRows(pairs, program.lp, sees, program.placed, integer=is_integer)
        program.separators.append(rows.separate)
        program.limit_checks.append(
            lambda selected: not has_double_counted_path(pairs, selected @ sees)
        )

    @override
    def add_rate_rows(self, program: RateProgram) -> None:
        if program.candidates.requirement is not None or not program.options.placing:
            return
        active, constraints, placed = program.active, program.constraints, program.placed
        program.lp.add_constraints((constraints.sets[active.once_rows], placed), high=1)
        program.row_generators.append(
            lambda values: active.add_violated_by_placement(values[placed])
        )


class CountOnceRows:
    """No path crosses two monitors. Each pool has a column for whether any of its ports has one."""

    def __init__(
        self,
        pairs: GroupPairs,
        builder: ProgramBuilder,
        sees: csr_array,
        placed: Ints,
        *,
        integer: bool,
    ) -> None:
        self.pairs, self.builder, self.placed = pairs, builder, placed
        arcs = pairs.terminals.arc_count
        self.seen_by = csr_array((sees != 0).T, dtype=float)
        self.seen_by.resize(arcs, sees.shape[0])
        self.pools = builder.add_columns(pairs.counter_count - arcs, integer=integer)
        self.pooled = np.flatnonzero(pairs.counter >= arcs)
        self.pool_of = self.pools[pairs.counter[self.pooled] - arcs]

    def separate(self, values: Floats) -> bool:
        pairs, builder, height = self.pairs, self.builder, self.builder.height
        arcs, crossings = pairs.terminals.arc_count, self.seen_by @ values[self.placed]
        above = crossings[self.pooled] > values[self.pool_of] + _TOLERANCE
        if above.any():
            pooled_rows = self.seen_by[self.pooled[above]]
            builder.add_constraints((pooled_rows, self.placed), (-1, self.pool_of[above]), high=0)
        weights = compute_max_by_counter(pairs, crossings)
        weights[arcs:] = np.maximum(weights[arcs:], values[self.pools])
        source, sink, distance = find_double_counted_pairs(pairs, weights)
        if len(source):
            paths = pairs.build_incidence_matrix(
                pairs.find_shortest_paths(source, sink, -weights, distance)
            )
            on_arcs = paths[:, :arcs] @ self.seen_by
            builder.add_constraints((on_arcs, self.placed), (paths[:, arcs:], self.pools), high=1)
        enters, leaves = find_double_counted_pool_arcs(pairs, crossings)
        if len(enters):
            builder.add_constraints(
                (self.seen_by[enters] + self.seen_by[leaves], self.placed), high=1
            )
        return builder.height > height
