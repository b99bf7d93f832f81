"""Read a load history from a file, a directory of files, or a Prometheus server."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_count
from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import parse_document
from nornir_monplace.files.prometheus import is_query_result
from nornir_monplace.files.text import MAX_FILE_BYTES, read_chunks
from nornir_monplace.history.arc_loads import compute_arc_loads
from nornir_monplace.history.fetch import fetch_history
from nornir_monplace.history.gaps import resolve_gaps
from nornir_monplace.history.ports import PortNames
from nornir_monplace.history.prometheus import CounterSeries, compute_rates, read_query_result
from nornir_monplace.history.series import Readings
from nornir_monplace.history.snapshots import SnapshotSeries
from nornir_monplace.history.table import CsvHistory, iter_csv_readings, read_csv_history
from nornir_monplace.history.url import is_url, parse_url
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network
from nornir_monplace.model.snapshot import Snapshot

_SUFFIXES = {".json", ".csv", ".tsv", ".txt", ".gz"}
# The other outputs of `monplace run` in a snapshot's directory, which are skipped.
_NOT_HISTORY = {"plan.json", "audit.json", "configs"}
_FORMAT_KEY = re.compile(r'"format"\s*:\s*\d')


def read_history(
    source: str | Path, network: Network, deadline: Deadline = NO_DEADLINE
) -> LoadHistory:
    """Read the network's loads over time.

    Args:
        source: A CSV of `time, device, interface, in_bps, out_bps`, a saved Prometheus query, a
            directory of those or of snapshots, or the URL of a Prometheus server.
        network: The network whose links and edge ports the readings are matched to.
        deadline: Receives progress messages and can stop the read.

    Returns:
        The load of each arc in each interval, with findings on gaps and unmatched names.

    Raises:
        InputError: If `source` cannot be read, has no traffic for `network` or exceeds a size
            limit, or if the read is stopped.
    """
    check_history_source(source)
    names = PortNames(network)
    if is_url(source):
        location, readings = "Prometheus", fetch_history(str(source), names, deadline)
    else:
        location, readings = str(source), _read_files(Path(source), deadline)
    loads = compute_arc_loads(readings, network, names, location)
    reader_findings, requested_range_s = readings.findings, readings.requested_range_s
    del readings
    history = resolve_gaps(loads, network, requested_range_s)
    if not len(history):
        raise InputError(f"{location}: no interval has any traffic. Check its rates and its range.")
    return replace(history, findings=(*reader_findings, *history.findings))


def check_history_source(source: str | Path) -> None:
    """Raise InputError unless `source` is an existing path or a valid URL. Connects to nothing."""
    if is_url(source):
        parse_url(str(source))
    elif not os.path.exists(source):  # noqa: PTH110 - also False for a name that is too long
        if re.search(r"[@:]|%40", str(source)):
            # Omit `source` from the message: a password cannot be reliably redacted from a
            # malformed URL.
            raise InputError(
                "The history is neither an existing path nor a URL that starts with http:// or "
                "https://. Check --history."
            )
        raise InputError(f"{source}: there is no such file or directory. Check the path.")


def _read_files(source: Path, deadline: Deadline) -> Readings:
    snapshots = SnapshotSeries()
    parts: list[Readings] = []
    tables: list[CsvHistory] = []
    counters: list[CounterSeries] = []
    paths = list(_iter_history_files(source)) if source.is_dir() else [source]
    if not paths:
        raise InputError(f"{source}: it holds no snapshot, CSV or query result. Check the path.")
    errors = []
    for path in paths:
        if deadline.stop.is_set():
            raise InputError(f"{source}: stopped before the history was read.")
        deadline.report_progress(f"Reading the history: {path.name}")
        try:
            chunks = read_chunks(path)
            first = next(chunks, "")
            if not is_query_result(first):
                tables.append(read_csv_history(chain([first], chunks), str(path)))
            elif _FORMAT_KEY.search(text := _join_chunks(chain([first], chunks), path)):
                snapshots.add(parse_document(text, str(path), Snapshot), path)
            else:
                counters += read_query_result(text, str(path))
        except InputError as error:
            errors.append(error)
    if len(errors) == len(paths):
        raise errors[0]
    if errors:
        skipped = Finding(
            id="history-files-skipped",
            message=f"{format_count(len(errors), 'file')} of the history could not be read, and no "
            f"figure holds for that time. {errors[0]}",
        )
        parts.append(Readings(findings=[skipped]))
    return Readings.concatenate(
        [*parts, *iter_csv_readings(tables), snapshots.build_readings(), compute_rates(counters)]
    )


def _iter_history_files(directory: Path) -> Iterator[Path]:
    for path in sorted(directory.rglob("*")):
        relative_parts = path.relative_to(directory).parts
        is_excluded = any(part.startswith(".") or part in _NOT_HISTORY for part in relative_parts)
        if path.suffix.lower() in _SUFFIXES and not is_excluded and path.is_file():
            yield path


def _join_chunks(chunks: Iterator[str], path: Path) -> str:
    parts, size = [], 0
    for chunk in chunks:
        parts.append(chunk)
        if (size := size + len(chunk)) > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MiB for JSON. Save "
                "each day to a file of its own, and give the directory."
            )
    return "".join(parts)
