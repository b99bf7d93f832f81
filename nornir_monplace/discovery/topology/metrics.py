"""The OSPF cost or IS-IS metric out of each end of an adjacency."""

import math
from collections.abc import Sequence
from copy import deepcopy
from itertools import chain
from statistics import median_low

from networkx.utils import UnionFind

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_type
from nornir_monplace.common.quantities import format_bps
from nornir_monplace.discovery.interfaces.loads import get_speed_mbps
from nornir_monplace.discovery.interfaces.ports import (
    Adjacency,
    DeviceView,
    DeviceViews,
    Port,
    PortRef,
)
from nornir_monplace.discovery.topology.igp_mismatch import find_igp_mismatches
from nornir_monplace.discovery.topology.peerings import Peerings
from nornir_monplace.model.config import Igp
from nornir_monplace.model.findings import Finding, Severity

# The minimum and the most common speed of an Ethernet port whose name implies none.
_MIN_SPEED_MBPS, _DEFAULT_SPEED_MBPS = 100.0, 10_000.0
_DEFAULT_SPEED_MBPS_BY_TYPE = {"et-": 100_000.0}
_REMEDY = "Set `metric` on the interface in the device's settings."


def find_metrics(
    views: DeviceViews, adjacencies: Sequence[Adjacency], peerings: Peerings
) -> tuple[dict[PortRef, float], list[Finding]]:
    """Return the metric of each end of `adjacencies`, infinite where the link is unused, and the
    findings.
    """
    ends = [port for adjacency in adjacencies for port in adjacency]
    if not any(_list_active_igps(views[port.device], port) for port in ends):
        bypassed = _find_bgp_bypassed_ports(adjacencies, peerings, UnionFind())
        equal = {
            p.ref: p.settings.metric or (len(views) if p.ref in bypassed else 1.0) for p in ends
        }
        return equal, [_build_no_igp_finding()] if any(
            p.settings.metric is None for p in ends
        ) else []

    protocols = [_select_protocol(views, adjacency) for adjacency in adjacencies]
    findings: list[Finding] = []
    adjacency_metrics = [
        _read_adjacency_metrics(views, j, p, peerings, findings)
        for j, p in zip(adjacencies, protocols, strict=True)
    ]
    finite_metrics = [
        m
        for configured in adjacency_metrics
        for m in configured.values()
        if m is not None and math.isfinite(m)
    ]
    median_metric = median_low(finite_metrics) if finite_metrics else 1.0
    metrics: dict[PortRef, float] = {}
    for adjacency, configured in zip(adjacencies, adjacency_metrics, strict=True):
        remote_metrics = [m for m in configured.values() if m is not None and math.isfinite(m)]
        fallback = median_low(remote_metrics) if remote_metrics else median_metric
        for port in (port for port in adjacency if port.ref in configured):
            metric = configured[port.ref]
            metrics[port.ref] = fallback if metric is None else metric
            if metric is None:
                source = "the far end's" if remote_metrics else "the network's usual one"
                message = f"Its metric is not known, so we take {source}, {fallback:g}."
                findings.append(_build_finding("metric-assumed", "warning", port, message))
    non_igp_metrics, non_igp_findings = _assign_non_igp_metrics(adjacencies, metrics, peerings)
    if len(set(protocols) - {None}) > 1:
        findings.append(_build_mixed_igps_finding())
    return metrics | non_igp_metrics, findings + non_igp_findings


def _list_active_igps(view: DeviceView, port: Port) -> list[tuple[Igp, Port]]:
    """Return the non-passive (IGP, interface) pairs of `port` if it is routed, or else of its
    routed subinterfaces.
    """
    interfaces = [port] if port.routed else view.list_routed_interfaces(port)
    return [(igp, p) for p in interfaces for igp in p.igps if not igp.passive]


def _select_protocol(views: DeviceViews, adjacency: Adjacency) -> str | None:
    """Return the IGP that is active on the most ends of `adjacency`, or None. Ties go to the first
    in the ends' order of preference.
    """
    protocols = [
        protocol
        for port in adjacency
        for protocol in dict.fromkeys(
            igp.protocol for igp, _ in _list_active_igps(views[port.device], port)
        )
    ]
    return max(protocols, key=protocols.count, default=None)


def _read_adjacency_metrics(
    views: DeviceViews,
    adjacency: Adjacency,
    protocol: str | None,
    peerings: Peerings,
    findings: list[Finding],
) -> dict[PortRef, float | None]:
    """Return the metric of each end that is in the IGP, None where unknown; empty if fewer than two
    ends are. Appends to `findings`.
    """
    has_explicit_metric = any(port.settings.metric for port in adjacency)
    metrics: dict[PortRef, float | None] = {}
    assumed = []
    mismatches = {} if has_explicit_metric else find_igp_mismatches(adjacency, protocol, peerings)
    findings += list(mismatches.values())[: 1 if len(adjacency) == 2 else None]
    for port in (port for port in adjacency if port.ref not in mismatches):
        view = views[port.device]
        igps = [(igp, p) for igp, p in _list_active_igps(view, port) if igp.protocol == protocol]
        if port.settings.metric:
            metrics[port.ref] = port.settings.metric
        elif igps:
            costs = [
                cost for igp, p in igps if (cost := _compute_igp_cost(views, adjacency, p, igp))
            ]
            if not costs:
                speed_mbps = max(_estimate_speed_mbps(views[end.device], end) for end in adjacency)
                costs = [cost for igp, _ in igps if (cost := igp.compute_metric(speed_mbps))]
                assumed += (
                    [_build_assumed_speed_finding(port, speed_mbps, min(costs))] if costs else []
                )
            metrics[port.ref] = float(min(costs)) if costs else None
        elif not view.has_config or (has_explicit_metric and len(adjacency) == 2):
            metrics[port.ref] = None
    if len(metrics) < 2:
        return {}
    findings += assumed
    return metrics


