"""Divides `collector_samples_per_s` among sites, so that the sum of their plans stays within it."""

from collections.abc import Mapping

from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.model.network import Network
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.planning import build_plan
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.over_time.build import compute_peak_factors

# In samples/s. The policy's limit must be positive, also for a site that samples nothing.
_MIN_LOAD = 1e-6


def measure_collector_load(network: Network, inputs: TrafficInputs, policy: Policy) -> float:
    """The samples/s of the site's plan as the limit counts them: each port at its peak load."""
    policy = policy.model_copy(update={"active": False})
    plan, traffic = build_plan(network, inputs, policy, NO_DEADLINE)
    assert plan.passive is not None
    assert traffic is not None
    monitors = plan.passive.monitors
    arc_factors, monitor_factors = compute_peak_factors(traffic), [1.0] * len(monitors)
    for point in list_observed_arcs(traffic.network, monitors):
        monitor_factors[point.monitor] = max(monitor_factors[point.monitor], arc_factors[point.arc])
    coverage = evaluate_with_drops(
        traffic, monitors, policy.measuring, NO_DEADLINE, guarantee=False
    )
    return max(float(coverage.monitor_samples_per_s @ monitor_factors), _MIN_LOAD)


def measure_min_collector_load(network: Network, inputs: TrafficInputs, policy: Policy) -> float:
    """As `measure_collector_load`, for the plan that meets the goals with the fewest samples."""
    if policy.measuring.maximises:
        # Coverage is maximised within the site's share, so no share is too small for it.
        return _MIN_LOAD
    passive = policy.measuring.model_copy(update={"minimize": "samples"})
    return measure_collector_load(network, inputs, policy.model_copy(update={"passive": passive}))


def divide_limit(
    limit: float, loads: Mapping[str, float], min_loads: Mapping[str, float]
) -> dict[str, float]:
    """A share of `limit` for each site in `loads`. The shares add up to `limit`.

    If `loads` fit, the shares are proportional to them. Otherwise each site gets its entry in
    `min_loads`, whose sum must fit, and the rest in proportion to what its load exceeds that by.
    """
    total = sum(loads.values())
    if total <= limit:
        return {site: limit * load / total for site, load in loads.items()}
    min_total = sum(min_loads.values())
    fraction = (limit - min_total) / (total - min_total)
    return {site: low + fraction * (loads[site] - low) for site, low in min_loads.items()}
