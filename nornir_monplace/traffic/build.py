"""Build routed traffic from a network and its explicit or estimated demands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.time_shares import Evaluation
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Bools, Floats
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.routing.next_hop_graph import NextHopGraph
from nornir_monplace.routing.outage import Outage, get_failed_links
from nornir_monplace.routing.paths import build_empty_paths, reroute_demands, route_demands
from nornir_monplace.traffic.counter_findings import iter_counter_findings, iter_partition_findings
from nornir_monplace.traffic.estimate.gravity import (
    Projection,
    build_gravity_matrix,
    build_prior_projection,
    build_uniform_matrix,
)
from nornir_monplace.traffic.estimate.listing import (
    MAX_DEMANDS,
    Selection,
    append_left_out_demands,
    list_demands,
    select_all_terminals,
)
from nornir_monplace.traffic.flow_records.prior import build_sampled_prior
from nornir_monplace.traffic.group_pairs import GroupPairs
from nornir_monplace.traffic.guarantee.bounds import (
    Fit,
    estimate_noise,
    fit_counters,
    fit_even_splits,
)
from nornir_monplace.traffic.guarantee.counters import Counters
from nornir_monplace.traffic.over_time.build import (
    attach_history,
    build_reference_network,
    validate_history_inputs,
)
from nornir_monplace.traffic.routed_traffic import Estimate, Traffic
from nornir_monplace.traffic.terminals import find_terminals

UNIFORM_BPS = 1e6
# The fraction of the remaining time that each stage may use.
_PROJECTION_SHARE = 0.4
_FIT_SHARE = 0.8
_POLL_SHARE = 0.7
_COUNTERS_SHARE = 0.6
_BLENDING_SHARE = 0.6
# Rounds of the counter fit that run even after the time limit. Without a fit, only the any-routing
# guarantee is left, which takes several times the monitors.
_MIN_FIT_ROUNDS = 16

_ASSUMED_UNIFORM = Finding(
    id="traffic-assumed-uniform",
    severity="unknown",
    message="There are no counters and no demands, so traffic is assumed uniform: 1 Mbit/s "
    "between every two endpoints. Coverage is a share of those pairs, not of real traffic.",
    remedy="Give --demands, or gather from the devices.",
)
_NO_DEMANDS = Demands((), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))


def build_traffic(
    network: Network,
    demands: Demands | None = None,
    policy: PassivePolicy | None = None,
    deadline: Deadline = NO_DEADLINE,
    *,
    assume_uniform: bool = False,
    history: LoadHistory | None = None,
    flows: Flows | None = None,
    flows_tolerance: float = 0.05,
) -> Traffic:
    """Route the given demands, or else estimate them from the counters and any flow records."""
    policy = policy or PassivePolicy()
    if history is not None:
        validate_history_inputs(network, demands, history, policy)
        polled = build_reference_network(network, history)
        traffic = build_traffic(
            polled,
            None,
            policy,
            deadline.allocate_share(_POLL_SHARE),
            flows=flows,
            flows_tolerance=flows_tolerance,
        )
        return attach_history(traffic, history, policy, deadline)
    if flows is not None:
        if demands is not None or not any(network.iter_loads()):
            raise InputError(
                "Flow records improve an estimate from counters. Leave out --flows, or give a "
                "network with counters and no --demands."
            )
        traffic = _estimate_traffic(network, policy, deadline.allocate_share(_COUNTERS_SHARE))
        return _apply_flow_records(traffic, flows, flows_tolerance, policy, deadline)
    if demands is not None:
        if policy.basis == "any_routing":
            raise InputError(
                "`basis: any_routing` rests on counters, and given demands are taken as true. "
                "Leave out either --demands or that basis."
            )
        return _route_explicit_demands(network, demands, policy)
    if any(network.iter_loads()):
        return _estimate_traffic(network, policy, deadline)
    if not assume_uniform:
        raise InputError(
            "The network has no counters to estimate traffic from. Gather from the devices, fill "
            "in a_to_b_bps and b_to_a_bps in the links CSV, or give --demands."
        )
    pairs = _build_group_pairs(network)
    bps = build_uniform_matrix(pairs, UNIFORM_BPS)
    estimate = Estimate(bps, bps.scale_by(1 / (8 * policy.packet_bytes)))
    findings = (_ASSUMED_UNIFORM, *iter_partition_findings(pairs, measured=False))
    unlisted = (_NO_DEMANDS, build_empty_paths(network), np.zeros(0))
    return Traffic(network, *unlisted, "uniform", findings, estimate)


def attach_listed_demands(
    traffic: Traffic, selections: Sequence[Selection] | None, merged: Bools
) -> Traffic:
    """An estimate with these demands on their paths; None lists all. See `list_demands`."""
    estimate = traffic.estimate
    assert estimate is not None
    selected = [select_all_terminals(estimate.bps.terminals)] if selections is None else selections
    demands = list_demands(estimate.bps, estimate.pps, selected, merged)
    if selections is None:
        demands = append_left_out_demands(demands, estimate.bps, estimate.pps)
    assert demands.pps is not None
    return replace(
        traffic,
        demands=demands,
        paths=route_demands(traffic.network, demands),
        pps=demands.pps,
        estimate=replace(estimate, is_listed=selections is None),
    )


def list_all_demands(traffic: Traffic) -> Demands:
    """Return the explicit demands, or the estimate's demands between every two ports. Above
    `MAX_DEMANDS` pairs, list them from each port to each router.
    """
    if (estimate := traffic.estimate) is None:
        return traffic.demands
    terminals = estimate.bps.terminals
    merged = np.full(len(traffic.network.routers), len(terminals) ** 2 > MAX_DEMANDS)
    return list_demands(estimate.bps, estimate.pps, [select_all_terminals(terminals)], merged)


def apply_outage(traffic: Traffic, outage: Outage) -> Traffic:
    """Return `traffic` after the links of `outage` have failed and the IGP has rerouted.

    `counters` is unchanged: the readings from before the failure still constrain the demands.
    """
    network, estimate = traffic.network, traffic.estimate
    if estimate is not None:
        links = get_failed_links(outage)
        graph, terminals = estimate.bps.graph, estimate.bps.terminals.get_link_terminals(links)
        if traffic.counters is not None:
            graph = traffic.counters.get_failure(outage).graph
        elif not all(network.links[link].is_edge for link in links):
            graph = NextHopGraph(network, graph.targets, outage)
        bps, pps = (
            matrix.apply_rerouting(graph, terminals) for matrix in (estimate.bps, estimate.pps)
        )
        estimate = replace(estimate, bps=bps, pps=pps)
    paths = reroute_demands(network, traffic.demands, traffic.paths, outage)
    return replace(traffic, paths=paths, estimate=estimate, failed=outage)


def _build_group_pairs(network: Network) -> GroupPairs:
    terminals = find_terminals(network)
    if len(terminals):
        pairs = GroupPairs(NextHopGraph(network, np.unique(terminals.router)), terminals)
        if pairs.is_remote.any() or len(pairs.local[0]):
            return pairs
    raise InputError(
        "No traffic can cross this network: it needs two edge ports or routers that are "
        "connected and not idle. Check the links and their loads, or give --demands."
    )


def _estimate_traffic(network: Network, policy: PassivePolicy, deadline: Deadline) -> Traffic:
    pairs, requested_tolerance = _build_group_pairs(network), policy.counter_tolerance
    if not (
        pairs.sum_by_counter(np.nan_to_num(pairs.terminals.measured_bps)) * pairs.is_used
    ).any():
        raise InputError(
            "No counter shows traffic on a link that the routing uses, so there is nothing to "
            "estimate from. Gather while traffic flows, or give --demands."
        )
    fitted, fit = _fit_gravity_model(network, pairs, requested_tolerance, deadline)
    if not fit.bounds.fit_timed_out and (
        not fit.bounds.fits_routes or fit.bounds.tolerance > requested_tolerance
    ):
        hairpin_pairs = GroupPairs(pairs.graph, pairs.terminals, hairpins=True)
        other, hairpin_fit = _fit_gravity_model(
            network,
            hairpin_pairs,
            requested_tolerance,
            deadline.allocate_share(Evaluation.HAIRPINS),
        )
        explains = hairpin_fit.bounds.tolerance <= requested_tolerance or not fit.bounds.fits_routes
        if hairpin_fit.bounds.fits_routes and explains:
            pairs, fitted, fit = hairpin_pairs, other, hairpin_fit
    findings = (
        *pairs.terminals.findings,
        *iter_partition_findings(pairs, measured=True),
        *iter_counter_findings(network, pairs, fit, requested_tolerance),
    )
    unlisted = (_NO_DEMANDS, build_empty_paths(network), np.zeros(0))
    estimate = _build_estimate(fitted, policy, deadline)
    is_even = fit_even_splits(
        network, pairs, pairs.sum_by_counter(estimate.bps.loads), requested_tolerance
    )
    counters = Counters(network, pairs, replace(fit.bounds, fits_even_splits=is_even))
    return Traffic(network, *unlisted, "estimated", findings, estimate, counters)


def _apply_flow_records(
    traffic: Traffic, flows: Flows, tolerance: float, policy: PassivePolicy, deadline: Deadline
) -> Traffic:
    """Return `traffic` re-estimated from a prior built from `flows`. The guarantees are
    unchanged.
    """
    assert traffic.estimate is not None
    assert traffic.counters is not None
    prior_bps, findings = build_sampled_prior(
        traffic.network,
        traffic.estimate.bps,
        flows,
        tolerance,
        deadline.allocate_share(_BLENDING_SHARE),
    )
    estimate = traffic.estimate
    if prior_bps is not None:
        fitted = _project_prior(
            traffic.network,
            traffic.counters.pairs,
            prior_bps,
            deadline.allocate_share(_COUNTERS_SHARE),
        )
        estimate = _build_estimate(fitted, policy, deadline)
    return replace(traffic, estimate=estimate, findings=traffic.findings + findings)


def _fit_gravity_model(
    network: Network, pairs: GroupPairs, requested_tolerance: float, deadline: Deadline
) -> tuple[Projection, Fit]:
    gravity = build_gravity_matrix(pairs.terminals, len(network.routers))
    fitted = _project_prior(network, pairs, gravity, deadline.allocate_share(_PROJECTION_SHARE))
    return fitted, fit_counters(
        network,
        pairs,
        fitted.loads,
        requested_tolerance,
        deadline.allocate_share(_FIT_SHARE),
        _MIN_FIT_ROUNDS,
    )


def _project_prior(
    network: Network, pairs: GroupPairs, between_routers: Floats, deadline: Deadline
) -> Projection:
    noise = estimate_noise(network, pairs.terminals)
    prior = replace(build_prior_projection(pairs, between_routers), noise=noise)
    return prior.project_onto(pairs.terminals.measured_bps, deadline)


def _build_estimate(fitted: Projection, policy: PassivePolicy, deadline: Deadline) -> Estimate:
    """Return the estimate in bit/s and packets/s. Packets are `fitted`, scaled by
    `policy.packet_bytes` and projected onto the packet counters if there are any.
    """
    terminals, per_bit = fitted.pairs.terminals, 1 / (8 * policy.packet_bytes)
    bps = fitted.build_factored_matrix(terminals.measured_bps)
    counted = np.where(terminals.measured_pps > 0, terminals.measured_pps, np.nan)
    if np.isnan(counted).all():
        return Estimate(bps, bps.scale_by(per_bit))
    counted[terminals.measured_bps == 0] = 0
    return Estimate(
        bps, fitted.project_onto(counted, deadline, per_bit).build_factored_matrix(counted)
    )


def _route_explicit_demands(network: Network, demands: Demands, policy: PassivePolicy) -> Traffic:
    if not demands.bps.sum() > 0:
        raise InputError("The demands hold no traffic. Give at least one with bps above 0.")
    paths = route_demands(network, demands)
    stranded = np.flatnonzero(~paths.routed & (demands.bps > 0))
    if len(stranded):
        raise InputError(
            "The network has no path for "
            f"{format_list(map(demands.format_demand, stranded.tolist()), limit=3)}. "
            "Add the missing links, or remove those demands."
        )
    pps = demands.bps / (8 * (_compute_mean_packet_bytes(network) or policy.packet_bytes))
    if demands.pps is not None:
        pps = np.where(np.isnan(demands.pps), pps, demands.pps)
    return Traffic(network, demands, paths, pps)


def _compute_mean_packet_bytes(network: Network) -> float | None:
    counted = [(load.bps, load.pps) for load in network.iter_loads() if load and load.pps]
    if not counted:
        return None
    return sum(bps for bps, _ in counted) / (8 * sum(pps for _, pps in counted))
