"""The report's rows of demands and probes, each with the links to highlight on the map."""

from dataclasses import dataclass

import numpy as np

from nornir_monplace.model.active import Probe
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.review.views import View
from nornir_monplace.routing.forwarding import Forwarding, compute_forwarding
from nornir_monplace.traffic.largest_demands import list_largest_demands
from nornir_monplace.traffic.routed_traffic import Traffic

# Maximum rows for the largest demands and the largest uncovered ones, which bound the page size.
_MAX_DEMAND_ROWS = 400
_MAX_UNCOVERED_DEMAND_ROWS = 100


@dataclass(frozen=True)
class Highlight:
    # Link indexes: `always` are on every route, and `sometimes` on only some.
    always: tuple[int, ...]
    sometimes: tuple[int, ...]
    # The router indexes of the source and the target.
    ends: tuple[int, ...]


@dataclass(frozen=True)
class DemandRow:
    source: str
    target: str
    bps: float
    coverage_now: float
    coverage_planned: float
    highlight: Highlight


def build_demand_rows(traffic: Traffic, now: View, planned: View) -> list[DemandRow]:
    network, rows = traffic.network, []
    coverages = [now.coverage, planned.coverage]
    for demand in list_largest_demands(
        traffic, coverages, largest=_MAX_DEMAND_ROWS, largest_unseen=_MAX_UNCOVERED_DEMAND_ROWS
    ):
        links, inverse = np.unique(get_arc_link(demand.arcs), return_inverse=True)
        always = np.bincount(inverse, demand.shares, len(links)) > 1 - 1e-6
        ends = (demand.source, demand.target)
        highlight = Highlight(
            always=tuple(links[always].tolist()),
            sometimes=tuple(links[~always].tolist()),
            ends=tuple(network.index[end.device] for end in ends),
        )
        source, target = map(str, ends)
        rows.append(
            DemandRow(source, target, demand.bps, demand.covered[0], demand.covered[1], highlight)
        )
    return rows


def build_probe_highlights(network: Network, probes: tuple[Probe, ...]) -> list[Highlight]:
    """Return, for each of `probes`, the links that it always crosses and those that it
    may cross.
    """
    index_by_name = {link.name: link_index for link_index, link in enumerate(network.links)}
    table = (
        compute_forwarding(network, to_loopbacks=True)
        if any(probe.kind == "path" for probe in probes)
        else None
    )
    highlights = []
    for probe in probes:
        covered_links = {index_by_name[name] for name in probe.links if name in index_by_name}
        ends = tuple(network.index[n] for n in (probe.beacon, probe.target) if n in network.index)
        possible_links: set[int] = set()
        if table is not None and probe.kind == "path" and len(ends) == 2:
            possible_links = _find_links_between(table, *ends) | _find_links_between(
                table, *ends[::-1]
            )
        highlights.append(
            Highlight(
                tuple(sorted(covered_links)), tuple(sorted(possible_links - covered_links)), ends
            )
        )
    return highlights


def _find_links_between(table: Forwarding, source: int, target: int) -> set[int]:
    links: set[int] = set()
    states = {target * table.distance.shape[1] + source}
    while states:
        hops = [hop for s in states for hop in range(table.starts[s], table.starts[s + 1])]
        links.update(get_arc_link(table.arc[hops]).tolist())
        states = set(table.next_state[hops].tolist())
    return links
