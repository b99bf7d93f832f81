"""Gives each router its platform, profile and limits, from the policy and its config."""

from collections.abc import Iterable
from dataclasses import replace

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.decoding import list_decoded_headers
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.plan import Intent
from nornir_monplace.model.policy import Policy, matches_device_pattern
from nornir_monplace.platforms.change.desired_state import ChangeContext, build_change_context
from nornir_monplace.platforms.core import labels
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.restrict_limits import (
    exclude_all_interfaces,
    exclude_interfaces,
)
from nornir_monplace.platforms.exporters import is_export_blocked
from nornir_monplace.platforms.interface_settings import apply_interface_settings
from nornir_monplace.platforms.platform import Platform
from nornir_monplace.platforms.port_matching import iter_required_ports, validate_port_classes
from nornir_monplace.platforms.record_export import assign_tap_export, resolve_exports
from nornir_monplace.platforms.registry import get_platform


def resolve_platforms(network: Network, policy: Policy, *, deployed: bool = False) -> Network:
    """The network, with each router's settings, platform, limits and required ports resolved.

    A required port has the export that a push would give it, or with `deployed` the one in force.
    """
    names = [router.name for router in network.routers if not router.is_segment]
    for pattern in policy.devices:
        if not any(matches_device_pattern(name, pattern) for name in names):
            raise InputError(
                f"The policy's `devices` entry {pattern!r} matches no device."
                f"{format_suggestion(pattern, names)} The devices are {format_list(names)}."
            )
    network = apply_interface_settings(network, policy)
    routers = []
    for router in network.routers:
        try:
            routers.append(
                router if router.is_segment else _resolve_router(network, router, policy)
            )
        except InputError as error:
            raise InputError(f"{router.name}: {error}") from None
    routers = [
        replace(router, decodes=list_decoded_headers(router, policy, deployed=deployed))
        for router in routers
    ]
    network = replace(network, routers=tuple(routers))
    if policy.passive is False:
        return network
    validate_port_classes(network, policy)
    routers = [_resolve_required_ports(network, r, policy, deployed=deployed) for r in routers]
    return replace(network, routers=tuple(routers))


def _resolve_required_ports(
    network: Network, router: Router, policy: Policy, *, deployed: bool
) -> Router:
    ports = tuple(iter_required_ports(network, router, policy))
    if not (ports or router.required_ports or router.export_request):
        return router
    router = replace(router, required_ports=ports, export_request=None)
    if policy.measuring.monitor == "tap" or not ports:
        return assign_tap_export(router)
    context = (
        build_router_context(get_platform(router.platform), router, policy)
        if router.platform
        else None
    )
    return resolve_exports(router, context, deployed=deployed)


def _resolve_router(network: Network, router: Router, policy: Policy) -> Router:
    settings = policy.resolve_device_settings(router.name, router.settings)
    router = replace(router, loopback=settings.loopback or router.loopback)
    name = settings.platform or router.platform
    if name is None:
        if settings.profile is not None:
            raise InputError(f"the profile {settings.profile!r} needs a platform. State one.")
        return replace(
            router,
            settings=settings,
            limits=SamplingLimits().apply_overrides(settings.limits),
            probe_limits=ProbeLimits().apply_overrides(settings.probe_limits),
        )

    platform = get_platform(name)
    if router.routes is not None:
        collectors = policy.collectors if settings.collectors is None else settings.collectors
        router = replace(router, routes=router.routes.add_unrouted(collectors))
    router = replace(router, platform=platform.name, settings=settings)
    attached = network.attachments[router.name]
    edge_ports = (at.end.interface for at in attached if network.links[at.link].is_edge)
    router = replace(router, config=_refine_config(platform, router, edge_ports))
    context = build_router_context(platform, router, policy)
    limits = context.limits
    if router.config is not None and not policy.measuring.adopt:
        limits = platform.restrict_limits_for_unmanaged(limits, router.config)
    if policy.measuring.monitor == "sampler":
        unsupported = (port.interface for port in context.unsupported_ports.values())
        limits = exclude_interfaces(limits, unsupported, context.ports)
        unsupported_reason = context.hardware.explain_unsupported_profile(context.profile)
        if unsupported_reason or (router.config is not None and is_export_blocked(context, limits)):
            limits = exclude_all_interfaces(limits)
    return replace(
        router,
        settings=settings.model_copy(update={"profile": context.profile}),
        limits=limits,
        probe_limits=platform.probe_limits.apply_overrides(settings.probe_limits),
    )


def build_router_context(platform: Platform, router: Router, policy: Policy) -> ChangeContext:
    """Return the context for a change to the sampling of `router`, with no monitors yet."""
    settings = router.settings
    intent = Intent(
        device=router.name,
        profile=settings.profile,
        model=settings.model,
        release=settings.release,
        loopback=router.loopback,
        monitors=(),
        collectors=policy.collectors if settings.collectors is None else settings.collectors,
        adopt=policy.measuring.adopt,
        limits=settings.limits,
        unrouted=router.unrouted_collectors,
    )
    return build_change_context(platform, router.config or DeviceConfig(), intent)


def _refine_config(
    platform: Platform, router: Router, edge_ports: Iterable[str]
) -> DeviceConfig | None:
    """Return the config of `router`, re-evaluated with its model and `edge_ports`, which its text
    omits.
    """
    config, model = router.config, router.settings.model
    if config is None:
        return None
    current_settings = config.monitoring.settings
    settings = labels.mark_edge_ports_unlabelled(
        current_settings, Ports(config.routing), edge_ports
    )
    if (
        model
        and platform.identify_hardware(config, model).quirks
        != platform.identify_hardware(config).quirks
    ):
        settings.insert(0, Setting(kind="hardware", name=model))
    if tuple(settings) == current_settings:
        return config
    return platform.replace_settings(config, settings, router.unrouted_collectors)
