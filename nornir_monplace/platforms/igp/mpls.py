"""The interfaces of an indented config that carry MPLS: by LDP, RSVP, segment routing or BGP."""

from collections.abc import Iterator
from ipaddress import ip_address, ip_interface

from nornir_monplace.common.interface_names import get_interface_key, is_loopback
from nornir_monplace.model.config import InterfaceConfig, RoutingConfig
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.labels import build_labelled_setting
from nornir_monplace.platforms.core.settings import parse_address
from nornir_monplace.platforms.igp.interfaces import index_interface_sections
from nornir_monplace.platforms.parsing.indented import Node

_ON_INTERFACE = (
    "mpls ip",
    "mpls ip forwarding",
    "mpls enable",
    "mpls ldp interface",
    "mpls traffic-eng tunnels",
    "mpls bgp forwarding",
)
# Sections that list their interfaces.
_INTERFACE_LIST_SECTIONS = (
    ("mpls ldp",),
    ("mpls traffic-eng",),
    ("mpls static",),
    ("router bgp", "mpls activate"),
)
_IGPS = {"router ospf": "ospf", "router ospfv3": "ospf", "router isis": "isis"}
_LDP = ("mpls ldp autoconfig", "mpls ldp auto-config")
_SEGMENT_ROUTING = tuple(f"segment-routing {w}" for w in ("mpls", "area", "on", "forwarding mpls"))
_BGP_LABELS = frozenset({"labeled-unicast", "send-label", "vpnv4", "vpnv6"})


def read_labelled(tree: Node, routing: RoutingConfig) -> Iterator[Setting]:
    sections = index_interface_sections(tree)
    listed = {
        get_interface_key(line.words[1])
        for path in _INTERFACE_LIST_SECTIONS
        for line in tree.get_section(*path).walk()
        if line.words[0] == "interface" and line.words[1:]
    }
    peers = list(_iter_labelled_peers(tree.get_section("router bgp")))
    by_ldp, by_segments = (
        _find_igps_with_command(tree, _LDP),
        _find_igps_with_command(tree, _SEGMENT_ROUTING),
    )
    # EOS runs LDP on every interface once it is not shut down.
    if tree.get_section("mpls ldp").get_flag("shutdown") is False:
        by_ldp = set(_IGPS.values())
    for interface in routing.interfaces:
        if is_loopback(interface.name):
            continue
        name = get_interface_key(interface.name)
        section = sections.get(name, Node())
        igps = {igp.protocol for igp in interface.igps if not igp.passive and interface.vrf is None}
        in_ldp = igps & by_ldp and section.get_flag("mpls ldp igp autoconfig") is not False
        if (
            name in listed
            or any(map(section.get_flag, _ON_INTERFACE))
            or _has_connected_peer(interface, peers)
        ):
            yield build_labelled_setting(interface.name)
        elif in_ldp or igps & by_segments:
            yield build_labelled_setting(interface.name, by_igp=True)


def _find_igps_with_command(tree: Node, commands: tuple[str, ...]) -> set[str]:
    return {
        protocol
        for heading, protocol in _IGPS.items()
        for process in tree.find_all(heading)
        if any(line.text.startswith(commands) for line in process.walk())
    }


def _iter_labelled_peers(bgp: Node) -> Iterator[str]:
    """The addresses of the neighbours that exchange labels, by themselves or through a group."""

    def has_labels(node: Node) -> bool:
        return any(_BGP_LABELS.intersection(line.words) for line in (node, *node.walk()))

    groups = {group.args[:1] for group in bgp.find_all("neighbor-group") if has_labels(group)}
    for scope in (bgp, *bgp.find_all("address-family")):
        for peer in scope.find_all("neighbor"):
            in_group = peer.get_section("use neighbor-group").args[:1] in groups
            uses_labels = in_group or has_labels(peer) or _BGP_LABELS.intersection(scope.args)
            if uses_labels and peer.args and (peer_address := parse_address(peer.args[0])):
                yield peer_address


def _has_connected_peer(interface: InterfaceConfig, peers: list[str]) -> bool:
    if interface.vrf is not None or not peers:
        return False
    subnets = [ip_interface(text).network for text in interface.addresses]
    return any(ip_address(peer) in subnet for peer in peers for subnet in subnets)
