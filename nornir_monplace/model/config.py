"""What was read from a running config. Never its text, descriptions or secrets."""

from ipaddress import ip_address
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Monitoring, Sampler


def _validate_address(text: str) -> str:
    ip_address(text)
    return text


InterfaceKind = Literal["port", "bundle", "svi", "tunnel", "loopback", "management", "internal"]
IpAddress = Annotated[str, AfterValidator(_validate_address)]


class Igp(Frozen):
    """One interface's part in one IGP."""

    protocol: Literal["ospf", "isis"]
    """The routing protocol."""
    metric: int | None = None
    """The configured metric, or null for the automatic cost, which depends on the interface's
    speed.
    """
    reference_mbps: float | None = None
    """The reference bandwidth in megabits per second. The automatic cost is this divided by the
    speed, and at least 1.
    """
    max_metric: int = 65535
    """The largest value of an automatic cost."""
    area: str | None = None
    """The OSPF area, such as `0.0.0.0`, or the IS-IS level, such as `level-2` or `level-1-2`."""
    passive: bool = False
    """True if no route crosses the link, though its subnet may be advertised."""

    def compute_metric(self, speed_mbps: float | None) -> int | None:
        """The metric in force, or None when it depends on a speed that is not known."""
        if self.metric is not None:
            return self.metric
        if not self.reference_mbps or not speed_mbps or speed_mbps < 0:
            return None
        # Rounded first, since 100 / 0.1 falls just short of 1000.
        return max(1, int(min(self.max_metric, round(self.reference_mbps / speed_mbps, 6))))


class OspfLink(Frozen):
    """What two OSPFv2 neighbours must agree on. None is not known."""

    mtu: int | None = None
    """The IP MTU in bytes."""
    checks_mtu: bool = True
    """False if `mtu-ignore` is configured."""
    hello_s: int | None = None
    """The hello interval in seconds."""
    dead_s: int | None = None
    """The dead interval in seconds."""
    point_to_point: bool | None = None
    """Whether the network type is point-to-point."""


class Peer(Frozen):
    """A router that the config routes with: a BGP neighbour, or a static route's next hop."""

    protocol: Literal["bgp", "static"]
    """Whether it is a `bgp` neighbour or the next hop of a `static` route."""
    address: IpAddress | None = None
    """Its address, or null for BGP unnumbered."""
    interface: str | None = None
    """The interface towards it, if the config names one."""
    vrf: str | None = None
    """The VRF that it is in, or null for the global table."""
    remote_as: int | None = None
    """The neighbour's AS number."""
    local_as: tuple[int, ...] = ()
    """Each AS number that the neighbour may know this router by."""


class Mlag(Frozen):
    """The device's half of an MLAG, vPC or MC-LAG pair."""

    peer_link: str
    """The interface that connects the two devices of the pair."""
    domain: str | None = None
    """The id of the pair's domain."""
    peer_address: str | None = None
    """The other device's address in the pair's control session."""
    address: str | None = None
    """This device's address in the pair's control session."""
    port_ids: dict[str, int] | None = None
    """The MLAG, vPC or MC-AE id of each dual-homed LAG. It is null in older snapshots."""


class InterfaceConfig(Frozen):
    """An interface, subinterface or Junos unit, spelled as the config spells it."""

    name: str
    """The interface's name, as the config spells it."""
    parent: str | None = None
    """For a subinterface or unit, the port or LAG that it is on."""
    bundle: str | None = None
    """The LAG that it is a member of."""
    addresses: tuple[str, ...] = ()
    """Its addresses as address/prefix-length, the primary first."""
    unnumbered: bool = False
    """True if it borrows the address of another interface."""
    unstated_address: bool = False
    """True if it has an address that is not among `addresses`, as from DHCP or autoconfiguration.
    """
    vrf: str | None = None
    """The VRF that it is in, or null for the global table."""
    vlan: int | None = None
    """Its VLAN id."""
    switched: bool = False
    """True for a layer 2 port."""
    circuit: bool = False
    """True if it is the end of a pseudowire, VPLS or bridge domain, whose frames no IP monitor
    sees.
    """
    enabled: bool = True
    """False if it is shut down."""
    down: bool = False
    """True if it has an address and the device reported it down. Discovery sets this, never the
    config.
    """
    bandwidth_mbps: float | None = None
    """Its configured bandwidth or speed, in megabits per second."""
    igps: tuple[Igp, ...] = ()
    """The IGPs that it takes part in. The one that the platform prefers comes first."""
    if_index: int | None = None
    """The number by which flow records refer to it."""
    kind: Literal["port", "bundle", "svi", "tunnel"] | None = None
    """The type of the interface on Linux, where the name does not show it."""
    unconfigured: bool = False
    """True if it has nothing but the factory defaults."""
    description: str | None = Field(default=None, exclude_if=lambda text: text is None)
    """Its description while the config is being read. A snapshot or plan holds it under the
    device's `descriptions` instead.
    """
    described_as_management: bool = False
    """True if its description has a word such as "management" or "OOB"."""
    link_local_addresses: tuple[IpAddress, ...] = ()
    """Its configured link-local addresses."""
    ospf: OspfLink | None = None
    """The OSPF settings that must match those of its neighbour."""
    vlan_ports: tuple[str, ...] | None = None
    """For an SVI, the switched ports that carry its VLAN. It is null if they are many, or unknown.
    """
    stretched: bool = False
    """For an SVI, true if VXLAN, EVPN or VPLS extends its VLAN to other devices."""
    tunnel_destination: str | None = None
    """For a tunnel, the address of its remote end."""
    tunnel_mode: str | None = None
    """For a tunnel, its encapsulation, such as `gre`, `mpls` or `ipsec`. It is
    null in older snapshots.
    """


class RoutingConfig(Frozen):
    hostname: str | None = None
    """The configured host name."""
    router_id: str | None = None
    """The configured router id."""
    interfaces: tuple[InterfaceConfig, ...] = ()
    """The configured interfaces."""
    overloaded: bool = False
    """True under OSPF max-metric or the IS-IS overload bit, so that other routers avoid routing
    through this one.
    """
    other_vrfs: tuple[str, ...] = ()
    """The VRFs that can send although no interface is in them, as over leaked routes."""
    caveats: tuple[Finding, ...] = ()
    """Configured features that the routing model does not follow, such as MPLS-TE, policy routing
    or several areas.
    """
    bgp_as: int | None = None
    """The router's AS number, if it runs BGP."""
    peers: tuple[Peer, ...] = ()
    """Its BGP neighbours and the next hops of its static routes."""
    mlag: Mlag | None = None
    """Its half of an MLAG, vPC or MC-LAG pair, if it is in one."""
    overlays: tuple[str, ...] = ()
    """The types of overlay that end on it: `VXLAN`, `EVPN` or `VPLS`."""


class DeviceConfig(Frozen):
    routing: RoutingConfig = RoutingConfig()
    """The interfaces and routing that the config defines."""
    monitoring: Monitoring = Monitoring()
    """The sampling and probes that the config defines."""

    def provides_coverage(self, sampler: Sampler) -> bool:
        """Return whether `sampler` adds coverage. On a port with IPv4 it must sample IPv4, since
        counters do not give IPv6's share.
        """
        is_exporting_all = sampler.exporting and not sampler.partial
        return is_exporting_all and (
            "ipv4" in sampler.families
            or not any(
                interface.unnumbered
                or interface.switched
                or any(":" not in a for a in interface.addresses)
                for interface in self.routing.interfaces
                if interface.name == sampler.interface
            )
        )
