"""Traffic on its paths: demands that are listed one by one, or an estimate, or both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network
from nornir_monplace.model.traffic import Paths, TrafficOrigin
from nornir_monplace.routing.outage import Outage
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix
from nornir_monplace.traffic.guarantee.counters import Counters
from nornir_monplace.traffic.over_time.bounds import HistoryEvaluator


@dataclass(frozen=True, eq=False)
class Estimate:
    bps: FactoredMatrix
    pps: FactoredMatrix
    # Whether `Traffic.demands` lists the entire estimate.
    is_listed: bool = False


@dataclass(frozen=True, eq=False)
class Traffic:
    network: Network
    # All explicit demands or, for an estimate, only those that a goal refers to.
    demands: Demands
    paths: Paths
    # Packets per second of each demand: measured, or from the assumed packet size.
    pps: Floats
    origin: TrafficOrigin = "given"
    findings: tuple[Finding, ...] = ()
    # `estimate` is set only without explicit demands; `counters` only if the network also has
    # loads.
    estimate: Estimate | None = None
    counters: Counters | None = None
    # The link or links that are taken to be down.
    failed: Outage | None = None
    # The same counters in many other intervals.
    history: HistoryEvaluator | None = None

    @property
    def is_listed(self) -> bool:
        return self.estimate is None or self.estimate.is_listed

    @cached_property
    def path_bps(self) -> Floats:
        return self.demands.bps[self.paths.demand] * self.paths.share

    @cached_property
    def total_bps(self) -> float:
        """The total bit/s of the traffic that has a path."""
        return float(self.path_bps.sum()) if self.estimate is None else self.estimate.bps.total

    @cached_property
    def arc_bps(self) -> Floats:
        """By arc: the measured load if the traffic is estimated, the arc has a counter and `failed`
        is None; otherwise the sum of its demands.
        """
        if self.estimate is None:
            return self.path_bps @ self.paths.arcs
        return self._merge_measured_loads(
            self.estimate.bps.terminals.measured_bps, self.estimate.bps.loads
        )

    @cached_property
    def arc_pps(self) -> Floats:
        if self.estimate is None:
            return (self.pps[self.paths.demand] * self.paths.share) @ self.paths.arcs
        bps, pps = self.estimate.bps.loads, self.estimate.pps.loads
        per_bit = np.divide(
            pps, bps, out=np.full(len(bps), pps.sum() / (bps.sum() or 1)), where=bps > 0
        )
        counted = self.estimate.pps.terminals.measured_pps
        packets = per_bit[: self.network.arc_count] * self.arc_bps
        return self._merge_measured_loads(np.where(counted > 0, counted, np.nan), packets)

    def _merge_measured_loads(self, measured: Floats, estimated: Floats) -> Floats:
        measured, estimated = (by_arc[: self.network.arc_count] for by_arc in (measured, estimated))
        return np.where(np.isnan(measured) | (self.failed is not None), estimated, measured)
