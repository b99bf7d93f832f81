"""Placement by lexicographic stages: most coverage under a limit, least cost, then tie-breaks."""

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.time_shares import Placement
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.goals.catalog import restate_set_cover
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.objectives import OBJECTIVE_LABELS, Objective, list_objectives
from nornir_monplace.passive.problem.scenarios import build_scenarios
from nornir_monplace.passive.search.cover import SLACK, Cover
from nornir_monplace.passive.search.ingress_fallback import select_all_ingress
from nornir_monplace.passive.search.listed.heuristics import run_policy_heuristic
from nornir_monplace.passive.search.listed.lexicographic import build_first_stage, build_next_stage
from nornir_monplace.passive.search.listed.separation import SeparationOracle
from nornir_monplace.passive.search.listed.strategy import find_first_incumbent, solve_stage
from nornir_monplace.passive.set_cover.search_state import SearchState


def solve_cover(candidates: Candidates, deadline: Deadline = NO_DEADLINE) -> Cover:
    """The best plan found by the deadline, with its bound."""
    scenarios = build_scenarios(
        candidates.traffic,
        candidates.sees,
        deadline.allocate_share(Placement.REROUTING),
        survive=candidates.policy.survive,
    )
    if scenarios is None:
        return _build_ingress_cover(candidates, deadline)
    oracle = SeparationOracle(*restate_set_cover(candidates, scenarios))
    state = build_first_stage(oracle)
    if (
        not state.is_within_limits(state.forced)
        or oracle.violates_count_once(state.forced)
        or _has_double_crossing(oracle, state.forced)
    ):
        return Cover("infeasible")
    preferred = candidates.preferred & state.free
    starts = [state.forced | preferred] if preferred.any() else []
    has_next_stage = candidates.policy.maximises or preferred.any()
    _solve_first_stage(
        oracle,
        state,
        deadline.allocate_share(Placement.NON_FINAL_STAGE) if has_next_stage else deadline,
        starts,
    )
    if state.incumbent is None:
        return Cover("infeasible" if state.done else "unknown")

    is_exact, last, cheapest = candidates.policy.method == "optimal", state, state
    for objective in list_objectives(candidates.policy, with_rates=False)[1:]:
        if objective == "cost":
            last = cheapest = build_next_stage(oracle, last, candidates.min_costs, "cost")
            if is_exact:
                solve_stage(oracle, last, deadline.allocate_share(Placement.NON_FINAL_STAGE))
        elif is_exact:
            last = _break_tie(oracle, last, objective, deadline)
    assert last.incumbent is not None
    missed = last.missed
    cost = float(candidates.min_costs @ last.incumbent)
    return Cover(
        "optimal" if state.done and cheapest.done else "feasible",
        np.flatnonzero(last.incumbent),
        cost,
        cost if cheapest.done else min(cost, cheapest.bound),
        1 - missed,
        1 - min(state.bound, missed) if candidates.policy.maximises else 1.0,
    )


def _has_double_crossing(oracle: SeparationOracle, selected: Bools) -> bool:
    return oracle.excludes_overlap and bool((oracle.scenarios.is_crossed_twice & selected).any())


def _solve_first_stage(
    oracle: SeparationOracle, state: SearchState, deadline: Deadline, starts: list[Bools]
) -> None:
    if oracle.candidates.policy.method != "optimal":
        run_policy_heuristic(oracle, state, deadline.allocate_share(Placement.HEURISTIC))
        if state.incumbent is None and not state.done:
            find_first_incumbent(oracle, state, deadline)
        if state.incumbent is not None:
            return
    # Also reached if a heuristic found no plan: only the exact search can prove infeasibility.
    solve_stage(oracle, state, deadline, starts)


def _break_tie(
    oracle: SeparationOracle, state: SearchState, objective: Objective, deadline: Deadline
) -> SearchState:
    """Solve the tie-break stage for `objective`. `postprocess` handles "twice", which is not linear
    in the selection.
    """
    candidates, label = oracle.candidates, OBJECTIVE_LABELS[objective]
    if objective == "changes" and (preferred := candidates.preferred & state.free).any():
        changes = _build_change_objective(candidates.min_costs, preferred, state.free)
        state = build_next_stage(oracle, state, changes, label, min_step=1.0)
        solve_stage(oracle, state, deadline)
    weight = candidates.full_samples_per_s * state.free
    has_zero_cost = (state.free & (candidates.min_costs == 0)).any()
    if objective == "samples" and (weight.any() or has_zero_cost) and not deadline.expired:
        # Add 1e-5 to each weight, so that redundant zero-cost monitors are not selected.
        weight = weight / (weight.max() or 1.0) + 1e-5 * state.free * has_zero_cost
        state = build_next_stage(oracle, state, weight, label)
        solve_stage(oracle, state, deadline, limit_work=True)
    return state


def _build_change_objective(costs: Floats, preferred: Bools, free: Bools) -> Floats:
    """Return weights for added minus retained monitors, shifted in proportion to `costs` so that no
    priced candidate's weight is negative.

    The shift is constant across plans of equal cost.
    """
    priced = costs[preferred & (costs > 0)]
    shift = costs / priced.min() if len(priced) else 0.0
    return (np.where(preferred, -1.0, 1.0) + shift) * free


def _build_ingress_cover(candidates: Candidates, deadline: Deadline) -> Cover:
    """Return the all-ingress plan, which holds under any routing, for when rerouting every failure
    times out.
    """
    selected = select_all_ingress(candidates)
    if selected is None or candidates.policy.bidirectional:
        return Cover("unknown")
    intact = solve_cover(candidates.with_policy(survive="none", method="greedy"), deadline)
    cost = float(candidates.min_costs @ selected)
    bound = 0.0 if candidates.policy.maximises else min(cost, intact.lower_bound)
    is_proven = cost - bound <= SLACK
    return Cover("optimal" if is_proven else "feasible", np.flatnonzero(selected), cost, bound, 1.0)
