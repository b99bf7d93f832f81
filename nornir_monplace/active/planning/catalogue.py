"""Every probe that the candidate beacons could send, and which of them monitor each link."""

from collections.abc import Iterator

import numpy as np

from nornir_monplace.active.paths.addresses import Addresses
from nornir_monplace.active.paths.round_trips import (
    METRIC_TIE_FACTOR,
    ProbeRoutes,
    RoundTrip,
    build_link_set,
)
from nornir_monplace.model.base import Bools, Ints


class ProbeCatalogue:
    """A link is in `link_probed` if some candidate has a link probe for it.

    Only its link probes then count as monitoring it, since every other probe recovers once the IGP
    has rerouted. Any other link is monitored by the path probes that cross it on every route.
    """

    def __init__(
        self, routes: ProbeRoutes, addresses: Addresses, candidates: Bools, link_probes: bool
    ) -> None:
        self.routes = routes
        self.addresses = addresses
        self.candidates = candidates
        self.link_probes = link_probes
        self._senders = np.flatnonzero(candidates & (addresses.probe_family > 0))
        # Link-by-router mask: whether the router has a probe that monitors the link.
        self.watchers = np.zeros((len(routes.network.links), routes.size), bool)
        # For each link, its possible targets, with the beacons off the link that reach each.
        self._remote_targets: dict[int, list[tuple[int, Bools]]] = {
            link: [] for link in routes.ends
        }
        self._direct: dict[int, list[RoundTrip]] = {link: [] for link in routes.ends}
        if link_probes:
            self._find_link_probes()
        self.link_probed = build_link_set(np.flatnonzero(self.watchers.any(axis=1)))
        for link in routes.ends:
            if not self.is_link_probed(link):
                self.watchers[link] = self._find_path_probe_beacons(link, None)
        self.watchable: list[int] = np.flatnonzero(self.watchers.any(axis=1)).tolist()
        # Bit set of the links that only path probes can monitor.
        self.passing = build_link_set(self.watchable) & ~self.link_probed

    def is_link_probed(self, link: int) -> bool:
        return bool(self.link_probed >> link & 1)

    def get_monitored_links(self, trip: RoundTrip) -> int:
        return trip.target_links or trip.on_all_paths & self.passing

    def list_link_trips(self, beacon: int, link: int) -> list[RoundTrip]:
        """The beacon's link probes that keep failing while this link is down."""
        direct = [trip for trip in self._direct[link] if trip.beacon == beacon]
        targets = (target for target, beacons in self._remote_targets[link] if beacons[beacon])
        return direct or [self.routes.build_link_trip(beacon, link, target) for target in targets]

    def iter_path_trips(self, beacon: int) -> Iterator[RoundTrip]:
        targets = np.flatnonzero(self.has_path_probe(beacon, np.arange(self.routes.size)))
        return (self.routes.build_path_trip(beacon, target) for target in targets.tolist())

    def has_path_probe(self, beacon: Ints | int, target: Ints | int) -> Bools:
        """Whether there is a path probe between them. Arrays broadcast."""
        family, distance = self.addresses.probe_family, self.routes.distance
        routed = np.isfinite(distance[beacon, target] + distance[target, beacon])
        is_same_family = (family[beacon] == family[target]) & (family[target] > 0)
        return np.asarray(routed & is_same_family & (beacon != target))

    def find_distinguishing_beacons(self, link: int, other: int) -> Bools:
        """Return a mask of the candidates with a probe that monitors one of `link` and `other` and
        never crosses the other.
        """
        return self._find_beacons_avoiding(link, other) | self._find_beacons_avoiding(other, link)

    def _find_beacons_avoiding(self, link: int, other: int) -> Bools:
        """Return the mask of candidates with a probe that monitors `link` and never crosses
        `other`.
        """
        if not self.is_link_probed(link):
            return (
                self._find_path_probe_beacons(link, other)
                if self.passing >> link & 1
                else self.watchers[link]
            )
        routes = self.routes
        mask = np.zeros(routes.size, bool)
        mask[[trip.beacon for trip in self._direct[link] if not trip.on_any_path >> other & 1]] = (
            True
        )
        for target, reaching in self._remote_targets[link]:
            beacons = np.flatnonzero(reaching)
            crosses_forward = routes.may_cross(
                other, beacons, routes.get_opposite_router(link, target)
            )
            mask[beacons[~crosses_forward & ~routes.may_cross(other, target, beacons)]] = True
        return mask

    def _find_path_probe_beacons(self, link: int, avoided: int | None) -> Bools:
        """Return the mask of candidates with a path probe that always crosses `link`, never
        `avoided`.
        """
        routes, all_routers = self.routes, np.arange(self.routes.size)

        def is_usable(beacon: Ints, target: Ints | int) -> Bools:
            mask = self.has_path_probe(beacon, target)
            if avoided is not None:
                mask &= ~routes.may_cross(avoided, beacon, target)
                mask &= ~routes.may_cross(avoided, target, beacon)
            return mask

        mask = np.zeros(routes.size, bool)
        for direction in routes.directions[link]:
            tail, head, _ = direction
            sources = routes.must_take(link, direction, all_routers, head)
            sinks = routes.must_take(link, direction, tail, all_routers)
            sides = ((sources, sinks, head, True), (sinks, sources, tail, False))
            for beacon_side, target_side, end, outward in sides[: 1 if routes.is_symmetric else 2]:
                beacons = self._senders[beacon_side[self._senders] & ~mask[self._senders]]
                mask[beacons] = is_usable(beacons, end)
                # With symmetric routes, a probe beyond `end` crosses a superset of the links, so
                # skip those targets.
                settled = (
                    self.has_path_probe(beacons, end) if routes.is_symmetric else mask[beacons]
                )
                if (remaining := beacons[~settled][:, None]).size:
                    targets = np.flatnonzero(target_side)
                    pair = (remaining, targets) if outward else (targets, remaining)
                    crossing = routes.must_take(link, direction, *pair) & is_usable(
                        remaining, targets
                    )
                    mask[remaining[:, 0]] = crossing.any(axis=1)
            # A subpath of a detour need not be a route itself, so try every target.
            if (
                routes.detours.arcs
                and (remaining := self._senders[~mask[self._senders]][:, None]).size
            ):
                crossing = routes.must_take(link, direction, remaining, all_routers)
                crossing = crossing | routes.must_take(link, direction, all_routers, remaining)
                mask[remaining[:, 0]] = (crossing & is_usable(remaining, all_routers)).any(axis=1)
        return mask

    def _find_link_probes(self) -> None:
        routes, family = self.routes, self.addresses.get_link_family
        for link, ends in routes.ends.items():
            for target in ends:
                if not family(link, target):
                    continue
                entry_router = routes.get_opposite_router(link, target)
                neighbours = self._list_subnet_routers(link, entry_router)
                is_attached_once = sum(router == target for router, _ in neighbours) <= 1
                for beacon, egress_link in neighbours:
                    if (
                        self.candidates[beacon]
                        and beacon != target
                        and family(egress_link, beacon) == family(link, target)
                        and is_attached_once
                        and sum(router == beacon for router, _ in neighbours) == 1
                    ):
                        trip = routes.build_direct_trip(beacon, egress_link, link, target)
                        for watched in {egress_link, link}:
                            self._direct[watched].append(trip)
                            self.watchers[watched, beacon] = True
                if routed := self.addresses.get_routed_family(link, target):
                    beacons = find_sources_crossing_link(routes, link, target) & self.candidates
                    beacons &= self.addresses.probe_family == routed
                    beacons[[target, *(router for router, _ in neighbours)]] = False
                    self._remote_targets[link].append((target, beacons))
                    self.watchers[link] |= beacons

    def _list_subnet_routers(self, link: int, entry_router: int) -> list[tuple[int, int]]:
        """Return (router, attaching link) for `entry_router` or, if it is a segment, for each
        router on it.
        """
        if not self.routes.is_segment[entry_router]:
            return [(entry_router, link)]
        return [
            (self.routes.get_opposite_router(i, entry_router), i)
            for i in self.routes.links_of[entry_router]
        ]


