"""A device's config change, with the lines that remove a sampler marked."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nornir_monplace.common.interface_names import get_traffic_key

_NEGATIONS = ("no", "delete", "default", "deactivate")


class ConfigLine(NamedTuple):
    text: str
    is_negation: bool
    # The interface whose sampler the line removes.
    removed_interface: str | None


def annotate_lines(config: str, removed_interfaces: Sequence[str]) -> Iterator[ConfigLine]:
    """A negation removes a sampler if it, or the block that it is in, names the interface."""
    by_key = {get_traffic_key(name): name for name in removed_interfaces}
    block_words: list[str] = []
    for line in config.splitlines():
        words = re.sub(r" unit (\d+)", r".\1", line).split()
        if not line[:1].isspace():
            block_words = words if words[:1] == ["interface"] else []
        is_negation = bool(words) and words[0] in _NEGATIONS
        keys = map(get_traffic_key, (*words, *block_words) if is_negation and by_key else ())
        yield ConfigLine(line, is_negation, next((by_key[k] for k in keys if k in by_key), None))
