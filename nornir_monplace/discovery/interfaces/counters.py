"""Bit and packet rates from two counter readings, telling counter wraps from resets."""

from dataclasses import dataclass
from itertools import zip_longest

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Load
from nornir_monplace.model.snapshot import Device, Interface

# A rate above this, in bit/s, counts as a reset. Configured speed is no limit: operators set it to
# steer routing.
_MAX_BUNDLE_BPS = 50e12
# A counter that rises from zero faster than this, in bit/s, had reported zero for "unknown", and is
# discarded.
_MAX_PORT_BPS = 800e9
_MIN_PACKET_BYTES, _DEFAULT_FRAME_BYTES, _MAX_PACKET_BYTES = 20, 1_522, 65_600
# With at least this many resets, and three times as many as counters that rose, the device rebooted
# and all its rates are discarded.
_MIN_RESETS_FOR_REBOOT = 6


@dataclass(frozen=True)
class CounterRate:
    load: Load
    # True if the counter was zero at both polls, which is also how IOS-XR and NX-OS report
    # "unknown".
    blank: bool = False


@dataclass(frozen=True)
class CounterRates:
    rx: CounterRate | None = None
    tx: CounterRate | None = None


@dataclass(frozen=True)
class _Readings:
    """One direction of one interface: each counter before and after."""

    octets: tuple[int, int]
    packets: tuple[int, int] | None


def compute_device_rates(device: Device) -> tuple[dict[str, CounterRates], list[Finding]]:
    """Return the rates by interface name, and a finding if counters were reset. There are no rates
    if `device.elapsed_s` is None or the resets indicate a reboot.
    """
    if device.elapsed_s is None:
        return {}, []
    rates: dict[tuple[str, str], CounterRate] = {}
    reset: list[str] = []
    for interface in device.interfaces:
        for side in ("rx", "tx"):
            if (readings := _get_readings(interface, side)) is None:
                continue
            if (rate := _compute_rate(readings, device.elapsed_s, interface.speed_mbps)) is None:
                reset.append(interface.name)
            else:
                rates[interface.name, side] = rate
    increased_count = sum(rate.load.bps > 0 for rate in rates.values())
    if len(reset) >= _MIN_RESETS_FOR_REBOOT and len(reset) > 3 * increased_count:
        return {}, [_build_reset_finding(device.name, "Its counters")]
    by_name = {
        name: CounterRates(rates.get((name, "rx")), rates.get((name, "tx"))) for name, _ in rates
    }
    if not reset:
        return by_name, []
    return by_name, [
        _build_reset_finding(device.name, f"The counters of {format_list(sorted(set(reset)))}")
    ]


def _build_reset_finding(device: str, subject: str) -> Finding:
    return Finding(
        id="counter-reset",
        device=device,
        message=f"{subject} were reset or jumped between the polls, and are not used.",
        remedy="Far ends stand in where there are any. Gather again for the rest.",
    )


def _get_readings(interface: Interface, side: str) -> _Readings | None:
    def get_pair(counter: str) -> tuple[int, int] | None:
        before, after = (getattr(c, counter, None) for c in (interface.before, interface.after))
        return None if before is None or after is None else (before, after)

    octets = get_pair(f"{side}_octets")
    if octets is None:
        return None
    packets = get_pair(f"{side}_packets")
    if packets and octets[1] >= octets[0]:
        # A decrease in only a multicast or broadcast counter does not indicate a reset, so add
        # `decrease` back to treat it as unchanged.
        parts = (getattr(c, f"{side}_non_unicast") for c in (interface.before, interface.after))
        decrease = sum(max(0, old - new) for old, new in zip_longest(*parts, fillvalue=0))
        packets = packets[0], packets[1] + decrease
    return _Readings(octets, packets)


def _compute_rate(
    readings: _Readings, elapsed_s: float, speed_mbps: float | None
) -> CounterRate | None:
    before, after = readings.octets
    packets = readings.packets[1] - readings.packets[0] if readings.packets else None
    octets: int | None = after - before
    if after < before:
        max_octets = speed_mbps * 1e6 / 8 * elapsed_s if speed_mbps else None
        octets = _count_wrapped_octets(before, after, packets, max_octets)
    max_bps = _MAX_BUNDLE_BPS if before else max(_MAX_PORT_BPS, 2e6 * (speed_mbps or 0))
    if octets is None or 8 * octets / elapsed_s > max_bps:
        return None
    if packets is not None and packets < 0:
        packets += 2**32
    pps = (
        packets / elapsed_s
        if packets is not None and _is_plausible_packet_size(octets, packets)
        else None
    )
    return CounterRate(Load(8 * octets / elapsed_s, pps), blank=before == after == 0)


def _count_wrapped_octets(
    before: int, after: int, packets: int | None, max_octets: float | None
) -> int | None:
    """The octets counted if the counter wrapped exactly once, or None if it may have been reset."""
    if packets is not None and packets < 0:
        return None
    if before >= 2**63:
        return after + 2**64 - before  # a reset from here gives an impossible rate
    if before >= 2**32 or not packets:
        return None
    # A reset clears the packet counter too, so this is a wrap. Accept it only if a second wrap is
    # impossible.
    octets = after + 2**32 - before
    upper_bound = min(packets * _DEFAULT_FRAME_BYTES, max_octets or float("inf"))
    return (
        octets
        if _is_plausible_packet_size(octets, packets) and upper_bound < octets + 2**32
        else None
    )


def _is_plausible_packet_size(octets: int, packets: int) -> bool:
    return packets * _MIN_PACKET_BYTES <= octets <= packets * _MAX_PACKET_BYTES
