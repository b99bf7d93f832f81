"""The candidate causes of loss or delay, and the probes that each would affect.

Candidate `i` is link `i`. The routers follow the links, as policers of the echoes that they answer.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.active.localise.regression import Crossing, Design
from nornir_monplace.active.paths.round_trips import (
    ProbeRoutes,
    RoundTrip,
    build_link_set,
    iter_set_bits,
)

# In nats. Where a link and a router explain the results equally well, the link is named.
_ROUTER_PENALTY = 2.0


def build_design(
    routes: ProbeRoutes, trips: Sequence[RoundTrip], background_bounds: tuple[float, float]
) -> Design:
    link_count = len(routes.network.links)
    entries: dict[Crossing, list[tuple[int, int]]] = {crossing: [] for crossing in Crossing}
    # By router: its links that probes to it cross, and those that probes through it cross.
    terminating, transit = [0] * routes.size, [0] * routes.size
    for probe, trip in enumerate(trips):
        both_ways, possibly_both_ways = _find_links_crossed_both_ways(routes, trip)
        for crossing, links in (
            (Crossing.BOTH_WAYS, both_ways),
            (Crossing.ONE_WAY, trip.on_all_paths & ~possibly_both_ways),
            (Crossing.ONE_OR_BOTH_WAYS, trip.on_all_paths & possibly_both_ways & ~both_ways),
            (Crossing.POSSIBLE, trip.on_any_path & ~trip.on_all_paths),
        ):
            entries[crossing] += [(link, probe) for link in iter_set_bits(links)]
        entries[Crossing.TARGET].append((link_count + trip.target, probe))
        terminating[trip.target] |= trip.on_all_paths & build_link_set(routes.links_of[trip.target])
        for link in iter_set_bits(trip.on_all_paths):
            for router in routes.ends[link]:
                if router != trip.target:
                    transit[router] |= 1 << link
    # A router can be a cause only if one of its links is crossed both by probes to it and by
    # transit probes.
    is_testable = [bool(a & b) for a, b in zip(terminating, transit, strict=True)]
    shape = (link_count + routes.size, len(trips))
    return Design(
        incidence=[
            csr_array((np.ones(len(pairs)), tuple(np.array(pairs, int).reshape(-1, 2).T)), shape)
            for pairs in entries.values()
        ],
        penalty=np.r_[np.zeros(link_count), np.where(is_testable, _ROUTER_PENALTY, np.inf)],
        hop_counts=np.array([_count_hops(trip) for trip in trips]),
        background_bounds=background_bounds,
    )


def _count_hops(trip: RoundTrip) -> float:
    """Return the link count of `trip`. A link on only some equal-cost routes counts as half."""
    return (trip.on_all_paths.bit_count() + trip.on_any_path.bit_count()) / 2


def _find_links_crossed_both_ways(routes: ProbeRoutes, trip: RoundTrip) -> tuple[int, int]:
    """Return the links that `trip` crosses in both directions on all routes, and on any route."""
    if trip.is_direct:
        return trip.target_links, trip.target_links
    last_outward_router = (
        trip.target if trip.link is None else routes.get_opposite_router(trip.link, trip.target)
    )
    outward, back = (
        routes.get_path_tree(trip.beacon, True),
        routes.get_path_tree(trip.beacon, False),
    )
    return (
        (outward.on_all_paths[last_outward_router] | trip.target_links)
        & back.on_all_paths[trip.target],
        (outward.on_any_path[last_outward_router] | trip.target_links)
        & back.on_any_path[trip.target],
    )
