"""Inheritance from port profiles, interface templates and IOS-XR's groups.

Inherited lines precede a section's explicit lines, lowest precedence first, so the last line wins.
"""

import re
from functools import lru_cache

from nornir_monplace.errors import InputError
from nornir_monplace.platforms.parsing.interfaces import SectionCopier
from nornir_monplace.platforms.parsing.node import Node

MAX_PROFILE_DEPTH = 8

_PROFILE_REFERENCES = ("inherit port-profile", "source template", "profile", "apply-template")
_PROFILE_METADATA = ("state", "description", "max-ports")
_GROUP_WORDS = ("apply-group", "exclude-group")
# Patterns that risk catastrophic backtracking raise InputError: a repeated repeat or alternation,
# or more than `_MAX_REPEATS` repeats.
_REPEATED_GROUP = re.compile(r"[*+?|}].*\)[*+{]")
_MAX_REPEATS = 5

# A group's name, and its section at the level that is being filled in.
GroupSource = tuple[str, Node]


def find_profiles(root: Node) -> dict[str, Node]:
    """NX-OS's enabled port profiles, IOS's and IOS-XR's templates, and EOS's interface profiles."""
    profiles = {node.words[-1]: node for node in root.find_all("template")}
    for node in root.find_all("port-profile"):
        if node.has_line("state enabled"):
            profiles[node.words[-1]] = node
    for node in root.find_all("interface profile"):
        profiles[node.words[-1]] = commands = Node()
        for command in node.find_all("command"):
            if command.args:
                commands.add(command.args).line_number = node.lines[command.words].line_number
    return profiles


def find_undefined_names(root: Node, profiles: dict[str, Node]) -> tuple[str, ...]:
    """The profiles, templates and groups that are applied, but that the config does not hold."""
    headings = (*root.find_all("group"), *root.find_all("port-profile"))
    defined = {*profiles, *(heading.words[-1] for heading in headings)}
    used = {
        name for line in root.walk() if line.words[0] == "apply-group" for name in line.words[1:]
    }
    for interface in root.find_all("interface"):
        used.update(filter(None, map(interface.get_value, _PROFILE_REFERENCES)))
    return tuple(sorted(used - defined))


def apply_profiles(root: Node, profiles: dict[str, Node], copier: SectionCopier) -> None:
    for interface in root.children if profiles else ():
        if interface.words[0] != "interface":
            continue
        current: Node | None = interface
        for _ in range(MAX_PROFILE_DEPTH):
            names = (
                (current.get_value(command) for command in _PROFILE_REFERENCES) if current else ()
            )
            current = next((profiles[name] for name in names if name in profiles), None)
            if current is not None:
                lines = [
                    line for line in current.children if line.words[0] not in _PROFILE_METADATA
                ]
                _prepend_lines(lines, interface, copier, deep=True)


def _prepend_lines(lines: list[Node], target: Node, copier: SectionCopier, deep: bool) -> None:
    copier.consume_budget(len(lines))
    new = {
        n.words: Node(n.words, inherited=True, line_number=n.line_number)
        for n in lines
        if n.words not in target.lines
    }
    target.lines = new | target.lines
    for line in lines if deep else ():
        _prepend_lines(line.children, target.lines[line.words], copier, deep)


def apply_groups(root: Node, copier: SectionCopier) -> None:
    """Apply IOS-XR's `apply-group` to `root` in place. Precedence: the deeper statement, then the
    group listed first, then the longer match.
    """
    groups = {node.args[0]: node for node in root.find_all("group") if len(node.args) == 1}
    for node in groups.values():
        del root.lines[node.words]
    if groups:
        _apply_groups_recursively(root, (), [], groups, copier)


def _apply_groups_recursively(
    node: Node,
    path: tuple[tuple[str, ...], ...],
    sources: list[GroupSource],
    groups: dict[str, Node],
    copier: SectionCopier,
) -> None:
    applied, excluded = ([n for x in node.find_all(w) for n in x.args] for w in _GROUP_WORDS)
    local_sources = [(name, groups[name]) for name in applied if name in groups]
    for words in path:
        local_sources = _find_child_sources(local_sources, words)
    sources = [source for source in local_sources + sources if source[0] not in excluded]
    for _, source in sources:
        literal = [line for line in source.children if not _has_pattern(line.words)]
        _prepend_lines(literal, node, copier, deep=False)
    for words, child in node.lines.items():
        child_sources = _find_child_sources(sources, words)
        if child_sources or child.lines:
            _apply_groups_recursively(child, (*path, words), child_sources, groups, copier)


def _find_child_sources(sources: list[GroupSource], words: tuple[str, ...]) -> list[GroupSource]:
    """Return the subsections of `sources` whose heading matches `words`, by precedence."""
    child_sources = []
    for name, source in sources:
        matching = [
            line for line in source.children if line.lines and _matches_patterns(line.words, words)
        ]
        child_sources += [(name, line) for line in sorted(matching, key=_get_precedence_key)]
    return child_sources


def _get_precedence_key(line: Node) -> tuple[int, str]:
    """Sort patterns with more literal characters first, then alphabetically."""
    return -sum(character.isalnum() for character in line.text), line.text


def _has_pattern(words: tuple[str, ...]) -> bool:
    return any(word.startswith("'") for word in words)


def _matches_patterns(patterns: tuple[str, ...], words: tuple[str, ...]) -> bool:
    return len(patterns) == len(words) and all(
        bool(_compile_group_pattern(pattern).fullmatch(word[:64]))
        if pattern[0] == "'"
        else pattern == word
        for pattern, word in zip(patterns, words, strict=True)
    )


@lru_cache(maxsize=1024)
def _compile_group_pattern(quoted: str) -> re.Pattern[str]:
    pattern = quoted.strip("'").replace("[:digit:]", "0-9").replace("[:alpha:]", "A-Za-z")
    error = InputError("A `group` has a pattern that is wrong or too intricate. Simplify it.")
    repeats = sum(map(pattern.count, "*+{"))
    if len(pattern) > 256 or repeats > _MAX_REPEATS or _REPEATED_GROUP.search(pattern):
        raise error
    try:
        return re.compile(pattern, re.IGNORECASE)
    except re.error, OverflowError:
        raise error from None
