"""The routing table of Junos.

A device is asked for text: NAPALM hands Junos's JSON on as the `str` of a dict.
"""

import re
from collections import Counter
from typing import Any, override

from nornir_monplace.model.route_table import GLOBAL_VRF, Via
from nornir_monplace.platforms.tables.builder import TableBuilder, ensure_list, parse_gateway
from nornir_monplace.platforms.tables.reader import (
    LineParser,
    TableQuery,
    TableReader,
    TableSize,
    build_table_size,
)

_UNICAST = re.compile(r"(?:(.+)\.)?inet(6)?\.0")
_HEADING = re.compile(r"(\S+): \d+ destinations, (\d+) routes \((\d+) active")
_ENTRY = re.compile(r"([*+@#-]*) ?\[([\w-]+)/\d+(?:/-?\d+)?\]")
_NEXT_HOP = re.compile(
    r"(?:Local |to (\S+) )?via ([^\s,]+)"
    r"((?:, +(?:Push|Swap|Pop|label-switched-path|SR[Vv]6-Tunnel|Dest:)[^,]*)*)"
)
# Types of next hop that forward to no neighbour.
_TERMINAL = re.compile(r"Discard|Reject|Receive|MultiRecv|Local|Fictitious|Multicast.*")
# The legend, notes on a table, a route's attributes, and types of next hop that name no neighbour.
_REMARK = re.compile(
    r"[+@] = (?:Active Route|Routing Use Only).*|Restart (?:Complete|Pending.*)"
    r"|Limit/Threshold: .*|AS path: .*|validation-state: \S+|Indirect|Unusable"
)
# In other tables: a label, a prefix after a route distinguisher, a flow or a link-state key.
_OTHER_DESTINATION = re.compile(r"\d|.*/(?:term:)?\d|.*\[[\w-]+/\d")
_SOURCE_ROW = re.compile(r"^ +([\w-]+): +(\d+) routes,", re.MULTILINE)
# The marks of the routes that forward: both active and last active, active, forwarding only.
_IN_USE = frozenset("*+#")
_PROTOCOLS = ("direct", "local", "static", "ospf", "ospf3", "isis", "rip", "ripng")


def _enter_unicast_table(name: str, table: TableBuilder) -> bool:
    """Enter the table `name` and return True, if it is an IP unicast table."""
    match = _UNICAST.fullmatch(name)
    if match is None or name.startswith("__"):
        return False
    table.enter_vrf(match[1] or GLOBAL_VRF, 6 if match[2] else 4)
    return True


class _JunosParser(LineParser):
    def __init__(self, table: TableBuilder) -> None:
        super().__init__(table)
        self._prefix = self._protocol = ""
        self._is_unicast = self._is_other_table = False
        self._active_count = 0
        self._prefixes: set[str] = set()

    @override
    def parse_line(self, line: str) -> bool:
        text = line.strip()
        if heading := _HEADING.match(text):
            self.finish()
            self.table.skip_route()
            self._is_unicast = _enter_unicast_table(heading[1], self.table)
            self._is_other_table = not self._is_unicast
            self._active_count, self._prefixes = int(heading[3]) * self._is_unicast, set()
            return True
        if self._is_other_table and (line[0].isspace() or _OTHER_DESTINATION.match(text)):
            return True
        if self._is_unicast and (prefix := re.match(r"[\da-f:.]+/\d+", text)):
            self._prefix, text = prefix[0], text[prefix.end() :].lstrip()
            self._prefixes.add(self._prefix)
        return not text or bool(_REMARK.fullmatch(text)) or self._parse_entry(text.lstrip("> "))

    @override
    def finish(self) -> None:
        self.table.missing += max(0, self._active_count - len(self._prefixes))

    def _parse_entry(self, text: str) -> bool:
        table = self.table
        if not (self._is_unicast or self._is_other_table):
            return False
        if entry := _ENTRY.match(text):
            self._protocol = entry[2]
            if _IN_USE.isdisjoint(entry[1]):
                table.skip_route()
            else:
                table.add_route(self._prefix, self._protocol)
        elif hop := _NEXT_HOP.fullmatch(text):
            path = re.search(r"label-switched-path (\S+)", hop[3])
            is_labelled = "Push" in hop[3] or "Tunnel" in hop[3]
            _add_next_hop(
                table, self._protocol, hop[1], hop[2], is_labelled, path[1] if path else None
            )
        elif next_table := re.fullmatch(r"to table ([^\s,]+)(?:, Pop.*)?", text):
            _add_next_table(table, next_table[1])
        elif _TERMINAL.fullmatch(text):
            table.mark_discard()
        else:
            return False
        return True


def _read_json(document: Any, table: TableBuilder) -> None:
    for information in document["route-information"]:
        for route_table in information.get("route-table", ()):
            for route in (
                route_table.get("rt", ())
                if _enter_unicast_table(_get_data(route_table, "table-name"), table)
                else ()
            ):
                prefix, length = (
                    _get_data(route, "rt-destination"),
                    _get_data(route, "rt-prefix-length"),
                )
                for entry in route.get("rt-entry", ()):
                    if not _IN_USE.isdisjoint(_get_data(entry, "active-tag")):
                        _read_entry(f"{prefix}/{length}" if length else prefix, entry, table)


def _read_entry(prefix: str, entry: dict[str, Any], table: TableBuilder) -> None:
    protocol = _get_data(entry, "protocol-name")
    table.add_route(prefix, protocol)
    if _TERMINAL.fullmatch(_get_data(entry, "nh-type")):
        table.mark_discard()
    for hop in entry.get("nh", ()):
        if name := _get_data(hop, "nh-table"):
            _add_next_table(table, name)
        elif interface := _get_data(hop, "via") or _get_data(hop, "nh-local-interface"):
            labelled = "Push" in _get_data(hop, "mpls-label")
            _add_next_hop(
                table,
                protocol,
                _get_data(hop, "to"),
                interface,
                labelled,
                _get_data(hop, "lsp-name"),
            )


def _get_data(parent: dict[str, Any], key: str) -> str:
    values = (element.get("data") for element in ensure_list(parent.get(key)))
    return next((value.strip() for value in values if isinstance(value, str)), "")


def _add_next_hop(
    table: TableBuilder,
    protocol: str,
    address: str,
    interface: str,
    labelled: bool,
    path: str | None,
) -> None:
    if path and path.startswith("Bypass"):
        return
    via = Via(parse_gateway(address), interface, labelled=labelled or bool(path))
    if path or protocol in ("RSVP", "SPRING-TE"):
        via = via._replace(tunnel="engineered")
    table.add_next_hop(via)


def _add_next_table(table: TableBuilder, name: str) -> None:
    match = _UNICAST.fullmatch(name)
    table.add_next_hop(Via(vrf=match[1] or GLOBAL_VRF) if match else Via())


def _read_size(text: str) -> TableSize | None:
    # Inactive routes, and those of tables such as bgp.l3vpn.0, are listed too.
    totals = [int(match[2]) for match in _HEADING.finditer(text)]
    counts: Counter[str] = Counter()
    for source, count in _SOURCE_ROW.findall(text):
        counts[source.lower().replace("-", "")] += int(count)
    return build_table_size(counts, sum(totals), _PROTOCOLS, exact=False) if totals else None


TABLES = TableReader(
    queries=(TableQuery("show route summary", ("show route{}",), (4, 6)),),
    read_size=_read_size,
    create_parser=_JunosParser,
    read_json=_read_json,
    protocol_clause=" protocol {}",
)
