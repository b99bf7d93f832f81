"""The findings of the `flows` check."""

from collections.abc import Sequence

from nornir_monplace.audit.flows.totals import Range, UnknownReason
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import FlowComparison
from nornir_monplace.model.network import Router
from nornir_monplace.model.passive import Monitor

_LONGER_SPAN_REMEDY = "Give records that span a longer time."


def _format_rates(rates: set[int]) -> str:
    return " or ".join(f"1 in {rate:,}" for rate in sorted(rates)[:5])


def build_silent_finding(row: FlowComparison) -> Finding:
    carried = f" It samples {row.counter_pps:,.0f} packets/s of traffic." if row.counter_pps else ""
    if row.interface is not None:
        return Finding(
            id="flows-interface-silent",
            severity="error",
            device=row.device,
            interface=row.interface,
            message=f"The collector has no records from this interface.{carried}",
            remedy="Check that its sampler is running, and that its ifIndex has not changed.",
        )
    return Finding(
        id="flows-exporter-silent",
        severity="error",
        device=row.device,
        message=f"The collector has no records from its samplers.{carried}",
        remedy="Check that the exporter runs and can reach this collector. If the collector knows "
        "it by another address, list that under `exporter_addresses`.",
    )


def build_total_mismatch_finding(
    row: FlowComparison, tolerance: float, *, scaled_by_config: bool
) -> Finding:
    message = f"The flow records come to {row.flow_pps:,.1f} packets/s"
    if row.ratio:
        message += f", {row.ratio:.0%} of the counters' {row.counter_pps:,.1f}"
    else:
        message += f", {'fewer' if row.verdict == 'low' else 'more'} than the counters allow"
    message += f" (sampling error ±{row.error or 0:.1%}, tolerance {tolerance:.0%})."
    if scaled_by_config and row.ratio and row.rate:
        message += f" A rate in force of about 1 in {row.rate / row.ratio:,.0f} would explain it."
    causes = {
        "low": "Look for export packets lost on the way, a limit on samples per second, a full "
        "flow cache, an address family that is not sampled, or a filter at the collector.",
        "high": "Look for records that arrive twice, sampling in a direction that the config does "
        "not show, or a fixed rate at the collector.",
    }
    return Finding(
        id="flows-total-low" if row.verdict == "low" else "flows-total-high",
        severity="error",
        device=row.device,
        interface=row.interface,
        message=message,
        remedy=f"{causes[row.verdict]} Check that records and counters cover the same time.",
    )


def build_byte_mismatch_finding(
    row: FlowComparison, recorded_bytes: float, counted_bytes: float
) -> Finding:
    comparison = "which is less than an IP header"
    if counted_bytes:
        comparison = f"where the counters have {counted_bytes:,.0f}"
    return Finding(
        id="flows-bytes-differ",
        severity="error",
        device=row.device,
        interface=row.interface,
        message=f"The flow records have {recorded_bytes:,.0f} bytes for each packet, {comparison}. "
        "The collector's figures in bit/s are wrong.",
        remedy="Check that the flow record collects bytes, in a field that the collector reads.",
    )


def build_unchecked_finding(
    row: FlowComparison, unknown_reason: UnknownReason, span_s: Range | None
) -> Finding:
    if unknown_reason == "span":
        message = "The records do not show how much time they span"
        if span_s:
            message = (
                f"The records may span anything from {span_s.low:,.0f} to {span_s.high:,.0f} s"
            )
        return Finding(
            id="flows-span-unknown",
            severity="unknown",
            message=f"{message}, so their totals could not be checked.",
            remedy="State it with --flows-seconds.",
        )
    if unknown_reason == "scaling":
        return Finding(
            id="flows-scaling-unknown",
            severity="unknown",
            device=row.device,
            message="Its records do not show whether the collector has multiplied their counts by "
            "the sampling rate.",
            remedy="Say so with --flows-scaled or --flows-unscaled; or use nfdump's JSON, or add "
            "`sampling_rate` to pmacct's `aggregate`.",
        )
    if unknown_reason == "quiet":
        return Finding(
            id="flows-too-few",
            severity="unknown",
            device=row.device,
            message="It sent no records, but has too little traffic to show that it is silent.",
            remedy=_LONGER_SPAN_REMEDY,
        )
    return Finding(
        id="flows-no-counters",
        severity="unknown",
        device=row.device,
        interface=row.interface,
        message="Some sampled traffic has no counters, so the flow totals could not be checked.",
        remedy="Audit a snapshot that was gathered from the devices, or give the links' loads.",
    )


