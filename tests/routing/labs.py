"""Small IOS networks whose tables a test writes, route by route."""

from collections import defaultdict
from ipaddress import ip_interface

import networkx as nx

from nornir_monplace import discover, next_hops, read_backups


class Lab:
    """Router `rN` has the loopback 10.255.0.N, and its port to `rM` is GigabitEthernetM."""

    def __init__(self, directory, links):
        self.folder = directory
        self.graph = nx.Graph()
        self.graph.add_weighted_edges_from(links)
        self.configs = {n: [f"version 17.3\nhostname r{n}"] for n in self.graph}
        self.tables = {n: defaultdict(dict) for n in self.graph}
        for n in self.graph:
            self.add_lab_interface(n, "Loopback0", f"{self.get_loopback_address(n)}/32")
            self.add_lab_interface(n, "GigabitEthernet100", f"172.16.{n}.1/24")
            for m, link in self.graph[n].items():
                cost = f" ip ospf 1 area 0\n ip ospf cost {link['weight']}"
                self.add_lab_interface(
                    n, f"GigabitEthernet{m}", f"{self.get_link_address(n, m)}/31", cost
                )
            self.configs[n].append("router ospf 1")

    @staticmethod
    def get_loopback_address(n):
        return f"10.255.0.{n}"

    @staticmethod
    def get_link_address(n, m):
        return f"10.{min(n, m)}.{max(n, m)}.{int(n > m)}"

    def add_lab_interface(self, n, name, address, extra_config="", vrf=None):
        interface_address = ip_interface(address)
        lines = [f"interface {name}", vrf and f" vrf forwarding {vrf}", extra_config]
        self.configs[n] += [
            *filter(None, lines),
            f" ip address {interface_address.ip} {interface_address.netmask}",
            "!",
        ]
        self.write_route_entry(
            n, str(interface_address.network), f"is directly connected, {name}", "C", vrf
        )

    def write_route_entry(self, n, prefix, text, code="S", vrf=None):
        self.tables[n][vrf][prefix] = f"{code:<5}{prefix} {text}"

    def add_route_via(self, n, prefix, *neighbours):
        vias = (f"[1/0] via {self.get_link_address(m, n)}, GigabitEthernet{m}" for m in neighbours)
        self.write_route_entry(n, prefix, "\n          ".join(vias))

    def converge(self, subnets=True):
        """Install shortest-path routes to each loopback and edge subnet, and to link subnets if
        `subnets`.
        """
        distances = dict(nx.all_pairs_dijkstra_path_length(self.graph))
        origins = {f"{self.get_loopback_address(t)}/32": [t] for t in self.graph}
        origins |= {f"172.16.{t}.0/24": [t] for t in self.graph}
        if subnets:
            origins |= {f"10.{min(e)}.{max(e)}.0/31": e for e in self.graph.edges}
        for prefix, ends in origins.items():
            for n in self.graph.nodes - set(ends):
                cost_by_neighbour = {
                    m: link["weight"] + min(distances[m][t] for t in ends)
                    for m, link in self.graph[n].items()
                }
                self.add_route_via(
                    n,
                    prefix,
                    *(
                        m
                        for m in cost_by_neighbour
                        if cost_by_neighbour[m] == min(cost_by_neighbour.values())
                    ),
                )
        return self

    def save(self):
        for kind in ("configs", "routes"):
            (self.folder / kind).mkdir(exist_ok=True)
        for n, lines in self.configs.items():
            (self.folder / f"configs/r{n}.cfg").write_text("\n".join([*lines, "end", ""]))
        for n, vrfs in self.tables.items():
            parts = (
                "\n".join([f"Routing Table: {vrf}" if vrf else "", *routes.values(), ""])
                for vrf, routes in vrfs.items()
            )
            (self.folder / f"routes/r{n}.txt").write_text("".join(parts))
        return self.folder / "configs", self.folder / "routes"

    def read_lab_snapshot(self):
        configs, routes = self.save()
        return read_backups(configs, "ios", routes)

    def discover_lab_network(self):
        return discover(self.read_lab_snapshot())


def get_next_devices(network, device, target):
    rows = next_hops(network)
    return {row.next_device for row in rows if (row.device, row.target) == (device, target)}
