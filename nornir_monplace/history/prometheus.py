"""Convert the interface counters in a Prometheus query result to rates."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from nornir_monplace.errors import InputError
from nornir_monplace.files.prometheus import parse_series
from nornir_monplace.files.times import MAX_TIME_S
from nornir_monplace.history.metrics import build_port, find_metric
from nornir_monplace.history.series import (
    CounterDirection,
    Port,
    Quantity,
    Readings,
    Series,
    merge_times,
)
from nornir_monplace.model.base import Floats

_REMEDY = (
    'Save the raw samples of the counters, such as {__name__=~"ifHC(In|Out)Octets"}[7d], without '
    "rate(). Those of snmp_exporter, node_exporter, junos_exporter, Telegraf and gnmic are read."
)
# Two readings more than this many median steps apart have a gap between them, and give no rate.
_GAP_STEPS = 1.5
# A range query repeats a series for up to this many seconds after its last sample.
_LOOKBACK_S = 300

Labels = tuple[tuple[str, str], ...]


class CounterSeries(NamedTuple):
    name: str
    # The sorted label pairs, excluding `__name__`.
    labels: Labels
    port: Port
    quantity: Quantity
    direction: CounterDirection
    times: Floats
    values: Floats


def read_query_result(text: str, location: str) -> list[CounterSeries]:
    parsed = parse_series(text, location, _REMEDY, parse_counter)
    counters = [counter for counter in parsed if counter is not None]
    if not counters:
        problem = "none of its series is a 64-bit octet counter" if parsed else "it has no series"
        raise InputError(f"{location}: {problem}. {_REMEDY}")
    return counters


def parse_counter(series: Mapping[str, Any]) -> CounterSeries | None:
    """Return None for a metric that is not an interface counter."""
    labels = {name: str(value) for name, value in series["metric"].items()}
    name = labels.pop("__name__", "")
    if (metric := find_metric(name)) is None:
        return None
    port, pairs = build_port(labels, metric.family), tuple(sorted(labels.items()))
    return CounterSeries(
        name, pairs, port, metric.quantity, metric.direction, *parse_samples(series)
    )


def parse_samples(series: Mapping[str, Any]) -> tuple[Floats, Floats]:
    pairs = series["values"] if "values" in series else [series["value"]]
    flat = np.fromiter(map(float, chain.from_iterable(pairs)), float)
    times, values = flat.reshape(len(pairs), 2).T
    is_valid = np.isfinite(values) & (times >= 0) & (times < MAX_TIME_S)
    return times[is_valid], values[is_valid]


def compute_rates(counters: Iterable[CounterSeries]) -> Readings:
    """Return the rates of `counters`, whose times are either scrape times or a range
    query's steps.
    """
    by_scrape: dict[Any, list[CounterSeries]] = defaultdict(list)
    for replica, counter in join_counters(counters):
        target = [pair for pair in counter.labels if pair[0] in ("job", "instance")]
        by_scrape[replica, counter.port.devices, *target].append(counter)
    readings = Readings()
    for scraped in by_scrape.values():
        fresh_times, scrape_times = _infer_scrapes(scraped)
        for counter in scraped:
            is_fresh = np.isin(counter.times, fresh_times)
            times = scrape_times[np.searchsorted(fresh_times, counter.times[is_fresh])]
            add_rates(
                readings, counter._replace(times=times, values=counter.values[is_fresh]), times
            )
    return readings


def add_rates(readings: Readings, counter: CounterSeries, scrape_times: Floats) -> None:
    """Append the counter's rates. `scrape_times` says when each of its values was read."""
    increases, steps = np.diff(counter.values), np.diff(counter.times)
    if not len(steps):
        return
    is_usable = (steps <= _GAP_STEPS * np.median(steps)) & (increases >= 0)
    if counter.quantity == "bits":
        device = counter.port.devices[0] if counter.port.devices else ""
        readings.resets += Counter({device: int((increases < 0).sum())})
        increases = 8 * increases
    rates = np.where(is_usable, increases / np.diff(scrape_times), np.nan)
    readings.series.append(
        Series(counter.port, counter.direction, counter.times[1:], rates, counter.quantity)
    )


def join_counters(counters: Iterable[CounterSeries]) -> Iterator[tuple[int, CounterSeries]]:
    """Join the series of one counter that several answers, or a changed label, have split.

    Series that run in parallel, as those of two replicas do, stay separate and are numbered.
    """
    parts: dict[Any, dict[Labels, list[CounterSeries]]] = defaultdict(lambda: defaultdict(list))
    for counter in counters:
        if len(counter.times):
            parts[counter.port, counter.name][counter.labels].append(counter)
    for by_labels in parts.values():
        replicas: list[CounterSeries] = []
        for counter in sorted(map(_concatenate, by_labels.values()), key=lambda c: c.times[0]):
            for index, earlier in enumerate(replicas):
                if counter.times[0] >= earlier.times[-1] - _LOOKBACK_S:
                    # In the overlap, use `counter`: `earlier` only repeats its last sample there.
                    end = np.searchsorted(earlier.times, counter.times[0])
                    head = earlier._replace(times=earlier.times[:end], values=earlier.values[:end])
                    replicas[index] = _concatenate([head, counter])
                    break
            else:
                replicas.append(counter)
        yield from enumerate(sorted(replicas, key=lambda replica: replica.labels))


def _concatenate(parts: list[CounterSeries]) -> CounterSeries:
    times, first = np.unique(np.concatenate([part.times for part in parts]), return_index=True)
    values = np.concatenate([part.values for part in parts])[first]
    return parts[0]._replace(times=times, values=values)


def _infer_scrapes(counters: list[CounterSeries]) -> tuple[Floats, Floats]:
    """The times at which one target's counters show a new scrape, and when that scrape was.

    A range query repeats the last scrape until there is a new one. Taken as readings, the repeats
    would give a rate of 0 and then one that is too high.
    """
    query_times = merge_times(counter.times for counter in counters)
    changes = [c.times[np.diff(c.values, prepend=np.nan) != 0] for c in counters]
    if all(len(times) <= 1 for times in changes):
        return query_times, query_times
    fresh_times = merge_times(changes)
    grid_s, steps = float(np.median(np.diff(query_times))), np.diff(fresh_times)
    if len(steps) < 3 or np.ptp(np.diff(query_times) % grid_s) or np.median(steps) > 20 * grid_s:
        return fresh_times, fresh_times
    # Scrapes every 90 s appear 60 and 120 s apart at a step of 60 s. Their mean is the period.
    # The first step is left out, since the first value may be of any age.
    is_regular = np.abs(steps - np.median(steps[1:])) <= grid_s
    period_s = float(steps[1:][is_regular[1:]].mean()) if is_regular[1:].any() else grid_s
    if period_s < 1.1 * grid_s:
        return fresh_times, fresh_times
    is_regular[0] |= steps[0] < period_s
    elapsed_s = np.append(0, np.where(is_regular, period_s, steps).cumsum())
    return fresh_times, fresh_times[-1] - elapsed_s[-1] + elapsed_s
