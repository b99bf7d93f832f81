"""Junos flow sampling: units mark packets, and their line card's instance sets the rate."""

import math
from collections.abc import Iterator, Mapping, Sequence

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Capacity, Collector, ExportOptions, Setting
from nornir_monplace.platforms.core import findings, flow_cache
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import BGP_FIELDS
from nornir_monplace.platforms.core.settings import (
    SettingKind,
    build_marked_kind,
    filter_by_kind,
    has_prefix,
    index_settings,
    split_findings,
)
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.vendors.junos.sampling.virtual_chassis import get_card_for_slot

VERSIONS = {"ipfix": "version-ipfix", "netflow": "version9"}
# By profile: the one forwarding board of a small MX, which stands for all of its slots.
BOARDS = {"mx80": "tfeb slot 0", "mx104": "afeb slot 0"}
# The name for sampling outside any instance, which applies to cards with no binding.
GLOBAL = ""
MANAGEMENT_VRF = "mgmt_junos"
CAP = "max-packets-per-second"

KINDS = (
    SettingKind("template", shared=True),
    SettingKind("instance", in_place=True, shared=True),
    SettingKind("sender", in_place=True, inside=("instance",), shared=True),
    SettingKind("server", inside=("instance",), shared=True),
    SettingKind("binding", adoptable=True, shared=True),
    build_marked_kind("attachment"),
)

# By instance and family: its collectors or findings, and the config blocks that they rely on.
_ExportCache = dict[tuple[str, str | None], tuple[list[Collector | Finding], list[str], set[str]]]
# Estimated flow records per 1,500-byte export packet.
_RECORDS_PER_PACKET = 10
# The `flow-export-rate` that `templates/junos/sender.j2` sets, in thousands of packets/s.
_RENDERED_EXPORT_RATE = 100
_SLOT = SamplingLimits().linecard_pattern


def _format_instance_key(name: str) -> str:
    return f"instance {name}".rstrip()


def build_template_setting(
    name: str, version: str, options: ExportOptions | None = None
) -> Setting:
    return Setting(
        kind="template", name=name, value=version, export=options, owned=has_prefix(name)
    )


def build_export_capacity(kilopackets_per_s: int | None) -> Capacity:
    """What a line card exports under `flow-export-rate`, whose default is 1."""
    packets_per_s = 1000 * (kilopackets_per_s or 1)
    return Capacity(
        kind="flows",
        per_s=packets_per_s * _RECORDS_PER_PACKET,
        per_linecard=True,
        limit=f"a line card exports at most {packets_per_s:,} packets a second, of about "
        f"{_RECORDS_PER_PACKET} flows each",
        remedy="Raise `inline-jflow flow-export-rate`.",
    )


def limit_export_rate(limits: SamplingLimits, settings: Sequence[Setting]) -> SamplingLimits:
    """Cap `max_samples_per_s` at the export rate of the existing managed senders.

    A sender keeps the rate that it was created with, and each sample may be a new flow.
    """
    senders = (setting for setting in filter_by_kind(settings, "sender") if setting.owned)
    lowest = min((c.per_s for setting in senders for c in setting.capacities), default=math.inf)
    rendered = build_export_capacity(_RENDERED_EXPORT_RATE).per_s
    if limits.protocol == "sflow" or lowest >= (limits.max_samples_per_s or rendered):
        return limits
    return limits.apply_overrides({"max_samples_per_s": lowest, "samples_per": "linecard"})


def build_sender_setting(instance: str, family: str, source: str) -> Setting:
    uses = (_format_instance_key(instance),)
    owned = has_prefix(instance)
    return Setting(
        kind="sender", name=instance, family=family, value=source, uses=uses, owned=owned
    )


def build_server_setting(
    instance: str,
    family: str,
    collector: Collector,
    template_name: str | None,
    *,
    has_as_type: bool = False,
) -> Setting:
    return Setting(
        kind="server",
        name=f"{instance} {collector.address}".lstrip(),
        family=family,
        value=instance,
        collector=collector.model_copy(update={"source": None}),
        export=ExportOptions(fields=("as",)) if has_as_type else None,
        uses=(
            _format_instance_key(instance),
            *([f"template {template_name}"] if template_name else []),
        ),
        owned=has_prefix(instance),
    )


def build_binding_setting(card: str, instance: str) -> Setting:
    uses = (_format_instance_key(instance),)
    return Setting(kind="binding", name=card, value=instance, uses=uses, owned=has_prefix(instance))


def list_interface_cards(
    name: str, settings_by_key: Mapping[str, Setting], ports: Ports
) -> list[str]:
    """List the cards to which the instance that samples interface `name` is, or would be, bound."""
    boards = [board for board in BOARDS.values() if f"binding {board}" in settings_by_key]
    return boards[:1] or [
        get_card_for_slot(slot, settings_by_key) for slot in ports.list_linecards(name, _SLOT)
    ]


