"""`bidirectional`: `coverage` counts only the traffic whose reverse crosses the same tap.

A round trip is covered by any tap that both of its paths cross. So the goal is a partial set cover
too, with a set for each round trip in place of each path.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, override

import numpy as np
from scipy.sparse import block_diag, csr_array, hstack, vstack

from nornir_monplace.common.deadline import NO_DEADLINE
from nornir_monplace.common.quantities import format_share
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.base import Ints
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.demands import DemandRows
from nornir_monplace.passive.goals.goal import REPLAN_REMEDY, EvaluatedPlan, Goal, Violation
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.demand_targets import get_effective_basis
from nornir_monplace.passive.problem.round_trips import (
    add_reverse_demands,
    compute_bidirectional_coverage,
    find_reverse_demands,
    iter_round_trips,
)
from nornir_monplace.passive.problem.scenarios import Scenarios, build_scenarios, deduplicate_rows
from nornir_monplace.passive.program import Program
from nornir_monplace.traffic.build import attach_listed_demands
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE
from nornir_monplace.traffic.routed_traffic import Traffic

# The search is refused above this many round trips, which would not fit in memory.
_MAX_ROUND_TRIPS = 20_000_000
# The weight of a demand's one-way copy. It adds far less to the coverage than the search's slack.
_ONE_WAY_WEIGHT = 1e-14


class BidirectionalGoal(Goal):
    order = 15
    fits_set_cover = True
    holds_after_failure = True
    relaxed_values: ClassVar = {"bidirectional": False}

    @override
    def validate(self, traffic: Traffic, policy: PassivePolicy) -> None:
        if policy.monitor != "tap":
            raise InputError(
                "`bidirectional: true` is a goal for taps, and the policy has `monitor: sampler`. "
                "Set `monitor: tap`, or remove `bidirectional`."
            )
        has_history = traffic.history is not None
        conflicts = {
            "a history and `survive`": has_history and policy.survive != "none",
            "a history and a limit": has_history and policy.maximises,
            "`basis: any_routing`": policy.basis == "any_routing",
            "`minimize: samples`": policy.minimize == "samples",
            "`accuracy`": policy.accuracy is not None,
            "`collector_samples_per_s`": policy.collector_samples_per_s is not None,
        }
        if name := next((name for name, is_set in conflicts.items() if is_set), None):
            raise InputError(
                f"`bidirectional: true` cannot be computed together with {name}. "
                "Remove one of them."
            )

    @override
    def check_candidates(self, candidates: Candidates) -> None:
        if get_effective_basis(candidates.traffic, candidates.policy) == "any_routing":
            raise GoalError(
                "`bidirectional: true` needs known routes, and the counters were not shown to fit "
                "them. Gather the forwarding tables, or give --demands."
            )

    @override
    def extend_demands(self, traffic: Traffic) -> Traffic:
        return add_reverse_demands(traffic) if traffic.is_listed else traffic

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        required = plan.policy.min_coverage
        if not required or not plan.traffic.total_bps:
            return
        reached = compute_bidirectional_coverage(plan.traffic, plan.monitors)
        if reached < required - ROUNDING_TOLERANCE:
            label = "" if plan.traffic.origin == "given" else " of the estimate"
            finding = Finding(
                id="bidirectional-below-goal",
                severity="error",
                message=f"{format_share(reached)}{label} is seen in both directions at one tap; "
                f"the goal is {format_share(required)}.",
                remedy=REPLAN_REMEDY,
                shortfall=required - reached,
            )
            yield Violation("bidirectional", finding, attained_fraction=reached / required)

    @override
    def add_rows(self, program: Program) -> None:
        """For the guarantee's search, all round trips are one demand with a minimum share."""
        candidates = program.candidates
        if candidates.requirement is None:
            return
        is_merged = np.zeros(len(candidates.traffic.network.routers), bool)
        traffic = add_reverse_demands(attach_listed_demands(candidates.traffic, None, is_merged))
        scenarios = build_scenarios(traffic, candidates.sees, NO_DEADLINE, survive="none")
        assert scenarios is not None
        demands = traffic.demands
        sets, shares = _build_round_trip_sets(
            scenarios, np.arange(len(demands)), find_reverse_demands(demands)
        )
        volumes = csr_array(demands.bps[None] / traffic.total_bps) @ shares
        total = Scenarios(sets, volumes, np.zeros(1, int), np.arange(2), scenarios.is_crossed_twice)
        rows = DemandRows(total, np.array([candidates.policy.coverage]), program.lp, program.placed)
        program.separators.append(rows.separate)
        program.cover_checks.append(rows.is_satisfied)

    @override
    def restate_set_cover(
        self, candidates: Candidates, scenarios: Scenarios
    ) -> tuple[Candidates, Scenarios]:
        """Each demand is on its round trips. A copy on its paths carries the other goals."""
        demands = candidates.traffic.demands
        demand_count = len(demands)
        has_copies = candidates.policy.count_once or bool(candidates.min_shares.any())
        demand, forward, reverse, starts = _pair_routings(scenarios, find_reverse_demands(demands))
        sets, shares = _build_round_trip_sets(scenarios, forward, reverse)
        if not has_copies:
            return candidates, Scenarios(sets, shares, demand, starts, scenarios.is_crossed_twice)
        sets = csr_array(vstack([sets, scenarios.sets], format="csr"))
        shares = csr_array(block_diag([shares, scenarios.shares[forward]], format="csr"))
        # Sort the rows by scenario, then by demand.
        scenario = np.repeat(np.arange(scenarios.count), np.diff(starts))
        order = np.argsort(np.tile(scenario, 2), kind="stable")
        demand = np.append(demand, demand + demand_count)[order]
        doubled = replace(
            demands,
            source=np.tile(demands.source, 2),
            target=np.tile(demands.target, 2),
            bps=np.append(demands.bps, demands.bps * _ONE_WAY_WEIGHT),
            pps=None,
        )
        candidates = replace(
            candidates,
            traffic=replace(candidates.traffic, demands=doubled),
            min_shares=np.append(np.zeros(demand_count), candidates.min_shares),
            min_probabilities=np.zeros(2 * demand_count),
        )
        return candidates, Scenarios(
            sets, shares[order], demand, 2 * starts, scenarios.is_crossed_twice
        )


