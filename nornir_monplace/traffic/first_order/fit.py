"""The first-order fit: the traffic whose loads deviate least from the counters."""

from typing import NamedTuple

import numpy as np

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats
from nornir_monplace.traffic.first_order.path_lp import LoadBounds, PathLp
from nornir_monplace.traffic.first_order.pricing import PathPricer
from nornir_monplace.traffic.first_order.proofs import shrink_bounds

_MAX_ROUNDS = 80
# Each counter's bounds are tightened by this fraction of their range, so that approximate loads
# fit.
_INTERIOR_MARGIN = 0.015
# The error counts as minimal within this fraction of the lower bound that the prices suggest.
_RELATIVE_GAP = 0.03
# An absolute error below this fraction of all traffic is not reduced further.
_NEGLIGIBLE_ERROR = 1e-6
# The prices' lower bound is used only once no path is violated by more than this fraction of the
# largest price.
_MAX_VIOLATION = 0.005
# Prices are small while the loads nearly fit. With this limit they saturate within a few rounds.
_MAX_PRICE = 0.02


class CounterError(NamedTuple):
    value: float
    # By counter: the loads of the nearest traffic, and the size of the counter's price.
    loads: Floats
    residual_weight: Floats
    # Whether the search timed out, so that a lower `value` may exist.
    timed_out: bool = False


class FirstOrderFit:
    """`low_bps` and `high_bps` are the counters' bounds at a tolerance of 0.

    The first `min_rounds` rounds run even after the time limit.
    """

    def __init__(
        self,
        pricer: PathPricer,
        low_bps: Floats,
        high_bps: Floats,
        total_bps: float,
        min_rounds: int,
    ) -> None:
        self.pricer, self.total_bps, self._min_rounds = pricer, total_bps, min_rounds
        self.low = pricer.compress(low_bps) / total_bps
        self.high = pricer.compress(high_bps, np.inf) / total_bps
        self.lp = PathLp(pricer, LoadBounds(self.low, self.high))
        self.lp.max_price = _MAX_PRICE

    def minimize_tolerance(
        self, tolerance: float, floor_bps: Floats, max_tolerance: float, deadline: Deadline
    ) -> CounterError | None:
        """Return the additional tolerance required beyond `tolerance` and `floor_bps`.

        It is computed from a feasible solution, so it is an upper bound. The search ends early once
        the prices' lower bound exceeds `max_tolerance`. On a timeout, return None unless the total
        tolerance so far is within `max_tolerance`.
        """
        floor, target = self.pricer.compress(floor_bps) / self.total_bps, tolerance
        best: CounterError | None = None
        weights = np.zeros(len(floor))
        for _ in range(_MAX_ROUNDS):
            self.lp.bounds = shrink_bounds(self._widen_bounds(target, floor), _INTERIOR_MARGIN)
            violation, loads, prices = self.lp.run_round(), self.lp.loads, self.lp.prices
            excess = self._widen_bounds(0, floor).compute_excess(loads)
            measured = np.where(loads > self.high, self.high, self.low)
            required_tolerance = float((excess / np.maximum(measured, 1e-12)).max())
            if best is None or required_tolerance - tolerance < best.value:
                best = self._build_error(max(required_tolerance - tolerance, 0), loads, weights)
            if best.value + tolerance <= target * (1 + _RELATIVE_GAP * (target > tolerance)):
                return best
            if violation <= _MAX_VIOLATION:
                # Dinkelbach's step: the tolerance at which these prices stop proving infeasibility.
                exact, wide = (
                    self._widen_bounds(trial, floor).compute_dual_cost(prices) for trial in (0, 1)
                )
                if (lower_bound := exact / min(exact - wide, -1e-30)) > 0.97 * target:
                    target, weights = max(target, lower_bound) * (1 + _RELATIVE_GAP), prices
                    if lower_bound > max_tolerance:
                        return self._build_error(best.value, loads, weights)
            if self._is_timed_out(deadline):
                # The counters are still shown to fit, if the tolerance so far is acceptable.
                is_acceptable = best.value + tolerance <= max_tolerance
                return best._replace(timed_out=True) if is_acceptable else None
        return best

    def minimize_excess(
        self, tolerance: float, floor_bps: Floats, deadline: Deadline
    ) -> CounterError | None:
        """The sum of the loads beyond `tolerance` and `floor_bps`, in bit/s. None on a timeout."""
        bounds = self._widen_bounds(tolerance, self.pricer.compress(floor_bps) / self.total_bps)
        self.lp.bounds = bounds
        for _ in range(_MAX_ROUNDS):
            violation, loads, prices = self.lp.run_round(), self.lp.loads, self.lp.prices
            excess = float(bounds.compute_excess(loads).sum())
            lower_bound = -bounds.compute_dual_cost(prices) / _MAX_PRICE
            is_minimal = violation <= _MAX_VIOLATION and excess <= lower_bound * (1 + _RELATIVE_GAP)
            if is_minimal or excess <= _NEGLIGIBLE_ERROR:
                break
            if self._is_timed_out(deadline):
                return None
        is_outside = bounds.compute_excess(loads) > 0
        return self._build_error(excess * self.total_bps, loads, prices * is_outside)

    def _is_timed_out(self, deadline: Deadline) -> bool:
        self._min_rounds -= 1
        return deadline.expired and (self._min_rounds <= 0 or deadline.stop.is_set())

    def _widen_bounds(self, tolerance: float, floor: Floats) -> LoadBounds:
        low = (self.low * (1 - tolerance) - floor).clip(0)
        return LoadBounds(low, self.high * (1 + tolerance) + floor)

    def _build_error(self, value: float, loads: Floats, prices: Floats) -> CounterError:
        expand = self.pricer.expand
        return CounterError(value, expand(loads) * self.total_bps, expand(np.abs(prices)))
