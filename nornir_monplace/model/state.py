"""What a router reports of its own export and probes. None always means "not reported"."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from nornir_monplace.model.base import Direction, Frozen
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Sampler

_Count = Annotated[int | None, Field(ge=0, lt=2**80, exclude_if=lambda count: count is None)]


class ExportCounters(Frozen):
    """One exporter, collector, cache or sampler. Counts are since boot or the last clear."""

    name: str
    """What is counted, such as `exporter A of monitor B`. It is unique on the device, and is used
    in messages.
    """
    is_sflow: bool = False
    """True for sFlow, and false for NetFlow or IPFIX."""
    interfaces: tuple[str, ...] | None = None
    """The interfaces whose samples it gets, or null for every sampler of its protocol."""
    linecard: str | None = None
    """The line card that reports these counters."""
    is_running: bool | None = None
    """Whether the device reports it as running."""
    rate: int | None = Field(default=None, ge=1)
    """The N of 1 packet in N that the hardware or agent reports."""
    direction: Direction | None = None
    """The direction that `rate` applies to."""
    cleared_s_ago: _Count = None
    """The seconds since the counters were last cleared."""

    packets: _Count = None
    """The packets that were offered to the sampler."""
    samples: _Count = None
    """The packets that the sampler took."""
    records_sent: _Count = None
    """The flow records or sFlow samples that were sent, without templates and options."""
    records_dropped: _Count = None
    """The flow records or sFlow samples that were dropped."""
    datagrams_sent: _Count = None
    """The export datagrams that were sent."""
    datagrams_dropped: _Count = None
    """The export datagrams that were dropped."""
    flows_added: _Count = None
    """The flows that were created in the cache."""
    flows_rejected: _Count = None
    """The flows that a full cache or queue rejected."""


class StoredProbeResult(Frozen):
    name: str
    """The probe's id or name on the device."""
    vrf: str | None = None
    """The VRF that it runs in, or null for the global table."""
    is_active: bool | None = None
    """Whether the device is running the probe."""
    ok: bool | None = None
    """Whether the latest run got a reply."""
    age_s: float | None = Field(default=None, ge=0)
    """The seconds since the latest run, by the router's clock."""
    sent: _Count = None
    """The echoes sent since the router reset its counts, which is each hour on IOS and NX-OS, and
    at the start on Junos.
    """
    received: _Count = None
    """The replies to the echoes in `sent`."""

    def is_stale(self, interval_s: float | None) -> bool:
        """Whether two runs were missed. 10 s covers the time between two show commands."""
        return bool(self.age_s and interval_s and self.age_s > 2 * interval_s + 10)


class OperationalState(Frozen):
    before: tuple[ExportCounters, ...] = ()
    """The first of two readings of the export counters. It is empty for saved output."""
    elapsed_s: float | None = Field(default=None, gt=0)
    """The seconds between the two readings."""
    after: tuple[ExportCounters, ...] = ()
    """The latest reading of the export counters."""
    probes: tuple[StoredProbeResult, ...] = ()
    """The latest result of each probe, as the router stores it."""


# The findings about an `unverified` sampler that records sent at the expected rate resolve.
_CONFIRMABLE_IDS = ("statement-unknown", "no-source", "source-doubtful", "flows-offloaded")


@dataclass(frozen=True)
class ObservedSampler:
    # The N in effect, or None if nothing is sent.
    rate: int | None
    # It is `unverified`, and records are sent at the rate that the port counters predict.
    is_confirmed: bool = False


@dataclass(frozen=True)
class Observations:
    """What follows from a router's `OperationalState`. It outranks the config."""

    # By the `interface` and `direction` of each sampler that the counters report on.
    samplers: Mapping[tuple[str, Direction], ObservedSampler] = field(default_factory=dict)
    # (name, VRF) of each probe that the config schedules and the router does not run.
    stopped_probes: frozenset[tuple[str, str | None]] = frozenset()
    findings: tuple[Finding, ...] = ()
    # Every `unverified` sampler sends at the expected rate.
    confirms_unverified: bool = False

    def get_effective_rate(self, sampler: Sampler) -> int | None:
        """The N in effect, or None if nothing is sent."""
        observed = self.samplers.get((sampler.interface, sampler.direction))
        return observed.rate if observed else sampler.rate

    def adjust_finding(self, finding: Finding) -> Finding:
        """A finding about the config, less the uncertainty that the counters have removed."""
        is_open = finding.id in _CONFIRMABLE_IDS and finding.severity == "unknown"
        if not (is_open and self.confirms_unverified):
            return finding
        message = f"{finding.message} The router's counters show records at the expected rate."
        return finding.model_copy(update={"severity": "info", "message": message, "remedy": ""})
