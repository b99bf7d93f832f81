"""The interface of a goal. Each method has a default, so a goal overrides only those it needs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Link, Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.scenarios import Scenarios
from nornir_monplace.passive.program import Program, RateProgram
from nornir_monplace.solver.builder import Sum
from nornir_monplace.traffic.coverage import Coverage
from nornir_monplace.traffic.estimate.listing import Selection
from nornir_monplace.traffic.routed_traffic import Traffic
from nornir_monplace.traffic.terminals import Terminals

REPLAN_REMEDY = "Run `monplace plan` for the monitors and rates that reach it."


@dataclass(frozen=True, eq=False)
class EvaluatedPlan:
    """Monitors with the evaluator's metrics. `traffic.failed` is the scenario's failed link."""

    traffic: Traffic
    policy: PassivePolicy
    monitors: tuple[Monitor, ...]
    metrics: Coverage


@dataclass(frozen=True)
class Violation:
    # The policy key or device limit that is violated.
    key: str
    finding: Finding
    # What must change: managed rates (possibly with more monitors), managed ports, or foreign
    # sampling.
    cause: Literal["rates", "placement", "foreign"] = "rates"
    # For a goal that more sampling would meet: the fraction of its value that is reached.
    attained_fraction: float | None = None

    @property
    def message(self) -> str:
        return self.finding.message


class Relaxation(NamedTuple):
    """One constraint as a conflict names it, and a function that removes it from the problem."""

    description: str
    apply: Callable[[Traffic, PassivePolicy], tuple[Traffic, PassivePolicy]]


class PlacementLimit(NamedTuple):
    """`weights @ selected <= limit`, with weights by candidate that are not negative."""

    weights: Floats
    limit: float


class Goal:
    """A stateless part of the planning problem: a goal or a limit."""

    # Position in the catalog. Violations are reported, and conflicts named, in ascending order.
    order: ClassVar[int] = 50
    # The goal's policy keys, each with the value at which it constrains nothing.
    relaxed_values: ClassVar[Mapping[str, Any]] = {}
    # Whether `survive` extends the goal to the traffic after each failure.
    holds_after_failure: ClassVar[bool] = False
    # Whether it allows at most one monitor on a path.
    excludes_overlap: ClassVar[bool] = False
    # Whether the goal constrains a placement only through candidate restrictions, shares and
    # placement limits. Otherwise the set cover search gives only an initial plan and a bound, and
    # the MIP continues.
    fits_set_cover: ClassVar[bool] = False

    def is_active(self, policy: PassivePolicy) -> bool:
        """Return whether `policy` sets this goal. If not, no other method is called."""
        return any(getattr(policy, key) != value for key, value in self.relaxed_values.items())

    def needs_program(self, candidates: Candidates) -> bool:
        """Return whether the goal requires the MIP. Override it if `fits_set_cover` depends on the
        network.
        """
        return not self.fits_set_cover

    def validate(self, traffic: Traffic, policy: PassivePolicy) -> None:
        """Raises InputError if the goal refers to a port or demand that does not exist."""

    def select_demands(self, terminals: Terminals, policy: PassivePolicy) -> Iterable[Selection]:
        """The demands of an estimate that the evaluator must list for this goal."""
        return ()

    def extend_demands(self, traffic: Traffic) -> Traffic:
        """`traffic` with further demands of 0 bit/s, whose paths the goal depends on."""
        return traffic

    def restate_set_cover(
        self, candidates: Candidates, scenarios: Scenarios
    ) -> tuple[Candidates, Scenarios]:
        """The problem for the set cover search, if the goal changes which traffic is covered."""
        return candidates, scenarios

    def distinguishes_egress_ports(self, policy: PassivePolicy) -> bool:
        """Whether demands to the ports of one router must stay separate when they are listed."""
        return False

    def compute_min_shares(self, traffic: Traffic, policy: PassivePolicy) -> Floats | float:
        """By listed demand: the share that must be covered."""
        return 0.0

    def compute_min_probabilities(self, traffic: Traffic, policy: PassivePolicy) -> Floats | float:
        """By listed demand: the minimum probability that a packet is sampled."""
        return 0.0

    def list_retained_monitors(self, network: Network, policy: PassivePolicy) -> Iterable[Monitor]:
        """Monitors that replace the default candidates on their arcs, with their own direction."""
        return ()

    def extend_monitors(
        self, network: Network, policy: PassivePolicy, possible: list[Monitor], given: list[Monitor]
    ) -> list[Monitor]:
        """Return `possible`, extended with the monitors that the goal needs and `given` lacks."""
        return possible

    def adjust_candidates(self, candidates: Candidates) -> Candidates:
        """Called once the devices' limits have been applied to each candidate."""
        return candidates

    def restrict_candidate(
        self, candidate: Candidate, links: Sequence[Link], traffic: Traffic, policy: PassivePolicy
    ) -> Candidate:
        """The candidate with `fixed` set or its range of N narrowed, before the device's limits."""
        return candidate

    def allows_candidate(
        self, candidate: Candidate, links: Sequence[Link], policy: PassivePolicy
    ) -> bool:
        return True

    def check_candidates(self, candidates: Candidates) -> None:
        """Raises GoalError if the devices' limits have removed a candidate that the goal needs."""

    def list_placement_limits(self, candidates: Candidates) -> Iterable[PlacementLimit]:
        """Return the linear limits on the placement that every search must satisfy."""
        return ()

    def compute_cost(
        self, monitors: Sequence[Monitor], traffic: Traffic, policy: PassivePolicy
    ) -> float:
        """Return the goal's additional cost for the managed `monitors`. It must not decrease as
        monitors are added.
        """
        return 0.0

    def add_cost_columns(self, program: Program) -> Sum:
        """Add columns and rows such that the returned terms are at least `compute_cost`."""
        return []

    def add_rows(self, program: Program) -> None:
        """Add rows and separators, for a program with or without rate columns."""

    def add_rate_rows(self, program: RateProgram) -> None:
        """Add the rows that need rate columns."""

    def allows_rates(self, candidates: Candidates, rates: Ints) -> bool:
        """A quick test of a heuristic's plan against the goal's own rows. N = 0: no monitor."""
        return True

    def find_violations(self, plan: EvaluatedPlan) -> Iterable[Violation]:
        """Return the violations of `plan`, computed from the evaluator's metrics and never from a
        program's solution.
        """
        return ()

    def list_relaxations(self, traffic: Traffic, policy: PassivePolicy) -> Iterator[Relaxation]:
        for key, value in self.relaxed_values.items():
            if getattr(policy, key) != value:
                yield relax_key(key, value, self.describe_key(key, policy))

    def describe_key(self, key: str, policy: PassivePolicy) -> str:
        value = getattr(policy, key)
        if isinstance(value, bool | int | float | str):
            return f"`{key}: {f'{value:g}' if isinstance(value, float) else str(value).lower()}`"
        return f"`{key}`"


