"""The POP of inventory_example/: its wiring, and the traffic that its counters come from.

Nothing here uses the package, so tests can hold discovery and estimation against it.
"""

import random
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from itertools import permutations

import networkx as nx

REFERENCE_MBPS = 400_000
INTERVAL_S = 60
COLLECTOR = "192.0.2.100"
DOMAIN = "pop1.example.net"

PLATFORMS = {
    **dict.fromkeys(("bb1", "bb2"), "junos"),
    **dict.fromkeys(("bb3", "bb4"), "iosxr"),
    **dict.fromkeys(("ar1", "ar2", "ar3", "ar4", "ar5"), "eos"),
    **dict.fromkeys(("ar6", "ar7", "ar8"), "ios"),
    "ar9": "junos",
    **dict.fromkeys(("dc1", "dc2"), "nxos"),
}

# Two routers, the Gbit/s of each cable, the number of cables, and a cost where one is configured.
CORE = (
    ("bb1", "bb2", 100, 2, None),
    ("bb3", "bb4", 100, 2, None),
    ("bb1", "bb3", 100, 1, None),
    ("bb2", "bb4", 100, 1, None),
    *((ar, bb, 10, 2, None) for ar in ("ar1", "ar2") for bb in ("bb1", "bb2")),
    *((ar, bb, 10, 2, None) for ar in ("ar3", "ar9") for bb in ("bb3", "bb4")),
    *((ar, bb, 10, 1, None) for ar in ("ar4", "ar6") for bb in ("bb1", "bb3")),
    *((ar, bb, 10, 1, None) for ar in ("ar5", "ar7", "ar8") for bb in ("bb2", "bb4")),
    ("dc1", "bb1", 100, 1, None),
    ("dc1", "bb4", 100, 1, None),
    ("dc2", "bb2", 100, 1, None),
    ("dc2", "bb3", 100, 1, None),
    ("ar6", "ar7", 10, 1, 500),  # a standby link, on no shortest path
)
# LLDP is disabled between these routers, so their link is discovered only by its subnet.
LLDP_DISABLED_PAIR = ("ar8", "bb4")

# A router, what the port faces, the Gbit/s of each cable, the number of cables, and its weight
# as a source and as a target of traffic.
EDGES = (
    ("bb1", "transit-a", 100, 1, 30, 6),
    ("bb1", "long-haul-north", 100, 1, 9, 7),
    ("bb2", "exchange", 100, 2, 22, 8),
    ("bb2", "long-haul-south", 100, 1, 6, 5),
    ("bb3", "transit-b", 100, 1, 14, 4),
    ("bb3", "private-peer-1", 10, 1, 4, 0.5),
    ("bb4", "long-haul-east", 100, 1, 5, 4),
    ("bb4", "private-peer-2", 10, 1, 3, 0.4),
    ("ar1", "broadband-1", 10, 2, 1.5, 11),
    ("ar2", "broadband-2", 10, 2, 1.2, 9),
    ("ar3", "campus", 10, 1, 1.4, 5),
    ("ar9", "mobile-core", 10, 2, 1, 8),
    ("dc1", "cdn-cache", 100, 1, 16, 1.5),
    ("dc1", "hosting-1", 10, 1, 2, 0.7),
    ("dc1", "mail", 10, 1, 0.2, 0.2),
    ("dc2", "video-cache", 100, 1, 8, 1),
    ("dc2", "hosting-2", 10, 1, 1.1, 0.5),
    ("dc2", "resolvers", 10, 1, 0.05, 0.03),
)
# Three business customers on each. Those of ar7 are VLANs on one port.
CUSTOMER_ROUTERS = tuple(name for name in PLATFORMS if name.startswith("ar"))
TRUNKED = "ar7"
TOTAL_BPS = 90e9

_BUNDLES = {
    "junos": "ae{}",
    "iosxr": "Bundle-Ether{}",
    "eos": "Port-Channel{}",
    "ios": "Port-channel{}",
    "nxos": "port-channel{}",
}
# By platform and Gbit/s: the name, and the number of the first port.
_PORTS = {
    ("junos", 100): ("et-0/0/{}", 0),
    ("junos", 10): ("xe-1/0/{}", 0),
    ("iosxr", 100): ("HundredGigE0/0/0/{}", 0),
    ("iosxr", 10): ("TenGigE0/1/0/{}", 0),
    ("eos", 10): ("Ethernet{}", 1),
    ("ios", 10): ("TenGigabitEthernet0/1/{}", 0),
    ("nxos", 100): ("Ethernet1/{}", 49),
    ("nxos", 10): ("Ethernet1/{}", 1),
}


