"""Evaluates a plan with one monitor removed, added, replaced or at another rate."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import GoalError
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.model.explanation import Replacement, SharedTraffic
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.find_candidates import find_candidates
from nornir_monplace.passive.goal_checks import get_basis_guarantee, get_goal_coverage
from nornir_monplace.passive.goals.catalog import find_violations, list_goal_demands
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Violation
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.selectors import group_observed_arcs
from nornir_monplace.passive.verify import verify_plan
from nornir_monplace.traffic.coverage import (
    ROUNDING_TOLERANCE,
    Coverage,
    compute_double_counted_arc_bps,
    compute_unseen_arc_bps,
    evaluate_coverage,
)
from nornir_monplace.traffic.observed_arcs import ObservedArc
from nornir_monplace.traffic.routed_traffic import Traffic

# Replacements are ranked by the estimate, and this many are then evaluated against the goals.
_MAX_REPLACEMENTS_EVALUATED = 4
# A smaller share of a port's traffic is taken for floating-point error.
_MIN_SHARED_FRACTION = 1e-6
# The fraction of the time limit for the guarantee of the unchanged plan.
_BASELINE_TIME_SHARE = 0.5


class Variant(NamedTuple):
    metrics: Coverage
    # Those that the unchanged plan does not have, or has to a lesser degree.
    violations: tuple[Violation, ...]


class WhatIf:
    """A plan's monitors on one traffic. Every result comes from the evaluator and the goals."""

    def __init__(
        self,
        traffic: Traffic,
        monitors: Sequence[Monitor],
        policy: PassivePolicy,
        deadline: Deadline,
        *,
        evaluates_variants: bool = True,
    ) -> None:
        self._evaluates_variants = evaluates_variants
        # The exclusive shares take seconds on a network whose variants are too slow to evaluate.
        self._has_exclusive_shares = evaluates_variants or not deadline.expired
        self.traffic = list_goal_demands(traffic, policy)
        self.monitors, self.policy, self.deadline = tuple(monitors), policy, deadline
        self.metrics = evaluate_with_drops(
            self.traffic, monitors, policy, deadline.allocate_share(_BASELINE_TIME_SHARE)
        )
        self._has_baseline = self._is_settled(self.metrics)
        self.violations = [
            violation
            for violation in self._find_violations(self.monitors, self.metrics)
            if self._has_baseline or violation.key != "coverage"
        ]

    def list_others(self, index: int) -> tuple[Monitor, ...]:
        return self.monitors[:index] + self.monitors[index + 1 :]

    def estimate_coverage(self, monitors: Sequence[Monitor]) -> float:
        """Without the guarantee, and so without an LP."""
        return evaluate_with_drops(
            self.traffic, monitors, self.policy, self.deadline, guarantee=False
        ).coverage

    def evaluate_variant(self, monitors: tuple[Monitor, ...]) -> Variant | None:
        """None on a timeout, since a guarantee that is too low would give a false violation."""
        if self.deadline.expired or not (self._has_baseline and self._evaluates_variants):
            return None
        verified = verify_plan(self.traffic, monitors, self.policy, self.deadline, accepted=())
        if self.deadline.expired or verified.unchecked or not self._is_settled(verified.metrics):
            return None
        return Variant(verified.metrics, tuple(filter(self._is_new, verified.violations)))

    def list_port_requirements(self, monitor: Monitor) -> list[Violation]:
        """The goals that name this port: its violations in a plan with no monitors."""
        return self._violations_by_port.get((monitor.device, monitor.interface), [])

    def compute_port_bps(self, monitor: Monitor) -> float:
        return self._sum_on_arcs(monitor, self.traffic.arc_bps)

    def compute_exclusive_share(self, monitor: Monitor) -> float | None:
        """The share of all traffic that only this monitor of the plan sees. None on a timeout."""
        if not self._has_exclusive_shares:
            return None
        exclusive_bps = self._sum_on_arcs(monitor, self._once_seen_arc_bps)
        return exclusive_bps / (self.traffic.total_bps or 1)

    def list_shared_traffic(self, monitor: Monitor, index: int | None) -> tuple[SharedTraffic, ...]:
        """The plan's monitors, except the one at `index`, that see the traffic of `monitor`."""
        if not (port_bps := self.compute_port_bps(monitor)):
            return ()
        port_coverage = evaluate_coverage(
            self.traffic,
            [monitor.model_copy(update={"rate": 1})],
            self.policy,
            self.deadline,
            guarantee=False,
        )
        shared_bps = (
            self.traffic.arc_bps - compute_unseen_arc_bps(self.traffic, port_coverage)
        ).tolist()
        shares: dict[tuple[str, str], float] = defaultdict(float)
        for other_index, other in enumerate(self.monitors):
            if other_index != index:
                bps = sum(shared_bps[at.arc] * at.part for at in self._observed[other_index])
                shares[other.device, other.interface] += bps / port_bps
        return tuple(
            SharedTraffic(device=device, interface=interface, share=min(share, 1.0))
            for (device, interface), share in sorted(shares.items(), key=lambda item: -item[1])
            if share > _MIN_SHARED_FRACTION
        )

    def find_replacement(self, index: int, without: Coverage) -> Replacement | None:
        """The allowed port that restores the most. Raises TimeoutError at the deadline."""
        if (candidates := self.candidates) is None or not len(candidates):
            return None
        others = self.list_others(index)
        gains = candidates.sees @ compute_unseen_arc_bps(self.traffic, without)
        gains[~candidates.is_managed | self._is_in_plan] = 0
        results = []
        for position in np.argsort(-gains, kind="stable")[:_MAX_REPLACEMENTS_EVALUATED]:
            if gains[position] <= _MIN_SHARED_FRACTION * self.traffic.total_bps:
                break
            monitor = self._fit_rate(int(position), others)
            if (variant := self.evaluate_variant((*others, monitor))) is None:
                raise TimeoutError
            reached = get_goal_coverage(self.traffic, variant.metrics, self.policy)
            results.append(((not variant.violations, round(reached, 9)), monitor, variant))
        if not results:
            return None
        _, monitor, variant = max(results, key=lambda result: result[0])
        return Replacement(
            device=monitor.device,
            interface=monitor.interface,
            description=self.traffic.network.get_description(monitor.device, monitor.interface),
            coverage=variant.metrics.coverage,
            guaranteed_coverage=variant.metrics.guaranteed_coverage,
            meets_goals=not variant.violations and not self.violations,
        )

    def find_candidate(self, monitor: Monitor) -> Monitor | None:
        """The monitor that the policy and the device allow on that port, at a legal rate."""
        position = self._candidate_positions.get((monitor.device, monitor.interface))
        return None if position is None else self._fit_rate(position, self.monitors)

    @cached_property
    def candidates(self) -> Candidates | None:
        """None if the policy's required ports cannot be sampled on this network."""
        try:
            return find_candidates(self.traffic, self.policy)
        except GoalError:
            return None

    def _fit_rate(self, position: int, others: Sequence[Monitor]) -> Monitor:
        """Where ports must share one N, a further port takes that of its device."""
        assert self.candidates is not None
        candidate = self.candidates.entries[position]
        rates = [other.rate for other in others if other.device == candidate.monitor.device]
        is_shared = rates and candidate.shared_rate_groups
        return candidate.build_monitor(min(rates)) if is_shared else candidate.monitor

    def _sum_on_arcs(self, monitor: Monitor, by_arc: Floats) -> float:
        [observed] = group_observed_arcs(self.traffic.network, [monitor])
        return float(sum(by_arc[at.arc] * at.part for at in observed))

    def _find_violations(self, monitors: tuple[Monitor, ...], metrics: Coverage) -> list[Violation]:
        return find_violations(EvaluatedPlan(self.traffic, self.policy, monitors, metrics))

    def _is_settled(self, metrics: Coverage) -> bool:
        guarantee = get_basis_guarantee(self.traffic, metrics, self.policy)
        return guarantee is None or guarantee.is_settled(None)

    def _is_new(self, violation: Violation) -> bool:
        return not any(
            (old.key, old.finding.location) == (violation.key, violation.finding.location)
            and (violation.attained_fraction or 0)
            >= (old.attained_fraction or 0) - ROUNDING_TOLERANCE
            for old in self.violations
        )

    @cached_property
    def _observed(self) -> list[list[ObservedArc]]:
        return group_observed_arcs(self.traffic.network, self.monitors)

    @cached_property
    def _once_seen_arc_bps(self) -> Floats:
        return (
            self.traffic.arc_bps - compute_double_counted_arc_bps(self.traffic, self.metrics)
        ).clip(0)

    @cached_property
    def _candidate_positions(self) -> dict[tuple[str, str], int]:
        return {
            (candidate.monitor.device, candidate.monitor.interface): position
            for position, candidate in enumerate(self.candidates.entries if self.candidates else ())
            if not candidate.given
        }

    @cached_property
    def _is_in_plan(self) -> Bools:
        """By candidate."""
        assert self.candidates is not None
        ports = {(monitor.device, monitor.interface) for monitor in self.monitors}
        return np.array(
            [(c.monitor.device, c.monitor.interface) in ports for c in self.candidates.entries],
            bool,
        )

    @cached_property
    def _violations_by_port(self) -> dict[tuple[str | None, str | None], list[Violation]]:
        empty = evaluate_coverage(self.traffic, (), self.policy, self.deadline, guarantee=False)
        by_port = defaultdict(list)
        for violation in self._find_violations((), empty):
            by_port[violation.finding.device, violation.finding.interface].append(violation)
        return dict(by_port)
