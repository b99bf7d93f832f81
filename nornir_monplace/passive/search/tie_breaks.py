"""Choose among plans that are equally good by the first objective."""

from collections.abc import Callable
from dataclasses import replace

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import Joint
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.goals.catalog import excludes_overlap
from nornir_monplace.passive.problem.active_rows import ActiveRows
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.objectives import list_objectives
from nornir_monplace.passive.program import ModelOptions
from nornir_monplace.passive.rates.row_generation import solve_with_row_generation
from nornir_monplace.passive.rates.tune import POLISH_NODES
from nornir_monplace.passive.search.plan_pool import FeasiblePlan, PlanPool
from nornir_monplace.passive.search.postprocess import reduce_overlap, simplify_rates

_TIE_ENTRIES = 8000
_OVERLAP_CANDIDATES = 1000


def can_break_ties(candidates: Candidates) -> bool:
    """Whether the method is exact and the network is small enough for `solve_tie_breaks`."""
    is_small = len(candidates) <= 100 and candidates.traffic.paths.arcs.nnz <= _TIE_ENTRIES
    return is_small and candidates.policy.method == "optimal"


def solve_tie_breaks(
    pool: PlanPool,
    active: ActiveRows,
    tune_placement: Callable[[Bools, Floats | None], bool],
    deadline: Deadline,
) -> None:
    """Solve a MIP for each later objective. `tune_placement` adds a better placement to `pool`."""
    candidates, policy = pool.candidates, pool.policy
    objectives = list_objectives(policy)
    if candidates.requirement is not None or excludes_overlap(policy):
        objectives.remove("twice")
    for index, objective in enumerate(objectives):
        if index == 0 or (objective == "changes" and not candidates.deployed.any()):
            continue
        best = pool.rank_plans()[0]
        limits = {earlier: pool.compute_tie_limit(best, earlier) for earlier in objectives[:index]}
        if not candidates.deployed.any():
            limits.pop("changes", None)
        value = pool.compute_value(best, objective)
        if objective == "twice" and not value:
            continue
        solution = solve_with_row_generation(
            active,
            ModelOptions(True, True, limits),
            objective,
            deadline.allocate_share(Joint.TIE_BREAK),
            gap=abs(value) * (1e-3 if objective == "samples" else 1e-7),
            nodes=POLISH_NODES,
            max_entries=_TIE_ENTRIES,
        )
        if solution.placed is not None and solution.value < value - 1e-4 * abs(value) - 1e-9:
            tune_placement(solution.placed > 0.5, solution.probability)
        if objective == "cost" and policy.maximises and policy.minimize != "samples":
            pool.bounds["cost"] = max(pool.bounds["cost"], min(solution.bound, value))


def postprocess_plans(pool: PlanPool, deadline: Deadline, *, is_pure_placement: bool) -> None:
    """Simplify the rates of the plans in `pool`. If `is_pure_placement`, so that any cover is a
    plan, also reduce double counting.
    """
    candidates, policy = pool.candidates, pool.policy
    if policy.monitor == "sampler":
        pool.feasible = [
            replace(plan, rates=simplify_rates(candidates, plan.rates, pool.max_tied_samples_per_s))
            for plan in pool.feasible
        ]
    is_exact = policy.method == "optimal" and is_pure_placement and not policy.maximises
    if (
        is_exact
        and not excludes_overlap(policy)
        and policy.survive == "none"
        and len(candidates) <= _OVERLAP_CANDIDATES
    ):
        best = pool.rank_plans()[0]
        rates = reduce_overlap(candidates, best.rates, deadline.allocate_share(Joint.TIE_BREAK))
        if rates is not best.rates:
            pool.feasible.append(FeasiblePlan(rates))
