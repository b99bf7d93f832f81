"""Resolves an intent for one device without rendering it, so that it needs no known platform."""

from nornir_monplace.model.config import DeviceConfig, RoutingConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms.change.desired_state import (
    ChangeContext,
    build_change_context,
    build_request,
)
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.platform import Platform

_GENERIC_PLATFORM = Platform(
    name="generic",
    profiles={"generic": SamplingLimits()},
    probe_limits=ProbeLimits(),
    samples_labels=lambda _: True,
    parse=str,
    read_routing=lambda _: RoutingConfig(),
    read_settings=lambda _: (),
    derive_streams=lambda *_: (),
)


def build_device_request(
    platform: Platform | None, config: DeviceConfig | None, intent: Intent
) -> tuple[ChangeContext, Request, list[Finding]]:
    """The request, with a finding for each sampling point, collector or ping that is not valid."""
    context = build_change_context(platform or _GENERIC_PLATFORM, config or DeviceConfig(), intent)
    return context, *build_request(context)
