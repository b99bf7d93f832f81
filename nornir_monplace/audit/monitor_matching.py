"""Matching a plan's monitors with the samplers in force. Drift, flows and the watch all use it.

Monitors are compared by the traffic that they see, so a plan's subinterface matches the port, or
the members of the bundle, at which the platform has to attach the sampler.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nornir_monplace.model.config import RoutingConfig
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import Monitor
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.observed_arcs import ObservedArc, list_observed_arcs


@dataclass(frozen=True)
class MonitorMatch:
    """How the monitors of another set correspond to `monitor`."""

    monitor: Monitor
    # False if the interface of `monitor` is not a link or edge port; it is then matched by name.
    on_link: bool
    # The sampling rate N of each matching monitor. Empty if none matches.
    rates: frozenset[int]
    # True if the matching monitors together observe all the traffic that `monitor` observes.
    complete: bool
    # True if, on each arc that `monitor` observes, a matching monitor has the same rate.
    same_rate: bool


def match_monitors(
    network: Network, monitors: Sequence[Monitor], others: Sequence[Monitor]
) -> Iterator[MonitorMatch]:
    """For each of `monitors`, yield its match with the `others` that observe the same traffic."""
    on_arc: dict[tuple[str, int], list[ObservedArc]] = defaultdict(list)
    for observed in list_observed_arcs(network, others):
        on_arc[observed.device, observed.arc].append(observed)
    on_link = {observed.monitor for observations in on_arc.values() for observed in observations}
    on_device: dict[str, list[Monitor]] = defaultdict(list)
    off_link: dict[str, list[Monitor]] = defaultdict(list)
    for index, other in enumerate(others):
        on_device[other.device].append(other)
        if index not in on_link:
            off_link[other.device].append(other)
    configs = {router.name: router.config for router in network.routers}
    ports = {
        name: Ports(config.routing if (config := configs.get(name)) else RoutingConfig())
        for name in on_device
    }

    for monitor in monitors:
        monitor_arcs = list_observed_arcs(network, [monitor])
        shared = [on_arc[observed.device, observed.arc] for observed in monitor_arcs]
        by_arc = [
            {others[observed.monitor].rate for observed in observations} for observations in shared
        ]
        by_name = {
            other.rate
            for other in (off_link if monitor_arcs else on_device)[monitor.device]
            if ports[monitor.device].is_same_sampling_point(monitor, other)
        }
        shares = (sum(observed.part for observed in observations) for observations in shared)
        yield MonitorMatch(
            monitor,
            on_link=bool(monitor_arcs),
            rates=frozenset().union(*by_arc) or frozenset(by_name),
            complete=all(
                p >= observed.part - ROUNDING_TOLERANCE
                for observed, p in zip(monitor_arcs, shares, strict=True)
            ),
            same_rate=all(monitor.rate in rates for rates in by_arc or [by_name]),
        )
