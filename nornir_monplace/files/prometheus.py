"""Query results, as Prometheus's HTTP API or `promtool query` gives them."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from nornir_monplace.errors import InputError

_SERIES = re.compile(r"^([\w:]*)\{(.*)\} =>((?:\s*\S+ @\[[^\]\n]*\])+)", re.MULTILINE)
_LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')
_NOT_BLANK = re.compile(r"\S")
_SAMPLE = re.compile(r"(\S+) @\[([^\]]*)\]")


def is_query_result(text: str) -> bool:
    return text.lstrip().startswith(("{", "[")) or _is_promtool_output(text)


def _is_promtool_output(text: str) -> bool:
    """Return whether `text` starts with a series in `promtool`'s text format."""
    return _SERIES.match(text[:100_000].lstrip()) is not None


def parse_series[Parsed](
    text: str, location: str, remedy: str, convert: Callable[[Mapping[str, Any]], Parsed]
) -> list[Parsed]:
    """Apply `convert` to each series of the responses in `text` while parsing, to limit memory."""
    converted: list[Parsed] = []

    def convert_series(entry: dict[str, Any]) -> Any:
        if not isinstance(entry.get("metric"), dict):
            return entry
        converted.append(convert(entry))
        return None

    try:
        if _is_promtool_output(text):
            return [convert(entry) for entry in _iter_promtool_series(text)]
        decoder, offset = json.JSONDecoder(object_hook=convert_series), 0
        while start := _NOT_BLANK.search(text, offset):
            response, offset = decoder.raw_decode(text, start.start())
            _check_response(response, location, remedy)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{location}, line {error.lineno}: not valid JSON ({error.msg}). {remedy}"
        ) from None
    except AttributeError, KeyError, TypeError, ValueError, RecursionError, OverflowError:
        raise InputError(f"{location}: not a Prometheus query result. {remedy}") from None
    return converted


def _check_response(response: Any, location: str, remedy: str) -> None:
    if isinstance(response, dict) and response.get("status") == "error":
        message = str(response.get("error"))[:200]
        raise InputError(f"{location}: Prometheus refused the query ({message!r}). {remedy}")
    for key in ("data", "result"):
        if isinstance(response, dict):
            response = response.get(key, response)
    if not isinstance(response, list) or any(entry is not None for entry in response):
        raise ValueError("not a list of series")


def _iter_promtool_series(text: str) -> Iterator[dict[str, Any]]:
    for name, labels, samples in _SERIES.findall(text):
        metric = {"__name__": name} if name else {}
        for key, value in _LABEL.findall(labels):
            with suppress(ValueError):  # Go has a few escapes that JSON lacks
                value = json.loads(f'"{value}"')
            metric[key] = value
        yield {"metric": metric, "values": [pair[::-1] for pair in _SAMPLE.findall(samples)]}
