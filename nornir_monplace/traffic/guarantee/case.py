"""One set of counters under one routing, and the minimum coverage that it allows.

The solver's objective is never reported as a guarantee. By weak duality, any dual prices on the
counters give a lower bound on coverage, and the best such bound is reported. It therefore stays
valid after a timeout.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import Evaluation
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.incremental import IncrementalLp
from nornir_monplace.solver.ortools import Solution
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.guarantee.bounds import CounterBounds, compute_min_total_bps
from nornir_monplace.traffic.guarantee.envelope import Envelope
from nornir_monplace.traffic.terminals import Terminals

# Coverage values that differ by less are equal within the simplex solver's tolerance.
RESOLUTION = 1e-7
_PRICES_CACHE_SIZE = 3
_RESULTS_CACHE_SIZE = 128


class Hazards(NamedTuple):
    """Each arc's hazard, including the terminals' own arcs, as constant + variable @ columns."""

    constant: Floats
    variable: csr_array
    columns: Ints

    @classmethod
    def from_constant(cls, hazard: Floats) -> Hazards:
        return cls(hazard, csr_array((len(hazard), 0)), np.zeros(0, int))

    def evaluate(self, values: Floats) -> Floats:
        return self.constant + self.variable @ values[self.columns]

    def compute_equivalence_classes(self, *keys: Ints) -> Ints:
        """By arc: a number that is the same where the keys and the constant are."""
        kind = np.unique(self.constant, return_inverse=True)[1]
        for key in keys:
            kind = np.unique(kind * (key.max() + 2) + key + 1, return_inverse=True)[1]
        return kind


@dataclass(frozen=True, eq=False)
class Certificate:
    """For any loads: covered ≥ level · total − on_high @ high − on_low @ low − constant_bps."""

    level: float
    on_high: Floats
    on_low: Floats
    constant_bps: float = 0.0

    def compute_lower_bound(
        self, dual_cost_bps: Any, min_total_bps: Any, max_total_bps: Any
    ) -> Any:
        """Return the lower bound on coverage, level − `dual_cost_bps` / total, for a total between
        `min_total_bps` and `max_total_bps`.
        """
        total_bps = np.where(dual_cost_bps > 0, min_total_bps, max_total_bps)
        total = np.maximum(total_bps, 1e-30)
        # An infinite level: a failure has cut off every path, so nothing is left to miss.
        dual_cost_bps = np.where(np.isinf(self.level), 0.0, dual_cost_bps)
        return np.clip(self.level - dual_cost_bps / total, 0, 1)


@dataclass(frozen=True, eq=False)
class Guarantee:
    """The minimum coverage is between `coverage` and `upper_bound`."""

    coverage: float
    upper_bound: float = 1.0
    certificate: Certificate | None = None
    # The first-order method has finished, so solving again would not close the gap.
    is_final: bool = False

    @property
    def is_exact(self) -> bool:
        return self.upper_bound - self.coverage <= RESOLUTION

    def is_settled(self, required_coverage: float | None) -> bool:
        """Whether solving again can neither tighten the bounds nor change the comparison with
        `required_coverage`.
        """
        is_decided = (
            required_coverage is not None
            and not self.coverage < required_coverage <= self.upper_bound
        )
        return self.is_exact or self.is_final or is_decided

    def merge_bounds(self, other: Guarantee) -> Guarantee:
        """Return the tighter lower bound and the tighter upper bound of this and `other`."""
        better = other if other.coverage > self.coverage else self
        upper_bound = max(min(self.upper_bound, other.upper_bound), better.coverage)
        return Guarantee(
            better.coverage, upper_bound, better.certificate, self.is_final or other.is_final
        )


@dataclass
class _CacheEntry:
    guarantee: Guarantee = Guarantee(0.0)


class Start(NamedTuple):
    """The objective and the bounds of an LP's first columns."""

    objective: Floats
    low: Floats | None = None
    high: Floats | None = None


class DualRows(Protocol):
    """Rows of an LP that hold only if the guarantee reaches the value of a column."""

    def separate(self, values: Floats) -> bool:
        """Add the constraints that `values` violates. Return whether there were any."""

    def warm_up(
        self, lp: IncrementalLp, start: Start, multiplier: float, deadline: Deadline
    ) -> None:
        """Find an initial basis and rows for `lp`. `multiplier` estimates the objective's cost per
        bit/s.
        """

    def store_solution(self, solution: Solution) -> None:
        """Store the dual prices of `solution` in the case, for later evaluations."""


