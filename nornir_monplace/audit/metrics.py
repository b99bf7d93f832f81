"""The coverage metrics of an audit: in total, by monitor, by link and by demand."""

from collections.abc import Sequence
from typing import TypedDict

from nornir_monplace.audit.context import AuditContext, Measurement
from nornir_monplace.model.audit import LinkCoverage, MonitorInForce, UnseenDemand
from nornir_monplace.model.network import get_forward_arc, get_reverse_arc
from nornir_monplace.model.routes import RoutingOrigin
from nornir_monplace.model.traffic import TrafficOrigin
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, compute_unseen_arc_bps
from nornir_monplace.traffic.largest_demands import list_largest_demands
from nornir_monplace.traffic.routed_traffic import Traffic

MAX_UNSEEN_DEMANDS = 20


class CoverageMetrics(TypedDict, total=False):
    """Fields of `Audit`."""

    traffic: TrafficOrigin
    coverage: float
    guaranteed_coverage: float | None
    any_routing_coverage: float | None
    routing: RoutingOrigin | None
    rests_on: str | None
    cut_off_bps: float | None
    seen: float
    seen_twice: float
    samples_per_s: float | None
    monitors: tuple[MonitorInForce, ...]
    unseen_demands: tuple[UnseenDemand, ...]
    links: tuple[LinkCoverage, ...]


def compute_coverage_metrics(context: AuditContext) -> CoverageMetrics:
    measurement = context.measurement if context.has_traffic else None
    monitors, links = _list_monitors(context, measurement), _list_links(context, measurement)
    if measurement is None:
        return CoverageMetrics(monitors=monitors, links=links)
    coverage, counters = measurement.coverage, measurement.traffic.counters
    return CoverageMetrics(
        traffic=measurement.traffic.origin,
        coverage=coverage.coverage,
        guaranteed_coverage=coverage.guaranteed_coverage,
        any_routing_coverage=coverage.any_routing_coverage,
        routing=counters.evidence.origin if counters else None,
        rests_on=measurement.guarantee_assumptions,
        cut_off_bps=_compute_cut_off_bps(context),
        seen=coverage.seen,
        seen_twice=coverage.seen_twice,
        samples_per_s=None if measurement.is_uniform else coverage.samples_per_s,
        monitors=monitors,
        unseen_demands=_list_unseen_demands(measurement),
        links=links,
    )


def _compute_cut_off_bps(context: AuditContext) -> float | None:
    if not context.simulated_failures or context.measurement.is_uniform:
        return None
    assert isinstance(context.traffic, Traffic)
    total_bps = context.traffic.total_bps
    cut_off_bps = total_bps - context.measurement.traffic.total_bps
    return cut_off_bps if cut_off_bps > ROUNDING_TOLERANCE * total_bps else 0.0


def _list_monitors(
    context: AuditContext, measurement: Measurement | None
) -> tuple[MonitorInForce, ...]:
    monitors = context.monitors if measurement else context.network.list_deployed_monitors()
    samples: Sequence[float | None] = [None] * len(monitors)
    if measurement and not (measurement.is_uniform or measurement.intact):
        samples = measurement.coverage.monitor_samples_per_s.tolist()
    return tuple(
        MonitorInForce(**monitor.model_dump(), samples_per_s=samples_per_s)
        for monitor, samples_per_s in zip(monitors, samples, strict=True)
    )


def _list_links(context: AuditContext, measurement: Measurement | None) -> tuple[LinkCoverage, ...]:
    bps: Sequence[float | None] = [None] * context.network.arc_count
    unseen_bps = bps
    if measurement is not None:
        bps = measurement.traffic.arc_bps.tolist()
        unseen_bps = compute_unseen_arc_bps(measurement.traffic, measurement.coverage).tolist()
    return tuple(
        LinkCoverage(
            link=link.name,
            a_to_b_bps=bps[get_forward_arc(i)],
            b_to_a_bps=bps[get_reverse_arc(i)],
            a_to_b_unseen_bps=unseen_bps[get_forward_arc(i)],
            b_to_a_unseen_bps=unseen_bps[get_reverse_arc(i)],
            watched=context.link_probe_states[i],
        )
        for i, link in enumerate(context.network.links)
    )


def _list_unseen_demands(measurement: Measurement) -> tuple[UnseenDemand, ...]:
    largest = list_largest_demands(
        measurement.traffic, [measurement.coverage], largest=0, largest_unseen=MAX_UNSEEN_DEMANDS
    )
    unseen = (
        UnseenDemand(
            source=str(demand.source),
            target=str(demand.target),
            bps=demand.bps,
            coverage=demand.covered[0],
            unseen_bps=demand.bps * (1 - demand.covered[0]),
        )
        for demand in largest
    )
    return tuple(sorted(unseen, key=lambda demand: -demand.unseen_bps))
