"""Lists the busy ports whose load belongs to no link or edge port."""

from collections.abc import Iterator, Sequence, Set

from nornir_monplace.common.quantities import format_bps
from nornir_monplace.discovery.interfaces.counters import CounterRate
from nornir_monplace.discovery.interfaces.loads import (
    MAX_MANAGEMENT_BPS,
    SIDES,
    Side,
    compute_interface_rate,
    compute_residual_rate,
)
from nornir_monplace.discovery.interfaces.ports import (
    DeviceView,
    DeviceViews,
    Port,
    PortRef,
    get_port_sort_key,
)
from nornir_monplace.discovery.topology.bundles import list_memberless_bundles, may_be_lag_member
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import End, ExcludedPort, Link

# A port is busy above `_BUSY_BPS`, or above `_BUSY_SHARE` of the network's total ingress load.
_BUSY_BPS, _BUSY_SHARE = 1e6, 0.01


def find_left_out_ports(
    views: DeviceViews, counted_refs: Set[PortRef], links: Sequence[Link]
) -> list[ExcludedPort]:
    """Return the busy ports whose load is in no link. `counted_refs` are the interfaces whose bytes
    are in one.
    """
    entering_bps = sum(link.b_to_a.bps for link in links if link.is_edge and link.b_to_a)
    busy_bps = min(_BUSY_BPS, _BUSY_SHARE * entering_bps or _BUSY_BPS)
    return [
        ExcludedPort(_build_end(view, port), rx.load if rx else None, tx.load if tx else None)
        for view in views.values()
        for port, rx, tx in _iter_uncounted_ports(view, counted_refs)
        if _is_busy(port, rx.load.bps if rx else 0, tx.load.bps if tx else 0, busy_bps)
    ]


def _is_busy(port: Port, in_bps: float, out_bps: float, busy_bps: float) -> bool:
    if port.kind == "management":  # forwards no traffic, unless misclassified by name
        return max(in_bps, out_bps) > MAX_MANAGEMENT_BPS
    if port.ignored and port.settings.role is None:  # its tx is the router's flow export
        return in_bps > busy_bps
    return max(in_bps, out_bps) > busy_bps


def _iter_uncounted_ports(
    view: DeviceView, counted_refs: Set[PortRef]
) -> Iterator[tuple[Port, CounterRate | None, CounterRate | None]]:
    # Skip bundles with unknown members if a possible member is counted as a port, since the same
    # bytes would be counted twice.
    has_counted_members = any(
        p.ref in counted_refs and may_be_lag_member(view, p) for p in view.ports.values()
    )
    double_counted = list_memberless_bundles(view) if has_counted_members else []
    for port in sorted(view.ports.values(), key=get_port_sort_key):
        if not port.is_wired or view.get_logical_port(port) is not port or port in double_counted:
            continue
        if any(member.ref in counted_refs for member in view.get_members(port)):
            continue
        units = view.get_subinterfaces(port)
        used = [interface for interface in (port, *units) if interface.ref in counted_refs]
        if port in used and not port.routed:
            continue  # a counted port includes its subinterfaces
        others = [u for u in units if u.ref not in counted_refs and (u.routed or not port.routed)]
        residuals = [_compute_uncounted_rate(view, port, used, side) for side in SIDES]
        if used and others and (port in used or not any(residuals)):
            yield from (
                (
                    unit,
                    compute_interface_rate(view, unit, "rx"),
                    compute_interface_rate(view, unit, "tx"),
                )
                for unit in others
            )
        elif port not in used:
            yield (
                others[0] if len(others) == 1 and not port.routed else port,
                residuals[0],
                residuals[1],
            )


def _compute_uncounted_rate(
    view: DeviceView, port: Port, used: list[Port], side: Side
) -> CounterRate | None:
    return compute_residual_rate(
        view, port, [compute_interface_rate(view, interface, side) for interface in used], side
    )


def _build_end(view: DeviceView, port: Port) -> End:
    base = view.get_base_port(port)
    members = tuple(member.name for member in view.get_members(base))
    return End(view.name, port.name, None if base is port else base.name, members)


def build_left_out_finding(port: ExcludedPort) -> Finding:
    ingress, egress = (
        format_bps(load.bps) if load else "an unknown load" for load in (port.ingress, port.egress)
    )
    return Finding(
        id="port-left-out",
        device=port.end.device,
        interface=port.end.interface,
        message=f"It takes in {ingress} and sends {egress} that no link or edge port holds. "
        "That traffic counts as unseen.",
        remedy="To have it sampled, set `role: edge` on the interface that carries it.",
    )