class GuaranteeCase(ABC):
    """The minimum-coverage LP of one scenario. Cached prices and results only speed it up."""

    def __init__(self, terminals: Terminals, bounds: CounterBounds, cut_off_bps: float) -> None:
        self.terminals, self.bounds = terminals, bounds
        total_bps = float(compute_min_total_bps(terminals, bounds.low_bps))
        self.unit_bps = total_bps / 1000 or 1.0
        self.min_total_bps = max(total_bps - cut_off_bps, 0.0)
        self.max_total_bps = float(bounds.high_bps[terminals.enters].sum())
        self.prices: deque[Any] = deque(maxlen=_PRICES_CACHE_SIZE)
        self._get_cache_entry = lru_cache(_RESULTS_CACHE_SIZE)(lambda _fingerprint: _CacheEntry())

    @abstractmethod
    def add_rows(
        self, builder: ProgramBuilder, hazards: Hazards, lines: Envelope, level: Ints
    ) -> DualRows: ...

    @abstractmethod
    def _build_envelopes(self, sampling: ArcSampling) -> list[Envelope]: ...

    @abstractmethod
    def _iter_heuristic_prices(self, hazard: Floats, lines: Envelope) -> Iterable[Any]: ...

    @abstractmethod
    def _build_certificate(self, prices: Any, hazard: Floats, lines: Envelope) -> Certificate: ...

    def compute_min_coverage(
        self, sampling: ArcSampling, deadline: Deadline, required_coverage: float | None = None
    ) -> Guarantee:
        """Return bounds on the minimum coverage of `sampling` over all traffic that fits the
        counters.

        With `required_coverage`, stop as soon as both bounds are on one side of that value.
        """
        hazard, envelopes = self._pad_hazard(sampling), self._build_envelopes(sampling)
        entry = self._get_cache_entry(_compute_cache_key(hazard, envelopes))
        best = entry.guarantee.merge_bounds(Guarantee(0.0, float(hazard.any())))
        for lines in envelopes:
            for prices in (*reversed(self.prices), *self._iter_heuristic_prices(hazard, lines)):
                if not best.is_settled(required_coverage):
                    best = best.merge_bounds(self._evaluate_prices(prices, hazard, lines))
        if not best.is_settled(required_coverage) and not deadline.expired:
            solved = [
                self._solve_lp(hazard, lines, deadline, required_coverage) for lines in envelopes
            ]
            for result in solved:
                best = best.merge_bounds(replace(result, upper_bound=1.0))
            best = best.merge_bounds(Guarantee(0.0, max(result.upper_bound for result in solved)))
        entry.guarantee = best
        return best

    def _pad_hazard(self, sampling: ArcSampling) -> Floats:
        """Return `sampling.hazard`, capped at `full_hazard` and zero-padded to include the
        terminals' own arcs.
        """
        hazard = np.zeros(self.terminals.arc_count)
        hazard[: len(sampling.hazard)] = np.minimum(sampling.hazard, sampling.full_hazard)
        return hazard

    def _store_result(self, sampling: ArcSampling, guarantee: Guarantee) -> None:
        key = _compute_cache_key(self._pad_hazard(sampling), self._build_envelopes(sampling))
        entry = self._get_cache_entry(key)
        entry.guarantee = entry.guarantee.merge_bounds(guarantee)

    def _evaluate_prices(self, prices: Any, hazard: Floats, lines: Envelope) -> Guarantee:
        """Return the lower bound on coverage that `prices` prove by weak duality."""
        certificate, bounds = self._build_certificate(prices, hazard, lines), self.bounds
        charged = certificate.on_high > 0
        dual_cost_bps = certificate.on_high[charged] @ bounds.high_bps[charged]
        dual_cost_bps += certificate.on_low @ bounds.low_bps + certificate.constant_bps
        # Treat floating-point error in the dual cost as zero, even if all traffic could be cut off.
        dual_cost_bps *= abs(dual_cost_bps) > 1e-10 * self.unit_bps
        coverage = float(
            certificate.compute_lower_bound(dual_cost_bps, self.min_total_bps, self.max_total_bps)
        )
        return Guarantee(1.0 if coverage > 1 - 1e-12 else coverage, 1.0, certificate)

    def _solve_lp(
        self, hazard: Floats, lines: Envelope, deadline: Deadline, required_coverage: float | None
    ) -> Guarantee:
        builder = ProgramBuilder()
        level = builder.add_columns(1, -1, 1)
        rows = self.add_rows(builder, Hazards.from_constant(hazard), lines, level)
        cutoff = np.inf if required_coverage is None else RESOLUTION - required_coverage
        lp = IncrementalLp(builder)
        rows.warm_up(
            lp,
            Start(-np.ones(1)),
            1 / (1000 * self.unit_bps),
            deadline.allocate_share(Evaluation.WARM_UP),
        )
        solution = lp.solve(-np.ones(1), deadline, [rows.separate], cutoff=cutoff)
        if solution.values is None:
            return Guarantee(0.0, 0.0 if solution.status == "infeasible" else 1.0)
        rows.store_solution(solution)
        proven = self._evaluate_prices(self.prices[-1], hazard, lines)
        return proven.merge_bounds(Guarantee(0.0, -solution.objective))


def _compute_cache_key(hazard: Floats, envelopes: list[Envelope]) -> bytes:
    """Return a digest of `hazard` and `envelopes`. It is equal for samplings that differ only in
    rates faster than the target.
    """
    if len(envelopes) == 1 and len(envelopes[0].slopes) == 1:
        return blake2b((hazard * envelopes[0].slopes[0]).round(13).tobytes()).digest()
    return blake2b(np.concatenate([hazard, *(e.slopes for e in envelopes)]).tobytes()).digest()
