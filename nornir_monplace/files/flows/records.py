"""Parsers of each flow file format. All yield batches of records with the same field names."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import batched, chain, groupby
from typing import Any, NamedTuple

from nornir_monplace.common.quantities import parse_number
from nornir_monplace.errors import InputError
from nornir_monplace.files.flows.collectors import (
    ADDRESS_FIELDS,
    EXPORT_REMEDY,
    FIELD_NAMES,
    REQUIRED_FIELDS,
    SFLOWTOOL_COLUMNS,
    SFLOWTOOL_WIDTH,
)
from nornir_monplace.files.flows.json_stream import iter_json_objects
from nornir_monplace.files.tables import iter_tables
from nornir_monplace.model.flows import Tool

_FIELD_BY_NAME = {
    tool: {name: field for field, names in fields.items() for name in names}
    for tool, fields in FIELD_NAMES.items()
}
# A collector is recognised by its name for the exporter.
_TOOL_BY_KEY = {name: tool for tool, fields in FIELD_NAMES.items() for name in fields["exporter"]}
# Records in one batch from a format that is parsed record by record.
_BATCH_SIZE = 10_000

# pmacct's start and end markers of a purge, and nfdump's message for an empty result.
_MARKER = re.compile(r"^[^\w\n]*(?:--(?:START|END)\b|No match(?:ing|ed) flows).*$", re.MULTILINE)
_SUMMARY = re.compile(r"^[^\w\n]*Summary\W*\n\W*flows\W+bytes\W+packets.*\n?(.*)$", re.M | re.I)
_PARTIAL_SUMMARY = re.compile(r"^[^\w\n]*Summary\W*\n(?:.*\n)?\Z", re.M | re.I)
_PLAIN_SUMMARY = re.compile(r"\d+,\d+,(\d+),\d+,\d+,\d+")
# `1.000` is 1 to some spreadsheets and 1,000 to others.
_POINT_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")
_SFLOWTOOL_LINE = re.compile(
    r'^[ "]*(?:FLOW|CNTR|FLOWSAMPLE|COUNTERSSAMPLE)[ "]*([,;\t|])', re.MULTILINE | re.IGNORECASE
)
# goflow prints `Name:value`, and goflow2 `name=value`.
_GOFLOW_LINE = re.compile(r"\b(?:SamplerAddress|sampler_address)[:=]\S")
_GOFLOW_PAIR = re.compile(r"(\w+)[:=](\S*)")


class RecordBatch(NamedTuple):
    tool: Tool
    lines: Sequence[int]
    # Each field's text by record, "" where a record lacks it. An unused field may be absent.
    columns: Mapping[str, Sequence[str]]


class RecordError(Exception):
    """An invalid record, identified by its index in a batch."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


class _Record(NamedTuple):
    tool: Tool
    line: int
    fields: dict[str, str]


def parse_batches(chunks: Iterator[str], path: str) -> Iterator[RecordBatch]:
    """Detect the format from the first of a file's `chunks`, and parse them all."""
    chunks = (_MARKER.sub("", c) if "--" in c or "No match" in c else c for c in chunks)
    first = next(chunks, "")
    chunks = chain([first], chunks)
    head = "\n".join(first[:100_000].split("\n")[:50])
    if first.lstrip().startswith(("{", "[")):
        return _batch_records(_parse_objects(iter_json_objects(chunks, path), path))
    if _GOFLOW_LINE.search(head):
        pairs = ((n, dict(_GOFLOW_PAIR.findall(t))) for n, t in _iter_lines(chunks) if t.strip())
        return _batch_records(_parse_objects(pairs, path))
    tool = next((tool for name, tool in _TOOL_BY_KEY.items() if _has_column(head, name)), None)
    if tool and (tool != "sflowtool" or _has_column(head, "sampledPacketSize")):
        return _parse_csv(chunks, path, tool, head)
    if line := _SFLOWTOOL_LINE.search(head):
        return _batch_records(_parse_sflowtool_lines(chunks, path, delimiter=line[1]))
    if first.strip():
        raise InputError(f"{path}: no column names the exporter. {EXPORT_REMEDY}")
    return iter(())


def parse_count(text: str) -> int:
    """Parse an integer of 0 or more, as a program or a spreadsheet writes it."""
    if text.isascii() and text.isdigit() and len(text) < 20:
        return int(text)
    number = parse_number(text)
    if _POINT_OR_THOUSANDS.fullmatch(text) or not 0 <= number < 2**64 or number != int(number):
        raise ValueError(text)
    return int(number)


def _batch_records(records: Iterable[_Record]) -> Iterator[RecordBatch]:
    for tool, same_tool in groupby(records, lambda record: record.tool):
        for batch in batched(same_tool, _BATCH_SIZE, strict=False):
            rows = [record.fields for record in batch]
            columns = {name: [row.get(name, "") for row in rows] for name in set().union(*rows)}
            yield _build_batch(tool, [record.line for record in batch], columns)


def _build_batch(tool: Tool, lines: Sequence[int], columns: dict[str, Any]) -> RecordBatch:
    if tool == "sflowtool":
        # Each sample is one packet. Map a negative or textual port (discard, multiple outputs) to
        # 0.
        columns["packets"] = ["1"] * len(lines)
        for name in columns.keys() & {"input", "output"}:
            columns[name] = [cell if cell[:1].isdigit() else "0" for cell in columns[name]]
    return RecordBatch(tool, lines, columns)


def _iter_lines(chunks: Iterable[str]) -> Iterator[tuple[int, str]]:
    lines = (line for chunk in chunks for line in chunk.removesuffix("\n").split("\n"))
    return enumerate(lines, 1)


