"""Post-processing that keeps a plan's cost: reduce double counting, and round rates to conventional
values.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Ints
from nornir_monplace.passive.find_candidates import is_sample_cost_minimised
from nornir_monplace.passive.goals.catalog import find_violations
from nornir_monplace.passive.goals.goal import EvaluatedPlan
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.rates.rounding import is_within_limits
from nornir_monplace.traffic.coverage import (
    ROUNDING_TOLERANCE,
    Coverage,
    compute_double_counted_arc_bps,
    compute_unseen_arc_bps,
    evaluate_coverage,
)
from nornir_monplace.traffic.crossings import has_double_counted_path

# The fraction of extra samples that rounded rates may add: by default, and when samples are
# minimised.
_MAX_EXTRA_SAMPLES, _MAX_EXTRA_SAMPLES_WHEN_MINIMISED = 0.25, 0.003
# Work limits for swaps: monitors removed, replacements tried for each, and guarantee checks.
_MAX_REMOVALS, _MAX_REPLACEMENTS, _MAX_GUARANTEE_CHECKS = 24, 4, 12


def simplify_rates(candidates: Candidates, rates: Ints, tied_per_s: float) -> Ints:
    """Lower each N to a round number, as far as the limits allow. This cannot violate a coverage
    goal.

    Unless the policy minimises samples, an N above the target is reset to it. A plan within
    `tied_per_s` samples/s stays within it, so that it does not lose a tie to a more expensive plan.
    """
    if any(candidate.lines for candidate in candidates.entries):
        return rates  # lowering N would raise the running cost
    minimises_samples = is_sample_cost_minimised(candidates.policy)
    at_target = np.minimum(rates, candidates.full_rates)
    if not minimises_samples and is_within_limits(candidates, at_target):
        rates = at_target
    # Round together the ports of a device that have the same N, since they may have to share it.
    groups = defaultdict(list)
    for j in np.flatnonzero((rates > 0) & candidates.is_managed).tolist():
        groups[candidates.entries[j].monitor.device, int(rates[j])].append(j)
    samples_per_s = candidates.compute_samples_per_s(rates)
    max_samples_per_s = samples_per_s * (
        1 + (_MAX_EXTRA_SAMPLES_WHEN_MINIMISED if minimises_samples else _MAX_EXTRA_SAMPLES)
    )
    max_samples_per_s = (
        min(max_samples_per_s, tied_per_s) if samples_per_s <= tied_per_s else max_samples_per_s
    )
    steps: list[Callable[[int], int]] = [
        lambda n: _truncate_digits(n, 3),
        lambda n: _truncate_digits(n, 2),
        _round_to_conventional_rate,
    ]
    for step in [*steps, *([] if minimises_samples else [_build_target_clamp(candidates)])]:
        for members in groups.values():
            current_rate, group = int(rates[members[0]]), [candidates.entries[j] for j in members]
            if (rounded_rate := step(current_rate)) == current_rate or (
                step in steps and _is_configured_rate(current_rate, group)
            ):
                continue
            trial = rates.copy()
            trial[members] = rounded_rate
            is_affordable = (
                step not in steps or candidates.compute_samples_per_s(trial) <= max_samples_per_s
            )
            if is_affordable and is_within_limits(candidates, trial):
                rates = trial
    return rates


def _build_target_clamp(candidates: Candidates) -> Callable[[int], int]:
    return lambda rate: min(rate, candidates.policy.target_rate)


def _is_configured_rate(rate: int, group: list[Candidate]) -> bool:
    """Return whether `rate` is the target or the deployed rate of every candidate in `group`."""
    return all(rate in (candidate.monitor.rate, candidate.deployed_rate) for candidate in group)


def _truncate_digits(rate: int, digit_count: int) -> int:
    unit = 10 ** max(len(str(rate)) - digit_count, 0)
    return rate if rate.bit_count() == 1 else int(rate // unit * unit)


def _round_to_conventional_rate(rate: int) -> int:
    """Return the largest N up to `rate` that is a power of two or has one significant digit."""
    return max(1 << (rate.bit_length() - 1), _truncate_digits(rate, 1))


def reduce_overlap(candidates: Candidates, rates: Ints, deadline: Deadline) -> Ints:
    """Swap monitors for others of equal cost and deployment status while that reduces double
    counting.
    """
    traffic, policy, requirement = candidates.traffic, candidates.policy, candidates.requirement
    cost, load_bps = candidates.get_column("cost"), candidates.sees @ traffic.arc_bps
    level = policy.coverage - ROUNDING_TOLERANCE
    if requirement and not has_double_counted_path(
        requirement.counters.pairs, (rates > 0) @ candidates.sees
    ):
        return rates

    def evaluate_rates(trial_rates: Ints) -> Coverage:
        return evaluate_coverage(
            traffic, candidates.build_monitors(trial_rates), policy, deadline, guarantee=False
        )

    other_goals_policy = policy.model_copy(update={"coverage": 0.0} if requirement else {})
    metrics, checks = evaluate_rates(rates), 0
    tried = candidates.fixed.copy()
    for _ in range(_MAX_REMOVALS):
        shared_bps = (
            candidates.sees
            @ compute_double_counted_arc_bps(traffic, metrics)
            * (rates > 0)
            * ~tried
        )
        if deadline.expired or checks >= _MAX_GUARANTEE_CHECKS or shared_bps.max(initial=0) <= 0:
            break
        tried[leaving := int(shared_bps.argmax())] = True
        reduced_rates = rates * (np.arange(len(rates)) != leaving)
        without = evaluate_rates(reduced_rates)
        gain_bps = candidates.sees @ compute_unseen_arc_bps(traffic, without)
        is_equivalent = (cost == cost[leaving]) & (
            candidates.deployed == candidates.deployed[leaving]
        )
        is_enough = without.coverage + gain_bps / traffic.total_bps >= level
        others = np.flatnonzero(is_equivalent & is_enough & (rates == 0))
        for entering in others[
            np.lexsort((-gain_bps[others], (load_bps - gain_bps)[others].round()))
        ][:_MAX_REPLACEMENTS]:
            trial = reduced_rates.copy()
            trial[entering] = candidates.full_rates[entering]
            after = evaluate_rates(trial)
            if after.seen_twice > metrics.seen_twice - 1e-6 or not is_within_limits(
                candidates, trial
            ):
                continue
            checks += requirement is not None
            violations = find_violations(
                EvaluatedPlan(traffic, other_goals_policy, candidates.build_monitors(trial), after)
            )
            if all(violation.cause == "foreign" for violation in violations) and (
                requirement is None or requirement.is_satisfied(after.sampling, level, deadline)
            ):
                rates, metrics = trial, after
                break
    return rates
