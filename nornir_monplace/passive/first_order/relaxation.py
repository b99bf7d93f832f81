"""The placement LP's Lagrangian relaxation, solved from the traffic's side, and its rounding.

The multiplier is the *threshold*: the unseen load that one unit of cost must remove to be worth
paying. It caps the unseen traffic at each candidate, and moves until the prices meet the target.
"""

import math
from copy import copy

import numpy as np
from scipy.sparse import eye_array, hstack

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints, sum_by_index
from nornir_monplace.passive.first_order.selection import CandidateModel, Selection, Target
from nornir_monplace.traffic.first_order.path_lp import PathLp
from nornir_monplace.traffic.first_order.proofs import iter_feasible_traffic, repair_prices

# Step size: the fraction of the distance to its target that log(threshold) moves per round. It
# shrinks at each sign reversal, which ends oscillation around a cost discontinuity, and grows
# otherwise.
_INITIAL_RATE, _MIN_RATE, _RATE_DECAY, _RATE_GROWTH = 0.8, 0.01, 0.5, 1.15
# Maximum ratio between the target threshold and the current one.
_MAX_RATIO = 3.0
# While a path constraint is violated by more than `_ROUGH_VIOLATION`, the prices are inaccurate and
# the step size is capped at `_ROUGH_RATE`.
_ROUGH_VIOLATION, _ROUGH_RATE = 0.1, 0.3
# The first threshold, as a multiple of the load that leaves a third of the allowance unsampled.
_INITIAL_THRESHOLD_FACTOR = 5.0
# Minimum candidate cost, as a fraction of the highest cost, so that no redundant candidate is
# selected.
_MIN_COST = 1e-3
# The dive skips cover variables below this fraction of the highest value.
_MIN_FRACTIONAL_VALUE = 0.25
# The dive skips none if the skipped values would exceed this fraction of the sum of all values.
_MAX_DROPPED_SHARE = 0.03
# A value this close to 0 or 1 counts as integer.
_INTEGER_TOLERANCE = 0.02
# A dive fixes no cover whose value is lower, unless it is the highest.
_MIN_FIXED_VALUE = 0.4
# The relaxation is weak if the mean of its links' non-zero values is lower, up to this level.
_MAX_WEAK_MEAN_VALUE, _MAX_WEAK_LEVEL = 0.4, 0.75
# A large network's plan exceeds the goal by this much, since its audit's proof is not exact.
_AUDIT_MARGIN = 5e-5


