"""Greedy probe selection for given beacons, balanced and within each beacon's capacity."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from operator import and_

import numpy as np

from nornir_monplace.active.paths.round_trips import (
    EVERY_LINK,
    RoundTrip,
    build_link_set,
    iter_set_bits,
)
from nornir_monplace.active.planning.catalogue import ProbeCatalogue
from nornir_monplace.active.planning.goals import iter_indistinguishable_links
from nornir_monplace.active.planning.running_probes import RunningProbes
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Ints

# A link's probe is selected from this many nearest beacons, if they have capacity.
_MAX_NEAREST_BEACONS = 6

# A heap of one beacon's probes, the shortest first.
_Queue = list[tuple[int, int, RoundTrip]]


class ProbeSelection:
    """`required_counts` is the number of distinct beacons that must monitor each link."""

    def __init__(
        self,
        catalogue: ProbeCatalogue,
        selected: Bools,
        capacity: Ints,
        required_counts: Ints,
        running: RunningProbes,
        deadline: Deadline,
    ) -> None:
        self._catalogue = catalogue
        self._selected = selected
        self._capacity: list[int] = capacity.tolist()
        self._required_counts: list[int] = required_counts.tolist()
        self._running = running
        self._deadline = deadline
        self.load = [0] * len(selected)
        # Each selected probe, and whether it is retained even if other probes monitor its links.
        self.trips: dict[RoundTrip, bool] = {}
        self._watching: list[list[RoundTrip]] = [[] for _ in self._required_counts]
        # For each link, the links that every probe watching it may cross.
        self.crossed = [EVERY_LINK] * len(self._required_counts)

    def is_missing_beacons(self, link: int) -> bool:
        return len({trip.beacon for trip in self._watching[link]}) < self._required_counts[link]

    def is_watched(self, link: int) -> bool:
        return bool(self._watching[link])

    def list_indistinguishable_links(self, link: int) -> list[int]:
        return (
            list(iter_indistinguishable_links(self.crossed, link)) if self._watching[link] else []
        )

    def select_one_probe(self, trips: Iterable[RoundTrip], keep: bool = True) -> bool:
        """Ensure that one of `trips` is selected, preferring running probes and then the least
        loaded beacon. Return False if none of their selected beacons has capacity.
        """
        trips = [trip for trip in trips if self._selected[trip.beacon]]
        if any(trip in self.trips for trip in trips):
            return True
        if available := list(filter(self._has_capacity, trips)):
            available = self._prefer_running(available)
            self._add_trip(
                min(available, key=lambda t: (self.load[t.beacon], t.on_any_path.bit_count())), keep
            )
        return bool(available)

    def cover_link(self, link: int) -> None:
        """Add probes until `link` has its required number of beacons, or none has capacity."""
        while self.is_missing_beacons(link):
            if not self.select_one_probe(
                (t for t in self._list_trips_for_link(link) if self._is_from_new_beacon(t, link)),
                False,
            ):
                return

    def distinguish_links(self, link: int, other: int) -> None:
        """Add the probe that distinguishes `link` from `other` and the most other pairs too."""
        if not self.crossed[link] >> other & self.crossed[other] >> link & 1:
            return
        eligible = [
            trip
            for watched, avoided in ((link, other), (other, link))
            for trip in self._list_trips_for_link(watched)
            if not trip.on_any_path >> avoided & 1 and self._has_capacity(trip)
        ]
        if eligible := self._prefer_running(eligible):
            eligible.sort(key=lambda trip: (self.load[trip.beacon], trip.on_any_path.bit_count()))
            self._add_trip(
                eligible[0]
                if self._deadline.expired
                else max(eligible, key=self._count_distinguished_pairs),
                False,
            )

    def complete_selection(self) -> None:
        """Cover every link and distinguish every pair, as far as the selected beacons can."""
        self._select_link_probes()
        self._cover_by_paths()
        for link in self._catalogue.watchable:
            self.cover_link(link)
        for link in self._catalogue.watchable:
            if self._watching[link]:
                always_crossed = reduce(and_, self._iter_available_routes(link), self.crossed[link])
                for other in self.list_indistinguishable_links(link):
                    if not always_crossed >> other & 1 or not self._watching[other]:
                        self.distinguish_links(link, other)
        for trip, keep in reversed(list(self.trips.items())):
            if not keep:
                self._remove_if_redundant(trip)

    def add_router_probes(self) -> None:
        """Add a probe to each router whose failure would otherwise be ambiguous.

        It would resemble a link failure if all probes to the router enter by one link, or a silent
        beacon if the router is a beacon.
        """
        catalogue, routes = self._catalogue, self._catalogue.routes
        trips_by_target: dict[int, list[RoundTrip]] = defaultdict(list)
        for trip in self.trips:
            trips_by_target[trip.target].append(trip)
        is_beacon = np.greater(self.load, 0)
        beacons = np.flatnonzero(is_beacon)
        for router in range(routes.size):
            target_links = {trip.link for trip in trips_by_target[router]}
            has_single_ingress = len(routes.links_of[router]) > 1 and len(target_links) < 2
            if None in target_links or not (has_single_ingress or is_beacon[router]):
                continue
            eligible = beacons[catalogue.has_path_probe(beacons, router)]
            distances = routes.distance[eligible, router]
            order = np.argsort(distances, kind="stable")
            nearest = eligible[order[:_MAX_NEAREST_BEACONS]]
            paths = [routes.build_path_trip(beacon, router) for beacon in nearest.tolist()]
            # A probe over another ingress link distinguishes a dead router from a failed link even
            # before the IGP has rerouted.
            ingress_links = build_link_set(link for link in target_links if link is not None)
            if not self.select_one_probe(
                trip for trip in paths if not trip.on_any_path & ingress_links
            ):
                others = (t for i in routes.links_of[router] for t in self._list_trips_for_link(i))
                disjoint = [
                    t for t in others if t.target == router and not t.on_any_path & ingress_links
                ]
                if is_beacon[router] or not self.select_one_probe(disjoint):
                    self.select_one_probe(paths)

    def _select_link_probes(self) -> None:
        """Select a link probe for each link, outwards from the beacons, using the least loaded
        beacon first.

        Where possible, a probe crosses only links whose probes were selected earlier. The failed
        link is then the first in that order whose probe fails, whether or not the IGP has rerouted.
        """
        unclaimed = build_link_set(
            i for i in iter_set_bits(self._catalogue.link_probed) if not self._watching[i]
        )
        trips_by_link = {link: self._list_nearest_trips(link) for link in iter_set_bits(unclaimed)}
        ready: dict[int, _Queue] = defaultdict(list)
        ready_running: dict[int, _Queue] = defaultdict(list)
        blocked: dict[int, list[RoundTrip]] = defaultdict(list)

        def enqueue_trips(trips: Iterable[RoundTrip]) -> None:
            for trip in trips:
                if not trip.target_links & unclaimed:
                    continue
                if blocking := trip.on_any_path & ~trip.target_links & unclaimed:
                    blocked[blocking.bit_length() - 1].append(trip)
                else:
                    entry = (trip.on_any_path.bit_count(), trip.target_links.bit_length(), trip)
                    queues = ready_running if trip in self._running else ready
                    heapq.heappush(queues[trip.beacon], entry)

        enqueue_trips(trip for trips in trips_by_link.values() for trip in trips)
        for link in sorted(
            trips_by_link,
            key=lambda i: min((t.on_any_path.bit_count() for t in trips_by_link[i]), default=0),
        ):
            while unclaimed >> link & 1:
                trip = self._pop_ready_trip(ready_running, unclaimed) or self._pop_ready_trip(
                    ready, unclaimed
                )
                in_order = trip is not None
                trip = trip or self._find_min_blocked_trip(trips_by_link[link], unclaimed)
                if trip is not None:
                    self._add_trip(trip, keep=in_order)
                claimed = 1 << link if trip is None else trip.target_links
                unclaimed &= ~claimed
                for freed in iter_set_bits(claimed):
                    enqueue_trips(blocked.pop(freed, ()))

    def _pop_ready_trip(self, ready: dict[int, _Queue], unclaimed: int) -> RoundTrip | None:
        for beacon in sorted(ready, key=self.load.__getitem__):
            while ready[beacon] and self.load[beacon] < self._capacity[beacon]:
                if (trip := heapq.heappop(ready[beacon])[-1]).target_links & unclaimed:
                    return trip
            del ready[beacon]
        return None

    def _find_min_blocked_trip(
        self, trips: Sequence[RoundTrip], unclaimed: int
    ) -> RoundTrip | None:
        return min(
            self._prefer_running(list(filter(self._has_capacity, trips))),
            key=lambda trip: ((trip.on_any_path & unclaimed).bit_count(), self.load[trip.beacon]),
            default=None,
        )

    def _list_nearest_trips(self, link: int) -> list[RoundTrip]:
        catalogue = self._catalogue
        beacons = np.flatnonzero(catalogue.watchers[link] & self._selected)
        a, b = catalogue.routes.ends[link]
        to_a, to_b = (catalogue.routes.distance[beacons, end] for end in (a, b))
        distances = np.minimum(to_a, to_b)
        nearest = beacons[np.argsort(distances, kind="stable")[:_MAX_NEAREST_BEACONS]].tolist()
        senders = self._running.list_link_beacons(link)
        nearest += [b for b in senders if b not in nearest and b in beacons]
        return [trip for beacon in nearest for trip in catalogue.list_link_trips(beacon, link)]

    def _prefer_running(self, trips: list[RoundTrip]) -> list[RoundTrip]:
        return [trip for trip in trips if trip in self._running] or trips

    def _cover_by_paths(self) -> None:
        """The greedy set cover, for the links that have no link probe."""
        watched_by = self._catalogue.get_monitored_links
        unwatched = build_link_set(
            i for i in iter_set_bits(self._catalogue.passing) if not self._watching[i]
        )
        if not unwatched:
            return
        for trip in filter(self._running.__contains__, self._paths):
            if watched_by(trip) & unwatched and self._has_capacity(trip):
                self._add_trip(trip, keep=False)
                unwatched &= ~trip.on_all_paths
        queue = [(-watched_by(t).bit_count(), 0, i) for i, t in enumerate(self._paths)]
        heapq.heapify(queue)
        while queue and unwatched:
            *stale, i = heapq.heappop(queue)
            trip = self._paths[i]
            gain = (watched_by(trip) & unwatched).bit_count()
            if not gain or not self._has_capacity(trip):
                continue
            if [-gain, self.load[trip.beacon]] == stale or self._deadline.expired:
                self._add_trip(trip, keep=False)
                unwatched &= ~trip.on_all_paths
            else:
                heapq.heappush(queue, (-gain, self.load[trip.beacon], i))

    @cached_property
    def _paths(self) -> list[RoundTrip]:
        catalogue = self._catalogue
        beacons = np.flatnonzero(self._selected).tolist()
        return [
            t
            for b in beacons
            for t in catalogue.iter_path_trips(b)
            if catalogue.get_monitored_links(t)
        ]

    @cached_property
    def _paths_by_link(self) -> dict[int, list[RoundTrip]]:
        paths_by_link = defaultdict(list)
        for trip in self._paths:
            for link in iter_set_bits(self._catalogue.get_monitored_links(trip)):
                paths_by_link[link].append(trip)
        return paths_by_link

    def _list_trips_for_link(self, link: int) -> list[RoundTrip]:
        catalogue = self._catalogue
        if not catalogue.is_link_probed(link):
            return self._paths_by_link[link] if catalogue.passing >> link & 1 else []
        beacons = np.flatnonzero(catalogue.watchers[link] & self._selected).tolist()
        return [trip for beacon in beacons for trip in catalogue.list_link_trips(beacon, link)]

    def _iter_available_routes(self, link: int) -> Iterator[int]:
        if self.list_indistinguishable_links(link):
            yield from (
                trip.on_any_path
                for trip in self._list_trips_for_link(link)
                if self._has_capacity(trip)
            )

    def _has_capacity(self, trip: RoundTrip) -> bool:
        return self.load[trip.beacon] < self._capacity[trip.beacon]

    def _is_from_new_beacon(self, trip: RoundTrip, link: int) -> bool:
        return all(other.beacon != trip.beacon for other in self._watching[link])

    def _count_distinguished_pairs(self, trip: RoundTrip) -> int:
        """Count the indistinguishable link pairs that `trip` would distinguish."""
        return sum(
            self.crossed[other] >> link & 1
            for link in iter_set_bits(self._catalogue.get_monitored_links(trip))
            if self._watching[link]
            for other in iter_set_bits(self.crossed[link] & ~trip.on_any_path)
        )

    def _add_trip(self, trip: RoundTrip, keep: bool) -> None:
        self.trips[trip] = keep
        self.load[trip.beacon] += 1
        for link in iter_set_bits(self._catalogue.get_monitored_links(trip)):
            self._watching[link].append(trip)
            self.crossed[link] &= trip.on_any_path

    def _remove_if_redundant(self, trip: RoundTrip) -> None:
        remaining, crossed = {}, {}
        for link in iter_set_bits(self._catalogue.get_monitored_links(trip)):
            remaining[link] = [other for other in self._watching[link] if other != trip]
            if len({other.beacon for other in remaining[link]}) < self._required_counts[link]:
                return
            crossed[link] = reduce(and_, (other.on_any_path for other in remaining[link]))
        for link, links in crossed.items():
            for other in iter_set_bits(links & ~self.crossed[link]):
                if crossed.get(other, self.crossed[other]) >> link & 1:
                    return
        del self.trips[trip]
        self.load[trip.beacon] -= 1
        for link in remaining:
            self._watching[link], self.crossed[link] = remaining[link], crossed[link]
