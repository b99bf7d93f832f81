"""Compares flow record totals with the counters, within the sampling error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from scipy.special import gammainccinv, gammaincinv

from nornir_monplace.audit.flows.samplers import SamplerGroup, SamplerSource
from nornir_monplace.model.flows import MIN_PACKET_BYTES, FlowAggregate
from nornir_monplace.traffic.flow_records.scaling import infer_sampling_rates

TotalsVerdict = Literal["match", "low", "high", "silent", "unknown"]
# Why a verdict is "unknown".
UnknownReason = Literal["scaling", "span", "counters", "quiet"]

# Probability that an audit of a correct network fails by chance, over all its comparisons.
FALSE_ALARM_PROBABILITY = 0.001
# Maximum ratio of the time span's upper bound to its lower bound. Beyond it, a match is reported as
# unknown.
MAX_SPAN_RATIO = 1.25
# `_FRAMING_BYTES` is the range of a counter's frame size minus a record's. `_LARGE_PACKET_BYTES` is
# the size assumed without a packet counter or any record.
_FRAMING_BYTES = (-4, 26)
_LARGE_PACKET_BYTES = 1500
_Z95 = 1.96
# The records' and counters' mean packet sizes may differ by `_SIZE_FACTOR`, plus `_SIZE_ERRORS`
# standard errors for sizes up to `_LARGE_PACKET_BYTES`.
_SIZE_FACTOR = 1.25
_SIZE_ERRORS = 5


class Range(NamedTuple):
    low: float
    high: float

    @property
    def midpoint(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class GroupTotals:
    """A group's totals according to its flow records and according to its counters."""

    # Scaled totals of the records over their time span. None if their scaling is unknown.
    packets: float | None
    octets: float | None
    # The effective sampling rate N, which sets the variance of `packets`.
    packets_per_sample: float
    # Packet and bit rates, summed over the available counters.
    pps: Range
    bps: float
    # False when a sampler's traffic has no counter.
    has_counters: bool
    # True when a sampler is on no known link, so that it may or may not see traffic.
    has_off_link_sampler: bool

    @property
    def samples(self) -> float | None:
        return None if self.packets is None else self.packets / self.packets_per_sample

    @property
    def error(self) -> float | None:
        """The relative sampling error of `packets`, at 95% confidence."""
        return (
            _Z95 * math.sqrt((1 - 1 / self.packets_per_sample) / self.samples)
            if self.samples
            else None
        )


def compute_group_totals(group: SamplerGroup) -> GroupTotals:
    size = _estimate_frame_bytes(group.aggregates)
    pps = [_estimate_pps(source, size) for source in group.sources]
    weights = [p.midpoint for p in pps] if any(p.high for p in pps) else [1.0] * len(pps)
    rates = [source.rate for source in group.sources]
    # `factor` scales samples to packets (weighted harmonic mean of `rates`). `packets_per_sample`
    # gives their variance (weighted arithmetic mean).
    factor = sum(weights) / sum(w / n for w, n in zip(weights, rates, strict=True))
    packets_per_sample = sum(w * n for w, n in zip(weights, rates, strict=True)) / sum(weights)
    if len(
        inferred_rates := infer_sampling_rates(group.aggregates, set(rates))
    ) == 1 and not inferred_rates <= set(rates):
        packets_per_sample = inferred_rates.pop()
    packets = octets = None
    if all(aggregate.scaled is not None for aggregate in group.aggregates):
        scales = [
            1 if aggregate.scaled else aggregate.rate or factor for aggregate in group.aggregates
        ]
        packets = sum(s * t.packets for s, t in zip(scales, group.aggregates, strict=True))
        octets = sum(s * t.octets for s, t in zip(scales, group.aggregates, strict=True))
    loads = [load for source in group.sources for load in source.loads]
    return GroupTotals(
        packets=packets,
        octets=octets,
        packets_per_sample=packets_per_sample,
        pps=Range(sum(p.low for p in pps), sum(p.high for p in pps)),
        bps=sum(load.bps for load in loads if load),
        has_counters=None not in loads,
        has_off_link_sampler=not all(source.loads for source in group.sources),
    )


