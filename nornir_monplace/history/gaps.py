"""Handle gaps, new ports and down links in a load history, and report each as a finding."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.files.times import format_time
from nornir_monplace.history.arc_loads import ArcLoads
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network, get_arc_link, get_arc_slice, reshape_by_link

# Gaps are interpolated only if their arcs' mean loads total at most this fraction of the network's.
_MAX_FILLED_SHARE = 0.01
# A link counts as down below this fraction of its peak load, which allows for keepalives.
_DOWN_THRESHOLD = 1e-5
# If more than this fraction of the intervals is missing, the finding's severity is warning, not
# info.
_MISSING_WARNING_SHARE = 0.1
# The number of neighbouring steps whose median is the local polling interval.
_STEP_WINDOW = 9


def resolve_gaps(
    loads: ArcLoads, network: Network, requested_range_s: tuple[float, float] | None
) -> LoadHistory:
    """Fill small gaps, drop incomplete intervals and build the history. Modifies `loads` in place
    to save memory.
    """
    times, bps = loads.times, loads.bps
    is_edge = np.array([link.is_edge for link in network.links])
    # Treat an interval with no traffic on any arc as missing: a poller that was down may write
    # zeros.
    has_traffic = (bps > 0).any(axis=1)
    bps[~has_traffic] = np.nan
    for link in (number for number, link in enumerate(network.links) if link.is_idle):
        # Pollers often skip unused ports, so an idle link with no positive reading gets load 0.
        if not (bps[:, get_arc_slice(link)] > 0).any():
            bps[has_traffic, get_arc_slice(link)] = 0
    is_measured = ~np.isnan(bps)
    has_measurement = is_measured.sum(axis=0) > 0
    new_links = _find_new_links(is_measured, loads.first_interval_by_device, network)
    for link, first in new_links.items():
        if is_edge[link]:
            bps[:first, get_arc_slice(link)] = 0
    is_gap = np.isnan(bps) & has_measurement
    for link, first in new_links.items():
        is_gap[:first, get_arc_slice(link)] = False

    mean_bps = np.nansum(bps, axis=0) / np.maximum(is_measured.sum(axis=0), 1)
    missing = np.array([mean_bps[row].sum() for row in is_gap]) / (mean_bps.sum() or 1)
    # If most intervals exceed _MAX_FILLED_SHARE, retain the more complete half with its gaps
    # unfilled.
    median_missing = float(np.median(missing[has_traffic])) if has_traffic.any() else 0.0
    keep_mask = has_traffic & (missing <= max(_MAX_FILLED_SHARE, median_missing))
    fills = is_gap & (keep_mask & (missing <= _MAX_FILLED_SHARE))[:, None]
    for arc in np.flatnonzero(fills.any(axis=0)):
        is_arc_measured = is_measured[:, arc]
        is_arc_filled = fills[:, arc]
        fill_times, measured_times = times[is_arc_filled], times[is_arc_measured]
        measured_bps = bps[is_arc_measured, arc]
        bps[is_arc_filled, arc] = np.interp(fill_times, measured_times, measured_bps)
    down = _detect_down_links(bps, is_edge)[keep_mask]
    absent_count = _count_absent_intervals(times)
    unstored_count = _count_unstored_intervals(times, requested_range_s)
    # The first and last intervals may lack devices polled outside the file's time range, so they do
    # not count as missing.
    is_partial = np.zeros(len(times), bool)
    is_partial[[0, -1]] = has_traffic[[0, -1]]
    missing_count = absent_count + unstored_count + int((~keep_mask & ~is_partial).sum())
    findings = (
        *_build_range_findings(times, unstored_count, requested_range_s),
        *_build_gap_findings(times, keep_mask, is_gap, int(fills.sum()), absent_count, network),
        *_build_port_findings(loads, network, has_measurement, new_links),
        *_build_down_findings(down, network),
    )
    pps = None if loads.pps is None else loads.pps[keep_mask]
    retained_bps = np.ascontiguousarray(bps[keep_mask])
    return LoadHistory(times[keep_mask], retained_bps, down, findings, missing_count, pps)


def _count_absent_intervals(times: Floats) -> int:
    """Intervals between the first and the last that have no reading."""
    if not len(steps := np.diff(times)):
        return 0
    median_step_s = np.full(len(steps), np.median(steps))
    if len(steps) >= _STEP_WINDOW:
        # Pollers consolidate old readings, so a run of equally long steps has no gaps.
        windows = sliding_window_view(np.pad(steps, _STEP_WINDOW // 2, "reflect"), _STEP_WINDOW)
        median_step_s = np.maximum(median_step_s, np.median(windows, axis=1))
    return int(np.maximum((steps / median_step_s).round() - 1, 0).sum())


def _count_unstored_intervals(times: Floats, range_s: tuple[float, float] | None) -> int:
    """Intervals of the requested range before the first reading and after the last."""
    if range_s is None:
        return 0
    step_s = np.median(np.diff(times)) if len(times) > 1 else range_s[1] - range_s[0]
    # The first rate needs two scrapes, and a device's scrapes may be up to one step late.
    leading, trailing = (
        (times[0] - range_s[0]) // step_s - 2,
        (range_s[1] - times[-1]) // step_s - 1,
    )
    return int(max(leading, 0) + max(trailing, 0))


def _build_range_findings(
    times: Floats, unstored_count: int, range_s: tuple[float, float] | None
) -> Iterator[Finding]:
    if unstored_count and range_s:
        yield Finding(
            id="history-shorter-than-requested",
            message=f"The history was requested from {format_time(range_s[0])} to "
            f"{format_time(range_s[1])}, but the server has it from {format_time(times[0])} to "
            f"{format_time(times[-1])}: it lacks {format_count(unstored_count, 'interval')}.",
            remedy="Request the stored range with `days`, or `start` and `end`, in the URL.",
        )


def _find_new_links(
    is_measured: Bools, first_intervals: dict[str, int], network: Network
) -> dict[int, int]:
    """The first interval of each link that appears later than its routers."""
    first = np.where(is_measured.any(axis=0), is_measured.argmax(axis=0), len(is_measured))
    first = reshape_by_link(first).min(axis=1)
    # The `+ 1` tolerates one missing reading at the start.
    return {
        number: int(first[number])
        for number, link in enumerate(network.links)
        if min(first_intervals[end.device] for end in (link.a, link.b) if end) + 1
        < first[number]
        < len(is_measured)
    }


def _detect_down_links(bps: Floats, is_edge: Bools) -> Bools:
    """Return a mask, intervals by links, of the links that were down, and zero their loads in
    `bps`.
    """
    down = np.zeros((len(bps), len(is_edge)), bool)
    for link in np.flatnonzero(~is_edge).tolist():
        peak_bps = bps[:, get_arc_slice(link)].max(axis=1)
        down[:, link] = peak_bps < _DOWN_THRESHOLD * np.nan_to_num(peak_bps).max()
        bps[down[:, link], get_arc_slice(link)] = 0
    return down


def _build_gap_findings(
    times: Floats,
    keep_mask: Bools,
    is_gap: Bools,
    filled_count: int,
    absent_count: int,
    network: Network,
) -> Iterator[Finding]:
    dropped_count, unfilled_count = (
        int((~keep_mask).sum()),
        int(is_gap[keep_mask].sum()) - filled_count,
    )
    parts = [
        text
        for count, text in (
            (absent_count, f"{format_count(absent_count, 'interval')} without any reading"),
            (
                dropped_count,
                f"{format_count(dropped_count, 'interval')} left out for missing readings",
            ),
            (
                filled_count,
                f"{format_count(filled_count, 'small load')} filled in from before and after",
            ),
            (unfilled_count, f"{format_count(unfilled_count, 'load')} taken as unknown"),
        )
        if count
    ]
    if not parts:
        return
    by_arc = is_gap[~is_gap.all(axis=1)].sum(axis=0)
    worst = np.argsort(-by_arc, kind="stable")[: np.count_nonzero(by_arc)].tolist()
    names = dict.fromkeys(network.links[get_arc_link(arc)].name for arc in worst)
    links_clause = f" Readings are missing for {format_list(names, 3)}." if names else ""
    yield Finding(
        id="history-gaps",
        severity="warning"
        if unfilled_count or dropped_count + absent_count > _MISSING_WARNING_SHARE * len(times)
        else "info",
        message=f"The history has gaps: {'; '.join(parts)}.{links_clause}",
        remedy=(
            f"The figures are for the {format_count(int(keep_mask.sum()), 'interval')} that remain."
        ),
    )


def _build_port_findings(
    loads: ArcLoads, network: Network, has_measurement: Bools, new_links: dict[int, int]
) -> Iterator[Finding]:
    if resets := +loads.resets:
        yield Finding(
            id="history-counter-resets",
            severity="info",
            message=f"The history has {format_count(resets.total(), 'counter reset')}, on "
            f"{format_list(name for name, _ in resets.most_common())}. They are taken as gaps.",
        )
    if loads.mistimed_links:
        yield Finding(
            id="history-times-inexact",
            message=f"The two ends of {format_list(loads.mistimed_links, 3)} take turns to report "
            "higher rates. That happens when a range query's step is not a multiple of the "
            "scrape interval.",
            remedy="Save raw samples with a range selector, such as ifHCInOctets[7d], or give "
            "Prometheus's URL with a plain selector.",
        )
    if loads.renamed:
        yield Finding(
            id="history-ports-renamed",
            severity="info",
            message=(
                f"The history is joined across {format_count(len(loads.renamed), 'renamed port')}: "
                f"{format_list(loads.renamed)}."
            ),
        )
    if new_links:
        descriptions = (
            f"{network.links[link].name} ({format_time(loads.times[first])})"
            for link, first in new_links.items()
        )
        yield Finding(
            id="history-ports-new",
            severity="info",
            message=(
                f"The history has {format_count(len(new_links), 'new port')}: "
                f"{format_list(descriptions, 3)}. Until "
                "then, an edge port is taken as idle and a link as not measured."
            ),
        )
    missing_links = np.flatnonzero(~reshape_by_link(has_measurement).all(axis=1))
    if len(missing_links):
        yield Finding(
            id="history-ports-missing",
            message=(
                f"The history lacks the counters of {format_count(len(missing_links), 'port')}: "
                f"{format_list(network.links[link].name for link in missing_links)}. "
                "Their load is unknown in every interval, which lowers the guarantee."
            ),
            remedy="Add them to the poller, or correct their names.",
        )
    if loads.unmatched:
        yield Finding(
            id="history-ports-unmatched",
            severity="info",
            message=(
                f"The history has {format_count(len(loads.unmatched), 'name')} of no link or edge "
                f"port in the network: {format_list(loads.unmatched)}. Those readings are not used."
            ),
        )


def _build_down_findings(down: Bools, network: Network) -> Iterator[Finding]:
    if down.any():
        counts = down.sum(axis=0)
        links = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        named = format_list((f"{network.links[link].name} ({counts[link]:,})" for link in links), 3)
        yield Finding(
            id="history-links-down",
            severity="info",
            message=(
                "A link was down or idle in "
                f"{format_count(int(down.any(axis=1).sum()), 'interval')}"
                f" of the history: {named}. Traffic is routed round it in those."
            ),
        )