class Relaxation:
    def __init__(self, model: CandidateModel, target: Target) -> None:
        self.model, self.target = model, target
        counters, self._link_count = model.counters, len(model.link_candidates)
        port_covers = eye_array(counters.pricer.counter_count, format="csc")[:, model.port_counters]
        covers = hstack([model.link_covers, port_covers], "csr")
        self.lp = lp = PathLp(counters.pricer, counters.bounds, covers, target.level)
        lp.fixed_coverage = model.fixed_coverage
        self._is_source = np.isin(np.arange(len(lp.prices)), counters.pricer.enters)
        # A port with neither a counter nor a candidate allows its pool no coverage.
        is_coverable = model.compute_port_caps(1.0)[model.port_counters] < 1e9
        lp.cover_high[self._link_count :] = is_coverable
        self._coverable_counters = model.port_counters[is_coverable]
        lp.cover_prices[self._link_count :] = is_coverable & self._is_source[model.port_counters]
        is_priced = self._is_source & np.isfinite(counters.bounds.high)
        lp.prices = np.where(
            is_priced, np.maximum(lp.prices, 0) + target.level - lp.coverage, lp.prices
        )

        self._min_cost = _MIN_COST * (float(model.costs.max(initial=0)) or 1.0)
        self._port_ratio = model.port_load / np.maximum(model.port_cost, self._min_cost)
        self._port_order = np.argsort(self._port_ratio, kind="stable")
        self._rate, self._last_step = _INITIAL_RATE, 0.0
        self.threshold = self._guess_threshold()
        # The `threshold` that the last round used.
        self.solved_threshold = self.threshold
        # The cost at the current prices, as if they violated no path.
        self.estimated_cost = math.inf

    @property
    def link_values(self) -> Floats:
        return self.lp.cover_prices[: self._link_count]

    def run_round(self, *, is_warm_up: bool = False) -> float:
        """Run one LP round, update `threshold`, and return the largest path constraint
        violation.
        """
        lp = self.lp
        lp.caps = self._compute_caps(self.threshold, self._min_cost)
        violation = lp.run_round()
        threshold, level = self._find_marginal_port()
        step = math.log(min(max(threshold / self.threshold, 1 / _MAX_RATIO), _MAX_RATIO))
        is_rough = violation > _ROUGH_VIOLATION
        max_rate = _ROUGH_RATE if is_rough else _INITIAL_RATE
        if step * self._last_step < 0 and not is_warm_up:
            self._rate = max(min(self._rate, max_rate) * _RATE_DECAY, _MIN_RATE)
        elif step * self._last_step > 0:
            self._rate = min(self._rate * _RATE_GROWTH, _INITIAL_RATE)
        self._last_step = step
        self.solved_threshold = self.threshold
        if not (is_warm_up and is_rough):
            self.threshold *= math.exp(step * min(self._rate, max_rate))
        if self.target.budget is not None:
            lp.set_level(min(max(level, 0.0), 1.0))
        return violation

    def compute_bound(self, max_rounds: int, deadline: Deadline) -> float:
        """A lower bound on the cost; with a budget, an upper bound on the guarantee.

        Monitors of cost c remove at most c × threshold of the unseen traffic. Call it before any
        link is fixed.
        """
        model, (level, budget) = self.model, self.target
        fixed_cost, counters = float(model.costs @ model.is_fixed), model.counters
        bound = fixed_cost if budget is None else 1.0
        threshold = self.solved_threshold
        for unseen, total in iter_feasible_traffic(
            self.lp, self._compute_caps(threshold, 0.0), counters.reference, max_rounds, deadline
        ):
            excess = unseen + counters.unexplained
            if budget is None:
                bound = max(bound, fixed_cost + (excess - (1 - level) * total) / threshold)
            elif total > 0:
                bound = min(bound, 1 - (excess - threshold * (budget - fixed_cost)) / total)
        return bound

    def find_fractional_covers(self) -> Ints:
        """Return the indexes of the fractional cover variables, by descending value."""
        values = self.lp.cover_prices * self._compute_rounding_mask()
        # With a budget of a few monitors, every value may be low.
        min_value = max(_MIN_FRACTIONAL_VALUE * values.max(initial=0), _INTEGER_TOLERANCE)
        if values[values <= min_value].sum() > _MAX_DROPPED_SHARE * values.sum():
            min_value = _INTEGER_TOLERANCE
        covers = np.flatnonzero((values > min_value) & (values < 1 - _INTEGER_TOLERANCE))
        return covers[np.argsort(-values[covers], kind="stable")]

    def is_weak(self) -> bool:
        """Whether the links' values are so low that a plan needs several times their sum.

        That is usual at low levels. At a high one, such values only mean that the LP timed out.
        """
        if self.target.budget is not None or self.target.level > _MAX_WEAK_LEVEL:
            return False
        values = self.link_values[self.link_values > _INTEGER_TOLERANCE]
        return bool(values.sum() < _MAX_WEAK_MEAN_VALUE * len(values))

    def copy_for_dive(self) -> Relaxation:
        """Return a copy whose covers can be fixed without changing this relaxation."""
        other, lp = copy(self), copy(self.lp)
        lp.cover_low, lp.cover_high = lp.cover_low.copy(), lp.cover_high.copy()
        lp.cover_prices, other.lp = lp.cover_prices.copy(), lp
        return other

    def fix_covers_by_count(self, share: float, *, links_only: bool) -> bool:
        """Fix at 1 the links that are there, and `share` of the number of fractional covers.

        Return False if none is fractional. `links_only` excludes the covers of edge ports.
        """
        fractional = self.find_fractional_covers()
        fractional = fractional[fractional < self._link_count] if links_only else fractional
        integral = np.flatnonzero(self.link_values >= 1 - _INTEGER_TOLERANCE)
        self._fix_covers(np.append(integral, fractional[: math.ceil(share * len(fractional))]))
        return bool(len(fractional))

    def fix_highest_covers(self, share: float) -> None:
        """Fix at 1 the link variables that are already near 1, and the highest fractional covers,
        up to `share` of their total value.
        """
        values, fractional = self.lp.cover_prices, self.find_fractional_covers()
        highest = fractional[: math.ceil(share * values[fractional].sum())]
        highest = highest[(values[highest] > _MIN_FIXED_VALUE) | (highest == highest[0])]
        integral = np.flatnonzero(self.link_values >= 1 - _INTEGER_TOLERANCE)
        self._fix_covers(np.append(integral, highest))

    def round_covers(self) -> bool:
        """Fix each cover at the nearest integer. Return whether any changed by more than
        `_INTEGER_TOLERANCE`.
        """
        lp, needs_rounding = self.lp, self._compute_rounding_mask()
        previous_prices = lp.cover_prices.copy()
        order = np.argsort(-lp.cover_prices, kind="stable")
        self._fix_covers(order[(needs_rounding & (lp.cover_prices >= 0.5))[order]])
        for values in (lp.cover_high, lp.cover_prices):
            values[needs_rounding] = lp.cover_low[needs_rounding]
        if (budget := self.target.budget) is not None:
            # The LP may have jumped past the budget, which the remaining ports would use poorly.
            model = self.model
            is_sampled = (self._port_ratio > self.threshold / 2) & np.isfinite(model.port_cost)
            is_sampled &= lp.coverage[model.port_counter] >= 0.5
            spent = model.costs @ model.is_fixed + model.link_costs @ self.link_values
            remaining_budget = budget - spent - model.port_cost[is_sampled].sum()
            self.add_busiest_links(
                int(max(remaining_budget, 0) / model.link_costs.max(initial=self._min_cost))
            )
        return bool((np.abs(lp.cover_prices - previous_prices) > _INTEGER_TOLERANCE).any())

    def add_busiest_links(self, count: int) -> None:
        """After rounding: also fix the links with the most unseen traffic per cost."""
        loads = self.lp.compute_cover_loads()[: self._link_count]
        ratio = loads / np.maximum(self.model.link_costs, self._min_cost)
        order = np.argsort(-ratio, kind="stable")
        self._fix_covers(order[self.lp.cover_low[order] == 0][:count])

    def prove_plan(self) -> Selection | None:
        """Return the fixed links plus the edge ports that the repaired prices require, or None if
        no choice of ports meets the target.
        """
        model, lp = self.model, self.lp
        selected = np.zeros(len(model.costs), bool)
        selected[model.link_candidates[lp.cover_low[: self._link_count] > 0]] = True
        cover_prices = np.append(
            lp.cover_low[: self._link_count], lp.cover_prices[self._link_count :]
        )
        coverage = (lp.fixed_coverage + lp.covers @ cover_prices).clip(max=1)
        coverage_cost = np.full(len(coverage), np.inf)
        adjustable = self._coverable_counters
        coverage_cost[adjustable] = model.compute_port_caps(self.threshold)[adjustable]
        dual = repair_prices(lp, coverage, np.where(self._is_source, coverage_cost, np.inf))
        margin = _AUDIT_MARGIN * model.counters.pricer.pairs.is_large
        with_margin = self.target._replace(level=self.target.level + margin)
        selection = model.select_ports(selected, dual, lp.level, with_margin)
        return selection or model.select_ports(selected, dual, lp.level, self.target)

    def _compute_rounding_mask(self) -> Bools:
        """Return a mask of the link covers, and of the pools with a port whose load per cost
        exceeds `threshold`.

        The LP charges such a port in proportion to its pool's value, and a plan charges its full
        cost.
        """
        model = self.model
        is_sampled = self._port_ratio > self.threshold
        has_sampled_port = np.isin(model.port_counters, model.port_counter[is_sampled])
        return np.append(np.ones(self._link_count, bool), has_sampled_port)

    def _fix_covers(self, covers: Ints) -> None:
        """Fix `covers` at 1 in the given order, as far as the budget allows."""
        lp, model, budget = self.lp, self.model, self.target.budget
        covers = covers[lp.cover_low[covers] == 0]
        if budget is not None:
            costs = np.pad(model.costs[model.link_candidates], (0, len(model.port_counters)))
            spent = model.costs @ model.is_fixed + costs @ lp.cover_low + costs[covers].cumsum()
            covers = covers[(spent <= budget + 1e-9) | (costs[covers] == 0)]
        lp.cover_low[covers] = lp.cover_high[covers] = lp.cover_prices[covers] = 1

    def _compute_caps(self, threshold: float, min_cost: float) -> Floats:
        link_caps = threshold * np.maximum(self.model.link_costs, min_cost)
        port_caps = self.model.compute_port_caps(threshold)[self.model.port_counters]
        return np.append(link_caps, port_caps)

    def _find_marginal_port(self) -> tuple[float, float]:
        """The threshold at which the current prices meet the target, and the level they reach."""
        model, lp, order = self.model, self.lp, self._port_order
        port_prices = sum_by_index(
            model.port_counters, lp.cover_prices[self._link_count :], len(lp.prices)
        )
        port_counters = model.port_counter[order]
        share = port_prices[port_counters]
        costs = np.where(np.isinf(model.port_cost), 0, model.port_cost)[order]
        # By the number of ports that stay unsampled, the smallest first.
        dual_cost = np.append(0, (share * model.port_load[order]).cumsum())
        dual_cost += lp.bounds.compute_dual_cost(lp.prices) + model.counters.unexplained
        cost = np.append((share * costs)[::-1].cumsum()[::-1], 0)
        cost += model.costs @ model.is_fixed + model.link_costs @ self.link_values
        if self.target.budget is None:
            count = int(np.searchsorted(dual_cost, 0))
        else:
            count = int(np.searchsorted(-cost, -self.target.budget))
        ratios = np.concatenate([[0], self._port_ratio[order], [np.inf]])
        # Ports without a candidate come first, and always stay unsampled.
        no_candidate_count = int(np.count_nonzero(np.isinf(model.port_cost)))
        unsampled = min(max(count, no_candidate_count), len(order))
        self.estimated_cost = float(cost[unsampled])
        return float(ratios[count]), lp.level - float(dual_cost[unsampled])

    def _guess_threshold(self) -> float:
        model, order = self.model, self._port_order
        is_source = self._is_source[model.port_counter[order]]
        has_load = self._port_ratio[order] > 0
        order = order[is_source & (has_load)]
        order = order[model.port_load[order] <= 2]
        if not len(order):
            return 1 / (self._min_cost / _MIN_COST * len(self.lp.prices))
        index = np.searchsorted(model.port_load[order].cumsum(), (1 - self.target.level) / 3)
        return _INITIAL_THRESHOLD_FACTOR * float(
            self._port_ratio[order[min(index, len(order) - 1)]]
        )
