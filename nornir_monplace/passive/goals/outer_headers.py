"""A sampler that sees a tunnel's outer headers adds no coverage, unless its collector decodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import override

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.network import Link, Network
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import Goal, Relaxation, relax_routers
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.routing.tunnels import find_tunnel_arcs, list_undecoded_headers
from nornir_monplace.traffic.routed_traffic import Traffic


class OuterHeadersGoal(Goal):
    """Applies the evaluator's rule on outer headers to the searches' candidates."""

    order = 85
    fits_set_cover = True

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return policy.monitor == "sampler"

    @override
    def restrict_candidate(
        self, candidate: Candidate, links: Sequence[Link], traffic: Traffic, policy: PassivePolicy
    ) -> Candidate:
        return _mark_encapsulated_arcs(candidate, traffic.network, policy)

    @override
    def allows_candidate(
        self, candidate: Candidate, links: Sequence[Link], policy: PassivePolicy
    ) -> bool:
        return candidate.fixed or not candidate.encapsulated_arcs or bool(candidate.covered_arcs)

    @override
    def adjust_candidates(self, candidates: Candidates) -> Candidates:
        network, policy = candidates.traffic.network, candidates.policy
        entries = (
            _mark_encapsulated_arcs(candidate, network, policy) if candidate.given else candidate
            for candidate in candidates.entries
        )
        return replace(candidates, entries=tuple(entries))

    @override
    def list_relaxations(self, traffic: Traffic, policy: PassivePolicy) -> Iterator[Relaxation]:
        in_use = tuple(find_tunnel_arcs(traffic.network))
        routers = traffic.network.routers
        if undecoded := [name for name in in_use if any(name not in r.decodes for r in routers)]:
            yield relax_routers(
                f"the lack of an sFlow collector that `decodes` {format_list(undecoded)}",
                lambda router: replace(router, decodes=in_use),
            )


def _mark_encapsulated_arcs(
    candidate: Candidate, network: Network, policy: PassivePolicy
) -> Candidate:
    device = candidate.monitor.device
    arcs = tuple(
        arc for arc in candidate.arcs if list_undecoded_headers(network, policy, device, arc)
    )
    return candidate._replace(encapsulated_arcs=arcs) if arcs else candidate
