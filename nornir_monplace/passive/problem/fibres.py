"""The physical ports that can hold a tap, and how many fibre pairs each has."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nornir_monplace.discovery.interfaces.kinds import get_interface_kind
from nornir_monplace.model.network import End, Link, Network

# An SVI or tunnel whose physical port is not known has no fibre to put a tap on.
_VIRTUAL_KINDS = ("svi", "tunnel")


class PhysicalPort(NamedTuple):
    device: str
    # A port or a LAG.
    name: str


def list_tap_ports(network: Network) -> list[PhysicalPort]:
    """One port for each cable or LAG: its `a` end, if both ends carry the same links.

    Behind a switch, ports that share only some of their links are different fibres.
    """
    links_by_port: dict[PhysicalPort, set[int]] = defaultdict(set)
    for index, link in enumerate(network.links):
        for end in (link.a, link.b):
            if end is not None and has_fibre(network, end):
                links_by_port[PhysicalPort(end.device, end.port)].add(index)
    ports: dict[frozenset[int], PhysicalPort] = {}
    for port, indices in links_by_port.items():
        ports.setdefault(frozenset(indices), port)
    return list(ports.values())


def has_fibre(network: Network, end: End) -> bool:
    router = network.get_router(end.device)
    is_virtual = get_interface_kind(end.port, router.platform) in _VIRTUAL_KINDS
    return not router.is_segment and not is_virtual


def iter_ends(device: str, links: Iterable[Link]) -> Iterable[tuple[End, End | None]]:
    """The end of each link that is on `device`, with the remote end."""
    for link in links:
        yield (link.a, link.b) if link.a.device == device or link.b is None else (link.b, link.a)


def count_fibres(device: str, links: Sequence[Link]) -> int:
    """The fibre pairs of the port on `device` that carries `links`: one for each LAG member."""
    ends = list(iter_ends(device, links))
    local_count = max((len(local.members) for local, _ in ends), default=0)
    configured_count = max((link.member_count for link in links), default=0)
    # A device that was not read has as many members as the LAG that faces it.
    remote_count = max((len(remote.members) for _, remote in ends if remote), default=0)
    return max(local_count, configured_count) or remote_count or 1
