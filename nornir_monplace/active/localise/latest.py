"""Picks each probe's current result from a history of results."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from nornir_monplace.active.localise.measurements import FailureRun, find_failure_runs
from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.active import Probe
from nornir_monplace.model.diagnosis import ProbeResult
from nornir_monplace.model.findings import Finding

# In a history, a probe with no result for this many intervals counts as stopped.
_STALE_INTERVALS = 3


class GroupedResults(NamedTuple):
    """Each mapping is by the probe's index in the plan."""

    current: dict[int, ProbeResult]
    # In order of time. A probe that has stopped is left out.
    series: dict[int, list[ProbeResult]]
    failure_runs: dict[int, list[FailureRun]]
    findings: list[Finding]


def group_results(probes: Sequence[Probe], results: Iterable[ProbeResult]) -> GroupedResults:
    position = {(probe.beacon, probe.id): i for i, probe in enumerate(probes)}
    series: dict[int, list[ProbeResult]] = defaultdict(list)
    unplanned: dict[str, None] = {}
    for result in results:
        if (i := position.get((result.beacon, result.id))) is None:
            unplanned[f"{result.id} of {result.beacon}"] = None
        else:
            series[i].append(result)
    timed = {
        i: sorted(probe_results, key=_get_time_s)
        for i, probe_results in series.items()
        if all(result.time_s is not None for result in probe_results)
    }
    untimed = {i: _merge_counts(series[i]) for i in series.keys() - timed.keys()}
    unsettled = {i for i, rows in untimed.items() if len({row.ok for row in rows}) > 1}
    series = timed | untimed
    is_history = any(_get_time_s(rows[0]) < _get_time_s(rows[-1]) for rows in timed.values())
    if is_history:
        now_s = max(_get_time_s(probe_results[-1]) for probe_results in timed.values())
        for i in list(timed):
            if now_s - _get_time_s(timed[i][-1]) > _STALE_INTERVALS * probes[i].interval_s:
                del timed[i], series[i]
    runs = find_failure_runs(series)
    states = {i: _mask_sporadic_loss(rows, runs[i]) for i, rows in timed.items()}
    if is_history:
        unsettled |= set(_iter_recently_changed(states))
    states |= untimed
    # While any probe is failing, a sporadic lost echo may be part of that failure, so its probe
    # clears no link.
    if not all(rows[-1].ok for rows in states.values()):
        unsettled |= {i for i in timed if states[i][-1].ok and not series[i][-1].ok}
    current = {i: states[i][-1] for i in sorted(states.keys() - unsettled)}
    findings = _iter_findings(list(unplanned), [probes[i] for i in sorted(unsettled)])
    return GroupedResults(current, series, runs, list(findings))


def _merge_counts(results: list[ProbeResult]) -> list[ProbeResult]:
    """Sum the echo counts of untimed `results` into one result, since their order is unknown.
    Return them unchanged if any has no `sent`.
    """
    if any(result.sent is None for result in results):
        return results
    sent, received = map(sum, zip(*(result.echo_counts for result in results), strict=True))
    totals = {"sent": sent, "received": received, "ok": any(result.ok for result in results)}
    return [results[-1].model_copy(update=totals)]


def _mask_sporadic_loss(results: list[ProbeResult], runs: list[FailureRun]) -> list[ProbeResult]:
    """Mark the results in sporadic `runs` as passing: they show a lossy link, not a failed one."""
    sporadic = {index for run in runs if run.is_sporadic for index in run.indexes}
    return [
        result.model_copy(update={"ok": True}) if index in sporadic else result
        for index, result in enumerate(results)
    ]


def _get_time_s(result: ProbeResult) -> float:
    return result.time_s or 0.0


def _iter_recently_changed(timed: dict[int, list[ProbeResult]]) -> Iterator[int]:
    """Yield the probes whose result has changed since some other probe last ran.

    Probes are staggered, so combining such a result with a pass from before the failure would
    implicate the wrong link.
    """
    all_ran_s = min(_get_time_s(probe_results[-1]) for probe_results in timed.values())
    for i, probe_results in timed.items():
        before = [result for result in probe_results if _get_time_s(result) < all_ran_s][-1:]
        simultaneous = [result for result in probe_results if _get_time_s(result) == all_ran_s]
        since = [result for result in probe_results if _get_time_s(result) > all_ran_s]
        if len({result.ok for result in (simultaneous or before) + since}) > 1:
            yield i


def _iter_findings(unplanned: list[str], unsettled: list[Probe]) -> Iterator[Finding]:
    if unplanned:
        yield Finding(
            id="probe-not-in-plan",
            message=(
                f"The plan has no probe {format_list(unplanned, 3)}; those results are left out."
            ),
            remedy="Diagnose with the plan that was pushed last.",
        )
    if unsettled:
        yield Finding(
            id="probe-unsettled",
            severity="unknown",
            message=f"The results of {format_list((probe.label for probe in unsettled), 3)} have "
            "just changed or disagree, and are left out.",
            remedy="Diagnose again after one probe interval; give repeated results their times.",
        )
