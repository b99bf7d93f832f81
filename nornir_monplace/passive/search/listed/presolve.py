"""Presolve for set cover: remove dominated rows, and break the symmetry of equivalent pairs."""

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.passive.problem.scenarios import compute_row_fingerprints, generate_column_keys

_MAX_DOMINANCE_WORK = 5e7


def remove_dominated_rows(sets: csr_array) -> csr_array:
    """Return `sets` by ascending size, without supersets of another row. Stop checking beyond
    `_MAX_DOMINANCE_WORK` operations.
    """
    sets = sets[np.argsort(np.diff(sets.indptr), kind="stable")]
    start = 0
    while start < sets.shape[0]:
        lengths = np.diff(sets.indptr)
        end = int(np.searchsorted(lengths, lengths[start], side="right"))
        shortest, longer = sets[start:end], sets[end:]
        if shortest.sum(axis=0) @ longer.sum(axis=0) > _MAX_DOMINANCE_WORK:
            break
        shared = (longer @ shortest.T).tocoo()
        is_implied = np.zeros(sets.shape[0], bool)
        is_implied[end + shared.row[shared.data == lengths[start]]] = True
        sets, start = sets[np.flatnonzero(~is_implied)], end
    return sets


def fix_symmetric_pairs(sets: csr_array, rows: Floats) -> Bools:
    """Return a mask of candidates that some optimal cover contains, such as all but one edge port
    of a router.

    A pair is symmetric if it forms a set and its two members are otherwise in the same sets. A
    cover needs one of them, so fix the one that uses no more of any of `rows`.
    """
    keys, fingerprints = generate_column_keys(sets.shape[1]), compute_row_fingerprints(sets)
    by_candidate, lengths = csr_array(sets.T), np.diff(sets.indptr)
    forced = np.zeros(sets.shape[1], bool)

    def get_shared_sets(candidate: int, other: int) -> set[int]:
        containing_sets = by_candidate.indices[
            slice(*by_candidate.indptr[candidate : candidate + 2])
        ]
        return set((fingerprints[containing_sets] - keys[candidate]).tolist()) - {int(keys[other])}

    # Prefilter: symmetric candidates have equal degrees, and equal fingerprint sums once their own
    # keys are subtracted.
    degree = np.diff(by_candidate.indptr).astype(np.uint64)
    prefix_sums = np.append(np.uint64(0), fingerprints[by_candidate.indices].cumsum())
    total = np.diff(prefix_sums[by_candidate.indptr]) - (degree - np.uint64(1)) * keys
    pairs = sets[lengths == 2].indices.reshape(-1, 2)
    for a, b in pairs[total[pairs[:, 0]] == total[pairs[:, 1]]].tolist():
        if not forced[a] and not forced[b] and get_shared_sets(a, b) == get_shared_sets(b, a):
            if (rows[:, a] <= rows[:, b]).all():
                forced[a] = True
            elif (rows[:, b] <= rows[:, a]).all():
                forced[b] = True
    return forced
