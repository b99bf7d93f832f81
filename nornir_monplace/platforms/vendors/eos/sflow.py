"""EOS sFlow: one rate per device, with every port sampled by default."""

from collections.abc import Iterator, Mapping, Sequence

from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_interface_type,
    get_parent_name,
)
from nornir_monplace.model.base import Direction
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Collector, Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.collectors import (
    build_unknown_source_finding,
    get_source_address,
    get_source_interface,
    normalise_sflow_collector,
)
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import BGP_FIELDS, Request
from nornir_monplace.platforms.core.restrict_limits import exclude_all_interfaces, pin_rate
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
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int

DEFAULT_RATE = 1_048_576
_CARD = SamplingLimits().linecard_pattern
# For a smaller N, EOS requires the keyword `dangerous`.
_SAFE_RATE = 16_384

# `opt_in` goes before `run`, which would otherwise start sampling on every port.
KINDS = (
    build_marked_kind(
        "rate", in_place=True, shared=True, default=Setting(kind="rate", rate=DEFAULT_RATE)
    ),
    build_marked_kind("collector", shared=True),
    build_marked_kind("source", shared=True, defers=True),
    build_marked_kind("opt_in", shared=True),
    build_marked_kind("egress_default", shared=True),
    SettingKind("bgp_extension", owner="mark", defers=True),
    build_marked_kind("port", in_place=True),
    build_marked_kind("run", shared=True),
)


def read_settings(tree: Node) -> Iterator[Setting]:
    yield from _read_rates(tree)
    vrfs = dict.fromkeys(line.args[0] for line in tree.find_all("sflow vrf") if line.args)
    for vrf in (None, *vrfs):
        yield from _read_exports(tree, f"sflow vrf {vrf}" if vrf else "sflow", normalise_vrf(vrf))
    if tree.get_flag("sflow interface disable default"):
        yield Setting(kind="opt_in")
    if (state := _read_egress_state(tree, "sflow interface egress {}enable default")) in (
        "on",
        "unmodified",
    ):
        yield Setting(kind="egress_default", value=state)
    for section in tree.find_all("interface"):
        yield from _read_port_settings(section)
    if tree.get_flag("sflow extension bgp"):
        yield Setting(kind="bgp_extension")
    if tree.get_flag("sflow run"):
        yield Setting(kind="run")


def _read_rates(tree: Node) -> Iterator[Setting]:
    # Accept only `sflow sample [dangerous] N`; other commands such as `sflow sample truncate size`
    # also end in a number.
    lines = (line.args for line in tree.find_all("sflow sample"))
    configured = [args for args in lines if args and args[:-1] in ((), ("dangerous",))]
    numbered = [(args[0], rate) for args in configured if (rate := parse_unsigned_int(args[-1]))]
    if numbered and numbered[-1][1] != DEFAULT_RATE:
        word, rate = numbered[-1]
        yield Setting(kind="rate", rate=rate, value=word if word == "dangerous" else None)
    accelerated = tree.get_int("sflow hardware acceleration sample")
    if accelerated and tree.get_flag("sflow hardware acceleration"):
        yield Setting(kind="accelerated_rate", rate=accelerated)
        for line in tree.find_all("no sflow hardware acceleration module"):
            yield Setting(kind="unaccelerated", name="".join(filter(str.isdigit, line.text)))


def _read_exports(tree: Node, start: str, vrf: str | None) -> Iterator[Setting]:
    def find_vrf_lines(keyword: str) -> list[Node]:
        # `find_all` is case-insensitive but VRF names are not, so `vrf` is compared again below.
        lines = tree.find_all(f"{start} {keyword}")
        configured = (line for line in lines if line.args and is_specified_address(line.args[0]))
        return [line for line in configured if not vrf or line.words[2] == vrf]

    for line in find_vrf_lines("destination"):
        port = parse_unsigned_int(line.args[1]) if line.args[1:] else None
        yield _build_collector_setting(
            Collector(address=normalise_address(line.args[0]), port=port, vrf=vrf)
        )
    for line in find_vrf_lines("source") + find_vrf_lines("source-interface"):
        yield _build_source_setting(vrf, normalise_address("".join(line.args)))


