"""Prometheus' text format, for node_exporter's textfile collector or a Pushgateway.

An unknown value has no series, since a zero would be graphed as a measurement.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import get_args, override

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.registry import Collector

from nornir_monplace.common.formatting import sanitise_text
from nornir_monplace.model.audit import Audit, CheckStatus, LinkFailure

Series = tuple[Mapping[str, str | None], float | None]
Gauge = tuple[str, str, Iterable[Series]]


def format_audit_metrics(audit: Audit) -> str:
    registry = CollectorRegistry()
    registry.register(_AuditCollector(audit))
    return generate_latest(registry).decode()


@dataclass(frozen=True, eq=False)
class _AuditCollector(Collector):
    audit: Audit

    @override
    def collect(self) -> Iterator[Metric]:
        audit = self.audit
        for name, description, series in (
            *_list_status_gauges(audit),
            *_list_coverage_gauges(audit),
            *_list_location_gauges(audit),
        ):
            # Keyed by labels, since Prometheus rejects a file with a duplicate series.
            values = {
                tuple((key, sanitise_text(text)) for key, text in labels.items() if text): value
                for labels, value in series
                if value is not None
            }
            metric = Metric(f"monplace_{name}", description, "gauge")
            for labels, value in values.items():
                metric.add_sample(metric.name, dict(labels), float(value))
            if values:
                yield metric


def _list_status_gauges(audit: Audit) -> Iterator[Gauge]:
    yield "audit_passed", "1 if nothing failed and all could be checked.", [({}, audit.passed)]
    yield (
        "audit_check",
        "1 for the status that each check has.",
        [
            ({"check": check.name, "status": status}, check.status == status)
            for check in audit.checks
            for status in get_args(CheckStatus)
        ],
    )
    yield (
        "audit_info",
        "What the verdict rests on.",
        [
            (
                {
                    "evidence": audit.evidence,
                    "simulated_failures": " ".join(audit.simulated_failures),
                },
                1,
            )
        ],
    )
    counts = Counter(
        (f.id, f.severity, f.device, "true" if f.waived else None, f.baseline)
        for f in audit.findings
    )
    label_names = ("id", "severity", "device", "waived", "baseline")
    yield (
        "audit_findings",
        "Findings of each kind on each device.",
        [(dict(zip(label_names, key, strict=True)), count) for key, count in counts.items()],
    )
    yield (
        "audit_worse_checks",
        "Checks that are worse than in the baseline.",
        [({}, len(audit.baseline.worse_checks) if audit.baseline else None)],
    )
    yield "unread_devices", "Devices that could not be read.", [({}, len(audit.unread))]
    yield (
        "measured_timestamp_seconds",
        "When the devices were polled.",
        [({}, audit.measured_at.timestamp() if audit.measured_at else None)],
    )


def _list_coverage_gauges(audit: Audit) -> Iterator[Gauge]:
    def list_by_basis(metrics: Audit | LinkFailure) -> list[Series]:
        return [
            ({"basis": audit.traffic}, metrics.coverage),
            ({"basis": "guaranteed"}, metrics.guaranteed_coverage),
            ({"basis": "any_routing"}, metrics.any_routing_coverage),
        ]

    yield (
        "coverage_ratio",
        "The share of the traffic that is covered.",
        list_by_basis(audit),
    )
    yield "coverage_goal_ratio", "The share that the policy asks for.", [({}, audit.goal)]
    yield "seen_ratio", "The share that crosses any monitor.", [({}, audit.seen)]
    yield "seen_twice_ratio", "The share that crosses two or more.", [({}, audit.seen_twice)]
    if worst := audit.worst_failure:
        yield (
            "worst_failure_coverage_ratio",
            "The coverage after the worst failure of one link.",
            list_by_basis(worst),
        )
    if history := audit.history:
        yield (
            "history_goal_met_ratio",
            "The share of the history's intervals in which the guarantee reaches the goal.",
            [({}, history.met_share)],
        )
        yield (
            "history_worst_coverage_ratio",
            "The guarantee in the history's worst interval.",
            [({}, history.worst_coverage)],
        )
    yield "samples_per_second", "Samples that all monitors take.", [({}, audit.samples_per_s)]


def _list_location_gauges(audit: Audit) -> Iterator[Gauge]:
    loads = [
        ({"device": load.device, "linecard": load.linecard}, load) for load in audit.sample_loads
    ]
    yield (
        "device_samples_per_second",
        "Samples that a device or line card takes.",
        [(labels, load.samples_per_s) for labels, load in loads if load.device],
    )
    yield (
        "device_samples_limit_per_second",
        "Samples that a device or line card can take.",
        [(labels, load.max_samples_per_s) for labels, load in loads if load.device],
    )
    yield (
        "samples_limit_per_second",
        "The collector's budget.",
        [({}, load.max_samples_per_s) for _, load in loads if not load.device],
    )
    yield (
        "link_watched",
        "1 if a running probe vouches for the link.",
        [({"link": link_coverage.link}, link_coverage.watched) for link_coverage in audit.links],
    )
    yield (
        "link_unseen_bytes_per_second",
        "Traffic on a link or edge port, both ways, that is not covered anywhere on its path.",
        [
            (
                {"link": link_coverage.link},
                (link_coverage.a_to_b_unseen_bps + link_coverage.b_to_a_unseen_bps) / 8,
            )
            for link_coverage in (audit.links if audit.traffic != "uniform" else ())
            if link_coverage.a_to_b_unseen_bps is not None
            and link_coverage.b_to_a_unseen_bps is not None
        ],
    )
