"""Interface names: one comparison key for all of a port's spellings.

A key is for comparing only. Write configs with the name that the device gave.
"""

import re
from functools import lru_cache

from netutils.constants import BASE_INTERFACES

# Missing from netutils: IOS-XR's types and abbreviations, and a few of IOS-XE's and EOS's.
_EXTRA_TYPES = {
    "bundle-ether": ("be", "bundle-ethernet"),
    "bundle-pos": ("bp",),
    "eighthundredgigabitethernet": ("eh", "eighthundredgige"),
    "fiftygigabitethernet": ("fif",),
    "fivegigabitethernet": ("fiv", "fivegige"),
    "fourhundredgigabitethernet": ("fh", "fou"),
    "management": ("mg", "mgmteth"),
    "null": ("nu",),
    "pw-ether": ("pe",),
    "tunnel-ip": ("ti",),
    "tunnel-te": ("tt",),
    "twogigabitethernet": ("twogige",),
    "vxlan": ("vx",),
}
_TYPES = {
    **{spelling.lower(): full.lower() for spelling, full in BASE_INTERFACES.items()},
    **{spelling: full for full, short in _EXTRA_TYPES.items() for spelling in (full, *short)},
    # netutils distinguishes these abbreviations from other types only by letter case.
    "ma": "management",
    "po": "port-channel",
}
_FULL_TYPES = frozenset(_TYPES.values())

_SPEEDS_MBPS = {
    "fastethernet": 100,
    "gigabitethernet": 1_000,
    "twogigabitethernet": 2_500,
    "fivegigabitethernet": 5_000,
    "tengigabitethernet": 10_000,
    "twentyfivegige": 25_000,
    "fortygigabitethernet": 40_000,
    "fiftygigabitethernet": 50_000,
    "hundredgigabitethernet": 100_000,
    "twohundredgigabitethernet": 200_000,
    "fourhundredgigabitethernet": 400_000,
    "eighthundredgigabitethernet": 800_000,
    "fe-": 100,
    "ge-": 1_000,
    "xe-": 10_000,
}

# A Junos type ends in a hyphen (`ge-0/0/0`), so it never matches and is never respelled.
_TYPE_AND_NUMBER = re.compile(r"([a-z]+(?:-[a-z]+)*)(\d.*|/.*)")
_SUBINTERFACE = re.compile(r"(.+)\.(\d{1,10})")


@lru_cache(maxsize=65536)
def get_interface_key(name: str) -> str:
    """Return a comparison key, equal for `Te0/1`, `TenGigE0/1` and `tengigabitethernet 0/1`.

    A unit stays part of the name: `xe-0/0/0` and `xe-0/0/0.0` have different keys.
    """
    folded = "".join(name.lower().split())
    match = _TYPE_AND_NUMBER.fullmatch(folded)
    return _expand_type(match[1]) + match[2] if match else folded


@lru_cache(maxsize=65536)
def get_traffic_key(name: str) -> str:
    """As `get_interface_key`, but equal for a port and its unit 0, which carries all
    its traffic.
    """
    return get_interface_key(name).removesuffix(".0")


def get_parent_name(name: str) -> str | None:
    """The port or bundle under a subinterface or unit, or None when `name` is neither."""
    match = _SUBINTERFACE.fullmatch(name)
    return match[1] if match else None


def is_loopback(name: str) -> bool:
    key = get_interface_key(name)
    return key == "lo" or key.startswith("loopback")


def get_interface_type(name: str) -> str:
    """`tengigabitethernet` for `Te0/1`, `xe-` for `xe-0/0/0`: the key up to its first digit."""
    return re.split(r"[\d/.]", get_interface_key(name), maxsplit=1)[0]


def get_nominal_speed_mbps(name: str) -> float | None:
    """Return the speed that the type in `name` implies; None for `Ethernet1` or `et-0/0/0`."""
    return _SPEEDS_MBPS.get(get_interface_type(name))


def _expand_type(abbreviation: str) -> str:
    if abbreviation in _TYPES:
        return _TYPES[abbreviation]
    # A CLI accepts any unambiguous prefix. Those under 4 characters are other vendors' full types.
    completions = (
        {full for full in _FULL_TYPES if full.startswith(abbreviation)}
        if len(abbreviation) > 3
        else set()
    )
    return completions.pop() if len(completions) == 1 else abbreviation
