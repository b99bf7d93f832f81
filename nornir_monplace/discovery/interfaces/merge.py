"""Merges a device's getter results, config and settings into one `DeviceView`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from ipaddress import ip_interface
from itertools import chain

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.discovery.interfaces.counters import compute_device_rates
from nornir_monplace.discovery.interfaces.kinds import get_interface_kind, validate_speed_mbps
from nornir_monplace.discovery.interfaces.loads import MAX_MANAGEMENT_BPS, compute_peak_bps
from nornir_monplace.discovery.interfaces.ports import (
    NO_SETTINGS,
    Address,
    DeviceView,
    Port,
    PortRef,
)
from nornir_monplace.model.config import InterfaceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.settings import InterfaceSettings
from nornir_monplace.model.snapshot import Device, Interface

_MANAGEMENT_WORDS = frozenset({"mgmt", "mgt", "management", "oob", "oobm"})
# A management VRF's name has only these words and `_MANAGEMENT_WORDS`, so `ACME-MANAGEMENT` is a
# customer VRF.
_FILLER_WORDS = frozenset({"vrf", "intf", "junos", "net", "network", "lan", "inband", "ib"})


def merge_interfaces(device: Device) -> tuple[DeviceView, list[Finding]]:
    rates, findings = compute_device_rates(device)
    polled = {get_interface_key(i.name): i for i in device.interfaces}
    interfaces = device.config.routing.interfaces if device.config else ()
    configured = {get_interface_key(i.name): i for i in interfaces}
    settings_by_key = {
        get_interface_key(name): s for name, s in sorted(device.settings.interfaces.items())
    }
    names = {key: source.name for table in (polled, configured) for key, source in table.items()}
    if not DeviceView(device, {}).has_complete_port_list:
        names = {
            get_interface_key(name): name for name in sorted(device.settings.interfaces)
        } | names

    ports: dict[str, Port] = {}
    pending = sorted(names.values())
    while pending:  # also create each parent or bundle that a port refers to
        name = pending.pop()
        key = get_interface_key(name)
        if key not in ports and get_interface_kind(name, device.platform) != "internal":
            sources = polled.get(key), configured.get(key), settings_by_key.get(key, NO_SETTINGS)
            ports[key], parent_names = _build_port(device, names.get(key, name), *sources)
            if key in polled and polled[key].name in rates:
                ports[key] = replace(ports[key], rates=rates[polled[key].name])
            pending += parent_names
    view = DeviceView(device, _resolve_hierarchy(DeviceView(device, ports), polled))
    return view, findings + _report_unmatched_settings(view)


def _build_port(
    device: Device,
    name: str,
    polled: Interface | None,
    configured: InterfaceConfig | None,
    settings: InterfaceSettings,
) -> tuple[Port, list[str]]:
    """Return the port built from `polled`, `configured` and `settings`, without inheritance, and
    the names of its parent and bundle.
    """
    state = polled or Interface(name=name)
    config = configured or InterfaceConfig(name=name)
    kind = config.kind or get_interface_kind(name, device.platform)
    parent = (
        None if kind == "svi" else config.parent or get_parent_name(name)
    )  # an SVI such as irb.10 has no parent port
    bundle = (settings.bundle or config.bundle or state.bundle) if kind == "port" else None
    parent, bundle = (
        other
        if other
        and get_interface_kind(other, device.platform) != "internal"
        and not _is_same_interface(other, name)
        else None
        for other in (parent, bundle)
    )
    addresses = () if config.unnumbered else _parse_addresses((*config.addresses, *state.addresses))
    management = kind == "management" or (kind != "loopback" and _is_management_vrf(config.vrf))
    port = Port(
        ref=PortRef(device.name, get_interface_key(name)),
        name=name,
        kind=kind,
        parent=get_interface_key(parent) if parent else None,
        bundle=get_interface_key(bundle) if bundle else None,
        up=config.enabled if state.up is None else state.up,
        ignored=management,
        speed_mbps=validate_speed_mbps(state.speed_mbps),
        bandwidth_mbps=config.bandwidth_mbps,
        mac=state.mac,
        addresses=addresses,
        unnumbered=config.unnumbered,
        vrf=None if config.vrf in ("default", "master") else config.vrf,
        vlan=config.vlan,
        switched=config.switched,
        igps=config.igps,
        neighbours=state.neighbours,
        settings=settings,
        config=config,
    )
    return port, [other for other in (parent, bundle) if other]


def _is_management_vrf(name: str | None) -> bool:
    words = set(re.findall("[a-z]+", (name or "").lower())) - _FILLER_WORDS
    return bool(words) and words <= _MANAGEMENT_WORDS


def _is_same_interface(name: str, other: str) -> bool:
    return get_interface_key(name) == get_interface_key(other)


def _parse_addresses(texts: Iterable[str]) -> tuple[Address, ...]:
    addresses_by_ip: dict[object, Address] = {}
    for text in dict.fromkeys(texts):
        try:
            address = ip_interface(text)
        except ValueError:
            continue
        ip = address.ip
        if not (ip.is_loopback or ip.is_unspecified or (ip.is_link_local and ip.version == 6)):
            addresses_by_ip.setdefault(ip, address)
    return tuple(sorted(addresses_by_ip.values(), key=lambda address: address.version))


def _resolve_hierarchy(view: DeviceView, polled: Mapping[str, Interface]) -> dict[str, Port]:
    """Return the ports by key, with state and settings propagated between parents, subinterfaces
    and members.
    """
    was_polled = any(interface.up is not None for interface in polled.values())
    loopback_addresses = {
        a.ip for p in view.ports.values() if p.kind == "loopback" for a in p.addresses
    }
    # An IGP in a VRF belongs to another network, and is ignored if the device also has one in the
    # global table.
    has_global_igp = any(p.igps and p.vrf is None for p in view.ports.values())
    next_hop_keys = _find_next_hop_interfaces(view)
    view = view.replace_ports(
        replace(port, ignored=False)
        for port in view.ports.values()
        if port.ignored
        and port.kind != "management"
        and compute_peak_bps(view, port) > MAX_MANAGEMENT_BPS
    )
    ports = {}
    for key, port in view.ports.items():
        base = view.get_base_port(port)
        units = view.get_subinterfaces(port)
        settings = _inherit_settings(port, base)
        # `absent`: the port is configured, but no getter reports it, so its hardware is not
        # installed.
        absent = base.kind in ("port", "bundle") and not any(
            p.ref.key in polled
            for p in chain([base], view.get_subinterfaces(base), view.get_members(base))
        )
        members = view.get_members(base)
        all_down = base.ref.key not in polled and members and not any(m.up for m in members)
        uses_loopback_address = port.kind != "loopback" and any(
            a.ip in loopback_addresses for a in port.addresses
        )
        ports[key] = replace(
            port,
            up=port.up and base.up and not all_down and not (was_polled and absent),
            ignored=_is_ignored(port, base, units, settings),
            settings=settings,
            # Junos configures `bundle`, `switched` and `vlan` on the unit, not on the port.
            bundle=port.bundle or next((u.bundle for u in units if u.bundle), None),
            switched=port.switched or any(unit.switched for unit in units),
            vlan=units[0].vlan if len(units) == 1 and units[0].switched else port.vlan,
            addresses=() if uses_loopback_address else port.addresses,
            unnumbered=port.unnumbered
            or uses_loopback_address
            or (key in next_hop_keys and not port.subnets),
            igps=() if port.vrf and has_global_igp else port.igps,
        )
    for key, port in ports.items():
        if port.bundle and (port.parent or ports[port.bundle].bundle):
            ports[key] = replace(port, bundle=None)
    return ports


def _find_next_hop_interfaces(view: DeviceView) -> set[str]:
    """The keys of the interfaces that a BGP session or a next hop names."""
    gateways = view.device.routes.gateways if view.device.routes else ()
    names = (*(peer.interface for peer in view.routing.peers), *(g.interface for g in gateways))
    return {get_interface_key(name) for name in names if name}


def _is_ignored(port: Port, base: Port, units: list[Port], settings: InterfaceSettings) -> bool:
    if settings.role is not None:
        return settings.role == "ignore"
    if any(p.settings.role == "edge" or p.settings.peer for p in (port, base, *units)):
        return False
    # A port is ignored if each of its routed interfaces is for management or has `role: ignore`.
    routed = [p for p in (port, *units) if p.routed] or [port]
    return all(p.ignored or p.settings.role == "ignore" for p in routed)


def _inherit_settings(port: Port, base: Port) -> InterfaceSettings:
    """Return the settings of `port` merged over those of `base`, except for its `peer` and
    `bundle`.
    """
    if port is base or base.settings is NO_SETTINGS:
        return port.settings
    base_settings = base.settings.model_copy(update={"peer": None, "bundle": None})
    return base_settings.model_copy(update=port.settings.model_dump(exclude_none=True))


def _report_unmatched_settings(view: DeviceView) -> list[Finding]:
    return [
        Finding(
            id="setting-unmatched",
            device=view.name,
            interface=name,
            message="The settings name this interface, but the device has none like it.",
            remedy="Correct the name."
            + format_suggestion(name, (p.name for p in view.ports.values())),
        )
        for name in sorted(view.device.settings.interfaces)
        if get_interface_key(name) not in view.ports
    ]
