"""One line of an indented config, and the look-ups on the lines under it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

NEGATIONS = ("no", "default")


@dataclass(eq=False)
class Node:
    """A line, and the lines indented under it."""

    words: tuple[str, ...] = ()
    # The child nodes by their words, in config order. A section that is opened twice is one child.
    lines: dict[tuple[str, ...], Node] = field(default_factory=dict, repr=False)
    # On a result of `find` or `find_all`: the words after the matched prefix.
    args: tuple[str, ...] = ()
    # True if the line comes only from a profile, template or group, so that `no` cannot remove it.
    inherited: bool = False
    # On the root: the profiles, templates and groups that are applied but not defined.
    undefined: tuple[str, ...] = ()
    # The 1-based line number in the file; None if the node corresponds to no single line.
    line_number: int | None = None

    @property
    def text(self) -> str:
        return " ".join(self.words)

    @property
    def children(self) -> list[Node]:
        return list(self.lines.values())

    def find_all(self, start: str) -> list[Node]:
        """The children that begin with the words of `start`, with the rest in `args`."""
        prefix = _split_lowercase(start)
        return [
            Node(words, child.lines, words[len(prefix) :], child.inherited)
            for words, child in self.lines.items()
            if words[0].lower() == prefix[0] and _starts_with(words, prefix)
        ]

    def find(self, start: str) -> Node | None:
        """Return the last child that begins with `start`, unless a later `no` or `default` negates
        it.
        """
        prefix = _split_lowercase(start)
        negated: list[tuple[str, ...]] = []
        for words, child in reversed(self.lines.items()):
            if words[0].lower() == prefix[0] and _starts_with(words, prefix):
                if not any(words[: len(negation)] == negation for negation in negated):
                    return Node(words, child.lines, words[len(prefix) :], child.inherited)
            elif words[0] in NEGATIONS and _starts_with(words[1:], prefix):
                negated.append(words[1:])
        return None

    def get_section(self, *starts: str) -> Node:
        """Apply `find` to each of `starts` in turn. Return an empty node if one is absent."""
        node = self
        for start in starts:
            node = node.find(start) or Node()
        return node

    def has_line(self, start: str) -> bool:
        return self.find(start) is not None

    def get_flag(self, line: str) -> bool | None:
        """True after exactly `line`, False after `no line`, None when the default holds."""
        expected = _split_lowercase(line)
        for words in reversed(self.lines):
            negated = words[0] in NEGATIONS and words[0] != expected[0]
            if len(words) == len(expected) + negated and _starts_with(words[negated:], expected):
                return None if negated and words[0] == "default" else not negated
        return None

    def get_value(self, start: str) -> str | None:
        """The word after `start`."""
        child = self.find(start)
        return child.args[0] if child and child.args else None

    def get_int(self, start: str) -> int | None:
        """Return the unsigned integer after `start`, from the last line that has one."""
        if not self.has_line(start):
            return None
        numbers = (
            parse_unsigned_int(line.args[0]) for line in self.find_all(start)[::-1] if line.args
        )
        return next((number for number in numbers if number is not None), None)

    def get_word_after(self, keyword: str) -> str | None:
        """The word after `keyword` in this node's own line."""
        if keyword in self.words[:-1]:
            return self.words[self.words.index(keyword) + 1]
        return None

    def walk(self) -> Iterator[Node]:
        """Every line under this one, at any depth."""
        for child in self.lines.values():
            yield child
            yield from child.walk()

    def add(self, words: tuple[str, ...]) -> Node:
        """Return the child with `words`, creating it if absent. A leaf child is moved
        to the end.
        """
        child = self.lines.get(words)
        if child is None or not child.lines:
            child = self.lines.pop(words, None) or Node(words)
            self.lines[words] = child
        return child


def parse_unsigned_int(word: str | None) -> int | None:
    return int(word) if word and word.isascii() and word.isdigit() and len(word) < 20 else None


@lru_cache(maxsize=4096)
def _split_lowercase(text: str) -> tuple[str, ...]:
    return tuple(text.lower().split())


def _starts_with(words: tuple[str, ...], prefix: tuple[str, ...]) -> bool:
    if len(words) < len(prefix):
        return False
    for word, expected in zip(words, prefix, strict=False):
        if word != expected and word.lower() != expected:
            return False
    return True
