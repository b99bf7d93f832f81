"""Layer-3 adjacencies: routed interfaces joined by a cable, by routing, or by a subnet."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from networkx.utils import UnionFind

from nornir_monplace.common.formatting import format_list
from nornir_monplace.discovery.interfaces.loads import has_counter_mismatch
from nornir_monplace.discovery.interfaces.ports import (
    Adjacency,
    DeviceView,
    Port,
    PortRef,
    Subnet,
    get_port_sort_key,
    is_point_to_point,
)
from nornir_monplace.discovery.topology.cables import Cabling
from nornir_monplace.discovery.topology.peerings import Peerings
from nornir_monplace.discovery.topology.trunks import (
    find_carriers,
    list_carried_svis,
    merge_trunk_adjacencies,
)
from nornir_monplace.discovery.topology.unnumbered import find_unnumbered_pairs
from nornir_monplace.model.findings import Finding


@dataclass(frozen=True)
class Adjacencies:
    adjacencies: list[Adjacency]
    # The switched ports that a joined SVI's traffic crosses.
    carriers: Mapping[PortRef, list[Port]]
    # Ports of managed switches that a link between two routers transits.
    passed: list[Port]
    # By SVI whose link represents an entire trunk: the other SVIs that route over that trunk.
    merged_svis: Mapping[PortRef, list[Port]]
    findings: list[Finding] = field(default_factory=list)

    def get_used_refs(self) -> set[PortRef]:
        """The interfaces that are part of a link."""
        groups = (*self.adjacencies, *self.carriers.values(), *self.merged_svis.values())
        return {port.ref for ports in groups for port in ports}


def find_adjacencies(cabling: Cabling, peerings: Peerings) -> Adjacencies:
    return _AdjacencyFinder(cabling, peerings).run()


def _list_port_components(sets: UnionFind, cabling: Cabling) -> list[Adjacency]:
    components = (
        tuple(sorted(map(cabling.get_port, refs), key=get_port_sort_key)) for refs in sets.to_sets()
    )
    return sorted(
        (ports for ports in components if len(ports) > 1),
        key=lambda ports: get_port_sort_key(ports[0]),
    )


class _AdjacencyFinder:
    def __init__(self, cabling: Cabling, peerings: Peerings) -> None:
        self._cabling = cabling
        self._peerings = peerings
        self._routing_confirmed: set[PortRef] = set()
        self._views = cabling.views
        self._sets = UnionFind()
        self._joined: set[PortRef] = set()
        self._findings: list[Finding] = []
        wired = UnionFind()
        for cable in cabling.cables:
            wired.union(*(cabling.get_logical_port(ref).ref for ref in cable))
        # Each wire is a connected component of cabled ports and bundles.
        self._wires = _list_port_components(wired, cabling)

    def run(self) -> Adjacencies:
        for cable in self._cabling.configured_pairs:
            self._join(
                self._views[r.device].get_sole_routed_interface(self._cabling.get_port(r))
                for r in cable
            )
        configured_refs = set(self._joined)
        for wire in self._wires:
            self._join_on_wire(wire)
            self._report_split_bundles(wire)
        self._join_by_routing(configured_refs)
        for subnet, ports in self._group_by_subnet(configured_refs):
            self._join_by_subnet(subnet, ports)
        pairs, pairing_findings = find_unnumbered_pairs(self._peerings, self._joined)
        for pair in pairs:
            self._join(pair)
        joined = _list_port_components(self._sets, self._cabling)
        carriers = find_carriers(self._cabling, self._wires, joined)
        svi_by_carrier = {port.ref: svi for svi, ports in carriers.items() for port in ports}
        transit_ports = [
            port for wire in self._wires for port in self._join_ports(wire, svi_by_carrier)
        ]
        adjacencies = [
            j
            for j in _list_port_components(self._sets, self._cabling)
            if not self._is_external_lan(j)
        ]
        retained, merged_svis = merge_trunk_adjacencies(adjacencies, carriers, self._peerings)
        link_carriers = {
            p.ref: carriers[p.ref] for ports in retained for p in ports if p.ref in carriers
        }
        return Adjacencies(
            retained, link_carriers, transit_ports, merged_svis, self._findings + pairing_findings
        )

    def _join(self, ports: Iterable[Port]) -> None:
        refs = [port.ref for port in ports]
        if len({ref.device for ref in refs}) > 1:
            self._sets.union(*refs)
            self._joined.update(refs)

    def _list_routed_interfaces(self, port: Port) -> list[Port]:
        routed = self._views[port.device].list_routed_interfaces(port)
        return [interface for interface in routed if interface.settings.role != "edge"]

    def _list_unjoined_interfaces(self, port: Port) -> list[Port]:
        return [
            interface
            for interface in self._list_routed_interfaces(port)
            if interface.ref not in self._joined
        ]

    def _join_on_wire(self, wire: Adjacency) -> None:
        by_subnet = defaultdict(list)
        for interface in (
            interface for port in wire for interface in self._list_unjoined_interfaces(port)
        ):
            for subnet in interface.subnets:
                by_subnet[subnet].append(interface)
        for interfaces in by_subnet.values():
            # One device may use a subnet again on another VLAN, in another VRF.
            repeats = len({port.device for port in interfaces}) < len(interfaces)
            for tag in {port.tag for port in interfaces} if repeats else (None,):
                self._join(port for port in interfaces if not repeats or port.tag == tag)
        if len(wire) > 2:
            return
        self._join_over_trunk(*wire)
        local_interfaces, remote_interfaces = (
            self._list_unjoined_interfaces(port) for port in wire
        )
        is_single_interface = all(len(self._list_routed_interfaces(port)) == 1 for port in wire)
        for one, other in ((one, other) for one in local_interfaces for other in remote_interfaces):
            unaddressed = not (one.subnets and other.subnets)
            if (
                is_single_interface or (unaddressed and one.tag == other.tag)
            ) and self._are_both_unjoined(one, other):
                self._join((one, other))
                if not unaddressed:
                    self._add_finding(
                        "subnet-mismatch",
                        one,
                        f"It faces {other}, but they share no subnet.",
                        "Check the cable and the addresses.",
                    )

    def _join_over_trunk(self, one: Port, other: Port) -> None:
        """Join the SVIs of point-to-point VLANs on a trunk; every MLAG pair of a fabric may reuse
        their subnets.
        """
        if self._list_routed_interfaces(one) or self._list_routed_interfaces(other):
            return
        local, remote = (
            {
                (svi.tag, subnet): svi
                for svi in list_carried_svis(self._views[port.device], port)
                for subnet in svi.subnets
                if svi.may_be_link and svi.ref not in self._joined and is_point_to_point(subnet)
            }
            for port in (one, other)
        )
        for key in local.keys() & remote.keys():
            if local[key].subnets[key[1]] != remote[key].subnets[key[1]]:
                self._join((local[key], remote[key]))

    def _join_by_routing(self, configured_refs: set[PortRef]) -> None:
        cabled = {ref: self._sets[ref] for ref in self._joined}
        for pair in self._peerings.find_numbered_pairs(cabled):
            refs = {port.ref for port in pair}
            is_p2p = all(is_point_to_point(subnet) for subnet in pair[0].subnets)
            if not refs & configured_refs and not (
                is_p2p and self._has_distinct_external_neighbours(list(pair))
            ):
                self._join(pair)
                self._routing_confirmed |= refs

    def _are_both_unjoined(self, one: Port, other: Port) -> bool:
        return not {one.ref, other.ref} & self._joined

    def _report_split_bundles(self, wire: Adjacency) -> None:
        for port in wire:
            members = self._views[port.device].get_members(port)
            if len(wire) > 2 and len(members) > 1 and self._is_split(port):
                others = format_list(other for other in wire if other is not port)
                self._add_finding(
                    "lag-split",
                    port,
                    f"Its members are split between {others}, as in a multi-chassis LAG. "
                    "It is modelled as a shared segment.",
                    "If that is not meant, check the cables.",
                )

    def _is_split(self, bundle: Port) -> bool:
        logical = self._cabling.get_logical_port
        facing = {
            logical(remote).ref
            for cable in self._cabling.cables
            for local, remote in (cable, cable[::-1])
            if local.device == bundle.device and logical(local).ref == bundle.ref
        }
        return len(facing) > 1

    def _group_by_subnet(self, configured_refs: set[PortRef]) -> list[tuple[Subnet, list[Port]]]:
        ports_by_subnet = defaultdict(list)
        for view in self._views.values():
            for port in sorted(view.ports.values(), key=get_port_sort_key):
                if (
                    port.may_be_link
                    and port.ref not in configured_refs
                    and not view.get_base_port(port).bundle
                ):
                    for subnet in port.subnets:
                        ports_by_subnet[port.vrf, subnet].append(port)
        shared = [
            (subnet, ports) for (_, subnet), ports in ports_by_subnet.items() if len(ports) > 1
        ]
        return sorted(shared, key=lambda item: item[0].version)

    def _join_by_subnet(self, subnet: Subnet, ports: list[Port]) -> None:
        is_p2p = is_point_to_point(subnet)
        ports = ports if is_p2p else self._select_routing_ports(ports)
        unjoined = [port for port in ports if port.ref not in self._joined]
        # On a LAN, a router without LLDP data joins the ports that are already cabled together.
        cabled = [port for port in ports if port.ref in self._joined]
        if not is_p2p and len({self._sets[port.ref] for port in cabled}) == 1:
            candidates = ports
        else:
            candidates = unjoined
        if not unjoined or len({port.device for port in candidates}) < 2:
            return
        distinct = {port.subnets[subnet].ip for port in candidates}, {p.device for p in candidates}
        if any(len(values) < len(candidates) for values in distinct):
            if any(port.forms_adjacencies or (is_p2p and not port.vrf) for port in unjoined):
                self._add_finding(
                    "subnet-ambiguous",
                    unjoined[0],
                    f"{subnet} is in use twice ({format_list(candidates)}), so it is no link.",
                    "Turn on LLDP, or set `peer` on each link's interface.",
                )
        elif is_p2p and self._has_distinct_external_neighbours(candidates):
            self._add_finding(
                "subnet-ambiguous",
                unjoined[0],
                (
                    f"{format_list(candidates)} share {subnet}, but "
                    "each sees another LLDP neighbour and their counters differ, so it is no link."
                ),
                "If it is one, set `peer` on the interface.",
            )
        else:
            self._join(candidates)

    def _select_routing_ports(self, ports: list[Port]) -> list[Port]:
        """Return the `ports` of a LAN that route to each other over it. The rest are edge ports."""
        unknown = [port for port in ports if _is_routing_unknown(self._views[port.device])]
        if len(ports) == 2 and any(self._views[port.device].has_config for port in unknown):
            return ports
        return [
            p
            for p in ports
            if p.forms_adjacencies or p.ref in self._routing_confirmed or p in unknown
        ]

    def _get_external_neighbours(self, port: Port) -> set[str]:
        return self._cabling.external_neighbours.get(
            self._cabling.get_logical_port(port.ref).ref, set()
        )

    def _has_distinct_external_neighbours(self, ports: list[Port]) -> bool:
        """Whether the first two `ports` face different external neighbours that are not just
        devices on one circuit.
        """
        one, other, *_ = ports
        neighbour_names = self._get_external_neighbours(one), self._get_external_neighbours(other)
        if (
            not all(neighbour_names)
            or neighbour_names[0] & neighbour_names[1]
            or all(port.forms_adjacencies for port in ports)
        ):
            return False
        directions = ((one, other), (other, one))
        if all(self._has_neighbour_port_name(local, remote) for local, remote in directions):
            return False  # managed devices, under unknown host names
        return has_counter_mismatch(self._views, one, other)

    def _has_neighbour_port_name(self, local: Port, remote: Port) -> bool:
        """Whether an LLDP neighbour of `local` gives the name of the port under `remote`."""
        view, peer = self._views[local.device], self._views[remote.device]
        base = view.get_base_port(local)
        neighbours = (n for port in (local, base, *view.get_members(base)) for n in port.neighbours)
        named = (peer.find_port(n.port) or peer.find_port(n.described_port) for n in neighbours)
        return any(
            port and peer.get_logical_port(port) is peer.get_logical_port(remote) for port in named
        )

    def _is_external_lan(self, adjacency: Adjacency) -> bool:
        """Whether `adjacency` is a customer's or an exchange's LAN, over which its routers do not
        route to each other.
        """
        return any(map(self._get_external_neighbours, adjacency)) and all(
            self._views[port.device].runs_igp
            and not port.forms_adjacencies
            and port.ref not in self._routing_confirmed
            and not all(map(is_point_to_point, port.subnets))
            for port in adjacency
        )

    def _join_ports(self, wire: Adjacency, svi_by_carrier: Mapping[PortRef, PortRef]) -> list[Port]:
        """Join the unjoined ports of `wire`, and return the switch ports that a link
        only transits.
        """
        used, unjoined = [], []
        for port in wire:
            joined = [
                p for p in (port, *self._list_routed_interfaces(port)) if p.ref in self._joined
            ]
            if port.ref in svi_by_carrier:
                joined.append(self._cabling.get_port(svi_by_carrier[port.ref]))
            if joined:
                used.append(joined[0])
            else:
                unjoined.append(self._views[port.device].get_sole_routed_interface(port))
        if not used or len(wire) > 2:
            self._join([*unjoined, *used[:1]])
            return []
        return [port for port in unjoined if not self._list_routed_interfaces(port)]

    def _add_finding(self, finding_id: str, port: Port, message: str, remedy: str) -> None:
        self._findings.append(
            Finding(
                id=finding_id,
                device=port.device,
                interface=port.name,
                message=message,
                remedy=remedy,
            )
        )


def _is_routing_unknown(view: DeviceView) -> bool:
    """Whether the device's routing config was not read, or only in part, so that it may route over
    a LAN undetected.
    """
    unread = any(caveat.id == "routing-other-igp" for caveat in view.routing.caveats)
    return not (view.runs_igp or view.routing.peers) or (unread and not view.device.routes)
