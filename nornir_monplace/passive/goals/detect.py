"""`detect` under `require`: a flood on any one port reaches the collector within a time limit.

Samples of P packets/s at 1 in N are Poisson, and each is delayed by at most D. Those that have
arrived by T have the mean P(T - D)/N, which must reach `Detection`'s quantile.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import replace
from functools import cache
from typing import NamedTuple, override

from nornir_monplace.errors import GoalError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import EXPORT_DELAY_S, Link, Network, RequiredPort
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goal_checks import SampleLoad, list_sample_loads
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Violation
from nornir_monplace.passive.goals.port_goal import PortGoal, build_port_finding
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import COLLECTOR, Candidates
from nornir_monplace.passive.problem.device_limits import DeviceBudget
from nornir_monplace.passive.problem.required_ports import (
    SampledPort,
    group_by_interface,
    limit_candidate_rate,
    match_monitors,
)
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.routed_traffic import Traffic

_REMEDY = "Run `monplace plan` and push it."


class PortDetection(NamedTuple):
    sampled: SampledPort
    # None if the port has no `detect`, no monitor, or an unknown timeout.
    time_s: float | None
    # The limit on samples that the flood exceeds most, with the flood's samples included.
    overload: SampleLoad | None


class DetectionGoal(PortGoal):
    order = 58

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return any(requirement.detect for requirement in policy.require)

    @override
    def restrict_candidate(
        self, candidate: Candidate, links: Sequence[Link], traffic: Traffic, policy: PassivePolicy
    ) -> Candidate:
        return limit_candidate_rate(candidate, traffic.network, policy, _compute_max_rate)

    @override
    def adjust_candidates(self, candidates: Candidates) -> Candidates:
        """Reserve the samples of the largest flood under each limit."""
        if not candidates.sample_headroom:
            return candidates
        network, policy = candidates.traffic.network, candidates.policy
        monitors = candidates.build_monitors(candidates.full_rates * candidates.fixed)
        reserved: dict[str, float] = defaultdict(float)
        get_budget = cache(lambda name: DeviceBudget(network, network.get_router(name), policy))
        for port, monitor in match_monitors(network, monitors, policy):
            if monitor and (detection := port.requirement.detect):
                for name in _list_limit_names(get_budget(monitor.device), monitor):
                    reserved[name] = max(reserved[name], detection.pps / monitor.rate)
        headroom = {
            name: headroom_per_s - reserved[name]
            for name, headroom_per_s in candidates.sample_headroom.items()
        }
        return replace(candidates, sample_headroom=headroom)

    @override
    def check_candidates(self, candidates: Candidates) -> None:
        super().check_candidates(candidates)
        min_loads = candidates.loads @ (candidates.fixed / candidates.get_column("slowest"))
        for (name, headroom_per_s), load in zip(
            candidates.sample_headroom.items(), min_loads, strict=True
        ):
            if load > 0 and load > headroom_per_s + ROUNDING_TOLERANCE * load:
                key = "collector_samples_per_s" if name == COLLECTOR else "max_samples_per_s"
                raise GoalError(
                    f"`detect` cannot be met. During a flood, the required ports exceed `{key}` of "
                    f"{name} by {load - headroom_per_s:,.1f} samples/s. "
                    "Raise that limit, `max_time_s` or the entry's `rate`."
                )

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        yield from super().find_violations(plan)
        overloads = {d.sampled: d.overload for d in evaluate_detection(plan) if d.overload}
        for sampled, _ in group_by_interface(overloads):
            load = overloads[sampled]
            predicate = (
                f"loses samples during a flood: {load.name} would take {load.samples_per_s:,.1f} "
                f"samples/s, and its limit is {load.limit_per_s:,.0f}."
            )
            shortfall = load.samples_per_s / load.limit_per_s - 1
            finding = build_port_finding(
                "detection-over-limit", sampled, predicate, _REMEDY, shortfall
            )
            is_foreign = sampled.monitor is not None and sampled.monitor.foreign
            yield Violation("detect", finding, "placement" if is_foreign else "rates")

    @override
    def find_port_violations(
        self, ports: Sequence[SampledPort], network: Network, policy: PassivePolicy
    ) -> Iterator[Violation]:
        late = (s for s in ports if s.monitor and _is_late(s.port, s.monitor))
        for sampled, _ in group_by_interface(late):
            yield _build_violation(sampled)

    @override
    def explain_refusal(self, finding: Finding) -> str:
        if finding.remedy != _REMEDY:
            return finding.remedy
        return (
            "No faster rate is within the device's `min_rate` and `max_samples_per_s`, or someone "
            "else's sampling sets the rate or the timeout. Raise `max_time_s`, or plan with "
            "`adopt: true`."
        )


def evaluate_detection(plan: EvaluatedPlan) -> Iterator[PortDetection]:
    """Each required port's time to detection. Samples that a limit drops make it longer."""
    network, policy = plan.traffic.network, plan.policy
    loads = {
        load.name: load for load in list_sample_loads(network, plan.monitors, plan.metrics, policy)
    }
    get_budget = cache(lambda name: DeviceBudget(network, network.get_router(name), policy))
    for sampled in match_monitors(network, plan.monitors, policy):
        (port, monitor), detection = sampled, sampled.port.requirement.detect
        if monitor is None or detection is None:
            yield PortDetection(sampled, None, None)
            continue
        flooded = [
            load._replace(samples_per_s=load.samples_per_s + detection.pps / monitor.rate)
            for name in _list_limit_names(get_budget(monitor.device), monitor)
            if (load := loads.get(name))
        ]
        exceeded = (load for load in flooded if load.exceeded)
        overload = max(exceeded, key=lambda x: x.samples_per_s / x.limit_per_s, default=None)
        rate = monitor.rate * (overload.samples_per_s / overload.limit_per_s if overload else 1)
        delay_s = port.export.delay_s
        time_s = None if delay_s is None else detection.compute_time_s(rate, delay_s)
        yield PortDetection(sampled, time_s, overload)


