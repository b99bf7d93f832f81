"""`require`: each port of a class is sampled in a direction and at a rate, idle or not."""

from collections.abc import Iterator, Sequence
from copy import replace
from typing import ClassVar, override

from nornir_monplace.model.base import Direction, Scope
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Link, Network, RequiredPort, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import Violation
from nornir_monplace.passive.goals.port_goal import PortGoal, build_port_finding
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.required_ports import (
    SampledPort,
    get_max_rate,
    group_by_interface,
    limit_candidate_rate,
    list_observed_ports,
    match_monitors,
)
from nornir_monplace.traffic.routed_traffic import Traffic

_REMEDY = "Run `monplace plan` and push it."


class RequiredPortsGoal(PortGoal):
    order = 57
    relaxed_values: ClassVar = {"require": ()}

    @override
    def distinguishes_egress_ports(self, policy: PassivePolicy) -> bool:
        return any(requirement.direction != "ingress" for requirement in policy.require)

    @override
    def extend_monitors(
        self, network: Network, policy: PassivePolicy, possible: list[Monitor], given: list[Monitor]
    ) -> list[Monitor]:
        sampled = match_monitors(network, [*given, *possible], policy)
        # The directions that require a managed monitor, by device and sampling point.
        needed: dict[tuple[str, str], set[Direction]] = {}
        unserved: dict[tuple[str, str], set[Direction]] = {}
        for (port, foreign), (_, any_monitor) in zip(
            match_monitors(network, given, policy), sampled, strict=True
        ):
            router = network.get_router(port.end.device)
            point = router.name, port.end.get_sampling_interface(_get_scope(router, policy))
            if foreign is None:
                needed.setdefault(point, set()).add(port.direction)
            if any_monitor is None and _can_sample(router, port, policy):
                unserved.setdefault(point, set()).add(port.direction)
        indexes = {(m.device, m.interface): index for index, m in enumerate(possible)}
        extended = list(possible)
        for point, directions in unserved.items():
            limits = network.get_router(point[0]).limits
            is_both = len(needed[point]) > 1 or limits.directions == ("both",)
            monitor = Monitor(
                device=point[0],
                interface=point[1],
                direction="both" if is_both or policy.monitor == "tap" else min(directions),
                rate=policy.target_rate,
                scope=_get_scope(network.get_router(point[0]), policy),
            )
            if monitor.direction == "both" and point in indexes:
                extended[indexes[point]] = monitor
            else:
                extended.append(monitor)
        return extended

    @override
    def restrict_candidate(
        self, candidate: Candidate, links: Sequence[Link], traffic: Traffic, policy: PassivePolicy
    ) -> Candidate:
        network = traffic.network
        if list_observed_ports(network, candidate.monitor, candidate.arcs, policy):
            candidate = candidate._replace(fixed=True)
        return limit_candidate_rate(candidate, network, policy, lambda p: get_max_rate(p, policy))

    @override
    def adjust_candidates(self, candidates: Candidates) -> Candidates:
        """A candidate that shares its N with a fixed one is at least as fast as that one."""
        max_rates: dict[str, int] = {}
        for candidate in candidates.entries:
            for group in candidate.shared_rate_groups if candidate.fixed else ():
                max_rates[group] = min(max_rates.get(group, candidate.slowest), candidate.slowest)

        def apply_group_limit(candidate: Candidate) -> Candidate:
            limits = [max_rates[g] for g in candidate.shared_rate_groups if g in max_rates]
            slowest = candidate.round_rate_down(min(limits)) if limits else candidate.slowest
            monitor = candidate.build_monitor(min(candidate.monitor.rate, slowest))
            return candidate._replace(slowest=slowest, monitor=monitor) if limits else candidate

        return replace(candidates, entries=tuple(map(apply_group_limit, candidates.entries)))

    @override
    def find_port_violations(
        self, ports: Sequence[SampledPort], network: Network, policy: PassivePolicy
    ) -> Iterator[Violation]:
        for sampled, directions in group_by_interface(s for s in ports if s.monitor is None):
            predicate = (
                f"is not sampled on {directions}, which `require` asks of "
                f"`{sampled.port.requirement.label}`."
            )
            shortfall = float(len(directions.split(" and ")))
            finding = build_port_finding(
                "required-port-unsampled", sampled, predicate, _REMEDY, shortfall
            )
            yield Violation("require", finding, "placement")
        too_slow = (s for s in ports if s.monitor and s.monitor.rate > get_max_rate(s.port, policy))
        for sampled, directions in group_by_interface(too_slow):
            port, monitor = sampled
            assert monitor is not None
            max_rate = get_max_rate(port, policy)
            predicate = (
                f"is sampled on {directions} at 1 in {monitor.rate}, and `require` asks for 1 in "
                f"{max_rate} or faster on `{port.requirement.label}`."
            )
            shortfall = 1 - max_rate / monitor.rate
            finding = build_port_finding(
                "required-rate-missed", sampled, predicate, _REMEDY, shortfall
            )
            yield Violation("require", finding, "placement" if monitor.foreign else "rates")

    @override
    def explain_refusal(self, finding: Finding) -> str:
        if finding.remedy != _REMEDY:
            return finding.remedy
        if finding.id == "required-rate-missed":
            return (
                "No faster rate is within the device's `min_rate` and `max_samples_per_s`, or "
                "someone else's sampling sets the rate. Raise `rate`, or plan with `adopt: true`."
            )
        return (
            "The device could not be read, cannot sample that kind of interface or that direction, "
            "or has no rate or `max_samples_per_s` left for it. Narrow the class, correct the "
            "device's `limits`, or plan with `adopt: true`."
        )


def _get_scope(router: Router, policy: PassivePolicy) -> Scope:
    return "port" if policy.monitor == "tap" else router.limits.scope


def _can_sample(router: Router, port: RequiredPort, policy: PassivePolicy) -> bool:
    limits = router.limits
    return policy.monitor == "tap" or (
        router.reachable
        and limits.allows_interface(port.end.get_sampling_interface(limits.scope))
        and not {port.direction, "both"}.isdisjoint(limits.directions)
    )
