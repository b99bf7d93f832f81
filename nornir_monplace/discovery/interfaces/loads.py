"""The load and speed of ports, LAGs and subinterfaces, with every byte counted once."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

from nornir_monplace.common.interface_names import get_nominal_speed_mbps
from nornir_monplace.discovery.interfaces.counters import CounterRate
from nornir_monplace.discovery.interfaces.ports import DeviceView, DeviceViews, Port
from nornir_monplace.model.network import Load

Side = Literal["rx", "tx"]
SIDES: tuple[Side, Side] = ("rx", "tx")

# Above this load, in bit/s, a port is not classified as management, regardless of its VRF's or
# LAN's name.
MAX_MANAGEMENT_BPS = 100e6

# Relative and absolute (bit/s) tolerance between a link's ends, whose poll times and counted
# headers differ. Exceeding both is a mismatch.
_AGREEMENT_TOLERANCE, _AGREEMENT_TOLERANCE_BPS = 0.1, 1e6
# Maximum bits per packet that a port counts and its subinterfaces do not: preamble, gap, header,
# tags and checksum.
_MAX_FRAMING_BITS = 8 * 46


class _PortSums(NamedTuple):
    """One direction of a port, and of its subinterfaces that are up."""

    port_total: CounterRate | None
    unit_count: int
    uncounted_unit_count: int
    counted_units: CounterRate | None


# Cache of `_get_port_sums`, which is linear in a port's subinterfaces and is called for each of
# them.
_PORT_SUMS: WeakKeyDictionary[DeviceView, dict[tuple[Port, Side], _PortSums]] = WeakKeyDictionary()


def compute_interface_rate(view: DeviceView, port: Port, side: Side) -> CounterRate | None:
    """Return the rate of the routed interface `port` on `side`, or None if unknown. For a base port
    that is not routed, return its total, including subinterfaces.
    """
    base = view.get_base_port(port)
    sums = _get_port_sums(view, base, side)
    if port is base:
        # A port's counters include its subinterfaces'.
        units = view.get_subinterfaces(base)
        parts = [
            u for u in units if u.routed or (u.config.circuit and _get_counter_rate(view, u, side))
        ]
        return (
            _subtract_rate(
                sums.port_total, _sum_rates(_get_counter_rate(view, u, side) for u in parts)
            )
            if port.routed and parts
            else sums.port_total
        )
    counter_rate = _get_counter_rate(view, port, side)
    if base.routed:
        return counter_rate
    # `unit_count` counts only subinterfaces that are up, so this tests that `port` has no sibling
    # that is up.
    if sums.unit_count == port.up:
        # Prefer `port_total`: it has packet counts, and includes transit traffic that some units'
        # counters omit.
        return _select_best_rate(sums.port_total, counter_rate)
    are_siblings_counted = sums.uncounted_unit_count == port.up
    return counter_rate or (
        _subtract_rate(sums.port_total, sums.counted_units) if are_siblings_counted else None
    )


def _get_port_sums(view: DeviceView, port: Port, side: Side) -> _PortSums:
    cache = _PORT_SUMS.setdefault(view, {})
    if (port, side) not in cache:
        rates = [_get_counter_rate(view, unit, side) for unit in view.get_subinterfaces(port)]
        cache[port, side] = _PortSums(
            _compute_port_total(view, port, side),
            len(rates),
            rates.count(None),
            _sum_rates(filter(None, rates)),
        )
    return cache[port, side]


def sum_port_rates(view: DeviceView, ports: Sequence[Port], side: Side) -> CounterRate | None:
    """Return the sum of the total rates of `ports` on `side`, or None if any is unknown."""
    return _sum_rates(_compute_port_total(view, port, side) for port in ports)


def compute_residual_rate(
    view: DeviceView, port: Port, parts: Sequence[CounterRate | None], side: Side
) -> CounterRate | None:
    """Return the total rate of `port` minus `parts`; None if framing and timing may explain the
    difference.
    """
    total, accounted = _compute_port_total(view, port, side), _sum_rates(parts)
    if not parts or total is None:
        return total
    residual = _subtract_rate(total, accounted)
    if accounted is None or residual is None:
        return None
    slack_bps = _AGREEMENT_TOLERANCE * total.load.bps + _MAX_FRAMING_BITS * (
        accounted.load.pps or 0
    )
    return residual if residual.load.bps > slack_bps else None


def compute_peak_bps(view: DeviceView, port: Port) -> float:
    """Return the bit/s of `port` in its busier direction; 0 without counters."""
    return max(
        (rate.load.bps for side in SIDES if (rate := compute_interface_rate(view, port, side))),
        default=0,
    )


def has_counter_mismatch(views: DeviceViews, one: Port, other: Port) -> bool:
    """Whether either port's transmit rate mismatches the other's receive rate."""
    return any(
        is_rate_mismatch(
            compute_interface_rate(views[local.device], local, "tx"),
            compute_interface_rate(views[remote.device], remote, "rx"),
        )
        for local, remote in ((one, other), (other, one))
    )


def reconcile_rates(sent: CounterRate | None, received: CounterRate | None) -> Load | None:
    """Return one direction's load: the mean of `sent` and `received`, or the larger on a mismatch.
    A blank rate is used only if there is no other; None if both are None.
    """
    measured = [rate for rate in (sent, received) if rate is not None]
    loads = [rate.load for rate in measured if not rate.blank] or [rate.load for rate in measured]
    if not loads:
        return None
    # Faulty counters undercount, so on a mismatch use the larger rate.
    rates = [load.bps for load in loads]
    bps = max(rates) if is_rate_mismatch(sent, received) else sum(rates) / len(rates)
    per_bit = [load.pps / load.bps for load in loads if load.pps and load.bps]
    if not per_bit:
        return Load(bps, None if bps else 0.0)
    return Load(bps, bps * sum(per_bit) / len(per_bit))


def is_rate_mismatch(sent: CounterRate | None, received: CounterRate | None) -> bool:
    if sent is None or received is None or sent.blank or received.blank:
        return False
    low, high = sorted((sent.load.bps, received.load.bps))
    return high - low > max(_AGREEMENT_TOLERANCE * high, _AGREEMENT_TOLERANCE_BPS)


def get_speed_mbps(view: DeviceView, port: Port) -> float | None:
    """Return the speed of `port` in Mbit/s. A bundle's is the sum over its members that are up."""
    if port.settings.speed_mbps:
        return port.settings.speed_mbps
    if port.parent:
        return (
            get_speed_mbps(view, view.get_base_port(port)) or port.speed_mbps or port.bandwidth_mbps
        )
    speeds = [get_speed_mbps(view, member) for member in view.get_members(port) if member.up]
    if speeds and None not in speeds:
        return sum(speed for speed in speeds if speed)
    return port.speed_mbps or port.bandwidth_mbps or get_nominal_speed_mbps(port.name)


