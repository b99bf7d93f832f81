"""Accounts for each statement that bears on sampling or probes: parsed, harmless or unknown.

A platform's `statements.toml` lists its blocks. In a block, whatever matches neither `parsed` nor
`harmless` is unknown, so a statement that the reader skips is reported unless it is listed.
"""

import tomllib
from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import replace
from functools import cache, cached_property
from itertools import chain
from pathlib import Path

from pydantic import Field

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import ConfiguredProbe, Setting, UnknownStatement
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import Side, filter_by_kind
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.parsing.node import NEGATIONS
from nornir_monplace.platforms.parsing.statements import (
    PatternTrie,
    Statement,
    Words,
    compile_patterns,
)

TRUNCATED = Setting(kind="truncated")
# The maximum number of unknown statements stored per dependency, which limits snapshot size.
# Further ones are dropped: one is enough to mark what depends on a block.
_MAX_PER_DEPENDENCY = 10
_MAX_BLOCK_CHARACTERS = 160


class BlockRule(Frozen):
    """One entry of a `statements.toml`. The first rule that covers a statement applies."""

    # Patterns for the beginning of a statement's path. "" is the top level.
    block: tuple[str, ...]
    # If not empty, the rule covers only statements that start with one of these keywords.
    keywords: tuple[str, ...] = ()
    # What relies on the block, with `block`'s captures in braces: an entry of
    # `Stream.dependencies`, `sampling`, `sflow`, `interface NAME`, `probes` or `probe NAME`.
    dependency: str
    side: Side = "sampling"
    # The documents that list the block's statements.
    source: str = Field(min_length=1)
    # Patterns of the statements that the platform's reader parses.
    parsed: tuple[str, ...] = ()
    # The allowlist: these change neither what is sampled or probed, nor where it is sent.
    harmless: tuple[str, ...] = ()

    @cached_property
    def block_trie(self) -> PatternTrie:
        return compile_patterns(self.block)

    @cached_property
    def keyword_trie(self) -> PatternTrie:
        return compile_patterns(f"[no|default] {keyword}" for keyword in self.keywords)

    @cached_property
    def statement_trie(self) -> PatternTrie:
        return compile_patterns((*self.parsed, *self.harmless))


@cache
def load_block_rules(path: Path) -> tuple[BlockRule, ...]:
    return tuple(map(BlockRule.model_validate, tomllib.loads(path.read_text("utf-8"))["blocks"]))


def find_unknown_statements(
    statements: Iterable[Statement], rules: Sequence[BlockRule]
) -> Iterator[Setting]:
    """A setting of kind `unknown` for each statement in a block that its rule does not list."""
    unknown_sections: set[tuple[Words, ...]] = set()
    counts: dict[str, int] = {}
    rules_by_word: dict[str, list[BlockRule]] = {}
    for statement in statements:
        parents, words, _ = statement
        if parents in unknown_sections:
            unknown_sections.add((*parents, words))
            continue
        path = (*chain.from_iterable(parents), *words)
        if path[0] not in rules_by_word:
            rules_by_word[path[0]] = [rule for rule in rules if _can_cover(rule, path[0])]
        if unknown := _check_statement(statement, path, rules_by_word[path[0]]):
            unknown_sections.add((*parents, words))
            count = counts[unknown.dependency] = counts.get(unknown.dependency, 0) + 1
            if count <= _MAX_PER_DEPENDENCY:
                name = f"{unknown.dependency} {count}"
                yield Setting(kind="unknown", name=name, statement=unknown)


def _can_cover(rule: BlockRule, first_word: str) -> bool:
    """Return False if `rule` matches no statement whose path starts with `first_word`."""
    trie = rule.keyword_trie if rule.block_trie.is_terminal else rule.block_trie
    return trie.find_unknown_keywords((first_word,)) is None


