"""The timestamps of flow records, and the span of time whose traffic the records hold."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import inf
from typing import NamedTuple

import numpy as np

from nornir_monplace.files.flows.records import RecordError
from nornir_monplace.files.times import MAX_TIME_S, TIME_REMEDY, parse_times
from nornir_monplace.model.base import Bools, Floats

TIME_FIELDS = ("first", "last", "earliest", "latest", "received", "exported", "bin")

# Collectors print zeros, the start of 1970 or an overflow for a time that they do not have.
_PLACEHOLDER = re.compile(r"|0000-.*|(?:19[67]\d|2[2-9]\d\d)-\d\d-\d\d[ T].*|\d+(?:\.\d+)?")
_MIN_TIME_S = 2 * 86_400
_WITH_ZONE = re.compile(r"[^:]*|.*:\d\d(?:[.,]\d+)?\s*(?:[AP]M\s*)?(?![AP]M)[A-Z+-].*")
_WITHOUT_SECONDS = re.compile(r"[^:]*\d:\d\d(?![:\d]).*")
# Exporters send in bursts, so a pause of this many seconds between records is normal.
_MAX_NORMAL_GAP_S = 120
# The ratio of untimed to timed records at which the timestamps no longer determine the span.
_MAX_UNTIMED_RATIO = 0.25
# Rows in a timeline. Beyond that, records with similar times are merged into one row.
_MAX_TIMELINE_ROWS = 200_000
# Buckets per doubling of delay and duration. Only records in the same bucket are merged.
_BUCKETS_PER_OCTAVE = 4


class Timing(NamedTuple):
    """The time span, period and count of invalid timestamps; see the fields of `Flows`."""

    span_s: tuple[float, float] | None = None
    period: tuple[datetime, datetime] | None = None
    mistimed_records: int = 0


@dataclass
class Timeline:
    """Accumulates records' times in bounded memory."""

    # Columns: record count, first and last close, first start, longest duration. A record closes
    # by the collector's clock where that is given, since routers' clocks differ.
    rows: Floats = field(default_factory=lambda: np.empty((0, 5)))
    # Records that close within one bucket of this many seconds may be merged.
    bucket_s: int = 1
    resolution_s: float = inf
    zoned: bool = True
    untimed_count: int = 0
    # The starts of pmacct's `print_history` intervals.
    bins: Floats = field(default_factory=lambda: np.empty(0))

    def add_records(
        self, columns: Mapping[str, Sequence[str]], record_count: int, *, strict: bool
    ) -> None:
        """Add the times in `columns`. An invalid one raises RecordError if `strict`, else is
        absent.
        """
        times = dict.fromkeys(TIME_FIELDS, np.full(record_count, np.nan))
        for name in TIME_FIELDS:
            if name in columns:
                times[name] = _parse_column(columns[name], strict=strict)
                if (example := _find_example(columns[name], times[name])) is not None:
                    self.zoned &= _WITH_ZONE.fullmatch(example) is not None
        start = _coalesce(times["first"], times["earliest"])
        end = _coalesce(times["last"], times["latest"], start)
        close = _coalesce(times["received"], end, times["exported"])
        is_timed = ~np.isnan(close)
        self.bins = np.union1d(self.bins, times["bin"][~np.isnan(times["bin"])])
        self.untimed_count += int((~is_timed).sum())
        for name in ("received", "last", "latest", "first", "earliest", "exported"):
            if (example := _find_example(columns.get(name, ()), times[name])) is not None:
                resolution_s = 60 if _WITHOUT_SECONDS.fullmatch(example) else 1
                has_fractions = (close[is_timed] % 1).any()
                self.resolution_s = min(self.resolution_s, 0 if has_fractions else resolution_s)
                break
        added = (
            np.ones(record_count),
            close,
            close,
            np.fmin(start, close),
            np.fmax(end - start, 0),
        )
        self.rows = np.vstack([self.rows, np.column_stack(added)[is_timed]])
        if len(self.rows) > _MAX_TIMELINE_ROWS:
            self.rows = _merge_rows(self.rows, self.bucket_s)
            while len(self.rows) > _MAX_TIMELINE_ROWS // 2 and self.bucket_s < MAX_TIME_S:
                self.bucket_s *= 2
                self.rows = _merge_rows(self.rows, self.bucket_s)

    def compute_timing(self) -> Timing:
        """Return the bounds on the records' time span, their period and the mistimed count.

        The lower bound, for an excerpt of a stream, is the time from the first close to the last.
        The upper bound, for a complete capture, adds the duration of the flows that closed first.
        """
        counts, first_close_s, _, start_s, duration_s = self.rows.T
        if self.untimed_count >= _MAX_UNTIMED_RATIO * counts.sum():
            dated_s = self.rows[:, 1:3] if len(self.rows) else self.bins
            return Timing(_compute_binned_span_s(self.bins), self._get_period(dated_s))
        is_close_inlier = _find_inliers(first_close_s, counts)
        is_time_inlier = is_close_inlier & _find_inliers(start_s, counts)
        mistimed = self.untimed_count + int(counts[~is_time_inlier].sum())
        close_s = self.rows[is_close_inlier, 1:3]
        # Check the duration separately, since a clock offset shifts both the start and the end.
        is_duration_inlier = is_time_inlier & _find_inliers(duration_s, counts, np.ptp(close_s))
        span_s = self._compute_span_s(
            close_s,
            float(counts[is_close_inlier].sum()),
            float(start_s[is_time_inlier].min(initial=close_s.min())),
            float(duration_s[is_duration_inlier].max(initial=0)),
        )
        return Timing(span_s, self._get_period(close_s), mistimed)

    def _compute_span_s(
        self, close_s: Floats, record_count: float, first_start_s: float, longest_s: float
    ) -> tuple[float, float] | None:
        # Akvorado's consolidated tables give each record the start of its minute, or longer.
        if not longest_s and not (close_s % 60).any():
            return _compute_binned_span_s(np.unique(close_s))
        closing_s = float(np.ptp(close_s))
        total_s = min(closing_s + longest_s, float(close_s.max()) - first_start_s)
        # Sparse records leave a gap of unknown length at either end.
        gaps_s = 0 if longest_s else 10 * closing_s / record_count
        if not total_s:
            return None
        return max(0, closing_s - self.resolution_s), total_s + gaps_s + self.resolution_s

    def _get_period(self, seconds: Floats) -> tuple[datetime, datetime] | None:
        if not len(seconds):
            return None
        zone = UTC if self.zoned else None
        first, last = (datetime.fromtimestamp(s, UTC) for s in (seconds.min(), seconds.max()))
        return first.replace(tzinfo=zone), last.replace(tzinfo=zone)