def find_sources_crossing_link(routes: ProbeRoutes, link: int, target: int) -> Bools:
    """The routers whose packets to the target's address on a link all cross that link.

    Both ends advertise the subnet, each at its own metric, and the cheaper one gets the packet.
    """
    entry_router, network_link = (
        routes.get_opposite_router(link, target),
        routes.network.links[link],
    )
    inward, outward = network_link.metric, network_link.reverse_metric
    if routes.ends[link][0] == target:
        inward, outward = outward, inward
    distance_via_entry = routes.distance[:, entry_router] + (
        0 if routes.is_segment[entry_router] else inward
    )
    distance_via_target = routes.distance[:, target] + outward
    # With asymmetric metrics, the path to `entry_router` may cross `target`, which then receives
    # the packet.
    through = routes.distance[:, target] + routes.distance[target, entry_router]
    avoids_target = routes.distance[:, entry_router] * METRIC_TIE_FACTOR < through
    mask = (
        (distance_via_entry * METRIC_TIE_FACTOR < distance_via_target)
        & avoids_target
        & np.isfinite(routes.distance[target])
    )
    # The metrics determine which end receives the packet only if the routes to the ends are
    # shortest paths.
    for on_subnet in routes.links_of[entry_router] if routes.is_segment[entry_router] else [link]:
        for end in routes.ends[on_subnet]:
            mask &= routes.is_shortest(end)
    return np.asarray(mask)
