"""Make-before-break: add a device's new monitors and probes before removing its old ones."""

import re
from collections.abc import Iterator

from nornir_monplace.errors import InputError
from nornir_monplace.model.active import Probe
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Sampler
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms.change.desired_state import build_change_context
from nornir_monplace.platforms.change.remediation import build_change
from nornir_monplace.platforms.change.review import list_blocking_findings
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.templating import TemplateSource
from nornir_monplace.platforms.platform import Platform


def build_overlap_intent(
    platform: Platform, config: DeviceConfig, intent: Intent, templates: TemplateSource
) -> Intent | None:
    """Return an intent that adds the monitors and probes of `intent` and removes none, or None if
    the device cannot run old and new together.
    """
    limits = build_change_context(platform, config, intent).limits
    for monitors in _iter_overlap_monitors(config, intent, limits):
        for probes in _iter_overlap_probes(config, intent):
            combined = intent.model_copy(update={"monitors": monitors, "probes": probes})
            try:
                if not list_blocking_findings(build_change(platform, config, combined, templates)):
                    return combined
            except InputError:
                continue
    return None


def build_restore_intent(target: DeviceConfig, current: DeviceConfig, base: Intent) -> Intent:
    """`base`, with the monitors and probes of the earlier config `target`."""
    samplers = [s for s in target.monitoring.samplers if s.exporting and (s.owned or base.adopt)]
    is_sampling = any(s.exporting and s.owned for s in current.monitoring.samplers)
    collectors = tuple(s.collector for s in target.monitoring.settings if s.owned and s.collector)
    default_interval_s = Probe.model_fields["interval_s"].default
    return base.model_copy(
        update={
            "monitors": tuple(_convert_to_monitor(sampler, base) for sampler in samplers),
            "probes": tuple(_list_managed_probes(target, base.device, default_interval_s)),
            "collectors": () if is_sampling else collectors or base.collectors,
        }
    )


def build_no_overlap_finding(device: str) -> Finding:
    message = "It cannot hold its old and new monitors together, so they are swapped."
    return Finding(id="no-overlap", device=device, message=message)


def _iter_overlap_monitors(
    config: DeviceConfig, intent: Intent, limits: SamplingLimits
) -> Iterator[tuple[Monitor, ...] | None]:
    """Yield the sets of old and new monitors that `limits` allow together, the preferred first."""
    if not intent.monitors:
        yield None
        return
    planned, ports = intent.monitors, Ports(config.routing)
    old = [s for s in config.monitoring.samplers if s.exporting and (s.owned or intent.adopt)]
    obsolete = [
        _convert_to_monitor(sampler, intent)
        for sampler in old
        if not any(ports.is_same_sampling_point(sampler, monitor) for monitor in planned)
    ]
    # A monitor whose N increases keeps its old N until the other new monitors are active.
    at_fastest_rate = [_keep_faster_rate(monitor, old, ports) for monitor in planned]
    new_rate = max(monitor.rate for monitor in planned)
    at_new_rate = [monitor.model_copy(update={"rate": new_rate}) for monitor in obsolete]
    for monitors in (
        (*at_fastest_rate, *obsolete),
        (*planned, *obsolete),
        (*planned, *at_new_rate),
    ):
        if monitors == planned or _is_within_limits(monitors, limits):
            yield monitors


def _convert_to_monitor(sampler: Sampler, intent: Intent) -> Monitor:
    return Monitor(
        device=intent.device,
        interface=sampler.interface,
        direction=sampler.direction,
        rate=sampler.rate,
        scope=sampler.scope,
        foreign=not sampler.owned,
    )


def _keep_faster_rate(monitor: Monitor, old: list[Sampler], ports: Ports) -> Monitor:
    """Return `monitor` with the smallest N of itself and the managed `old` samplers at
    its point.
    """
    rates = [s.rate for s in old if s.owned and ports.is_same_sampling_point(s, monitor)]
    return monitor.model_copy(update={"rate": min([monitor.rate, *rates])})


def _is_within_limits(monitors: tuple[Monitor, ...], limits: SamplingLimits) -> bool:
    max_rate_count = 1 if limits.rate_per == "device" else limits.max_samplers
    rates = {monitor.rate for monitor in monitors if not monitor.foreign}
    interfaces = {monitor.interface for monitor in monitors}
    return len(rates) <= (max_rate_count or len(rates)) and len(interfaces) <= (
        limits.max_interfaces or len(interfaces)
    )


def _iter_overlap_probes(
    config: DeviceConfig, intent: Intent
) -> Iterator[tuple[Probe, ...] | None]:
    if not intent.probes:
        yield None
        return
    used_ids = {probe.id for probe in intent.probes}
    running = _list_managed_probes(config, intent.device, intent.probes[0].interval_s)
    if obsolete := [probe for probe in running if probe.id not in used_ids]:
        yield (*intent.probes, *obsolete)
    yield intent.probes


def _list_managed_probes(config: DeviceConfig, device: str, default_interval_s: int) -> list[Probe]:
    probes = []
    for old in config.monitoring.probes:
        number = re.search(r"\d+$", old.name)
        if old.owned and old.running and old.target and number:
            from_address = bool(re.fullmatch(r"[\d.]+|[\da-f]*:[\da-f:.]+", old.source or ""))
            probes.append(
                Probe(
                    kind="path",
                    beacon=device,
                    target=old.target,
                    id=int(number[0]),
                    target_address=old.target,
                    source_address=old.source if from_address else None,
                    source_interface=None if from_address else old.source,
                    interval_s=int(old.interval_s or default_interval_s),
                )
            )
    return probes
