"""Convert NAPALM getter results to snapshot values, normalising differences between drivers."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from ipaddress import ip_interface
from typing import Any

from nornir_monplace.common.formatting import normalise_description
from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.discovery.interfaces.kinds import (
    get_interface_kind,
    is_interface_name,
    validate_speed_mbps,
)
from nornir_monplace.model.snapshot import Counters, Interface, Neighbour
from nornir_monplace.platforms import find_platform

_NULL_VALUES = frozenset({"", "-", "none", "null", "n/a", "unknown", "not advertised"})
_MAC = re.compile(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}|[0-9a-f]{4}([.-][0-9a-f]{4}){2}|[0-9a-f]{12}")
_MAX_NAME_LENGTH = 255


def read_interfaces(interfaces: Any, addresses: Any, lldp: Any) -> tuple[Interface, ...]:
    """Join `get_interfaces`, `get_interfaces_ip` and either LLDP getter. Any may be None."""
    fields_by_key: dict[str, dict[str, Any]] = defaultdict(dict)

    def get_fields(name: str) -> dict[str, Any]:
        entry = fields_by_key[get_interface_key(name)]
        entry.setdefault("name", name)
        return entry

    for name, state in _iter_interface_entries(interfaces):
        get_fields(name).update(_parse_interface_state(state))
    for name, families in _iter_interface_entries(addresses):
        get_fields(name)["addresses"] = tuple(_parse_addresses(families))
    for name, entries in _iter_interface_entries(lldp):
        if (
            lldp_entries := [e for e in entries if isinstance(e, Mapping)]
            if _is_list(entries)
            else []
        ):
            entry = get_fields(name)
            neighbours = {*entry.get("neighbours", ()), *map(_parse_neighbour, lldp_entries)}
            entry["neighbours"] = tuple(sorted(neighbours, key=repr))
            entry["bundle"] = _find_bundle_name(name, lldp_entries)
    return tuple(Interface(**fields_by_key[key]) for key in sorted(fields_by_key))


def merge_descriptions(configured: Mapping[str, str], interfaces: Any) -> dict[str, str]:
    """The config's descriptions, and those of `get_interfaces` for the other interfaces."""
    described = set(map(get_interface_key, configured))
    return dict(configured) | {
        name: text
        for name, state in _iter_interface_entries(interfaces)
        if isinstance(state, Mapping) and get_interface_key(name) not in described
        if (text := normalise_description(state.get("description"))) and _parse_text(text)
    }


def read_counters(result: Any, platform: str | None) -> dict[str, Counters]:
    """Parse a `get_interfaces_counters` result, omitting interfaces that have no valid counter."""
    readings = {
        name: Counters(
            rx_octets=_parse_count(values.get("rx_octets")),
            tx_octets=_parse_count(values.get("tx_octets")),
            rx_packets=_sum_packet_counters(values, "rx", platform),
            tx_packets=_sum_packet_counters(values, "tx", platform),
            rx_non_unicast=_read_non_unicast_counters(values, "rx", platform),
            tx_non_unicast=_read_non_unicast_counters(values, "tx", platform),
        )
        for name, values in _iter_interface_entries(result)
        if isinstance(values, Mapping)
    }
    return {name: reading for name, reading in readings.items() if reading != Counters()}


def attach_counters(
    interfaces: Iterable[Interface], before: Mapping[str, Counters], after: Mapping[str, Counters]
) -> tuple[Interface, ...]:
    """Return `interfaces` with the readings `before` and `after`, matched by interface key. An
    interface that only a reading names is added.
    """
    interfaces_by_key = {get_interface_key(interface.name): interface for interface in interfaces}
    for field, readings in (("before", before), ("after", after)):
        for name, reading in readings.items():
            key = get_interface_key(name)
            interface = interfaces_by_key.get(key) or Interface(name=name)
            interfaces_by_key[key] = interface.model_copy(update={field: reading})
    return tuple(interfaces_by_key[key] for key in sorted(interfaces_by_key))


def read_names(facts: Any) -> list[str]:
    """Return the `hostname` and `fqdn` of a `get_facts` result, where set."""
    fact_values = facts if isinstance(facts, Mapping) else {}
    names = (_parse_text(fact_values.get(key)) for key in ("hostname", "fqdn"))
    # Without a domain, the ios driver appends the device's placeholder text: "r1.not set".
    return [name for name in names if name and not name.endswith("not set")]


