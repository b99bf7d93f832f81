"""The `router_state` check: what the routers report of their own export and probes."""

from nornir_monplace.audit.check import AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.checks.sampling import is_probe_finding
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count
from nornir_monplace.model.network import Router


def check_router_state(context: AuditContext, _: Deadline) -> Outcome:
    routers = _list_reporting_routers(context)
    findings = [
        finding
        for router in routers
        for finding in router.observations.findings
        if context.policy.active is not False or not is_probe_finding(finding)
    ]
    observed = [sampler for router in routers for sampler in router.observations.samplers.values()]
    sending = sum(sampler.rate is not None for sampler in observed)
    devices = frozenset(router.name for router in routers if router.observations.samplers)
    summary = (
        f"{sending:,} of {format_count(len(observed), 'sampler')} sending, "
        f"by the counters of {format_count(len(devices), 'router')}"
    )
    return Outcome(summary, findings, evidence={"router_counters": devices} if devices else {})


def _list_reporting_routers(context: AuditContext) -> list[Router]:
    return [r for r in context.routers if r.observations.samplers or r.observations.findings]


_COUNTERS = RequiredInput(
    lambda context: bool(_list_reporting_routers(context)), "omitted", "no counters were read"
)
CHECK = AuditCheck("router_state", 25, check_router_state, (_COUNTERS,))
