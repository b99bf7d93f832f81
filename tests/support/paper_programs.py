"""The paper's Programs 1 and 2, with a cost per candidate, for tests and benchmarks.

Both take a path-by-candidate matrix, and their first variables are the candidates' x.
"""

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from nornir_monplace.model.base import Floats
from nornir_monplace.solver.ortools import Program


def build_program_1(
    crossed: csr_array, volume: Floats, k: float, cost: Floats | float = 1.0
) -> Program:
    """Build the arc-path MECF program: a flow f for each path and each candidate on it."""
    path_count, candidate_count = crossed.shape
    volume = volume / volume.mean()
    path, candidate = crossed.nonzero()
    flows = np.arange(len(path))
    by_candidate = csr_array(
        (np.ones(len(flows)), (candidate, flows)), shape=(candidate_count, len(flows))
    )
    by_path = csr_array((np.ones(len(flows)), (path, flows)), shape=(path_count, len(flows)))
    load = by_candidate @ volume[path]
    matrix = block_array(
        [
            [diags_array(-load), by_candidate],
            [None, by_path],
            [None, csr_array(-np.ones((1, len(flows))))],
        ],
        format="csr",
    )
    is_x = np.arange(candidate_count + len(flows)) < candidate_count
    return Program(
        objective=np.concatenate([np.full(candidate_count, cost), np.zeros(len(flows))]),
        matrix=matrix,
        row_high=np.concatenate([np.zeros(candidate_count), volume, [-k * volume.sum()]]),
        high=np.where(is_x, 1.0, np.inf),
        integer=is_x,
    )


def build_program_2(
    crossed: csr_array, volume: Floats, k: float, cost: Floats | float = 1.0
) -> Program:
    """A share δ for each path, which is at most the number of monitors on it."""
    path_count, candidate_count = crossed.shape
    volume = volume / volume.mean()
    matrix = block_array(
        [[crossed, -eye_array(path_count)], [None, csr_array(volume[None, :])]], format="csr"
    )
    return Program(
        objective=np.concatenate([np.full(candidate_count, cost), np.zeros(path_count)]),
        matrix=matrix,
        row_low=np.append(np.zeros(path_count), k * volume.sum()),
        high=1.0,
        integer=np.arange(candidate_count + path_count) < candidate_count,
    )