@dataclass(eq=False)
class RoutedInterface:
    """One routed interface."""

    router: str
    # The port or bundle, and the cables' ports.
    port: str
    cables: list[str]
    gbps: int
    address: str
    peer_name: str
    vlan: int | None = None
    remote_side: RoutedInterface | None = None
    configured_cost: int | None = None
    # The port's ingress (`rx`) and egress (`tx`) load, as [bit/s, packets/s].
    rx: list[float] = field(default_factory=lambda: [0.0, 0.0])
    tx: list[float] = field(default_factory=lambda: [0.0, 0.0])

    @property
    def interface(self):
        unit = 0 if PLATFORMS[self.router] == "junos" else self.vlan
        return self.port if unit is None else f"{self.port}.{unit}"

    @property
    def name(self):
        return f"{self.router}:{self.interface}"

    @property
    def members(self):
        return [] if self.cables == [self.port] else self.cables

    @property
    def speed_mbps(self):
        return 1000 * self.gbps * len(self.cables)

    @property
    def cost(self):
        return self.configured_cost or REFERENCE_MBPS // self.speed_mbps

    @property
    def is_lldp_disabled(self):
        return {self.router, self.peer_name} == set(LLDP_DISABLED_PAIR)


class Pop:
    def __init__(self):
        self.sides = []
        # Bit/s from one edge port to another, by their names.
        self.demands = {}
        self._used = defaultdict(int)
        # `random` is stable across Python versions
        self._random = random.Random(2005).random
        for i, (a, b, gbps, cables, cost) in enumerate(CORE):
            one = self._add_side(a, b, gbps, cables, f"198.51.100.{2 * i}/31")
            other = self._add_side(b, a, gbps, cables, f"198.51.100.{2 * i + 1}/31")
            one.remote_side, other.remote_side = other, one
            one.configured_cost = other.configured_cost = cost
        self._generate_traffic(self._add_edges())
        self.unused_ports = {router: self._allocate_port(router, 10) for router in PLATFORMS}

    def list_router_sides(self, router):
        return [side for side in self.sides if side.router == router]

    def _allocate_port(self, router, gbps):
        pattern, first = _PORTS[PLATFORMS[router], gbps]
        self._used[router, gbps] += 1
        return pattern.format(first + self._used[router, gbps] - 1)

    def _add_side(self, router, faces, gbps, count, address):
        cables = [self._allocate_port(router, gbps) for _ in range(count)]
        port = cables[0]
        if count > 1:
            self._used[router, "bundles"] += 1
            port = _BUNDLES[PLATFORMS[router]].format(self._used[router, "bundles"])
        self.sides.append(RoutedInterface(router, port, cables, gbps, address, faces))
        return self.sides[-1]

    def _add_edges(self):
        rows = list(EDGES)
        for i, router in enumerate(CUSTOMER_ROUTERS * 3):
            size = 0.05 + 2 * self._random() ** 3
            rows.append((router, f"customer-{101 + i}", 10, 1, size * self._random(), size))
        weights = {}
        trunk = None
        for i, (router, faces, gbps, cables, *both) in enumerate(rows):
            address = f"203.0.113.{4 * i + 1}/30"
            if router == TRUNKED:
                trunk = trunk or self._allocate_port(router, gbps)
                side = RoutedInterface(
                    router, trunk, [trunk], gbps, address, faces, vlan=int(faces[-3:])
                )
                self.sides.append(side)
            else:
                side = self._add_side(router, faces, gbps, cables, address)
            weights[side] = both
        return weights

    def _generate_traffic(self, weights):
        """Route gravity demands from `weights`, distorted up to 30-fold, with no peer transit."""
        shares = {}
        for source, target in permutations(weights, 2):
            between_peers = source.router.startswith("bb") and target.router.startswith("bb")
            if not between_peers or "long-haul" in source.peer_name + target.peer_name:
                distortion = 0.1 + 2.9 * self._random() ** 2
                shares[source, target] = weights[source][0] * weights[target][1] * distortion
        total = sum(round(share * 1e6) for share in shares.values())
        packet_bytes = {side: 400 + int(900 * self._random()) for side in weights}
        graph = nx.DiGraph()
        for side in self.sides:
            if side.remote_side:
                graph.add_edge(side.router, side.peer_name, weight=side.cost, side=side)
        distance = dict(nx.all_pairs_dijkstra_path_length(graph))
        for (source, target), share in shares.items():
            bps = round(TOTAL_BPS * round(share * 1e6) / total)
            self.demands[source.name, target.name] = bps
            traffic = (bps, bps / 8 / packet_bytes[source])
            _accumulate_traffic(source.rx, traffic)
            _accumulate_traffic(target.tx, traffic)
            _forward_traffic(graph, distance, source.router, target.router, traffic)


def _forward_traffic(graph, distance, router, target, traffic):
    hops = [
        hop["side"]
        for successor, hop in graph[router].items()
        if hop["weight"] + distance[successor][target] == distance[router][target]
    ]
    for side in hops:
        part = [amount / len(hops) for amount in traffic]
        _accumulate_traffic(side.tx, part)
        _accumulate_traffic(side.remote_side.rx, part)
        _forward_traffic(graph, distance, side.peer_name, target, part)


def _accumulate_traffic(total, traffic):
    total[:] = [subtotal + amount for subtotal, amount in zip(total, traffic, strict=True)]


def get_router_number(router):
    return list(PLATFORMS).index(router) + 1


def get_loopback_address(router):
    return f"192.0.2.{get_router_number(router)}"


def get_management_address(router):
    return f"192.0.2.{128 + get_router_number(router)}"


@cache
def get_example_pop():
    return Pop()
