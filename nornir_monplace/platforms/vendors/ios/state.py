"""The export counters and stored probe results of IOS and IOS-XE."""

import re
from collections.abc import Iterator, Sequence

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import ExportCounters
from nornir_monplace.platforms.core.settings import filter_by_kind
from nornir_monplace.platforms.core.state import (
    CommandOutput,
    StateReader,
    find_count,
    split_blocks,
)
from nornir_monplace.platforms.core.templating import is_token
from nornir_monplace.platforms.vendors.cisco.state import list_attached_interfaces, parse_ip_sla


def _list_commands(config: DeviceConfig) -> Iterator[str]:
    attachments = filter_by_kind(config.monitoring.settings, "attachment")
    if attachments:
        yield "show flow exporter statistics"
    if any(attachment.used("sampler") for attachment in attachments):
        yield "show sampler"
    if _list_legacy_interfaces(config):
        yield "show ip flow export"
    yield from (f"show flow monitor {a.name} statistics" for a in attachments if is_token(a.name))


def _list_legacy_interfaces(config: DeviceConfig) -> tuple[str, ...]:
    flexible = {a.interface for a in filter_by_kind(config.monitoring.settings, "attachment")}
    return tuple(s.interface for s in config.monitoring.samplers if s.interface not in flexible)


def _parse_exports(
    outputs: Sequence[CommandOutput], config: DeviceConfig
) -> Iterator[ExportCounters]:
    for command, text in outputs:
        for exporter, block in split_blocks(r"^[ \t]*Flow Exporter (\S+):", text):
            yield from _parse_exporter(exporter, block, config)
        for sampler, block in split_blocks(r"^[ \t]*Sampler (\S+):", text):
            # A hardware sampler leaves both counts at 0.
            if requests := find_count("Requests", block):
                yield ExportCounters(
                    name=f"sampler {sampler}",
                    interfaces=list_attached_interfaces(config, "sampler", sampler),
                    packets=requests,
                    samples=find_count("Samples", block),
                )
        monitor = re.search(r"\bmon\w* +(?:name +)?(\S+)", command)
        if monitor and (added := find_count("Flows added", text)) is not None:
            yield ExportCounters(
                name=f"the cache of monitor {monitor[1]}",
                interfaces=list_attached_interfaces(config, "monitor", monitor[1]),
                flows_added=added,
                flows_rejected=find_count("Flows not added", text) or 0,
            )
        if legacy := re.search(r"(\d{1,20}) flows exported in (\d{1,20}) udp datagrams", text):
            drops = re.findall(r"(\d{1,20}) export packets were dropped", text)
            yield ExportCounters(
                name="the NetFlow export",
                interfaces=_list_legacy_interfaces(config),
                records_sent=int(legacy[1]),
                # The count of datagrams includes those that were dropped afterwards.
                datagrams_sent=max(int(legacy[2]) - sum(map(int, drops)), 0),
                datagrams_dropped=sum(map(int, drops)),
            )


def _parse_exporter(exporter: str, block: str, config: DeviceConfig) -> Iterator[ExportCounters]:
    cleared = re.search(r"last cleared (\d\d):(\d\d):(\d\d) ago", block)
    hours, minutes, seconds = map(int, cleared.groups()) if cleared else (0, 0, 0)
    for client, counts in split_blocks(r"^[ \t]*Client: (.*)$", block):
        monitor = client.strip().removeprefix("Flow Monitor ")
        records = re.split("Bytes added", counts)[0]
        # Skip clients that are not flow monitors, such as option tables, and blocks truncated
        # before `Bytes added`.
        if monitor == client.strip() or records == counts:
            continue
        yield ExportCounters(
            name=f"exporter {exporter} of monitor {monitor}",
            interfaces=list_attached_interfaces(config, "monitor", monitor),
            cleared_s_ago=3600 * hours + 60 * minutes + seconds if cleared else None,
            # A row is absent while its count is 0.
            records_sent=find_count("- sent", records) or 0,
            records_dropped=find_count("- failed to send", records) or 0,
        )


STATE_READER = StateReader(
    list_export_commands=_list_commands,
    parse_exports=_parse_exports,
    probe_commands=("show ip sla statistics", "show clock"),
    parse_probes=parse_ip_sla,
)
