"""Join a history to the traffic of one poll."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Floats
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.history import LoadHistory, replace_loads
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.traffic.header_bytes import subtract_header_bytes
from nornir_monplace.traffic.over_time.bounds import HistoryEvaluator
from nornir_monplace.traffic.over_time.conservation import check_conservation
from nornir_monplace.traffic.over_time.intervals import ANY_ROUTING, IntervalCases
from nornir_monplace.traffic.routed_traffic import Traffic

# Placeholder load for a port that is idle in the poll and busy in the history, so that it is
# modelled.
_TRACE_BPS = 1.0


def validate_history_inputs(
    network: Network, demands: Demands | None, history: LoadHistory, policy: PassivePolicy
) -> None:
    if demands is not None:
        raise InputError(
            "A history is of counters, and given demands stand in for those. Leave out either "
            "--history or --demands."
        )
    if policy.basis == "estimate":
        raise InputError(
            "A history is for a guarantee in each interval, and `basis: estimate` asks for none. "
            "Leave out either --history or that basis."
        )
    if history.bps.shape[1] != network.arc_count:
        raise InputError("The history was read for another network. Read it again for this one.")


def build_reference_network(network: Network, history: LoadHistory) -> Network:
    """Return `network` with its loads or, if it has none, those of the most typical interval."""
    bps = np.array([np.nan if load is None else load.bps for load in network.iter_loads()])
    pps = None
    if np.isnan(bps).all():
        typical = _find_typical_interval(history)
        bps = history.bps[typical].copy()
        pps = None if history.pps is None else history.pps[typical]
    elif not (bps == 0).any():
        return network
    bps[(bps == 0) & (history.bps > 0).any(axis=0)] = _TRACE_BPS
    return replace_loads(network, bps, pps)


def _find_typical_interval(history: LoadHistory) -> int:
    """Of the intervals with the fewest gaps and links down, the one nearest to their mean."""
    gap_counts = np.isnan(history.bps).sum(axis=1) + 2 * history.down.sum(axis=1)
    most_complete = np.flatnonzero(gap_counts == gap_counts.min())
    most_complete = most_complete[:: 1 + len(most_complete) // 1000]
    bps = np.nan_to_num(history.bps[most_complete])
    return int(most_complete[np.abs(bps - bps.mean(axis=0)).sum(axis=1).argmin()])


def attach_history(
    traffic: Traffic, history: LoadHistory, policy: PassivePolicy, deadline: Deadline
) -> Traffic:
    """Add `history` to `traffic`, which was estimated from the result of
    `build_reference_network`.
    """
    counters, network, requested_tolerance = (
        traffic.counters,
        traffic.network,
        policy.counter_tolerance,
    )
    assert counters is not None
    history = replace(history, bps=subtract_header_bytes(network, history.bps, history.pps))
    balance = check_conservation(
        network, counters.pairs.terminals, history.bps, requested_tolerance
    )
    routers = Counter(network.routers[at].name for at in balance.worst_router[~balance.is_balanced])
    at = format_list(name for name, _ in routers.most_common())
    remedy = "Check that the history has all their ports, in bit/s, with in and out the right way."
    remedy = next(
        (f"{f.message} {f.remedy}" for f in history.findings if f.id == "history-times-inexact"),
        remedy,
    )
    if not balance.is_balanced.any():
        raise InputError(
            f"In no interval of the history does as much leave {at} as enters. {remedy}"
        )
    findings = list(history.findings)
    if left_out := routers.total():
        findings.append(
            Finding(
                id="history-unbalanced",
                severity="unknown" if left_out > len(history) / 2 else "warning",
                message=(
                    f"In {left_out:,} of {format_count(len(history), 'interval')}, the counters of "
                    f"{at} do not add up. No figure is for those intervals."
                ),
                remedy=remedy,
            )
        )
        history = history.drop_intervals(~balance.is_balanced)
    cases = IntervalCases(
        counters, history, balance.select_intervals(balance.is_balanced), requested_tolerance
    )
    cases.fit_representative_intervals(deadline)
    findings += _iter_off_route_findings(cases)
    return replace(
        traffic, history=HistoryEvaluator(cases), findings=(*traffic.findings, *findings)
    )


def _iter_off_route_findings(cases: IntervalCases) -> Iterator[Finding]:
    off_route = np.flatnonzero(cases.routing == ANY_ROUTING)
    if len(off_route) and cases.counters.bounds.fits_routes:
        yield Finding(
            id="history-off-route",
            message=(
                f"In {len(off_route):,} of {format_count(len(cases), 'interval')}, from "
                f"{cases.history.get_end_time(int(off_route[0])):%Y-%m-%d %H:%M} "
                "UTC, the counters do not fit "
                "today's routes. There, only the guarantee for any routing is given."
            ),
            remedy="If the routing has changed, give the history since the change.",
        )


def compute_peak_factors(traffic: Traffic) -> Floats:
    """By arc: its highest packet rate in the history as a multiple of the poll's, at least 1."""
    if traffic.history is None:
        return np.ones(traffic.network.arc_count)
    history = traffic.history.loads
    polled_bps = np.maximum(traffic.arc_bps, _TRACE_BPS)
    if history.pps is None:
        return np.fmax(np.fmax.reduce(history.bps, axis=0) / polled_bps, 1)
    factors = history.bps / polled_bps
    is_counted = ~np.isnan(history.pps) & (traffic.arc_pps > 0)
    np.divide(history.pps, traffic.arc_pps, out=factors, where=is_counted)
    return np.fmax(np.fmax.reduce(factors, axis=0), 1)
