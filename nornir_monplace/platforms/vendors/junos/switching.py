"""Layer 2 in a Junos config: the ports of each VLAN, MC-LAG, and VLANs stretched by overlays."""

from collections.abc import Iterator, Mapping

from nornir_monplace.model.config import Mlag
from nornir_monplace.platforms.igp.parsed_routing import ParsedRouting, Vlan
from nornir_monplace.platforms.igp.values import parse_ip_address, parse_vlan_mask
from nornir_monplace.platforms.vendors.junos.igp import normalise_unit_name
from nornir_monplace.platforms.vendors.junos.parsing.tree import Node


def add_switching(parsed_routing: ParsedRouting, tree: Node, units: Mapping[str, Node]) -> None:
    members = {
        name: unit_vlans for name, unit in units.items() if (unit_vlans := _list_vlan_members(unit))
    }
    numbers = {name: parse_vlan_mask(",".join(vlans)) for name, vlans in members.items()}
    for instance, domain in _iter_bridge_domains(tree):
        overlay = _detect_overlay(instance, domain)
        parsed_routing.overlays += [overlay] if overlay else []
        irb = domain.get_value("l3-interface") or domain.get_value("routing-interface")
        if irb is None:
            continue
        tag = parse_vlan_mask(str(domain.get_int("vlan-id")))
        carrying = [name for name in members if domain.name in members[name] or numbers[name] & tag]
        ports = [name.rpartition(".")[0] for name in carrying]
        ports += [
            normalise_unit_name(name).rpartition(".")[0] for name in domain.get_values("interface")
        ]
        parsed_routing.vlans[irb] = Vlan(tuple(dict.fromkeys(ports)), overlay is not None)
    for instance in tree.get_section("routing-instances").children:
        if instance.has_path("protocols", "evpn", "ip-prefix-routes", "vni"):
            parsed_routing.overlays.append("VXLAN")
    parsed_routing.mlag = next(_read_mc_lags(tree), None)


def _list_vlan_members(unit: Node) -> list[str]:
    """List the VLAN names, numbers and ranges of `unit`."""
    bridge = unit.get_section("family", "bridge")
    members = unit.get_values("family", "ethernet-switching", "vlan", "members")
    return [*members, *bridge.get_values("vlan-id"), *bridge.get_values("vlan-id-list")]


def _iter_bridge_domains(tree: Node) -> Iterator[tuple[Node, Node]]:
    """Each VLAN or bridge domain, with its instance. An EVPN or VPLS instance may itself be one."""
    for instance in (tree, *tree.get_section("routing-instances").children):
        for keyword in ("vlans", "bridge-domains"):
            yield from ((instance, domain) for domain in instance.get_section(keyword).children)
        if instance.has_path("routing-interface") or instance.has_path("l3-interface"):
            yield instance, instance


def _detect_overlay(instance: Node, domain: Node) -> str | None:
    if domain.has_path("vxlan", "vni"):
        return "VXLAN"
    if instance.has_path("protocols", "vpls"):
        return "VPLS"
    extended = parse_vlan_mask(
        ",".join(instance.get_values("protocols", "evpn", "extended-vlan-list"))
    )
    is_evpn_instance = instance is domain and instance.has_path("protocols", "evpn")
    return (
        "EVPN"
        if is_evpn_instance or extended & parse_vlan_mask(str(domain.get_int("vlan-id")))
        else None
    )


def _read_mc_lags(tree: Node) -> Iterator[Mlag]:
    port_ids = {
        port.name: number
        for port in tree.get_section("interfaces").children
        if (number := port.get_int("aggregated-ether-options", "mc-ae", "mc-ae-id"))
    }
    for scope in (tree.get_section("multi-chassis"), *tree.get_section("interfaces").children):
        for peer in scope.get_section("multi-chassis-protection").children:
            if link := peer.get_value("interface"):
                yield Mlag(
                    peer_link=link, peer_address=parse_ip_address(peer.name), port_ids=port_ids
                )
