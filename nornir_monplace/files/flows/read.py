"""`read_flows`: a collector's flow records, summed by exporter, interface and sampling rate."""

import math
import re
from base64 import b64decode
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from ipaddress import ip_address
from itertools import chain, repeat
from pathlib import Path
from sys import intern

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError
from nornir_monplace.files.flows.aggregation import AggregateKey, FlowAggregator
from nornir_monplace.files.flows.collectors import ADDRESS_FIELDS
from nornir_monplace.files.flows.records import (
    RecordBatch,
    RecordError,
    parse_batches,
    parse_count,
)
from nornir_monplace.files.flows.times import Timeline
from nornir_monplace.files.text import read_chunks
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.flows import Flows, Tool

# Maximum records per file; more raise InputError. It bounds run time and temporary file size.
MAX_RECORDS = 5_000_000

# The fields that determine a record's aggregate.
_KEY_FIELDS = (
    *("exporter", "input", "output", "direction", "rate", "sampled", "source_id"),
    *("input_name", "output_name"),
)
# Values that sFlow sends instead of an ifIndex: "this device", then the discard reasons.
_SFLOW_CODES = range(2**30 - 1, 2**30 + 512)
_MAX_IF_INDEX = 2**31 - 1
_EGRESS = frozenset({"1", "e", "egress"})
_BASE64_ADDRESS = re.compile(r"(?:[A-Za-z0-9+/]{6}|[A-Za-z0-9+/]{22})==")

# The lines of `nfdump -E`.
_LISTING = re.compile(r"\s*Exporters:")
_LISTED_EXPORTER = re.compile(r"SysID:\s*(\d{1,9}),\s*IP:\s*([^\s,]+),")
_LISTED_SAMPLER = re.compile(r"interval:\s*(\d{1,10})(?:,\s*packet space:\s*(\d{1,10}))?")


# The sampling rate N, by (exporter address, nfdump SysID).
_ListedRates = Mapping[tuple[str | None, int | None], int]


def read_flows(
    paths: str | Path | Sequence[str | Path],
    *,
    seconds: float | None = None,
    scaled: bool | None = None,
) -> Flows:
    """Read flow records from pmacct, nfdump, goflow2, sflowtool or Akvorado.

    Args:
        paths: One or more files. The output of `nfdump -E` may be among them, and supplies the
            sampling rates that nfdump's records omit.
        seconds: The time span of the records. If None, it is derived from their timestamps.
        scaled: Whether the collector has multiplied the counts by the sampling rate, for files
            that do not indicate it.

    Returns:
        The records, summed by exporter, interface and sampling rate.

    Raises:
        InputError: If a file is unreadable, invalid or too large, the files come from different
            collectors, or `seconds` is not positive.
    """
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError("--flows-seconds must be a number above 0.")
    input_paths = [paths] if isinstance(paths, str | Path) else paths
    files = {Path(path).resolve(): str(path) for path in input_paths}.values()
    listings, inputs = _open_files(list(files))
    if not inputs:
        raise InputError(
            f"{format_list(files) or '--flows'}: no flow "
            "records. A list of exporters from `nfdump -E` "
            "only adds their rates: give the output of `nfdump -o json` too, with another --flows."
        )
    rates = _parse_listed_rates(listings)
    aggregator, timeline = FlowAggregator(), Timeline()
    tools: set[Tool] = set()
    for path, chunks in inputs.items():
        record_count = 0
        for batch in parse_batches(chunks, path):
            if (record_count := record_count + len(batch.lines)) > MAX_RECORDS:
                raise InputError(
                    f"{path}: more than the limit of {MAX_RECORDS:,} flow records in one file. "
                    "Export a shorter time, or split the file and repeat --flows."
                )
            tools |= {batch.tool} if batch.lines else set()
            try:
                _add_batch(aggregator, batch, rates, scaled)
                timeline.add_records(batch.columns, len(batch.lines), strict=seconds is None)
            except RecordError as error:
                raise InputError(f"{path}, line {batch.lines[error.row]}: {error}") from None
    if len(tools) > 1:
        raise InputError(
            f"{format_list(inputs)}: records from "
            f"{' and '.join(sorted(tools))}, which would count the "
            "same traffic twice. Give one collector's at a time."
        )
    timing = timeline.compute_timing()
    return Flows(
        tool=next(iter(tools), None),
        aggregates=aggregator.build_aggregates(),
        span_s=(seconds, seconds) if seconds else timing.span_s,
        period=timing.period,
        mistimed_records=timing.mistimed_records,
    )


@lru_cache(maxsize=4096)
def normalise_flow_address(text: str) -> str | None:
    """Return the canonical form of the address `text`, or None. `::ffff:...` becomes IPv4."""
    address = parse_address(text)
    # goflow2 writes the addresses that its mapping does not render as base64.
    if address is None and _BASE64_ADDRESS.fullmatch(text):
        address = parse_address(str(ip_address(b64decode(text))))
    return None if address is None else str(address)


def _open_files(paths: Sequence[str]) -> tuple[str, dict[str, Iterator[str]]]:
    """Return the text of all `nfdump -E` listings, and the chunks of each other file."""
    listings, inputs = "", {}
    for path in paths:
        chunks = read_chunks(path)
        first = next(chunks, "")
        if _LISTING.match(first):
            listings += f"{first}\n"
        else:
            # Reopen a regular file lazily, to free `first`. A pipe cannot be reopened.
            inputs[path] = read_chunks(path) if Path(path).is_file() else chain([first], chunks)
    return listings, inputs


