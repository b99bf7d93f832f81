"""Minimum-cost beacon placement: a set cover, solved by row generation."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.active.planning.candidates import BeaconCandidates
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.solver.ortools import Program, solve

_ROWS_PER_ROUND = 150
_COST_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class BeaconSolution:
    beacon_mask: Bools
    # Lower bound on the cost of any beacons that meet the goal.
    bound: float


class BeaconCover:
    """A set cover in which row i is a set of routers, `required_counts[i]` of which must be
    beacons.

    `find_violated_rows` returns further rows that a selection violates, and none once it meets the
    goal. `probe_count` is the minimum total probe capacity of the beacons.
    """

    def __init__(
        self,
        candidates: BeaconCandidates,
        rows: Bools,
        required_counts: Ints,
        find_violated_rows: Callable[[Bools], Iterable[Bools]],
        probe_count: int,
    ) -> None:
        self._candidates = candidates
        self._rows, self._required_counts = rows, required_counts
        self._find_violated_rows = find_violated_rows
        self._capacity = np.minimum(candidates.probe_capacity, probe_count) * candidates.allowed
        self._probe_count = min(probe_count, int(self._capacity.sum()))
        self._has_integer_costs = bool(np.all(candidates.cost == candidates.cost.round()))

    def compute_beacon_cost(self, selected: Bools) -> float:
        return math.fsum(self._candidates.cost[selected])

    def solve(self, method: str, deadline: Deadline) -> BeaconSolution:
        start = self._candidates.installed
        if method != "optimal":
            return BeaconSolution(
                self._complete_cover(start, arbitrary=method == "arbitrary"),
                self._compute_lower_bound(),
            )
        best = self._remove_redundant_beacons(self._complete_cover(start))
        if (is_running := self._candidates.running_count > 0).any():
            best = min(
                self._remove_redundant_beacons(self._complete_cover(start | is_running)),
                best,
                key=self.compute_beacon_cost,
            )
        bound = self._compute_lower_bound()
        active = self._select_sparsest_rows(np.arange(len(self._rows)), 4 * _ROWS_PER_ROUND)
        if self._rows.sum() <= 8 * len(self._rows):
            active = np.arange(len(self._rows))
        while self.compute_beacon_cost(best) > bound + _COST_TOLERANCE and not deadline.expired:
            deadline.report_progress(
                f"Beacons: cost {self.compute_beacon_cost(best):g}, at least {bound:g}"
            )
            solution = solve(self._build_program(active), deadline, hint=best.astype(float))
            bound = max(bound, self._round_bound(solution.bound))
            if solution.values is None or self.compute_beacon_cost(best) <= bound + _COST_TOLERANCE:
                break
            relaxed = solution.values > 0.5
            self._add_violated_rows(relaxed)
            failed = np.flatnonzero(self._compute_row_deficits(relaxed))
            active = np.union1d(active, self._select_sparsest_rows(failed, _ROWS_PER_ROUND))
            best = min(
                best,
                self._remove_redundant_beacons(self._complete_cover(relaxed)),
                key=self.compute_beacon_cost,
            )
            if not failed.size:
                break
        return BeaconSolution(best, min(bound, self.compute_beacon_cost(best)))

    def _build_program(self, active: Ints) -> Program:
        return Program(
            objective=self._candidates.cost,
            matrix=csr_array(np.vstack([self._rows[active], self._capacity]).astype(float)),
            row_low=np.append(self._required_counts[active], self._probe_count).astype(float),
            low=self._candidates.installed.astype(float),
            high=self._candidates.allowed.astype(float),
            integer=True,
        )

    def _select_sparsest_rows(self, rows: Ints, max_rows: int) -> Ints:
        distinct = np.array(list({self._rows[row].tobytes(): row for row in rows}.values()), int)
        row_sizes = self._rows[distinct].sum(axis=1)
        order = np.argsort(row_sizes, kind="stable")
        return distinct[order[:max_rows]]

    def _compute_row_deficits(self, selected: Bools) -> Ints:
        deficits = self._required_counts - self._rows[:, selected].sum(axis=1)
        return np.maximum(deficits, 0)

    def _add_violated_rows(self, selected: Bools) -> bool:
        """Add the new rows that `selected` violates. Return False if there are none."""
        if new_rows := list(
            {row.tobytes(): row for row in self._find_violated_rows(selected)}.values()
        ):
            self._rows = np.vstack([self._rows, *new_rows])
            self._required_counts = np.append(self._required_counts, np.ones(len(new_rows), int))
        return bool(new_rows)

    def _complete_cover(self, selected: Bools, arbitrary: bool = False) -> Bools:
        selected = self._extend_greedily(selected, arbitrary)
        while self._add_violated_rows(selected):
            selected = self._extend_greedily(selected, arbitrary)
        return selected

    def _extend_greedily(self, selected: Bools, arbitrary: bool) -> Bools:
        """Extend `selected` until all rows and the probe capacity are met. Each step adds the
        beacon that covers the most rows per cost or, if `arbitrary`, a random one that covers a
        row.
        """
        selected, cost = selected.copy(), np.maximum(self._candidates.cost, _COST_TOLERANCE)
        priority = 1.0 + np.random.default_rng(0).permutation(len(selected))
        deficits = self._compute_row_deficits(selected)
        gain = self._rows[deficits > 0].sum(axis=0) * ~selected
        while gain.any():
            beacon = np.argmax((gain > 0) * priority if arbitrary else gain / cost)
            selected[beacon] = True
            covered_rows = self._rows[:, beacon] & (deficits > 0)
            deficits -= covered_rows
            gain = (gain - self._rows[covered_rows & (deficits == 0)].sum(axis=0)) * ~selected
        while (missing_capacity := self._probe_count - self._capacity[selected].sum()) > 0:
            selected[np.argmax(np.minimum(self._capacity, missing_capacity) * ~selected / cost)] = (
                True
            )
        return selected

    def _remove_redundant_beacons(self, selected: Bools) -> Bools:
        """Return `selected` without the beacons that later additions made redundant."""
        for _ in range(3):
            reduced = selected.copy()
            surplus = self._rows[:, selected].sum(axis=1) - self._required_counts
            optional = np.flatnonzero(selected & ~self._candidates.installed)
            keys = (self._candidates.running_count[optional], -self._candidates.cost[optional])
            for beacon in optional[np.lexsort(keys)]:
                has_capacity = (
                    self._capacity[reduced].sum() - self._capacity[beacon] >= self._probe_count
                )
                if has_capacity and np.all(surplus[self._rows[:, beacon]] > 0):
                    reduced[beacon] = False
                    surplus -= self._rows[:, beacon]
            if np.array_equal(reduced, selected) or not self._add_violated_rows(reduced):
                return reduced
        return selected

    def _compute_lower_bound(self) -> float:
        """Return the larger of a dual ascent bound and the cost of the required probe capacity."""
        reduced_costs: Floats = self._candidates.cost.copy()
        dual_objective = 0.0
        for row in np.argsort(self._rows.sum(axis=1), kind="stable"):
            in_row: Bools = self._rows[row]
            dual_value = reduced_costs[in_row].min()
            reduced_costs[in_row] -= dual_value
            dual_objective += dual_value * self._required_counts[row]
        has_capacity = self._capacity > 0
        per_probe = min(
            self._candidates.cost[has_capacity] / self._capacity[has_capacity], default=0.0
        )
        return self._round_bound(max(dual_objective, per_probe * self._probe_count))

    def _round_bound(self, bound: float) -> float:
        bound = max(float(bound), 0.0)
        return (
            math.ceil(bound - _COST_TOLERANCE)
            if self._has_integer_costs and bound < math.inf
            else bound
        )
