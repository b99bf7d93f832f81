"""Collects the routes that a reader finds."""

import json
import re
from dataclasses import dataclass, field
from functools import lru_cache
from ipaddress import ip_network
from typing import Any

from nornir_monplace.errors import InputError
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.route_table import GLOBAL_VRF, Address, Prefix, Route, RouteTable, Via

_DISCARDS = re.compile(r"null\d*|blackhole|dsc(\.0)?", re.IGNORECASE)
_ENGINEERED = re.compile(r"tunnel-m?te\d|tt\d+$|srte_|named_|auto-?tunnel", re.IGNORECASE)
_CONNECTED = ("connected", "direct", "local")
_JSON_START = re.compile(r'^[ \t]*(?=\{\s*["}]|\[\s*[{\]])', re.MULTILINE)


@dataclass
class _Entry:
    route: Route
    vias: list[Via] = field(default_factory=list)
    discards: bool = False


class TableBuilder:
    """Accumulates routes into a `RouteTable`. A route with neither a next hop nor an explicit
    discard counts as missing.
    """

    def __init__(self, vrf: str = GLOBAL_VRF) -> None:
        self.vrf = vrf
        self.missing = 0
        self._unforwarded_count = 0
        self._entries: list[_Entry] = []
        self._tables: set[tuple[str, int]] = set()
        # The route that `add_next_hop` extends; None while next hops are to be ignored.
        self._current: _Entry | None = None

    def enter_vrf(self, vrf: str, version: int | None = None) -> None:
        """Add subsequent routes to `vrf`. With `version`, record that table as read even if it is
        empty.
        """
        self.vrf, self._current = vrf, None
        if version:
            self._tables.add((vrf, version))

    def add_route(self, prefix: str, protocol: str) -> None:
        """Start the route to `prefix`, which receives subsequent next hops. An invalid `prefix`
        counts as missing; a multicast, loopback or IPv6 link-local one is skipped.
        """
        self._current = None
        try:
            network = _parse_routed_prefix(prefix)
        except ValueError:
            self.missing += 1
            return
        if network is None:
            self._unforwarded_count += 1
            return
        self._tables.add((self.vrf, network.version))
        protocol = protocol.lower()
        source: Any = "connected" if protocol in _CONNECTED else "other"
        self._current = _Entry(Route(self.vrf, network, "bgp" if "bgp" in protocol else source, ()))
        self._entries.append(self._current)

    def skip_route(self) -> None:
        """Ignore next hops until the next `add_route`, because their route is inactive."""
        self._current = None

    def mark_discard(self) -> None:
        """Mark the current route as dropping packets or delivering them locally."""
        if self._current:
            self._current.discards = True

    def add_next_hop(self, via: Via) -> None:
        if self._current is None:
            return
        if _ENGINEERED.match(via.interface or ""):
            via = via._replace(tunnel="engineered")
        if via == Via():
            # IOS-XR lists local routes, such as SRv6 SIDs, with the unspecified address.
            self.missing += self._current.route.source != "connected"
            self.mark_discard()
        elif _DISCARDS.fullmatch(via.interface or ""):
            self.mark_discard()
        else:
            self._current.vias.append(via)

    def build_table(self) -> RouteTable:
        entries = self._entries
        return RouteTable(
            tuple(entry.route._replace(vias=tuple(dict.fromkeys(entry.vias))) for entry in entries),
            frozenset(self._tables),
            missing=self.missing + sum(not (entry.vias or entry.discards) for entry in entries),
            unforwarded_count=self._unforwarded_count,
        )


@lru_cache(maxsize=2**15)
def _parse_routed_prefix(text: str) -> Prefix | None:
    """Parse `text`; None if the prefix is not forwarded. Cached, as routers share most prefixes."""
    network = ip_network(text, strict=False)
    is_link_local = network.version == 6 and network.is_link_local
    return None if network.is_multicast or network.is_loopback or is_link_local else network


def parse_gateway(text: str | None) -> Address | None:
    """Parse the next-hop address `text`; None if invalid or unspecified. An IPv4-mapped address, as
    in 6PE, is returned as IPv4.
    """
    address = parse_address(text or "")
    return None if address is None or address.is_unspecified else address


def split_json(text: str) -> tuple[list[Any], str]:
    """Each JSON value in `text`, and `text` with only the line breaks of those values."""
    decoder = json.JSONDecoder(strict=False, object_pairs_hook=_merge_repeated_keys)
    documents: list[Any] = []
    remainder: list[str] = []
    position = 0
    while True:
        # FRR prints one object for each VRF, with nothing between them.
        if documents and text[position : position + 1] == "{":
            start = position
        elif match := _JSON_START.search(text, position):
            start = match.end()
        else:
            return documents, "".join([*remainder, text[position:]])
        try:
            document, end = decoder.raw_decode(text, start)
        except ValueError, RecursionError:
            raise InputError("its JSON is damaged or cut short") from None
        documents.append(document)
        remainder += (text[position:start], "\n" * text.count("\n", start, end))
        position = end


def _merge_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object from `pairs`, concatenating the lists of a repeated key, as old Junos
    releases emit them.
    """
    merged: dict[str, Any] = {}
    for key, value in pairs:
        repeated = isinstance(merged.get(key), list) and isinstance(value, list)
        merged[key] = merged[key] + value if repeated else value
    return merged


def ensure_list(value: Any) -> list[Any]:
    """Return `value` as a list: JSON converted from XML has a bare row in place of a
    list of one.
    """
    return value if isinstance(value, list) else [] if value is None else [value]
