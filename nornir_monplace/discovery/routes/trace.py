"""Follows each prefix through all tables, to the routers where its packets leave the network.

A set of routers is an int, with bit `i` for `network.routers[i]`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from ipaddress import ip_address
from typing import NamedTuple

import numpy as np

from nornir_monplace.discovery.routes.actions import (
    UNRESOLVED_TUNNEL,
    Action,
    Actions,
    Encapsulate,
    Final,
    Forward,
    Header,
    Node,
)
from nornir_monplace.discovery.routes.lookup import (
    AddressOwners,
    Key,
    get_prefix_key,
    iter_covering_keys,
)
from nornir_monplace.model.base import Floats
from nornir_monplace.model.network import Network
from nornir_monplace.model.route_table import GLOBAL_VRF, Address
from nornir_monplace.routing.igp import build_routed_arcs, compute_igp_distances

Entries = dict[Node, frozenset[Action]]

_MATCH_CACHE_SIZE = 2048
_TERMINAL_ACTIONS = frozenset({Final.CONNECTED, Final.LEAVES})


class Hop(NamedTuple):
    device: str
    interface: str
    next_device: str


class Edge(NamedTuple):
    """Packets cross these hops, and are then looked up at a node, or end at a set of routers."""

    hops: tuple[Hop, ...]
    to: Node | int


@dataclass
class Trace:
    """Where the packets of one prefix go."""

    # Each table's longest match: its actions and its prefix.
    entries: Entries
    matched: dict[Node, Key]
    # The entries whose prefix equals the traced prefix.
    exact: Entries
    edges: dict[Node, list[Edge]] = field(default_factory=dict)
    # By node: the bitmask of routers at which the packets may exit.
    ends: dict[Node, int] = field(default_factory=dict)

    def collect_hops(self, sources: Iterable[Node]) -> dict[Hop, int]:
        """Return each hop that packets from `sources` take, mapped to the bitmask of routers that
        it leads to.
        """
        ends_by_hop: dict[Hop, int] = defaultdict(int)
        stack = list(sources)
        seen = set(stack)
        while stack:
            for hops, to in self.edges.get(stack.pop(), ()):
                ends = to if isinstance(to, int) else self.ends.get(to, 0)
                for hop in hops if ends else ():
                    ends_by_hop[hop] |= ends
                if not isinstance(to, int) and to not in seen:
                    seen.add(to)
                    stack.append(to)
        return ends_by_hop


class Tracer:
    def __init__(self, network: Network, actions: Actions, owners: AddressOwners) -> None:
        self._network, self._actions, self._owners = network, actions, owners
        self._lengths = sorted({key[1] for key in actions.by_prefix})
        self._matches = lru_cache(_MATCH_CACHE_SIZE)(self._find_longest_matches)
        self._underlays: dict[tuple[Node, Address], dict[str, tuple[Hop, ...]]] = {}
        self.headers: dict[Hop, set[Header]] = defaultdict(set)

    def get_router_bit(self, device: str) -> int:
        return 1 << self._network.index[device]

    def iter_distinct_traces(self, keys: Iterable[Key]) -> Iterator[Trace]:
        """Return one trace for each group of `keys` that have the same actions in every table."""
        by_prefix = self._actions.by_prefix
        numbers: dict[frozenset[tuple[Node, frozenset[Action]]], int] = {}
        number = {
            key: numbers.setdefault(frozenset(entries.items()), len(numbers))
            for key, entries in by_prefix.items()
        }
        representatives = {
            tuple(map(number.get, iter_covering_keys(key, self._lengths))): key for key in keys
        }
        return map(self.trace_prefix, representatives.values())

    def trace_prefix(self, key: Key, sources: Iterable[Node] | None = None) -> Trace:
        """Trace the prefix `key` from the tables `sources`, or from all tables if that is None."""
        entries, matched = self._matches(key)
        trace = Trace(entries, matched, self._actions.by_prefix.get(key, {}))
        stack: list[Node | int] = list(entries if sources is None else sources)
        while stack:
            node = stack.pop()
            if isinstance(node, Node) and node in entries and node not in trace.edges:
                edges = [
                    e for action in entries[node] for e in self._iter_edges(trace, node, action)
                ]
                trace.edges[node] = edges
                stack += (edge.to for edge in edges)
        _propagate_ends(trace)
        for node in _find_looping_nodes(trace):
            self._actions.uncertainties[node.device]["is part of a forwarding loop"] = None
        return trace

    def _find_longest_matches(self, key: Key) -> tuple[Entries, dict[Node, Key]]:
        entries: Entries = {}
        matched: dict[Node, Key] = {}
        for covering_key in iter_covering_keys(key, self._lengths):
            prefix_entries = self._actions.by_prefix.get(covering_key, {})
            entries |= prefix_entries
            matched |= dict.fromkeys(prefix_entries, covering_key)
        return entries, matched

    @cached_property
    def distance(self) -> Floats:
        """The IGP distance matrix, indexed [destination, source]."""
        routers = len(self._network.routers)
        return compute_igp_distances(build_routed_arcs(self._network), routers, np.arange(routers))

    def _iter_edges(self, trace: Trace, node: Node, action: Action) -> Iterator[Edge]:
        if isinstance(action, Forward):
            hops: tuple[Hop, ...] = ()
            if action.interface:
                hops = (Hop(node.device, action.interface, action.to.device),)
                if action.header:
                    self.headers[hops[0]].add(action.header)
            yield Edge(hops, action.to)
            if Final.UNREAD in trace.entries.get(action.to, ()):
                yield Edge(hops, self._infer_ends_after_unread(trace, node, action.to))
        elif isinstance(action, Encapsulate):
            edges = list(self._iter_tunnel_edges(trace, node, action))
            for hop in (hop for edge in edges for hop in edge.hops if hop.device == node.device):
                if action.header:
                    self.headers[hop].add(action.header)
            yield from edges
        elif action in _TERMINAL_ACTIONS:
            yield Edge((), self.get_router_bit(node.device))

    def _infer_ends_after_unread(self, trace: Trace, previous: Node, unread: Node) -> int:
        """Return the bitmask of routers at which a packet may end after it reaches the table
        `unread`.

        Those are the routers that have its subnet. If there are none, they are the router of
        `unread` and each other possible exit whose shortest path does not return through
        `previous`.
        """
        if Final.UNREAD in trace.entries[previous]:
            # `previous` has unread BGP routes, so its default route carries only destinations that
            # BGP lacks; assume that they exit at `unread`.
            return self.get_router_bit(unread.device)
        entries = [
            (n, a)
            for n, a in trace.entries.items()
            if n.vrf == GLOBAL_VRF or unread.vrf != GLOBAL_VRF
        ]
        if owners := [n for n, actions in entries if Final.CONNECTED in actions]:
            return self._build_router_mask(owners)
        index = self._network.index
        unread_index, previous_index = index[unread.device], index[previous.device]
        return self.get_router_bit(unread.device) | self._build_router_mask(
            node
            for node, actions in entries
            if Final.LEAVES in actions or Final.UNREAD in actions
            if self.distance[index[node.device], unread_index]
            < self.distance[previous_index, unread_index]
            + self.distance[index[node.device], previous_index]
        )

    def _build_router_mask(self, nodes: Iterable[Node]) -> int:
        return sum({self.get_router_bit(node.device) for node in nodes})

    def _iter_tunnel_edges(self, trace: Trace, node: Node, tunnel: Encapsulate) -> Iterator[Edge]:
        source, is_resolved = Node(node.device, tunnel.vrf), False
        if tunnel.end is None:
            for remote in self._infer_tunnel_ends(trace, node):
                loopback = self._network.get_router(remote.device).loopback
                hops_by_device = (
                    self._trace_underlay(source, ip_address(loopback)) if loopback else {}
                )
                if remote.device in hops_by_device:
                    is_resolved = True
                    yield Edge(hops_by_device[remote.device], remote)
            # If the next hop's table has the same prefix, the route may use no tunnel, so it counts
            # as resolved.
            forwards = (a for a in trace.entries[node] if isinstance(a, Forward))
            is_resolved = is_resolved or any(
                a.to in self._get_same_prefix_entries(trace, node) for a in forwards
            )
        else:
            for device, hops in self._trace_underlay(source, tunnel.end).items():
                is_resolved = True
                inner = self._find_inner_tables(trace, node, tunnel, device)
                yield from (Edge(hops, remote) for remote in inner)
                if not inner:
                    yield Edge(hops, self.get_router_bit(device))
                for remote in (remote for remote in inner if Final.UNREAD in trace.entries[remote]):
                    yield Edge(hops, self._infer_ends_after_unread(trace, node, remote))
        if not is_resolved:
            self._actions.uncertainties[node.device][UNRESOLVED_TUNNEL] = None

    def _trace_underlay(self, source: Node, end: Address) -> dict[str, tuple[Hop, ...]]:
        """Return the hops of the outer packets from `source` to `end`, by the router at which they
        terminate.
        """
        if (source, end) not in self._underlays:
            # Cache an empty result first, which ends the recursion if the tunnel resolves through
            # itself.
            self._underlays[source, end] = {}
            outer = self.trace_prefix(get_prefix_key(end), [source])
            hops, reached = outer.collect_hops([source]), outer.ends.get(source, 0)
            self._underlays[source, end] = {
                router.name: tuple(hop for hop, ends in hops.items() if ends >> i & 1)
                for i, router in enumerate(self._network.routers)
                if reached >> i & 1
            }
        return self._underlays[source, end]

    def _find_inner_tables(
        self, trace: Trace, node: Node, tunnel: Encapsulate, device: str
    ) -> list[Node]:
        """Return the tables in which `device` may look up the decapsulated packet; empty if the
        packet exits there without a lookup.
        """
        owns_end = device in self._owners.find_devices(tunnel.end)
        if device == node.device or (tunnel.is_overlay and not owns_end):
            return []
        same_vrf_node, same_prefix = (
            Node(device, node.vrf),
            self._get_same_prefix_entries(trace, node),
        )
        if same_vrf_node in same_prefix:
            return [same_vrf_node]
        # The VPN's VRF may have another name on `device`. Select its tables that have the prefix
        # and do not encapsulate again.
        others = [
            remote
            for remote, actions in same_prefix.items()
            if remote.device == device and (remote.vrf == GLOBAL_VRF) == (node.vrf == GLOBAL_VRF)
            if not any(isinstance(action, Encapsulate) for action in actions)
        ]
        return others or ([same_vrf_node] if same_vrf_node in trace.entries else [])

    def _get_same_prefix_entries(self, trace: Trace, node: Node) -> Entries:
        """Return the entries of all tables for the prefix that matched at `node`."""
        return self._actions.by_prefix[trace.matched[node]]

    def _infer_tunnel_ends(self, trace: Trace, node: Node) -> list[Node]:
        """Return the candidate remote tables of a tunnel from `node` with no named end: those that
        deliver the prefix, or forward it in a VRF without encapsulation. Tables with the VRF name
        of `node` are preferred.
        """
        candidates = [
            remote
            for remote, actions in self._get_same_prefix_entries(trace, node).items()
            if remote.device != node.device
            and (remote.vrf == GLOBAL_VRF) == (node.vrf == GLOBAL_VRF)
            if not _TERMINAL_ACTIONS.isdisjoint(actions)
            or (remote.vrf != GLOBAL_VRF and all(isinstance(action, Forward) for action in actions))
        ]
        return [remote for remote in candidates if remote.vrf == node.vrf] or candidates


def _propagate_ends(trace: Trace) -> None:
    predecessors: dict[Node, list[Node]] = defaultdict(list)
    for node, edges in trace.edges.items():
        for _, to in edges:
            if isinstance(to, int):
                trace.ends[node] = trace.ends.get(node, 0) | to
            else:
                predecessors[to].append(node)
    changed = dict.fromkeys(trace.ends)
    while changed:
        latest, changed = changed, {}
        for node in latest:
            for predecessor in predecessors[node]:
                if trace.ends[node] & ~trace.ends.get(predecessor, 0):
                    trace.ends[predecessor] = trace.ends.get(predecessor, 0) | trace.ends[node]
                    changed[predecessor] = None


def _find_looping_nodes(trace: Trace) -> set[Node]:
    """Return the tables that forward the exact prefix of `trace` in a loop.

    An aggregate's unused addresses, which loop over a default route, carry no traffic and are
    ignored.
    """
    unterminated = {node for node in trace.exact.keys() & trace.edges if not trace.ends.get(node)}
    while True:
        successors = {n: {edge.to for edge in trace.edges[n]} & unterminated for n in unterminated}
        entered = set().union(*successors.values())
        if (
            remaining := {node for node in unterminated if successors[node] and node in entered}
        ) == unterminated:
            return unterminated
        unterminated = remaining
