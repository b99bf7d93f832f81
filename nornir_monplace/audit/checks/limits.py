"""The `limits` check: samples per second against device, line card and collector limits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from nornir_monplace.audit.capacity import iter_capacity_findings
from nornir_monplace.audit.check import TRAFFIC, AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.checks.coverage import LIMIT_KEYS
from nornir_monplace.audit.context import AuditContext, Measurement
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.audit import SampleLoad
from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.goal_checks import list_sample_loads
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE

# Fraction of a limit above which a load is a warning. Loads are means over the polling interval,
# and peaks are higher.
_WARNING_SHARE = 0.8


def check_limits(context: AuditContext, _: Deadline) -> Outcome:
    measurement = context.measurement
    loads = list(_list_loads(measurement))
    if measurement.policy.monitor == "tap":
        loads = [load for load in loads if load.device is None]  # a tap does not load its router
    utilisations = [
        (load.samples_per_s / load.max_samples_per_s, load)
        for load in loads
        if load.max_samples_per_s is not None
    ]
    summary = f"{measurement.coverage.samples_per_s:,.0f} samples/s"
    overflows = (
        [] if measurement.policy.monitor == "tap" else list(iter_capacity_findings(measurement))
    )
    if utilisations:
        max_share, peak_load = max(utilisations, key=lambda pair: pair[0])
        summary += (
            f"; {_format_location(peak_load)} is the fullest, at {max_share:.0%} of its limit"
        )
    elif not overflows:
        summary += "; no limit is known"
    return Outcome(
        summary,
        [*_report_loads(measurement, utilisations), *overflows],
        is_conclusive=context.is_measurement_conclusive,
        has_criterion=bool(utilisations or overflows),
        metrics={"sample_loads": tuple(loads)},
    )


def _list_loads(measurement: Measurement) -> Iterator[SampleLoad]:
    """Yield the load against each limit, then the load of each device without a limit."""
    limited = list_sample_loads(
        measurement.traffic.network, measurement.monitors, measurement.coverage, measurement.policy
    )
    for load in limited:
        on_card = load.device is not None and load.name != load.device
        yield SampleLoad(
            device=load.device,
            linecard=load.name.rpartition(" ")[2] if on_card else None,
            samples_per_s=load.samples_per_s,
            max_samples_per_s=load.limit_per_s,
        )
    totals: dict[str, float] = {}
    for monitor, samples in zip(
        measurement.monitors, measurement.coverage.monitor_samples_per_s, strict=True
    ):
        totals[monitor.device] = totals.get(monitor.device, 0.0) + samples
    limited_devices = {load.device for load in limited}
    for device, samples_per_s in totals.items():
        if device not in limited_devices:
            yield SampleLoad(device=device, samples_per_s=samples_per_s)


def _format_location(load: SampleLoad) -> str:
    card = f" line card {load.linecard}" if load.linecard else ""
    return f"{load.device}{card}" if load.device else "the collector"


def _report_loads(
    measurement: Measurement, utilisations: Sequence[tuple[float, SampleLoad]]
) -> Iterator[Finding]:
    """Report loads over or near their limit. `utilisations` has (fraction of limit, load) pairs."""
    excess: dict[str | None, float] = defaultdict(float)
    for share, load in utilisations:
        excess[load.device] += max(0.0, share - 1)
    for finding in (v.finding for v in measurement.violations if v.key in LIMIT_KEYS):
        yield finding.model_copy(
            update={"goal": "sample_limit", "shortfall": excess[finding.device]}
        )
    for share, load in utilisations:
        if _WARNING_SHARE < share <= 1 + ROUNDING_TOLERANCE:
            subject = "It" if load.device else "The collector"
            yield Finding(
                id="samples-near-limit",
                device=load.device,
                message=f"{f'Line card {load.linecard}' if load.linecard else subject} takes "
                f"{load.samples_per_s:,.0f} samples/s, {share:.0%} of its limit of "
                f"{load.max_samples_per_s:,.0f}.",
                remedy="Sample more slowly or on fewer ports, or state the real limit in "
                "the policy.",
                goal="sample_limit",
            )


_PACKET_RATES = RequiredInput(
    lambda context: not context.measurement.is_uniform, "unknown", "the packet rates are not known"
)
_DEVICE_LOADS = RequiredInput(
    lambda context: not context.scenario.moved_arcs,
    "skipped",
    "samples are not computed by device once traffic has moved to an MLAG peer",
)
CHECK = AuditCheck("limits", 60, check_limits, (*TRAFFIC, _PACKET_RATES, _DEVICE_LOADS))
