"""sFlow on NX-OS: one rate, one collector, and both directions of each listed port."""

import re
from collections.abc import Iterator, Sequence

from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_interface_type,
    get_parent_name,
)
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Collector, Setting
from nornir_monplace.platforms.core import findings, flow_cache
from nornir_monplace.platforms.core.collectors import (
    DEFAULT_PORTS,
    build_omitted_collector_finding,
    build_unknown_source_finding,
    get_source_address,
    limit_collectors,
)
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import BGP_FIELDS, Request
from nornir_monplace.platforms.core.restrict_limits import pin_rate
from nornir_monplace.platforms.core.settings import (
    SettingKind,
    build_marked_kind,
    filter_by_kind,
    index_settings,
    is_specified_address,
    normalise_address,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.core.streams import DIRECTIONS, Stream
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.parsing.interfaces import expand_interface_ranges
from nornir_monplace.platforms.vendors.cisco.flexible_netflow import iter_named_sections

_DEFAULT_RATE = 4096
_DEFAULT_PORT = DEFAULT_PORTS["sflow"]

KINDS = (
    build_marked_kind("rate", in_place=True, shared=True),
    build_marked_kind("collector", shared=True, slot="collector"),
    build_marked_kind("collector_port", in_place=True, shared=True),
    build_marked_kind("agent", in_place=True, shared=True, defers=True),
    SettingKind("bgp_extension", owner="mark", defers=True),
    build_marked_kind("port"),
)

_LIMITER = "hardware rate-limiter sflow"
_DATA_SOURCE = re.compile(r"(no )?sflow data-source interface (.+)")
_TUNING = ("counter-poll-interval", "max-sampled-size", "max-datagram-size", "extended")
_CONFLICTS = {
    "storm-control": "Storm control stops working on a port that sFlow samples.",
    "ip nat": "NAT runs here, and does not work on a port that sFlow samples.",
}


def _is_tuned(tree: Node, word: str) -> bool:
    return any(line.args != ("bgp",) for line in tree.find_all(f"sflow {word}"))


def read_settings(tree: Node) -> Iterator[Setting]:
    if (rate := tree.get_int("sflow sampling-rate")) not in (None, 0, _DEFAULT_RATE):
        yield Setting(kind="rate", rate=rate)
    for line in tree.find_all("sflow collector-ip"):
        if line.args and is_specified_address(line.args[0]):
            collector = Collector(
                address=normalise_address(line.args[0]),
                vrf=normalise_vrf(line.get_word_after("vrf")),
                source=parse_address(line.get_word_after("source")),
            )
            yield Setting(kind="collector", name=collector.address, collector=collector)
    if (port := tree.get_int("sflow collector-port")) not in (None, _DEFAULT_PORT):
        yield Setting(kind="collector_port", value=str(port))
    if (agent := parse_address(tree.get_value("sflow agent-ip"))) and is_specified_address(agent):
        yield Setting(kind="agent", value=agent)
    spelling = {get_interface_key(name): name for name, _ in iter_named_sections(tree, "interface")}
    for name in _list_data_sources(tree):
        yield Setting(kind="port", interface=spelling.get(get_interface_key(name), name))
    yield from (Setting(kind="tuning", name=word) for word in _TUNING if _is_tuned(tree, word))
    if tree.get_flag("sflow extended bgp"):
        yield Setting(kind="bgp_extension")


def _list_data_sources(tree: Node) -> list[str]:
    """List the sampled ports, applying lines in order: `no` may remove one from an
    earlier range.
    """
    names: dict[str, str] = {}
    for line in tree.children:
        if match := _DATA_SOURCE.fullmatch(line.text):
            for name in expand_interface_ranges(match[2].replace(" ", "")):
                if match[1]:
                    names.pop(get_interface_key(name), None)
                else:
                    names[get_interface_key(name)] = name
    return list(names.values())


def read_conflicts(tree: Node) -> Iterator[Setting]:
    """The features that sFlow would disturb, and the rate limiter that it must pass."""
    if (max_samples_per_s := tree.get_int(_LIMITER)) is not None:
        yield Setting(
            kind="cap", capacities=(flow_cache.build_sample_capacity(_LIMITER, max_samples_per_s),)
        )
    for name, interface in iter_named_sections(tree, "interface"):
        for command in _CONFLICTS:
            if interface.has_line(command):
                yield Setting(kind="conflict", name=command, interface=name)
    if any(session.get_flag("shut") is False for session in tree.find_all("monitor session")):
        yield Setting(kind="span")


def iter_collectors(settings: Sequence[Setting]) -> Iterator[Collector]:
    configured = index_settings(settings).get("collector_port")
    port = int(configured.value or 0) if configured else _DEFAULT_PORT
    for setting in filter_by_kind(settings, "collector"):
        if collector := setting.collector:
            yield collector.model_copy(update={"port": port, "protocol": "sflow"})


def iter_streams(settings: Sequence[Setting], ports: Ports) -> Iterator[Stream | Finding]:
    settings_by_key, sources = index_settings(settings), filter_by_kind(settings, "port")
    active_collectors = tuple(iter_collectors(settings))
    if "feature sflow" not in settings_by_key:
        if sources or active_collectors:
            yield findings.build_not_running_finding("sFlow", "Add `feature sflow`.")
        return
    if not sources:
        if active_collectors or "rate" in settings_by_key:
            yield findings.build_not_attached_finding("sFlow")
    elif not active_collectors:
        yield findings.build_no_collector_finding("sFlow")
    elif "agent" not in settings_by_key:
        active_collectors = ()
        yield findings.build_not_running_finding("sFlow", "Add `sflow agent-ip`.")
    if sources and "agent" in settings_by_key:
        yield from _check_agent_address(settings_by_key["agent"].value, ports)
    caps = settings_by_key["cap"].capacities if "cap" in settings_by_key else ()
    if sources and any(not cap.per_s for cap in caps):
        active_collectors = ()
        yield flow_cache.build_zero_cap_finding(_LIMITER)
    rate = (settings_by_key["rate"].rate if "rate" in settings_by_key else None) or _DEFAULT_RATE
    fields = BGP_FIELDS if "bgp_extension" in settings_by_key else ()
    for source in sources:
        name = source.interface or ""
        if get_parent_name(name) or get_interface_type(name) not in ("ethernet", "port-channel"):
            yield findings.build_unread_finding("sFlow on a subinterface or an SVI", name)
            continue
        for direction in DIRECTIONS:
            yield Stream(
                name,
                direction,
                rate,
                "sflow",
                active_collectors,
                scope="port",
                owned=source.owned,
                capacities=caps,
                fields=fields,
            )


def _check_agent_address(agent: str | None, ports: Ports) -> Iterator[Finding]:
    unknown = ports.is_excerpt or any(port.unstated_address for port in ports.all)
    if not unknown and ports.find_address_owner(agent) is None:
        yield Finding(
            id="source-doubtful",
            message=f"The sFlow agent's address {agent} is no address of this device, so a "
            "collector may not know whose the samples are.",
            remedy="Set `sflow agent-ip` to the loopback's address.",
        )


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    rate = request.points[0].rate
    if rate != _DEFAULT_RATE:
        yield Setting(kind="rate", rate=rate)
    yield from _build_export_settings(request)
    if request.fields:
        yield Setting(kind="bgp_extension")
    names = dict.fromkeys(
        point.interface for point in request.points if not point.has_foreign_sampler
    )
    yield from (Setting(kind="port", interface=name) for name in names)

    existing = index_settings(request.current_settings)
    new = [name for name in names if f"port {get_interface_key(name)}" not in existing]
    affected = {
        get_interface_key(n)
        for name in new
        for n in (name, *request.ports.list_bundle_members(name))
    }
    for conflict in filter_by_kind(request.current_settings, "conflict"):
        if get_interface_key(conflict.interface or "") in affected:
            yield _build_side_effect_finding(_CONFLICTS[conflict.name], conflict.interface)
    if new and "span" in existing:
        yield _build_side_effect_finding(
            "A SPAN session is up, and on some models it and sFlow block each other."
        )


def _build_export_settings(request: Request) -> Iterator[Setting | Finding]:
    if foreign_collectors := list(iter_collectors(request.foreign)):
        existing = {(collector.address, collector.port) for collector in foreign_collectors}
        reason = f"takes one collector and has {foreign_collectors[0].address}"
        yield from (
            build_omitted_collector_finding(collector, reason)
            for collector in request.collectors
            if (collector.address, collector.port) not in existing
        )
    selected, omitted = limit_collectors(1, foreign_collectors[:1] or request.collectors)
    yield from omitted
    for collector in selected:
        if not foreign_collectors:
            source = collector.source and get_source_address(collector, request)
            line = Collector(address=collector.address, vrf=collector.vrf, source=source)
            yield Setting(kind="collector", name=collector.address, collector=line)
            if collector.port != _DEFAULT_PORT or filter_by_kind(request.foreign, "collector_port"):
                yield Setting(kind="collector_port", value=str(collector.port))
        if not filter_by_kind(request.foreign, "agent"):
            # The agent address only identifies the device, so it may be outside the collector's
            # VRF.
            agent = get_source_address(collector, request) or request.loopback
            yield (
                Setting(kind="agent", value=agent)
                if agent
                else build_unknown_source_finding(collector, is_required=True)
            )


def _build_side_effect_finding(message: str, interface: str | None = None) -> Finding:
    remedy = "If that matters, exclude the port or the device from the plan."
    return Finding(id="side-effect", interface=interface, message=message, remedy=remedy)


def restrict_limits(
    limits: SamplingLimits, foreign: Sequence[Setting], ports: Ports, working: Sequence[str]
) -> SamplingLimits:
    configured = index_settings(foreign).get("rate")
    return (
        pin_rate(limits, configured.rate) if configured and limits.protocol == "sflow" else limits
    )