def read_hardware(facts: Any) -> dict[str, str]:
    """The `model` and `release` that `get_facts` gives, if it does."""
    fact_values = facts if isinstance(facts, Mapping) else {}
    model, described = (_parse_text(fact_values.get(key)) for key in ("model", "os_version"))
    # The ios driver gives a sentence: "C2960 Software (C2960-LANBASEK9-M), Version 15.0(2)SE4, ..."
    release = described and described.rpartition("Version ")[2].partition(",")[0]
    return {key: text for key, text in (("model", model), ("release", release)) if text}


def parse_mac(text: str | None) -> str | None:
    """A MAC address in any vendor's notation as twelve digits, or None when it is not one."""
    if text is None or not _MAC.fullmatch(text.lower()):
        return None
    digits = re.sub(r"[:.-]", "", text.lower())
    return digits if digits.strip("0") else None


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _iter_interface_entries(result: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(result, Mapping):
        for key in sorted(result, key=str):
            name = _parse_text(key)
            if name and get_interface_kind(name) != "internal":
                yield name, result[key]


def _parse_text(value: Any) -> str | None:
    """Return `value` as printable text on one line, or None if it is in `_NULL_VALUES`."""
    printable = "".join(c if c.isprintable() else " " for c in str(value))
    text = " ".join(printable.split()).strip('"')[:_MAX_NAME_LENGTH]
    return None if text.lower() in _NULL_VALUES else text


def _parse_number(value: Any) -> float | None:
    """Return `value` as a non-negative float; None for -1, an empty string and None."""
    try:
        number = float(value)
    except TypeError, ValueError, OverflowError:
        return None
    return number if math.isfinite(number) and 0 <= number <= 2**72 else None


def _parse_count(value: Any) -> int | None:
    if (number := _parse_number(value)) is None:
        return None
    return int(value) if str(value).isdecimal() else int(number)  # a float drops low digits


def _sum_packet_counters(values: Mapping[str, Any], side: str, platform: str | None) -> int | None:
    unicast = _parse_count(values.get(f"{side}_unicast_packets"))
    return (
        None
        if unicast is None
        else unicast + sum(_read_non_unicast_counters(values, side, platform))
    )


def _read_non_unicast_counters(
    values: Mapping[str, Any], side: str, platform: str | None
) -> tuple[int, ...]:
    """Return the multicast and broadcast counters of `side`; empty if both are zero or the unicast
    counter of `platform` is already the total.
    """
    platform_definition = find_platform(platform)
    if platform_definition and platform_definition.unicast_counter_is_total:
        return ()
    counts = [
        _parse_count(values.get(f"{side}_{cast}_packets")) for cast in ("multicast", "broadcast")
    ]
    return tuple(count or 0 for count in counts) if any(counts) else ()


def _parse_interface_state(state: Any) -> dict[str, Any]:
    if not isinstance(state, Mapping):
        return {}
    up = state.get("is_up") if isinstance(state.get("is_up"), bool) else None
    return {
        "up": False if state.get("is_enabled") is False else up,
        "speed_mbps": validate_speed_mbps(_parse_number(state.get("speed"))),
        "mac": parse_mac(_parse_text(state.get("mac_address"))),
    }


def _parse_addresses(families: Any) -> Iterator[str]:
    for family in ("ipv4", "ipv6"):
        table = families.get(family) if isinstance(families, Mapping) else None
        for text, details in sorted(table.items()) if isinstance(table, Mapping) else ():
            length = (
                _parse_count(details.get("prefix_length")) if isinstance(details, Mapping) else None
            )
            try:
                address = ip_interface(text if length is None else f"{text}/{length}")
            except ValueError:
                continue
            if not (address.ip.is_link_local and address.version == 6):
                yield str(address)


def _parse_neighbour(entry: Mapping[str, Any]) -> Neighbour:
    system = _parse_text(entry.get("remote_system_name", entry.get("hostname")))
    description = _parse_text(entry.get("remote_port_description"))
    # The brief ios getter puts the chassis id where a name is missing.
    system_mac = parse_mac(system)
    return Neighbour(
        system=None if system_mac else system,
        chassis_mac=parse_mac(_parse_text(entry.get("remote_chassis_id"))) or system_mac,
        port=_parse_text(entry.get("remote_port", entry.get("port"))),
        described_port=description if description and is_interface_name(description) else None,
    )


def _find_bundle_name(name: str, entries: Iterable[Mapping[str, Any]]) -> str | None:
    """Return the bundle that `parent_interface` in `entries` names for the physical port `name`, or
    None. Junos and IOS-XR put the bundle there; EOS repeats the port's name.
    """
    parents = {_parse_text(entry.get("parent_interface")) for entry in entries}
    bundles = [get_parent_name(p) or p for p in parents if p and get_interface_kind(p) == "bundle"]
    return min(bundles) if bundles and get_interface_kind(name) == "port" else None
