"""Audits one device against its part of a plan, by the checks that need no other device."""

from copy import replace
from datetime import UTC, datetime

from nornir_monplace.audit.auditor import build_context, get_plan_policy
from nornir_monplace.audit.runner import build_verdict, run_checks
from nornir_monplace.audit.waivers import apply_waivers
from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.common.formatting import format_count
from nornir_monplace.discovery import discover
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.model.traffic_inputs import TrafficInputs

_DEVICE_CHECKS = ("network", "sampling", "router_state", "probes", "plan")


def audit_device(device: Device, plan: Plan) -> Audit:
    """Check that the device's sampling and probes work and match `plan`. Coverage is
    not checked.
    """
    # Its neighbours are absent, so its links count as edge ports.
    network = replace(discover(Snapshot(devices=(device,))), findings=device.findings)
    policy = get_plan_policy(plan, network)
    planned_devices = {name: entry for name, entry in plan.devices.items() if name == device.name}
    context = build_context(
        network,
        policy,
        TrafficInputs(),
        NO_DEADLINE,
        plan=plan.model_copy(update={"devices": planned_devices}),
    )
    # Without a passive goal, no check builds a traffic model.
    context = replace(context, policy=policy.model_copy(update={"passive": False}))
    outcomes = run_checks(context, _DEVICE_CHECKS)
    if device.config and outcomes["probes"].has_criterion:
        running_count = sum(probe.running for probe in device.config.monitoring.probes)
        outcomes["probes"] = replace(
            outcomes["probes"], summary=format_count(running_count, "running probe")
        )
    outcomes = apply_waivers(outcomes, policy.waivers, datetime.now(UTC).date())
    outcomes.pop("waivers", None)  # A waiver that is unused here may apply to another device.
    verdict = build_verdict(outcomes, strict=False)
    return Audit(
        status=verdict.status,
        evidence="The verdict is for one device, and says nothing about coverage.",
        checks=verdict.checks,
        findings=verdict.findings,
        unread=() if device.was_read else (device.name,),
    )
