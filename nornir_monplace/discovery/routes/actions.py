"""Convert each route to forwarding actions between managed routers."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from ipaddress import ip_address, ip_network
from typing import Literal, NamedTuple

from nornir_monplace.discovery.routes.lookup import AddressOwners, DeviceTable, Key, get_prefix_key
from nornir_monplace.model.network import Network
from nornir_monplace.model.route_table import GLOBAL_VRF, NUMBERED_TABLE_PREFIX, Address, Route, Via
from nornir_monplace.routing.ends import LinkFinder

Header = Literal["labelled", "tunnelled"]

UNRESOLVED_TUNNEL = "sends traffic into a tunnel whose path is not known"


class Node(NamedTuple):
    """One routing table."""

    device: str
    vrf: str


class Final(Enum):
    # The packet is delivered to the router itself or to a connected subnet.
    CONNECTED = "connected"
    # The packet is forwarded to an external neighbour, or discarded.
    LEAVES = "leaves"
    # The table, or this part of it, was not read.
    UNREAD = "unread"


class Forward(NamedTuple):
    """Forward to the table `to` for another lookup. `interface` is None if `to` is another VRF of
    the same device.
    """

    interface: str | None
    to: Node
    header: Header | None = None


class Encapsulate(NamedTuple):
    """Tunnel along the routes to `end` in `vrf`. `end` is None if the table does not name it."""

    vrf: str
    end: Address | None
    header: Header | None
    # True if the remote end chooses the VRF in which it looks up the inner packet.
    is_overlay: bool


Action = Final | Forward | Encapsulate


class Actions:
    def __init__(
        self, network: Network, tables: dict[str, DeviceTable], owners: AddressOwners
    ) -> None:
        self._network, self._tables, self._owners = network, tables, owners
        self._finder = LinkFinder(network)
        self.uncertainties: dict[str, dict[str, None]] = defaultdict(dict)
        # Prefixes at which no traffic exits the network: link subnets, and managed routers'
        # interface addresses.
        self.transit: set[Key] = set()
        self.by_prefix: dict[Key, dict[Node, frozenset[Action]]] = defaultdict(dict)
        for table in tables.values():
            self._add_links(table)
        for table in tables.values():
            self._add_routes(table)
            self._add_unread(table)

    def _add_links(self, table: DeviceTable) -> None:
        """Add a host route from each link end to the other's address, since the subnet's route
        stops at the nearer end.
        """
        for interface, address in table.addresses:
            if table.get_kind(interface) in ("loopback", "management", "tunnel"):
                continue
            if address.network.prefixlen < address.max_prefixlen:
                self.transit.add(get_prefix_key(address.ip))
            is_pair = address.max_prefixlen - address.network.prefixlen <= 2
            remote_devices = self._find_remote_devices(table, interface)
            if not remote_devices or not (is_pair or table.get_kind(interface) != "svi"):
                continue
            self.transit.add(get_prefix_key(address.network))
            vrf = table.get_vrf(interface)
            route = table.routes.get(vrf, {}).get(get_prefix_key(address.network))
            if route is None or route.source != "connected":
                continue
            route_interface = route.vias[0].interface if route.vias else interface
            table.add(
                Route(vrf, ip_network(address.ip), "connected", (Via(None, route_interface),))
            )
            for name in remote_devices:
                for other in self._tables[name].addresses_by_subnet.get(address.network, ()):
                    if other != address.ip:
                        table.add(
                            Route(vrf, ip_network(other), "other", (Via(other, route_interface),))
                        )

    def _add_routes(self, table: DeviceTable) -> None:
        cached_actions: dict[tuple[object, ...], frozenset[Action]] = {}
        for vrf, routes in table.routes.items():
            if vrf.startswith(NUMBERED_TABLE_PREFIX):
                interfaces = {via.interface for route in routes.values() for via in route.vias}
                if any(self._find_remote_devices(table, name) for name in interfaces if name):
                    self.uncertainties[table.name]["has a second table for policy routing"] = None
                continue
            for key, route in routes.items():
                cache_key = (vrf, route.source, route.vias)
                if cache_key not in cached_actions:
                    cached_actions[cache_key] = frozenset(self._iter_route_actions(table, route))
                self.by_prefix[key][Node(table.name, vrf)] = cached_actions[cache_key]

    def _add_unread(self, table: DeviceTable) -> None:
        """Add connected routes from the config, and an UNREAD default, for each VRF and IP version
        that was not read.
        """
        unread = {(GLOBAL_VRF, 4), (GLOBAL_VRF, 6)} - table.read
        for interface, address in table.addresses:
            vrf = table.get_vrf(interface)
            if (vrf, address.version) not in table.read and table.get_kind(
                interface
            ) != "management":
                unread.add((vrf, address.version))
                for key in (get_prefix_key(address.network), get_prefix_key(address.ip)):
                    self.by_prefix[key][Node(table.name, vrf)] = frozenset({Final.CONNECTED})
        unread |= {
            vrf_version for vrf_version in table.read if vrf_version[1] in table.table.without_bgp
        }
        for vrf, version in unread:
            node, default = Node(table.name, vrf), self.by_prefix[version, 0, 0]
            default[node] = default.get(node, frozenset()) | {Final.UNREAD}

    def _iter_route_actions(self, table: DeviceTable, route: Route) -> Iterator[Action]:
        if not route.vias:
            yield Final.LEAVES
        for via in route.vias:
            if route.source != "connected":
                yield from self._iter_via_actions(table, route, via)
            elif table.get_kind(via.interface or "") != "management":
                yield Final.CONNECTED

    def _iter_via_actions(self, table: DeviceTable, route: Route, via: Via) -> Iterator[Action]:
        if via.tunnel == "engineered":
            self.uncertainties[table.name][UNRESOLVED_TUNNEL] = None
            yield Encapsulate(GLOBAL_VRF, None if via.interface else via.gateway, "labelled", True)
            if via.interface and table.get_kind(via.interface) != "tunnel":
                yield from self._iter_egress_actions(table, route, via)
        elif via.tunnel == "overlay":
            yield Encapsulate(table.resolve_vrf_name(via.vrf), via.gateway, "tunnelled", True)
        elif via.interface:
            yield from self._iter_egress_actions(table, route, via)
        elif via.gateway:
            yield from self._iter_recursive_actions(table, route, via)
        else:
            yield Forward(None, Node(table.name, table.resolve_vrf_name(via.vrf)))

    def _iter_recursive_actions(
        self, table: DeviceTable, route: Route, via: Via
    ) -> Iterator[Action]:
        resolving = table.find_resolving_route(route, via)
        if resolving is None:
            self.uncertainties[table.name]["has a next hop that it has no route to"] = None
            return
        first = list(table.iter_first_hops(route, via))
        is_adjacent = all(hop.gateway == via.gateway for hop in first) and (
            resolving.source == "connected" or get_prefix_key(resolving.prefix) in self.transit
        )
        is_vpn = route.source == "bgp" and resolving.vrf == GLOBAL_VRF != route.vrf
        if is_vpn and (not is_adjacent or self._owners.find_devices(via.gateway)):
            yield Encapsulate(GLOBAL_VRF, via.gateway, self._get_vpn_header(table), True)
            return
        # Tables rarely show whether MPLS carries the packet to the BGP next hop, so yield both the
        # encapsulated and the hop-by-hop actions.
        if not is_adjacent:
            header: Header | None = "labelled" if via.labelled else None
            yield Encapsulate(resolving.vrf, via.gateway, header, False)
        if is_adjacent or not via.labelled:
            for hop in first:
                yield from self._iter_via_actions(table, route._replace(vrf=resolving.vrf), hop)

    def _iter_egress_actions(self, table: DeviceTable, route: Route, via: Via) -> Iterator[Action]:
        assert via.interface is not None
        kind = table.get_kind(via.interface)
        if kind == "management":
            return
        if table.is_down(via.interface):
            self.uncertainties[table.name][f"is stale: it uses {via.interface}, which is down"] = (
                None
            )
        remote_devices = self._find_remote_devices(table, via.interface)
        # A tunnel has `remote_devices` only if the device settings declare it a link.
        if kind == "tunnel" and not remote_devices:
            yield from self._iter_tunnel_actions(table, via)
            return
        in_vrf = route.vrf != GLOBAL_VRF
        # Linux shows an EVPN route as a route via the remote VTEP on a VLAN interface.
        if (
            in_vrf
            and not remote_devices
            and kind != "port"
            and self._owners.find_loopback_devices(via.gateway)
        ):
            yield Encapsulate(GLOBAL_VRF, via.gateway, "tunnelled", True)
            return
        neighbours = self._resolve_neighbours(table, via, remote_devices)
        if not neighbours:
            yield Final.LEAVES
            return
        header: Header | None = "labelled" if via.labelled else None
        # Junos shows only the first hop of the tunnel that a VPN or BGP route resolves over.
        is_vpn = in_vrf and table.get_vrf(via.interface) == GLOBAL_VRF
        if is_vpn or (via.labelled and route.source == "bgp"):
            yield Encapsulate(GLOBAL_VRF, None, header or self._get_vpn_header(table), True)
        for name in neighbours:
            yield Forward(
                via.interface, Node(name, self._find_remote_vrf(table, via, name)), header
            )

    def _iter_tunnel_actions(self, table: DeviceTable, via: Via) -> Iterator[Action]:
        config = table.get_interface_config(via.interface or "")
        try:
            end = ip_address((config and config.tunnel_destination) or "")
        except ValueError:
            self.uncertainties[table.name][UNRESOLVED_TUNNEL] = None
            yield Encapsulate(GLOBAL_VRF, None, "tunnelled", True)
            if not self._owners.find_devices(via.gateway):
                yield Final.LEAVES
        else:
            yield Encapsulate(GLOBAL_VRF, end, "tunnelled", True)

    def _find_remote_devices(self, table: DeviceTable, interface: str) -> set[str]:
        attachments = self._finder.find_attachments(table.name, interface)
        neighbours = {
            name for attachment in attachments for name in self._finder.find_neighbours(attachment)
        }
        return (neighbours & self._tables.keys()) - {table.name}

    def _resolve_neighbours(
        self, table: DeviceTable, via: Via, remote_devices: set[str]
    ) -> set[str]:
        gateway_owners = self._owners.find_gateway_devices(table, via)
        if gateway_owners:
            return gateway_owners & remote_devices or gateway_owners
        if via.gateway is None or via.gateway.is_link_local or len(remote_devices) > 1:
            return remote_devices if len(remote_devices) == 1 else set()
        # A gateway with no known owner is assumed to be the remote end. It is external if the
        # subnet has over 4 addresses and the remote devices' addresses are known.
        hosts = [s.num_addresses for s in table.list_subnets(via.interface, via.gateway)]
        if (
            hosts
            and min(hosts) > 4
            and any(self._tables[name].addresses for name in remote_devices)
        ):
            return set()
        return remote_devices

    def _find_remote_vrf(self, table: DeviceTable, via: Via, name: str) -> str:
        remote_table, interface = self._tables[name], via.interface or ""
        links = (
            self._network.links[attachment.link]
            for attachment in self._finder.find_attachments(table.name, interface)
        )
        ends = [end for link in links for end in (link.a, link.b) if end and end.device == name]
        gateway_interfaces = [
            i
            for i in self._owners.find_interfaces(via.gateway, name)
            if remote_table.get_kind(i) != "loopback"
        ]
        on_link = [candidate for end in ends for candidate in (end.interface, *end.vlan_interfaces)]
        candidate_interfaces = (
            [candidate for candidate in gateway_interfaces if candidate in on_link]
            or gateway_interfaces
            or on_link
        )
        vrfs = list(map(remote_table.get_vrf, candidate_interfaces))
        # The VLANs of one trunk may all have the same addresses, each in its own VRF.
        return (
            table.get_vrf(interface) if table.get_vrf(interface) in vrfs else (*vrfs, GLOBAL_VRF)[0]
        )

    @staticmethod
    def _get_vpn_header(table: DeviceTable) -> Header:
        overlays = table.device.config.routing.overlays if table.device.config else ()
        return "tunnelled" if "VXLAN" in overlays else "labelled"
