"""The two ways that Junos prints a config: nested braces, and `set` commands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from nornir_monplace.common.interface_names import get_parent_name
from nornir_monplace.errors import InputError
from nornir_monplace.platforms.parsing.terminal_noise import clean_lines
from nornir_monplace.platforms.vendors.junos.parsing.abbreviations import Path, expand_statements
from nornir_monplace.platforms.vendors.junos.parsing.node import Node

MAX_DEPTH = 128
# Maximum words per statement, far above any real bracketed list; more raises InputError.
_MAX_WORDS = 200_000

_TOKEN = re.compile(
    r"""
      "(?P<quoted>(?:[^"\\]++|\\.)*+)"
    | (?P<comment>/\*.*?(?:\*/|\Z) | \#[^\n]*)
    | (?P<word><[^\s<>;{}"]*> | [^\s;{}\[\]"](?:[^\s;{}\[\]"]++|\[[^\s;{}\[\]"]*\])*+)
    | (?P<mark>[;{}\[\]\n])
    """,
    re.VERBOSE | re.DOTALL,
)
# What the command line prints around a config: `{master:0}`, `[edit]`, `me@r1> show ...`.
_TERMINAL = re.compile(
    r"\{(?:master|backup|primary|secondary|linecard)[^{}]*\}(?:\[edit.*\])?\s*$"
    r"|\[edit.*\]\s*$|[\w.-]+@[\w.:-]+[>#]|!"
)
_COMMANDS = frozenset(
    {"set", "delete", "deactivate", "activate", "protect", "unprotect", "edit", "top", "up"}
)
_TAGS = frozenset({"inactive:", "protect:", "replace:", "active:", "delete:"})


@dataclass
class _Statement:
    words: list[str] = field(default_factory=list)
    # Where its `[ list ]` starts and stops among the words.
    list_start: int | None = None
    list_stop: int | None = None
    # `;`, `{`, `}` or a line feed.
    end: str = "\n"
    line_number: int | None = None

    def list_paths(self, skip: int) -> list[Path]:
        """Its words after the first `skip`, once for each member of its list."""
        if self.list_start is None:
            return [tuple(self.words[skip:])]
        stop = len(self.words) if self.list_stop is None else self.list_stop
        head = tuple(self.words[skip : self.list_start])
        paths = [(*head, member) for member in self.words[self.list_start : stop]] or [head]
        if self.words[stop:]:
            paths.append((*head[:-1], *self.words[stop:]))
        return paths


def read_statements(text: str) -> Node:
    """The active statements of a config, before any inheritance."""
    reader = _Reader()
    lines = (line if not _TERMINAL.match(line) or '"' in line else "" for line in clean_lines(text))
    for statement in _tokenize_statements("\n".join(lines)):
        reader.apply_statement(statement)
    return reader.build_tree()


def _tokenize_statements(text: str) -> Iterator[_Statement]:
    current, line_number, offset = _Statement(), 1, 0
    for token in _TOKEN.finditer(text):
        delimiter = token["mark"]
        if not current.words:
            line_number += text.count("\n", offset, token.start())
            current.line_number, offset = line_number, token.start()
        if len(current.words) > _MAX_WORDS:
            raise InputError(
                f"A statement has over {_MAX_WORDS:,} words. Check that it is a config."
            )
        if token.lastgroup == "quoted":
            current.words.append(re.sub(r'\\(["\\])', r"\1", token["quoted"]))
        elif token.lastgroup == "word":
            current.words.append(token["word"])
        elif delimiter == "[":
            current.list_start, current.list_stop = len(current.words), None
        elif delimiter == "]":
            current.list_stop = len(current.words)
        elif delimiter == "\n" and current.list_start is not None and current.list_stop is None:
            continue
        elif delimiter is not None:
            if current.words or delimiter != "\n":
                current.end = delimiter
                yield current
            current = _Statement()
    if current.words:
        yield current


class _Reader:
    def __init__(self) -> None:
        self.root = Node()
        # For each open brace: its path, and whether it is active.
        self.blocks: list[tuple[Path, bool]] = []
        self.editing: Path = ()
        self.inactive: dict[Path, None] = {}
        self.deactivated: dict[Path, None] = {}
        self.protected: dict[Path, None] = {}
        # The last unterminated statement, which becomes a block's heading if the next line is `{`.
        self.unfinished = _Statement()

    def apply_statement(self, statement: _Statement) -> None:
        if statement.end == "{" and not statement.words:
            statement, statement.end = self.unfinished, "{"
        self.unfinished = _Statement()
        if not self.blocks and statement.words[:1] and statement.words[0] in _COMMANDS:
            for path in statement.list_paths(skip=1):
                for expanded in expand_statements(self.editing + path):
                    self._apply_command(
                        statement.words[0], _normalise_path(expanded), statement.line_number
                    )
        elif statement.end == "\n":
            self.unfinished = statement
        else:
            self._apply_curly_statement(statement)

    def _apply_curly_statement(self, statement: _Statement) -> None:
        parent_path, active = self.blocks[-1] if self.blocks else ((), True)
        tags = [word for word in statement.words[:3] if word in _TAGS]
        paths = [
            _normalise_path(parent_path + path) for path in statement.list_paths(skip=len(tags))
        ]
        if "inactive:" in tags and active:
            self.inactive.update(dict.fromkeys(paths))
        if "protect:" in tags:
            self.protected.update(dict.fromkeys(paths))
        active = active and "inactive:" not in tags and "delete:" not in tags
        if active:
            for path in paths:
                self.root.add(path, line_number=statement.line_number)
        if statement.end == "{":
            self.blocks.append((paths[0], active))
        elif statement.end == "}" and self.blocks:
            self.blocks.pop()

    def _apply_command(self, verb: str, path: Path, line_number: int | None) -> None:
        match verb:
            case "set" if path:
                parent = self.root.add(path[:-1], line_number=line_number)
                if path[-1] in parent.words and not parent.words[path[-1]].words:
                    del parent.words[path[-1]]  # re-add it as the latest value
                parent.add(path[-1:], line_number=line_number)
            case "delete":
                _remove_path(self.root, path)
                self.deactivated = {p: None for p in self.deactivated if p[: len(path)] != path}
            case "deactivate":
                self.deactivated[path] = None
            case "activate":
                self.deactivated.pop(path, None)
            case "protect":
                self.protected[path] = None
            case "unprotect":
                self.protected.pop(path, None)
            case "edit":
                self.editing = path
            case "top":
                self.editing = ()
            case "up":
                self.editing = self.editing[:-1]

    def build_tree(self) -> Node:
        if self.blocks:
            raise InputError(
                "The config ends inside a { block }, so it is cut short. Save it again, whole."
            )
        for path in self.deactivated:
            _remove_path(self.root, path)
        root = self.root.find("configuration") or self.root
        root.inactive = (*self.inactive, *self.deactivated)
        root.protected = tuple(self.protected)
        return root


def _remove_path(root: Node, path: Path) -> None:
    if path:
        root.get_section(*path[:-1]).words.pop(path[-1], None)


def _normalise_path(path: Path) -> Path:
    """`path` as the device would store it: `interfaces xe-0/0/0.0` is short for `... unit 0`."""
    if len(path) > MAX_DEPTH:
        raise InputError(f"The config nests over {MAX_DEPTH} deep. Check that it is a config.")
    index = 2 if path[:1] == ("groups",) else 0
    if path[index : index + 1] == ("interfaces",) and len(path) > index + 1:
        name = path[index + 1]
        if port := get_parent_name(name):
            return (*path[: index + 1], port, "unit", name[len(port) + 1 :], *path[index + 2 :])
    return path
