"""What Junos statements inherit: from interface ranges, and then from groups."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import product

from nornir_monplace.errors import InputError
from nornir_monplace.platforms.vendors.junos.parsing.node import Node

MAX_RANGE_PORTS = 20_000

_APPLY = ("apply-groups", "apply-groups-except")
_IMPLICIT_GROUPS = ("junos-defaults", "${node}", "re0", "re1")
_MEMBERSHIP = ("member", "member-range")
_PORT = re.compile(r"([a-z]+-)(\d{1,4})/(\d{1,4})/(\d{1,4})")
# `[0-3]` or `[1,5,7-9]` in a member.
_NUMBERS = re.compile(r"\[(\d{1,4}(?:[-, ]\d{1,4})*)\]")
# The assumed ports per PIC and PICs per slot, for a `member-range` that spans several PICs or
# slots.
_MAX_PORTS, _MAX_PICS = 48, 4

# A group's name, and its node at the level that is being filled in.
GroupSource = tuple[str, Node]


def apply_ranges(root: Node) -> None:
    """Give each member of an `interface-range` the range's statements."""
    interfaces = root.get_section("interfaces")
    ranges = interfaces.words.pop("interface-range", Node())
    patterns_by_range = {entry.name: _list_members(entry) for entry in ranges.children}
    _check_size(sum(map(len, patterns_by_range.values())))
    # The config does not list installed ports, so match `*` against the ports that it names
    # anywhere.
    in_ranges = (name for names in patterns_by_range.values() for name in names if "*" not in name)
    ports = list(dict.fromkeys((*interfaces.words, *in_ranges)))
    members = {name: _match_ports(patterns, ports) for name, patterns in patterns_by_range.items()}
    _check_size(sum(map(len, members.values())))
    for entry in ranges.children:
        shared = Node(words={w: n for w, n in entry.words.items() if w not in _MEMBERSHIP})
        for name in members[entry.name]:
            _copy_children(shared, interfaces.add([name], inherited=True))
    if members:
        _expand_range_names(root.get_section("protocols"), members)


def _expand_range_names(node: Node, members: dict[str, list[str]]) -> None:
    """Under `protocols`, a range's name stands for each of its members."""
    for child in node.children:
        if node.name in ("interface", "interfaces") and child.name in members:
            del node.words[child.name]
            for name in members[child.name]:
                _copy_children(child, node.add([name], inherited=True))
        else:
            _expand_range_names(child, members)


def _match_ports(patterns: list[str], ports: list[str]) -> list[str]:
    names: list[str] = []
    for pattern in dict.fromkeys(patterns):
        names += [n for n in ports if fnmatchcase(n, pattern)] if "*" in pattern else [pattern]
        _check_size(len(names))
    return names


def _list_members(entry: Node) -> list[str]:
    """List the members of the range `entry`: port names, or patterns with `*`."""
    names = [
        name for pattern in entry.get_values("member") for name in _expand_member_pattern(pattern)
    ]
    for first in entry.get_section("member-range").children:
        for last in first.get_values("to"):
            names += _expand_member_range(first.name, last)
    _check_size(len(names))
    return names


def _expand_member_pattern(pattern: str) -> list[str]:
    names = [""]
    for position, part in enumerate(_NUMBERS.split(pattern)):
        choices = [part]
        if position % 2:
            spans = [span.split("-") for span in re.split("[, ]", part)]
            choices = [str(n) for span in spans for n in range(int(span[0]), int(span[-1]) + 1)]
        _check_size(len(names) * len(choices))
        names = [name + choice for name in names for choice in choices]
    return names


def _expand_member_range(first: str, last: str) -> list[str]:
    start, stop = _PORT.fullmatch(first), _PORT.fullmatch(last)
    if not start or not stop:
        return [first, last]
    low, high = (tuple(int(n) for n in end.groups()[1:]) for end in (start, stop))
    slots = range(low[0], high[0] + 1)
    pics = range(max(_MAX_PICS, low[1] + 1, high[1] + 1))
    ports = range(max(_MAX_PORTS, low[2] + 1, high[2] + 1))
    _check_size(len(slots) * len(pics) * len(ports))
    positions = (position for position in product(slots, pics, ports) if low <= position <= high)
    return [start[1] + "/".join(map(str, position)) for position in positions]


