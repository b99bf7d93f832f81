"""The interfaces of an indented config."""

from collections.abc import Mapping

from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_interface_type,
    get_parent_name,
)
from nornir_monplace.model.config import InterfaceConfig
from nornir_monplace.platforms.igp.values import (
    has_management_keyword,
    list_link_local_addresses,
    parse_interface_address,
    parse_ip_address,
    parse_speed_mbps,
)
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int

_VRF_COMMANDS = ("vrf forwarding", "ip vrf forwarding", "vrf member")
_DYNAMIC_ADDRESS_KEYWORDS = frozenset(
    {"dhcp", "negotiated", "pool", "autoconfig", "auto-config", "eui-64"}
)
_CIRCUIT_COMMANDS = ("l2transport", "xconnect", "service instance")
_SWITCHING = ("switchport mode", "switchport access", "switchport trunk")
_FACTORY_LINES = ("switchport", "no ip address", "negotiation auto", "duplex auto", "speed auto")


def index_interface_sections(tree: Node) -> dict[str, Node]:
    """Each interface's section, by its key."""
    return {
        get_interface_key(node.args[0]): node for node in tree.find_all("interface") if node.args
    }


def read_interface(
    section: Node, bundle_type: str, switched_by_default: bool = False
) -> InterfaceConfig:
    """Parse an interface `section`. With `switched_by_default`, Ethernet ports and bundles are
    switched unless configured otherwise.
    """
    name = section.args[0]
    addresses = _read_addresses(section)
    unnumbered = get_unnumbered_source(section) is not None
    group = section.get_int("channel-group") or section.get_int("bundle id")
    can_switch = get_interface_type(name) in ("ethernet", "port-channel") and not get_parent_name(
        name
    )
    return InterfaceConfig(
        name=name,
        parent=get_parent_name(name),
        bundle=None if group is None else f"{bundle_type}{group}",
        addresses=addresses,
        unnumbered=unnumbered,
        unstated_address=_has_unstated_address(section),
        vrf=_read_vrf(section),
        vlan=_read_vlan(section),
        switched=not (addresses or unnumbered)
        and _is_switched(section, switched_by_default and can_switch),
        circuit=not (addresses or unnumbered) and _is_circuit(section),
        enabled=not section.get_flag("shutdown"),
        bandwidth_mbps=_read_bandwidth_mbps(section),
        unconfigured=all(line.text in _FACTORY_LINES for line in section.children),
        description=" ".join(section.get_section("description").args) or None,
        described_as_management=has_management_keyword(section.get_section("description").text),
        link_local_addresses=list_link_local_addresses(
            word for line in section.find_all("ipv6") for word in line.args
        ),
        tunnel_destination=parse_ip_address(section.get_value("tunnel destination")),
        tunnel_mode=_read_tunnel_mode(section),
    )


def _read_tunnel_mode(section: Node) -> str | None:
    is_multipoint = "multipoint" in section.get_section("tunnel mode").args
    if not section.has_line("tunnel destination") and not is_multipoint:
        return None
    if section.has_line("tunnel protection") or section.has_line("tunnel ipsec"):
        return "ipsec"
    return next(iter(section.get_section("tunnel mode").args), "gre")


def read_ip_mtus(sections: Mapping[str, Node], default: int | None) -> dict[str, int | None]:
    """Return each interface's IP MTU by name, for platforms whose `mtu` excludes the Ethernet
    header.
    """
    mtus = {}
    for section in sections.values():
        parent = sections.get(get_interface_key(get_parent_name(section.args[0]) or ""), Node())
        # If `parent` sets an MTU, the subinterface's is unknown: inheritance depends on the
        # platform and release.
        fallback = None if parent.has_line("mtu") else default
        mtus[section.args[0]] = section.get_int("ip mtu") or section.get_int("mtu") or fallback
    return mtus


def get_unnumbered_source(section: Node) -> str | None:
    """The interface whose address an unnumbered one borrows."""
    line = section.find("ip unnumbered") or section.find("ipv4 unnumbered")
    line = line or section.find("ip address unnumbered")
    return "".join(line.args) if line else None


def _read_addresses(section: Node) -> tuple[str, ...]:
    primary: list[str] = []
    others: list[str] = []
    for command in ("ip address", "ipv4 address", "ipv6 address"):
        for line in section.find_all(command) if section.has_line(command) else ():
            # `ip address virtual` is a gateway that several switches share, and reads as None.
            address = parse_interface_address(line.args)
            if address is None or "anycast" in line.args:
                continue
            if command == "ipv6 address" or "secondary" in line.args:
                others.append(address)
            else:
                primary = [address]
    return tuple(dict.fromkeys(primary + others))


def _has_unstated_address(section: Node) -> bool:
    commands = ("ip address", "ipv4 address", "ipv6 address")
    lines = (line for command in commands for line in section.find_all(command))
    # `ipv6 address NAME ::1/128` takes its first bits from a named prefix.
    return any(_DYNAMIC_ADDRESS_KEYWORDS.intersection(line.args) for line in lines) or any(
        "/" in "".join(line.args[1:2]) and ":" not in line.args[0]
        for line in section.find_all("ipv6 address")
    )


def _read_vrf(section: Node) -> str | None:
    names = [section.get_value(command) for command in _VRF_COMMANDS]
    if (line := section.find("vrf")) and len(line.args) == 1:
        names.append(line.args[0])
    return next((name for name in names if name and name != "default"), None)


def _read_vlan(section: Node) -> int | None:
    name = section.args[0]
    if get_interface_type(name) == "vlan":
        return parse_unsigned_int(get_interface_key(name).removeprefix("vlan"))
    tags = ("encapsulation dot1q", "encapsulation dot1q vlan", "dot1q vlan")
    commands = (*tags, "switchport access vlan")
    return next(filter(None, map(section.get_int, commands)), None)


def _is_circuit(section: Node) -> bool:
    return "l2transport" in section.words or any(map(section.has_line, _CIRCUIT_COMMANDS))


def _is_switched(section: Node, by_default: bool) -> bool:
    if "l2transport" in section.words or section.has_line("l2transport"):
        return True
    configured = section.get_flag("switchport")
    return (
        configured
        if configured is not None
        else by_default or any(map(section.has_line, _SWITCHING))
    )


def _read_bandwidth_mbps(section: Node) -> float | None:
    if kilobits := section.get_int("bandwidth"):
        return kilobits / 1000
    # `speed auto 1000` only limits what may be negotiated.
    return parse_speed_mbps(
        section.get_value("speed forced") or section.get_value("speed"), default_unit_mbps=1
    )
