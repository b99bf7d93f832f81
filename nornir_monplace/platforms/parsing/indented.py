"""A config tree for the indented platforms: EOS, IOS, IOS-XR, NX-OS and FRR.

    tree = parse(text)
    for interface in tree.find_all("interface"):
        name, cost = interface.args[0], interface.get_int("ip ospf cost")

Look-ups match whole words from the start of a line, in any case, and a later line overrides an
earlier one, as on a device. The tree holds what is in force: each interface has one section, with
what it gets from ranges, profiles and groups. Comments, banners and policy bodies are left out.
"""

from collections.abc import Iterable

from nornir_monplace.platforms.parsing.inheritance import (
    apply_groups,
    apply_profiles,
    find_profiles,
    find_undefined_names,
)
from nornir_monplace.platforms.parsing.interfaces import SectionCopier, separate_interfaces
from nornir_monplace.platforms.parsing.lines import Line, iter_command_lines
from nornir_monplace.platforms.parsing.nesting import nest_lines
from nornir_monplace.platforms.parsing.node import Node, parse_unsigned_int

__all__ = ["Node", "parse", "parse_lines", "parse_unsigned_int"]


def parse(text: str) -> Node:
    """The tree of a running config, or of a backup or terminal log of one."""
    return parse_lines(iter_command_lines(text))


def parse_lines(lines: Iterable[Line]) -> Node:
    root = nest_lines(lines)
    profiles, copier = find_profiles(root), SectionCopier()
    separate_interfaces(root, copier)
    root.undefined = find_undefined_names(root, profiles)
    apply_profiles(root, profiles, copier)
    apply_groups(root, copier)
    return root
