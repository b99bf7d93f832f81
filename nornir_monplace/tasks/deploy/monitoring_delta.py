"""Whether a change adds or removes monitoring on a device, which decides its stage."""

from collections.abc import Sequence
from dataclasses import dataclass

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.journal import JournalEntry
from nornir_monplace.model.monitoring import Sampler
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import parse_address


@dataclass(frozen=True)
class MonitoringDelta:
    # A sampler or probe is added, or a rate becomes faster.
    adds: bool
    # A sampler or probe is removed, or a rate becomes slower.
    removes: bool


def compare_monitoring(
    current: DeviceConfig, target: DeviceConfig, *, adopt: bool
) -> MonitoringDelta:
    """Return the delta from `current` to `target`. With `adopt`, foreign samplers count too."""
    return MonitoringDelta(
        adds=_has_more_monitoring(target, current, adopt),
        removes=_has_more_monitoring(current, target, adopt),
    )


def reduces_monitoring(config: DeviceConfig, intent: Intent) -> bool:
    """Whether `intent` removes or slows a sampler of `config`, or removes a probe."""
    if intent.monitors is not None and _has_unmatched_sampler(
        config, intent.monitors, intent.adopt
    ):
        return True
    return intent.probes is not None and bool(
        _get_probe_targets(config)
        - {parse_address(probe.target_address) for probe in intent.probes}
    )


def needs_monitoring_restored(history: Sequence[JournalEntry]) -> bool:
    """Whether undoing `history` (newest first) may add monitoring, judged without the device."""
    target = history[-1].before
    return any(
        reduces_monitoring(target, entry.intent)
        # An interrupted merge can leave a sampler detached.
        or (entry.state == "started" and any(s.owned for s in target.monitoring.samplers))
        for entry in history
    )


def _has_more_monitoring(config: DeviceConfig, other: DeviceConfig, adopt: bool) -> bool:
    exporting = [sampler for sampler in other.monitoring.samplers if sampler.exporting]
    return _has_unmatched_sampler(config, exporting, adopt) or bool(
        _get_probe_targets(config) - _get_probe_targets(other)
    )


def _has_unmatched_sampler(
    config: DeviceConfig, others: Sequence[Monitor | Sampler], adopt: bool
) -> bool:
    """Whether an exporting sampler of `config` has no match in `others` at least as fast.

    Foreign samplers count only with `adopt`.
    """
    ports = Ports(config.routing)
    by_port: dict[str, list[Monitor | Sampler]] = {}
    for other in others:
        by_port.setdefault(ports.get_port_key(other.interface), []).append(other)
    return any(
        not any(
            ports.is_same_sampling_point(sampler, other)
            and other.rate <= sampler.rate
            and other.direction in (sampler.direction, "both")
            for other in by_port.get(ports.get_port_key(sampler.interface), ())
        )
        for sampler in config.monitoring.samplers
        if sampler.exporting and (sampler.owned or adopt)
    )


def _get_probe_targets(config: DeviceConfig) -> set[str | None]:
    return {probe.target for probe in config.monitoring.probes if probe.owned and probe.running}
