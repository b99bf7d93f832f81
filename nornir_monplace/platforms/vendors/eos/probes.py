"""EOS's connectivity monitor: hosts that share one interval and one switch."""

from collections.abc import Iterator, Sequence

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import ConfiguredProbe, Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import (
    PREFIX,
    SettingKind,
    filter_by_kind,
    has_prefix,
    index_settings,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.parsing.indented import Node

_DEFAULT_INTERVAL = Setting(kind="probe_interval", value="10")

KINDS = (
    SettingKind(
        "probe_interval", "probes", "mark", in_place=True, defers=True, default=_DEFAULT_INTERVAL
    ),
    SettingKind("probe_vrf", "probes", "mark"),
    SettingKind("probe_source", "probes", inside=("probe_vrf",)),
    SettingKind("probe", "probes", inside=("probe_vrf",)),
    SettingKind("probe_run", "probes", "mark"),
)


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    monitor = tree.get_section("monitor connectivity")
    interval = str(monitor.get_int("interval") or _DEFAULT_INTERVAL.value)
    if interval != _DEFAULT_INTERVAL.value:
        yield Setting(kind="probe_interval", value=interval)
    running = monitor.get_flag("shutdown") is False
    if running:
        yield Setting(kind="probe_run")
    scopes = {None: monitor} | {n.args[0]: n for n in monitor.find_all("vrf") if n.args}
    for vrf, scope in scopes.items():
        if vrf:
            yield Setting(kind="probe_vrf", name=vrf)
        for setting in _read_vrf_scope(scope, vrf):
            yield setting
            if setting.probe and not running:
                remedy = "Add `no shutdown` under `monitor connectivity`."
                yield findings.build_not_scheduled_finding(setting.probe.name, remedy)


def _read_vrf_scope(scope: Node, vrf: str | None) -> Iterator[Setting]:
    sets = {line.args[0]: line.args[1] for line in scope.find_all("interface set") if line.args[1:]}
    yield from (_build_source_setting(name, interfaces, vrf) for name, interfaces in sets.items())
    for host in scope.find_all("host"):
        if host.args:
            set_name = host.get_value("local-interfaces") or scope.get_value("local-interfaces")
            source = sets.get(set_name or "", "")
            probe = ConfiguredProbe(
                name=host.args[0],
                target=parse_address(host.get_value("ip")),
                source=source if source and "," not in source else None,
                vrf=normalise_vrf(vrf),
                owned=has_prefix(host.args[0]),
            )
            yield _build_host_setting(probe, host.get_value("local-interfaces"), vrf)


def _qualify_name(vrf: str | None, name: str) -> str:
    return f"{name} {vrf}" if vrf else name


def _build_source_setting(name: str, interfaces: str, vrf: str | None) -> Setting:
    return Setting(
        kind="probe_source",
        name=_qualify_name(vrf, name),
        value=interfaces,
        uses=(f"probe_vrf {vrf}",) if vrf else (),
        owned=has_prefix(name),
    )


def _build_host_setting(probe: ConfiguredProbe, source_set: str | None, vrf: str | None) -> Setting:
    uses = ["probe_interval", "probe_run"]
    uses += [f"probe_vrf {vrf}"] if vrf else []
    uses += [f"probe_source {_qualify_name(vrf, source_set)}"] if source_set else []
    return Setting(
        kind="probe",
        name=_qualify_name(vrf, probe.name),
        value=source_set,
        # The interval is a device-wide setting; omit it so that changing it does not change each
        # host's setting.
        probe=probe.model_copy(update={"interval_s": None}),
        uses=tuple(uses),
        owned=probe.owned,
    )


def _get_interval_s(settings: Sequence[Setting]) -> int:
    return int(index_settings(settings).get("probe_interval", _DEFAULT_INTERVAL).value or 0)


def iter_configured_probes(settings: Sequence[Setting]) -> Iterator[ConfiguredProbe]:
    shared = {
        "interval_s": _get_interval_s(settings),
        "running": bool(filter_by_kind(settings, "probe_run")),
    }
    return (host.probe.model_copy(update=shared) for host in settings if host.probe)


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    interval_s = min(ping.interval_s for ping in request.pings)
    foreign_probes = filter_by_kind(request.foreign, "probe")
    if not foreign_probes and not filter_by_kind(request.foreign, "probe_interval"):
        yield Setting(kind="probe_interval", value=str(interval_s))
    elif (shared_s := _get_interval_s(request.current_settings)) != interval_s:
        yield Finding(
            id="probe-interval-shared",
            message=f"Probes will run every {shared_s} s, not every {interval_s} s, since the "
            "device has one interval and someone else relies on it.",
            remedy="Change `interval` under `monitor connectivity` by hand.",
        )
    if foreign_probes and not filter_by_kind(request.current_settings, "probe_run"):
        yield findings.build_refusal(
            "foreign-setting",
            "Starting the connectivity monitor would start someone else's idle hosts too.",
            "Remove them, or add `no shutdown` under `monitor connectivity` by hand.",
        )
    for ping in request.pings:
        if ping.vrf:
            yield Setting(kind="probe_vrf", name=ping.vrf)
        source, source_set = ping.source_interface, None
        if source:
            source_set = f"{PREFIX}-{source.replace('/', '_').replace('.', '-')}"
            yield _build_source_setting(source_set, source, ping.vrf)
        yield _build_host_setting(
            ping.build_probe(f"{PREFIX}-{ping.id}", source), source_set, ping.vrf
        )
    yield Setting(kind="probe_run")
