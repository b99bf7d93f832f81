"""Configuration drift: how the samplers, collectors and probes in force differ from a plan."""

from collections.abc import Iterator, Sequence
from math import log

from nornir_monplace.audit.check import CONFIGS, AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.audit.monitor_matching import match_monitors
from nornir_monplace.audit.setting_drift import find_setting_drift
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.active import Probe
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding, Subject
from nornir_monplace.model.monitoring import Monitoring
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent, Plan
from nornir_monplace.platforms.core.settings import parse_address
from nornir_monplace.traffic.observed_arcs import list_observed_arcs

_PUSH_REMEDY = "Push the plan, or plan again if the change was meant."
_REPLAN_REMEDY = "Plan again."


def check_plan(context: AuditContext, _: Deadline) -> Outcome:
    network, plan = context.network, context.plan
    assert plan is not None
    in_force: dict[str, list[Monitor]] = {}
    for monitor in network.list_configured_monitors():
        in_force.setdefault(monitor.device, []).append(monitor)
    findings = list(_compare_devices(context, plan))
    for router in context.routers:
        if router.config is not None and router.name in plan.devices:
            device_monitors = in_force.get(router.name, [])
            findings += _compare_device(network, router, router.config, device_monitors, plan)
    drifted = {finding.device for finding in findings}
    summary = f"drift on {format_count(len(drifted), 'device')}" if drifted else "no drift"
    if unread := [name for name in context.routers_without_config if name in plan.devices]:
        summary += f"; not known for {format_list(unread)}"
    return Outcome(summary, findings, is_conclusive=not unread)


def _compare_devices(context: AuditContext, plan: Plan) -> Iterator[Finding]:
    for name in plan.devices:
        if name not in context.network.index:
            intent = plan.build_intent(name)
            yield Finding(
                id="drift-device-gone",
                severity="error" if intent.monitors or intent.probes else "warning",
                device=name,
                message="The plan has this device, and the network does not.",
                remedy=f"Check that the plan is for this network. {_REPLAN_REMEDY}",
            )
    for router in context.routers:
        if router.name not in plan.devices:
            yield Finding(
                id="drift-device-new",
                device=router.name,
                message="The plan was made without this device.",
                remedy=_REPLAN_REMEDY,
            )


def _compare_device(
    network: Network, router: Router, config: DeviceConfig, in_force: Sequence[Monitor], plan: Plan
) -> list[Finding]:
    intent = plan.build_intent(router.name)
    findings: list[Finding] = []
    if intent.monitors is not None:
        findings += _compare_planned_samplers(network, intent.monitors, in_force)
        findings += _find_extra_samplers(
            network, intent, in_force, plan.devices[router.name].config
        )
        findings += _find_missing_collectors(intent, config.monitoring)
    if intent.probes is not None:
        findings += _compare_probes(router.name, intent.probes, config.monitoring)
    managed = [monitor for monitor in intent.monitors or () if intent.adopt or not monitor.foreign]
    foreign = [monitor for monitor in in_force if monitor.foreign]
    delegated = [
        match.monitor
        for match in (match_monitors(network, managed, foreign) if foreign else ())
        if match.on_link and match.complete
    ]
    return [*findings, *find_setting_drift(router, intent, delegated, changed_only=bool(findings))]


def _compare_planned_samplers(
    network: Network, planned: Sequence[Monitor], in_force: Sequence[Monitor]
) -> Iterator[Finding]:
    for match in match_monitors(network, planned, in_force):
        monitor = match.monitor
        if not match.on_link:
            # A foreign sampler on a port that is down contributed no coverage to the plan.
            if not (monitor.foreign and match.same_rate):
                message = "The plan samples here, but this is not a link or edge port now."
                yield _build_finding(
                    "drift-interface-gone", monitor, message, f"Check the port. {_REPLAN_REMEDY}"
                )
        elif not match.complete:
            state = "only part of that is" if match.rates else "no sampler is"
            message = f"The plan samples {_describe_monitor(monitor)}, and {state} in force."
            yield _build_finding("drift-sampler-missing", monitor, message, _PUSH_REMEDY)
        elif not match.same_rate:
            others = format_list(f"1 in {rate}" for rate in sorted(match.rates - {monitor.rate}))
            message = f"The plan samples {_describe_monitor(monitor)}, and the config has {others}."
            shortfall = max(abs(log(rate / monitor.rate)) for rate in match.rates)
            finding = _build_finding("drift-rate", monitor, message, _PUSH_REMEDY)
            yield finding.model_copy(update={"shortfall": shortfall})


