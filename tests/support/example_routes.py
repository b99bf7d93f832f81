"""The routing tables of the example: OSPF inside, iBGP for the edge subnets, a default from bb1."""

from functools import cache
from ipaddress import ip_interface, ip_network

import networkx as nx

from tests.support.example_pop import PLATFORMS, get_example_pop, get_loopback_address
from tests.support.printed_tables import RouteTableEntry

_DEFAULT_ROUTE_ORIGIN = "bb1"


@cache
def _compute_distances():
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(
        (s.router, s.peer_name, s.cost) for s in get_example_pop().sides if s.remote_side
    )
    return dict(nx.all_pairs_dijkstra_path_length(graph))


def _find_next_hops(router, costs):
    """Return `router`'s next hops to a prefix that each router in `costs` advertises."""
    path_costs = {
        side: side.cost
        + min(_compute_distances()[side.peer_name][end] + cost for end, cost in costs.items())
        for side in get_example_pop().list_router_sides(router)
        if side.remote_side
    }
    best = (side for side, length in path_costs.items() if length == min(path_costs.values()))
    return tuple((str(ip_interface(side.remote_side.address).ip), side.interface) for side in best)


def build_route_entries(router, loopback_interface):
    platform = PLATFORMS[router]
    routes = {f"{get_loopback_address(router)}/32": ("connected", ((None, loopback_interface),))}
    for side in get_example_pop().list_router_sides(router):
        address = ip_interface(side.address)
        routes[str(address.network)] = "connected", ((None, side.interface),)
        routes[f"{address.ip}/32"] = "local", ((None, side.interface),)
        if router == _DEFAULT_ROUTE_ORIGIN and side.peer_name.startswith("transit"):
            routes["0.0.0.0/0"] = "static", ((str(address.ip + 1), side.interface),)
    routes.setdefault("0.0.0.0/0", ("ospf", _find_next_hops(router, {_DEFAULT_ROUTE_ORIGIN: 0})))
    for other in PLATFORMS:
        routes.setdefault(
            f"{get_loopback_address(other)}/32", ("ospf", _find_next_hops(router, {other: 0}))
        )
    for side in get_example_pop().sides:
        if side.remote_side:
            route = (
                "ospf",
                _find_next_hops(
                    router, {side.router: side.cost, side.peer_name: side.remote_side.cost}
                ),
            )
        elif platform in ("eos", "junos"):  # these print resolved BGP next hops
            route = "bgp", _find_next_hops(router, {side.router: 0})
        else:
            route = "bgp", ((get_loopback_address(side.router), None),)
        routes.setdefault(str(ip_interface(side.address).network), route)
    return [RouteTableEntry(prefix, *routes[prefix]) for prefix in sorted(routes, key=ip_network)]
