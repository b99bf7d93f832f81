"""One policy for many sites: each site gets the entries that name its devices."""

from collections.abc import Callable, Iterable
from typing import Any

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.policy import Policy, matches_device_pattern
from nornir_monplace.model.port_classes import EDGE_CLASS, PortClass
from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.passive.problem.candidate import is_selector_match
from nornir_monplace.platforms.port_matching import has_matching_port

# Whether to keep an entry, given its key in the policy and its pattern.
EntryFilter = Callable[[str, str], bool]


def check_policy_patterns(policy: Policy, snapshot: Snapshot) -> None:
    """Raise InputError for a policy entry that matches no site, which filtering would drop."""
    ports = {d.name: [interface.name for interface in d.interfaces] for d in snapshot.devices}
    # The interfaces of an unread device are unknown, so match on its name only.
    unread = [device.name for device in snapshot.devices if not device.was_read]

    def require_match(key: str, pattern: str) -> bool:
        if any(
            is_selector_match(pattern, device, *port_names) for device, port_names in ports.items()
        ) or any(matches_device_pattern(device, pattern.partition(":")[0]) for device in unread):
            return True
        raise InputError(
            f"The policy's `{key}` entry {pattern!r} matches nothing at any site."
            f"{format_suggestion(pattern, ports)} Correct it, or leave it out."
        )

    _filter_policy(policy, require_match, require_match)
    for requirement in policy.measuring.require:
        for selector in () if isinstance(requirement.ports, str) else requirement.ports:
            require_match("require", selector)
    for name, port_class in policy.ports.items() if policy.passive else ():
        if not any(_may_match_device(port_class, device) for device in snapshot.devices):
            raise InputError(f"The policy's class `ports.{name}` matches no port at any site.")


def _may_match_device(port_class: PortClass, device: Device) -> bool:
    names = [interface.name for interface in device.interfaces]
    if device.config:
        names += [interface.name for interface in device.config.routing.interfaces]
    return port_class.matches_device(device.name) and (
        not device.was_read or port_class.matches_port(names, device.descriptions.values())
    )


def _restrict_requirements(policy: Policy, network: Network) -> Policy:
    """Return `policy` without the port classes and selectors that match no port of `network`."""
    if policy.passive is False:
        return policy
    classes = {name: c for name, c in policy.ports.items() if has_matching_port(c, network)}
    names = {*classes, *([EDGE_CLASS] if any(link.is_edge for link in network.links) else [])}
    requirements = []
    for requirement in policy.passive.require:
        if isinstance(requirement.ports, str):
            requirements += [requirement] if requirement.ports in names else []
        elif selectors := tuple(
            s for s in requirement.ports if has_matching_port(PortClass.parse_selector(s), network)
        ):
            requirements.append(requirement.model_copy(update={"ports": selectors}))
    passive = policy.passive.model_copy(update={"require": tuple(requirements)})
    return policy.model_copy(update={"ports": classes, "passive": passive})


def build_site_policy(policy: Policy, network: Network) -> Policy:
    """The policy without its entries for other sites."""
    devices = [router.name for router in network.routers if not router.is_segment]
    ends = [attachment.end for attached in network.attachments.values() for attachment in attached]
    # Traffic starts and ends at edge ports, or at routers where there are none.
    edges = [link.a for link in network.links if link.is_edge] or ends

    def has_matching_end(key: str, pattern: str) -> bool:
        eligible_ends = edges if key == "demand_goals" else ends
        return any(
            is_selector_match(pattern, end.device, end.interface, end.port) for end in eligible_ends
        )

    return _filter_policy(
        _restrict_requirements(policy, network),
        lambda _, pattern: any(matches_device_pattern(name, pattern) for name in devices),
        has_matching_end,
    )


def _filter_policy(
    policy: Policy, device_filter: EntryFilter, selector_filter: EntryFilter
) -> Policy:
    sections = {
        "passive": policy.passive and _filter_passive_policy(policy.passive, selector_filter),
        "active": policy.active and _filter_active_policy(policy.active, device_filter),
    }
    return policy.model_copy(update=sections | _filter_entries(policy, ["devices"], device_filter))


def _filter_passive_policy(policy: PassivePolicy, selector_filter: EntryFilter) -> PassivePolicy:
    goals = tuple(
        goal
        for goal in policy.demand_goals
        if selector_filter("demand_goals", goal.source)
        and selector_filter("demand_goals", goal.target)
    )
    retained = _filter_entries(policy, ["fixed", "forbidden", "running_cost_at"], selector_filter)
    return policy.model_copy(update=retained | {"demand_goals": goals})


def _filter_active_policy(policy: ActivePolicy, device_filter: EntryFilter) -> ActivePolicy:
    # A server belongs to its router's site.
    servers = {name: s for name, s in policy.servers.items() if device_filter("servers", s.router)}

    def is_retained(key: str, name: str) -> bool:
        return name in servers if name in policy.servers else device_filter(key, name)

    retained = _filter_entries(policy, ["beacon_costs", "installed", "exporters"], is_retained) | {
        "servers": servers
    }
    if policy.candidates != "all":
        # A site with no candidate retains all, so that planning reports that none matches.
        local_candidates = _filter_entries(policy, ["candidates"], is_retained)
        retained |= (
            local_candidates
            if local_candidates["candidates"] or retained["installed"] or servers
            else {}
        )
    return policy.model_copy(update=retained)


def _filter_entries(
    section: object, keys: Iterable[str], entry_filter: EntryFilter
) -> dict[str, Any]:
    """Return the fields `keys` of `section`, with only the patterns that `entry_filter` accepts."""
    retained: dict[str, Any] = {}
    for key in keys:
        configured = getattr(section, key)
        patterns = tuple(pattern for pattern in configured if entry_filter(key, pattern))
        retained[key] = (
            {p: configured[p] for p in patterns} if isinstance(configured, dict) else patterns
        )
    return retained