def _parse_column(cells: Sequence[str], *, strict: bool) -> Floats:
    """Unix seconds, with NaN for a blank or a placeholder."""
    indexes = {text: index for index, text in enumerate(dict.fromkeys(cells))}
    texts = list(indexes)
    parsed = parse_times(texts)
    seconds = np.full(len(texts), np.nan) if parsed.is_ambiguous else parsed.seconds
    for index in np.flatnonzero(np.isnan(seconds)).tolist() if strict else ():
        if not _PLACEHOLDER.fullmatch(text := texts[index]):
            cause = ": day and month may be either way round" if parsed.is_ambiguous else ""
            raise RecordError(
                cells.index(text),
                f"cannot read the time {text[:60]!r}{cause}. {TIME_REMEDY} Or state the time "
                "that the records span with --flows-seconds.",
            )
    seconds[seconds <= _MIN_TIME_S] = np.nan
    return seconds[np.fromiter(map(indexes.__getitem__, cells), np.intp, len(cells))]


def _find_example(cells: Sequence[str], seconds: Floats) -> str | None:
    """Return the first of `cells` with a valid time, as a sample of the column's format."""
    rows = np.flatnonzero(~np.isnan(seconds))
    return cells[int(rows[0])] if len(rows) else None


def _coalesce(first: Floats, *others: Floats) -> Floats:
    """Return, element by element, the first value that is not NaN."""
    for other in others:
        first = np.where(np.isnan(first), other, first)
    return first


def _merge_rows(rows: Floats, bucket_s: int) -> Floats:
    """Merge the rows with a similar close, delay and duration, so that outliers stay separate."""
    _, close_s, _, start_s, duration_s = rows.T
    delay, duration = (
        (np.log2(1 + seconds) * _BUCKETS_PER_OCTAVE).astype(np.int64)
        for seconds in (close_s - start_s, duration_s)
    )
    keys = (close_s // bucket_s).astype(np.int64) << 20 | delay << 10 | duration
    order = np.argsort(keys)
    starts = np.unique(keys[order], return_index=True)[1]
    reducers = (np.add, np.minimum, np.maximum, np.minimum, np.maximum)
    pairs = zip(reducers, rows[order].T, strict=True)
    return np.column_stack([reducer.reduceat(column, starts) for reducer, column in pairs])


def _find_inliers(seconds: Floats, counts: Floats, normal_gap_s: float = 0) -> Bools:
    """Return a mask of the interquartile range of `seconds`, weighted by `counts`, and extended.

    The range grows across each gap no longer than the largest of its own width, `normal_gap_s` and
    `_MAX_NORMAL_GAP_S`.
    """
    distinct, inverse = np.unique(seconds, return_inverse=True)
    ranks = np.bincount(inverse, counts).cumsum()
    quartile_ranks = np.floor(0.25 * (ranks[-1] - 1)), np.ceil(0.75 * (ranks[-1] - 1))
    low, high = np.searchsorted(ranks, quartile_ranks, side="right").tolist()
    values = distinct.tolist()
    while True:
        max_gap_s = max(values[high] - values[low], normal_gap_s, _MAX_NORMAL_GAP_S)
        if low > 0 and values[low] - values[low - 1] <= max_gap_s:
            low -= 1
        elif high + 1 < len(values) and values[high + 1] - values[high] <= max_gap_s:
            high += 1
        else:
            return (values[low] <= seconds) & (seconds <= values[high])


def _compute_binned_span_s(starts_s: Floats) -> tuple[float, float] | None:
    """Return bounds on the span of the bins at the sorted `starts_s`; None for fewer than two."""
    if len(starts_s) < 2:
        return None
    width_s, between_s = float(np.diff(starts_s).min()), float(np.ptp(starts_s))
    # The first and the last bin may each be almost empty.
    return between_s - width_s, between_s + width_s
