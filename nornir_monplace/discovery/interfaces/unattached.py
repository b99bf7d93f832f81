"""Finds the ports that `require` can match although they are no link's end."""

from collections.abc import Iterable

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.discovery.interfaces.ports import DeviceView
from nornir_monplace.model.network import End


def list_unattached_ports(view: DeviceView, attached: Iterable[End]) -> tuple[End, ...]:
    """Return the enabled data ports of `view` that are not in `attached`, such as a standby port
    whose line is down.
    """
    ends = list(attached)
    used = {
        get_interface_key(n)
        for end in ends
        for n in (end.interface, end.port, *end.vlan_interfaces)
    }
    attached_keys = {get_interface_key(end.interface) for end in ends}
    parents = {port.parent for port in view.ports.values()}
    unattached = []
    for key, port in view.ports.items():
        base = view.get_base_port(port)
        is_data_port = port.kind not in ("loopback", "management") and not port.ignored
        if key in used or port.bundle or base.bundle or not is_data_port:
            continue
        is_enabled = port.config.enabled and base.config.enabled
        # Skip an unaddressed unit of an attached port, which that port covers, and an unaddressed
        # parent port, whose subinterfaces carry all its traffic.
        is_forwarding = (
            port.routed
            or port.config.unstated_address
            or (
                key not in parents
                and port.parent not in attached_keys
                and (port.parent is not None or (port.switched and not port.config.unconfigured))
            )
        )
        if is_enabled and is_forwarding:
            members = tuple(member.name for member in view.get_members(base))
            unattached.append(
                End(view.name, port.name, None if base is port else base.name, members)
            )
    return tuple(unattached)
