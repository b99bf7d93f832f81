"""Sum flow records in bounded memory.

Most records of Internet traffic have unique addresses, and the relevant ones are not known without
the network. So subtotals by address spill to an anonymous temporary file once there are many.
"""

import marshal
import math
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, override

from nornir_monplace.errors import InputError
from nornir_monplace.model.flows import Addresses, FlowAggregate, Subtotal

# Maximum number of distinct `AggregateKey`s, which all stay in memory. More raise InputError.
MAX_AGGREGATES = 500_000
# Subtotals in memory. At this many, all are written to the temporary file.
_MAX_BUFFERED_SUBTOTALS = 100_000

# The offset and size of a block in the temporary file.
_Extent = tuple[int, int]
# Packets, octets and records, by the fields of `Addresses`.
_Subtotals = dict[tuple[str, ...], list[int]]


class AggregateKey(NamedTuple):
    exporter: str
    in_index: int | None
    out_index: int | None
    egress: bool
    egress_unverified: bool
    rate: int | None
    scaled: bool | None
    in_name: str | None
    out_name: str | None


class _SpillFile:
    """Blocks of subtotals. Each links to the previous block of its aggregate."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append_block(self, subtotals: _Subtotals, previous: _Extent | None) -> _Extent:
        offset, data = self._file.tell(), marshal.dumps((subtotals, previous))
        pending = memoryview(data)
        while pending:
            pending = pending[self._file.write(pending) :]
        return offset, len(data)

    def read_block(self, extent: _Extent) -> tuple[_Subtotals, _Extent | None]:
        subtotals, previous = marshal.loads(os.pread(self._file.fileno(), extent[1], extent[0]))
        return subtotals, previous


@dataclass(frozen=True, slots=True)
class _SpilledSubtotals:
    file: _SpillFile
    last_block: _Extent | None

    def __iter__(self) -> Iterator[Subtotal]:
        extent = self.last_block
        while extent is not None:
            subtotals, extent = self.file.read_block(extent)
            yield from _build_subtotals(subtotals)

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a tuple of the subtotals, since another process cannot open `file`."""
        return tuple, (tuple(self),)


@dataclass(slots=True, eq=False)
class _Totals:
    packets: int = 0
    octets: int = 0
    records: int = 0
    step: int = 0
    last_block: _Extent | None = None


class FlowAggregator:
    def __init__(self) -> None:
        self._totals: dict[AggregateKey, _Totals] = {}
        self._buffer: dict[_Totals, _Subtotals] = {}
        self._buffered_count = 0
        self._spill_file: _SpillFile | None = None

    def add_record(
        self, key: AggregateKey, addresses: tuple[str, ...], packets: int, octets: int
    ) -> None:
        if (totals := self._totals.get(key)) is None:
            if len(self._totals) == MAX_AGGREGATES:
                raise InputError(
                    "The flow records have more than the limit "
                    f"of {MAX_AGGREGATES:,} combinations of "
                    "exporter, interfaces and rate. Export those of fewer routers."
                )
            totals = self._totals[key] = _Totals()
        totals.packets += packets
        totals.octets += octets
        totals.records += 1
        totals.step = math.gcd(totals.step, packets)
        subtotals = self._buffer.setdefault(totals, {})
        if counts := subtotals.get(addresses):
            counts[:] = counts[0] + packets, counts[1] + octets, counts[2] + 1
        else:
            subtotals[addresses] = [packets, octets, 1]
            self._buffered_count += 1
            if self._buffered_count == _MAX_BUFFERED_SUBTOTALS:
                self._spill_buffer()

    def build_aggregates(self) -> tuple[FlowAggregate, ...]:
        if self._spill_file is not None:
            self._spill_buffer()
        return tuple(
            FlowAggregate(
                packets=totals.packets,
                octets=totals.octets,
                records=totals.records,
                step=totals.step,
                subtotals=self._get_subtotals(totals),
                **key._asdict(),
            )
            for key, totals in self._totals.items()
        )

    def _get_subtotals(self, totals: _Totals) -> Iterable[Subtotal]:
        if self._spill_file is None:
            return tuple(_build_subtotals(self._buffer[totals]))
        return _SpilledSubtotals(self._spill_file, totals.last_block)

    def _spill_buffer(self) -> None:
        try:
            self._spill_file = self._spill_file or _SpillFile()
            for totals, subtotals in self._buffer.items():
                totals.last_block = self._spill_file.append_block(subtotals, totals.last_block)
        except OSError as error:
            raise InputError(
                f"Cannot write the temporary file for flow records ({error.strerror}). Set TMPDIR "
                "to a directory with 100 bytes free for each record."
            ) from None
        self._buffer, self._buffered_count = {}, 0


def _build_subtotals(subtotals: _Subtotals) -> Iterator[Subtotal]:
    return (Subtotal(Addresses(*fields), *counts) for fields, counts in subtotals.items())
