"""The export counters and stored probe results of NX-OS."""

from collections.abc import Iterator, Sequence

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import ExportCounters
from nornir_monplace.platforms.core.state import (
    CommandOutput,
    StateReader,
    find_count,
    list_samplers,
    split_blocks,
    sum_counts,
)
from nornir_monplace.platforms.vendors.cisco.state import list_attached_interfaces, parse_ip_sla


def _list_commands(config: DeviceConfig) -> Iterator[str]:
    if list_samplers(config, is_sflow=True):
        yield "show sflow statistics"
    if list_samplers(config, is_sflow=False):
        yield "show flow exporter"


def _parse_exports(
    outputs: Sequence[CommandOutput], config: DeviceConfig
) -> Iterator[ExportCounters]:
    for _, text in outputs:
        if (samples := find_count("Total Samples", text)) is not None:
            processed = find_count("Processed Samples", text)
            yield ExportCounters(
                name="the sFlow agent",
                is_sflow=True,
                packets=find_count("Total Packets", text),
                samples=samples,
                records_sent=samples if processed is None else processed,
                records_dropped=find_count("Dropped Samples", text),
                datagrams_sent=find_count("Sent Datagrams", text),
                datagrams_dropped=find_count("Dropped Datagrams", text),
            )
        for exporter, block in split_blocks(r"^[ \t]*Flow exporter (\S+):", text):
            if (sent := find_count("Number of Flow Records Exported", block)) is not None:
                yield ExportCounters(
                    name=f"exporter {exporter}",
                    interfaces=list_attached_interfaces(config, "exporter", exporter),
                    records_sent=sent,
                    datagrams_sent=find_count("Number of Export Packets Sent", block),
                    datagrams_dropped=sum_counts(r"Number of Packets Dropped \(.*\)", block),
                )


STATE_READER = StateReader(
    list_export_commands=_list_commands,
    parse_exports=_parse_exports,
    probe_commands=("show ip sla statistics", "show clock"),
    parse_probes=parse_ip_sla,
)