def _build_collector_setting(collector: Collector) -> Setting:
    collector = normalise_sflow_collector(collector)
    name = f"{collector.vrf or 'default'} {collector.address} {collector.port}"
    return Setting(kind="collector", name=name, collector=collector)


def _build_source_setting(vrf: str | None, source: str) -> Setting:
    return Setting(kind="source", name=vrf or "default", value=source)


def _read_egress_state(node: Node, line: str) -> str | None:
    if node.get_flag(line.format("unmodified ")):
        return "unmodified"
    return {True: "on", False: "off", None: None}[node.get_flag(line.format(""))]


def _read_port_settings(section: Node) -> Iterator[Setting]:
    states = (
        {True: "on", False: "off", None: None}[section.get_flag("sflow enable")],
        _read_egress_state(section, "sflow egress {}enable"),
    )
    fixed = any(line.inherited and "sflow" in line.words[:2] for line in section.children)
    for direction, state in zip(DIRECTIONS, states, strict=True):
        if state and section.args:
            name = section.args[0]
            yield Setting(
                kind="port", interface=name, direction=direction, value=state, fixed=fixed
            )


def iter_collectors(settings: Sequence[Setting]) -> Iterator[Collector]:
    sources = {
        normalise_vrf(source.name): source.value for source in filter_by_kind(settings, "source")
    }
    for setting in filter_by_kind(settings, "collector"):
        if collector := setting.collector:
            yield collector.model_copy(update={"source": sources.get(collector.vrf)})


def iter_streams(settings: Sequence[Setting], ports: Ports) -> Iterator[Stream | Finding]:
    settings_by_key = index_settings(settings)
    active_collectors = tuple(iter_collectors(settings))
    switched_on = any(port.value != "off" for port in filter_by_kind(settings, "port"))
    if "run" not in settings_by_key:
        # `show running-config all` prints `sflow enable` on every port of an idle device.
        if (
            active_collectors
            or "rate" in settings_by_key
            or (switched_on and "opt_in" in settings_by_key)
        ):
            yield findings.build_not_running_finding("sFlow", "Add `sflow run`.")
        return
    sampled = list(_iter_sampled_ports(settings_by_key, ports))
    fields = BGP_FIELDS if "bgp_extension" in settings_by_key else ()
    for name, direction, port in sampled:
        rate = _get_effective_rate(settings_by_key, ports.list_linecards(name, _CARD))
        owned, fixed = (port.owned, port.fixed) if port else (False, False)
        yield Stream(
            name,
            direction,
            rate,
            "sflow",
            active_collectors,
            None,
            "port",
            owned,
            fixed,
            fields=fields,
        )
    if not active_collectors:
        yield findings.build_no_collector_finding("sFlow")
    if "opt_in" not in settings_by_key:
        yield Finding(
            id="sampled-by-default",
            severity="info",
            message="sFlow samples every port that does not opt out, listed or not, "
            f"at 1 in {_get_effective_rate(settings_by_key)}.",
            remedy="To choose the ports, add `sflow interface disable default`.",
        )
    elif not sampled:
        yield findings.build_not_attached_finding("sFlow")
    sampled_keys = {(get_interface_key(name), direction) for name, direction, _ in sampled}
    for port in filter_by_kind(settings, "port"):
        yield from _check_port_setting(port, ports, sampled_keys)


def _get_effective_rate(settings_by_key: Mapping[str, Setting], cards: Sequence[str] = ()) -> int:
    """Return the largest N among `cards`. A card that is not accelerated uses the CPU's N."""
    rates = []
    for card in cards or ["none"]:
        configured = (
            None
            if f"unaccelerated {card}" in settings_by_key
            else settings_by_key.get("accelerated_rate")
        )
        configured = configured or settings_by_key.get("rate")
        rates.append(configured.rate if configured and configured.rate else DEFAULT_RATE)
    return max(rates)


