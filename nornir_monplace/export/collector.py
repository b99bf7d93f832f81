"""A plan's exporters, interfaces and sampling rates as CSV, JSON, or settings for a collector."""

import json
from collections import defaultdict
from ipaddress import ip_address, ip_network
from typing import Literal, NamedTuple, get_args

from nornir_monplace.common.formatting import format_list, sanitise_text
from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_parent_name,
    get_traffic_key,
)
from nornir_monplace.errors import InputError
from nornir_monplace.export.taps import export_taps
from nornir_monplace.files.tables import format_csv
from nornir_monplace.model.base import Direction
from nornir_monplace.model.config import InterfaceConfig
from nornir_monplace.model.if_indexes import collect_if_indexes
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan, PlannedDevice
from nornir_monplace.platforms.registry import find_platform

ExportFormat = Literal["csv", "json", "akvorado", "akvorado-rates", "pmacct"]

# pmacct's default `maps_entries`. A longer map gets a comment that says to raise it.
_PMACCT_MAP_ENTRIES = 384


class ExportedMonitor(NamedTuple):
    exporter: str
    # The source address of its exports, if known.
    exporter_address: str | None
    interface: str
    if_index: int | None
    direction: Direction
    rate: int
    foreign: bool


def export_plan(plan: Plan, format: ExportFormat = "csv") -> str:
    """Format a plan's exporters, interfaces and sampling rates for a collector.

    Args:
        plan: The plan. For a tap plan, the output is the bill of materials.
        format: csv or json; for samplers also pmacct, akvorado or akvorado-rates.

    Returns:
        The formatted text.

    Raises:
        InputError: If `plan` has no monitors, or `format` is unknown or cannot represent it.
    """
    if plan.passive is None:
        raise InputError("The plan has no monitors to export. Make one without --no-passive.")
    if plan.policy.measuring.monitor == "tap":
        return export_taps(plan, format)
    if format == "akvorado":
        return _format_akvorado_filter(plan, plan.passive.monitors)
    if format == "akvorado-rates":
        return _format_akvorado_rates(plan, plan.passive.monitors)
    if format == "pmacct":
        return _format_pmacct_map(plan, plan.passive.monitors)
    rows = [_build_exported_monitor(plan, monitor) for monitor in plan.passive.monitors]
    if format == "json":
        document = {"format": 1, "monitors": [row._asdict() for row in rows]}
        return json.dumps(document, indent=1, ensure_ascii=False) + "\n"
    if format == "csv":
        return format_csv(
            ExportedMonitor._fields, ([*row[:-1], str(row.foreign).lower()] for row in rows)
        )
    raise InputError(f"Unknown format {format!r}. Use one of {', '.join(get_args(ExportFormat))}.")


def _build_exported_monitor(plan: Plan, monitor: Monitor) -> ExportedMonitor:
    device = plan.devices.get(monitor.device, PlannedDevice())
    return ExportedMonitor(
        monitor.device,
        _find_exporter_address(plan, device),
        monitor.interface,
        collect_if_indexes(device).get(get_interface_key(monitor.interface)),
        monitor.direction,
        monitor.rate,
        monitor.foreign,
    )


def _get_interfaces(device: PlannedDevice) -> tuple[InterfaceConfig, ...]:
    return device.config.routing.interfaces if device.config else ()


def _find_exporter_address(plan: Plan, device: PlannedDevice) -> str | None:
    """Return the first valid of `exporter_addresses`, the export source and the loopback."""
    policy_collectors = (
        plan.policy.collectors if device.settings.collectors is None else device.settings.collectors
    )
    in_force = device.config.monitoring.collectors if device.config else ()
    candidates = list(device.settings.exporter_addresses)
    for source in filter(None, (collector.source for collector in policy_collectors or in_force)):
        source_interfaces = [
            i
            for i in _get_interfaces(device)
            if get_interface_key(i.name) == get_interface_key(source)
        ]
        candidates += [
            source,
            *(address for interface in source_interfaces for address in interface.addresses),
        ]
    for text in (*candidates, device.loopback or ""):
        try:
            return str(ip_address(text.partition("/")[0].partition("%")[0]))
        except ValueError:
            continue
    return None


def _list_interface_and_members(device: PlannedDevice, monitor: Monitor) -> list[str]:
    """Return the monitor's interface and its LAG members, since samples may name either."""
    key = get_traffic_key(monitor.interface)
    members = (
        i.name for i in _get_interfaces(device) if i.bundle and get_traffic_key(i.bundle) == key
    )
    return [monitor.interface, *members]


def _format_pmacct_map(plan: Plan, monitors: tuple[Monitor, ...]) -> str:
    """Format the rates of `monitors` as pmacct's `sampling_map`, where the first match wins."""
    if not monitors:
        raise InputError("The plan samples no interface, so there are no rates to write.")
    by_device: dict[str, list[Monitor]] = defaultdict(list)
    for monitor in monitors:
        by_device[monitor.device].append(monitor)
    lines = []
    for name, device_monitors in by_device.items():
        lines += [
            f"! {sanitise_text(name)[:100]}",
            *_list_pmacct_entries(plan, name, device_monitors),
        ]
    head = ["! The sampling rates of a monplace plan, for `sampling_map` in nfacctd or sfacctd."]
    if (entries := len(lines) - len(by_device)) > _PMACCT_MAP_ENTRIES:
        head.append(f"! pmacct reads fewer lines by default: set `maps_entries: {2 * entries}`.")
    return "\n".join([*head, *lines]) + "\n"


