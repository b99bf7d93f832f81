"""Sparse non-negative regression: the fewest causes that explain the probes' measurements.

Delay adds up along a path, and so does loss as -ln(1 - p), so one estimator serves both. Causes
are selected one at a time by a likelihood-ratio test against a fitted background.

A probe's *exposure* is the share of a cause's value that it sees. Under ECMP or asymmetric routing
it is unknown, so it is fitted for each probe, at a penalty. Scores are log-likelihoods in nats.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import starmap
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import ndtri

from nornir_monplace.model.base import Floats, Ints

# The share of healthy data sets in which any cause may be selected.
_FALSE_POSITIVE_RATE = 0.002
# A candidate that scores within this many nats of a selected cause is an alternative to it.
_ALTERNATIVE_MARGIN = 3.0
# Selection stops here, which bounds the run time when most of a network is degraded.
_MAX_CAUSES = 60
_MAX_PASSES = 3
# In nats. A smaller improvement is within the error of the grid.
_MIN_GAIN = 0.2
_GRID_SIZE = 80
_Z_95 = 1.96


class Crossing(IntEnum):
    BOTH_WAYS = 0
    ONE_WAY = 1
    POSSIBLE = 2
    # The cause is the router that answers the probe.
    TARGET = 3
    # Crossed in one direction on every route, and in the other on some equal-cost routes.
    ONE_OR_BOTH_WAYS = 4


# The minimum exposure, the maximum exposure, and the penalty for each probe that takes the option.
_Options = tuple[tuple[float, float, float], ...]
_EXPOSURES: dict[Crossing, _Options] = {
    Crossing.BOTH_WAYS: ((1.0, 1.0, 0.0),),
    Crossing.ONE_OR_BOTH_WAYS: ((0.5, 0.5, 0.0), (0.5, 1.0, 1.0), (0.0, 0.0, 6.0)),
    Crossing.POSSIBLE: ((0.0, 0.0, 0.0), (0.0, 1.0, 2.0)),
    Crossing.TARGET: ((1.0, 1.0, 0.0), (0.5, 1.0, 2.0)),
}
# How a link's value is split between its directions: the penalty, and the options of ONE_WAY.
_SPLITS: tuple[tuple[float, _Options], ...] = (
    (0.0, ((0.5, 0.5, 0.0),)),  # evenly
    (1.5, ((1.0, 1.0, 0.0), (0.0, 0.0, 4.0))),  # all in one direction
    (7.0, ((0.0, 1.0, 2.0),)),  # in any other way
)


class Measurements(Protocol):
    """One additive value for each probe. The last axis of `expected` is the probe."""

    @property
    def values(self) -> Floats: ...

    def compute_log_likelihood(self, expected: Floats) -> Floats: ...

    def compute_variance(self, expected: Floats) -> Floats: ...

    def compute_gradient(self, expected: Floats) -> Floats: ...


@dataclass(frozen=True)
class Design:
    # By `Crossing`: a matrix of candidates by probes.
    incidence: Sequence[csr_array]
    # Subtracted from each candidate's score. Infinite for one that is only ever an alternative.
    penalty: Floats
    # The links on each probe's route. The background has a term per probe and a term per link.
    hop_counts: Floats
    # The range of each background term.
    background_bounds: tuple[float, float]

    @cached_property
    def certain_incidence(self) -> csr_array:
        """The candidate-by-probe matrix of the links that each probe crosses on every route."""
        one_way = self.incidence[Crossing.ONE_WAY] + self.incidence[Crossing.ONE_OR_BOTH_WAYS]
        return one_way + self.incidence[Crossing.BOTH_WAYS]


class Cause(NamedTuple):
    candidate: int
    value: float
    # At 95% confidence.
    interval: tuple[float, float]
    alternatives: tuple[int, ...]
    # The candidates that would also be selected if this cause had its minimum exposure on every
    # probe.
    masked: tuple[int, ...]
    # By probe.
    exposure: Floats


class Solution(NamedTuple):
    causes: list[Cause]
    # By probe.
    background: Floats


class _Term(NamedTuple):
    candidate: int
    value: float
    exposure: Floats
    penalty: float


class _Fit(NamedTuple):
    terms: list[_Term]
    background: Floats
    score: float

    def compute_expected(self, excluded: int | None = None) -> Floats:
        parts = (t.value * t.exposure for t in self.terms if t.candidate != excluded)
        return sum(parts, self.background)


def compute_threshold(candidate_count: int) -> float:
    """The gain in nats that a cause needs: a one-sided test with a Bonferroni correction."""
    return float(ndtri(_FALSE_POSITIVE_RATE / candidate_count) ** 2 / 2)


def find_causes(design: Design, measurements: Measurements) -> Solution:
    return _Regression(design, measurements).solve()


class _Regression:
    def __init__(self, design: Design, measurements: Measurements) -> None:
        self._design, self._data = design, measurements
        self._threshold = compute_threshold(len(design.penalty))
        lowest = design.background_bounds[0]
        self._grid = np.geomspace(lowest, 3 * max(measurements.values.max(), lowest), _GRID_SIZE)

    def solve(self) -> Solution:
        fit = self._add_significant_causes(self._fit_terms([]))
        # An early choice may be redundant, or a compromise between several true causes.
        for _ in range(_MAX_PASSES):
            previous = fit
            for candidate in [term.candidate for term in fit.terms]:
                fit = self._refit_candidate(fit, candidate)
            if fit is previous:
                break
        return Solution(list(self._iter_causes(fit)), fit.background)

    def _add_significant_causes(self, fit: _Fit, banned: tuple[int, ...] = ()) -> _Fit:
        """Add the best cause for as long as it is significant."""
        while len(fit.terms) < _MAX_CAUSES:
            base = fit.compute_expected()
            gains, values = self._scan_candidates(base)
            gains -= self._design.penalty
            gains[[*banned, *(term.candidate for term in fit.terms)]] = -np.inf
            if gains[best := int(gains.argmax())] <= _MIN_GAIN:
                break
            extended = self._fit_terms([*fit.terms, self._build_term(best, values[best], base)])
            if extended.score - fit.score < self._threshold:
                break
            fit = extended
        return fit

    def _refit_candidate(self, fit: _Fit, candidate: int) -> _Fit:
        """Choose the candidate's exposures again, or explain the results without it."""
        others = [term for term in fit.terms if term.candidate != candidate]
        if len(others) == len(fit.terms):
            return fit
        base = fit.compute_expected(candidate)
        updated = self._build_term(candidate, self._scan_candidates(base)[1][candidate], base)

        def compute_net_score(option: _Fit) -> float:
            return option.score - self._threshold * len(option.terms)

        # The other causes may be able to take over the probes that the candidate explained.
        floor = self._design.background_bounds[0]
        is_released = fit.compute_expected() > base
        refitted = [
            self._build_term(
                term.candidate, term.value, (base - term.value * term.exposure).clip(floor)
            )
            if any(is_released[self._get_probes(term.candidate, c)].any() for c in Crossing)
            else term
            for term in others
        ]
        options = (
            self._fit_terms([*others, updated]),
            self._add_significant_causes(self._fit_terms(refitted), (candidate,)),
        )
        best = max(options, key=compute_net_score)
        return best if compute_net_score(best) > compute_net_score(fit) + _MIN_GAIN else fit

    def _choose_exposures(
        self, options: _Options, base: Floats, value: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        """For each probe, the exposure, the gain and the penalty of its best option."""
        before = self._data.compute_log_likelihood(base)
        lowest, highest, penalties = np.array(options).T
        unbounded = (self._data.values - base) / value
        exposures = np.array([unbounded.clip(a, b) for a, b in zip(lowest, highest, strict=True)])
        after = self._data.compute_log_likelihood(base + exposures * value)
        gains = ((after - before).T - penalties).T
        best = gains.argmax(axis=0)
        return np.choose(best, exposures), gains.max(axis=0), penalties[best]

    def _scan_candidates(self, base: Floats) -> tuple[Floats, Floats]:
        """Each candidate's best gain over `base`, and the value that gives it."""

        def sum_gains(crossing: Crossing, options: _Options) -> Floats:
            gains = self._choose_exposures(options, base, self._grid[:, None])[1]
            return np.asarray(self._design.incidence[crossing] @ gains.T)

        splits = [sum_gains(Crossing.ONE_WAY, options) - penalty for penalty, options in _SPLITS]
        gains = sum(starmap(sum_gains, _EXPOSURES.items()), np.max(splits, axis=0))
        return gains.max(axis=1), self._grid[gains.argmax(axis=1)]

    def _build_term(self, candidate: int, value: float, base: Floats) -> _Term:
        def build_for_split(penalty: float, one_way: _Options) -> tuple[float, _Term]:
            exposure, gain = np.zeros(len(base)), -penalty
            for crossing, options in (_EXPOSURES | {Crossing.ONE_WAY: one_way}).items():
                probes = self._get_probes(candidate, crossing)
                exposures, gains, penalties = self._choose_exposures(options, base, value)
                exposure[probes] = exposures[probes]
                gain, penalty = gain + gains[probes].sum(), penalty + penalties[probes].sum()
            penalty += self._design.penalty[candidate]
            return gain, _Term(candidate, value, exposure, penalty)

        return max(starmap(build_for_split, _SPLITS), key=lambda pair: pair[0])[1]

    def _get_probes(self, candidate: int, crossing: Crossing) -> Ints:
        incidence = self._design.incidence[crossing]
        return np.asarray(incidence.indices[slice(*incidence.indptr[candidate : candidate + 2])])

    def _get_one_way_probes(self, candidate: int) -> Ints:
        crossings = (Crossing.ONE_WAY, Crossing.ONE_OR_BOTH_WAYS)
        return np.concatenate([self._get_probes(candidate, crossing) for crossing in crossings])

    def _fit_terms(self, terms: list[_Term], weights: Floats | float = 1.0) -> _Fit:
        """Maximum likelihood at fixed exposures, over the logarithms of the values."""
        hop_counts, bounds = self._design.hop_counts, self._design.background_bounds
        columns = np.array([np.ones(len(hop_counts)), hop_counts, *(t.exposure for t in terms)])

        def compute_objective(logarithms: Floats) -> tuple[float, Floats]:
            values = np.exp(logarithms)
            expected = values @ columns
            score = (weights * self._data.compute_log_likelihood(expected)).sum()
            gradient = columns @ (weights * self._data.compute_gradient(expected))
            return -float(score), -gradient * values

        result = minimize(
            compute_objective,
            np.log([bounds[1], bounds[1], *(term.value for term in terms)]),
            jac=True,
            method="L-BFGS-B",
            bounds=np.log([bounds, bounds, *[(bounds[0], self._grid[-1])] * len(terms)]),
        )
        values = np.exp(result.x)
        return _Fit(
            [t._replace(value=float(value)) for t, value in zip(terms, values[2:], strict=True)],
            values[:2] @ columns[:2],
            -result.fun - sum(term.penalty for term in terms),
        )

    def _weigh_probes(self, terms: list[_Term]) -> Floats:
        """Return a weight by probe: 0 if its exposure is uncertain and would bias a cause's value,
        else 1. Each cause keeps at least one probe.
        """
        weights = np.ones(len(self._design.hop_counts))
        for term in terms:
            weights[self._get_probes(term.candidate, Crossing.POSSIBLE)] = 0
            if self._get_probes(term.candidate, Crossing.BOTH_WAYS).size:
                weights[self._get_one_way_probes(term.candidate)] = 0
        for term in terms:
            if not weights @ term.exposure:
                weights[term.exposure == term.exposure.max()] = 1
        return weights

    def _iter_causes(self, fit: _Fit) -> Iterator[Cause]:
        if not fit.terms:
            return
        weights = self._weigh_probes(fit.terms)
        final = self._fit_terms(fit.terms, weights)
        if any(new.value < old.value / 4 for new, old in zip(final.terms, fit.terms, strict=True)):
            # A cause's value depends on the zero-weight probes, so use the unweighted fit.
            weights, final = np.ones(len(weights)), fit
        exposures = np.array([term.exposure for term in final.terms])
        precision = weights / self._data.compute_variance(final.compute_expected())
        errors = np.sqrt(np.diag(np.linalg.pinv(exposures * precision @ exposures.T)).clip(0))
        selected = {term.candidate for term in fit.terms}
        for term, error in zip(final.terms, errors, strict=True):
            gains = self._scan_candidates(fit.compute_expected(term.candidate))[0]
            close = np.flatnonzero(gains >= gains[term.candidate] - _ALTERNATIVE_MARGIN)
            alternatives = sorted(set(close.tolist()) - selected, key=lambda other: -gains[other])
            # A Wald interval on the logarithm, which keeps the lower end above 0.
            factor = math.exp(min(_Z_95 * error / term.value, 10))
            # Probes that cross a link only one way do not see what the other direction adds.
            is_two_way = self._get_probes(term.candidate, Crossing.BOTH_WAYS).size > 0
            one_way = self._get_one_way_probes(term.candidate)
            scale = 1.0 if is_two_way else float(term.exposure[one_way].max(initial=0)) or 1.0
            value = term.value * scale
            interval = (value / factor, value * factor * (1 if is_two_way else 2))
            masked = self._find_masked(fit, term, is_two_way) - selected - set(alternatives)
            yield Cause(
                term.candidate,
                value,
                interval,
                tuple(alternatives),
                tuple(sorted(masked)),
                term.exposure / scale,
            )

    def _find_masked(self, fit: _Fit, term: _Term, is_two_way: bool) -> set[int]:
        exposure = term.exposure.copy()
        exposure[self._get_probes(term.candidate, Crossing.POSSIBLE)] = 0
        one_way = self._get_one_way_probes(term.candidate)
        if one_way.size:
            lowest = exposure[one_way].min()
            exposure[one_way] = np.minimum(exposure[one_way], 0.5 if is_two_way else lowest or 1)
        base = fit.compute_expected(term.candidate) + term.value * exposure
        is_lowered = exposure < term.exposure
        if not is_lowered.any():
            return set()
        certain = self._design.certain_incidence
        is_clean = self._data.values - base <= np.sqrt(self._data.compute_variance(base))
        is_suspect = (certain @ is_lowered > 0) & (certain @ is_clean == 0)
        return set(
            np.flatnonzero(
                is_suspect & (self._scan_candidates(base)[0] >= self._threshold)
            ).tolist()
        )
