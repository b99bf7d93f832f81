"""Abilene on twelve fake Junos and IOS-XR routers, which carry its measured week of traffic.

True coverage is counted from the routers' configs and NetworkX's shortest paths.
"""

import math
from itertools import count, pairwise, permutations

import networkx as nx
import numpy as np

from tests.support.fake_traffic import replace_addresses

ROUTER_KINDS = ("junos-ipfix", "asr9k") * 6
EDGE_PORT = 6
INTERVAL_S = 300


class Abilene:
    def __init__(self, fleet, data_directory):
        self.fleet, self.names = fleet, list(fleet.devices)
        lines = (data_directory / "abilene/abilene-topo.txt").read_text().splitlines()
        rows = [line.split() for line in lines if line[0] != "#" and len(line.split()) == 4]
        names = {row[0]: name for row, name in zip(rows, self.names, strict=False)}
        self.graph = nx.Graph()
        self.graph.add_weighted_edges_from((names[a], names[b], int(w)) for a, b, _, w in rows[12:])
        # By (router, neighbour): the index of the router's port.
        self.port_indexes = {
            (name, peer): index
            for name in self.names
            for peer, index in zip(self.graph[name], count(1))
        }
        for name in self.names:
            self._configure_router(name)
        self.paths = dict(nx.all_pairs_dijkstra_path(self.graph))
        self.week_bps = np.loadtxt(data_directory / "abilene/AbileneTM").reshape(-1, 12, 12) * 8 / 3
        self.demands = {}

    def get_port(self, name, peer=None):
        """The port toward `peer`, or else the edge port."""
        return self.fleet.kinds[name].ports[self.port_indexes.get((name, peer), EDGE_PORT)]

    def _configure_router(self, name):
        kind, number = self.fleet.kinds[name], self.names.index(name) + 1
        addresses = {}
        ospf = "" if kind.platform == "junos" else "router ospf 1\n area 0\n  interface Loopback0\n"
        for peer, link in self.graph[name].items():
            port, peer_number = self.get_port(name, peer), self.names.index(peer) + 1
            self.fleet[name].cables[port] = (peer, self.get_port(peer, name))
            if peer_number < number:  # the link takes the subnet of its lower-numbered end
                index, peer_index = self.port_indexes[name, peer], self.port_indexes[peer, name]
                addresses[f"10.{number}.{index}.1"] = f"10.{peer_number}.{peer_index}.2"
                addresses[f":{number}:{index}::1"] = f":{peer_number}:{peer_index}::2"
            if kind.platform == "junos":
                ospf += (
                    f"set protocols ospf area 0.0.0.0 interface {port} metric {link['weight']}\n"
                )
            else:
                ospf += f"  interface {port}\n   cost {link['weight']}\n"
        config = self.fleet[name]._running = kind.build_initial_config(
            name, number, extra_lines=ospf
        )
        config.tree = replace_addresses(config.tree, addresses)

    def set_traffic(self, interval_index, spike_source=None):
        """What enters at `spike_source` is ten times the measured traffic."""
        matrix = self.week_bps[interval_index]
        self.demands = {
            (source, target): matrix[i, j] * (10 if source == spike_source else 1)
            for (i, source), (j, target) in permutations(enumerate(self.names), 2)
        }
        for name, device in self.fleet.devices.items():
            device.bps = {self.get_port(name, peer): [0, 0] for peer in (None, *self.graph[name])}
        for (source, target), bps in self.demands.items():
            for sender, receiver in pairwise([None, *self.paths[source][target], None]):
                if receiver:
                    self.fleet[receiver].bps[self.get_port(receiver, sender)][0] += bps
                if sender:
                    self.fleet[sender].bps[self.get_port(sender, receiver)][1] += bps

    def get_rates(self):
        return {
            (name, port): rate
            for name, device in self.fleet.devices.items()
            for port, rate in device.running.get_sampled_ports().items()
        }

    def compute_coverage(self, target_rate):
        rates, covered_bps = self.get_rates(), 0
        for (source, target), bps in self.demands.items():
            unsampled = math.prod(
                1 - 1 / rates.get((receiver, self.get_port(receiver, sender)), math.inf)
                for sender, receiver in pairwise([None, *self.paths[source][target]])
            )
            covered_bps += bps * min(1, (1 - unsampled) * target_rate)
        return covered_bps / sum(self.demands.values())