def _check_statement(
    statement: Statement, path: Words, rules: Iterable[BlockRule]
) -> UnknownStatement | None:
    """Return `statement` as unknown if the first of `rules` that covers `path` does not list it."""
    for rule in rules:
        if (match := rule.block_trie.match_prefix(path)) is None:
            continue
        # Advance `start` to the end of the matched heading, so that its remaining words are not
        # treated as part of the statement.
        start = 0
        for heading in statement.parents:
            start += len(heading) if start < match.length else 0
        start = max(start, match.length)
        if rule.keywords and rule.keyword_trie.match_prefix(path[start:]) is None:
            continue
        words = path[max(start, len(path) - len(statement.words)) :]
        keywords = rule.statement_trie.find_unknown_keywords(words)
        if keywords and words[0] in NEGATIONS:
            keywords = rule.statement_trie.find_unknown_keywords(words[1:])
            keywords = keywords and (words[0], *keywords)
        if keywords is None:
            return None
        dependency = rule.dependency.format_map(match.captures)
        return UnknownStatement(
            block=" ".join(path[: match.length])[:_MAX_BLOCK_CHARACTERS],
            line_number=statement.line_number,
            keywords=" ".join(keywords),
            dependency=dependency[:_MAX_BLOCK_CHARACTERS],
            is_probe=rule.side == "probes",
        )
    return None


def mark_unverified_streams(
    streams: Iterable[Stream], settings: Collection[Setting], ports: Ports
) -> Iterator[Stream | Finding]:
    """`streams`, with `unverified` set on those that depend on an unknown statement."""
    statements = [s.statement for s in settings if s.statement and not s.statement.is_probe]
    is_truncated = bool(filter_by_kind(settings, TRUNCATED.kind))
    if not statements and not is_truncated:
        yield from streams
        return
    affected = {_normalise_dependency(statement.dependency) for statement in statements}
    in_use: set[str] = set()
    for stream in streams:
        shared = affected & _list_dependencies(stream, ports)
        in_use |= shared if stream.served else set()
        yield replace(stream, unverified=True) if shared or is_truncated else stream
    for statement in statements:
        is_used = _normalise_dependency(statement.dependency) in in_use
        yield _build_finding("statement-unknown", statement, "sampler", is_used=is_used)
    if is_truncated:
        yield Finding(
            id="config-truncated",
            severity="unknown",
            message="The config is truncated: it ends at a pager prompt, or lacks its final `end`. "
            "The missing lines may change what is sampled.",
            remedy="Save it again after `terminal length 0`.",
        )


def report_unknown_probe_statements(
    settings: Iterable[Setting], probes: Iterable[ConfiguredProbe]
) -> Iterator[Finding]:
    """Yield a finding for each unknown statement in a probe block of `settings`."""
    in_use = {name for p in probes if p.running for name in ("probes", f"probe {p.name}")}
    for setting in settings:
        if (statement := setting.statement) and statement.is_probe:
            is_used = statement.dependency in in_use
            yield _build_finding("probe-statement-unknown", statement, "probe", is_used=is_used)


def _normalise_dependency(dependency: str) -> str:
    kind, _, name = dependency.partition(" ")
    return f"{kind} {get_interface_key(name)}" if kind == "interface" else dependency


def _list_dependencies(stream: Stream, ports: Ports) -> set[str]:
    port = ports.get_parent_port(stream.interface)
    interfaces = [
        stream.interface,
        port,
        *ports.list_bundle_members(port),
        ports.get_bundle_name(port),
    ]
    if stream.scope == "port":
        interfaces += [child.name for child in ports.list_subinterfaces(port)]
    names = (f"interface {get_interface_key(name)}" for name in interfaces if name)
    return {"sampling", stream.protocol, *stream.dependencies, *names}


def _build_finding(
    finding_id: str, statement: UnknownStatement, dependant: str, *, is_used: bool
) -> Finding:
    location = f"in `{statement.block}`" if statement.block else "at the top level"
    if statement.line_number:
        location += f", line {statement.line_number},"
    effect = (
        f"A {dependant} depends on it, so that {dependant} cannot count toward a pass."
        if is_used
        else f"No working {dependant} depends on it."
    )
    return Finding(
        id=finding_id,
        severity="unknown" if is_used else "info",
        message=f"The statement `{statement.keywords}` {location} is unknown. {effect}",
        remedy="Check its effect in the vendor's guide. Remove it, or report it so that it is "
        "added to the allowlist.",
    )
