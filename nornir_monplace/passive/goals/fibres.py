"""`monitor: tap`: each fibre pair of a LAG needs its own tap."""

from collections.abc import Sequence
from typing import override

from nornir_monplace.model.network import Link
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import Goal
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.fibres import count_fibres
from nornir_monplace.traffic.routed_traffic import Traffic


class FibresGoal(Goal):
    order = 5
    fits_set_cover = True

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return policy.monitor == "tap"

    @override
    def restrict_candidate(
        self, candidate: Candidate, links: Sequence[Link], traffic: Traffic, policy: PassivePolicy
    ) -> Candidate:
        fibre_count = count_fibres(candidate.monitor.device, links)
        return candidate._replace(monitor_count=fibre_count, cost=candidate.cost * fibre_count)
