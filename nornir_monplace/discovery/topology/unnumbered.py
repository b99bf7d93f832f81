"""Pairs unnumbered ports that have no LLDP match, using routing evidence about the remote end."""

from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address

from nornir_monplace.discovery.interfaces.ports import Port, PortRef, get_port_sort_key
from nornir_monplace.discovery.topology.cables import compute_mismatch_bps
from nornir_monplace.discovery.topology.peerings import Ip, Pair, Peerings, RoutedNeighbour
from nornir_monplace.model.findings import Finding


@dataclass(frozen=True)
class _RemoteEnd:
    """The evidence about a port's remote end."""

    # The candidate devices of the remote end.
    devices: frozenset[str]
    # The ports that have the link-local next-hop address, if any.
    ports: frozenset[PortRef] = frozenset()
    # The routers that are reached through the port.
    targets: frozenset[str] = frozenset()
    # False if `devices` is inferred only from `targets`, which can include routers several hops
    # away.
    is_direct: bool = True


def find_unnumbered_pairs(
    peerings: Peerings, joined: Container[PortRef]
) -> tuple[list[Pair], list[Finding]]:
    unjoined: dict[str, list[Port]] = defaultdict(list)
    for view in peerings.views.values():
        for port in sorted(view.ports.values(), key=get_port_sort_key):
            if (
                port.may_be_link
                and port.ref not in joined
                and (port.unnumbered or (port.routed and not port.subnets))
            ):
                unjoined[view.name].append(port)
    locator = _Locator(peerings)
    remote_ends = {
        port: located
        for ports in unjoined.values()
        for port in ports
        if (located := locator.locate_remote_end(port))
    }
    choices: dict[Port, list[Port]] = defaultdict(list)
    for port, remote_end in remote_ends.items():
        possible = [
            remote
            for device in sorted(remote_end.devices)
            for remote in unjoined.get(device, ())
            if _may_face(port, remote_end, remote, remote_ends.get(remote))
        ]
        # Prefer a remote port whose own evidence points to this device over one without evidence.
        for remote in [remote for remote in possible if remote in remote_ends] or possible:
            choices[port] += [remote] if remote not in choices[port] else []
            choices[remote] += [port] if port not in choices[remote] else []
    pairs = list(_iter_forced_pairs(choices, remote_ends))
    parallel = list(_iter_parallel_pairs(choices, remote_ends))
    return pairs + parallel, [_build_uncertain_pairing_finding(*pair) for pair in parallel]


class _Locator:
    def __init__(self, peerings: Peerings) -> None:
        self._peerings = peerings
        self._link_local: dict[Ip, set[PortRef]] = defaultdict(set)
        self._by_as: dict[int, set[str]] = defaultdict(set)
        for view in peerings.views.values():
            for number in {
                view.routing.bgp_as,
                *(n for p in view.routing.peers for n in p.local_as),
            }:
                if number:
                    self._by_as[number].add(view.name)
            for port in view.ports.values():
                configured = [ip_address(text) for text in port.config.link_local_addresses]
                mac = port.mac or view.get_base_port(port).mac
                for address in configured or ([_derive_eui64_address(mac)] if mac else []):
                    self._link_local[address].add(port.ref)

    def locate_remote_end(self, port: Port) -> _RemoteEnd | None:
        neighbours = self._peerings.neighbours.get(port.ref, [])
        targets = frozenset(target for neighbour in neighbours for target in neighbour.targets)
        ports = frozenset(
            ref for n in neighbours if n.address for ref in self._link_local.get(n.address, ())
        )
        device_sets = [
            devices
            for neighbour in neighbours
            if (devices := self._find_candidate_devices(neighbour)) is not None
        ]
        if device_sets:
            return _RemoteEnd(
                frozenset(set.intersection(*device_sets) - {port.device}), ports, targets
            )
        views = self._peerings.views
        # Require a table for every target; otherwise a more distant router could be the only match.
        if targets and all(name in views and views[name].device.routes for name in targets):
            return _RemoteEnd(targets, targets=targets, is_direct=False)
        return None

    def _find_candidate_devices(self, neighbour: RoutedNeighbour) -> set[str] | None:
        if neighbour.address in self._link_local:
            return {ref.device for ref in self._link_local[neighbour.address]}
        if neighbour.address and not neighbour.address.is_link_local:
            return {
                port.device
                for port in self._peerings.ports_by_address.get_owners(neighbour.address)
            }
        if neighbour.session and neighbour.session.remote_as:
            return self._by_as.get(neighbour.session.remote_as, set())
        return None


def _derive_eui64_address(mac: str) -> IPv6Address:
    """The link-local address that a port derives from its MAC address."""
    return IPv6Address(int(f"fe80{0:012x}{mac[:6]}fffe{mac[6:]}", 16) ^ 1 << 57)


def _may_face(
    local: Port, remote_end: _RemoteEnd, remote: Port, reverse_end: _RemoteEnd | None
) -> bool:
    if local.vlan != remote.vlan and None not in (local.vlan, remote.vlan):
        return False
    if remote_end.ports and remote.ref not in remote_end.ports:
        return False
    if reverse_end is None:
        return remote_end.is_direct
    if local.device not in reverse_end.devices or (
        reverse_end.ports and local.ref not in reverse_end.ports
    ):
        return False
    # With indirect evidence, `targets` must be disjoint: neighbours that route one target to each
    # other would form a loop.
    return (remote_end.is_direct and reverse_end.is_direct) or remote_end.targets.isdisjoint(
        reverse_end.targets
    )


def _iter_forced_pairs(
    choices: dict[Port, list[Port]], remote_ends: Container[Port]
) -> Iterator[Pair]:
    """Repeatedly yield a port and its only candidate, if no other such port claims it, and remove
    both from `choices`.
    """
    while True:
        single = [(p, c[0]) for p, c in choices.items() if len(c) == 1 and p in remote_ends]
        ports_by_remote = defaultdict(list)
        for port, remote in single:
            ports_by_remote[remote].append(port)
        pair = next((pair for pair in single if len(ports_by_remote[pair[1]]) == 1), None)
        if pair is None:
            return
        _remove_pair(choices, pair)
        yield pair


def _remove_pair(choices: dict[Port, list[Port]], pair: Pair) -> None:
    for port in pair:
        for other in choices.pop(port):
            if other in choices:
                choices[other].remove(port)


def _iter_parallel_pairs(
    choices: dict[Port, list[Port]], remote_ends: Container[Port]
) -> Iterator[Pair]:
    """Yield pairs for parallel links between two routers, by smallest counter mismatch and then
    port order, and remove them from `choices`.
    """
    single_peer_ports = {
        p
        for p, remotes in choices.items()
        if p in remote_ends and len({f.device for f in remotes}) == 1
    }
    pairs = [
        (p, remote)
        for p in sorted(single_peer_ports, key=get_port_sort_key)
        for remote in choices[p]
        if remote in single_peer_ports
    ]
    for pair in sorted(pairs, key=compute_mismatch_bps):
        if all(port in choices for port in pair):
            _remove_pair(choices, pair)
            yield pair


def _build_uncertain_pairing_finding(local: Port, remote: Port) -> Finding:
    return Finding(
        id="pairing-uncertain",
        device=local.device,
        interface=local.name,
        message=f"Of several unnumbered links to {remote.device}, we take it to face {remote}.",
        remedy="Turn on LLDP, or set `peer` here.",
    )
