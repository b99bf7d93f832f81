"""The lines of an indented config that are commands: no comment, prompt, banner or script."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from nornir_monplace.platforms.parsing.terminal_noise import clean_lines


class Line(NamedTuple):
    indent: int
    # Empty for a blank line, a comment or `exit`, which end a section in a file with no indents.
    words: tuple[str, ...]
    # The 1-based line number in the file.
    number: int


_NO_COMMAND = re.compile(
    r"[!#]|[\w./:@()-]+[#>]|Building configuration|Current configuration"
    r"|(?:end|exit|exit-[\w-]+|quit|end-group|end-template)$"
)
# Commands that are followed by a delimiter, free text, and the delimiter again.
_DELIMITED = re.compile(
    r"(?P<command>banner(?: +[a-z][a-z-]+)?|aaa authentication (?:banner|fail-message)"
    r"|ip (?:admission|auth-proxy) auth-proxy-banner \w+|menu \S+ (?:title|prompt)"
    r"|vacant-message|refuse-message)(?:\s+|$|(?=[\x03^]))(?P<rest>.*)"
)
# The first line of a block in another language, and the line that ends it.
_EMBEDDED_BLOCKS = {
    "policy": (r"route-policy \S", "end-policy"),
    "set": (r"[a-z-]+-set [^\s]+(?: \S+)?$", "end-set"),
    "macro": (r"macro name \S", "@"),
    "script": (r"(?:comment|action bash|code(?: unit \S+)?)$", "EOF"),
    "key": (r"-----BEGIN ", "-----END"),
}
_EMBEDDED_BLOCK_START = re.compile(
    "|".join(f"(?P<{k}>{start})" for k, (start, _) in _EMBEDDED_BLOCKS.items())
)
# A NetFlow object's name may hold spaces, between quotes.
_NAMES_AN_OBJECT = re.compile(r"(?:ip |ipv6 )?flow |sampler |exporter |record ")
_MAY_BE_INDENTED = ("script", "key")
# Characters parsed per line; the rest is ignored. No supported command is this long.
_MAX_COMMAND_LENGTH = 2**16


def iter_command_lines(text: str) -> Iterator[Line]:
    lines = [line.expandtabs() for line in clean_lines(text)]
    margin = min((_measure_indent(line) for line in lines if line.strip()), default=0)
    blocks = _BlockScanner([line.strip() for line in lines])
    position = 0
    while position < len(lines):
        line, indent = blocks.lines[position], _measure_indent(lines[position]) - margin
        number = position + 1
        if _NO_COMMAND.match(line, 0, _MAX_COMMAND_LENGTH):
            line = ""
        elif (banner := _DELIMITED.fullmatch(line)) and (indent == 0 or banner["rest"]):
            line, position = banner["command"], blocks.find_banner_end(position, banner["rest"])
        elif terminator := _find_block_terminator(line[:_MAX_COMMAND_LENGTH], indent):
            position = blocks.find_block_end(position, terminator)
        yield Line(indent, _split_words(line[:_MAX_COMMAND_LENGTH]), number)
        position += 1


def _split_words(line: str) -> tuple[str, ...]:
    quoted = '"' in line and _NAMES_AN_OBJECT.match(line)
    return tuple(re.findall(r'"[^"]*"|\S+', line) if quoted else line.split())


def _find_block_terminator(line: str, indent: int) -> str | None:
    """The line that ends the block in another language which `line` opens, if it opens one."""
    match = _EMBEDDED_BLOCK_START.match(line)
    kind = match.lastgroup if match else None
    if kind is None or (indent > 0 and kind not in _MAY_BE_INDENTED):
        return None
    return _EMBEDDED_BLOCKS[kind][1]


def _measure_indent(line: str) -> int:
    return len(line) - len(line.lstrip())


class _BlockScanner:
    """Finds where free text ends, scanning to the end of the file at most once per terminator."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines
        self.absent: set[tuple[str, bool]] = set()

    def find_banner_end(self, start: int, rest: str) -> int:
        # IOS prints its control character as the two characters ^C; on NX-OS, ^ is a delimiter.
        for delimiter in ("^C", "^") if rest.startswith("^C") else (rest[:1],) if rest else ():
            if delimiter in rest[len(delimiter) :]:
                return start
            if end := self._find_next_line(start, delimiter, anywhere=True):
                return end
        # EOS has no delimiter and ends a banner with `EOF`. If a tool has removed the delimiters,
        # end at the next `!`.
        end = None if rest else self._find_next_line(start, "EOF")
        return end or self._find_next_line(start, "!") or start

    def find_block_end(self, start: int, terminator: str) -> int:
        return self._find_next_line(start, terminator, anywhere=terminator.startswith("-")) or start

    def _find_next_line(self, start: int, terminator: str, anywhere: bool = False) -> int | None:
        if (terminator, anywhere) not in self.absent:
            for position in range(start + 1, len(self.lines)):
                line = self.lines[position]
                if line == terminator or (anywhere and terminator in line):
                    return position
            self.absent.add((terminator, anywhere))
        return None
