"""Matches a network's ports against the policy's port classes and selectors."""

from collections.abc import Iterator

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Direction
from nornir_monplace.model.network import End, Network, RequiredPort, Router
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.port_classes import EDGE_CLASS, PortClass, PortRequirement
from nornir_monplace.platforms.core.streams import expand_direction


def iter_required_ports(network: Network, router: Router, policy: Policy) -> Iterator[RequiredPort]:
    for requirement in () if router.is_segment else policy.measuring.require:
        classes = [c for c in _list_classes(requirement, policy) if c.matches_device(router.name)]
        for attached in network.attachments[router.name]:
            arcs: dict[Direction, int] = {
                "ingress": attached.ingress_arc,
                "egress": attached.egress_arc,
            }
            is_edge_match = requirement.ports == EDGE_CLASS and network.links[attached.link].is_edge
            if is_edge_match or any(_matches_end(c, network, attached.end) for c in classes):
                for direction in expand_direction(requirement.direction):
                    yield RequiredPort(attached.end, direction, arcs[direction], requirement)
        for end in router.unattached_ports:
            if any(_matches_end(c, network, end) for c in classes):
                for direction in expand_direction(requirement.direction):
                    yield RequiredPort(end, direction, None, requirement)


def _list_classes(requirement: PortRequirement, policy: Policy) -> list[PortClass]:
    if isinstance(name := requirement.ports, str):
        return [] if name == EDGE_CLASS else [policy.ports[name]]
    return [PortClass.parse_selector(selector) for selector in name]


def _matches_end(port_class: PortClass, network: Network, end: End) -> bool:
    """The name or description of a subinterface, its port or a LAG member stands for the end."""
    names = (end.interface, end.port, *end.members)
    descriptions = filter(None, (network.get_description(end.device, name) for name in names))
    return port_class.matches_port(names, descriptions)


def has_matching_port(port_class: PortClass, network: Network) -> bool:
    """Return whether `port_class` matches a port of `network`, including ports that are
    shut down.
    """
    for router in network.routers:
        if not router.is_segment and port_class.matches_device(router.name):
            ends = [*(at.end for at in network.attachments[router.name]), *router.unattached_ports]
            interfaces = router.config.routing.interfaces if router.config else ()
            ends += [End(router.name, i.name) for i in interfaces if not i.enabled]
            if any(_matches_end(port_class, network, end) for end in ends):
                return True
    return False


def validate_port_classes(network: Network, policy: Policy) -> None:
    """Raises InputError for a class or selector that matches no port.

    A device that was not read may have such a port, so it then raises nothing.
    """
    routers = [router for router in network.routers if not router.is_segment]
    has_configs = any(router.config for router in routers)
    unread = [r.name for r in routers if not r.reachable or (has_configs and r.config is None)]

    def is_unmatched(port_class: PortClass) -> bool:
        is_decidable = not any(map(port_class.matches_device, unread))
        return is_decidable and not has_matching_port(port_class, network)

    for name, port_class in policy.ports.items():
        if is_unmatched(port_class):
            raise InputError(
                f"The policy's class `ports.{name}` matches no port. "
                + _suggest_correction(port_class, routers)
            )
    may_have_edge = unread or any(link.is_edge for link in network.links)
    for requirement in policy.measuring.require:
        if requirement.ports == EDGE_CLASS and not may_have_edge:
            raise InputError("The policy requires the class `edge`, and there is no edge port.")
        for selector in () if isinstance(requirement.ports, str) else requirement.ports:
            if is_unmatched(PortClass.parse_selector(selector)):
                names = [str(at.end) for r in routers for at in network.attachments[r.name]]
                hint = format_suggestion(selector, [*network.index, *names])
                if selector in (*policy.ports, EDGE_CLASS):
                    hint = " Write a class without brackets, in an entry of its own."
                raise InputError(
                    f"The policy's `require` entry {selector!r} matches no port.{hint}"
                )


def _suggest_correction(port_class: PortClass, routers: list[Router]) -> str:
    candidates = [router for router in routers if port_class.matches_device(router.name)]
    if not candidates:
        return f"Correct its `device`. The devices are {format_list(r.name for r in routers)}."
    if port_class.description is None:
        return "Correct its `interface`."
    words = dict.fromkeys(repr(t.split()[0]) for r in candidates for t in r.descriptions.values())
    if words:
        return f"Correct it. The descriptions start with {format_list(words, 10)}."
    return (
        "No port has a description: gather again without --no-descriptions, or add "
        "`a_description` and `b_description` to the links table."
    )
