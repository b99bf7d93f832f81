"""Which arcs a monitor sees, whatever level of the port it is attached at."""

from collections.abc import Iterable
from typing import NamedTuple

from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.model.base import Direction
from nornir_monplace.model.network import Attachment, End, Network
from nornir_monplace.model.passive import Monitor


class ObservedArc(NamedTuple):
    """A monitor on an arc. On one member of a bundle it gets that member's part of the traffic."""

    monitor: int
    arc: int
    device: str
    member: str | None = None
    part: float = 1.0


def list_observed_arcs(network: Network, monitors: Iterable[Monitor]) -> list[ObservedArc]:
    """Return the arcs that each of `monitors` observes; none if its interface is on no link."""
    observed = []
    for number, monitor in enumerate(monitors):
        named = (monitor.device, get_traffic_key(monitor.interface))
        attachments = network.attachments_by_name.get(named, ())
        for attached in attachments:
            end = attached.end
            if _is_on(monitor, end):
                if _is_shadowed_by_exact_name(monitor, end, attachments):
                    continue
                member, part = None, 1.0
            elif member := _find_monitored_member(monitor, end):
                part = 1 / len(end.members)
            else:
                continue
            observed += [
                ObservedArc(number, arc, monitor.device, member, part)
                for arc in _get_direction_arcs(attached, monitor.direction)
            ]
    return observed


def find_monitors_on_links(network: Network, monitors: Iterable[Monitor]) -> set[int]:
    """Return the indexes of the `monitors` that observe at least one arc."""
    return {seen.monitor for seen in list_observed_arcs(network, monitors)}


def _is_shadowed_by_exact_name(
    monitor: Monitor, end: End, attachments: Iterable[Attachment]
) -> bool:
    """Return whether `monitor` matches `end` only by normalised name while another attachment
    matches exactly, as with both `e1` and `eth1` in a links CSV.
    """
    return (
        monitor.interface != end.interface
        and get_traffic_key(monitor.interface) == get_traffic_key(end.interface)
        and any(other.end.interface == monitor.interface for other in attachments)
    )


def _is_on(monitor: Monitor, end: End) -> bool:
    points = (end.get_sampling_interface("interface"), end.get_sampling_interface(monitor.scope))
    return monitor.interface in points or get_traffic_key(monitor.interface) in map(
        get_traffic_key, points
    )


def _find_monitored_member(monitor: Monitor, end: End) -> str | None:
    if get_traffic_key(end.get_sampling_interface(monitor.scope)) != get_traffic_key(end.port):
        return None
    return next(
        (m for m in end.members if get_traffic_key(m) == get_traffic_key(monitor.interface)), None
    )


def _get_direction_arcs(attached: Attachment, direction: Direction) -> tuple[int, ...]:
    if direction == "both":
        return attached.ingress_arc, attached.egress_arc
    return (attached.ingress_arc if direction == "ingress" else attached.egress_arc,)
