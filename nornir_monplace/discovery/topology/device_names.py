"""Matches an LLDP neighbour's system name or chassis MAC address to managed devices."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from nornir_monplace.model.snapshot import Device, Neighbour

# Minimum name length for a prefix match. IOS's brief table truncates names at 20 characters,
# IOS-XR's later.
_MIN_TRUNCATED_LENGTH = 15
_SERIAL = re.compile(r"\([^()]*\)$")
_ROUTING_ENGINE = re.compile(r"^re[01][.-]|[.-]re[01](?=\.|$)")
_UNNAMED = frozenset({"localhost", "localhost.localdomain"})


@dataclass(frozen=True)
class DeviceMatch:
    devices: frozenset[str] = frozenset()
    # False if the match is only approximate, so that other evidence must confirm it.
    is_confident: bool = False


class DeviceNames:
    """Every name and MAC address by which the devices may be known."""

    def __init__(self, devices: Iterable[Device]) -> None:
        self._by_name: dict[str, set[str]] = defaultdict(set)
        self._by_label: dict[str, set[str]] = defaultdict(set)
        self._by_mac: dict[str, set[str]] = defaultdict(set)
        self._names: dict[str, set[str]] = {}
        for device in devices:
            configured = device.config.routing.hostname if device.config else None
            device_names = (device.name, configured, device.management_address, *device.aliases)
            self._names[device.name] = {
                _normalise_name(name) for name in device_names if name
            } - _UNNAMED
            for name in self._names[device.name]:
                self._by_name[name].add(device.name)
                if not name.replace(".", "").isdecimal() or "." not in name:
                    self._by_label[name.partition(".")[0]].add(device.name)
            for interface in device.interfaces:
                if interface.mac:
                    self._by_mac[interface.mac].add(device.name)
        self._sorted = sorted(self._by_name)

    def match(self, neighbour: Neighbour) -> DeviceMatch:
        owners = self._by_mac.get(neighbour.chassis_mac or "", set())
        named = (
            self._match_name(_normalise_name(neighbour.system))
            if neighbour.system
            else DeviceMatch()
        )
        if len(owners) == 1 and (owners <= named.devices or not neighbour.system):
            return DeviceMatch(frozenset(owners), is_confident=True)
        if len(owners) == 1 and not named.devices:
            # not confident: virtual routers share MACs
            return DeviceMatch(frozenset(owners))
        return named

    def _match_name(self, system_name: str) -> DeviceMatch:
        if system_name in self._by_name:
            return DeviceMatch(frozenset(self._by_name[system_name]), is_confident=True)
        same_label = self._by_label.get(system_name.partition(".")[0], set())
        if compatible := {
            device
            for device in same_label
            if self._is_domain_variant(system_name, self._names[device])
        }:
            return DeviceMatch(frozenset(compatible), is_confident=True)
        if len(system_name) >= _MIN_TRUNCATED_LENGTH and (
            prefix_matches := set(self._iter_prefix_matches(system_name))
        ):
            # A name truncated in its domain has a complete host name; one truncated earlier may be
            # another device's.
            return DeviceMatch(frozenset(prefix_matches), is_confident="." in system_name)
        return DeviceMatch(frozenset(same_label))

    @staticmethod
    def _is_domain_variant(system_name: str, names: set[str]) -> bool:
        """Whether `system_name` is one of the names without its domain, or with one that it could
        have.
        """
        if any(name.startswith(f"{system_name}.") for name in names):
            return True
        shorter = [name for name in names if system_name.startswith(f"{name}.")]
        return any(not any(other.startswith(f"{name}.") for other in names) for name in shorter)

    def _iter_prefix_matches(self, prefix: str) -> Iterator[str]:
        for name in self._sorted[bisect_left(self._sorted, prefix) :]:
            if not name.startswith(prefix):
                return
            yield from self._by_name[name]


def _normalise_name(name: str) -> str:
    """Return `name` case-folded, without NX-OS's `(SERIAL)`, Junos's `-re0` or a trailing dot."""
    normalised = _SERIAL.sub("", name.strip().casefold()).rstrip(".")
    return _ROUTING_ENGINE.sub("", normalised) or normalised
