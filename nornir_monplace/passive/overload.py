"""Coverage where a device takes more samples than its limit, and drops the excess."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goal_checks import list_sample_loads
from nornir_monplace.passive.problem.device_limits import build_device_budgets
from nornir_monplace.traffic.coverage import Coverage, evaluate_coverage
from nornir_monplace.traffic.routed_traffic import Traffic


def apply_sample_drops(
    network: Network, monitors: Sequence[Monitor], metrics: Coverage, policy: PassivePolicy
) -> tuple[Monitor, ...]:
    """Return `monitors` at their effective N after each overloaded device drops its excess samples
    uniformly.
    """
    loads = list_sample_loads(network, monitors, metrics, policy)
    overloaded = {load.device for load in loads if load.exceeded and load.device is not None}
    if not overloaded or policy.monitor == "tap":
        return tuple(monitors)
    monitor_samples = zip(monitors, metrics.monitor_samples_per_s.tolist(), strict=True)
    budgets = build_device_budgets(network, policy, monitor_samples)
    return tuple(
        budgets[m.device].apply_drops(m) if m.device in overloaded else m for m in monitors
    )


def evaluate_with_drops(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    policy: PassivePolicy,
    deadline: Deadline,
    **options: Any,
) -> Coverage:
    """Run `evaluate_coverage` at the effective rates after drops. The sample counts are those
    before drops.
    """
    before_drops = evaluate_coverage(traffic, monitors, policy, deadline, **options)
    slowed = apply_sample_drops(traffic.network, monitors, before_drops, policy)
    if slowed == tuple(monitors):
        return before_drops
    return replace(
        evaluate_coverage(traffic, slowed, policy, deadline, **options),
        samples_per_s=before_drops.samples_per_s,
        monitor_samples_per_s=before_drops.monitor_samples_per_s,
    )
