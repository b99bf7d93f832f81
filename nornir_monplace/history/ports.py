"""Match a poller's names for devices and interfaces to those of the network."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import ip_address
from itertools import chain

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.history.series import Port
from nornir_monplace.model.network import Network, Router

_WITH_PORT = re.compile(r"(?:\w+://)?(?:\[(.+)\]|([^:/]+))(?::\d+)?/?")


class PortNames:
    def __init__(self, network: Network) -> None:
        self._network = network
        routers = [router for router in network.routers if not router.is_segment]
        # Indexes by inventory name, alias and short name, tried in order. Ambiguous names do not
        # match.
        self._by_name: list[dict[str, set[str]]] = [defaultdict(set) for _ in range(3)]
        for router in routers:
            self._by_name[0][_normalise_host(router.name)].add(router.name)
            for name in (router.name, *_iter_aliases(router)):
                self._by_name[1][_normalise_host(name)].add(router.name)
                self._by_name[2][_strip_domain(_normalise_host(name))].add(router.name)
        # By device: the keys of the interfaces whose counters the network's links need.
        self.required_keys = {
            router.name: {
                get_interface_key(name)
                for attachment in network.attachments[router.name]
                for name in (attachment.end.interface, attachment.end.port, *attachment.end.members)
            }
            for router in routers
        }

    def find_device(self, port: Port) -> str | None:
        for name in port.devices:
            if name in self.required_keys:
                return name
        hosts = [_normalise_host(name) for name in port.devices]
        name_variants = (hosts, hosts, map(_strip_domain, hosts))
        for index, names in zip(self._by_name, name_variants, strict=True):
            for name in names:
                if len(matches := index.get(name, ())) == 1:
                    return next(iter(matches))
        return None

    def match_devices(self, ports: Iterable[Port]) -> dict[tuple[str, ...], str | None]:
        """Map each port's device names to a device of the network.

        Where the names match several devices, one is the router that runs the poller. It is the
        one that recurs in the series of other devices.
        """
        matches = {
            names: [device for name in names if (device := self.find_device(Port((name,), ())))]
            for names in dict.fromkeys(port.devices for port in ports)
        }
        counts = Counter(chain.from_iterable(set(map(frozenset, matches.values()))))
        return {
            names: min(devices, key=counts.__getitem__)
            if len({counts[device] for device in devices}) > 1
            else self.find_device(Port(names, ()))
            for names, devices in matches.items()
        }

    def resolve_interface(self, device: str, port: Port) -> str:
        """Return the first name of `port` that is in `required_keys[device]`; otherwise its first
        name, or `ifIndex N` if it has none.
        """
        names = port.interfaces or tuple(
            _find_interfaces_by_index(self._network.get_router(device), port.if_index)
        )
        matches = (name for name in names if get_interface_key(name) in self.required_keys[device])
        return next(matches, names[0] if names else f"ifIndex {port.if_index}")


def _iter_aliases(router: Router) -> Iterator[str]:
    hostname = router.config.routing.hostname if router.config else None
    yield from filter(None, (hostname, router.loopback, *router.addresses))


def _find_interfaces_by_index(router: Router, if_index: int | None) -> Iterator[str]:
    configured = router.config.routing.interfaces if router.config else ()
    if_indexes = (
        *((name, settings.if_index) for name, settings in router.settings.interfaces.items()),
        *router.if_indexes.items(),
        *((interface.name, interface.if_index) for interface in configured),
    )
    return (name for name, index in if_indexes if index is not None and index == if_index)


def _normalise_host(name: str) -> str:
    """`bb1.example.net` for `BB1.example.net.:9116`, and an address in its standard form."""
    name = name.strip().casefold()
    if match := _WITH_PORT.fullmatch(name):
        name = match[1] or match[2]
    with suppress(ValueError):
        return str(ip_address(name))
    return name.rstrip(".")


def _strip_domain(host: str) -> str:
    return host if host.replace(".", "").isdecimal() else host.partition(".")[0]
