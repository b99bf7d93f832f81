"""History as a CSV of `time, device, interface, in_bps, out_bps`, read in chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nornir_monplace.errors import InputError
from nornir_monplace.files.tables import Table, iter_tables
from nornir_monplace.files.times import TIME_REMEDY, ParsedTimes, format_time, parse_times
from nornir_monplace.history.series import COLUMNS, COUNTER_DIRECTIONS, Port, Readings, Series
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.findings import Finding

_RATES = ("in_bps", "out_bps")
_ALIASES = {
    **dict.fromkeys(("timestamp", "datetime", "ts", "time_utc", "clock"), "time"),
    **dict.fromkeys(("host", "hostname", "router", "node", "device_name"), "device"),
    **dict.fromkeys(("port", "ifname", "interface_name"), "interface"),
    **dict.fromkeys(("rx_bps", "bps_in", "ingress_bps", "input_bps", "in_bit/s"), "in_bps"),
    **dict.fromkeys(("tx_bps", "bps_out", "egress_bps", "output_bps", "out_bit/s"), "out_bps"),
}
# How pollers write a missing value, besides the blanks of any table. `U` is RRDtool's.
_MISSING_VALUES = frozenset({"NaN", "nan", "-nan", "U", "undefined", "\\N"})


@dataclass(frozen=True)
class CsvHistory:
    """One file's rows. The order of day and month in its dates may still be undecided."""

    path: str
    times: ParsedTimes
    # By port: each row's index into `times`, and its rates in and out.
    rows: dict[Port, tuple[Ints, Floats, Floats]]


def read_csv_history(chunks: Iterator[str], path: str) -> CsvHistory:
    port_indexes: dict[tuple[str, str], int] = {}
    time_indexes: dict[str, int] = {}
    first_lines: list[int] = []
    parts: list[tuple[Ints, Ints, Floats, Floats]] = []
    for table in iter_tables(chunks, path, COLUMNS[1:], ("time", "date"), _ALIASES):
        if not len(table):
            continue
        time = _index_values(_get_time_texts(table), time_indexes)
        distinct, first_rows = np.unique(time, return_index=True)
        new_rows = first_rows[distinct >= len(first_lines)]
        first_lines += [table.lines[row] for row in new_rows.tolist()]
        parts.append((time, _index_values(_get_ports(table), port_indexes), *_parse_rates(table)))
    if not parts:
        raise InputError(f"{path}: it has no rows. Give one for each time and interface.")
    texts = list(time_indexes)
    times = _parse_valid_times(texts, first_lines, path)
    time, port, in_bps, out_bps = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    by_port = np.split(np.argsort(port, kind="stable"), np.bincount(port).cumsum()[:-1])
    seconds, rows = times.seconds, {}
    for (device, interface), indexes in zip(port_indexes, by_port, strict=True):
        for bps in (in_bps, out_bps):
            measured_rows = indexes[~np.isnan(bps[indexes])]
            if (
                conflict := _find_conflict(seconds[time[measured_rows]], bps[measured_rows])
            ) is not None:
                index = time[measured_rows[conflict]]
                raise InputError(
                    f"{path}, line {first_lines[index]}, column time: {device}:{interface} has "
                    f"rows with different rates at {texts[index]!r}. A clock change repeats local "
                    "times, and a spreadsheet rounds Unix times. Export full times, in UTC."
                )
        rows[Port((device,), (interface,))] = time[indexes], in_bps[indexes], out_bps[indexes]
    return CsvHistory(path, times, rows)


def iter_csv_readings(files: Sequence[CsvHistory]) -> Iterator[Readings]:
    """Yield the readings of each file. A file with ambiguous dates uses the day/month order
    inferred from all `files`, or else day first, with a finding.
    """
    if not files:
        return
    combined = ParsedTimes.concatenate([file.times for file in files])
    for file in files:
        readings, seconds = Readings(), file.times.seconds
        if file.times.is_ambiguous and combined.is_month_first:
            seconds = file.times.month_first
        elif file.times.is_ambiguous and combined.is_ambiguous:
            readings.findings.append(
                Finding(
                    id="history-dates-ambiguous",
                    severity="info",
                    message=f"The dates in {Path(file.path).name} can be read either way. They "
                    f"are read with the day first, from {format_time(seconds.min())}. No figure "
                    "depends on that.",
                    remedy=TIME_REMEDY,
                )
            )
        while file.rows:
            port = next(iter(file.rows))
            time, *rates = file.rows.pop(port)
            times = seconds[time]
            readings.series += [
                Series(port, w, times, r) for w, r in zip(COUNTER_DIRECTIONS, rates, strict=True)
            ]
        yield readings


def _index_values[Value](values: Sequence[Value], indexes: dict[Value, int]) -> Ints:
    """Return each value's index, after adding new values to `indexes`."""
    for value in dict.fromkeys(values):
        indexes.setdefault(value, len(indexes))
    return np.fromiter(map(indexes.__getitem__, values), np.int32, len(values))


def _get_time_texts(table: Table) -> Sequence[str]:
    dates, times = table.columns["date"], table.columns["time"]
    if any(dates):
        return [f"{date} {time}".strip() for date, time in zip(dates, times, strict=True)]
    if not any(times):
        raise table.build_error(
            0, None, f"no column time. The header must name {', '.join(COLUMNS)}."
        )
    return times


def _get_ports(table: Table) -> list[tuple[str, str]]:
    for name in ("device", "interface"):
        if "" in table.columns[name]:
            raise table.build_error(table.columns[name].index(""), name, "it is empty. Fill it in.")
    return list(zip(table.columns["device"], table.columns["interface"], strict=True))


def _parse_rates(table: Table) -> tuple[Floats, Floats]:
    cells = {n: ["" if c in _MISSING_VALUES else c for c in table.columns[n]] for n in _RATES}
    rates = replace(table, columns=cells).parse_numbers(dict.fromkeys(_RATES, 1.0), signed=True)
    return rates["in_bps"], rates["out_bps"]


def _parse_valid_times(texts: Sequence[str], lines: Sequence[int], path: str) -> ParsedTimes:
    times = parse_times(texts)
    for is_invalid, problem in (
        (np.isnan(times.month_first) & np.isnan(times.day_first), "is no date and time"),
        (np.isnan(times.seconds), "has day and month the other way round than other rows"),
    ):
        if is_invalid.any():
            index = int(is_invalid.argmax())
            raise InputError(
                f"{path}, line {lines[index]}, column time: {texts[index]!r} {problem}. "
                + TIME_REMEDY
            )
    return times


def _find_conflict(times: Floats, rates: Floats) -> int | None:
    """The index of a reading that shares its time with another, but not its rate."""
    order = np.argsort(times, kind="stable")
    conflicts = order[1:][(np.diff(times[order]) == 0) & (np.diff(rates[order]) != 0)]
    return int(conflicts[0]) if len(conflicts) else None
