"""Rounding: from fractional probabilities to an integer N that the device accepts."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from networkx.utils import UnionFind

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.passive.goals.catalog import build_placement_limits, list_goals
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates, compute_probabilities
from nornir_monplace.passive.problem.rate_constraints import SLACK, RateConstraints

# From this N upwards, the next integer is within 0.1%.
MIN_FINE_RATE = 1000


class SharedRateGroups:
    """The groups of candidates that must share one N, each merged into one candidate with their
    common rate range.
    """

    def __init__(self, candidates: Candidates) -> None:
        joined = UnionFind()
        for j, candidate in enumerate(candidates.entries):
            joined.union(j, *candidate.shared_rate_groups)
        classes = defaultdict(list)
        for j in range(len(candidates)):
            classes[joined[j]].append(j)
        self.members = list(classes.values())
        self.group_by_candidate = np.zeros(len(candidates), int)
        self.merged_candidates: list[Candidate] = []
        for group, members in enumerate(self.members):
            self.group_by_candidate[members] = group
            member_candidates = [candidates.entries[j] for j in members]
            self.merged_candidates.append(
                member_candidates[0]._replace(
                    pps=sum(candidate.pps for candidate in member_candidates),
                    fastest=max(candidate.fastest for candidate in member_candidates),
                    slowest=min(candidate.slowest for candidate in member_candidates),
                )
            )

    def compute_group_probabilities(self, by_candidate: Floats) -> Floats:
        return np.array([by_candidate[members].max() for members in self.members])

    def round_to_valid_rates(self, probability: Floats, *, up: bool) -> Ints:
        """Return a valid N for each candidate from its `probability`: the next faster one if `up`,
        else the next slower.
        """
        round_rate = Candidate.round_rate_down if up else Candidate.round_rate_up
        fractional_rates = 1 / np.maximum(self.compute_group_probabilities(probability), 1e-12)
        by_group = [
            round_rate(candidate, rate)
            for candidate, rate in zip(
                self.merged_candidates, fractional_rates.tolist(), strict=True
            )
        ]
        return np.array(by_group, np.int64)[self.group_by_candidate]


def is_within_limits(candidates: Candidates, rates: Ints) -> bool:
    """Return whether monitors at `rates` (0: no monitor) satisfy every limit."""
    selected = rates > 0
    if not selected[candidates.fixed].all() or any(
        candidates.entries[j].round_rate_down(int(rates[j])) != rates[j]
        for j in np.flatnonzero(selected).tolist()
    ):
        return False
    headroom = np.array(list(candidates.sample_headroom.values()), float)
    matrix, limits = build_placement_limits(candidates)
    return bool(
        (candidates.loads @ compute_probabilities(rates) <= headroom * (1 + SLACK)).all()
        and (matrix @ selected <= limits).all()
        and all(goal.allows_rates(candidates, rates) for goal in list_goals(candidates.policy))
    )


def round_rates(
    constraints: RateConstraints, probability: Floats, deadline: Deadline
) -> Ints | None:
    """Round `probability` to an integer N for every candidate, or return None.

    Scale all probabilities up until the goals hold, then increase each N while they still do. The
    caller must check the sample limits.
    """
    groups = SharedRateGroups(constraints.candidates)
    probability = np.maximum(probability, 1 / constraints.candidates.get_column("slowest"))
    previous_rates = None
    for factor in _iter_scale_factors():
        rates = groups.round_to_valid_rates(probability * factor, up=factor != 1)
        if previous_rates is not None and (rates == previous_rates).all():
            continue
        if constraints.is_satisfied(rates, deadline):
            return _minimise_sampling(
                constraints,
                groups,
                rates,
                deadline,
                include_fine_rates=factor > 1 + 1 / MIN_FINE_RATE,
            )
        if deadline.expired:
            break
        previous_rates = rates
    return None


def _iter_scale_factors() -> Iterator[float]:
    """Yield probability multipliers: 1 (rounded to the slower N), then increasing ones that absorb
    solver error.
    """
    yield from (1, 1 - 1e-7)
    yield from (1 + 1e-6 * 4**step for step in range(10))
    yield from (1.5, 2, 4, 16, 2**40)


def _minimise_sampling(
    constraints: RateConstraints,
    groups: SharedRateGroups,
    rates: Ints,
    deadline: Deadline,
    *,
    include_fine_rates: bool,
) -> Ints:
    """Increase each group's N while the goals hold, the group with the most samples first."""
    rates = rates.copy()
    current_rates = [int(rates[members[0]]) for members in groups.members]
    for group in sorted(
        range(len(current_rates)), key=lambda k: -groups.merged_candidates[k].pps / current_rates[k]
    ):
        candidate, members = groups.merged_candidates[group], groups.members[group]
        if include_fine_rates or is_coarse(candidate, current_rates[group]):

            def is_feasible(rate: int, members: list[int] = members) -> bool:
                rates[members] = rate
                return not deadline.expired and constraints.is_satisfied(rates, deadline)

            rates[members] = _bisect_max_rate(is_feasible, candidate, current_rates[group])
    return rates


