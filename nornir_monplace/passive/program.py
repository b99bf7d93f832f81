"""The columns and objectives of the paper's Program 3. The goals add their rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, override

import numpy as np
from scipy.sparse import diags_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.problem.active_rows import ActiveRows
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.objectives import Objective
from nornir_monplace.passive.problem.scenarios import Scenarios
from nornir_monplace.solver.builder import ProgramBuilder, Sum, build_summation_matrix
from nornir_monplace.solver.incremental import IncrementalLp, Separator
from nornir_monplace.solver.ortools import Solution
from nornir_monplace.traffic.arc_sampling import compute_hazard
from nornir_monplace.traffic.guarantee.case import Start
from nornir_monplace.traffic.guarantee.envelope import NEARLY_ADDITIVE

# Below this N the gaps between integers matter, so up to `_COARSE_STEPS` rates each get a binary
# variable.
MAX_COARSE_RATE = 64
_COARSE_STEPS = 16
# Keeps a solver's tolerance on a coverage row below the evaluator's.
ROW_SCALE = 1e3


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """Which variables a program has, and its additional constraints."""

    # Whether the placement is variable; otherwise every candidate has a monitor.
    placing: bool = False
    # Whether binary choices and coarse rates are integer; otherwise the program is an LP.
    integer: bool = False
    objective_limits: Mapping[Objective, float] = field(default_factory=dict)
    # Fraction of each sample limit and of the budget that is reserved for rounding.
    margin: float = 0.0
    # Placements that need a further monitor, and placements that are excluded exactly.
    cover_cuts: Sequence[Bools] = ()
    no_good_cuts: Sequence[Bools] = ()


class CaseRows(Protocol):
    """The rows of a guarantee, with one block for each scenario that has been violated."""

    def store_solution(self, solution: Solution) -> None: ...

    def add_violated_cases(self, solution: Solution, deadline: Deadline) -> bool: ...

    def warm_up(
        self, lp: IncrementalLp, start: Start, multiplier: float, deadline: Deadline
    ) -> None: ...


class Program:
    """The program without rate columns, in which a selected candidate covers all that it sees."""

    def __init__(
        self, candidates: Candidates, options: ModelOptions, scenarios: Scenarios | None = None
    ) -> None:
        self.candidates, self.options = candidates, options
        # The paths of the listed demands. Set only without rate columns, if some demand has a goal.
        self.scenarios = scenarios
        self.lp = ProgramBuilder()
        # By candidate: whether it has a monitor (the paper's x).
        low = candidates.fixed if options.placing else 1
        self.placed = self.lp.add_columns(
            len(candidates), low, 1, options.integer and options.placing
        )
        # The cost of the columns that goals add.
        self.goal_cost: Sum = []
        self.guarantee: CaseRows | None = None
        # Each adds the rows that a solution violates to `lp`.
        self.separators: list[Separator] = []
        # Tests of a selection against the lazy rows. Adding a monitor can satisfy a failed
        # `cover_checks` test, but never a `limit_checks` test.
        self.limit_checks: list[Callable[[Bools], bool]] = []
        self.cover_checks: list[Callable[[Bools], bool]] = []

    @property
    def has_coverage_goal(self) -> bool:
        return True

    @cached_property
    def covers(self) -> Ints:
        """By candidate: the column of the share of a path that it covers."""
        return self.placed

    @cached_property
    def level(self) -> Ints:
        """The column of the coverage."""
        return self.lp.add_columns(1)

    @property
    def cost(self) -> Sum:
        return [(self.candidates.min_costs, self.placed), *self.goal_cost]


class RateProgram(Program):
    """Adds `probability` by candidate (r, times `unit`), and `delta` by aggregate of paths."""

    def __init__(self, active: ActiveRows, options: ModelOptions, objective: Objective) -> None:
        super().__init__(active.constraints.candidates, options)
        self.active, self.constraints = active, active.constraints
        candidates, lp, target = self.candidates, self.lp, self.constraints.coverage_target
        fastest, slowest = candidates.get_column("fastest"), candidates.get_column("slowest")
        geometric_mean = np.sqrt(fastest * slowest / 1024)
        middle = np.maximum(fastest, geometric_mean)
        self.unit = float(np.median(middle)) if len(middle) else 1.0
        self.min_probability, self.max_probability = self.unit / slowest, self.unit / fastest
        self.probability = lp.add_columns(len(candidates), 0, self.max_probability)
        lp.add_constraints((1, self.probability), (-self.max_probability, self.placed), high=0)
        lp.add_constraints((1, self.probability), (-self.min_probability, self.placed), low=0)
        self.samples = candidates.get_column("pps") / self.unit
        self.maximising = "shortfall" in (objective, *options.objective_limits)
        self.shortfall = lp.add_columns(1, 0 if self.maximising else 1 - target, 1 - target)
        self.hazard: Ints | None = None
        # Each marks violated rows in `active`, after which the program is built again.
        self.row_generators: list[Separator] = []
        self._cost_terms = self._build_cost()
        self._objectives: dict[Objective, Sum] = {
            "shortfall": [(1, self.shortfall)],
            "samples": [(self.samples, self.probability)],
            "changes": [(1 - 2.0 * candidates.deployed, self.placed)],
        }
        if "twice" in (objective, *options.objective_limits):
            self._objectives["twice"] = self._build_double_counting_terms()
        if "devices" in (objective, *options.objective_limits):
            self._objectives["devices"] = self._build_changed_device_terms()
        self.delta: Ints | None = None
        if self.has_coverage_goal or self.constraints.share_needed.any():
            covers, self.delta = self.covers, lp.add_columns(active.aggregate_count)
            means = active.build_aggregate_means() @ self.constraints.sets
            lp.add_constraints((1, self.delta), (-means, covers), high=0)

    @property
    @override
    def has_coverage_goal(self) -> bool:
        return self.maximising or self.constraints.coverage_target > 0

    @cached_property
    @override
    def covers(self) -> Ints:
        # A monitor covers no more than all of a path: without this, fast rates weaken the LP.
        covers, target = self.lp.add_columns(len(self.placed)), self.candidates.policy.target_rate
        self.lp.add_constraints((1, covers), (-1, self.placed), high=0)
        self.lp.add_constraints((1, covers), (-target / self.unit, self.probability), high=0)
        return covers

    @cached_property
    @override
    def level(self) -> Ints:
        level = self.lp.add_columns(1)
        self.lp.add_constraints((1, level), (1, self.shortfall), low=1, high=1)
        return level

    @property
    @override
    def cost(self) -> Sum:
        return [*self._cost_terms, *self.goal_cost]

    def get_objective(self, objective: Objective) -> Sum:
        return self.cost if objective == "cost" else self._objectives[objective]

    def add_shared_rows(self) -> None:
        """The limits on samples, the legal rates, and `options`. Call it after the goals."""
        lp, candidates, options = self.lp, self.candidates, self.options
        if len(headroom := np.array(list(candidates.sample_headroom.values()), float)):
            scales = ROW_SCALE / np.maximum(np.abs(headroom), 1e-9)
            loads = diags_array(scales / self.unit) @ candidates.loads
            lp.add_constraints(
                (loads, self.probability), high=headroom * scales * (1 - options.margin)
            )
        for selected in options.cover_cuts:
            lp.add_constraint([(1, self.placed[~selected])], low=1)
        for selected in options.no_good_cuts:
            lp.add_constraint([(2.0 * selected - 1, self.placed)], high=int(selected.sum()) - 1)
        if options.integer:
            self._add_discrete_rate_rows()
        for objective, limit in options.objective_limits.items():
            scale = ROW_SCALE / max(abs(limit), 1.0 if objective != "samples" else 1e-9)
            terms: Sum = [(np.asarray(c) * scale, at) for c, at in self.get_objective(objective)]
            lp.add_constraint(terms, high=limit * scale)

    def _build_cost(self) -> Sum:
        """Return the cost terms. A concave running cost is the minimum of its lines, so each
        monitor selects one line.
        """
        lp, entries = self.lp, self.candidates.entries
        terms: Sum = [(self.candidates.get_column("cost"), self.placed)]
        slopes = np.array([p.lines[0][1] if len(p.lines) == 1 else 0 for p in entries])
        terms.append((slopes * self.samples, self.probability))
        curved = np.flatnonzero([len(candidate.lines) > 1 for candidate in entries])
        if len(curved):
            owner = np.repeat(np.arange(len(curved)), [len(entries[j].lines) for j in curved])
            base, slope = np.array([line for j in curved for line in entries[j].lines]).T
            on_line = lp.add_columns(len(owner), integer=self.options.integer)
            probability = lp.add_columns(len(owner), 0, math.inf)
            line_sums = build_summation_matrix(owner, len(curved))
            lp.add_constraints((line_sums, on_line), (-1, self.placed[curved]), low=0, high=0)
            lp.add_constraints(
                (line_sums, probability), (-1, self.probability[curved]), low=0, high=0
            )
            lp.add_constraints(
                (1, probability), (-self.max_probability[curved][owner], on_line), high=0
            )
            terms += [(base, on_line), (slope * self.samples[curved][owner], probability)]
        return terms

    def _build_double_counting_terms(self) -> Sum:
        volumes, sets = self.constraints.compute_set_volumes(0), self.constraints.sets
        shared = np.flatnonzero((volumes > 0) & (sets.sum(axis=1) > 1))
        twice = self.lp.add_columns(len(shared), integer=self.options.integer)
        self.lp.add_constraints(
            (sets[shared], self.placed), (1 - sets[shared].sum(axis=1), twice), high=1
        )
        return [(volumes[shared], twice)]

    def _build_changed_device_terms(self) -> Sum:
        entries, on_device = self.candidates.entries, self.candidates.indexes_by_device
        is_changed = self.lp.add_columns(len(on_device), integer=self.options.integer)
        indexes = np.array([j for members in on_device.values() for j in members], int)
        owner = np.repeat(is_changed, [len(members) for members in on_device.values()])
        deployed_probability = np.array(
            [self.unit / (entries[j].deployed_rate or math.inf) for j in indexes]
        )
        max_increase = self.max_probability[indexes] - deployed_probability
        self.lp.add_constraints(
            (1, self.probability[indexes]),
            (-np.maximum(max_increase, 0), owner),
            high=deployed_probability,
        )
        max_decrease = deployed_probability - self.min_probability[indexes]
        self.lp.add_constraints(
            (1, self.probability[indexes]),
            (np.maximum(max_decrease, 0), owner),
            low=deployed_probability,
        )
        return [(1, is_changed)]

    def _add_discrete_rate_rows(self) -> None:
        """Restrict each coarse candidate to one of its discrete rates, or to any rate slower than
        all of them.
        """
        lp, entries = self.lp, self.candidates.entries
        fastest = self.candidates.get_column("fastest")
        # The hazard is convex in the rate, so over a range it lies under its chord.
        chord = compute_hazard(1 / fastest) * fastest / self.unit
        hazards: list[Sum] = [[(chord[j], self.probability[[j]])] for j in range(len(entries))]
        for j, candidate in enumerate(entries):
            if not (steps := _list_discrete_rates(candidate)):
                continue
            on_steps = self.unit / np.array(steps)
            tail_probability = 0.0 if steps[-1] == candidate.slowest else 1 / (steps[-1] + 1)
            on_step = lp.add_columns(len(steps), integer=True)
            slower = lp.add_columns(1, 0, math.inf)
            lp.add_constraint(
                [(on_steps, on_step), (1, slower), (-1, self.probability[[j]])], low=0, high=0
            )
            max_tail = self.unit * tail_probability
            lp.add_constraint(
                [(1, on_step), (-1, self.placed[[j]])], low=-1 if tail_probability else 0, high=0
            )
            lp.add_constraint(
                [(1, slower), (max_tail, on_step), (-max_tail, self.placed[[j]])], high=0
            )
            slope = -math.log1p(-tail_probability) / max_tail if tail_probability else 0.0
            hazards[j] = [(compute_hazard(on_steps / self.unit), on_step), (slope, slower)]
        self._add_tangent_rows(hazards)

    def _add_tangent_rows(self, hazards: list[Sum]) -> None:
        """Independent samplers cover 1 - exp(-hazard) of a path, which lies under its tangents."""
        lp, policy = self.lp, self.candidates.policy
        target = policy.target_rate
        if policy.combine == "additive" or target > NEARLY_ADDITIVE or self.delta is None:
            return
        self.hazard = lp.add_columns(len(hazards), 0, math.inf)
        for column, terms in zip(self.hazard[:, None], hazards, strict=True):
            lp.add_constraint([*terms, (-1, column)], low=0, high=0)
        if self.active.tangents:
            sets, at = map(np.array, zip(*self.active.tangents, strict=True))
            slope = target * np.exp(-at)
            aggregates = self.active.aggregate[sets]
            lp.add_constraints(
                (1, self.delta[aggregates]),
                (diags_array(-slope) @ self.constraints.sets[sets], self.hazard),
                high=target - slope * (1 + at),
            )

    def extract_probabilities(self, values: Floats) -> Floats:
        return np.maximum(values[self.probability], 0) / self.unit


def _list_discrete_rates(candidate: Candidate) -> list[int]:
    if candidate.fastest == candidate.slowest:
        return []
    if candidate.steps == "power_of_two":
        return [
            1 << n
            for n in range(candidate.fastest.bit_length() - 1, candidate.slowest.bit_length())
        ]
    step = 100 if candidate.steps == "hundreds" else 1
    last = min(candidate.slowest, candidate.fastest + (_COARSE_STEPS - 1) * step)
    return (
        list(range(candidate.fastest, last + 1, step))
        if candidate.fastest < MAX_COARSE_RATE * step
        else []
    )
