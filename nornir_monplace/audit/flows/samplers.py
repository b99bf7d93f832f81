"""Attributes flow records to a router's samplers."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_parent_name,
    get_traffic_key,
)
from nornir_monplace.model.flows import FlowAggregate, InterfaceId
from nornir_monplace.model.if_indexes import collect_if_indexes
from nornir_monplace.model.network import Load, Network, Router, get_arc_link, is_reverse
from nornir_monplace.model.passive import Monitor
from nornir_monplace.traffic.flow_records.exporters import get_interface_ids, get_layer_keys
from nornir_monplace.traffic.observed_arcs import list_observed_arcs


@dataclass(frozen=True)
class SamplerSource:
    """One direction of one sampler, and its loads according to the counters."""

    interface: str
    egress: bool
    rate: int
    # None for a load without a counter. Empty if the interface is on no known link.
    loads: tuple[Load | None, ...]
    # Every name and known ifIndex that its records may carry.
    ids: frozenset[InterfaceId]
    # Whether `ids` contains an ifIndex, and whether an ifIndex that records may carry is unknown.
    has_if_index: bool
    has_unknown_if_index: bool


@dataclass
class SamplerGroup:
    """Samplers whose records are indistinguishable, with those records."""

    # The common interface of `sources`, or None if they have several.
    interface: str | None
    sources: list[SamplerSource] = field(default_factory=list)
    aggregates: list[FlowAggregate] = field(default_factory=list)


def list_sampler_sources(
    network: Network, router: Router, monitors: Sequence[Monitor]
) -> list[SamplerSource]:
    if_indexes = collect_if_indexes(router)
    indexed_keys = {get_traffic_key(name) for name in if_indexes}
    sources = []
    for monitor in monitors:
        names = _list_reported_names(network, monitor, if_indexes)
        ids = frozenset(get_interface_ids(names, if_indexes))
        for direction in ("ingress", "egress"):
            if monitor.direction in (direction, "both"):
                directed_monitor = monitor.model_copy(update={"direction": direction})
                sources.append(
                    SamplerSource(
                        interface=monitor.interface,
                        egress=direction == "egress",
                        rate=monitor.rate,
                        loads=tuple(_iter_monitor_loads(network, directed_monitor)),
                        ids=ids,
                        has_if_index=any(isinstance(interface_id, int) for interface_id in ids),
                        has_unknown_if_index=any(
                            get_traffic_key(name) not in indexed_keys for name in names
                        ),
                    )
                )
    return sources


def _iter_monitor_loads(network: Network, monitor: Monitor) -> Iterator[Load | None]:
    for observed in list_observed_arcs(network, [monitor]):
        link = network.links[get_arc_link(observed.arc)]
        load = link.b_to_a if is_reverse(observed.arc) else link.a_to_b
        # A bundle member's load is unknown, since only the bundle has counters.
        yield load if observed.part == 1 else None


def _list_reported_names(
    network: Network, monitor: Monitor, if_indexes: dict[str, int]
) -> set[str]:
    """Return the names that the records of `monitor` may carry: port, units, bundle or members."""
    monitor_key = get_traffic_key(monitor.interface)
    names = {monitor_key}
    if monitor.scope == "port":
        names |= {name for name in if_indexes if get_parent_name(name) == monitor_key}
    for attached in network.attachments[monitor.device]:
        end = attached.end
        if monitor_key == get_traffic_key(end.interface) or (monitor.scope, monitor_key) == (
            "port",
            get_traffic_key(end.port),
        ):
            names |= get_layer_keys(end)
        elif monitor_key in map(get_traffic_key, end.members):
            names |= {get_interface_key(end.interface), get_interface_key(end.port)}
    return names


def group_samplers(
    sources: Sequence[SamplerSource], aggregates: Sequence[FlowAggregate], if_indexes: Iterable[int]
) -> tuple[list[SamplerGroup], list[FlowAggregate]]:
    """Return the smallest distinguishable groups, and the aggregates that match no sampler."""
    # Egress and ingress records carry the same interface pair, so only `egress` separates them.
    directions_known = any(t.egress for t in aggregates) or not any(s.egress for s in sources)
    if not directions_known or (aggregates and all(t.sampled_at is None for t in aggregates)):
        return [SamplerGroup(_get_common_interface(sources), list(sources), list(aggregates))], []

    reported = {(aggregate.sampled_at, aggregate.egress) for aggregate in aggregates}
    by_name = any(isinstance(aggregate.sampled_at, str) for aggregate in aggregates)
    unknown = {interface_id for interface_id, _ in reported if isinstance(interface_id, int)} - set(
        if_indexes
    )
    source_counts = Counter(
        (interface_id, source.egress) for source in sources for interface_id in source.ids
    )
    groups: dict[str, SamplerGroup] = {}
    by_id: dict[tuple[InterfaceId | None, bool], SamplerGroup] = {}
    remainder = SamplerGroup(None)
    for source in sources:
        source_keys = {(interface_id, source.egress) for interface_id in source.ids}
        shared = any(source_counts[key] > 1 for key in source_keys & reported)
        # Records of an unknown ifIndex may be those of its bundle's members, or of its units.
        is_distinguishable = by_name or (
            source.has_if_index and not (source.has_unknown_if_index and unknown)
        )
        group = remainder
        if is_distinguishable and not shared:
            group = groups.setdefault(source.interface, SamplerGroup(source.interface))
            by_id |= dict.fromkeys(source_keys, group)
        group.sources.append(source)
    unexpected = []
    for aggregate in aggregates:
        if matching_group := by_id.get((aggregate.sampled_at, aggregate.egress)):
            matching_group.aggregates.append(aggregate)
        elif remainder.sources:
            remainder.aggregates.append(aggregate)
        elif aggregate.sampled_at is not None:
            unexpected.append(aggregate)
    remainder.interface = _get_common_interface(remainder.sources)
    return [*groups.values(), *([remainder] if remainder.sources else [])], unexpected


def _get_common_interface(sources: Iterable[SamplerSource]) -> str | None:
    names = {source.interface for source in sources}
    return names.pop() if len(names) == 1 else None
