"""Classifies an interface by its name: physical port, LAG, SVI, tunnel, loopback, management."""

import math
import re
from functools import lru_cache

from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_nominal_speed_mbps,
    get_parent_name,
    is_loopback,
)
from nornir_monplace.model.config import InterfaceKind
from nornir_monplace.platforms import find_platform

# Each pattern must match the entire interface key of the port, without its unit number.
_KINDS: tuple[tuple[InterfaceKind, str], ...] = (
    ("management", r"(management|mgmt|oob).*|(fxp|me|em)\d+|vme|re\d:mgmt-\d+"),
    ("bundle", r"(port-?channel|bundle-ether|bundle-pos|ae|reth|bond|team|lag)-?\d+"),
    ("svi", r"(vlan|bvi|bdi|br)\d+|irb|vlan"),
    ("tunnel", r"(tunnel(-ip|-te|-mte)?|pseudowire|pw-ether|st|gre|tun|wg|ps)\d+|(gr|ip)-[\d/]+"),
    (
        "internal",
        r"\.local\.*\d*|(null|nve|vxlan|bme|cbp|demux|pip|pp|igb|ixlv|fti|mif|fab|swfab)\d*"
        r"|(lc|pfe|pfh|vcp|pd|pe|mt|vt|lsq|sp|ud|ut)-[\d/]+|(sit|tunl|gretap|erspan|ip6tnl)0"
        r"|dsc|esi|gre|ipip|jsrv|lsi|mtun|pim[de]|pimreg|rbeb|tap|vtep|cpu|controlplane.*"
        r"|(embedded-service-engine|appgigabitethernet|virtualportgroup|virtual-template|voip-null"
        r"|nvi|ptp|sr|srte_|bluetooth|recirc-channel|internalrecirc|fabric)[\d/_].*",
    ),
)
_PATTERNS = tuple((kind, re.compile(pattern)) for kind, pattern in _KINDS)

# Junos reserves higher unit numbers for internal interfaces.
_LAST_USER_UNIT = 16383
_JUNOS_UNIT = re.compile(r"([a-z]+-[\d/:]+|(ae|reth|lo)\d+)\.(\d+)")

_NAME = re.compile(r"([a-z][a-z-]{0,30})\d{1,5}([/:.]\d{1,10}){0,6}")
_OTHER_TYPES = frozenset({"ethernet", "et-", "mge-", "eth", "swp", "ens", "eno", "serial", "pos"})

# The speeds, in Mbit/s, of an all-ones field: 16 bits in Mbit/s, 32 bits in kbit/s and 32 bits in
# bit/s.
_ALL_ONES_MBPS = (2**16 - 1, (2**32 - 1) / 1e3, (2**32 - 1) / 1e6)
_MAX_SPEED_MBPS = 2e8


@lru_cache(maxsize=65536)
def get_interface_kind(name: str, platform_name: str | None = None) -> InterfaceKind:
    """Classify the interface `name`. A subinterface or unit has its port's kind."""
    unit = _JUNOS_UNIT.fullmatch(name)
    if unit and int(unit[3]) > _LAST_USER_UNIT:
        return "internal"
    port = get_parent_name(name) or name
    platform = find_platform(platform_name)
    for kind, pattern in platform.interface_kinds.items() if platform else ():
        if re.fullmatch(pattern, port, re.IGNORECASE):
            return kind
    if is_loopback(port):
        return "loopback"
    key = get_interface_key(port)
    return next((kind for kind, pattern in _PATTERNS if pattern.fullmatch(key)), "port")


def is_interface_name(text: str) -> bool:
    """Return whether `text` consists of exactly one interface name."""
    match = _NAME.fullmatch(get_interface_key(text))
    return match is not None and (
        get_nominal_speed_mbps(text) is not None
        or match[1] in _OTHER_TYPES
        or get_interface_kind(text) != "port"
    )


def validate_speed_mbps(reported: float | None) -> float | None:
    """Return `reported`, or None if it means unknown: zero, too large, or a 16- or 32-bit field of
    all ones.
    """
    if not reported or reported > _MAX_SPEED_MBPS:
        return None
    return None if any(math.isclose(reported, v, abs_tol=1) for v in _ALL_ONES_MBPS) else reported
