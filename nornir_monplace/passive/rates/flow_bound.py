"""The paper's min-cost flow for PPME*, which gives a lower bound and no deployable rates.

Covered traffic flows from the monitors through the paths and the demands to a sink, at a cost per
sample. A monitor may then sample each path at a different rate, which no interface can do. The cost
per sample is uniform, so a greedy allocation is optimal: each demand gets its required share, and
the remainder goes to the demands with the largest packets.
"""

import numpy as np

from nornir_monplace.passive.problem.rate_constraints import RateConstraints


def compute_flow_bound_per_s(constraints: RateConstraints, coverage: float) -> float:
    """Return a lower bound on the samples/s with which these candidates reach `coverage` and the
    per-demand goals.
    """
    candidates = constraints.candidates
    traffic, target = candidates.traffic, candidates.policy.target_rate
    if not traffic.is_listed:
        return _compute_bound_by_candidate(constraints, coverage)
    bps, count = traffic.demands.bps, len(traffic.demands)
    max_share = constraints.shares @ np.minimum(
        constraints.sets @ (target / candidates.get_column("fastest")), 1
    )
    max_share = max_share[:count]
    # As a multiple of the samples that cover the entire demand.
    required_share = np.maximum(constraints.share_needed, constraints.probability_needed * target)[
        :count
    ]
    initial_share = np.minimum(required_share, max_share)
    order = np.argsort(traffic.pps / np.maximum(bps, 1e-300), kind="stable")
    available_bps = ((max_share - initial_share) * bps)[order]
    required_bps = coverage * traffic.path_bps.sum() - initial_share @ bps
    allocated_bps = np.clip(
        required_bps - (np.cumsum(available_bps) - available_bps), 0, available_bps
    )
    extra_share = allocated_bps / np.maximum(bps[order], 1e-300)
    return float(required_share @ traffic.pps + extra_share @ traffic.pps[order]) / target


def _compute_bound_by_candidate(constraints: RateConstraints, coverage: float) -> float:
    """Return the bound without listed demands, filling the candidates with the largest packets
    first.
    """
    candidates = constraints.candidates
    traffic, target = candidates.traffic, candidates.policy.target_rate
    bps, pps = candidates.sees @ traffic.arc_bps, candidates.get_column("pps")
    order = np.argsort(pps / np.maximum(bps, 1e-300), kind="stable")
    available_bps = (bps * np.minimum(target / candidates.get_column("fastest"), 1))[order]
    required_bps = coverage * traffic.total_bps
    allocated_bps = np.clip(
        required_bps - (np.cumsum(available_bps) - available_bps), 0, available_bps
    )
    return float(allocated_bps / np.maximum(bps[order], 1e-300) @ pps[order]) / target
