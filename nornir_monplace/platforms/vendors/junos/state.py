"""The export counters of Junos, as XML or text, and its stored RPM results, as XML."""

import re
from collections.abc import Iterator, Sequence
from html import unescape

from nornir_monplace.model.base import Direction
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import ExportCounters, StoredProbeResult
from nornir_monplace.platforms.core.settings import filter_by_kind
from nornir_monplace.platforms.core.state import (
    CommandOutput,
    StateReader,
    find_count,
    group_by_linecard,
    list_samplers,
    split_blocks,
)

_DIRECTIONS: tuple[Direction, ...] = ("egress", "ingress")
_COLLECTOR_ROW = re.compile(r"^[ \t]*([\da-f]*[.:][\da-f.:]+) +(\d+) .*?(?<= )(\d{1,20}) *$", re.M)
# Status, sample rate and adapted sample rate, each as egress and then ingress.
_INTERFACE_ROW = re.compile(
    r"^[ \t]*(\S+) +(Enabled|Disabled) +(Enabled|Disabled) +\d+ +\d+ +(\d{1,10}) +(\d{1,10})\b",
    re.M,
)


def _find_element(tag: str, text: str) -> str:
    """Return the text of the first `tag` element, or "". Uses a regex, since saved XML is
    surrounded by prompts and may be truncated.
    """
    match = re.search(rf"<{tag}(?: [^>]*)?>([^<]*)</", text)
    return unescape(match[1]).strip() if match else ""


def _find_counter(tag: str, text: str, label: str | None = None) -> int | None:
    if match := re.match(r"\d{1,20}", _find_element(tag, text)):
        return int(match[0])
    return find_count(label, text) if label else None


def _list_inline_slots(config: DeviceConfig) -> dict[str, tuple[str, ...]]:
    """The sampled interfaces of each FPC, if export is inline and not by a service card."""
    settings = config.monitoring.settings
    interfaces = tuple(sampler.interface for sampler in list_samplers(config, is_sflow=False))
    if not interfaces or not filter_by_kind(settings, "sender"):
        return {}
    # On an MX80 or MX104, one forwarding board serves every slot.
    if any("feb" in binding.name for binding in filter_by_kind(settings, "binding")):
        return {"0": interfaces}
    return group_by_linecard(interfaces, config, r"^\D*(\d+)/")


def _list_commands(config: DeviceConfig) -> Iterator[str]:
    if list_samplers(config, is_sflow=True):
        yield from ("show sflow", "show sflow collector", "show sflow interface")
    for subject in ("flow", "errors"):
        for slot in _list_inline_slots(config):
            yield f"show services accounting {subject} inline-jflow fpc-slot {slot}"


def _parse_exports(
    outputs: Sequence[CommandOutput], config: DeviceConfig
) -> Iterator[ExportCounters]:
    texts_by_slot: dict[str, str] = {}
    for command, text in outputs:
        yield from _parse_sflow(text)
        blocks = list(split_blocks(r"(?:FPC Slot: |<(?:inline-)?fpc-slot>)\s*(\d+)", text))
        if slot := re.search(r"fpc\S* +(\d+)", command):
            blocks = [(slot[1], text)]
        for slot_number, block in blocks:
            # Later output comes first, since the first match of a counter is used.
            texts_by_slot[slot_number] = f"{block}\n{texts_by_slot.get(slot_number, '')}"
    for slot_number, interfaces in _list_inline_slots(config).items():
        yield from _parse_inline_jflow(slot_number, interfaces, texts_by_slot.get(slot_number, ""))


def _parse_inline_jflow(
    slot: str, interfaces: tuple[str, ...], text: str
) -> Iterator[ExportCounters]:
    if (sent := _find_counter("inline-flows-exported", text, "Flows Exported")) is None:
        return
    yield ExportCounters(
        name=f"inline J-Flow on FPC {slot}",
        interfaces=interfaces,
        linecard=slot,
        samples=_find_counter("inline-flow-packets", text, "Flow Packets") or None,
        records_sent=sent,
        datagrams_sent=_find_counter("inline-flow-packets-exported", text, "Flow Packets Exported"),
        datagrams_dropped=_find_counter(
            "inline-export-packet-failures", text, "Export Packet Failures"
        ),
        flows_added=_find_counter("inline-flows", text, "Total Flows"),
        flows_rejected=_find_counter(
            "inline-flow-creation-failures", text, "Flow Creation Failures"
        ),
    )


def _parse_sflow(text: str) -> Iterator[ExportCounters]:
    if _find_element("sflow-status", text) == "Disabled" or re.search(
        r"^ *sFlow +: Disabled", text, re.M
    ):
        yield ExportCounters(name="the sFlow agent", is_sflow=True, is_running=False)
    collectors = _COLLECTOR_ROW.findall(text) if "No. of samples" in text else []
    for address, block in split_blocks(
        r"<remote-collector-interface-address>\s*([\da-f.:]+)", text
    ):
        if (count := _find_counter("collector-number-of-samples", block)) is not None:
            collectors.append((address, _find_counter("collector-udp-port", block), count))
    for address, port, count in collectors:
        name = f"the sFlow export to {address} port {port}"
        yield ExportCounters(name=name, is_sflow=True, samples=int(count), records_sent=int(count))
    rows = _INTERFACE_ROW.findall(text)
    for interface, block in split_blocks(r"<interface-name>\s*([\w/:.-]+)", text):
        statuses = (_find_element(f"interface-status-{d}", block) for d in _DIRECTIONS)
        rates = (_find_counter(f"interface-adapt-sample-rate-{d}", block) for d in _DIRECTIONS)
        rows.append((interface, *statuses, *rates))
    for interface, *values in rows:
        for direction, status, rate in zip(_DIRECTIONS, values[:2], values[2:], strict=True):
            if status == "Enabled" and int(rate or 0):
                yield ExportCounters(
                    name=f"sFlow on {interface} {direction}",
                    is_sflow=True,
                    interfaces=(interface.partition(".")[0],),
                    direction=direction,
                    rate=int(rate),
                )


def _parse_probes(text: str) -> Iterator[StoredProbeResult]:
    now_s = _find_unix_time(r"current-time>\s*<date-time", text)
    for _, block in split_blocks(r"(<probe-test-results[ >])", text):
        last_test = block.partition("<probe-last-test-results")[2].partition("</probe-last-test")[0]
        sent, received = (_find_counter(t, last_test) for t in ("probes-sent", "probe-responses"))
        probed_s = _find_unix_time("last-test-time", block) or _find_unix_time("probe-time", block)
        totals = block.partition("<probe-test-global-results")[2]
        yield StoredProbeResult(
            sent=_find_counter("probes-sent", totals),
            received=_find_counter("probe-responses", totals),
            name=f"{_find_element('owner', block)}/{_find_element('test-name', block)}",
            is_active=True,  # a test that is deactivated is not listed
            ok=received > 0 if sent and received is not None else None,
            age_s=max(now_s - probed_s, 0) if now_s and probed_s else None,
        )


def _find_unix_time(tag: str, text: str) -> int | None:
    match = re.search(rf'<{tag} [^>]*seconds="(\d{{1,12}})"', text)
    return int(match[1]) if match else None


STATE_READER = StateReader(
    list_export_commands=_list_commands,
    parse_exports=_parse_exports,
    probe_commands=("show services rpm probe-results", "show system uptime"),
    parse_probes=_parse_probes,
    encoding="xml",
)
