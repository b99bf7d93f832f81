"""Finds the management LAN where it runs over ordinary ports."""

from collections import defaultdict
from dataclasses import replace

from nornir_monplace.common.formatting import format_list
from nornir_monplace.discovery.interfaces.loads import MAX_MANAGEMENT_BPS, compute_peak_bps
from nornir_monplace.discovery.interfaces.ports import (
    DeviceView,
    DeviceViews,
    Port,
    Subnet,
    is_point_to_point,
)
from nornir_monplace.discovery.topology.peerings import Peerings
from nornir_monplace.model.findings import Finding


def exclude_management_lans(views: DeviceViews) -> tuple[dict[str, DeviceView], list[Finding]]:
    """Mark as ignored the low-traffic ports of each management LAN over which no device routes."""
    management_subnets = {
        subnet
        for view in views.values()
        for port in view.ports.values()
        if port.ignored and port.settings.role is None
        for subnet in port.subnets
    }
    result = dict(views)
    findings = []
    for subnet, ports in _find_unrouted_lans(views).items():
        # A customer with "management" in its name may have a LAN on two routers, so require three.
        has_min_device_count = len({port.device for port in ports}) >= min(3, len(views))
        described = has_min_device_count and any(
            port.config.described_as_management for port in ports
        )
        excluded = [
            port
            for port in ports
            if str(port.subnets[subnet].ip) == views[port.device].device.management_address
            or (port.vrf is None and subnet in management_subnets)
            or described
        ]
        if not excluded or (
            len({port.device for port in excluded}) < 2 and subnet not in management_subnets
        ):
            continue
        for port in excluded:
            view = result[port.device]
            is_sole_interface = view.get_sole_routed_interface(view.get_base_port(port)) is port
            affected_ports = {port, view.get_base_port(port)} if is_sole_interface else {port}
            result[port.device] = view.replace_ports(
                replace(p, ignored=True) for p in affected_ports
            )
        findings.append(
            Finding(
                id="management-lan",
                severity="info",
                message=f"{subnet} is left out as the management LAN: {format_list(excluded)}.",
                remedy="If it carries traffic, set `role: edge` on those interfaces.",
            )
        )
    return result, findings


def _find_unrouted_lans(views: DeviceViews) -> dict[Subnet, list[Port]]:
    peerings = Peerings(views)
    routing = {
        port.ref
        for neighbours in peerings.neighbours.values()
        for neighbour in neighbours
        if (owners := peerings.ports_by_address.get_owners(neighbour.address))
        for port in (neighbour.port, *owners)
    }
    lans = defaultdict(list)
    for view in views.values():
        for port in view.ports.values():
            is_required = port.forms_adjacencies or port.settings.role or port.settings.peer
            if is_required or not port.may_be_link or not port.subnets or port.ref in routing:
                continue
            if compute_peak_bps(view, port) <= MAX_MANAGEMENT_BPS:
                for subnet in port.subnets:
                    if not is_point_to_point(subnet):
                        lans[subnet].append(port)
    return lans
