"""The `history` check: the share of intervals in which the current sampling meets the goal."""

from nornir_monplace.audit.check import AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.checks.coverage import downgrade_if_unverified
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.common.time_shares import IntervalShares
from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.over_time import compute_coverage_over_time, format_history
from nornir_monplace.passive.problem.demand_targets import get_effective_basis
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.routed_traffic import Traffic


def check_history(context: AuditContext, deadline: Deadline) -> Outcome:
    measurement = context.measurement
    # Use the intact traffic, and pass a simulated failure as a scenario, as `survive` does.
    traffic, policy = context.traffic, measurement.policy
    assert isinstance(traffic, Traffic)
    failures = (context.scenario,) if context.simulated_failures else ()
    assert traffic.counters is not None
    deadline.report_progress("Working out the coverage over time")
    history_coverage = compute_coverage_over_time(
        traffic, context.monitors, policy, deadline.allocate_share(IntervalShares.AUDIT), failures
    ).summary
    summary, required_share = (
        format_history(history_coverage, policy),
        policy.history_share - ROUNDING_TOLERANCE,
    )
    if not (measurement.has_goals and policy.min_coverage):
        summary = f"the worst interval has {format_share(history_coverage.worst_coverage)}"
        return Outcome(
            f"{summary}; the policy sets no `coverage`",
            has_criterion=False,
            metrics={"history": history_coverage},
        )
    requirement = f"The policy asks for {format_share(policy.history_share)} of them."
    findings = []
    if (
        history_coverage.met_share + history_coverage.undecided / history_coverage.intervals
        < required_share
    ):
        findings.append(
            Finding(
                id="history-below-goal",
                severity="error",
                message=f"Over the history, {summary}. {requirement}",
                remedy="Run `monplace plan` with the same --history.",
                goal="history_share",
                shortfall=policy.history_share - history_coverage.met_share,
            )
        )
    elif history_coverage.met_share < required_share:
        findings.append(
            Finding(
                id="history-unproven",
                severity="unknown",
                message=f"Over the history, {summary}. {requirement} "
                f"In {history_coverage.undecided:,}, the guarantee was neither proven nor refuted.",
                remedy="Repair the history's gaps, give a range that is stored, or lower "
                "`history_share`."
                if history_coverage.missing
                else "Raise `time_limit_s`, or give fewer intervals.",
                goal="history_share",
                shortfall=policy.history_share - history_coverage.met_share,
            )
        )
    elif (uncertainties := traffic.counters.evidence.uncertainties) and get_effective_basis(
        traffic, policy
    ) != "any_routing":
        any_routing_policy = policy.model_copy(update={"basis": "any_routing"})
        share = compute_coverage_over_time(
            traffic, context.monitors, any_routing_policy, deadline, failures
        ).summary.met_share
        if share < required_share:
            findings.append(
                Finding(
                    id="routing-in-doubt",
                    severity="unknown",
                    message=f"Over the history, the goal is met only if traffic follows the known "
                    f"routes, but {format_list(uncertainties)}. On any paths, it is met in "
                    f"{format_share(share)} of the intervals.",
                    remedy="Gather the forwarding tables, or plan with `basis: any_routing`.",
                    goal="history_share",
                )
            )
    findings = [downgrade_if_unverified(finding, context) for finding in findings]
    is_conclusive = context.is_measurement_conclusive
    return Outcome(summary, findings, is_conclusive, metrics={"history": history_coverage})


_HISTORY = RequiredInput(
    lambda context: context.has_traffic and context.measurement.traffic.history is not None,
    "omitted",
    "no history was given",
)
CHECK = AuditCheck("history", 40, check_history, (_HISTORY,), time_share=0.7)