def relax_key(key: str, value: Any, description: str) -> Relaxation:
    return Relaxation(
        description, lambda traffic, policy: (traffic, policy.model_copy(update={key: value}))
    )


def relax_routers(description: str, change: Callable[[Router], Router]) -> Relaxation:
    def apply_change(traffic: Traffic, policy: PassivePolicy) -> tuple[Traffic, PassivePolicy]:
        network = replace(traffic.network, routers=tuple(map(change, traffic.network.routers)))
        return replace(traffic, network=network), policy

    return Relaxation(description, apply_change)


def build_demand_violation(
    key: str, finding: Finding, traffic: Traffic, is_violated: Bools, fractions: Floats
) -> Violation:
    """`finding` with the largest violated demands appended. `fractions` are by violated demand."""
    indices = np.flatnonzero(is_violated)
    ranked = indices[np.argsort(-traffic.demands.bps[indices], kind="stable")].tolist()
    largest = format_list(map(traffic.demands.format_demand, ranked[:3]))
    rest = f" and {len(ranked) - 3:,} more" if len(ranked) > 3 else ""
    finding = finding.model_copy(
        update={
            "message": f"{finding.message}: {largest}{rest}.",
            "shortfall": float((1 - fractions).sum()),
        }
    )
    return Violation(key, finding, attained_fraction=float(fractions.min()))
