"""A VXLAN fabric from generated EOS configs, with counters and coverage from a list of flows.

`a` and `b` are an MLAG pair whose LAG names do not match their MLAG ids. `c` and `d` are single
leaves. `s1` and `s2` are spines. No routing or coverage code of the package is used here.
"""

import random
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import permutations, product

import networkx as nx

from nornir_monplace import Policy, discover
from nornir_monplace.model.network import Load
from nornir_monplace.model.routes import DeviceRoutes, NextHop
from tests.support.config_networks import ConfigNetwork

LEAVES, SPINES = ("a", "b", "c", "d"), ("s1", "s2")
HOST_PORTS = {
    "host1": (("a", "Port-Channel11"), ("b", "Port-Channel12")),
    "host2": (("a", "Port-Channel12"), ("b", "Port-Channel11")),
    "host3": (("a", "Port-Channel13"),),
    "host4": (("b", "Port-Channel13"),),
    "host5": (("c", "Port-Channel11"),),
    "host6": (("c", "Port-Channel12"),),
    "host7": (("d", "Port-Channel11"),),
}
COLLECTOR = "192.0.2.50"


def render_routed_port(name, address):
    return f"interface {name}\n   no switchport\n   ip address {address}\n"


def render_config(device):
    number = (*LEAVES, *SPINES).index(device) + 1
    text = f"! device: {device} (DCS-7280SR-48C6, EOS-4.28.3M)\nhostname {device}\n"
    text += f"interface Loopback0\n   ip address 10.255.0.{number}/32\n"
    for (i, leaf), (j, spine) in product(enumerate(LEAVES, 1), enumerate(SPINES, 1)):
        if device == leaf:
            text += render_routed_port(f"Ethernet{j}", f"10.{i}.{j}.1/30")
        if device == spine:
            text += render_routed_port(f"Ethernet{i}", f"10.{i}.{j}.2/30")
    for mlag_id, legs in enumerate(HOST_PORTS.values(), 1):
        for lag in (name for leaf, name in legs if leaf == device):
            text += f"interface Ethernet{lag[-2:]}\n   channel-group {lag[-2:]} mode active\n"
            text += f"interface {lag}\n   switchport access vlan 10\n"
            text += f"   mlag {mlag_id}\n" * (len(legs) == 2)
    if device in ("a", "b"):
        text += (
            "interface Ethernet3\n   channel-group 3 mode active\n"
            "interface Port-Channel3\n   switchport mode trunk\n"
            f"interface Vlan4094\n   ip address 10.9.0.{number}/30\n   ip ospf cost 10\n"
            f"mlag configuration\n   domain-id pair\n   peer-address 10.9.0.{3 - number}\n"
            "   peer-link Port-Channel3\n"
        )
    if device in LEAVES:
        text += "interface Vxlan1\n   vxlan source-interface Loopback0\n   vxlan vlan 10 vni 10\n"
    return text + "router ospf 1\n   network 10.0.0.0/8 area 0.0.0.0\nend\n"


FABRIC = ConfigNetwork({device: render_config(device) for device in (*LEAVES, *SPINES)})


def draw_flows(seed):
    """Bit/s by (source host, target host)."""
    rng = random.Random(seed)
    weights = {host: rng.uniform(1, 8) for host in HOST_PORTS}
    return {(s, t): 1e7 * weights[s] * rng.uniform(1, 3) for s, t in permutations(HOST_PORTS, 2)}


def iter_paths(flows, drained=None):
    """Yield bit/s, the ingress port, the egress port and the switches of each equal-cost path."""
    ports = {host: [p for p in legs if p[0] != drained] for host, legs in HOST_PORTS.items()}
    spines = [spine for spine in SPINES if spine != drained]
    for (source, target), bps in flows.items():
        for ingress in ports[source]:
            exits = [port for port in ports[target] if port[0] == ingress[0]] or ports[target]
            for egress in exits:
                ends = list(dict.fromkeys((ingress[0], egress[0])))
                is_bridged = len(ends) == 1 or set(ends) == {"a", "b"}
                routes = [ends] if is_bridged else [[ends[0], s, ends[1]] for s in spines]
                for route in routes:
                    yield (
                        bps / len(ports[source]) / len(exits) / len(routes),
                        ingress,
                        egress,
                        route,
                    )


def compute_true_coverage(flows, monitors, drained=None, *, decodes=False):
    sampled = {(monitor.device, monitor.interface) for monitor in monitors}
    seen_bps = total_bps = 0
    for bps, ingress, _, route in iter_paths(flows, drained):
        ports = {ingress}
        if len(route) == 2:
            ports.add((route[1], "Port-Channel3"))
        if len(route) == 3 and decodes:
            ports.add((route[1], f"Ethernet{LEAVES.index(route[0]) + 1}"))
            ports.add((route[2], f"Ethernet{SPINES.index(route[1]) + 1}"))
        seen_bps += bps * bool(ports & sampled)
        total_bps += bps
    return seen_bps / total_bps


@cache
def discover_fabric(configs):
    edges = defaultdict(dict)
    for legs in HOST_PORTS.values():
        for device, lag in legs:
            edges[device][lag] = {"role": "edge"}
    policy = Policy(devices={device: {"interfaces": ports} for device, ports in edges.items()})
    network = discover(ConfigNetwork(dict(configs)).read_snapshot(), policy)
    routers = (replace(r, routes=build_routes(network, r.name)) for r in network.routers)
    return replace(network, routers=tuple(routers))


def build_routes(network, device):
    """A routing table with the next hops of the paths with the fewest hops."""
    ends = [(link.a, link.b) for link in network.links if link.b]
    graph = nx.Graph((a.device, b.device) for a, b in ends)
    distance = dict(nx.all_pairs_shortest_path_length(graph))
    hops = (
        NextHop(
            interface=local.interface,
            next_device=remote.device,
            targets=tuple(t for t in graph if distance[remote.device][t] < distance[device][t]),
        )
        for pair in ends
        for local, remote in (pair, pair[::-1])
        if local.device == device
    )
    return DeviceRoutes(next_hops=tuple(hops))


def build_network(flows, fabric=FABRIC, *, packet_bytes=800, header_bytes=50, has_pps=True):
    """The discovered fabric with the exact counters of `flows`."""
    inner_bps = defaultdict(float)
    for bps, ingress, egress, route in iter_paths(flows):
        for hop in zip([ingress, *route], [*route, egress], strict=True):
            inner_bps[hop] += bps

    def build_load(source, target):
        bps = inner_bps[source, target]
        pps = bps / (8 * packet_bytes)
        is_tunnelled = source in SPINES or target in SPINES
        return Load(bps + 8 * header_bytes * pps * is_tunnelled, pps if has_pps else None)

    network, links = discover_fabric(tuple(fabric.configs.items())), []
    for link in network.links:
        a, b = link.a.device, link.b.device if link.b else (link.a.device, link.a.interface)
        links.append(replace(link, a_to_b=build_load(a, b), b_to_a=build_load(b, a)))
    return replace(network, links=tuple(links))


def build_policy(decodes=(), **passive):
    collectors = [{"address": COLLECTOR, "decodes": decodes}]
    return Policy(passive={"coverage": 0.7, **passive}, active=False, collectors=collectors)
