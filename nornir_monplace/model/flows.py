"""What a collector received, and how that compares with the counters."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Finding

Tool = Literal["pmacct", "nfdump", "goflow2", "sflowtool", "akvorado"]
# How a record names an interface: by ifIndex, or by the `get_interface_key` of its name.
InterfaceId = int | str
# An IPv4 header. Records with fewer bytes for each packet have lost their byte counts.
MIN_PACKET_BYTES = 20


class Addresses(NamedTuple):
    """Where a record says that its packets went and came from, as written. Empty: not stated."""

    bgp_next_hop: str = ""
    next_hop: str = ""
    destination: str = ""
    source: str = ""


class Subtotal(NamedTuple):
    """The totals of the records in a `FlowAggregate` that have the same addresses."""

    addresses: Addresses
    packets: int
    octets: int
    records: int


@dataclass(frozen=True, slots=True)
class FlowAggregate:
    """The sum of the flow records that agree in exporter, interfaces, direction and rate."""

    exporter: str
    packets: int
    octets: int
    records: int = 1
    in_index: int | None = None
    out_index: int | None = None
    # True when the records say that they were sampled on the way out.
    egress: bool = False
    # The N that the records state.
    rate: int | None = None
    # Whether the collector has multiplied the counts by N. None: the file does not tell.
    scaled: bool | None = None
    # The greatest common divisor of the records' packet counts.
    step: int = 1
    # From a collector that stores names in place of ifIndexes.
    in_name: str | None = None
    out_name: str | None = None
    # True when `egress` may also mean that the records state no direction, as in nfdump's CSV.
    egress_unverified: bool = False
    # Can be iterated repeatedly, and may be read from disk. The same addresses may recur.
    subtotals: Iterable[Subtotal] = field(default=(), compare=False, repr=False)

    @property
    def input(self) -> InterfaceId | None:
        return get_interface_key(self.in_name) if self.in_name else self.in_index

    @property
    def output(self) -> InterfaceId | None:
        return get_interface_key(self.out_name) if self.out_name else self.out_index

    @property
    def sampled_at(self) -> InterfaceId | None:
        return self.output if self.egress else self.input


@dataclass(frozen=True)
class Flows:
    tool: Tool | None
    aggregates: tuple[FlowAggregate, ...]
    # The minimum and maximum duration that the records can cover. None if they have no timestamps.
    span_s: tuple[float, float] | None = None
    # The first and last record's time. Without a zone when the file gives none.
    period: tuple[datetime, datetime] | None = None
    # Records whose times are missing or far from the others', and so were left out of the span.
    mistimed_records: int = 0


def check_tolerance(tolerance: float) -> None:
    if not 0 <= tolerance < 1:
        raise InputError("--flows-tolerance must be at least 0 and below 1, such as 0.05 for 5%.")


class FlowComparison(Frozen):
    """One exporter's or interface's flow records beside its counters. None is "not known"."""

    device: str
    # None: the whole exporter.
    interface: str | None = None
    verdict: Literal["match", "low", "high", "silent", "unknown"]
    # The N in the config, and the N that the records show, where each is a single one.
    rate: int | None = None
    rate_in_force: int | None = None
    samples: int | None = None
    flow_pps: float | None = None
    counter_pps: float | None = None
    flow_bps: float | None = None
    counter_bps: float | None = None
    # Flows over counters, and the sampling error of that ratio at 95% confidence.
    ratio: float | None = None
    error: float | None = None


class FlowAudit(Frozen):
    comparisons: tuple[FlowComparison, ...] = ()
    findings: tuple[Finding, ...] = ()
