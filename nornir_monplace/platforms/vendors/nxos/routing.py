"""Interfaces and IGP metrics from a Cisco NX-OS config."""

from nornir_monplace.common.interface_names import get_interface_key, get_interface_type
from nornir_monplace.model.config import InterfaceConfig, RoutingConfig
from nornir_monplace.platforms.igp.assemble import build_routing_config
from nornir_monplace.platforms.igp.defaults import IgpDefaults
from nornir_monplace.platforms.igp.interfaces import index_interface_sections
from nornir_monplace.platforms.igp.ios_like import parse_ios_like_routing
from nornir_monplace.platforms.parsing.indented import Node

_REFERENCE_MBPS = 40_000


def read_routing(tree: Node) -> RoutingConfig:
    defaults = IgpDefaults(
        bundle_type="port-channel",
        ospf_reference_mbps=_REFERENCE_MBPS,
        isis_reference_mbps=_REFERENCE_MBPS,
        switched_by_default=tree.get_flag("system default switchport") is not False,
    )
    parsed_routing = parse_ios_like_routing(tree, defaults)
    parsed_routing.interfaces = _apply_default_shutdown(
        parsed_routing.interfaces, index_interface_sections(tree)
    )
    return build_routing_config(parsed_routing)


def _apply_default_shutdown(
    interfaces: list[InterfaceConfig], sections: dict[str, Node]
) -> list[InterfaceConfig]:
    """Disable routed ports that lack `no shutdown`, if another of the same type has it.

    Some models shut routed ports by default, and so print `no shutdown` on enabled ones.
    """
    shutdown_flags = {
        interface.name: sections[get_interface_key(interface.name)].get_flag("shutdown")
        for interface in interfaces
        if interface.addresses or interface.unnumbered
        if get_interface_type(interface.name) in ("ethernet", "vlan")
    }
    shut_kinds = {
        get_interface_type(name) for name, shut in shutdown_flags.items() if shut is False
    }
    down = {
        n
        for n, shut in shutdown_flags.items()
        if shut is None and get_interface_type(n) in shut_kinds
    }
    return [i.model_copy(update={"enabled": False}) if i.name in down else i for i in interfaces]
