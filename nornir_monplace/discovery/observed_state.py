"""Evaluate a router's samplers and probes against its export counters and probe results."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.common.quantities import format_share
from nornir_monplace.discovery.interfaces.counters import compute_device_rates
from nornir_monplace.model.base import Direction
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding, Severity, Subject
from nornir_monplace.model.monitoring import Sampler
from nornir_monplace.model.snapshot import Device
from nornir_monplace.model.state import ExportCounters, Observations, ObservedSampler
from nornir_monplace.platforms.core.ports import Ports

# Minimum expected samples for an export to count as silent; below it, zero may occur by chance. At
# 20, that probability is 2e-9.
_MIN_EXPECTED_SAMPLES = 20
# Minimum seconds without records before a flow export counts as silent; a cache holds records until
# its timeouts.
_MIN_FLOW_SILENCE_S = 55
# Minimum seconds between readings for port and export counters to be compared, since they refresh
# only every few seconds.
_MIN_COMPARISON_S = 25
# A sample count is low if it is below the expected count both by this factor and by this many
# standard deviations.
_RATE_TOLERANCE, _MAX_DEVIATIONS = 1.25, 5
# A loss fraction above `_MIN_REPORTED_LOSS` is reported. Above `_MIN_COUNTED_LOSS` it also
# increases the effective N.
_MIN_REPORTED_LOSS, _MIN_COUNTED_LOSS = 0.01, 0.05
_COUNT_FIELDS = (
    *("packets", "samples", "records_sent", "records_dropped"),
    *("datagrams_sent", "datagrams_dropped", "flows_added", "flows_rejected"),
)


def evaluate_state(device: Device) -> Observations:
    """Evaluate the export counters and probe results of `device`; empty if it reported no state."""
    state, config = device.state, device.config
    if state is None or config is None:
        return Observations()
    traffic, first_readings = _Traffic(device, config), {row.name: row for row in state.before}
    exports = [
        _Export(row, first_readings.get(row.name), state.elapsed_s, traffic) for row in state.after
    ]
    exports_by_sampler = defaultdict(list)
    for export in exports:
        for sampler in export.inputs:
            exports_by_sampler[sampler].append(export)
    samplers = {
        sampler: observed
        for sampler, sampler_exports in exports_by_sampler.items()
        if (observed := _observe_sampler(sampler, sampler_exports))
    }
    stopped_probes, probe_findings = _evaluate_probes(device, config)
    findings = [
        *(finding for export in exports for finding in _report_export(export, samplers)),
        *_report_slow_samplers(samplers),
        *probe_findings,
    ]
    unverified = [sampler for sampler in traffic.samplers if sampler.unverified]
    return Observations(
        {(s.interface, s.direction): observed for s, observed in samplers.items()},
        stopped_probes,
        tuple(finding.model_copy(update={"device": device.name}) for finding in findings),
        bool(unverified) and all(s in samplers and samplers[s].is_confirmed for s in unverified),
    )


class _Traffic:
    """A device's working samplers, and the packet rates of their ports."""

    def __init__(self, device: Device, config: DeviceConfig) -> None:
        self.ports = Ports(config.routing)
        self.samplers = [sampler for sampler in config.monitoring.samplers if sampler.exporting]
        self._rates = {
            get_interface_key(name): r for name, r in compute_device_rates(device)[0].items()
        }
        self._down = {get_interface_key(i.name) for i in device.interfaces if i.up is False}
        self._down |= {
            get_interface_key(i.name) for i in config.routing.interfaces if not i.enabled
        }

    def get_sampled_pps(
        self, sampler: Sampler, interface: str, direction: Direction
    ) -> float | None:
        """Return the packet rate of `interface` in `direction`, or None if its counters include
        traffic that `sampler` does not sample.
        """
        name = sampler.sampled_interface
        is_shared = sampler.scope == "interface" and (
            self.ports.list_subinterfaces(name)
            or (
                interface != name
                and len(self.ports.list_subinterfaces(self.ports.get_parent_port(name))) > 1
            )
        )
        if is_shared or sampler.partial or "ipv4" not in sampler.families:
            return None
        return self._get_pps(interface, direction)

    def _get_pps(self, interface: str, direction: Direction) -> float | None:
        if get_interface_key(interface) in self._down:
            return 0.0
        rates = self._rates.get(get_interface_key(interface))
        rate = rates and (rates.rx if direction == "ingress" else rates.tx)
        if rate and not rate.blank:
            return rate.load.pps
        members = [
            self._get_pps(member, direction) for member in self.ports.list_bundle_members(interface)
        ]
        return sum(filter(None, members)) if members and None not in members else None


