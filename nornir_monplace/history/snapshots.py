"""Snapshots as history: reading many, and keeping each poll of `watch` as rows of a CSV."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from math import isnan, nan
from pathlib import Path

import numpy as np

from nornir_monplace.common.formatting import format_count
from nornir_monplace.discovery.interfaces.counters import compute_device_rates
from nornir_monplace.files.tables import format_csv
from nornir_monplace.files.times import parse_times
from nornir_monplace.files.writing import append_lines
from nornir_monplace.history.series import COLUMNS, Port, Readings, Series
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.snapshot import Device, Snapshot

_TIME_IN_NAME = re.compile(r"(20\d\d)-?(\d\d)-?(\d\d)(?:[T_ /-]?(\d\d)[:h.-]?(\d\d))?")


class SnapshotSeries:
    """Accumulates the interface rates of successive snapshots, without retaining the snapshots."""

    def __init__(self) -> None:
        self._rows: dict[Port, list[tuple[float, float, float]]] = defaultdict(list)
        self._readings = Readings()
        self._undated: set[float] = set()

    def add(self, snapshot: Snapshot, path: Path) -> None:
        time_s = snapshot.taken_at.timestamp() if snapshot.taken_at else self._infer_time(path)
        for device in snapshot.devices:
            rates, was_reset = _compute_rate_rows(device)
            self._readings.resets[device.name] += was_reset
            for interface, in_bps, out_bps in rates:
                self._rows[Port((device.name,), (interface,))].append((time_s, in_bps, out_bps))

    def build_readings(self) -> Readings:
        for port, rows in self._rows.items():
            times, in_bps, out_bps = np.array(rows).T
            self._readings.series += [
                Series(port, "in", times, in_bps),
                Series(port, "out", times, out_bps),
            ]
        if self._undated:
            self._readings.findings.append(
                Finding(
                    id="history-undated",
                    severity="info",
                    message=(
                        f"The history has {format_count(len(self._undated), 'snapshot')} without a "
                        "time. Each is dated by its file."
                    ),
                )
            )
        return self._readings

    def _infer_time(self, path: Path) -> float:
        """Return a Unix time from the name of `path`, or else its mtime, made unique so that each
        snapshot is an interval.
        """
        time_s = nan
        if match := _TIME_IN_NAME.search(f"{path.parent.name}/{path.name}"):
            time_s = parse_times(["".join(match.groups("00"))]).seconds[0]
        time_s = round(path.stat().st_mtime if isnan(time_s) else time_s)
        while time_s in self._undated:
            time_s += 1
        self._undated.add(time_s)
        return time_s


def _compute_rate_rows(device: Device) -> tuple[list[tuple[str, float, float]], bool]:
    """Each interface with its bit/s in and out, and whether a counter was reset."""
    rates, resets = compute_device_rates(device)
    rows = []
    for interface in device.interfaces:
        if interface.up is False:
            rows.append((interface.name, 0.0, 0.0))
        elif interface_rates := rates.get(interface.name):
            in_bps, out_bps = (
                rate.load.bps if rate else nan for rate in (interface_rates.rx, interface_rates.tx)
            )
            rows.append((interface.name, in_bps, out_bps))
    return rows, any(finding.id == "counter-reset" for finding in resets)


def append_poll(directory: str | Path, snapshot: Snapshot) -> None:
    """Append the rates of `snapshot` to that day's CSV in `directory`."""
    taken_at = (snapshot.taken_at or datetime.now(UTC)).astimezone(UTC)
    path = Path(directory) / f"{taken_at:%Y-%m-%d}.csv"

    def iter_rows() -> Iterator[list[object]]:
        for device in snapshot.devices:
            for interface, *rates in _compute_rate_rows(device)[0]:
                bps = (None if isnan(rate) else round(rate) for rate in rates)
                yield [f"{taken_at:%Y-%m-%dT%H:%M:%SZ}", device.name, interface, *bps]

    header, _, added = format_csv(COLUMNS, iter_rows()).partition("\n")
    if added:
        append_lines(path, added, header=f"{header}\n")
