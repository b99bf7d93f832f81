"""Part of the `limits` check: samples per second against flow caches and configured caps."""

from collections import defaultdict
from collections.abc import Iterator

from nornir_monplace.audit.context import Measurement
from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import compute_linecard_shares
from nornir_monplace.model.monitoring import Capacity
from nornir_monplace.model.network import Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.streams import expand_direction
from nornir_monplace.platforms.exporters import list_served_streams

# Minimum sampling rate N at which most samples start a new flow. Below it, the flow rate cannot be
# derived from the config, so flow caches are not checked.
_SPARSE_RATE = 100


def iter_capacity_findings(measurement: Measurement) -> Iterator[Finding]:
    """Yield a finding for each flow cache or configured cap that the sample rate exceeds."""
    on_device: dict[str, list[tuple[Monitor, float]]] = defaultdict(list)
    for monitor, samples in zip(
        measurement.monitors, measurement.coverage.monitor_samples_per_s, strict=True
    ):
        on_device[monitor.device].append((monitor, float(samples)))
    for name, monitors in on_device.items():
        router = measurement.traffic.network.get_router(name)
        for capacity, samples_per_s in _compute_peak_loads(router, monitors).items():
            # A cap on all of a device's samples is its limit, and is reported as that.
            is_limit = (
                capacity.kind == "samples" and capacity.per_s == router.limits.max_samples_per_s
            )
            if samples_per_s > capacity.per_s and not is_limit:
                yield _build_capacity_finding(name, capacity, samples_per_s)


def _compute_peak_loads(
    router: Router, monitors: list[tuple[Monitor, float]]
) -> dict[Capacity, float]:
    """Return the samples per second against each capacity, on its busiest line card."""
    if router.config is None:
        return {}
    ports = Ports(router.config.routing)
    capacities: dict[tuple[str, str], set[Capacity]] = defaultdict(set)
    for stream in list_served_streams(router):
        # Counters do not distinguish address families, so all traffic is assumed to be IPv4.
        if stream.family in (None, "ipv4"):
            for name in (
                stream.interface,
                ports.get_bundle_name(ports.get_parent_port(stream.interface)),
            ):
                capacities[get_traffic_key(name or ""), stream.direction].update(stream.capacities)
    loads: dict[tuple[Capacity, str | None], float] = defaultdict(float)
    for monitor, samples_per_s in monitors:
        port, directions = (
            ports.get_parent_port(monitor.interface),
            expand_direction(monitor.direction),
        )
        cards = compute_linecard_shares(
            ports.list_bundle_members(port) or [port], router.limits.linecard_pattern
        )
        for capacity in (
            c
            for direction in directions
            for c in capacities[get_traffic_key(monitor.interface), direction]
        ):
            if capacity.kind == "samples" or monitor.rate >= _SPARSE_RATE:
                for card, share in cards.items() if capacity.per_linecard else [(None, 1.0)]:
                    loads[capacity, card] += samples_per_s * share / len(directions)
    ranked = sorted(loads.items(), key=lambda item: (item[1], item[0][0].limit))
    return {capacity: load for (capacity, _), load in ranked}


def _build_capacity_finding(device: str, capacity: Capacity, samples_per_s: float) -> Finding:
    load_text = (
        f"{'A line card' if capacity.per_linecard else 'It'} takes {samples_per_s:,.0f} samples/s"
    )
    if capacity.kind == "samples":
        return Finding(
            id="samples-over-limit",
            severity="error",
            device=device,
            message=(
                f"{load_text}, and {capacity.limit}. The excess is dropped, so the real coverage "
                "is lower than shown."
            ),
            remedy=capacity.remedy,
            goal="sample_limit",
            shortfall=samples_per_s / capacity.per_s - 1 if capacity.per_s else samples_per_s,
        )
    return Finding(
        id="cache-too-small",
        device=device,
        message=f"{load_text}, and {capacity.limit}. Most samples start a flow, and beyond "
        f"{capacity.per_s:,.0f} a second flows are lost or cut short.",
        remedy=capacity.remedy,
    )
