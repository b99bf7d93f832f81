"""Part of the `plan` check: each setting that differs, with its expected and its actual value."""

from collections.abc import Iterator, Sequence

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding, Subject
from nornir_monplace.model.monitoring import Collector, Setting
from nornir_monplace.model.network import Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change_context
from nornir_monplace.platforms.change.desired_state import (
    OWNERSHIP_KINDS,
    ChangeContext,
    build_request,
    compute_desired_state,
)
from nornir_monplace.platforms.change.equivalent_probes import list_probe_differences
from nornir_monplace.platforms.core.collectors import DEFAULT_PORTS
from nornir_monplace.platforms.core.settings import (
    get_setting_key,
    is_same_setting,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.core.streams import Stream, expand_direction

_REMEDY = "Push the plan or correct the setting. If the change was meant, plan again."
# A field's name, its expected value and its actual value.
_Difference = tuple[str, object, object]


def find_setting_drift(
    router: Router, intent: Intent, delegated: Sequence[Monitor], *, changed_only: bool
) -> Iterator[Finding]:
    """Compare the config with the settings that a push of `intent` would leave.

    `delegated` are the planned monitors that the operator's own samplers implement. With
    `changed_only`, missing and extra settings are left out, since another finding explains them.
    """
    if router.platform is None or router.config is None:
        return
    monitors = intent.monitors and tuple(
        monitor.model_copy(update={"foreign": True}) if monitor in delegated else monitor
        for monitor in intent.monitors
    )
    managed = intent.model_copy(update={"monitors": monitors, "adopt": False})
    context = build_change_context(get_platform(router.platform), router.config, managed)
    for monitor in delegated:
        yield from _compare_foreign_export(context, monitor)
    probe_findings = list(_compare_foreign_probes(context))
    yield from probe_findings
    changed_only = changed_only or bool(probe_findings)
    desired, findings = compute_desired_state(context)
    if refusal := next((finding for finding in findings if finding.severity == "error"), None):
        if not changed_only:
            yield Finding(
                id="drift-unchecked",
                severity="unknown",
                device=router.name,
                message=f"Its settings cannot be compared with the plan. {refusal.message}",
                remedy=refusal.remedy,
            )
        return
    for name in dict.fromkeys([*desired, *context.settings]):
        expected, actual = desired.get(name), context.settings.get(name)
        setting = expected or actual
        assert setting is not None
        if setting.kind in OWNERSHIP_KINDS:
            continue
        differences = _list_differences(expected, actual)
        if changed_only:
            differences = [d for d in differences if d[0] not in ("state", "rate", "uses")]
        if differences:
            yield _build_finding(router.name, setting.interface, _get_label(setting), differences)


def _get_label(setting: Setting) -> str:
    return get_setting_key(setting.model_copy(update={"interface": None}))


def _list_differences(expected: Setting | None, actual: Setting | None) -> list[_Difference]:
    if expected is None or actual is None:
        return [("state", _describe_presence(expected), _describe_presence(actual))]
    if is_same_setting(expected, actual):
        return []
    expected_fields, actual_fields = _get_fields(expected), _get_fields(actual)
    return [
        (name, expected_fields.get(name), actual_fields.get(name))
        for name in expected_fields | actual_fields
        if expected_fields.get(name) != actual_fields.get(name)
    ] or [("definition", "the plan's", "another")]


def _get_fields(setting: Setting) -> dict[str, object]:
    fields: dict[str, object] = {"rate": setting.rate, "value": setting.value}
    fields["uses"] = ", ".join(sorted(setting.uses)) or None
    if setting.collector is not None:
        fields |= setting.collector.model_dump()
    if setting.export is not None:
        fields |= setting.export.model_dump()
        fields["fields"] = ", ".join(setting.export.fields) or None
    if setting.probe is not None:
        fields |= setting.probe.model_dump(include={"target", "source", "vrf", "interval_s"})
    return fields


def _describe_presence(setting: Setting | None) -> str:
    if setting is None:
        return "absent"
    values = [f"{name} {_format_value(v)}" for name, v in _get_fields(setting).items() if v]
    return f"present ({', '.join(values)})" if values else "present"


def _compare_foreign_probes(context: ChangeContext) -> Iterator[Finding]:
    """Report each planned probe where the operator has one to the same target that differs."""
    running = [probe for probe in context.config.monitoring.probes if probe.running]
    for ping in build_request(context)[0].pings:
        probes = [probe for probe in running if parse_address(probe.target) == ping.target]
        if probes and not any(probe.owned for probe in probes):
            candidates = (list_probe_differences(ping, probe, context.ports) for probe in probes)
            if differences := min(candidates, key=len):
                label = f"probe to {ping.target}"
                yield _build_finding(context.intent.device, None, label, differences)


def _compare_foreign_export(context: ChangeContext, monitor: Monitor) -> Iterator[Finding]:
    """Report each planned collector of a suitable protocol that a foreign sampler misses."""
    ports, planned = context.ports, context.intent.collectors
    streams = [
        stream
        for stream in context.streams
        if stream.served
        and stream.direction in expand_direction(monitor.direction)
        and ports.get_port_key(stream.interface) == ports.get_port_key(monitor.interface)
    ]
    if not streams:
        return
    served = [collector for stream in streams for collector in stream.served]
    suitable = [c for c in planned if any(_can_accept_protocol(c, stream) for stream in streams)]
    for collector in suitable or planned:
        same_address = [
            destination
            for destination in served
            if parse_address(destination.address) == parse_address(collector.address)
        ]
        candidates = (
            _list_collector_differences(context, collector, destination)
            for destination in same_address or served
        )
        if differences := min(candidates, key=len):
            label = f"export to {collector.address}"
            yield _build_finding(monitor.device, monitor.interface, label, differences)


def _can_accept_protocol(collector: Collector, stream: Stream) -> bool:
    is_sflow = stream.protocol == "sflow"
    return collector.protocol is None or (collector.protocol == "sflow") == is_sflow


def _list_collector_differences(
    context: ChangeContext, expected: Collector, actual: Collector
) -> list[_Difference]:
    """Compare the fields that `expected` sets. NetFlow v9 and IPFIX count as equal."""

    def resolve_source(source: str | None) -> str:
        owner = context.ports.find_address_owner(parse_address(source))
        return get_interface_key(owner.name if owner else source or "")

    is_equivalent = {
        "address": parse_address(expected.address) == parse_address(actual.address),
        "port": expected.port == (actual.port or DEFAULT_PORTS[actual.protocol or "sflow"]),
        "protocol": (expected.protocol == "sflow") == (actual.protocol == "sflow"),
        "vrf": normalise_vrf(expected.vrf) == normalise_vrf(actual.vrf),
        "source": resolve_source(expected.source) == resolve_source(actual.source),
    }
    return [
        (name, getattr(expected, name), getattr(actual, name))
        for name, is_same in is_equivalent.items()
        if not is_same and getattr(expected, name) is not None
    ]


def _format_value(value: object) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _build_finding(
    device: str, interface: str | None, label: str, differences: Sequence[_Difference]
) -> Finding:
    clauses = (
        f"expected {prefix}{_format_value(expected)}, found {_format_value(actual)}"
        for name, expected, actual in differences
        for prefix in ["" if name in ("state", "value") else f"{name} "]
    )
    return Finding(
        id="drift-settings",
        severity="error",
        device=device,
        interface=interface,
        message=f"{label}: {'; '.join(clauses)}.",
        remedy=_REMEDY,
        subjects=tuple(Subject(name=f"{label} {name}") for name, _, _ in differences),
    )
