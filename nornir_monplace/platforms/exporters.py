"""Checks a network's exporters: a route to each collector, and a unique source address."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.errors import InputError
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms.change.desired_state import (
    ChangeContext,
    build_change_context,
    compute_desired_state,
)
from nornir_monplace.platforms.core.export_path import EXPORT_ERRORS
from nornir_monplace.platforms.core.findings import ExportRefusal
from nornir_monplace.platforms.core.ports import Ports, get_ip_version
from nornir_monplace.platforms.core.settings import filter_by_kind, parse_address, split_findings
from nornir_monplace.platforms.core.streams import Stream, summarise_streams
from nornir_monplace.platforms.registry import find_platform

# (exporter address, collector address).
_Identity = tuple[str, str]


class _PlannedExports(NamedTuple):
    """One device's exporter identities before and after a plan, with the plan's findings."""

    before: set[_Identity]
    after: set[_Identity]
    findings: list[Finding]
    # What an audit of the planned config could not verify.
    uncertainties: list[Finding]


def check_router_exports(router: Router, down: Iterable[str] = ()) -> Router:
    """Return `router` with each sampler's path to its collectors checked, also against its
    forwarding table.

    `down` names the interfaces that are operationally down. A snapshot from an earlier release is
    re-evaluated here.
    """
    config, platform = router.config, find_platform(router.platform)
    if config is None or platform is None:
        return router
    config = _mark_interfaces_down(config, down)
    router, current = replace(router, config=config), config.monitoring
    streams, path_findings = split_findings(
        platform.derive_checked_streams(
            current.settings, Ports(config.routing), router.unrouted_collectors
        )
    )
    new_findings = [finding for finding in path_findings if finding not in current.findings]
    if not new_findings and not any(stream.on_mpls_interface for stream in streams):
        return router
    samplers, _ = split_findings(summarise_streams(streams, Ports(config.routing)))
    update = {
        "samplers": tuple(samplers),
        "findings": (*dict.fromkeys(new_findings), *current.findings),
    }
    monitoring = current.model_copy(update=update)
    return replace(router, config=config.model_copy(update={"monitoring": monitoring}))


def _mark_interfaces_down(config: DeviceConfig, down: Iterable[str]) -> DeviceConfig:
    keys = set(map(get_interface_key, down))
    interfaces = tuple(
        interface.model_copy(update={"down": True})
        if interface.addresses and interface.enabled and get_interface_key(interface.name) in keys
        else interface
        for interface in config.routing.interfaces
    )
    return config.model_copy(
        update={"routing": config.routing.model_copy(update={"interfaces": interfaces})}
    )


def list_served_streams(router: Router) -> list[Stream]:
    """Return the configured streams of `router` whose samples reach a collector."""
    config, platform = router.config, find_platform(router.platform)
    if config is None or platform is None:
        return []
    settings, ports = config.monitoring.settings, Ports(config.routing)
    streams, _ = split_findings(
        platform.derive_checked_streams(settings, ports, router.unrouted_collectors)
    )
    return [stream for stream in streams if stream.served]


def check_shared_addresses(network: Network) -> Iterator[Finding]:
    """Yield a finding for each router that exports to a collector from the same address
    as another.
    """
    identities = {
        router.name: _list_identities(
            list_served_streams(router),
            router.config.monitoring.settings,
            Ports(router.config.routing),
        )
        for router in network.routers
        if router.config is not None
    }
    for (source, collector), names in _find_shared_identities(identities).items():
        for name in names:
            yield Finding(
                id="exporter-address-shared",
                device=name,
                message=(
                    f"It exports as {source}, and so does "
                    f"{format_list(other for other in names if other != name)}. "
                    f"The collector {collector} "
                    "takes them for one router, and mixes up their ports and rates."
                ),
                remedy="Export from an address that only this router has, such as its loopback's.",
            )


def _list_identities(
    streams: Iterable[Stream], settings: Iterable[Setting], ports: Ports
) -> set[_Identity]:
    # Collectors identify an sFlow exporter by the agent address in the datagram, not by its source
    # address.
    agent = next((setting.value for setting in filter_by_kind(settings, "agent")), None)
    identities = set()
    for collector in {collector for stream in streams for collector in stream.served}:
        sources = ports.list_addresses(collector.source or "", get_ip_version(collector.address))
        source = agent if collector.protocol == "sflow" else None
        source = source or parse_address(collector.source) or next(iter(sources), None)
        # Skip loopback collectors, which are local to each device and never shared.
        if source and not collector.address.startswith("127.") and collector.address != "::1":
            identities.add((source, collector.address))
    return identities


def _find_shared_identities(identities: Mapping[str, set[_Identity]]) -> dict[_Identity, list[str]]:
    devices_by_identity = defaultdict(list)
    for name, device_identities in identities.items():
        for identity in sorted(device_identities):
            devices_by_identity[identity].append(name)
    return {identity: names for identity, names in devices_by_identity.items() if len(names) > 1}


def is_export_blocked(context: ChangeContext, limits: SamplingLimits) -> bool:
    """Return whether an error in the device's existing export config would also block a new
    sampler.
    """
    if not any(finding.id in EXPORT_ERRORS for finding in context.config.monitoring.findings):
        return False
    intent = context.intent
    allowed_ports = (
        p.name for p in context.ports.all if not p.bundle and limits.allows_interface(p.name)
    )
    if (port := next(allowed_ports, None)) is None:
        return False
    rate = limits.min_rate
    rate = 1 << (rate - 1).bit_length() if limits.rate_steps == "power_of_two" else rate
    trial = Monitor(device=intent.device, interface=port, direction=limits.directions[0], rate=rate)
    trial_context = replace(context, intent=intent.model_copy(update={"monitors": (trial,)}))
    # Count only `from_config` refusals: an error in the policy's collectors rejects the plan
    # instead of excluding the device.
    return any(
        isinstance(f, ExportRefusal) and f.from_config
        for f in compute_desired_state(trial_context)[1]
    )


def validate_plan_exports(plan: Plan) -> tuple[Finding, ...]:
    """Return findings on what would prevent the samplers of `plan` from passing an audit.

    Raises InputError if they could not export, or if routers would share an exporter address.
    """
    errors: dict[Finding, list[str]] = defaultdict(list)
    exports_by_device = _simulate_plan_exports(plan)
    for name, exports in exports_by_device.items():
        for finding in exports.findings:
            if isinstance(finding, ExportRefusal):
                errors[finding].append(name)
    if errors:
        (first, names), *others = errors.items()
        other_names = sorted(
            {name for _, device_names in others for name in device_names}.difference(names)
        )
        suffix = f" Sampling would fail on {format_list(other_names)} too." if other_names else ""
        raise InputError(
            f"The samples of {format_list(names)} would not arrive. "
            f"{first.message} {first.remedy}{suffix}"
        )
    _validate_unique_identities(exports_by_device)
    uncertainties = (
        finding.model_copy(update={"device": name})
        for name, exports in exports_by_device.items()
        if plan.passive is not None and plan.policy.measuring.monitor == "sampler"
        for finding in exports.uncertainties
    )
    return (*_find_missing_collectors(plan, exports_by_device), *uncertainties)


def _find_missing_collectors(
    plan: Plan, exports_by_device: Mapping[str, _PlannedExports]
) -> Iterator[Finding]:
    if plan.passive is None or plan.policy.measuring.monitor != "sampler":
        return
    sampling = dict.fromkeys(m.device for m in plan.passive.monitors if not m.foreign)
    names = [
        name
        for name in sampling
        if (
            any(finding.id == "collector-unknown" for finding in exports_by_device[name].findings)
            if name in exports_by_device
            else not plan.build_intent(name).collectors
        )
    ]
    if names:
        yield Finding(
            id="collector-unknown",
            device=names[0] if len(names) == 1 else None,
            message=(
                f"No collector is known for {format_list(names)}, so the planned samples would go "
                "nowhere, and `push` refuses the plan."
            ),
            remedy="Add one under `collectors` in the policy or the inventory, and plan again.",
        )


def validate_exporter_addresses(plan: Plan) -> None:
    """Raises InputError if the plan would have a router export under another's address."""
    _validate_unique_identities(_simulate_plan_exports(plan))


