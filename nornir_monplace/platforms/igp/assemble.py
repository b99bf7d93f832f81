"""Builds a `RoutingConfig` from the IGP processes and interfaces that a reader found."""

from collections import defaultdict

from nornir_monplace.common.interface_names import get_interface_key, is_loopback
from nornir_monplace.model.config import InterfaceConfig, OspfLink, RoutingConfig
from nornir_monplace.platforms.igp.caveats import find_caveats
from nornir_monplace.platforms.igp.parsed_routing import Membership, ParsedRouting
from nornir_monplace.platforms.igp.values import parse_ip_address

# The maximum ports stored per VLAN. A VLAN with more serves hosts; its list is omitted to limit
# snapshot size.
_MAX_VLAN_PORTS = 8


def build_routing_config(parsed_routing: ParsedRouting) -> RoutingConfig:
    by_key = {
        get_interface_key(interface.name): interface for interface in parsed_routing.interfaces
    }
    memberships: dict[str, list[Membership]] = defaultdict(list)
    for member in sorted(parsed_routing.memberships, key=lambda member: member.process.distance):
        if get_interface_key(member.interface) in by_key:
            memberships[get_interface_key(member.interface)].append(member)

    interfaces = {key: _inherit_from_parent(interface, by_key) for key, interface in by_key.items()}
    # The links that carry the global table's routes, with their memberships in either family.
    transit = {
        interface.name: active
        for key, interface in interfaces.items()
        if interface.enabled and interface.vrf is None and not is_loopback(interface.name)
        if (active := [member for member in memberships[key] if not member.igp.passive])
    }
    effective = [m for members in transit.values() for m in members] or parsed_routing.memberships
    family = "ipv4" if any(member.process.family == "ipv4" for member in effective) else "ipv6"
    for key, interface in interfaces.items():
        igps = tuple(member.igp for member in memberships[key] if member.process.family == family)
        interfaces[key] = interface.model_copy(
            update={
                "igps": igps,
                **_get_vlan_fields(parsed_routing, interface.name),
                "ospf": _find_ospf_link(parsed_routing, interface.name, memberships[key]),
            }
        )

    processes = sorted(
        (member.process for member in effective if member.process.family == family),
        key=lambda process: process.distance,
    )
    router_ids = [*(process.router_id for process in processes), parsed_routing.router_id]
    return RoutingConfig(
        hostname=parsed_routing.hostname,
        router_id=next(filter(None, map(parse_ip_address, router_ids)), None),
        interfaces=tuple(interfaces.values()),
        overloaded=bool(processes) and processes[0].overloaded,
        caveats=find_caveats(parsed_routing, transit, family),
        bgp_as=parsed_routing.bgp_as,
        peers=tuple(dict.fromkeys(parsed_routing.peers)),
        mlag=parsed_routing.mlag,
        overlays=tuple(sorted(set(parsed_routing.overlays))),
    )


def _get_vlan_fields(parsed_routing: ParsedRouting, name: str) -> dict[str, object]:
    vlan = parsed_routing.vlans.get(name)
    if vlan is None:
        return {}
    is_within_limit = vlan.ports and len(vlan.ports) <= _MAX_VLAN_PORTS
    return {"vlan_ports": vlan.ports if is_within_limit else None, "stretched": vlan.stretched}


def _find_ospf_link(
    parsed_routing: ParsedRouting, name: str, memberships: list[Membership]
) -> OspfLink | None:
    link = next((member.link for member in memberships if member.link), None)
    if link is None or parsed_routing.undefined_groups:  # may override any `link` field
        return None
    return link.model_copy(update={"mtu": parsed_routing.mtus.get(name)})


def _inherit_from_parent(
    interface: InterfaceConfig, by_key: dict[str, InterfaceConfig]
) -> InterfaceConfig:
    """Return `interface` with its parent's state, bandwidth and management flag applied, and with
    `parent` and `bundle` set to their configured names.
    """
    changes: dict[str, object] = {}
    if parent := by_key.get(get_interface_key(interface.parent or "")):
        changes["parent"] = parent.name
        changes["described_as_management"] = (
            interface.described_as_management or parent.described_as_management
        )
        changes["enabled"] = interface.enabled and parent.enabled
        changes["bandwidth_mbps"] = interface.bandwidth_mbps or parent.bandwidth_mbps
    if bundle := by_key.get(get_interface_key(interface.bundle or "")):
        changes["bundle"] = bundle.name
    return interface.model_copy(update=changes) if changes else interface
