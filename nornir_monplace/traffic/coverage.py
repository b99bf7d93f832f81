"""The coverage evaluator, which plans, audits and the watch all use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.model.base import Floats
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.routing.tunnels import list_undecoded_headers
from nornir_monplace.traffic.arc_sampling import ArcSampling, build_arc_sampling, clamp_shares
from nornir_monplace.traffic.estimate.sampled_flows import TWICE, UNCOVERED, SampledFlows
from nornir_monplace.traffic.guarantee.case import Guarantee
from nornir_monplace.traffic.observed_arcs import ObservedArc, list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic

# Coverage this far below a goal still meets it, to allow for floating-point error.
ROUNDING_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Coverage:
    """Shares of the traffic that has a path. What a failure cuts off does not count."""

    coverage: float
    seen: float
    seen_twice: float
    samples_per_s: float
    # By listed demand: the share that is covered, and the probability that a packet is sampled.
    demand_coverage: Floats
    demand_sampled: Floats
    monitor_samples_per_s: Floats
    sampling: ArcSampling
    # By listed path: the shares that are covered, and seen twice.
    path_coverage: Floats
    path_twice: Floats
    # Only for an estimate.
    flows: SampledFlows | None = None
    # Only for traffic estimated from counters.
    guarantee: Guarantee | None = None
    any_routing: Guarantee | None = None

    @property
    def guaranteed_coverage(self) -> float | None:
        return None if self.guarantee is None else self.guarantee.coverage

    @property
    def any_routing_coverage(self) -> float | None:
        return None if self.any_routing is None else self.any_routing.coverage


def evaluate_coverage(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    policy: PassivePolicy,
    deadline: Deadline = NO_DEADLINE,
    *,
    guarantee: bool = True,
) -> Coverage:
    """What `monitors` see, under the policy's `target_rate` and `combine`.

    The guarantees cost an LP each; `guarantee=False` skips them. When time runs out they are lower
    than they could be, but still valid.
    """
    paths = traffic.paths
    observed = _deduplicate_by_interface(list_observed_arcs(traffic.network, monitors), monitors)
    covering = _select_covering(traffic, observed, policy, rerouted=traffic.failed is not None)
    sampling = build_arc_sampling(covering, monitors, traffic.network.arc_count, policy)
    samples = np.zeros(len(monitors))
    for at in observed:
        monitor = monitors[at.monitor]
        duplicate_rates = traffic.network.get_duplicate_rates(monitor)
        for rate in (monitor.rate, *duplicate_rates):
            samples[at.monitor] += traffic.arc_pps[at.arc] * at.part / rate
        if duplicate_rates and sampling.crossings[at.arc]:
            sampling.crossings[at.arc] += len(duplicate_rates)
    covered, sampled, seen, twice = _compute_path_shares(traffic, sampling)
    flows = None if traffic.estimate is None else SampledFlows(traffic.estimate.bps, sampling)
    if flows is None or traffic.is_listed:
        shares = [
            _compute_weighted_mean(values, traffic.path_bps) for values in (covered, seen, twice)
        ]
    else:
        shares = flows.compute_total_shares().tolist()
        shares[UNCOVERED] = (1 - shares[UNCOVERED]) * (traffic.total_bps > 0)
    result = Coverage(
        coverage=shares[0],
        seen=shares[1],
        seen_twice=shares[2],
        samples_per_s=float(samples.sum()),
        demand_coverage=clamp_shares(paths.average_by_demand(covered)),
        demand_sampled=paths.average_by_demand(sampled),
        monitor_samples_per_s=samples,
        sampling=sampling,
        path_coverage=covered,
        path_twice=twice,
        flows=flows,
    )
    counters = traffic.counters
    if counters is not None and not counters.bounds.fits_even_splits and traffic.failed is None:
        # No monitor sees more than its own counter shows.
        terminals = counters.pairs.terminals
        entering_bps = np.nansum(terminals.measured_bps[terminals.enters])
        arc_shares = traffic.arc_bps / (max(entering_bps, traffic.total_bps) or 1)
        is_seen, covers = sampling.crossings > 0, sampling.compute_covered_share(sampling.hazard)
        in_part = sum(part * arc_shares[arc] for arc, part, _ in sampling.partial)
        result = replace(
            result,
            coverage=min(result.coverage, float(arc_shares @ covers + in_part)),
            seen=min(result.seen, float(arc_shares @ is_seen + in_part)),
        )
    if counters is None or (not guarantee and counters.bounds.fits_routes):
        return result
    routed, any_routing_guarantee = counters.compute_guarantees(sampling, traffic.failed, deadline)
    off_route = _select_covering(traffic, covering, policy, rerouted=True)
    if len(off_route) < len(covering):
        # Under any routing, tunnels may also cross any arc, so use only the `off_route` samplers.
        on_any_path = build_arc_sampling(off_route, monitors, traffic.network.arc_count, policy)
        any_routing_guarantee = counters.get_case(
            traffic.failed, any_routing=True
        ).compute_min_coverage(on_any_path, deadline)
    # The estimate follows the routes and splits evenly. The counters can show either to be wrong.
    coverage = max(result.coverage * counters.bounds.fits_routes, routed.coverage)
    if counters.bounds.fits_routes:
        seen_share = max(result.seen, coverage)
    else:
        at_any_rate = ArcSampling(sampling.crossings, sampling.crossings)
        seen_share = max(
            counters.compute_guarantees(at_any_rate, traffic.failed, deadline)[0].coverage, coverage
        )
    return replace(
        result,
        coverage=coverage,
        seen=seen_share,
        guarantee=routed,
        any_routing=any_routing_guarantee,
    )


def compute_unseen_arc_bps(traffic: Traffic, coverage: Coverage) -> Floats:
    """The traffic on each arc that is not covered anywhere along its path."""
    if coverage.flows is None:
        return (traffic.path_bps * (1 - coverage.path_coverage)) @ traffic.paths.arcs
    return _scale_to_measured_loads(traffic, coverage.flows, UNCOVERED)


def compute_double_counted_arc_bps(traffic: Traffic, coverage: Coverage) -> Floats:
    """The traffic on each arc that two monitors see along its path."""
    if coverage.flows is None:
        return (traffic.path_bps * coverage.path_twice) @ traffic.paths.arcs
    return _scale_to_measured_loads(traffic, coverage.flows, TWICE)


def _scale_to_measured_loads(traffic: Traffic, flows: SampledFlows, column: int) -> Floats:
    """Return, by arc, the measured load times the estimate's share in `column` (`UNCOVERED` or
    `TWICE`).
    """
    arcs, sampling = traffic.network.arc_count, flows.sampling
    estimated = flows.matrix.loads[:arcs]
    # On an arc without estimated load, count only the arc's own monitors.
    share = (
        1 - sampling.compute_covered_share(sampling.hazard)
        if column == UNCOVERED
        else np.zeros(arcs)
    )
    np.divide(flows.by_arc[:arcs, column], estimated, out=share, where=estimated > 0)
    return share.clip(max=1) * traffic.arc_bps


def _select_covering(
    traffic: Traffic, observed: list[ObservedArc], policy: PassivePolicy, *, rerouted: bool
) -> list[ObservedArc]:
    """Return `observed` without the samplers that see only a tunnel's undecoded outer headers,
    which take samples but add no coverage.
    """
    network = traffic.network
    return [
        at
        for at in observed
        if not list_undecoded_headers(network, policy, at.device, at.arc, rerouted=rerouted)
    ]


def _deduplicate_by_interface(
    seen_at: list[ObservedArc], monitors: Sequence[Monitor]
) -> list[ObservedArc]:
    """Keep one entry of `seen_at` per arc, device and LAG member, since a device samples a packet
    once per interface.

    The fastest monitor is kept, and a bundle's monitor overrides those on its members.
    """
    fastest: dict[tuple[int, str, str | None], ObservedArc] = {}
    for at in sorted(seen_at, key=lambda at: monitors[at.monitor].rate):
        fastest.setdefault((at.arc, at.device, at.member), at)
    return [
        at for at in fastest.values() if not at.member or (at.arc, at.device, None) not in fastest
    ]


def _compute_path_shares(
    traffic: Traffic, sampling: ArcSampling
) -> tuple[Floats, Floats, Floats, Floats]:
    """By listed path: the shares that are covered, sampled, seen and seen twice."""
    arcs = traffic.paths.arcs
    hazard, crossings = (arcs @ np.column_stack([sampling.hazard, sampling.crossings])).T
    sampled = sampling.compute_sampling_probability(hazard)
    covered = clamp_shares(sampled * sampling.target_rate)
    seen, twice = (crossings >= 1).astype(float), (crossings >= 2).astype(float)
    for arc, part, probability in sampling.partial:
        # Two bundles may hash flows identically, so count only the best partly sampled one on a
        # path.
        on = np.flatnonzero(arcs[:, [arc]].toarray())
        covered[on] = np.maximum(covered[on], part * min(1, probability * sampling.target_rate))
        sampled[on] = np.maximum(sampled[on], part * probability)
        overlap = np.minimum(seen[on], part)
        twice[on] = np.maximum(twice[on], overlap)
        seen[on] = np.maximum(seen[on], part)
    return covered, sampled, seen, twice


def _compute_weighted_mean(values: Floats, weights: Floats) -> float:
    total = weights.sum()
    return float((values * weights).sum() / total) if total > 0 else 0.0
