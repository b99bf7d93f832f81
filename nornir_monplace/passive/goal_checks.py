"""The metrics that goals are judged by: coverage on the policy's basis, and sample loads."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.model.findings import Finding, Severity
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import Basis, PassivePolicy
from nornir_monplace.passive.problem.candidates import COLLECTOR
from nornir_monplace.passive.problem.demand_targets import (
    get_effective_basis,
)
from nornir_monplace.passive.problem.device_limits import DeviceBudget
from nornir_monplace.routing.demand_evidence import VerifiedCoverage, compute_verified_coverage
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, Coverage
from nornir_monplace.traffic.guarantee.case import Guarantee
from nornir_monplace.traffic.routed_traffic import Traffic

METRIC_NAMES: dict[Basis, str] = {
    "guaranteed": "Guaranteed coverage",
    "any_routing": "Guaranteed coverage on any routing",
    "estimate": "Coverage",
}


class SampleLoad(NamedTuple):
    """The samples of a device, a line card or (with no device) the collector."""

    device: str | None
    name: str
    samples_per_s: float
    limit_per_s: float

    @property
    def exceeded(self) -> bool:
        return self.samples_per_s > self.limit_per_s * (1 + ROUNDING_TOLERANCE)


def get_goal_coverage(traffic: Traffic, metrics: Coverage, policy: PassivePolicy) -> float:
    """Return the coverage that must reach the goal: the guarantee, if that is the
    policy's basis.
    """
    guarantee = get_basis_guarantee(traffic, metrics, policy)
    return metrics.coverage if guarantee is None else guarantee.coverage


def get_basis_guarantee(
    traffic: Traffic, metrics: Coverage, policy: PassivePolicy
) -> Guarantee | None:
    """Return the guarantee in `metrics` for the policy's basis, or None for `estimate`."""
    by_basis = {"guaranteed": metrics.guarantee, "any_routing": metrics.any_routing}
    return by_basis.get(get_effective_basis(traffic, policy))


def build_assumption_fields(traffic: Traffic, policy: PassivePolicy) -> dict[str, Any]:
    """The fields that say what a guarantee assumes; none without counters."""
    if (counters := traffic.counters) is None:
        return {}
    sentence = counters.describe_assumptions(any_routing=policy.basis == "any_routing")
    return {"routing": counters.evidence.origin, "rests_on": sentence}


def list_routing_uncertainties(
    traffic: Traffic, metrics: Coverage, policy: PassivePolicy
) -> tuple[str, ...]:
    """Return the reasons why the routes are unverified, or () if the goal is also met without
    assuming them.
    """
    if traffic.origin == "given":
        return _list_demand_uncertainties(traffic, metrics, policy)
    if traffic.counters is None or get_effective_basis(traffic, policy) == "any_routing":
        return ()
    met_anyway = (metrics.any_routing_coverage or 0) >= policy.coverage - ROUNDING_TOLERANCE
    return () if met_anyway else traffic.counters.evidence.uncertainties


def describe_verified_coverage(traffic: Traffic, metrics: Coverage) -> str | None:
    """Return a sentence with the lower bound on the coverage of given demands, if uncertain routes
    put it below `metrics.coverage`.
    """
    if traffic.origin != "given" or not traffic.total_bps:
        return None
    shares, reasons = _verify_demand_coverage(traffic, metrics)
    lower_bound = float(shares @ traffic.demands.bps) / traffic.total_bps
    if not reasons or lower_bound >= metrics.coverage - ROUNDING_TOLERANCE:
        return None
    return f"It may be as low as {format_share(lower_bound)}, because {format_list(reasons)}."


def _verify_demand_coverage(traffic: Traffic, metrics: Coverage) -> VerifiedCoverage:
    sampling = metrics.sampling
    return compute_verified_coverage(
        traffic.network,
        traffic.demands,
        traffic.paths,
        metrics.path_coverage,
        sampling.compute_covered_share(sampling.hazard),
    )


def _list_demand_uncertainties(
    traffic: Traffic, metrics: Coverage, policy: PassivePolicy
) -> tuple[str, ...]:
    bps = traffic.demands.bps
    shares, reasons = _verify_demand_coverage(traffic, metrics)
    is_reduced = (bps > 0) & (shares < metrics.demand_coverage - ROUNDING_TOLERANCE)
    has_other_goals = policy.demand_goals or policy.accuracy is not None
    is_met_anyway = not is_reduced.any() or (
        shares @ bps >= (policy.min_coverage - ROUNDING_TOLERANCE) * traffic.total_bps
        and shares[is_reduced].min() >= policy.per_demand - ROUNDING_TOLERANCE
        and not has_other_goals
    )
    return () if is_met_anyway else reasons


def build_unverified_routing_finding(
    reasons: Sequence[str], metrics: Coverage, severity: Severity
) -> Finding:
    message = (
        f"The goal is met only if traffic follows the known routes, but {format_list(reasons)}."
    )
    if metrics.flows is None:
        remedy = (
            "Gather the forwarding tables, give the demands' paths, or sample the ports at which "
            "they enter."
        )
    else:
        message += (
            f" On any paths, {format_share(metrics.any_routing_coverage or 0)} is guaranteed."
        )
        remedy = "Gather the forwarding tables, or plan with `basis: any_routing`."
    return Finding(id="routing-in-doubt", severity=severity, message=message, remedy=remedy)


def list_sample_loads(
    network: Network, monitors: Sequence[Monitor], metrics: Coverage, policy: PassivePolicy
) -> list[SampleLoad]:
    """Each limit on samples per second that `monitors` count against."""
    on_device = defaultdict(list)
    for monitor, samples_per_s in zip(monitors, metrics.monitor_samples_per_s, strict=True):
        on_device[monitor.device].append((monitor, float(samples_per_s)))
    loads = []
    for router in network.routers:
        if router.name in on_device and (limit := router.limits.max_samples_per_s):
            used_samples = DeviceBudget(
                network, router, policy, on_device[router.name]
            ).used_samples_per_s
            loads += [
                SampleLoad(router.name, name, used_samples[name], limit) for name in used_samples
            ]
    if policy.collector_samples_per_s is not None:
        limit = policy.collector_samples_per_s
        loads.append(SampleLoad(None, COLLECTOR, metrics.samples_per_s, limit))
    return loads