def _list_pmacct_entries(plan: Plan, name: str, monitors: list[Monitor]) -> list[str]:
    device = plan.devices.get(name, PlannedDevice())
    address, if_indexes = _find_exporter_address(plan, device), collect_if_indexes(device)
    if address is None:
        raise InputError(
            f"{name}: pmacct knows an exporter by its address, and the plan has none. Give its "
            "`loopback` or `exporter_addresses` under the policy's `devices`, and plan again."
        )
    rates = {monitor.rate for monitor in monitors}
    entries: dict[str, list[str]] = {"in": [], "out": []}
    for monitor in monitors:
        keys = {
            get_traffic_key(interface) for interface in _list_interface_and_members(device, monitor)
        }
        indexes = [
            index
            for key, index in if_indexes.items()
            if get_traffic_key(key) in keys
            or (monitor.scope == "port" and get_parent_name(key) in keys)
        ]
        if not indexes and len(rates) > 1:
            raise InputError(
                f"{name}:{monitor.interface}: the device has several rates, so pmacct needs this "
                "interface's ifIndex. Gather from the device or state `if_index`, and plan again."
            )
        for side, direction in (("in", "ingress"), ("out", "egress")):
            if monitor.direction in (direction, "both"):
                entries[side] += [f"id={monitor.rate} ip={address} {side}={i}" for i in indexes]
    # With a single rate, add a fallback entry that matches unknown or renumbered ifIndexes.
    others = [f"id={min(rates)} ip={address}"] if len(rates) == 1 else []
    return list(dict.fromkeys([*entries["in"], *entries["out"], *others]))


def _format_akvorado_filter(plan: Plan, monitors: tuple[Monitor, ...]) -> str:
    if not monitors:
        raise InputError("The plan samples no interface, so there is nothing to filter for.")
    terms: dict[str, list[str]] = defaultdict(list)
    for monitor in monitors:
        device = plan.devices.get(monitor.device, PlannedDevice())
        names = _list_interface_and_members(device, monitor)
        # Akvorado takes a name from SNMP's ifName, or in full from gNMI or its own settings.
        if platform := find_platform(device.platform):
            names += [platform.get_snmp_name(name) for name in names]
        # A backslash is an escape in a LIKE pattern too.
        patterns = [name.replace("\\", "\\\\") + ".%" for name in names]
        columns = {"ingress": ["InIfName"], "egress": ["OutIfName"]}
        for column in columns.get(monitor.direction, ["InIfName", "OutIfName"]):
            terms[monitor.device] += [f"{column} = {_quote_string(name)}" for name in names]
            if monitor.scope == "port":
                terms[monitor.device] += [f"{column} LIKE {_quote_string(p)}" for p in patterns]
    clauses = []
    for name, interfaces in terms.items():
        exporter = f"ExporterName = {_quote_string(name)}"
        if address := _find_exporter_address(plan, plan.devices.get(name, PlannedDevice())):
            exporter = f"(ExporterAddress = {address} OR {exporter})"
        clauses.append(f"({exporter} AND ({' OR '.join(dict.fromkeys(interfaces))}))")
    return "\nOR ".join(clauses) + "\n"


def _format_akvorado_rates(plan: Plan, monitors: tuple[Monitor, ...]) -> str:
    """Format Akvorado's `default-sampling-rate`, without which it discards flows with no rate.

    A device is omitted if it has no known address or several rates.
    """
    rates: dict[str, set[int]] = defaultdict(set)
    for monitor in monitors:
        rates[monitor.device].add(monitor.rate)
    omitted, entries = [], {}
    for name, device_rates in rates.items():
        address = _find_exporter_address(plan, plan.devices.get(name, PlannedDevice()))
        if address is None:
            omitted.append(f"{sanitise_text(name)} has no known address")
        elif len(device_rates) > 1:
            omitted.append(f"{sanitise_text(name)} has several rates, and Akvorado takes one")
        else:
            entries[ip_network(address)] = f"{min(device_rates)}  # {sanitise_text(name)}"
    if not entries:
        reason = format_list(omitted) or "the plan samples no interface"
        raise InputError(f"There are no rates to write for Akvorado: {reason}.")
    lines = [
        "# The sampling rates of a monplace plan, for Akvorado's outlet (before 2.0, its inlet).",
        *(f"# Omitted: {reason}." for reason in omitted),
        "core:",
        "  default-sampling-rate:",
        *(f'    "{subnet}": {entry}' for subnet, entry in entries.items()),
    ]
    return "\n".join(lines) + "\n"


def _quote_string(text: str) -> str:
    """Quote `text` for an Akvorado filter, with a quote character that it does not contain.

    Only backslashes are escaped, since older releases end the string at an escaped quote.
    """
    quote = next((mark for mark in "\"'" if mark not in text), None)
    if quote is None or not text.isprintable():
        raise InputError(
            f"{text!r} cannot be written in an Akvorado filter. Rename it, or export as CSV."
        )
    return quote + text.replace("\\", "\\\\") + quote
