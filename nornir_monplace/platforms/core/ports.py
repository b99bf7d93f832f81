"""An index of a device's interfaces, by any form of their names."""

import re
from collections import defaultdict
from functools import cached_property

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name, is_loopback
from nornir_monplace.model.config import InterfaceConfig, RoutingConfig
from nornir_monplace.model.limits import compute_linecard_shares
from nornir_monplace.model.monitoring import Sampler
from nornir_monplace.model.passive import Monitor
from nornir_monplace.platforms.core.settings import normalise_vrf, parse_address


class Ports:
    """An index of a device's interfaces. If no config was read it is empty, and accepts
    every name.
    """

    def __init__(self, routing: RoutingConfig) -> None:
        self.all = routing.interfaces
        self.vrfs = {
            *routing.other_vrfs,
            *(interface.vrf for interface in self.all if interface.vrf),
        }
        # A config with neither a hostname nor an IPv4 address is an excerpt: missing lines prove
        # nothing.
        self.is_excerpt = not routing.hostname and not any(
            ":" not in text for interface in self.all for text in interface.addresses
        )
        self._by_key = {get_interface_key(interface.name): interface for interface in self.all}
        self._members: dict[str, list[str]] = defaultdict(list)
        self._children: dict[str, list[InterfaceConfig]] = defaultdict(list)
        for interface in self.all:
            if interface.bundle and not interface.parent:
                self._members[get_interface_key(interface.bundle)].append(interface.name)
            if interface.parent:
                self._children[get_interface_key(interface.parent)].append(interface)

    @cached_property
    def has_ipv6(self) -> bool:
        return any(":" in text for interface in self.all for text in interface.addresses)

    def find(self, name: str) -> InterfaceConfig | None:
        return self._by_key.get(get_interface_key(name))

    def is_missing(self, name: str) -> bool:
        """Return whether a config was read and has no interface, subinterface or member
        for `name`.
        """
        return bool(self.all) and not (
            self.find(name) or self.list_subinterfaces(name) or self.list_bundle_members(name)
        )

    def get_configured_name(self, name: str) -> str:
        interface = self.find(name)
        return interface.name if interface else re.sub(r"\A([A-Za-z-]+) (?=\d)", r"\1", name)

    def get_parent_port(self, name: str) -> str:
        """The port or bundle under a subinterface, and otherwise the interface itself."""
        return self.get_configured_name(get_parent_name(name) or name)

    def get_bundle_name(self, name: str) -> str | None:
        interface = self.find(name)
        return (
            self.get_configured_name(interface.bundle) if interface and interface.bundle else None
        )

    def get_port_key(self, name: str) -> str:
        """Return a key that is equal for a bundle, its members and all their subinterfaces."""
        port = self.get_parent_port(name)
        return get_interface_key(self.get_bundle_name(port) or port)

    def is_same_sampling_point(self, a: Monitor | Sampler, b: Monitor | Sampler) -> bool:
        """Return whether `a` and `b` are on one interface or, if either has port scope, on one port
        or bundle.
        """
        if "port" in (a.scope, b.scope):
            return self.get_port_key(a.interface) == self.get_port_key(b.interface)
        return get_interface_key(a.interface) == get_interface_key(b.interface)

    def list_bundle_members(self, name: str) -> list[str]:
        return self._members.get(get_interface_key(name), [])

    def list_linecards(self, name: str, pattern: str) -> list[str]:
        """The line cards that an interface's packets arrive on."""
        port = self.get_parent_port(name)
        return [
            card
            for card in compute_linecard_shares(self.list_bundle_members(port) or [port], pattern)
            if card
        ]

    def list_subinterfaces(self, name: str) -> list[InterfaceConfig]:
        return self._children.get(get_interface_key(name), [])

    def list_addresses(self, name: str, version: int | None = None) -> list[str]:
        """Return the addresses of interface `name` without prefix lengths, the primary first."""
        interface = self.find(name)
        host_addresses = (
            parse_address(text.partition("/")[0])
            for text in (interface.addresses if interface else ())
        )
        return [
            host_address
            for host_address in host_addresses
            if host_address and version in (None, get_ip_version(host_address))
        ]

    def find_address_owner(self, host_address: str | None) -> InterfaceConfig | None:
        """Return the interface that has `host_address`, preferring one outside any VRF."""
        ranked = sorted(self.all, key=lambda interface: normalise_vrf(interface.vrf) is not None)
        return next(
            (
                interface
                for interface in ranked
                if host_address in self.list_addresses(interface.name)
            ),
            None,
        )

    def select_source_interface(
        self, vrf: str | None, version: int, loopback: str | None
    ) -> str | None:
        """Return an enabled interface in `vrf` with an address of IP `version`: a loopback,
        preferably the one with the address `loopback`, or else the sole such interface. Otherwise
        return None.
        """
        usable = [
            interface.name
            for interface in self.all
            if interface.enabled
            and normalise_vrf(interface.vrf) == vrf
            and self.list_addresses(interface.name, version)
        ]
        loopbacks = [name for name in usable if is_loopback(name)]
        loopbacks.sort(key=lambda name: loopback not in self.list_addresses(name))
        if loopbacks:
            return loopbacks[0]
        return usable[0] if len(usable) == 1 else None


def get_ip_version(normalised_address: str) -> int:
    return 6 if ":" in normalised_address else 4
