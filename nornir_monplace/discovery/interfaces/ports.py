"""A device's interfaces and their hierarchy: subinterfaces, LAGs and their members."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from ipaddress import IPv4Interface, IPv4Network, IPv6Interface, IPv6Network
from typing import NamedTuple, override

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.discovery.interfaces.counters import CounterRates
from nornir_monplace.discovery.interfaces.kinds import get_interface_kind
from nornir_monplace.model.config import Igp, InterfaceConfig, InterfaceKind, RoutingConfig
from nornir_monplace.model.settings import InterfaceSettings
from nornir_monplace.model.snapshot import Device, Neighbour

Address = IPv4Interface | IPv6Interface
Subnet = IPv4Network | IPv6Network

NO_SETTINGS = InterfaceSettings()
_NO_CONFIG = InterfaceConfig(name="")
_NO_ROUTING = RoutingConfig()


class PortRef(NamedTuple):
    """A device's name and an interface's comparison key."""

    device: str
    key: str


@dataclass(frozen=True, eq=False)
class Port:
    """Any interface: a physical port, bundle, subinterface, unit, SVI or loopback."""

    ref: PortRef
    name: str
    kind: InterfaceKind
    # The keys of a subinterface's parent port and of a LAG member's bundle.
    parent: str | None = None
    bundle: str | None = None
    up: bool = True
    # True for a management port, or one that `role: ignore` excludes.
    ignored: bool = False
    speed_mbps: float | None = None
    bandwidth_mbps: float | None = None
    mac: str | None = None
    addresses: tuple[Address, ...] = ()
    unnumbered: bool = False
    vrf: str | None = None
    vlan: int | None = None
    switched: bool = False
    igps: tuple[Igp, ...] = ()
    neighbours: tuple[Neighbour, ...] = ()
    rates: CounterRates = field(default_factory=CounterRates)
    settings: InterfaceSettings = NO_SETTINGS
    config: InterfaceConfig = _NO_CONFIG

    @property
    def device(self) -> str:
        return self.ref.device

    @property
    def live(self) -> bool:
        return self.up and not self.ignored

    @property
    def routed(self) -> bool:
        return bool(self.addresses or self.unnumbered or self.igps)

    @property
    def is_wired(self) -> bool:
        return self.kind in ("port", "bundle", "management")

    @property
    def may_be_link(self) -> bool:
        """Whether the port is live, has no `role: edge`, and is not a loopback or an overlay (a
        tunnel, or the SVI of a stretched VLAN).
        """
        physical = self.kind not in ("loopback", "tunnel") and not self.config.stretched
        return self.live and physical and self.settings.role != "edge"

    @property
    def forms_adjacencies(self) -> bool:
        return self.settings.metric is not None or any(not igp.passive for igp in self.igps)

    @cached_property
    def subnets(self) -> dict[Subnet, Address]:
        """The port's subnets, except host prefixes, each mapped to its first address in that
        subnet.
        """
        address_by_subnet: dict[Subnet, Address] = {}
        for address in self.addresses:
            if address.network.prefixlen < address.max_prefixlen:
                address_by_subnet.setdefault(address.network, address)
        return address_by_subnet

    @property
    def tag(self) -> int | None:
        """The VLAN id: `vlan`, or else the trailing number in the name of an SVI or
        subinterface.
        """
        if self.vlan is not None or not (self.parent or self.kind == "svi"):
            return self.vlan
        number = re.search(r"\d+$", self.name)
        return int(number[0]) or None if number else None

    @override
    def __str__(self) -> str:
        return f"{self.device}:{self.name}"


@dataclass(frozen=True, eq=False)
class DeviceView:
    """A device with all its interfaces."""

    device: Device
    # The ports by interface key.
    ports: Mapping[str, Port]

    @property
    def name(self) -> str:
        return self.device.name

    @property
    def has_config(self) -> bool:
        return self.device.config is not None and bool(self.device.config.routing.interfaces)

    @property
    def routing(self) -> RoutingConfig:
        return self.device.config.routing if self.device.config else _NO_ROUTING

    @cached_property
    def svis(self) -> list[Port]:
        """The SVIs that are up and routed."""
        active_svis = (p for p in self.ports.values() if p.kind == "svi" and p.live and p.routed)
        return sorted(active_svis, key=get_port_sort_key)

    @cached_property
    def has_complete_port_list(self) -> bool:
        """Whether the config or the getters list every port of the device."""
        return self.has_config or any(i.up is not None for i in self.device.interfaces)

    @cached_property
    def runs_igp(self) -> bool:
        return any(port.igps for port in self.ports.values())

    def find_port(self, name: str | None) -> Port | None:
        """Return the interface `name`, or its parent port if that unit is not listed,
        or else None.
        """
        if not name:
            return None
        return self.ports.get(get_interface_key(name)) or self.ports.get(
            get_interface_key(get_parent_name(name) or name)
        )

    def get_base_port(self, port: Port) -> Port:
        """Return the parent port or bundle of a subinterface; otherwise `port` itself."""
        return self.ports[port.parent] if port.parent else port

    def get_logical_port(self, port: Port) -> Port:
        """As `get_base_port`, but a LAG member resolves to its bundle."""
        base = self.get_base_port(port)
        return self.ports[base.bundle] if base.bundle else base

    def get_subinterfaces(self, port: Port) -> list[Port]:
        """The subinterfaces that are up."""
        return self._children.get(port.ref.key, [])

    def get_members(self, port: Port) -> list[Port]:
        return self._members.get(port.ref.key, [])

    def list_routed_interfaces(self, port: Port) -> list[Port]:
        """Return the live, routed interfaces among `port` and its subinterfaces."""
        return [p for p in (port, *self.get_subinterfaces(port)) if p.routed and p.live]

    def get_subnets(self, port: Port) -> set[Subnet]:
        """Return the subnets of the routed interfaces on `port`, or on its bundle."""
        return {
            s
            for routed in self.list_routed_interfaces(self.get_logical_port(port))
            for s in routed.subnets
        }

    def get_sole_routed_interface(self, port: Port) -> Port:
        """The one routed interface on a port, or the port when it has none or several."""
        routed = self.list_routed_interfaces(port)
        return routed[0] if len(routed) == 1 else port

    def replace_ports(self, ports: Iterable[Port]) -> DeviceView:
        """Return a copy of this view with `ports` added or replaced."""
        return DeviceView(self.device, {**self.ports, **{port.ref.key: port for port in ports}})

    @cached_property
    def _children(self) -> dict[str, list[Port]]:
        grouped = self._group_ports_by("parent")
        return {key: [child for child in ports if child.up] for key, ports in grouped.items()}

    @cached_property
    def _members(self) -> dict[str, list[Port]]:
        return self._group_ports_by("bundle")

    def _group_ports_by(self, attribute: str) -> dict[str, list[Port]]:
        groups = defaultdict(list)
        for port in sorted(
            (p for p in self.ports.values() if getattr(p, attribute)), key=get_port_sort_key
        ):
            groups[getattr(port, attribute)].append(port)
        return dict(groups)


DeviceViews = Mapping[str, DeviceView]
# Two interfaces are a link; more are a shared segment.
Adjacency = tuple[Port, ...]


@lru_cache(maxsize=65536)
def get_natural_sort_key(text: str) -> tuple[tuple[str | int, ...], str]:
    """A sort key that puts `r2` before `r10`."""
    parts = re.split(r"([0-9]{1,18})", text)
    return tuple(int(part) if i % 2 else part for i, part in enumerate(parts)), text


def get_port_sort_key(port: Port) -> tuple[object, ...]:
    return get_natural_sort_key(port.device), get_natural_sort_key(port.ref.key)


def is_point_to_point(subnet: Subnet) -> bool:
    return subnet.max_prefixlen - subnet.prefixlen <= 2


def build_placeholder_port(device: str, name: str) -> Port:
    """A port of which only the name is known."""
    return Port(PortRef(device, get_interface_key(name)), name, get_interface_kind(name))
