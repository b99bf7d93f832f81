"""The `network` check: configs that were not read, and the assumptions of the model."""

from nornir_monplace.audit.check import AuditCheck, Outcome
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count
from nornir_monplace.model.findings import Finding

_CONFIGS_ABSENT = Finding(
    id="configs-absent",
    severity="unknown",
    message="A links CSV holds no configs, so the monitoring in force is not known.",
    remedy="Audit a snapshot from `monplace gather`.",
)


def check_network(context: AuditContext, _: Deadline) -> Outcome:
    network = context.network
    findings = list(network.findings)
    if isinstance(context.traffic, Finding):
        findings.append(context.traffic)
    elif context.traffic is not None:
        findings += context.measurement.traffic.findings
    edge_count = sum(link.is_edge for link in network.links)
    size = (
        f"{format_count(len(network.links) - edge_count, 'link')}, "
        f"{format_count(edge_count, 'edge port')}"
    )
    if not context.from_devices:
        return Outcome(f"no configs; {size}", [_CONFIGS_ABSENT, *findings])
    explained = {finding.device for finding in findings if finding.severity == "unknown"}
    findings += [
        _build_unread_finding(name)
        for name in context.routers_without_config
        if name not in explained
    ]
    read_count = len(context.routers) - len(context.routers_without_config)
    configs = format_count(len(context.routers), "config")
    return Outcome(f"{read_count:,} of {configs} read; {size}", findings)


def _build_unread_finding(device: str) -> Finding:
    return Finding(
        id="config-unread",
        severity="unknown",
        device=device,
        message="Its config was not read, so its sampling and probes are unknown.",
        remedy="Check that its platform is one of ours, and that the account may show the config.",
    )


CHECK = AuditCheck("network", 10, check_network)
