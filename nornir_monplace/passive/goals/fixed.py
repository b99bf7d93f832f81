"""`fixed`: each matching port that its device can sample has a monitor."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import ClassVar, override

from nornir_monplace.errors import GoalError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Link, Network, get_arc_link
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import (
    EvaluatedPlan,
    Goal,
    Violation,
)
from nornir_monplace.passive.problem.candidate import Candidate, is_selector_match
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.selectors import (
    group_observed_arcs,
    iter_possible_monitors,
    list_monitor_links,
    match_selectors,
    validate_selectors,
)
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic


class FixedPortsGoal(Goal):
    order = 55
    fits_set_cover = True
    relaxed_values: ClassVar = {"fixed": ()}

    @override
    def validate(self, traffic: Traffic, policy: PassivePolicy) -> None:
        validate_selectors(traffic.network, "fixed", policy.fixed)

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        for selector, port in _find_unsampled_ports(
            plan.traffic.network, plan.policy, plan.monitors
        ):
            finding = Finding(
                id="fixed-port-unsampled",
                severity="error",
                device=port.device,
                interface=port.interface,
                message=f"{port.device}:{port.interface} has no monitor ({port.direction}), and "
                f"`fixed: {selector}` requires one.",
                remedy="Run `monplace plan` and push it, or remove the port from `fixed`.",
            )
            yield Violation("fixed", finding, "placement")

    @override
    def restrict_candidate(
        self, candidate: Candidate, links: Sequence[Link], traffic: Traffic, policy: PassivePolicy
    ) -> Candidate:
        if not match_selectors(policy.fixed, candidate.monitor, links, policy):
            return candidate
        return candidate._replace(fixed=True, slowest=min(candidate.slowest, policy.target_rate))

    @override
    def check_candidates(self, candidates: Candidates) -> None:
        network, policy = candidates.traffic.network, candidates.policy
        monitors = candidates.build_monitors(candidates.full_rates * candidates.fixed)
        missing = [selector for selector, _ in _find_unsampled_ports(network, policy, monitors)]
        matched = {
            selector
            for monitor, links in zip(monitors, list_monitor_links(network, monitors), strict=True)
            for selector in match_selectors(policy.fixed, monitor, links, policy)
        }
        if missing := missing + [selector for selector in policy.fixed if selector not in matched]:
            raise GoalError(
                f"`fixed: {missing[0]}` conflicts with the device's limits: it could not be read, "
                "cannot sample that kind of interface, or has no rate left for it. Remove the "
                "entry, or correct the device's `limits`."
            )


def _find_unsampled_ports(
    network: Network, policy: PassivePolicy, monitors: Sequence[Monitor]
) -> Iterator[tuple[str, Monitor]]:
    """Each missing monitor with the selector that requires it.

    A port that its device cannot sample counts only if the selector matches no other port.
    """
    is_tap = policy.monitor == "tap"
    # By device and arc, the fraction of a LAG's members that is sampled. A tap has no device.
    sampled: dict[tuple[str | None, int], float] = defaultdict(float)
    for at in {at._replace(monitor=0) for at in list_observed_arcs(network, monitors)}:
        sampled[None if is_tap else at.device, at.arc] += at.part
    possible, unmatched = list(iter_possible_monitors(network, policy)), set(policy.fixed)
    for port, arcs in zip(possible, group_observed_arcs(network, possible), strict=True):
        links = [network.links[get_arc_link(at.arc)] for at in arcs]
        selectors = match_selectors(policy.fixed, port, links, policy)
        unmatched.difference_update(selectors)
        device = None if is_tap else port.device
        if selectors and all(sampled[device, at.arc] < 1 - ROUNDING_TOLERANCE for at in arcs):
            yield selectors[0], port
    for selector in sorted(unmatched):
        for end in (
            at.end for r in network.routers if r.reachable for at in network.attachments[r.name]
        ):
            if is_selector_match(selector, end.device, end.interface, end.port):
                yield selector, Monitor(device=end.device, interface=end.interface, rate=1)
