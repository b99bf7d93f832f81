"""Where the packets of a flow record entered the network, and where they left it."""

from collections import defaultdict
from collections.abc import Set
from functools import cache, lru_cache
from typing import NamedTuple

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.files.flows.read import normalise_flow_address
from nornir_monplace.model.adjacency import list_adjacent_ends
from nornir_monplace.model.flows import Addresses, InterfaceId
from nornir_monplace.model.if_indexes import collect_if_indexes
from nornir_monplace.model.network import Attachment, Network
from nornir_monplace.routing.addresses import NextHopOwners
from nornir_monplace.traffic.flow_records.exporters import (
    get_interface_ids,
    get_layer_keys,
    map_exporter_addresses,
)

Ends = tuple[Attachment, ...]

# Addresses whose owner is cached. A flow file can have millions.
_ADDRESS_CACHE_SIZE = 65_536


class FlowAttribution(NamedTuple):
    """The path attributes of a record. None or empty means unknown."""

    # The routers at which the record's packets entered and left the network.
    source: int | None
    target: int | None
    # The ends by which the packets left the exporter: one link's end, or edge ports.
    left_by: Ends


class _Neighbour(NamedTuple):
    """The exporter's end that leads to an address, and whether an IGP may run there."""

    by: Attachment
    has_igp: bool


class FlowAttributor:
    """`entries` and `exits` are the routers at which traffic may enter and leave the network."""

    def __init__(self, network: Network, entries: Set[int], exits: Set[int]) -> None:
        self._network, self._entries, self._exits = network, entries, exits
        self._owners = NextHopOwners(network)
        self._exporters = map_exporter_addresses(network)
        self._get_owner = lru_cache(_ADDRESS_CACHE_SIZE)(self._find_owner)
        self._interfaces = cache(self._find_interfaces)
        self._neighbours = cache(self._find_neighbours)

    def get_interface_ends(self, exporter: str, interface: InterfaceId | None) -> Ends:
        """The ends on an interface: several where it is a port with subinterfaces."""
        return () if interface is None else self._interfaces(exporter).get(interface, ())

    def attribute_flow(
        self, exporter: str, ingress_ends: Ends, left_by: Ends, addresses: Addresses
    ) -> FlowAttribution:
        exporter_index = self._network.index[exporter]
        if self.are_edge_ports(ingress_ends):
            source: int | None = exporter_index
        else:
            source = self._get_owner(addresses.source)
            # Traffic received over a link did not enter the network at this exporter.
            source = None if ingress_ends and source == exporter_index else source
        source = source if source in self._entries else None
        if self.are_edge_ports(left_by):
            return FlowAttribution(source, exporter_index, left_by)
        neighbours = self._neighbours(exporter)
        hops = [
            neighbours.get(_normalize_address(a))
            for a in (addresses.bgp_next_hop, addresses.next_hop)
        ]
        if len(left_by) != 1:
            left_by = next(((hop.by,) for hop in reversed(hops) if hop), ())
        egress_addresses = (
            # With hop-by-hop BGP and no IGP, the BGP next hop is a neighbour and not the egress
            # router.
            addresses.bgp_next_hop if not hops[0] or hops[0].has_igp else "",
            # Some exporters give the BGP next hop in this field.
            addresses.next_hop if not hops[1] else "",
            addresses.destination,
        )
        owners = (self._get_owner(address) for address in egress_addresses if address)
        target = next(
            (h for h in owners if h in self._exits and not (left_by and h == exporter_index)), None
        )
        return FlowAttribution(source, target, left_by)

    def are_edge_ports(self, ends: Ends) -> bool:
        return bool(ends) and all(self._network.links[end.link].is_edge for end in ends)

    def _find_owner(self, address: str) -> int | None:
        exporters = self._exporters.get(_normalize_address(address), [])
        name = (
            exporters[0]
            if len(exporters) == 1
            else self._owners.find_router(_normalize_address(address))
        )
        return None if name is None else self._network.index[name]

    def _find_interfaces(self, exporter: str) -> dict[InterfaceId, Ends]:
        if_indexes = collect_if_indexes(self._network.get_router(exporter))
        carried: dict[InterfaceId, Ends] = defaultdict(tuple)
        exact_matches: dict[InterfaceId, Ends] = {}
        for attached in self._network.attachments[exporter]:
            for name in get_interface_ids(get_layer_keys(attached.end), if_indexes):
                carried[name] += (attached,)
            key = get_interface_key(attached.end.interface)
            exact_matches |= dict.fromkeys((key, if_indexes.get(key, key)), (attached,))
        return {**carried, **exact_matches}

    def _find_neighbours(self, exporter: str) -> dict[str, _Neighbour]:
        neighbours: dict[str, _Neighbour] = {}
        for attached in self._network.attachments[exporter]:
            for end, _ in list_adjacent_ends(self._network, attached):
                router = self._network.get_router(end.device)
                interfaces = router.config.routing.interfaces if router.config else ()
                key = get_interface_key(end.interface)
                configured = [i for i in interfaces if get_interface_key(i.name) == key]
                addresses = [end.address, *(a for i in configured for a in i.addresses)]
                if any(i.unnumbered for i in configured):
                    addresses.append(router.loopback)
                has_igp = all(i.igps for i in configured)
                for address in filter(None, addresses):
                    neighbours.setdefault(
                        _normalize_address(address), _Neighbour(attached, has_igp)
                    )
        return neighbours


def _normalize_address(address: str) -> str:
    return normalise_flow_address(address) or "" if address else ""
