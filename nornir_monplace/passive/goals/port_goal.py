"""The base class of the goals under `require`, which are checked per port."""

from collections.abc import Iterable, Iterator, Sequence
from typing import override

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import GoalError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, Violation
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.required_ports import SampledPort, match_monitors


class PortGoal(Goal):
    """A base class. The catalog's instance of it is never active."""

    fits_set_cover = True

    def find_port_violations(
        self, ports: Sequence[SampledPort], network: Network, policy: PassivePolicy
    ) -> Iterable[Violation]:
        return ()

    def explain_refusal(self, finding: Finding) -> str:
        """The remedy for a violation that no plan can avoid."""
        return finding.remedy

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        network = plan.traffic.network
        ports = match_monitors(network, plan.monitors, plan.policy)
        yield from self.find_port_violations(ports, network, plan.policy)

    @override
    def check_candidates(self, candidates: Candidates) -> None:
        network, policy = candidates.traffic.network, candidates.policy
        monitors = candidates.build_monitors(
            candidates.get_column("fastest").astype(int) * candidates.fixed
        )
        ports = match_monitors(network, monitors, policy)
        violations = list(self.find_port_violations(ports, network, policy))
        if violations:
            first, *others = (violation.finding for violation in violations)
            also = (
                f" The same goal fails on {format_list(f.location for f in others)}."
                if others
                else ""
            )
            raise GoalError(
                f"`{violations[0].key}` cannot be met. {first.message} "
                f"{self.explain_refusal(first)}{also}"
            )


def build_port_finding(
    finding_id: str,
    sampled: SampledPort,
    predicate: str,
    remedy: str,
    shortfall: float | None = None,
) -> Finding:
    """An error whose message is the port's name, followed by `predicate`."""
    end = sampled.port.end
    if sampled.monitor and sampled.monitor.foreign:
        remedy = "Someone else configured this sampler: change it, or plan with `adopt: true`."
    return Finding(
        id=finding_id,
        severity="error",
        device=end.device,
        interface=end.interface,
        message=f"{end} {predicate}",
        remedy=remedy,
        shortfall=shortfall,
    )
