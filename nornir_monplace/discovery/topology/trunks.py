"""The switched ports under links between SVIs: where their traffic is counted and sampled."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.discovery.interfaces.ports import (
    Adjacency,
    DeviceView,
    Port,
    PortRef,
    get_port_sort_key,
)
from nornir_monplace.discovery.topology.cables import Cabling
from nornir_monplace.discovery.topology.peerings import Peerings

Carriers = Mapping[PortRef, list[Port]]


def can_carry_vlan(port: Port, svi: Port) -> bool:
    """Whether a switched port may carry the SVI's VLAN."""
    if svi.config.vlan_ports is None:
        return port.vlan in (None, svi.tag)
    return port.ref.key in map(get_interface_key, svi.config.vlan_ports)


def list_carried_svis(view: DeviceView, port: Port) -> list[Port]:
    return [svi for svi in view.svis if can_carry_vlan(port, svi)]


def find_carriers(
    cabling: Cabling, wires: Sequence[Adjacency], adjacencies: Iterable[Adjacency]
) -> Carriers:
    """For each SVI that is on a link, the ports that its traffic crosses. Empty if not known."""
    wires_by_device = defaultdict(list)
    for wire in wires:
        for device in {port.device for port in wire}:
            wires_by_device[device].append(wire)
    svis = {
        port: adjacency for adjacency in adjacencies for port in adjacency if port.kind == "svi"
    }
    return {
        svi.ref: _find_cabled_carriers(cabling, wires_by_device[svi.device], svi, adjacency)
        or _find_configured_carriers(cabling, svi, svis)
        for svi, adjacency in svis.items()
    }


def _find_cabled_carriers(
    cabling: Cabling, wires: list[Adjacency], svi: Port, adjacency: Adjacency
) -> list[Port]:
    def is_switched(port: Port) -> bool:
        return not cabling.views[port.device].list_routed_interfaces(port)

    remote_svi_devices = {port.device for port in adjacency if port.kind == "svi"} - {svi.device}
    remote_refs = {cabling.get_logical_port(port.ref).ref for port in adjacency}
    candidates = [
        (port, len(wire) == 2)
        for wire in wires
        if any(
            p.ref in remote_refs or (p.device in remote_svi_devices and is_switched(p))
            for p in wire
        )
        for port in wire
        if port.device == svi.device and is_switched(port) and can_carry_vlan(port, svi)
    ]
    # Prefer direct cables: MLAG peers also share a wire through each downstream device, but do not
    # bridge to each other over it.
    direct = [port for port, is_direct in candidates if is_direct and len(adjacency) == 2]
    return direct or [port for port, _ in candidates]


def _find_configured_carriers(
    cabling: Cabling, svi: Port, linked: Mapping[Port, Adjacency]
) -> list[Port]:
    """Return the sole access port in the VLAN of `svi`, or else the sole port that carries it,
    provided that port has no SVI with external traffic. Otherwise return an empty list.
    """
    view = cabling.views[svi.device]
    switched = [
        p for p in view.ports.values() if p.live and p.switched and view.get_logical_port(p) is p
    ]
    access = [port for port in switched if port.vlan == svi.tag and can_carry_vlan(port, svi)]
    listed = [port for port in switched if svi.config.vlan_ports and can_carry_vlan(port, svi)]
    if len(access) == 1 or len(listed) != 1:
        return access if len(access) == 1 else []
    remote_views = [cabling.views[port.device] for port in linked[svi] if port is not svi]
    remote_subnets = {
        subnet for remote in remote_views for other in remote.svis for subnet in other.subnets
    }
    others = list_carried_svis(view, listed[0])
    return listed if all(o in linked or remote_subnets & o.subnets.keys() for o in others) else []


def merge_trunk_adjacencies(
    adjacencies: Sequence[Adjacency], carriers: Carriers, peerings: Peerings
) -> tuple[list[Adjacency], dict[PortRef, list[Port]]]:
    """Merge the `adjacencies` of VLANs that two devices route over one trunk into one link.

    Returns the retained adjacencies and, for each retained SVI, the SVIs merged into it.
    """
    groups: dict[object, list[Adjacency]] = defaultdict(list)
    for adjacency in adjacencies:
        carrier_key = tuple((port.device, tuple(carriers.get(port.ref, ()))) for port in adjacency)
        between_svis = len(adjacency) == 2 and all(port.kind == "svi" for port in adjacency)
        groups[
            carrier_key if between_svis and any(ports for _, ports in carrier_key) else adjacency
        ].append(adjacency)

    def get_preference_key(adjacency: Adjacency) -> tuple[object, ...]:
        return (
            not all(port.forms_adjacencies for port in adjacency),
            any(port.vrf for port in adjacency),
            not peerings.has_bgp_session(adjacency),
            sum(igp.metric or 0 for port in adjacency for igp in port.igps[:1]),
            get_port_sort_key(adjacency[0]),
        )

    retained = []
    merged_svis: dict[PortRef, list[Port]] = {}
    for group in groups.values():
        first, *rest = sorted(group, key=get_preference_key) if len(group) > 1 else group
        retained.append(first)
        merged_svis |= {
            port.ref: [other[i] for other in rest] for i, port in enumerate(first) if rest
        }
    return retained, merged_svis