def _compute_igp_cost(views: DeviceViews, adjacency: Adjacency, port: Port, igp: Igp) -> int | None:
    # An automatic cost derives from the interface bandwidth, which the getters report as
    # `speed_mbps`.
    bandwidths = (port.settings.speed_mbps, port.bandwidth_mbps, port.speed_mbps)
    # Fall back to any end's speed: both ends are equal, and in a backup often only one end's name
    # implies it.
    speeds = (get_speed_mbps(views[end.device], end) for end in (port, *adjacency))
    cost = igp.compute_metric(next(filter(None, chain(bandwidths, speeds)), None))
    if cost is None and igp.compute_metric(_MIN_SPEED_MBPS) == 1:
        return 1  # the cost is 1 at every possible speed
    return None if cost is None else max(cost, 1)


def _estimate_speed_mbps(view: DeviceView, port: Port) -> float:
    base = view.get_base_port(port)
    cables = [member for member in view.get_members(base) if member.up] or [base]
    return sum(
        _DEFAULT_SPEED_MBPS_BY_TYPE.get(get_interface_type(c.name), _DEFAULT_SPEED_MBPS)
        for c in cables
    )


def _build_assumed_speed_finding(port: Port, speed_mbps: float, metric: int) -> Finding:
    message = (
        f"Its metric goes by its speed, which is not known. We take {format_bps(speed_mbps * 1e6)}"
        f", so {metric}."
    )
    remedy = "Set `speed_mbps` or `metric` on the interface in the device's settings."
    return _build_finding("metric-assumed", "warning", port, message, remedy)


def _assign_non_igp_metrics(
    adjacencies: Sequence[Adjacency], metrics: dict[PortRef, float], peerings: Peerings
) -> tuple[dict[PortRef, float], list[Finding]]:
    """Metrics for the ends outside the IGP.

    Such a link is unused, unless the IGP does not connect its ends: then BGP, static routes or
    bridging must use it. It gets a metric so high that no path inside the IGP prefers it.
    """
    connected = UnionFind()
    for adjacency in adjacencies:
        connected.union(*(port.device for port in adjacency if port.ref in metrics))
    last_resort = 1 + sum(metric for metric in metrics.values() if math.isfinite(metric))
    non_igp_metrics: dict[PortRef, float] = {}
    findings = []
    bypassed = _find_bgp_bypassed_ports(adjacencies, peerings, deepcopy(connected))
    for adjacency in adjacencies:
        if not (ends := [port for port in adjacency if port.ref not in metrics]):
            continue
        others = format_list(port for port in adjacency if port is not ends[0])
        if len({connected[port.device] for port in adjacency}) > 1:
            non_igp_metrics |= {
                p.ref: last_resort * (len(peerings.views) if p.ref in bypassed else 1) for p in ends
            }
            message = (
                f"Its link to {others} is outside the IGP, which has no other way there. "
                "We take traffic to use it as a last resort."
            )
            findings.append(_build_finding("link-last-resort", "warning", ends[0], message))
        else:
            non_igp_metrics |= {port.ref: math.inf for port in ends}
            message = f"Its link to {others} is up but outside the IGP, so no path crosses it."
            findings.append(_build_finding("link-outside-igp", "info", ends[0], message))
    return non_igp_metrics, findings


def _find_bgp_bypassed_ports(
    adjacencies: Sequence[Adjacency], peerings: Peerings, connected: UnionFind
) -> set[PortRef]:
    """The ends of links without a BGP session, where links with one connect the same routers."""
    non_bgp = []
    for adjacency in adjacencies:
        if peerings.has_bgp_session(adjacency):
            connected.union(*(port.device for port in adjacency))
        else:
            non_bgp.append(adjacency)
    return {
        port.ref
        for adjacency in non_bgp
        if len({connected[port.device] for port in adjacency}) == 1
        for port in adjacency
    }


def _build_finding(
    finding_id: str, severity: Severity, port: Port, message: str, remedy: str = _REMEDY
) -> Finding:
    return Finding(
        id=finding_id,
        severity=severity,
        device=port.device,
        interface=port.name,
        message=message,
        remedy=remedy,
    )


def _build_no_igp_finding() -> Finding:
    return Finding(
        id="no-igp",
        message="No OSPF or IS-IS was read on any link, so paths go by the fewest hops.",
        remedy="If routing differs, set `metric` on the interfaces in the devices' settings.",
    )


def _build_mixed_igps_finding() -> Finding:
    return Finding(
        id="mixed-igps",
        message="Some links run OSPF and others IS-IS. Their metrics are added as if of one IGP.",
        remedy="Where paths cross between them, check them, or give the paths with the demands.",
    )
