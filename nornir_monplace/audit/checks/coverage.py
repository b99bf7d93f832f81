"""The `coverage` check: the goals that the monitors in force miss."""

from collections.abc import Iterator
from copy import replace

from nornir_monplace.audit.check import TRAFFIC, AuditCheck, Outcome
from nornir_monplace.audit.context import AuditContext, Measurement
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_coverage, format_share
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive import Monitor
from nornir_monplace.passive.goal_checks import (
    build_unverified_routing_finding,
    describe_verified_coverage,
    get_basis_guarantee,
    get_goal_coverage,
    list_routing_uncertainties,
)
from nornir_monplace.passive.goals.goal import REPLAN_REMEDY, Violation
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, evaluate_coverage

# The keys of the violations that the `limits`, `overlap` and `ports` checks report.
LIMIT_KEYS = ("max_samples_per_s", "collector_samples_per_s")
_OTHER_CHECKS_KEYS = (*LIMIT_KEYS, "count_once", "require", "detect", "fields")

_NOTHING_SAMPLED = Finding(
    id="nothing-sampled",
    severity="error",
    message="No monitor sees any of the traffic.",
    remedy="Run `monplace plan`, and push it.",
)
_FROM_PLAN = Finding(
    id="monitors-assumed",
    severity="unknown",
    message="The figures take the plan's monitors to be in place, which no config shows.",
    remedy="For samplers, audit a snapshot. Taps can only be checked on site.",
)


def check_coverage(context: AuditContext, deadline: Deadline) -> Outcome:
    measurement = context.measurement
    coverage, policy = measurement.coverage, measurement.policy
    summary = format_coverage(coverage)
    if measurement.is_uniform:
        summary += " of traffic assumed uniform"
    if not measurement.has_goals:
        return Outcome(f"{summary}; the policy sets no goal", has_criterion=False)
    findings = _classify_violations(context, deadline)
    is_coverage_met = all(finding.goal != "coverage" for finding in findings)
    if is_coverage_met and (
        uncertainties := list_routing_uncertainties(measurement.traffic, coverage, policy)
    ):
        finding = build_unverified_routing_finding(uncertainties, coverage, "unknown")
        findings.append(finding.model_copy(update={"goal": "coverage"}))
    findings += _find_slow_samplers(measurement)
    if policy.min_coverage:
        summary += f"; the goal is {format_share(policy.min_coverage)}"
    if context.assumes_plan:
        summary, findings = f"{summary}; by the plan's monitors", [*findings, _FROM_PLAN]
    if assumptions := measurement.guarantee_assumptions:
        summary += f". {assumptions}"
    elif lower_bound := describe_verified_coverage(measurement.traffic, coverage):
        summary += f". {lower_bound}"
    return Outcome(summary, findings, is_conclusive=not measurement.is_uniform)


def _classify_violations(context: AuditContext, deadline: Deadline) -> list[Finding]:
    """Return a finding for each violation: an error if it is certain, or else `unknown`."""
    measurement = context.measurement
    violations = [v for v in measurement.violations if v.key not in _OTHER_CHECKS_KEYS]
    if measurement.coverage.seen == 0:
        violations.insert(0, Violation("nothing_sampled", _NOTHING_SAMPLED))
    # The goals that are missed even if the unread routers sample everything.
    certain_keys = {violation.key for violation in violations}
    if violations and context.from_devices and context.routers_without_config:
        certain_keys = _list_best_case_violation_keys(context, deadline)
    is_traffic_relevant = measurement.is_uniform and measurement.coverage.seen > 0
    findings = []
    for violation in violations:
        finding = build_goal_finding(measurement, violation)
        if finding.device is not None:
            is_certain = not (
                context.from_devices and finding.device in context.routers_without_config
            )
        else:
            is_certain = violation.cause == "placement" or (
                violation.key in certain_keys and not is_traffic_relevant
            )
        findings.append(finding if is_certain else downgrade_if_unverified(finding, context))
    return findings


def _list_best_case_violation_keys(context: AuditContext, deadline: Deadline) -> set[str]:
    """Return the keys of the goals that are missed even if unread routers sample every packet."""
    measurement = context.measurement
    monitors = measurement.monitors + tuple(
        Monitor(device=name, interface=attached.end.interface, direction="both", rate=1)
        for name in context.routers_without_config
        for attached in context.network.attachments[name]
    )
    traffic, policy = measurement.traffic, measurement.policy
    coverage = evaluate_coverage(
        traffic, monitors, policy, deadline, guarantee=measurement.uses_guarantee
    )
    best_case = replace(measurement, monitors=monitors, coverage=coverage)
    keys = {
        v.key for v in best_case.violations if build_goal_finding(best_case, v).severity == "error"
    }
    return keys | ({"nothing_sampled"} if coverage.seen == 0 else set())