def _pair_routings(scenarios: Scenarios, reverse_demand: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The demand, forward routing and reverse routing of each pair, and each scenario's start.

    A failure makes a new pair of each demand that it moves in either direction.
    """
    blocks = []
    for scenario in range(scenarios.count):
        start = scenarios.starts[scenario]
        stop = scenarios.starts[scenario + 1]
        moved = scenarios.demand[start:stop]
        moved, routing = np.union1d(moved, reverse_demand[moved]), scenarios.get_routings(scenario)
        forward_routing = routing[moved]
        reverse_routing = routing[reverse_demand[moved]]
        blocks.append(np.array([moved, forward_routing, reverse_routing]))
    demand, forward, reverse = np.hstack(blocks)
    return demand, forward, reverse, np.cumsum([0, *(block.shape[1] for block in blocks)])


def _build_round_trip_sets(
    scenarios: Scenarios, forward: Ints, reverse: Ints
) -> tuple[csr_array, csr_array]:
    """The distinct sets of taps that round trips cross, and pairs of routings by those sets."""
    # An unrouted reverse demand maps to an appended empty set, so that its forward demand still
    # counts.
    sets = csr_array(vstack([scenarios.sets, csr_array((1, scenarios.sets.shape[1]))], "csr"))
    shares = csr_array(hstack([scenarios.shares, csr_array(1.0 * ~scenarios.routed[:, None])]))
    shares.sum_duplicates()
    out, back = shares[forward][:, :-1], shares[reverse]
    count = int(np.diff(out.indptr).astype(np.int64) @ np.diff(back.indptr))
    if count > _MAX_ROUND_TRIPS:
        raise InputError(
            f"`bidirectional: true` needs {count:,} pairs of equal-cost paths, and the limit is "
            f"{_MAX_ROUND_TRIPS:,}. Set `candidates: edge`, or plan a part of the network."
        )
    rows, values, columns = [], [], []
    blocks: list[csr_array] = []
    for row, share, shared in iter_round_trips(sets, out, back):
        block, column = deduplicate_rows(shared)
        columns.append(column + sum(earlier.shape[0] for earlier in blocks))
        rows.append(row)
        values.append(share)
        blocks.append(block)
    distinct, merged = deduplicate_rows(csr_array(vstack(blocks, format="csr")))
    indices = np.concatenate(rows), merged[np.concatenate(columns)]
    return distinct, csr_array((np.concatenate(values), indices), (len(forward), distinct.shape[0]))
