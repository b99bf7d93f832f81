"""The any-routing guarantee: it holds on any paths at all, such as tunnels and static routes.

Give each arc its load as its capacity and remove the monitored arcs. No more traffic is unseen
than the maximum flow from where traffic enters to where it leaves. The LP here is its dual, the
minimum cut, which also allows for slow samplers: each router has a potential, and each arc pays
for the drop across it that its monitors do not cover.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import override

import numpy as np
from scipy.sparse import csr_array, hstack

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.network import Network, get_arc_slice
from nornir_monplace.routing.outage import Outage, get_failed_links
from nornir_monplace.solver.builder import ProgramBuilder
from nornir_monplace.solver.incremental import IncrementalLp
from nornir_monplace.solver.ortools import Solution
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.guarantee.bounds import (
    CounterBounds,
    get_ends_with_terminals,
    sum_by_router,
)
from nornir_monplace.traffic.guarantee.case import Certificate, GuaranteeCase, Hazards, Start
from nornir_monplace.traffic.guarantee.envelope import Envelope, build_single_chords
from nornir_monplace.traffic.guarantee.positive_parts import PositiveParts
from nornir_monplace.traffic.terminals import Terminals


class AnyRoutingCase(GuaranteeCase):
    """Nodes are the routers, and then one source and one sink."""

    def __init__(
        self,
        network: Network,
        terminals: Terminals,
        bounds: CounterBounds,
        failed: Outage | None = None,
        cut_off_bps: float = 0.0,
    ) -> None:
        routers = len(network.routers)
        self.source, self.sink = routers, routers + 1
        tail, head = get_ends_with_terminals(network, terminals)
        self.unknown_in_bps, self.unknown_out_bps = _compute_imbalance(network, terminals, bounds)
        high = bounds.high_bps.copy()
        if failed is not None:
            # Rerouted traffic may load any link with any amount.
            high[(tail >= 0) & (head >= 0)] = np.inf
            for link in get_failed_links(failed):
                high[get_arc_slice(link)] = 0
        # A router whose own traffic has no counter is itself both the source and the sink.
        is_open = np.zeros(routers + 1, bool)
        is_open[[*terminals.router[terminals.is_router], -1]] = True
        self.tail = np.where(is_open[tail], self.source, tail)
        self.head = np.where(is_open[head], self.sink, head)
        self.head[terminals.enters[terminals.is_left_out]] = self.sink
        for arcs in (terminals.enters, terminals.leaves):
            self.tail[arcs[terminals.is_router]] = self.head[arcs[terminals.is_router]] = self.sink
        super().__init__(terminals, replace(bounds, high_bps=high), cut_off_bps)

    @override
    def add_rows(
        self, builder: ProgramBuilder, hazards: Hazards, lines: Envelope, level: Ints
    ) -> _Rows:
        return _Rows(self, builder, hazards, lines, level)

    @override
    def _build_envelopes(self, sampling: ArcSampling) -> list[Envelope]:
        return build_single_chords(sampling)

    @override
    def _iter_heuristic_prices(self, hazard: Floats, lines: Envelope) -> Iterator[Floats]:
        """The cuts where traffic enters, and where it leaves."""
        nodes = np.arange(self.sink + 1)
        yield (nodes == self.source).astype(float)
        yield (nodes != self.sink).astype(float)

    @override
    def _build_certificate(self, prices: Floats, hazard: Floats, lines: Envelope) -> Certificate:
        potential = prices.clip(0, min(lines.top, prices[self.source]))
        drop = potential[self.tail] - potential[self.head] - lines.slopes[0] * hazard
        level, inside = float(potential[self.source]), potential[: self.source]
        unknown_bps = self.unknown_in_bps @ (level - inside) + self.unknown_out_bps @ inside
        return Certificate(level, drop * (drop > 1e-11), np.zeros(len(drop)), float(unknown_bps))


def _compute_imbalance(
    network: Network, terminals: Terminals, bounds: CounterBounds
) -> tuple[Floats, Floats]:
    """Return, by router, the traffic that must enter and leave through unknown ports to balance its
    counters. Zero if `bounds.fits_routes`.
    """
    min_sent, min_received = sum_by_router(network, terminals, bounds.low_bps)
    max_sent, max_received = sum_by_router(network, terminals, bounds.high_bps)
    if bounds.fits_routes:
        return np.zeros(len(min_sent)), np.zeros(len(min_sent))
    with np.errstate(invalid="ignore"):
        entering = np.where(min_sent > max_received, max_sent - min_received, 0)
        leaving = np.where(min_received > max_sent, max_received - min_sent, 0)
    return np.nan_to_num(entering, posinf=min_sent.sum()), np.nan_to_num(
        leaving, posinf=min_received.sum()
    )


class _Rows:
    def __init__(
        self,
        case: AnyRoutingCase,
        builder: ProgramBuilder,
        hazards: Hazards,
        lines: Envelope,
        level: Ints,
    ) -> None:
        self.case, slope, arcs = case, lines.slopes[0], np.arange(len(case.tail))
        nodes = np.arange(case.sink + 1)
        self.potential = potential = builder.add_columns(
            len(nodes), 0, lines.top * (nodes != case.sink)
        )
        drops = csr_array(
            (
                np.repeat([1.0, -1.0], len(arcs)),
                (np.tile(arcs, 2), np.append(case.tail, case.head)),
            ),
            (len(arcs), len(nodes)),
        )
        matrix = csr_array(hstack([drops, hazards.variable * -slope], format="csr"))
        self.cut = PositiveParts(
            builder,
            [(matrix, -slope * hazards.constant)],
            np.append(potential, hazards.columns),
            case.bounds.high_bps / case.unit_bps,
            hazards.compute_equivalence_classes(case.tail, case.head),
            np.diff(hazards.variable.indptr) > 0,
        )
        inside, source = potential[: case.source], potential[[case.source]]
        builder.add_constraints((1, inside), (-1, np.repeat(source, len(inside))), high=0)
        total = max(case.min_total_bps / case.unit_bps, 1e-6)
        entering, leaving = (
            case.unknown_in_bps / case.unit_bps,
            case.unknown_out_bps / case.unit_bps,
        )
        unknown = [(entering.sum(), source), (leaving - entering, inside)]
        builder.add_constraint([*self.cut.sum, *unknown, (total, level), (-total, source)], high=0)

    def separate(self, values: Floats) -> bool:
        return self.cut.separate(values)

    def warm_up(
        self, lp: IncrementalLp, start: Start, multiplier: float, deadline: Deadline
    ) -> None:
        """Do nothing: this LP is small enough to need no warm start."""

    def store_solution(self, solution: Solution) -> None:
        assert solution.values is not None
        self.case.prices.append(solution.values[self.potential])
