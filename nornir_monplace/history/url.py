"""Parse the URL of a Prometheus server, with the options of a history."""

import math
import re
import time
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, urlsplit

from nornir_monplace.errors import InputError
from nornir_monplace.files.times import parse_times

_DEFAULTS = {"days": "7d", "step": "5m", "timeout": "60s"}
_OPTIONS = ("days", "start", "end", "step", "match", "query", "timeout", "tenant")
_UNIT_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
# Steps in one history. A longer range is refused.
_MAX_STEPS = 200_000
# URL decoding turns the + of a UTC offset into a space, which this matches.
_DECODED_PLUS = re.compile(r"(?<=:\d\d) (?=\d\d:\d\d$)")
_QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'")


@dataclass(frozen=True)
class HistoryRequest:
    # The URL without user name, password or options, so that messages may show it.
    server: str
    credentials: tuple[str, str] | None = field(repr=False)
    start_s: int
    end_s: int
    step_s: int
    timeout_s: float
    # Label matchers without their braces, such as `job="snmp"`.
    match: str
    # A PromQL expression that replaces the default selectors.
    query: str | None
    # The value of the X-Scope-OrgID header.
    tenant: str | None


def is_url(source: object) -> bool:
    return isinstance(source, str) and re.match(r"https?://", source, re.IGNORECASE) is not None


def parse_url(url: str) -> HistoryRequest:
    try:
        parts = urlsplit(url)
        _ = parts.port
    except ValueError:
        parts = urlsplit("")
    # An @ after the host shows that a password's /, ? or # has ended the host part early.
    tail = unquote(parts.path + parts.fragment) + _QUOTED.sub("", unquote(parts.query))
    if not parts.hostname or "@" in tail or "%40" in parts.hostname:
        raise InputError(
            "The history's URL is not valid. Write it as http://host:9090, and percent-encode a "
            "password's punctuation."
        )
    prefix = re.sub(r"(/api/v1(/query_range)?|/graph|/query)?/*$", "", parts.path, count=1)
    server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{prefix}"
    options = _DEFAULTS | {name: value.strip() for name, value in parse_qsl(parts.query)}
    if unknown := sorted(options.keys() - set(_OPTIONS)):
        raise InputError(f"{server}: unknown option {unknown[0]!r}. Use {', '.join(_OPTIONS)}.")

    def parse_option_s(name: str, unit: str = "s") -> float:
        text = options[name]
        if name in _DEFAULTS:
            duration = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)([smhdw]?)", text)
            value = float(duration[1]) * _UNIT_S[duration[2] or unit] if duration else math.nan
        else:
            parsed = parse_times([_DECODED_PLUS.sub("+", text)])
            value = math.nan if parsed.is_ambiguous else float(parsed.seconds[0])
        if not value > 0:
            example = _DEFAULTS.get(name, "2025-01-31T14:05:00Z")
            raise InputError(f"{server}: {name}={text} cannot be read. Write it as {example}.")
        return value

    step_s = math.ceil(parse_option_s("step"))
    end_s = int(parse_option_s("end") if "end" in options else time.time() // step_s * step_s)
    default_start_s = max(end_s - parse_option_s("days", "d"), 0)
    start_s = int(parse_option_s("start") if "start" in options else default_start_s)
    if not 1 <= (end_s - start_s) / step_s <= _MAX_STEPS:
        raise InputError(
            f"{server}: the range must hold from 1 to {_MAX_STEPS:,} steps. Change `step`, "
            "`days`, `start` or `end`."
        )
    credentials = parts.username and (unquote(parts.username), unquote(parts.password or ""))
    return HistoryRequest(
        server,
        credentials or None,
        start_s,
        end_s,
        step_s,
        timeout_s=parse_option_s("timeout"),
        match=options.get("match", "").removeprefix("{").removesuffix("}"),
        query=options.get("query"),
        tenant=options.get("tenant"),
    )
