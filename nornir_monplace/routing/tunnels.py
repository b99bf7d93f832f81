"""The arcs on which tunnels between the network's routers add an outer header to packets."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from ipaddress import ip_interface

import networkx as nx
import numpy as np

from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.model.address_index import AddressIndex
from nornir_monplace.model.base import Bools
from nornir_monplace.model.network import Network, Router, get_arc_slice
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.routing.ends import LinkFinder
from nornir_monplace.routing.mlag import find_mlag_peer
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.routing.tables import NetworkKey


def find_tunnel_arcs(network: Network, *, any_path: bool = False) -> Mapping[str, Bools]:
    """By encapsulation in use (`vxlan`, `gre`, `ipsec`...): the arcs that its packets are routed
    over, or with `any_path` all those that a failure or a route change could move them to."""
    return _find_tunnel_arcs(NetworkKey(network), any_path)


def list_undecoded_headers(
    network: Network, policy: PassivePolicy, device: str, arc: int, *, rerouted: bool = False
) -> list[str]:
    """The encapsulations that hide flows' addresses from a monitor of `device` on `arc`.

    Counters do not tell which part of an arc's load is encapsulated, so an arc with any such
    header adds no coverage. A tap delivers whole packets, and so has none.
    """
    if policy.monitor == "tap":
        return []
    any_path = rerouted or policy.survive != "none" or policy.basis == "any_routing"
    return [
        encapsulation
        for encapsulation, is_used in find_tunnel_arcs(network, any_path=any_path).items()
        if is_used[arc] and encapsulation not in network.get_router(device).decodes
    ]


@lru_cache(maxsize=4)
def _find_tunnel_arcs(key: NetworkKey, any_path: bool) -> dict[str, Bools]:
    network = key.network
    arcs: dict[str, Bools] = defaultdict(lambda: np.zeros(network.arc_count, bool))
    if len(vteps := _list_vteps(network)) > 1:
        arcs["vxlan"] = (
            _find_connecting_arcs(network, [vteps]) if any_path else _route_mesh(network, vteps)
        )
    tunnels: dict[str, set[tuple[int, int]]] = defaultdict(set)
    for encapsulation, source, target in _iter_tunnels(network):
        tunnels[encapsulation].add((source, target))
    for encapsulation, pairs in tunnels.items():
        arcs[encapsulation] |= (_find_connecting_arcs if any_path else _route_pairs)(network, pairs)
    return dict(arcs)


def _list_vteps(network: Network) -> list[int]:
    """Return the VTEPs' router indexes. If there is any, routers without a config count as VTEPs
    too.
    """
    routers = [(i, router.config) for i, router in enumerate(network.routers)]
    configured_vteps = [i for i, config in routers if config and "VXLAN" in config.routing.overlays]
    unread = [i for i, config in routers if config is None and not network.routers[i].is_segment]
    return configured_vteps + unread if configured_vteps else []


def _iter_tunnels(network: Network) -> Iterator[tuple[str, int, int]]:
    """The encapsulation, source index and target index of each tunnel that may carry traffic.

    Where no router has a tunnel's destination, as with multipoint GRE or NAT, its targets are the
    routers that have a tunnel in the same subnet.
    """
    tunnels = [
        (index, interface)
        for index, router in enumerate(network.routers)
        if router.config is not None
        for interface in router.config.routing.interfaces
        if interface.tunnel_destination or interface.tunnel_mode
        if interface.enabled and not interface.down
        # Older snapshots have no mode. Their unnumbered tunnels are taken for MPLS-TE.
        if interface.tunnel_mode != "mpls" and (interface.tunnel_mode or not interface.unnumbered)
        # Skip a tunnel configured as a link or edge port, since its samplers see the inner packets.
        if (router.name, get_traffic_key(interface.name)) not in network.attachments_by_name
    ]
    owners = AddressIndex(
        (address, index)
        for index, router in enumerate(network.routers if tunnels else ())
        for address in router.addresses
    )
    routers_by_subnet = defaultdict(set)
    for source, interface in tunnels:
        for address in interface.addresses:
            routers_by_subnet[ip_interface(address).network].add(source)
    for source, interface in tunnels:
        if _may_route_into_tunnel(network.routers[source]):
            targets = set(owners.get_owners(interface.tunnel_destination)) or {
                target
                for address in interface.addresses
                for target in routers_by_subnet[ip_interface(address).network]
            }
            for target in targets - {source}:
                yield interface.tunnel_mode or "gre", source, target


def _may_route_into_tunnel(router: Router) -> bool:
    routes = router.routes
    return routes is None or not routes.whole or any(hop.tunnelled for hop in routes.next_hops)


def _route_mesh(network: Network, vteps: list[int]) -> Bools:
    """The arcs between every two VTEPs, except the two of an MLAG pair, which act as one."""
    graph = NextHopGraph(network, np.array(vteps))
    entering = np.zeros((len(vteps), graph.routers))
    entering[:, vteps] = 1
    for row, vtep in enumerate(vteps):
        if peer := find_mlag_peer(network, network.routers[vtep])[0]:
            entering[row, network.index[peer]] = 0
    return graph.compute_loads(entering.ravel()) > 0


def _route_pairs(network: Network, pairs: Collection[tuple[int, int]]) -> Bools:
    """Return a mask of the arcs between the (source, target) `pairs`. If the source's complete
    table has tunnelled next hops toward the target, only those are first hops.
    """
    graph = NextHopGraph(network, np.unique([target for _, target in pairs]))
    finder, entering = LinkFinder(network), np.zeros(graph.size)
    is_first_hop = np.zeros(network.arc_count, bool)
    for source, target in pairs:
        router, state = network.routers[source], graph.get_state(np.array(source), np.array(target))
        routed_arcs = graph.arc[graph.starts[state] : graph.starts[state + 1]].tolist()
        first_hops = [
            (network.index[hop.next_device], arcs)
            for hop in (router.routes.next_hops if router.routes and router.routes.whole else ())
            if hop.tunnelled and hop.next_device is not None and hop.next_device in network.index
            if set(arcs := finder.find_arcs(router.name, hop.interface, hop.next_device))
            & set(routed_arcs)
        ]
        for start, arcs in first_hops or [(source, [])]:
            entering[graph.get_state(np.array(start), np.array(target))] = 1
            is_first_hop[arcs] = True
    return is_first_hop | (graph.compute_loads(entering) > 0)


def _find_connecting_arcs(network: Network, groups: Collection[Collection[int]]) -> Bools:
    """The arcs on any loop-free path between two routers of one group.

    With an extra node joined to a group's routers, those links share a biconnected component
    with that node.
    """
    ends = {
        i: (network.index[link.a.device], network.index[link.b.device])
        for i, link in enumerate(network.links)
        if link.b is not None
    }
    graph, extra_node = nx.Graph(list(ends.values())), -1
    is_used = np.zeros(network.arc_count, bool)
    for group in {frozenset(group) for group in groups}:
        graph.add_edges_from((extra_node, router) for router in group)
        for component in nx.biconnected_components(graph):
            for link, pair in ends.items() if extra_node in component else ():
                is_used[get_arc_slice(link)] |= component.issuperset(pair)
        graph.remove_node(extra_node)
    return is_used
