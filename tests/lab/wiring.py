r"""What is wired to what, and what the hosts send. The product is never shown any of it.

h1 - r1 --- r2 - h2
     | \      \          +-- r7
     |  r3 --- r4 - r5 --+   |
     |          \   /|   +-- r8 - h8
     +---------- r6  h5
                 h6

r1 to r6 run OSPF. r1 to r4 has two equal-cost paths. r5 - r6 has a metric for each direction, so
that r5 sends over it and r6 answers through r4. No shortest path uses r1 - r6, but a static route
on r6 does. r7 and r8 run eBGP alone, without LLDP. Their link is unnumbered, and BGP policy
prefers it to r5 - r8.
"""

from typing import NamedTuple

import networkx as nx

OSPF_ROUTERS = ("r1", "r2", "r3", "r4", "r5", "r6")
ROUTERS = (*OSPF_ROUTERS, "r7", "r8")
# Host hN is attached to `EDGE_PORT` of router rN.
HOSTS = ("h1", "h2", "h5", "h6", "h8")
EDGE_PORT = "eth9"
STATION = "station"
STATION_ADDRESS = "10.99.0.100"
# The routers that export IPFIX. All others export sFlow.
IPFIX_ROUTERS = ("r2", "r4", "r5")
BLACKBOX_PORT = 9115


class Cable(NamedTuple):
    a: str
    b: str
    # The OSPF cost from a to b, and back.
    costs: tuple[int, int] = (10, 10)
    # OSPF lines for each end. With none, FRR works the cost out from the port's speed.
    a_lines: tuple[str, ...] = ()
    b_lines: tuple[str, ...] = ()

    @property
    def ends(self):
        return (self.a, get_port_to(self.b)), (self.b, get_port_to(self.a))

    def get_address(self, router):
        return f"10.0.{self.a[1]}{self.b[1]}.{1 if router == self.a else 2}"


OSPF_CABLES = (
    Cable("r1", "r2"),
    Cable("r1", "r3"),
    Cable("r2", "r4"),
    Cable("r3", "r4", (10, 10), ("ip ospf cost 10",), ("ip ospf cost 10",)),
    Cable("r4", "r5"),
    Cable("r4", "r6"),
    # 100 Gb/s over 8 Gb/s is 12.5, which FRR rounds up.
    Cable("r5", "r6", (13, 25), ("bandwidth 8000",), ("ip ospf cost 25",)),
    Cable("r1", "r6", (100, 100), ("ip ospf cost 100",), ("ip ospf cost 100",)),
)
UNNUMBERED = Cable("r7", "r8")
BGP_CABLES = (Cable("r5", "r7"), Cable("r5", "r8"), UNNUMBERED)
CABLES = (*OSPF_CABLES, *BGP_CABLES)
# The port that each router's BGP takes toward a router.
BGP_ROUTES = {
    ("r5", "r7"): "eth7",
    ("r5", "r8"): "eth7",
    ("r7", "r8"): "eth8",
    ("r7", "r1"): "eth5",
    ("r8", "r7"): "eth7",
    ("r8", "r1"): "eth7",
}
# The router, the host whose subnet it routes, and the next hop.
STATIC_ROUTE = "r6", "h1", "10.0.16.1"

# Each host has its own size of frame, so that samples and bytes are not in proportion.
FRAME_BYTES = {"h1": 1000, "h2": 800, "h5": 250, "h6": 500, "h8": 400}
# Packets per second. The hosts send 44%, 29%, 16%, 8% and 3% of the bytes.
MATRIX = {
    ("h1", "h2"): 150,
    ("h1", "h5"): 450,
    ("h1", "h8"): 100,
    ("h1", "h6"): 200,
    ("h2", "h1"): 100,
    ("h2", "h5"): 200,
    ("h2", "h6"): 450,
    ("h5", "h1"): 760,
    ("h5", "h2"): 200,
    ("h5", "h6"): 400,
    ("h6", "h1"): 140,
    ("h6", "h2"): 80,
    ("h6", "h5"): 100,
    ("h8", "h1"): 100,
    ("h8", "h6"): 50,
}
# Each pair's packets cycle through these destination ports, which ECMP hashes to different paths.
FLOW_PORTS = range(10_000, 10_200)
# Of a pair's two equal-cost paths, the first gets this many times the flows of the second.
SKEW = 4
FIRST_MARK = 9000


def build_ospf_graph(failed_cable=None):
    ospf_graph = nx.DiGraph()
    for cable in OSPF_CABLES:
        if cable != failed_cable:
            ospf_graph.add_edge(cable.a, cable.b, weight=cable.costs[0], cable=cable)
            ospf_graph.add_edge(cable.b, cable.a, weight=cable.costs[1], cable=cable)
    return ospf_graph


def get_port_to(router):
    return f"eth{router[1]}"


def get_attached_router(host):
    return f"r{host[1]}"


def get_loopback_address(router):
    return f"10.255.0.{router[1]}"


def get_management_address(router):
    return f"10.99.0.{router[1]}"


def get_host_address(host):
    return f"10.{host[1]}.0.2"


def get_host_subnet(host):
    return f"10.{host[1]}.0.0/24"


def get_host_gateway(host):
    return f"10.{host[1]}.0.1"
