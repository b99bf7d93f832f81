"""What a plan does to each monitor, compared with what is deployed."""

from collections.abc import Sequence
from dataclasses import dataclass

from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.model.explanation import Action
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.traffic.observed_arcs import find_monitors_on_links

# The actions that change a device's config, in the order in which a reviewer should read them.
CHANGING_ACTIONS: tuple[Action, ...] = ("remove", "new rate", "add")


@dataclass(frozen=True)
class MonitorStep:
    action: Action
    monitor: Monitor
    rate_before: int | None = None
    # The position among the plan's monitors. None if the plan does not have it.
    index: int | None = None


def list_deployed_monitors(network: Network) -> tuple[Monitor, ...]:
    """Return the deployed monitors, except foreign ones that observe no link, as a plan does.

    A finding reports those.
    """
    in_force = network.list_deployed_monitors()
    observing = find_monitors_on_links(network, in_force)
    return tuple(m for index, m in enumerate(in_force) if index in observing or not m.foreign)


def list_monitor_steps(
    network: Network, monitors: Sequence[Monitor], policy: PassivePolicy
) -> list[MonitorStep]:
    """A step for each of the plan's `monitors`, and for each deployed one that it lacks."""
    # Taps are added to whatever the routers sample.
    deployed = () if policy.monitor == "tap" else list_deployed_monitors(network)
    before = {get_monitor_key(monitor): monitor for monitor in deployed}
    steps = []
    for index, monitor in enumerate(monitors):
        old = before.pop(get_monitor_key(monitor), None)
        action: Action = "add" if old is None else "keep"
        if monitor.foreign:
            action = "not ours"
        elif old is not None and old.rate != monitor.rate:
            action = "new rate"
        steps.append(MonitorStep(action, monitor, None if old is None else old.rate, index))
    steps += [
        MonitorStep("not ours" if old.foreign and not policy.adopt else "remove", old, old.rate)
        for old in before.values()
    ]
    return sorted(steps, key=lambda step: get_monitor_key(step.monitor))


def sort_changes(steps: Sequence[MonitorStep]) -> list[MonitorStep]:
    """The steps that change a config, in the order of CHANGING_ACTIONS."""
    return [step for action in CHANGING_ACTIONS for step in steps if step.action == action]


def get_monitor_key(monitor: Monitor) -> tuple[str, str, str]:
    return monitor.device, get_traffic_key(monitor.interface), monitor.direction
