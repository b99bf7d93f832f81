"""One round of a watch in Prometheus' text format, for node_exporter's textfile collector.

A value that the round could not measure has no series.
"""

from typing import get_args

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from nornir_monplace.common.formatting import sanitise_text
from nornir_monplace.model.outcome import WatchReport, WatchStatus
from nornir_monplace.model.watch import WatchState


def format_watch_metrics(report: WatchReport, state: WatchState, plan_name: str) -> str:
    """Each series has the label `plan`, so that several watches can share one collector."""
    registry, plan_name = CollectorRegistry(), sanitise_text(plan_name)

    def add_gauge(name: str, description: str, *labels: str) -> Gauge:
        return Gauge(f"monplace_watch_{name}", description, ["plan", *labels], registry=registry)

    status_gauge = add_gauge("status", "1 for the status of the last round.", "status")
    for status in get_args(WatchStatus):
        status_gauge.labels(plan_name, status).set(report.status == status)
    retuned_at = state.retuned_at.timestamp() if state.retuned_at else None
    for name, description, value in (
        ("last_round_timestamp_seconds", "When the last round ended.", report.at.timestamp()),
        ("last_retune_timestamp_seconds", "When a retune was last attempted.", retuned_at),
        ("coverage_ratio", "Coverage on the policy's basis, before any retune.", report.coverage),
        ("guaranteed_coverage_ratio", "The guarantee on counters.", report.guaranteed_coverage),
        ("goal_ratio", "The coverage that the policy requires.", report.goal),
        ("threshold_ratio", "The coverage below which rates are retuned.", report.threshold),
        ("samples_per_second", "Expected samples from all monitors.", report.samples_per_s),
        ("below_goal_seconds", "How long a goal has now been missed.", report.below_goal_s),
        ("missing_monitors", "Planned monitors that are not in force.", report.missing_count),
        ("unmeasured_devices", "Devices with missing data.", len(report.unmeasured)),
        (
            "proposal_pending",
            "1 if a proposed plan meets a missed goal.",
            report.proposal is not None,
        ),
    ):
        if value is not None:
            add_gauge(name, description).labels(plan_name).set(value)
    return generate_latest(registry).decode()
