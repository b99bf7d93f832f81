"""The `drain` check: under `survive: device`, the goals hold with any one router drained."""

from nornir_monplace.audit.check import TRAFFIC, AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.checks.coverage import downgrade_if_unverified
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count
from nornir_monplace.common.quantities import format_share
from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.problem.demand_targets import get_effective_basis
from nornir_monplace.passive.verify import check_failures
from nornir_monplace.routing.evidence import assess_routing_evidence

_REMEDY = "Plan with `survive: device`."


def check_drains(context: AuditContext, deadline: Deadline) -> Outcome:
    measurement = context.measurement
    traffic, policy = measurement.traffic, measurement.policy
    is_conclusive = context.is_measurement_conclusive
    if missed := [v for v in measurement.violations if v.attained_fraction is not None]:
        summary = "a goal is missed even before a router is drained"
    else:
        result = check_failures(
            traffic, measurement.monitors, measurement.coverage, policy, deadline
        )
        if result.unchecked:
            finding = Finding(
                id="failures-unchecked",
                severity="unknown",
                message=(
                    f"Time ran out with the drain of {format_count(result.unchecked, 'router')} "
                    "not evaluated."
                ),
                remedy="Raise `time_limit_s`.",
            )
            return Outcome("could not check: time ran out", [finding], is_conclusive)
        if result.failure is None:
            summary = f"at least {format_share(result.worst)} with any one router drained"
            evidence = assess_routing_evidence(context.network)
            if get_effective_basis(traffic, policy) != "any_routing" and evidence.after_failure:
                summary, is_conclusive = f"{summary}; {evidence.after_failure}", False
            return Outcome(summary, (), is_conclusive)
        missed, summary = (
            list(result.violations),
            f"a goal is missed if {result.failure.description}",
        )
    finding = Finding(
        id="failure-breaks-goal",
        severity="error",
        message=f"{summary[0].upper()}{summary[1:]}. " + " ".join(v.message for v in missed),
        remedy=_REMEDY,
        goal="survive",
        shortfall=sum(1 - (violation.attained_fraction or 0) for violation in missed),
    )
    return Outcome(summary, [downgrade_if_unverified(finding, context)], is_conclusive)


_SURVIVES_DRAINS = RequiredInput(
    lambda context: context.policy.measuring.survive == "device",
    "omitted",
    "the policy does not have `survive: device`",
)
_NO_SIMULATION = RequiredInput(
    lambda context: not context.simulated_failures, "skipped", "a failure is already simulated"
)
CHECK = AuditCheck(
    "drain", 69, check_drains, (_SURVIVES_DRAINS, *TRAFFIC, _NO_SIMULATION), time_share=0.6
)
