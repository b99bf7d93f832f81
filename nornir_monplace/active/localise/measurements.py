"""Each probe's series of results, reduced to its echo counts and its change in delay."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.model.diagnosis import ProbeResult

# A run of lost echoes that is less likely than this under independent loss is an outage.
_OUTAGE_PROBABILITY = 1e-4
# A run that has ended needs this many lost echoes to be an outage.
_MIN_OUTAGE_ECHOES = 3
# The echoes that each of the two medians of a delay comparison needs.
_MIN_DELAY_ECHOES = 5
# Delay that varies on a healthy path: timer resolution, and a share of the round trip.
_DELAY_NOISE_MS = 0.5
_DELAY_NOISE_SHARE = 0.02
# From the median absolute deviation to the standard error of a median, for one normal sample.
_MAD_TO_MEDIAN_ERROR = 1.858


class FailureRun(NamedTuple):
    """Consecutive results with no reply."""

    indexes: list[int]
    echo_count: int
    # Whether independent loss, at the rate in the other results, explains the run.
    is_sporadic: bool


def find_failure_runs(series: Mapping[int, Sequence[ProbeResult]]) -> dict[int, list[FailureRun]]:
    runs = {probe: _list_unanswered_runs(results) for probe, results in series.items()}

    def count_events(probe: int, indexes: list[int]) -> Floats:
        """The runs that have ended, and the isolated losses among them."""
        results = series[probe]
        has_ended = indexes[-1] < len(results) - 1
        is_isolated = has_ended and indexes[0] > 0 and _count_sent(results, indexes) == 1
        return np.array([has_ended, is_isolated], float)

    def estimate_loss(events: Floats, reply_count: int) -> float:
        # Outages alone, with no isolated loss, are no evidence of a lossy link.
        return float(min(events[0], 3 * events[1]) / max(reply_count, 1))

    events = {
        probe: sum((count_events(probe, run) for run in probe_runs), np.zeros(2))
        for probe, probe_runs in runs.items()
    }
    replies = {probe: sum(r.echo_counts[1] for r in results) for probe, results in series.items()}
    all_events, all_replies = sum(events.values(), np.zeros(2)), sum(replies.values())

    def classify_run(probe: int, indexes: list[int]) -> FailureRun:
        excluded, echo_count = count_events(probe, indexes), _count_sent(series[probe], indexes)
        loss = max(
            estimate_loss(events[probe] - excluded, replies[probe]),
            estimate_loss(all_events - excluded, all_replies),
        )
        is_sporadic = replies[probe] > 0 and min(loss, 1) ** echo_count > _OUTAGE_PROBABILITY
        return FailureRun(indexes, echo_count, is_sporadic)

    return {probe: [classify_run(probe, run) for run in runs[probe]] for probe in series}


def _list_unanswered_runs(results: Sequence[ProbeResult]) -> list[list[int]]:
    groups = groupby(range(len(results)), lambda index: _has_reply(results[index]))
    return [list(indexes) for has_reply, indexes in groups if not has_reply]


def _has_reply(result: ProbeResult) -> bool:
    return result.echo_counts[1] > 0


def _count_sent(results: Sequence[ProbeResult], indexes: Iterable[int]) -> int:
    return sum(results[index].echo_counts[0] for index in indexes)


def count_echoes(
    results: Sequence[ProbeResult], runs: Iterable[FailureRun]
) -> tuple[int, int, bool]:
    """The echoes sent and lost outside outages, and whether there was an outage."""
    outage_echoes = sum(
        run.echo_count
        for run in runs
        if not run.is_sporadic and run.echo_count >= _MIN_OUTAGE_ECHOES
    )
    sent, received = map(sum, zip(*(result.echo_counts for result in results), strict=True))
    return sent - outage_echoes, sent - received - outage_echoes, outage_echoes > 0


def measure_added_delay(results: Sequence[ProbeResult]) -> tuple[float, float] | None:
    """The last quarter's median less the first quarter's, and its standard error, in ms.

    None if the series is too short or has no times.
    """
    timed = [r for r in results if r.rtt_ms is not None and r.time_s is not None and _has_reply(r)]
    if not timed:
        return None
    echoes_per_result = min(result.echo_counts[1] for result in timed)
    size = max(len(timed) // 4, math.ceil(_MIN_DELAY_ECHOES / echoes_per_result))
    if 2 * size > len(timed):
        return None
    rtt_ms = np.array([result.rtt_ms for result in timed], float)
    first_window = rtt_ms[:size]
    last_window = rtt_ms[-size:]
    windows = np.array([first_window, last_window])
    medians = np.median(windows, axis=1)
    residuals = windows - medians[:, None]
    deviations = np.median(np.abs(residuals), axis=1)
    errors = _MAD_TO_MEDIAN_ERROR * deviations / math.sqrt(size)
    noise_ms = _DELAY_NOISE_MS + _DELAY_NOISE_SHARE * medians[1]
    return float(medians[1] - medians[0]), math.hypot(*errors, noise_ms)


@dataclass(frozen=True, eq=False)
class LossMeasurements:
    """Binomial counts. The additive value is -ln(1 - loss)."""

    sent: Floats
    lost: Floats

    @cached_property
    def values(self) -> Floats:
        return -np.log1p(-np.minimum(self.lost, self.sent - 0.5) / self.sent)

    def compute_log_likelihood(self, expected: Floats) -> Floats:
        return self.lost * np.log(-np.expm1(-expected)) - (self.sent - self.lost) * expected

    def compute_gradient(self, expected: Floats) -> Floats:
        return self.lost / -np.expm1(-expected) - self.sent

    def compute_variance(self, expected: Floats) -> Floats:
        return np.expm1(expected) / self.sent


@dataclass(frozen=True, eq=False)
class DelayMeasurements:
    """Added delay in ms, with normal errors."""

    values: Floats
    errors: Floats

    def compute_log_likelihood(self, expected: Floats) -> Floats:
        return -0.5 * ((self.values - expected) / self.errors) ** 2

    def compute_gradient(self, expected: Floats) -> Floats:
        return (self.values - expected) / self.errors**2

    def compute_variance(self, expected: Floats) -> Floats:
        return self.errors**2
