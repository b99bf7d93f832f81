"""Layer 2 in an IOS-like config: the ports of each VLAN, MLAG, and VLANs stretched by overlays."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

from nornir_monplace.common.interface_names import get_interface_key, get_interface_type
from nornir_monplace.model.config import InterfaceConfig, Mlag
from nornir_monplace.platforms.igp.parsed_routing import ParsedRouting, Vlan
from nornir_monplace.platforms.igp.values import ALL_VLANS, parse_ip_address, parse_vlan_mask
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int

_OVERLAY_MEMBERS = {"member vni": "VXLAN", "member evpn-instance": "EVPN", "member vfi": "VPLS"}


def add_switching(parsed_routing: ParsedRouting, tree: Node, sections: Mapping[str, Node]) -> None:
    """Set `vlans`, `overlays` and `mlag` of `parsed_routing` from the config `tree`."""
    stretched = dict(_iter_stretched_vlans(tree, sections))
    ports = {
        port.name: _read_port_vlans(sections[get_interface_key(port.name)], port)
        for port in parsed_routing.interfaces
        if port.switched and port.enabled and not port.bundle
    }
    _apply_trunk_groups(ports, tree, sections)
    svis = [
        (svi.name, kind, number)
        for svi in parsed_routing.interfaces
        if (kind := get_interface_type(svi.name)) in ("vlan", "bdi")
        if (number := parse_unsigned_int(get_interface_key(svi.name).removeprefix(kind)))
        is not None
    ]
    routed_vlans = sum({1 << min(number, 4095) for _, _, number in svis})
    ports_by_vlan = defaultdict(list)
    for name, vlans in ports.items():
        remaining = vlans & routed_vlans
        while remaining:
            vlan = remaining.bit_length() - 1
            ports_by_vlan[vlan].append(name)
            remaining ^= 1 << vlan
    for name, kind, number in svis:
        carrying = tuple(ports_by_vlan[min(number, 4095)])
        parsed_routing.vlans[name] = Vlan(carrying if kind == "vlan" else None, number in stretched)
    parsed_routing.overlays += stretched.values()
    if any(map(_is_vtep, sections.values())):
        parsed_routing.overlays.append("VXLAN")
    parsed_routing.mlag = _read_eos_mlag(tree, sections.values()) or _read_vpc(
        tree, sections.values()
    )


def _is_vtep(section: Node) -> bool:
    return get_interface_type(section.args[0]) in ("vxlan", "nve") and not section.get_flag(
        "shutdown"
    )


def _read_port_vlans(section: Node, port: InterfaceConfig) -> int:
    if section.get_value("switchport mode") != "trunk":
        return parse_vlan_mask(str(port.vlan or 1))
    allowed = ALL_VLANS
    for line in section.find_all("switchport trunk allowed vlan"):
        verb, listed = "".join(line.args[:1]), parse_vlan_mask("".join(line.args[1:]))
        edited = {
            "add": allowed | listed,
            "remove": allowed & ~listed,
            "except": ALL_VLANS & ~listed,
        }
        allowed = edited.get(verb, parse_vlan_mask("".join(line.args)))
    return allowed


def _apply_trunk_groups(ports: dict[str, int], tree: Node, sections: Mapping[str, Node]) -> None:
    """On EOS, a VLAN in a trunk group crosses only the trunks of that group."""
    groups: dict[str, int] = {}
    grouped = 0
    for vlan in tree.find_all("vlan"):
        for line in vlan.find_all("trunk group"):
            listed = parse_vlan_mask("".join(vlan.args))
            groups[line.words[-1]] = groups.get(line.words[-1], 0) | listed
            grouped |= listed
    for name in ports if groups else ():
        section = sections[get_interface_key(name)]
        if section.get_value("switchport mode") == "trunk":
            ports[name] &= ~grouped
            for line in section.find_all("switchport trunk group"):
                ports[name] |= groups.get(line.words[-1], 0)


def _iter_stretched_vlans(tree: Node, sections: Mapping[str, Node]) -> Iterator[tuple[int, str]]:
    """Each VLAN or bridge domain that an overlay extends, with the overlay's kind."""
    vlan_ranges = [
        (line.get_word_after("add") or "".join(line.args[:1]), "VXLAN")
        for section in filter(_is_vtep, sections.values())
        for line in section.find_all("vxlan vlan")
        if "vni" in line.args
    ]
    for domain in (*tree.find_all("vlan"), *tree.find_all("bridge-domain")):
        members = {"vn-segment": "VXLAN", **_OVERLAY_MEMBERS}
        vlan_ranges += [
            (domain.words[-1], kind) for line, kind in members.items() if domain.has_line(line)
        ]
    for key, section in sections.items():
        if key.startswith("vlan") and section.has_line("xconnect"):
            vlan_ranges.append((key.removeprefix("vlan"), "VPLS"))
    for text, kind in vlan_ranges:
        vlans = parse_vlan_mask(text)
        yield from ((number, kind) for number in range(vlans.bit_length()) if vlans >> number & 1)


def _read_eos_mlag(tree: Node, sections: Collection[Node]) -> Mlag | None:
    section = tree.get_section("mlag configuration")
    link = section.find("peer-link")
    if link is None or section.get_flag("shutdown"):
        return None
    addresses = (parse_ip_address("".join(line.args)) for line in section.find_all("peer-address"))
    return Mlag(
        peer_link="".join(link.args),
        domain=section.get_value("domain-id"),
        peer_address=next(filter(None, addresses), None),
        port_ids=_read_port_ids(sections, "mlag"),
    )


def _read_vpc(tree: Node, sections: Collection[Node]) -> Mlag | None:
    link = next((section for section in sections if section.has_line("vpc peer-link")), None)
    if link is None:
        return None
    keepalive = tree.get_section("vpc domain", "peer-keepalive")
    return Mlag(
        peer_link=link.args[0],
        domain=tree.get_value("vpc domain"),
        peer_address=parse_ip_address(keepalive.get_word_after("destination")),
        address=parse_ip_address(keepalive.get_word_after("source")),
        port_ids=_read_port_ids(sections, "vpc"),
    )


def _read_port_ids(sections: Iterable[Node], keyword: str) -> dict[str, int]:
    """The id in each interface's `mlag 5` or `vpc 5`. A bare `vpc` takes the LAG's own number."""
    return {
        section.args[0]: number
        for section in sections
        for line in section.find_all(keyword)
        if (
            number := parse_unsigned_int(
                "".join(line.args)
                or get_interface_key(section.args[0]).removeprefix("port-channel")
            )
        )
    }
