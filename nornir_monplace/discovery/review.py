"""Sanity checks on a discovered network: loads above link speed, missing counters, partitions."""

import math
from collections.abc import Iterator

from networkx.utils import UnionFind

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_bps
from nornir_monplace.discovery.interfaces.kinds import get_interface_kind
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Link, Network
from nornir_monplace.model.snapshot import Snapshot

# A shorter poll interval, in seconds, gives a finding: many platforms refresh counters only every 5
# to 10 s.
_MIN_POLL_INTERVAL_S = 20.0
_MAX_LOAD_TO_SPEED = 1.05
# Load in bit/s above which a link outside the IGP is reported; hellos and probes stay below it.
_NOISE_FLOOR_BPS = 1e6


def review_network(snapshot: Snapshot, network: Network) -> list[Finding]:
    findings = [finding for link in network.links for finding in _check_link(link)]
    return [*findings, *_check_counters(snapshot, network), *_check_connectivity(network)]


def _check_link(link: Link) -> Iterator[Finding]:
    def build_finding(finding_id: str, message: str, remedy: str) -> Finding:
        end = link.a
        return Finding(
            id=finding_id,
            device=end.device,
            interface=end.interface,
            message=message,
            remedy=remedy,
        )

    bps = max((load.bps for load in (link.a_to_b, link.b_to_a) if load), default=0.0)
    if link.speed_mbps and bps > _MAX_LOAD_TO_SPEED * link.speed_mbps * 1e6:
        yield build_finding(
            "load-over-speed",
            f"It carries {format_bps(bps)}, more than its stated speed of "
            f"{format_bps(link.speed_mbps * 1e6)}. We keep the measured load.",
            "If the speed is set low to steer routing, nothing is wrong.",
        )
    if math.isinf(link.metric) and math.isinf(link.reverse_metric) and bps > _NOISE_FLOOR_BPS:
        yield build_finding(
            "traffic-outside-igp",
            f"It carries {format_bps(bps)} outside the IGP, which no modelled path explains.",
            "Set `metric` on it, or `role: edge` on both of its ends.",
        )
    if link.b is not None and get_interface_kind(link.a.interface) == "tunnel":
        yield build_finding(
            "tunnel-link",
            "This link is a tunnel. If it runs over other links here, they count its traffic too.",
            "Set `role: ignore` on it to model only what is under it.",
        )


def _check_counters(snapshot: Snapshot, network: Network) -> Iterator[Finding]:
    intervals_s = [device.elapsed_s for device in snapshot.devices if device.elapsed_s]
    if not intervals_s:
        return
    if snapshot.taken_at and min(intervals_s) < _MIN_POLL_INTERVAL_S:
        yield Finding(
            id="interval-short",
            message=f"The polls were only {min(intervals_s):.1f} s apart, and many devices refresh "
            "their counters less often, so loads may be far off.",
            remedy="Use an interval of 60 s or more.",
        )
    loads = [(link, (link.a_to_b, link.b_to_a)) for link in network.links]
    if unknown := [link.a for link, link_loads in loads if None in link_loads]:
        yield Finding(
            id="load-unknown",
            message=f"No counter gives the load of {format_list(unknown)}.",
            remedy="It is estimated from the other links, so less coverage can be guaranteed.",
        )
    if assumed := [
        link.a for link, link_loads in loads if any(x and x.pps is None for x in link_loads)
    ]:
        yield Finding(
            id="packet-rate-assumed",
            severity="info",
            message=f"The packet rate of {format_list(assumed)} is assumed: no counter gives it.",
            remedy="The policy's `packet_bytes` sets the packet size.",
        )


def _check_connectivity(network: Network) -> Iterator[Finding]:
    connected = UnionFind()
    for link in network.links:
        if link.b is not None:
            connected.union(link.a.device, link.b.device)
    names = [r.name for r in network.routers if r.reachable and not r.is_segment]
    components: dict[str, list[str]] = {}
    for name in names:
        components.setdefault(connected[name], []).append(name)
    if len(components) > 1:
        largest = max(components.values(), key=len)
        disconnected = [
            name
            for component in components.values()
            if component is not largest
            for name in component
        ]
        connected_pair_count = sum(
            math.comb(len(component), 2) for component in components.values()
        )
        pair_count = math.comb(len(names), 2)
        yield Finding(
            id="network-split",
            message=(
                f"No links were found that connect {format_list(disconnected)} with {largest[0]}. "
                f"{pair_count - connected_pair_count:,} of {pair_count:,} pairs "
                f"of routers ({1 - connected_pair_count / pair_count:.0%}) "
                "have no path, and no figure covers their traffic."
            ),
            remedy="Turn on LLDP, give routing tables, add the routers in between, or set `peer`.",
        )