def _check_size(port_count: int) -> None:
    if port_count > MAX_RANGE_PORTS:
        raise InputError(f"Interface ranges hold over {MAX_RANGE_PORTS:,} ports. Correct them.")


def _copy_children(source: Node, target: Node) -> None:
    for word, child in source.words.items():
        _copy_children(child, target.add([word], inherited=True, line_number=child.line_number))


def apply_groups(root: Node) -> None:
    """Apply `apply-groups` to `root` in place. Precedence: the deeper statement, then the group
    listed first.
    """
    groups = root.words.pop("groups", Node())
    defined = {*groups.words, *_IMPLICIT_GROUPS}
    defined.update(path[1] for path in root.inactive if len(path) == 2 and path[0] == "groups")
    root.undefined = tuple(
        sorted({*_iter_applied_groups(root), *_iter_applied_groups(groups)} - defined)
    )
    # Each routing engine or cluster node applies only its own group, so read the config as `re0` or
    # `node0` does.
    for first, second in (("re0", "re1"), ("node0", "node1")):
        if groups.has_path(first):
            groups.words.pop(second, None)
    if groups.has_path("node0"):
        groups.words["${node}"] = groups.words["node0"]
    _apply_groups_recursively(root, (), [], groups)


def _iter_applied_groups(node: Node) -> Iterator[str]:
    yield from node.get_values("apply-groups")
    for child in node.words.values():
        if child.words:
            yield from _iter_applied_groups(child)


def _apply_groups_recursively(
    node: Node, path: tuple[str, ...], sources: list[GroupSource], groups: Node
) -> None:
    if sources or node.has_path("apply-groups"):
        sources = _resolve_sources(node, path, sources, groups)
    for keyword in _APPLY:
        node.words.pop(keyword, None)
    for _, source in sources:
        for word, child in source.words.items():
            if not _is_wildcard(word) and word not in _APPLY and not _is_wildcard_only(child):
                node.add([word], inherited=True, line_number=child.line_number)
    for word, child in node.words.items():
        child_sources = [
            (name, match)
            for name, source in sources
            for match in _find_matching_children(source, word)
        ]
        _apply_groups_recursively(child, (*path, word), child_sources, groups)


def _resolve_sources(
    node: Node, path: tuple[str, ...], parent_sources: list[GroupSource], groups: Node
) -> list[GroupSource]:
    """Return the group nodes that apply to `node`, highest precedence first, including nested
    groups and excluding those in `apply-groups-except`.
    """
    excepted = set(node.get_values("apply-groups-except"))
    for _, source in parent_sources:
        excepted.update(source.get_values("apply-groups-except"))
    local_sources = [
        s
        for name in node.get_values("apply-groups")
        for s in _find_sources_at_path(groups, name, path)
    ]
    stack = (local_sources + parent_sources)[::-1]
    names_by_source: dict[Node, str] = {}
    while stack:
        name, source = stack.pop()
        if name not in excepted and source not in names_by_source:
            names_by_source[source] = name
            nested = source.get_values("apply-groups")
            stack += [s for inner in nested for s in _find_sources_at_path(groups, inner, path)][
                ::-1
            ]
    return [(name, source) for source, name in names_by_source.items()]


def _find_sources_at_path(groups: Node, name: str, path: tuple[str, ...]) -> list[GroupSource]:
    """Return the nodes that match `path` in the group `name`, and in the groups that it applies at
    its top level.
    """
    names = [name]
    for outer in names:
        names += [inner for inner in groups.get_values(outer, "apply-groups") if inner not in names]
    sources = [(name, groups.get_section(name)) for name in names]
    for word in path:
        sources = [
            (name, match) for name, node in sources for match in _find_matching_children(node, word)
        ]
    return sources


def _find_matching_children(source: Node, word: str) -> list[Node]:
    return [
        child
        for key, child in source.words.items()
        if key == word or (_is_wildcard(key) and fnmatchcase(word, key[1:-1]))
    ]


def _is_wildcard(word: str) -> bool:
    return word.startswith("<") and word.endswith(">")


def _is_wildcard_only(source: Node) -> bool:
    """Return whether every statement of `source` is under a wildcard, which extends existing
    entries and never creates one.
    """
    return bool(source.words) and all(
        _is_wildcard(word) or _is_wildcard_only(child) for word, child in source.words.items()
    )
