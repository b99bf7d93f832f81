"""The highest guarantee over a history for each number of taps, by local search.

The MIP needs a block of rows for each interval that binds, which is too slow for a whole curve.
So it solves only the poll, and its plans are improved by exchanging one tap at a time.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Bools
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.demand_targets import build_requirement
from nornir_monplace.passive.search.cover import Cover
from nornir_monplace.passive.search.guarantee.frontier import compute_guarantee_frontier
from nornir_monplace.passive.search.guarantee.master import GuaranteeMaster
from nornir_monplace.traffic.estimate.sampled_flows import UNCOVERED, SampledFlows

# The fraction of the time for the poll's MIPs.
_POLL_TIME_SHARE = 0.1
# For each tap that is removed, this many replacements are tried: the best on the estimate.
_REPLACEMENT_COUNT = 4
# Number of candidates tried when adding a tap. It exceeds `_REPLACEMENT_COUNT`, since additions are
# rarer than exchanges.
_ADDITION_COUNT = 8
# A plan must gain this much coverage to replace the incumbent.
_MIN_GAIN = 1e-4


def search_tap_budgets(
    candidates: Candidates, max_points: int, deadline: Deadline
) -> dict[int, Cover]:
    """Return the frontier by tap count, like `compute_guarantee_frontier`, for a requirement with a
    history.
    """
    if candidates.policy.bidirectional:
        raise InputError(
            "`bidirectional: true` cannot be computed together with a history and a limit, as a "
            "curve has at each point. Remove `bidirectional`, or leave out --history."
        )
    poll = replace(candidates, requirement=build_requirement(candidates.traffic, candidates.policy))
    starts = compute_guarantee_frontier(poll, max_points, deadline.allocate_share(_POLL_TIME_SHARE))
    search = _LocalSearch(candidates, sorted(starts))
    steps = (
        lambda count, share: search.start_from_cover(count, starts[count], share),
        search.exchange_taps,
        search.try_removals,
    )
    for step, time_share in zip(steps, (0.5, 0.8, 1.0), strict=True):
        counts = search.counts[:: -1 if step == search.try_removals else 1]
        step_deadline = deadline.allocate_share(time_share)
        for index, count in enumerate(counts):
            deadline.report_progress(
                f"Curve: the most coverage over the history with {count:,} taps"
            )
            step(count, step_deadline.allocate_share(min(1, 2 / (len(counts) - index))))
    covers = {}
    for count, (coverage, selected) in search.best.items():
        # No plan guarantees more over the history than on the poll.
        bound = starts[count].coverage_bound
        is_optimal = coverage >= bound - 1e-6
        covers[count] = Cover(
            "optimal" if is_optimal else "feasible",
            np.flatnonzero(selected),
            count,
            0.0,
            coverage,
            bound,
        )
    return covers


class _LocalSearch:
    def __init__(self, candidates: Candidates, counts: list[int]) -> None:
        self.candidates, self.counts = candidates, counts
        self.master = GuaranteeMaster(candidates, None)
        # By number of taps: the incumbent's guarantee, and its selection.
        self.best: dict[int, tuple[float, Bools]] = {}
        self._tried: set[bytes] = set()

    def start_from_cover(self, count: int, cover: Cover, deadline: Deadline) -> None:
        """Initialise the incumbent for `count` from the poll's `cover`, and from the previous
        count's plan plus one tap.
        """
        selected = np.isin(np.arange(len(self.candidates)), cover.selected)
        self._record_incumbent(selected, deadline)
        self._try_additions(count, deadline)

    def exchange_taps(self, count: int, deadline: Deadline) -> None:
        self._try_additions(count, deadline)
        while self._try_selections(count, self._iter_exchanges(count), deadline):
            pass

    def try_removals(self, count: int, deadline: Deadline) -> None:
        """Try the next larger count's plan with one tap removed."""
        if larger := [other for other in self.counts if other > count]:
            removals = self._iter_removals(self.best[larger[0]][1])
            if self._try_selections(count, removals, deadline):
                self.exchange_taps(count, deadline)

    def _try_additions(self, count: int, deadline: Deadline) -> None:
        if smaller := [other for other in self.counts if other < count]:
            selected = self.best[smaller[-1]][1]
            self._try_selections(
                count, self._iter_additions(selected, count, _ADDITION_COUNT), deadline
            )

    def _try_selections(self, count: int, selections: Iterator[Bools], deadline: Deadline) -> bool:
        """Whether one of `selections` has replaced the incumbent for `count` taps."""
        master, requirement, initial = self.master, self.master.requirement, self.best[count][0]
        ranked = []
        # Ranking by the poll's guarantee leaves few plans to check against the history.
        ranking = deadline.allocate_share(0.5)
        for selected in selections:
            if ranking.expired:
                break
            is_new = selected.tobytes() not in self._tried
            if (
                is_new
                and master.monitor_counts @ selected <= count
                and master.is_within_limits(selected)
            ):
                poll = requirement.intact.compute_min_coverage(
                    master.build_sampling(selected), ranking
                )
                ranked.append((poll.coverage, selected))
        for poll_coverage, selected in sorted(ranked, key=lambda entry: -entry[0]):
            level = self.best[count][0] + _MIN_GAIN
            if deadline.expired or poll_coverage < level:
                break
            if requirement.is_satisfied(master.build_sampling(selected), level, deadline):
                self._record_incumbent(selected, deadline)
            elif master.monitor_counts @ selected == count:
                self._tried.add(selected.tobytes())
        return self.best[count][0] > initial

    def _record_incumbent(self, selected: Bools, deadline: Deadline) -> None:
        """Make `selected` the incumbent for each tap count that is at least its own and whose
        coverage it improves.
        """
        self._tried.add(selected.tobytes())
        coverage = self.master.requirement.compute_worst_case_coverage(
            self.master.build_sampling(selected), deadline
        )
        for count in self.counts:
            is_better = count not in self.best or coverage > self.best[count][0]
            if is_better and self.master.monitor_counts @ selected <= count:
                self.best[count] = coverage, selected

    def _iter_exchanges(self, count: int) -> Iterator[Bools]:
        selected = self.best[count][1]
        yield from self._iter_additions(selected, count, _ADDITION_COUNT)
        for reduced in self._iter_removals(selected):
            yield from self._iter_additions(reduced, count, _REPLACEMENT_COUNT + 1)

    def _iter_removals(self, selected: Bools) -> Iterator[Bools]:
        for index in np.flatnonzero(selected & ~self.candidates.fixed):
            yield selected & (np.arange(len(selected)) != index)

    def _iter_additions(self, selected: Bools, count: int, limit: int) -> Iterator[Bools]:
        """`selected` with each of the `limit` candidates that add the most to the estimate."""
        master, estimate = self.master, self.candidates.traffic.estimate
        assert estimate is not None
        flows = SampledFlows(estimate.bps, master.build_sampling(selected))
        gain = master.sees @ flows.by_arc[: master.sees.shape[1], UNCOVERED]
        is_allowed = ~selected & (master.monitor_counts <= count - master.monitor_counts @ selected)
        order = np.argsort(-gain, kind="stable")
        for index in order[is_allowed[order]][:limit]:
            yield selected | (np.arange(len(selected)) == index)
