"""Placement for a guarantee, in stages: the most coverage if there is a limit, cost, and ties."""

from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import EXPIRED_DEADLINE, Deadline
from nornir_monplace.common.time_shares import Guaranteed
from nornir_monplace.model.base import Floats
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.objectives import OBJECTIVE_LABELS, Objective, list_objectives
from nornir_monplace.passive.problem.scenarios import build_scenarios
from nornir_monplace.passive.search.cover import Cover
from nornir_monplace.passive.search.guarantee import first_order_start, heuristics
from nornir_monplace.passive.search.guarantee.master import SLACK, GuaranteeMaster, Stage
from nornir_monplace.passive.search.ingress_fallback import select_all_ingress
from nornir_monplace.traffic.crossings import has_double_counted_path

# Node and size limits, which unlike time limits are deterministic. `BranchAndCut` runs before SCIP,
# since its nodes are cheap and it generates the binding rows.
_NODES_BEFORE_SCIP = 1500
_MAX_SCIP_ENTRIES = 60_000
_TIE_NODES = 40
# Among more candidates than this, only the LP's tie-break looks for the fewest samples.
_TIE_CANDIDATES = 100
# Within this relative gap, the search stops after `_SMALL_GAP_NODES` more nodes.
_SMALL_GAP = 0.005
_SMALL_GAP_NODES = 200
# Shares of the time for the first-order method before the simplex method: a plan, or only a bound.
_FIRST_ORDER_SHARE, _BOUND_SHARE = 0.7, 0.3


def solve_guarantee_placement(candidates: Candidates, deadline: Deadline) -> Cover:
    """The best plan found by the deadline, with its bound."""
    requirement = candidates.requirement
    assert requirement is not None
    if requirement.any_routing or not requirement.has_unexplained_load:
        return _solve_stages(candidates, deadline)
    # Load that no route explains can be seen only by a plan that holds on any paths.
    routed = _solve_stages(candidates, deadline.allocate_share(Guaranteed.ROUTED_BEFORE_ANY))
    any_routing = requirement.copy_for_any_routing()
    other = _solve_stages(replace(candidates, requirement=any_routing), deadline)
    requirement.is_restricted |= any_routing.is_restricted
    return _merge_covers(routed, other, candidates)


def _merge_covers(first: Cover, second: Cover, candidates: Candidates) -> Cover:
    """Return the better of two covers, with bounds that are valid for both."""
    feasible = [cover for cover in (first, second) if cover.has_solution]
    if not feasible:
        return first if first.status == "unknown" else second
    best = min(
        feasible,
        key=lambda cover: (-round(cover.coverage, 6) * candidates.policy.maximises, cover.cost),
    )
    possible = [cover for cover in (first, second) if cover.status != "infeasible"]
    coverage_bound = max(cover.coverage_bound for cover in possible)
    contenders = [
        c for c in possible if not candidates.policy.maximises or c.coverage_bound >= best.coverage
    ]
    lower_bound = min(cover.lower_bound for cover in (best, *contenders))
    proven = lower_bound >= best.cost and (
        not candidates.policy.maximises or coverage_bound <= best.coverage + 2e-6
    )
    return replace(
        best,
        timed_out=first.timed_out or second.timed_out,
        status=best.status if proven else "feasible",
        lower_bound=lower_bound,
        coverage_bound=coverage_bound,
    )


def _solve_stages(candidates: Candidates, deadline: Deadline) -> Cover:
    listed = None
    if np.any(candidates.min_seen_shares):
        rerouting = deadline.allocate_share(Guaranteed.REROUTING)
        listed = build_scenarios(
            candidates.traffic,
            candidates.sees,
            rerouting,
            survive=candidates.policy.survive,
        )
        if listed is None:
            return _build_ingress_cover(candidates)
    master = GuaranteeMaster(candidates, listed)
    if not master.is_within_limits(candidates.fixed):
        return Cover("infeasible")
    preferred = candidates.preferred
    has_next_stage = candidates.policy.maximises or preferred.any()
    first = (
        Stage(master, None)
        if candidates.policy.maximises
        else Stage(master, candidates.min_costs, candidates.policy.coverage)
    )
    _solve_first_stage(
        first, deadline.allocate_share(Guaranteed.NON_FINAL_STAGE) if has_next_stage else deadline
    )
    if first.incumbent is None:
        return Cover("infeasible" if first.tree.done else "unknown")

    is_exact = candidates.policy.method == "optimal"
    last = cheapest = first
    for objective in list_objectives(candidates.policy, with_rates=False)[1:]:
        if objective == "cost":
            last = cheapest = _build_next_stage(last, candidates.min_costs, "cost")
            if is_exact:
                run_branch_and_cut(
                    last,
                    deadline.allocate_share(Guaranteed.NON_FINAL_STAGE),
                    prove_optimality=first.tree.done,
                )
        elif is_exact:
            last = _break_tie(last, objective, deadline)
    assert last.incumbent is not None
    cost = master.compute_value(candidates.min_costs, last.incumbent)
    evaluating = (
        EXPIRED_DEADLINE if master.skips_simplex else deadline.allocate_share(Guaranteed.TIES)
    )
    reached = master.requirement.compute_worst_case_coverage(
        master.build_sampling(last.incumbent), evaluating
    )
    return Cover(
        "optimal" if first.tree.done and cheapest.tree.done else "feasible",
        np.flatnonzero(last.incumbent),
        cost,
        cost if cheapest.tree.done else min(cost, cheapest.bound),
        max(first.coverage, reached),
        max(-first.bound, first.coverage) if candidates.policy.maximises else 1.0,
        master.timed_out,
    )


