"""Put time series on common intervals, although devices are polled at different moments."""

from collections.abc import Sequence

import numpy as np

from nornir_monplace.history.series import Series, merge_times
from nornir_monplace.model.base import Floats, Ints


class Intervals:
    """Common time intervals, each with one poll of every device. More frequent series
    are averaged.
    """

    def __init__(self, series: Sequence[Series]) -> None:
        # Deduplicate by `id`, since a port's two directions usually share one `times` array.
        polled = [np.unique(t.round()) for t in {id(s.times): s.times for s in series}.values()]
        self._timestamps = merge_times(polled)
        steps = [float(np.median(np.diff(times))) if len(times) > 1 else 0.0 for times in polled]
        weights = np.array([len(times) for times in polled])
        step_s = _find_common_step(np.array(steps), weights)
        # By timestamp: the latest earlier poll of any series that is polled at that timestamp.
        previous = np.full(len(self._timestamps), -np.inf)
        for times, series_step_s in zip(polled, steps, strict=True):
            if series_step_s > step_s / 2:
                indexes = np.searchsorted(self._timestamps, times[1:])
                start_times = times[:-1]
                latest_starts = previous[indexes]
                previous[indexes] = np.maximum(latest_starts, start_times)
        is_first = np.zeros(len(self._timestamps), bool)
        start = last = -np.inf
        for number, (timestamp, before) in enumerate(zip(self._timestamps, previous, strict=True)):
            if before >= start or timestamp - start >= step_s or timestamp - last > step_s / 2:
                is_first[number], start = True, timestamp
            last = timestamp
        self._interval = is_first.cumsum() - 1
        is_last = np.append(is_first[1:], True)
        # The end of each interval.
        self.times: Floats = self._timestamps[is_last]

    def compute_means(self, times: Floats, values: Floats) -> Floats:
        """Return the mean of `values` in each interval; NaN where there is none."""
        is_measured, count = ~np.isnan(values), len(self.times)
        timestamp = np.searchsorted(self._timestamps, times[is_measured].round())
        interval = self._interval[np.minimum(timestamp, len(self._timestamps) - 1)]
        readings = np.bincount(interval, minlength=count)
        total = np.bincount(interval, values[is_measured], count)
        return np.divide(total, readings, np.full(count, np.nan), where=readings > 0)


def _find_common_step(steps: Floats, reading_counts: Ints) -> float:
    """Return the longest of `steps` in common use, ignoring series with few readings."""
    order = np.argsort(steps, kind="stable")
    cumulative_duration_s = (
        steps * (reading_counts - 1) * (reading_counts > reading_counts.max() / 30)
    )[order].cumsum()
    return float(
        steps[order][np.searchsorted(cumulative_duration_s, 0.9 * cumulative_duration_s[-1])]
    )
