"""The routing table of Linux: the kernel's, or FRR's view of it in a saved file."""

import re
from collections import Counter
from typing import Any, override

from nornir_monplace.model.route_table import GLOBAL_VRF, NUMBERED_TABLE_PREFIX, Via
from nornir_monplace.platforms.tables.builder import TableBuilder, parse_gateway
from nornir_monplace.platforms.tables.coded import CodedParser
from nornir_monplace.platforms.tables.reader import LineParser, TableQuery, TableReader, TableSize

_DISCARDING = ("blackhole", "unreachable", "prohibit")
_TYPES = ("unicast", "local", "broadcast", "multicast", "anycast", "throw", *_DISCARDING)
_KERNEL_LINE = re.compile(rf"(?:({'|'.join(_TYPES)}) )?(default|[\da-f]*[.:][\da-f:./]+)( .*|$)")
# From ip-route(8). `from` and `tos` are left out: such a route takes only some of the packets.
_KERNEL_OPTIONS = re.compile(
    r"(?:\s+(?:encap\s.*?(?=\s(?:via|dev)\s)|via(?: inet6?)? \S+"
    r"|(?:dev|table|proto|scope|src|metric|pref|nhid|weight|expires|error|realms?|mtu|advmss"
    r"|hoplimit|window|rtt|rttvar|rto_min|ssthresh|cwnd|initcwnd|initrwnd|reordering|features"
    r"|quickack|congctl|fastopen_no_cookie|ttl-propagate)(?: lock)? \S+"
    r"|onlink|pervasive|dead|linkdown|notify|(?:rt_)?(?:offload|trap)|rt_offload_failed))*+"
)
_CONNECTED_IPV6_METRIC = 256
_SUMMARY_ROW = re.compile(r"^(\w+) +(\d+) +\d+", re.MULTILINE)
# The kernel's protocol numbers: first for kernel, `ip route add` and DHCP routes, then by FRR
# source.
_KERNEL_PROTOCOLS = ("2", "3", "4", "16")
_PROTOCOLS = {"static": "196", "ospf": "188", "ospf6": "188", "isis": "187", "rip": "189"}


def _read_json(document: Any, table: TableBuilder) -> None:
    if isinstance(document, list):
        _read_kernel(document, table)
        return
    for key, value in document.items():
        if isinstance(value, dict):
            _read_json(value, table)
        else:
            for route in value:
                _read_frr(key, route, table)


def _read_kernel(routes: list[dict[str, Any]], table: TableBuilder) -> None:
    # Of several routes to one prefix, the kernel uses the one with the least metric.
    min_metrics: dict[tuple[str, str], int] = {}
    # A listing of one table or VRF omits the `table` key.
    default_table = "main" if table.vrf == GLOBAL_VRF else table.vrf
    for route in sorted(routes, key=lambda route: int(route.get("metric", 0))):
        kind, name = route.get("type", "unicast"), str(route.get("table", default_table))
        hops = [
            h for h in route.get("nexthops", [route]) if not {"dead", "linkdown"} & _get_flags(h)
        ]
        if name == "local" or kind not in ("unicast", *_DISCARDING) or not hops:
            continue
        prefix = route["dst"]
        if prefix == "default":
            prefix = "::/0" if "pref" in route or ":" in route.get("gateway", "") else "0.0.0.0/0"
        metric = int(route.get("metric", 0))
        if min_metrics.setdefault((name, prefix), metric) < metric:
            continue
        table.enter_vrf(GLOBAL_VRF if name in ("main", "254") else NUMBERED_TABLE_PREFIX + name)
        if kind == "unreachable" and prefix.endswith("/0"):
            continue  # the default that terminates a VRF's lookup
        vias = [] if kind in _DISCARDING else list(map(_parse_kernel_next_hop, hops))
        # A listing of one protocol omits the `protocol` key, so infer whether the route is
        # connected.
        has_connected_attributes = "prefsrc" in route or metric == _CONNECTED_IPV6_METRIC
        protocol = str(route.get("protocol", "kernel" if has_connected_attributes else "boot"))
        is_connected = protocol in ("kernel", "2") and vias and not vias[0].gateway
        table.add_route(prefix, "connected" if is_connected else protocol.replace("186", "bgp"))
        if kind in _DISCARDING:
            table.mark_discard()
        for via in vias:
            table.add_next_hop(via)
    # An address on `lo` has a route only in the local table.
    table.enter_vrf(GLOBAL_VRF)
    for route in routes:
        if (route.get("type"), route.get("table"), route.get("dev")) == ("local", "local", "lo"):
            table.add_route(route["dst"], "local")
            table.add_next_hop(Via(interface="lo"))


