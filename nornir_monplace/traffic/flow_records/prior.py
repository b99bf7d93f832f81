"""From flow records to a prior for the traffic matrix between routers."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import Flows, check_tolerance
from nornir_monplace.model.network import Network
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix
from nornir_monplace.traffic.flow_records.attribution import FlowAttributor
from nornir_monplace.traffic.flow_records.blending import Measurement, blend_measurements
from nornir_monplace.traffic.flow_records.findings import iter_record_findings
from nornir_monplace.traffic.flow_records.pair_shares import PairShares, Shares
from nornir_monplace.traffic.flow_records.volumes import (
    FlowPath,
    ObservationPoint,
    Reason,
    Volume,
    compute_sampled_volumes,
)

# A coarser grouping of a sampler's records is used only if it holds this much more of them.
_MIN_VOLUME_RATIO = 1.05


class SampledPrior(NamedTuple):
    # Routers by routers, in bit/s. None when no record could be used.
    bps: Floats | None
    findings: tuple[Finding, ...]


def build_sampled_prior(
    network: Network, estimate: FactoredMatrix, flows: Flows, tolerance: float, deadline: Deadline
) -> SampledPrior:
    """Return the prior from blending `flows` with `estimate`, the matrix estimated from the
    counters alone.
    """
    check_tolerance(tolerance)
    estimate_bps = estimate.by_router
    entries, exits = (set(np.flatnonzero(estimate_bps.sum(axis)).tolist()) for axis in (1, 0))
    sampled = compute_sampled_volumes(
        network, flows, FlowAttributor(network, entries, exits), tolerance
    )
    shares = PairShares(network, estimate.graph, estimate_bps)
    unattributed: dict[Reason, Counter[str]] = defaultdict(Counter, sampled.left_out)
    measurements: list[Measurement] = []
    for observation_point, volumes in sampled.volumes.items():
        groups = _Groups(shares, observation_point, estimate_bps, volumes)
        measurements += groups.iter_measurements()
        for reason, records in groups.iter_unattributed():
            unattributed[reason][network.routers[observation_point.router].name] += records
    findings = tuple(iter_record_findings(network, flows, unattributed))
    if not measurements:
        return SampledPrior(None, findings)
    blended = blend_measurements(
        estimate_bps.ravel(), shares.build_counter_matrix(), measurements, deadline
    )
    return SampledPrior(blended.reshape(estimate_bps.shape), findings)


class _Groups:
    """The records of one observation point, grouped by each attribute that they have."""

    def __init__(
        self,
        shares: PairShares,
        observation_point: ObservationPoint,
        estimate_bps: Floats,
        volumes: Mapping[FlowPath, Volume],
    ) -> None:
        self._routers, self._estimate_bps = len(estimate_bps), estimate_bps.ravel()
        self._egress, self._through = (
            observation_point.egress,
            shares.compute_point_shares(observation_point),
        )
        self._sources, self._targets = np.divmod(self._through.pairs, self._routers)
        others = dict.fromkeys(flow_path.other for flow_path in volumes if flow_path.other)
        self._turns = {
            other: shares.compute_turn_shares(observation_point, other) for other in others
        }
        self._volumes = volumes
        self._routed = {
            flow_path: volume for flow_path, volume in volumes.items() if self._is_routed(flow_path)
        }
        self._total = Volume.sum(volumes.values())
        # Uneven hashing may put more on a link than the even splits of any matrix do.
        expected_bps = self._estimate_bps[self._through.pairs] @ self._through.shares
        self._scale = min(1.0, float(expected_bps) / self._total.bps)

    def _is_routed(self, flow_path: FlowPath) -> bool:
        fits = np.ones(len(self._sources), bool)
        for endpoint, routers in (
            (flow_path.source, self._sources),
            (flow_path.target, self._targets),
        ):
            if endpoint is not None:
                fits &= routers == endpoint
        if (
            flow_path.target is None
            and flow_path.other is not None
            and not len(self._turns[flow_path.other].pairs)
        ):
            return False
        return bool(fits.any())

    def iter_unattributed(self) -> Iterator[tuple[Reason, int]]:
        for flow_path, volume in self._volumes.items():
            if flow_path not in self._routed:
                yield "route", volume.records
            elif flow_path.target is None:
                pairs = (self._turns[flow_path.other] if flow_path.other else self._through).pairs
                if np.ptp(pairs % self._routers):
                    yield "way out", volume.records

    def iter_measurements(self) -> Iterator[Measurement]:
        """From the finest grouping to the coarsest: both ends, either end, then the next link."""
        by_pair: dict[int, float] = defaultdict(float)
        by_target: dict[int, float] = defaultdict(float)
        by_source: dict[int, float] = defaultdict(float)
        by_turn: dict[ObservationPoint, float] = defaultdict(float)
        for flow_path, volume in self._routed.items():
            if flow_path.source is not None:
                by_source[flow_path.source] += volume.bps
            if flow_path.target is not None:
                by_target[flow_path.target] += volume.bps
            if flow_path.source is not None and flow_path.target is not None:
                by_pair[flow_path.source * self._routers + flow_path.target] += volume.bps
            if flow_path.other is not None and len(self._turns[flow_path.other].pairs):
                by_turn[flow_path.other] += volume.bps
        if paired_bps := sum(by_pair.values()):
            yield self._measure_by_label(self._through.pairs, by_pair)
        for labels, by_label in ((self._targets, by_target), (self._sources, by_source)):
            if sum(by_label.values()) > _MIN_VOLUME_RATIO * paired_bps and np.ptp(labels):
                yield self._measure_by_label(labels, by_label)
        # A turn constrains the target of ingress samples, and the source of egress samples.
        by_remote_end = by_source if self._egress else by_target
        if sum(by_turn.values()) > _MIN_VOLUME_RATIO * sum(by_remote_end.values()):
            rows = _stack_rows([self._turns[other] for other in by_turn], len(self._estimate_bps))
            yield self._build_measurement(rows, np.array(list(by_turn.values())))

    def _measure_by_label(self, labels: Ints, bps_by_label: Mapping[int, float]) -> Measurement:
        names, group = np.unique(labels, return_inverse=True)
        shape = (len(names), len(self._estimate_bps))
        rows = csr_array((self._through.shares, (group, self._through.pairs)), shape=shape)
        bps = np.array([bps_by_label.get(name, 0.0) for name in names.tolist()])
        # A group without records is measured as 0, unless its estimate is at most twice
        # `unattributed_bps`.
        unattributed_bps = self._total.bps - bps.sum()
        retained = np.flatnonzero((bps > 0) | (rows @ self._estimate_bps > 2 * unattributed_bps))
        return self._build_measurement(rows[retained], bps[retained])

    def _build_measurement(self, rows: csr_array, bps: Floats) -> Measurement:
        return Measurement(rows, self._scale * bps, self._scale * self._total.dispersion_bps)


def _stack_rows(rows: list[Shares], pairs: int) -> csr_array:
    starts = np.cumsum([0, *(len(row.pairs) for row in rows)])
    entries = np.concatenate([row.shares for row in rows]), np.concatenate([r.pairs for r in rows])
    return csr_array((*entries, starts), shape=(len(rows), pairs))
