"""PPME*: optimal sampling rates for a fixed placement."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import Rates
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.passive.problem.active_rows import ActiveRows
from nornir_monplace.passive.problem.candidates import Candidates, compute_probabilities
from nornir_monplace.passive.problem.objectives import Objective
from nornir_monplace.passive.problem.rate_constraints import RateConstraints
from nornir_monplace.passive.program import ModelOptions
from nornir_monplace.passive.rates.rounding import (
    SharedRateGroups,
    is_coarse,
    is_within_limits,
    merge_rate_groups,
    pin_rates,
    round_rates,
)
from nornir_monplace.passive.rates.row_generation import (
    RateSolution,
    solve_lexicographic,
    solve_with_row_generation,
)

# Skip the MIP if the rates are within this relative gap of the LP bound.
RELATIVE_GAP_TOLERANCE = 2e-3
# Node and non-zero limits of a MIP that only improves a solution. Unlike time limits, they are
# deterministic.
POLISH_NODES = 200
POLISH_ENTRIES = 30_000
# Fractions of each sample limit to reserve, tried in order until the rounded rates satisfy it.
_MARGINS = (0.0, 2e-4, 5e-3, 0.05, 0.3)


@dataclass(frozen=True, eq=False)
class TuningResult:
    # N by candidate; None if no rates were found.
    rates: Ints | None = None
    # The coverage that `rates` is known to reach.
    coverage: float = 0.0
    # Lower bound on samples/s for this placement. Set only when samples are minimised.
    samples_lower_bound: float | None = None
    # Lower bound on the cost, including setup.
    cost_lower_bound: float = 0.0
    # It is proven that no rates meet the goals with this placement.
    infeasible: bool = False
    # Whether the deadline expired before the LP was solved.
    timed_out: bool = False


def list_rate_objectives(candidates: Candidates) -> list[Objective]:
    policy = candidates.policy
    priced = policy.minimize != "samples" and any(
        candidate.lines for candidate in candidates.entries
    )
    objectives: list[Objective] = ["cost", "samples"] if priced else ["samples"]
    prices = {candidate.lines for candidate in candidates.entries if not candidate.given}
    if priced and len(prices) == 1 and len(prices.pop()) == 1:
        # With a uniform price per sample, minimising cost also minimises samples.
        objectives = ["cost"]
    return ["shortfall", *objectives] if policy.maximises else objectives


def compute_rate_cost(candidates: Candidates, rates: Ints) -> float:
    """Return the objective of tuning at `rates`: the running cost if there is one, else
    samples/s.
    """
    priced = "cost" in list_rate_objectives(candidates)
    return (
        candidates.compute_running_cost(rates)
        if priced
        else candidates.compute_samples_per_s(rates)
    )


def constrain_to_full_rate_coverage(
    constraints: RateConstraints, deadline: Deadline
) -> tuple[RateConstraints, Floats | None]:
    """When maximising coverage and full rates satisfy the limits, return constraints that require
    their coverage, and their probabilities. Otherwise return `constraints` and None.

    A guarantee or a worst-case failure may not depend on some demands, so there each demand also
    keeps its share.
    """
    candidates = constraints.candidates
    if not candidates.policy.maximises:
        return constraints, None
    groups = SharedRateGroups(candidates)
    for trial_rates in (candidates.full_rates, candidates.get_column("fastest")):
        full_rates = groups.round_to_valid_rates(1 / trial_rates, up=True)
        if is_within_limits(candidates, full_rates) and constraints.is_satisfied(
            full_rates, deadline
        ):
            shares = constraints.share_needed
            if constraints.requirement is not None or constraints.scenarios.count > 1:
                shares = constraints.compute_routing_coverage(
                    constraints.compute_set_probabilities(compute_probabilities(full_rates))
                )
            achieved = constraints.compute_coverage(full_rates, deadline)
            unlimited = _remove_monitor_and_budget_limits(candidates)
            return replace(
                constraints, candidates=unlimited, coverage_target=achieved, share_needed=shares
            ), 1 / full_rates
    return constraints, None


def _remove_monitor_and_budget_limits(candidates: Candidates) -> Candidates:
    return candidates.with_policy(max_monitors=None, budget=None)


def tune_rates(active: ActiveRows, deadline: Deadline, start: Floats | None = None) -> TuningResult:
    """Optimise the rates with a monitor at every candidate. `start` holds fractional probabilities
    to round as well.
    """
    constraints = active.constraints
    candidates, objectives = constraints.candidates, list_rate_objectives(constraints.candidates)
    results = [] if start is None else [_round_probabilities(constraints, start, deadline)]
    if start is None and constraints.requirement is not None:
        # The guarantee's LP may time out, so round the full rates first as a fallback.
        results.append(
            _round_probabilities(
                constraints,
                1 / candidates.full_rates,
                deadline.allocate_share(Rates.ROUND_FULL_RATES),
            )
        )
    lp_deadline = deadline.allocate_share(Rates.LP)
    solution = solve_lexicographic(active, ModelOptions(), objectives, lp_deadline)
    timed_out = lp_deadline.expired or solution.probability is None
    if solution.infeasible:
        best = _select_best_result(candidates, results)
        return replace(best, infeasible=best.rates is None)
    if solution.probability is not None:
        results.append(_round_lp_solution(active, solution, deadline))
    if (
        not timed_out
        and _compute_gap(candidates, _select_best_result(candidates, results), solution)
        > RELATIVE_GAP_TOLERANCE
    ):
        mip_solution = solve_lexicographic(
            active,
            ModelOptions(integer=True),
            objectives,
            deadline.allocate_share(Rates.MIP),
            nodes=POLISH_NODES,
            max_entries=POLISH_ENTRIES,
        )
        if mip_solution.probability is not None:
            results.append(_round_lp_solution(active, mip_solution, deadline))
        elif mip_solution.infeasible and _select_best_result(candidates, results).rates is None:
            return TuningResult(infeasible=True)
    best = replace(_select_best_result(candidates, results), timed_out=timed_out)
    if solution.probability is None or objectives[0] == "shortfall":
        return best
    if objectives[0] == "cost":
        return replace(best, cost_lower_bound=solution.bound)
    return replace(best, samples_lower_bound=solution.bound)


def _select_best_result(candidates: Candidates, results: list[TuningResult]) -> TuningResult:
    def get_sort_key(tuned: TuningResult) -> tuple[float, ...]:
        if tuned.rates is None:
            return (math.inf,)
        spent = compute_rate_cost(candidates, tuned.rates)
        return -round(tuned.coverage, 7), spent, candidates.compute_samples_per_s(tuned.rates)

    return min(results, key=get_sort_key, default=TuningResult())


def _compute_gap(candidates: Candidates, tuned: TuningResult, solution: RateSolution) -> float:
    if tuned.rates is None:
        return math.inf
    objective = list_rate_objectives(candidates)[0]
    if objective == "shortfall":
        return 1 - tuned.coverage - solution.bound
    bound = solution.bound - (candidates.get_column("cost").sum() if objective == "cost" else 0)
    rate_cost = compute_rate_cost(candidates, tuned.rates)
    return (rate_cost - bound) / rate_cost if rate_cost > 0 else 0.0


def _round_lp_solution(
    active: ActiveRows, solution: RateSolution, deadline: Deadline
) -> TuningResult:
    """Round `solution`, re-solving with a margin if rounding violates a limit, and again if it
    leaves slack.
    """
    constraints, probability = active.constraints, solution.probability
    assert probability is not None
    tied = merge_rate_groups(constraints.candidates, probability)
    narrowed = active.copy_with_candidates(tied)
    for margin in (
        _MARGINS if tied.sample_headroom or tied.policy.budget is not None else _MARGINS[:1]
    ):
        if margin or tied is not constraints.candidates:
            probability = solve_lexicographic(
                narrowed, ModelOptions(margin=margin), list_rate_objectives(tied), deadline
            ).probability
        if probability is None:
            break
        tuned = _round_probabilities(narrowed.constraints, probability, deadline)
        if tuned.rates is not None:
            return _select_best_result(
                tied, [tuned, _reoptimise_fine_rates(narrowed, tuned.rates, margin, deadline)]
            )
    return TuningResult()


def _reoptimise_fine_rates(
    active: ActiveRows, rates: Ints, margin: float, deadline: Deadline
) -> TuningResult:
    """Fix the coarse rates and re-solve the fine ones, to remove the slack that
    rounding created.
    """
    candidates = active.constraints.candidates
    free = candidates.get_column("fastest") < candidates.get_column("slowest")
    coarse = np.array(list(map(is_coarse, candidates.entries, rates.tolist(), strict=False)), bool)
    if not (free & coarse).any() or not (free & ~coarse).any():
        return TuningResult()
    pinned_rows = active.copy_with_candidates(pin_rates(candidates, rates * coarse))
    probability = solve_lexicographic(
        pinned_rows, ModelOptions(margin=margin), list_rate_objectives(candidates), deadline
    ).probability
    return (
        TuningResult()
        if probability is None
        else _round_probabilities(pinned_rows.constraints, probability, deadline)
    )


def _round_probabilities(
    constraints: RateConstraints, probability: Floats, deadline: Deadline
) -> TuningResult:
    candidates = constraints.candidates
    if not candidates.policy.maximises:
        rates = round_rates(constraints, probability, deadline)
        return (
            TuningResult(rates, constraints.coverage_target)
            if rates is not None and is_within_limits(candidates, rates)
            else TuningResult()
        )
    # Set the coverage target to what the nearest integer rates reach, rounding up if the limits
    # allow.
    groups = SharedRateGroups(candidates)
    for up in (True, False):
        nearest_rates = groups.round_to_valid_rates(
            probability * (1 - 1e-7 if up else 1 + 1e-7), up=up
        )
        reachable_constraints = replace(
            constraints, coverage_target=constraints.compute_coverage(nearest_rates, deadline)
        )
        rates = round_rates(reachable_constraints, 1 / nearest_rates, deadline)
        if rates is not None and is_within_limits(candidates, rates):
            return TuningResult(rates, reachable_constraints.coverage_target)
    return TuningResult()


def minimise_changed_devices(active: ActiveRows, tuned: TuningResult, deadline: Deadline) -> Ints:
    """Return rates that cost within `retune_slack` of `tuned.rates` and change the
    fewest devices.
    """
    assert tuned.rates is not None
    policy = active.constraints.candidates.policy
    # The coverage that was reached is now the goal.
    original = active.constraints.candidates
    candidates = _remove_monitor_and_budget_limits(original)
    active = active.copy_with_candidates(candidates, tuned.coverage)
    max_cost = compute_rate_cost(candidates, tuned.rates) * (1 + policy.retune_slack)
    current_rates = np.array(
        [p.monitor.rate if p.given else p.deployed_rate or 0 for p in candidates.entries], np.int64
    )

    def is_acceptable(rates: Ints) -> bool:
        within = compute_rate_cost(candidates, rates) <= max_cost * (1 + RELATIVE_GAP_TOLERANCE)
        return (
            within
            and is_within_limits(original, rates)
            and active.constraints.is_satisfied(rates, deadline)
        )

    if current_rates.all() and is_acceptable(current_rates):
        return current_rates
    if len(list_changed_devices(candidates, tuned.rates)) <= 1:
        return tuned.rates
    probability = _solve_min_devices_mip(active, tuned.rates, current_rates, max_cost, deadline)
    if probability is None:
        return tuned.rates
    is_unchanged = np.isclose(probability * current_rates, 1, rtol=1e-5, atol=0)
    for members in candidates.indexes_by_device.values():
        is_unchanged[members] = is_unchanged[members].all()
    pinned_rows = active.copy_with_candidates(pin_rates(candidates, current_rates * is_unchanged))
    rates = tune_rates(pinned_rows, deadline, probability).rates
    if rates is None or not is_acceptable(rates):
        return tuned.rates
    return min(
        tuned.rates,
        rates,
        key=lambda trial_rates: len(list_changed_devices(candidates, trial_rates)),
    )


def _solve_min_devices_mip(
    active: ActiveRows, best: Ints, current_rates: Ints, max_cost: float, deadline: Deadline
) -> Floats | None:
    candidates = active.constraints.candidates
    objective = list_rate_objectives(candidates)[0]
    setup = candidates.get_column("cost").sum() if objective == "cost" else 0
    options = ModelOptions(integer=True, objective_limits={objective: max_cost + setup})
    if active.constraints.sets.nnz > POLISH_ENTRIES / 10:
        # On a large network, pin the rates of the devices that `best` does not change.
        changed_devices = list_changed_devices(candidates, best)
        is_unchanged = np.array(
            [candidate.monitor.device not in changed_devices for candidate in candidates.entries]
        )
        active = active.copy_with_candidates(pin_rates(candidates, current_rates * is_unchanged))
    return solve_with_row_generation(
        active,
        options,
        "devices",
        deadline.allocate_share(Rates.MIN_DEVICES_MIP),
        gap=0.99,
        nodes=POLISH_NODES,
    ).probability


def list_changed_devices(candidates: Candidates, rates: Ints) -> list[str]:
    """The devices on which these rates differ from the deployed ones."""
    return [
        device
        for device, members in candidates.indexes_by_device.items()
        if any(rates[j] != candidates.entries[j].deployed_rate for j in members)
    ]
