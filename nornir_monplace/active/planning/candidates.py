"""The routers that may be beacons, with the cost and the probe capacity of each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nornir_monplace.active.planning.loss_goal import explain_unsuitable_beacon
from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.monitoring import ConfiguredProbe
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.policy import matches_device_pattern


@dataclass(frozen=True, eq=False)
class BeaconCandidates:
    """Each array has an entry for every router."""

    allowed: Bools
    installed: Bools
    cost: Floats
    probe_capacity: Ints
    # By name: why a router that the policy lists as a candidate cannot be a beacon.
    refused: dict[str, str]
    # The number of running probes, managed or foreign. It breaks ties between equal costs.
    running_count: Ints


def find_candidates(network: Network, policy: ActivePolicy) -> BeaconCandidates:
    routers = network.routers
    patterns = ["*"] if policy.candidates == "all" else policy.candidates
    if not (patterns or policy.installed or policy.servers):
        raise InputError("active.candidates is empty. Name some devices, or set `active: false`.")
    installed = _match_routers(network, policy.installed, "installed")
    installed[[network.index[name] for name in policy.servers]] = True
    eligible = _match_routers(network, patterns, "candidates") | installed if routers else installed
    cost = np.ones(len(routers))
    for pattern, configured_cost in policy.beacon_costs.items():
        cost[_match_routers(network, [pattern], "beacon_costs")] = configured_cost
    cost[installed] = 0
    for name in policy.exporters:
        if name not in network.index:
            raise InputError(
                "active.exporters: no device is named "
                f"{name!r}.{format_suggestion(name, network.index)}"
            )

    capacity = np.array([_compute_probe_capacity(router, policy) for router in routers], int)
    any_platform = any(router.platform for router in routers)
    refused = {}
    for i in np.flatnonzero(eligible):
        # A router that the policy names explicitly is assumed to be configurable by hand.
        is_manually_configured = installed[i] or routers[i].name in patterns or not any_platform
        reason = _get_rejection_reason(routers[i], capacity[i], is_manually_configured)
        if reason := reason or explain_unsuitable_beacon(routers[i], policy):
            refused[routers[i].name] = reason
    is_accepted = np.array([router.name not in refused for router in routers], bool)
    allowed = eligible & is_accepted
    running_count = np.array(
        [sum(p.running for p in get_configured_probes(r)) for r in routers], int
    )
    return BeaconCandidates(
        allowed, installed & allowed, cost, capacity, refused, running_count * allowed
    )


def get_configured_probes(router: Router) -> tuple[ConfiguredProbe, ...]:
    return router.config.monitoring.probes if router.config else ()


def parse_probe_id(name: str) -> int | None:
    """The id in a probe's name on a device: `4711`, `MONPLACE-4711` or `monplace_4711`."""
    match = re.search(r"(?<![0-9])[0-9]{1,10}$", name)
    return int(match[0]) if match else None


def find_foreign_probe_ids(router: Router) -> set[int]:
    numbers = (
        parse_probe_id(probe.name) for probe in get_configured_probes(router) if not probe.owned
    )
    return {number for number in numbers if number is not None}


def _compute_probe_capacity(router: Router, policy: ActivePolicy) -> int:
    limits = router.probe_limits
    ids = range(limits.first_id, limits.last_id + 1)
    capacity = len(ids) - sum(number in ids for number in find_foreign_probe_ids(router))
    if limits.max_probes is not None:
        foreign = sum(not probe.owned for probe in get_configured_probes(router))
        capacity = min(capacity, limits.max_probes - foreign)
    return max(0, min(capacity, policy.max_probes_per_beacon or capacity))


def _get_rejection_reason(
    router: Router, capacity: int, is_manually_configured: bool
) -> str | None:
    if not router.probe_limits.can_probe:
        return "it cannot send probes"
    if not router.reachable:
        return "it could not be read"
    if not capacity:
        return "other probes take all of its room"
    if router.platform is None and router.addresses and not is_manually_configured:
        return "its platform is not known"
    return None


def _match_routers(network: Network, patterns: Iterable[str], key: str) -> Bools:
    names = [router.name for router in network.routers if not router.is_segment]
    mask = np.zeros(len(network.routers), bool)
    for pattern in patterns:
        if not (
            matching := [
                network.index[name] for name in names if matches_device_pattern(name, pattern)
            ]
        ):
            raise InputError(
                f"active.{key}: {pattern!r} matches no device.{format_suggestion(pattern, names)} "
                f"The devices are {format_list(names)}."
            )
        mask[matching] = True
    return mask
