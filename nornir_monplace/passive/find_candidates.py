"""Where the policy and the devices allow a monitor, and at which rates."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.model.limits import round_rate_down
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.catalog import (
    compute_min_probabilities,
    compute_min_shares,
    list_goal_demands,
    list_goals,
)
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import COLLECTOR, Candidates
from nornir_monplace.passive.problem.demand_targets import (
    build_requirement,
    compute_min_path_shares,
)
from nornir_monplace.passive.problem.device_limits import build_device_budgets
from nornir_monplace.passive.problem.mlag_legs import merge_mlag_legs
from nornir_monplace.passive.problem.selectors import (
    get_running_cost_lines,
    get_setup_cost,
    group_observed_arcs,
    iter_possible_monitors,
)
from nornir_monplace.routing.mlag import match_mlag_legs
from nornir_monplace.traffic.observed_arcs import ObservedArc, list_observed_arcs
from nornir_monplace.traffic.over_time.build import compute_peak_factors
from nornir_monplace.traffic.routed_traffic import Traffic

# A sampler that no goal needs uses this N, or 1,024 times the largest required N if that is larger.
_IDLE_RATE = 2**24
_IDLE_FACTOR = 1024


def find_candidates(traffic: Traffic, policy: PassivePolicy) -> Candidates:
    """Return every candidate that `policy` and the devices allow, with foreign sampling
    unchanged.
    """
    network = traffic.network
    possible = list(iter_possible_monitors(network, policy))
    retained = [
        m for goal in list_goals(policy) for m in goal.list_retained_monitors(network, policy)
    ]
    unmanaged = list_foreign_monitors(network, policy)
    if retained:
        possible, unchanged = _substitute_monitors(network, policy, possible, retained)
        unmanaged += unchanged
    for goal in list_goals(policy):
        possible = goal.extend_monitors(network, policy, possible, unmanaged)
    candidates = build_candidates(traffic, policy, possible, unmanaged, is_new=True)
    if retained:
        candidates = replace(
            candidates,
            given=(*candidates.given, *(m for m in unchanged if m not in candidates.given)),
        )
    for goal in list_goals(policy):
        goal.check_candidates(candidates)
    candidates = merge_mlag_legs(candidates)
    return candidates if is_sample_cost_minimised(policy) else cap_rates_at_target(candidates)


def _substitute_monitors(
    network: Network, policy: PassivePolicy, possible: list[Monitor], retained: list[Monitor]
) -> tuple[list[Monitor], list[Monitor]]:
    """`possible` with `retained` on their arcs; and those of `retained` that keep their rate.

    A monitor on a LAG's member, or on a port that is no link's end, cannot be a candidate.
    """
    tunable, unchanged = [], []
    used_arcs: set[tuple[str, int]] = set()
    for monitor, arcs in zip(retained, group_observed_arcs(network, retained), strict=True):
        keys = {(at.device, at.arc) for at in arcs}
        if (
            arcs
            and not any(at.member for at in arcs)
            and network.get_router(monitor.device).reachable
        ):
            if not keys <= used_arcs:
                tunable.append(monitor.model_copy(update={"rate": policy.target_rate}))
        else:
            unchanged.append(monitor)
        used_arcs |= keys
    replaced = {
        at.monitor
        for at in list_observed_arcs(network, possible)
        if (at.device, at.arc) in used_arcs
    }
    return [m for index, m in enumerate(possible) if index not in replaced] + tunable, unchanged


def is_sample_cost_minimised(policy: PassivePolicy) -> bool:
    """Return whether `policy` minimises samples or has a running cost, so that an N above
    `target_rate` can improve the objective.
    """
    return policy.minimize == "samples" or any(
        (policy.running_cost, *policy.running_cost_at.values())
    )


def cap_rates_at_target(candidates: Candidates) -> Candidates:
    """Cap each candidate's N at its target rate, except on devices where their own or the
    collector's sample limit may bind.
    """
    headroom = np.array(list(candidates.sample_headroom.values()), float)
    may_bind = candidates.loads @ (1 / candidates.get_column("fastest")) > headroom
    limited = {candidates.entries[j].monitor.device for j in candidates.loads[may_bind].indices}
    entries = tuple(
        candidate
        if candidate.monitor.device in limited
        else candidate._replace(slowest=candidate.monitor.rate)
        for candidate in candidates.entries
    )
    return replace(candidates, entries=entries)


def list_foreign_monitors(network: Network, policy: PassivePolicy) -> list[Monitor]:
    if policy.monitor == "tap" or policy.adopt:
        return []
    return [monitor for monitor in network.list_deployed_monitors() if monitor.foreign]


def build_candidates(
    traffic: Traffic,
    policy: PassivePolicy,
    monitors: Sequence[Monitor],
    given: Sequence[Monitor],
    *,
    is_new: bool = False,
) -> Candidates:
    """Return a candidate for each of `monitors`, except where `given` samples the arc or no valid
    rate exists.

    With `is_new`, also omit those that are idle or that a goal excludes.
    """
    traffic = list_goal_demands(traffic, policy, for_search=True)
    network, is_tap = traffic.network, policy.monitor == "tap"
    unmanaged_arcs = group_observed_arcs(network, given)
    unmanaged_samples = [
        _sum_pps(traffic, seen) / m.rate for m, seen in zip(given, unmanaged_arcs, strict=True)
    ]
    polled = build_device_budgets(network, policy, list(zip(given, unmanaged_samples, strict=True)))
    effective_monitors = [
        m if is_tap or m.device not in polled else polled[m.device].apply_drops(m) for m in given
    ]
    entries, partly_seen = _build_given_candidates(effective_monitors, unmanaged_arcs)
    used_arcs = {(at.device, at.arc) for seen in unmanaged_arcs for at in seen}
    # Sample limits apply at each port's peak load.
    peaks = compute_peak_factors(traffic).tolist()
    at_peak = [
        samples * max((peaks[at.arc] for at in seen), default=1.0)
        for samples, seen in zip(unmanaged_samples, unmanaged_arcs, strict=True)
    ]
    devices = build_device_budgets(network, policy, list(zip(given, at_peak, strict=True)))
    deployed = {} if is_tap else _get_deployed_rates(network)
    goals, min_probabilities = list_goals(policy), compute_min_probabilities(traffic, policy)
    fastest, slowest = _compute_rate_range(traffic, policy, min_probabilities)
    other_legs, headroom = match_mlag_legs(network), {}
    if policy.collector_samples_per_s is not None:
        headroom[COLLECTOR] = policy.collector_samples_per_s - sum(at_peak)
    for monitor, seen in zip(monitors, group_observed_arcs(network, monitors), strict=True):
        links = [network.links[get_arc_link(at.arc)] for at in seen]
        unconstrained = Candidate(
            monitor=monitor,
            arcs=tuple(at.arc for at in seen),
            pps=_sum_pps(traffic, seen),
            fastest=min(fastest, monitor.rate),
            slowest=max(slowest, monitor.rate),
            cost=get_setup_cost(links),
            lines=get_running_cost_lines(monitor, links, policy),
            deployed_rate=deployed.get((monitor.device, seen[0].arc)) if seen else None,
        )
        for goal in goals:
            unconstrained = goal.restrict_candidate(unconstrained, links, traffic, policy)
        if any((monitor.device, arc) in used_arcs for arc in unconstrained.arcs):
            continue
        if is_new:
            # The idle leg of an MLAG port takes the other leg's traffic when that fails.
            legs = [other_legs.get(get_arc_link(arc)) for arc in unconstrained.arcs]
            ports = (*links, *(network.links[leg.link] for leg in legs if leg))
            is_idle = traffic.counters is not None and all(link.is_idle for link in ports)
            is_allowed = all(goal.allows_candidate(unconstrained, links, policy) for goal in goals)
            if not is_allowed or (is_idle and not unconstrained.fixed):
                continue
        device = devices[monitor.device]
        peak = max((peaks[arc] for arc in unconstrained.arcs), default=1.0)
        candidate = (
            unconstrained.pin_rate(policy.target_rate)
            if is_tap
            else device.constrain_candidate(unconstrained, peak)
        )
        if candidate is not None:
            headroom |= {name: device.get_sample_headroom(name) for name, _ in candidate.loads}
            shared = ((COLLECTOR, peak),) if COLLECTOR in headroom else ()
            entries.append(
                candidate._replace(loads=candidate.loads + shared) if shared else candidate
            )
    limited = {} if is_tap else devices
    candidates = Candidates(
        traffic,
        policy,
        tuple(entries),
        compute_min_shares(traffic, policy),
        min_probabilities,
        given=tuple(monitor for monitor, seen in zip(given, unmanaged_arcs, strict=True) if seen),
        given_samples_per_s=sum(unmanaged_samples),
        sample_headroom=headroom,
        ports_left={name: d.ports_left for name, d in limited.items() if d.ports_left},
        rates_left={name: d.rates_left for name, d in limited.items() if d.rates_left},
        partly_seen=partly_seen,
        requirement=build_requirement(traffic, policy, over_time=True),
    )
    for goal in goals:
        candidates = goal.adjust_candidates(candidates)
    return candidates


def _sum_pps(traffic: Traffic, seen: Sequence[ObservedArc]) -> float:
    return float(sum(traffic.arc_pps[at.arc] * at.part for at in seen))


def _build_given_candidates(
    given: Sequence[Monitor], observed: Sequence[Sequence[ObservedArc]]
) -> tuple[list[Candidate], bool]:
    """Return a fixed candidate for each arc that `given` samples completely, and whether any arc is
    sampled in part.
    """
    observations: dict[tuple[str, int], dict[str | None, ObservedArc]] = defaultdict(dict)
    for at in sorted(
        (at for seen in observed for at in seen), key=lambda at: given[at.monitor].rate
    ):
        observations[at.device, at.arc].setdefault(at.member, at)
    entries = []
    for (_, arc), by_member in observations.items():
        counted = [by_member[None]] if None in by_member else list(by_member.values())
        if sum(at.part for at in counted) > 1 - 1e-9:
            monitor = given[counted[-1].monitor]
            rate = monitor.rate
            entries.append(Candidate(monitor, (arc,), 0.0, rate, rate, fixed=True, given=True))
    return entries, len(entries) < len(observations)


def _get_deployed_rates(network: Network) -> dict[tuple[str, int], int]:
    in_force = network.list_configured_monitors()
    return {
        (at.device, at.arc): in_force[at.monitor].rate
        for at in list_observed_arcs(network, in_force)
    }


def _compute_rate_range(traffic: Traffic, policy: PassivePolicy, needed: Floats) -> tuple[int, int]:
    """Return the (fastest, slowest) N to consider: no goal gains from a smaller N, and a larger one
    saves nothing.
    """
    fastest = needed_slowest = policy.target_rate
    if needed.any():
        max_probability = (needed / compute_min_path_shares(traffic)).max()
        # Round down to a power of two, so that the range includes a valid N for any rate step.
        sufficient_rate = round_rate_down(1 / max_probability, "power_of_two")
        fastest = (
            1
            if policy.survive != "none"
            else sufficient_rate
            if 1 / max_probability < fastest
            else fastest
        )
        needed_slowest = max(needed_slowest, round_rate_down(1 / needed[needed > 0].min()))
    return fastest, max(_IDLE_RATE, _IDLE_FACTOR * needed_slowest)