def get_card_instance(card: str, settings_by_key: Mapping[str, Setting]) -> Setting | None:
    bound = settings_by_key.get(f"binding {card}")
    return settings_by_key.get(_format_instance_key(bound.value or "" if bound else GLOBAL))


def _format_family_key(kind: str, instance: str, family: str | None) -> str:
    return " ".join(filter(None, (kind, instance, family)))


def get_instance_rate(
    instance: Setting, family: str | None, settings_by_key: Mapping[str, Setting]
) -> int | None:
    family_rate = settings_by_key.get(_format_family_key("family_rate", instance.name, family))
    return family_rate.rate if family_rate else instance.rate


def iter_collectors(settings: Sequence[Setting]) -> Iterator[Collector]:
    settings_by_key = index_settings(settings)
    # IPv4 servers come first in `settings`; `seen` deduplicates a server that is configured for
    # both families.
    seen = set()
    for setting in filter_by_kind(settings, "server"):
        if setting.collector and setting.collector not in seen:
            seen.add(setting.collector)
            source = settings_by_key.get(
                _format_family_key("sender", setting.value or "", setting.family)
            )
            yield setting.collector.model_copy(update={"source": source and source.value})


def _find_servers(
    instance: Setting, family: str | None, settings_by_key: Mapping[str, Setting]
) -> list[Setting]:
    return [
        setting
        for setting in filter_by_kind(settings_by_key.values(), "server")
        if (setting.value or "", setting.family) == (instance.name, family)
    ]


def _find_addressless_servers(
    servers: Sequence[Setting], settings_by_key: Mapping[str, Setting]
) -> set[str]:
    """Return the address of each of `servers` whose aggregation or template has no IP addresses."""
    return {
        server.collector.address
        for server in servers
        if server.collector
        if server.lacks or any(settings_by_key.get(key, server).lacks for key in server.uses)
    }


def resolve_collectors(
    instance: Setting, family: str | None, settings_by_key: Mapping[str, Setting]
) -> Iterator[Collector | Finding]:
    subject = _describe_instance(instance)
    servers = _find_servers(instance, family, settings_by_key)
    source = settings_by_key.get(_format_family_key("sender", instance.name, family))
    if not servers:
        yield findings.build_no_collector_finding(f"{subject}, for {family},")
    # Only the Routing Engine's sampling has a cap.
    caps = _list_rate_caps(instance, family, settings_by_key)
    if any(not cap.per_s for cap in caps):
        yield flow_cache.build_zero_cap_finding(CAP)
        return
    for flow_server in servers:
        if absent := [name for name in flow_server.uses if name not in settings_by_key]:
            yield findings.build_missing_instance_finding(subject, absent[0])
        elif source is None and flow_server.used("template") and instance.name != GLOBAL:
            yield findings.build_no_source_finding(subject, is_certain=True)
        elif (
            source
            and not caps
            and flow_server.collector
            and flow_server.collector.vrf == MANAGEMENT_VRF
        ) or (
            source
            and not caps
            and flow_server.collector
            and f"management_route {flow_server.collector.address}" in settings_by_key
            and not flow_server.collector.vrf
        ):
            yield _build_management_export_finding(subject, flow_server.collector)
        elif (
            source
            and flow_server.collector
            and (finding := check_collector_vrf(flow_server.collector, settings_by_key))
        ):
            yield finding
        elif flow_server.collector:
            yield flow_server.collector.model_copy(update={"source": source and source.value})


def _list_rate_caps(
    instance: Setting, family: str | None, settings_by_key: Mapping[str, Setting]
) -> list[Capacity]:
    cap = settings_by_key.get(_format_family_key("cap", instance.name, family))
    return list(cap.capacities) if cap else []


def check_collector_vrf(
    collector: Collector, settings_by_key: Mapping[str, Setting]
) -> Finding | None:
    other = settings_by_key.get(f"instance_type {collector.vrf}") if collector.vrf else None
    if other is None:
        return None
    return Finding(
        id="vrf-unusable",
        severity="error",
        message=(
            f"The flow server {collector.address} is in "
            f"{collector.vrf}, an instance of type {other.value}. "
            "Line cards export only through one of type `vrf`."
        ),
        remedy="Reach it through the global table or an instance of type `vrf`.",
    )


def _build_management_export_finding(subject: str, collector: Collector) -> Finding:
    return Finding(
        id="vrf-unusable" if collector.vrf else "export-out-of-band",
        severity="error",
        message=(
            f"{subject} exports to {collector.address} through "
            f"{collector.vrf or 'the management port'}, which line cards cannot reach."
        ),
        remedy="Export through a routing instance and a route that are in band.",
    )