def _get_counter_rate(view: DeviceView, port: Port, side: Side) -> CounterRate | None:
    counter_rate = port.rates.rx if side == "rx" else port.rates.tx
    if counter_rate or not port.parent:
        return counter_rate
    # Junos counts `ae0.100` on its members, as `xe-0/0/0.100`.
    unit = port.ref.key.removeprefix(port.parent)
    members = (member for member in view.get_members(view.get_base_port(port)) if member.up)
    shares = (view.ports.get(member.ref.key + unit) for member in members)
    return _sum_rates(_get_counter_rate(view, share, side) if share else None for share in shares)


def _compute_port_total(view: DeviceView, port: Port, side: Side) -> CounterRate | None:
    members = _sum_rates(
        _compute_port_total(view, member, side) for member in view.get_members(port) if member.up
    )
    units = (
        None
        if port.routed
        else _sum_rates(
            _get_counter_rate(view, unit, side) for unit in view.get_subinterfaces(port)
        )
    )
    return _select_best_rate(_get_counter_rate(view, port, side), members, units)


def _select_best_rate(*rates: CounterRate | None) -> CounterRate | None:
    """Return the first of `rates`, preferring those that are not blank, then those with a packet
    rate.
    """
    measured = [rate for rate in rates if rate is not None]
    return min(measured, key=lambda rate: (rate.blank, rate.load.pps is None), default=None)


def _sum_rates(rates: Iterable[CounterRate | None]) -> CounterRate | None:
    """Return the sum of `rates`, or None if any is None, since a partial sum would look like a
    measurement.
    """
    all_rates = list(rates)
    measured = [rate for rate in all_rates if rate is not None]
    if not measured or len(measured) < len(all_rates):
        return None
    packets = [rate.load.pps for rate in measured if rate.load.pps is not None]
    pps = sum(packets) if len(packets) == len(measured) else None
    return CounterRate(
        Load(sum(r.load.bps for r in measured), pps), blank=all(r.blank for r in measured)
    )


def _subtract_rate(total: CounterRate | None, part: CounterRate | None) -> CounterRate | None:
    if total is None or part is None:
        return None
    bps = max(total.load.bps - part.load.bps, 0.0)
    if total.load.pps is None or part.load.pps is None or total.load.pps <= part.load.pps:
        return CounterRate(Load(bps), total.blank)
    return CounterRate(Load(bps, total.load.pps - part.load.pps), total.blank)
