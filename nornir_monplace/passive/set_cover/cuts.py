"""{0, 1/2} Chvatal-Gomory cuts over three sets, which close most of the integrality gap.

For the three paths between the leaves of a three-edge star, x = 1/2 on each edge covers all paths
in the LP, but an integer cover needs two edges. In general, for any three sets: the number that are
missed, plus the selected candidates in them (twice if in all three), is at least 2.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.passive.set_cover.lagrangian import Iterate
from nornir_monplace.passive.set_cover.sets import PartialCover

_MIN_SUPPORT_VALUE = 0.02
_MAX_SLACK = 0.6
_MIN_VIOLATION = 0.1
# For each set: the number of pairs sampled, and the maximum number of cuts added in one round.
_TRIALS_PER_SET = 4
_MAX_CUTS_PER_SET = 0.5
_MAX_TRIALS = 1_500_000


def separate_cuts(cover: PartialCover, iterate: Iterate, rng: np.random.Generator) -> Iterate:
    """Drop the cuts whose multiplier is 0, and add some that the iterate violates."""
    slack = cover.sets @ iterate.x + 2 * iterate.unseen - 1
    triples = _find_closed_triples(cover, iterate.x, np.flatnonzero(slack < _MAX_SLACK), rng)
    violation = 1 - slack[triples].sum(axis=1)
    triples, violation = triples[violation > _MIN_VIOLATION], violation[violation > _MIN_VIOLATION]
    triples.sort(axis=1)
    # Every triple gives a valid cut, so a rare hash collision only drops one cut.
    keys = (triples[:, 0] * 2_000_003 + triples[:, 1]) * 1_000_003 + triples[:, 2]
    distinct = np.unique(keys, return_index=True)[1]
    score = violation[distinct] * cover.volume[triples[distinct]].min(axis=1)
    max_cuts = 1 + int(_MAX_CUTS_PER_SET * len(slack))
    best = np.argsort(-score)[:max_cuts]
    added = triples[distinct[best]]
    keep_mask = iterate.cut_multipliers > 0
    return replace(
        iterate,
        cuts=np.vstack([iterate.cuts[keep_mask], added]),
        cut_multipliers=np.append(iterate.cut_multipliers[keep_mask], np.zeros(len(added))),
    )


def _find_closed_triples(
    cover: PartialCover, x: Floats, tight: Ints, rng: np.random.Generator
) -> Ints:
    """Return triples of the `tight` sets in which each candidate in the support of `x` appears
    twice or not at all.

    Two sets that share a candidate are sampled by volume. The third is their symmetric difference,
    so its fingerprint is the XOR of theirs.
    """
    sets = cover.sets[tight]
    sets.data *= (x > _MIN_SUPPORT_VALUE)[sets.indices]
    sets.eliminate_zeros()
    is_long = np.diff(sets.indptr) > 1
    if is_long.sum() < 3:
        return np.zeros((0, 3), np.int64)
    sets, tight = sets[is_long], tight[is_long]
    keys = rng.integers(2**62, size=cover.size)
    fingerprints = np.bitwise_xor.reduceat(keys[sets.indices], sets.indptr[:-1])

    by_candidate, trial_count = csr_array(sets.T), min(_TRIALS_PER_SET * len(tight), _MAX_TRIALS)
    first = _sample_indexes(cover.volume[tight][by_candidate.indices], trial_count, rng)
    candidate = np.arange(cover.size).repeat(np.diff(by_candidate.indptr))[first]
    first = by_candidate.indices[first]
    second = first[np.argsort(candidate + rng.random(len(first)))]
    targets = fingerprints[first] ^ fingerprints[second]
    # Sorted look-ups are several times faster than random ones.
    order, target_order = np.argsort(fingerprints), np.argsort(targets)
    low, high = (
        fingerprints[order].searchsorted(targets[target_order], side) for side in ("left", "right")
    )
    hit = high > low
    third = order[rng.integers(low[hit], high[hit])]
    return tight[np.column_stack([first[target_order[hit]], second[target_order[hit]], third])]


def _sample_indexes(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Return about `count` ascending indexes, each repeated in proportion to `weights`."""
    repeats = weights * (count / weights.sum()) + rng.random(len(weights))
    return np.arange(len(weights)).repeat(repeats.astype(int))