class _Export:
    """One `ExportCounters`: over the time between two readings, or else since it was cleared."""

    def __init__(
        self,
        after: ExportCounters,
        before: ExportCounters | None,
        elapsed_s: float | None,
        traffic: _Traffic,
    ) -> None:
        self.totals, self.counts, self._traffic = after, after, traffic
        self.elapsed_s: float | None = None
        # Seconds since the counters were cleared. A negative delta means that they were cleared
        # between the readings, and sets this to 0.
        self._age_s = after.cleared_s_ago if after.cleared_s_ago is not None else math.inf
        if before and elapsed_s:
            pairs = ((name, getattr(before, name), getattr(after, name)) for name in _COUNT_FIELDS)
            deltas = {n: None if None in (old, new) else new - old for n, old, new in pairs}
            if any(delta and delta < 0 for delta in deltas.values()):
                self._age_s = 0
            else:
                self.counts, self.elapsed_s = after.model_copy(update=deltas), elapsed_s

    @cached_property
    def inputs(self) -> dict[Sampler, list[str]]:
        """The samplers that feed this export, each mapped to the interfaces whose
        counters apply.
        """
        row, ports, inputs = self.totals, self._traffic.ports, {}
        keys = {get_interface_key(name) for name in row.interfaces or ()}
        for sampler in self._traffic.samplers:
            if (sampler.protocol == "sflow") != row.is_sflow:
                continue
            if row.direction and sampler.direction not in (row.direction, "both"):
                continue
            name = sampler.sampled_interface
            if row.interfaces is None or keys & {
                *map(get_interface_key, (name, sampler.interface))
            }:
                inputs[sampler] = [name]
                continue
            members = ports.list_bundle_members(ports.get_parent_port(name))
            if matches := [member for member in members if get_interface_key(member) in keys]:
                inputs[sampler] = [name] if matches == members else matches
        return inputs

    def _list_sample_rates(self, only_unverified: bool = False) -> list[float | None]:
        """The samples per second that each input should give at the configured N."""
        rates = {
            (name, direction): (
                self._traffic.get_sampled_pps(sampler, name, direction),
                sampler.rate,
            )
            for sampler, names in self.inputs.items()
            if sampler.unverified or not only_unverified
            for name in names
            for direction in ("ingress", "egress")
            if sampler.direction in (direction, "both")
        }
        return [None if pps is None else pps / rate for pps, rate in rates.values()]

    @cached_property
    def _expected_samples(self) -> float:
        """A lower bound on the samples expected in `elapsed_s`; an input without port counters
        contributes 0.
        """
        return sum(filter(None, self._list_sample_rates())) * (self.elapsed_s or 0)

    @property
    def is_sender(self) -> bool:
        """Whether the counters are an exporter's; False for a sampler or a cache, which only pass
        samples on.
        """
        return self.totals.records_sent is not None or self.totals.is_running is not None

    @cached_property
    def is_silent(self) -> bool:
        counts = self.counts
        if counts.is_running is False:
            return True
        if 0 not in (counts.records_sent, counts.datagrams_sent):
            return False
        if counts.records_dropped or counts.datagrams_dropped:
            return True
        if self._age_s < _MIN_FLOW_SILENCE_S:
            return False
        is_long_enough = counts.is_sflow or (self.elapsed_s or 0) >= _MIN_FLOW_SILENCE_S
        if (
            is_long_enough
            and max(self._expected_samples, counts.samples or 0) >= _MIN_EXPECTED_SAMPLES
        ):
            return True
        # A total of zero records is an error unless the ports are known to be idle.
        rates = self._list_sample_rates()
        is_idle = None not in rates and sum(filter(None, rates)) * 3600 < _MIN_EXPECTED_SAMPLES
        return 0 in (self.totals.records_sent, self.totals.datagrams_sent) and not is_idle

    @cached_property
    def loss(self) -> float:
        """The share of samples that were taken and not sent."""
        counts, delivered = self.counts, 1.0
        for passed, dropped in (
            (counts.flows_added, counts.flows_rejected),
            (counts.records_sent, counts.records_dropped),
            (counts.datagrams_sent, counts.datagrams_dropped),
        ):
            if dropped and passed is not None:
                delivered *= max(passed, 1) / (max(passed, 1) + dropped)
        return 1 - delivered

    @cached_property
    def _slowdown(self) -> float:
        """The effective N divided by the configured N; 1.0 unless the sample count is below the
        tolerance.
        """
        counts, expected = self.counts, 0.0
        if counts.samples is None:
            return 1.0
        if counts.packets:
            expected = counts.packets / max(sampler.rate for sampler in self.inputs)
        # A flow sampler's `packets` counter may cover only the software path, so its samples are
        # not compared with the port counters.
        if self._is_comparable and (counts.is_sflow or counts.packets is None):
            expected = max(expected, self._expected_samples)
        is_low = counts.samples < expected - _compute_tolerance(expected)
        return expected / max(counts.samples, 1) if is_low else 1.0

    @property
    def _is_comparable(self) -> bool:
        return (self.elapsed_s or 0) >= _MIN_COMPARISON_S

    def compute_rate(self, sampler: Sampler) -> int:
        """The N in effect for `sampler`, as far as these counters show."""
        rate = max(sampler.rate * self._slowdown, self.counts.rate or 0)
        return round(rate / (1 - self.loss) if self.loss > _MIN_COUNTED_LOSS else rate)

    @cached_property
    def confirms_inputs(self) -> bool:
        """Whether the export sends as many samples as the config predicts, and the unverified
        samplers' part exceeds twice the tolerance, so that its absence would be detected.
        """
        counts = self.counts
        if not (self._is_comparable and counts.records_sent) or self.loss > _MIN_COUNTED_LOSS:
            return False
        tolerance = _compute_tolerance(self._expected_samples)
        unverified = sum(filter(None, self._list_sample_rates(only_unverified=True)))
        return (
            None not in self._list_sample_rates()
            and unverified * (self.elapsed_s or 0) > 2 * tolerance
            # Each record holds at least one sample.
            and (counts.samples or counts.records_sent) >= self._expected_samples - tolerance
        )


