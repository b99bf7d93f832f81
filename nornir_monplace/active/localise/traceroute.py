"""What a traceroute shows: links that it crossed, and whether it left the planned routes."""

from collections.abc import Sequence
from typing import NamedTuple

from nornir_monplace.active.paths.round_trips import ProbeRoutes, RoundTrip, iter_set_bits
from nornir_monplace.model.active import Topology
from nornir_monplace.model.address_index import AddressIndex, parse_address
from nornir_monplace.model.adjacency import list_adjacent_ends
from nornir_monplace.model.network import get_arc_link
from nornir_monplace.model.route_table import Address


class TracedPath(NamedTuple):
    crossed: int
    # The links of the planned forward routes, if the trace took none of them; otherwise 0.
    left: int
    routers: frozenset[int]


class _Hop(NamedTuple):
    router: int
    # The link of the responding address, if that identifies the ingress link.
    link: int | None = None


def find_address_owners(topology: Topology) -> dict[Address, str]:
    """Return the router name for each address, omitting addresses that several routers have."""
    pairs = [(text, name) for name, text in topology.loopbacks.items()]
    pairs += [(end.address or "", end.device) for ends in topology.links for end in ends]
    index = AddressIndex(pairs)
    return {
        address: name
        for address in index.list_addresses()
        if (name := index.get_sole_owner(address)) is not None
    }


class HopReader:
    def __init__(self, routes: ProbeRoutes, topology: Topology) -> None:
        self._routes = routes
        index = routes.network.index
        self._names = {name.casefold(): i for name, i in index.items()} | index
        self._addresses = {
            address: _Hop(index[name])
            for address, name in find_address_owners(topology).items()
            if name in index
        }
        for link, ends in enumerate(topology.links):
            for end in ends:
                address = parse_address(end.address)
                is_unnumbered = address == parse_address(topology.loopbacks.get(end.device))
                if address is not None and address in self._addresses and not is_unnumbered:
                    self._addresses[address] = _Hop(index[end.device], link)

    def read(self, trip: RoundTrip, hops: Sequence[Sequence[str]]) -> TracedPath:
        routes, tree = self._routes, self._routes.get_path_tree(trip.beacon, True)
        planned = (
            trip.approach | trip.target_links
            if trip.target_links
            else tree.on_any_path[trip.target]
        )
        on_route = {router for link in iter_set_bits(planned) for router in routes.ends[link]}
        one_route = not planned & ~trip.on_all_paths
        resolved_hops = [{self._resolve_hop(token, trip) for token in hop} for hop in hops]
        routers = frozenset(
            responder.router for hop in resolved_hops for responder in hop if responder
        )
        crossed, is_rerouted = 0, bool(routers - on_route)
        previous: _Hop | None = _Hop(trip.beacon)
        for hop in resolved_hops:
            current = hop.pop() if len(hop) == 1 else None
            if (
                previous
                and current
                and (link_sets := self._list_link_sets_between(previous.router, current))
            ):
                # Each hop is a separate packet, which may take a different equal-cost route. So
                # consecutive neighbours prove a link only on a single route, by the link's own
                # address, or at the first hop.
                proven = one_route or current.link is not None or previous.router == trip.beacon
                if proven and all(links & ~planned for links in link_sets):
                    is_rerouted = True
                if len(link_sets) == 1 and (proven or not link_sets[0] & ~planned):
                    crossed |= link_sets[0]
            previous = current
        return TracedPath(crossed, planned if is_rerouted else 0, routers)

    def _resolve_hop(self, token: str, trip: RoundTrip) -> _Hop | None:
        if address := parse_address(token):
            hop = self._addresses.get(address)
            # The target replies from the probed address regardless of the ingress link.
            return _Hop(hop.router) if hop and hop.link == trip.link else hop
        router = self._names.get(token, self._names.get(token.casefold()))
        return None if router is None else _Hop(router)

    def _list_link_sets_between(self, previous: int, current: _Hop) -> list[int]:
        """Return the bit sets of one link, or two over a segment, from `previous` to `current`."""
        network = self._routes.network
        return [
            sum(1 << get_arc_link(arc) for arc in arcs)
            for local in network.attachments[network.routers[current.router].name]
            if current.link in (None, local.link)
            for end, arcs in list_adjacent_ends(network, local)
            if network.index[end.device] == previous != current.router
        ]