def _estimate_frame_bytes(aggregates: Sequence[FlowAggregate]) -> Range:
    """Estimate the mean frame size at the counter from `aggregates`."""
    packets = sum(aggregate.packets for aggregate in aggregates)
    if not packets:
        return Range(_LARGE_PACKET_BYTES, _LARGE_PACKET_BYTES)
    mean = sum(aggregate.octets for aggregate in aggregates) / packets
    return Range(*(max(MIN_PACKET_BYTES, mean + framing) for framing in _FRAMING_BYTES))


def _estimate_pps(source: SamplerSource, size: Range) -> Range:
    loads = [load for load in source.loads if load]
    counter_pps = sum(load.pps for load in loads if load.pps is not None)
    octets_per_s = sum(load.bps / 8 for load in loads if load.pps is None)
    return Range(counter_pps + octets_per_s / size.high, counter_pps + octets_per_s / size.low)


def compare_totals(
    group: SamplerGroup,
    totals: GroupTotals,
    span_s: Range | None,
    tolerance: float,
    comparison_count: int,
) -> tuple[TotalsVerdict, UnknownReason | None]:
    """Return whether `totals` match the counters, and the reason if that is unknown.

    `FALSE_ALARM_PROBABILITY` is divided among the audit's `comparison_count` comparisons.
    """
    if totals.packets is None:
        return "unknown", "scaling"
    if span_s is None:
        return "unknown", "span"
    # A mean packet size that is itself taken from the samples about doubles the variance.
    packets_per_sample = totals.packets_per_sample * (1 if totals.pps.low == totals.pps.high else 2)
    min_samples, max_samples = _compute_poisson_interval(
        totals.packets / packets_per_sample, FALSE_ALARM_PROBABILITY / (2 * comparison_count)
    )
    if max_samples * packets_per_sample < totals.pps.low * span_s.low * (1 - tolerance):
        return ("low" if group.aggregates else "silent"), None
    if not totals.has_counters:
        return "unknown", "counters"
    if (
        min_samples * packets_per_sample
        > totals.pps.high * span_s.high * (1 + tolerance) + packets_per_sample
    ):
        return ("unknown", "counters") if totals.has_off_link_sampler else ("high", None)
    if span_s.high > MAX_SPAN_RATIO * span_s.low:
        return "unknown", "span"
    return "match", None


def find_packet_size_mismatch(
    group: SamplerGroup, totals: GroupTotals
) -> tuple[float, float] | None:
    """Return the mean packet bytes by the records and by the counters, or None if consistent.

    The second value is 0 without a packet counter.
    """
    packets = sum(aggregate.packets for aggregate in group.aggregates)
    if not packets:
        return None
    record_bytes = sum(aggregate.octets for aggregate in group.aggregates) / packets
    if totals.packets and totals.octets is not None:
        record_bytes = totals.octets / totals.packets
    loads = [load for source in group.sources for load in source.loads]
    counts_packets = totals.pps.low > 0 and all(load and load.pps is not None for load in loads)
    counter_bytes = totals.bps / 8 / totals.pps.low if counts_packets else 0
    if record_bytes < MIN_PACKET_BYTES:
        return record_bytes, counter_bytes
    if not counter_bytes or not totals.samples or totals.has_off_link_sampler:
        return None
    error = _SIZE_ERRORS * math.sqrt(
        counter_bytes * max(counter_bytes, _LARGE_PACKET_BYTES) / totals.samples
    )
    size = Range(*(record_bytes + framing for framing in _FRAMING_BYTES))
    is_consistent = (
        size.low / _SIZE_FACTOR - error <= counter_bytes <= size.high * _SIZE_FACTOR + error
    )
    return None if is_consistent else (record_bytes, counter_bytes)


def _compute_poisson_interval(samples: float, tail_probability: float) -> Range:
    """Return Garwood's exact confidence interval for the Poisson mean of `samples`."""
    return Range(
        gammaincinv(samples, tail_probability) if samples else 0,
        gammainccinv(samples + 1, tail_probability),
    )