def _validate_unique_identities(exports_by_device: Mapping[str, _PlannedExports]) -> None:
    after = {name: exports.after for name, exports in exports_by_device.items()}
    for identity, names in _find_shared_identities(after).items():
        if any(identity not in exports_by_device[name].before for name in names):
            source, collector = identity
            raise InputError(
                f"{format_list(names)} would all export to "
                f"{collector} as {source}, and the collector would take them for one router. Under "
                "`collectors`, give a `source` that differs "
                "from router to router, such as the loopback interface."
            )


def _simulate_plan_exports(plan: Plan) -> dict[str, _PlannedExports]:
    exports_by_device = {}
    for name, device in plan.devices.items():
        if platform := find_platform(device.platform):
            intent = plan.build_intent(name).model_copy(update={"probes": None})
            try:
                exports_by_device[name] = _simulate_device_exports(
                    build_change_context(platform, device.config or DeviceConfig(), intent)
                )
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    return exports_by_device


def _simulate_device_exports(context: ChangeContext) -> _PlannedExports:
    before = _list_identities(context.streams, context.settings.values(), context.ports)
    desired, findings = compute_desired_state(context)
    settings, unrouted = list(desired.values()), context.intent.unrouted
    streams, stream_findings = split_findings(
        context.platform.derive_checked_streams(settings, context.ports, unrouted)
    )
    stream_findings += split_findings(summarise_streams(streams, context.ports))[1]
    uncertainties = [
        finding for finding in dict.fromkeys(stream_findings) if finding.severity == "unknown"
    ]
    return _PlannedExports(
        before, _list_identities(streams, settings, context.ports), findings, uncertainties
    )


def report_uncounted_samplers(network: Network) -> tuple[Finding, ...]:
    """Return a finding for each router whose samplers cannot export, and so do not
    count in a plan.
    """
    return tuple(
        Finding(
            id="sampling-not-counted",
            device=router.name,
            message=f"Its samplers on {format_list(idle)} send nothing of use, and do not count. "
            f"{errors[0].message}",
            remedy=errors[0].remedy,
        )
        for router in network.routers
        if router.config is not None
        and (monitoring := router.config.monitoring)
        and (idle := dict.fromkeys(s.interface for s in monitoring.samplers if not s.exporting))
        and (errors := [finding for finding in monitoring.findings if finding.id in EXPORT_ERRORS])
    )