def _parse_objects(objects: Iterable[tuple[int, dict[str, Any]]], path: str) -> Iterator[_Record]:
    has_counters = has_flows = False
    for line, entry in objects:
        if "sf_cnt_type" in entry:
            has_counters = True
        elif "datagramVersion" in entry or "samples" in entry:
            for sample in _iter_flow_samples(entry, f"{path}, line {line}"):
                yield _build_record("sflowtool", sample, path, line)
        elif entry.get("event_type", "purge") == "purge" and entry.get("type") != "EVENT":
            tool = next((tool for key, tool in _TOOL_BY_KEY.items() if key in entry), None)
            has_flows = True
            yield _build_record(
                tool or ("nfdump" if "in_packets" in entry else "pmacct"), entry, path, line
            )
    if has_counters and not has_flows:
        raise InputError(
            f"{path}: these are sFlow counter samples (`sfacctd_counter_file`), not flow records. "
            "Give the file that `print_output_file` names."
        )


def _build_record(tool: Tool, entry: Mapping[str, Any], path: str, line: int) -> _Record:
    fields = {
        field: str(value)
        for name, field in _FIELD_BY_NAME[tool].items()
        if (value := entry.get(name)) is not None
    }
    if missing := [name for name in _get_required_fields(tool) if name not in fields]:
        raise InputError(
            f"{path}, line {line}: the record has no {' or '.join(missing)}. {EXPORT_REMEDY}"
        )
    return _Record(tool, line, fields)


def _get_required_fields(tool: Tool) -> list[str]:
    return [name for name in REQUIRED_FIELDS if name in FIELD_NAMES[tool]]


def _iter_flow_samples(datagram: dict[str, Any], location: str) -> Iterator[dict[str, Any]]:
    """Flatten each flow sample of a `sflowtool -j` datagram with its elements."""
    try:
        for sample in datagram.get("samples", ()):
            if sample.get("sampleType") == "FLOWSAMPLE":
                # A sample without a packet header has no size, for which `-l` prints 0.
                fields = {"sampledPacketSize": 0} | datagram | sample
                for element in sample.get("elements", ()):
                    fields |= element
                yield fields
    except AttributeError, TypeError, ValueError:
        raise InputError(f"{location}: not a datagram as `sflowtool -j` prints it.") from None


def _has_column(head: str, name: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z0-9]+|[A-Z]+", name)
    return bool(re.search(r"\b" + r"[ _.-]?".join(words) + r"\b", head, re.IGNORECASE))


def _parse_csv(chunks: Iterator[str], path: str, tool: Tool, head: str) -> Iterator[RecordBatch]:
    # Request only the address columns in `head`: `das` would be rejected as a misspelt `da`.
    aliases = {
        name: field
        for name, field in _FIELD_BY_NAME[tool].items()
        if field not in ADDRESS_FIELDS or _has_column(head, name)
    }
    required = _get_required_fields(tool)
    optional = [field for field in dict.fromkeys(aliases.values()) if field not in required]
    summaries: list[str] = []
    listed_packets, has_reverse_packets = 0, False
    for table in iter_tables(
        _strip_summaries(chunks, summaries), path, required, optional, aliases
    ):
        # ClickHouse's `WithNamesAndTypes` formats have a second header.
        start = int(bool(len(table)) and table.columns["bytes"][0].startswith("UInt"))
        columns = {name: cells[start:] for name, cells in table.columns.items() if any(cells)}
        yield _build_batch(tool, table.lines[start:], columns)
        if tool == "nfdump":
            listed_packets += sum(map(parse_count, columns.get("packets", ())))
            has_reverse_packets |= not set(columns.get("reverse_packets", ())) <= {"0"}
    totals = [_PLAIN_SUMMARY.fullmatch(line.strip()) for line in summaries]
    summary_packets = sum(int(total[1]) for total in totals if total)
    if all(totals) and listed_packets < summary_packets and not has_reverse_packets:
        raise InputError(
            f"{path}: its summary counts {summary_packets:,} packets, but its records only "
            f"{listed_packets:,}. Export all records, with `-n 0`."
        )


def _strip_summaries(chunks: Iterator[str], summaries: list[str]) -> Iterator[str]:
    """Blank out nfdump's three-line summaries, and append their last lines to `summaries`."""
    for chunk in chunks:
        text = chunk
        if "summary" in text.lower():
            while _PARTIAL_SUMMARY.search(text) and (following := next(chunks, "")):
                text += following
            summaries += _SUMMARY.findall(text)
            text = _SUMMARY.sub(lambda summary: "\n" * summary[0].count("\n"), text)
        yield text


def _parse_sflowtool_lines(chunks: Iterator[str], path: str, delimiter: str) -> Iterator[_Record]:
    """Each flow line is one sampled packet. Counter samples and messages are skipped."""
    for line, text in _iter_lines(chunks):
        if not text.lstrip(' "').upper().startswith("FLOW"):
            continue
        cells = next(csv.reader([text[:2000]], delimiter=delimiter, skipinitialspace=True))
        if cells[0].strip().upper() not in ("FLOW", "FLOWSAMPLE"):
            continue
        if len(cells) < SFLOWTOOL_WIDTH or "".join(cells[SFLOWTOOL_WIDTH:]).strip():
            raise InputError(
                f"{path}, line {line}: {len(cells)} values, where a FLOW line of `sflowtool -l` "
                f"has {SFLOWTOOL_WIDTH}. If the file was truncated, remove the line. For "
                "`sflowtool -L`, put its list of fields on the file's first line."
            )
        fields = {field: cells[index].strip() for field, index in SFLOWTOOL_COLUMNS.items()}
        yield _Record("sflowtool", line, fields)
