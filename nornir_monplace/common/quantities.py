"""Parse and format human-readable numbers: `16,384`, `1.234,5`, `10G`, `95%`."""

import math
import re
from typing import Any, Literal, Protocol

DecimalMark = Literal[".", ","]

_SPACING = re.compile(r"(?<=\d)[ '’_\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_NORMALISED_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_UNIT = re.compile(r"(.*?[\d.,])\s*([kKMmGgTt]?)(bps|b/s|bit/s|bits/s|bit|b|bE|E)?")
_PREFIX = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


def _has_digit_grouping(text: str, separator: str) -> bool:
    """Whether `text` is an integer grouped into thousands (or lakhs) by `separator`."""
    mark = re.escape(separator)
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({mark}\d{{2,3}})*{mark}\d{{3}}", text))


def detect_decimal_mark(text: str) -> DecimalMark | None:
    """Return the decimal mark of `text`, or None if it is absent or ambiguous (`12`, `1,234`)."""
    digits = re.sub(r"[^\d.,].*", "", _SPACING.sub("", text.strip()).lstrip("+-"))
    if "." in digits and "," in digits:
        return "." if digits.rfind(".") > digits.rfind(",") else ","
    pairs: tuple[tuple[DecimalMark, DecimalMark], ...] = ((".", ","), (",", "."))
    for mark, other in pairs:
        if digits.count(mark) > 1:
            return other
        if mark in digits and not _has_digit_grouping(digits, mark):
            return mark
    return None


def parse_number(text: str, mark: DecimalMark = ".") -> float:
    """A finite number written with the decimal `mark`. Raises ValueError otherwise."""
    separator = "," if mark == "." else "."
    integer_part, matched_mark, fraction = _SPACING.sub("", text.strip()).partition(mark)
    if _has_digit_grouping(integer_part, separator):
        integer_part = integer_part.replace(separator, "")
    normalised = integer_part + ("." if matched_mark else "") + fraction
    if (
        separator in integer_part
        or not _NORMALISED_NUMBER.fullmatch(normalised)
        or not math.isfinite(float(normalised))
    ):
        raise ValueError(f"{text!r} is not a number")
    return float(normalised)


def parse_rate(text: str, mark: DecimalMark = ".", unit_bps: float = 1.0) -> float:
    """A bit rate in multiples of `unit_bps`. A bare number is already in that unit."""
    match = _UNIT.fullmatch(text.strip())
    if not match:
        raise ValueError(f"{text!r} is not a bit rate such as 2500000, 2.5M or 10Gbps")
    number, prefix, unit = match.groups()
    scale = _PREFIX[prefix.lower()] / unit_bps if prefix or unit else 1.0
    return parse_number(number, mark) * scale


def format_bps(bps: float) -> str:
    """Format `bps` with an SI prefix, such as `2.5 Gbit/s`."""
    for prefix, scale in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if bps >= scale * 0.9995:
            return f"{bps / scale:.3g} {prefix}bit/s"
    return f"{bps:.0f} bit/s"


def format_share(share: float) -> str:
    """Format `share` as `95.3%`, rounded down so that the value is never overstated."""
    return f"{math.floor(share * 1000 + 1e-6) / 10:.1f}%"


class _CoverageMetrics(Protocol):
    @property
    def coverage(self) -> float | None: ...
    @property
    def guaranteed_coverage(self) -> float | None: ...
    @property
    def any_routing_coverage(self) -> float | None: ...


def format_coverage(metrics: _CoverageMetrics) -> str:
    """`96.1% estimated, 95.0% guaranteed, 71.3% on any routing`, as far as each is known."""
    estimated = format_share(metrics.coverage or 0)
    if metrics.guaranteed_coverage is None:
        return estimated
    text = f"{estimated} estimated, {format_share(metrics.guaranteed_coverage)} guaranteed"
    any_routing = metrics.any_routing_coverage
    return text if any_routing is None else f"{text}, {format_share(any_routing)} on any routing"


def _reject_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def parse_number_field(value: Any) -> Any:
    if isinstance(value, str):
        return parse_number(value, detect_decimal_mark(value) or ".")
    return _reject_bool(value)


def parse_rate_field(value: Any) -> Any:
    if isinstance(value, str):
        return parse_rate(value, detect_decimal_mark(value) or ".")
    return _reject_bool(value)


def parse_share_field(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return round(parse_number_field(value.strip()[:-1]) / 100, 12)
    share = parse_number_field(value)
    if isinstance(share, int | float) and 1 < share <= 100:
        raise ValueError(f"a share runs from 0 to 1; write {share / 100:g} or {share:g}%")
    return share
