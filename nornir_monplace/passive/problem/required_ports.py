"""Which monitors sample a required port, at what N, and the findings about such ports."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.model.network import Network, RequiredPort, get_arc_link
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.selectors import group_observed_arcs
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE


class SampledPort(NamedTuple):
    port: RequiredPort
    # The monitor that sets the port's N. None if the port, or a member of its LAG, has none.
    monitor: Monitor | None


def get_max_rate(port: RequiredPort, policy: PassivePolicy) -> int:
    return port.requirement.rate or policy.target_rate


def observes_port(
    monitor: Monitor, arcs: Collection[int], port: RequiredPort, policy: PassivePolicy
) -> bool:
    """Whether `monitor`, which observes `arcs`, samples `port`. A tap serves both ends."""
    is_on_device = monitor.device == port.end.device
    if port.arc is not None:
        return port.arc in arcs and (is_on_device or policy.monitor == "tap")
    names = (port.end.interface, port.end.get_sampling_interface(monitor.scope))
    return (
        is_on_device
        and monitor.direction in (port.direction, "both")
        and get_traffic_key(monitor.interface) in map(get_traffic_key, names)
    )


def list_observed_ports(
    network: Network, monitor: Monitor, arcs: Collection[int], policy: PassivePolicy
) -> list[RequiredPort]:
    """The required ports that `monitor` samples."""
    devices = {monitor.device}
    if policy.monitor == "tap":
        links = (network.links[get_arc_link(arc)] for arc in arcs)
        devices |= {end.device for link in links for end in (link.a, link.b) if end}
    return [
        port
        for device in sorted(devices & network.index.keys())
        for port in network.get_router(device).required_ports
        if observes_port(monitor, arcs, port, policy)
    ]


def match_monitors(
    network: Network, monitors: Sequence[Monitor], policy: PassivePolicy
) -> list[SampledPort]:
    """Each required port of the network, with its fastest monitor."""
    # By port and LAG member; the member is None for a monitor on the whole port.
    fastest: dict[int, dict[str | None, tuple[Monitor, float]]] = defaultdict(dict)
    pairs = zip(monitors, group_observed_arcs(network, monitors), strict=True)
    for monitor, observed in sorted(pairs, key=lambda pair: pair[0].rate):
        by_arc = {at.arc: at for at in observed}
        for port in list_observed_ports(network, monitor, by_arc, policy):
            at = None if port.arc is None else by_arc[port.arc]
            member, part = (at.member, at.part) if at else (None, 1.0)
            fastest[id(port)].setdefault(member, (monitor, part))
    return [
        SampledPort(port, _select_monitor(fastest[id(port)]))
        for router in network.routers
        for port in router.required_ports
    ]


def _select_monitor(by_member: dict[str | None, tuple[Monitor, float]]) -> Monitor | None:
    if None in by_member:
        return by_member[None][0]
    if sum(part for _, part in by_member.values()) < 1 - ROUNDING_TOLERANCE:
        return None
    return max((monitor for monitor, _ in by_member.values()), key=lambda monitor: monitor.rate)


def limit_candidate_rate(
    candidate: Candidate,
    network: Network,
    policy: PassivePolicy,
    get_limit: Callable[[RequiredPort], float],
) -> Candidate:
    """The candidate with an N of at most `get_limit` of each required port that it samples."""
    router = network.get_router(candidate.monitor.device)
    ports = list_observed_ports(network, candidate.monitor, candidate.arcs, policy)
    slowest = min([candidate.slowest, *map(get_limit, ports)])
    limits = router.limits
    if limits.rate_per != "interface" or limits.max_samplers or policy.one_rate_per_router:
        # It may have to share the N of a required port.
        ports = [*ports, *router.required_ports]
    fastest = min([candidate.fastest, *map(get_limit, ports)])
    return candidate._replace(
        fastest=max(1, math.floor(fastest)), slowest=max(1, math.floor(slowest))
    )


def group_by_interface(ports: Iterable[SampledPort]) -> Iterator[tuple[SampledPort, str]]:
    """The first entry for each interface, with the directions of all its entries."""
    groups: dict[tuple[str, str], list[SampledPort]] = defaultdict(list)
    for sampled in ports:
        groups[sampled.port.end.device, sampled.port.end.interface].append(sampled)
    for group in groups.values():
        yield group[0], " and ".join(dict.fromkeys(sampled.port.direction for sampled in group))
