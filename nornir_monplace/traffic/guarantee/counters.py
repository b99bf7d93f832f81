"""What a network's counters guarantee, with every link up and after each link's failure."""

from dataclasses import replace
from functools import cached_property, lru_cache, reduce

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.time_shares import Evaluation
from nornir_monplace.model.network import Network, get_arc_slice
from nornir_monplace.routing.evidence import RoutingEvidence, assess_routing_evidence
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.routing.outage import Outage, get_failed_links
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.group_pairs import GroupPairs
from nornir_monplace.traffic.guarantee.any_routing import AnyRoutingCase
from nornir_monplace.traffic.guarantee.bounds import CounterBounds
from nornir_monplace.traffic.guarantee.case import Guarantee, GuaranteeCase
from nornir_monplace.traffic.guarantee.routed import Failure, RoutedCase
from nornir_monplace.traffic.terminals import Terminals

# Next hops after failures are kept until they have this many states in all.
_MAX_CACHED_STATES = 10_000_000
_SOURCES = {
    "table": "the next hops in the forwarding tables",
    "igp": "the next hops that the IGP's metrics give",
    "hops": "the paths with the fewest hops",
}


class Counters:
    def __init__(self, network: Network, pairs: GroupPairs, bounds: CounterBounds) -> None:
        self.network, self.pairs, self.bounds = network, pairs, bounds
        memoize = lru_cache(max(2, _MAX_CACHED_STATES // (pairs.graph.size + pairs.counter_count)))
        self.get_failure, self._get_cached_case = (
            memoize(self._build_failure),
            memoize(self._build_case),
        )
        self._intact = RoutedCase(pairs, bounds)

    @cached_property
    def evidence(self) -> RoutingEvidence:
        return assess_routing_evidence(self.network)

    def get_case(self, failed: Outage | None = None, *, any_routing: bool = False) -> GuaranteeCase:
        """Return the case for the outage `failed`: the any-routing one if `any_routing` or if the
        counters contradict the next hops, else the routed one.
        """
        any_routing = any_routing or not self.bounds.fits_routes
        return (
            self._intact
            if failed is None and not any_routing
            else self._get_cached_case(failed, any_routing)
        )

    def compute_guarantees(
        self, sampling: ArcSampling, failed: Outage | None, deadline: Deadline
    ) -> tuple[Guarantee, Guarantee]:
        """Return the routed guarantee and the any-routing guarantee. The first is at least the
        second.
        """
        any_routing_guarantee = self.get_case(failed, any_routing=True).compute_min_coverage(
            sampling, deadline.allocate_share(Evaluation.ANY_ROUTING)
        )
        if any_routing_guarantee.coverage >= 1 or not self.bounds.fits_routes:
            return any_routing_guarantee, any_routing_guarantee
        routed = self.get_case(failed).compute_min_coverage(sampling, deadline)
        return routed.merge_bounds(
            replace(any_routing_guarantee, upper_bound=1.0)
        ), any_routing_guarantee

    def describe_assumptions(self, *, any_routing: bool) -> str:
        """One plain sentence on what the guarantee assumes."""
        traffic = f"any traffic that fits the counters within {self.bounds.tolerance:.1%}"
        if not self.bounds.fits_routes:
            return (
                f"The guarantee holds for {traffic} on any paths, since the counters were not "
                f"found to fit {_SOURCES[self.evidence.origin]}."
            )
        if any_routing:
            return f"The guarantee holds for {traffic}, on any paths."
        source = _SOURCES[self.evidence.origin]
        unless = f", which is in doubt: {'; '.join(self.evidence.uncertainties)}" * bool(
            self.evidence.uncertainties
        )
        return f"The guarantee holds for {traffic}, split in any way over {source}{unless}."

    def _build_failure(self, outage: Outage) -> Failure:
        graph, links = self.pairs.graph, get_failed_links(outage)
        # The failed links whose traffic can be cut off.
        cut_links = edge_links = frozenset(i for i in links if self.network.links[i].is_edge)
        if links != edge_links:
            graph = NextHopGraph(self.network, graph.targets, outage)
            if (self.pairs.is_remote & ~graph.has_route).any():
                cut_links = links
        cut_off_bps = float(sum(self.bounds.high_bps[get_arc_slice(i)].sum() for i in cut_links))
        return Failure(graph, self.pairs.terminals.get_link_terminals(edge_links), cut_off_bps)

    def _build_case(self, failed: Outage | None, any_routing: bool) -> GuaranteeCase:
        pairs, failure = self.pairs, None if failed is None else self.get_failure(failed)
        if any_routing:
            cut_off_bps = failure.cut_off_bps if failure else 0.0
            return AnyRoutingCase(self.network, pairs.terminals, self.bounds, failed, cut_off_bps)
        if failure is not None and failure.terminals:
            terminals = reduce(Terminals.isolate_terminal, failure.terminals, pairs.terminals)
            pairs = GroupPairs(pairs.graph, terminals, hairpins=pairs.hairpins)
        return RoutedCase(pairs, self.bounds, failure, like=self._intact)