def _check_port_setting(
    port: Setting, ports: Ports, sampled: set[tuple[str, Direction]]
) -> Iterator[Finding]:
    """Report `port` if it is on a subinterface, or on a member that differs from its bundle."""
    bundle = ports.get_bundle_name(port.interface or "")
    bundle_is_sampled = (get_interface_key(bundle or ""), port.direction) in sampled
    if port.value != "off" and get_parent_name(port.interface or ""):
        yield findings.build_unread_finding("sFlow on a subinterface", port.interface)
    elif port.value != "off" and bundle and not bundle_is_sampled:
        yield findings.build_unread_finding(f"sFlow on a member of {bundle}", port.interface)
    elif port.value == "off" and bundle_is_sampled:
        yield Finding(
            id="lag-partly-sampled",
            interface=bundle,
            message=f"Its member {port.interface} opts out, yet is taken to follow the bundle.",
            remedy="Check `show sflow interfaces`, or remove the member's own line.",
        )


def _iter_sampled_ports(
    settings_by_key: Mapping[str, Setting], ports: Ports
) -> Iterator[tuple[str, Direction, Setting | None]]:
    """Yield (name, direction, setting) for each sampled port and direction; the setting is None if
    the port is sampled by default.
    """
    by_default = {
        "ingress": "opt_in" not in settings_by_key,
        "egress": "egress_default" in settings_by_key,
    }
    names = [interface.name for interface in ports.all]
    names += [ports.get_configured_name(member.bundle) for member in ports.all if member.bundle]
    names += [port.interface or "" for port in filter_by_kind(settings_by_key.values(), "port")]
    for key, name in {get_interface_key(name): name for name in names}.items():
        is_port = get_interface_type(name) in ("ethernet", "port-channel") and not get_parent_name(
            name
        )
        # A bundle's setting governs its members.
        for direction in DIRECTIONS if is_port and not ports.get_bundle_name(name) else ():
            port = settings_by_key.get(f"port {key} {direction}")
            if port.value != "off" if port else by_default[direction]:
                yield name, direction, port


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    foreign = index_settings(request.foreign)
    yield from _build_rate_setting(request)
    if request.fields:
        yield Setting(kind="bgp_extension")
    vrfs = set()
    for collector in request.collectors:
        yield _build_collector_setting(collector)
        if collector.vrf not in vrfs and f"source {collector.vrf or 'default'}" not in foreign:
            source = parse_address(collector.source) or get_source_interface(collector, request)
            source = source or get_source_address(collector, request)
            yield (
                _build_source_setting(collector.vrf, source)
                if source
                else build_unknown_source_finding(collector, is_required=False)
            )
        vrfs.add(collector.vrf)
    # A foreign sFlow config may rely on every port being sampled.
    if "run" not in foreign or "opt_in" in foreign:
        yield Setting(kind="opt_in")
    for point in request.points:
        if not point.has_foreign_sampler:
            yield Setting(
                kind="port", interface=point.interface, direction=point.direction, value="on"
            )
    yield Setting(kind="run")
    if filter_by_kind(request.current_settings, "tracked"):
        yield Finding(
            id="side-effect",
            message="Flow tracking is in use, and some models cannot run sFlow beside it.",
            remedy="Check `show sflow` after the change.",
        )


def _build_rate_setting(request: Request) -> Iterator[Setting | Finding]:
    rate, existing = request.points[0].rate, index_settings(request.current_settings)
    if "accelerated_rate" in existing:
        return
    configured = existing.get("rate")
    if configured and configured.rate == rate:
        yield configured
    elif configured or rate != DEFAULT_RATE:
        yield Setting(kind="rate", rate=rate, value="dangerous" if rate < _SAFE_RATE else None)
        if rate < _SAFE_RATE:
            yield Finding(
                id="rate-dangerous",
                message=f"EOS calls 1 in {rate} dangerous, since the CPU handles every sample.",
                remedy=f"To stay clear of that, set `limits: {{min_rate: {_SAFE_RATE}}}`.",
            )


def restrict_limits(
    limits: SamplingLimits, foreign: Sequence[Setting], ports: Ports, working: Sequence[str]
) -> SamplingLimits:
    settings_by_key = index_settings(foreign)
    configured = settings_by_key.get("accelerated_rate") or settings_by_key.get("rate")
    idle = "run" not in settings_by_key and any(
        _iter_sampled_ports({**settings_by_key, "opt_in": Setting(kind="opt_in")}, ports)
    )
    # `sflow run` would also start sampling on the foreign ports.
    if idle and not working:
        return exclude_all_interfaces(limits)
    return pin_rate(limits, configured.rate if configured else None)
