"""Fetches and parses a platform's routing table, checking its size before requesting it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from nornir_monplace.errors import InputError
from nornir_monplace.model.route_table import RouteTable
from nornir_monplace.platforms.parsing.terminal_noise import clean_lines
from nornir_monplace.platforms.tables.builder import TableBuilder, split_json
from nornir_monplace.platforms.tables.session import Listing, is_noise, split_listings

# Maximum routes per device, over all VRFs and both IP versions. Beyond it, BGP routes are omitted.
MAX_ROUTES = 20_000
# Fraction of routes that may disappear between the summary and the listing. A larger deficit counts
# as missing routes.
_CHURN_TOLERANCE = 0.02
_ROUTE_FRAGMENT = re.compile(r"\[\w+/\d+\]|\bvia [\da-fA-F]*[.:]")


class TableSize(NamedTuple):
    total: int
    bgp: int
    # The command keywords of the non-BGP protocols that have routes.
    protocols: tuple[str, ...]
    # Minimum route count of a listing, where truncation is not otherwise detectable.
    expected_count: int = 0


@dataclass(frozen=True)
class TableQuery:
    """The commands for one part of the table."""

    summary: str
    # Listing commands, tried in order. `{}` is replaced by "" or by the formatted
    # `protocol_clause`.
    listings: tuple[str, ...]
    versions: tuple[int, ...]
    # Run only if the config has VRFs.
    only_vrfs: bool = False


class LineParser(ABC):
    """Parses the text of one listing. `TableReader` records each line that it rejects."""

    def __init__(self, table: TableBuilder) -> None:
        self.table = table

    @abstractmethod
    def parse_line(self, line: str) -> bool:
        """Whether `line` is part of a route or a known heading. It is never blank."""

    @abstractmethod
    def finish(self) -> None:
        """Called after the last line, to add what is pending and count what is missing."""


@dataclass(frozen=True)
class TableReader:
    queries: tuple[TableQuery, ...]
    # Parses the reply to `TableQuery.summary`; returns None if it is not a summary.
    read_size: Callable[[str], TableSize | None]
    create_parser: Callable[[TableBuilder], LineParser]
    read_json: Callable[[Any, TableBuilder], None] | None = None
    protocol_clause: str = " {}"
    # The `encoding` of NAPALM's `cli`.
    encoding: str = "text"

    def read(self, text: str) -> RouteTable:
        """Parse a routing table from `text`, the text or JSON output of one or more commands. Raise
        InputError if its JSON is damaged or no JSON document in it is a table.
        """
        table, document_count, failure_count = RouteTable(), 0, 0
        for listing in split_listings(clean_lines(text)):
            builder = TableBuilder(listing.vrf)
            if self.read_json is not None:
                documents, remainder = split_json("\n".join(listing.lines))
                listing = listing._replace(lines=remainder.split("\n"))
                document_count += len(documents)
                for document in documents:
                    try:
                        self.read_json(document, builder)
                    except AttributeError, IndexError, KeyError, TypeError, ValueError:
                        failure_count += 1
                    builder.enter_vrf(listing.vrf)
            table |= self._parse_text(listing, builder)
        if document_count and failure_count == document_count:
            raise InputError("its JSON is not a routing table of this platform")
        return table | RouteTable(missing=failure_count)

    def _parse_text(self, listing: Listing, builder: TableBuilder) -> RouteTable:
        parser = self.create_parser(builder)
        unknown = {
            number: line
            for number, line in enumerate(listing.lines, start=listing.first_line)
            if not is_noise(line) and not parser.parse_line(line.rstrip())
        }
        parser.finish()
        table = builder.build_table()
        # Text with no table and no route fragment is a login banner, an error or another command's
        # output, so do not report its lines as unknown.
        if not table.tables and not any(map(_ROUTE_FRAGMENT.search, unknown.values())):
            return table
        filter_line = [listing.first_line - 1] * listing.is_filtered
        return replace(table, unknown_lines=(*filter_line, *unknown))

    def fetch(
        self, run_command: Callable[[str], str], versions: set[int], has_vrfs: bool
    ) -> RouteTable:
        """Fetch a device's table. `run_command` returns a command's output, or "" if it is refused.

        Beyond `MAX_ROUTES`, BGP routes are omitted. The routes to BGP next hops are still included.
        """
        table, capacity, is_large = RouteTable(), MAX_ROUTES, False
        for query in self.queries:
            if versions.isdisjoint(query.versions) or (query.only_vrfs and not has_vrfs):
                continue
            size = self.read_size(run_command(query.summary))
            if size is None or size.total - size.bgp > capacity:
                if table.routes:
                    continue
                raise InputError(
                    "its table's size could not be read"
                    if size is None
                    else f"it has more than {MAX_ROUTES:,} routes even without BGP's"
                )
            # IOS lists the global table again among those of the VRFs.
            if size.total > capacity or (is_large and query.only_vrfs):
                is_large = True
                capacity -= size.total - size.bgp
                table |= self._fetch_without_bgp(run_command, query, size)
            else:
                capacity -= size.total
                part = self._fetch_listing(run_command, query, "") or RouteTable()
                deficit = int(size.expected_count * (1 - _CHURN_TOLERANCE)) - _count_listed(part)
                table |= replace(part, missing=max(part.missing, deficit))
        if not table.routes:
            raise InputError("it listed no routes")
        return table

    def _fetch_without_bgp(
        self, run_command: Callable[[str], str], query: TableQuery, size: TableSize
    ) -> RouteTable:
        table = RouteTable(without_bgp=frozenset(query.versions))
        for protocol in size.protocols:
            # The counts in a per-protocol listing refer to the entire table, so they are ignored.
            part = self._fetch_listing(run_command, query, self.protocol_clause.format(protocol))
            table |= RouteTable(missing=1) if part is None else replace(part, missing=0)
        deficit = int((size.expected_count - size.bgp) * (1 - _CHURN_TOLERANCE)) - _count_listed(
            table
        )
        return replace(table, missing=max(table.missing, deficit))

    def _fetch_listing(
        self, run_command: Callable[[str], str], query: TableQuery, clause: str
    ) -> RouteTable | None:
        """None when each command was refused, or its reply was damaged."""
        table = None
        for command in query.listings:
            text = run_command(command.format(clause))
            with suppress(InputError):
                table = self.read(text) if text else table
            if table and table.tables:
                break
        return table


def _count_listed(table: RouteTable) -> int:
    return len(table.routes) + table.unforwarded_count


def build_table_size(
    counts: Mapping[str, int], total: int, protocol_keywords: tuple[str, ...], exact: bool
) -> TableSize:
    """Build a size from route `counts` by source. Only `protocol_keywords` may be used
    in commands.
    """
    bgp = sum(count for source, count in counts.items() if re.fullmatch("[ei]?bgp", source))
    protocols = tuple(word for word in protocol_keywords if counts.get(word))
    expected_count = bgp + sum(counts[word] for word in protocols) if exact else 0
    return TableSize(total, min(bgp, total), protocols, expected_count)
