"""The routing table of NX-OS."""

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

_HEADING = re.compile(r'IP(v6)? Rout\w+ Table for VRF "(.+)"')
_PREFIX = re.compile(r"([\da-fA-F:.]+/\d+), (?:(?:pending )?ubest/mbest: )?(\d+)(?:/| ucast).*")
# The legend, paths that are not the best for unicast, and the lines that `detail` adds.
_REMARK = re.compile(
    r"'[^']+' (?:in via output )?denotes .*|(?:\*\*)?via \S+, .*\[\d+/\d+\].*|No IP.* Table .*"
    r"|(?:recursive next hop|client-specific data|extended route information|BGP-EVPN): .*"
    r"|MPLS\[\d+\]: .*"
)
_BEST = re.compile(r"\*via ([^\s,%]+)(?:%([^\s,:]+)\S*?)?,(?: ([A-Za-z][^\s,]*),)? \[\d+/\d+\](.*)")
_SOURCE_ROW = re.compile(r"^ {1,4}([a-z]+\d?)\S* *: *(\d+)", re.MULTILINE)
_PROTOCOLS = ("direct", "local", "static", "ospf", "ospfv3", "isis", "eigrp", "rip")


class _NxosParser(LineParser):
    def __init__(self, table: TableBuilder) -> None:
        super().__init__(table)
        # The pending prefix. Its route is added at the first best path, which names the protocol.
        self._prefix: str | None = None
        self._unlisted_path_count = 0

    @override
    def parse_line(self, line: str) -> bool:
        text = line.strip()
        if heading := _HEADING.fullmatch(text):
            self.table.enter_vrf(heading[2], 6 if heading[1] else 4)
        elif route := _PREFIX.fullmatch(text):
            self.finish()
            self.table.skip_route()
            # A prefix with no best unicast path is pending or multicast-only, and is skipped.
            self._unlisted_path_count = int(route[2])
            self._prefix = route[1] if self._unlisted_path_count else None
        elif best := _BEST.fullmatch(text):
            self._add_path(*best.groups())
        else:
            return _REMARK.fullmatch(text) is not None
        return True

    @override
    def finish(self) -> None:
        self.table.missing += self._unlisted_path_count > 0

    def _add_path(self, hop: str, vrf: str | None, interface: str | None, rest: str) -> None:
        if self._prefix is not None:
            source = re.match(r", [^,]+, ([a-z]+)", rest)
            self.table.add_route(self._prefix, source[1] if source else "")
            self._prefix = None
        self._unlisted_path_count -= 1
        address = parse_gateway(hop)
        self.table.add_next_hop(
            Via(
                address,
                interface or (None if address else hop),
                vrf,
                labelled="mpls" in rest.lower(),
                tunnel="overlay" if "VXLAN" in rest else None,
            )
        )


def _read_json(document: Any, table: TableBuilder) -> None:
    if "ins_api" in document:
        document = document["ins_api"]["outputs"]["output"]["body"]
    if "TABLE_vrf" not in document:
        raise KeyError
    for vrf in _list_rows(document, "vrf"):
        for family in _list_rows(vrf, "addrf"):
            table.enter_vrf(
                vrf.get("vrf-name-out", GLOBAL_VRF), 6 if family["addrf"] == "ipv6" else 4
            )
            for route in _list_rows(family, "prefix"):
                paths = [path for path in _list_rows(route, "path") if _is_set(path.get("ubest"))]
                if paths:
                    prefix = route.get("ipprefix") or route["ipv6prefix"]
                    table.add_route(prefix, paths[0].get("clientname", ""))
                for path in paths:
                    table.add_next_hop(_parse_next_hop(path))


def _list_rows(parent: dict[str, Any], name: str) -> list[Any]:
    tables = ensure_list(parent.get(f"TABLE_{name}"))
    return [row for table in tables for row in ensure_list(table.get(f"ROW_{name}"))]


def _is_set(flag: object) -> bool:
    return str(flag).lower() == "true"


def _parse_next_hop(path: dict[str, Any]) -> Via:
    return Via(
        parse_gateway(path.get("ipnexthop") or path.get("ipv6nexthop")),
        path.get("ifname"),
        path.get("nexthop-vrf-name"),
        labelled=any(_is_set(value) for key, value in path.items() if "mpls" in key),
        tunnel="overlay" if "vxlan" in str(path.get("encap")).lower() else None,
    )


def _read_size(text: str) -> TableSize | None:
    totals = re.findall(r"Total number of routes: *(\d+)", text)
    if not totals:
        return None
    counts: Counter[str] = Counter()
    for source, count in _SOURCE_ROW.findall(text):
        counts[source] += int(count)
    # `counts` are paths, and a BGP route may have several, so derive the BGP route count from
    # `total`.
    total = sum(map(int, totals))
    counts["bgp"] = max(0, total - (counts.total() - counts["bgp"])) if counts["bgp"] else 0
    return build_table_size(counts, total, _PROTOCOLS, exact=False)


TABLES = TableReader(
    queries=tuple(
        TableQuery(
            f"show {family} route summary vrf all",
            (f"show {family} route{{}} vrf all | json", f"show {family} route{{}} vrf all"),
            (version,),
        )
        for family, version in (("ip", 4), ("ipv6", 6))
    ),
    read_size=_read_size,
    create_parser=_NxosParser,
    read_json=_read_json,
)
