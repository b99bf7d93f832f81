"""Failure detection and single-failure localisation, as constraints of the beacon set cover."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nornir_monplace.active.paths.round_trips import (
    EVERY_LINK,
    RoundTrip,
    build_link_set,
    iter_set_bits,
)
from nornir_monplace.active.planning.catalogue import ProbeCatalogue
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools

_NEW_PAIRS_PER_LINK = 2


def iter_indistinguishable_links(crossed: list[int], link: int) -> Iterator[int]:
    """Yield the links whose failure the probes may not distinguish from that of `link`.

    `crossed[i]` holds the links that every probe monitoring link `i` may cross.
    """
    others = iter_set_bits(crossed[link] & ~(1 << link))
    return (other for other in others if crossed[other] >> link & 1)


class LinkPairConstraints:
    """`goal: single`: for each two links, a probe that watches one and never crosses the other."""

    def __init__(self, catalogue: ProbeCatalogue, deadline: Deadline) -> None:
        self._catalogue = catalogue
        self._deadline = deadline
        self._distinguishing_cache: dict[tuple[int, int], Bools] = {}
        self._by_path: dict[int, dict[int, int]] = {}
        # True if the deadline expired during a search for pairs.
        self.pair_search_timed_out = False

    def get_distinguishing_beacons(self, link: int, other: int) -> Bools:
        pair = (min(link, other), max(link, other))
        if pair not in self._distinguishing_cache:
            self._distinguishing_cache[pair] = self._catalogue.find_distinguishing_beacons(*pair)
        return self._distinguishing_cache[pair]

    def iter_violated_pair_rows(self, selected: Bools) -> Iterator[Bools]:
        """For some link pairs that `selected` cannot distinguish, yield the candidates that can."""
        watchers = self._catalogue.watchers
        crossed = self._compute_crossed_links(selected)
        has_more = (watchers & ~selected).any(axis=1)
        for link in np.flatnonzero(has_more & watchers[:, selected].any(axis=1)).tolist():
            row_count = 0
            for other in iter_indistinguishable_links(crossed, link):
                if self._deadline.expired:
                    self.pair_search_timed_out = True
                    return
                row = self.get_distinguishing_beacons(link, other)
                if row.any() and not row[selected].any():
                    yield row
                    if (row_count := row_count + 1) == _NEW_PAIRS_PER_LINK:
                        break

    def _compute_crossed_links(self, selected: Bools) -> list[int]:
        catalogue = self._catalogue
        crossed = [EVERY_LINK] * len(catalogue.watchers)
        for link in iter_set_bits(catalogue.link_probed):
            for beacon in np.flatnonzero(catalogue.watchers[link] & selected).tolist():
                for trip in catalogue.list_link_trips(beacon, link):
                    crossed[link] &= trip.on_any_path
                if crossed[link].bit_count() == 1:
                    break
        for beacon in np.flatnonzero(selected).tolist() if catalogue.passing else ():
            for link, links in self._compute_path_crossed_links(beacon).items():
                crossed[link] &= links
        return crossed

    def _compute_path_crossed_links(self, beacon: int) -> dict[int, int]:
        if beacon not in self._by_path:
            crossed = self._by_path[beacon] = {}
            for trip in self._catalogue.iter_path_trips(beacon):
                for link in iter_set_bits(self._catalogue.get_monitored_links(trip)):
                    existing = crossed.get(link)
                    if existing is None or existing & ~trip.on_any_path:
                        crossed[link] = (
                            trip.on_any_path if existing is None else existing & trip.on_any_path
                        )
        return self._by_path[beacon]


@dataclass(frozen=True)
class ProbeSet:
    """Each entry lists equivalent probes, of which one must be sent."""

    entries: list[list[RoundTrip]]
    # False if the deadline expired before every candidate's probes were examined.
    complete: bool


def build_probe_set(catalogue: ProbeCatalogue, deadline: Deadline) -> ProbeSet:
    """Build the probe set of Nguyen and Thiran, for `goal: multiple`.

    For each link it keeps the monitoring probes whose link sets are minimal under inclusion. So a
    probe is dropped exactly when its link set is a union of smaller probes' link sets.
    """
    minimal_by_link: dict[int, dict[int, list[RoundTrip]]] = {
        link: {} for link in catalogue.watchable
    }
    for link, minimal in minimal_by_link.items():
        if single_link_trips := _list_single_link_trips(catalogue, link):
            minimal[1 << link] = single_link_trips
    open_links = [link for link, minimal in minimal_by_link.items() if not minimal]
    required_links, unseen = build_link_set(open_links), np.ones(len(open_links), bool)
    watchers = catalogue.watchers[open_links]
    complete = True
    for beacon in np.argsort(-watchers.sum(axis=0), kind="stable").tolist():
        if not watchers[:, beacon].any():
            break
        if deadline.expired and not watchers[unseen, beacon].any():
            complete = False
            continue
        unseen &= ~watchers[:, beacon]
        for link, trip in _iter_monitoring_trips(catalogue, beacon, required_links):
            _add_if_minimal(minimal_by_link[link], trip)
    entries = {
        tuple(trips): None for minimal in minimal_by_link.values() for trips in minimal.values()
    }
    return ProbeSet([list(trips) for trips in entries], complete)


def _list_single_link_trips(catalogue: ProbeCatalogue, link: int) -> list[RoundTrip]:
    """Return the probes that cross only `link`. Most links have one, which avoids the
    full search.
    """
    routes, trips = catalogue.routes, []
    for beacon in routes.ends[link]:
        if not catalogue.watchers[link, beacon]:
            continue
        if catalogue.is_link_probed(link):
            trips += [
                t for t in catalogue.list_link_trips(beacon, link) if t.on_any_path == 1 << link
            ]
            continue
        target, directions = routes.get_opposite_router(link, beacon), routes.directions[link]
        both_ways = len(directions) == 2 and all(
            routes.must_take(link, direction, *direction[:2]) for direction in directions
        )
        if both_ways and catalogue.has_path_probe(beacon, target):
            trips.append(RoundTrip(beacon, target, 1 << link, 1 << link))
    return trips


def _iter_monitoring_trips(
    catalogue: ProbeCatalogue, beacon: int, required_links: int
) -> Iterator[tuple[int, RoundTrip]]:
    for link in iter_set_bits(required_links & catalogue.link_probed):
        yield from ((link, trip) for trip in catalogue.list_link_trips(beacon, link))
    for trip in catalogue.iter_path_trips(beacon) if required_links & catalogue.passing else ():
        yield from (
            (link, trip)
            for link in iter_set_bits(catalogue.get_monitored_links(trip) & required_links)
        )


def _add_if_minimal(minimal: dict[int, list[RoundTrip]], trip: RoundTrip) -> None:
    if trip.on_any_path not in minimal:
        if any(links & trip.on_any_path == links for links in minimal):
            return
        for links in [links for links in minimal if links & trip.on_any_path == trip.on_any_path]:
            del minimal[links]
    minimal.setdefault(trip.on_any_path, []).append(trip)
