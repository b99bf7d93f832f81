"""A command line as EOS, IOS, IOS-XR and NX-OS have it: modes, `no`, and a config tree.

Indentation means nothing on the way in. A line is tried in the current mode, then in each
enclosing one, as on a device. The fakes share no code with the package's readers and templates.
"""

import copy
import re
from dataclasses import dataclass, field

ADDRESS = r"(?:\d+\.\d+\.\d+\.\d+|[0-9a-fA-F]*:[0-9a-fA-F:]+)"


class InvalidCommandError(Exception):
    """The parser does not know the line. Drivers notice this."""


class RejectedCommandError(Exception):
    """The line is well formed, and the device will not have it. Some drivers do not notice."""


@dataclass
class Command:
    """`key` says which line it is; entering it with another `value` replaces the old one."""

    key: str
    value: str = ""
    # The commands of the submode that this command enters.
    mode: list[Command] = field(default_factory=list)
    # A pattern for the complete line in its default form, which the running config omits.
    default: str | None = None
    # True if the running config shows the `no` form, which only `default` removes.
    keeps_no: bool = False

    def match(self, line, removing=False):
        value = f"(?: {self.value})" + "?" * removing if self.value else ""
        return re.fullmatch(f"(?P<key>{self.key}){value}", line)


def parse_config_tree(text):
    """Indented text as nested dicts of lines."""
    root = {}
    stack = [(-1, root)]
    for raw in text.splitlines():
        line, depth = raw.strip(), len(raw) - len(raw.lstrip())
        if line not in ("", "!", "end"):
            while stack[-1][0] >= depth:
                stack.pop()
            stack.append((depth, stack[-1][1].setdefault(line, {})))
    return root


def iter_config_paths(tree, parent_path=()):
    for line, children in tree.items():
        yield (*parent_path, line)
        yield from iter_config_paths(children, (*parent_path, line))


def find_lines_with_prefix(tree, prefix):
    return [line for line in tree if f"{line} ".startswith(f"{prefix} ")]


def check_value_range(line, pattern, low, high):
    """Raise InvalidCommandError if `pattern` captures a number outside [`low`, `high`]."""
    matched = re.search(pattern, line)
    if matched and not low <= int(matched[1]) <= high:
        raise InvalidCommandError(line)


class CliConfig:
    """Subclasses give the commands, and the rules in `check_line` and `check_commit`."""

    commands = ()
    indent = " "
    header = ""
    footer = "end\n"

    def __init__(self, text):
        self.tree = parse_config_tree(text)
        self._modes = []

    def copy(self):
        return copy.deepcopy(self)

    def __deepcopy__(self, memo):
        clone = copy.copy(self)
        clone.tree, clone._modes = copy.deepcopy(self.tree), []
        return clone

    def get_statement_paths(self):
        return set(iter_config_paths(self.tree))

    def render_config_text(self):
        blocks = (self._render_block(line, children, 0) for line, children in self.tree.items())
        return self.header + "".join(blocks) + self.footer

    def _render_block(self, line, children, depth):
        inner = "".join(self._render_block(*child, depth + 1) for child in children.items())
        return f"{self.indent * depth}{line}\n{inner}{self.render_block_end(line, children, depth)}"

    def render_block_end(self, line, children, depth):
        return "!\n" if depth == 0 and (children or line.startswith("interface ")) else ""

    def begin(self):
        self._modes = []

    def enter(self, raw):
        line = " ".join(raw.split())
        if not line or line.startswith("!"):
            return None
        if line in ("end", "root", "exit"):
            self._modes = self._modes[:-1] if line == "exit" else []
            return None
        verb, _, rest = line.partition(" ")
        removing = verb in ("no", "default")
        line = rest if removing else line
        for depth in range(len(self._modes), -1, -1):
            commands = self._modes[depth - 1][1] if depth else self.commands
            for command in commands:
                if matched := command.match(line, removing):
                    del self._modes[depth:]
                    return self._run(command, matched["key"], line, verb if removing else None)
        raise InvalidCommandError(raw)

    def _run(self, command, key, line, negation):
        path = tuple(name for name, _ in self._modes)
        node = self.tree
        for name in path:
            node = node[name]
        same = [
            old
            for old in node
            if (matched := command.match(old.removeprefix("no "), True)) and matched["key"] == key
        ]
        self.check_line(path, line, bool(negation))
        hidden = command.default and re.fullmatch(command.default, line)
        for old in same:
            if negation or hidden or old != self.normalise_line(line):
                del node[old]
        if negation:
            if negation == "no" and command.keeps_no:
                node[f"no {line}"] = {}
            self.remove_dependents(path, line)
        elif not hidden:
            node.setdefault(self.normalise_line(line), {})
            if command.mode:
                self._modes.append((self.normalise_line(line), command.mode))

    def normalise_line(self, line):
        """The line as the device prints it."""
        return line

    def check_line(self, path, line, removing):
        """Raise InvalidCommandError or RejectedCommandError if `line` is not allowed."""

    def remove_dependents(self, path, line):
        """Remove the statements that depend on the removed `line` under `path`."""

    def check_commit(self, running):
        """Raise RejectedCommandError if this candidate cannot replace `running`."""

    def find_references(self, pattern):
        """The paths whose last line holds the pattern as whole words."""
        return [
            p for p in iter_config_paths(self.tree) if re.search(rf"(?<!\S){pattern}(?!\S)", p[-1])
        ]

    def require_interface(self, name):
        if f"interface {name}" not in self.tree:
            raise InvalidCommandError(name)
