"""The peer links of MLAG, vPC and MC-LAG pairs, from the configs alone."""

from collections import defaultdict
from collections.abc import Iterator

from nornir_monplace.discovery.interfaces.ports import DeviceView, DeviceViews, Port


def find_peer_link(view: DeviceView) -> Port | None:
    port = view.find_port(view.routing.mlag.peer_link) if view.routing.mlag else None
    return view.get_logical_port(port) if port and port.live else None


def iter_peer_links(views: DeviceViews) -> Iterator[tuple[Port, Port]]:
    """Yield the peer link ports of each two devices that can only be each other's peers. Pairs
    often reuse a domain id.
    """
    domains: dict[str | None, dict[DeviceView, Port]] = defaultdict(dict)
    for view in views.values():
        if view.routing.mlag and (port := find_peer_link(view)):
            domains[view.routing.mlag.domain][view] = port
    for members in domains.values():
        peers = {
            view: [
                other
                for other in members
                if _is_configured_peer(view, other) and _is_configured_peer(other, view)
            ]
            for view in members
        }
        for view, candidates in peers.items():
            if (
                len(candidates) == 1
                and peers[candidates[0]] == [view]
                and view.name < candidates[0].name
            ):
                yield members[view], members[candidates[0]]


def _is_configured_peer(view: DeviceView, other: DeviceView) -> bool:
    local, remote = view.routing.mlag, other.routing.mlag
    if view is other or local is None or remote is None:
        return False
    if local.peer_address is None:
        return local.domain is not None
    assigned_addresses = (
        str(address.ip) for port in other.ports.values() for address in port.addresses
    )
    return local.peer_address in (
        remote.address,
        other.device.management_address,
        *assigned_addresses,
    )
