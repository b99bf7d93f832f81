"""Addresses, areas and speeds, as configs write them. What cannot be read is None."""

import re
from collections.abc import Iterable, Sequence
from ipaddress import IPv4Address, ip_address, ip_interface

from nornir_monplace.common.interface_names import get_interface_type
from nornir_monplace.model.config import OspfLink
from nornir_monplace.platforms.parsing.node import parse_unsigned_int

_SPEED = re.compile(r"(\d{1,15}(?:\.\d{1,6})?)([kmgt]?)", re.IGNORECASE)
_MBPS = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MANAGEMENT = re.compile(r"(?<![a-z])(mgmt|mgt|management|oobm?|out.of.band)(?![a-z])", re.I)
_VLAN_SPAN = re.compile(r"([0-9]{1,4})(?:-([0-9]{1,4}))?")
_ETHERNET = re.compile(r".*(ether|gige).*|port-channel|vlan|irb|ae|[gx]e-|et-|eth|swp|bond|en[ops]")

# A set of VLANs is an int, with bit `n` for VLAN `n`.
ALL_VLANS = 2**4095 - 2


def parse_interface_address(words: Sequence[str]) -> str | None:
    """Return `address/length` for `A/24` or `A 255.255.255.0`; None if `words` are invalid or an
    IPv6 link-local address.
    """
    if not words:
        return None
    masked = "/" not in words[0] and len(words) > 1 and "." in words[1]
    try:
        address = ip_interface(f"{words[0]}/{words[1]}" if masked else words[0])
    except ValueError:
        return None
    return None if address.version == 6 and address.is_link_local else str(address)


def parse_ip_address(word: str | None) -> str | None:
    try:
        return str(ip_address(word or ""))
    except ValueError:
        return None


def parse_ipv4_integer(word: str) -> int | None:
    try:
        return int(IPv4Address(word))
    except ValueError:
        return None


def parse_ospf_area(word: str | None) -> str | None:
    """Return the area `word` in dotted form, so that `0` equals `0.0.0.0`; None if invalid."""
    number = parse_unsigned_int(word)
    if number is not None and number < 2**32:
        return str(IPv4Address(number))
    return parse_ip_address(word)


def parse_speed_mbps(word: str | None, default_unit_mbps: float) -> float | None:
    """Return Mbit/s for `10g`, `100gfull`, or a bare number in units of `default_unit_mbps`."""
    match = _SPEED.match(word or "")
    if not match:
        return None
    return float(match[1]) * _MBPS.get(match[2].lower(), default_unit_mbps) or None


def parse_reference_mbps(words: Sequence[str]) -> float | None:
    """Return Mbit/s for the arguments of `reference-bandwidth`, such as `100000` or `100 Gbps`."""
    unit = 1e3 if len(words) > 1 and words[1].lower() == "gbps" else 1.0
    return parse_speed_mbps(words[0], unit) if words else None


def parse_as_number(word: str | None) -> int | None:
    """Parse an AS number in asplain (`65551`) or asdot (`1.15`) notation; None if invalid."""
    high, dot, low = (word or "").rpartition(".")
    parts = parse_unsigned_int(high) if dot else 0, parse_unsigned_int(low)
    return None if parts[0] is None or parts[1] is None else parts[0] * 2**16 + parts[1]


def parse_vlan_mask(text: str) -> int:
    """Return the VLAN bit mask for `text`, such as `10,20-29` or `all`. VLAN names are ignored."""
    vlans = 0
    for part in text.split(","):
        if span := _VLAN_SPAN.fullmatch(part):
            vlans |= max(0, 2 ** (int(span[2] or span[1]) + 1) - 2 ** int(span[1]))
        elif part == "all":
            vlans = ALL_VLANS
    return vlans


def list_link_local_addresses(words: Iterable[str]) -> tuple[str, ...]:
    addresses = filter(None, (parse_ip_address(word.partition("/")[0]) for word in words))
    return tuple(address for address in addresses if address.startswith("fe80:"))


def has_management_keyword(text: str | None) -> bool:
    return bool(_MANAGEMENT.search(text or ""))


def build_ospf_link(
    name: str, network: str | None, hello_s: int | None, dead_s: int | None, checks_mtu: bool = True
) -> OspfLink:
    """Return the OSPF parameters of interface `name`. Default timers apply only to broadcast and
    point-to-point networks; Ethernet defaults to broadcast.
    """
    if network is None and _ETHERNET.fullmatch(get_interface_type(name)):
        network = "broadcast"
    if network not in ("broadcast", "point-to-point"):
        return OspfLink(checks_mtu=checks_mtu, hello_s=hello_s, dead_s=dead_s)
    return OspfLink(
        checks_mtu=checks_mtu,
        hello_s=hello_s or 10,
        # Only some platforms derive the dead interval from a stated hello interval.
        dead_s=dead_s or (None if hello_s else 40),
        point_to_point=network == "point-to-point",
    )
