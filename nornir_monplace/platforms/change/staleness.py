"""Config drift: whether a device has changed since it was read, other than by the plan."""

from collections.abc import Iterator

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.config import DeviceConfig, InterfaceConfig, RoutingConfig
from nornir_monplace.model.monitoring import Monitoring, Sampler
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import parse_address

# Compare only fields that every stored plan has; a newer field would make all older plans appear
# stale.
_COMPARED_FIELDS = (
    *("parent", "bundle", "addresses", "unnumbered", "vrf", "vlan", "switched", "enabled"),
    *("bandwidth_mbps", "igps", "if_index"),
)


def find_interface_drift(previous: RoutingConfig, current: RoutingConfig) -> Iterator[str]:
    if previous.hostname and current.hostname and previous.hostname != current.hostname:
        yield f"it is now called {current.hostname}, not {previous.hostname}"
    old, new = _index_configured_interfaces(previous), _index_configured_interfaces(current)
    for key, interface in old.items():
        if key not in new:
            yield f"{interface.name} is gone or has lost its config"
        elif fields := _list_changed_fields(interface, new[key]):
            yield f"{interface.name} has changed ({', '.join(fields)})"
    for key, interface in new.items():
        if key not in old:
            yield f"{interface.name} is new"
    if previous.overloaded != current.overloaded:
        yield "its overload setting has changed"


def _index_configured_interfaces(routing: RoutingConfig) -> dict[str, InterfaceConfig]:
    """Return the interfaces by key, except those with only default fields, which appear and
    disappear with their sampling lines.
    """
    return {
        get_interface_key(interface.name): interface
        for interface in routing.interfaces
        if _list_changed_fields(
            interface, InterfaceConfig(name=interface.name, parent=interface.parent)
        )
    }


def _list_changed_fields(old: InterfaceConfig, new: InterfaceConfig) -> list[str]:
    return [field for field in _COMPARED_FIELDS if getattr(old, field) != getattr(new, field)]


def find_foreign_drift(previous: Monitoring, current: Monitoring, intent: Intent) -> Iterator[str]:
    """Yield a message for each foreign sampler added since `previous` and, unless `intent.adopt`,
    each that was removed or stopped exporting.
    """
    old, new = _index_foreign_samplers(previous), _index_foreign_samplers(current)
    for key, sampler in new.items():
        if key not in old:
            yield f"someone else now samples {sampler.interface} at 1:{sampler.rate}"
        elif old[key].exporting and not sampler.exporting and not intent.adopt:
            yield f"someone else's 1:{sampler.rate} on {sampler.interface} does not export"
    if not intent.adopt:
        for key, sampler in old.items():
            if key not in new:
                yield f"someone else's 1:{sampler.rate} on {sampler.interface} is gone"


def find_missing_foreign_samplers(current: DeviceConfig, intent: Intent) -> Iterator[str]:
    """Yield a message for each foreign monitor of `intent` with no working foreign sampler in
    `current` at the same or a smaller N. Yields nothing with `intent.adopt`.
    """
    if intent.adopt:
        return
    ports = Ports(current.routing)
    working = [
        s for s in current.monitoring.samplers if not s.owned and current.provides_coverage(s)
    ]
    for monitor in intent.monitors or ():
        if monitor.foreign and not any(
            ports.is_same_sampling_point(monitor, sampler) and sampler.rate <= monitor.rate
            for sampler in working
        ):
            yield f"someone else's 1:{monitor.rate} on {monitor.interface} is not exporting"


def find_missing_managed_monitoring(current: DeviceConfig, intent: Intent) -> Iterator[str]:
    """Yield a message for each monitor or probe of `intent` that `current` no longer has."""
    ports = Ports(current.routing)
    for monitor in intent.monitors or ():
        is_present = any(
            ports.is_same_sampling_point(monitor, other) for other in current.monitoring.samplers
        )
        if not is_present and not monitor.foreign:
            yield f"{monitor.interface} is no longer sampled"
    probes = intent.probes or ()
    if all(probe.target_address for probe in probes):
        targets = {probe.target for probe in current.monitoring.probes}
        for probe in probes:
            if parse_address(probe.target_address) not in targets:
                yield f"{probe.target_address} is no longer probed"