def _describe_instance(instance: Setting) -> str:
    return f"Sampling instance {instance.name}" if instance.name else "Sampling"


def iter_streams(settings: Sequence[Setting], ports: Ports) -> Iterator[Stream | Finding]:
    settings_by_key, attachments = (
        index_settings(settings),
        filter_by_kind(settings, "attachment", "filter"),
    )
    bindings = filter_by_kind(settings, "binding")
    for bound in bindings:
        if bound.uses[0] not in settings_by_key:
            yield findings.build_missing_instance_finding(
                f"`chassis {bound.name}`", f"sampling instance {bound.value}"
            )
    for instance in filter_by_kind(settings, "instance"):
        if instance.name and all(bound.value != instance.name for bound in bindings):
            remedy = "Bind it to the line cards with `chassis fpc N sampling-instance`."
            finding = findings.build_not_running_finding(_describe_instance(instance), remedy)
            # If another instance is bound, this one is only unused. Unbound cards are reported
            # below.
            yield finding.model_copy(update={"severity": "warning"}) if bindings else finding
        elif instance.value == "off":
            yield findings.build_not_running_finding(
                _describe_instance(instance), "Delete its `disable`."
            )
        elif not attachments:
            yield findings.build_not_attached_finding(_describe_instance(instance))
    exported: _ExportCache = {}
    for attachment in attachments:
        yield from _build_stream(attachment, settings_by_key, ports, exported)


def _build_stream(
    attachment: Setting,
    settings_by_key: Mapping[str, Setting],
    ports: Ports,
    exported: _ExportCache,
) -> Iterator[Stream | Finding]:
    name = attachment.interface or ""
    # An IRB, or a bundle whose members are not known, may take packets from any card.
    cards = list_interface_cards(name, settings_by_key, ports) or [
        b.name for b in filter_by_kind(settings_by_key.values(), "binding")
    ]
    rates, collectors_by_card, capacities = [], [], []
    addressless: set[str] = set()
    dependencies = [
        "flow sampling",
        *(f"filter {name}" for name in (attachment.value or "").split()),
    ]
    for card in cards or ["fpc"]:
        instance = get_card_instance(card, settings_by_key)
        if instance is None and f"binding {card}" not in settings_by_key:
            yield findings.build_incomplete_finding(
                f"Its line card ({card})", "sampling instance", name
            )
        if instance is None or instance.value == "off":
            return
        if not (rate := get_instance_rate(instance, attachment.family, settings_by_key)):
            yield findings.build_incomplete_finding(_describe_instance(instance), "rate")
            return
        if (cache_key := (instance.name, attachment.family)) not in exported:
            servers = _find_servers(instance, attachment.family, settings_by_key)
            blocks = [name for flow_server in servers for name in flow_server.uses]
            exported[cache_key] = (
                list(resolve_collectors(instance, attachment.family, settings_by_key)),
                blocks,
                _find_addressless_servers(servers, settings_by_key),
            )
        outcomes, blocks, addressless_servers = exported[cache_key]
        addressless |= addressless_servers
        working, export_findings = split_findings(outcomes)
        yield from export_findings
        rates.append(rate)
        dependencies += blocks
        capacities += _list_rate_caps(instance, attachment.family, settings_by_key)
        if source := settings_by_key.get(
            _format_family_key("sender", instance.name, attachment.family)
        ):
            capacities += source.capacities
        if table := settings_by_key.get(f"flow_table {card}"):
            capacities += table.capacities
        collectors_by_card.append(tuple(working))
    # A bundle has collectors only if every member's card exports.
    common_collectors = collectors_by_card[0] if all(collectors_by_card) else ()
    templates = [settings_by_key.get(name) for name in dependencies if name.startswith("template ")]
    timeouts = [t.export.max_timeout_s for t in templates if t and t.export]
    yield Stream(
        name,
        attachment.direction or "ingress",
        max(rates),
        (common_collectors[0].protocol if common_collectors else None) or "ipfix",
        common_collectors,
        family=attachment.family,
        owned=attachment.owned,
        fixed=attachment.fixed,
        addressless=tuple(c for c in common_collectors if c.address in addressless),
        capacities=tuple(dict.fromkeys(capacities)),
        dependencies=tuple(dict.fromkeys(dependencies)),
        timeout_s=max(timeouts) if timeouts and len(timeouts) == len(templates) else None,
        # A template's fields are fixed. Version 5 and 8 records have no template.
        fields=BGP_FIELDS if templates else None,
        from_cpu=any(capacity.kind == "samples" for capacity in capacities),
    )
