"""Iterate over the objects of a JSON file without holding the file in memory."""

import json
import re
from collections.abc import Iterator
from typing import Any

from nornir_monplace.errors import InputError

# An object is parsed only with this many characters buffered, which makes it the size limit.
_MAX_OBJECT_LENGTH = 2**20
_SEPARATORS = re.compile(r"[\s,\[\]]*")
# ClickHouse's `FORMAT JSON` wraps its rows in one object, after the columns' names and types.
_WRAPPER_START = re.compile(r'\{\s*"meta"\s*:\s*\[.*?\]\s*,\s*"data"\s*:(?=\s*\[)', re.DOTALL)


def iter_json_objects(chunks: Iterator[str], path: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each object with its line number. They may be concatenated, or in arrays."""
    decode = json.JSONDecoder().raw_decode
    text, position, line, depth = "", 0, 1, 0
    is_exhausted = in_wrapper = False
    while True:
        while len(text) - position < _MAX_OBJECT_LENGTH and not is_exhausted:
            chunk = next(chunks, None)
            text, position, is_exhausted = text[position:] + (chunk or ""), 0, chunk is None
        if (separators := _SEPARATORS.match(text, position)) and (gap := separators[0]):
            depth += gap.count("[") - gap.count("]")
            position, line = separators.end(), line + gap.count("\n")
            continue
        if position == len(text) and not depth and not in_wrapper:
            return
        is_trailer = in_wrapper and not depth
        if is_trailer:
            # The wrapper's remaining keys, such as `rows`, parse as an object of their own.
            text, position, in_wrapper = "{" + text[position:], 0, False
        if wrapper := _WRAPPER_START.match(text, position):
            value, end, in_wrapper = None, wrapper.end(), True
        else:
            try:
                value, end = decode(text, position)
            except ValueError, RecursionError:
                value, end = None, position
            if not isinstance(value, dict):
                raise InputError(
                    f"{path}, line {line}: not a whole JSON record of up to 1 MiB. If the file was "
                    "truncated, or copied while the collector was writing it, export it again."
                )
        if value is not None and not is_trailer:
            yield line, value
        position, line = end, line + text.count("\n", position, end)
