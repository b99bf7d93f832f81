"""Parses `show ip route` text in which a code starts each route: IOS, IOS-XR, EOS and FRR.

ntc-templates is not used: its IOS template silently drops leaked and flagged routes, and the others
fail on IPv6 or on the legend of recent releases.
"""

import re
from collections import Counter
from typing import override

from nornir_monplace.model.route_table import GLOBAL_VRF
from nornir_monplace.platforms.tables.builder import TableBuilder
from nornir_monplace.platforms.tables.coded_next_hops import NoVia, parse_next_hop
from nornir_monplace.platforms.tables.reader import LineParser, TableSize, build_table_size

_IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
_ROUTE = re.compile(
    rf"(?P<code>[A-Za-z][\w*+%&>=^# ]{{0,9}}?)[ *>]+"
    rf"(?P<prefix>{_IPV4}(?:/\d+)?|[\da-fA-F]*:[\da-fA-F:.]*/\d+)(?P<rest>[ ,].*|)"
)
_SUBNETTED = re.compile(
    rf"({_IPV4})/(\d+) is (variably )?subnetted, (\d+) subnets?(?:, \d+ masks?)?"
)
_CONTINUATION = re.compile(
    r"(?:[*>qr]+ +)?(?=\[\d+/\d+\]|via |backup via |(?:is )?directly connected|is a summary"
    r"|Nexthop.?Group|unreachable)"
)
# (heading pattern, the IP version that it implies). The pattern's group captures the VRF.
_VRF_HEADINGS = (
    (re.compile(r"IPv6 Routing Table - (?:(\S+) - )?\d+ entries"), 6),
    (re.compile(r"Routing Table: (\S+)"), 4),
    (re.compile(r"VRF(?: name)?: (\S+)"), None),
    (re.compile(r"(?:IPv[46] unicast )?VRF (\S+):"), None),
)
_LEGEND_ROW = re.compile(r"\S{1,4}(?: \S{1,3})? {1,2}-.*")
_REMARK = re.compile(
    r"Displaying \d+ of \d+ IPv6 routing table entries|! IP(?:v6)? routing not enabled"
    r"|% ?No matching routes found|No routes in this topology|% ?IPv6 routing table .* not exist"
    r"|WARNING: Some of the routes are not programmed in(?: +kernel.*)?"
    r"|kernel, and they are marked with '%'\."
)
_SOURCES = {"C": "connected", "L": "local", "LC": "local", "B": "bgp"}
_SUMMARY_ROW = re.compile(r"^([A-Za-z]+?)(?:v3)?(?: \S+)?? {2,}(\d+)(?: +(\d+))?", re.MULTILINE)
_PROTOCOLS = ("connected", "local", "static", "ospf", "isis", "eigrp", "rip")


