"""Links inferred from routing: BGP sessions, static routes and forwarding tables' next hops.

Addresses are often reused in other VRFs or at other sites, so evidence counts only if it identifies
exactly one remote end. The strongest evidence is applied first.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from nornir_monplace.discovery.interfaces.loads import has_counter_mismatch
from nornir_monplace.discovery.interfaces.ports import (
    DeviceView,
    DeviceViews,
    Port,
    PortRef,
    get_port_sort_key,
    is_point_to_point,
)
from nornir_monplace.model.address_index import AddressIndex
from nornir_monplace.model.config import Peer

Ip = IPv4Address | IPv6Address
Pair = tuple[Port, Port]

# Ranks of the evidence for a pair of ports, strongest first.
_BGP_BIDIRECTIONAL, _ROUTED_BIDIRECTIONAL, _ROUTED_UNIDIRECTIONAL, _SAME_SUBNET = range(4)


@dataclass(frozen=True)
class RoutedNeighbour:
    """A neighbour on `port`, from the router's config or routing table."""

    port: Port
    # None for BGP unnumbered.
    address: Ip | None
    # None for a static route or a table's next hop.
    session: Peer | None = None
    # For a table's next hop: the routers that are reached through it.
    targets: tuple[str, ...] = ()


class Peerings:
    def __init__(self, views: DeviceViews) -> None:
        self.views = views
        self._live_ports = [
            port
            for view in views.values()
            for port in sorted(view.ports.values(), key=get_port_sort_key)
            if port.live
        ]
        self.ports_by_address = AddressIndex(
            (address.ip, port) for port in self._live_ports for address in port.addresses
        )
        self.neighbours: dict[PortRef, list[RoutedNeighbour]] = defaultdict(list)
        for view in views.values():
            for neighbour in self._iter_neighbours(view):
                if neighbour.port.may_be_link:
                    self.neighbours[neighbour.port.ref].append(neighbour)

    def _iter_neighbours(self, view: DeviceView) -> Iterator[RoutedNeighbour]:
        by_subnet = defaultdict(list)
        for port in view.ports.values():
            for subnet in port.subnets:
                by_subnet[subnet].append(port)
        lengths = sorted({(subnet.version, subnet.prefixlen) for subnet in by_subnet})
        for peer in view.routing.peers:
            session = peer if peer.protocol == "bgp" else None
            address = ip_address(peer.address) if peer.address else None
            if peer_port := view.find_port(peer.interface):
                yield RoutedNeighbour(peer_port, address, session)
            elif address and any(
                remote.may_be_link for remote in self.ports_by_address.get_owners(address)
            ):
                subnets = (
                    ip_network((address, length), strict=False)
                    for version, length in lengths
                    if version == address.version
                )
                for port in dict.fromkeys(p for s in subnets for p in by_subnet.get(s, ())):
                    if port.vrf == peer.vrf and _is_neighbour_address(port, address):
                        yield RoutedNeighbour(port, address, session)
        for gateway in view.device.routes.gateways if view.device.routes else ():
            if gateway_port := view.find_port(gateway.interface):
                address = ip_address(gateway.address.partition("%")[0])
                yield RoutedNeighbour(gateway_port, address, targets=gateway.targets)

    def list_neighbours_at(self, local: Port, remote: Port) -> list[RoutedNeighbour]:
        """Return the routed neighbours of `local` that have one of the addresses of `remote`."""
        assigned_addresses = {address.ip for address in remote.addresses}
        return [
            neighbour
            for neighbour in self.neighbours.get(local.ref, ())
            if neighbour.address in assigned_addresses
        ]

    def has_bgp_session(self, ports: tuple[Port, ...]) -> bool:
        """Whether a BGP session crosses the link that these ports make."""
        assigned_addresses = {address.ip for port in ports for address in port.addresses}
        return any(
            neighbour.session
            and (neighbour.session.interface or neighbour.address in assigned_addresses)
            for port in ports
            for neighbour in self.neighbours.get(port.ref, ())
        )

    def find_numbered_pairs(self, cabled: Mapping[PortRef, object]) -> list[Pair]:
        """Return the port pairs on shared subnets that routing identifies unambiguously. `cabled`
        maps each port that already has a link to that link.
        """
        ranked: dict[tuple[int, bool], list[Pair]] = defaultdict(list)
        for one, other in self._list_candidate_pairs():
            links = [cabled[port.ref] for port in (one, other) if port.ref in cabled]
            rank = self._rank_evidence(one, other)
            if (
                rank is None
                or len(set(links)) == 2
                or (len(links) == 1 and _is_point_to_point_pair(one, other))
            ):
                continue
            ranked[rank, one.vrf != other.vrf].append((one, other))
        pairs: list[Pair] = []
        reserved: set[tuple[PortRef, Ip]] = set()
        for level in sorted(ranked):
            remaining = [
                pair for pair in ranked[level] if reserved.isdisjoint(_get_pairing_keys(*pair))
            ]
            key_counts = Counter(key for pair in remaining for key in _get_pairing_keys(*pair))
            pairs += [
                pair
                for pair in remaining
                if all(key_counts[key] == 1 for key in _get_pairing_keys(*pair))
            ]
            # Reserve ambiguous keys too, so that weaker evidence cannot decide them.
            reserved.update(key_counts)
        return pairs

    def _list_candidate_pairs(self) -> list[Pair]:
        pairs = [
            (neighbour.port, remote)
            for neighbours in self.neighbours.values()
            for neighbour in neighbours
            if neighbour.address and _is_neighbour_address(neighbour.port, neighbour.address)
            for remote in self.ports_by_address.get_owners(neighbour.address)
        ]
        by_subnet = defaultdict(list)
        for port in self._live_ports:
            for subnet in port.subnets:
                by_subnet[subnet].append(port)
        pairs += [
            (p[0], p[1]) for p in by_subnet.values() if len(p) == 2 and (p[0].vrf or p[1].vrf)
        ]
        usable = {
            (one, other) if get_port_sort_key(one) < get_port_sort_key(other) else (other, one)
            for one, other in pairs
            if one.device != other.device
            and one.may_be_link
            and other.may_be_link
            and _get_pairing_keys(one, other)
        }
        return sorted(
            usable, key=lambda pair: (get_port_sort_key(pair[0]), get_port_sort_key(pair[1]))
        )

    def _rank_evidence(self, one: Port, other: Port) -> int | None:
        forward, reverse = self.list_neighbours_at(one, other), self.list_neighbours_at(other, one)
        sessions = [
            [neighbour.session for neighbour in neighbours if neighbour.session]
            for neighbours in (forward, reverse)
        ]
        is_consistent = self._is_as_number_consistent(
            sessions[0], other, sessions[1]
        ) and self._is_as_number_consistent(sessions[1], one, sessions[0])
        if is_consistent and all(sessions):
            return _BGP_BIDIRECTIONAL
        if one.vrf != other.vrf and (
            not is_consistent or has_counter_mismatch(self.views, one, other)
        ):
            return None
        if forward or reverse:
            return (
                _ROUTED_BIDIRECTIONAL
                if forward and reverse and is_consistent
                else _ROUTED_UNIDIRECTIONAL
            )
        in_igp = all(any(not igp.passive for igp in port.config.igps) for port in (one, other))
        pe_to_ce = _is_point_to_point_pair(one, other) and None in (one.vrf, other.vrf)
        return _SAME_SUBNET if in_igp or pe_to_ce else None

    def _is_as_number_consistent(
        self, sessions: list[Peer], remote: Port, remote_sessions: list[Peer]
    ) -> bool:
        """Whether `remote` may have the AS number that the sessions toward it expect."""
        view = self.views[remote.device]
        numbers = {
            view.routing.bgp_as,
            *(n for session in remote_sessions for n in session.local_as),
        }
        return not view.has_config or all(
            numbers != {None} and session.remote_as in (None, *numbers) for session in sessions
        )


def _is_neighbour_address(port: Port, address: Ip) -> bool:
    return any(
        address in subnet and local_address.ip != address
        for subnet, local_address in port.subnets.items()
    )


def _is_point_to_point_pair(one: Port, other: Port) -> bool:
    return all(map(is_point_to_point, one.subnets.keys() & other.subnets.keys()))


def _get_pairing_keys(one: Port, other: Port) -> set[tuple[PortRef, Ip]]:
    """Return each port's ref paired with the other's addresses. A key can belong to
    only one link.
    """
    if {a.ip for a in one.addresses} & {a.ip for a in other.addresses}:
        return set()
    return {
        (local.ref, address.ip)
        for local, remote in ((one, other), (other, one))
        for address in remote.addresses
        if _is_neighbour_address(local, address.ip)
    }
