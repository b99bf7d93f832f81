"""Reads `show running-config formal`, where each line repeats the sections that it is in."""

import re
from collections.abc import Iterator

from nornir_monplace.platforms.parsing import indented
from nornir_monplace.platforms.parsing.lines import Line, iter_command_lines

_FAMILY = r"address-family \S+(?: (?:unicast|multicast|labeled-unicast|evpn|vpls-vpws|flowspec))?"
_INTERFACE = r"interface (?:preconfigure )?\S+"
# Maps the pattern of each parsed top-level section to the pattern that opens a subsection at any
# depth in it.
_SECTIONS = {
    rf"{_INTERFACE}(?: l2transport| point-to-point)?": r"(?!)",
    r"flow exporter-map \S+": r"version \S+",
    r"flow monitor-map \S+": r"sflow options",
    r"sampler-map \S+": r"(?!)",
    r"router ospf(?:v3)? \S+": r"(?:vrf|area|interface|multi-area-interface) \S+|stub-router \S+",
    r"router isis \S+": rf"{_INTERFACE}|{_FAMILY}",
    r"router bgp \S+": rf"(?:vrf|neighbor|neighbor-group|session-group) \S+|{_FAMILY}",
    r"router (?:static|eigrp \S+|rip)": rf"vrf \S+|{_FAMILY}",
    r"vrf \S+": _FAMILY,
    r"l2vpn": r"(?:bridge group|bridge-domain|routed interface|interface|vfi) \S+",
    r"mpls (?:ldp|traffic-eng)": rf"{_INTERFACE}|named-tunnels",
    r"segment-routing": r"traffic-eng",
    r"ipv[46] access-list \S+": r"(?!)",
    r"ipsla": r"(?:schedule |reaction )?operation \d+|type (?:icmp|udp|mpls lsp) \S+",
}
_OPENERS = [
    (re.compile(f"({a})(?: |$)"), re.compile(f"({b})(?: |$)")) for a, b in _SECTIONS.items()
]
_GROUP = re.compile(r"(group \S+) ")
_FORMAL_LINE = (
    r"interface \S+ (?:l2transport )?"
    r"(?:ipv[46]|description|flow|bundle|shutdown|vrf|mtu|encapsulation)\b"
    r"|(?:flow (?:exporter|monitor)-map|sampler-map|router (?:ospf|isis|bgp)) \S+ [a-z]"
)


def parse_config(text: str) -> indented.Node:
    """The tree of a config in either style."""
    if re.search(f"^(?:{_FORMAL_LINE})", text, re.MULTILINE):
        return indented.parse_lines(_convert_to_indented(text))
    return indented.parse(text)


def _convert_to_indented(text: str) -> Iterator[Line]:
    for indent, words, number in iter_command_lines(text):
        line = " ".join(words)
        parts = [line] if indent else list(_split_formal_line(line))
        for depth, part in enumerate(parts):
            yield Line(indent + depth, tuple(part.split()), number)


def _split_formal_line(line: str) -> Iterator[str]:
    """The sections that a line is in, outermost first, and then its own command."""
    if group := _GROUP.match(line):
        yield group[1]
        line = line[group.end() :]
    for outer, inner in _OPENERS:
        if opened := outer.match(line):
            while opened:
                yield opened[1]
                line = line[opened.end() :]
                opened = inner.match(line)
            break
    if line:
        yield line