def _break_tie(stage: Stage, objective: Objective, deadline: Deadline) -> Stage:
    """The objective "twice" is searched together with "samples", in a second program."""
    candidates, label = stage.master.candidates, OBJECTIVE_LABELS[objective]
    if objective == "changes" and candidates.preferred.any():
        stage = _build_next_stage(stage, np.where(candidates.preferred, -1.0, 1.0), label)
        if stage.master.skips_simplex:
            stage.try_incumbent(
                candidates.preferred | candidates.fixed, deadline.allocate_share(Guaranteed.TIES)
            )
        run_branch_and_cut(stage, deadline.allocate_share(Guaranteed.TIES), prove_optimality=False)
    has_zero_cost = (~candidates.fixed & (candidates.min_costs == 0)).any()
    if objective == "samples" and (has_zero_cost or len(candidates) <= _TIE_CANDIDATES):
        # Add 1e-4 to each weight, so that redundant zero-cost monitors are not selected.
        weight = candidates.full_samples_per_s
        weight = (weight / (weight.max(initial=0) or 1) + 1e-4 * has_zero_cost) * ~candidates.fixed
        stage = _build_next_stage(stage, weight, label)
        run_branch_and_cut(stage, deadline.allocate_share(Guaranteed.TIES), prove_optimality=False)
        stage = _try_count_once(stage, deadline.allocate_share(Guaranteed.TIES))
    return stage


def _try_count_once(stage: Stage, deadline: Deadline) -> Stage:
    """Return a stage whose plan ties on the earlier objectives and counts no traffic twice, if a
    short search finds one; else `stage`.
    """
    master, candidates = stage.master, stage.master.candidates
    assert stage.incumbent is not None
    hazard = master.build_sampling(stage.incumbent).hazard
    if len(candidates) > _TIE_CANDIDATES or not has_double_counted_path(master.pairs, hazard):
        return stage
    once_master = GuaranteeMaster(candidates.with_policy(count_once=True), master.program.scenarios)
    if not once_master.is_within_limits(candidates.fixed):
        return stage
    for row, upper_bound in master.optima:
        once_master.constrain_objective(
            once_master.candidates.min_costs if row is candidates.min_costs else row, upper_bound
        )
    once_stage = Stage(once_master, stage.row, stage.level, label=OBJECTIVE_LABELS["twice"])
    run_branch_and_cut(once_stage, deadline, prove_optimality=False)
    return stage if once_stage.incumbent is None else once_stage


def _build_ingress_cover(candidates: Candidates) -> Cover:
    """Return the all-ingress plan, for when rerouting every demand for every failure times out."""
    if (selected := select_all_ingress(candidates)) is None:
        return Cover("unknown")
    return Cover(
        "feasible", np.flatnonzero(selected), float(candidates.min_costs @ selected), coverage=1.0
    )


def _build_next_stage(previous: Stage, row: Floats, label: str) -> Stage:
    if previous.row is not None:
        previous.master.constrain_objective(previous.row, previous.value)
    level = previous.level if previous.row is not None else max(previous.coverage - SLACK, 0)
    stage = Stage(previous.master, row, level, label=label)
    stage.adopt_incumbent(previous)
    return stage


