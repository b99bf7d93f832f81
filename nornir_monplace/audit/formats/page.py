"""An audit as titled tables of plain text, for the table and Markdown formats."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from nornir_monplace.common.formatting import format_port
from nornir_monplace.common.quantities import format_bps, format_share
from nornir_monplace.model.audit import Audit, Inspection, SampleLoad
from nornir_monplace.model.findings import Finding

_MAX_ROWS = 10
_MAX_FINDINGS_PER_ID = 5

Row = tuple[str, ...]


@dataclass(frozen=True)
class Section:
    title: str
    header: Row
    rows: Sequence[Row]
    # The number of rows truncated from `rows`.
    omitted_row_count: int = 0


@dataclass(frozen=True)
class Page:
    title: str
    sections: Sequence[Section]
    subtitle: str | None = None


def build_audit_page(audit: Audit) -> Page:
    checks = [(check.status, check.name, check.summary) for check in audit.checks]
    resolved = audit.baseline.resolved if audit.baseline else ()
    sections = (
        Section("Checks", ("Status", "Check", "Found"), checks),
        _build_findings_section(
            sorted(audit.findings, key=lambda f: f.baseline not in ("new", "worse"))
        ),
        replace(_build_findings_section(resolved), title="Resolved since the baseline"),
        _build_required_ports_section(audit),
        _build_unseen_demands_section(audit),
        _build_sample_loads_section(audit),
        _build_truncated_section(
            "Unwatched links",
            ("Link",),
            [(_format_ports(audit, link),) for link in audit.unwatched_links],
        ),
        _build_flows_section(audit),
    )
    return Page(
        _format_audit_title(audit),
        [section for section in sections if section.rows],
        audit.evidence,
    )


def _format_audit_title(audit: Audit) -> str:
    names_by_status = {
        status: ", ".join(check.name for check in audit.checks if check.status == status)
        for status in ("fail", "unknown", "warning")
    }
    title = {
        "pass": "Audit passed.",
        "fail": f"Audit failed: {names_by_status['fail']}.",
        "unknown": "Audit not passed.",
    }[audit.status]
    if audit.baseline:
        worse = ", ".join(audit.baseline.worse_checks)
        change = f"Worse than the baseline: {worse}." if worse else "No worse than the baseline."
        title = f"{title} {change}"
    if audit.simulated_failures:
        cut_off = f", which cuts off {format_bps(audit.cut_off_bps)}" if audit.cut_off_bps else ""
        title += f" Simulated failure: {', '.join(audit.simulated_failures)}{cut_off}."
    other_statuses = (
        ("Could not check", names_by_status["unknown"]),
        ("Warnings", names_by_status["warning"]),
    )
    return " ".join([title, *(f"{label}: {names}." for label, names in other_statuses if names)])


def build_inspection_page(inspection: Inspection) -> Page:
    monitors = [
        (
            sampler.interface,
            sampler.direction,
            f"1 in {sampler.rate}",
            sampler.protocol,
            " ".join(sampler.families),
            "yes" if sampler.exporting else "no",
        )
        for sampler in inspection.monitors
    ]
    collectors = [
        _format_cells(c.address, c.port, c.protocol, c.vrf, c.source) for c in inspection.collectors
    ]
    probes = [
        _format_cells(
            p.name, p.target, p.interval_s and f"{p.interval_s:g} s", "yes" if p.running else "no"
        )
        for p in inspection.probes
    ]
    sections = (
        Section(
            "Monitors",
            ("Interface", "Direction", "Rate", "Protocol", "Families", "Exports"),
            monitors,
        ),
        Section("Collectors", ("Address", "Port", "Protocol", "VRF", "Source"), collectors),
        Section("Probes", ("Name", "Target", "Every", "Running"), probes),
        _build_findings_section(
            inspection.findings, default_location="config", max_per_id=len(inspection.findings)
        ),
    )
    exporting = len({sampler.interface for sampler in inspection.monitors if sampler.exporting})
    state = f"{exporting:,} interface{'s' * (exporting > 1)} sampled" if exporting else ""
    title = f"{inspection.hostname or 'This config'} ({inspection.platform}): "
    return Page(
        title + (state or "no samples are exported"),
        [section for section in sections if section.rows],
    )


def _format_ports(audit: Audit, name: str) -> str:
    """The name of a port or link, with the description of each port."""
    return " -- ".join(format_port(end, audit.descriptions.get(end)) for end in name.split(" -- "))


def _format_cells(*values: object) -> Row:
    return tuple("" if value is None else str(value) for value in values)


def _build_truncated_section(title: str, header: Row, rows: Sequence[Row]) -> Section:
    return Section(title, header, rows[:_MAX_ROWS], max(0, len(rows) - _MAX_ROWS))


def _build_findings_section(
    findings: Sequence[Finding],
    default_location: str = "network",
    max_per_id: int = _MAX_FINDINGS_PER_ID,
) -> Section:
    groups: dict[tuple[str, str, str], list[Finding]] = {}
    for finding in findings:
        groups.setdefault((finding.severity, finding.id, finding.label), []).append(finding)
    rows = [
        row
        for group in groups.values()
        for row in _iter_finding_rows(group[:max_per_id], default_location)
    ]
    header = ("Severity", "Finding", "Place", "What and remedy")
    return Section("Findings", header, rows, len(findings) - len(rows))


def _iter_finding_rows(group: Iterable[Finding], default_location: str) -> Iterator[Row]:
    """Yield a row for each finding in `group`. A repeated remedy is shown only once."""
    seen_remedies = set()
    for finding in group:
        remedy = "" if finding.remedy in seen_remedies else finding.remedy
        seen_remedies.add(finding.remedy)
        location = finding.location if finding.device or finding.interface else default_location
        description = finding.description and f"({finding.description})"
        message = finding.message_without_location
        yield (
            finding.severity,
            finding.id,
            location,
            " ".join(filter(None, (finding.label, description, message, remedy))),
        )


def _build_required_ports_section(audit: Audit) -> Section:
    """List the ports that miss their requirement first. These are never truncated."""
    ports = sorted(audit.required_ports, key=lambda port: (port.met, -(port.detection_s or 0)))
    rows = [
        _format_cells(
            f"{port.device}:{port.interface}",
            port.direction,
            "yes" if port.met else "no",
            f"1 in {port.rate}" if port.rate else "none",
            port.detection_s and f"{port.detection_s:,.1f} s",
            port.description,
        )
        for port in ports
    ]
    row_count = max(_MAX_ROWS, sum(not port.met for port in ports))
    header = ("Port", "Direction", "Met", "Rate", "Detection", "Description")
    return Section("Required ports", header, rows[:row_count], max(0, len(rows) - row_count))


def _build_unseen_demands_section(audit: Audit) -> Section:
    demands = [
        demand.model_copy(
            update={
                "source": _format_ports(audit, demand.source),
                "target": _format_ports(audit, demand.target),
            }
        )
        for demand in audit.unseen_demands[:_MAX_ROWS]
    ]
    if audit.traffic == "uniform":
        rows = [_format_cells(d.source, d.target, format_share(d.coverage)) for d in demands]
        return Section("Least covered pairs", ("Source", "Target", "Covered"), rows)
    rows = [
        (d.source, d.target, format_bps(d.bps), format_share(d.coverage), format_bps(d.unseen_bps))
        for d in demands
    ]
    title = f"Largest unseen demands{' (estimated)' if audit.traffic == 'estimated' else ''}"
    return Section(title, ("Source", "Target", "Traffic", "Covered", "Unseen"), rows)


def _build_sample_loads_section(audit: Audit) -> Section:
    def compute_utilisation(load: SampleLoad) -> float:
        return load.samples_per_s / load.max_samples_per_s if load.max_samples_per_s else 0.0

    rows = [
        (
            (load.device or "collector") + (f" card {load.linecard}" if load.linecard else ""),
            f"{load.samples_per_s:,.1f}",
            f"{load.max_samples_per_s:,.0f}" if load.max_samples_per_s else "none known",
            f"{compute_utilisation(load):.1%}" if load.max_samples_per_s else "",
        )
        for load in sorted(
            audit.sample_loads, key=lambda load: (-compute_utilisation(load), -load.samples_per_s)
        )
    ]
    return _build_truncated_section(
        "Samples per second", ("Place", "Samples/s", "Limit", "Used"), rows
    )


def _build_flows_section(audit: Audit) -> Section:
    def format_number(value: float | None, template: str) -> str:
        return "" if value is None else template.format(value)

    rows = [
        (
            _format_ports(audit, row.device + (f":{row.interface}" if row.interface else "")),
            row.verdict,
            format_number(row.flow_pps, "{:,.1f}"),
            format_number(row.counter_pps, "{:,.1f}"),
            format_number(row.ratio, "{:.1%}"),
            format_number(row.error, "±{:.1%}"),
        )
        for row in sorted(audit.flows, key=lambda row: row.verdict == "match")
    ]
    header = ("Place", "Verdict", "Flows, packets/s", "Counters", "Ratio", "Sampling error")
    return _build_truncated_section("Flow records against counters", header, rows)
