"""The `flows` check: a collector's records against the counters and the configs."""

from nornir_monplace.audit.check import AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.audit.flows.check import check_flows
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count


def check_flow_records(context: AuditContext, _: Deadline) -> Outcome:
    inputs = context.inputs
    assert inputs.flows is not None
    result = check_flows(
        context.network, inputs.flows, plan=context.plan, tolerance=inputs.flows_tolerance
    )
    exporters = [row for row in result.comparisons if row.interface is None]
    match_count = sum(row.verdict == "match" for row in exporters)
    compared = frozenset(row.device for row in exporters if row.verdict != "unknown")
    return Outcome(
        f"the totals of {match_count:,} of {format_count(len(exporters), 'exporter')} match",
        result.findings,
        metrics={"flows": result.comparisons},
        evidence={"flow_records": compared},
    )


_FLOWS = RequiredInput(
    lambda context: context.inputs.flows is not None, "skipped", "no flow records were given"
)
CHECK = AuditCheck("flows", 100, check_flow_records, (_FLOWS,), validates_input=True)
