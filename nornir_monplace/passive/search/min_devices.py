"""`minimize: devices`: the fewest exporters, and then the cheapest plan with that many."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools
from nornir_monplace.passive.goals.exporters import count_devices
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.search.joint import JointSearch, solve_placement
from nornir_monplace.passive.search.plan_pool import FeasiblePlan

# The fraction of the remaining time that each step gets, except the last.
_STEP_TIME_SHARE = 0.5
# Under a limit, plans whose coverage differs by less than this are equally good.
_COVERAGE_TOLERANCE = 1e-5


def search_plan(candidates: Candidates, deadline: Deadline) -> JointSearch:
    """Run the search for the policy's objective and return it with its plans and bounds."""
    if candidates.policy.minimize != "devices":
        return JointSearch(candidates, deadline).run()
    bound, best = 0, None
    if not candidates.policy.maximises:
        bound, is_allowed = _select_devices(candidates, deadline.allocate_share(_STEP_TIME_SHARE))
        best = _search_subset(candidates, is_allowed, deadline.allocate_share(_STEP_TIME_SHARE))
    is_coverage_proven = True
    if best is None:
        search = JointSearch(candidates, deadline.allocate_share(_STEP_TIME_SHARE)).run(
            break_ties=False
        )
        if not search.feasible:
            return search
        best, max_coverage = search.rank_plans()[0], 1 - search.bounds["shortfall"]
        if candidates.policy.maximises:
            is_coverage_proven = best.coverage >= max_coverage - _COVERAGE_TOLERANCE
        best, bound = _reduce_devices(
            candidates, best, bound, deadline.allocate_share(_STEP_TIME_SHARE)
        )
    device_count = count_devices(candidates, best.rates > 0)
    search = JointSearch(replace(candidates, max_devices=device_count), deadline)
    search.feasible.append(best)
    if deadline.expired:
        search.timed_out = True
    else:
        search.run()
    search.device_bound = bound if is_coverage_proven else 0
    return search


def _select_devices(candidates: Candidates, deadline: Deadline) -> tuple[int, Bools]:
    """A lower bound on the exporters, and by candidate whether its device is selected.

    Each device becomes one candidate that sees all that its ports do, which is a relaxation.
    """
    by_device: dict[str, list[Candidate]] = defaultdict(list)
    for candidate in candidates.entries:
        for port in candidate.ports:
            by_device[port.monitor.device].append(port._replace(fixed=candidate.fixed))
    merged = tuple(
        Candidate(
            # Without a device name, no `device_cost` applies.
            monitor=ports[0].monitor.model_copy(update={"device": ""}),
            arcs=tuple(sorted({arc for candidate in ports for arc in candidate.covered_arcs})),
            pps=0.0,
            fastest=1,
            slowest=1,
            cost=1.0,
            fixed=any(candidate.fixed for candidate in ports),
            deployed_rate=max(candidate.deployed_rate or 0 for candidate in ports) or None,
        )
        for ports in by_device.values()
    )
    relaxed = replace(candidates, entries=merged, ports_left={}, rates_left={})
    cover = solve_placement(relaxed.with_policy(count_once=False), deadline)
    selected = set(np.array(list(by_device))[cover.selected].tolist())
    bound = 0 if candidates.partly_seen else math.ceil(cover.lower_bound - 1e-6)
    is_selected = [
        all(port.monitor.device in selected for port in candidate.ports)
        for candidate in candidates.entries
    ]
    return bound, np.array(is_selected, bool)


def _search_subset(
    candidates: Candidates, is_allowed: Bools, deadline: Deadline
) -> FeasiblePlan | None:
    if not is_allowed.any():
        return None
    search = JointSearch(candidates.select_subset(np.flatnonzero(is_allowed)), deadline).run()
    if not search.feasible:
        return None
    best, rates = search.rank_plans()[0], np.zeros(len(candidates), np.int64)
    rates[is_allowed] = best.rates
    return replace(best, rates=rates)


def _reduce_devices(
    candidates: Candidates, best: FeasiblePlan, bound: int, deadline: Deadline
) -> tuple[FeasiblePlan, int]:
    """Lower the limit on exporters until no equally good plan is found. Returns the new bound."""
    min_coverage = best.coverage - _COVERAGE_TOLERANCE
    while (device_count := count_devices(candidates, best.rates > 0)) > bound:
        limited = replace(candidates, max_devices=device_count - 1)
        search = JointSearch(
            limited, deadline, stop_at_first_feasible=not candidates.policy.maximises
        )
        plans = search.run(break_ties=False).rank_plans()
        if not plans or plans[0].coverage < min_coverage:
            is_proven = search.infeasible or 1 - search.bounds["shortfall"] < min_coverage
            return best, device_count if is_proven else bound
        best = plans[0]
    return best, bound
