"""Interfaces and IGP metrics from a Junos config."""

import re
from collections.abc import Iterator

from nornir_monplace.model.config import InterfaceConfig, RoutingConfig
from nornir_monplace.platforms.igp.assemble import build_routing_config
from nornir_monplace.platforms.igp.parsed_routing import ParsedRouting, StaticRoute
from nornir_monplace.platforms.igp.values import (
    has_management_keyword,
    list_link_local_addresses,
    parse_interface_address,
    parse_ip_address,
    parse_speed_mbps,
)
from nornir_monplace.platforms.parsing.indented import parse_unsigned_int
from nornir_monplace.platforms.vendors.junos.igp import normalise_unit_name, read_igp_memberships
from nornir_monplace.platforms.vendors.junos.parsing.tree import Node
from nornir_monplace.platforms.vendors.junos.peers import read_bgp_as, read_peers
from nornir_monplace.platforms.vendors.junos.switching import add_switching

_NOT_INTERFACES = ("interface-set", "traceoptions", "stacked-interface-set")
_PORT_OPTIONS = ("gigether-options", "ether-options", "fastether-options")
_SWITCHED_FAMILIES = ("ethernet-switching", "bridge", "ccc", "vpls")
_SWITCHED_ENCAPSULATIONS = ("-bridge", "-ccc", "-vpls")
_STEERING_ACTIONS = ("routing-instance", "next-ip", "next-ip6", "next-interface")
_STATIC_PREFERENCE, _OSPF_PREFERENCE = 5, 10
_TAGS = {"vlan-tagging": 1, "stacked-vlan-tagging": 2, "flexible-vlan-tagging": 2}
_FACTORY = re.compile(
    r"unit 0 family (inet dhcp vendor-id Juniper.*|inet6 dhcpv6-client .*"
    r"|ethernet-switching (storm-control default|vlan members default))"
)


def read_routing(tree: Node) -> RoutingConfig:
    ports = [port for port in tree.get_section("interfaces").children if _is_port(port)]
    units = {
        f"{port.name}.{unit.name}": unit
        for port in ports
        for unit in port.get_section("unit").children
        if unit.name.isdigit()
    }
    vrfs = {
        normalise_unit_name(name): instance.name
        for instance in tree.get_section("routing-instances").children
        for name in instance.get_values("interface")
    }
    parsed_routing = ParsedRouting(
        hostname=tree.get_value("system", "host-name"),
        router_id=tree.get_value("routing-options", "router-id"),
        interfaces=[
            *(_read_port(port, tree) for port in ports),
            *(_read_unit(name, unit, vrfs.get(name)) for name, unit in units.items()),
        ],
        memberships=list(read_igp_memberships(tree, units, vrfs)),
        static_routes=list(_read_static_routes(tree.get_section("routing-options"))),
        te_tunnel_kinds=list(_detect_traffic_engineering(tree.get_section("protocols"))),
        policy_routed=list(_find_policy_routed_units(tree.get_section("firewall"), units)),
        other_igps=["RIP"]
        if any(tree.has_path("protocols", p, "group") for p in ("rip", "ripng"))
        else [],
        balances_load=_has_load_balancing(tree),
        bgp_as=read_bgp_as(tree),
        peers=list(read_peers(tree)),
        mtus={
            name: _compute_ip_mtu(unit, tree.get_section("interfaces", name.rpartition(".")[0]))
            for name, unit in units.items()
        },
        undefined_groups=list(tree.undefined),
    )
    add_switching(parsed_routing, tree, units)
    instances = tree.get_section("routing-instances").children
    other_vrfs = tuple(
        routing_instance.name
        for routing_instance in instances
        if routing_instance.name not in vrfs.values()
    )
    return build_routing_config(parsed_routing).model_copy(update={"other_vrfs": other_vrfs})


def _compute_ip_mtu(unit: Node, port: Node) -> int | None:
    """Return the IP MTU of `unit`. The `mtu` of `port` includes the Ethernet header and tags."""
    if configured := unit.get_int("family", "inet", "mtu"):
        return configured
    if port.name in ("irb", "vlan"):
        return None  # the MTU derives from the VLAN's ports
    frame = port.get_int("mtu")
    tags = max((count for mode, count in _TAGS.items() if port.has_path(mode)), default=0)
    return frame - 14 - 4 * tags if frame else 1500


def _is_factory_default(port: Node) -> bool:
    """Return whether `port` has only factory-default statements (`_FACTORY`), such as a DHCP client
    or storm control.
    """
    return all(_FACTORY.fullmatch(" ".join(path)) for path in port.iter_paths())


def _is_port(node: Node) -> bool:
    return node.name not in _NOT_INTERFACES and not node.name.startswith(("<", "$"))


def _read_port(port: Node, tree: Node) -> InterfaceConfig:
    bundles = (
        name
        for options in _PORT_OPTIONS
        for keyword in ("802.3ad", "redundant-parent")
        for name in port.get_values(options, keyword)
        if name.startswith(("ae", "reth"))
    )
    speeds = (
        port.get_value("speed"),
        *(port.get_value(options, "speed") for options in _PORT_OPTIONS),
    )
    speeds += (_read_chassis_speed(port.name, tree),)
    units = port.get_section("unit").children
    return InterfaceConfig(
        name=port.name,
        bundle=next(bundles, None),
        switched=bool(units) and all(map(_is_switched, units)),
        circuit=bool(units) and all(map(_is_circuit, units)),
        enabled=not port.has_path("disable"),
        bandwidth_mbps=next(
            filter(None, (parse_speed_mbps(speed, 1e-6) for speed in speeds)), None
        ),
        unconfigured=_is_factory_default(port),
        description=port.get_value("description"),
        described_as_management=has_management_keyword(port.get_value("description")),
    )


