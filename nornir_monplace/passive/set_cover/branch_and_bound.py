"""Branch and bound for partial cover, with Lagrangian bounds and reduced-cost fixing.

Reduced costs fix most candidates at each node. The sets that are then seen drop out and the others
merge, so the problem shrinks fast with depth.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.set_cover.cuts import separate_cuts
from nornir_monplace.passive.set_cover.enumeration import (
    MAX_ENUMERATED_CANDIDATES,
    find_best_subset,
)
from nornir_monplace.passive.set_cover.lagrangian import (
    Bound,
    CoverRelaxation,
    Iterate,
    Lagrangian,
    compute_lagrangian_bound,
    compute_min_cost,
    compute_primal_value,
)
from nornir_monplace.passive.set_cover.search_state import SearchState, Steps
from nornir_monplace.passive.set_cover.sets import PartialCover

_ITERATIONS_PER_BLOCK = 20
# A block of iterations is split into chunks of about this many matrix entries, so that the deadline
# is checked between them.
_CHUNK_ENTRIES = 2_000_000
_MAX_BLOCKS_WITHOUT_CUTS = 12
_BLOCKS_PER_CUT = 2
# Bounding continues while this many more improvements like the last would prune the node.
_ROOT_LOOKAHEAD_STEPS = 30.0
_NODE_LOOKAHEAD_STEPS = 4.0
# A node is bounded again before it branches, if this share of its candidates is fixed.
_MIN_FIXED_FRACTION = 0.15
_NODE_WORK = 500_000


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A node of the branch-and-bound tree: the reduced cover and its dual iterate."""

    # The cover over the unfixed candidates, whose original indexes are `columns`.
    cover: PartialCover
    columns: Ints
    iterate: Iterate
    # Mask over all candidates of those fixed to 1.
    fixed_selection: Bools

    def fix_variables(self, fix_to_one: Bools, keep_free: Bools) -> Subproblem:
        cover, set_map = self.cover.reduce_by_fixing(fix_to_one, keep_free)
        iterate = self.iterate.project_to_subproblem(self.cover, cover, set_map, keep_free)
        return Subproblem(
            cover, self.columns[keep_free], iterate, self.extend_selection(fix_to_one)
        )

    def extend_selection(self, local_selection: Bools) -> Bools:
        """Return a mask over all candidates: those fixed to 1, plus `local_selection`, which is
        indexed by `columns`.
        """
        selected = self.fixed_selection.copy()
        selected[self.columns[local_selection]] = True
        return selected


def build_root_node(cover: PartialCover, state: SearchState, start: Bools) -> Subproblem:
    """Return the subproblem over `state.free`, with initial multipliers from the
    selection `start`.
    """
    crossings = cover.count_crossings(start)
    iterate = Iterate(
        x=start.astype(float),
        unseen=(crossings == 0).astype(float),
        multipliers=cover.volume * np.maximum(1 - crossings / 1.5, 0),
        limit_duals=np.zeros(len(state.rows) + 1),
        cuts=np.zeros((0, 3), np.int64),
        cut_multipliers=np.zeros(0),
    )
    full_problem = Subproblem(cover, np.arange(cover.size), iterate, state.forced)
    return full_problem.fix_variables(state.forced, state.free)


