"""A config as a flat list of statements, and patterns in the notation of command references.

In a pattern, `a|b` is either keyword, `flow-*` any keyword with that prefix, `[...]` optional,
`*` any value, `#` a number and `...` the rest of the line. `<name>` captures a value, and `<id>`
a number.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, product
from typing import NamedTuple

from nornir_monplace.platforms.parsing.node import Node

Words = tuple[str, ...]

_KEYWORD = re.compile(r"[a-z][a-z0-9_-]{0,39}")


class Statement(NamedTuple):
    # The headings of the enclosing sections, outermost first. A Junos path has none.
    parents: tuple[Words, ...]
    words: Words
    line_number: int | None = None


def list_statements(node: Node, parents: tuple[Words, ...] = ()) -> Iterator[Statement]:
    """Every line of an indented config that is in force, each section before its lines."""
    for child in node.lines.values():
        yield Statement(parents, child.words, child.line_number)
        if child.lines:
            yield from list_statements(child, (*parents, child.words))


class PrefixMatch(NamedTuple):
    length: int
    captures: dict[str, str]


@dataclass
class PatternTrie:
    """A set of patterns, with one word on each edge."""

    keywords: dict[str, PatternTrie] = field(default_factory=dict)
    wildcards: dict[str, PatternTrie] = field(default_factory=dict)
    is_terminal: bool = False

    def match_prefix(self, words: Words) -> PrefixMatch | None:
        """The longest pattern that `words` start with."""
        best = PrefixMatch(0, {}) if self.is_terminal else None
        for token, child in self._iter_matching_edges(words[0]) if words else ():
            rest = child.match_prefix(words[1:])
            if rest and (best is None or rest.length >= best.length):
                captured = {token[1:-1]: words[0]} if token.startswith("<") else {}
                best = PrefixMatch(rest.length + 1, captured | rest.captures)
        return best

    def find_unknown_keywords(self, words: Words) -> Words | None:
        """None if `words` are a pattern or its beginning.

        Otherwise the words up to the first one that no pattern has, with `*` for each value.
        """
        nodes = [self]
        masked_words: list[str] = []
        for word in words:
            if any("..." in node.wildcards for node in nodes):
                return None
            edges = [edge for node in nodes for edge in node._iter_matching_edges(word)]
            if not edges:
                takes_value = any(node.wildcards for node in nodes)
                return (
                    *masked_words,
                    word if _KEYWORD.fullmatch(word) and not takes_value else "*",
                )
            masked_words.append(word if any(token[0].isalpha() for token, _ in edges) else "*")
            nodes = [child for _, child in edges]
        return None

    def _iter_matching_edges(self, word: str) -> Iterator[tuple[str, PatternTrie]]:
        if (keyword := word.lower()) in self.keywords:
            yield keyword, self.keywords[keyword]
        for token, child in self.wildcards.items():
            if word.isdecimal() if token in ("#", "<id>") else _matches_wildcard(token, keyword):
                yield token, child


def _matches_wildcard(token: str, word: str) -> bool:
    return token.startswith("<") or (token.endswith("*") and word.startswith(token[:-1]))


def compile_patterns(patterns: Iterable[str]) -> PatternTrie:
    root = PatternTrie()
    for tokens in chain.from_iterable(map(_expand_pattern, patterns)):
        node = root
        for token in tokens:
            is_wildcard = token in ("#", "...") or token[0] == "<" or token[-1] == "*"
            edges = node.wildcards if is_wildcard else node.keywords
            node = edges.setdefault(token, PatternTrie())
        node.is_terminal = True
    return root


def _expand_pattern(pattern: str) -> Iterator[Words]:
    """Each sequence of tokens that `pattern` stands for."""
    parts: list[list[Words]] = []
    for optional, required in re.findall(r"\[([^\]]*)\]|(\S+)", pattern):
        choices = list(product(*(token.split("|") for token in (optional or required).split())))
        parts.append([*choices, ()] if optional else choices)
    return (tuple(chain.from_iterable(choice)) for choice in product(*parts))
