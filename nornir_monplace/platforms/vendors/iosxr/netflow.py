"""IOS-XR's exporter, monitor and sampler maps. Its sFlow uses them too, and is only read."""

import math
from collections.abc import Iterator, Sequence

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Capacity, ExportOptions, FlowCache, Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.collectors import limit_collectors
from nornir_monplace.platforms.core.request import BGP_FIELDS, Request
from nornir_monplace.platforms.core.settings import filter_by_kind, split_findings
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.vendors.cisco import flexible_netflow, flow_details
from nornir_monplace.platforms.vendors.cisco.flexible_netflow import iter_named_sections
from nornir_monplace.platforms.vendors.iosxr import bgp_attributes

# Maximum flows/s that a line card exports. It accepts at least 100,000 samples/s, but each sample
# may be a separate flow.
MAX_FLOWS_PER_S = 50_000
_INACTIVE_S = 5
_MAX_EXPORTERS = 8
_MIN_PORT = 1024
_DEFAULT_ENTRIES = 65_535
_DEFAULT_FLOWS_PER_S = 2000


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    settings, attachment_findings = split_findings(flexible_netflow.read_attachments(tree))
    settings += _read_monitors(tree)
    settings += flexible_netflow.read_exporters(tree, "flow exporter-map", default_port=None)
    settings += flexible_netflow.read_samplers(tree, "sampler-map")
    yield from settings
    yield from attachment_findings
    yield from bgp_attributes.read_settings(tree)
    yield from flexible_netflow.check_monitor_caches(tree, "flow monitor-map")
    yield from flexible_netflow.check_sampler_table_export(tree, "flow exporter-map", settings)


def _read_monitors(tree: Node) -> Iterator[Setting]:
    """Yield the monitors. Managed ones include their cache, so that an undo can recreate them."""
    maps = dict(iter_named_sections(tree, "flow monitor-map"))
    for monitor in flexible_netflow.read_monitors(tree, "flow monitor-map", _read_capacities):
        cache = FlowCache(
            entries=maps[monitor.name].get_int("cache entries"),
            inactive_s=maps[monitor.name].get_int("cache timeout inactive"),
            flows_per_s=maps[monitor.name].get_int("cache timeout rate-limit"),
        )
        yield monitor.model_copy(update={"cache": cache}) if monitor.owned else monitor


def _add_cache(desired: Setting | Finding) -> Setting | Finding:
    """Size a monitor's cache for one new flow per sample, within a card's million entries."""
    if isinstance(desired, Finding) or desired.kind != "monitor":
        return desired
    entries = MAX_FLOWS_PER_S * _INACTIVE_S * (2 if desired.value == "ipv4" else 1)
    inactive_s = desired.export.inactive_s if desired.export else _INACTIVE_S
    cache = FlowCache(entries=entries, inactive_s=inactive_s, flows_per_s=MAX_FLOWS_PER_S)
    return desired.model_copy(update={"cache": cache})


def _read_capacities(name: str, monitor: Node) -> Iterator[Capacity]:
    yield from flow_details.iter_cache_capacities(
        name, monitor, default_entries=_DEFAULT_ENTRIES, per_linecard=True
    )
    if flow_details.has_cache(monitor):
        max_flows = monitor.get_int("cache timeout rate-limit") or _DEFAULT_FLOWS_PER_S
        yield Capacity(
            kind="flows",
            per_s=max_flows,
            per_linecard=True,
            limit=f"flow monitor {name} exports at most {max_flows:,} flows a second",
            remedy="Raise `cache timeout rate-limit`.",
        )


def detect_profile(settings: Sequence[Setting]) -> str | None:
    attachments = filter_by_kind(settings, "attachment")
    samplers = {name for attachment in attachments for name in attachment.used("sampler")}
    return "asr9k" if len(samplers) > 1 else None


def apply_configured_limits(limits: SamplingLimits, settings: Sequence[Setting]) -> SamplingLimits:
    """Cap `max_samples_per_s` at the capacity of the existing managed monitors.

    A monitor keeps the cache that it was created with, and each sample may be a new flow.
    """
    managed = (monitor for monitor in filter_by_kind(settings, "monitor") if monitor.owned)
    max_per_s = min(
        (capacity.per_s for monitor in managed for capacity in monitor.capacities), default=0
    )
    if 0 < max_per_s < (limits.max_samples_per_s or math.inf):
        return limits.apply_overrides({"max_samples_per_s": max_per_s})
    return limits


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    collectors, omitted = limit_collectors(_MAX_EXPORTERS, request.collectors)
    yield from omitted
    yield from bgp_attributes.build_settings(request)
    options = (
        ExportOptions(
            active_s=request.timeout_s,
            inactive_s=min(request.timeout_s, _INACTIVE_S),
            fields=BGP_FIELDS,
        )
        if request.export
        else None
    )
    desired = flexible_netflow.build_desired_settings(
        request, collectors, needs_source=True, records=False, mpls=True, monitor_options=options
    )
    yield from map(_add_cache, desired)
    for collector in collectors:
        if (collector.port or _MIN_PORT) < _MIN_PORT:
            message = (
                f"IOS-XR exports to ports from {_MIN_PORT}, and "
                f"{collector.address} has {collector.port}."
            )
            yield findings.build_refusal(
                "collector-invalid", message, "Correct it under `collectors`."
            )
