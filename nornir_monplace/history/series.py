"""The common format of all history sources: a time series per interface and direction."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple, get_args

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.model.findings import Finding

# The columns of a history CSV.
COLUMNS = ("time", "device", "interface", "in_bps", "out_bps")

CounterDirection = Literal["in", "out"]
COUNTER_DIRECTIONS: tuple[CounterDirection, CounterDirection] = ("in", "out")
# What a series counts. `packets` is the total of the three kinds after it.
Quantity = Literal["bits", "packets", "unicast", "multicast", "broadcast"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)


class Port(NamedTuple):
    """An interface as the source names it. Each name comes with its alternatives, best first."""

    devices: tuple[str, ...]
    interfaces: tuple[str, ...]
    if_index: int | None = None


class Series(NamedTuple):
    port: Port
    direction: CounterDirection
    # Unix seconds at the end of each interval, in any order.
    times: Floats
    # Units of `quantity` per second; NaN if unknown. Pollers report a counter reset as a negative
    # rate.
    rates: Floats
    quantity: Quantity = "bits"


@dataclass
class Readings:
    """The series of one or more files."""

    series: list[Series] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    # The number of counter resets that the reader has already discarded, by device.
    resets: Counter[str] = field(default_factory=Counter)
    # The start and end that a server was asked for, in Unix seconds.
    requested_range_s: tuple[float, float] | None = None

    @classmethod
    def concatenate(cls, parts: Iterable[Readings]) -> Readings:
        combined = cls()
        for part in parts:
            combined.series += part.series
            combined.findings += part.findings
            combined.resets += part.resets
        return combined


def merge_times(arrays: Iterable[Floats]) -> Floats:
    """Return the sorted union of `arrays`. Identical arrays, the common case, are
    sorted only once.
    """
    return np.unique(np.concatenate(list({times.tobytes(): times for times in arrays}.values())))


def splice_series(parts: Sequence[Series]) -> Series:
    """Combine the series of one counter from several files, replicas or pollers.

    Where they overlap in time, the longest is used, and the others only fill its gaps.
    """
    if len(parts) == 1:
        return parts[0]
    ordered = sorted(parts, key=lambda part: part.times.min())
    if all(a.times.max() < b.times.min() for a, b in pairwise(ordered)):
        times, rates = (np.concatenate(c) for c in zip(*(p[2:4] for p in ordered), strict=True))
        return parts[0]._replace(times=times, rates=rates)
    measured = [(p.times[~np.isnan(p.rates)], p.rates[~np.isnan(p.rates)]) for p in parts]
    (times, rates), *others = sorted(measured, key=lambda pair: -len(pair[0]))
    for other_times, other_rates in others:
        steps = np.diff(np.unique(times))
        step_s = float(np.median(steps)) if len(steps) else 1.0
        bounds = np.concatenate([[-np.inf], np.sort(times), [np.inf]])
        after = np.searchsorted(bounds, other_times)
        is_new = (other_times - bounds[after - 1] > step_s / 2) & (
            bounds[after] - other_times >= step_s / 2
        )
        times = np.append(times, other_times[is_new])
        rates = np.append(rates, other_rates[is_new])
    return parts[0]._replace(times=times, rates=rates) if len(times) else parts[0]