def _find_extra_samplers(
    network: Network, intent: Intent, in_force: Sequence[Monitor], previous: DeviceConfig | None
) -> Iterator[Finding]:
    planned = {observed.arc for observed in list_observed_arcs(network, intent.monitors or ())}
    previous_samplers = {
        (get_interface_key(sampler.interface), sampler.direction)
        for sampler in (previous.monitoring.samplers if previous and not intent.adopt else ())
    }
    names = {get_interface_key(monitor.interface) for monitor in intent.monitors or ()}
    for monitor in in_force:
        key = get_interface_key(monitor.interface)
        arcs = {observed.arc for observed in list_observed_arcs(network, [monitor])}
        if monitor.foreign:
            extra = bool(arcs - planned) and (key, monitor.direction) not in previous_samplers
        else:
            extra = bool(arcs - planned) if arcs else key not in names
        if extra:
            yield Finding(
                id="drift-sampler-extra",
                severity="warning" if monitor.foreign else "error",
                device=monitor.device,
                interface=monitor.interface,
                message=f"It samples {_describe_monitor(monitor)}, which the plan does not have.",
                remedy=_REPLAN_REMEDY if monitor.foreign else _PUSH_REMEDY,
            )


def _find_missing_collectors(intent: Intent, monitoring: Monitoring) -> Iterator[Finding]:
    """Report the planned collectors that accept the samplers' protocol and are not configured."""
    is_sflow = {sampler.protocol == "sflow" for sampler in monitoring.samplers if sampler.owned}
    present = {parse_address(collector.address) for collector in monitoring.collectors}
    for expected in intent.collectors if is_sflow and intent.monitors else ():
        suited = expected.protocol is None or (expected.protocol == "sflow") in is_sflow
        if suited and parse_address(expected.address) not in present:
            yield Finding(
                id="drift-collector-missing",
                severity="error",
                device=intent.device,
                message=f"The plan exports to {expected.address}, and the config does not.",
                remedy=_PUSH_REMEDY,
                subjects=(Subject(name=expected.address),),
            )


def _compare_probes(
    device: str, planned: Sequence[Probe], monitoring: Monitoring
) -> Iterator[Finding]:
    running = {parse_address(p.target or "") for p in monitoring.probes if p.running}
    expected = {parse_address(probe.target_address or "") for probe in planned}
    absent = [
        p for p in planned if not p.target_address or parse_address(p.target_address) not in running
    ]
    if absent:
        targets = format_list(f"{p.target} ({p.target_address or 'no address'})" for p in absent)
        yield Finding(
            id="drift-probe-missing",
            severity="error",
            device=device,
            message=f"No probe runs to {targets}, as the plan has it.",
            remedy=_PUSH_REMEDY,
            subjects=tuple(Subject(name=p.target_address or p.target) for p in absent),
        )
    managed = [probe for probe in monitoring.probes if probe.owned and probe.running]
    if extra := [
        probe.name for probe in managed if parse_address(probe.target or "") not in expected
    ]:
        yield Finding(
            id="drift-probe-extra",
            severity="error",
            device=device,
            message=f"It runs probes of ours that the plan does not have: {format_list(extra)}.",
            remedy=_PUSH_REMEDY,
            subjects=tuple(Subject(name=name) for name in extra),
        )


def _describe_monitor(monitor: Monitor) -> str:
    direction = "both ways" if monitor.direction == "both" else f"on {monitor.direction}"
    return f"1 in {monitor.rate} {direction}"


def _build_finding(finding_id: str, monitor: Monitor, message: str, remedy: str) -> Finding:
    return Finding(
        id=finding_id,
        severity="error",
        device=monitor.device,
        interface=monitor.interface,
        message=message,
        remedy=remedy,
    )


_PLAN = RequiredInput(lambda context: context.plan is not None, "skipped", "no plan was given")
CHECK = AuditCheck("plan", 90, check_plan, (_PLAN, CONFIGS))