def _solve_first_stage(stage: Stage, deadline: Deadline) -> None:
    master = stage.master
    stage.report_progress(deadline)
    if master.candidates.policy.method != "optimal":
        _run_heuristic(stage, deadline)
        if stage.incumbent is not None:
            return
    if start_with_first_order(stage, deadline, _FIRST_ORDER_SHARE):
        stage.report_progress(deadline)
        if stage.tree.done or master.skips_simplex:
            return
    if master.requirement.history is not None and stage.row is not None:
        heuristics.try_raised_levels(stage, deadline.allocate_share(Guaranteed.RAISED_LEVEL))
    # Also reached if a heuristic found no plan: only the exact search can prove infeasibility.
    root_deadline = deadline.allocate_share(Guaranteed.ROOT_LP)
    if is_solved := _solve_root_with_cases(stage, root_deadline):
        stage.tree.dive(deadline.allocate_share(Guaranteed.DIVE))
    if not stage.tree.done and not is_within_gap(stage, 0.05):
        _run_primal_heuristics(stage, deadline)
    stage.report_progress(deadline)
    # Skip the tree if the root LP timed out and an incumbent exists, to leave time for its
    # evaluation.
    if is_solved or stage.incumbent is None or not root_deadline.expired:
        run_branch_and_cut(stage, deadline, prove_optimality=True)
    master.timed_out |= deadline.expired or (root_deadline.expired and not is_solved)


def _run_heuristic(stage: Stage, deadline: Deadline) -> None:
    """Bound `stage` and run the heuristic that `policy.method` names. If that times out, also try
    the fallback plan.
    """
    master, bound_deadline = (
        stage.master,
        deadline.allocate_share(Guaranteed.ROOT_LP_FOR_A_HEURISTIC),
    )
    if master.pairs.is_large and first_order_start.is_applicable(stage):
        first_order_start.raise_first_order_bound(stage, bound_deadline)
    else:
        stage.solve_root_lp(bound_deadline)
    plan_deadline = deadline.allocate_share(Guaranteed.HEURISTIC)
    if not stage.tree.done and not (plan_deadline.expired and master.pairs.is_large):
        heuristics.run_policy_heuristic(stage, plan_deadline)
    if not stage.tree.done and plan_deadline.expired:
        master.timed_out = True
        heuristics.try_edge_ports(stage)


def start_with_first_order(stage: Stage, deadline: Deadline, share: float = 1.0) -> bool:
    """Run the first-order planner, and return whether its plan meets every goal.

    If the simplex method can follow, the planner gets only `share` of the time.
    """
    master, policy = stage.master, stage.master.candidates.policy
    if not (master.pairs.uses_first_order and first_order_start.is_applicable(stage)):
        return False
    # The first-order plan rarely meets `survive` or `count_once`, and its bound is the best only on
    # a large network.
    has_other_goals = master.requirement.survive or policy.count_once
    if not master.pairs.is_large:
        if has_other_goals or not master.requirement.has_one_case:
            return False
        return first_order_start.offer_first_order_plan(stage, deadline.allocate_share(share))
    if has_other_goals:
        first_order_start.raise_first_order_bound(stage, deadline.allocate_share(_BOUND_SHARE))
        return False
    master.skips_simplex = first_order_start.offer_first_order_plan(stage, deadline)
    return master.skips_simplex


def _solve_root_with_cases(stage: Stage, deadline: Deadline) -> bool:
    """Solve the root LP, adding violated cases until none remains. Return False if the stage is
    solved or timed out.
    """
    tree = stage.tree
    while stage.solve_root_lp(deadline):
        assert tree.root is not None
        if not stage.master.guarantee.add_violated_cases(tree.root, deadline):
            return not deadline.expired
    return False


def _run_primal_heuristics(stage: Stage, deadline: Deadline) -> None:
    heuristics.try_edge_ports(stage)
    if not deadline.expired:
        heuristics.try_lp_rounding(stage, deadline.allocate_share(Guaranteed.HEURISTIC))
    if stage.incumbent is None:
        heuristics.try_all_candidates(stage, deadline)


def is_within_gap(stage: Stage, gap: float) -> bool:
    return stage.incumbent is not None and stage.value - stage.bound <= gap * abs(stage.value)


def run_branch_and_cut(stage: Stage, deadline: Deadline, *, prove_optimality: bool) -> None:
    """Search the tree of `stage`: to optimality if `prove_optimality`, else for
    `_TIE_NODES` nodes.
    """
    tree = stage.tree

    def report_progress() -> None:
        stage.report_progress(deadline)

    if stage.master.skips_simplex:
        return
    if tree.root is None and not tree.done and _solve_root_with_cases(stage, deadline):
        tree.dive(deadline)
    if not prove_optimality:
        tree.search(deadline, _TIE_NODES, report_progress)
    elif stage.master.builder.entries <= _MAX_SCIP_ENTRIES:
        tree.search(
            deadline.allocate_share(Guaranteed.TREE_BEFORE_SCIP),
            _NODES_BEFORE_SCIP,
            report_progress,
        )
        tree.solve_with_scip(deadline, -1, report_progress)
    while prove_optimality and not tree.done and not deadline.expired and tree.has_open_nodes:
        was_within_gap = is_within_gap(stage, _SMALL_GAP)
        tree.search(deadline, _SMALL_GAP_NODES, report_progress)
        if was_within_gap:
            return
