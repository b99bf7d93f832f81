"""`candidates` and `forbidden`: the ports that may have a managed monitor."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, override

from nornir_monplace.errors import GoalError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Link
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import (
    EvaluatedPlan,
    Goal,
    Violation,
)
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.required_ports import list_observed_ports
from nornir_monplace.passive.problem.selectors import (
    list_monitor_links,
    match_selectors,
    validate_selectors,
)
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic


class AllowedPortsGoal(Goal):
    order = 50
    fits_set_cover = True
    relaxed_values: ClassVar = {"candidates": "all", "forbidden": ()}

    @override
    def validate(self, traffic: Traffic, policy: PassivePolicy) -> None:
        validate_selectors(traffic.network, "forbidden", policy.forbidden)

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        managed = [monitor for monitor in plan.monitors if not monitor.foreign]
        links_by_monitor = list_monitor_links(plan.traffic.network, managed)
        for monitor, links in zip(managed, links_by_monitor, strict=True):
            if links and (exclusion := _find_exclusion(monitor, links, plan.policy)):
                key, value = exclusion
                if key == "candidates" and (
                    plan.policy.keep_deployed or _is_required(monitor, plan)
                ):
                    continue
                finding = Finding(
                    id="port-not-allowed",
                    severity="error",
                    device=monitor.device,
                    interface=monitor.interface,
                    message=f"{monitor.device}:{monitor.interface} has a monitor, which "
                    f"`{key}: {value}` excludes.",
                    remedy=f"Run `monplace plan` and push it, or change `{key}`.",
                )
                yield Violation(key, finding, "placement")

    @override
    def allows_candidate(
        self, candidate: Candidate, links: Sequence[Link], policy: PassivePolicy
    ) -> bool:
        monitor = candidate.monitor
        exclusion = _find_exclusion(monitor, links, policy)
        if exclusion and exclusion[0] == "forbidden" and candidate.fixed:
            fixed = match_selectors(policy.fixed, monitor, links, policy)
            is_retained = policy.keep_deployed and candidate.deployed_rate is not None
            required_by = "`keep_deployed: true`" if is_retained else "`require`"
            raise GoalError(
                f"{f'`fixed: {fixed[0]}`' if fixed else required_by} and `forbidden: "
                f"{exclusion[1]}` conflict: both name {monitor.device}:{monitor.interface}. Narrow "
                "one of them."
            )
        return exclusion is None or candidate.fixed


def _is_required(monitor: Monitor, plan: EvaluatedPlan) -> bool:
    network = plan.traffic.network
    arcs = [at.arc for at in list_observed_arcs(network, [monitor])]
    return bool(list_observed_ports(network, monitor, arcs, plan.policy))


def _find_exclusion(
    monitor: Monitor, links: Sequence[Link], policy: PassivePolicy
) -> tuple[str, str] | None:
    """The policy key and value that exclude the monitor. `fixed` overrides `candidates`."""
    if selectors := match_selectors(policy.forbidden, monitor, links, policy):
        return "forbidden", selectors[0]
    kinds = {"all", *("edge" if link.is_edge else "core" for link in links)}
    if policy.candidates in kinds or match_selectors(policy.fixed, monitor, links, policy):
        return None
    return "candidates", policy.candidates
