"""For a plan: hardware that is not known or cannot sample, and ports that it cannot use."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.errors import InputError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.policy import Policy
from nornir_monplace.platforms.change.desired_state import ChangeContext
from nornir_monplace.platforms.registry import find_platform
from nornir_monplace.platforms.resolve import build_router_context


def check_hardware(network: Network, policy: Policy) -> tuple[Finding, ...]:
    """Return findings on the profiles and ports that the hardware in the resolved `network` cannot
    use; empty unless the policy's `monitor` is `sampler`.

    Raises InputError for an explicit profile that the hardware cannot run.
    """
    if policy.measuring.monitor != "sampler":
        return ()
    findings: list[Finding] = []
    for router in network.routers:
        if platform := find_platform(router.platform):
            context = build_router_context(platform, router, policy)
            findings += _check_profile_support(router, context) or _report_unsupported_ports(
                network, router, context
            )
            findings += _report_partial_mpls_sampling(router)
    return tuple(findings)


def _check_profile_support(router: Router, context: ChangeContext) -> list[Finding]:
    row, message = (
        context.hardware.row,
        context.hardware.explain_unsupported_profile(context.profile),
    )
    if row is None or message is None:
        return []
    if row.profiles:
        raise InputError(
            f"{router.name}: {message} Its profiles: {', '.join(row.profiles)}. "
            "Leave out its `profile`, or correct its `model`."
        )
    remedy = "The plan puts no sampler on it. If it is other hardware, state its `model`."
    return [Finding(id="hardware-unsupported", device=router.name, message=message, remedy=remedy)]


def _report_unsupported_ports(
    network: Network, router: Router, context: ChangeContext
) -> list[Finding]:
    in_use = {get_interface_key(at.end.interface) for at in network.attachments[router.name]}
    by_reason = defaultdict(list)
    for port, unsupported in context.unsupported_ports.items():
        if port in in_use:
            by_reason[unsupported.reason, unsupported.remedy].append(unsupported.interface)
    return [
        Finding(
            id="interface-unsupported",
            severity="info",
            device=router.name,
            message=f"The plan cannot sample {format_list(names)}. {reason}",
            remedy=remedy,
        )
        for (reason, remedy), names in by_reason.items()
    ]


def _report_partial_mpls_sampling(router: Router) -> Iterator[Finding]:
    samplers = router.config.monitoring.samplers if router.config else ()
    if names := dict.fromkeys(s.interface for s in samplers if s.partial and s.exporting):
        yield Finding(
            id="mpls-not-sampled",
            device=router.name,
            message=(
                f"MPLS runs on {format_list(names)}, where its samplers see only the packets with "
                "a label or only those without. The plan does not count on them."
            ),
            remedy="Sample both kinds there, or sample at the edge.",
        )


def report_assumed_profiles(
    unresolved: Network, resolved: Network, policy: Policy, monitors: Iterable[Monitor]
) -> Iterator[Finding]:
    """Yield a warning for routers that get managed samplers with no explicit `profile` and
    unidentified hardware, if they have a model name or their platform has several profiles.
    """
    sampling = {monitor.device for monitor in monitors if not monitor.foreign}
    assumed = defaultdict(list)
    for name in sorted(sampling) if policy.measuring.monitor == "sampler" else ():
        router = resolved.get_router(name)
        platform = find_platform(router.platform)
        explicit_profile = policy.resolve_device_settings(
            name, unresolved.get_router(name).settings
        ).profile
        if platform is None or explicit_profile or not platform.hardware.rows:
            continue
        context = build_router_context(platform, router, policy)
        hardware = context.hardware
        if not hardware.is_known and (hardware.model or len(platform.profiles) > 1):
            assumed[platform.name, hardware.model, context.profile].append(name)
    for (system, model, profile), names in assumed.items():
        unknown = (
            f"The limits of {format_list(names)} ({model}) are not known"
            if model
            else f"Nothing tells the exact model of {format_list(names)}"
        )
        yield Finding(
            id="hardware-unknown",
            device=names[0] if len(names) == 1 else None,
            message=f"{unknown}, so the {system} profile `{profile}` is assumed.",
            remedy="Check it against the vendor's guide, and state `profile` or `model` under the "
            "policy's `devices`.",
        )
