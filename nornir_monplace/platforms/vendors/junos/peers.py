"""BGP neighbours and the next hops of static routes, in a Junos config."""

from collections.abc import Iterator

from nornir_monplace.model.config import Peer
from nornir_monplace.platforms.igp.values import parse_as_number, parse_ip_address
from nornir_monplace.platforms.vendors.junos.igp import normalise_unit_name
from nornir_monplace.platforms.vendors.junos.parsing.tree import Node


def read_bgp_as(tree: Node) -> int | None:
    """Return the `local-as` of the external sessions, or else the router's AS; None without BGP."""
    bgp = tree.get_section("protocols", "bgp")
    groups = [
        group
        for group in bgp.get_section("group").children
        if not group.has_path("type", "internal")
    ]
    local = next(
        filter(None, (_read_as_number(scope, "local-as") for scope in (*groups, bgp))), None
    )
    global_as = _read_as_number(tree.get_section("routing-options"), "autonomous-system")
    # An EVPN fabric often has one AS for the overlay, and `local-as` for the underlay.
    return local or global_as if bgp.has_path("group") else None


def read_peers(tree: Node) -> Iterator[Peer]:
    instances = [(inner.name, inner) for inner in tree.get_section("routing-instances").children]
    for vrf, instance in [(None, tree), *instances]:
        options = [instance.get_section("routing-options"), tree.get_section("routing-options")]
        yield from _read_bgp_peers(instance.get_section("protocols", "bgp"), options, vrf)
        yield from _read_static_peers(options[0], vrf)


def _read_as_number(scope: Node, keyword: str) -> int | None:
    return next(filter(None, map(parse_as_number, scope.get_values(keyword))), None)


def _read_bgp_peers(bgp: Node, options: list[Node], vrf: str | None) -> Iterator[Peer]:
    global_as_numbers = [
        _read_as_number(scope, key)
        for scope in options
        for key in ("autonomous-system", "confederation")
    ]
    for group in bgp.get_section("group").children:
        for neighbour in (
            *group.get_section("neighbor").children,
            *group.get_section("dynamic-neighbor").children,
        ):
            scopes = (neighbour, group, bgp)
            if any(scope.has_path("shutdown") or scope.has_path("disable") for scope in scopes):
                continue
            remote = (_read_as_number(scope, "peer-as") for scope in scopes)
            local = (*global_as_numbers, *(_read_as_number(scope, "local-as") for scope in scopes))
            session = Peer(
                protocol="bgp",
                vrf=vrf,
                remote_as=next(filter(None, remote), None),
                local_as=tuple(dict.fromkeys(filter(None, local))),
            )
            if address := parse_ip_address(neighbour.name):
                interface = neighbour.get_value("local-interface")
                yield session.model_copy(update={"address": address, "interface": interface})
            for name in neighbour.get_values("peer-auto-discovery", "interface"):
                yield session.model_copy(update={"interface": normalise_unit_name(name)})


def _read_static_peers(options: Node, vrf: str | None) -> Iterator[Peer]:
    for table in (options, *options.get_section("rib").children):
        for route in table.get_section("static", "route").children:
            prefix, _, length = route.name.partition("/")
            host = parse_ip_address(prefix) if length in ("32", "128") else None
            for keyword in ("next-hop", "qualified-next-hop"):
                for hop in route.get_section(keyword).children:
                    gateway = parse_ip_address(hop.name)
                    interface = (
                        hop.get_value("interface") if gateway else normalise_unit_name(hop.name)
                    )
                    if address := gateway or host:
                        yield Peer(protocol="static", address=address, interface=interface, vrf=vrf)
