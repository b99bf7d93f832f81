"""Blend sampled flows with the gravity estimate, weighting each by its inverse variance.

Every sampler measures parts of the same matrix. Measurements are never summed, so traffic that two
samplers saw counts once, with a lower variance. The result minimises its relative entropy to the
counters' estimate plus each measurement's squared error over its variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats
from nornir_monplace.traffic.estimate.entropy import project_onto_loads

# The standard error of the counters' estimate of a typical demand, as a share of that demand.
_ESTIMATE_ERROR = 0.4
# Variances as fractions of the estimate's. Samples and counters cover slightly different periods,
# so counters get the lower variance.
_COUNTER_RELATIVE_VARIANCE = 1e-3
_MIN_RELATIVE_VARIANCE = 1e-2
# No pair falls below this share of its first estimate, so that the counters can still raise it.
_FLOOR = 1e-3


class Measurement(NamedTuple):
    """One sampler's traffic by group of router pairs, such as one group per egress."""

    # Groups by pairs of routers.
    shares: csr_array
    bps: Floats
    # The variance of a group's sampled traffic, over that traffic.
    dispersion_bps: float


def blend_measurements(
    estimate_bps: Floats,
    counter_matrix: csr_array,
    measurements: Sequence[Measurement],
    deadline: Deadline,
) -> Floats:
    """Return the matrix by router pair that fits `measurements` and keeps its `counter_matrix`
    loads.
    """
    typical_bps = estimate_bps @ estimate_bps / estimate_bps.sum()
    loads_bps = counter_matrix @ estimate_bps
    target_loads, variances = [loads_bps], [_COUNTER_RELATIVE_VARIANCE * loads_bps]
    for shares, bps, dispersion_bps in measurements:
        expected_bps = shares @ estimate_bps
        # Unsampled or unattributed traffic may be distributed differently, which adds variance.
        seen = min(1, bps.sum() / expected_bps.sum())
        relative_variance = (1 + dispersion_bps / (_ESTIMATE_ERROR**2 * typical_bps)) / seen - 1
        target_loads.append(bps / seen)
        variances.append(
            (relative_variance + _MIN_RELATIVE_VARIANCE) * (expected_bps + bps / seen) / 2
        )
    rows = csr_array(vstack([counter_matrix, *(m.shares for m in measurements)], format="csr"))
    blended, _ = project_onto_loads(
        rows,
        estimate_bps,
        np.concatenate(target_loads),
        deadline,
        variance=np.concatenate(variances),
    )
    return np.maximum(blended, _FLOOR * estimate_bps)
