"""The failure scenarios of `survive`: each link down, or each router drained."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Floats
from nornir_monplace.model.network import Network, Router, get_arc_link, is_reverse
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import Survive
from nornir_monplace.routing.forwarding import compute_forwarding
from nornir_monplace.routing.mlag import find_mlag_legs, find_mlag_peer, match_mlag_legs
from nornir_monplace.routing.outage import Outage, get_failed_links
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.observed_arcs import list_observed_arcs


@dataclass(frozen=True, eq=False)
class FailureScenario:
    """Links that are down, and arcs whose traffic really takes another arc.

    A drained router with an MLAG peer is modelled as part of that peer. Its LAGs stay up and reach
    the network over the peer link alone. They are sampled as the peer's LAGs are, and the peer link
    is not sampled, since that hop does not exist.
    """

    # A clause that names the failed link or the drained router.
    description: str
    outage: Outage
    # By arc: the arc whose monitors see its traffic, or None if no monitor does.
    moved_arcs: Mapping[int, int | None] = field(default_factory=dict)

    def build_arc_map(self, arc_count: int) -> csr_array:
        """Arcs by arcs: 1 where the monitors of the column see the traffic of the row."""
        sources = np.arange(arc_count)
        for arc, source in self.moved_arcs.items():
            sources[arc] = -1 if source is None else source
        rows = np.flatnonzero(sources >= 0)
        shape = (arc_count, arc_count)
        return csr_array((np.ones(len(rows), np.float32), (rows, sources[rows])), shape)

    def map_sampling(self, sampling: ArcSampling) -> ArcSampling:
        if not self.moved_arcs:
            return sampling
        arc_map = self.build_arc_map(len(sampling.hazard))
        return replace(
            sampling,
            hazard=arc_map @ sampling.hazard,
            crossings=arc_map @ sampling.crossings,
            partial=tuple(entry for entry in sampling.partial if entry[0] not in self.moved_arcs),
        )

    def map_monitors(self, network: Network, monitors: Sequence[Monitor]) -> tuple[Monitor, ...]:
        """Monitors that sample the modelled arcs as `monitors` sample the real ones."""
        if not self.moved_arcs:
            return tuple(monitors)
        observed = list_observed_arcs(network, monitors)
        removed = {at.monitor for at in observed if at.arc in self.moved_arcs}
        mapped = [monitor for index, monitor in enumerate(monitors) if index not in removed]
        for arc, source in self.moved_arcs.items():
            end, on_source = (
                network.links[get_arc_link(arc)].a,
                [o for o in observed if o.arc == source],
            )
            # A LAG that is sampled on its members counts only if all are, at the slowest rate.
            if sum(at.part for at in on_source) > 1 - 1e-9:
                mapped.append(
                    Monitor(
                        device=end.device,
                        interface=end.get_sampling_interface("interface"),
                        direction="ingress" if is_reverse(arc) else "egress",
                        rate=max(monitors[at.monitor].rate for at in on_source),
                    )
                )
        return tuple(mapped)


def list_failures(network: Network, survive: Survive) -> list[FailureScenario]:
    """With `survive="link"`, the index of a scenario is that of its link."""
    if survive == "device":
        return [build_drain(network, router) for router in network.routers if not router.is_segment]
    links = network.links if survive == "link" else ()
    return [FailureScenario(f"{link.name} fails", index) for index, link in enumerate(links)]


def sum_failed_links(failures: Sequence[FailureScenario], by_link: Floats) -> Floats:
    """By scenario: the sum of the rows of `by_link` for its failed links."""
    links = [sorted(get_failed_links(failure.outage)) for failure in failures]
    starts = np.cumsum([0, *map(len, links)])
    columns = np.array([link for failed in links for link in failed], int)
    return csr_array((np.ones(len(columns)), columns, starts), (len(links), len(by_link))) @ by_link


def is_edge_failure(network: Network, failure: FailureScenario) -> bool:
    """Return whether `failure` takes down only edge ports and moves no arcs, and so reroutes
    nothing.
    """
    links = get_failed_links(failure.outage)
    return not failure.moved_arcs and all(network.links[link].is_edge for link in links)


def build_drain(network: Network, router: Router) -> FailureScenario:
    description, attachments = f"{router.name} is drained", network.attachments[router.name]
    outage = frozenset(at.link for at in attachments)
    peer, peer_links = find_mlag_peer(network, router)
    lags = list(find_mlag_legs(network, router).values())
    if peer is None or not lags:
        return FailureScenario(description, outage)
    moved: dict[int, int | None] = {}
    for at in (*peer_links, *lags):
        # No monitor sees the peer link, or a LAG whose other leg is not an edge port.
        leg = match_mlag_legs(network).get(at.link)
        moved[at.ingress_arc] = leg and leg.ingress_arc
        moved[at.egress_arc] = leg and leg.egress_arc
    outage -= {get_arc_link(arc) for arc in moved}
    pair = np.array([network.index[router.name], network.index[peer]])
    if not np.isfinite(compute_forwarding(network, pair, outage).distance[:, pair]).all():
        raise InputError(
            f"`survive: device` cannot be computed for the MLAG pair {router.name} and {peer}: no "
            "route is known over their peer link. Give that link a `metric` under `interfaces`."
        )
    return FailureScenario(description, outage, moved)