def build_goal_finding(measurement: Measurement, violation: Violation) -> Finding:
    """Return the violation's finding, with the `shortfall` that a baseline compares."""
    finding = violation.finding
    if violation.key == "coverage":
        reached = get_goal_coverage(measurement.traffic, measurement.coverage, measurement.policy)
        update = {"goal": "coverage", "shortfall": measurement.policy.min_coverage - reached}
        return _build_coverage_finding(measurement).model_copy(update=update)
    if finding.shortfall is None and violation.attained_fraction:
        return finding.model_copy(update={"shortfall": 1 - violation.attained_fraction})
    return finding


def _build_coverage_finding(measurement: Measurement) -> Finding:
    """Distinguish a low estimate from a guarantee that is refuted, or only unproven."""
    traffic, coverage, policy = measurement.traffic, measurement.coverage, measurement.policy
    goal = format_share(policy.min_coverage)
    guarantee = get_basis_guarantee(traffic, coverage, policy)
    if guarantee and traffic.counters and not traffic.counters.bounds.fits_routes:
        has_timed_out = any(finding.id == "counters-unchecked" for finding in traffic.findings)
        return Finding(
            id="coverage-below-goal",
            severity="unknown" if has_timed_out else "error",
            message="The routes cannot be relied on, and on any paths only "
            f"{format_share(guarantee.coverage)} is sure to be covered; the goal is {goal}.",
            remedy=REPLAN_REMEDY,
        )
    if guarantee is None or coverage.coverage < policy.min_coverage - ROUNDING_TOLERANCE:
        qualifier = " of traffic assumed uniform" if measurement.is_uniform else ""
        return Finding(
            id="coverage-below-goal",
            severity="error",
            message=f"Coverage is {format_share(coverage.coverage)}{qualifier}; "
            f"the goal is {goal}.",
            remedy=REPLAN_REMEDY,
        )
    prefix, proven = f"The estimate reaches the goal of {goal}", format_share(guarantee.coverage)
    if guarantee.upper_bound < policy.min_coverage:
        return Finding(
            id="coverage-not-guaranteed",
            severity="error",
            message=f"{prefix}, but the counters also fit traffic of which only {proven} is "
            "covered.",
            remedy=f"{REPLAN_REMEDY} Or accept the estimate, with `basis: estimate`.",
        )
    return Finding(
        id="guarantee-unproven",
        severity="unknown",
        message=f"{prefix}, but only {proven} could be proven. The guarantee lies between them.",
        remedy="Raise `time_limit_s`, sample more edge ports, or set `basis: estimate`.",
    )


def downgrade_if_unverified(finding: Finding, context: AuditContext) -> Finding:
    """Make an error `unknown` if the traffic is assumed, or a config was not read."""
    if finding.severity != "error":
        return finding
    if context.from_devices and context.routers_without_config:
        unread = format_list(context.routers_without_config)
        message = f"{finding.message} That leaves out whatever {unread} may sample."
        return finding.model_copy(update={"severity": "unknown", "message": message})
    if context.measurement.is_uniform:
        return finding.model_copy(update={"severity": "unknown"})
    return finding


def _find_slow_samplers(measurement: Measurement) -> Iterator[Finding]:
    """Report samplers slower than `target_rate`, the main cause of coverage far below `seen`."""
    target = measurement.policy.target_rate
    slow: dict[str, list[Monitor]] = {}
    for monitor, samples in zip(
        measurement.monitors, measurement.coverage.monitor_samples_per_s, strict=True
    ):
        if monitor.rate > target and samples > 0:
            slow.setdefault(monitor.device, []).append(monitor)
    for device, monitors in slow.items():
        slowest = max(monitor.rate for monitor in monitors)
        yield Finding(
            id="rate-below-target",
            severity="info",
            device=device,
            message=f"It samples {format_list(dict.fromkeys(m.interface for m in monitors))} more "
            f"slowly than the target of 1 in {target}. Traffic seen only at 1 in {slowest} counts "
            f"as {format_share(target / slowest)} covered.",
            remedy="Sample faster, or set `target_rate` to the rate that you need.",
        )


CHECK = AuditCheck("coverage", 30, check_coverage, TRAFFIC, time_share=0.5)
