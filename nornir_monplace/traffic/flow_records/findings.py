"""Findings on the flow records that an estimate uses."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC, timedelta

from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.network import Network
from nornir_monplace.traffic.flow_records.volumes import Reason

# Maximum time between the records and the counters. Beyond it, `flows-other-time` is reported.
_MAX_TIME_GAP = timedelta(minutes=30)
_MAX_UTC_OFFSET = timedelta(hours=14)

# By reason: the description of the unattributed records, and the remedy.
_REASONS: Mapping[Reason, tuple[str, str]] = {
    "exporter": (
        "from an address that is not one router's",
        "Give each exporter's address as its `loopback` or under its `exporter_addresses`.",
    ),
    "interface": (
        "from an interface that is no known link or edge port",
        "Export the input interface, and gather the ifIndexes or state each `if_index`.",
    ),
    "volume": (
        "from an interface without a counter, and with no sampling rate or time span",
        "Export the sampling rate, and give --flows-seconds.",
    ),
    "way out": (
        "with no next hop, output interface or destination that names one way out",
        "Export the BGP next hop, and give each router's `loopback`.",
    ),
    "route": (
        "on a way that the routes and counters rule out",
        "Check the routes, and that each `if_index` is right.",
    ),
}


def iter_record_findings(
    network: Network, flows: Flows, unattributed: Mapping[Reason, Counter[str]]
) -> Iterator[Finding]:
    """Yield findings on `flows`. `unattributed` counts records by reason and then by exporter."""
    records = sum(aggregate.records for aggregate in flows.aggregates)
    counts_by_reason = {
        reason: +unattributed[reason] for reason in _REASONS if any(unattributed[reason].values())
    }
    unattributed_count = sum(counts.total() for counts in counts_by_reason.values())
    if not records:
        yield Finding(
            id="flows-empty",
            message="There are no flow records, so the estimate rests on the counters alone.",
            remedy="Check the time and the filter of the export.",
        )
    if records > unattributed_count:
        yield Finding(
            id="flows-placed",
            severity="info",
            message=(
                "The estimate uses "
                f"{format_count(records - unattributed_count, 'flow record')}. Guarantees "
                "rest on the counters alone."
            ),
        )
    if unattributed_count:
        parts = (
            (
                f"{counts.total():,} {_REASONS[reason][0]} "
                f"({format_list(dict(counts.most_common()), 3)})"
            )
            for reason, counts in counts_by_reason.items()
        )
        yield Finding(
            id="flows-unplaced",
            message=(
                f"{unattributed_count:,} of {format_count(records, 'flow record')} "
                "could not be placed: "
                f"{'; '.join(parts)}. Their traffic is estimated from the counters."
            ),
            remedy=" ".join(_REASONS[reason][1] for reason in counts_by_reason),
        )
    yield from check_record_period(network, flows)


def check_record_period(network: Network, flows: Flows) -> Iterator[Finding]:
    if network.measured_at is None or flows.period is None:
        return
    first, last = (time.replace(tzinfo=time.tzinfo or UTC) for time in flows.period)
    gap = max(first - network.measured_at, network.measured_at - last)
    if gap > _MAX_TIME_GAP + (timedelta() if flows.period[0].tzinfo else _MAX_UTC_OFFSET):
        yield Finding(
            id="flows-other-time",
            severity="unknown",
            message=f"The records are from {flows.period[0]:%Y-%m-%d %H:%M} to "
            f"{flows.period[1]:%Y-%m-%d %H:%M}, but the counters from "
            f"{network.measured_at:%Y-%m-%d %H:%M %Z}.",
            remedy="Export the records of the time at which the snapshot was gathered.",
        )
