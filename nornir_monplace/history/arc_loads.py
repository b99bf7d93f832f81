"""From the series of interfaces to the load of each arc in each interval."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key, get_traffic_key
from nornir_monplace.errors import InputError
from nornir_monplace.history.intervals import Intervals
from nornir_monplace.history.ports import PortNames
from nornir_monplace.history.series import (
    COUNTER_DIRECTIONS,
    CounterDirection,
    Quantity,
    Readings,
    Series,
    splice_series,
)
from nornir_monplace.model.base import Floats
from nornir_monplace.model.network import End, Network

MAX_LOADS = 100_000_000
# A rate above this multiple of a port's median, and above its capacity, is treated as a counter
# reset.
_SPIKE_FACTOR = 20
_MAX_PORT_BPS = 800e9
# Maximum relative difference at which two ends' rates are averaged; beyond it the larger is used.
_AGREEMENT_TOLERANCE = 0.1
# Maximum ratio between the loads before and after a port's rename; beyond it, the series are not
# joined by load.
_RENAME_LOAD_FACTOR = 2.0
# The relative difference between a link's ends from which an interval counts as skewed.
_MIN_SKEW = 0.05

_Key = tuple[str, str]


@dataclass
class ArcLoads:
    times: Floats
    # Bit/s with shape (intervals, arcs); NaN where unknown.
    bps: Floats
    # The number of readings discarded as counter resets, by device.
    resets: Counter[str]
    # The first interval in which each device was read.
    first_interval_by_device: dict[str, int]
    renamed: list[str]
    # Devices and interfaces that have traffic in the history and no match in the network.
    unmatched: list[str]
    # Packets/s with the shape of `bps`; None if the history has no packet counters.
    pps: Floats | None
    # The links whose two ends appear to compute their rates over different elapsed times.
    mistimed_links: list[str]


def compute_arc_loads(
    readings: Readings, network: Network, names: PortNames, location: str
) -> ArcLoads:
    by_quantity: dict[Quantity, dict[_Key, list[Series]]] = defaultdict(lambda: defaultdict(list))
    unknown_devices: dict[str, None] = {}
    devices = names.match_devices(series.port for series in readings.series)
    for series in readings.series:
        if (device := devices[series.port.devices]) is None:
            unknown_devices[series.port.devices[0] if series.port.devices else "(no name)"] = None
        elif len(series.times):
            key = device, get_interface_key(names.resolve_interface(device, series.port))
            by_quantity[series.quantity][key].append(series)
    by_port = by_quantity.pop("bits", {})
    if not any(key in names.required_keys[device] for device, key in by_port):
        available_names = format_list(
            [*(f"{device}:{key}" for device, key in by_port), *unknown_devices], 3
        )
        raise InputError(
            f"{location}: it has no rate for any link or edge port of the network"
            f"{f', only for {available_names}' if available_names else ''}. "
            "Give two or more readings of each counter, "
            "under the names that `monplace links` shows."
        )
    ports = _PortLoads(by_port, network, names)
    if len(ports.intervals.times) * network.arc_count > MAX_LOADS:
        raise InputError(
            f"{location}: {len(ports.intervals.times):,} intervals of {len(network.links):,} links "
            f"are past the limit of {MAX_LOADS:,} loads. Give fewer days, or a longer step."
        )
    renamed = list(ports.join_renamed())
    bps, first_intervals = ports.compute_matrix()
    packets = {
        quantity: _PortLoads(series, network, names, ports.intervals).compute_matrix()[0]
        for quantity, series in by_quantity.items()
    }
    return ArcLoads(
        times=ports.intervals.times,
        bps=bps,
        resets=readings.resets + ports.resets,
        first_interval_by_device=first_intervals,
        renamed=renamed,
        unmatched=[*unknown_devices, *ports.iter_unmatched_ports()],
        pps=_sum_packets(packets),
        mistimed_links=list(ports.find_mistimed_links()),
    )


def _sum_packets(pps: dict[Quantity, Floats]) -> Floats | None:
    """Return the `packets` rates; where those are missing, unicast plus any multicast and
    broadcast. None if `pps` has neither `packets` nor `unicast`.
    """
    total = pps.get("packets")
    if "unicast" not in pps:
        return total
    others = (np.nan_to_num(rates) for kind, rates in pps.items() if kind.endswith("cast"))
    summed = np.where(np.isnan(pps["unicast"]), np.nan, reduce(np.add, others))
    return summed if total is None else np.where(np.isnan(total), summed, total)


def _splice_directions(series: list[Series]) -> dict[CounterDirection, Series]:
    by_direction = {
        direction: [part for part in series if part.direction == direction]
        for direction in COUNTER_DIRECTIONS
    }
    return {direction: splice_series(parts) for direction, parts in by_direction.items() if parts}


def _reconcile_rates(one: Floats, other: Floats) -> Floats:
    """Combine one direction's rates from both ends: the mean if they agree, else the larger, since
    faulty counters undercount.
    """
    larger = np.fmax(one, other)
    return np.where(np.abs(one - other) <= _AGREEMENT_TOLERANCE * larger, (one + other) / 2, larger)


class _PortLoads:
    def __init__(
        self,
        series: dict[_Key, list[Series]],
        network: Network,
        names: PortNames,
        intervals: Intervals | None = None,
    ) -> None:
        self._series = {key: _splice_directions(parts) for key, parts in series.items()}
        self._network, self._names = network, names
        self.intervals = intervals or Intervals(
            [part for by_direction in self._series.values() for part in by_direction.values()]
        )
        self.resets: Counter[str] = Counter()

    def compute_matrix(self) -> tuple[Floats, dict[str, int]]:
        """Rates by interval and arc, and the first interval in which each device was read."""
        rates = np.full((len(self.intervals.times), self._network.arc_count), np.nan, order="F")
        first_intervals = {}
        for device, attached in self._network.attachments.items():
            was_read = np.zeros(len(rates), bool)
            for attachment in attached:
                speed_mbps = self._network.links[attachment.link].speed_mbps
                for direction, arc in zip(
                    COUNTER_DIRECTIONS, (attachment.ingress_arc, attachment.egress_arc), strict=True
                ):
                    local = self.compute_end_rates(attachment.end, direction, speed_mbps)
                    rates[:, arc] = _reconcile_rates(rates[:, arc], local)
                    was_read |= ~np.isnan(local)
            first_intervals[device] = int(was_read.argmax()) if was_read.any() else len(rates)
        return rates, first_intervals

    def find_mistimed_links(self) -> Iterator[str]:
        """Links on which one end often reports both directions higher, by one factor."""
        for link in self._network.links:
            if link.b is None:
                continue
            a_in, a_out, b_in, b_out = (
                self.compute_end_rates(end, direction, link.speed_mbps)
                for end in (link.a, link.b)
                for direction in COUNTER_DIRECTIONS
            )
            is_busy = np.minimum.reduce([a_in, a_out, b_in, b_out]) > 0
            ratios = [a[is_busy] / b[is_busy] for a, b in ((a_out, b_in), (a_in, b_out))]
            forward, reverse = (np.log(ratio) for ratio in ratios)
            is_skewed = (np.abs(forward) > _MIN_SKEW) & (np.abs(forward - reverse) < _MIN_SKEW / 2)
            # Require skew of each sign in over a tenth of the busy intervals, since a constant
            # factor is not a timing error.
            if (
                min((is_skewed & (forward * sign > 0)).sum() for sign in (1, -1))
                > len(forward) / 10
            ):
                yield link.name

    def compute_end_rates(
        self, end: End, direction: CounterDirection, speed_mbps: float | None
    ) -> Floats:
        """Return the rates of `end` by interval, from its counter, or else its port's or members'.
        No byte counts twice.
        """

        def get_rates(name: str) -> Floats:
            return self._compute_interface_rates(
                (end.device, get_interface_key(name)), direction, speed_mbps
            )

        ends = (attachment.end for attachment in self._network.attachments[end.device])
        siblings = [e for e in ends if e.port == end.port and e.interface != end.interface]
        port_rates = get_rates(end.port)
        if end.members:
            # Fall back to the sum over `end.members`, which is NaN if any member has no series.
            member_rates = sum(map(get_rates, end.members))
            bundle_rates = np.fmax(port_rates, member_rates)
            port_rates = np.where(port_rates > 0, port_rates, bundle_rates)
        if end.interface == end.port:
            others = (np.nan_to_num(get_rates(sibling.interface)) for sibling in siblings)
            return np.maximum(reduce(np.subtract, others, port_rates), 0)
        interface_rates = get_rates(end.interface)
        if siblings:
            return interface_rates
        # For unit 0, prefer `port_rates`: some platforms omit transit traffic from the unit's
        # counter.
        is_unit_0 = get_traffic_key(end.interface) == get_interface_key(end.port)
        first, second = (
            (port_rates, interface_rates) if is_unit_0 else (interface_rates, port_rates)
        )
        return np.where(np.isnan(first), second, first)

    def _compute_interface_rates(
        self, key: _Key, direction: CounterDirection, speed_mbps: float | None
    ) -> Floats:
        if (series := self._series.get(key, {}).get(direction)) is None:
            return np.full(len(self.intervals.times), np.nan)
        bps = series.rates
        nonzero_bps = bps[bps > 0]
        median_bps = (
            float(np.quantile(nonzero_bps, 0.5, method="lower")) if len(nonzero_bps) else 0.0
        )
        max_bps = 2e6 * speed_mbps if speed_mbps else _MAX_PORT_BPS
        is_reset = (bps < 0) | (bps > max(_SPIKE_FACTOR * median_bps, max_bps))
        if is_reset.any():
            self.resets[key[0]] += int(is_reset.sum())
            bps = np.where(is_reset, np.nan, bps)
            self._series[key][direction] = series._replace(rates=bps)
        return self.intervals.compute_means(series.times, bps)

    def join_renamed(self) -> Iterator[str]:
        """Continue a port's series back in time with one that ends just as it starts.

        The two must have one ifIndex, or else be the only such pair with about the same load.
        """
        ends = self.intervals.times
        max_gap_s = 2.5 * float(np.median(np.diff(ends))) if len(ends) > 1 else 0.0
        spans = {
            key: _get_time_span(by_direction.values()) for key, by_direction in self._series.items()
        }
        on_device: dict[str, list[_Key]] = defaultdict(list)
        for key in spans:
            if key[1] not in self._names.required_keys[key[0]] and spans[key][1] < ends[-1]:
                on_device[key[0]].append(key)
        pairs = [
            (old, new)
            for new, (start_s, _) in spans.items()
            if new[1] in self._names.required_keys[new[0]]
            for old in on_device[new[0]]
            if spans[old][0] < start_s
            and abs(start_s - spans[old][1]) <= max_gap_s
            and _is_continuation(self._series[old], self._series[new])
        ]
        times_paired = Counter(key for pair in pairs for key in pair)
        for old, new in pairs:
            if times_paired[old] == times_paired[new] == 1:
                yield (
                    f"{self._format_port_name(old)} to "
                    f"{self._format_port_name(new).partition(':')[2]}"
                )
                parts = [*self._series[new].values(), *self._series.pop(old).values()]
                self._series[new] = _splice_directions(parts)

    def iter_unmatched_ports(self) -> Iterator[str]:
        for key, by_direction in self._series.items():
            if key[1] not in self._names.required_keys[key[0]] and any(
                (series.rates > 0).any() for series in by_direction.values()
            ):
                yield self._format_port_name(key)

    def _format_port_name(self, key: _Key) -> str:
        port = next(iter(self._series[key].values())).port
        return f"{key[0]}:{self._names.resolve_interface(key[0], port)}"


def _get_time_span(series: Iterable[Series]) -> tuple[float, float]:
    times = np.concatenate([part.times[~np.isnan(part.rates)] for part in series])
    return times.min(initial=np.inf), times.max(initial=-np.inf)


def _is_continuation(
    old: dict[CounterDirection, Series], new: dict[CounterDirection, Series]
) -> bool:
    """Whether `new` has the ifIndex of `old`, or starts within `_RENAME_LOAD_FACTOR` of its last
    load.
    """
    indexes = [next(iter(by_direction.values())).port.if_index for by_direction in (old, new)]
    if indexes[0] is not None and indexes[0] == indexes[1]:
        return True

    def sum_rates(by_direction: dict[CounterDirection, Series], readings: slice) -> float:
        sorted_rates = (s.rates[np.argsort(s.times)] for s in by_direction.values())
        return sum(float(bps[bps >= 0][readings].sum()) for bps in sorted_rates)

    before, after = sum_rates(old, slice(-1, None)), sum_rates(new, slice(1))
    return 0 < before / _RENAME_LOAD_FACTOR <= after <= before * _RENAME_LOAD_FACTOR
