"""The export counters, which each line card has, and stored probe results of IOS-XR."""

import re
from collections.abc import Iterable, Iterator, Sequence

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import ExportCounters
from nornir_monplace.platforms.core.settings import filter_by_kind
from nornir_monplace.platforms.core.state import (
    CommandOutput,
    StateReader,
    find_count,
    group_by_linecard,
    split_blocks,
    sum_counts,
)
from nornir_monplace.platforms.core.templating import is_token
from nornir_monplace.platforms.vendors.cisco.state import list_attached_interfaces, parse_ip_sla


def _group_by_linecard(names: Iterable[str], config: DeviceConfig) -> dict[str, tuple[str, ...]]:
    return group_by_linecard(names, config, r"^\D*(\d+/\d+)/")


def _list_sampled_linecards(config: DeviceConfig) -> dict[str, tuple[str, ...]]:
    return _group_by_linecard((s.interface for s in config.monitoring.samplers), config)


def _list_commands(config: DeviceConfig) -> Iterator[str]:
    for exporter in filter_by_kind(config.monitoring.settings, "exporter"):
        interfaces = list_attached_interfaces(config, "exporter", exporter.name)
        for linecard in _group_by_linecard(interfaces, config) if is_token(exporter.name) else ():
            yield f"show flow exporter {exporter.name} location {linecard}/CPU0"
    for linecard in _list_sampled_linecards(config):
        yield f"show flow platform producer statistics location {linecard}/CPU0"


def _parse_exports(
    outputs: Sequence[CommandOutput], config: DeviceConfig
) -> Iterator[ExportCounters]:
    sampled = _list_sampled_linecards(config)
    for command, text in outputs:
        location = re.search(r"\bloc\w* +(\d+/\w+)/", command)
        if not location and len(sampled) != 1:
            continue  # the output does not name its line card
        linecard = location[1] if location else next(iter(sampled))
        for exporter, block in split_blocks(r"^[ \t]*Flow Exporter: *(\S+)", text):
            interfaces = list_attached_interfaces(config, "exporter", exporter)
            # An exporter with several destinations repeats its counts.
            if (sent := sum_counts("Flows exported", block)) is not None:
                yield ExportCounters(
                    name=f"exporter {exporter} on {linecard}/CPU0",
                    interfaces=_group_by_linecard(interfaces, config).get(linecard, ()),
                    linecard=linecard,
                    records_sent=sent,
                    records_dropped=sum_counts("Flows dropped", block),
                )
        # Some line cards leave the producer's counts at 0.
        if samples := sum_counts(r"(?:IPv[46]|MPLS) (?:In|E)gress Packets", text):
            yield ExportCounters(
                name=f"the sampler on {linecard}/CPU0",
                interfaces=sampled.get(linecard, ()),
                linecard=linecard,
                samples=samples,
                flows_added=samples,
                flows_rejected=sum_counts(r"Drops \((?:no space|others?)\)", text),
            )
        # Cache statistics occur only in saved output; that command is never sent, since it may list
        # the flow cache.
        monitor = re.search(r"\bmon\w* +(\S+)", command)
        if monitor and (overflows := find_count("Cache Overflows", text)) is not None:
            interfaces = list_attached_interfaces(config, "monitor", monitor[1])
            yield ExportCounters(
                name=f"the cache of monitor {monitor[1]} on {linecard}/CPU0",
                interfaces=_group_by_linecard(interfaces, config).get(linecard, ()),
                linecard=linecard,
                flows_added=sum_counts("Cache (?:Hits|Misses)", text),
                flows_rejected=overflows,
            )


STATE_READER = StateReader(
    list_export_commands=_list_commands,
    parse_exports=_parse_exports,
    probe_commands=("show ipsla statistics", "show clock"),
    parse_probes=parse_ip_sla,
)
