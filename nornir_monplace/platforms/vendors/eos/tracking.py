"""EOS flow tracking (IPFIX), which is read and never changed."""

from collections.abc import Iterator, Mapping, Sequence

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Collector, ExportOptions, Setting
from nornir_monplace.platforms.core import findings, flow_cache
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import (
    filter_by_kind,
    index_settings,
    normalise_address,
)
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.igp.interfaces import index_interface_sections, read_interface
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int
from nornir_monplace.platforms.vendors.eos.sflow import DEFAULT_RATE

_DEFAULT_PORT = 4739
_DEFAULT_ACTIVE_MS, _DEFAULT_IDLE_MS = 300_000, 15_000
_INTERVAL_REMEDY = "Set `record export on interval 60000`."


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    interfaces = index_interface_sections(tree)
    for mode in ("sampled", "hardware"):
        section = tree.get_section(f"flow tracking {mode}")
        rate = (section.get_int("sample") or DEFAULT_RATE) if mode == "sampled" else 1
        state = "on" if section.get_flag("shutdown") is False else "off"
        for tracker in section.find_all("tracker"):
            name = " ".join((mode, *tracker.args[:1]))
            options = ExportOptions(
                active_s=_read_seconds(tracker, "record export on interval", _DEFAULT_ACTIVE_MS),
                inactive_s=_read_seconds(
                    tracker, "record export on inactive timeout", _DEFAULT_IDLE_MS
                ),
            )
            yield Setting(kind="tracker", name=name, rate=rate, value=state, export=options)
            if "mpls" in section.get_section("encapsulation").args:
                yield Setting(kind="tracks_labels", name=name)
            yield from _read_exporters(name, tracker, interfaces)
            if state == "on" and (interval_ms := tracker.get_int("record export on interval")):
                subject, remedy = f"Flow tracker {name.partition(' ')[2]}", _INTERVAL_REMEDY
                yield from flow_cache.check_active_timeout(
                    subject, interval_ms // 1000, remedy, is_explicit=True
                )
    for interface in tree.find_all("interface"):
        for line in interface.find_all("flow tracker"):
            if interface.args:
                name = " ".join(line.args[:2])
                yield Setting(kind="tracked", name=name, interface=interface.args[0], fixed=True)


def _read_seconds(tracker: Node, line: str, default_ms: int) -> int:
    return -(-(tracker.get_int(line) or default_ms) // 1000)


def _read_exporters(name: str, tracker: Node, interfaces: Mapping[str, Node]) -> Iterator[Setting]:
    for exporter in tracker.find_all("exporter"):
        source = "".join(exporter.get_section("local interface").args) or None
        # An exporter has no VRF setting; it uses the VRF of its `local interface`.
        section = interfaces.get(get_interface_key(source or ""))
        vrf = read_interface(section, "Port-Channel").vrf if section else None
        for line in exporter.find_all("collector"):
            if line.args:
                collector = Collector(
                    address=normalise_address(line.args[0]),
                    port=parse_unsigned_int(line.get_word_after("port")) or _DEFAULT_PORT,
                    protocol="ipfix",
                    vrf=vrf,
                    source=source,
                )
                export_name = f"{name} {collector.address} {collector.port}"
                yield Setting(
                    kind="tracker_export", name=export_name, value=name, collector=collector
                )


def iter_collectors(settings: Sequence[Setting], tracker: str | None = None) -> Iterator[Collector]:
    for export in filter_by_kind(settings, "tracker_export"):
        if export.collector and tracker in (None, export.value):
            yield export.collector


def iter_streams(settings: Sequence[Setting], ports: Ports) -> Iterator[Stream | Finding]:
    settings_by_key, tracked = index_settings(settings), filter_by_kind(settings, "tracked")
    for tracker in filter_by_kind(settings, "tracker"):
        names = [port.interface or "" for port in tracked if port.name == tracker.name]
        subject = f"Flow tracker {tracker.name.partition(' ')[2]}"
        active_collectors = tuple(iter_collectors(settings, tracker.name))
        if not names:
            yield findings.build_not_attached_finding(subject)
        elif tracker.value == "off":
            yield findings.build_not_running_finding(
                subject, "Add `no shutdown` under `flow tracking`."
            )
        else:
            rate = tracker.rate or DEFAULT_RATE
            ip_only = f"tracks_labels {tracker.name}" not in settings_by_key
            blocks = ("flow tracking", f"tracker {tracker.name.partition(' ')[2]}")
            yield from (
                Stream(
                    name,
                    "ingress",
                    rate,
                    "ipfix",
                    active_collectors,
                    fixed=True,
                    ip_only=ip_only,
                    dependencies=blocks,
                    timeout_s=tracker.export.max_timeout_s if tracker.export else None,
                )
                for name in names
            )
            if not active_collectors:
                yield findings.build_no_collector_finding(subject)
    for port in tracked:
        if f"tracker {port.name}" not in settings_by_key:
            yield findings.build_missing_instance_finding(
                "The interface", f"flow tracker {port.name}", port.interface
            )
