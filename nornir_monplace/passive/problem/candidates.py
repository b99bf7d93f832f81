"""The candidates that a plan selects from, and the limits that they share."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.demand_targets import compute_min_path_shares
from nornir_monplace.traffic.guarantee.requirement import Requirement
from nornir_monplace.traffic.routed_traffic import Traffic

COLLECTOR = "the collector"


@dataclass(frozen=True, eq=False)
class Candidates:
    """The candidates of one planning problem. Arrays are indexed like `entries`."""

    traffic: Traffic
    policy: PassivePolicy
    entries: tuple[Candidate, ...]
    # By listed demand: the share to cover (the paper's h), and the minimum sampling probability.
    min_shares: Floats
    min_probabilities: Floats
    # Monitors that every plan includes unchanged. The `given` candidates hold their arcs.
    given: tuple[Monitor, ...] = ()
    given_samples_per_s: float = 0.0
    # Capacity remaining for managed monitors: samples/s by limit; interfaces and distinct N by
    # device.
    sample_headroom: Mapping[str, float] = field(default_factory=dict)
    ports_left: Mapping[str, int] = field(default_factory=dict)
    rates_left: Mapping[str, int] = field(default_factory=dict)
    # Whether some LAG has `given` samplers on only part of its members, so that no candidate
    # represents it.
    partly_seen: bool = False
    # Set if the goal applies to guaranteed coverage; None on the basis `estimate`.
    requirement: Requirement | None = None
    # Under `minimize: devices`: the limit on exporters in the current search.
    max_devices: int | None = None

    def __len__(self) -> int:
        return len(self.entries)

    def select_subset(self, indexes: Ints) -> Candidates:
        return replace(self, entries=tuple(self.entries[j] for j in indexes))

    def with_policy(self, **changes: Any) -> Candidates:
        return replace(self, policy=self.policy.model_copy(update=changes))

    def build_monitors(self, rates: Ints) -> tuple[Monitor, ...]:
        """Return the `given` monitors, and one for each candidate with a non-zero entry
        in `rates`.
        """
        managed = [
            port.build_monitor(int(n))
            for p, n in zip(self.entries, rates, strict=True)
            if n and not p.given
            for port in p.ports
        ]
        return tuple(sorted([*managed, *self.given], key=lambda m: (m.device, m.interface)))

    def get_column(self, name: str) -> Floats:
        """Return the `Candidate` field `name` of every candidate, as floats."""
        return np.array([getattr(candidate, name) for candidate in self.entries], float)

    @cached_property
    def sees(self) -> csr_array:
        """The candidate-by-arc incidence matrix."""
        arcs = [arc for candidate in self.entries for arc in candidate.covered_arcs]
        starts = np.cumsum([0] + [len(candidate.covered_arcs) for candidate in self.entries])
        shape = (len(self), self.traffic.network.arc_count)
        return csr_array((np.ones(len(arcs)), np.array(arcs, int), starts), shape=shape)

    @cached_property
    def is_managed(self) -> Bools:
        return self.get_column("given") == 0

    @cached_property
    def monitor_counts(self) -> Floats:
        """By candidate: its weight in `max_monitors`, or 0 if it is unmanaged."""
        return self.get_column("monitor_count") * self.is_managed

    @cached_property
    def fixed(self) -> Bools:
        return self.get_column("fixed") > 0

    @cached_property
    def deployed(self) -> Bools:
        return np.array([candidate.deployed_rate is not None for candidate in self.entries], bool)

    @cached_property
    def full_rates(self) -> Ints:
        """The N at which each candidate covers all that it can."""
        return np.array([candidate.monitor.rate for candidate in self.entries], np.int64)

    @cached_property
    def preferred(self) -> Bools:
        """A mask of the candidates that are deployed and not fixed."""
        return self.deployed & ~self.fixed

    @cached_property
    def min_costs(self) -> Floats:
        """The cost of each at its slowest rate."""
        return np.array([p.cost + p.compute_running_cost(p.slowest) for p in self.entries], float)

    @cached_property
    def full_samples_per_s(self) -> Floats:
        return self.get_column("pps") / np.maximum(self.full_rates, 1)

    @cached_property
    def min_seen_shares(self) -> Floats:
        """By listed demand: the share that must cross a monitor, whatever the rates."""
        required = self.min_probabilities
        if not required.any():
            return self.min_shares
        # A demand is seen on whole paths; failures may split it further.
        smallest = 1e-4 if self.policy.survive != "none" else compute_min_path_shares(self.traffic)
        required_shares = (required > 0) * np.clip(required, smallest, 1)
        return np.maximum(self.min_shares, required_shares)

    @cached_property
    def indexes_by_device(self) -> dict[str, list[int]]:
        """The indexes of the managed candidates, by device."""
        indexes = defaultdict(list)
        for j in np.flatnonzero(self.is_managed).tolist():
            for port in self.entries[j].ports:
                indexes[port.monitor.device].append(j)
        return dict(indexes)

    @cached_property
    def device_incidence(self) -> csr_array:
        """The device-by-candidate matrix of port counts, with the `given` candidates."""
        rows: dict[str, int] = {}
        entries = [
            (rows.setdefault(port.monitor.device, len(rows)), j)
            for j, candidate in enumerate(self.entries)
            for port in candidate.ports
        ]
        row, column = np.array(entries, int).reshape(-1, 2).T
        return csr_array((np.ones(len(row)), (row, column)), (len(rows), len(self)))

    @cached_property
    def loads(self) -> csr_array:
        """The limit-by-candidate matrix of packets/s that count against each limit in
        `sample_headroom`.
        """
        row = {name: i for i, name in enumerate(self.sample_headroom)}
        entries = [
            (part * candidate.pps, row[name], j)
            for j, candidate in enumerate(self.entries)
            for name, part in candidate.loads
        ]
        pps, rows, columns = np.array(entries, float).reshape(-1, 3).T
        return csr_array((pps, (rows.astype(int), columns.astype(int))), (len(row), len(self)))

    def compute_samples_per_s(self, rates: Ints) -> float:
        """Return the samples/s of the managed monitors at `rates`."""
        return float(self.get_column("pps") @ compute_probabilities(rates))

    def compute_running_cost(self, rates: Ints) -> float:
        return float(
            sum(p.compute_running_cost(n) for p, n in zip(self.entries, rates, strict=True) if n)
        )

    def compute_cost(self, rates: Ints) -> float:
        return float(self.get_column("cost") @ (rates > 0)) + self.compute_running_cost(rates)


def compute_probabilities(rates: Ints) -> Floats:
    """1/N, and 0 where there is no monitor."""
    return (rates > 0) / np.maximum(rates, 1)
