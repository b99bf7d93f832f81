"""Flow conservation at each router, which tells how noisy each interval's counters are."""

from typing import NamedTuple

import numpy as np

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.network import Network
from nornir_monplace.solver.builder import build_summation_matrix
from nornir_monplace.traffic.guarantee.bounds import (
    MAX_COUNTER_NOISE,
    MAX_UNEXPLAINED_SHARE,
    TOLERANCE_MARGIN,
    compute_min_total_bps,
    compute_noise_floor_bps,
    get_ends_with_terminals,
)
from nornir_monplace.traffic.terminals import Terminals


class Conservation(NamedTuple):
    """The result of the flow conservation check. Each field is indexed by interval."""

    # Loads by arc, including the terminals' own arcs.
    bps: Floats
    tolerance: Floats
    # The sum of the routers' imbalances that exceed counter noise.
    unexplained_bps: Floats
    # Whether `unexplained_bps` is at most `MAX_UNEXPLAINED_SHARE` of the total traffic.
    is_balanced: Bools
    # The index of the router with the largest imbalance.
    worst_router: Ints

    def select_intervals(self, keep_mask: Bools) -> Conservation:
        if keep_mask.all():
            return self
        return Conservation(
            self.bps[keep_mask],
            self.tolerance[keep_mask],
            self.unexplained_bps[keep_mask],
            keep_mask[keep_mask],
            self.worst_router[keep_mask],
        )


def check_conservation(
    network: Network, terminals: Terminals, bps: Floats, requested_tolerance: float
) -> Conservation:
    """Compare each router's ingress and egress load in each interval. `bps` is
    intervals by arcs.
    """
    arcs, routers = network.arc_count, len(network.routers)
    if terminals.arc_count > arcs:
        # Excluded ports have no history, so scale their polled loads with each interval's total.
        scale = np.nansum(bps, axis=1) / (np.nansum(terminals.measured_bps[:arcs]) or 1)
        bps = np.hstack([bps, np.outer(scale, terminals.measured_bps[arcs:])])
    measured_bps = np.nan_to_num(bps)
    incomplete_arcs = np.flatnonzero(np.isnan(bps).any(axis=0))
    leaving, entering = (
        build_summation_matrix(end + 1, routers + 1)[1:]
        for end in get_ends_with_terminals(network, terminals)
    )
    sent, received = (measured_bps @ ends.T for ends in (leaving, entering))
    gains = received - sent
    # An arc with no counter can take up any surplus in its direction.
    for ends, sign in ((leaving, 1), (entering, -1)):
        is_open = np.isnan(bps[:, incomplete_arcs]).astype(float) @ ends[:, incomplete_arcs].T > 0
        gains[is_open & (sign * gains > 0)] = 0
    for port in np.flatnonzero(terminals.is_left_out).tolist():
        gain = gains[:, terminals.router[port]]
        bps[:, terminals.leaves[port]] += gain.clip(0)
        bps[:, terminals.enters[port]] -= gain.clip(max=0)
        gain[:] = 0
    imbalance_bps = (np.abs(gains) - compute_noise_floor_bps(measured_bps.max(axis=0))).clip(0)
    through_bps, noise = (
        np.maximum(sent + received, 1e-30),
        max(MAX_COUNTER_NOISE, requested_tolerance),
    )
    is_noise = imbalance_bps <= noise * through_bps
    required_tolerance = (imbalance_bps / through_bps * is_noise).max(axis=1)
    excess_bps = imbalance_bps * ~is_noise
    unexplained_bps = excess_bps.sum(axis=1)
    return Conservation(
        bps,
        tolerance=np.where(
            required_tolerance <= requested_tolerance,
            requested_tolerance,
            TOLERANCE_MARGIN * required_tolerance,
        ),
        unexplained_bps=unexplained_bps,
        is_balanced=unexplained_bps
        <= MAX_UNEXPLAINED_SHARE * compute_min_total_bps(terminals, measured_bps),
        worst_router=excess_bps.argmax(axis=1),
    )
