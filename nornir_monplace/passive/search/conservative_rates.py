"""Conservative rates that meet `accuracy`, for when there is no time for the LP."""

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.passive.problem.candidates import Candidates, compute_probabilities
from nornir_monplace.passive.rates.rounding import (
    SharedRateGroups,
    is_within_limits,
    merge_rate_groups,
)
from nornir_monplace.passive.search.ingress_fallback import select_all_ingress


def compute_conservative_rates(candidates: Candidates, selected: Ints) -> Ints | None:
    """Return N by candidate for the placement `selected`, which must cover enough. None if the
    rates violate a limit.
    """
    needed = candidates.min_probabilities
    if candidates.policy.survive != "none":
        # After a failure a demand may cross any selected candidate, and all of it crosses one.
        if (at_ingress := select_all_ingress(candidates)) is None:
            return None
        selected = np.flatnonzero(at_ingress)
        subset = candidates.select_subset(selected)
        probability = np.full(len(selected), needed.max(initial=0))
    else:
        subset = candidates.select_subset(selected)
        probability = _compute_sufficient_probabilities(subset, needed)
    probability = np.maximum(probability, 1 / candidates.policy.target_rate)
    rates = np.zeros(len(candidates), np.int64)
    tied = merge_rate_groups(subset, probability)
    rates[selected] = SharedRateGroups(tied).round_to_valid_rates(probability, up=True)
    is_fast_enough = (compute_probabilities(rates[selected]) >= probability * (1 - 1e-10)).all()
    return rates if is_fast_enough and is_within_limits(candidates, rates) else None


def _compute_sufficient_probabilities(candidates: Candidates, needed: Floats) -> Floats:
    """Return, by candidate, a probability that meets `needed` for every demand there even if no
    other monitor is faster.
    """
    paths = candidates.traffic.paths
    crossed = csr_array(paths.arcs @ candidates.sees.T)
    crossing_counts = np.diff(crossed.indptr)
    seen = paths.average_by_demand((crossing_counts > 0).astype(float))
    demand = np.repeat(paths.demand, crossing_counts)
    probability = np.zeros(len(candidates))
    np.maximum.at(probability, crossed.indices, needed[demand] / seen[demand])
    return probability
