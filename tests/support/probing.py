"""Simulate probe packets hop by hop under failures, independently of the package's routing."""

import math
import random
from dataclasses import replace
from functools import cache
from ipaddress import ip_address

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nornir_monplace.model.diagnosis import ProbeResult
from nornir_monplace.model.network import End, Link, Router
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import make_plan
from tests.support.networks import build_random_network

# The states of a failed link. Silent: it drops packets and the IGP still uses it. Rerouted: the IGP
# avoids it, and its ports stay up. Down: its ports and their addresses are removed too.
STATES = ("silent", "rerouted", "down")


def assign_addresses(net, platform=None, base="10.0.0.0"):
    """The network with a loopback on each router and an address on each end of a link."""
    first = ip_address(base)
    routers = tuple(
        r if r.is_segment else replace(r, platform=platform, loopback=str(first + 2**20 + i))
        for i, r in enumerate(net.routers)
    )
    links = list(net.links)
    for i, link in enumerate(links):
        if link.b is not None:
            remote_address = (
                None if net.get_router(link.b.device).is_segment else str(first + 2 * i + 1)
            )
            a = replace(link.a, address=str(first + 2 * i))
            links[i] = replace(link, a=a, b=replace(link.b, address=remote_address))
    return replace(net, routers=routers, links=tuple(links))


def add_lan_segment(net, attached, metric=1):
    lan = [Link(End(name, "lan0"), End("lan", name), metric, 0) for name in attached]
    routers = (*net.routers, Router("lan", is_segment=True))
    return replace(net, routers=routers, links=(*net.links, *lan))


def break_metric_ties(net, rng):
    """With each metric raised so little that only the choice among equal-cost routes changes."""
    perturbations = ((link, rng.random() * 1e-4) for link in net.links)
    links = (
        replace(k, metric=k.metric + e, reverse_metric=k.reverse_metric + e)
        for k, e in perturbations
    )
    return replace(net, links=tuple(links))


