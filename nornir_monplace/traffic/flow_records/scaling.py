"""Whether a collector has multiplied the records' counts by the sampling rate, and by which."""

import math
from collections.abc import Sequence
from dataclasses import replace

from nornir_monplace.model.flows import FlowAggregate, InterfaceId

# Counts are treated as scaled if the probability that all are multiples of N by chance is below
# this.
_SIGNIFICANCE_LEVEL = 0.001
# Minimum number of records for their common divisor to be taken as a sampling rate.
_RECORDS_TO_SHOW_A_RATE = 12


def infer_scaling(
    aggregates: Sequence[FlowAggregate], rates: set[int], *, exact: bool
) -> list[FlowAggregate]:
    """Return one exporter's `aggregates`, with `scaled` set where the counts determine it.

    Scaled counts are multiples of N. `exact` means that the collector preserves this, as nfdump
    does and pmacct does not; only then are counts without a common divisor known to be unscaled.
    """
    undetermined = [aggregate for aggregate in aggregates if aggregate.scaled is None]
    proven = _detect_scaling(undetermined, rates, exact) if undetermined else None
    return [replace(t, scaled=proven) if t.scaled is None else t for t in aggregates]


def _detect_scaling(
    aggregates: Sequence[FlowAggregate], rates: set[int], exact: bool
) -> bool | None:
    divisors = [max((n for n in rates if t.step % n == 0), default=1) for t in aggregates]
    # An unscaled count is a multiple of N with probability 1/N.
    log_chance = -sum(t.records * math.log(n) for t, n in zip(aggregates, divisors, strict=True))
    if rates == {1} or (1 not in divisors and log_chance < math.log(_SIGNIFICANCE_LEVEL)):
        return True
    if all(aggregate.step > 1 for aggregate in aggregates):
        inferred = _find_common_divisor(aggregates) or any(
            _find_common_divisor([aggregate]) for aggregate in aggregates
        )
        return True if inferred else None
    return False if exact and 1 not in rates else None


def _find_common_divisor(aggregates: Sequence[FlowAggregate]) -> int | None:
    """Return the GCD of the steps; None if it is at most 1 or there are fewer than
    `_RECORDS_TO_SHOW_A_RATE` records.
    """
    step = math.gcd(*(aggregate.step for aggregate in aggregates))
    has_enough_records = (
        sum(aggregate.records for aggregate in aggregates) >= _RECORDS_TO_SHOW_A_RATE
    )
    return step if has_enough_records and step > 1 else None


def infer_sampling_rates(aggregates: Sequence[FlowAggregate], configured: set[int]) -> set[int]:
    """The rates that the records state, or that their scaled counts show."""
    inferred = {aggregate.rate for aggregate in aggregates if aggregate.rate}
    by_interface: dict[InterfaceId | None, list[FlowAggregate]] = {}
    for aggregate in aggregates:
        if aggregate.scaled and not aggregate.rate:
            by_interface.setdefault(aggregate.input, []).append(aggregate)
    for interface_aggregates in by_interface.values():
        step = _find_common_divisor(interface_aggregates)
        # Records from samplers with different rates have the divisor that those rates share.
        if step and (step in configured or step != math.gcd(*configured)):
            inferred.add(step)
    return inferred