def _index_foreign_samplers(monitoring: Monitoring) -> dict[tuple[object, ...], Sampler]:
    return {_get_sampler_identity(s): s for s in monitoring.samplers if not s.owned}


def _get_sampler_identity(sampler: Sampler) -> tuple[object, ...]:
    return (get_interface_key(sampler.interface), sampler.direction, sampler.rate, sampler.protocol)


def find_managed_drift(
    previous: DeviceConfig, current: DeviceConfig, intent: Intent, *, allow_removed: bool = False
) -> Iterator[str]:
    """Yield a message for each managed item in `current` that matches neither `previous` nor a step
    toward `intent`.

    With `allow_removed`, a removed managed sampler is not drift.
    """
    yield from _find_unexpected_samplers(previous, current, intent)
    if not allow_removed:
        yield from _find_removed_samplers(previous, current, intent)
    old, new = previous.monitoring, current.monitoring
    addresses = {collector.address for collector in (*old.collectors, *intent.collectors)}
    yield from _find_new_collectors(previous, current, intent)
    if not intent.collectors and new.samplers:
        for removed_address in sorted(
            addresses - {collector.address for collector in new.collectors}
        ):
            yield f"collector {removed_address} is gone"
    if intent.probes is not None:
        targets = {p.target for p in old.probes} | {p.target_address for p in intent.probes}
        for probe in new.probes:
            if probe.owned and probe.target and probe.target not in targets:
                yield f"probe {probe.name} is not of this plan"


def find_partial_push_drift(
    previous: DeviceConfig, current: DeviceConfig, intent: Intent
) -> Iterator[str]:
    """Yield the differences from `previous` to `current` that no partial push of
    `intent` explains.
    """
    yield from _find_new_collectors(previous, current, intent)
    had_managed, has_managed = (
        any(s.owned for s in config.monitoring.settings) for config in (previous, current)
    )
    expects_managed = intent.probes or any(not monitor.foreign for monitor in intent.monitors or ())
    if had_managed and expects_managed and not has_managed:
        yield "all of our lines are gone"


def _find_new_collectors(
    previous: DeviceConfig, current: DeviceConfig, intent: Intent
) -> Iterator[str]:
    expected = {target.address for target in (*previous.monitoring.collectors, *intent.collectors)}
    for collector in current.monitoring.collectors:
        if collector.address not in expected:
            yield f"collector {collector.address} is new"


def _find_unexpected_samplers(
    previous: DeviceConfig, current: DeviceConfig, intent: Intent
) -> Iterator[str]:
    ports = Ports(current.routing)
    expected: list[Monitor | Sampler] = [*previous.monitoring.samplers, *(intent.monitors or ())]
    # With a shared rate, an obsolete monitor runs at a planned rate until it is removed.
    planned_rates = {monitor.rate for monitor in intent.monitors or ()}
    for sampler in current.monitoring.samplers:
        rates = {other.rate for other in expected if ports.is_same_sampling_point(other, sampler)}
        if sampler.owned and not (rates and sampler.rate in rates | planned_rates):
            yield f"{sampler.interface} is now sampled at 1:{sampler.rate}"


def find_removed_managed_samplers(
    previous: DeviceConfig, current: DeviceConfig, intent: Intent
) -> list[str]:
    """Return a message for each managed sampler of `previous` that `current` lacks, even if
    `intent` removes it.
    """
    retaining_intent = intent.model_copy(update={"monitors": None})
    return list(_find_removed_samplers(previous, current, retaining_intent))


def _find_removed_samplers(
    previous: DeviceConfig, current: DeviceConfig, intent: Intent
) -> Iterator[str]:
    """Yield a message for each managed sampler that `intent` retains and `current` does
    not have.
    """
    ports = Ports(current.routing)
    for sampler in previous.monitoring.samplers:
        is_retained = intent.monitors is None or any(
            ports.is_same_sampling_point(monitor, sampler) and monitor.rate == sampler.rate
            for monitor in intent.monitors
        )
        is_present = any(
            ports.is_same_sampling_point(sampler, other) for other in current.monitoring.samplers
        )
        if sampler.owned and is_retained and not is_present:
            yield f"{sampler.interface} is no longer sampled"
