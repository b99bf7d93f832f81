"""sFlow on Junos: a rate for each listed port and direction."""

from collections.abc import Iterator, Sequence

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.model.base import Direction
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Collector, Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.collectors import (
    build_omitted_collector_finding,
    get_source_address,
    normalise_sflow_collector,
)
from nornir_monplace.platforms.core.hardware import Hardware
from nornir_monplace.platforms.core.ports import get_ip_version
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import (
    build_marked_kind,
    drop_none,
    filter_by_kind,
    get_setting_key,
    index_settings,
    normalise_address,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.core.streams import DIRECTIONS, Stream
from nornir_monplace.platforms.vendors.junos.hardware import (
    DEFAULT_SFLOW_RATE,
    HARDWARE,
    ONE_UNIT_SAMPLES_PORT,
    SFLOW_ON_UNITS,
)
from nornir_monplace.platforms.vendors.junos.parsing.node import Node

# The default samples/s per line card above which the agent increases N automatically.
ADAPTIVE_DEFAULT = 300
_ADAPTIVE_MAX = 9500
_QFX_DEFAULT_RATE = 2000
_MAX_COLLECTORS = 4

KINDS = (
    build_marked_kind("collector", shared=True),
    build_marked_kind("agent", in_place=True, shared=True, defers=True, adoptable=False),
    build_marked_kind("source", in_place=True, shared=True, defers=True),
    build_marked_kind("adaptive", in_place=True, adoptable=False),
    build_marked_kind("port", slot="port"),
    build_marked_kind("port_rate", owner="parent", in_place=True, inside=("port",)),
)


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    sflow = tree.get_section("protocols", "sflow")
    if sflow.has_path("disable"):
        yield Setting(kind="disabled")
    for node in sflow.get_section("collector").children:
        collector = Collector(
            address=normalise_address(node.name),
            port=node.get_int("udp-port"),
            vrf=normalise_vrf(node.get_value("routing-instance")),
        )
        fixed = _is_fixed(node, "udp-port", "routing-instance")
        yield _build_collector_setting(collector).model_copy(update={"fixed": fixed})
    for kind, keyword in (("agent", "agent-id"), ("source", "source-ip")):
        node = sflow.get_section(keyword)
        bare = Node(
            words={word: child for word, child in node.words.items() if parse_address(word)}
        )
        ipv4 = parse_address(bare.get_value() or node.get_value("inet"))
        ipv6 = parse_address(node.get_value("inet6") or node.get_value(ipv4 or "", "inet6"))
        if ipv4 or ipv6:
            # A `delete` would remove both addresses.
            yield Setting(
                kind=kind, value=ipv4 or ipv6, fixed=node.inherited or bool(ipv4 and ipv6)
            )
        if ipv4 and ipv6:
            yield Setting(kind=f"ipv6_{kind}", value=ipv6)
    adaptive = sflow.get_section("adaptive-sample-rate")
    if number := next((word for word in adaptive.words if word.isdecimal()), None):
        yield Setting(kind="adaptive", value=number[:9], fixed=adaptive.inherited)
    for direction, rate in _read_rates(sflow).items():
        yield Setting(kind="rate", direction=direction, rate=rate)
    for node in sflow.get_section("interfaces").children:
        if not any(map(str.isdigit, node.name)):  # `all`, or a range that is not defined
            yield findings.build_unread_finding(f"sFlow on `{node.name[:40]}`")
            continue
        fixed = _is_fixed(node, "sample-rate") or bool(node.get_int("sample-rate"))
        port = _build_port_setting(node.name).model_copy(update={"fixed": fixed})
        yield port
        if node.has_path("disable"):
            yield Setting(kind="disabled", interface=port.interface)
        for direction, rate in _read_rates(node).items():
            yield _build_port_rate_setting(port, direction, rate)


def _is_fixed(node: Node, *restorable_keywords: str) -> bool:
    """Whether deleting `node` would fail, or remove statements that an undo cannot restore."""
    inherited = node.inherited or any(child.inherited for child in node.children)
    return inherited or not set(node.words) <= set(restorable_keywords)


def _read_rates(node: Node) -> dict[Direction, int]:
    # Older releases have one number for both directions.
    both = node.get_int("sample-rate")
    return {
        direction: rate
        for direction in DIRECTIONS
        if (rate := node.get_int("sample-rate", direction) or both)
    }


def _build_collector_setting(collector: Collector) -> Setting:
    return Setting(
        kind="collector", name=collector.address, collector=normalise_sflow_collector(collector)
    )


def _build_port_setting(configured_name: str) -> Setting:
    """Return the `port` setting for `configured_name`, without any `.0` suffix in `interface`: the
    device may print `xe-0/0/0` as `xe-0/0/0.0`.
    """
    return Setting(kind="port", interface=configured_name.removesuffix(".0"), value=configured_name)


def _build_port_rate_setting(port: Setting, direction: Direction, rate: int) -> Setting:
    update = {
        "kind": "port_rate",
        "direction": direction,
        "rate": rate,
        "uses": (get_setting_key(port),),
    }
    return port.model_copy(update=update)


def iter_collectors(settings: Sequence[Setting]) -> Iterator[Collector]:
    sources = {
        get_ip_version(s.value or ""): s.value
        for s in filter_by_kind(settings, "source", "ipv6_source")
    }
    for setting in filter_by_kind(settings, "collector"):
        if collector := setting.collector:
            yield collector.model_copy(
                update={"source": sources.get(get_ip_version(collector.address))}
            )


def iter_streams(settings: Sequence[Setting]) -> Iterator[Stream | Finding]:
    settings_by_key, port_settings = index_settings(settings), filter_by_kind(settings, "port")
    active_collectors = tuple(iter_collectors(settings))
    if "disabled" in settings_by_key:
        yield findings.build_not_running_finding("sFlow", "Delete `protocols sflow disable`.")
        return
    if port_settings and not active_collectors:
        yield findings.build_no_collector_finding("sFlow")
    if active_collectors and not port_settings:
        yield findings.build_not_attached_finding("sFlow")
    quirks = HARDWARE.identify_hardware(settings).quirks
    has_port_scope = ONE_UNIT_SAMPLES_PORT in quirks
    for port in port_settings:
        name, port_key = port.value or "", get_interface_key(port.interface or "")
        if f"disabled {port_key}" in settings_by_key:
            continue
        rates = {
            w: settings_by_key.get(f"port_rate {port_key} {w}") or settings_by_key.get(f"rate {w}")
            for w in DIRECTIONS
        }
        if not any(rates.values()) and DEFAULT_SFLOW_RATE in quirks:
            rates = {"ingress": Setting(kind="rate", rate=_QFX_DEFAULT_RATE)}
        if not any(rates.values()):
            yield findings.build_incomplete_finding("sFlow", "sample rate", name)
        for direction, rate_setting in rates.items():
            if rate_setting and rate_setting.rate:
                yield Stream(
                    name,
                    direction,
                    rate_setting.rate,
                    "sflow",
                    active_collectors,
                    scope="interface"
                    if get_parent_name(port_key) and not has_port_scope
                    else "port",
                    owned=port.owned,
                    fixed=port.fixed,
                )


def apply_configured_limits(limits: SamplingLimits, settings: Sequence[Setting]) -> SamplingLimits:
    settings_by_key = index_settings(settings)
    overrides: dict[str, object] = {}
    if "adaptive" in settings_by_key:
        overrides["max_samples_per_s"] = int(settings_by_key["adaptive"].value or 0) or None
    # A global egress rate applies to every listed port and cannot be disabled per port, so both
    # directions are sampled.
    if "rate egress" in settings_by_key:
        overrides["directions"] = ("both",)
    return limits.model_copy(update=overrides) if limits.protocol == "sflow" else limits


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    settings_by_key = index_settings(request.current_settings)
    yield from _build_export_settings(request)
    max_samples_per_s = min(int(request.limits.max_samples_per_s or _ADAPTIVE_MAX), _ADAPTIVE_MAX)
    if max_samples_per_s > ADAPTIVE_DEFAULT and not filter_by_kind(request.foreign, "adaptive"):
        yield Setting(kind="adaptive", value=str(max_samples_per_s))
    for point in request.points:
        for unit in () if point.has_foreign_sampler else _select_units(point.interface, request):
            existing = settings_by_key.get(f"port {get_interface_key(unit)}")
            port = _build_port_setting(existing.value or unit if existing else unit)
            yield from (port, _build_port_rate_setting(port, point.direction, point.rate))
    if "rate egress" in settings_by_key:
        yield Finding(
            id="side-effect",
            message="The device has an egress rate for all ports, so ours will sample egress too, "
            "and a collector may count that traffic twice.",
            remedy="Move `sample-rate egress` to the ports that need it.",
        )


def _select_units(port: str, request: Request) -> list[str]:
    """Return the names to configure for `port`. A bare port name means its unit 0."""
    quirks = request.hardware.quirks
    units = [
        unit.name.removesuffix(".0")
        for unit in request.ports.list_subinterfaces(port)
        if unit.enabled
    ]
    if SFLOW_ON_UNITS not in quirks or not units:
        return [port]
    if ONE_UNIT_SAMPLES_PORT not in quirks:
        return units
    listed = {setting.interface for setting in filter_by_kind(request.current_settings, "port")}
    return [min(units, key=lambda unit: (unit not in listed, unit != port))]


def _check_routing_instance_support(collector: Collector, hardware: Hardware) -> Finding | None:
    """Return a refusal if the release of `hardware` predates an sFlow collector's
    `routing-instance` (24.2 on Evolved, otherwise 24.4), a warning if it is unknown, or else None.
    """
    since = (24, 2) if "EVO" in (hardware.release or "").upper() else (24, 4)
    reason = f"Junos has no `routing-instance` for an sFlow collector before {since[0]}.{since[1]}"
    remedy = f"Leave out the `vrf` of {collector.address}, and reach it through the global table."
    if hardware.is_before(*since):
        message = f"{reason}, and this is {hardware.release}."
        return findings.ExportRefusal(
            id="cannot-export", severity="error", message=message, remedy=remedy
        )
    if hardware.release is None:
        message = f"{reason}, and its release is not known."
        return Finding(id="hardware-unknown", message=message, remedy=f"State `release`. {remedy}")
    return None


def _build_export_settings(request: Request) -> Iterator[Setting | Finding]:
    collectors_by_address = {
        collector.address: collector for collector in iter_collectors(request.foreign)
    }
    for collector in request.collectors:
        existing = collectors_by_address.get(collector.address)
        if existing is None and len(collectors_by_address) >= _MAX_COLLECTORS:
            yield build_omitted_collector_finding(collector, f"takes {_MAX_COLLECTORS}")
        elif existing is None:
            collectors_by_address[collector.address] = collector
            yield _build_collector_setting(collector)
            yield from drop_none(
                [
                    _check_routing_instance_support(collector, request.hardware)
                    if collector.vrf
                    else None
                ]
            )
        elif (existing.port, existing.vrf) != (collector.port, collector.vrf):
            yield build_omitted_collector_finding(
                collector, f"already sends to that address, on port {existing.port}"
            )
    # With foreign sFlow, set no agent or source address: it would change the exporter's identity at
    # the foreign collector.
    has_foreign_sflow = filter_by_kind(request.foreign, "port") and filter_by_kind(
        request.foreign, "collector"
    )
    for collector in request.collectors[:1] if not has_foreign_sflow else ():
        if source := get_source_address(collector, request):
            yield Setting(kind="source", value=source)
        if (agent := request.loopback or source) and ":" not in agent:
            yield Setting(kind="agent", value=agent)
