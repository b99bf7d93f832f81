"""Parse the time column of a history, a flow file or probe results. The default zone is UTC."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from nornir_monplace.common.quantities import parse_number_field
from nornir_monplace.model.base import Floats

TIME_REMEDY = "Write it as 2025-01-31 14:05:00, with any zone as an offset, or in Unix seconds."
# The year 2242. Later values are overflows or placeholders.
MAX_TIME_S = 2**33

_DAY_S = 86_400
# A spreadsheet counts days from 1899-12-30. This range is the years 1982 to 2091.
_SPREADSHEET_DAYS, _SPREADSHEET_EPOCH_DAY = (30_000, 70_000), 25_569
_ISO_UTC = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+Z?")
_COMPACT = re.compile(r"(20\d{6})(\d{4}|\d{6})")
_NUMERIC_DATE = re.compile(r"(?<![\d/.:-])(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
# pandas would complete these with today's date.
_WITHOUT_DATE = re.compile(r"\D*|\d{1,2}:[\d:.,]+\D*(?:[+-][\d:]+)?")
# pandas reads GMT+2 as POSIX does, two hours behind. JavaScript appends the zone's long name.
_REDUNDANT_ZONE = re.compile(r"\s*\b(?:GMT|UTC)(?=[+-]\d)|\s*\([^()]*\)$")
# pandas rejects every abbreviation but UTC and GMT.
_ZONE_OFFSETS = {
    "WET": "+0000", "WEST": "+0100", "BST": "+0100", "CET": "+0100", "CEST": "+0200",
    "MEZ": "+0100", "MESZ": "+0200", "EET": "+0200", "EEST": "+0300", "MSK": "+0300",
    "WAT": "+0100", "SAST": "+0200", "EAT": "+0300", "PKT": "+0500", "IST": "+0530",
    "WIB": "+0700", "SGT": "+0800", "HKT": "+0800", "AWST": "+0800", "JST": "+0900",
    "KST": "+0900", "ACST": "+0930", "ACDT": "+1030", "AEST": "+1000", "AEDT": "+1100",
    "NZST": "+1200", "NZDT": "+1300", "BRT": "-0300", "EST": "-0500", "EDT": "-0400",
    "CST": "-0600", "CDT": "-0500", "MST": "-0700", "MDT": "-0600", "PST": "-0800",
    "PDT": "-0700", "AKST": "-0900", "AKDT": "-0800", "HST": "-1000",
}  # fmt: skip
_ZONE = re.compile(rf"(?<![A-Za-z])(?:{'|'.join(_ZONE_OFFSETS)})\b")


class ParsedTimes(NamedTuple):
    """Unix seconds under both readings of a date such as 04/03/2025. NaN: not a valid time."""

    month_first: Floats
    day_first: Floats

    @classmethod
    def concatenate(cls, parts: Sequence[ParsedTimes]) -> ParsedTimes:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def is_ambiguous(self) -> bool:
        """Whether the two readings differ and nothing in the column prefers one."""
        if np.array_equal(self.month_first, self.day_first, equal_nan=True):
            return False
        return _rank_interpretation(self.month_first) == _rank_interpretation(self.day_first)

    @property
    def is_month_first(self) -> bool:
        return _rank_interpretation(self.month_first) < _rank_interpretation(self.day_first)

    @property
    def seconds(self) -> Floats:
        """The reading with fewer invalid dates, then the shorter span, then the day first."""
        return self.month_first if self.is_month_first else self.day_first


def parse_times(texts: Sequence[str]) -> ParsedTimes:
    """Parse dates with times, Unix seconds to nanoseconds, and a spreadsheet's serial days."""
    month_first = _scale_to_seconds(np.fromiter(map(_parse_number, texts), float, len(texts)))
    day_first = month_first.copy()
    if len(rows := np.flatnonzero(np.isnan(month_first))):
        import pandas as pd

        spellings = [text for row in rows.tolist() for text in _format_both_date_orders(texts[row])]
        parsed = pd.to_datetime(spellings, format="mixed", utc=True, errors="coerce")
        seconds = np.where(parsed.isna(), np.nan, parsed.as_unit("us").astype("int64") / 1e6)
        month_first[rows], day_first[rows] = seconds.reshape(-1, 2).T
    for reading in (month_first, day_first):
        reading[(reading < 0) | (reading >= MAX_TIME_S)] = np.nan
    return ParsedTimes(month_first, day_first)


def format_time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC"


def _parse_number(text: str) -> float:
    if ":" not in text and not _COMPACT.fullmatch(text):
        with suppress(ValueError):
            return float(text)
        with suppress(ValueError):
            return float(parse_number_field(text))
    return math.nan


def _scale_to_seconds(values: Floats) -> Floats:
    earliest, latest = _SPREADSHEET_DAYS
    if not ((values < earliest) | (values > latest)).any():
        return (values - _SPREADSHEET_EPOCH_DAY) * _DAY_S
    for _ in range(3):
        values = np.where(values > 1e11, values / 1000, values)
    return values


def _format_both_date_orders(text: str) -> tuple[str, str]:
    """Rewrite a numeric date year first, once for each order, so that pandas never guesses."""
    if _ISO_UTC.fullmatch(text):
        return text, text
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]}T{compact[2]}"
    elif _WITHOUT_DATE.fullmatch(text):
        return "", ""
    text = _ZONE.sub(lambda zone: _ZONE_OFFSETS[zone[0]], _REDUNDANT_ZONE.sub(" ", text)).strip()
    if not (date := _NUMERIC_DATE.search(text)):
        return text, text
    first, second, year = int(date[1]), int(date[3]), date[4].rjust(3, "0").rjust(4, "2")
    before, after = text[: date.start()], text[date.end() :]
    return (
        f"{before}{year}-{first:02}-{second:02}{after}" if first <= 12 else "",
        f"{before}{year}-{second:02}-{first:02}{after}" if second <= 12 else "",
    )


def _rank_interpretation(seconds: Floats) -> tuple[int, float]:
    valid = seconds[~np.isnan(seconds)]
    return -len(valid), float(np.ptp(valid)) if len(valid) else 0.0
