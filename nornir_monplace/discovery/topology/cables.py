"""The physical topology: which port is cabled to which, from LLDP, CDP, MLAG and `peer`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.discovery.interfaces.kinds import is_interface_name
from nornir_monplace.discovery.interfaces.ports import (
    DeviceView,
    DeviceViews,
    Port,
    PortRef,
    Subnet,
    build_placeholder_port,
    get_port_sort_key,
)
from nornir_monplace.discovery.sources.getters import parse_mac
from nornir_monplace.discovery.topology.device_names import DeviceMatch, DeviceNames
from nornir_monplace.discovery.topology.mlag import iter_peer_links
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.snapshot import Neighbour

Cable = tuple[PortRef, PortRef]


@dataclass
class Cabling:
    # The device views, plus placeholder ports that only a neighbour reports.
    views: dict[str, DeviceView]
    # Cables between physical ports or bundles.
    cables: list[Cable] = field(default_factory=list)
    # Pairs of subinterfaces or SVIs that the `peer` setting declares.
    configured_pairs: list[Cable] = field(default_factory=list)
    # The names of unmanaged neighbours, by port or bundle.
    external_neighbours: dict[PortRef, set[str]] = field(default_factory=lambda: defaultdict(set))
    # The ports and bundles whose remote port the device settings exclude.
    facing_ignored: set[PortRef] = field(default_factory=set)
    findings: list[Finding] = field(default_factory=list)

    def get_port(self, ref: PortRef) -> Port:
        return self.views[ref.device].ports[ref.key]

    def get_logical_port(self, ref: PortRef) -> Port:
        return self.views[ref.device].get_logical_port(self.get_port(ref))

    def add_placeholder_port(self, device: str, name: str) -> Port:
        """Return the port `name` of a `device` without a port list, adding it if it is missing."""
        name = get_parent_name(name) or name
        view = self.views[device]
        if get_interface_key(name) not in view.ports:
            self.views[device] = view.replace_ports([build_placeholder_port(device, name)])
        return self.views[device].ports[get_interface_key(name)]


@dataclass(frozen=True)
class _NeighbourEntry:
    port: Port
    neighbour: Neighbour
    match: DeviceMatch


def find_cables(views: DeviceViews) -> Cabling:
    cabling = Cabling(dict(views))
    _add_configured_peers(cabling)
    configured_refs = {ref for cable in cabling.cables for ref in cable}
    device_names = DeviceNames(view.device for view in views.values())
    entries = [
        s
        for view in views.values()
        for s in _iter_neighbour_entries(view, device_names, configured_refs)
    ]
    entries_by_direction: dict[tuple[str, str], list[_NeighbourEntry]] = defaultdict(list)
    for entry in entries:
        for device in entry.match.devices:
            entries_by_direction[entry.port.device, device].append(entry)

    entries_by_pair: dict[tuple[str, ...], list[_NeighbourEntry]] = defaultdict(list)
    for entry in entries:
        if peer := _identify_neighbour(entry, cabling, entries_by_direction):
            entries_by_pair[tuple(sorted((entry.port.device, peer)))].append(entry)
        else:
            neighbour_name = (
                entry.neighbour.system or entry.neighbour.chassis_mac or str(entry.port)
            )
            cabling.external_neighbours[cabling.get_logical_port(entry.port.ref).ref].add(
                neighbour_name
            )
    for (one, other), pair_entries in entries_by_pair.items():
        for local, remote in _Pairing(cabling, one, other, pair_entries).pair_ports():
            if remote.ref not in configured_refs and _can_be_cabled(
                cabling.views[remote.device], remote
            ):
                cabling.cables.append((local.ref, remote.ref))
            elif cabling.get_logical_port(remote.ref).settings.role == "ignore":
                cabling.facing_ignored.add(cabling.get_logical_port(local.ref).ref)
    cabled = {cabling.get_logical_port(ref).ref for cable in cabling.cables for ref in cable}
    for ends in iter_peer_links(cabling.views):
        if all(
            end.ref not in cabled and _can_be_cabled(cabling.views[end.device], end) for end in ends
        ):
            cabling.cables.append((ends[0].ref, ends[1].ref))
    return cabling


def _add_configured_peers(cabling: Cabling) -> None:
    ports_with_peer = [
        p for view in cabling.views.values() for p in view.ports.values() if p.settings.peer
    ]
    for port in sorted(ports_with_peer, key=get_port_sort_key):
        device, _, name = (part.strip() for part in str(port.settings.peer).partition(":"))
        peer = cabling.views.get(device)
        remote = peer.ports.get(get_interface_key(name)) if peer else None
        if peer and name and remote is None and not peer.has_complete_port_list:
            remote = cabling.add_placeholder_port(device, name)
        if remote is None or device == port.device:
            valid_names = [p.name for p in peer.ports.values()] if peer else cabling.views
            cabling.findings.append(
                Finding(
                    id="setting-unmatched",
                    device=port.device,
                    interface=port.name,
                    message=f"Its `peer`, {port.settings.peer}, is no port of another device here.",
                    remedy="Write it as device:interface."
                    + format_suggestion(name if peer else device, valid_names),
                )
            )
        elif port.live and remote.live:
            are_physical = all(
                p.kind in ("port", "bundle") and not p.parent for p in (port, remote)
            )
            (cabling.cables if are_physical else cabling.configured_pairs).append(
                (port.ref, remote.ref)
            )


def _can_be_cabled(view: DeviceView, port: Port) -> bool:
    logical_port = view.get_logical_port(port)
    is_edge = any(
        p.settings.role == "edge"
        for p in (port, logical_port, view.get_sole_routed_interface(logical_port))
    )
    return port.kind in ("port", "bundle") and port.live and logical_port.live and not is_edge


def _iter_neighbour_entries(
    view: DeviceView, device_names: DeviceNames, configured_refs: set[PortRef]
) -> Iterator[_NeighbourEntry]:
    for port in sorted((p for p in view.ports.values() if p.neighbours), key=get_port_sort_key):
        base = view.get_base_port(port)
        if (
            _can_be_cabled(view, base)
            and not {base.ref, view.get_logical_port(base).ref} & configured_refs
        ):
            for neighbour in sorted(port.neighbours, key=repr):
                yield _NeighbourEntry(base, neighbour, device_names.match(neighbour))


def _identify_neighbour(
    entry: _NeighbourEntry,
    cabling: Cabling,
    entries_by_direction: dict[tuple[str, str], list[_NeighbourEntry]],
) -> str | None:
    """Return the name of the one managed device that `entry` matches, or None."""
    local = entry.port
    local_subnets = cabling.views[local.device].get_subnets(local)
    possible, confirmed = [], []
    for name in sorted(entry.match.devices - {local.device}):
        peer = cabling.views[name]
        remote = peer.find_port(entry.neighbour.port)
        reverse_entries = [
            s
            for s in entries_by_direction.get((name, local.device), ())
            if remote is None
            or peer.get_logical_port(s.port).ref == peer.get_logical_port(remote).ref
            if _can_refer_to_port(s.neighbour, cabling.views[local.device], local)
        ]
        if reverse_entries or any(
            local_subnets & p.subnets.keys() for p in peer.ports.values() if p.live
        ):
            confirmed.append(name)
        elif entry.match.is_confident and not _is_match_contradicted(entry, local_subnets, peer):
            possible.append(name)
    candidates = confirmed or possible
    if len(candidates) == 1:
        return candidates[0]
    if others := sorted(entry.match.devices - {local.device}):
        cabling.findings.append(
            Finding(
                id="neighbour-uncertain",
                device=local.device,
                interface=local.name,
                message=(
                    f"Its LLDP neighbour {entry.neighbour.system} may be {format_list(others)}, "
                    "but nothing confirms which, if any, so LLDP gives no link here."
                ),
                remedy="Set `peer` on the interface in the device's settings.",
            )
        )
    return None


def _can_refer_to_port(neighbour: Neighbour, view: DeviceView, port: Port) -> bool:
    named = view.find_port(neighbour.port)
    return named is None or view.get_logical_port(named).ref == view.get_logical_port(port).ref


def _is_match_contradicted(
    entry: _NeighbourEntry, local_subnets: set[Subnet], peer: DeviceView
) -> bool:
    """Whether the data of `peer` shows that the neighbour is another device of the same name, such
    as a customer's `core1`.
    """
    remote = peer.find_port(entry.neighbour.port)
    if remote is None:
        return False
    remote_subnets = peer.get_subnets(remote)
    same_family = {s.version for s in local_subnets} & {s.version for s in remote_subnets}
    return bool(same_family) or any(n.system for n in peer.get_base_port(remote).neighbours)


class _Pairing:
    """Pairs the ports between two devices, by the best evidence first."""

    def __init__(
        self, cabling: Cabling, one: str, other: str, entries: list[_NeighbourEntry]
    ) -> None:
        self._cabling = cabling
        self._opposite = {one: other, other: one}
        self._entries = entries
        self._pairs: list[tuple[Port, Port]] = []
        self._paired: set[PortRef] = set()

    def pair_ports(self) -> list[tuple[Port, Port]]:
        for entry in self._entries:
            self._add_pair(entry.port, self._match_by_port_id(entry))
        for match_port in (
            self._match_by_subnet,
            self._match_by_description,
            self._create_unlisted_port,
        ):
            for entry in self._entries:
                if entry.port.ref not in self._paired:
                    self._add_pair(entry.port, match_port(entry))
        self._pair_remaining_ports()
        return self._pairs

    def _add_pair(self, local: Port, remote: Port | None) -> None:
        if remote is not None:
            remote = self._cabling.views[remote.device].get_base_port(remote)
            self._pairs.append((local, remote))
            self._paired |= {local.ref, remote.ref}

    def _get_peer(self, entry: _NeighbourEntry) -> DeviceView:
        return self._cabling.views[self._opposite[entry.port.device]]

    def _match_by_port_id(self, entry: _NeighbourEntry) -> Port | None:
        peer, port_id = self._get_peer(entry), entry.neighbour.port
        if named := peer.find_port(port_id):
            return named
        if mac := parse_mac(port_id):
            ports = [p for p in peer.ports.values() if p.kind == "port" and not p.parent]
            owners = [port for port in ports if port.mac == mac]
            return owners[0] if len(owners) == 1 else None
        if port_id and not peer.has_complete_port_list and is_interface_name(port_id):
            return self._cabling.add_placeholder_port(peer.name, port_id)
        return None

    def _match_by_subnet(self, entry: _NeighbourEntry) -> Port | None:
        peer = self._get_peer(entry)
        local_subnets = self._cabling.views[entry.port.device].get_subnets(entry.port)
        same_subnet_refs = {
            peer.get_logical_port(port).ref
            for port in peer.ports.values()
            if port.live and port.kind != "svi" and local_subnets & port.subnets.keys()
        }
        if len(same_subnet_refs) != 1:
            return None
        remote = self._cabling.get_port(same_subnet_refs.pop())
        if remote.kind == "bundle" and not peer.has_config:
            # Without a config, only descriptions identify its members, which would otherwise count
            # as edge ports.
            member = self._match_by_description(entry)
            return member if member and not peer.list_routed_interfaces(member) else remote
        return remote

    def _match_by_description(self, entry: _NeighbourEntry) -> Port | None:
        """Return the unpaired remote port that the LLDP port description of `entry` names, or None.

        A description may instead name the opposite end, so the port must itself report this
        neighbour, or else have no neighbours while every port that reports it is paired.
        """
        peer = self._get_peer(entry)
        named = peer.find_port(entry.neighbour.described_port)
        if named is None or (remote := peer.get_base_port(named)).ref in self._paired:
            return None
        reporting_ports = {s.port.ref for s in self._entries if s.port.device == peer.name}
        if remote.ref in reporting_ports:
            return remote
        return None if reporting_ports - self._paired or remote.neighbours else remote

    def _create_unlisted_port(self, entry: _NeighbourEntry) -> Port | None:
        peer, neighbour = self._get_peer(entry), entry.neighbour
        if peer.has_complete_port_list or any(s.port.device == peer.name for s in self._entries):
            return None
        port_id = neighbour.port or f"to-{entry.port.device}-{entry.port.name}"
        name = neighbour.described_port or "port-" + port_id.replace(".", "").replace(" ", "-")
        return self._cabling.add_placeholder_port(peer.name, name)

    def _pair_remaining_ports(self) -> None:
        paired = {self._cabling.get_logical_port(ref).ref for ref in self._paired}
        unpaired = {self._cabling.get_logical_port(s.port.ref).ref for s in self._entries} - paired
        local_ports, remote_ports = (
            sorted(
                (self._cabling.get_port(ref) for ref in unpaired if ref.device == device),
                key=get_port_sort_key,
            )
            for device in self._opposite
        )
        certain = len(local_ports) == len(remote_ports) == 1
        pairs = [(one, other) for one in local_ports for other in remote_ports]
        for one, other in sorted(pairs, key=compute_mismatch_bps):
            if {one.ref, other.ref} <= unpaired:
                unpaired -= {one.ref, other.ref}
                self._add_pair(one, other)
                if not certain:
                    self._report_uncertain_pairing(
                        one, f"Of several links, we take it to face {other}."
                    )
        for port in (port for port in (*local_ports, *remote_ports) if port.ref in unpaired):
            self._report_uncertain_pairing(
                port, "It counts as an edge port, unless a subnet joins it."
            )

    def _report_uncertain_pairing(self, port: Port, outcome: str) -> None:
        peer = self._opposite[port.device]
        self._cabling.findings.append(
            Finding(
                id="pairing-uncertain",
                device=port.device,
                interface=port.name,
                message=f"LLDP does not tell which port of {peer} it faces. {outcome}",
                remedy=f"Have {peer} send interface names as LLDP port ids, or set `peer` here.",
            )
        )


def compute_mismatch_bps(pair: tuple[Port, Port]) -> float:
    """Return the absolute difference between each port's tx and the other's rx bit/s, summed."""
    one, other = (port.rates for port in pair)
    directions = ((one.tx, other.rx), (one.rx, other.tx))
    return sum(abs(a.load.bps - b.load.bps) for a, b in directions if a and b)