def _compute_tolerance(expected: float) -> float:
    return max(expected - expected / _RATE_TOLERANCE, _MAX_DEVIATIONS * math.sqrt(expected))


def _observe_sampler(sampler: Sampler, exports: Sequence[_Export]) -> ObservedSampler | None:
    """Return the observed state of `sampler`, or None if `exports` give no evidence. Its rate is
    None if the agent is disabled or any line card has no working export.
    """
    # An agent that is switched off stops every collector's export.
    if any(e.totals.is_running is False and e.totals.interfaces is None for e in exports):
        return ObservedSampler(None)
    rates = [export.compute_rate(sampler) for export in exports if not export.is_sender]
    senders_by_linecard = defaultdict(list)
    for export in exports:
        if export.is_sender:
            senders_by_linecard[export.totals.linecard].append(export)
    for senders in senders_by_linecard.values():
        if not (working := [export for export in senders if not export.is_silent]):
            return ObservedSampler(None)
        rates.append(min(export.compute_rate(sampler) for export in working))
    rate = max(rates)
    if rate == sampler.rate and not any(export.counts.records_sent for export in exports):
        return None
    is_confirmed = bool(senders_by_linecard) and all(
        any(export.confirms_inputs for export in senders)
        for senders in senders_by_linecard.values()
    )
    return ObservedSampler(rate, is_confirmed)


