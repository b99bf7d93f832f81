"""NetFlow on NX-OS."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core import findings, flow_cache
from nornir_monplace.platforms.core.collectors import limit_collectors
from nornir_monplace.platforms.core.hardware import Hardware
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import (
    BGP_FIELDS,
    ExportCapability,
    Request,
    UnsupportedPort,
)
from nornir_monplace.platforms.core.settings import (
    SettingKind,
    filter_by_kind,
    index_settings,
    split_findings,
)
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.parsing.interfaces import expand_interface_ranges
from nornir_monplace.platforms.vendors.cisco import flexible_netflow
from nornir_monplace.platforms.vendors.nxos.hardware import (
    HARDWARE,
    NO_ACTIVE_TIMEOUT,
    SPAN_DISABLES_NETFLOW,
    TIMES_100,
    read_cards,
)

# The active timeout is device-wide, not per monitor.
TIMEOUT = SettingKind("timeout", owner="mark", in_place=True, defers=True)
# On other hardware, one timeout flushes the whole cache.
FLUSH_TIMEOUT = SettingKind("flush_timeout", owner="mark", in_place=True, defers=True)

_MIN_FLUSH_S, _DEFAULT_FLUSH_S, _DEFAULT_INACTIVE_S = 5, 15, 15
_DEFAULT_TIMEOUT_S, _TIMEOUT_S = 1800, 60
_MAX_EXPORTERS = 2
_SPAN_MESSAGE = "A SPAN session mirrors the port, which turns its NetFlow off on this model."
_SPAN_REMEDY = "Take the port out of the session, or sample elsewhere."


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    # NX-OS puts both interfaces in every record.
    yield from flexible_netflow.read_settings(tree, names_interfaces=False)
    yield from read_cards(tree)
    yield from _read_span_sources(tree)
    # Models with `flow timeout` export every few seconds by default.
    if seconds := tree.get_int("flow timeout"):
        yield Setting(kind="flush_timeout", value=str(seconds))
    if (seconds := tree.get_int("flow timeout active")) not in (None, _DEFAULT_TIMEOUT_S):
        yield Setting(kind="timeout", value=str(seconds))
    if (seconds := tree.get_int("flow timeout inactive")) not in (None, _DEFAULT_INACTIVE_S):
        yield Setting(kind="inactive_timeout", value=str(seconds))


def get_export_capability(request: Request) -> ExportCapability:
    if request.limits.protocol == "sflow":
        return ExportCapability(0, 0, BGP_FIELDS)
    fields = BGP_FIELDS if request.profile == "netflow" else ()
    if _has_active_timeout(request):
        return ExportCapability(_TIMEOUT_S, _TIMEOUT_S, fields)
    return ExportCapability(_MIN_FLUSH_S, _DEFAULT_FLUSH_S, fields)


def _has_active_timeout(request: Request) -> bool:
    return request.profile == "netflow" and NO_ACTIVE_TIMEOUT not in request.hardware.quirks


def _get_timeout_s(settings: Sequence[Setting], hardware: Hardware) -> int:
    seconds = {
        setting.kind: int(setting.value or 0)
        for setting in filter_by_kind(settings, "flush_timeout", "timeout", "inactive_timeout")
    }
    # Only the models with one flush timeout attach monitors without a sampler by default.
    is_unsampled = not filter_by_kind(settings, "sampler") and "timeout" not in seconds
    if (
        "flush_timeout" in seconds
        or NO_ACTIVE_TIMEOUT in hardware.quirks
        or (is_unsampled and not hardware.is_known)
    ):
        return seconds.get("flush_timeout", _DEFAULT_FLUSH_S)
    inactive_s = seconds.get("inactive_timeout", _DEFAULT_INACTIVE_S)
    return max(seconds.get("timeout", _DEFAULT_TIMEOUT_S), inactive_s)


def _read_span_sources(tree: Node) -> Iterator[Setting]:
    running = (node for node in tree.find_all("monitor session") if node.get_flag("shut") is False)
    for line in (line for session in running for line in session.find_all("source interface")):
        ports = "".join(word for word in line.args if word not in ("both", "rx", "tx"))
        yield from (
            Setting(kind="span_source", interface=name) for name in expand_interface_ranges(ports)
        )


def _find_mirrored_ports(settings: Sequence[Setting], hardware: Hardware, ports: Ports) -> set[str]:
    """The port keys where SPAN turns NetFlow off."""
    sources = (
        filter_by_kind(settings, "span_source") if SPAN_DISABLES_NETFLOW in hardware.quirks else ()
    )
    return {ports.get_port_key(source.interface or "") for source in sources}


def _check_timeout(settings: Sequence[Setting], hardware: Hardware) -> Iterator[Finding]:
    settings_by_key, attachments = index_settings(settings), filter_by_kind(settings, "attachment")
    line = "flow timeout" if "flush_timeout" in settings_by_key else "flow timeout active"
    configured = settings_by_key.get("flush_timeout") or settings_by_key.get("timeout")
    # Models without samplers have no long default. A managed change sets the timeout where it can.
    has_foreign_sampler = any(
        attachment.used("sampler") and not attachment.owned for attachment in attachments
    )
    if attachments and (
        configured or (has_foreign_sampler and NO_ACTIVE_TIMEOUT not in hardware.quirks)
    ):
        seconds = int(configured.value or 0) if configured else _DEFAULT_TIMEOUT_S
        remedy = f"Set `{line} {_TIMEOUT_S}`."
        yield from flow_cache.check_active_timeout(
            "NetFlow", seconds, remedy, is_explicit=bool(configured)
        )


def _get_rate_multiplier(hardware: Hardware) -> int:
    return 100 if TIMES_100 in hardware.quirks else 1


def iter_streams(settings: Sequence[Setting], ports: Ports) -> Iterator[Stream | Finding]:
    hardware = HARDWARE.identify_hardware(settings)
    yield from _check_timeout(settings, hardware)
    if "feature netflow" in index_settings(settings):
        flow_streams, stream_findings = split_findings(
            flexible_netflow.iter_streams(settings, needs_source=True)
        )
        yield from stream_findings
        mirrored, multiplier = (
            _find_mirrored_ports(settings, hardware, ports),
            _get_rate_multiplier(hardware),
        )
        timeout_s = _get_timeout_s(settings, hardware)
        for stream in flow_streams:
            is_off = ports.get_port_key(stream.interface) in mirrored
            collectors = () if is_off else stream.collectors
            yield replace(
                stream, rate=stream.rate * multiplier, collectors=collectors, timeout_s=timeout_s
            )
            if is_off:
                yield Finding(
                    id="not-running",
                    severity="error",
                    interface=stream.interface,
                    message=_SPAN_MESSAGE,
                    remedy=_SPAN_REMEDY,
                )
    elif filter_by_kind(settings, "monitor", "attachment"):
        yield findings.build_not_running_finding("NetFlow", "Add `feature netflow`.")


def iter_excluded_ports(request: Request) -> Iterator[UnsupportedPort]:
    mirrored = _find_mirrored_ports(request.current_settings, request.hardware, request.ports)
    for port in request.ports.all if request.limits.protocol != "sflow" else ():
        if request.ports.get_port_key(port.name) in mirrored:
            yield UnsupportedPort(port.name, _SPAN_MESSAGE, _SPAN_REMEDY)
        elif port.switched:
            reason = "NX-OS may refuse an IP flow monitor on a switchport."
            yield UnsupportedPort(
                port.name, reason, "Sample a routed port, or use sFlow if it has that."
            )


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    # NX-OS cannot export IPFIX, so use NetFlow version 9, which IPFIX collectors also accept.
    as_v9 = [
        collector.model_copy(update={"protocol": "netflow"}) for collector in request.collectors
    ]
    collectors, omitted = limit_collectors(_MAX_EXPORTERS, as_v9)
    yield from omitted
    multiplier = _get_rate_multiplier(request.hardware)
    points = [replace(point, rate=max(point.rate // multiplier, 1)) for point in request.points]
    yield from flexible_netflow.build_desired_settings(
        request.replace_intent(points=tuple(points)), collectors, needs_source=True
    )
    if not _has_active_timeout(request):
        # Foreign monitors would share a new timeout.
        can_set_timeout = filter_by_kind(
            request.current_settings, "flush_timeout"
        ) or not filter_by_kind(request.foreign, "attachment")
        if request.timeout_s < _DEFAULT_FLUSH_S and can_set_timeout:
            # The running config omits the default, which is 10 s on a Nexus 9000.
            yield Setting(kind="flush_timeout", value=str(_MIN_FLUSH_S))
        return
    configured = filter_by_kind(request.current_settings, "timeout")
    if configured or not filter_by_kind(request.foreign, "attachment"):
        yield Setting(kind="timeout", value=str(_TIMEOUT_S))
    else:
        yield Finding(
            id="side-effect",
            message=f"Someone else's NetFlow shares the active timeout of {_DEFAULT_TIMEOUT_S} s, "
            "so long flows will show as peaks.",
            remedy=f"Add `flow timeout active {_TIMEOUT_S}` by hand.",
        )
