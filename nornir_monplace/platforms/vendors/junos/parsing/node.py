"""One word of a Junos statement, and all that follows it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from nornir_monplace.platforms.parsing.node import parse_unsigned_int


@dataclass(eq=False, slots=True)
class Node:
    name: str = ""
    # The words that follow this one, in order. A `[ list ]` gives one for each member.
    words: dict[str, Node] = field(default_factory=dict, repr=False)
    # True if the node comes only from a group or an interface range, so that `delete` cannot remove
    # it.
    inherited: bool = False
    # On the root: the paths of the statements that were left out for being inactive.
    inactive: tuple[tuple[str, ...], ...] = ()
    # On the root: the paths that `protect` guards against change.
    protected: tuple[tuple[str, ...], ...] = ()
    # On the root: the groups that are applied but not defined.
    undefined: tuple[str, ...] = ()
    # The 1-based line number of the first statement that contains this word.
    line_number: int | None = None

    @property
    def children(self) -> list[Node]:
        return list(self.words.values())

    def find(self, *path: str) -> Node | None:
        node = self
        for word in path:
            if word not in node.words:
                return None
            node = node.words[word]
        return node

    def get_section(self, *path: str) -> Node:
        """Like `find`, but an empty node when there is none, so that look-ups chain."""
        return self.find(*path) or Node()

    def has_path(self, *path: str) -> bool:
        return self.find(*path) is not None

    def get_values(self, *path: str) -> list[str]:
        """Every word that follows `path`: a list's members, or the names of the entries."""
        return list(self.get_section(*path).words)

    def get_value(self, *path: str) -> str | None:
        """Return the effective value at `path`: the last explicit one, or else the first inherited
        one, or None.
        """
        choices = self.get_section(*path).children
        explicit = [choice for choice in choices if not choice.inherited]
        return explicit[-1].name if explicit else choices[0].name if choices else None

    def get_int(self, *path: str) -> int | None:
        return parse_unsigned_int(self.get_value(*path))

    def iter_paths(self) -> Iterator[tuple[str, ...]]:
        """Every statement under this node, as `display set` would word it."""
        for word, child in self.words.items():
            if child.words:
                yield from ((word, *rest) for rest in child.iter_paths())
            else:
                yield (word,)

    def add(
        self, path: Sequence[str], inherited: bool = False, line_number: int | None = None
    ) -> Node:
        node = self
        for word in path:
            if word not in node.words:
                node.words[word] = Node(word, inherited=inherited, line_number=line_number)
            node = node.words[word]
        return node