class CodedParser(LineParser):
    """With `has_fib_marks`, as in FRR, only next hops with a star are in use."""

    def __init__(self, table: TableBuilder, has_fib_marks: bool = False) -> None:
        super().__init__(table)
        self._has_fib_marks = has_fib_marks
        self._subnets = _Subnets()
        self._has_route_since_heading = self._is_in_legend = False
        # IOS-XR continues a route in the next line after a comma.
        self._wrapped_line = ""
        # EOS lists a tunnel's own next hops under it, indented beyond this column.
        self._tunnel_column: int | None = None

    @override
    def parse_line(self, line: str) -> bool:
        if self._wrapped_line:
            line, self._wrapped_line = f"{self._wrapped_line} {line.strip()}", ""
        text = line.strip()
        route = _ROUTE.fullmatch(text)
        continuation = _CONTINUATION.match(text)
        if not (route or continuation):
            return self._parse_heading(text)
        if text.endswith(","):
            self._wrapped_line = line.rstrip()
            return True
        if continuation:
            return self._has_route_since_heading and self._parse_next_hop(
                line, text[continuation.end() :]
            )
        assert route is not None
        return self._parse_route(line, route)

    @override
    def finish(self) -> None:
        self.table.missing += max(0, self._subnets.unlisted_count) + bool(self._wrapped_line)

    def _parse_heading(self, text: str) -> bool:
        for pattern, version in _VRF_HEADINGS:
            if heading := pattern.fullmatch(text):
                self.table.enter_vrf(
                    GLOBAL_VRF if heading[1] in (None, "Default") else heading[1], version
                )
                self._has_route_since_heading = False
                return True
        if text in ("IPv4 Unicast:", "IPv6 Unicast:"):
            self._has_route_since_heading = False
        elif text.startswith(("Codes:", "Source Codes:")):
            # A legend with no heading before it starts another listing of the global table.
            if self._has_route_since_heading:
                self.table.enter_vrf(GLOBAL_VRF)
            self._is_in_legend = True
        elif text.startswith("Gateway of last resort"):
            self.table.enter_vrf(self.table.vrf, 4)
            self._is_in_legend = False
        elif subnetted := _SUBNETTED.fullmatch(text):
            self._subnets = _Subnets(subnetted)
        else:
            return bool(
                _REMARK.fullmatch(text) or (self._is_in_legend and _LEGEND_ROW.fullmatch(text))
            )
        return True

    def _parse_route(self, line: str, route: re.Match[str]) -> bool:
        self._has_route_since_heading, self._is_in_legend = True, False
        self._tunnel_column = None
        prefix = self._subnets.complete_prefix(route["prefix"])
        if prefix is None or (self._has_fib_marks and ">" not in route.string[:3]):
            self.table.skip_route()
            return prefix is not None
        code = "L" if "SRv6 Endpoint" in route["rest"] else re.split(r"\W", route["code"])[0]
        self.table.add_route(prefix, _SOURCES.get(code, "other"))
        return self._parse_next_hop(line, route["rest"])

    def _parse_next_hop(self, line: str, text: str) -> bool:
        column = line.find("via ")
        if self._tunnel_column is not None and column > self._tunnel_column:
            return True
        if self._has_fib_marks and "*" not in line.lstrip()[:4]:
            return True
        via = parse_next_hop(text)
        # Without indentation, a tunnel's next hops cannot be told from the route's.
        if via is NoVia.UNKNOWN or (self._tunnel_column is not None and column == 0):
            self.table.mark_discard()
            return False
        if via is NoVia.DISCARD:
            self.table.mark_discard()
        elif not isinstance(via, NoVia):
            self.table.add_next_hop(via)
            is_tunnel = "tunnel index" in text or via.tunnel == "engineered"
            self._tunnel_column = column if is_tunnel and column >= 0 else None
        return True


class _Subnets:
    """IOS states the mask once, above the subnets of a classful network that share it."""

    def __init__(self, heading: re.Match[str] | None = None) -> None:
        self._network = _get_classful_octets(heading[1]) if heading else None
        self._length = heading[2] if heading and not heading[3] else None
        self.unlisted_count = int(heading[4]) if heading else 0

    def complete_prefix(self, prefix: str) -> str | None:
        """`prefix` with its length. None for a subnet whose heading with the mask is missing."""
        address, _, length = prefix.partition("/")
        network = _get_classful_octets(address)
        is_inside = network == self._network
        self.unlisted_count -= is_inside
        if length:
            return prefix
        if is_inside and self._length:
            return f"{address}/{self._length}"
        has_host_bits = any(map(int, address.split(".")[len(network) :]))
        return None if has_host_bits else f"{address}/{8 * len(network)}"


def _get_classful_octets(address: str) -> list[str]:
    """The octets of an IPv4 address that name its classful network."""
    if ":" in address or address == "0.0.0.0":
        return []
    octets = address.split(".")
    return octets[: 1 if int(octets[0]) < 128 else 2 if int(octets[0]) < 192 else 3]


def read_summary(text: str) -> TableSize | None:
    """The `Route Source` table of IOS and IOS-XR, of one VRF or many."""
    if "Route Source" not in text:
        return None
    # Only IOS's IPv4 table has two columns of routes.
    columns = 2 if "Subnets" in text else 1
    counts: Counter[str] = Counter()
    for source, *numbers in _SUMMARY_ROW.findall(text):
        counts[source.lower()] += sum(int(n or 0) for n in numbers[:columns])
    if "total" not in counts:
        return None
    words = tuple(word for word in _PROTOCOLS if word != "local" or columns == 1)
    return build_table_size(counts, counts["total"], words, exact=True)
