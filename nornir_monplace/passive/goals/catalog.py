"""The one list of goals, and what every command computes by iterating over it."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive import goals
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, Violation
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.demand_targets import is_guaranteed
from nornir_monplace.passive.problem.scenarios import Scenarios
from nornir_monplace.passive.program import Program, RateProgram
from nornir_monplace.traffic.build import attach_listed_demands
from nornir_monplace.traffic.routed_traffic import Traffic

# Above this many pairs of ports, demands to equivalent ports of one router are merged.
_MAX_UNMERGED_PAIRS = 250_000


@cache
def load_goals() -> tuple[Goal, ...]:
    """An instance of each `Goal` subclass that a module of this package defines."""
    modules = [import_module(m.name) for m in iter_modules(goals.__path__, f"{goals.__name__}.")]
    instances = [
        member()
        for module in modules
        for member in vars(module).values()
        if isinstance(member, type) and issubclass(member, Goal) and member is not Goal
        if member.__module__ == module.__name__
    ]
    return tuple(sorted(instances, key=lambda goal: goal.order))


def list_goals(policy: PassivePolicy) -> list[Goal]:
    return [goal for goal in load_goals() if goal.is_active(policy)]


def find_violations(plan: EvaluatedPlan) -> list[Violation]:
    """Return the violations of `plan` in its scenario. If `plan.traffic.failed` is set, check only
    the goals with `holds_after_failure`.
    """
    return [
        violation
        for goal in list_goals(plan.policy)
        if plan.traffic.failed is None or goal.holds_after_failure
        for violation in goal.find_violations(plan)
    ]


def validate_goals(traffic: Traffic, policy: PassivePolicy) -> None:
    """Raises InputError for a selector that matches nothing. Call `list_goal_demands` first."""
    for goal in list_goals(policy):
        goal.validate(traffic, policy)


def list_goal_demands(
    traffic: Traffic, policy: PassivePolicy, *, for_search: bool = False
) -> Traffic:
    """`traffic` with the demands of its estimate that the goals refer to, each on its paths.

    A search on the basis `estimate` needs all demands.
    """
    traffic = _list_selected_demands(traffic, policy, for_search=for_search)
    for goal in list_goals(policy):
        traffic = goal.extend_demands(traffic)
    return traffic


def _list_selected_demands(traffic: Traffic, policy: PassivePolicy, *, for_search: bool) -> Traffic:
    if traffic.estimate is None or traffic.is_listed:
        return traffic
    terminals = traffic.estimate.bps.terminals
    merged = _find_mergeable_routers(traffic, policy) & (len(terminals) ** 2 > _MAX_UNMERGED_PAIRS)
    if for_search and not is_guaranteed(traffic, policy):
        return attach_listed_demands(traffic, None, merged)
    selections = [s for goal in list_goals(policy) for s in goal.select_demands(terminals, policy)]
    if not selections or len(traffic.demands):
        return traffic
    return attach_listed_demands(traffic, selections, merged)


def _find_mergeable_routers(traffic: Traffic, policy: PassivePolicy) -> Bools:
    """By router: whether no goal and no monitor distinguishes its egress ports."""
    network = traffic.network
    by_port = any(goal.distinguishes_egress_ports(policy) for goal in list_goals(policy))
    if by_port or policy.monitor == "tap":
        return np.zeros(len(network.routers), bool)
    egress = {m.device for m in network.list_deployed_monitors() if m.direction != "ingress"}
    return np.array(
        [r.limits.directions[0] == "ingress" and r.name not in egress for r in network.routers]
    )


def compute_min_shares(traffic: Traffic, policy: PassivePolicy) -> Floats:
    """By listed demand: the share that all goals together require (the paper's h)."""
    shares = np.zeros(len(traffic.demands))
    for goal in list_goals(policy):
        shares = np.maximum(shares, goal.compute_min_shares(traffic, policy))
    return shares


def compute_min_probabilities(traffic: Traffic, policy: PassivePolicy) -> Floats:
    """By listed demand: the sampling probability that all goals together require."""
    probabilities = np.zeros(len(traffic.demands))
    for goal in list_goals(policy):
        probabilities = np.maximum(probabilities, goal.compute_min_probabilities(traffic, policy))
    return probabilities


def restate_set_cover(candidates: Candidates, scenarios: Scenarios) -> tuple[Candidates, Scenarios]:
    for goal in list_goals(candidates.policy):
        candidates, scenarios = goal.restate_set_cover(candidates, scenarios)
    return candidates, scenarios


def excludes_overlap(policy: PassivePolicy) -> bool:
    return any(goal.excludes_overlap for goal in list_goals(policy))


def build_placement_limits(candidates: Candidates) -> tuple[Floats, Floats]:
    """A matrix and a vector such that every plan has `matrix @ selected <= vector`."""
    limits = [
        limit
        for goal in list_goals(candidates.policy)
        for limit in goal.list_placement_limits(candidates)
    ]
    matrix = np.array([weights for weights, _ in limits]).reshape(len(limits), len(candidates))
    return matrix, np.array([limit for _, limit in limits], float)


def compute_goal_cost(candidates: Candidates, selected: Bools) -> float:
    monitors = [
        port.monitor
        for j in np.flatnonzero(selected & candidates.is_managed)
        for port in candidates.entries[j].ports
    ]
    traffic, policy = candidates.traffic, candidates.policy
    return sum(goal.compute_cost(monitors, traffic, policy) for goal in list_goals(policy))


def compute_total_cost(candidates: Candidates, rates: Ints) -> float:
    return candidates.compute_cost(rates) + compute_goal_cost(candidates, rates > 0)


def add_goal_rows(program: Program) -> None:
    active_goals = list_goals(program.candidates.policy)
    if program.options.placing:
        for goal in active_goals:
            program.goal_cost += goal.add_cost_columns(program)
        matrix, limits = build_placement_limits(program.candidates)
        if len(limits):
            program.lp.add_constraints((csr_array(matrix), program.placed), high=limits)
    for goal in active_goals:
        goal.add_rows(program)
        if isinstance(program, RateProgram):
            goal.add_rate_rows(program)