def build_rate_mismatch_finding(
    device: str, interface: str | None, inferred_rates: set[int], configured_rates: set[int]
) -> Finding:
    return Finding(
        id="flows-rate-differs",
        severity="error",
        device=device,
        interface=interface,
        message=(
            f"The records show {_format_rates(inferred_rates)}, where "
            f"{_format_rates(configured_rates)} is configured."
        ),
        remedy="Check whether the device has rounded or backed off the rate, whether the records "
        "are older than the config, and whether the collector applies a fixed rate.",
    )


def build_unknown_rate_finding(device: str, rates: set[int]) -> Finding:
    """Build the finding for a `device` whose records are unscaled and carry no sampling rate.

    `rates` are its configured or planned rates, by which the check scaled those records.
    """
    return Finding(
        id="flows-rate-unknown",
        device=device,
        message=f"The collector has no sampling rate for it and shows only the samples, "
        f"{_format_rates(rates)} of the traffic. They were scaled by that for this check.",
        remedy="Export the sampler table, or give the collector the rates (`monplace export`).",
    )


def build_unexpected_interface_finding(device: str, index: int | None, name: str | None) -> Finding:
    label = "this interface" if index is None else f"ifIndex {index}"
    return Finding(
        id="flows-interface-unexpected",
        severity="error",
        device=device,
        interface=name,
        message=f"The collector has records from {label}, which has no sampler.",
        remedy="Check that the records are no older than the config, and that `if_index` is right.",
    )


def build_unknown_exporter_finding(address: str, candidates: Sequence[str]) -> Finding:
    owner = f"any of {format_list(candidates)}" if candidates else "no known device"
    return Finding(
        id="flows-exporter-unknown",
        severity="unknown" if candidates else "warning",
        message=f"The exporter {address} belongs to {owner}, so its records were left out.",
        remedy="If it is one of these routers, list it under that one's `exporter_addresses`.",
    )


def build_unexpected_exporter_finding(router: Router) -> Finding:
    if router.config is None:
        return Finding(
            id="flows-sampling-unknown",
            severity="unknown",
            device=router.name,
            message="It sends records, but no config or plan says what it should sample.",
            remedy="Audit a snapshot that holds its config, or give --plan.",
        )
    return Finding(
        id="flows-exporter-unexpected",
        severity="error",
        device=router.name,
        message="It sends records, though its config shows no sampler that exports.",
        remedy="Check that the records are not older than the config.",
    )


def build_no_samplers_finding() -> Finding:
    return Finding(
        id="flows-nothing-sampled",
        severity="unknown",
        message="No sampler is known, so there is nothing to hold the flow records against.",
        remedy="Audit a snapshot of routers that sample, or give --plan with a links CSV.",
    )


def build_missing_sampler_finding(monitor: Monitor) -> Finding:
    return Finding(
        id="flows-plan-missing",
        severity="error",
        device=monitor.device,
        interface=monitor.interface,
        message="The plan samples here, but neither the config nor the records show it.",
        remedy="Push the plan.",
    )


def build_plan_rate_finding(monitor: Monitor, configured: int | None) -> Finding:
    return Finding(
        id="flows-plan-rate",
        device=monitor.device,
        interface=monitor.interface,
        message=f"Its records were held to the config's 1 in {configured:,}; the plan has "
        f"1 in {monitor.rate:,}.",
        remedy="Push the plan, or give a collector with fixed rates those in force.",
    )


def build_invalid_times_finding(record_count: int) -> Finding:
    return Finding(
        id="flows-mistimed",
        severity="info",
        message=(
            f"The times of {format_count(record_count, 'flow record')} are missing or far from the "
            "others'. Their packets count, but their times were left out of the span."
        ),
        remedy="Check the exporters' clocks and active timeouts, or give --flows-seconds.",
    )
