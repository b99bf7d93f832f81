"""The next hops as rows, for people and other tools."""

from collections.abc import Iterator

from nornir_monplace.files.tables import format_csv
from nornir_monplace.model.network import Network
from nornir_monplace.model.routes import RouteRow
from nornir_monplace.routing.evidence import get_metric_origin
from nornir_monplace.routing.forwarding import compute_forwarding
from nornir_monplace.routing.tables import get_table_routing


def next_hops(network: Network) -> list[RouteRow]:
    """List each next hop from a router toward another, as `monplace routes` does.

    Toward a router means to its loopbacks, its subnets, and the prefixes that leave the network
    there. All of a table's hops are listed, including those that no path uses: one that closes a
    loop, or whose neighbour is external and so has no `next_device`.

    Args:
        network: The network, with or without routing tables.

    Returns:
        One row per next hop and target, ordered by device and target.

    Raises:
        InputError: If the number of routes exceeds the limit.
    """
    rows = [
        RouteRow(router.name, target, hop.interface, hop.next_device, "table")
        for router in network.routers
        for hop in (router.routes.next_hops if router.routes else ())
        for target in (*hop.targets, *hop.other_targets, *hop.stray_targets)
        if target != router.name
    ]
    rows += _iter_metric_rows(network)
    index = network.index
    return sorted(rows, key=lambda row: (index[row.device], index.get(row.target, -1)))


def routes_text(network: Network) -> str:
    """Format the rows of `next_hops` as CSV.

    Args:
        network: The network, with or without routing tables.

    Returns:
        CSV text with a header row.

    Raises:
        InputError: If the number of routes exceeds the limit.
    """
    return format_csv(list(RouteRow._fields), next_hops(network))


def _iter_metric_rows(network: Network) -> Iterator[RouteRow]:
    """Yield the rows of the next hops that come from the metrics and not from a table."""
    routers, origin = network.routers, get_metric_origin(network)
    table, gaps = compute_forwarding(network), get_table_routing(network).by_metrics
    starts, next_states, arcs = table.starts.tolist(), table.next_state.tolist(), table.arc.tolist()
    ends = {
        attachment.egress_arc: attachment.end
        for attachments in network.attachments.values()
        for attachment in attachments
    }
    for state in range(table.distance.size):
        t, u = divmod(state, len(routers))
        if routers[u].is_segment or routers[t].is_segment:
            continue
        for hop in range(starts[state], starts[state + 1]):
            if routers[u].routes is None or (u, t) in gaps:
                reached = [next_states[hop]]
                if routers[next_states[hop] % len(routers)].is_segment:
                    reached = next_states[starts[next_states[hop]] : starts[next_states[hop] + 1]]
                for name in dict.fromkeys(routers[s % len(routers)].name for s in reached):
                    interface = ends[arcs[hop]].interface
                    yield RouteRow(routers[u].name, routers[t].name, interface, name, origin)
