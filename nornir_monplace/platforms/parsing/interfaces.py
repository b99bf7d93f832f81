"""Gives each interface one section, headed `interface NAME`, however the config grouped them."""

import re

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.errors import InputError
from nornir_monplace.platforms.parsing.node import Node

MAX_RANGE_PORTS = 20_000
# Maximum lines that ranges, profiles and groups may expand to; more raises InputError, so that a
# small file cannot exhaust memory.
MAX_COPIED_LINES = 2_000_000
# The heading under which EOS's `interface defaults` is stored, so that it is not parsed as an
# interface.
INTERFACE_DEFAULTS = "interface-defaults"

# Arguments of `interface` that name no interface: preconfigured absent hardware, and EOS's profiles
# and defaults.
_NOT_INTERFACES = ("preconfigure", "profile", "defaults")
# Without the keyword `range`, only these types form a range: `eth1-2` is a valid name on Linux.
_BARE_RANGE = re.compile(
    r"(?:[Ee]thernet|Eth?|[Pp]ort-[Cc]hannel|Po|Vlan|[Ll]oopback) ?\d[\d/.]* ?[-,].*"
)
_SPAN = re.compile(
    r"([A-Za-z][A-Za-z-]*)?((?:\d+[/.])*)(\d{1,9})(?:-(?:\D*(?:\d+[/.])*)(\d{1,9}))?"
)


class SectionCopier:
    """Copies sections, and raises InputError beyond `MAX_COPIED_LINES` lines per config."""

    def __init__(self) -> None:
        self.remaining_lines = MAX_COPIED_LINES

    def consume_budget(self, line_count: int) -> None:
        self.check_budget(line_count)
        self.remaining_lines -= line_count

    def check_budget(self, line_count: int) -> None:
        if line_count > self.remaining_lines:
            raise InputError(
                f"The config's ranges, profiles and groups give over {MAX_COPIED_LINES:,} lines. "
                "Check that it is a real config."
            )

    def copy_children(self, source: Node, target: Node) -> None:
        self.consume_budget(len(source.lines) + 1)
        for words, child in source.lines.items():
            copy = target.add(words)
            copy.line_number = child.line_number
            if child.lines:
                self.copy_children(child, copy)


def separate_interfaces(root: Node, copier: SectionCopier) -> None:
    """Rewrite `root` in place so that each interface has exactly one section."""
    sections: dict[str, Node] = {}
    ordered: list[Node] = []
    for node in root.lines.values():
        if node.words[0].lower() != "interface" or len(node.words) < 2:
            ordered.append(node)
            continue
        if node.words[1] == "defaults":
            ordered.append(Node((INTERFACE_DEFAULTS,), node.lines))
        headings = _expand_heading(node.words[1:])
        copier.check_budget(len(headings) * len(node.lines))
        for name, *rest in headings:
            key = get_interface_key(name)
            if key not in sections:
                sections[key] = Node(("interface", name, *rest))
                ordered.append(sections[key])
            elif len(name) > len(sections[key].words[1]):
                sections[key].words = ("interface", name, *rest)
            copier.copy_children(node, sections[key])
    root.lines = {node.words: node for node in ordered}


def _expand_heading(words: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Return one heading per interface named by `words`, the arguments of `interface`."""
    if words[0] in _NOT_INTERFACES:
        return []
    if words[0] == "range" or _BARE_RANGE.fullmatch(" ".join(words)):
        return [(name,) for name in expand_interface_ranges("".join(words[words[0] == "range" :]))]
    if len(words) > 1 and words[1][0].isdigit():  # `GigabitEthernet 0/1`
        return [(words[0] + words[1], *words[2:])]
    return [words]


def expand_interface_ranges(ranges: str) -> list[str]:
    """Each name in a list such as `Gi1/0/1-4,Gi1/0/7` or `Ethernet1-4,7`."""
    names: list[str] = []
    interface_type = ""
    for part in ranges.split(","):
        if span := _SPAN.fullmatch(part):
            interface_type = span[1] or interface_type
            numbers = range(int(span[3]), int(span[4] or span[3]) + 1)
            if len(names) + len(numbers) > MAX_RANGE_PORTS:
                raise InputError(f"A range has over {MAX_RANGE_PORTS:,} interfaces. Correct it.")
            names += [f"{interface_type}{span[2]}{number}" for number in numbers]
    return names
