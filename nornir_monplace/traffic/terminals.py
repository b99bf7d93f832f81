"""Where traffic enters and leaves the network, and the groups in which those terminals are
modelled.

Edge ports of one router share their routes. So its small ports are *pooled* into one group, and
traffic is modelled between groups, whose number grows with the routers and not with the ports.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_bps
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.demands import Endpoint
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import (
    Load,
    Network,
    Router,
    get_arc_link,
    get_forward_arc,
    get_reverse_arc,
    reshape_by_link,
)
from nornir_monplace.traffic.header_bytes import subtract_header_bytes

# A router without edge ports is taken to have an undiscovered one if its ingress and egress loads
# differ by more than this fraction of the larger.
_MAX_IMBALANCE_FRACTION = 0.2
# In a pool, traffic may leave by its ingress port. That matters only where a router has few ports
# or a dominant one, so those stay unpooled, as do all ports of a small network. Both limits are
# port counts.
_UNPOOLED_PORTS_PER_ROUTER = 4
_UNPOOLED_PORTS_PER_NETWORK = 32
# Past this many groups, each router's ports are all one pool.
_MAX_GROUPS = 1000


@dataclass(frozen=True, eq=False)
class Terminals:
    """Busy edge ports, ports that discovery left out, and routers that send or take traffic.

    Each has an arc in and an arc out. Those that are no edge port have arcs of their own, numbered
    after the network's, which no monitor sees.
    """

    endpoints: tuple[Endpoint, ...]
    router: Ints
    enters: Ints
    leaves: Ints
    # By terminal: ingress and egress bit/s, imputed where there is no counter.
    entering_bps: Floats
    leaving_bps: Floats
    is_router: Bools
    # Mask of the ports that discovery excluded. Traffic entering there always counts as unseen.
    is_left_out: Bools
    group: Ints
    # Measured loads by arc, including the terminals' own arcs; NaN where there is no counter.
    measured_bps: Floats
    measured_pps: Floats
    findings: tuple[Finding, ...] = ()

    def __len__(self) -> int:
        return len(self.router)

    @property
    def arc_count(self) -> int:
        return len(self.measured_bps)

    @cached_property
    def group_size(self) -> Ints:
        return np.bincount(self.group)

    @cached_property
    def first(self) -> Ints:
        """By group: one of its terminals."""
        return np.unique(self.group, return_index=True)[1]

    @cached_property
    def terminal_by_egress_arc(self) -> dict[int, int]:
        """The terminal of each busy edge port, by its arc out."""
        return {arc: terminal for terminal, arc in enumerate(self.leaves.tolist())}

    def get_link_terminals(self, links: frozenset[int]) -> tuple[int, ...]:
        """The terminals of those of `links` that are busy edge ports."""
        arcs = map(get_forward_arc, sorted(links))
        return tuple(
            self.terminal_by_egress_arc[arc] for arc in arcs if arc in self.terminal_by_egress_arc
        )

    def isolate_terminal(self, terminal: int) -> Terminals:
        """Return a copy in which `terminal` is the only member of its group."""
        if self.group_size[self.group[terminal]] == 1:
            return self
        group = self.group.copy()
        group[terminal] = len(self.group_size)
        return replace(self, group=group)


def find_terminals(network: Network) -> Terminals:
    loads = list(network.iter_loads())
    bps = subtract_header_bytes(network, _extract_loads(loads, "bps"))
    ports = [i for i, link in enumerate(network.links) if link.is_edge]
    rows = []
    for i, (leaves, enters) in zip(ports, reshape_by_link(bps)[ports].tolist(), strict=True):
        if enters != 0 or leaves != 0:
            end = network.links[i].a
            rows.append((Endpoint(end.device, end.interface), get_reverse_arc(i), enters, leaves))
    port_count = len(rows)
    for port in network.excluded_ports:
        both = [port.egress or Load(0), port.ingress or Load(0)]
        endpoint = Endpoint(port.end.device, port.end.interface)
        rows.append((endpoint, len(loads) + 1, both[1].bps, both[0].bps or both[1].bps))
        loads += both
    findings = []
    with_ports = {network.links[i].a.device for i in ports}
    if len(with_ports) < 2 and len(network.routers) > 1 and np.isnan(bps).all():
        # Without counters, and with edge ports on fewer than two routers, every router is a
        # terminal.
        with_ports = set()
    for router, sent, received in _iter_terminal_routers(network, bps, with_ports):
        # `sent` and `received` include transit, so they only rank the router and are not used as
        # counters.
        rows.append((Endpoint(router.name), len(loads) + 1, sent, received))
        loads += [None, None]
        if with_ports and router.reachable:
            findings.append(_build_unbalanced_finding(router, received, sent))
    if unread := [r.name for r in network.routers if not r.reachable and not r.is_segment]:
        findings.append(_build_unreachable_finding(unread))

    endpoints = tuple(row[0] for row in rows)
    router_indices = np.array([network.index[endpoint.device] for endpoint in endpoints], int)
    enters = np.array([row[1] for row in rows], int)
    entering, leaving = (np.array([row[column] for row in rows], float) for column in (2, 3))
    is_router = np.array([endpoint.interface is None for endpoint in endpoints], bool)
    return Terminals(
        endpoints,
        router_indices,
        enters,
        get_forward_arc(get_arc_link(enters)),
        _impute_missing_loads(entering),
        _impute_missing_loads(leaving),
        is_router,
        is_left_out=(np.arange(len(rows)) >= port_count) & ~is_router,
        group=_assign_groups(router_indices, entering, leaving, port_count),
        measured_bps=np.concatenate([bps, _extract_loads(loads[len(bps) :], "bps")]),
        measured_pps=_extract_loads(loads, "pps"),
        findings=tuple(findings),
    )


def _extract_loads(loads: list[Load | None], unit: str) -> Floats:
    return np.array([None if load is None else getattr(load, unit) for load in loads], float)


def _iter_terminal_routers(
    network: Network, bps: Floats, with_ports: set[str]
) -> Iterator[tuple[Router, float, float]]:
    """Yield each router that is a terminal, with its egress and ingress loads: one that is
    unreachable, or unbalanced without edge or excluded ports, or any if `with_ports` is empty.
    """
    min_imbalance_bps = 1e-3 * np.nanmax(bps, initial=0)
    accounted = with_ports | {port.end.device for port in network.excluded_ports if with_ports}
    for router in network.routers:
        if router.is_segment or (router.name in accounted and router.reachable):
            continue
        ends = network.attachments[router.name]
        received = bps[[end.ingress_arc for end in ends]].sum()
        sent = bps[[end.egress_arc for end in ends]].sum()
        unbalanced = abs(received - sent) > max(
            _MAX_IMBALANCE_FRACTION * max(received, sent), min_imbalance_bps
        )
        if unbalanced or not with_ports or not router.reachable:
            yield router, sent, received


def _impute_missing_loads(loads: Floats) -> Floats:
    """Replace NaN in `loads` with the mean positive load, or 1 if there is none."""
    busy = loads[loads > 0]
    return np.where(np.isnan(loads), busy.mean() if len(busy) else 1.0, loads)


def _assign_groups(router: Ints, entering: Floats, leaving: Floats, port_count: int) -> Ints:
    """Return each terminal's group index, pooling the small ports of each router."""
    group = np.arange(len(router))
    ports_by_kind = defaultdict(list)
    # A port without a counter would make its pool's total unknown, so such ports are pooled
    # separately.
    kinds = 4 * router + 2 * np.isnan(entering) + np.isnan(leaving)
    for port, kind in enumerate(kinds[:port_count].tolist()):
        ports_by_kind[kind].append(port)
    loads = np.nan_to_num(np.array([entering, leaving]), nan=1.0)
    for pool in map(
        np.array, ports_by_kind.values() if port_count > _UNPOOLED_PORTS_PER_NETWORK else ()
    ):
        if len(pool) <= _UNPOOLED_PORTS_PER_ROUTER:
            continue
        for _ in range(min(_UNPOOLED_PORTS_PER_ROUTER, len(pool) - 2)):
            pool_loads = loads[:, pool].sum(axis=1, keepdims=True)
            share = loads[:, pool] / np.maximum(pool_loads, 1e-30)
            if share.max() <= 0.5:
                break
            pool = np.delete(pool, share.max(axis=0).argmax())
        group[pool] = pool[0]
    if len(np.unique(group)) > _MAX_GROUPS:
        for ports in ports_by_kind.values():
            group[ports] = ports[0]
    return np.unique(group, return_inverse=True)[1]


def _build_unbalanced_finding(router: Router, received_bps: float, sent_bps: float) -> Finding:
    return Finding(
        id="router-unbalanced",
        device=router.name,
        message=f"It receives {format_bps(received_bps)} and sends {format_bps(sent_bps)}, but has "
        "no edge port, so it is taken as a source and sink of traffic.",
        remedy="Add its edge ports, or check its counters.",
    )


def _build_unreachable_finding(names: list[str]) -> Finding:
    return Finding(
        id="local-traffic-unknown",
        severity="unknown",
        message=(
            f"Any amount of traffic may enter and leave at {format_list(names)}, which could not "
            "be read, without crossing a link. No coverage figure includes that traffic."
        ),
        remedy="Gather again when it can be reached.",
    )
