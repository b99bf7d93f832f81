"""The `ports` check: each port under `require`, with its time to detection and record fields."""

from copy import replace

from nornir_monplace.audit.check import TRAFFIC, AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.model.audit import RequiredPortStatus
from nornir_monplace.model.network import Network
from nornir_monplace.passive.goals.catalog import list_goals
from nornir_monplace.passive.goals.detect import PortDetection, evaluate_detection
from nornir_monplace.passive.goals.goal import EvaluatedPlan
from nornir_monplace.passive.goals.port_goal import PortGoal


def check_required_ports(context: AuditContext, _: Deadline) -> Outcome:
    measurement, network = context.measurement, context.network
    # A planner's `traffic.network` has the planned exports, so substitute the deployed ones.
    traffic = replace(measurement.traffic, network=network)
    plan = EvaluatedPlan(traffic, measurement.policy, measurement.monitors, measurement.coverage)
    unread = context.routers_without_config if context.from_devices else ()
    findings = []
    for goal in (goal for goal in list_goals(plan.policy) if isinstance(goal, PortGoal)):
        for finding in (violation.finding for violation in goal.find_violations(plan)):
            is_assumed = measurement.is_uniform and finding.id == "detection-over-limit"
            is_certain = finding.device not in unread and not is_assumed
            findings.append(
                finding if is_certain else finding.model_copy(update={"severity": "unknown"})
            )
    failed = {(finding.device, finding.interface) for finding in findings}
    statuses = tuple(_build_status(d, network, failed) for d in evaluate_detection(plan))
    ports = {(status.device, status.interface) for status in statuses}
    summary = f"`require` is met on {len(ports - failed):,} of {format_count(len(ports), 'port')}"
    if times := [status.detection_s for status in statuses if status.detection_s is not None]:
        summary += f"; sampled ports detect a flood within {max(times):,.1f} s"
    if unread:
        summary += f"; not known for {format_list(unread)}"
    return Outcome(
        summary,
        findings,
        is_conclusive=not (unread or context.assumes_plan),
        metrics={"required_ports": statuses},
    )


def _build_status(
    detection: PortDetection, network: Network, failed: set[tuple[str | None, str | None]]
) -> RequiredPortStatus:
    port, monitor = detection.sampled
    end = port.end
    return RequiredPortStatus(
        device=end.device,
        interface=end.interface,
        description=network.get_description(end.device, end.interface),
        ports=port.requirement.label,
        direction=port.direction,
        met=(end.device, end.interface) not in failed,
        rate=monitor.rate if monitor else None,
        timeout_s=port.export.timeout_s if monitor else None,
        fields=port.export.fields if monitor else None,
        detection_s=detection.time_s,
    )


_REQUIRE = RequiredInput(
    lambda context: bool(context.policy.measuring.require), "omitted", "no port is required"
)
CHECK = AuditCheck("ports", 35, check_required_ports, (_REQUIRE, *TRAFFIC))
