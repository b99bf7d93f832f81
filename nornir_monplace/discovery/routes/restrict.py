"""The next hops of a part of the network, such as one site."""

from collections import defaultdict
from collections.abc import Sequence

import networkx as nx

from nornir_monplace.model.routes import NextHop
from nornir_monplace.model.snapshot import Device


def restrict_routes(devices: Sequence[Device]) -> tuple[Device, ...]:
    """Restrict the routes of `devices` to that subset: an outside target is replaced by the routers
    at which its traffic exits.
    """
    inside = {device.name for device in devices}
    without_table = {device.name for device in devices if device.routes is None}
    graphs: dict[str, nx.DiGraph] = defaultdict(nx.DiGraph)
    exits: dict[str, set[str]] = defaultdict(set)
    for device in devices:
        for hop in device.routes.next_hops if device.routes else ():
            for target in (*hop.targets, *hop.other_targets):
                if hop.next_device in inside:
                    graphs[target].add_edge(device.name, hop.next_device)
                else:
                    exits[target].add(device.name)
    # For each target and router, the routers at which its packets end.
    ends: dict[tuple[str, str | None], set[str]] = defaultdict(set)
    for target, graph in graphs.items():
        for end in (exits[target] | ({target} if target in inside else without_table)) & set(graph):
            for router in (end, *nx.ancestors(graph, end)):
                ends[target, router].add(end)
        for router in without_table if target in inside else ():
            ends[target, router].add(target)

    def restrict_hop(hop: NextHop) -> NextHop:
        listed = (*hop.targets, *hop.other_targets)
        reached = {end for target in listed for end in ends[target, hop.next_device]}
        targets = tuple(t for t in hop.targets if t in ends[t, hop.next_device])
        stray_targets = inside.intersection((*listed, *hop.stray_targets)) - reached
        return hop.model_copy(
            update={
                "next_device": hop.next_device if hop.next_device in inside else None,
                "targets": targets,
                "other_targets": tuple(sorted(reached.difference(targets))),
                "stray_targets": tuple(sorted(stray_targets)),
            }
        )

    def restrict_device(device: Device) -> Device:
        if device.routes is None:
            return device
        hops = tuple(map(restrict_hop, device.routes.next_hops))
        dependent = {
            end
            for target in device.routes.prefix_dependent_targets
            for end in ends[target, device.name]
        }
        routes = device.routes.model_copy(
            update={"next_hops": hops, "prefix_dependent_targets": tuple(sorted(dependent))}
        )
        return device.model_copy(update={"routes": routes})

    return tuple(map(restrict_device, devices))
