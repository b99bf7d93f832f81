"""Which monitors the devices allow, and which of them a `device:interface` selector matches."""

from collections.abc import Iterable, Iterator, Sequence

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.network import Link, Network, get_arc_link
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.problem.candidate import build_cost_lines, is_selector_match
from nornir_monplace.passive.problem.fibres import list_tap_ports
from nornir_monplace.traffic.observed_arcs import ObservedArc, list_observed_arcs


def iter_possible_monitors(network: Network, policy: PassivePolicy) -> Iterator[Monitor]:
    """A tap for each cable or LAG, or a sampler for each port that its device can sample."""
    rate = policy.target_rate
    if policy.monitor == "tap":
        for device, port in list_tap_ports(network):
            yield Monitor(device=device, interface=port, direction="both", rate=rate, scope="port")
        return
    for router in network.routers:
        limits = router.limits
        if router.is_segment or not router.reachable:
            continue
        ends = [attached.end for attached in network.attachments[router.name]]
        for name in dict.fromkeys(end.get_sampling_interface(limits.scope) for end in ends):
            if limits.allows_interface(name):
                yield Monitor(
                    device=router.name,
                    interface=name,
                    direction=limits.directions[0],
                    rate=rate,
                    scope=limits.scope,
                )


def group_observed_arcs(network: Network, monitors: Sequence[Monitor]) -> list[list[ObservedArc]]:
    """The observed arcs of each monitor."""
    by_monitor: list[list[ObservedArc]] = [[] for _ in monitors]
    for at in list_observed_arcs(network, monitors):
        by_monitor[at.monitor].append(at)
    return by_monitor


def list_monitor_links(network: Network, monitors: Sequence[Monitor]) -> list[list[Link]]:
    """The links that each monitor observes."""
    return [
        [network.links[get_arc_link(at.arc)] for at in arcs]
        for arcs in group_observed_arcs(network, monitors)
    ]


def match_selectors(
    selectors: Iterable[str], monitor: Monitor, links: Sequence[Link], policy: PassivePolicy
) -> list[str]:
    """The selectors that match a monitor on `links`. A tap matches at both ends of its link."""
    return [
        selector
        for selector in selectors
        if any(
            is_selector_match(selector, end.device, end.interface, end.port)
            for link in links
            for end in (link.a, link.b)
            if end and (policy.monitor == "tap" or end.device == monitor.device)
        )
    ]


def validate_selectors(network: Network, key: str, selectors: Iterable[str]) -> None:
    """Raises InputError if a selector under the policy's `key` matches no port."""
    ends = [at.end for attached in network.attachments.values() for at in attached]
    for selector in selectors:
        if not any(
            is_selector_match(selector, end.device, end.interface, end.port) for end in ends
        ):
            existing = [name for end in ends for name in (end.device, str(end))]
            raise InputError(
                f"The policy's `{key}` entry {selector!r} matches no link or edge port."
                f"{format_suggestion(selector, existing)} Use "
                "the form `device` or `device:interface`."
            )


def get_setup_cost(links: Sequence[Link]) -> float:
    return max((link.cost for link in links), default=0.0)


def get_running_cost_lines(
    monitor: Monitor, links: Sequence[Link], policy: PassivePolicy
) -> tuple[tuple[float, float], ...]:
    matches = match_selectors(policy.running_cost_at, monitor, links, policy)
    return build_cost_lines(policy.running_cost_at[matches[-1]] if matches else policy.running_cost)
