"""From a network and a policy to beacons and scheduled probes."""

import math
from collections.abc import Mapping

import numpy as np

from nornir_monplace.active.paths.addresses import Addresses
from nornir_monplace.active.paths.round_trips import RoundTrip, iter_set_bits
from nornir_monplace.active.paths.servers import attach_servers, build_routes
from nornir_monplace.active.paths.topology import build_topology
from nornir_monplace.active.planning import gaps
from nornir_monplace.active.planning.candidates import find_candidates
from nornir_monplace.active.planning.catalogue import ProbeCatalogue
from nornir_monplace.active.planning.loss_goal import check_loss_goal, compute_interval_s
from nornir_monplace.active.planning.schedule import TIMEOUT_S, schedule_probes
from nornir_monplace.active.planning.search import BeaconSearch
from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.model.active import ActivePlan, Probe
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network


def plan_active(
    network: Network, policy: ActivePolicy, deadline: Deadline = NO_DEADLINE
) -> tuple[ActivePlan, tuple[Finding, ...]]:
    """Return the minimum-cost beacons for the policy's goal, with their probes, and the findings.

    Links that cannot be monitored or distinguished are listed in the plan and raise no error. With
    `detect_loss`, an unmonitored link raises GoalError.
    """
    interval_s = compute_interval_s(policy)
    original, network = network, attach_servers(network, policy.servers)
    candidates = find_candidates(network, policy)
    if all(link.is_edge for link in network.links):
        return ActivePlan(status="optimal", beacons=(), probes=()), ()
    deadline.report_progress("Placing the beacons")
    routes = build_routes(original, network)
    addresses = Addresses(routes, policy.link_subnets_routed)
    catalogue = ProbeCatalogue(routes, addresses, candidates.allowed, policy.link_probes)
    search = BeaconSearch(catalogue, candidates, policy, deadline)
    attempt, bound = search.run()
    probes = schedule_probes(routes, addresses, attempt.selection.trips, interval_s)

    beacons = np.flatnonzero(np.greater(attempt.selection.load, 0) | candidates.installed)
    cost = math.fsum(candidates.cost[beacons])
    proven = cost <= bound + 1e-6 and not attempt.unmet and not search.search_timed_out
    plan = ActivePlan(
        status="optimal" if proven else "feasible",
        cost=cost,
        lower_bound=cost if proven else min(bound, cost),
        beacons=tuple(network.routers[beacon].name for beacon in beacons),
        servers=tuple(policy.servers),
        packets_per_s=round(math.fsum(2 / probe.interval_s for probe in probes.values()), 6),
        detection_s=_compute_detection_time_s(catalogue, probes),
        blind_links=tuple(gaps.iter_unmonitored_links(catalogue, attempt)),
        ambiguous_links=tuple(
            gaps.iter_ambiguous_links(catalogue, attempt, search.search_timed_out)
        ),
        blind_members=tuple(gaps.iter_unmonitored_members(catalogue, attempt)),
        probes=tuple(probes.values()),
        topology=build_topology(routes),
    )
    check_loss_goal(plan, policy, candidates.refused)
    findings = [
        *gaps.iter_rejected_beacon_findings(candidates, policy),
        *gaps.iter_probe_findings(plan, catalogue, attempt, policy),
    ]
    if search.search_timed_out:
        findings.append(
            Finding(
                id="probe-search-cut-short",
                message="Time ran out, so more failures may look alike than need to.",
                remedy="Raise `time_limit_s`.",
            )
        )
    return plan, tuple(findings)


def _compute_detection_time_s(
    catalogue: ProbeCatalogue, probes: Mapping[RoundTrip, Probe]
) -> float | None:
    """Return the worst-case seconds to detect a link that fails just after its probes pass."""
    min_wait_by_link: dict[int, float] = {}
    for trip, probe in probes.items():
        wait_s = probe.interval_s + min(TIMEOUT_S, probe.interval_s)
        for link in iter_set_bits(catalogue.get_monitored_links(trip)):
            min_wait_by_link[link] = min(wait_s, min_wait_by_link.get(link, math.inf))
    return max(min_wait_by_link.values(), default=None)
