"""The `failure` check: the single link failure that leaves the lowest coverage.

Rerouting dominates the run time, so links are evaluated in descending order of traffic at risk,
and those whose bounds show that they cannot be the worst are skipped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nornir_monplace.audit.check import TRAFFIC, AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.checks.coverage import build_goal_finding, downgrade_if_unverified
from nornir_monplace.audit.context import AuditContext, Measurement
from nornir_monplace.audit.failure_bounds import FailureBounds, compute_failure_bounds
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count
from nornir_monplace.common.quantities import format_bps, format_coverage
from nornir_monplace.common.time_shares import Evaluation
from nornir_monplace.model.audit import LinkFailure
from nornir_monplace.model.findings import Finding, sort_by_severity
from nornir_monplace.model.network import Link
from nornir_monplace.passive.goals.catalog import (
    compute_min_probabilities,
    compute_min_shares,
    list_goals,
)
from nornir_monplace.passive.goals.goal import EvaluatedPlan
from nornir_monplace.passive.overload import apply_sample_drops
from nornir_monplace.passive.problem.demand_targets import build_requirement, get_effective_basis
from nornir_monplace.routing.evidence import assess_routing_evidence
from nornir_monplace.traffic.build import apply_outage
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, Coverage, evaluate_coverage
from nornir_monplace.traffic.routed_traffic import Traffic

# Fraction of the remaining time that the search gets without `survive: link`. Failures beyond it
# are reported as unchecked.
_OPTIONAL_TIME_SHARE = 0.5


@dataclass(frozen=True)
class _FailureResult:
    link: Link
    metrics: LinkFailure
    missed: tuple[Finding, ...]


def check_failures(context: AuditContext, deadline: Deadline) -> Outcome:
    """Find the worst link failure. A missed goal is an error only under `survive: link`."""
    network, measurement = context.network, context.measurement
    monitors = apply_sample_drops(
        network, measurement.monitors, measurement.coverage, measurement.policy
    )
    measurement = replace(measurement, monitors=monitors)
    required = measurement.has_goals and measurement.policy.survive == "link"
    if (
        not required
        and measurement.traffic.counters
        and not measurement.traffic.counters.bounds.fits_routes
    ):
        return Outcome("the routes cannot be relied on", has_criterion=False)
    bounds = compute_failure_bounds(measurement)
    order = np.lexsort((-bounds.load_bps, -bounds.at_risk_bps)).tolist()
    # An idle link can still be on the reverse path of a demand.
    links = [i for i in order if bounds.load_bps[i] > 0 or measurement.policy.bidirectional]
    if not (required and links) and all(network.links[i].is_edge for i in links):
        return Outcome("no link between routers carries traffic", has_criterion=False)
    missed_before_failure = _list_missed_goals(measurement)
    meets_goals = measurement.has_goals and not missed_before_failure
    if not required:
        deadline = deadline.allocate_share(_OPTIONAL_TIME_SHARE)
    results, unchecked_count = _search_failures(
        measurement, bounds, links, deadline, every_goal=required and meets_goals
    )
    findings = list(_report_broken_goals(results, required=required)) if meets_goals else []
    findings = [downgrade_if_unverified(finding, context) for finding in findings]
    if unchecked_count:
        findings.append(_report_timeout(unchecked_count, required=required))
    if not results:
        return Outcome("could not check: time ran out", findings, context.is_measurement_conclusive)
    worst_result = min(results, key=lambda result: (result.link.is_edge, result.metrics.coverage))
    worst = worst_result.metrics.model_copy(update={"proven_worst": not unchecked_count})
    summary = (
        f"{format_coverage(worst)} if {worst.link} fails"
        f"{', the worst found in time' if unchecked_count else ''}"
    )
    if worst.cut_off_bps and not measurement.is_uniform:
        summary += f"; that cuts off {format_bps(worst.cut_off_bps)}"
    evidence = assess_routing_evidence(network)
    if evidence.after_failure:
        summary += f"; {evidence.after_failure}"
    is_conclusive = context.is_measurement_conclusive
    if required and meets_goals:
        on_routes = (
            measurement.traffic.counters
            and get_effective_basis(measurement.traffic, measurement.policy) != "any_routing"
        )
        needs_routes = (worst.any_routing_coverage or 0) < measurement.policy.min_coverage
        if on_routes and needs_routes and (evidence.uncertainties or evidence.after_failure):
            is_conclusive = False
    elif required:
        findings.append(
            downgrade_if_unverified(
                _report_missed_before_failure(missed_before_failure, worst_result), context
            )
        )
    return Outcome(
        summary,
        findings,
        is_conclusive,
        has_criterion=required or meets_goals,
        metrics={"worst_failure": worst},
    )


def _list_missed_goals(measurement: Measurement) -> list[Finding]:
    """Return a finding for each missed goal among those that `survive` extends to failures."""
    goals = (goal for goal in list_goals(measurement.policy) if goal.holds_after_failure)
    plan = EvaluatedPlan(
        measurement.traffic, measurement.policy, measurement.monitors, measurement.coverage
    )
    violations = (violation for goal in goals for violation in goal.find_violations(plan))
    return [build_goal_finding(measurement, violation) for violation in violations]


def _report_missed_before_failure(missed: Sequence[Finding], worst: _FailureResult) -> Finding:
    """Build a finding with no location, so that its key is stable if the worst link changes."""
    return Finding(
        id="failure-breaks-goal",
        severity=sort_by_severity(missed)[0].severity,
        message=f"A goal is missed even before a failure. The worst is that of {worst.link.name}.",
        remedy="Plan with `survive: link`.",
        shortfall=_sum_shortfalls(worst.missed),
    )


def _sum_shortfalls(findings: Sequence[Finding]) -> float:
    return sum(finding.shortfall or 0 for finding in findings)


def _search_failures(
    measurement: Measurement,
    bounds: FailureBounds,
    links: list[int],
    deadline: Deadline,
    *,
    every_goal: bool,
) -> tuple[list[_FailureResult], int]:
    """Return the evaluated failures, and the number of relevant ones skipped at `deadline`.

    With `every_goal`, each failure that could violate a goal is evaluated, not only the worst.
    """
    policy = measurement.policy
    by_demand = (
        compute_min_shares(measurement.traffic, policy).any()
        or compute_min_probabilities(measurement.traffic, policy).any()
    )
    required_mask = np.zeros(len(bounds.harmless), bool)
    search_deadline = deadline.allocate_share(Evaluation.FAILURES)
    # A failed edge port moves no demand, but without its traffic the total coverage can be lower.
    is_core = np.array([not link.is_edge for link in measurement.traffic.network.links])
    if every_goal and by_demand:
        required_mask = ~bounds.harmless & is_core
    if every_goal and (requirement := build_requirement(measurement.traffic, policy)):
        level = policy.min_coverage - ROUNDING_TOLERANCE
        shortfalls = requirement.iter_shortfalls(
            measurement.coverage.sampling,
            level,
            search_deadline.allocate_share(Evaluation.FAILURES_BELOW_GOAL),
        )
        required_mask[[case.failed for case in shortfalls if case.failed is not None]] = True
    elif every_goal:
        required_mask |= bounds.can_fall_below(policy.min_coverage)
    # The bounds are on coverage in one direction, so they rule out no failure for this goal.
    required_mask |= every_goal and policy.bidirectional
    # The worst failure is sought among the links between routers, if any of them carries traffic.
    eligible = is_core if is_core[links].any() else np.arange(len(required_mask)) == links[0]
    can_be_worst = eligible.copy()
    results: dict[int, _FailureResult] = {}
    worst, min_coverage = None, np.inf
    for link in links:
        if not (required_mask[link] or can_be_worst[link]):
            continue
        if search_deadline.expired:
            break
        deadline.report_progress(f"Failing links: {len(results):,} tried")
        results[link] = _evaluate_failure(
            measurement, link, search_deadline, guarantee=every_goal and measurement.uses_guarantee
        )
        if eligible[link] and results[link].metrics.coverage < min_coverage:
            worst, min_coverage = link, results[link].metrics.coverage
            can_be_worst = bounds.can_fall_below(min_coverage) & eligible
            if min_coverage <= measurement.coverage.coverage + ROUNDING_TOLERANCE:
                can_be_worst &= ~bounds.harmless
    unguaranteed = worst is not None and results[worst].metrics.guaranteed_coverage is None
    if worst is not None and unguaranteed and measurement.traffic.counters is not None:
        results[worst] = _evaluate_failure(measurement, worst, deadline, guarantee=True)
    unchecked_count = sum(
        i not in results and bool(required_mask[i] or can_be_worst[i]) for i in links
    )
    return list(results.values()), unchecked_count


def _evaluate_failure(
    measurement: Measurement, link: int, deadline: Deadline, *, guarantee: bool
) -> _FailureResult:
    traffic = apply_outage(measurement.traffic, link)
    coverage = evaluate_coverage(
        traffic, measurement.monitors, measurement.policy, deadline, guarantee=guarantee
    )
    failed = traffic.network.links[link]
    missed = tuple(_list_missed_goals(replace(measurement, traffic=traffic, coverage=coverage)))
    if not traffic.total_bps:
        coverage = measurement.coverage  # no traffic remains, so coverage counts as unchanged
    return _FailureResult(
        failed, _build_link_failure(failed, measurement.traffic, traffic, coverage), missed
    )


def _build_link_failure(
    link: Link, before: Traffic, after: Traffic, coverage: Coverage
) -> LinkFailure:
    cut_off_bps = before.total_bps - after.total_bps
    return LinkFailure(
        link=link.name,
        coverage=coverage.coverage,
        guaranteed_coverage=coverage.guaranteed_coverage,
        any_routing_coverage=coverage.any_routing_coverage,
        cut_off_bps=cut_off_bps * (cut_off_bps > ROUNDING_TOLERANCE * before.total_bps),
    )


def _report_broken_goals(results: list[_FailureResult], *, required: bool) -> Iterator[Finding]:
    broken = sorted(
        (result for result in results if result.missed), key=lambda result: result.metrics.coverage
    )
    for result in broken if required else broken[:1]:
        subject = "this edge port" if result.link.is_edge else f"the link to {result.link.b}"
        yield Finding(
            id="failure-breaks-goal",
            severity=result.missed[0].severity if required else "warning",
            device=result.link.a.device,
            interface=result.link.a.interface,
            message=f"If {subject} fails: " + " ".join(missed.message for missed in result.missed),
            remedy="Plan with `survive: link`.",
            shortfall=_sum_shortfalls(result.missed),
        )


def _report_timeout(unchecked_count: int, *, required: bool) -> Finding:
    return Finding(
        id="failures-unchecked",
        severity="unknown" if required else "warning",
        message=(
            "Time ran out with the failure of "
            f"{format_count(unchecked_count, 'link')} not worked out."
        ),
        remedy="Raise `time_limit_s`.",
    )


_NO_SIMULATION = RequiredInput(
    lambda context: not context.simulated_failures, "skipped", "a failure is already simulated"
)
CHECK = AuditCheck("failure", 70, check_failures, (*TRAFFIC, _NO_SIMULATION), time_share=0.9)
