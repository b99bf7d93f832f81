"""`keep_deployed`: no working sampler is removed or moved. Its rate may change."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, override

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Link, Network
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, Violation
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic


class KeepDeployedGoal(Goal):
    order = 56
    fits_set_cover = True
    relaxed_values: ClassVar = {"keep_deployed": False}

    @override
    def list_retained_monitors(self, network: Network, policy: PassivePolicy) -> list[Monitor]:
        # Without `adopt`, foreign samplers are never removed, so they are not listed.
        working = {(m.device, m.interface, m.direction) for m in network.list_deployed_monitors()}
        return [
            monitor.model_copy(update={"foreign": False})
            for monitor in network.list_configured_monitors()
            if (monitor.device, monitor.interface, monitor.direction) in working
            if policy.monitor == "sampler" and (policy.adopt or not monitor.foreign)
        ]

    @override
    def restrict_candidate(
        self, candidate: Candidate, links: Sequence[Link], traffic: Traffic, policy: PassivePolicy
    ) -> Candidate:
        if candidate.deployed_rate is None:
            return candidate
        # Slowing a sampler down until it is idle would be the same as removing it.
        slowest = max(candidate.deployed_rate, policy.target_rate)
        return candidate._replace(fixed=True, slowest=min(candidate.slowest, slowest))

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        network = plan.traffic.network
        retained = self.list_retained_monitors(network, plan.policy)
        sampled = {(at.device, at.arc) for at in list_observed_arcs(network, plan.monitors)}
        observed = list_observed_arcs(network, retained)
        for index in sorted({at.monitor for at in observed if (at.device, at.arc) not in sampled}):
            monitor = retained[index]
            finding = Finding(
                id="deployed-sampler-removed",
                severity="error",
                device=monitor.device,
                interface=monitor.interface,
                message=f"The plan lacks the working sampler on {monitor.device}:"
                f"{monitor.interface}, which `keep_deployed` keeps.",
                remedy="Make a new plan, and check the device's `limits`.",
            )
            yield Violation("keep_deployed", finding, "placement")
