"""Other profiles that may meet the goals which a device's present profile cannot."""

from collections.abc import Iterator
from typing import NamedTuple

from nornir_monplace.model.network import EXPORT_DELAY_S, Network, Router
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.settings import DeviceSettings
from nornir_monplace.platforms.change.desired_state import ChangeContext
from nornir_monplace.platforms.registry import find_platform
from nornir_monplace.platforms.resolve import build_router_context


class ProfileAlternative(NamedTuple):
    device: str
    profile: str
    # True if the present profile cannot meet `require`; False if it only has a lower sample cap.
    is_needed: bool
    # A clause on why the planner cannot select `profile` automatically; None if it can.
    blocking_reason: str | None


def list_profile_alternatives(
    unresolved: Network, network: Network, policy: Policy
) -> Iterator[ProfileAlternative]:
    """Yield at most one other profile per device, which meets `require` or has no sample cap."""
    for router in network.routers if policy.measuring.monitor == "sampler" else ():
        if (platform := find_platform(router.platform)) is None:
            continue
        current = build_router_context(platform, router, policy)
        row = current.hardware.row
        for profile in (row and row.profiles) or platform.profiles:
            other = ChangeContext(platform, profile, current.config, current.intent)
            if profile == current.profile or not _supports_ports(other, router):
                continue
            is_needed = not _supports_ports(current, router)
            # Exclude unsampled NetFlow (`max_rate` 1): it has no cap, but does not reduce the
            # number of samples.
            is_uncapped = other.limits.max_samples_per_s is None and other.limits.max_rate > 1
            if is_needed or (current.limits.max_samples_per_s and is_uncapped):
                settings = policy.resolve_device_settings(
                    router.name, unresolved.get_router(router.name).settings
                )
                blocking_reason = _find_blocking_reason(other, settings)
                yield ProfileAlternative(router.name, profile, is_needed, blocking_reason)
                break


def apply_profiles(policy: Policy, alternatives: list[ProfileAlternative]) -> Policy:
    devices = dict(policy.devices)
    for alternative in alternatives:
        settings = devices.get(alternative.device, DeviceSettings())
        devices[alternative.device] = settings.model_copy(update={"profile": alternative.profile})
    return policy.model_copy(update={"devices": devices})


def _is_sflow(context: ChangeContext) -> bool:
    return context.limits.protocol == "sflow"


def _supports_ports(context: ChangeContext, router: Router) -> bool:
    limits, capability = context.limits, context.platform.get_export_capability(context.request)
    delay_s = capability.min_timeout_s + EXPORT_DELAY_S
    return all(
        limits.allows_interface(port.end.get_sampling_interface(limits.scope))
        and not {port.direction, "both"}.isdisjoint(limits.directions)
        and set(port.requirement.fields) <= set(capability.fields)
        and (port.requirement.rate or limits.min_rate) >= limits.min_rate
        and (
            (detection := port.requirement.detect) is None
            or (
                not capability.is_batched and detection.compute_max_rate(delay_s) >= limits.min_rate
            )
        )
        for port in router.required_ports
    )


def _find_blocking_reason(other: ChangeContext, settings: DeviceSettings) -> str | None:
    if settings.profile is not None:
        return "its settings state another profile"
    if other.streams:
        return "it already samples with its present profile"
    if other.platform.hardware.rows and not other.hardware.is_known:
        return "its `model` is not known"
    # A collector that states a port and no protocol listens for one protocol only.
    if other.intent.collectors and not any(
        (collector.protocol == "sflow") == _is_sflow(other)
        if collector.protocol
        else collector.port is None
        for collector in other.intent.collectors
    ):
        return f"it needs a collector with `protocol: {other.limits.protocol}`"
    return None
