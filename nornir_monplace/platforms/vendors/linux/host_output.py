"""Parses the output of `monplace-host show`, or a bare FRR config, into its parts."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from nornir_monplace.errors import InputError
from nornir_monplace.platforms.parsing.indented import parse_unsigned_int
from nornir_monplace.platforms.parsing.terminal_noise import clean_lines

_HEADING = re.compile(r"^### monplace-host (\w+) ?(.*?) *$", re.MULTILINE)
_RERUN_REMEDY = "Run `monplace-host show` again, as root, and keep all of its output."


class Address(BaseModel):
    local: str = ""
    prefixlen: int = 0
    scope: str = "global"


class _LinkData(BaseModel):
    id: int | None = None
    remote: str | None = None


class _LinkInfo(BaseModel):
    info_kind: str | None = None
    info_slave_kind: str | None = None
    info_data: _LinkData = _LinkData()


class Link(BaseModel):
    """What we use of one entry of `ip -json -details address`."""

    ifname: str
    ifindex: int
    flags: list[str] = []
    mtu: int | None = None
    link: str | None = None
    master: str | None = None
    linkinfo: _LinkInfo = _LinkInfo()
    addr_info: list[Address] = []


@dataclass(frozen=True)
class Host:
    frr: str
    # False if the input is only FRR's config, which has no sampling or probe data.
    is_complete: bool = False
    links: list[Link] = field(default_factory=list)
    speeds_mbps: Mapping[str, int] = field(default_factory=dict)
    # The objects of `nft --json list ruleset`.
    ruleset: list[dict[str, dict[str, Any]]] = field(default_factory=list)
    # The NFLOG groups that some program listens to.
    listeners: frozenset[int] = frozenset()
    daemons: frozenset[str] = frozenset()
    # Config files by path.
    pmacct: Mapping[str, str] = field(default_factory=dict)
    modules: str = ""
    is_probing: bool = False
    # The line number of each part's heading, by `pmacct PATH` or the part's name.
    heading_lines: Mapping[str, int] = field(default_factory=dict)

    def find_line_number(self, heading: str, body: str, offset: int) -> int:
        """Return the output's line number of `offset` in `body`, the part under `heading`."""
        return self.heading_lines[heading] + body.count("\n", 0, offset)


class _Ruleset(BaseModel):
    nftables: list[dict[str, dict[str, Any]]]


def parse_host_output(text: str) -> Host:
    frr, *rest = _HEADING.split("\n".join(clean_lines(text)))
    if not rest:
        return Host(frr)
    sections = list(zip(rest[::3], rest[1::3], rest[2::3], strict=True))
    parts = {name: body for name, _, body in sections}
    for name in ("interfaces", "speeds", "nftables", "listeners", "daemons", "end"):
        if name not in parts:
            raise InputError(
                f"The config is cut short: it lacks the `{name}` part. {_RERUN_REMEDY}"
            )
    heading_lines, line_number = {}, frr.count("\n") + 1
    for name, path, body in sections:
        heading_lines[f"{name} {path}" if name == "pmacct" else name] = line_number
        line_number += body.count("\n")
    speeds = (line.partition(" ") for line in parts["speeds"].splitlines())
    listeners = map(parse_unsigned_int, parts["listeners"].split())
    return Host(
        frr,
        is_complete=True,
        heading_lines=heading_lines,
        links=_decode_json_part(list[Link], parts, "interfaces"),
        speeds_mbps={
            name: n for name, _, word in speeds if (n := parse_unsigned_int(word.strip()))
        },
        ruleset=_decode_json_part(_Ruleset, parts, "nftables").nftables,
        listeners=frozenset(group for group in listeners if group is not None),
        daemons=frozenset(parts["daemons"].split()),
        pmacct={path: body for name, path, body in sections if name == "pmacct"},
        modules=parts.get("blackbox", ""),
        is_probing=any(section[:2] == ("blackbox", "running") for section in sections),
    )


def _decode_json_part(expected_type: Any, parts: Mapping[str, str], name: str) -> Any:
    try:
        return TypeAdapter(expected_type).validate_python(json.loads(parts[name]))
    except ValueError, ValidationError, RecursionError:
        raise InputError(f"The config's `{name}` part is damaged. {_RERUN_REMEDY}") from None