def _parse_listed_rates(text: str) -> _ListedRates:
    """Parse `nfdump -E` output into rates by (address, SysID), for exporters with exactly one."""
    rates_by_exporter: dict[tuple[str | None, int | None], set[int]] = {}
    rates: set[int] = set()
    for line in text.splitlines():
        if exporter := _LISTED_EXPORTER.search(line):
            rates = rates_by_exporter.setdefault(
                (normalise_flow_address(exporter[2]), int(exporter[1])), set()
            )
        elif (sampler := _LISTED_SAMPLER.search(line)) and (interval := int(sampler[1])):
            # Since 1.7 a sampler takes `interval` packets and then skips `space`.
            rates.add(
                interval if sampler[2] is None else round((interval + int(sampler[2])) / interval)
            )
    return {key: min(rates) for key, rates in rates_by_exporter.items() if len(rates) == 1}


def _add_batch(
    aggregator: FlowAggregator,
    batch: RecordBatch,
    rates: _ListedRates,
    declared_scaled: bool | None,
) -> None:
    def zip_columns(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
        columns = (batch.columns.get(name) or repeat("", len(batch.lines)) for name in names)
        return zip(*columns, strict=True)

    keys: dict[tuple[str, ...], AggregateKey] = {}
    rows = zip(*map(zip_columns, (_KEY_FIELDS, ADDRESS_FIELDS, ("packets", "bytes"))), strict=True)
    for row, (key_cells, addresses, counts) in enumerate(rows):
        try:
            if (key := keys.get(key_cells)) is None:
                fields = dict(zip(_KEY_FIELDS, key_cells, strict=True))
                key = keys[key_cells] = _build_key(batch.tool, fields, rates, declared_scaled)
            packets, octets = _parse_field("packets", counts[0]), _parse_field("bytes", counts[1])
        except ValueError as error:
            raise RecordError(row, str(error)) from None
        if packets is None or octets is None:
            raise RecordError(row, "the record lacks its packets or bytes. Export the file again.")
        if packets:
            aggregator.add_record(key, addresses, packets, octets)


def _build_key(
    tool: Tool, fields: Mapping[str, str], rates: _ListedRates, declared_scaled: bool | None
) -> AggregateKey:
    exporter = normalise_flow_address(fields["exporter"])
    if exporter is None:
        raise ValueError("the exporter is not an IP address. Export the file again.")
    if tool == "pmacct":
        rate, scaled = _infer_pmacct_scaling(_parse_field("rate", fields["rate"]))
    elif tool == "nfdump":
        listed = rates.get((exporter, _parse_field("source_id", fields["source_id"])))
        rate, scaled = _infer_nfdump_scaling(_parse_field("sampled", fields["sampled"]), listed)
    else:
        # The other collectors never scale. Without a rate field, a query may have, so `scaled` is
        # None.
        reported_rate = _parse_field("rate", fields["rate"])
        rate, scaled = reported_rate or None, None if reported_rate is None else False
    if declared_scaled is not None and scaled is not None and declared_scaled != scaled:
        raise ValueError(
            f"the record shows that its counts are {'' if scaled else 'not '}scaled. "
            f"Leave out --flows-{'un' if scaled else ''}scaled."
        )
    direction = fields["direction"].lower()
    return AggregateKey(
        exporter,
        _parse_if_index("input", fields["input"]),
        _parse_if_index("output", fields["output"]),
        egress=direction in _EGRESS,
        # nfdump's `%dir` is E for any value but 0, including the 255 that means "not stated".
        egress_unverified=tool == "nfdump" and direction == "e",
        rate=rate,
        scaled=declared_scaled if scaled is None else scaled,
        in_name=intern(fields["input_name"]) or None,
        out_name=intern(fields["output_name"]) or None,
    )


def _infer_pmacct_scaling(reported_rate: int | None) -> tuple[int | None, bool | None]:
    """Return (rate, scaled). A `reported_rate` of 1 means renormalised, and 0 no exported rate."""
    if reported_rate is None:
        return None, None
    return (None, True) if reported_rate == 1 else (reported_rate or None, False)


def _infer_nfdump_scaling(
    sampled: int | None, listed: int | None
) -> tuple[int | None, bool | None]:
    """Return (rate, scaled) from a record's `sampled` flag and the `listed` exporter rate.

    nfdump scales whenever it has a rate. Only its JSON has `sampled`; in CSV it is None.
    """
    if sampled != 0 and listed is not None and listed > 1:
        return listed, True
    return None, None if sampled is None else bool(sampled)


def _parse_if_index(name: str, text: str) -> int | None:
    """Parse `text` as an ifIndex; None if it is absent, 0, too large or in `_SFLOW_CODES`."""
    index = _parse_field(name, text)
    return index if index and index <= _MAX_IF_INDEX and index not in _SFLOW_CODES else None


def _parse_field(name: str, text: str) -> int | None:
    try:
        return parse_count(text) if text else None
    except ValueError:
        raise ValueError(
            f"{name} is {text[:40]!r}, not a whole number of 0 or more. Export the file again "
            "with plain numbers, as `nfdump -N` writes them."
        ) from None
