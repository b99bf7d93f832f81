"""links.csv: a network as a table."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from ipaddress import ip_interface
from pathlib import Path

from nornir_monplace.common.formatting import format_list, format_suggestion, normalise_description
from nornir_monplace.common.interface_names import get_parent_name
from nornir_monplace.errors import InputError
from nornir_monplace.files.tables import Table, format_csv, parse_table
from nornir_monplace.files.text import read_text
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import End, Link, Load, Network, Router

MAX_LINKS = 200_000
_MAX_MEMBERS = 1024

_REQUIRED_COLUMNS = ("a_device", "a_interface", "b_device", "b_interface")
# Each number's unit in bit/s, where it is a bit rate.
_NUMERIC_COLUMNS = {
    "metric": None,
    "reverse_metric": None,
    "speed_mbps": 1e6,
    "a_to_b_bps": 1.0,
    "b_to_a_bps": 1.0,
    "cost": None,
    "a_to_b_pps": None,
    "b_to_a_pps": None,
}
_TEXT_COLUMNS = ("a_address", "b_address", "a_kind", "b_kind", "a_description", "b_description")
_OPTIONAL_COLUMNS = (*_NUMERIC_COLUMNS, *_TEXT_COLUMNS, "members")
_MIN_OUTPUT_COLUMNS = 10
_KINDS = ("router", "segment", "unreachable", "overloaded")
_INFINITE_METRICS = ("inf", "infinite", "infinity")


def read_links(path: str | Path) -> Network:
    """Read a links CSV. Device and interface names are case-insensitive.

    Args:
        path: The CSV file.

    Returns:
        The network, which has no configs.

    Raises:
        InputError: If the file is unreadable, lacks a required column, or has an invalid row.
    """
    return parse_links(read_text(path), str(path))


def parse_links(text: str, path: str) -> Network:
    table = parse_table(text, path, _REQUIRED_COLUMNS, _OPTIONAL_COLUMNS)
    if not 0 < len(table) <= MAX_LINKS:
        raise InputError(f"{path}: {len(table):,} links. Give from 1 to {MAX_LINKS:,}, one a row.")
    routers = _parse_routers(table)
    numbers = _parse_numeric_columns(table)
    line_by_interface: dict[tuple[str, str], int] = {}
    links = []
    descriptions: dict[str, dict[str, str]] = defaultdict(dict)
    for row in range(len(table)):
        a, b = (_parse_link_end(table, row, side, routers, line_by_interface) for side in "ab")
        if a is None:
            raise table.build_error(
                row, "a_device", "it is empty. Only b_device may be, on an edge port."
            )
        for side, end in (("a", a), ("b", b)):
            if end and (
                description := normalise_description(table.columns[f"{side}_description"][row])
            ):
                descriptions[end.device][end.interface] = description
        to_segment = b is not None and routers[b.device.casefold()].is_segment
        links.append(
            _build_link(table, row, a, b, {k: v[row] for k, v in numbers.items()}, to_segment)
        )
    has_metrics = any(table.columns["metric"]) or any(table.columns["reverse_metric"])
    findings = tuple(_report_ignored_columns(table))
    described = tuple(replace(r, descriptions=descriptions[r.name]) for r in routers.values())
    return Network(described, tuple(links), findings, has_metrics=has_metrics)


def _parse_routers(table: Table) -> dict[str, Router]:
    routers: dict[str, Router] = {}
    for row in range(len(table)):
        for side in "ab":
            name, kind = (table.columns[f"{side}_{field}"][row] for field in ("device", "kind"))
            kind = kind.casefold()
            if kind and kind not in _KINDS:
                choices = f"Use one of {', '.join(_KINDS)}.{format_suggestion(kind, _KINDS)}"
                raise table.build_error(row, f"{side}_kind", f"unknown kind {kind!r}. {choices}")
            if not name:
                continue
            if (key := name.casefold()) not in routers:
                routers[key] = Router(name)
            if kind:
                router = routers[key]
                routers[key] = replace(
                    router,
                    is_segment=router.is_segment or kind == "segment",
                    reachable=router.reachable and kind != "unreachable",
                    overloaded=router.overloaded or kind == "overloaded",
                )
    return routers


def _parse_numeric_columns(table: Table) -> dict[str, list[float]]:
    metrics = ("metric", "reverse_metric")
    finite = {
        name: ["" if cell.casefold() in _INFINITE_METRICS else cell for cell in table.columns[name]]
        for name in metrics
    }
    numbers = replace(table, columns={**table.columns, **finite}).parse_numbers(_NUMERIC_COLUMNS)
    for name in metrics:
        numbers[name][[cell.casefold() in _INFINITE_METRICS for cell in table.columns[name]]] = (
            math.inf
        )
    return {name: values.tolist() for name, values in numbers.items()}


def _parse_link_end(
    table: Table,
    row: int,
    side: str,
    routers: dict[str, Router],
    line_by_interface: dict[tuple[str, str], int],
) -> End | None:
    device, interface, address = (
        table.columns[f"{side}_{field}"][row] for field in ("device", "interface", "address")
    )
    if not device:
        return None
    column = f"{side}_interface"
    router = routers[device.casefold()]
    if router.is_segment and side == "a":
        raise table.build_error(row, "a_device", f"{device} is a segment. Put it under b_device.")
    if not interface and not router.is_segment:
        raise table.build_error(row, column, f"it is empty. Name the interface of {device}.")
    if _is_mojibake(device) or _is_mojibake(interface):
        raise table.build_error(
            row, None, "a name is in an unknown code page. Save the file as UTF-8."
        )
    if not (device + interface).isprintable():
        raise table.build_error(
            row, column, "a name holds a line break or control character. Remove it."
        )
    first = line_by_interface.setdefault((router.name, interface.casefold()), table.lines[row])
    if first != table.lines[row] and not router.is_segment:
        raise table.build_error(
            row,
            column,
            f"{device}:{interface} is already on line {first}. List each link once, with both "
            "directions on its row.",
        )
    try:
        host = str(ip_interface(address).ip) if address else None
        return End(router.name, interface, get_parent_name(interface), address=host)
    except ValueError:
        message = f"{address!r} is not an IP address. Correct it, or leave it empty."
        raise table.build_error(row, f"{side}_address", message) from None


def _is_mojibake(name: str) -> bool:
    """Whether `name` is UTF-8 or a non-Western code page that was decoded as Windows-1252."""
    with suppress(UnicodeError):
        return name.encode("cp1252").decode() != name
    return re.search(r"\ufffd|[\xa1-\xff]{3}", name) is not None


def _build_link(
    table: Table, row: int, a: End, b: End | None, numbers: dict[str, float], to_segment: bool
) -> Link:
    values = {name: value for name, value in numbers.items() if not math.isnan(value)}
    if a == b:
        raise table.build_error(row, "b_interface", f"{a} is joined to itself. Name the far end.")
    for name in ("metric",) if to_segment else ("metric", "reverse_metric"):
        if b is not None and values.get(name) == 0:
            raise table.build_error(
                row, name, "a metric must be above 0. Leave it empty for the default."
            )
    metric = values.get("metric", 1.0)
    a_to_b, b_to_a = (
        Load(values[f"{direction}_bps"], values.get(f"{direction}_pps"))
        if f"{direction}_bps" in values
        else None
        for direction in ("a_to_b", "b_to_a")
    )
    member_count, member_names = _parse_members(table, row)
    return Link(
        replace(a, members=member_names) if member_names else a,
        b,
        metric=metric,
        reverse_metric=values.get("reverse_metric", 0.0 if to_segment else metric),
        speed_mbps=values.get("speed_mbps") or None,
        a_to_b=a_to_b,
        b_to_a=b_to_a,
        cost=values.get("cost", 1.0),
        member_count=member_count,
    )


def _parse_members(table: Table, row: int) -> tuple[int, tuple[str, ...]]:
    """The `members` cell: the size of a LAG, or the names of its ports on `a_device`."""
    cell = table.columns["members"][row]
    if not cell:
        return 0, ()
    if (number := re.fullmatch(r"([0-9]{1,4})([.,]0+)?", cell)) is not None:
        if 1 <= int(number[1]) <= _MAX_MEMBERS:
            return int(number[1]), ()
    else:
        # A space before a digit is part of a name, as in `Ethernet 1`.
        names = tuple(filter(None, re.split(r"\s*[,;+|]\s*|\s+(?=\D)", cell)))
        is_unique = 0 < len(names) == len(set(map(str.casefold, names)))
        if is_unique and all(re.fullmatch(r"[A-Za-z][\w/:. -]*\d", name) for name in names):
            return len(names), names
    raise table.build_error(
        row,
        "members",
        f"{cell!r} is neither a count from 1 to {_MAX_MEMBERS:,} nor a list of distinct ports. "
        "Write `2` or `Ethernet1 Ethernet2`, or leave it empty for a single port.",
    )


def _report_ignored_columns(table: Table) -> Iterator[Finding]:
    if table.ignored:
        yield Finding(
            id="columns-ignored",
            message=f"{Path(table.path).name} has columns that are not used: "
            f"{format_list(table.ignored)}.",
            remedy=f"Those that count are {', '.join((*_REQUIRED_COLUMNS, *_OPTIONAL_COLUMNS))}.",
        )


def links_text(network: Network) -> str:
    """Format a network as a links CSV that `read_links` accepts.

    Args:
        network: The network.

    Returns:
        The CSV text.
    """
    rows = [_build_link_row(network, link) for link in network.links]
    header = [
        name
        for position, name in enumerate((*_REQUIRED_COLUMNS, *_OPTIONAL_COLUMNS))
        if position < _MIN_OUTPUT_COLUMNS or any(row.get(name) is not None for row in rows)
    ]
    return format_csv(header, ([row.get(name) for name in header] for row in rows))


def _build_link_row(network: Network, link: Link) -> dict[str, object]:
    row: dict[str, object] = {"speed_mbps": link.speed_mbps, "cost": link.cost}
    member_counts = (len(end.members) for end in (link.a, link.b) if end)
    row["members"] = max(link.member_count, *member_counts) or None
    if link.b is not None:
        row |= {"metric": link.metric, "reverse_metric": link.reverse_metric}
    for direction, load in (("a_to_b", link.a_to_b), ("b_to_a", link.b_to_a)):
        if load is not None:
            row |= {f"{direction}_bps": load.bps, f"{direction}_pps": load.pps}
    for side, end in (("a", link.a), ("b", link.b)):
        if end is not None:
            row |= {
                f"{side}_device": end.device,
                f"{side}_interface": end.interface,
                f"{side}_address": end.address,
                f"{side}_description": network.get_description(end.device, end.interface),
                f"{side}_kind": _get_router_kind(network.get_router(end.device)),
            }
    return row


def _get_router_kind(router: Router) -> str | None:
    if router.is_segment:
        return "segment"
    if not router.reachable:
        return "unreachable"
    return "overloaded" if router.overloaded else None
