"""Validates an intent against a device's limits, and turns it into a request."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.common.interface_names import get_parent_name
from nornir_monplace.model.active import Probe
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.intent import Ping, SamplingPoint
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive import Monitor
from nornir_monplace.platforms.core.collectors import DEFAULT_PORTS
from nornir_monplace.platforms.core.findings import ADOPT_REMEDY, ExportRefusal, build_refusal
from nornir_monplace.platforms.core.ports import Ports, get_ip_version
from nornir_monplace.platforms.core.request import (
    Request,
    SamplesMembers,
    UnsupportedPort,
)
from nornir_monplace.platforms.core.settings import normalise_vrf, parse_address
from nornir_monplace.platforms.core.streams import Stream, expand_direction
from nornir_monplace.platforms.core.templating import is_interface, is_token

_STEPS = {"any": "an N", "power_of_two": "a power of two", "hundreds": "a multiple of 100"}

REPLAN_REMEDY = "Plan again from a new snapshot, or with this platform and profile in the policy."
_SOURCE_REMEDY = "Correct the `source`. A device or a group can have its own `collectors`."


def build_unsafe_name_finding(word: str) -> Finding:
    return build_refusal(
        "unsafe-name",
        f"{word[:80]!r} cannot be written into a config as one word.",
        "Use a name of letters, digits and `_ . : / -` alone.",
    )


def resolve_sampling_points(
    monitor: Monitor, request: Request, *, samples_members: SamplesMembers, has_units: bool
) -> Iterator[SamplingPoint | Finding]:
    """Yield the interfaces and directions on which the platform configures `monitor`,
    or a refusal.
    """
    ports, limits = request.ports, request.limits
    name = ports.get_configured_name(monitor.interface)
    if error := _check_monitor(monitor, name, request):
        yield error
        return
    names = [ports.get_parent_port(name) if limits.scope == "port" else name]
    if samples_members(request, names[0]):
        names = ports.list_bundle_members(names[0])
        if not names:
            yield build_refusal(
                "lag-members-unknown",
                "This bundle is sampled on its members, and none of them is known.",
                "Plan from a snapshot that holds the device's config.",
                name,
            )
    elif bundle := ports.get_bundle_name(names[0]):
        yield build_refusal(
            "interface-unsupported",
            f"The port is a member of {bundle}, and is sampled only through it.",
            f"Put the monitor on {bundle}.",
            name,
        )
    elif has_units and limits.scope == "interface" and not get_parent_name(name):
        names = [unit.name for unit in ports.list_subinterfaces(name)] or [f"{name}.0"]
    # A platform that cannot sample one direction alone samples both.
    direction = "both" if limits.directions == ("both",) else monitor.direction
    yield from (
        SamplingPoint(name, single_direction, monitor.rate)
        for name in names
        for single_direction in expand_direction(direction)
    )


def _check_monitor(monitor: Monitor, name: str, request: Request) -> Finding | None:
    limits, ports = request.limits, request.ports
    if not is_interface(name):
        return build_unsafe_name_finding(name)
    if ports.is_missing(name):
        hint = format_suggestion(name, (interface.name for interface in ports.all))
        message = f"The config has no such interface.{hint}"
        return build_refusal("interface-missing", message, "Plan again from a new snapshot.", name)
    if not limits.allows_interface(name):
        message = f"The {request.profile} profile cannot sample this kind of interface."
        return build_refusal("interface-unsupported", message, REPLAN_REMEDY, name)
    # Accept a rate outside `limits` if a foreign setting already uses it.
    if not limits.allows_rate(monitor.rate) and all(
        s.rate != monitor.rate for s in request.foreign
    ):
        steps = _STEPS[limits.rate_steps]
        message = (
            f"1 in {monitor.rate} is not legal: the {request.profile} profile takes "
            f"{steps} from {limits.min_rate} to {limits.max_rate}."
        )
        return build_refusal("rate-illegal", message, REPLAN_REMEDY, name)
    possible = {
        single_direction
        for direction in limits.directions
        for single_direction in expand_direction(direction)
    }
    if not possible.issuperset(expand_direction(monitor.direction)):
        message = f"The {request.profile} profile samples {format_list(sorted(possible))} only."
        return build_refusal("direction-unsupported", message, REPLAN_REMEDY, name)
    return None


def reconcile_with_foreign(
    points: Iterable[SamplingPoint], foreign: Sequence[Stream], limits: SamplingLimits
) -> Iterator[SamplingPoint | Finding]:
    """Yield the `points` to configure, one per interface and direction, or a refusal where one
    conflicts with a `foreign` stream.
    """
    foreign_by_point = defaultdict(list)
    for stream in foreign:
        foreign_by_point[stream.sampling_point].append(stream)
    # Monitors on subinterfaces of one port map to one point, which gets the smallest N.
    desired: dict[tuple[str, str], SamplingPoint] = {}
    for point in points:
        if point.sampling_point not in desired or point.rate < desired[point.sampling_point].rate:
            desired[point.sampling_point] = point
    for point in desired.values():
        existing = foreign_by_point.get(point.sampling_point, [])
        same_rate = [stream for stream in existing if stream.rate == point.rate]
        if not existing:
            yield point
        elif any(stream.served for stream in same_rate):
            continue
        elif same_rate and same_rate[0].protocol == limits.protocol == "sflow":
            yield replace(point, has_foreign_sampler=True)
        else:
            state = "" if existing[0].served else ", with no collector that gets the samples"
            message = (
                f"Someone else samples {point.direction} here, at 1 in {existing[0].rate}{state}."
            )
            yield build_refusal("foreign-sampling", message, ADOPT_REMEDY, point.interface)


def check_hardware_support(
    request: Request, unsupported: Mapping[str, UnsupportedPort], current_streams: Iterable[Stream]
) -> Iterator[Finding]:
    """Yield a refusal for each point that the hardware cannot sample, except where a managed stream
    already runs.
    """
    managed_points = {stream.sampling_point for stream in current_streams if stream.owned}
    if request.points and (error := request.hardware.explain_unsupported_profile(request.profile)):
        remedy = "Plan again from a new snapshot, and state no `profile` that does not fit."
        yield build_refusal("hardware-unsupported", error, remedy)
    for point in request.points:
        if point.sampling_point not in managed_points and (
            port := unsupported.get(point.sampling_point[0])
        ):
            yield build_refusal("interface-unsupported", port.reason, port.remedy, point.interface)


def check_shared_rates(request: Request) -> Iterator[Finding]:
    """Yield a refusal for each device or line card whose points need different N but must share
    one.
    """
    limits = request.limits
    rates: dict[str, set[int]] = defaultdict(set)
    for point in request.points:
        if limits.rate_per == "device":
            rates["the device"].add(point.rate)
        elif limits.rate_per == "linecard":
            for card in request.ports.list_linecards(point.interface, limits.linecard_pattern):
                rates[f"line card {card}"].add(point.rate)
    for scope, scope_rates in rates.items():
        if len(scope_rates) > 1:
            message = (
                f"One N holds for all of {scope}, and the plan "
                f"has {format_list(sorted(scope_rates))}."
            )
            yield build_refusal("rate-conflict", message, REPLAN_REMEDY)


def resolve_collectors(
    requested: Sequence[Collector], configured: Sequence[Collector], request: Request
) -> Iterator[Collector | Finding]:
    """Yield the `requested` collectors that use the profile's protocol, or if none does, the
    `configured` ones.
    """
    default_protocol = request.limits.protocol or "sflow"

    def matches_protocol(collector: Collector) -> bool:
        is_sflow = (collector.protocol or default_protocol) == "sflow"
        return request.limits.protocol is None or is_sflow == (default_protocol == "sflow")

    matching = list(filter(matches_protocol, requested)) or list(
        filter(matches_protocol, configured)
    )
    if not matching:
        yield build_refusal(
            "collector-unknown",
            f"No collector for {default_protocol} is known, so the samples would go nowhere.",
            "Add one under `collectors` in the policy or the inventory.",
        )
    for collector in matching:
        if error := _check_collector(
            collector, request.ports, from_config=collector not in requested
        ):
            yield error
            continue
        protocol = collector.protocol or default_protocol
        source = collector.source
        yield Collector(
            address=parse_address(collector.address) or "",
            port=collector.port or DEFAULT_PORTS[protocol],
            protocol=protocol,
            vrf=normalise_vrf(collector.vrf),
            source=source and (parse_address(source) or request.ports.get_configured_name(source)),
        )


def _check_collector(collector: Collector, ports: Ports, *, from_config: bool) -> Finding | None:
    if parse_address(collector.address) is None or not 0 < (collector.port or 1) < 2**16:
        return build_refusal(
            "collector-invalid",
            f"The collector {collector.address[:80]!r} needs an IP address and a port below 65536.",
            "Correct it under `collectors`.",
        )
    if collector.vrf and not is_token(collector.vrf):
        return build_unsafe_name_finding(collector.vrf)
    if collector.source and parse_address(collector.source) is None:
        source = ports.get_configured_name(collector.source)
        if not is_interface(source):
            return build_unsafe_name_finding(source)
        if ports.is_missing(source):
            message = f"The config has no interface {source} to send to {collector.address} from."
            return ExportRefusal(
                id="interface-missing",
                severity="error",
                interface=source,
                message=message,
                remedy=_SOURCE_REMEDY,
                from_config=from_config,
            )
    return None


def resolve_pings(
    probes: Sequence[Probe], limits: ProbeLimits, ports: Ports
) -> Iterator[Ping | Finding]:
    if len(probes) > (limits.max_probes or len(probes)) or (probes and not limits.can_probe):
        max_probes = limits.max_probes if limits.can_probe else "none"
        message = f"The plan has {len(probes)} probes here, and the device can run {max_probes}."
        yield build_refusal("probe-illegal", message, REPLAN_REMEDY)
    used_ids: set[int] = set()
    for probe in probes:
        if error := _check_probe(probe, limits, ports, used_ids):
            yield build_refusal("probe-illegal", f"Probe {probe.id} {error}.", REPLAN_REMEDY)
            continue
        used_ids.add(probe.id)
        target, source = (
            parse_address(probe.target_address) or "",
            parse_address(probe.source_address),
        )
        name = probe.source_interface and ports.get_configured_name(probe.source_interface)
        interface = ports.find(name) if name else ports.find_address_owner(source)
        if interface is not None:
            name = interface.name
            source = source or next(iter(ports.list_addresses(name, get_ip_version(target))), None)
        vrf = normalise_vrf(interface.vrf) if interface else None
        offset_s = round(probe.offset_s) % probe.interval_s
        yield Ping(probe.id, target, source, name, vrf, probe.interval_s, offset_s)


def _check_probe(probe: Probe, limits: ProbeLimits, ports: Ports, used_ids: set[int]) -> str | None:
    if probe.id in used_ids or not limits.first_id <= probe.id <= limits.last_id:
        return f"needs an id of its own from {limits.first_id} to {limits.last_id}"
    if not limits.min_interval_s <= probe.interval_s <= limits.max_interval_s:
        return f"needs an interval from {limits.min_interval_s} to {limits.max_interval_s} s"
    for word in (probe.target_address, probe.source_address):
        if word is not None and parse_address(word) is None:
            return f"has {word[:80]!r} for an IP address"
    name = probe.source_interface and ports.get_configured_name(probe.source_interface)
    if name and (not is_interface(name) or ports.is_missing(name)):
        return f"is sent from {name[:80]!r}, which is no interface of this device"
    return None
