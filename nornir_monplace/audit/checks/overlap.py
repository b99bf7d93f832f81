"""The `overlap` check: traffic that crosses two samplers, which a collector counts twice."""

from collections import defaultdict
from datetime import UTC, datetime

from nornir_monplace.audit.check import TRAFFIC, AuditCheck, Outcome
from nornir_monplace.audit.context import AuditContext, Measurement
from nornir_monplace.audit.waivers import matches_subject
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_bps, format_share
from nornir_monplace.model.findings import Finding, Subject
from nornir_monplace.model.passive import Monitor
from nornir_monplace.traffic.coverage import (
    ROUNDING_TOLERANCE,
    compute_double_counted_arc_bps,
    evaluate_coverage,
)
from nornir_monplace.traffic.observed_arcs import list_observed_arcs

# A smaller share would be formatted as 0.0%.
_MIN_DISPLAYED_SHARE = 1e-3


def check_overlap(context: AuditContext, deadline: Deadline) -> Outcome:
    measurement, is_conclusive = context.measurement, context.is_measurement_conclusive
    seen_twice = measurement.coverage.seen_twice
    if seen_twice <= ROUNDING_TOLERANCE:
        return Outcome("no traffic is counted twice", is_conclusive=is_conclusive)
    share = format_share(seen_twice) if seen_twice >= _MIN_DISPLAYED_SHARE else "under 0.1%"
    bps = seen_twice * measurement.traffic.total_bps
    volume = "" if measurement.is_uniform else f" ({format_bps(bps)})"
    samplers = _rank_overlapping_samplers(measurement)
    names = format_list(f"{sampler.device}:{sampler.interface}" for sampler in samplers[:3])
    is_violation = any(violation.key == "count_once" for violation in measurement.violations)
    finding = Finding(
        id="counted-twice",
        severity="error" if is_violation else "warning",
        message=f"Of the traffic, {share}{volume} crosses more than one sampler, so a collector's "
        f"totals run high. Most of it passes {names}.",
        remedy="Sample on ingress only and plan with `count_once`, or have the collector sum only "
        "samplers that share no traffic.",
        shortfall=seen_twice,
        subjects=tuple(_select_causes(context, samplers, deadline)),
    )
    return Outcome(f"{share} of the traffic is counted more than once", [finding], is_conclusive)


def _get_subject(monitor: Monitor) -> Subject:
    return Subject(device=monitor.device, interface=monitor.interface)


def _rank_overlapping_samplers(measurement: Measurement) -> list[Subject]:
    """Return the samplers that share traffic with another, the largest volume first."""
    shared_bps = compute_double_counted_arc_bps(measurement.traffic, measurement.coverage)
    bps: dict[Subject, float] = defaultdict(float)
    for arc in list_observed_arcs(measurement.traffic.network, measurement.monitors):
        bps[_get_subject(measurement.monitors[arc.monitor])] += shared_bps[arc.arc] * arc.part
    return sorted((sampler for sampler in bps if bps[sampler] > 0), key=lambda s: -bps[s])


def _select_causes(
    context: AuditContext, samplers: list[Subject], deadline: Deadline
) -> list[Subject]:
    """Return only the waived `samplers` if the others do not overlap among themselves."""
    today, measurement = datetime.now(UTC).date(), context.measurement
    waivers = [
        w for w in context.policy.waivers if w.id == "counted-twice" and not w.is_expired(today)
    ]
    waived = dict.fromkeys(s for s in samplers if any(matches_subject(w, s) for w in waivers))
    if not waived:
        return samplers
    others = [monitor for monitor in measurement.monitors if _get_subject(monitor) not in waived]
    coverage = evaluate_coverage(
        measurement.traffic, others, measurement.policy, deadline, guarantee=False
    )
    return list(waived) if coverage.seen_twice <= ROUNDING_TOLERANCE else samplers


CHECK = AuditCheck("overlap", 50, check_overlap, TRAFFIC)
