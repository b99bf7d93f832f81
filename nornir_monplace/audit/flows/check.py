"""The `flows` check: a collector's records against the configs, the counters and a plan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from nornir_monplace.audit.flows import findings as flow_findings
from nornir_monplace.audit.flows.samplers import SamplerGroup, group_samplers, list_sampler_sources
from nornir_monplace.audit.flows.totals import (
    GroupTotals,
    Range,
    TotalsVerdict,
    UnknownReason,
    compare_totals,
    compute_group_totals,
    find_packet_size_mismatch,
)
from nornir_monplace.audit.monitor_matching import match_monitors
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import (
    FlowAggregate,
    FlowAudit,
    FlowComparison,
    Flows,
    check_tolerance,
)
from nornir_monplace.model.if_indexes import collect_if_indexes
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan
from nornir_monplace.traffic.flow_records.directions import resolve_directions
from nornir_monplace.traffic.flow_records.exporters import get_interface_ids, map_exporter_addresses
from nornir_monplace.traffic.flow_records.findings import check_record_period
from nornir_monplace.traffic.flow_records.scaling import infer_sampling_rates, infer_scaling


@dataclass(frozen=True)
class _Exporter:
    router: Router
    groups: Sequence[SamplerGroup]
    # The union of `groups`, plus the records that name no interface.
    total_group: SamplerGroup
    # Records from interfaces that should not be sampled.
    unexpected_aggregates: Sequence[FlowAggregate]


@dataclass(frozen=True)
class _ComparisonSettings:
    """The parameters that all comparisons of one audit share."""

    span_s: Range | None
    # The span that the exporters' totals imply, for use when `span_s` is None.
    implied_span_s: Range | None
    tolerance: float
    comparison_count: int


def check_flows(
    network: Network, flows: Flows, *, plan: Plan | None = None, tolerance: float = 0.05
) -> FlowAudit:
    """Compare a collector's records with the totals that each sampler's counters predict.

    A router is compared with its config, or with `plan` if no config was read. `tolerance` is the
    relative difference allowed in addition to the sampling error, for loads that drift between the
    counter polls and the records.
    """
    check_tolerance(tolerance)
    received, ambiguous_routers, findings = _group_by_router(network, flows)
    in_force = _group_by_device(network.list_configured_monitors())
    sampling = plan is not None and plan.policy.measuring.monitor == "sampler"
    planned = _group_by_device(plan.passive.monitors if plan and plan.passive and sampling else ())

    exporters = []
    rows: list[FlowComparison] = []
    for router in network.routers:
        monitors = (in_force if router.config else planned).get(router.name, [])
        aggregates = resolve_directions(received.get(router.name, []), monitors)
        if monitors and router.name in ambiguous_routers:
            rows.append(FlowComparison(device=router.name, verdict="unknown"))
        elif monitors:
            exporters.append(_build_exporter(network, router, monitors, aggregates, flows))
        elif aggregates:
            findings.append(flow_findings.build_unexpected_exporter_finding(router))
        if router.config:
            planned_monitors = planned.get(router.name, [])
            findings += _compare_with_plan(network, router, planned_monitors, monitors, aggregates)
    if not exporters and not rows:
        findings.append(flow_findings.build_no_samplers_finding())

    settings = _ComparisonSettings(
        span_s=Range(*flows.span_s) if flows.span_s else None,
        implied_span_s=_estimate_span_s(exporters),
        tolerance=tolerance,
        comparison_count=sum(len(exporter.groups) + 1 for exporter in exporters),
    )
    for exporter in exporters:
        exporter_rows, exporter_findings = _check_exporter(exporter, settings)
        rows += exporter_rows
        findings += exporter_findings
    findings += check_record_period(network, flows)
    findings += (
        [flow_findings.build_invalid_times_finding(flows.mistimed_records)]
        if flows.mistimed_records
        else []
    )
    return FlowAudit(comparisons=tuple(rows), findings=tuple(dict.fromkeys(findings)))


def _group_by_device(monitors: Sequence[Monitor]) -> Mapping[str, list[Monitor]]:
    monitors_by_device: dict[str, list[Monitor]] = {}
    for monitor in monitors:
        monitors_by_device.setdefault(monitor.device, []).append(monitor)
    return monitors_by_device


def _group_by_router(
    network: Network, flows: Flows
) -> tuple[dict[str, list[FlowAggregate]], set[str], list[Finding]]:
    """Return the aggregates by router, the ambiguous routers, and unknown-exporter findings.

    A router is ambiguous if its only records may come from an address that it shares.
    """
    owner = map_exporter_addresses(network)
    received: dict[str, list[FlowAggregate]] = {}
    unknown: dict[str, list[str]] = {}
    for aggregate in flows.aggregates:
        if len(names := owner.get(aggregate.exporter, [])) == 1:
            received.setdefault(names[0], []).append(aggregate)
        else:
            unknown[aggregate.exporter] = names
    ambiguous_routers = {name for names in unknown.values() for name in names} - received.keys()
    return (
        received,
        ambiguous_routers,
        [flow_findings.build_unknown_exporter_finding(*entry) for entry in sorted(unknown.items())],
    )


def _build_exporter(
    network: Network,
    router: Router,
    monitors: Sequence[Monitor],
    aggregates: Sequence[FlowAggregate],
    flows: Flows,
) -> _Exporter:
    sources = list_sampler_sources(network, router, monitors)
    rates = {source.rate for source in sources}
    aggregates = infer_scaling(aggregates, rates, exact=flows.tool == "nfdump")
    groups, unexpected = group_samplers(sources, aggregates, collect_if_indexes(router).values())
    excluded = set(unexpected)
    total_group = SamplerGroup(
        None, sources, [aggregate for aggregate in aggregates if aggregate not in excluded]
    )
    return _Exporter(router, groups, total_group, unexpected)


def _estimate_span_s(exporters: Sequence[_Exporter]) -> Range | None:
    """Estimate the records' time span from the totals, within a factor of 2.

    That is precise enough to detect a silent sampler, but not to confirm a total.
    """
    totals = [compute_group_totals(exporter.total_group) for exporter in exporters]
    spans_s = [
        m.packets / m.pps.midpoint for m in totals if m.packets and m.has_counters and m.pps.low
    ]
    return Range(median(spans_s) / 2, median(spans_s) * 2) if spans_s else None


def _check_exporter(
    exporter: _Exporter, settings: _ComparisonSettings
) -> tuple[list[FlowComparison], list[Finding]]:
    """Compare the exporter and its interfaces. Report each error once, at the lowest level."""
    device, has_records = exporter.router.name, bool(exporter.total_group.aggregates)
    total, total_findings = _compare_group(
        device, exporter.total_group, settings, has_records=has_records
    )
    rows, findings = [total], []
    for group in exporter.groups:
        row, group_findings = _compare_group(device, group, settings, has_records=has_records)
        rows += [row] if group.interface else []
        findings += group_findings
        findings += _iter_rate_findings(device, group)
    if not has_records:
        findings = total_findings
    elif not any(finding.severity in ("error", "unknown") for finding in findings):
        findings += total_findings
    findings += _iter_unexpected_interface_findings(exporter)
    if any(
        aggregate.scaled is False and not aggregate.rate
        for aggregate in exporter.total_group.aggregates
    ):
        rates = {source.rate for source in exporter.total_group.sources}
        findings += (
            [flow_findings.build_unknown_rate_finding(device, rates)] if rates != {1} else []
        )
    return rows, findings


def _iter_unexpected_interface_findings(exporter: _Exporter) -> Iterator[Finding]:
    router = exporter.router
    configured = router.config.routing.interfaces if router.config else ()
    interface_names = (
        *router.settings.interfaces,
        *router.if_indexes,
        *(i.name for i in configured),
    )
    names_by_key = {get_interface_key(name): name for name in interface_names}
    names = {index: names_by_key[key] for key, index in collect_if_indexes(router).items()}
    for aggregate in exporter.unexpected_aggregates:
        name, index = (
            (aggregate.out_name, aggregate.out_index)
            if aggregate.egress
            else (aggregate.in_name, aggregate.in_index)
        )
        yield flow_findings.build_unexpected_interface_finding(
            router.name, index, name or names.get(index or 0)
        )


def _compare_group(
    device: str, group: SamplerGroup, settings: _ComparisonSettings, *, has_records: bool
) -> tuple[FlowComparison, list[Finding]]:
    """Compare the group's records with its counters.

    `has_records` is True if the collector has records from any sampler of `device`.
    """
    totals = compute_group_totals(group)
    verdict, unknown_reason = compare_totals(
        group, totals, settings.span_s, settings.tolerance, settings.comparison_count
    )
    if unknown_reason == "span" and not group.aggregates:
        implied = compare_totals(
            group, totals, settings.implied_span_s, settings.tolerance, settings.comparison_count
        )
        verdict, unknown_reason = implied if implied[0] == "silent" else (verdict, unknown_reason)
    if verdict == "match" and not has_records:
        verdict, unknown_reason = "unknown", "quiet"
    # Without a packet counter, packets are judged through the bytes, so those come first.
    if (sizes := find_packet_size_mismatch(group, totals)) and (verdict == "match" or not sizes[1]):
        row = _build_comparison(
            device, group, totals, "high" if 0 < sizes[1] < sizes[0] else "low", settings.span_s
        )
        return row, [flow_findings.build_byte_mismatch_finding(row, *sizes)]
    row = _build_comparison(device, group, totals, verdict, settings.span_s)
    return row, list(_iter_verdict_findings(row, group, unknown_reason, settings))


def _build_comparison(
    device: str,
    group: SamplerGroup,
    totals: GroupTotals,
    verdict: TotalsVerdict,
    span_s: Range | None,
) -> FlowComparison:
    configured = {source.rate for source in group.sources}
    inferred_rates = infer_sampling_rates(group.aggregates, configured)
    flow_pps = flow_bps = None
    if span_s and totals.packets is not None and totals.octets is not None:
        flow_pps, flow_bps = totals.packets / span_s.midpoint, 8 * totals.octets / span_s.midpoint
    counter_pps = totals.pps.midpoint if totals.has_counters else None
    return FlowComparison(
        device=device,
        interface=group.interface,
        verdict=verdict,
        rate=min(configured) if len(configured) == 1 else None,
        rate_in_force=min(inferred_rates) if len(inferred_rates) == 1 else None,
        samples=_count_samples(group, totals),
        flow_pps=flow_pps,
        counter_pps=counter_pps,
        flow_bps=flow_bps,
        counter_bps=totals.bps if totals.has_counters else None,
        ratio=flow_pps / counter_pps if flow_pps is not None and counter_pps else None,
        error=totals.error,
    )


def _count_samples(group: SamplerGroup, totals: GroupTotals) -> int | None:
    if totals.packets is None:
        return None
    return round(
        sum(
            t.packets / ((t.rate or totals.packets_per_sample) if t.scaled else 1)
            for t in group.aggregates
        )
    )


def _iter_verdict_findings(
    row: FlowComparison,
    group: SamplerGroup,
    unknown_reason: UnknownReason | None,
    settings: _ComparisonSettings,
) -> Iterator[Finding]:
    if unknown_reason is not None:
        yield flow_findings.build_unchecked_finding(row, unknown_reason, settings.span_s)
    elif row.verdict == "silent":
        yield flow_findings.build_silent_finding(row)
    elif row.verdict != "match":
        raw = not any(aggregate.scaled or aggregate.rate for aggregate in group.aggregates)
        yield flow_findings.build_total_mismatch_finding(
            row, settings.tolerance, scaled_by_config=raw
        )


def _iter_rate_findings(device: str, group: SamplerGroup) -> Iterator[Finding]:
    configured = {source.rate for source in group.sources}
    if other := infer_sampling_rates(group.aggregates, configured) - configured:
        yield flow_findings.build_rate_mismatch_finding(device, group.interface, other, configured)


def _compare_with_plan(
    network: Network,
    router: Router,
    planned: Sequence[Monitor],
    in_force: Sequence[Monitor],
    aggregates: Sequence[FlowAggregate],
) -> Iterator[Finding]:
    """Report planned samplers that are missing or at another rate in both config and records."""
    if_indexes = collect_if_indexes(router)
    for match in match_monitors(network, planned, in_force):
        monitor = match.monitor
        ids = get_interface_ids({get_interface_key(monitor.interface)}, if_indexes)
        monitor_aggregates = [aggregate for aggregate in aggregates if aggregate.sampled_at in ids]
        other_rates = match.rates - {monitor.rate}
        if not match.rates and not monitor_aggregates:
            yield flow_findings.build_missing_sampler_finding(monitor)
        elif (
            other_rates
            and not match.same_rate
            and infer_sampling_rates(monitor_aggregates, set()) != {monitor.rate}
        ):
            yield flow_findings.build_plan_rate_finding(monitor, min(other_rates))