class PacketSimulator:
    """`failed` maps links' positions to one of STATES. `dead` routers answer and send nothing."""

    def __init__(self, net, failed=None, dead=()):
        self.net, self.failed, self.dead = net, failed or {}, {net.index[name] for name in dead}
        self.numbers = {link.name: i for i, link in enumerate(net.links)}
        self.leaving = [[] for _ in net.routers]
        cheapest = {}
        for i, link in enumerate(net.links):
            if link.b is not None and self.failed.get(i, "silent") == "silent":
                for tail, head, metric in self._get_link_arcs(i):
                    if metric < cheapest.get((head, tail), math.inf):
                        cheapest[head, tail] = metric
                    self.leaving[tail].append((i, head, metric))
        coordinates = tuple(np.array(list(cheapest), int).reshape(-1, 2).T)
        backwards = csr_array((list(cheapest.values()), coordinates), shape=(len(net.routers),) * 2)
        self.distance_to = cache(lambda router: dijkstra(backwards, indices=router))

    def _get_link_arcs(self, i):
        link = self.net.links[i]
        a, b = self.net.index[link.a.device], self.net.index[link.b.device]
        return [(a, b, link.metric), (b, a, link.reverse_metric)]

    def _build_next_hop_lookup(self, target, link):
        """Each router's next hops, as (link, router), to a loopback or to an address on a link."""
        distance, local_router = self.distance_to(target), None
        if link is not None:
            arcs_by_tail = {
                tail: (head, metric) for tail, head, metric in self._get_link_arcs(link)
            }
            local_router, outward = arcs_by_tail[target]
            if self.net.routers[local_router].is_segment:
                distance = self.distance_to(local_router)
            else:
                # Each end that is alive advertises the subnet, at its own metric.
                advertisements = ((target, outward), (local_router, arcs_by_tail[local_router][1]))
                costs = [self.distance_to(r) + m for r, m in advertisements if r not in self.dead]
                distance = np.min(costs or [distance + math.inf], axis=0)
                if self.failed.get(link) == "silent":
                    distance = np.minimum(*(self.distance_to(r) + m for r, m in advertisements))

        def get_next_hops(router):
            if router == local_router:
                return [(link, target)]
            return [
                (i, head)
                for i, head, metric in self.leaving[router]
                if distance[router] < math.inf
                and math.isclose(distance[head] + metric, distance[router], rel_tol=1e-12)
            ]

        return get_next_hops

    def build_probe_legs(self, probe):
        """Return `probe`'s forward and return legs, each as (start, end, next-hop function)."""
        beacon, target = self.net.index[probe.beacon], self.net.index[probe.target]
        link = self.numbers.get(probe.link)
        if probe.source_interface is None:
            forward, reverse = (
                self._build_next_hop_lookup(target, link),
                self._build_next_hop_lookup(beacon, None),
            )
            return (beacon, target, forward), (target, beacon, reverse)
        source_link = next(
            at.link
            for at in self.net.attachments[probe.beacon]
            if at.end.interface == probe.source_interface
        )
        middle = next(head for tail, head, _ in self._get_link_arcs(source_link) if tail == beacon)
        forward = {middle: [(link, target)], beacon: [(source_link, middle)]}
        reverse = {
            middle: [(source_link, beacon)],
            target: [(link, middle if middle != target else beacon)],
        }
        return (beacon, target, forward.get), (target, beacon, reverse.get)

    def find_leg_links(self, start, end, get_next_hops):
        """The links on all of a leg's routes, and those on any."""

        @cache
        def find_downstream_links(router):
            if router == end:
                return set(), set()
            branches = [(i, *find_downstream_links(head)) for i, head in get_next_hops(router)]
            return (
                set.intersection(*({i} | must for i, must, _ in branches)),
                set.union(*({i} | may for i, _, may in branches)),
            )

        return find_downstream_links(start)

    def find_round_trip_links(self, probe):
        """Return the links on every round trip of `probe`, and those on any."""
        forward, reverse = (self.find_leg_links(*leg) for leg in self.build_probe_legs(probe))
        return forward[0] | reverse[0], forward[1] | reverse[1]

    def send(self, probe, rng, trace=False):
        """The result, over equal-cost routes picked at random; None from a dead beacon."""
        if self.net.index[probe.beacon] in self.dead:
            return None
        lost = ProbeResult(beacon=probe.beacon, id=probe.id, ok=False)
        if self.failed.get(self.numbers.get(probe.link)) == "down":
            return lost
        hops = []
        for leg, (router_index, end, get_next_hops) in enumerate(self.build_probe_legs(probe)):
            while router_index != end:
                if not (next_hops := get_next_hops(router_index)):
                    return lost
                i, router_index = rng.choice(next_hops)
                if i in self.failed:
                    return lost
                link, router = self.net.links[i], self.net.routers[router_index]
                if trace and not leg and not router.is_segment:
                    inbound = link.a if link.a.device == router.name else link.b
                    hops.append(inbound.address or router.name)
        return ProbeResult(beacon=probe.beacon, id=probe.id, ok=True, hops=hops)

    def send_all_probes(self, probes, rng, trace=False):
        return [result for probe in probes if (result := self.send(probe, rng, trace))]


def list_core_links_at(net, router):
    return [at.link for at in net.attachments[router] if not net.links[at.link].is_edge]


def get_certain_links(diagnosis):
    """Return the certainly failed links of `diagnosis`, including those of dead routers."""
    folded = {link for router in diagnosis.dead_routers for link in router.failed_links}
    return {entry.link for entry in diagnosis.certain} | folded


def make_probe_plan(net, **active):
    """A plan with no passive side."""
    return make_plan(net, policy=Policy(passive=False, active=active))


def build_irregular_network(seed, max_routers=7):
    """ECMP, parallel links and asymmetric metrics; some have a segment, and half have addresses."""
    rng = random.Random(seed)
    metrics = rng.choice([(1,), (1, 1, 2), (1, 2, 3, 7)])
    net = build_random_network(rng, rng.randint(3, max_routers), rng.randint(0, 6), metrics=metrics)
    if seed % 3 == 0:
        net = add_lan_segment(net, rng.sample([router.name for router in net.routers], 3))
    return assign_addresses(net) if seed % 2 else net
