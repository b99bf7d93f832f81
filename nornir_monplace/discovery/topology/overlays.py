"""Findings on tunnels and overlays. They are never links: their traffic crosses the underlay."""

from collections import defaultdict
from collections.abc import Container, Iterator

from nornir_monplace.common.formatting import format_list
from nornir_monplace.discovery.interfaces.ports import DeviceViews, Port, PortRef, get_port_sort_key
from nornir_monplace.model.address_index import AddressIndex
from nornir_monplace.model.findings import Finding


def report_overlays(views: DeviceViews, linked: Container[PortRef]) -> Iterator[Finding]:
    ends: dict[str, list[str]] = defaultdict(list)
    for view in views.values():
        for kind in view.routing.overlays:
            ends[kind].append(view.name)
    for device, (tunnels, remote_devices) in _find_internal_tunnels(views, linked).items():
        ends["IP tunnels"].append(device)
        yield Finding(
            id="routing-tunnel",
            device=device,
            message=(
                f"It has tunnels to {format_list(sorted(remote_devices))} "
                f"({format_list(p.name for p in tunnels)}). They "
                "are not links: their traffic is counted "
                "on the ports under them, and may leave the shortest paths."
            ),
            remedy="If one crosses another network and should be a link, set `peer` on it.",
        )
    for kind, devices in ends.items():
        yield Finding(
            id="overlay-outer-headers",
            severity="info",
            message=(
                f"Traffic runs in {kind} at {format_list(devices)}. A sampler on the links that it "
                "crosses sees the outer headers, not the inner flows."
            ),
            remedy="For the inner flows, sample at edge ports. If your collector decodes VXLAN or "
            "GRE, set `decodes` on it.",
        )


def _find_internal_tunnels(
    views: DeviceViews, linked: Container[PortRef]
) -> dict[str, tuple[list[Port], set[str]]]:
    """Return, by device, its tunnels outside `linked` that end on other managed devices, and those
    devices' names.
    """
    live_ports = [port for view in views.values() for port in view.ports.values() if port.live]
    by_address = AddressIndex((address.ip, p) for p in live_ports for address in p.addresses)
    ports = [port for port in live_ports if port.kind == "tunnel"]
    by_subnet = defaultdict(list)
    for port in ports:
        for subnet in port.subnets:
            by_subnet[subnet].append(port)
    tunnels_by_device: dict[str, tuple[list[Port], set[str]]] = {}
    for port in sorted((p for p in ports if p.ref not in linked), key=get_port_sort_key):
        remote_ports = by_address.get_owners(port.config.tunnel_destination)
        remote_ports += (other for subnet in port.subnets for other in by_subnet[subnet])
        if remote_devices := {other.device for other in remote_ports} - {port.device}:
            tunnels, devices = tunnels_by_device.setdefault(port.device, ([], set()))
            tunnels.append(port)
            devices |= remote_devices
    return tunnels_by_device
