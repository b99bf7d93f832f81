"""Longest-prefix match and recursive next-hop resolution in one device's routing table."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from ipaddress import IPv4Interface, IPv6Interface, ip_interface, ip_network
from typing import NamedTuple

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.discovery.interfaces.kinds import get_interface_kind
from nornir_monplace.model.address_index import AddressIndex
from nornir_monplace.model.config import InterfaceConfig, InterfaceKind
from nornir_monplace.model.route_table import (
    GLOBAL_VRF,
    NUMBERED_TABLE_PREFIX,
    Address,
    Prefix,
    Route,
    RouteTable,
    Via,
)
from nornir_monplace.model.snapshot import Device, Interface

# A prefix as its IP version, length and leading bits, which compare far faster.
Key = tuple[int, int, int]

_MAX_RECURSION_DEPTH = 8


def get_prefix_key(prefix: Prefix | Address) -> Key:
    if isinstance(prefix, Address):
        return prefix.version, prefix.max_prefixlen, int(prefix)
    host_bits = prefix.max_prefixlen - prefix.prefixlen
    return prefix.version, prefix.prefixlen, int(prefix.network_address) >> host_bits


def iter_covering_keys(key: Key, lengths: list[int]) -> Iterator[Key]:
    """Return the keys of the prefixes that contain `key`, for each of `lengths` up to
    its length.
    """
    version, length, bits = key
    return ((version, n, bits >> (length - n)) for n in lengths if n <= length)


class DeviceTable:
    """A device's routes, by the config's VRF names, and its interfaces. Empty if it has
    no table.
    """

    def __init__(self, device: Device, table: RouteTable | None) -> None:
        self.device, self.name, self.table = device, device.name, table or RouteTable()
        configured = device.config.routing.interfaces if device.config else ()
        self._configs = {get_interface_key(interface.name): interface for interface in configured}
        self._vrfs = {
            (interface.vrf or GLOBAL_VRF).casefold(): interface.vrf for interface in configured
        }
        self._numbered = {
            route.vrf: vrf
            for route in self.table.routes
            if route.vrf.startswith(NUMBERED_TABLE_PREFIX)
            and route.source == "connected"
            and route.vias
            if (vrf := self.get_vrf(route.vias[0].interface or "")) != GLOBAL_VRF
        }
        self.read = {(self.resolve_vrf_name(vrf), version) for vrf, version in self.table.tables}
        self.routes: dict[str, dict[Key, Route]] = defaultdict(dict)
        for route in self.table.routes:
            self.add(route._replace(vrf=self.resolve_vrf_name(route.vrf)))

    def add(self, route: Route) -> None:
        key = get_prefix_key(route.prefix)
        if existing := self.routes[route.vrf].get(key):
            route = existing._replace(vias=tuple(dict.fromkeys(existing.vias + route.vias)))
        self.routes[route.vrf][key] = route
        self.__dict__.pop("_lengths", None)

    def resolve_vrf_name(self, name: str | None) -> str:
        if not name or name.casefold() == GLOBAL_VRF:
            return GLOBAL_VRF
        return (
            self._numbered.get(name)
            or self._vrfs.get(name.removeprefix(NUMBERED_TABLE_PREFIX).casefold())
            or name
        )

    def get_interface_config(self, interface: str) -> InterfaceConfig | None:
        return self._configs.get(get_interface_key(interface))

    def get_vrf(self, interface: str) -> str:
        if config := self.get_interface_config(interface):
            return config.vrf if config.vrf and config.vrf.casefold() != GLOBAL_VRF else GLOBAL_VRF
        return self._vrf_by_connected_interface.get(get_interface_key(interface), GLOBAL_VRF)

    def get_kind(self, interface: str) -> InterfaceKind:
        config = self.get_interface_config(interface)
        return (config and config.kind) or get_interface_kind(interface, self.device.platform)

    @cached_property
    def addresses(self) -> list[tuple[str, IPv4Interface | IPv6Interface]]:
        """The (interface name, address) pairs of the interfaces that are not known to be down."""
        listed: tuple[Interface | InterfaceConfig, ...] = (
            *self.device.interfaces,
            *self._configs.values(),
        )
        names_by_key = {
            (get_interface_key(interface.name), address): interface.name
            for interface in listed
            if not self.is_down(interface.name)
            for address in map(ip_interface, interface.addresses)
            if not address.is_loopback
        }
        return [(name, address) for (_, address), name in names_by_key.items()]

    def list_subnets(self, interface: str | None, gateway: Address) -> list[Prefix]:
        """The subnets of `interface` that contain `gateway`."""
        subnets = self._subnets_by_interface.get(get_interface_key(interface or ""), ())
        return [subnet for subnet in subnets if gateway in subnet]

    @cached_property
    def _subnets_by_interface(self) -> dict[str, list[Prefix]]:
        subnets: dict[str, list[Prefix]] = {}
        for interface, address in self.addresses:
            subnets.setdefault(get_interface_key(interface), []).append(address.network)
        return subnets

    @cached_property
    def addresses_by_subnet(self) -> dict[Prefix, list[Address]]:
        addresses: dict[Prefix, list[Address]] = {}
        for _, address in self.addresses:
            addresses.setdefault(address.network, []).append(address.ip)
        return addresses

    def is_down(self, interface: str) -> bool:
        config = self.get_interface_config(interface)
        return self.is_up(interface) is False or (config is not None and not config.enabled)

    def is_up(self, interface: str) -> bool | None:
        return self._states.get(get_interface_key(interface))

    def find_longest_match(
        self, vrf: str, address: Address, excluded_prefix: Prefix | None = None
    ) -> Route | None:
        """Return the longest match for `address` in `vrf`, ignoring `excluded_prefix`."""
        routes = self.routes.get(vrf, {})
        matches = (
            routes.get(key) for key in iter_covering_keys(get_prefix_key(address), self._lengths)
        )
        return next((route for route in matches if route and route.prefix != excluded_prefix), None)

    def find_resolving_route(self, route: Route, via: Via) -> Route | None:
        """The route to the gateway of a next hop that names no interface."""
        assert via.gateway is not None
        vrf = self.resolve_vrf_name(via.vrf) if via.vrf else route.vrf
        vrf_route = self.find_longest_match(
            vrf, via.gateway, route.prefix if vrf == route.vrf else None
        )
        if via.vrf or vrf == GLOBAL_VRF or route.source != "bgp":
            return vrf_route
        # IOS does not say that the next hop of a VPN route is in the global table.
        if vrf_route and vrf_route.prefix.prefixlen and vrf_route.source != "bgp":
            return vrf_route
        global_route = self.find_longest_match(GLOBAL_VRF, via.gateway)
        return (
            global_route
            if global_route and (global_route.prefix.prefixlen or not vrf_route)
            else vrf_route
        )

    def iter_first_hops(self, route: Route, via: Via, depth: int = 0) -> Iterator[Via]:
        """Resolve `via` recursively, up to `_MAX_RECURSION_DEPTH`, and yield the next hops that
        have an interface, have no gateway or enter a tunnel.
        """
        if via.interface or via.gateway is None or (via.tunnel and depth):
            yield via
        elif depth < _MAX_RECURSION_DEPTH and (resolving := self.find_resolving_route(route, via)):
            for next_via in resolving.vias:
                if resolving.source == "connected" or next_via.gateway is None:
                    next_via = next_via._replace(gateway=via.gateway)
                yield from self.iter_first_hops(resolving, next_via, depth + 1)

    @cached_property
    def _lengths(self) -> list[int]:
        return sorted({key[1] for routes in self.routes.values() for key in routes}, reverse=True)

    @cached_property
    def _states(self) -> dict[str, bool | None]:
        return {
            get_interface_key(interface.name): interface.up for interface in self.device.interfaces
        }

    @cached_property
    def _vrf_by_connected_interface(self) -> dict[str, str]:
        return {
            get_interface_key(via.interface or ""): route.vrf
            for route in self.table.routes
            if route.source == "connected" and not route.vrf.startswith(NUMBERED_TABLE_PREFIX)
            for via in route.vias
        }


class AddressAssignment(NamedTuple):
    device: str
    interface: str
    subnet: Prefix


class AddressOwners:
    """An index from each address to the devices and interfaces that have it."""

    def __init__(self, tables: dict[str, DeviceTable]) -> None:
        self._tables = tables
        configured = (
            (loopback, AddressAssignment(table.name, "lo", ip_network(loopback)))
            for table in tables.values()
            if (loopback := table.device.settings.loopback)
        )
        assigned = (
            (address.ip, AddressAssignment(table.name, interface, address.network))
            for table in tables.values()
            for interface, address in table.addresses
        )
        self._index = AddressIndex[AddressAssignment]([*configured, *assigned])

    @cached_property
    def subnet_keys(self) -> set[Key]:
        """The subnets and host addresses of all devices' interfaces."""
        return {
            get_prefix_key(prefix)
            for table in self._tables.values()
            for _, address in table.addresses
            for prefix in (address.network, address.ip)
        }

    def find_devices(self, address: Address | None) -> set[str]:
        return {assignment.device for assignment in self._index.get_owners(address)}

    def find_interfaces(self, address: Address | None, device: str) -> list[str]:
        """Return the interfaces of `device` with `address`: several if VRFs reuse it or unnumbered
        interfaces borrow it.
        """
        return [
            assignment.interface
            for assignment in self._index.get_owners(address)
            if assignment.device == device
        ]

    def find_loopback_devices(self, address: Address | None) -> set[str]:
        """Return the devices that have `address` on a loopback of the global table."""
        return {
            device
            for device, interface, _ in self._index.get_owners(address)
            if self._tables[device].get_kind(interface) == "loopback"
            and self._tables[device].get_vrf(interface) == GLOBAL_VRF
        }

    def find_gateway_devices(self, table: DeviceTable, via: Via) -> set[str]:
        """Return the other devices that have `via.gateway`. If it is in a subnet of
        `via.interface`, they must have it in the same subnet, since customer VRFs reuse addresses.
        """
        if via.gateway is None or not (owners := self._index.get_owners(via.gateway)):
            return set()
        subnets = table.list_subnets(via.interface, via.gateway)
        return {
            device
            for device, _, subnet in owners
            if device != table.name and (not subnets or subnet in subnets)
        }
