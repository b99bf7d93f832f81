"""Interfaces and IGP metrics from a Cisco IOS-XR config, where the IGP lists its interfaces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from nornir_monplace.common.interface_names import get_parent_name
from nornir_monplace.model.base import Family
from nornir_monplace.model.config import Igp, RoutingConfig
from nornir_monplace.platforms.igp import ios_like, levels
from nornir_monplace.platforms.igp.assemble import build_routing_config
from nornir_monplace.platforms.igp.interfaces import index_interface_sections, read_interface
from nornir_monplace.platforms.igp.parsed_routing import (
    ISIS_DISTANCE,
    OSPF_DISTANCE,
    Membership,
    ParsedRouting,
    Process,
    Vlan,
)
from nornir_monplace.platforms.igp.peers import read_bgp_as, read_bgp_peers, read_static_peers
from nornir_monplace.platforms.igp.sections import (
    find_first_number,
    format_process_name,
    is_permanent,
)
from nornir_monplace.platforms.igp.values import build_ospf_link, parse_ospf_area
from nornir_monplace.platforms.parsing.indented import Node

_OSPF_REFERENCE_MBPS = 100
_OSPF: dict[str, tuple[str, Family]] = {"ospf": ("OSPF", "ipv4"), "ospfv3": ("OSPFv3", "ipv6")}
_FAMILIES: tuple[Family, ...] = ("ipv4", "ipv6")
_OVERLAYS = {"member vni": "VXLAN", "evi": "EVPN", "vfi": "VPLS", "neighbor": "VPLS"}
_DEFAULT_FRAME_BYTES, _HEADER_BYTES, _TAG_BYTES = 1514, 14, 4


def read_routing(tree: Node) -> RoutingConfig:
    sections = list(index_interface_sections(tree).values())
    running = [section for section in sections if not section.get_flag("shutdown")]
    static = tree.get_section("router static").find_all("address-family")
    interfaces = [read_interface(section, "Bundle-Ether") for section in sections]
    parsed_routing = ParsedRouting(
        hostname=ios_like.read_hostname(tree),
        router_id=tree.get_section("router bgp").get_value("bgp router-id"),
        interfaces=interfaces,
        memberships=[*_read_ospf(tree), *_read_isis(tree)],
        static_routes=list(
            ios_like.parse_static_routes(r.words for af in static for r in af.children)
        ),
        te_tunnel_kinds=list(_detect_traffic_engineering(tree, running)),
        policy_routed=list(_find_policy_routed_interfaces(tree, running)),
        other_igps=ios_like.list_other_igps(tree),
        bgp_as=read_bgp_as(tree),
        peers=[
            *read_bgp_peers(tree, interfaces),
            *read_static_peers(_iter_static_routes(tree), interfaces),
        ],
        mtus=_compute_ip_mtus(sections),
        undefined_groups=list(tree.undefined),
    )
    _add_bridge_domains(parsed_routing, tree)
    return build_routing_config(parsed_routing)


def _iter_static_routes(tree: Node) -> Iterator[tuple[str | None, tuple[str, ...]]]:
    static = tree.get_section("router static")
    for scope in (static, *static.find_all("vrf")):
        for family in scope.find_all("address-family"):
            yield from ((scope.get_word_after("vrf"), route.words) for route in family.children)


def _compute_ip_mtus(sections: list[Node]) -> dict[str, int | None]:
    """Return IP MTUs by interface name.

    `mtu` includes the Ethernet header. A subinterface inherits its port's MTU, extended for its
    tags.
    """
    frames = {section.args[0]: section.get_int("mtu") for section in sections}
    mtus = {}
    for section in sections:
        name = section.args[0]
        parent = get_parent_name(name)
        tags = sum("dot1" in word for word in section.get_section("encapsulation").words)
        if frame_bytes := frames[name]:
            payload = frame_bytes - _HEADER_BYTES - _TAG_BYTES * tags
        else:
            payload = (frames.get(parent or "") or _DEFAULT_FRAME_BYTES) - _HEADER_BYTES
        mtus[name] = section.get_int("ipv4 mtu") or payload
    return dict(mtus)


def _add_bridge_domains(parsed_routing: ParsedRouting, tree: Node) -> None:
    for group in tree.get_section("l2vpn").find_all("bridge group"):
        for domain in group.find_all("bridge-domain"):
            overlays = [kind for line, kind in _OVERLAYS.items() if domain.has_line(line)]
            parsed_routing.overlays += overlays
            ports = tuple("".join(line.args) for line in domain.find_all("interface"))
            if bvi := domain.get_value("routed interface"):
                has_only_parent_ports = not any(map(get_parent_name, ports))
                parsed_routing.vlans[bvi] = Vlan(
                    ports if has_only_parent_ports else None, bool(overlays)
                )


@dataclass(frozen=True)
class _OspfSettings:
    """Inheritable OSPF settings. The precedence is interface, area, VRF, then process."""

    cost: int | None = None
    reference_mbps: int = _OSPF_REFERENCE_MBPS
    passive: bool = False
    network: str | None = None
    hello_s: int | None = None
    dead_s: int | None = None
    checks_mtu: bool = True

    def apply_overrides(self, section: Node) -> _OspfSettings:
        passive, ignore = section.find("passive"), section.find("mtu-ignore")
        return _OspfSettings(
            section.get_int("cost") or self.cost,
            section.get_int("auto-cost reference-bandwidth") or self.reference_mbps,
            "disable" not in passive.args if passive else self.passive,
            section.get_value("network") or self.network,
            section.get_int("hello-interval") or self.hello_s,
            section.get_int("dead-interval") or self.dead_s,
            "disable" in ignore.args if ignore else self.checks_mtu,
        )


def _read_ospf(tree: Node) -> Iterator[Membership]:
    for keyword, (protocol, family) in _OSPF.items():
        for node in tree.find_all(f"router {keyword}"):
            if node.has_line("protocol shutdown"):
                continue
            name = format_process_name(protocol, " ".join(node.args))
            shared = _OspfSettings().apply_overrides(node)
            for scope in (node, *node.find_all("vrf")):
                process = _read_ospf_process(name, family, [scope, node])
                for area in scope.find_all("area"):
                    yield from _read_ospf_area(
                        area, process, shared.apply_overrides(scope).apply_overrides(area)
                    )


def _read_ospf_area(area: Node, process: Process, shared: _OspfSettings) -> Iterator[Membership]:
    for interface in (*area.find_all("interface"), *area.find_all("multi-area-interface")):
        effective = shared.apply_overrides(interface)
        igp = Igp(
            protocol="ospf",
            metric=effective.cost,
            reference_mbps=effective.reference_mbps if effective.cost is None else None,
            area=parse_ospf_area(area.get_word_after("area")),
            passive=effective.passive,
        )
        name = "".join(interface.args)
        link = build_ospf_link(
            name, effective.network, effective.hello_s, effective.dead_s, effective.checks_mtu
        )
        yield Membership(name, process, igp, link=link if process.family == "ipv4" else None)


def _read_ospf_process(name: str, family: Family, scopes: list[Node]) -> Process:
    return Process(
        name=name,
        family=family,
        distance=find_first_number(scopes, "distance ospf intra-area", "distance") or OSPF_DISTANCE,
        router_id=scopes[0].get_value("router-id"),
        overloaded=is_permanent(scopes[0], "max-metric router-lsa")
        or scopes[0].get_section("stub-router router-lsa").has_line("always"),
        max_paths=find_first_number(scopes, "maximum paths"),
    )


def _read_isis(tree: Node) -> Iterator[Membership]:
    for node in tree.find_all("router isis"):
        if node.has_line("protocol shutdown"):
            continue
        for family in _FAMILIES:
            heading = f"address-family {family} unicast"
            # With one topology, IPv6 follows IPv4's metrics.
            single = node.get_section(heading).has_line("single-topology")
            topology = "address-family ipv4 unicast" if single else heading
            process = Process(
                name=format_process_name("IS-IS", " ".join(node.args)),
                family=family,
                distance=node.get_section(heading).get_int("distance") or ISIS_DISTANCE,
                router_id=node.get_section(heading).get_value("router-id"),
                overloaded=is_permanent(node, "set-overload-bit"),
                max_paths=node.get_section(heading).get_int("maximum-paths"),
            )
            defaults = _read_isis_defaults(node, topology)
            for interface in node.find_all("interface"):
                if interface.has_line(heading) and not interface.get_flag("shutdown"):
                    circuit = _read_circuit(interface, defaults, topology)
                    yield levels.build_isis_membership("".join(interface.args), process, circuit)


def _read_isis_defaults(process: Node, topology: str) -> levels.Circuit:
    shared = process.get_section(topology)
    reference_kbps = shared.get_int("auto-cost reference-bandwidth")
    return levels.Circuit(
        levels=levels.read_allowed_levels(process.find("is-type")),
        metrics=levels.read_level_metrics(shared, "metric"),
        # Narrow metrics exist only for IPv4.
        wide_levels=levels.read_wide_levels(shared) if "ipv4" in topology else levels.BOTH_LEVELS,
        reference_mbps=reference_kbps / 1000 if reference_kbps else None,
    )


def _read_circuit(interface: Node, defaults: levels.Circuit, topology: str) -> levels.Circuit:
    return replace(
        defaults,
        levels=defaults.levels & levels.read_allowed_levels(interface.find("circuit-type")),
        metrics={
            **defaults.metrics,
            **levels.read_level_metrics(interface.get_section(topology), "metric"),
        },
        passive_levels=levels.BOTH_LEVELS if interface.has_line("passive") else frozenset(),
    )


def _detect_traffic_engineering(tree: Node, interfaces: list[Node]) -> Iterator[str]:
    yield from ios_like.iter_te_tunnel_kinds(tree, interfaces)
    rsvp = tree.get_section("mpls traffic-eng")
    if rsvp.get_section("named-tunnels").has_line("tunnel-te") or rsvp.has_line("auto-tunnel mesh"):
        yield "RSVP-TE"


def _find_policy_routed_interfaces(tree: Node, interfaces: list[Node]) -> Iterator[str]:
    """Yield the names of the `interfaces` that have a PBR policy, or an access list that sets next
    hops.
    """
    steering = {
        (family, acl.words[-1])
        for family in _FAMILIES
        for acl in tree.find_all(f"{family} access-list")
        if any("nexthop1" in entry.words for entry in acl.children)
    }
    for interface in interfaces:
        lists = {(family, interface.get_value(f"{family} access-group")) for family in _FAMILIES}
        if interface.has_line("service-policy type pbr") or lists & steering:
            yield interface.args[0]
