"""Probe results from the series of blackbox_exporter and snmp_exporter."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise
from typing import Any, Literal, NamedTuple

from nornir_monplace.errors import InputError
from nornir_monplace.files.prometheus import parse_series
from nornir_monplace.model.active import ActivePlan
from nornir_monplace.model.diagnosis import ProbeResult

_REMEDY = (
    'Save the answer to the query probe_success{job="monplace"}[15m], with a range of at least '
    "twice `interval_s`."
)
# Samples closer than this share of the probe's interval may repeat one echo.
_MIN_SPACING = 0.9
# The labels that may name an snmp_exporter target, in order of preference.
_DEVICE_LABELS = ("beacon", "hostname", "device", "sysName", "instance")

# Values by time.
_Samples = dict[float, float]


class _Metric(NamedTuple):
    role: Literal["outcome", "rtt", "run_time"]
    id_label: str
    # The label values that select the series of managed probes.
    labels: Mapping[str, str] = {}
    # The factor that converts a sample value to milliseconds.
    scale: float = 1.0
    # Maps a sample value to 1 (reply) or 0 (no reply). Other values are ignored.
    outcomes: Mapping[float, float] | None = None


# Collection 2 is the last completed test, and calculation set 1 is the round trip.
_RPM_LABELS = {"pingCtlOwnerIndex": "MONPLACE", "jnxRpmResSumCollection": "2"}
_METRICS = {
    "probe_success": _Metric("outcome", "probe"),
    "probe_icmp_duration_seconds": _Metric("rtt", "probe", {"phase": "rtt"}, 1000),
    # ok, disconnected, overThreshold, timeout and notConnected in CISCO-RTTMON-MIB.
    "rttMonLatestRttOperSense": _Metric(
        "outcome", "rttMonCtrlAdminIndex", outcomes={1: 1, 2: 0, 3: 1, 4: 0, 6: 0}
    ),
    "rttMonLatestRttOperCompletionTime": _Metric("rtt", "rttMonCtrlAdminIndex"),
    "rttMonLatestRttOperTime": _Metric("run_time", "rttMonCtrlAdminIndex"),
    "jnxRpmResSumReceived": _Metric("outcome", "pingCtlTestName", _RPM_LABELS),
    "jnxRpmResCalcAverage": _Metric(
        "rtt", "pingCtlTestName", _RPM_LABELS | {"jnxRpmResCalcSet": "1"}, 0.001
    ),
}


def parse_probe_series(text: str, path: str, plan: ActivePlan) -> list[ProbeResult]:
    """Parse an instant or range query result in `text`, skipping other metrics and jobs."""
    beacons = {
        key.casefold(): name
        for name in plan.beacons
        for key in (plan.topology.loopbacks.get(name, name), name)
    }
    samples: dict[tuple[str, int], dict[str, _Samples]] = defaultdict(lambda: defaultdict(dict))

    def add_series(entry: Mapping[str, Any]) -> None:
        labels = entry["metric"]
        default_name = "probe_icmp_duration_seconds" if "phase" in labels else "probe_success"
        metric = _METRICS.get(labels.get("__name__", default_name))
        if metric is None or not metric.labels.items() <= labels.items():
            return
        if metric.id_label in labels and (beacon := _find_beacon(labels, beacons)):
            key = beacon, int(labels[metric.id_label])
            samples[key][metric.role].update(_read_samples(entry, metric, path))

    series_count = len(parse_series(text, path, _REMEDY, add_series))
    probes = {key: roles for key, roles in samples.items() if "outcome" in roles}
    if series_count and not probes:
        raise InputError(
            f"{path}: no probe_success series with beacon and probe labels, and no IP SLA or RPM "
            f"series whose label {' or '.join(_DEVICE_LABELS)} names a beacon. {_REMEDY}"
        )
    intervals_s = {(probe.beacon, probe.id): probe.interval_s for probe in plan.probes}
    # A repeated echo fills a whole interval, so a shorter run proves that no sample is repeated.
    unrepeated = {
        key[0]
        for key, roles in probes.items()
        if _has_short_run(roles["outcome"], intervals_s.get(key, 0))
    }
    return [
        result
        for key, roles in probes.items()
        for result in _build_results(
            *key, roles, 0 if key[0] in unrepeated else _MIN_SPACING * intervals_s.get(key, 0)
        )
    ]


def _find_beacon(labels: Mapping[str, str], beacons: Mapping[str, str]) -> str | None:
    if "probe" in labels:
        return labels.get("beacon")
    for value in (labels[name].casefold() for name in _DEVICE_LABELS if name in labels):
        host = value.rpartition(":")[0].strip("[]") or value
        for key in (value, host, host.partition(".")[0]):
            if key in beacons:
                return beacons[key]
    return None


def _read_samples(
    entry: Mapping[str, Any], metric: _Metric, path: str
) -> Iterator[tuple[float, float]]:
    for time_s, text in entry["values"] if "values" in entry else [entry["value"]]:
        value = float(text) * metric.scale
        if metric.outcomes:
            value = metric.outcomes.get(value, math.nan)
        if math.isnan(value):
            continue
        # Reject other values: they are averages, or come from a probe-count above 1.
        if metric.role == "outcome" and value not in (0, 1):
            number = entry["metric"][metric.id_label]
            raise InputError(f"{path}: probe {number} has the value {text}, not 0 or 1. {_REMEDY}")
        if math.isfinite(value) and value >= 0:
            yield float(time_s), value


def _has_short_run(outcomes: _Samples, interval_s: float) -> bool:
    """Whether the samples on both sides of some run of equal values are under an interval apart."""
    runs = [list(times) for _, times in groupby(sorted(outcomes), outcomes.__getitem__)]
    return any(
        after[0] - before[-1] < _MIN_SPACING * interval_s
        for before, after in zip(runs, runs[2:], strict=False)
    )


def _build_results(
    beacon: str, probe_id: int, roles: Mapping[str, _Samples], spacing_s: float
) -> list[ProbeResult]:
    """One result for each echo, even if it was scraped or queried several times."""
    times_s = sorted(roles["outcome"])
    if len(run_times := roles["run_time"]) > 1:
        # An operation that has stopped keeps its last result, so only a new run counts.
        pairs = pairwise(times_s)
        times_s = [now for before, now in pairs if run_times.get(now) != run_times.get(before)]
        spacing_s = 0
    results: list[ProbeResult] = []
    next_time_s = math.inf
    for time_s in reversed(times_s):
        if next_time_s - time_s >= spacing_s:
            next_time_s, ok = time_s, bool(roles["outcome"][time_s])
            rtt_ms = roles["rtt"].get(time_s) if ok else None
            results.append(
                ProbeResult(beacon=beacon, id=probe_id, ok=ok, time_s=time_s, rtt_ms=rtt_ms)
            )
    return results[::-1]
