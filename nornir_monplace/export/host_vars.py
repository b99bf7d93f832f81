"""One device's part of a plan as vendor-neutral variables.

They describe all sampling after the change, whoever configured it. What the operator's template
rendered from an earlier export is foreign in the next plan, and must not drop out of the next one.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from ipaddress import ip_address

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.base import Direction
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.host_vars import (
    CollectorVars,
    DeviceVars,
    InterfaceVars,
    ProbeVars,
    SamplingVars,
)
from nornir_monplace.model.intent import Ping
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_device_request, validation
from nornir_monplace.platforms.change.desired_state import ChangeContext
from nornir_monplace.platforms.change.equivalent_probes import list_probe_differences
from nornir_monplace.platforms.core.collectors import (
    DEFAULT_PORTS,
    get_source_address,
    get_source_interface,
)
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import normalise_vrf, parse_address, split_findings
from nornir_monplace.platforms.core.streams import FAMILIES, Stream, expand_direction

_MAX_INACTIVE_TIMEOUT_S = 15


def build_device_vars(plan: Plan, name: str) -> tuple[DeviceVars, list[Finding]]:
    """The variables, and a finding for each monitor, collector or probe that is not valid."""
    device, intent = plan.devices[name], plan.build_intent(name)
    platform = get_platform(device.platform) if device.platform else None
    context, request, findings = build_device_request(platform, device.config, intent)
    sampling = _build_sampling_vars(context, request) if "sampling" in context.sides else None
    probes = _build_probe_vars(context) if "probes" in context.sides else None
    is_beacon = None if probes is None else bool(probes)
    return DeviceVars(format=1, sampling=sampling, is_beacon=is_beacon, probes=probes), findings


def _build_sampling_vars(context: ChangeContext, request: Request) -> SamplingVars:
    retained = [stream for stream in context.foreign_streams if stream.served]
    interfaces = _build_interface_vars(context, request, retained)
    rates = {n for i in interfaces.values() for n in (i.ingress_rate, i.egress_rate) if n}
    has_cache = any(interface.protocol != "sflow" for interface in interfaces.values())
    return SamplingVars(
        enabled=bool(interfaces),
        rate=min(rates) if len(rates) == 1 else None,
        active_timeout_s=request.timeout_s if has_cache else None,
        inactive_timeout_s=min(request.timeout_s, _MAX_INACTIVE_TIMEOUT_S) if has_cache else None,
        fields=request.fields,
        collectors=tuple(_build_collector_vars(request, retained)),
        interfaces=interfaces,
    )


def _build_interface_vars(
    context: ChangeContext, request: Request, retained: Sequence[Stream]
) -> dict[str, InterfaceVars]:
    protocol = next(
        (collector.protocol for collector in request.collectors), request.limits.protocol
    )
    planned = [(point.interface, point.direction, point.rate) for point in request.points]
    if not context.ports.all:  # Without a config, only the plan names the foreign monitors.
        foreign = (monitor for monitor in context.intent.monitors or () if monitor.foreign)
        planned += [
            (m.interface, direction, m.rate)
            for m in foreign
            for direction in expand_direction(m.direction)
        ]
    rates: dict[str, dict[Direction, int]] = defaultdict(dict)
    protocols = {get_interface_key(stream.interface): stream.protocol for stream in retained}
    for name, direction, rate in [
        *planned,
        *((s.interface, s.direction, s.rate) for s in retained),
    ]:
        by_direction = rates[context.ports.get_configured_name(name)]
        by_direction[direction] = min(rate, by_direction.get(direction, rate))
    return {
        name: InterfaceVars(
            ingress_rate=rates[name].get("ingress"),
            egress_rate=rates[name].get("egress"),
            protocol=protocols.get(get_interface_key(name), protocol),
            families=FAMILIES if _can_carry_ipv6(context, name) else ("ipv4",),
        )
        for name in sorted(rates)
    }


def _can_carry_ipv6(context: ChangeContext, name: str) -> bool:
    """Whether interface `name` has an IPv6 address, or its addresses are unknown."""
    interface = context.ports.find(name)
    if interface is None or not interface.addresses or interface.unstated_address:
        return True
    return bool(interface.link_local_addresses or context.ports.list_addresses(name, 6))


def _build_collector_vars(request: Request, retained: Sequence[Stream]) -> Iterator[CollectorVars]:
    configured = [
        collector.model_copy(update={"protocol": collector.protocol or stream.protocol})
        for stream in retained
        for collector in stream.served
    ]
    collectors: dict[tuple[str, int, str], Collector] = {}
    for collector in (*configured, *request.collectors):
        port = collector.port or DEFAULT_PORTS[collector.protocol or "sflow"]
        key = (
            parse_address(collector.address) or collector.address,
            port,
            normalise_vrf(collector.vrf) or "",
        )
        if key not in collectors or collectors[key].source is None:
            collectors[key] = collector
    for (host, port, vrf), collector in sorted(collectors.items()):
        yield CollectorVars(
            address=host,
            port=port,
            protocol=collector.protocol or "sflow",
            vrf=vrf or None,
            source_interface=get_source_interface(collector, request),
            source_address=get_source_address(collector, request),
        )


def _build_probe_vars(context: ChangeContext) -> dict[str, ProbeVars]:
    planned = context.intent.probes or ()
    limits = context.platform.probe_limits.apply_overrides(context.intent.probe_limits)
    pings: list[Ping] = split_findings(validation.resolve_pings(planned, limits, context.ports))[0]
    remote_devices = {probe.id: probe.target for probe in planned}
    used_ids = set(remote_devices)
    probes = {}
    for ping in sorted(pings, key=lambda ping: ip_address(ping.target).packed):
        # A plan avoids foreign ids, which include those that a template took from an export.
        probe_id = _find_configured_id(context, ping)
        if probe_id is None or probe_id in used_ids:
            probe_id = ping.id
        used_ids.add(probe_id)
        probes[str(probe_id)] = ProbeVars(
            id=probe_id,
            target_address=ping.target,
            remote_device=remote_devices[ping.id],
            source_interface=ping.source_interface,
            source_address=ping.source_address,
            vrf=ping.vrf,
            interval_s=ping.interval_s,
            offset_s=ping.offset_s,
        )
    return probes


def _find_configured_id(context: ChangeContext, ping: Ping) -> int | None:
    """The number that ends the name of a foreign probe that is equivalent to `ping`."""
    for probe in context.config.monitoring.probes:
        if probe.owned or parse_address(probe.target) != ping.target:
            continue
        number = re.search(r"(?<![\d.:])[1-9]\d{0,8}$", probe.name)
        if number and not list_probe_differences(ping, probe, context.ports):
            return int(number[0])
    return None