class BranchAndBound:
    def __init__(self, root: Subproblem, state: SearchState) -> None:
        # `root.iterate` is updated during bounding, as a warm start for other searches.
        self.root, self.state = root, state
        self.has_root_bound = False
        self.rng = np.random.default_rng(0)
        self.stack: list[tuple[Subproblem, Bools, Bools]] = []

    def iter_steps(self) -> Steps:
        """Search depth first, yielding the work of each step. The stage is solved once the iterator
        is exhausted.
        """
        yield from self._process_node(self.root, is_root=True)
        while self.stack:
            parent, fix_to_one, keep_free = self.stack.pop()
            yield _NODE_WORK + 15 * parent.cover.sets.nnz
            yield from self._process_node(
                parent.fix_variables(fix_to_one, keep_free), is_root=False
            )
        self.state.mark_solved()

    def bound_root(self) -> Steps:
        if (self._compute_node_limits(self.root)[1] < 0).any():
            self.state.mark_solved()
        else:
            yield from self._bound_node(self.root, is_root=True, use_cuts=False)

    def _compute_node_limits(self, node: Subproblem) -> tuple[Floats, Floats]:
        """Return the stage's constraint rows and their slack at `node`, with the implied
        cardinality constraint as the second row.
        """
        rows = self.state.rows[:, node.columns]
        slack = self.state.limits - self.state.rows @ node.fixed_selection
        sorted_rows = np.sort(rows[:2], axis=1)
        max_count = (sorted_rows.cumsum(axis=1) <= slack[:2, None]).sum(axis=1).min()
        is_count_informative = (
            not sorted_rows.size or (sorted_rows[:, 0] < sorted_rows[:, -1]).all()
        )
        count_row = np.full((1, rows.shape[1]), float(is_count_informative))
        return np.vstack([rows[:1], count_row, rows[1:]]), np.concatenate(
            [slack[:1], [max_count], slack[1:]]
        )

    def _process_node(self, node: Subproblem, *, is_root: bool) -> Steps:
        """Bound `node` and fix variables by reduced cost, until it is pruned, solved or branched
        on.
        """
        state = self.state
        use_cuts = not is_root or len(node.iterate.cuts) > 0
        while True:
            cover = node.cover
            state.try_incumbent(node.fixed_selection, cover.uncoverable + cover.volume.sum())
            rows, slack = self._compute_node_limits(node)
            if (slack < 0).any() or cover.uncoverable > state.max_missed or not len(cover.volume):
                return
            if self._solve_by_enumeration(node, rows, slack):
                return
            keep_free = (rows <= slack[:, None]).all(axis=0) & (cover.load > 0)
            fix_to_one = keep_free & ~state.rows[:, node.columns].any(axis=0)
            if not fix_to_one.any() and keep_free.mean() > 1 - _MIN_FIXED_FRACTION:
                node, bound = yield from self._bound_node(node, is_root=is_root, use_cuts=use_cuts)
                self.has_root_bound, was_cut, use_cuts = True, use_cuts, True
                if bound.missed > state.max_missed:
                    return
                if self._try_rounding(node):
                    continue
                gap = state.max_missed - bound.missed
                fix_to_one, keep_free = (
                    bound.reduced_cost > gap,
                    keep_free & (bound.reduced_cost >= -gap),
                )
                if (fix_to_one & ~keep_free).any():
                    return
                if (
                    was_cut
                    and fix_to_one.sum() <= 2
                    and (keep_free & ~fix_to_one).mean() > 1 - _MIN_FIXED_FRACTION
                ):
                    self._branch(node, fix_to_one, keep_free & ~fix_to_one)
                    return
            node = node.fix_variables(fix_to_one, keep_free & ~fix_to_one)
            yield _NODE_WORK + 15 * cover.sets.nnz

    def _solve_by_enumeration(self, node: Subproblem, rows: Floats, slack: Floats) -> bool:
        """Solve a small node by enumeration. False if it has to be searched."""
        cover, state = node.cover, self.state
        if cover.size > MAX_ENUMERATED_CANDIDATES or state.lazy_check is not None:
            return False
        best = find_best_subset(cover, rows, slack, state)
        return best is None or state.try_incumbent(
            node.extend_selection(best), cover.compute_missed(best)
        )

    def _bound_node(
        self, node: Subproblem, *, is_root: bool, use_cuts: bool
    ) -> Generator[float, None, tuple[Subproblem, Bound]]:
        """Iterate on the Lagrangian dual until `node` is pruned or the bound stalls. Return the
        updated node and its best bound.
        """
        state, cover, iterate = self.state, node.cover, node.iterate
        rows, slack = self._compute_node_limits(node)
        relaxation = CoverRelaxation(cover, iterate.cuts)
        best = latest = compute_lagrangian_bound(
            relaxation.build_lagrangian(iterate), iterate.limit_duals, rows, slack
        )
        iterate = (
            iterate if iterate.limit_duals.any() else replace(iterate, limit_duals=best.limit_duals)
        )
        history, lookahead_steps = (
            [-np.inf],
            _ROOT_LOOKAHEAD_STEPS if is_root else _NODE_LOOKAHEAD_STEPS,
        )
        for block in count(1):
            if best.missed > state.max_missed or (slack < 0).any():
                break
            min_unit = 0.1 * max(state.max_missed - cover.uncoverable, 1e-9) / max(cover.size, 1)
            unit = max(float((latest.limit_duals @ rows).sum()) / max(cover.size, 1), min_unit)
            chunk_count = min(_ITERATIONS_PER_BLOCK, 1 + relaxation.matrix.nnz // _CHUNK_ENTRIES)
            for _ in range(chunk_count):
                iterate, work = relaxation.run_pdhg(
                    iterate, rows, slack, unit, _ITERATIONS_PER_BLOCK // chunk_count
                )
                yield work
            lagrangian = relaxation.build_lagrangian(iterate)
            latest = compute_lagrangian_bound(lagrangian, iterate.limit_duals, rows, slack)
            best = max(best, latest, key=lambda bound: bound.missed)
            if is_root:
                self._update_root_bound(replace(node, iterate=iterate), lagrangian, best)
            yield _NODE_WORK / 2
            rows, slack = self._compute_node_limits(node)
            gap = state.max_missed - best.missed
            if not use_cuts:
                primal_bound = compute_primal_value(cover, iterate.x, rows, slack)
                if block == _MAX_BLOCKS_WITHOUT_CUTS or 3 * (primal_bound - best.missed) < gap:
                    break
            elif block % _BLOCKS_PER_CUT == 0 and gap >= 0:
                history.append(best.missed)
                earlier = history[max(0, len(history) - (4 if is_root else 2))]
                if lookahead_steps * (best.missed - earlier) <= gap:
                    break
                iterate = separate_cuts(cover, iterate, self.rng)
                relaxation = CoverRelaxation(cover, iterate.cuts)
                yield _NODE_WORK + 60 * cover.sets.nnz
        return replace(node, iterate=iterate), best

    def _update_root_bound(self, node: Subproblem, lagrangian: Lagrangian, bound: Bound) -> None:
        state, self.root = self.state, node
        if state.maximises:
            state.raise_bound(bound.missed)
        else:
            row = state.rows[0]
            state.raise_bound(
                row @ node.fixed_selection
                + compute_min_cost(lagrangian, row[node.columns], state.max_missed)
            )

    def _try_rounding(self, node: Subproblem) -> bool:
        local_selection = self.round_solution(node, node.iterate.x)
        return self.state.try_incumbent(
            node.extend_selection(local_selection), node.cover.compute_missed(local_selection)
        )

    def round_solution(self, node: Subproblem, x: Floats) -> Bools:
        """Return the candidates with the largest `x` that together satisfy the limits."""
        rows, slack = self._compute_node_limits(node)
        order = np.argsort(-x, kind="stable")[: np.count_nonzero(x)]
        local_selection = np.zeros(len(x), bool)
        local_selection[order[(rows[:, order].cumsum(axis=1) <= slack[:, None]).all(axis=0)]] = True
        return local_selection

    def _branch(self, node: Subproblem, fix_to_one: Bools, keep_free: Bools) -> None:
        cover, x = node.cover, node.iterate.x
        # Branch on the fractional candidate with the most volume in sets whose LP row is nearly
        # tight.
        marginal = cover.volume * (np.abs(cover.sets @ x - 1) < 0.1)
        score = np.minimum(x, 1 - x) * (cover.by_candidate @ marginal)
        branch_variable = int(np.where(keep_free, score + 1e-9 * cover.load, -1).argmax())
        keep_free = keep_free.copy()
        keep_free[branch_variable] = False

        # Dominance: a plan without the branching variable needs no candidate that it dominates.
        rows, covered_sets = (
            self.state.rows[:, node.columns],
            cover.get_sets_containing(branch_variable),
        )
        other_volume = cover.volume.copy()
        other_volume[covered_sets] = 0
        exclusive_volume = cover.volume[covered_sets][cover.lengths[covered_sets] == 1].sum()
        exclusive_volume *= self.state.lazy_check is None
        is_dominated = (cover.by_candidate @ other_volume <= exclusive_volume) & (
            rows >= rows[:, [branch_variable]]
        ).all(0)
        self.stack.append((node, fix_to_one, keep_free & ~is_dominated))
        fix_to_one = fix_to_one.copy()
        fix_to_one[branch_variable] = True
        self.stack.append((node, fix_to_one, keep_free))
