"""Reduce the devices' routing tables to next hops between routers, and store them in a snapshot
without prefixes.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from ipaddress import ip_address

from nornir_monplace.discovery.assemble import discover
from nornir_monplace.discovery.interfaces.ports import get_natural_sort_key
from nornir_monplace.discovery.routes import checks
from nornir_monplace.discovery.routes.actions import Actions, Forward, Node
from nornir_monplace.discovery.routes.lookup import AddressOwners, DeviceTable, get_prefix_key
from nornir_monplace.discovery.routes.trace import Hop, Trace, Tracer
from nornir_monplace.model.adjacency import list_adjacent_ends
from nornir_monplace.model.network import Attachment, Network, get_arc_link
from nornir_monplace.model.route_table import GLOBAL_VRF, Address, RouteTable
from nornir_monplace.model.routes import DeviceRoutes, Gateway, NextHop
from nornir_monplace.model.snapshot import Snapshot
from nornir_monplace.routing.ends import LinkFinder

_EQUAL_COST_FACTOR = 1 + 1e-12


def attach_routes(snapshot: Snapshot, replies: Mapping[str, RouteTable | str]) -> Snapshot:
    """Return `snapshot` with the routes from `replies`, which has each device's table or the reason
    why there is none.
    """
    unread = {name: reply for name, reply in replies.items() if isinstance(reply, str)}
    tables = {}
    for device in (device for device in snapshot.devices if device.status != "skipped"):
        reply = replies.get(device.name)
        tables[device.name] = DeviceTable(device, None if isinstance(reply, str) else reply)
        if checks.belongs_to_other_device(tables[device.name]):
            unread[device.name] = "the table has none of the device's addresses"
            tables[device.name] = DeviceTable(device, None)
    read = [table for table in tables.values() if table.read]
    if not read:
        return _replace_routes(snapshot, {}, unread)
    # Run discovery with the gateways first: next hops confirm links, and links identify the router
    # of a link-local next hop.
    owners = AddressOwners(tables)
    loopbacks = _find_unique_loopbacks(tables, owners)
    gateways = {table.name: tuple(_iter_gateways(table, owners, loopbacks)) for table in read}
    gateway_routes = {
        name: DeviceRoutes(gateways=device_gateways) for name, device_gateways in gateways.items()
    }
    network = discover(_replace_routes(snapshot, gateway_routes, unread))
    reduction = _Reduction(network, tables, owners)
    routes = {
        table.name: reduction.build_device_routes(table, gateways[table.name]) for table in read
    }
    return _replace_routes(snapshot, routes, unread)


def _replace_routes(
    snapshot: Snapshot, routes: Mapping[str, DeviceRoutes], unread: Mapping[str, str]
) -> Snapshot:
    devices = (
        device.model_copy(
            update={"routes": routes.get(device.name), "routes_unread": unread.get(device.name)}
        )
        for device in snapshot.devices
    )
    return snapshot.model_copy(update={"devices": tuple(devices)})


def _find_unique_loopbacks(
    tables: Mapping[str, DeviceTable], owners: AddressOwners
) -> dict[Address, str]:
    """The loopback addresses of the global table that only one router has."""
    return {
        address.ip: name
        for name, table in tables.items()
        for _, address in table.addresses
        if owners.find_loopback_devices(address.ip) == {name}
    }


def _iter_gateways(
    table: DeviceTable, owners: AddressOwners, loopbacks: Mapping[Address, str]
) -> Iterator[Gateway]:
    targets: dict[tuple[str, Address], set[str]] = defaultdict(set)
    distinct = {(r.vrf, r.source, r.vias): r for rs in table.routes.values() for r in rs.values()}
    routes = [(route, None) for route in distinct.values()]
    for route, target in (
        *routes,
        *((table.find_longest_match(GLOBAL_VRF, a), t) for a, t in loopbacks.items()),
    ):
        for via in route.vias if route and route.source != "connected" else ():
            for hop in table.iter_first_hops(route, via) if route else ():
                if not hop.interface or not hop.gateway or not route:
                    continue
                kind = table.get_kind(hop.interface)
                is_overlay = kind == "svi" and route.vrf != GLOBAL_VRF
                if kind in ("tunnel", "management", "loopback") or (
                    is_overlay and owners.find_loopback_devices(hop.gateway)
                ):
                    continue
                if hop.gateway.is_link_local or owners.find_gateway_devices(table, hop):
                    specific = target is not None and route.prefix.prefixlen > 0
                    targets[hop.interface, hop.gateway] |= {str(target)} if specific else set()
    for interface, address in sorted(
        targets, key=lambda key: (get_natural_sort_key(key[0]), str(key[1]))
    ):
        vrf = table.get_vrf(interface)
        yield Gateway(
            interface=interface,
            address=str(address),
            vrf=None if vrf == GLOBAL_VRF else vrf,
            targets=tuple(sorted(targets[interface, address], key=get_natural_sort_key)),
        )


class _Reduction:
    """Computes, for each hop, the bitmask of routers that it leads to."""

    def __init__(
        self, network: Network, tables: dict[str, DeviceTable], owners: AddressOwners
    ) -> None:
        self._network, self._tables, self._owners = network, tables, owners
        self._gaps = {
            name: tuple(checks.iter_table_gaps(table, owners, self._find_linked_interfaces(table)))
            for name, table in tables.items()
            if table.read
        }
        self._actions = actions = Actions(network, tables, owners)
        self._tracer = tracer = Tracer(network, actions, owners)
        self._to_loopback: dict[Hop, int] = defaultdict(int)
        self._to_any: dict[Hop, int] = defaultdict(int)
        self._stray_targets: dict[Hop, int] = defaultdict(int)
        # By device: the distinct ways in which it forwards a prefix, as (hop, routers) pairs.
        self._prefix_hops: dict[str, set[frozenset[tuple[Hop, int]]]] = defaultdict(set)
        for trace in tracer.iter_distinct_traces(actions.by_prefix.keys() - actions.transit):
            self._add_prefix_hops(trace.collect_hops(trace.entries))
        for address, name in _find_unique_loopbacks(tables, owners).items():
            self._add_loopback(name, address)
        for router in network.routers:
            if router.loopback:
                self._add_loopback(router.name, ip_address(router.loopback))
        self._add_transit()
        self._merge_vrfs()

    def build_device_routes(
        self, table: DeviceTable, gateways: tuple[Gateway, ...]
    ) -> DeviceRoutes:
        hops = tuple(map(self._build_next_hop, self._by_device[table.name]))
        gaps = self._gaps[table.name]
        has_links = any(
            not self._network.links[attachment.link].is_edge
            for attachment in self._network.attachments[table.name]
        )
        if has_links and not any(hop.next_device for hop in hops):
            gaps += ("has no route over any of its links, which may be bridged",)
        return DeviceRoutes(
            gateways=gateways,
            next_hops=hops,
            whole=not gaps and not table.table.without_bgp,
            prefix_dependent_targets=self._list_names(
                self._find_prefix_dependent_targets(table.name)
            ),
            collectors=tuple(checks.iter_collector_routes(table)),
            routed_blocks=tuple(checks.find_routed_blocks(table, self._owners)),
            unrouted_interfaces=tuple(
                attachment.end.interface
                for attachment in self._network.attachments[table.name]
                if not self._is_routed(attachment)
            ),
            doubts=(*gaps, *sorted(self._actions.uncertainties[table.name])),
        )

    def _find_linked_interfaces(self, table: DeviceTable) -> set[str]:
        """Return the addressed interfaces of `table` that traffic may enter: link ends and SVIs."""
        finder = self._finder
        return {
            name
            for name, _ in table.addresses
            if finder.find_attachments(table.name, name) or table.get_kind(name) == "svi"
        }

    @cached_property
    def _finder(self) -> LinkFinder:
        return LinkFinder(self._network)

    def _add_prefix_hops(self, hops: Mapping[Hop, int]) -> None:
        by_device = defaultdict(list)
        for hop, ends in hops.items():
            self._to_any[hop] |= ends
            by_device[hop.device].append((hop, ends))
        for device, pairs in by_device.items():
            self._prefix_hops[device].add(frozenset(pairs))

    def _find_prefix_dependent_targets(self, device: str) -> int:
        """The routers toward which some prefix uses only a part of the device's next hops."""
        arcs = {hop: tuple(self._finder.find_arcs(*hop)) for hop in self._by_device[device]}
        to_any: dict[tuple[int, ...], int] = defaultdict(int)
        for hop, key in arcs.items():
            to_any[key] |= self._to_any[hop]
        targets = 0
        for pairs in self._prefix_hops[device]:
            reached, by_arcs = 0, defaultdict[tuple[int, ...], int](int)
            for hop, ends in pairs:
                reached |= ends
                by_arcs[arcs.get(hop) or tuple(self._finder.find_arcs(*hop))] |= ends
            for key, ends in to_any.items() if reached & ~targets else ():
                targets |= ends & reached & ~by_arcs[key]
        return targets

    def _add_loopback(self, name: str, address: Address) -> None:
        sources = [Node(device, GLOBAL_VRF) for device in self._tables]
        trace, bit = (
            self._tracer.trace_prefix(get_prefix_key(address), sources),
            self._tracer.get_router_bit(name),
        )
        is_probed = str(address) == self._network.get_router(name).loopback
        hops = trace.collect_hops(sources)
        self._add_prefix_hops(hops)
        for hop, ends in hops.items():
            self._to_loopback[hop] |= ends & bit if is_probed else 0
        for node in trace.edges.keys() & sources:
            if node.device != name and trace.matched[node][1]:
                self._add_stray_targets(trace, node, name, address)

    def _add_stray_targets(self, trace: Trace, node: Node, name: str, address: Address) -> None:
        """Record in `_stray_targets` each next hop of the route from `node` to the loopback
        `address` that does not reach router `name` within the network.
        """
        table, bit = self._tables[node.device], self._tracer.get_router_bit(name)
        route = table.find_longest_match(GLOBAL_VRF, address)
        if route is None or route.source == "connected":
            return
        reaching = {
            hop.interface
            for hop, ends in trace.collect_hops([node]).items()
            if ends & bit and hop.device == node.device
        }
        next_nodes = {a.interface: a.to for a in trace.entries[node] if isinstance(a, Forward)}
        for hop in (hop for via in route.vias for hop in table.iter_first_hops(route, via)):
            if hop.interface and hop.interface not in reaching:
                to = next_nodes.get(hop.interface)
                self._stray_targets[Hop(node.device, hop.interface, to.device if to else "")] |= bit
                if to and node in trace.exact and to not in trace.entries:
                    missing_route_clause = f"lacks the route to {name} that a neighbour counts on"
                    self._actions.uncertainties[to.device][missing_route_clause] = None

    def _merge_vrfs(self) -> None:
        """Remove from each VRF hop the targets that a global-table hop reaches over the same link,
        except its loopback targets.
        """
        by_link: dict[tuple[int, ...], int] = defaultdict(int)
        in_vrf = {}
        for hop, ends in self._to_any.items():
            arcs = tuple(self._finder.find_arcs(*hop))
            if self._tables[hop.device].get_vrf(hop.interface) == GLOBAL_VRF:
                by_link[arcs] |= ends
            elif arcs:
                in_vrf[hop] = arcs
        for hop, arcs in in_vrf.items():
            self._to_any[hop] &= ~by_link[arcs] | self._to_loopback[hop]

    def _add_transit(self) -> None:
        """Add the hops toward link subnets, but only for pairs of routers that have no other route
        to each other.
        """
        reached: dict[str, int] = defaultdict(int)
        for hop, ends in self._to_any.items():
            reached[hop.device] |= ends
        for trace in self._tracer.iter_distinct_traces(self._actions.transit):
            for hop, ends in trace.collect_hops(trace.exact).items():
                self._to_any[hop] |= (
                    ends & ~reached[hop.device] & ~self._tracer.get_router_bit(hop.device)
                )

    @cached_property
    def _by_device(self) -> dict[str, list[Hop]]:
        hops_by_device: dict[str, list[Hop]] = defaultdict(list)
        for hop in sorted(
            {*self._to_any, *self._stray_targets},
            key=lambda hop: (get_natural_sort_key(hop.interface), hop),
        ):
            hops_by_device[hop.device] += (
                [hop] if self._to_any[hop] or self._stray_targets[hop] else []
            )
        return hops_by_device

    def _list_names(self, routers: int) -> tuple[str, ...]:
        return tuple(r.name for i, r in enumerate(self._network.routers) if routers >> i & 1)

    def _build_next_hop(self, hop: Hop) -> NextHop:
        return NextHop(
            interface=hop.interface,
            next_device=hop.next_device or None,
            targets=self._list_names(self._to_loopback[hop]),
            other_targets=self._list_names(self._to_any[hop] & ~self._to_loopback[hop]),
            stray_targets=self._list_names(self._stray_targets[hop] & ~self._to_any[hop]),
            labelled="labelled" in self._tracer.headers[hop],
            tunnelled="tunnelled" in self._tracer.headers[hop],
        )

    def _is_routed(self, local: Attachment) -> bool:
        """Whether a probe to the address of `local` takes the planned path: to the end that is
        nearer by metric, along the routes to that end's loopback.
        """
        network, address = self._network, local.end.address
        adjacent = list_adjacent_ends(network, local)
        if not adjacent or address is None:
            return True
        index, distance = network.index, self._tracer.distance
        # The metric of each end's interface on the subnet, by device.
        metric_by_end = {}
        for end, arcs in ((local.end, (local.egress_arc,)), *adjacent):
            link = network.links[get_arc_link(arcs[-1])]
            metric_by_end[end.device] = link.metric if end == link.a else link.reverse_metric
        trace = self._tracer.trace_prefix(get_prefix_key(ip_address(address)))
        on_link = sum(map(self._tracer.get_router_bit, metric_by_end))
        for node in (Node(name, GLOBAL_VRF) for name, table in self._tables.items() if table.read):
            if node.device in metric_by_end:
                continue
            distance_by_end = {
                end: distance[index[end], index[node.device]] + m
                for end, m in metric_by_end.items()
            }
            nearest = [
                end
                for end in distance_by_end
                if distance_by_end[end] <= min(distance_by_end.values()) * _EQUAL_COST_FACTOR
            ]
            expected_ends = sum(map(self._tracer.get_router_bit, nearest))
            first = [hop for edge in trace.edges.get(node, ()) for hop in edge.hops[:1]]
            reaches = any(self._to_loopback[hop] & on_link for hop in self._by_device[node.device])
            if reaches and not (
                trace.ends.get(node, 0) & on_link
                and all(self._to_loopback[hop] & expected_ends for hop in first)
            ):
                return False
        return True
