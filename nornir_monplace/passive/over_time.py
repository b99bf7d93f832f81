"""What a set of monitors guarantees in each interval of a history."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count
from nornir_monplace.common.quantities import format_share
from nornir_monplace.common.time_shares import IntervalShares
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.model.passive import HistoryCoverage, Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.problem.demand_targets import get_effective_basis
from nornir_monplace.passive.problem.device_limits import DeviceBudget
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, evaluate_coverage
from nornir_monplace.traffic.failures import FailureScenario, list_failures
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic


@dataclass(frozen=True, eq=False)
class CoverageOverTime:
    # By interval: lower and upper bounds on the guarantee for the policy's basis.
    lower_bounds: Floats
    upper_bounds: Floats
    summary: HistoryCoverage


def compute_coverage_over_time(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    policy: PassivePolicy,
    deadline: Deadline,
    failures: tuple[FailureScenario, ...] = (),
) -> CoverageOverTime:
    """Return the guarantee of `monitors` in each interval of `traffic.history`.

    Intervals in which a device exceeds its sample limit use the effective rates at peak overload.
    `failures` replaces the scenarios of `policy.survive`.
    """
    assert traffic.history is not None
    history, level = traffic.history.loads, policy.min_coverage - ROUNDING_TOLERANCE
    failures = failures or tuple(list_failures(traffic.network, policy.survive))
    exempt = traffic.history.count_exempt_intervals(policy.history_share)

    def evaluate_intervals(
        trial_monitors: Sequence[Monitor], deadline: Deadline
    ) -> tuple[Floats, Floats]:
        assert traffic.history is not None
        sampling = evaluate_coverage(
            traffic,
            trial_monitors,
            policy,
            deadline.allocate_share(IntervalShares.ESTIMATE),
            guarantee=False,
        ).sampling
        bounds = traffic.history.get_interval_bounds(
            sampling,
            any_routing=get_effective_basis(traffic, policy) == "any_routing",
            failures=failures,
        )
        bounds.evaluate_intervals(level, exempt, deadline)
        return bounds.low, bounds.high

    slowed, is_overloaded = _find_overloaded_intervals(traffic, monitors, policy)
    lower_bounds, upper_bounds = evaluate_intervals(
        monitors,
        deadline.allocate_share(IntervalShares.BEFORE_OVERLOADED)
        if is_overloaded.any()
        else deadline,
    )
    if is_overloaded.any():
        lower_bounds = np.where(
            is_overloaded, evaluate_intervals(slowed, deadline)[0], lower_bounds
        )
    worst, missing_count = (
        int(lower_bounds.argmin()),
        history.count_unverified(policy.history_share),
    )
    summary = HistoryCoverage(
        intervals=len(history) + missing_count,
        start=history.get_end_time(0),
        end=history.get_end_time(-1),
        met_share=int((lower_bounds >= level).sum()) / (len(history) + missing_count),
        undecided=int(((lower_bounds < level) & (upper_bounds >= level)).sum()) + missing_count,
        missing=missing_count,
        coverage=float(np.sort(lower_bounds)[min(exempt, len(lower_bounds) - 1)]),
        worst_coverage=float(lower_bounds[worst]),
        worst_at=history.get_end_time(worst),
    )
    return CoverageOverTime(lower_bounds, upper_bounds, summary)


def format_history(over_time: HistoryCoverage, policy: PassivePolicy | None = None) -> str:
    """Describe the share of intervals that meet the goal, and the worst one. If `policy` requires
    no coverage, state the guarantee over the history instead of that share.
    """
    bound_prefix = "at least " if over_time.undecided else ""
    missing = f" ({over_time.missing:,} without usable readings)" if over_time.missing else ""
    outcome = f"the goal is met in {bound_prefix}{format_share(over_time.met_share)}"
    if policy is not None and not policy.min_coverage:
        outcome = f"{format_share(over_time.coverage)} is guaranteed in "
        outcome += format_share(policy.history_share)
    return (
        f"{outcome} of {format_count(over_time.intervals, 'interval')}{missing}; the worst has "
        f"{format_share(over_time.worst_coverage)}, at {over_time.worst_at:%Y-%m-%d %H:%M} UTC"
    )


def _find_overloaded_intervals(
    traffic: Traffic, monitors: Sequence[Monitor], policy: PassivePolicy
) -> tuple[list[Monitor], Bools]:
    """Return `monitors` at their slowest effective rates after drops, and a mask of the intervals
    with any drop.
    """
    assert traffic.history is not None
    network, history = traffic.network, traffic.history.loads
    per_bit = traffic.arc_pps / np.maximum(traffic.arc_bps, 1e-30)
    budgets = {router.name: DeviceBudget(network, router, policy) for router in network.routers}
    used: dict[str, Floats] = defaultdict(lambda: np.zeros(len(history)))
    members = defaultdict(set)
    for at in list_observed_arcs(network, monitors) if policy.monitor == "sampler" else ():
        monitor, budget = monitors[at.monitor], budgets[at.device]
        for name, part in budget.list_limit_shares(monitor.interface):
            samples = history.compute_pps(at.arc, per_bit[at.arc]) * (at.part / monitor.rate)
            used[name] += samples * part / budget.get_sample_headroom(name)
            members[name].add(at.monitor)
    factors, is_overloaded = np.ones(len(monitors)), np.zeros(len(history), bool)
    for name, share in used.items():
        is_overloaded |= share > 1 + ROUNDING_TOLERANCE
        indexes = list(members[name])
        factors[indexes] = np.maximum(factors[indexes], share.max())
    slowed = [
        monitor.model_copy(update={"rate": int(np.ceil(monitor.rate * factor - 1e-6))})
        for monitor, factor in zip(monitors, factors, strict=True)
    ]
    return slowed, is_overloaded