def _report_export(export: _Export, samplers: dict[Sampler, ObservedSampler]) -> Iterator[Finding]:
    if not export.inputs:
        return
    counts = export.counts
    period = f"in {export.elapsed_s:.0f} s" if export.elapsed_s else "since boot or the last clear"
    if export.is_silent:
        unsampled_interfaces = [
            s.interface for s in export.inputs if s in samplers and samplers[s].rate is None
        ]
        symptom = "is not running" if counts.is_running is False else f"sent no records {period}"
        severity: Severity = "error" if unsampled_interfaces else "warning"
        yield Finding(
            id="export-silent",
            severity=severity,
            message=f"The router reports that {counts.name} {symptom}"
            + (
                f", so the sampling of {format_list(unsampled_interfaces)} adds no coverage."
                if unsampled_interfaces
                else "."
            ),
            remedy="Check the exporter's source, its route to the collector, and the router's log.",
            subjects=(
                Subject(name=counts.name),
                *(Subject(interface=name) for name in unsampled_interfaces),
            ),
        )
    elif export.loss > _MIN_REPORTED_LOSS or (counts.flows_rejected and counts.flows_added is None):
        share = f"{format_share(export.loss)} of its" if export.loss else "some"
        is_cache = bool(counts.flows_rejected)
        yield Finding(
            id="flow-cache-full" if is_cache else "export-dropping",
            message=f"The router reports that {counts.name} dropped {share} records {period}.",
            remedy="Enlarge the cache, shorten its timeouts, or sample at a slower rate."
            if is_cache
            else "Check the route to the collector and the export's rate limit.",
            subjects=(Subject(name=counts.name),),
        )


def _report_slow_samplers(samplers: dict[Sampler, ObservedSampler]) -> Iterator[Finding]:
    interfaces_by_rates = defaultdict(list)
    for sampler, observed in samplers.items():
        if observed.rate and observed.rate > sampler.rate:
            interfaces_by_rates[sampler.rate, observed.rate].append(sampler.interface)
    for (configured, effective), interfaces in interfaces_by_rates.items():
        yield Finding(
            id="rate-in-effect-slower",
            message=(
                f"By the router's counters, 1 packet in {effective:,} of {format_list(interfaces)} "
                f"is exported; the config says 1 in {configured:,}. Coverage uses the former."
            ),
            remedy="Look for adaptive sampling, a policer or drops. If the rate was changed since "
            "the counters were cleared, gather from the live router.",
            subjects=tuple(Subject(interface=name) for name in interfaces),
        )


def _evaluate_probes(
    device: Device, config: DeviceConfig
) -> tuple[frozenset[tuple[str, str | None]], list[Finding]]:
    results = {(r.name, r.vrf): r for r in (device.state.probes if device.state else ())}
    stopped, failing = [], []
    for probe in config.monitoring.probes:
        result = results.get((probe.name, probe.vrf)) or results.get((probe.name, None))
        if result is None or not probe.running:
            continue
        if result.is_active is False or result.is_stale(probe.interval_s):
            stopped.append(probe)
        elif result.ok is False:
            failing.append(probe)
    findings = [
        Finding(
            id=finding_id,
            message=message.format(format_list(probe.name for probe in probes)),
            remedy=remedy,
            subjects=tuple(Subject(name=probe.name) for probe in probes),
        )
        for finding_id, probes, message, remedy in (
            (
                "probe-inactive",
                stopped,
                "The router does not run these scheduled probes, so they watch no link: {}.",
                "Restart them, and schedule them with an unlimited life.",
            ),
            (
                "probe-failing",
                failing,
                "The latest run of these probes got no reply: {}.",
                "Run `monplace diagnose`.",
            ),
        )
        if probes
    ]
    return frozenset((probe.name, probe.vrf) for probe in stopped), findings
