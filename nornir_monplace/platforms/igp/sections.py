"""Look-ups that the IGPs of the indented platforms share."""

from collections.abc import Iterable

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.parsing.interfaces import expand_interface_ranges

_TEMPORARY_KEYWORDS = ("on-startup", "on-switchover", "on-proc-restart", "on-proc-migration")


def format_process_name(protocol: str, tag: str) -> str:
    return f"{protocol} {tag}".rstrip()


def find_first_number(scopes: Iterable[Node], *commands: str) -> int | None:
    """The number after one of `commands`, from the first scope that has one."""
    numbers = (scope.get_int(command) for scope in scopes for command in commands)
    return next((number for number in numbers if number is not None), None)


def is_permanent(section: Node, command: str) -> bool:
    """Return whether `section` has `command` (max-metric or the overload bit) without any of
    `_TEMPORARY_KEYWORDS`, such as `on-startup`.
    """
    lines = section.find_all(command) if section.has_line(command) else []
    return any(not any(word in line.args for word in _TEMPORARY_KEYWORDS) for line in lines)


class PassiveList:
    """A process's `passive-interface` lines, from scopes given innermost first."""

    def __init__(self, scopes: list[Node]) -> None:
        self.by_default = False
        self.explicit: dict[str, bool] = {}
        for line in (line for scope in reversed(scopes) for line in scope.children):
            passive = line.words[0] != "no"
            command, *rest = line.words[not passive :] or ("",)
            if command != "passive-interface" or not rest:
                continue
            if rest[0] == "default":
                self.by_default = passive
            else:
                text = "".join(rest)
                for name in (text, *expand_interface_ranges(text)):
                    self.explicit[get_interface_key(name)] = passive

    def __contains__(self, name: str) -> bool:
        return self.explicit.get(get_interface_key(name), self.by_default)

    def is_explicitly_passive(self, name: str) -> bool:
        """Whether a line of its own makes `name` passive."""
        return self.explicit.get(get_interface_key(name), False)


def get_heading_vrf(heading: Node) -> str | None:
    name = heading.get_word_after("vrf")
    return None if name == "default" else name
