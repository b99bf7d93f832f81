"""Interfaces from the kernel, and IGP metrics from FRR's config."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from nornir_monplace.model.config import InterfaceConfig, RoutingConfig
from nornir_monplace.platforms.igp.assemble import build_routing_config
from nornir_monplace.platforms.igp.defaults import IgpDefaults
from nornir_monplace.platforms.igp.ios_like import parse_ios_like_routing
from nornir_monplace.platforms.igp.parsed_routing import Membership, ParsedRouting, Vlan
from nornir_monplace.platforms.igp.values import list_link_local_addresses, parse_ip_address
from nornir_monplace.platforms.parsing import indented
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.vendors.linux import ifupdown
from nornir_monplace.platforms.vendors.linux.host_output import Host, Link

_DEFAULTS = IgpDefaults(bundle_type="bond", ospf_reference_mbps=100_000)
# What FRR assumes for a port that reports no speed.
_DEFAULT_SPEED_MBPS = 10_000
_TUNNEL_MODES = {"gretap": "gre", "ip6gre": "gre", "vti": "ipsec"}
_KINDS = {
    **dict.fromkeys(("bond", "team"), "bundle"),
    **dict.fromkeys(("gre", "gretap", "ip6gre", "ipip", "sit", "ip6tnl", "vti", "xfrm"), "tunnel"),
    **dict.fromkeys(("vxlan", "geneve", "wireguard"), "tunnel"),
    "bridge": "svi",
}


def read_routing(host: Host) -> RoutingConfig:
    frr = indented.parse(host.frr)
    if not host.is_complete:
        host = replace(host, links=ifupdown.read_links(host.frr))
    links = {link.ifname: link for link in host.links}
    parsed_routing = parse_ios_like_routing(_build_classic_tree(frr, host), _DEFAULTS)
    sections = {node.args[0]: node for node in frr.find_all("interface") if node.args}
    parsed_routing.interfaces = [
        _merge_link_details(
            interface, sections.get(interface.name, Node()), links.get(interface.name), links
        )
        for interface in parsed_routing.interfaces
    ]
    parsed_routing.mtus = {name: link.mtu for name, link in links.items()}
    _add_bridges(parsed_routing, links)
    configured_mbps = {
        interface.name: interface.bandwidth_mbps for interface in parsed_routing.interfaces
    }
    parsed_routing.memberships = [
        _apply_auto_cost(
            member, configured_mbps[member.interface] or _get_speed_mbps(host, member.interface)
        )
        for member in parsed_routing.memberships
    ]
    parsed_routing.policy_routed += [
        name for name, node in sections.items() if node.has_line("pbr-policy")
    ]
    parsed_routing.router_id = (
        parsed_routing.router_id or frr.get_value("ip router-id") or frr.get_value("router-id")
    )
    if frr.has_line("router openfabric") or frr.has_line("router babel"):
        parsed_routing.other_igps.append(
            "OpenFabric" if frr.has_line("router openfabric") else "Babel"
        )
    return build_routing_config(parsed_routing)


def _build_classic_tree(frr: Node, host: Host) -> Node:
    """Merge FRR's config with the kernel's addresses, in the syntax of the IOS-like reader."""
    root = Node()
    for link in host.links:
        section = root.add(("interface", link.ifname))
        for words in _iter_kernel_lines(link):
            section.add(words)
    present = {link.ifname for link in host.links}
    for node in frr.children:
        if node.words[0] == "interface" and len(node.words) > 1:
            # FRR retains the config of deleted interfaces; skip those if the kernel's interface
            # list is available.
            if node.words[1] in present or not host.is_complete:
                _copy_children(node, root.add(node.words[:2]))
                if vrf := node.get_word_after("vrf"):
                    root.add(node.words[:2]).add(("vrf", vrf))
        else:
            _copy_children(node, root.add(_normalise_words(node.words)))
    return root


def _iter_kernel_lines(link: Link) -> Iterator[tuple[str, ...]]:
    has_primary = False
    for address in link.addr_info:
        if address.scope not in ("host", "link") and parse_ip_address(address.local):
            text = f"{address.local}/{address.prefixlen}"
            if ":" in text:
                yield "ipv6", "address", text
            else:
                yield "ip", "address", text, *(("secondary",) if has_primary else ())
                has_primary = True
    if "UP" not in link.flags:
        yield ("shutdown",)
    if link.linkinfo.info_slave_kind == "vrf" and link.master:
        yield "vrf", link.master
    elif link.linkinfo.info_kind == "vrf":
        yield "vrf", link.ifname


def _copy_children(source: Node, target: Node) -> None:
    for child in source.children:
        words = _normalise_words(child.words)
        # Linux keeps every address, so mark later ones `secondary` to stop them from replacing the
        # first.
        if words[:2] == ("ip", "address") and target.has_line("ip address"):
            words = (*words, "secondary")
        _copy_children(child, target.add(words))


def _normalise_words(words: tuple[str, ...]) -> tuple[str, ...]:
    """Translate an FRR command into the syntax of the IOS-like reader."""
    match words:
        case ("router", "ospf6", *rest):
            return "router", "ospfv3", *rest
        case ("ipv6", "ospf6", *rest):
            return "ipv6", "ospf", *rest
        case ("ospf" | "ospf6", "router-id", *rest):
            return "router-id", *rest
        case ("isis", "metric", "level-1" | "level-2" as level, metric):
            return "isis", "metric", metric, level
        case ("max-metric", "router-lsa", "on-shutdown", _):
            return "max-metric", "router-lsa", "on-startup"
        case ("stub-router", "administrative"):
            return "max-metric", "router-lsa"
        case ("no", "ip", "ospf", "passive", *_):
            return words[:4]
        case ("ip", "ospf", "passive", *_):
            return words[:3]
    return words


def _merge_link_details(
    interface: InterfaceConfig, section: Node, link: Link | None, links: Mapping[str, Link]
) -> InterfaceConfig:
    # FRR's `bandwidth` is in Mb/s.
    changes: dict[str, object] = {"bandwidth_mbps": section.get_int("bandwidth")}
    if link is not None:
        info = link.linkinfo
        is_vlan = info.info_kind == "vlan"
        changes |= {
            "if_index": link.ifindex or None,
            "kind": _get_interface_kind(link, links),
            "unconfigured": interface.unconfigured and not (link.master or info.info_kind),
            "link_local_addresses": list_link_local_addresses(
                address.local for address in link.addr_info
            ),
            "tunnel_destination": parse_ip_address(info.info_data.remote),
            "tunnel_mode": _TUNNEL_MODES.get(info.info_kind or "", info.info_kind)
            if info.info_data.remote or info.info_kind in ("gre", "ip6gre")
            else None,
            "parent": link.link if is_vlan else None,
            "vlan": info.info_data.id if is_vlan else None,
            "bundle": link.master if info.info_slave_kind in ("bond", "team") else None,
            "switched": info.info_slave_kind in ("bridge", "openvswitch"),
        }
    return InterfaceConfig.model_validate(interface.model_dump() | changes)


def _get_interface_kind(link: Link, links: Mapping[str, Link]) -> str | None:
    """Return the kind of `link`, or None to classify it by name. A VLAN device has its parent's
    kind.
    """
    on_vlan = link.linkinfo.info_kind == "vlan"
    kind = (
        links.get(link.link or "", link).linkinfo.info_kind if on_vlan else link.linkinfo.info_kind
    )
    # `em1` is a data port on Linux; override the common pattern, which matches Junos's management
    # port.
    return _KINDS.get(kind or "") or ("port" if re.match(r"em\d", link.ifname) else None)


def _add_bridges(parsed_routing: ParsedRouting, links: Mapping[str, Link]) -> None:
    """Add the bridges' VLANs and any VXLAN overlay to `parsed_routing`. `links` omit per-port
    VLANs, so each bridge port is assumed to carry all of them.
    """
    vteps = {name for name, link in links.items() if link.linkinfo.info_kind == "vxlan"}
    parsed_routing.overlays += ["VXLAN"] if vteps else []
    for svi in (interface for interface in parsed_routing.interfaces if interface.kind == "svi"):
        ports = [name for name, link in links.items() if link.master == (svi.parent or svi.name)]
        local_ports = tuple(name for name in ports if name not in vteps)
        parsed_routing.vlans[svi.name] = Vlan(local_ports, stretched=len(local_ports) < len(ports))


def _get_speed_mbps(host: Host, name: str) -> float | None:
    return host.speeds_mbps.get(name, _DEFAULT_SPEED_MBPS) if host.is_complete else None


def _apply_auto_cost(member: Membership, speed_mbps: float | None) -> Membership:
    """Return `member` with its automatic cost for `speed_mbps`; unchanged if it has a metric or the
    speed or reference is unknown. FRR rounds to the nearest integer, where other platforms round
    down.
    """
    igp = member.igp
    if igp.metric is not None or not igp.reference_mbps or not speed_mbps:
        return member
    cost = min(igp.max_metric, max(1, int(igp.reference_mbps / speed_mbps + 0.5)))
    return replace(member, igp=igp.model_copy(update={"metric": cost, "reference_mbps": None}))
