"""Edge ports: the interfaces where traffic enters and leaves the managed network."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from nornir_monplace.common.formatting import format_list
from nornir_monplace.discovery.interfaces.loads import compute_interface_rate, sum_port_rates
from nornir_monplace.discovery.interfaces.ports import (
    DeviceView,
    Port,
    PortRef,
    Subnet,
    get_port_sort_key,
    is_point_to_point,
)
from nornir_monplace.discovery.topology.adjacencies import Adjacencies
from nornir_monplace.discovery.topology.bundles import list_memberless_bundles, may_be_lag_member
from nornir_monplace.discovery.topology.cables import Cabling
from nornir_monplace.model.findings import Finding, Severity


def find_edge_ports(cabling: Cabling, adjacencies: Adjacencies) -> tuple[list[Port], list[Finding]]:
    views = cabling.views
    used = adjacencies.get_used_refs()
    transit_refs = {port.ref for port in adjacencies.passed}
    unused = {
        (port.vrf, subnet): port
        for view in views.values()
        for port in sorted(view.ports.values(), key=get_port_sort_key)
        for subnet in port.subnets
        if (not port.up or port.settings.role == "ignore") and is_point_to_point(subnet)
    }
    edges: list[Port] = []
    findings = [
        _build_finding("switch-passed", "info", port, "A link between routers passes through it.")
        for port in adjacencies.passed
    ]
    for view in views.values():
        for port in _list_edge_candidates(view, used, transit_refs, findings):
            remote = _find_remote_end(port, unused)
            if port.settings.role == "edge":
                edges.append(port)
            elif view.get_logical_port(port).ref in cabling.facing_ignored or (
                remote and remote.up
            ):
                continue  # a link that is ignored at one end is ignored at both
            elif remote and not _has_traffic(view, port):
                message = f"Its far end, {remote}, is down, so the link is left out."
                findings.append(_build_finding("link-down", "info", port, message))
            else:
                edges.append(port)
    unpaired = [port for port in edges if _may_be_unnumbered_link(cabling, port)]
    in_igp = (port for port in edges if any(not igp.passive for igp in port.igps))
    unpaired_ports = set(unpaired)
    findings += [_build_igp_at_edge_finding(port) for port in in_igp if port not in unpaired_ports]
    findings += _report_unpaired_ports(unpaired)
    return edges, findings


def _find_remote_end(
    port: Port, by_subnet: Mapping[tuple[str | None, Subnet], Port]
) -> Port | None:
    for subnet, address in port.subnets.items():
        remote = by_subnet.get((port.vrf, subnet))
        if remote and remote.device != port.device and remote.subnets[subnet] != address:
            return remote
    return None


def _list_edge_candidates(
    view: DeviceView, used: set[PortRef], transit_refs: set[PortRef], findings: list[Finding]
) -> list[Port]:
    if not view.device.was_read:
        return []
    logical_ports = [
        p
        for p in sorted(view.ports.values(), key=get_port_sort_key)
        if p.live and view.get_logical_port(p) is p
    ]
    wired = [p for p in logical_ports if p.is_wired]
    candidates = [
        edge
        for port in wired
        if port.ref not in transit_refs and (port.routed or port.ref not in used)
        for edge in _iter_edge_interfaces(view, port, used, findings)
    ]
    if not view.has_config:
        candidates = _remove_double_counted_bundles(view, candidates, used, findings)
    # Traffic enters, and is counted and sampled, at switched ports, so an SVI is an edge port only
    # if no such port carries its VLAN.
    edges = set(candidates)
    vlans = {
        p.vlan
        for p in wired
        if not view.list_routed_interfaces(p) and (p in edges or p.ref in used)
    }
    svis = [p for p in view.svis if not p.config.stretched and not vlans & {None, p.tag}]
    configured_edges = [p for p in view.ports.values() if p.live and p.settings.role == "edge"]
    virtual = [p for p in configured_edges if p.kind in ("svi", "tunnel")]
    return sorted(
        {p for p in (*candidates, *svis, *virtual) if p.ref not in used}, key=get_port_sort_key
    )


def _remove_double_counted_bundles(
    view: DeviceView, edges: list[Port], used: set[PortRef], findings: list[Finding]
) -> list[Port]:
    """Return `edges` without the bundles whose unknown members may be among them, and count the
    same bytes.
    """
    possible_members = [
        port for port in view.ports.values() if port.live and may_be_lag_member(view, port)
    ]
    at_edge = not set(edges).isdisjoint(possible_members)
    double_counted = set()
    for bundle in list_memberless_bundles(view):
        routed = view.list_routed_interfaces(bundle)
        if any(port.ref in used for port in (bundle, *routed)):
            if not at_edge:
                continue
            outcome = "they may be among the edge ports, where its traffic would count again"
        elif at_edge or (possible_members and not routed):
            double_counted.add(bundle)
            outcome = "the device's unaddressed ports stand in for it"
        else:
            continue
        findings.append(
            Finding(
                id="lag-members-unknown",
                device=view.name,
                interface=bundle.name,
                message=f"Its members are not known, so {outcome}.",
                remedy="Gather its config, or set `bundle` on the members.",
            )
        )
    return [port for port in edges if view.get_base_port(port) not in double_counted]


def _iter_edge_interfaces(
    view: DeviceView, port: Port, used: set[PortRef], findings: list[Finding]
) -> Iterator[Port]:
    routed = view.list_routed_interfaces(port)
    units = [unit for unit in view.get_subinterfaces(port) if unit.live]
    if any(p.ref in used for p in units) and not routed:
        return
    if not routed:
        if view.device.interfaces or port.settings.role == "edge" or _is_in_use(view, port):
            yield port
        return
    unlinked = [interface for interface in routed if interface.ref not in used]
    uncounted = any(compute_interface_rate(view, interface, "rx") is None for interface in unlinked)
    if 1 < len(unlinked) == len(routed) and uncounted and sum_port_rates(view, [port], "rx"):
        message = "Its subinterfaces have no counters, so the whole port is one edge port."
        findings.append(_build_finding("subinterfaces-merged", "info", port, message))
        yield replace(port, addresses=(), unnumbered=False, igps=())
        return
    yield from unlinked
    # Also yield the port's layer-2 units: pseudowires and bridged VLANs.
    is_polled = sum_port_rates(view, [port], "rx") is not None
    for unit in (unit for unit in units if not unit.routed):
        if _has_nonzero_counters(unit) or (unit.config.circuit and not is_polled):
            yield unit
        elif unit.config.circuit and unit.rates.rx is None and not _has_sflow(view, port):
            findings.append(
                Finding(
                    id="circuit-share-unknown",
                    severity="unknown",
                    device=unit.device,
                    interface=unit.name,
                    message=f"This layer-2 circuit has no counters, so its share of {port.name} is "
                    "not known. An IP monitor does not see it.",
                    remedy="Poll its counters, or set `role: ignore` on it if it is idle.",
                )
            )


def _has_sflow(view: DeviceView, port: Port) -> bool:
    samplers = view.device.config.monitoring.samplers if view.device.config else ()
    return any(s.protocol == "sflow" and view.find_port(s.interface) is port for s in samplers)


def _is_in_use(view: DeviceView, port: Port) -> bool:
    """Whether the config shows `port` in use. An unconfigured port is unused, unless VLAN 1 has an
    SVI.
    """
    if port.config.unconfigured and not view.get_members(port):
        return port.switched and any(svi.tag == 1 for svi in view.svis)
    return port.switched or any(unit.live for unit in view.get_subinterfaces(port))


def _may_be_unnumbered_link(cabling: Cabling, port: Port) -> bool:
    view = cabling.views[port.device]
    sessions = (
        view.find_port(peer.interface) for peer in view.routing.peers if peer.protocol == "bgp"
    )
    if (
        port.subnets
        or port.settings.role
        or view.get_logical_port(port).ref in cabling.external_neighbours
    ):
        return False
    return any(not igp.passive for igp in port.igps) or port in sessions


def _report_unpaired_ports(ports: list[Port]) -> Iterator[Finding]:
    by_device = defaultdict(list)
    for port in ports:
        by_device[port.device].append(port.name)
    for device, names in by_device.items():
        yield Finding(
            id="unnumbered-unpaired",
            device=device,
            message=f"The far end of its unnumbered {format_list(names)} is not known. Such a port "
            "counts as an edge port; if it leads to one of our routers, a link is missing.",
            remedy="Gather with LLDP or with routing tables (--routes), or set `peer` on them.",
        )


def _has_nonzero_counters(port: Port) -> bool:
    return any(rate.load.bps > 0 for rate in (port.rates.rx, port.rates.tx) if rate)


def _has_traffic(view: DeviceView, port: Port) -> bool:
    received = compute_interface_rate(view, port, "rx")
    return received is not None and received.load.bps > 0


def _build_igp_at_edge_finding(port: Port) -> Finding:
    return _build_finding(
        "igp-at-edge",
        "info",
        port,
        "It runs the IGP but faces no device here, so it is an edge port. "
        "Paths through whatever lies beyond it are not modelled.",
    )


def _build_finding(finding_id: str, severity: Severity, port: Port, message: str) -> Finding:
    return Finding(
        id=finding_id, severity=severity, device=port.device, interface=port.name, message=message
    )
