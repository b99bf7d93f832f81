"""What Cisco's three NetFlows share: exporters, monitors and samplers, attached to interfaces."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count

from nornir_monplace.model.base import Direction, Protocol
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Capacity, Collector, ExportOptions, Setting
from nornir_monplace.platforms.core import findings, labels
from nornir_monplace.platforms.core.collectors import (
    build_unknown_source_finding,
    get_source_interface,
)
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import DEFAULT_TIMEOUT_S, Request
from nornir_monplace.platforms.core.settings import (
    ADDRESS_FIELD,
    PREFIX,
    SettingKind,
    filter_by_kind,
    has_prefix,
    index_settings,
    is_same_setting,
    is_specified_address,
    normalise_address,
    normalise_vrf,
    split_findings,
)
from nornir_monplace.platforms.core.streams import Stream, compute_sampling_rate
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.vendors.cisco import flow_details

KINDS = (
    SettingKind("record"),
    SettingKind("exporter"),
    SettingKind("monitor"),
    SettingKind("sampler"),
    SettingKind("attachment", slot="attachment", adoptable=True, own_commit=True),
)

_DIRECTIONS: dict[str, Direction] = {
    "input": "ingress",
    "ingress": "ingress",
    "output": "egress",
    "egress": "egress",
}
_FAMILIES = {"ip": "ipv4", "ipv4": "ipv4", "ipv6": "ipv6", "mpls": "mpls"}
# The attachment family of IOS-XR's sFlow, which samples frames of every type.
_EVERY_FRAME = "datalinkframesection"
_PARTIAL = ("multicast", "layer2-switched", "layer2-bridged")
_PARTIAL_RECORD = "one-application"
_PERFORMANCE_MONITORS = ("performance monitor context", "service-policy type performance-monitor")
_DEFAULT_PORT = 9995
_FIELD_TAGS = {"as": "AS", "next_hop": "NH"}
_PROTOCOLS: dict[str | None, Protocol] = {"ipfix": "ipfix", "sflow": "sflow"}
_MODE = re.compile(r"(?:mode )?(?:random |deterministic )?([0-9]{1,10}) out-of ([0-9]{1,10})\b")
_BUILT_IN_RECORDS = ("netflow", "platform-original", "wireless", "default-")


def build_named_setting(kind: str, name: str, **content: object) -> Setting:
    """Build a setting that is managed if `name` has the managed prefix."""
    return Setting.model_validate(
        {"kind": kind, "name": name, "owned": has_prefix(name), **content}
    )


def iter_named_sections(tree: Node, command: str) -> Iterator[tuple[str, Node]]:
    """Yield the name and node of each section that starts with `command`."""
    return ((node.args[0], node) for node in tree.find_all(command) if node.args)


def read_settings(tree: Node, *, names_interfaces: bool) -> Iterator[Setting | Finding]:
    """Yield all Flexible NetFlow settings and findings of an IOS or NX-OS config `tree`."""
    settings, attachment_findings = split_findings(read_attachments(tree))
    settings += read_records(tree, names_interfaces=names_interfaces)
    settings += read_monitors(tree, "flow monitor")
    settings += read_exporters(tree, "flow exporter")
    settings += read_samplers(tree, "sampler")
    yield from settings
    yield from attachment_findings
    yield from check_sampler_table_export(tree, "flow exporter", settings)


def read_records(tree: Node, *, names_interfaces: bool) -> Iterator[Setting]:
    for name, record in iter_named_sections(tree, "flow record"):
        # The template ends with this line, so its absence reveals a partial merge.
        is_complete = record.has_line("collect counter bytes")
        missing_fields = flow_details.find_missing_fields(record, names_interfaces=names_interfaces)
        value = "whole" if is_complete else None
        is_partial = flow_details.is_application_record(record)
        yield build_named_setting(
            "record",
            name,
            value=_PARTIAL_RECORD if is_partial else value,
            lacks=missing_fields,
            export=flow_details.read_record_options(record),
        )


def read_monitors(
    tree: Node,
    command: str,
    capacities: Callable[[str, Node], Iterable[Capacity]] = flow_details.iter_cache_capacities,
) -> Iterator[Setting]:
    for name, monitor in iter_named_sections(tree, command):
        if name == "type" and monitor.args[1:]:  # skip `type performance-monitor`
            continue
        uses = [f"exporter {exporter}" for exporter, _ in iter_named_sections(monitor, "exporter")]
        record = monitor.get_value("record")
        if record and command == "flow monitor" and not record.startswith(_BUILT_IN_RECORDS):
            uses.append(f"record {record}")
        yield build_named_setting(
            "monitor",
            name,
            value=record,
            uses=uses,
            lacks=flow_details.find_missing_built_in_fields(monitor),
            capacities=tuple(capacities(name, monitor)),
            export=flow_details.read_monitor_options(monitor),
        )


def read_exporters(
    tree: Node, command: str, *, default_port: int | None = _DEFAULT_PORT
) -> Iterator[Setting]:
    for name, exporter in iter_named_sections(tree, command):
        destination, collector = exporter.get_section("destination"), None
        # `destination local` feeds a wireless controller on the device itself.
        if (
            destination.args
            and destination.args[0] != "local"
            and is_specified_address(destination.args[0])
        ):
            version = exporter.get_value("export-protocol") or exporter.get_value("version")
            collector = Collector(
                address=normalise_address(destination.args[0]),
                port=exporter.get_int("transport udp") or default_port,
                protocol=_PROTOCOLS.get(version, "netflow"),
                vrf=normalise_vrf(
                    destination.get_word_after("vrf") or destination.get_word_after("use-vrf")
                ),
                # On IOS-XR, an address takes precedence over an interface.
                source=exporter.get_value("source-address")
                or "".join(exporter.get_section("source").args)
                or None,
            )
        yield build_named_setting("exporter", name, collector=collector)


def read_samplers(tree: Node, command: str) -> Iterator[Setting]:
    """Yield a setting per sampler, with N from `mode random 1 out-of N`. NX-OS omits `random`, and
    IOS-XR omits `mode`.
    """
    for name, sampler in iter_named_sections(tree, command):
        modes = [match for line in sampler.children if (match := _MODE.match(line.text))]
        rate = compute_sampling_rate(int(modes[-1][1]), int(modes[-1][2])) if modes else None
        yield build_named_setting("sampler", name, rate=rate)


def read_attachments(tree: Node) -> Iterator[Setting | Finding]:
    """Yield a setting per line such as `ip flow monitor M sampler S input`, in any platform's word
    order, and a finding per unsupported attachment.
    """
    for interface, section in iter_named_sections(tree, "interface"):
        for line in section.children:
            if "monitor" in line.words[2:3] and "flow" in line.words[:2] and len(line.words) > 3:
                yield _parse_attachment(interface, line)
            elif line.text.startswith(_PERFORMANCE_MONITORS):
                yield findings.build_unread_finding("A performance monitor", interface)
    for _, section in iter_named_sections(tree, "vlan configuration"):
        if any(line.words[1:3] == ("flow", "monitor") for line in section.children):
            yield findings.build_unread_finding("A flow monitor on a VLAN")


def _parse_attachment(interface: str, line: Node) -> Setting | Finding:
    traffic = line.words[1] if line.words[0] == "flow" else line.words[0]
    name, *rest = line.words[3:]
    uses = [f"monitor {name}"]
    if "sampler" in rest[:-1]:
        index = rest.index("sampler")
        uses.append(f"sampler {rest[index + 1]}")
        del rest[index : index + 2]
    direction = next((_DIRECTIONS[word] for word in rest if word in _DIRECTIONS), None)
    if direction is None or (traffic not in _FAMILIES and traffic != _EVERY_FRAME):
        return findings.build_unread_finding(f"Flow monitor {name}", interface)
    qualifiers = " ".join(word for word in rest if word not in _DIRECTIONS)
    return build_named_setting(
        "attachment",
        name,
        interface=interface,
        direction=direction,
        family=_FAMILIES.get(traffic, traffic),
        value=qualifiers or None,
        uses=uses,
        fixed=line.inherited,
    )


def iter_streams(settings: Sequence[Setting], *, needs_source: bool) -> Iterator[Stream | Finding]:
    settings_by_key = index_settings(settings)
    attachments = filter_by_kind(settings, "attachment")
    attached = {attachment.name for attachment in attachments}
    samplers = {name for attachment in attachments for name in attachment.used("sampler")}
    collectors_by_monitor: dict[str, tuple[Collector, ...]] = {}
    for monitor in filter_by_kind(settings, "monitor"):
        if monitor.name not in attached:
            yield findings.build_not_attached_finding(f"Flow monitor {monitor.name}")
        elif record_finding := _check_monitor_record(monitor, settings_by_key):
            yield record_finding
        else:
            outcomes = list(_resolve_collectors(monitor, settings_by_key, needs_source))
            collectors_by_monitor[monitor.name] = tuple(
                collector for collector in outcomes if isinstance(collector, Collector)
            )
            yield from (outcome for outcome in outcomes if isinstance(outcome, Finding))
    for attachment in attachments:
        if absent := [name for name in attachment.uses if name not in settings_by_key]:
            yield findings.build_missing_instance_finding(
                "The interface", absent[0], attachment.interface
            )
        elif attachment.name in collectors_by_monitor:
            yield from _check_record_fields(
                attachment, settings_by_key, several_rates=len(samplers) > 1
            )
            yield from _build_stream(
                attachment, settings_by_key, collectors_by_monitor[attachment.name]
            )


def _check_monitor_record(
    monitor: Setting, settings_by_key: Mapping[str, Setting]
) -> Finding | None:
    if monitor.value is None:
        return findings.build_incomplete_finding(f"Flow monitor {monitor.name}", "record")
    if monitor.used("record") and f"record {monitor.value}" not in settings_by_key:
        return findings.build_missing_instance_finding(
            f"Flow monitor {monitor.name}", f"record {monitor.value}"
        )
    return None


def _get_record(attachment: Setting, settings_by_key: Mapping[str, Setting]) -> Setting:
    """Return the flow record of `attachment`. A built-in record has no missing fields."""
    names = settings_by_key[f"monitor {attachment.name}"].used("record")
    return settings_by_key[f"record {names[0]}"] if names else Setting(kind="record")


def _check_record_fields(
    attachment: Setting, settings_by_key: Mapping[str, Setting], *, several_rates: bool
) -> Iterator[Finding]:
    record = _get_record(attachment, settings_by_key)
    if record.value == _PARTIAL_RECORD:
        return iter(())
    sampled = several_rates and bool(attachment.used("sampler"))
    return flow_details.check_record_fields(record, attachment, several_rates=sampled)


def _resolve_collectors(
    monitor: Setting, settings_by_key: Mapping[str, Setting], needs_source: bool
) -> Iterator[Collector | Finding]:
    if not monitor.used("exporter"):
        yield findings.build_no_collector_finding(f"Flow monitor {monitor.name}")
    for name in monitor.used("exporter"):
        exporter = settings_by_key.get(f"exporter {name}")
        if exporter is None:
            yield findings.build_missing_instance_finding(
                f"Flow monitor {monitor.name}", f"exporter {name}"
            )
        elif exporter.collector is None:
            yield findings.build_no_collector_finding(f"Flow exporter {name}")
        elif needs_source and exporter.collector.source is None:
            yield findings.build_no_source_finding(f"Flow exporter {name}", is_certain=True)
        else:
            yield exporter.collector


def _build_stream(
    attachment: Setting, settings_by_key: Mapping[str, Setting], collectors: tuple[Collector, ...]
) -> Iterator[Stream | Finding]:
    samplers = [settings_by_key[f"sampler {name}"] for name in attachment.used("sampler")]
    monitor, record = (
        settings_by_key[f"monitor {attachment.name}"],
        _get_record(attachment, settings_by_key),
    )
    rate = samplers[0].rate if samplers else 1
    record_definition = record if monitor.used("record") else monitor
    record_options = record_definition.export
    if rate is None:
        yield findings.build_incomplete_finding(
            f"Sampler {samplers[0].name}", "rate", attachment.interface
        )
    elif record.value == _PARTIAL_RECORD or set(_PARTIAL) & set((attachment.value or "").split()):
        yield findings.build_partial_finding(
            f"Flow monitor {attachment.name}", attachment.interface
        )
    else:
        yield Stream(
            attachment.interface or "",
            attachment.direction or "ingress",
            rate,
            (collectors[0].protocol if collectors else None) or "netflow",
            collectors,
            family=None if attachment.family == _EVERY_FRAME else attachment.family,
            owned=attachment.owned,
            fixed=attachment.fixed,
            unserved=collectors if flow_details.BYTES in record.lacks else (),
            addressless=collectors if ADDRESS_FIELD in record_definition.lacks else (),
            capacities=monitor.capacities,
            dependencies=("flexible netflow", *attachment.uses, *monitor.uses),
            timeout_s=flow_details.get_timeout_s(monitor.export),
            fields=record_options.fields if record_options else None,
        )


def check_monitor_caches(tree: Node, command: str) -> Iterator[Finding]:
    """Check the timeouts and cache sizes of the attached monitors."""
    attached = {attachment.name for attachment in split_findings(read_attachments(tree))[0]}
    for name, monitor in iter_named_sections(tree, command):
        if name in attached:
            yield from flow_details.check_monitor_cache(name, monitor)


def check_sampler_table_export(
    tree: Node, command: str, settings: Iterable[Setting]
) -> Iterator[Finding]:
    """Report exporters of sampled flows that do not export the sampling rate."""
    settings_by_key = index_settings(settings)
    sampled = {
        a.name for a in filter_by_kind(settings_by_key.values(), "attachment") if a.used("sampler")
    }
    monitors = (
        monitor
        for monitor in filter_by_kind(settings_by_key.values(), "monitor")
        if monitor.name in sampled
    )
    exporters = {name for monitor in monitors for name in monitor.used("exporter")}
    for name, exporter in iter_named_sections(tree, command):
        words = {word for line in exporter.walk() for word in line.words}
        if name in exporters and not words & {"sampler-table", "sflow"}:
            yield Finding(
                id="no-sampler-table",
                message=f"Flow exporter {name} does not send the sampler table, so a collector "
                "may not learn the rate, and count too little.",
                remedy="Add the `sampler-table` option, or give the collector the rate.",
            )


def build_desired_settings(
    request: Request,
    collectors: Sequence[Collector],
    *,
    needs_source: bool,
    records: bool = True,
    ipv6: bool = True,
    mpls: bool = False,
    monitor_options: ExportOptions | None = None,
) -> Iterator[Setting | Finding]:
    """Yield the managed exporters, monitors, samplers and attachments for `request`."""
    exporters = _build_exporters(request, collectors)
    for exporter in exporters:
        yield exporter
        if needs_source and exporter.collector and exporter.collector.source is None:
            yield build_unknown_source_finding(exporter.collector, is_required=True)
    exporter_keys = [f"exporter {exporter.name}" for exporter in exporters]
    labelled = labels.find_mpls_interface_keys(request.current_settings) if mpls else set()
    record_options = request.export and ExportOptions(fields=request.fields)
    # A record or monitor that is in use cannot be edited, so other options get another name.
    tags = [_FIELD_TAGS[name] for name in request.fields] if records else []
    if monitor_options and monitor_options.active_s not in (None, DEFAULT_TIMEOUT_S):
        tags.insert(0, f"T{monitor_options.active_s}")
    prefix = "-".join((PREFIX, *tags))
    for point in request.points:
        # At N = 1 no sampler is needed, except on IOS-XR (`records` is False), which always
        # requires one.
        samplers = [] if point.rate == 1 and records else [_select_sampler(point.rate, request)]
        yield from samplers
        families = (
            ["ipv4", "ipv6"] if ipv6 and _has_ipv6(point.interface, request.ports) else ["ipv4"]
        )
        for family in [*families, "mpls"] if point.sampling_point[0] in labelled else families:
            suffix = "-OUT" if records and point.direction == "egress" else ""
            name = f"{prefix}-{family.upper()}{suffix}"
            if records:
                yield build_named_setting("record", name, value="whole", export=record_options)
                yield build_named_setting(
                    "monitor",
                    name,
                    value=name,
                    uses=[*exporter_keys, f"record {name}"],
                    export=monitor_options,
                )
            else:
                yield build_named_setting(
                    "monitor", name, value=family, uses=exporter_keys, export=monitor_options
                )
            yield build_named_setting(
                "attachment",
                name,
                interface=point.interface,
                direction=point.direction,
                family=family,
                uses=[f"monitor {name}", *(f"sampler {sampler.name}" for sampler in samplers)],
            )


def _build_exporters(request: Request, collectors: Sequence[Collector]) -> list[Setting]:
    """Build one exporter per collector, reusing the name of an existing managed exporter."""
    existing = [
        setting for setting in filter_by_kind(request.current_settings, "exporter") if setting.owned
    ]
    collectors_with_source = (
        collector.model_copy(update={"source": get_source_interface(collector, request)})
        for collector in collectors
    )
    unnamed = [
        Setting(kind="exporter", collector=collector)
        for collector in dict.fromkeys(collectors_with_source)
    ]
    retained_names = [
        next((old.name for old in existing if is_same_setting(old, new)), None) for new in unnamed
    ]
    unused_names = (
        name for number in count(1) if (name := f"{PREFIX}-{number}") not in retained_names
    )
    return [
        build_named_setting("exporter", name or next(unused_names), collector=new.collector)
        for name, new in zip(retained_names, unnamed, strict=True)
    ]


def _select_sampler(rate: int, request: Request) -> Setting:
    """Return a managed sampler, or a foreign one in use at `rate` if `max_samplers` is set."""
    if request.limits.max_samplers is not None:
        in_use = {name for setting in request.foreign for name in setting.used("sampler")}
        for foreign_sampler in filter_by_kind(request.foreign, "sampler"):
            if foreign_sampler.name in in_use and foreign_sampler.rate == rate:
                return foreign_sampler
    return build_named_setting("sampler", f"{PREFIX}-{rate}", rate=rate)


def _has_ipv6(interface: str, ports: Ports) -> bool:
    """Return whether `interface` needs an IPv6 monitor: it is unknown or switched, or the device
    has IPv6. A router without IPv6 may reject the monitor.
    """
    port = ports.find(interface)
    return port is None or port.switched or ports.has_ipv6
