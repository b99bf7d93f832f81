"""Show commands with their parsers, for what no NAPALM getter returns."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

# What a command reports. `if_indexes` parses to {interface: ifIndex}, and `cdp` to
# {local interface: [{"hostname": ..., "port": ...}]}, the form of NAPALM's LLDP getter.
Subject = Literal["if_indexes", "cdp"]

# For ifIndex patterns. An ifIndex has 31 bits.
NAME = r"(?P<name>[A-Za-z][^\s,]{0,99})"
INDEX = r"(?P<index>\d{1,10})\b"

_CDP_COMMAND = "show cdp neighbors detail"


@dataclass(frozen=True)
class ShowCommand:
    """Only the result of `parse` is stored, never the output."""

    subject: Subject
    command: str
    # Returns an empty mapping for an error message, which some drivers return as output.
    parse: Callable[[str], Mapping[str, Any]]


def build_if_index_command(command: str, pattern: str) -> ShowCommand:
    """`pattern` matches each interface from the start of a line, with `NAME` and `INDEX`."""
    return ShowCommand("if_indexes", command, partial(_parse_if_indexes, pattern))


def _parse_if_indexes(pattern: str, output: str) -> dict[str, int]:
    matches = re.finditer(rf"^[ \t]*(?:{pattern})", output.replace("\r", ""), re.MULTILINE)
    return {
        match["name"]: int(match["index"])
        for match in matches
        if match["name"].isprintable() and int(match["index"])
    }


def build_cdp_command(ntc_platform: str) -> ShowCommand:
    """`ntc_platform` is the platform's name in ntc-templates."""
    return ShowCommand("cdp", _CDP_COMMAND, partial(_parse_cdp, ntc_platform))


def _parse_cdp(ntc_platform: str, output: str) -> dict[str, list[dict[str, str]]]:
    if "Device ID" not in output:
        return {}  # CDP is off, or the command was refused
    from ntc_templates.parse import ParsingException, parse_output
    from textfsm import TextFSMError

    try:
        rows = parse_output(platform=ntc_platform, command=_CDP_COMMAND, data=output)
    except ParsingException, TextFSMError:
        return {}  # subnets and routing still find the links
    neighbours: dict[str, list[dict[str, str]]] = {}
    for row in rows:
        if interface := row["local_interface"].strip():
            hostname = row.get("chassis_id") or row["neighbor_name"]
            entry = {"hostname": hostname, "port": row["neighbor_interface"]}
            neighbours.setdefault(interface, []).append(entry)
    return neighbours
