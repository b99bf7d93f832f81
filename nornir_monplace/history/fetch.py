"""Fetch interface counters from a Prometheus server, with the times at which they were scraped."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import requests

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError
from nornir_monplace.files.times import format_time
from nornir_monplace.history.client import PrometheusClient
from nornir_monplace.history.metrics import METRICS, build_name_pattern, find_metric
from nornir_monplace.history.ports import PortNames
from nornir_monplace.history.prometheus import (
    CounterSeries,
    Labels,
    add_rates,
    compute_rates,
    parse_counter,
    parse_samples,
)
from nornir_monplace.history.series import COUNTER_DIRECTIONS, QUANTITIES, Port, Readings
from nornir_monplace.history.url import HistoryRequest, parse_url
from nornir_monplace.model.base import Floats

_SELECTOR = re.compile(r"""([\w:]*)\s*(?:\{((?:[^{}"']|"(?:[^"\\]|\\.)*"|'[^']*')*)\})?""")
# Prometheus's default lookback for an instant vector, and a subquery step below it, in seconds.
_LOOKBACK_S, _SUBQUERY_STEP_S = 300, 240


def fetch_history(url: str, names: PortNames, deadline: Deadline) -> Readings:
    request = parse_url(url)
    matchers = _get_matchers(request)
    counters: list[CounterSeries] = []
    foreign_devices: set[str] = set()
    with requests.Session() as session:
        client = PrometheusClient(session, request, deadline)
        for query in _build_queries(request, matchers):
            for counter in filter(None, client.query_range(query, parse_counter)):
                if names.find_device(counter.port) is None:
                    foreign_devices.update(counter.port.devices[:1])
                else:
                    counters.append(counter)
        if not counters:
            raise _build_no_counters_error(request, foreign_devices)
        if matchers is None:
            readings = compute_rates(counters)
        else:
            scrapes = _fetch_scrape_times(client, request, matchers, counters)
            readings = _compute_timed_rates(counters, scrapes, request.step_s)
    readings.requested_range_s = request.start_s, request.end_s
    return readings


def _get_matchers(request: HistoryRequest) -> list[str] | None:
    """The label matchers of `match` or `query`. None when `query` is more than a selector."""
    if request.query is None:
        return [request.match] if request.match else []
    if not (selector := _SELECTOR.fullmatch(request.query)):
        return None
    name = selector[1] and f'__name__="{selector[1]}"'
    return [matcher for matcher in (name, (selector[2] or "").strip(", ")) if matcher]


def _build_queries(request: HistoryRequest, matchers: list[str] | None) -> Iterator[str]:
    if matchers is None:
        yield request.query or ""
        return
    for quantity in QUANTITIES:
        for direction in COUNTER_DIRECTIONS:
            selector = ",".join(
                [f'__name__=~"{build_name_pattern(quantity, direction)}"', *matchers]
            )
            # A bare selector looks back 5 minutes, and misses counters scraped less often.
            yield f"last_over_time({{{selector}}}[{request.step_s}s])"


def _fetch_scrape_times(
    client: PrometheusClient,
    request: HistoryRequest,
    matchers: list[str],
    counters: list[CounterSeries],
) -> dict[Labels, tuple[Floats, Floats]]:
    """By scrape target: the query's steps, and the time of the last scrape before each."""

    def parse_clock(series: Mapping[str, Any]) -> tuple[Labels, tuple[Floats, Floats]]:
        return tuple(sorted(series["metric"].items())), parse_samples(series)

    parts = defaultdict(list)
    octet_counters = [counter for counter in counters if counter.quantity == "bits"]
    inbound_names = {counter.name for counter in octet_counters if counter.direction == "in"}
    for name in sorted(inbound_names or {counter.name for counter in octet_counters}):
        selector = ",".join([f"__name__={json.dumps(name)}", *matchers])
        query = f"max without ({','.join(_get_port_labels(name))}) (timestamp({{{selector}}}))"
        if request.step_s > _LOOKBACK_S:
            query += f" or max_over_time(({query})[{request.step_s}s:{_SUBQUERY_STEP_S}s])"
        for labels, samples in client.query_range(query, parse_clock):
            parts[labels].append(np.array(samples))
    clocks = {labels: np.unique(np.hstack(arrays), axis=1) for labels, arrays in parts.items()}
    return {labels: (clock[0], clock[1]) for labels, clock in clocks.items()}


def _get_port_labels(metric_name: str) -> tuple[str, ...]:
    metric = find_metric(metric_name)
    return metric.family.port_labels if metric else ()


def _compute_timed_rates(
    counters: list[CounterSeries], scrapes: Mapping[Labels, tuple[Floats, Floats]], step_s: int
) -> Readings:
    parts: dict[Any, list[Floats]] = defaultdict(list)
    first_parts: dict[tuple[Labels, Port, str], CounterSeries] = {}
    untimed = []
    for counter in counters:
        port_labels = _get_port_labels(counter.name)
        target = tuple(pair for pair in counter.labels if pair[0] not in port_labels)
        if target not in scrapes:
            untimed.append(counter)
            continue
        first_parts.setdefault(key := (target, counter.port, counter.name), counter)
        parts[key].append(np.array([counter.times, counter.values]))
    counters.clear()
    readings = compute_rates(untimed)
    for key, counter in first_parts.items():
        times, values = np.hstack(parts.pop(key))
        clock_times, clock_values = scrapes[key[0]]
        _, rows, clock_rows = np.intersect1d(times, clock_times, return_indices=True)
        scrape_times, first = np.unique(clock_values[clock_rows], return_index=True)
        rows = rows[first]
        # Use the query's steps, which align devices, unless scrapes are further apart than
        # `step_s`, which makes those times irregular.
        is_sparse = len(rows) > 1 and np.diff(scrape_times).min() > 1.05 * step_s
        timed = counter._replace(
            times=scrape_times if is_sparse else times[rows], values=values[rows]
        )
        add_rates(readings, timed, scrape_times)
    return readings


def _build_no_counters_error(request: HistoryRequest, foreign_devices: set[str]) -> InputError:
    span = f"from {format_time(request.start_s)} to {format_time(request.end_s)}"
    if foreign_devices:
        return InputError(
            f"{request.server}: its counters {span} are of "
            f"{format_list(sorted(foreign_devices))}, and "
            "of no device in the network. Give each target a `hostname` label with its name."
        )
    names = (name for name, m in METRICS.items() if (m.quantity, m.direction) == ("bits", "in"))
    return InputError(
        f"{request.server}: it has no {format_list(names)} {span}. Check `match`, `query`, `start` "
        "and `end` in the URL, and that the exporter is scraped."
    )
