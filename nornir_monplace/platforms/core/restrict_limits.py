"""Restricts a device's limits to what its foreign sampling config allows."""

import re
from collections.abc import Iterable, Mapping, Sequence

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Sampler, Setting
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import SettingKind


def list_exporting_interfaces(samplers: Iterable[Sampler]) -> list[str]:
    """Return the interfaces on which `samplers` export ingress IPv4, which count toward
    coverage.
    """
    return [
        name
        for sampler in samplers
        if sampler.exporting and not sampler.partial
        if sampler.direction != "egress" and "ipv4" in sampler.families
        for name in (sampler.interface, *sampler.members)
    ]


def exclude_foreign_sampling(
    limits: SamplingLimits,
    foreign: Iterable[Setting],
    samplers: Sequence[Sampler],
    ports: Ports,
    kinds: Mapping[str, SettingKind],
) -> SamplingLimits:
    """Return `limits` without the interfaces and rates that the `foreign` settings occupy."""

    def get_scope_key(name: str) -> str:
        return get_interface_key(ports.get_parent_port(name) if limits.scope == "port" else name)

    # Interfaces occupied by foreign settings, even if those give no coverage.
    occupied = [
        setting.interface
        for setting in foreign
        if setting.interface and setting.direction != "egress" and setting.kind in kinds
        if setting.value == "off" or kinds[setting.kind].slot
    ]
    # Foreign ingress samplers occupy their interfaces, except with device-wide sFlow, which a
    # change can complete by adding a collector.
    if (limits.protocol, limits.rate_per) != ("sflow", "device"):
        occupied += [sampler.interface for sampler in samplers if sampler.direction != "egress"]
    counted = set(map(get_scope_key, list_exporting_interfaces(samplers)))
    limits = exclude_interfaces(
        limits, (n for n in occupied if get_scope_key(n) not in counted), ports
    )

    same_protocol = [s for s in samplers if (s.protocol == "sflow") == (limits.protocol == "sflow")]
    return (
        pin_rate(limits, same_protocol[0].rate)
        if limits.rate_per == "device" and same_protocol
        else limits
    )


def pin_rate(limits: SamplingLimits, rate: int | None) -> SamplingLimits:
    """Return `limits` with `rate` as the only allowed N, or unchanged if `rate` is None or 0."""
    if not rate:
        return limits
    return limits.model_copy(update={"min_rate": rate, "max_rate": rate, "rate_steps": "any"})


def exclude_interfaces(
    limits: SamplingLimits, names: Iterable[str], ports: Ports
) -> SamplingLimits:
    """The limits without these interfaces, or the bundles that they are members of."""
    is_port_scope = limits.scope == "port"
    excluded = [
        ports.get_parent_port(name) if is_port_scope else ports.get_configured_name(name)
        for name in names
    ]
    excluded += [bundle for name in excluded if (bundle := ports.get_bundle_name(name))]
    if not excluded:
        return limits
    alternation = "|".join(map(re.escape, dict.fromkeys(excluded)))
    return _add_unsupported_pattern(
        limits, rf"^({alternation})(\.\d+)?$" if is_port_scope else f"^({alternation})$"
    )


def exclude_all_interfaces(limits: SamplingLimits) -> SamplingLimits:
    return _add_unsupported_pattern(limits, ".")


def _add_unsupported_pattern(limits: SamplingLimits, pattern: str) -> SamplingLimits:
    patterns = (*limits.unsupported_interfaces, pattern)
    return limits.model_copy(update={"unsupported_interfaces": patterns})
