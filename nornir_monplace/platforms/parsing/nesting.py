"""Nests the lines of an indented config into sections."""

import re
from collections.abc import Iterable

from nornir_monplace.errors import InputError
from nornir_monplace.platforms.parsing.abbreviations import Words, expand_keywords
from nornir_monplace.platforms.parsing.lines import Line
from nornir_monplace.platforms.parsing.node import NEGATIONS, Node

MAX_DEPTH = 64

# Commands that never open a section, so a line indented further by mistake is not under them.
_LEAVES = frozenset(
    {"bandwidth", "banner", "bundle", "channel-group", "cost", "description", "encapsulation"}
    | {"feature", "hostname", "mtu", "no", "passive-interface", "router-id", "sflow", "shutdown"}
    | {"speed", "switchport"}
)
_INTERFACE_LEAVES = frozenset({"flow", "ip", "ipv4", "ipv6", "isis", "ospfv3", "vrf"})

# For a config without indentation: the commands that open a section, and those that are valid only
# at the top level.
_SECTION_START = re.compile(
    r"interface |router |ipv6 router ospf |flow (?:record|exporter|monitor) |sampler |ip sla \d"
)
_GLOBAL = re.compile(
    r"hostname |feature |ip(?:v6)? rout(?:e|ing)\b|ip sla |ip flow-export "
    r"|(?:no )?sflow (?!enable|egress)"
)


def nest_lines(lines: Iterable[Line]) -> Node:
    """Build a config tree from the indentation of `lines`, and return its root."""
    root = Node()
    open_sections = [(-1, root)]
    history = _LineIndex()
    for indent, words, number in _infer_indents(list(lines)):
        if not words:
            continue
        while open_sections[-1][0] >= indent:
            open_sections.pop()
        if len(open_sections) > MAX_DEPTH:
            raise InputError(f"The config nests over {MAX_DEPTH} deep. Check that it is a config.")
        parent = open_sections[-1][1]
        words = expand_keywords(words, parent.words)
        node = history.apply_line(parent, words)
        node.line_number = node.line_number or number
        in_interface = parent.words[:1] == ("interface",)
        if words[0] not in _LEAVES and not (in_interface and words[0] in _INTERFACE_LEAVES):
            open_sections.append((indent, node))
    return root


class _LineIndex:
    """Applies lines as a device does: `no X` and `default X` remove earlier lines
    starting with X.
    """

    def __init__(self) -> None:
        # A section's lines by their first word, and by their first two.
        self._entered: dict[tuple[Node, Words], list[Words]] = {}

    def apply_line(self, parent: Node, words: Words) -> Node:
        if words[0] not in NEGATIONS:
            for start in {words[:1], words[:2]}:
                self._entered.setdefault((parent, start), []).append(words)
        elif negated := words[1:]:
            for earlier in self._entered.get((parent, negated[:2]), ()):
                if earlier[: len(negated)] == negated:
                    parent.lines.pop(earlier, None)
            if words[:2] == ("default", "interface") and not parent.words:
                self.apply_line(parent, negated)
        return parent.add(words)


def _infer_indents(lines: list[Line]) -> list[Line]:
    """`lines`, with the indents that a device would give them if they have none at all."""
    if len({line.indent for line in lines if line.words}) > 1:
        return lines
    result, inside = [], False
    for _, words, number in lines:
        text = " ".join(words and expand_keywords(words))
        if _SECTION_START.match(text):
            result.append(Line(0, words, number))
            inside = True
        else:
            inside = inside and bool(words) and not _GLOBAL.match(text)
            result.append(Line(int(inside), words, number))
    return result
