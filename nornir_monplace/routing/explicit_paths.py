"""Paths that the user gives as a list of devices, turned into arcs."""

from itertools import pairwise, product
from math import prod

from nornir_monplace.errors import InputError
from nornir_monplace.model.adjacency import list_adjacent_ends
from nornir_monplace.model.network import Network, get_arc_link, is_reverse
from nornir_monplace.routing.outage import Outage, get_failed_links

MAX_PARALLEL_PATHS = 100_000

# For each pair of neighbours, the alternative arc sequences between them: one arc, or two over a
# segment.
Hops = dict[tuple[str, str], list[tuple[int, ...]]]


def build_neighbour_hops(network: Network, outage: Outage | None = None) -> Hops:
    """Return the arcs between each pair of neighbours; of parallel links, those with the minimum
    metric.
    """
    failed_links = get_failed_links(outage)
    arcs_by_pair: dict[tuple[str, str], dict[float, list[tuple[int, ...]]]] = {}
    for device, attachments in network.attachments.items():
        for local in attachments:
            link = network.links[local.link]
            metric = link.reverse_metric if is_reverse(local.egress_arc) else link.metric
            for end, arcs in list_adjacent_ends(network, local, include_segment=True):
                if failed_links.isdisjoint(map(get_arc_link, arcs)):
                    arcs_by_pair.setdefault((device, end.device), {}).setdefault(metric, []).append(
                        arcs
                    )
    return {pair: by_metric[min(by_metric)] for pair, by_metric in arcs_by_pair.items()}


def expand_device_path(devices: tuple[str, ...], hops: Hops) -> list[list[int]]:
    """Return every arc path along `devices`, which share the traffic evenly; none if a hop has no
    link.
    """
    choices = [hops.get(pair, []) for pair in pairwise(devices)]
    if prod(map(len, choices)) > MAX_PARALLEL_PATHS:
        raise InputError(
            f"The path {'>'.join(devices)} has more than {MAX_PARALLEL_PATHS:,} ways over parallel "
            "links, which is the limit. List each bundle of parallel links as one link."
        )
    return [[arc for hop in path for arc in hop] for path in product(*choices)]
