"""The routing that a plan carries, so that its probes' results can be read with no other file."""

import math
from graphlib import CycleError

from nornir_monplace.active.paths.round_trips import ProbeRoutes, RoundTrip, build_link_set
from nornir_monplace.errors import InputError
from nornir_monplace.model.active import ActivePlan, RoutedEnd, Topology
from nornir_monplace.model.network import (
    End,
    Link,
    Network,
    Router,
    get_arc_link,
    get_forward_arc,
    is_reverse,
)


def build_topology(routes: ProbeRoutes) -> Topology:
    network = routes.network
    position = {link: i for i, link in enumerate(routes.ends)}

    def build_routed_end(end: End, metric: float) -> RoutedEnd:
        return RoutedEnd(
            device=end.device,
            interface=end.interface,
            address=end.address,
            metric=metric if math.isfinite(metric) else None,
        )

    return Topology(
        links=tuple(
            (build_routed_end(link.a, link.metric), build_routed_end(link.b, link.reverse_metric))
            for link in network.links
            if link.b is not None
        ),
        loopbacks={router.name: router.loopback for router in network.routers if router.loopback},
        segments=tuple(router.name for router in network.routers if router.is_segment),
        overloaded=tuple(router.name for router in network.routers if router.overloaded),
        detours={
            network.routers[target].name: tuple(
                get_forward_arc(position[get_arc_link(arc)]) + is_reverse(arc) for arc in arcs
            )
            for target, arcs in routes.detours.arcs.items()
        },
    )


def build_planned_trips(plan: ActivePlan) -> tuple[ProbeRoutes, list[RoundTrip]]:
    """The plan's routing, and the round trip of each of its probes."""
    network = _build_network(plan.topology)
    index = network.index
    try:
        routes = ProbeRoutes(network, {index[t]: arcs for t, arcs in plan.topology.detours.items()})
    except CycleError, LookupError:
        raise InputError("The routes in the plan's topology are damaged. Plan again.") from None
    link_indexes = {link.name: i for i, link in enumerate(routes.network.links)}
    trips = []
    for probe in plan.probes:
        link_names = [*probe.links, *filter(None, [probe.link])]
        if (
            not {probe.beacon, probe.target} <= index.keys()
            or not {*link_names} <= link_indexes.keys()
        ):
            raise InputError(f"The plan's topology lacks the route of {probe.label}. Plan again.")
        beacon, target = index[probe.beacon], index[probe.target]
        if probe.link is None:
            trips.append(routes.build_path_trip(beacon, target))
        elif probe.source_interface is None:
            trips.append(routes.build_link_trip(beacon, link_indexes[probe.link], target))
        else:
            target_links = build_link_set(link_indexes[name] for name in link_names)
            trips.append(
                RoundTrip(
                    beacon,
                    target,
                    target_links,
                    target_links,
                    link_indexes[probe.link],
                    target_links,
                )
            )
    return routes, trips


def _build_network(topology: Topology) -> Network:
    links = tuple(
        Link(
            End(a.device, a.interface, address=a.address),
            End(b.device, b.interface, address=b.address),
            math.inf if a.metric is None else a.metric,
            math.inf if b.metric is None else b.metric,
        )
        for a, b in topology.links
    )
    routers = tuple(
        Router(
            name,
            loopback=topology.loopbacks.get(name),
            is_segment=name in topology.segments,
            overloaded=name in topology.overloaded,
        )
        for name in dict.fromkeys(end.device for ends in topology.links for end in ends)
    )
    return Network(routers, links)
