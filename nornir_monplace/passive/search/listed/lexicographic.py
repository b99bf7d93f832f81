"""Lexicographic optimisation: each stage keeps the optimum of the stage before as a constraint."""

import numpy as np

from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.goals.catalog import build_placement_limits
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.search.cover import SLACK
from nornir_monplace.passive.search.listed.separation import SeparationOracle
from nornir_monplace.passive.set_cover.search_state import SearchState

_RELATIVE_TOLERANCE = 1e-9


def build_first_stage(
    oracle: SeparationOracle, candidates: Candidates | None = None
) -> SearchState:
    """Return the state that minimises cost or maximises coverage, under the limits of `candidates`
    (default: the oracle's).
    """
    candidates = candidates or oracle.candidates
    rows, limits = build_placement_limits(candidates)
    if candidates.policy.maximises:
        return SearchState(
            rows, limits, 1.0 + SLACK, *_presolve_candidates(oracle, 1.0), maximises=True
        )
    is_full_coverage = candidates.policy.coverage >= 1
    max_missed = 0.0 if is_full_coverage else 1 - candidates.policy.coverage + SLACK
    rows, limits = (
        np.vstack([candidates.min_costs, rows]),
        np.append(candidates.min_costs.sum() + 1, limits),
    )
    return SearchState(rows, limits, max_missed, *_presolve_candidates(oracle, max_missed))


def build_next_stage(
    oracle: SeparationOracle, previous: SearchState, row: Floats, label: str, min_step: float = 0.0
) -> SearchState:
    """Return the state that minimises `row` among plans as good as the incumbent of `previous`."""
    assert previous.incumbent is not None
    limits, max_missed = previous.limits.copy(), previous.max_missed
    if previous.maximises:
        max_missed = previous.value + (SLACK if previous.value else 0.0)
    else:
        limits[0] = (
            previous.value + _RELATIVE_TOLERANCE * abs(previous.value) + previous.step * 1e-4
        )
    state = SearchState(
        np.vstack([row, previous.rows]),
        np.append(np.abs(row).sum() + 1, limits),
        max_missed,
        previous.forced,
        previous.free,
        min_step=min_step,
        label=label,
    )
    state.try_incumbent(previous.incumbent, previous.missed)
    return state


def _presolve_candidates(oracle: SeparationOracle, max_missed: float) -> tuple[Bools, Bools]:
    """Return masks of the candidates that every feasible plan contains, and of those that remain
    free.
    """
    candidates, sets = oracle.candidates, oracle.scenarios.sets
    forced = candidates.fixed.copy()
    is_singleton = oracle.find_required_sets(max_missed) & (np.diff(sets.indptr) == 1)
    forced[sets.indices[sets.indptr[:-1][is_singleton]]] = True
    free = ~forced
    if oracle.exclusive is not None:
        free &= oracle.exclusive.by_candidate @ oracle.exclusive.count_crossings(forced) == 0
        free &= ~oracle.scenarios.is_crossed_twice
    return forced, free
