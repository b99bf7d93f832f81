"""New rates for the installed monitors (the paper's PPME*)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.time_shares import Planning, Retuning
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive import HistoryCoverage, Monitor, PassivePlan, Retuned
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.find_candidates import (
    build_candidates,
    cap_rates_at_target,
    find_candidates,
    is_sample_cost_minimised,
    list_foreign_monitors,
)
from nornir_monplace.passive.goals.catalog import compute_total_cost
from nornir_monplace.passive.goals.goal import EvaluatedPlan
from nornir_monplace.passive.infeasibility import list_shortfalls
from nornir_monplace.passive.over_time import compute_coverage_over_time
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.passive.problem.active_rows import ActiveRows
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.rate_constraints import build_constraints
from nornir_monplace.passive.rates.flow_bound import compute_flow_bound_per_s
from nornir_monplace.passive.rates.tune import (
    constrain_to_full_rate_coverage,
    list_changed_devices,
    minimise_changed_devices,
    tune_rates,
)
from nornir_monplace.passive.search.joint import JointSearch
from nornir_monplace.passive.verify import add_comparisons, build_comparison, verify_plan
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic


class RatesInsufficientError(GoalError):
    """No rates for the installed monitors meet the goals. `add` lists monitors that would help."""

    def __init__(self, message: str, add: tuple[Monitor, ...]) -> None:
        super().__init__(message)
        self.add = add


def retune_monitors(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    policy: PassivePolicy,
    deadline: Deadline = NO_DEADLINE,
    *,
    advise: bool = True,
    history_coverage: HistoryCoverage | None = None,
) -> tuple[PassivePlan, tuple[Finding, ...]]:
    """The same monitors at rates that meet the policy, changed on as few devices as possible.

    Raises GoalError when rates alone cannot meet it; with `advise`, it names monitors to add.
    A violation that only other ports can mend is returned as an error finding. `history_coverage`
    is that of `monitors`: if `traffic` has no history, no monitor is slowed, so that it stays true.
    """
    candidates = build_installed_candidates(traffic, monitors, policy)
    if history_coverage is not None and traffic.history is None:
        candidates = _forbid_slower_rates(candidates)
    traffic = candidates.traffic
    constraints = build_constraints(candidates, deadline)
    timeout_error = GoalError("No rates were found within the time limit. Raise `time_limit_s`.")
    if constraints is None:
        raise timeout_error
    constraints, start = constrain_to_full_rate_coverage(constraints, deadline)
    active = ActiveRows(constraints)
    tuned = tune_rates(active, deadline.allocate_share(Retuning.TUNING), start)
    if tuned.rates is None:
        if tuned.infeasible or not tuned.timed_out:
            raise _build_insufficient_rates_error(candidates, deadline, advise)
        raise timeout_error
    for rates in (
        minimise_changed_devices(active, tuned, deadline.allocate_share(Retuning.MIN_DEVICES)),
        tuned.rates,
    ):
        verified = verify_plan(
            traffic, candidates.build_monitors(rates), policy, deadline, ("foreign", "placement")
        )
        if not verified.violations:
            break
    else:
        raise _build_insufficient_rates_error(candidates, deadline, advise)
    before = evaluate_with_drops(
        traffic, monitors, policy, deadline.allocate_share(Retuning.EVALUATE_BEFORE)
    )
    cost, setup = compute_total_cost(candidates, rates), float(candidates.get_column("cost").sum())
    samples_bound, reached = (
        tuned.samples_lower_bound,
        min(tuned.coverage, verified.metrics.coverage),
    )
    extras: dict[str, Any] = {
        "running_cost": candidates.compute_running_cost(rates),
        "samples_floor_per_s": None
        if samples_bound is None
        else samples_bound + candidates.given_samples_per_s,
        "retuned": Retuned(
            before=build_comparison(monitors, before),
            devices=tuple(sorted(list_changed_devices(candidates, rates))),
            flow_bound_per_s=compute_flow_bound_per_s(constraints, reached),
        ),
    }
    findings: tuple[Finding, ...] = ()
    if traffic.history is not None:
        history_deadline = deadline.allocate_share(Planning.EVALUATE_INTERVALS)
        extras["history"] = compute_coverage_over_time(
            traffic, verified.monitors, policy, history_deadline
        ).summary
    elif history_coverage is not None:
        # A faster sampler may exceed its device's limit at a peak that only the history shows.
        changed = map(traffic.network.get_router, list_changed_devices(candidates, rates))
        if limited := [router.name for router in changed if router.limits.max_samples_per_s]:
            findings = (_build_stale_history_finding(limited),)
        else:
            extras["history"] = history_coverage
    # Optimality is not proven, since other placements were not searched.
    plan = verified.build_plan(cost, min(cost, max(setup, tuned.cost_lower_bound)), proven=False)
    plan, comparison_findings = add_comparisons(
        plan.model_copy(update=extras), verified, traffic, policy, deadline
    )
    return plan, (*comparison_findings, *findings)


def _forbid_slower_rates(candidates: Candidates) -> Candidates:
    entries = tuple(
        candidate._replace(
            slowest=(rate := candidate.round_rate_down(candidate.deployed_rate)),
            monitor=candidate.build_monitor(min(rate, candidate.monitor.rate)),
        )
        if candidate.deployed_rate
        else candidate
        for candidate in candidates.entries
    )
    return replace(candidates, entries=entries)


def _build_stale_history_finding(devices: Sequence[str]) -> Finding:
    return Finding(
        id="history-not-rechecked",
        message=(
            f"The plan was made for a history. The new rates on {format_list(devices)} may exceed "
            "`max_samples_per_s` at its peaks, so its figures no longer apply."
        ),
        remedy="Retune with --history.",
    )


def check_retunable(traffic: Traffic, monitors: Sequence[Monitor], policy: PassivePolicy) -> None:
    if policy.monitor == "tap":
        raise InputError(
            "Taps stay at the target rate, so this plan has no rates to change. Make a new plan, "
            "or plan with `monitor: sampler`."
        )
    if unknown := sorted({monitor.device for monitor in monitors} - traffic.network.index.keys()):
        raise InputError(
            f"The plan has monitors on {format_list(unknown)}, which the network lacks. Give the "
            "network that the plan was made for, or make a new plan."
        )


def build_installed_candidates(
    traffic: Traffic, monitors: Sequence[Monitor], policy: PassivePolicy
) -> Candidates:
    """Return a candidate for each managed monitor. One with a fixed rate is `unmanaged`.

    A monitor whose link is down remains a candidate without arcs, since it may share its N with
    others.
    """
    check_retunable(traffic, monitors, policy)
    network = traffic.network
    managed = [monitor for monitor in monitors if not monitor.foreign]
    # A config that was read shows the current foreign sampling; the plan only shows the earlier
    # one.
    unmanaged = [m for m in monitors if m.foreign and network.get_router(m.device).config is None]
    managed_arcs = {(at.device, at.arc) for at in list_observed_arcs(network, managed)}
    foreign = list_foreign_monitors(network, policy.model_copy(update={"adopt": False}))
    adopted = {
        at.monitor
        for at in list_observed_arcs(network, foreign)
        if (at.device, at.arc) in managed_arcs
    }
    if policy.adopt:
        unmanaged += [m for m in monitors if m.foreign and m not in unmanaged]
    else:
        unmanaged += [monitor for at, monitor in enumerate(foreign) if at not in adopted]
    on_members = {
        at.monitor for at in list_observed_arcs(network, managed) if at.member is not None
    }
    tunable = [
        monitor
        for at, monitor in enumerate(managed)
        if at not in on_members and network.get_router(monitor.device).reachable
    ]
    while True:
        untunable = sorted(set(managed) - set(tunable), key=_get_monitor_key)
        candidates = build_candidates(traffic, policy, tunable, unmanaged + untunable)
        by_name = {_get_monitor_key(monitor): monitor for monitor in tunable}
        retained = [
            by_name[_get_monitor_key(candidate.monitor)]
            for candidate in candidates.entries
            if not candidate.given
        ]
        if len(retained) == len(tunable):
            break
        tunable = retained
    entries = [
        candidate
        if candidate.given
        else candidate._replace(deployed_rate=by_name[_get_monitor_key(candidate.monitor)].rate)
        for candidate in candidates.entries
    ]
    without_arcs = [monitor for monitor in untunable if monitor not in candidates.given]
    candidates = replace(
        candidates, entries=tuple(entries), given=(*candidates.given, *without_arcs), ports_left={}
    )
    # Deployed rates slower than the target were intended, and may be traded against each other.
    is_slow = any(
        (candidate.deployed_rate or 0) > candidate.monitor.rate for candidate in candidates.entries
    )
    return (
        candidates
        if is_slow or is_sample_cost_minimised(policy)
        else cap_rates_at_target(candidates)
    )


def _get_monitor_key(monitor: Monitor) -> tuple[str, str, str]:
    return monitor.device, monitor.interface, monitor.direction


def _build_insufficient_rates_error(
    candidates: Candidates, deadline: Deadline, advise: bool
) -> RatesInsufficientError:
    traffic, policy = candidates.traffic, candidates.policy
    fastest = candidates.build_monitors(candidates.get_column("fastest").astype(np.int64))
    metrics = evaluate_with_drops(
        traffic, fastest, policy, deadline.allocate_share(Retuning.EVALUATE_FASTEST)
    )
    missed = " ".join(list_shortfalls(EvaluatedPlan(traffic, policy, fastest, metrics)))
    if missed:
        reason = f"With each as fast as it may go: {missed}"
    elif policy.survive != "none":
        reason = f"They cannot hold it through every {policy.survive} failure within the limits."
    else:
        reason = "They cannot within the limits on rates and samples."
    add = _find_additional_monitors(candidates, deadline) if advise else ()
    locations = format_list(f"{m.device}:{m.interface} ({m.direction}, 1 in {m.rate})" for m in add)
    remedy = (
        f"Add {'a sampler' if len(add) == 1 else 'samplers'} on {locations}, or make a new plan."
        if add
        else "No further monitor was found that would. Make a new plan."
    )
    message = f"Rates alone cannot restore the goal with the monitors in place. {reason} {remedy}"
    return RatesInsufficientError(message, add)


def _find_additional_monitors(installed: Candidates, deadline: Deadline) -> tuple[Monitor, ...]:
    """The cheapest further monitors with which the goals can be met."""
    policy = installed.policy.model_copy(update={"minimize": "cost", "fixed": ()})
    available = find_candidates(installed.traffic, policy)
    installed_arcs = {
        (candidate.monitor.device, arc) for candidate in installed.entries for arc in candidate.arcs
    }

    def is_installed(port: Candidate) -> bool:
        return any((port.monitor.device, arc) in installed_arcs for arc in port.arcs)

    entries = tuple(
        candidate._replace(fixed=True) if any(map(is_installed, candidate.ports)) else candidate
        for candidate in available.entries
    )
    candidates = replace(available, entries=entries)
    feasible = (
        JointSearch(candidates, deadline.allocate_share(Retuning.ADDITIONAL_MONITORS))
        .run(break_ties=False)
        .rank_plans()
    )
    if not feasible:
        return ()
    pairs = zip(entries, feasible[0].rates.tolist(), strict=True)
    return tuple(
        port.build_monitor(rate)
        for candidate, rate in pairs
        if rate
        for port in candidate.ports
        if not (port.fixed or is_installed(port))
    )
