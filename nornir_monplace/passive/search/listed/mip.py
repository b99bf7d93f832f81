"""The placement MIP, with rows for failures and demands generated as solutions violate them.

The variables are x by candidate, the missed share, a constant 1, and whether each set is missed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.problem.scenarios import deduplicate_rows
from nornir_monplace.passive.search.cover import SLACK
from nornir_monplace.passive.search.listed.presolve import (
    fix_symmetric_pairs,
    remove_dominated_rows,
)
from nornir_monplace.passive.search.listed.separation import Separation, SeparationOracle
from nornir_monplace.passive.set_cover.search_state import SearchState
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.ortools import Program

# Add all failure scenarios at the start up to this many matrix entries. Add per-demand rows in
# batches of `_ROW_BATCH_SIZE`.
_MAX_EAGER_ENTRIES = 4_000
_ROW_BATCH_SIZE = 4_000
# The missed share is in thousandths, which tightens the solver's effective tolerance by that
# factor.
MISSED_UNIT = 1e-3


@dataclass(frozen=True, eq=False)
class MipInstance:
    program: Program
    hint: Floats | None


class MasterProblem:
    """The restricted master problem of a stage: the MIP with the rows generated so far."""

    def __init__(self, oracle: SeparationOracle, state: SearchState) -> None:
        self.oracle, self.state, scenarios = oracle, state, oracle.scenarios
        self.unbounded_state = state.copy_without_incumbent()
        is_seen = scenarios.sets @ state.forced.astype(float) > 0
        required = oracle.find_required_sets(self.unbounded_state.max_missed) & ~is_seen
        is_open = diags_array(state.free.astype(float))
        open_sets = csr_array(diags_array((~is_seen).astype(float)) @ scenarios.sets @ is_open)
        open_sets.eliminate_zeros()
        self.sets, self.merged = deduplicate_rows(open_sets)
        # The sets that may be missed. Every other set is covered by a forced candidate or by a
        # `required` row.
        self.optional = ~is_seen & ~required
        self.exclusive = np.zeros(self.sets.shape[0], bool)
        self.exclusive[self.merged[oracle.is_exclusive & ~is_seen]] = True
        self.required = remove_dominated_rows(self.sets[np.unique(self.merged[required])])
        self.forced = state.forced
        if not (self.optional & (oracle.set_usage > 0)).any() and oracle.exclusive is None:
            self.forced = self.forced | fix_symmetric_pairs(self.required, state.rows)
        self.is_active = np.arange(self.required.shape[0]) < _ROW_BATCH_SIZE

        may_miss = scenarios.shares @ self.optional.astype(float)
        at_risk = np.flatnonzero(may_miss > 1 - oracle.required_shares + SLACK)
        self.routings = at_risk if len(at_risk) <= _ROW_BATCH_SIZE else at_risk[:0]
        count = scenarios.count
        self.included = list(
            range(count if count * scenarios.starts[1] <= _MAX_EAGER_ENTRIES else 1)
        )
        self.cover_cuts: list[Bools] = []

    def add_violated_rows(self, selected: Bools, result: Separation) -> None:
        """Add rows that cut off an infeasible plan."""
        unmet = np.flatnonzero(~self.is_active & (self.required @ selected.astype(float) == 0))
        self.is_active[unmet[:_ROW_BATCH_SIZE]] = True
        violated_routings = np.setdiff1d(result.violated_routings, self.routings)[
            : 0 if len(unmet) else _ROW_BATCH_SIZE
        ]
        self.routings = np.concatenate([self.routings, violated_routings])
        failing = [scenario for scenario in result.scenarios if scenario not in self.included]
        self.included += failing
        if not (len(unmet) or len(violated_routings) or failing):
            # The solution is feasible only within the solver's tolerance: add a cover cut.
            self.cover_cuts.append(selected)

    def build(self) -> MipInstance:
        oracle, state, scenarios = self.oracle, self.state, self.oracle.scenarios
        shares = scenarios.shares[self.routings]
        included = self.included if self.unbounded_state.max_missed < 1 or state.maximises else []
        scenario_routings = [scenarios.get_routings(scenario) for scenario in included]
        used = np.zeros(scenarios.sets.shape[0], bool)
        used[scenarios.shares[np.concatenate([self.routings, *scenario_routings])].indices] = True
        with_variable = np.unique(self.merged[used & self.optional])
        is_linear = (np.diff(self.sets.indptr) <= 1) | self.exclusive
        with_variable = with_variable[~is_linear[with_variable]]

        lp = ProgramBuilder()
        max_missed = min(self.unbounded_state.max_missed, 1) / MISSED_UNIT
        x = lp.add_columns(len(state.forced), self.forced, state.forced | state.free, integer=True)
        missed_share = lp.add_columns(1, 0 if state.maximises else max_missed, max_missed)
        lp.add_columns(1, 1, 1)
        is_missed = lp.add_columns(len(with_variable))
        missed = self._build_missed_matrix(with_variable, is_linear)
        all_columns = np.arange(lp.width)

        lp.add_constraints((csr_array(-state.rows), x), low=-self.unbounded_state.limits)
        lp.add_constraints((self.sets[with_variable], x), (1, is_missed), low=1)
        lp.add_constraints((self.required[np.flatnonzero(self.is_active)], x), low=1)
        lp.add_constraints((-self.sets[np.flatnonzero(self.exclusive)], x), low=-1)
        lp.add_constraints(
            (csr_array(1.0 - np.array(self.cover_cuts, bool).reshape(-1, len(x))), x), low=1
        )
        lp.add_constraints(
            (-(shares @ missed), all_columns), low=oracle.required_shares[self.routings] - 1 - SLACK
        )
        for routings in scenario_routings:
            self._add_scenario(lp, routings, missed, missed_share)
        objective = lp.build_dense_vector(
            [(1, missed_share) if state.maximises else (state.rows[0], x)]
        )
        return MipInstance(
            lp.build_program(objective), self._build_warm_start(with_variable, max_missed)
        )

    def _build_missed_matrix(self, with_variable: Ints, is_linear: Bools) -> csr_array:
        """Sets by variables: whether each set is missed, as a linear expression."""
        count, linear = self.sets.shape[0], is_linear.astype(float)
        blocks = [
            -(diags_array(linear) @ self.sets),
            csr_array((count, 1)),
            csr_array(linear[:, None]),
            eye_array(count, format="csc")[:, with_variable],
        ]
        by_merged = csr_array(hstack(blocks, format="csr"))
        return csr_array(diags_array(self.optional.astype(float)) @ by_merged[self.merged])

    def _add_scenario(
        self, lp: ProgramBuilder, routings: Ints, missed: csr_array, missed_share: Ints
    ) -> None:
        scenarios, all_columns = self.oracle.scenarios, np.arange(missed.shape[1])
        bps = self.oracle.traffic.demands.bps * scenarios.routed[routings]
        if bps.any():
            volume = csr_array(bps[None, :] / bps.sum() / MISSED_UNIT) @ scenarios.shares[routings]
            lp.add_constraints((-(volume @ missed), all_columns), (1, missed_share), low=0)

    def _build_warm_start(self, with_variable: Ints, max_missed: float) -> Floats | None:
        state = self.state
        if state.incumbent is None:
            return None
        missed = min(state.missed / MISSED_UNIT + 1e-7, max_missed)
        is_missed = self.sets[with_variable] @ state.incumbent.astype(float) == 0
        scalars = np.array([missed if state.maximises else max_missed, 1])
        return np.concatenate([state.incumbent, scalars, is_missed]).astype(float)
