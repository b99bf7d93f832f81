"""The reader for IOS-like syntax, which `IgpDefaults` fits to IOS, EOS or NX-OS."""

from collections.abc import Iterable, Iterator

from nornir_monplace.model.config import RoutingConfig
from nornir_monplace.platforms.igp.assemble import build_routing_config
from nornir_monplace.platforms.igp.defaults import IgpDefaults
from nornir_monplace.platforms.igp.interfaces import (
    index_interface_sections,
    read_interface,
    read_ip_mtus,
)
from nornir_monplace.platforms.igp.isis import read_isis_memberships
from nornir_monplace.platforms.igp.ospf import read_ospf_memberships
from nornir_monplace.platforms.igp.parsed_routing import OSPF_DISTANCE, ParsedRouting, StaticRoute
from nornir_monplace.platforms.igp.peers import read_bgp_as, read_bgp_peers, read_static_peers
from nornir_monplace.platforms.igp.switching import add_switching
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int
from nornir_monplace.platforms.parsing.interfaces import INTERFACE_DEFAULTS

_OTHER_IGPS = {"router eigrp": "EIGRP", "ipv6 router eigrp": "EIGRP", "router rip": "RIP"}
_POLICY_ROUTING = ("ip policy route-map", "ipv6 policy route-map", "service-policy type pbr")
# Keywords after a static route's next hop whose value is not an administrative distance.
_ROUTE_OPTIONS = ("name", "tag", "track", "metric", "description", "bfd")


def read_ios_like_routing(tree: Node, defaults: IgpDefaults) -> RoutingConfig:
    return build_routing_config(parse_ios_like_routing(tree, defaults))


def parse_ios_like_routing(tree: Node, defaults: IgpDefaults) -> ParsedRouting:
    sections = index_interface_sections(tree)
    interfaces = [
        read_interface(s, defaults.bundle_type, defaults.switched_by_default)
        for s in sections.values()
    ]
    running = [section for section in sections.values() if not section.get_flag("shutdown")]
    routes = (*tree.find_all("ip route"), *tree.find_all("ipv6 route"))
    parsed_routing = ParsedRouting(
        hostname=read_hostname(tree),
        router_id=tree.get_section("router bgp").get_value("router-id")
        or tree.get_section("router bgp").get_value("bgp router-id")
        or tree.get_section("router general").get_value("router-id ipv4"),
        interfaces=interfaces,
        memberships=[
            *read_ospf_memberships(tree, sections, interfaces, defaults),
            *read_isis_memberships(tree, sections, interfaces, defaults),
        ],
        static_routes=list(parse_static_routes(line.args for line in routes)),
        te_tunnel_kinds=list(iter_te_tunnel_kinds(tree, running)),
        policy_routed=[s.args[0] for s in running if any(map(s.has_line, _POLICY_ROUTING))],
        other_igps=list_other_igps(tree),
        bgp_as=read_bgp_as(tree),
        peers=[
            *read_bgp_peers(tree, interfaces),
            *read_static_peers(_iter_static_route_lines(tree), interfaces),
        ],
        mtus=read_ip_mtus(sections, _read_default_mtu(tree)),
        undefined_groups=list(tree.undefined),
    )
    add_switching(parsed_routing, tree, sections)
    return parsed_routing


def _iter_static_route_lines(tree: Node) -> Iterator[tuple[str | None, tuple[str, ...]]]:
    for vrf, scope in [(None, tree), *((inner.words[-1], inner) for inner in tree.find_all("vrf"))]:
        for command in ("ip route", "ipv6 route"):
            yield from ((vrf, line.args) for line in scope.find_all(command))


def _read_default_mtu(tree: Node) -> int:
    system = tree.get_int("system mtu routing") or tree.get_int("system mtu")
    return system or tree.get_section(INTERFACE_DEFAULTS).get_int("mtu") or 1500


def read_hostname(tree: Node) -> str | None:
    name = tree.get_value("hostname") or tree.get_value("switchname")
    return name.strip('"') if name else None


def list_other_igps(tree: Node) -> list[str]:
    """Return the IGPs other than OSPF and IS-IS that run in the global table. One in a VRF affects
    no core path.
    """
    return [
        name
        for heading, name in _OTHER_IGPS.items()
        for process in tree.find_all(heading)
        if not process.get_flag("shutdown") and not _is_vrf_only(process)
    ]


def _is_vrf_only(process: Node) -> bool:
    scopes = [line for line in process.children if line.words[0] in ("address-family", "vrf")]
    in_global = process.has_line("network") or process.has_line("interface")
    return bool(scopes) and not in_global and all("vrf" in line.words for line in scopes)


def parse_static_routes(lines: Iterable[tuple[str, ...]]) -> Iterator[StaticRoute]:
    """Yield the global, non-floating routes of `lines`, each a route's words from its prefix on."""
    for words in lines:
        if not words or "vrf" in words:
            continue
        rest = words[1 if "/" in words[0] else 2 :]
        next_hops = [
            word
            for before, word in zip(("", *rest), rest, strict=False)
            if word not in _ROUTE_OPTIONS and before not in _ROUTE_OPTIONS
        ]
        floating = any((parse_unsigned_int(word) or 0) > OSPF_DISTANCE for word in next_hops)
        if not floating:
            yield StaticRoute(tuple(next_hops))


def iter_te_tunnel_kinds(tree: Node, interfaces: list[Node]) -> Iterator[str]:
    """Yield `RSVP-TE` and `SR-TE` if such tunnels start on this router. TE support alone steers no
    traffic.
    """
    eos = tree.get_section("router traffic-engineering")
    if (
        any(interface.has_line("tunnel mode mpls traffic-eng") for interface in interfaces)
        or any(interface.args[0].lower().startswith("tunnel-te") for interface in interfaces)
        or tree.has_line("mpls traffic-eng auto-tunnel mesh")
        or eos.get_section("rsvp").has_line("tunnel")
    ):
        yield "RSVP-TE"
    headends = (
        eos.get_section("segment-routing"),
        tree.get_section("segment-routing traffic-eng"),
        tree.get_section("segment-routing", "traffic-engineering"),
        tree.get_section("segment-routing", "traffic-eng"),
    )
    if any(headend.has_line("policy") or headend.has_line("on-demand") for headend in headends):
        yield "SR-TE"
