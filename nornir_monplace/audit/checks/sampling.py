"""The `sampling` check: sampling that is configured and does not work."""

from collections.abc import Iterator, Sequence

from nornir_monplace.audit.check import CONFIGS, AuditCheck, Outcome
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.common.interface_names import get_interface_key, get_traffic_key
from nornir_monplace.model.finding_catalog import get_finding_topic
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Monitoring
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.passive.problem.fabric_findings import iter_fabric_findings
from nornir_monplace.platforms.exporters import check_shared_addresses
from nornir_monplace.traffic.observed_arcs import find_monitors_on_links


def check_sampling(context: AuditContext, _: Deadline) -> Outcome:
    monitors = context.network.list_deployed_monitors()
    findings = [
        router.observations.adjust_finding(finding).model_copy(update={"device": router.name})
        for router in context.routers
        if router.config is not None
        for finding in list_monitoring_findings(router.config.monitoring)
        if not is_probe_finding(finding)
    ]
    findings += check_shared_addresses(context.network)
    findings += _find_idle_samplers(context.network, monitors)
    findings += iter_fabric_findings(context.network, monitors, context.policy.measuring)
    devices = format_count(len({monitor.device for monitor in monitors}), "router")
    summary = f"{format_count(len(monitors), 'sampler')} in force on {devices}"
    if problem_count := sum(finding.severity in ("error", "warning") for finding in findings):
        summary += f"; {format_count(problem_count, 'fault')}"
    if context.routers_without_config:
        summary += f"; not known for {format_list(context.routers_without_config)}"
    return Outcome(summary, findings, is_conclusive=not context.routers_without_config)


def is_probe_finding(finding: Finding) -> bool:
    return get_finding_topic(finding.id) == "Probes"


def list_monitoring_findings(monitoring: Monitoring) -> list[Finding]:
    """Return the findings that follow from a single config. Their `device` is None."""
    findings = list(monitoring.findings)
    rates = sorted({sampler.rate for sampler in monitoring.samplers if sampler.exporting})
    if len(rates) > 1:
        findings.append(
            Finding(
                id="mixed-rates",
                message=(
                    f"It samples at different rates: {format_list(f'1 in {n}' for n in rates)}. "
                    "Some collectors scale all of a router's flows by one of them."
                ),
                remedy="Check that the collector reads the rate of each record, or use one rate.",
            )
        )
    return findings


def _find_idle_samplers(network: Network, monitors: Sequence[Monitor]) -> Iterator[Finding]:
    on_links = find_monitors_on_links(network, monitors)
    idle: dict[str, dict[str, None]] = {}
    for index, monitor in enumerate(monitors):
        if index not in on_links:
            idle.setdefault(monitor.device, {})[monitor.interface] = None
    sampled = {(monitor.device, get_interface_key(monitor.interface)) for monitor in monitors}
    for device, interfaces in idle.items():
        unsampled_by_port: dict[str, list[str]] = {}
        for attached in network.attachments[device]:
            end = attached.end
            if (device, get_interface_key(end.interface)) not in sampled:
                for port in (end.port, *end.members):
                    unsampled_by_port.setdefault(get_interface_key(port), []).append(end.interface)
        off_network = []
        for interface in interfaces:
            if missed := unsampled_by_port.get(get_traffic_key(interface)):
                yield _build_wrong_level_finding(network.get_router(device), interface, missed)
            else:
                off_network.append(interface)
        if off_network:
            yield Finding(
                id="sampler-off-network",
                severity="info",
                device=device,
                message=(
                    f"It samples {format_list(off_network)}, where no link or edge port was found, "
                    "so that adds no coverage."
                ),
                remedy="If traffic enters there, set `role: edge` on the interface.",
            )


def _build_wrong_level_finding(router: Router, interface: str, missed: Sequence[str]) -> Finding:
    return Finding(
        id="sampler-wrong-level",
        device=router.name,
        interface=interface,
        message=f"Its traffic runs on {format_list(missed)}, which this sampler does not see.",
        remedy="Attach the sampler to each subinterface.",
    )


CHECK = AuditCheck("sampling", 20, check_sampling, (CONFIGS,))
