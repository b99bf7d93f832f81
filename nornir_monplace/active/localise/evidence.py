"""Probe results as constraints on links, and the links that those prove up or down.

Traffic may still be routed over a failed link, or the IGP may have rerouted around it. These rules
hold in both cases, for any number of failures:

- A probe that fails, or leaves its planned routes, has a failed link on one of those routes.
- A link probe that passes has crossed its link, unless a link of its `approach` has failed.
- A probe that passes has crossed the links of its route that are bridges.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from operator import and_, or_
from typing import NamedTuple

from nornir_monplace.active.localise.traceroute import HopReader
from nornir_monplace.active.paths.round_trips import (
    EVERY_LINK,
    ProbeRoutes,
    RoundTrip,
    iter_set_bits,
)
from nornir_monplace.model.diagnosis import ProbeResult

# A verdict that trusts path probes must survive the rerouting of this many failed links.
_MAX_REROUTED_LINKS = 2


class FailedProbe(NamedTuple):
    """A probe that was lost or rerouted, which implies that one of `links` is down."""

    probe: int
    trip: RoundTrip
    links: int
    # False for a probe that got a reply over an unplanned path.
    lost: bool


def union_bit_sets(sets: Iterable[int]) -> int:
    return reduce(or_, sets, 0)


def intersect_suspect_links(failed_probes: Iterable[FailedProbe]) -> int:
    return reduce(and_, (failed_probe.links for failed_probe in failed_probes), EVERY_LINK)


class Evidence:
    def __init__(
        self,
        routes: ProbeRoutes,
        trips: Sequence[RoundTrip],
        reader: HopReader,
        results: Mapping[int, ProbeResult],
    ) -> None:
        self.routes = routes
        self._link_probed = union_bit_sets(trip.target_links for trip in trips)
        # `answered`: the trips that got a reply. `passed`: those of them not known to have been
        # rerouted.
        self.answered: list[RoundTrip] = []
        self.passed: list[RoundTrip] = []
        self.alive: set[int] = set()
        failed_probes, crossed = [], 0
        for i, result in results.items():
            trip, bypassed_links = trips[i], 0
            if result.hops:
                traced = reader.read(trip, result.hops)
                crossed, bypassed_links = crossed | traced.crossed, traced.left
                self.alive |= traced.routers
            if result.ok:
                self.answered.append(trip)
                self.alive |= {trip.beacon, trip.target}
                crossed |= trip.on_all_paths & routes.bridges
            if bypassed_links or not result.ok:
                failed_probes.append(
                    FailedProbe(i, trip, bypassed_links or trip.on_any_path, lost=not result.ok)
                )
            else:
                self.passed.append(trip)
        rules = [(trip.approach, trip.target_links) for trip in self.passed if trip.target_links]
        rules.sort(key=lambda rule: rule[0].bit_count())
        self.up = _compute_closure(crossed, rules)
        self._rules = [rule for rule in rules if rule[1] & ~self.up]
        self.alive |= {router for link in iter_set_bits(self.up) for router in routes.ends[link]}
        self.failed_probes = [
            failed_probe for failed_probe in failed_probes if failed_probe.links & ~self.up
        ]
        self.unexplained = [
            failed_probe for failed_probe in failed_probes if not failed_probe.links & ~self.up
        ]
        self.unanswered_beacons = self._find_unanswered_beacons(failed_probes)
        # The links that a passing probe crossed, unless the IGP has rerouted around them.
        self.not_dropping = union_bit_sets(trip.on_all_paths for trip in self.passed)

    def _find_unanswered_beacons(self, failed_probes: Sequence[FailedProbe]) -> set[int]:
        """Return the beacons that get no reply, where no single link explains it.

        Their probing process may have failed.
        """
        by_beacon = defaultdict(list)
        for failed_probe in failed_probes:
            by_beacon[failed_probe.trip.beacon].append(failed_probe)
        answered = {trip.beacon for trip in self.answered}
        return {
            b
            for b in by_beacon.keys() - answered
            if not intersect_suspect_links(by_beacon[b]) & ~self.up
        }

    @cached_property
    def cleared(self) -> int:
        """`up`, plus the links with no link probe that a passing path probe crosses.

        Links that a rerouted probe bypassed are excluded. If any result contradicts the path
        probes, this equals `up`.
        """
        bypassed_links = union_bit_sets(
            failed_probe.links for failed_probe in self.failed_probes if not failed_probe.lost
        )
        presumed_up = _compute_closure(
            self.up | self.not_dropping & ~self._link_probed & ~bypassed_links, self._rules
        )
        is_contradicted = any(
            not failed_probe.links & ~presumed_up for failed_probe in self._trusted_failures
        )
        return self.up if is_contradicted else presumed_up

    @cached_property
    def down(self) -> int:
        """The links that are down in every explanation."""
        return self._find_necessarily_down_links(self.up)

    def find_presumed_down_links(self) -> int:
        """Return the links not in `down` that must be down if all of `cleared` is up, except those
        for which a cut of at most `_MAX_REROUTED_LINKS` other links explains the lost probes.
        """
        if self.cleared == self.up:
            return 0
        additional = iter_set_bits(self._find_necessarily_down_links(self.cleared) & ~self.down)
        return union_bit_sets(
            1 << link for link in additional if not self._can_small_cut_explain(link)
        )

    def is_consistent_with(self, down: int) -> bool:
        """Return whether the passing probes could have passed with exactly the links in the bit set
        `down` failed.
        """
        return not down & self.up and not any(
            target_links & down and not approach & down for approach, target_links in self._rules
        )

    @cached_property
    def _trusted_failures(self) -> list[FailedProbe]:
        return [
            failed_probe
            for failed_probe in self.failed_probes
            if failed_probe.trip.beacon not in self.unanswered_beacons
        ]

    def _find_necessarily_down_links(self, up: int) -> int:
        """The links that, if up, would leave some failed probe with no failed link."""
        suspects = {failed_probe.links & ~up for failed_probe in self._trusted_failures}
        rules = [rule for rule in self._rules if rule[1] & ~up]
        approach_links = union_bit_sets(approach for approach, _ in rules)
        down_links = union_bit_sets(links for links in suspects if links.bit_count() == 1)
        for link in iter_set_bits(approach_links & ~up & ~down_links) if suspects else ():
            assumed = _compute_closure(up | 1 << link, rules)
            if any(not links & ~assumed for links in suspects):
                down_links |= 1 << link
        return down_links

    def _can_small_cut_explain(self, assumed_up_link: int) -> bool:
        """Return whether a cut of at most `_MAX_REROUTED_LINKS` links other than `assumed_up_link`
        could disconnect the ends of each lost probe.
        """
        from networkx import Graph, maximum_flow_value
        from networkx.utils import UnionFind

        ends, up = self.routes.ends, self.up | 1 << assumed_up_link
        component = UnionFind()
        for pair in (*(ends[i] for i in iter_set_bits(up)), *(t[:2] for t in self.answered)):
            component.union(*pair)
        lost = (f.trip for f in self._trusted_failures if f.lost and not f.trip.target_links & ~up)
        disconnected_pairs = {(component[trip.beacon], component[trip.target]) for trip in lost}
        if any(a == b for a, b in disconnected_pairs):
            return False
        graph = Graph()
        graph.add_nodes_from(component[router] for router in range(self.routes.size))
        for link, (a, b) in ends.items():
            if self.routes.directions[link] and component[a] != component[b]:
                edge_data = graph.get_edge_data(component[a], component[b], {"capacity": 0})
                graph.add_edge(component[a], component[b], capacity=edge_data["capacity"] + 1)
        return all(
            maximum_flow_value(graph, a, b) <= _MAX_REROUTED_LINKS for a, b in disconnected_pairs
        )


def _compute_closure(up: int, rules: Sequence[tuple[int, int]]) -> int:
    """Extend the bit set `up` to a fixed point. A rule (a, b) adds b if all of a is up."""
    while True:
        pending = []
        for rule in rules:
            if rule[0] & up == rule[0]:
                up |= rule[1]
            else:
                pending.append(rule)
        if len(pending) == len(rules):
            return up
        rules = pending
