"""Flow records as volumes of traffic: what each router's samplers saw, by where it was going."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from nornir_monplace.model.flows import MIN_PACKET_BYTES, Addresses, FlowAggregate, Flows, Subtotal
from nornir_monplace.model.if_indexes import collect_if_indexes
from nornir_monplace.model.network import Attachment, Network
from nornir_monplace.model.passive import Monitor
from nornir_monplace.traffic.flow_records.attribution import Ends, FlowAttributor
from nornir_monplace.traffic.flow_records.directions import resolve_directions
from nornir_monplace.traffic.flow_records.exporters import get_layer_keys, map_exporter_addresses
from nornir_monplace.traffic.flow_records.scaling import infer_scaling
from nornir_monplace.traffic.observed_arcs import list_observed_arcs

# Why records could not be attributed.
Reason = Literal["exporter", "interface", "volume", "way out", "route"]

# Packets differ in size, which about doubles the variance of a count of sampled bytes.
_BYTE_VARIANCE = 2
_STANDARD_ERRORS = 3
# Defaults: the packet size for records without byte counts, and the N for scaled records of unknown
# rate.
_DEFAULT_PACKET_BYTES = 500
_SPARSE_RATE = 65_536


class ObservationPoint(NamedTuple):
    """A router's ingress or egress: one link's arc, or all of its edge ports."""

    router: int
    egress: bool
    arc: int | None


class FlowPath(NamedTuple):
    """What records show of the traffic through an observation point. None means unknown."""

    # The routers at which it entered and left the network.
    source: int | None
    target: int | None
    # The observation point on the sampling router's other side.
    other: ObservationPoint | None


@dataclass
class Volume:
    bps: float = 0
    samples: float = 0
    records: int = 0

    @classmethod
    def sum(cls, volumes: Iterable[Volume]) -> Volume:
        total = cls()
        for volume in volumes:
            total.add(volume)
        return total

    @property
    def dispersion_bps(self) -> float:
        """The variance of `bps` from sampling, over `bps`."""
        return _BYTE_VARIANCE * self.bps / self.samples

    def add(self, other: Volume, scale: float = 1) -> None:
        self.bps += scale * other.bps
        self.samples += other.samples
        self.records += other.records


@dataclass(frozen=True)
class SampledVolumes:
    volumes: Mapping[ObservationPoint, Mapping[FlowPath, Volume]]
    # Counts of the unattributed records, by reason and then by exporter.
    left_out: Mapping[Reason, Counter[str]]


@dataclass
class _Sampler:
    """The records that were sampled at one interface in one direction, over their whole span."""

    observation_point: ObservationPoint
    parts: dict[FlowPath, Volume] = field(default_factory=lambda: defaultdict(Volume))
    # False if only the proportions of `parts` are known, because the sampling rate or byte counts
    # are missing.
    absolute: bool = True


def compute_sampled_volumes(
    network: Network, flows: Flows, attributor: FlowAttributor, tolerance: float
) -> SampledVolumes:
    """Return the volumes of `flows` by observation point. An interface's records are scaled to its
    counter unless they are below it by more than the fraction `tolerance` plus sampling error.
    """
    owners = map_exporter_addresses(network)
    left_out: dict[Reason, Counter[str]] = defaultdict(Counter)
    received: dict[str, list[FlowAggregate]] = defaultdict(list)
    for aggregate in flows.aggregates:
        if len(names := owners.get(aggregate.exporter, [])) == 1:
            received[names[0]].append(aggregate)
        else:
            left_out["exporter"][aggregate.exporter] += aggregate.records
    monitors, loads = network.list_configured_monitors(), list(network.iter_loads())
    volumes: dict[ObservationPoint, dict[FlowPath, Volume]] = defaultdict(
        lambda: defaultdict(Volume)
    )
    for name, aggregates in received.items():
        device_monitors = [monitor for monitor in monitors if monitor.device == name]
        exporter = _Exporter(network, name, attributor, device_monitors)
        resolved = resolve_directions(aggregates, device_monitors)
        exporter.read(infer_scaling(resolved, exporter.rates, exact=flows.tool == "nfdump"))
        left_out["interface"][name] += exporter.left_out
        for arcs, sampler in exporter.samplers.items():
            counted = [load.bps for arc in arcs if (load := loads[arc])]
            load_bps = sum(counted) if len(counted) == len(arcs) else None
            scale = _compute_bps_factor(sampler, load_bps, flows.span_s, tolerance)
            for flow_path, volume in sampler.parts.items():
                if scale:
                    volumes[sampler.observation_point][flow_path].add(volume, scale)
                else:
                    left_out["volume" if scale is None else "route"][name] += volume.records
    return SampledVolumes(volumes, left_out)


def _compute_bps_factor(
    sampler: _Sampler, load_bps: float | None, span_s: tuple[float, float] | None, tolerance: float
) -> float | None:
    """Return the factor from the bits of `sampler` to bit/s, or None if neither a counter nor
    absolute volumes with `span_s` are available.

    It scales the total to `load_bps`. Records below that by more than `tolerance` plus sampling
    error may lack one kind of traffic, such as IPv6, so they are divided by the mean of `span_s`
    instead.
    """
    total = Volume.sum(sampler.parts.values())
    if not sampler.absolute or span_s is None:
        return None if load_bps is None else load_bps / total.bps
    allowed = 1 - tolerance - _STANDARD_ERRORS * math.sqrt(_BYTE_VARIANCE / total.samples)
    if load_bps is None or total.bps < allowed * load_bps * span_s[0]:
        return 2 / sum(span_s)
    return load_bps / total.bps


class _Exporter:
    """Sorts one router's records by the sampler that took them."""

    def __init__(
        self, network: Network, name: str, attributor: FlowAttributor, monitors: Sequence[Monitor]
    ) -> None:
        self._name, self._router, self._attributor = name, network.index[name], attributor
        self._if_indexes = collect_if_indexes(network.get_router(name))
        self._attachments = network.attachments[name]
        self._rate_of = {
            o.arc: monitors[o.monitor].rate for o in list_observed_arcs(network, monitors)
        }
        self.rates = set(self._rate_of.values())
        # The samplers, keyed by the arcs that each observes.
        self.samplers: dict[tuple[int, ...], _Sampler] = {}
        self.left_out = 0

    def read(self, aggregates: Sequence[FlowAggregate]) -> None:
        has_directions = any(t.egress for t in aggregates) or not self._select_sampled_ends(
            self._attachments, egress=True
        )
        names_interfaces = any(aggregate.sampled_at is not None for aggregate in aggregates)
        step = math.gcd(*(aggregate.step for aggregate in aggregates))
        for aggregate in aggregates:
            sides = [
                self._attributor.get_interface_ends(self._name, side)
                for side in (aggregate.input, aggregate.output)
            ]
            if has_directions:
                directions = [aggregate.egress]
                if not sides[aggregate.egress] and (aggregate.sampled_at or not names_interfaces):
                    sides[aggregate.egress] = self._find_candidate_ends(aggregate)
            else:
                # Sampled on ingress, on egress, or on both; with both, each sampler gets half of
                # the volume.
                directions = [
                    e for e in (False, True) if self._select_sampled_ends(sides[e], egress=e)
                ]
            directions = [
                egress
                for egress in directions
                if self._get_observation_point(sides[egress], egress)
            ]
            self.left_out += 0 if directions else aggregate.records
            for egress in directions:
                self._add_aggregate(aggregate, sides, egress, step, directions)

    def _select_sampled_ends(self, ends: Ends, *, egress: bool) -> Ends:
        return tuple(end for end in ends if _get_arc(end, egress) in self._rate_of)

    def _find_candidate_ends(self, aggregate: FlowAggregate) -> Ends:
        """Return the sampled ends that `aggregate` may come from, when its interface matches no
        known end.
        """
        sampled = self._select_sampled_ends(self._attachments, egress=aggregate.egress)
        if aggregate.sampled_at is None:
            return sampled
        if (
            isinstance(aggregate.sampled_at, str)
            or aggregate.sampled_at in self._if_indexes.values()
        ):
            return ()
        return tuple(at for at in sampled if not get_layer_keys(at.end) <= self._if_indexes.keys())

    def _get_observation_point(self, ends: Ends, egress: bool) -> ObservationPoint | None:
        if self._attributor.are_edge_ports(ends):
            return ObservationPoint(self._router, egress, None)
        return (
            ObservationPoint(self._router, egress, _get_arc(ends[0], egress))
            if len(ends) == 1
            else None
        )

    def _add_aggregate(
        self,
        aggregate: FlowAggregate,
        sides: list[Ends],
        egress: bool,
        step: int,
        directions: list[bool],
    ) -> None:
        sampled = self._get_observation_point(sides[egress], egress)
        assert sampled is not None
        arcs = tuple(
            _get_arc(end, egress) for end in self._select_sampled_ends(sides[egress], egress=egress)
        )
        arcs = arcs or tuple(_get_arc(end, egress) for end in sides[egress])
        configured = {self._rate_of[arc] for arc in arcs if arc in self._rate_of}
        rate = aggregate.rate or (min(configured) if len(configured) == 1 else None)
        has_bytes = aggregate.octets >= MIN_PACKET_BYTES * aggregate.packets
        sampler = self.samplers.setdefault(arcs, _Sampler(sampled))
        sampler.absolute &= has_bytes and bool(
            aggregate.scaled or (aggregate.scaled is False and rate)
        )
        factor = 8 * ((rate or 1) if aggregate.scaled is False else 1) / len(directions)
        total = Subtotal(Addresses(), aggregate.packets, aggregate.octets, aggregate.records)
        for part in aggregate.subtotals or (total,):
            attribution = self._attributor.attribute_flow(
                self._name, sides[0], sides[1], part.addresses
            )
            other = self._get_observation_point(
                sides[0] if egress else attribution.left_by, not egress
            )
            samples = max(
                part.records, part.packets / _estimate_packets_per_sample(aggregate, rate, step)
            )
            volume = Volume(
                bps=factor * (part.octets if has_bytes else _DEFAULT_PACKET_BYTES * part.packets),
                samples=samples / len(directions),
                records=part.records if egress == directions[0] else 0,
            )
            sampler.parts[FlowPath(attribution.source, attribution.target, other)].add(volume)


def _get_arc(end: Attachment, egress: bool) -> int:
    return end.egress_arc if egress else end.ingress_arc


def _estimate_packets_per_sample(aggregate: FlowAggregate, rate: int | None, step: int) -> int:
    """Return the packets that `aggregate` counts per sample. `step` is the greatest common divisor
    of the exporter's packet counts.
    """
    if not aggregate.scaled:
        return 1 if aggregate.scaled is False else step
    return rate or (step if step > 1 else _SPARSE_RATE)
