"""Servers that act as beacons. Each joins the network as a stub router behind its gateway."""

from collections.abc import Mapping
from dataclasses import replace

from nornir_monplace.active.paths.round_trips import ProbeRoutes
from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.active_policy import ServerBeacon
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.network import (
    End,
    Link,
    Network,
    Router,
    get_forward_arc,
    get_reverse_arc,
)


def attach_servers(network: Network, servers: Mapping[str, ServerBeacon]) -> Network:
    """Return `network` with each of `servers` as a stub router. Its access link is modelled, so
    that loss there is not attributed to another link.
    """
    if not servers:
        return network
    names = [router.name for router in network.routers if not router.is_segment]
    owners = {
        parse_address(text): r.name for r in network.routers for text in (r.loopback, *r.addresses)
    }
    has_loopbacks = any(router.loopback for router in network.routers)
    routers, links = list(network.routers), list(network.links)
    for name, server in servers.items():
        if name in network.index:
            raise InputError(
                f"active.servers: {name!r} is a device already. List it under `installed`."
            )
        if server.router not in names:
            raise InputError(
                f"active.servers.{name}.router: no device is named {server.router!r}."
                f"{format_suggestion(server.router, names)}"
            )
        if (owner := owners.setdefault(parse_address(server.address), name)) != name:
            raise InputError(
                f"active.servers.{name}.address: {server.address} belongs to {owner}. "
                "Give the server's own address."
            )
        # In a network with no addresses they are all assumed, the server's too.
        routers.append(Router(name, loopback=server.address if has_loopbacks else None))
        links.append(Link(End(name, "uplink"), End(server.router, f"to-{name}")))
    return replace(network, routers=tuple(routers), links=tuple(links))


def build_routes(network: Network, extended: Network) -> ProbeRoutes:
    """The routes of `extended`, in which each server is routed as its gateway's loopback is."""
    routes = ProbeRoutes(network)
    if extended is network:
        return routes
    detours = {target: list(arcs) for target, arcs in routes.detours.arcs.items()}
    gateways = {}
    for index in range(len(network.links), len(extended.links)):
        server, gateway = extended.links[index].a, extended.links[index].b
        assert gateway is not None
        gateways[index] = extended.index[server.device], extended.index[gateway.device]
    for arcs in detours.values():
        arcs += map(get_forward_arc, gateways)
    for index, (server_index, gateway_index) in gateways.items():
        if gateway_index in detours:
            arcs = [arc for arc in detours[gateway_index] if arc != get_forward_arc(index)]
            detours[server_index] = [*arcs, get_reverse_arc(index)]
    return ProbeRoutes(extended, detours)
