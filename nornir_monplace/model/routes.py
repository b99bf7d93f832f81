"""What is kept of a router's forwarding table: next hops between our routers, and no prefixes."""

from collections.abc import Iterable
from ipaddress import ip_address
from typing import Literal, NamedTuple

from pydantic import IPvAnyNetwork

from nornir_monplace.model.base import Frozen
from nornir_monplace.model.config import IpAddress
from nornir_monplace.model.monitoring import Collector

# Where next hops come from, strongest first: forwarding tables, the IGP's metrics, hop counts.
RoutingOrigin = Literal["table", "igp", "hops"]


class Gateway(Frozen):
    """A neighbour that the table sends packets to: one of our addresses, or a link-local one."""

    interface: str
    """The outgoing interface, as the table spells it."""
    address: IpAddress
    """The neighbour's address."""
    vrf: str | None = None
    """The VRF of the table, or null for the global table."""
    targets: tuple[str, ...] = ()
    """The gathered routers whose loopback is routed through this neighbour."""


class NextHop(Frozen):
    """One way out of a router, with the routers whose traffic takes it."""

    interface: str
    """The outgoing interface, as the table spells it."""
    next_device: str | None = None
    """The neighbouring router. It is null for a tunnel, or for a neighbour that was not gathered.
    """
    targets: tuple[str, ...] = ()
    """The routers whose loopback is reached through this next hop. Probes follow these routes."""
    other_targets: tuple[str, ...] = ()
    """The routers for which it leads only to something else: another address, a subnet, or a
    destination outside the network.
    """
    stray_targets: tuple[str, ...] = ()
    """The routers whose loopback is routed through it, but is then lost or reached through routers
    that were not gathered.
    """
    labelled: bool = False
    """True if some packets get an MPLS label here."""
    tunnelled: bool = False
    """True if some packets get an outer header here, such as that of VXLAN."""


class CollectorRoute(Frozen):
    address: str
    """The collector's address."""
    vrf: str | None = None
    """The VRF as the config names it, or null for the global table."""
    routed: bool
    """Whether the table has a route to the collector."""
    management_only: bool = False
    """True if every next hop of that route is a management port."""


class RoutedBlocks(Frozen):
    """The address blocks in which a complete table with no default route has any route.

    A block is the subnet of a gathered interface, or else a /16 or shorter (/32 for IPv6), so it
    reveals no other prefix.
    """

    vrf: str | None = None
    """The VRF as the config names it, or null for the global table."""
    version: Literal[4, 6]
    """The IP version of the blocks."""
    blocks: tuple[IPvAnyNetwork, ...] = ()
    """The address blocks that hold at least one route."""


class DeviceRoutes(Frozen):
    gateways: tuple[Gateway, ...] = ()
    """The neighbours that the table sends packets to."""
    next_hops: tuple[NextHop, ...] = ()
    """The next hops towards the other routers."""
    whole: bool = True
    """False if a part of the table was not read, so that a route may exist although none is listed.
    """
    collectors: tuple[CollectorRoute, ...] = ()
    """Whether each collector in the device's config or settings has a route, where the table shows
    that.
    """
    unrouted_interfaces: tuple[str, ...] = ()
    """The ends of its links whose subnets other routers do not reach along the shortest paths."""
    doubts: tuple[str, ...] = ()
    """Why traffic may take other next hops than these, as clauses that follow the router's name."""
    prefix_dependent_targets: tuple[str, ...] = ()
    """The routers towards which its next hops differ by prefix, so that traffic is not split
    evenly.
    """
    routed_blocks: tuple[RoutedBlocks, ...] = ()
    """Where the table has any route, for checking collectors that were not known when it was read.
    """

    def add_unrouted(self, collectors: Iterable[Collector]) -> DeviceRoutes:
        """These routes, with an entry for each of `collectors` that is outside `routed_blocks`."""
        routes = {(route.address, route.vrf): route for route in self.collectors}
        for collector in collectors:
            try:
                address = ip_address(collector.address)
            except ValueError:
                continue  # a change refuses it as `collector-invalid`
            vrf = None if collector.vrf == "default" else collector.vrf
            if any(
                (table.vrf, table.version) == (vrf, address.version)
                and not any(address in block for block in table.blocks)
                for table in self.routed_blocks
            ):
                route = CollectorRoute(address=collector.address, vrf=vrf, routed=False)
                routes.setdefault((collector.address, vrf), route)
        return self.model_copy(update={"collectors": tuple(routes.values())})


class RouteRow(NamedTuple):
    """One next hop from a router toward another, as `monplace routes` lists it."""

    device: str
    target: str
    interface: str
    next_device: str | None
    origin: RoutingOrigin
