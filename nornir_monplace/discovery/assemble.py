"""Runs the steps of topology discovery in order, and builds the `Network`."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address

from nornir_monplace.common.quantities import format_bps
from nornir_monplace.discovery.interfaces.counters import CounterRate
from nornir_monplace.discovery.interfaces.loads import (
    Side,
    compute_interface_rate,
    get_speed_mbps,
    is_rate_mismatch,
    reconcile_rates,
    sum_port_rates,
)
from nornir_monplace.discovery.interfaces.merge import merge_interfaces
from nornir_monplace.discovery.interfaces.ports import (
    Adjacency,
    DeviceView,
    DeviceViews,
    Port,
    PortRef,
    get_natural_sort_key,
)
from nornir_monplace.discovery.interfaces.unattached import list_unattached_ports
from nornir_monplace.discovery.observed_state import evaluate_state
from nornir_monplace.discovery.review import review_network
from nornir_monplace.discovery.topology.adjacencies import Adjacencies, find_adjacencies
from nornir_monplace.discovery.topology.bundles import infer_bundles
from nornir_monplace.discovery.topology.cables import find_cables
from nornir_monplace.discovery.topology.edge_ports import find_edge_ports
from nornir_monplace.discovery.topology.left_out import build_left_out_finding, find_left_out_ports
from nornir_monplace.discovery.topology.management import exclude_management_lans
from nornir_monplace.discovery.topology.metrics import find_metrics
from nornir_monplace.discovery.topology.mlag import find_peer_link
from nornir_monplace.discovery.topology.overlays import report_overlays
from nornir_monplace.discovery.topology.peerings import Peerings
from nornir_monplace.discovery.topology.trunks import list_carried_svis
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import End, Link, Network, Router
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.platforms.exporters import check_router_exports
from nornir_monplace.routing.review import review_routes


def discover(snapshot: Snapshot, policy: Policy | None = None) -> Network:
    """Build the network of routers, links and edge ports from a snapshot, without device I/O.

    Args:
        snapshot: The device data, from `gather` or `read_backups`.
        policy: If given, `interfaces` under its `devices` override the inventory's.

    Returns:
        The network. Each assumption that discovery made is among its findings.
    """
    devices = sorted(snapshot.devices, key=lambda device: get_natural_sort_key(device.name))
    if policy is not None:
        devices = [_apply_interface_settings(device, policy) for device in devices]
    findings = [finding for device in devices for finding in device.findings]
    views: dict[str, DeviceView] = {}
    for device in devices:
        if device.status != "skipped":
            views[device.name], step_findings = merge_interfaces(device)
            caveats = device.config.routing.caveats if device.config else ()
            findings += step_findings + [
                c.model_copy(update={"device": device.name}) for c in caveats
            ]

    views, management_findings = exclude_management_lans(views)
    cabling = infer_bundles(find_cables(views))
    views = cabling.views
    peerings = Peerings(views)
    adjacencies = find_adjacencies(cabling, peerings)
    metrics, metric_findings = find_metrics(views, adjacencies.adjacencies, peerings)
    edges, edge_findings = find_edge_ports(cabling, adjacencies)

    builder = _LinkBuilder(views, adjacencies, metrics)
    links = [
        link
        for adjacency in adjacencies.adjacencies
        for link in builder.build_adjacency_links(adjacency)
    ]
    links += map(builder.build_edge_link, edges)
    routers = (
        *(
            check_router_exports(r, _list_down_interfaces(views[r.name]))
            for r in _build_routers(views)
        ),
        *(Router(name, is_segment=True) for name in builder.segments),
    )
    for step_findings in (
        management_findings,
        cabling.findings,
        adjacencies.findings,
        metric_findings,
        edge_findings,
    ):
        findings += step_findings
    counted_refs = adjacencies.get_used_refs() | {
        port.ref for port in (*edges, *adjacencies.passed)
    }
    left_out = find_left_out_ports(views, counted_refs, links)
    findings += [*report_overlays(views, counted_refs), *map(build_left_out_finding, left_out)]
    network = Network(
        routers, tuple(links), measured_at=snapshot.taken_at, excluded_ports=tuple(left_out)
    )
    routers = tuple(_add_unattached_ports(router, views, network) for router in routers)
    network = replace(network, routers=routers)
    findings += builder.findings + review_network(snapshot, network)
    network = replace(network, findings=tuple(dict.fromkeys(findings)))
    unread = {device.name: device.routes_unread for device in devices if device.routes_unread}
    return replace(network, findings=review_routes(network, unread))


def _add_unattached_ports(router: Router, views: DeviceViews, network: Network) -> Router:
    if router.config is None:
        return router
    attached = (attachment.end for attachment in network.attachments[router.name])
    ports = list_unattached_ports(views[router.name], attached)
    # Add the excluded ports: those with load that no link accounts for, such as a layer-2 circuit.
    ports += tuple(p.end for p in network.excluded_ports if p.end.device == router.name)
    return replace(router, unattached_ports=tuple(dict.fromkeys(ports)))


def _apply_interface_settings(device: Device, policy: Policy) -> Device:
    interfaces = policy.resolve_device_settings(device.name, device.settings).interfaces
    settings = device.settings.model_copy(update={"interfaces": interfaces})
    return device.model_copy(update={"settings": settings})


def _build_routers(views: DeviceViews) -> Iterator[Router]:
    owner_counts = Counter(
        ip
        for view in views.values()
        for ip in {a.ip for p in _iter_loopbacks(view) for a in p.addresses}
    )
    for view in views.values():
        device = view.device
        yield Router(
            name=device.name,
            platform=device.platform,
            loopback=device.settings.loopback or _select_loopback(view, owner_counts),
            reachable=device.was_read,
            overloaded=device.config is not None and device.config.routing.overloaded,
            config=device.config,
            settings=device.settings,
            addresses=_list_addresses(view),
            if_indexes=device.if_indexes,
            routes=device.routes,
            descriptions=device.descriptions,
            observations=evaluate_state(device),
        )


def _list_down_interfaces(view: DeviceView) -> list[str]:
    return [interface.name for interface in view.device.interfaces if interface.up is False]


def _list_addresses(view: DeviceView) -> tuple[str, ...]:
    assigned_addresses = {
        str(address.ip) for port in view.ports.values() for address in port.addresses
    }
    return tuple(
        sorted(
            filter(None, {*assigned_addresses, view.device.management_address}),
            key=get_natural_sort_key,
        )
    )


def _iter_loopbacks(view: DeviceView) -> Iterable[Port]:
    return (port for port in view.ports.values() if port.kind == "loopback" and port.live)


def _select_loopback(
    view: DeviceView, owner_counts: Mapping[IPv4Address | IPv6Address, int]
) -> str | None:
    """Return the unique loopback address most likely to be reachable from other
    routers, or None.
    """
    router_id = view.device.config.routing.router_id if view.device.config else None
    ranked = [
        (
            (
                not port.igps,
                address.version,
                str(address.ip) != router_id,
                get_natural_sort_key(port.ref.key),
                i,
            ),
            str(address.ip),
        )
        for port in _iter_loopbacks(view)
        for i, address in enumerate(port.addresses)
        if owner_counts[address.ip] == 1 and (port.vrf is None or port.igps)  # not anycast
    ]
    return min(ranked)[1] if ranked else None


class _LinkBuilder:
    """Turns joined interfaces and edge ports into links."""

    def __init__(
        self, views: DeviceViews, adjacencies: Adjacencies, metrics: Mapping[PortRef, float]
    ) -> None:
        self._views = views
        self._carriers = adjacencies.carriers
        self._svi_count_by_trunk = Counter(
            port.ref for ports in adjacencies.carriers.values() for port in ports
        )
        self._folded = adjacencies.merged_svis
        self._metrics = metrics
        self.segments: list[str] = []
        self.findings: list[Finding] = []

    def build_edge_link(self, port: Port) -> Link:
        return Link(
            a=self._build_end(port),
            speed_mbps=self._get_speed_mbps([port]),
            a_to_b=reconcile_rates(self._get_rate(port, "tx"), None),
            b_to_a=reconcile_rates(None, self._get_rate(port, "rx")),
            cost=_get_monitor_cost([port]),
        )

    def build_adjacency_links(self, adjacency: Adjacency) -> Iterator[Link]:
        if len(adjacency) == 2:
            yield self._build_link(
                *sorted(adjacency, key=lambda p: not self._views[p.device].device.was_read)
            )
            return
        segment = self._name_segment(adjacency)
        for position, port in enumerate(adjacency, start=1):
            metric = self._metrics[port.ref]
            yield replace(
                self.build_edge_link(port),
                b=End(segment, f"port{position}"),
                metric=metric,
                reverse_metric=0.0 if math.isfinite(metric) else math.inf,
            )

    def _build_link(self, a: Port, b: Port) -> Link:
        loads = []
        for sender, receiver in ((a, b), (b, a)):
            sent, received = self._get_rate(sender, "tx"), self._get_rate(receiver, "rx")
            loads.append(reconcile_rates(sent, received))
            if sent and received and is_rate_mismatch(sent, received):
                self.findings.append(
                    _build_counter_mismatch_finding(sender, sent, receiver, received)
                )
        return Link(
            a=self._build_end(a, b),
            b=self._build_end(b, a),
            metric=self._metrics[a.ref],
            reverse_metric=self._metrics[b.ref],
            speed_mbps=self._get_speed_mbps([a, b]),
            a_to_b=loads[0],
            b_to_a=loads[1],
            cost=_get_monitor_cost([a, b]),
        )

    def _build_end(self, port: Port, remote: Port | None = None) -> End:
        view = self._views[port.device]
        carriers = self._carriers.get(port.ref, [])
        base = carriers[0] if len(carriers) == 1 else view.get_base_port(port)
        shared = [a for subnet, a in port.subnets.items() if remote and subnet in remote.subnets]
        address = next(iter((*shared, *port.subnets.values())), None)
        return End(
            device=port.device,
            interface=port.name,
            parent=None if base.ref == port.ref else base.name,
            members=tuple(member.name for member in view.get_members(base)),
            address=str(address.ip) if address else None,
            vlan_interfaces=self._list_vlan_interfaces(port),
        )

    def _list_vlan_interfaces(self, svi: Port) -> tuple[str, ...]:
        """Return the names of `svi` and the SVIs merged into it. Empty unless the link's load is
        measured on a trunk that also carries other VLANs.
        """
        view = self._views[svi.device]
        carriers, folded = self._carriers.get(svi.ref, []), self._folded.get(svi.ref, [])
        is_sole_link = len(carriers) == 1 and self._svi_count_by_trunk[carriers[0].ref] == 1
        shared = is_sole_link and (
            carriers[0] is find_peer_link(view) or len(list_carried_svis(view, carriers[0])) > 1
        )
        return tuple(port.name for port in (svi, *folded)) if folded or shared else ()

    def _get_rate(self, port: Port, side: Side) -> CounterRate | None:
        view = self._views[port.device]
        carriers = self._carriers.get(port.ref, [])
        if carriers and all(self._svi_count_by_trunk[carrier.ref] == 1 for carrier in carriers):
            # Use the counters of `carriers`: an SVI's counters, if any, often count only packets
            # that the CPU handled.
            return sum_port_rates(view, carriers, side)
        return compute_interface_rate(view, port, side)

    def _get_speed_mbps(self, ports: list[Port]) -> float | None:
        configured_speeds = [port.settings.speed_mbps for port in ports if port.settings.speed_mbps]
        physical = [(self._carriers.get(port.ref) or [port])[0] for port in ports]
        reported_speeds = [
            speed for p in physical if (speed := get_speed_mbps(self._views[p.device], p))
        ]
        return min(configured_speeds or reported_speeds, default=None)

    def _name_segment(self, adjacency: Adjacency) -> str:
        subnets = [s for s in adjacency[0].subnets if s.version == 4 and s in adjacency[1].subnets]
        label = str(subnets[0]) if subnets else f"{adjacency[0].device}-{adjacency[0].name}"
        name = "segment-" + re.sub(r"[^\w.-]", "_", label)
        while name in self._views or name in self.segments:
            name += "_"
        self.segments.append(name)
        return name


def _get_monitor_cost(ports: list[Port]) -> float:
    return max((p.settings.cost for p in ports if p.settings.cost is not None), default=1.0)


def _build_counter_mismatch_finding(
    sender: Port, sent: CounterRate, receiver: Port, received: CounterRate
) -> Finding:
    return Finding(
        id="counters-disagree",
        device=sender.device,
        interface=sender.name,
        message=f"It sends {format_bps(sent.load.bps)}, but {receiver} receives "
        f"{format_bps(received.load.bps)}. We take the larger.",
        remedy="Check for drops, or for other devices on the link; or use a longer interval.",
    )
