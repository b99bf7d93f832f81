"""The cache timeout and record fields of each required port: in force, or after a push."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import replace

from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.model.limits import round_rate_up
from nornir_monplace.model.monitoring import ExportRequest
from nornir_monplace.model.network import EXPORT_DELAY_S, RecordExport, RequiredPort, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.platforms.change.desired_state import ChangeContext, compute_desired_state
from nornir_monplace.platforms.core.request import BGP_FIELDS, DEFAULT_TIMEOUT_S, ExportCapability
from nornir_monplace.platforms.core.streams import Stream

# The fraction of `max_time_s` allotted to the cache timeout. The remainder is sampling time, and
# determines N.
_TIMEOUT_SHARE = 1 / 3
# Longer timeouts are rounded down to a multiple of this many seconds, which some hardware requires.
_TIMEOUT_STEP_S = 5


def assign_tap_export(router: Router) -> Router:
    """Return `router` with a tap's export on each required port: no cache timeout and no BGP
    fields.
    """
    export = RecordExport(0, (), limited_by="a tap")
    ports = tuple(port._replace(export=export) for port in router.required_ports)
    return replace(router, required_ports=ports)


def resolve_exports(router: Router, context: ChangeContext | None, *, deployed: bool) -> Router:
    """The router with its `export_request`, and with the `export` of each required port.

    `context` is None for a router without a platform, whose records can have any field.
    """
    requirements = {port.requirement for port in router.required_ports}
    if not any(requirement.detect or requirement.fields for requirement in requirements):
        return router
    capability, limited_by = _get_capability(router, context)
    required_fields = {name for requirement in requirements for name in requirement.fields}
    fields = tuple(name for name in capability.fields if name in required_fields)
    timeout_s = _choose_timeout_s(router, capability)
    is_default = timeout_s == capability.max_timeout_s
    request = ExportRequest(timeout_s=None if is_default else timeout_s, fields=fields)
    default = RecordExport(
        timeout_s, fields, capability.min_timeout_s, capability.fields, limited_by
    )
    default = default._replace(timeout_s=None) if capability.is_batched else default
    # Later entries take precedence. Without a config, no stream can be derived.
    indexes = []
    if context is not None and router.config is not None:
        indexes.append(_index_streams(_simulate_push(router, context, request)))
        indexes += [_index_streams(context.streams)] if deployed else []
    has_bgp = router.config is None or router.config.routing.bgp_as is not None
    ports = []
    for port in router.required_ports:
        export = default
        for index in indexes:
            if streams := _select_streams(index, port):
                export = _summarise_streams(streams, default)
        ports.append(port._replace(export=export if has_bgp else export._replace(fields=())))
    return replace(router, required_ports=tuple(ports), export_request=request)


def _get_capability(router: Router, context: ChangeContext | None) -> tuple[ExportCapability, str]:
    if context is None:
        if router.limits.protocol in (None, "sflow"):
            return ExportCapability(0, 0, BGP_FIELDS), "sFlow"
        return ExportCapability(1, DEFAULT_TIMEOUT_S, BGP_FIELDS), "a flow cache"
    capability = context.platform.get_export_capability(context.request)
    limited_by = f"the {context.platform.name} profile `{context.profile}`"
    if router.config is not None and router.config.routing.bgp_as is None and capability.fields:
        return capability._replace(fields=()), f"{limited_by} on a device without BGP"
    return capability, limited_by


def _choose_timeout_s(router: Router, capability: ExportCapability) -> int:
    """Return the device's cache timeout: `_TIMEOUT_SHARE` of the smallest `max_time_s`, within the
    range of `capability`. If no legal N then meets a `detect`, return `capability.min_timeout_s`.
    """
    timeout_s = capability.max_timeout_s
    min_rate = round_rate_up(router.limits.min_rate, router.limits.rate_steps)
    for detection in {p.requirement.detect for p in router.required_ports}:
        if detection is not None:
            preferred_s = int(detection.max_time_s * _TIMEOUT_SHARE)
            preferred_s -= preferred_s % _TIMEOUT_STEP_S if preferred_s > _TIMEOUT_STEP_S else 0
            timeout_s = min(timeout_s, preferred_s)
            if detection.compute_max_rate(timeout_s + EXPORT_DELAY_S) < min_rate:
                timeout_s = 0
    return max(timeout_s, capability.min_timeout_s)


def _simulate_push(router: Router, context: ChangeContext, request: ExportRequest) -> list[Stream]:
    """The streams once each required port has a sampler. Foreign objects may serve some of them."""
    limits = router.limits
    rate = round_rate_up(limits.min_rate, limits.rate_steps)
    points = {
        (p.end.get_sampling_interface(limits.scope), p.direction) for p in router.required_ports
    }
    monitors = tuple(
        Monitor(device=router.name, interface=name, direction=direction, rate=rate)
        for name, direction in sorted(points)
    )
    intent = context.intent.model_copy(update={"monitors": monitors, "export_request": request})
    trial = replace(context, intent=intent)
    return trial.derive_streams(compute_desired_state(trial)[0])


def _index_streams(streams: Iterable[Stream]) -> dict[tuple[str, str], list[Stream]]:
    index: dict[tuple[str, str], list[Stream]] = defaultdict(list)
    for stream in streams:
        if stream.served:
            index[get_traffic_key(stream.interface), stream.direction].append(stream)
    return index


def _select_streams(index: dict[tuple[str, str], list[Stream]], port: RequiredPort) -> list[Stream]:
    """For each address family and LAG member, the stream that sets the port's N."""
    end = port.end

    def get_streams(name: str) -> list[Stream]:
        return index.get((get_traffic_key(name), port.direction), [])

    parent_streams = get_streams(end.get_sampling_interface("interface"))
    parent_streams = parent_streams + [
        stream for stream in get_streams(end.port) if stream.scope == "port"
    ]
    selected = []
    for streams in [parent_streams] if parent_streams else map(get_streams, end.members):
        for family in ("ipv4", "ipv6"):
            if matches := [stream for stream in streams if stream.family in (family, None)]:
                selected.append(min(matches, key=lambda s: (s.rate, -len(s.fields or ()))))
    return selected


def _summarise_streams(streams: Sequence[Stream], default: RecordExport) -> RecordExport:
    """The longest timeout, and the fields that all of `streams` have."""
    timeouts = [0 if stream.protocol == "sflow" else stream.timeout_s for stream in streams]
    is_bounded = None not in timeouts and not any(stream.is_batched for stream in streams)
    fields = tuple(n for n in BGP_FIELDS if all(n in (stream.fields or ()) for stream in streams))
    return default._replace(
        timeout_s=max(filter(None, timeouts), default=0) if is_bounded else None,
        fields=None if any(stream.fields is None for stream in streams) else fields,
    )