def _read_chassis_speed(name: str, tree: Node) -> str | None:
    """Return the speed of port `name` under `chassis`, where many models configure it, or None."""
    position = name.partition("-")[2].partition(":")[0].split("/")
    if len(position) != 3:
        return None
    port = tree.get_section("chassis", "fpc", position[0], "pic", position[1], "port", position[2])
    return (
        port.get_value("channel-speed")
        if ":" in name and port.has_path("channel-speed")
        else port.get_value("speed")
    )


def _read_unit(name: str, unit: Node, vrf: str | None) -> InterfaceConfig:
    families = [unit.get_section("family", family) for family in ("inet", "inet6")]
    addresses = (
        parse_interface_address([entry.name])
        for family in families
        for entry in sorted(family.get_section("address").children, key=_rank_address)
    )
    return InterfaceConfig(
        name=name,
        parent=name.rpartition(".")[0],
        addresses=tuple(filter(None, addresses)),
        unnumbered=families[0].has_path("unnumbered-address"),
        unstated_address=families[0].has_path("dhcp") or families[1].has_path("dhcpv6-client"),
        vrf=vrf,
        vlan=unit.get_int("vlan-id")
        or parse_unsigned_int((unit.get_value("vlan-tags", "outer") or "").rpartition(".")[2]),
        switched=_is_switched(unit),
        circuit=_is_circuit(unit),
        enabled=not unit.has_path("disable"),
        bandwidth_mbps=parse_speed_mbps(unit.get_value("bandwidth"), default_unit_mbps=1e-6),
        description=unit.get_value("description"),
        described_as_management=has_management_keyword(unit.get_value("description")),
        link_local_addresses=list_link_local_addresses(families[1].get_values("address")),
        tunnel_destination=parse_ip_address(unit.get_value("tunnel", "destination")),
        tunnel_mode=("ipip" if name.startswith("ip-") else "gre")
        if unit.has_path("tunnel")
        else None,
    )


def _rank_address(entry: Node) -> tuple[bool, bool, bool]:
    return (
        entry.name.startswith("127."),
        not entry.has_path("primary"),
        not entry.has_path("preferred"),
    )


def _is_circuit(unit: Node) -> bool:
    encapsulation = unit.get_value("encapsulation") or ""
    return encapsulation.endswith(("-ccc", "-tcc", "-vpls", "-bridge")) or any(
        unit.has_path("family", family) for family in ("ccc", "tcc", "vpls", "bridge")
    )


def _is_switched(unit: Node) -> bool:
    encapsulation = unit.get_value("encapsulation") or ""
    return encapsulation.endswith(_SWITCHED_ENCAPSULATIONS) or any(
        unit.has_path("family", family) for family in _SWITCHED_FAMILIES
    )


def _read_static_routes(options: Node) -> Iterator[StaticRoute]:
    tables = (options, options.get_section("rib", "inet.0"), options.get_section("rib", "inet6.0"))
    for static in (table.get_section("static") for table in tables):
        default = static.get_int("defaults", "preference") or _STATIC_PREFERENCE
        for route in static.get_section("route").children:
            preference = route.get_int("preference") or default
            hops = route.get_values("next-hop") if preference < _OSPF_PREFERENCE else []
            for hop in route.get_section("qualified-next-hop").children:
                if (hop.get_int("preference") or preference) < _OSPF_PREFERENCE:
                    hops.append(hop.name)
            yield StaticRoute(tuple(hops))


def _detect_traffic_engineering(protocols: Node) -> Iterator[str]:
    paths = protocols.get_section("mpls", "label-switched-path").children
    if any(not path.has_path("disable") for path in paths):
        yield "RSVP-TE"
    if protocols.has_path("source-packet-routing", "source-routing-path"):
        yield "SR-TE"


def _find_policy_routed_units(firewall: Node, units: dict[str, Node]) -> Iterator[str]:
    """Yield the names of the `units` that have an input filter with one of `_STEERING_ACTIONS`."""
    steering = {
        entry.name
        for scope in (firewall, *firewall.get_section("family").children)
        for entry in scope.get_section("filter").children
        for term in entry.get_section("term").children
        if any(term.has_path("then", action) for action in _STEERING_ACTIONS)
    }
    for name, unit in units.items():
        for family in unit.get_section("family").children:
            applied = family.get_values("filter", "input") + family.get_values(
                "filter", "input-list"
            )
            if steering.intersection(applied):
                yield name
                break


def _has_load_balancing(tree: Node) -> bool:
    for name in tree.get_values("routing-options", "forwarding-table", "export"):
        policy = tree.get_section("policy-options", "policy-statement", name)
        if any(
            t.has_path("then", "load-balance")
            for t in (policy, *policy.get_section("term").children)
        ):
            return True
    return False
