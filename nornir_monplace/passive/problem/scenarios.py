"""Failure scenarios: paths as the sets of candidates that they cross, before and after each."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array, vstack

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import get_forward_arc, get_reverse_arc
from nornir_monplace.model.passive_policy import Survive
from nornir_monplace.model.traffic import Paths
from nornir_monplace.routing.outage import Outage, get_failed_links
from nornir_monplace.routing.paths import route_demands
from nornir_monplace.traffic.failures import list_failures
from nornir_monplace.traffic.routed_traffic import Traffic


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The routings of all scenarios. A *routing* is one distribution of a demand over paths.

    The first routings are those of the demands with every link up: scenario 0. Each failure that
    moves traffic is one more scenario, and adds a routing for each demand that it moves.
    """

    # Sets by candidates, each distinct set once.
    sets: csr_array
    # Routings by sets: the share of the demand on each. Empty for a demand that is cut off.
    shares: csr_array
    # The demand of each routing, and where each scenario's routings start.
    demand: Ints
    starts: Ints
    # The candidates that some path crosses twice with every link up.
    is_crossed_twice: Bools

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def routed(self) -> Bools:
        return np.diff(self.shares.indptr) > 0

    def get_routings(self, scenario: int) -> Ints:
        """The routing that each demand takes in a scenario."""
        routing_by_demand = np.arange(self.starts[1])
        moved = np.arange(self.starts[scenario], self.starts[scenario + 1])
        routing_by_demand[self.demand[moved]] = moved
        return routing_by_demand

    def compute_set_volumes(self, scenario: int, bps: Floats) -> Floats:
        """The traffic on each set when the demands are `bps`."""
        by_routing = np.zeros(len(self.demand))
        by_routing[self.get_routings(scenario)] = bps
        return self.shares.T @ by_routing

    def sum_by_scenario(self, bps: Floats, by_routing: Floats) -> Floats:
        """By scenario: the sum of each demand times the value of the routing that it takes."""
        first = self.starts[1]
        demand = self.demand[first:]
        change = bps[demand] * (by_routing[first:] - by_routing[demand])
        return bps @ by_routing[:first] + np.bincount(self._scenario[first:], change, self.count)

    @cached_property
    def _scenario(self) -> Ints:
        return np.repeat(np.arange(self.count), np.diff(self.starts))

    def compute_routing_coverage(self, selected: Bools) -> Floats:
        """Return the share of each routing that crosses a candidate in `selected`."""
        shares = self.shares @ (self.sets @ selected.astype(float) > 0).astype(float)
        return np.where(shares > 1 - 1e-12, 1.0, shares)


def build_scenarios(
    traffic: Traffic, sees: csr_array, deadline: Deadline, *, survive: Survive
) -> Scenarios | None:
    """Return the scenarios for `survive`, or None if `deadline` expires before every failure is
    routed. `sees` is the candidate-by-arc incidence matrix.
    """
    seen_by = csr_array((sees != 0).T, dtype=np.float32)
    routed = [(np.arange(len(traffic.demands)), traffic.paths)]
    crossed = [traffic.paths.arcs @ seen_by]
    if len(traffic.demands) and (failures := list_failures(traffic.network, survive)):
        on_arc = traffic.paths.compute_arc_shares().tocsc()
        for number, failure in enumerate(failures, 1):
            if deadline.expired:
                return None
            deadline.report_progress(f"Placement: rerouting round failure {number:,}")
            links = get_failed_links(failure.outage)
            arcs = [*failure.moved_arcs, *map(get_forward_arc, links), *map(get_reverse_arc, links)]
            if len(moved := np.unique(on_arc[:, arcs].indices)):
                routed.append((moved, paths := _reroute_demands(traffic, moved, failure.outage)))
                arc_map = failure.build_arc_map(sees.shape[1]) if failure.moved_arcs else None
                crossed.append(paths.arcs @ (seen_by if arc_map is None else arc_map @ seen_by))

    is_crossed_twice = np.zeros(sees.shape[0], bool)
    is_crossed_twice[crossed[0].indices[crossed[0].data > 1]] = True
    sets, set_of_path = deduplicate_rows(vstack(crossed, "csr") if crossed[1:] else crossed[0])
    starts = np.cumsum([0] + [len(moved) for moved, _ in routed])
    path_counts = [np.bincount(p.demand, minlength=p.demand_count) for _, p in routed]
    shares = csr_array(
        (
            np.concatenate([paths.share for _, paths in routed]),
            set_of_path,
            np.concatenate([[0], *path_counts]).cumsum(),
        ),
        shape=(starts[-1], sets.shape[0]),
    )
    return Scenarios(
        sets, shares, np.concatenate([moved for moved, _ in routed]), starts, is_crossed_twice
    )


def _reroute_demands(traffic: Traffic, moved: Ints, outage: Outage) -> Paths:
    demands = traffic.demands
    explicit_paths = demands.explicit_paths
    moved_demands: Demands = replace(
        demands,
        source=demands.source[moved],
        target=demands.target[moved],
        bps=demands.bps[moved],
        pps=None,
        explicit_paths={
            i: explicit_paths[d]
            for i, d in enumerate(moved.tolist() if explicit_paths else ())
            if d in explicit_paths
        },
    )
    return route_demands(traffic.network, moved_demands, outage)


def deduplicate_rows(matrix: csr_array) -> tuple[csr_array, Ints]:
    """Each pattern of entries once, as ones, and the pattern of each row."""
    keys = compute_row_fingerprints(matrix)
    order = np.argsort(keys)
    is_first = np.ones(len(keys), bool)
    is_first[1:] = np.diff(keys[order]) != 0
    # Order patterns by first occurrence, which preserves the rows' locality in the network.
    first_row = np.minimum.reduceat(order, np.flatnonzero(is_first)) if len(keys) else order
    keep_mask = np.zeros(len(keys), bool)
    keep_mask[first_row] = True
    pattern = np.empty(len(keys), np.int32)
    pattern[order] = (np.cumsum(keep_mask) - 1)[first_row][np.cumsum(is_first) - 1]
    rows = matrix[np.flatnonzero(keep_mask)]
    return csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape), pattern


@lru_cache(maxsize=256)
def generate_column_keys(columns: int) -> Ints:
    return np.random.default_rng(0).integers(2**64, size=columns, dtype=np.uint64)


def compute_row_fingerprints(matrix: csr_array) -> Ints:
    """A 64-bit fingerprint of each row's pattern: the sum of a random key for each column."""
    keys = generate_column_keys(matrix.shape[1])
    prefix_sums = np.zeros(matrix.nnz + 1, np.uint64)
    np.cumsum(keys[matrix.indices], out=prefix_sums[1:])
    return np.diff(prefix_sums[matrix.indptr])
