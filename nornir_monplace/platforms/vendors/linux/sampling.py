"""Linux sampling settings. A rule sends 1 in N packets of one port to NFLOG groups.

Each group has one uacctd, which reports one N to one collector. The kinds `port` and `exporter` are
managed. `rule`, `uacctd` and `pmacctd` are foreign: counted, but never changed.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

from nornir_monplace.model.base import Direction
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Collector, ExportOptions, Setting
from nornir_monplace.platforms.core import findings, flow_cache
from nornir_monplace.platforms.core.collectors import (
    build_unknown_source_finding,
    get_source_address,
)
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import ExportCapability, Request
from nornir_monplace.platforms.core.settings import (
    ADDRESS_FIELD,
    PREFIX,
    filter_by_kind,
    get_setting_key,
)
from nornir_monplace.platforms.core.streams import Stream, expand_direction
from nornir_monplace.platforms.vendors.linux.host_output import Host
from nornir_monplace.platforms.vendors.linux.pmacct import Exporter, read_exporters
from nornir_monplace.platforms.vendors.linux.rules import Rule, has_flow_offload, read_rules

_FIRST_GROUP = 7000
_FRAMES = "frames"
_HEADER_BYTES = 256
# `maxlife` plus `expint`, as `templates/linux/exporter.j2` sets them.
_TIMEOUT_S = 11
_DEFAULT_LIFETIME_S = 7 * 24 * 3600
_DIRECTIONS: dict[str | None, Direction] = {"in": "ingress", "out": "egress"}
_FLOWS_OFFLOADED = Finding(
    id="flows-offloaded",
    severity="unknown",
    message="Packets of flows in an nftables flowtable bypass the rules that sample, so those "
    "rules cannot count toward a pass.",
    remedy="Remove the `flow add` rule.",
)


def read_settings(host: Host) -> Iterator[Setting | Finding]:
    if not host.is_complete:
        yield Finding(
            id="host-not-shown",
            severity="unknown",
            message="This is FRR's config alone, which does not show sampling or probes.",
            remedy="Install monplace-host on the router, and use what `monplace-host show` prints.",
        )
    exporters, rules = list(read_exporters(host)), list(read_rules(host))
    for exporter in exporters:
        yield from _build_exporter_settings(exporter, rules)
    chains: set[str] = set()
    for number, rule in enumerate(rules, start=1):
        target_exporters = [exporter for exporter in exporters if exporter.group in rule.groups]
        owned = _is_managed_rule(rule) and rule.chain not in chains
        chains |= {rule.chain} if owned else set()
        yield from _build_rule_settings(rule, number, target_exporters, owned=owned)
    for daemon in sorted(host.daemons):
        if daemon != "pmacctd" or all(exporter.group is not None for exporter in exporters):
            yield findings.build_unread_finding(f"The sampling of {daemon}")
    if has_flow_offload(host):
        yield Setting(kind="flowtable")
    # Record the other NFLOG groups in use, so that a new exporter does not reuse one.
    reserved_groups = host.listeners | {group for rule in rules for group in rule.groups}
    reserved_groups -= {exporter.group for exporter in exporters if exporter.owned}
    reserved_groups -= {
        group for rule in rules if _is_managed_rule(rule) for group in rule.groups
    } - host.listeners
    yield from (
        Setting(kind="group", name=str(n)) for n in sorted(reserved_groups) if n >= _FIRST_GROUP
    )


def _is_managed_rule(rule: Rule) -> bool:
    chains = [f"in_{name}" for name in rule.interfaces]
    shape = (rule.table, [rule.chain], rule.direction, rule.family)
    return shape == (PREFIX, chains, "ingress", None)


def _build_exporter_settings(
    exporter: Exporter, rules: Sequence[Rule]
) -> Iterator[Setting | Finding]:
    subject = f"Exporter {exporter.name}"
    if not exporter.running:
        remedy = "Push the plan again, or run `monplace-host boot`."
        yield findings.build_not_running_finding(subject, remedy if exporter.owned else "Start it.")
    if exporter.filter_key:
        yield findings.build_unread_finding(f"{subject}, with its `{exporter.filter_key}`,")
    if exporter.collector.protocol != "sflow":
        configured_s, remedy = exporter.active_timeout_s, "Add `maxlife=60` to `nfprobe_timeouts`."
        seconds = configured_s or _DEFAULT_LIFETIME_S
        yield from flow_cache.check_active_timeout(
            subject, seconds, remedy, is_explicit=bool(configured_s)
        )
        yield from flow_cache.check_cache_size(
            subject, exporter.max_flows, "Raise `nfprobe_maxflows`."
        )
    # sfprobe reports the captured length as the frame length. The `truncating` flag makes a push
    # rewrite the managed exporter.
    is_truncating = exporter.collector.protocol == "sflow" and exporter.snap_bytes == _HEADER_BYTES
    words = [
        *([] if exporter.group is None else [str(exporter.group)]),
        *([] if exporter.running else ["stopped"]),
        *(["filtered"] if exporter.filter_key else []),
        *(["truncating"] if is_truncating and exporter.owned else []),
        *([] if exporter.internal_rate == 1 else [f"one-in={exporter.internal_rate}"]),
    ]
    setting = Setting(
        kind="exporter" if exporter.owned else "uacctd",
        name=exporter.name,
        rate=exporter.external_rate,
        value=" ".join(words),
        collector=exporter.collector,
        owned=exporter.owned,
        export=ExportOptions(active_s=exporter.max_delay_s),
        lacks=() if exporter.has_addresses else (ADDRESS_FIELD,),
    )
    if exporter.group is not None:
        yield setting
        if not any(exporter.group in rule.groups for rule in rules):
            yield findings.build_not_attached_finding(subject)
    elif exporter.interface in (None, "any"):
        yield findings.build_unread_finding(f"{subject}, which names no one interface,")
    else:
        direction = _DIRECTIONS.get(exporter.direction, "both")
        capture_fields = {
            "kind": "pmacctd",
            "interface": exporter.interface,
            "direction": direction,
        }
        yield setting.model_copy(update=capture_fields)


def _build_rule_settings(
    rule: Rule, number: int, target_exporters: Sequence[Exporter], *, owned: bool
) -> Iterator[Setting | Finding]:
    """Yield a setting for each interface of `rule`: kind `port` if `owned`, otherwise `rule`, named
    `number`.

    A foreign rule without `target_exporters` yields nothing. A rule whose `rate` is None yields
    only a finding. Findings also report a managed rule without exporters, and each exporter whose
    `external_rate` differs from `rule.rate`.
    """
    subject = f"The rule in nftables chain {rule.table} {rule.chain}"
    if not target_exporters and not owned:
        return  # firewall logging, not sampling
    if rule.rate is None:
        yield findings.build_unread_finding(subject)
        return
    if not target_exporters:
        yield findings.build_no_collector_finding(subject)
    for exporter in target_exporters:
        if exporter.external_rate != rule.rate:
            yield Finding(
                id="rate-misstated",
                severity="error",
                message=f"{subject} takes 1 in {rule.rate}, but exporter {exporter.name} is told "
                f"1 in {exporter.external_rate}, so the collector's totals are wrong.",
                remedy="Make `uacctd_ext_sampling_rate` the same as the rule's N.",
            )
    for interface in rule.interfaces:
        yield Setting(
            kind="port" if owned else "rule",
            name="" if owned else str(number),
            interface=interface,
            direction=rule.direction,
            family=rule.family,
            rate=rule.rate,
            value=" ".join([*map(str, rule.groups), *([_FRAMES] if rule.takes_frames else [])]),
            uses=tuple(
                f"exporter {exporter.name}" for exporter in target_exporters if exporter.owned
            ),
            owned=owned,
        )


def _split_value(setting: Setting) -> list[str]:
    """Split `setting.value`: a rule's groups, or an exporter's group, followed by flags."""
    return (setting.value or "").split()


def iter_streams(settings: Sequence[Setting], ports: Ports) -> Iterator[Stream | Finding]:
    exporters = filter_by_kind(settings, "exporter", "uacctd")
    has_flowtable = bool(filter_by_kind(settings, "flowtable"))
    rule_streams: list[Stream] = []
    for rule in filter_by_kind(settings, "port", "rule"):
        target_exporters = [
            exporter for exporter in exporters if _split_value(exporter)[0] in _split_value(rule)
        ]
        for exporter in target_exporters or [Setting(kind="exporter")]:
            rule_streams += _build_streams(rule, rule.rate or 1, exporter)
    yield from (replace(stream, unverified=has_flowtable) for stream in rule_streams)
    if has_flowtable and any(stream.served for stream in rule_streams):
        yield _FLOWS_OFFLOADED
    # pmacctd captures packets before the ingress hook, so a software flowtable hides none.
    for capture in filter_by_kind(settings, "pmacctd"):
        yield from _build_streams(capture, 1, capture)


def _build_streams(source: Setting, rate: int, exporter: Setting) -> Iterator[Stream]:
    words, collector = _split_value(exporter), exporter.collector
    internal_rate = next((int(word.partition("=")[2]) for word in words if "=" in word), 1)
    for direction in () if "filtered" in words else expand_direction(source.direction or "ingress"):
        yield Stream(
            interface=source.interface or "",
            direction=direction,
            rate=rate * internal_rate,
            protocol=(collector.protocol if collector else None) or "sflow",
            collectors=(collector,) if collector and "stopped" not in words else (),
            addressless=(collector,) if collector and ADDRESS_FIELD in exporter.lacks else (),
            family=source.family,
            ip_only=source.kind != "pmacctd" and _FRAMES not in _split_value(source),
            owned=source.owned,
            fixed=not source.owned,
            timeout_s=exporter.export.active_s
            if exporter.export
            else _TIMEOUT_S
            if exporter.owned
            else None,
            is_batched=collector is not None and collector.protocol == "sflow",
            fields=() if exporter.owned else None,
            dependencies=(f"pmacct {exporter.name.rpartition(':')[0] or exporter.name}",),
        )


def get_export_capability(request: Request) -> ExportCapability:
    if request.limits.protocol == "sflow":
        # uacctd passes packets to sfprobe only when they fill a buffer of `snaplen` bytes.
        return ExportCapability(0, 0, is_batched=True)
    return ExportCapability(_TIMEOUT_S, _TIMEOUT_S)


def detect_profile(settings: Sequence[Setting]) -> str | None:
    for setting in sorted(settings, key=lambda setting: not setting.owned):
        if setting.collector:
            return "sflow" if setting.collector.protocol == "sflow" else "ipfix"
    return None


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    if filter_by_kind(request.current_settings, "flowtable"):
        yield _FLOWS_OFFLOADED.model_copy(update={"severity": "warning"})
    collectors = []
    for collector in request.collectors:
        if collector.vrf:
            yield findings.build_refusal(
                "collector-invalid",
                f"Exporters on Linux cannot reach {collector.address} through a VRF.",
                "Give this device `collectors` that it reaches in the default table.",
            )
        if (source := get_source_address(collector, request)) is None:
            yield build_unknown_source_finding(collector, is_required=False)
        collectors.append(collector.model_copy(update={"source": source}))
    exporters = list(
        _build_exporters(sorted({p.rate for p in request.points}), collectors, request)
    )
    yield from exporters
    for point in request.points:
        if (port := request.ports.find(point.interface)) and port.switched:
            message = "The port is in a bridge, where the rules that sample do not see it."
            remedy = "Put the monitor on the bridge."
            yield findings.build_refusal("interface-unsupported", message, remedy, point.interface)
        target_exporters = [exporter for exporter in exporters if exporter.rate == point.rate]
        yield Setting(
            kind="port",
            interface=point.interface,
            direction=point.direction,
            rate=point.rate,
            value=" ".join(sorted(_split_value(exporter)[0] for exporter in target_exporters)),
            uses=tuple(map(get_setting_key, target_exporters)),
        )


def _build_exporters(
    rates: Iterable[int], collectors: Sequence[Collector], request: Request
) -> Iterator[Setting]:
    """Yield an exporter per rate and collector, so that no sample is exported with a wrong N."""
    existing = filter_by_kind(request.current_settings, "exporter")
    existing_by_key = {(setting.rate, setting.collector): setting for setting in existing}
    used_groups = {
        _split_value(setting)[0]
        for setting in filter_by_kind(request.current_settings, "exporter", "uacctd")
    }
    used_groups |= {setting.name.removeprefix(f"{PREFIX}-") for setting in existing}
    used_groups |= {setting.name for setting in filter_by_kind(request.current_settings, "group")}
    unused_groups = (str(group) for group in count(_FIRST_GROUP) if str(group) not in used_groups)
    for rate in rates:
        for collector in dict.fromkeys(collectors):
            reused = existing_by_key.get((rate, collector))
            group = _split_value(reused)[0] if reused else next(unused_groups)
            name = reused.name if reused else f"{PREFIX}-{group}"
            yield Setting(kind="exporter", name=name, rate=rate, value=group, collector=collector)