def _list_limit_names(budget: DeviceBudget, monitor: Monitor) -> list[str]:
    """A flood may hash to one member of a LAG, so each line card must take all of it."""
    loads = () if budget.policy.monitor == "tap" else budget.list_limit_shares(monitor.interface)
    return [*(name for name, _ in loads), COLLECTOR]


def _compute_max_rate(port: RequiredPort) -> float:
    """Return the largest N that meets the `detect` of `port`. Infinite if it has no `detect`, its
    export delay is unknown, or no N meets it.
    """
    detection, delay_s = port.requirement.detect, port.export.delay_s
    if detection is None or delay_s is None or detection.compute_max_rate(delay_s) < 1:
        return math.inf
    return detection.compute_max_rate(delay_s)


def _is_late(port: RequiredPort, monitor: Monitor) -> bool:
    detection, delay_s = port.requirement.detect, port.export.delay_s
    if detection is None:
        return False
    return delay_s is None or monitor.rate > detection.compute_max_rate(delay_s)


def _build_violation(sampled: SampledPort) -> Violation:
    port, monitor = sampled
    detection, export = port.requirement.detect, port.export
    assert monitor is not None
    assert detection is not None
    if export.delay_s is None:
        predicate = (
            f"may not detect {detection}: no limit on its export delay is known, with "
            f"{export.limited_by}."
        )
        remedy = "Use IPFIX on Linux. Otherwise, gather again if the snapshot is an old one."
        finding = build_port_finding("export-options-unknown", sampled, predicate, remedy)
        return Violation("detect", finding.model_copy(update={"severity": "unknown"}), "placement")
    time_s = detection.compute_time_s(monitor.rate, export.delay_s)
    delay = (
        f"a cache timeout of {export.timeout_s} s"
        if export.timeout_s
        else f"an export delay of {EXPORT_DELAY_S} s"
    )
    predicate = (
        f"takes {time_s:,.1f} s to detect a flood, at 1 in {monitor.rate} and with {delay}. "
        f"`detect` asks for {detection} on `{port.requirement.label}`."
    )
    shortfall = time_s - detection.max_time_s
    finding = build_port_finding("detection-too-slow", sampled, predicate, _REMEDY, shortfall)
    min_delay_s = export.min_timeout_s + EXPORT_DELAY_S
    if export.min_timeout_s and detection.compute_max_rate(min_delay_s) < 1:
        remedy = (
            f"The shortest cache timeout of {export.limited_by} is {export.min_timeout_s} s, and "
            f"export takes {EXPORT_DELAY_S} s more. Raise `max_time_s`, or use sFlow."
        )
        finding = finding.model_copy(update={"remedy": remedy})
    is_rate_enough = not monitor.foreign and detection.compute_max_rate(export.delay_s) >= 1
    return Violation("detect", finding, "rates" if is_rate_enough else "placement")