def _get_flags(hop: dict[str, Any]) -> set[str]:
    return set(hop.get("flags", ()))


def _parse_kernel_next_hop(hop: dict[str, Any]) -> Via:
    address = parse_gateway(hop.get("gateway") or hop.get("via", {}).get("host"))
    encapsulation = str(hop.get("encap", ""))
    tunnel: Any = "engineered" if "seg6" in encapsulation else None
    return Via(address, hop.get("dev"), labelled="mpls" in encapsulation, tunnel=tunnel)


def _read_frr(prefix: str, route: dict[str, Any], table: TableBuilder) -> None:
    if not route.get("selected"):
        return
    number = route.get("vrfId")
    table.enter_vrf(
        route.get("vrfName") or (f"{NUMBERED_TABLE_PREFIX}{number}" if number else GLOBAL_VRF)
    )
    table.add_route(prefix, route["protocol"])
    for hop in route["nexthops"]:
        if hop.get("unreachable") or hop.get("blackhole"):
            table.mark_discard()
        elif hop.get("active") and hop.get("interfaceName"):
            via = Via(parse_gateway(hop.get("ip")), hop["interfaceName"], labelled="labels" in hop)
            table.add_next_hop(via)


class _LinuxParser(LineParser):
    """Parses `ip route` and FRR's `show ip route`, whose lines cannot be confused."""

    def __init__(self, table: TableBuilder) -> None:
        super().__init__(table)
        self._frr = CodedParser(table, has_fib_marks=True)
        self._routes: list[dict[str, Any]] = []

    @override
    def parse_line(self, line: str) -> bool:
        # `ip -oneline` separates next hops by backslashes.
        parts = [part.strip() for part in line.split("\\") if part.strip()]
        return all(map(self._parse_kernel_line, parts)) or (
            not self._routes and self._frr.parse_line(line)
        )

    @override
    def finish(self) -> None:
        self._frr.finish()
        _read_kernel(self._routes, self.table)

    def _parse_kernel_line(self, text: str) -> bool:
        if route := _KERNEL_LINE.fullmatch(text):
            self._routes.append(
                {"type": route[1] or "unicast", "dst": route[2], **_parse_route_options(route[3])}
            )
            return _KERNEL_OPTIONS.fullmatch(route[3]) is not None
        if not (self._routes and text.startswith("nexthop")):
            return False
        self._routes[-1].setdefault("nexthops", []).append(_parse_route_options(text))
        return _KERNEL_OPTIONS.fullmatch(text.removeprefix("nexthop")) is not None


def _parse_route_options(text: str) -> dict[str, Any]:
    """The words after a route's prefix, as `ip -json` has them."""
    options = dict(re.findall(r"\b(dev|table|proto|metric|pref|encap) +(\S+)", text))
    if via := re.search(r"\bvia (inet6? )?(\S+)", text):
        options |= {"via": {"host": via[2]}} if via[1] else {"gateway": via[2]}
    return options | {"protocol": options.get("proto", "boot"), "flags": text.split()}


def _read_size(text: str) -> TableSize | None:
    counts: Counter[str] = Counter()
    for source, count in _SUMMARY_ROW.findall(text):
        counts[source] += int(count)
    if "Totals" not in counts:
        return None
    protocols = dict.fromkeys(number for name, number in _PROTOCOLS.items() if counts[name])
    return TableSize(
        counts["Totals"], counts["ebgp"] + counts["ibgp"], (*_KERNEL_PROTOCOLS, *protocols)
    )


TABLES = TableReader(
    queries=tuple(
        TableQuery(
            f"vtysh -c 'show {family} route vrf all summary'",
            (f"ip -json -{version} route show table all{{}}",),
            (version,),
        )
        for family, version in (("ip", 4), ("ipv6", 6))
    ),
    read_size=_read_size,
    create_parser=_LinuxParser,
    read_json=_read_json,
    protocol_clause=" proto {}",
)
