"""A routing table as a device prints it. It holds customers' prefixes, so it is never stored."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import Literal, NamedTuple, override

Address = IPv4Address | IPv6Address
Prefix = IPv4Network | IPv6Network

GLOBAL_VRF = "default"
# Before the number of a Linux table, which the config may know as a VRF.
NUMBERED_TABLE_PREFIX = "table "

# overlay: VXLAN or a VPN, to the gateway. engineered: a path that the table does not show.
Tunnel = Literal["overlay", "engineered"]


class Via(NamedTuple):
    """One next hop in use. Without an interface, the gateway is looked up in turn."""

    gateway: Address | None = None
    interface: str | None = None
    # Where the gateway is looked up, if not in the route's own VRF.
    vrf: str | None = None
    labelled: bool = False
    tunnel: Tunnel | None = None


class Route(NamedTuple):
    vrf: str
    prefix: Prefix
    source: Literal["connected", "bgp", "other"]
    # Empty for a route that discards.
    vias: tuple[Via, ...]


@dataclass(frozen=True, repr=False)
class RouteTable:
    routes: tuple[Route, ...] = ()
    # Each (VRF, IP version) that was read, though it may have no routes.
    tables: frozenset[tuple[str, int]] = frozenset()
    # The IP versions whose BGP routes were too many to read.
    without_bgp: frozenset[int] = frozenset()
    # Entries without a usable prefix or next hop, or that the output counts and does not hold.
    missing: int = 0
    # The numbers of the lines that are neither a route nor a known heading.
    unknown_lines: tuple[int, ...] = ()
    # Listed routes that are left out of `routes`: multicast, link-local and loopback prefixes.
    unforwarded_count: int = 0

    @property
    def is_complete(self) -> bool:
        return not (self.missing or self.unknown_lines)

    def __or__(self, other: RouteTable) -> RouteTable:
        return RouteTable(
            self.routes + other.routes,
            self.tables | other.tables,
            self.without_bgp | other.without_bgp,
            self.missing + other.missing,
            self.unknown_lines + other.unknown_lines,
            self.unforwarded_count + other.unforwarded_count,
        )

    @override
    def __repr__(self) -> str:
        return f"RouteTable({len(self.routes):,} routes)"
