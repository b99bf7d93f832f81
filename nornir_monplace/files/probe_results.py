"""Probe results from a CSV or a Prometheus query result."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.files.csv_parsing import find_header
from nornir_monplace.files.probe_series import parse_probe_series
from nornir_monplace.files.prometheus import is_query_result
from nornir_monplace.files.tables import Table, parse_table
from nornir_monplace.files.text import read_text
from nornir_monplace.files.times import TIME_REMEDY, parse_times
from nornir_monplace.model.active import ActivePlan, Probe
from nornir_monplace.model.base import Floats
from nornir_monplace.model.diagnosis import ProbeResult
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.plan import Plan, require_active_plan

_KEYS = ("id", "target", "target_address", "link", "kind")
_COUNTS = ("sent", "received")
# Larger counts lose precision as floats.
_MAX_ECHOES = 2**53
_LOSS_COLUMN = re.compile(r"loss|lost|drop|received", re.IGNORECASE)
_ALIASES = {
    **dict.fromkeys(("ok", "success", "status", "value", "value #A", "probe_success"), "result"),
    **dict.fromkeys(("probe", "probe_id"), "id"),
    **dict.fromkeys(("hops", "traceroute"), "path"),
    "timestamp": "time",
}
_PASSED = ("ok", "up", "pass", "passed", "success", "true", "yes", "y", "reachable")
_FAILED = (
    "failed",
    "down",
    "fail",
    "failure",
    "false",
    "no",
    "n",
    "unreachable",
    "timeout",
    "lost",
)
_NO_RESULT = ("", "-", "–", "—", "n/a", "na", "#n/a", "nan", "null", "none", "unknown")


def read_probe_results(path: str | Path, plan: Plan | ActivePlan) -> list[ProbeResult]:
    """Read the results of a plan's probes. Unused CSV columns are logged as a warning.

    Args:
        path: A CSV file or a Prometheus query result.
        plan: The plan that defines the probes.

    Returns:
        The results. A row for a probe that did not run is omitted.

    Raises:
        InputError: If the file is unreadable or invalid, or matches no probe of `plan`.
    """
    results, findings = read_results_file(path, plan)
    for finding in findings:
        logging.getLogger(__name__).warning("%s", finding.message)
    return results


def read_results_file(
    path: str | Path, plan: Plan | ActivePlan
) -> tuple[list[ProbeResult], list[Finding]]:
    probes, text = require_active_plan(plan).probes, read_text(path)
    findings: list[Finding] = []
    if is_query_result(text):
        results = parse_probe_series(text, str(path), require_active_plan(plan))
    else:
        table = _parse_results_table(text, str(path))
        findings += _check_unused_columns(table)
        results = list(_iter_probe_results(table, probes))
        if not len(table):
            raise InputError(f"{path}: it has no rows. Give one for each probe.")
    planned = {(probe.beacon, probe.id) for probe in probes}
    if results and not any((result.beacon, result.id) in planned for result in results):
        raise InputError(
            f"{path}: none of its results is of a probe in the plan. "
            "Diagnose with the plan that was pushed last."
        )
    return results, findings


def _parse_results_table(text: str, path: str) -> Table:
    optional = (*_KEYS, "path", "time", "rtt_ms")
    try:
        find_header(text, path, ("beacon", *_COUNTS), (), {})
    except InputError:
        return parse_table(text, path, ("beacon", "result"), optional, _ALIASES)
    return parse_table(text, path, ("beacon", *_COUNTS), (*optional, "result"), _ALIASES)


def _check_unused_columns(table: Table) -> Iterator[Finding]:
    unused = [name for name in table.ignored if name.strip() not in ("", *Probe.model_fields)]
    remedy = "Give the echo counts as `sent` and `received`, and the delay as `rtt_ms`."
    if "sent" not in table.columns and (losses := list(filter(_LOSS_COLUMN.search, unused))):
        raise InputError(
            f"{table.path}: the column {losses[0]!r} cannot be used, and without it a lossy link "
            f"would pass. {remedy}"
        )
    if unused:
        yield Finding(
            id="result-columns-unused",
            message=(
                f"{table.path}: these columns are not used: {format_list(map(repr, unused), 12)}."
            ),
            remedy=remedy,
        )


def _read_counts(table: Table, row: int, numbers: Mapping[str, Floats]) -> tuple[int, int] | None:
    """Return the echoes (sent, received) in `row`, or None if both are blank or none was sent."""
    counts = {name: float(numbers[name][row]) for name in _COUNTS if name in numbers}
    if all(map(math.isnan, counts.values())):
        return None
    if counts["sent"] == 0 and not counts["received"] > 0:
        return None
    for name, count in counts.items():
        if not count.is_integer() or count > _MAX_ECHOES:
            cell = table.columns[name][row]
            raise table.build_error(
                row, name, f"{cell!r} is no count of echoes. Give a whole number."
            )
    sent, received = map(int, counts.values())
    if received > sent:
        raise table.build_error(
            row, "received", f"{received:,} is more than the {sent:,} sent. Leave out duplicates."
        )
    return sent, received


def _iter_probe_results(table: Table, probes: tuple[Probe, ...]) -> Iterator[ProbeResult]:
    by_beacon: dict[str, dict[int, Probe]] = defaultdict(dict)
    for probe in probes:
        by_beacon[probe.beacon][probe.id] = probe
    canonical_names = {name.casefold(): name for name in by_beacon} | {
        name: name for name in by_beacon
    }
    times_s = _parse_time_column(table)
    numbers = table.parse_numbers(
        {name: None for name in (*_COUNTS, "rtt_ms") if name in table.columns}
    )
    for row in range(len(table)):
        input_beacon = table.columns["beacon"][row]
        if (
            beacon := canonical_names.get(
                input_beacon, canonical_names.get(input_beacon.casefold())
            )
        ) is None:
            raise table.build_error(
                row,
                "beacon",
                (
                    f"{input_beacon!r} is no beacon of the "
                    f"plan.{format_suggestion(input_beacon, by_beacon)} "
                    f"Its beacons are {format_list(by_beacon)}."
                ),
            )
        probe_id = _resolve_probe_id(table, row, by_beacon[beacon])
        counts = _read_counts(table, row, numbers)
        if (ok := counts[1] > 0 if counts else _parse_result_cell(table, row)) is None:
            continue
        rtt_ms = float(numbers["rtt_ms"][row])
        yield ProbeResult(
            beacon=beacon,
            id=probe_id,
            ok=ok,
            hops=_parse_hops(table.columns["path"][row], beacon),
            time_s=times_s[row],
            sent=counts[0] if counts else None,
            received=counts[1] if counts else None,
            rtt_ms=None if math.isnan(rtt_ms) else rtt_ms,
        )


def _resolve_probe_id(table: Table, row: int, probes: Mapping[int, Probe]) -> int:
    cells = {name: table.columns[name][row] for name in _KEYS}
    if cells["id"]:
        # Strip a device's `monplace` prefix and a spreadsheet's decimal zeros.
        normalised = re.sub(r"^monplace[-_/]|[.,]0{1,2}$", "", cells["id"].casefold())
        if not re.fullmatch(r"[0-9]{1,10}|[0-9]{1,3}([., '][0-9]{3}){1,3}", normalised):
            raise table.build_error(row, "id", f"{cells['id']!r} is no probe id. See probes.csv.")
        return int(re.sub(r"\D", "", normalised))
    if not (cells["target"] or cells["target_address"] or cells["link"]):
        raise table.build_error(row, None, "it names no probe. Give its id, target or link.")
    matching_ids = [probe_id for probe_id, probe in probes.items() if _is_probe_match(probe, cells)]
    if len(matching_ids) != 1:
        message = (
            f"probes {format_list(matching_ids)} all fit"
            if matching_ids
            else "no probe of this beacon fits"
        )
        raise table.build_error(row, None, f"{message} the row. Give the id from probes.csv.")
    return matching_ids[0]


def _is_probe_match(probe: Probe, cells: Mapping[str, str]) -> bool:
    def split_link_ends(link: str | None) -> set[str]:
        return {end.strip() for end in (link or "").casefold().split(" -- ")}

    targets = {"", probe.target.casefold(), probe.target_address}
    return (
        all(_normalise_target(cells[name]) in targets for name in ("target", "target_address"))
        and cells["kind"].casefold() in ("", probe.kind)
        and (not cells["link"] or split_link_ends(cells["link"]) == split_link_ends(probe.link))
    )


def _normalise_target(target: str) -> str:
    with suppress(ValueError):
        return str(ip_address(target))
    return target.casefold()


def _parse_result_cell(table: Table, row: int) -> bool | None:
    """Return whether the probe in `row` passed, or None if it did not run."""
    cell = table.columns["result"][row]
    word = cell.casefold()
    if word in _NO_RESULT:
        return None
    if word in _PASSED or re.fullmatch(r"1([.,]0+)?", word):
        return True
    if word in _FAILED or re.fullmatch(r"0([.,]0+)?", word):
        return False
    raise table.build_error(
        row,
        "result",
        (
            f"{cell!r} is no result.{format_suggestion(word, _PASSED + _FAILED)} "
            "Write ok or failed (1 or 0), or nothing for a probe that did not run."
        ),
    )


def _parse_hops(path: str, beacon: str) -> tuple[tuple[str, ...], ...]:
    hops = [hop.strip() for hop in (re.split("-?>", path) if ">" in path else path.split())]
    if hops and hops[0].casefold() == beacon.casefold():
        del hops[0]
    return tuple((hop,) for hop in hops)


def _parse_time_column(table: Table) -> list[float | None]:
    cells = table.columns["time"]
    texts = [text for text in dict.fromkeys(cells) if text]
    parsed = parse_times(texts)
    if parsed.is_ambiguous:
        problem = f"{texts[0]!r} is no time: day and month may be either way round."
        raise table.build_error(cells.index(texts[0]), "time", f"{problem} {TIME_REMEDY}")
    seconds = dict(zip(texts, parsed.seconds.tolist(), strict=True))
    for text, time_s in seconds.items():
        if math.isnan(time_s):
            raise table.build_error(
                cells.index(text), "time", f"{text!r} is no time. {TIME_REMEDY}"
            )
    return [seconds.get(cell) for cell in cells]
