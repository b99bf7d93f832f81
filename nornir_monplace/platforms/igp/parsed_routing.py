"""The IGP processes, memberships and static routes that a reader finds in a config."""

from dataclasses import dataclass, field

from nornir_monplace.model.base import Family
from nornir_monplace.model.config import Igp, InterfaceConfig, Mlag, OspfLink, Peer

OSPF_DISTANCE, ISIS_DISTANCE = 110, 115
ISIS_DEFAULT_METRIC = 10
ISIS_NARROW_METRIC = 63
# A link with this metric is left out of the shortest-path calculation.
ISIS_MAXIMUM_METRIC = 2**24 - 1


@dataclass(frozen=True)
class Process:
    """One instance of an IGP, for one address family."""

    # The display name, such as `OSPF 1` or `IS-IS CORE`.
    name: str
    family: Family = "ipv4"
    # The administrative distance; the process with the lowest is preferred.
    distance: int = OSPF_DISTANCE
    router_id: str | None = None
    overloaded: bool = False
    max_paths: int | None = None


@dataclass(frozen=True)
class Membership:
    """An interface's part in a process."""

    interface: str
    process: Process
    igp: Igp
    # IS-IS: True if the configured metric exceeded the metric style's maximum and was capped.
    capped: bool = False
    # IS-IS: True if the interface runs both levels with different metrics.
    levels_differ: bool = False
    # The OSPFv2 adjacency parameters, with `mtu` unset.
    link: OspfLink | None = None


@dataclass(frozen=True)
class Vlan:
    """The VLAN of an SVI: its switched ports, and whether an overlay extends it."""

    # The ports that carry the VLAN; None if unknown.
    ports: tuple[str, ...] | None
    stretched: bool


@dataclass(frozen=True)
class StaticRoute:
    """A static route in the global table whose distance makes it preferred to IGP routes."""

    # Addresses and interface names, as the config gives them.
    next_hops: tuple[str, ...]


@dataclass
class ParsedRouting:
    """The routing facts parsed from one config, from which a `RoutingConfig` is built."""

    hostname: str | None = None
    router_id: str | None = None
    interfaces: list[InterfaceConfig] = field(default_factory=list)
    memberships: list[Membership] = field(default_factory=list)
    static_routes: list[StaticRoute] = field(default_factory=list)
    # The kinds of tunnel that start here: `RSVP-TE`, `SR-TE`.
    te_tunnel_kinds: list[str] = field(default_factory=list)
    # Interfaces whose traffic a policy forwards.
    policy_routed: list[str] = field(default_factory=list)
    # The IGPs in use other than OSPF and IS-IS: `EIGRP`, `RIP`.
    other_igps: list[str] = field(default_factory=list)
    # False on Junos without a load-balancing policy: one next hop is installed for each prefix.
    balances_load: bool = True
    bgp_as: int | None = None
    peers: list[Peer] = field(default_factory=list)
    # The IP MTUs and the SVIs' VLANs, both by interface name.
    mtus: dict[str, int | None] = field(default_factory=dict)
    vlans: dict[str, Vlan] = field(default_factory=dict)
    mlag: Mlag | None = None
    overlays: list[str] = field(default_factory=list)
    # Groups, profiles and templates that are applied, but are not in the config.
    undefined_groups: list[str] = field(default_factory=list)