def is_coarse(candidate: Candidate, rate: int) -> bool:
    return candidate.steps != "any" or rate < MIN_FINE_RATE


def _bisect_max_rate(
    is_feasible: Callable[[int], bool], candidate: Candidate, feasible_rate: int
) -> int:
    """Return the largest valid N that satisfies `is_feasible`, within 0.1%, starting from
    `feasible_rate`.
    """
    infeasible_rate = None
    while feasible_rate < candidate.slowest:
        step = candidate.round_rate_up(feasible_rate * (1 + 1 / MIN_FINE_RATE))
        if infeasible_rate is not None and step >= infeasible_rate:
            break
        if infeasible_rate is None:
            # Try the next valid N first, since most rates cannot be slowed at all.
            trial, infeasible_rate = step, candidate.slowest + 1
        else:
            trial = max(step, candidate.round_rate_down((feasible_rate * infeasible_rate) ** 0.5))
        feasible_rate, infeasible_rate = (
            (trial, infeasible_rate) if is_feasible(trial) else (feasible_rate, trial)
        )
    return feasible_rate


def merge_rate_groups(candidates: Candidates, probability: Floats) -> Candidates:
    """Merge shared-rate groups until no device exceeds its limit on distinct N.

    Each step merges a group into the next faster one, where that adds the fewest samples.
    """
    groups = SharedRateGroups(candidates)
    group_probabilities = groups.compute_group_probabilities(probability)
    entries = list(candidates.entries)
    for device, members in candidates.indexes_by_device.items():
        device_groups = sorted(
            set(groups.group_by_candidate[members].tolist()),
            key=lambda group: -group_probabilities[group],
        )
        if len(device_groups) <= (
            max_rate_count := candidates.rates_left.get(device, len(device_groups))
        ):
            continue
        classes = [[group] for group in device_groups]
        while len(classes) > max_rate_count:
            added = [
                (group_probabilities[faster[0]] - group_probabilities[slower[0]])
                * sum(groups.merged_candidates[k].pps for k in slower)
                for faster, slower in pairwise(classes)
            ]
            merge_index = int(np.argmin(added))
            classes[merge_index : merge_index + 2] = [
                classes[merge_index] + classes[merge_index + 1]
            ]
        for number, merged in enumerate(classes):
            for j in (j for group in merged for j in groups.members[group]):
                entries[j] = entries[j]._replace(
                    shared_rate_groups=(*entries[j].shared_rate_groups, f"{device} rate {number}"),
                )
    changed = any(new is not old for new, old in zip(entries, candidates.entries, strict=True))
    return replace(candidates, entries=tuple(entries)) if changed else candidates


def pin_rates(candidates: Candidates, rates: Ints) -> Candidates:
    """Return `candidates` with each one's rate fixed at its non-zero entry in `rates`."""
    pairs = zip(candidates.entries, rates.tolist(), strict=True)
    return replace(candidates, entries=tuple(p.pin_rate(n) if n else p for p, n in pairs))
