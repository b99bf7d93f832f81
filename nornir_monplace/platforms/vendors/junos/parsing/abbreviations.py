"""Typed commands as the device would print them: keywords in full, and one statement a line.

`set prot sflow sample-rate ingress 100 egress 200` is two statements. Only the hierarchies that
bear on sampling are known, and the rest of a path stays as it is.
"""

from collections.abc import Iterator, Mapping

Path = tuple[str, ...]
# The keywords that may come next. `*` is any name or value.
Grammar = Mapping[str, "Grammar"]


def _build_value_grammar(*keywords: str) -> dict[str, Grammar]:
    return {keyword: {"*": {}} for keyword in keywords}


_RATES: dict[str, Grammar] = {"sample-rate": _build_value_grammar("ingress", "egress") | {"*": {}}}
_SFLOW: Grammar = {
    "collector": {"*": _build_value_grammar("udp-port", "routing-instance")},
    "interfaces": {"*": _RATES | _build_value_grammar("polling-interval")},
    **_RATES,
    **_build_value_grammar("polling-interval", "source-ip"),
}
_INPUT = {"input": _build_value_grammar("rate", "run-length", "max-packets-per-second")}
_SERVER: Grammar = {
    **_build_value_grammar("port", "routing-instance", "version"),
    **dict.fromkeys(("version9", "version-ipfix"), _build_value_grammar("template")),
}
_OUTPUT: Grammar = {
    "flow-server": {"*": _SERVER},
    "inline-jflow": _build_value_grammar("source-address", "flow-export-rate"),
}
_INSTANCE: Grammar = {**_INPUT, "family": {"*": {**_INPUT, "output": _OUTPUT}}}
_FAMILY: Grammar = {"sampling": {"input": {}, "output": {}}, "address": {"*": {}}}
_TOP: Grammar = {
    "protocols": {"sflow": _SFLOW},
    "forwarding-options": {"sampling": {**_INSTANCE, "instance": {"*": _INSTANCE}}},
    "chassis": {"fpc": {"*": _build_value_grammar("sampling-instance")}},
    "interfaces": {"*": {"unit": {"*": {"family": {"*": _FAMILY}}}}},
}


def expand_statements(typed: Path) -> Iterator[Path]:
    """Yield each statement in the path `typed`, with its keywords expanded."""
    path: list[str] = []
    # `levels[i]` is the grammar of the words that may follow `path[:i]`.
    levels = [_TOP]
    for position, word in enumerate(typed):
        if not levels[-1]:
            # The statement is complete, so a keyword of an enclosing level starts a new one.
            above = [depth for depth in range(2, len(levels)) if word in levels[depth]]
            if above:
                yield tuple(path)
                del path[above[-1] :], levels[above[-1] + 1 :]
        keyword = _match_keyword(word, levels[-1])
        if keyword is None:
            yield (*path, *typed[position:])
            return
        path.append(word if keyword == "*" else keyword)
        levels.append(levels[-1][keyword])
    yield tuple(path)


def _match_keyword(word: str, grammar: Grammar) -> str | None:
    if word in grammar:
        return word
    candidates = [keyword for keyword in grammar if len(word) > 1 and keyword.startswith(word)]
    return candidates[0] if len(candidates) == 1 else "*" if "*" in grammar else None
