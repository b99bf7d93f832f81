"""Plans from orders of the candidates: each takes the shortest prefix that meets the goals."""

from collections.abc import Iterator

import numpy as np

from nornir_monplace.common.deadline import EXPIRED_DEADLINE, NO_DEADLINE, Deadline
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.passive.search.guarantee.first_order_start import offer_fallback_plan
from nornir_monplace.passive.search.guarantee.master import GuaranteeMaster, Stage
from nornir_monplace.passive.search.prefixes import bisect_prefix_length, iter_rounding_orders
from nornir_monplace.traffic.estimate.sampled_flows import UNCOVERED, SampledFlows

_BISECTIONS = 6
# Each greedy step adds one candidate plus this fraction of the number already selected.
_GREEDY_BATCH = 0.04


def try_edge_ports(stage: Stage) -> None:
    """Try the busiest edge ports as the incumbent. Traffic at the others counts as uncovered, so
    the proof needs no LP.
    """
    master = stage.master
    if offer_fallback_plan(stage) and master.requirement.has_one_case:
        return
    enters = master.pairs.terminals.enters
    candidate, port = master.sees[:, enters[enters < master.sees.shape[1]]].nonzero()
    cheapest_first = np.argsort(
        (_get_positive_costs(master) * ~master.candidates.fixed)[candidate], kind="stable"
    )
    at_ports = candidate[cheapest_first][np.unique(port[cheapest_first], return_index=True)[1]]
    order = _sort_by_load_per_cost(master)
    _try_shortest_prefix(stage, order[np.isin(order, at_ports)], EXPIRED_DEADLINE)


def try_all_candidates(stage: Stage, deadline: Deadline) -> None:
    """Try prefixes of all candidates, for when no edge port can be sampled. The full set needs no
    LP either.
    """
    order = np.fromiter(_iter_by_marginal_gain(stage.master, deadline, greedily=False), int)
    _try_shortest_prefix(stage, order, deadline)


def try_lp_rounding(stage: Stage, deadline: Deadline) -> None:
    """Try prefixes of the candidates, sorted by descending value in the root LP."""
    if (root := _get_root_lp_values(stage)) is not None:
        order = _sort_by_load_per_cost(stage.master)
        order = order[np.argsort(-root[order].round(6), kind="stable")]
        _try_shortest_prefix(stage, order, deadline, length_hint=int((root[order] > 1e-6).sum()))


def try_raised_levels(stage: Stage, deadline: Deadline) -> None:
    """For a history, try the LP's plans at raised guarantee levels, using only the cases added so
    far.

    The level is found by bisection. This gives a good incumbent long before the LP has every case.
    """
    master, tree = stage.master, stage.tree
    low, high = tree.low.copy(), tree.high.copy()
    infeasible_level, feasible_level, level = stage.level, 1.0, stage.level
    for _ in range(_BISECTIONS):
        low[master.level] = high[master.level] = level
        solution = master.lp.solve(
            tree.perturbed_objective, deadline, master.separators, low=low, high=high
        )
        if solution.status == "unknown":
            return
        if solution.values is None or solution.objective > tree.cutoff:
            feasible_level = level
        else:
            master.guarantee.store_solution(solution)
            is_met = stage.try_incumbent(solution.values[master.placed] > 1e-6, deadline)
            infeasible_level, feasible_level = (
                (infeasible_level, level) if is_met else (level, feasible_level)
            )
        if feasible_level <= infeasible_level:
            return
        level = infeasible_level + (feasible_level - infeasible_level) / (
            4 if feasible_level == 1 else 2
        )


def run_policy_heuristic(stage: Stage, deadline: Deadline) -> None:
    """Run the paper's heuristic that `policy.method` names. Call it after attempting
    the root LP.
    """
    master, method, root = (
        stage.master,
        stage.master.candidates.policy.method,
        _get_root_lp_values(stage),
    )
    if method == "by_load" or (method == "rounding" and root is None):
        _try_shortest_prefix(stage, _sort_by_load_per_cost(master), deadline)
    elif root is not None and method == "rounding":
        for order in iter_rounding_orders(
            _sort_by_load_per_cost(master), root, master.candidates.policy.seed
        ):
            _try_shortest_prefix(stage, order, deadline)
            if deadline.expired or stage.tree.done:
                return
    else:
        order = np.fromiter(
            _iter_by_marginal_gain(master, deadline, greedily=method == "greedy"), int
        )
        _try_shortest_prefix(stage, order, deadline)


def _get_root_lp_values(stage: Stage) -> Floats | None:
    return None if stage.tree.root is None else stage.tree.root.values


def _get_positive_costs(master: GuaranteeMaster) -> Floats:
    return np.maximum(master.candidates.min_costs, 1e-9)


def _sort_by_load_per_cost(master: GuaranteeMaster) -> Ints:
    load = master.sees @ master.candidates.traffic.arc_bps
    order = np.argsort(-load / _get_positive_costs(master), kind="stable")
    is_fixed = master.candidates.fixed[order]
    return order[~is_fixed]


def _iter_by_marginal_gain(
    master: GuaranteeMaster, deadline: Deadline, *, greedily: bool
) -> Iterator[int]:
    """Yield the candidates that add coverage of the estimate to those before them, and then the
    rest.

    They are ordered by marginal gain per cost if `greedily`, and otherwise by load per cost, as in
    the min-cost flow.
    """
    estimate, by_load = master.candidates.traffic.estimate, _sort_by_load_per_cost(master)
    assert estimate is not None
    selected = master.candidates.fixed.copy()
    while not deadline.expired:
        flows = SampledFlows(estimate.bps, master.build_sampling(selected))
        gain = (
            master.sees
            @ flows.by_arc[: master.sees.shape[1], UNCOVERED]
            / _get_positive_costs(master)
        )
        useful = by_load[(gain[by_load] > 0) & ~selected[by_load]]
        if not len(useful):
            break
        if greedily:
            useful = useful[np.argsort(-gain[useful], kind="stable")]
        batch = useful[: 1 + int(_GREEDY_BATCH * selected.sum())]
        selected[batch] = True
        yield from batch.tolist()
    yield from by_load[~selected[by_load]].tolist()


def _try_shortest_prefix(
    stage: Stage, order: Ints, deadline: Deadline, length_hint: int | None = None
) -> None:
    """Bisect for the shortest feasible prefix of `order` and try it as the incumbent. When
    maximising coverage, use all of `order` that satisfies the limits.
    """
    admissible = _filter_within_limits(stage, order)

    def try_prefix(count: int) -> bool:
        selected: Bools = stage.master.candidates.fixed.copy()
        selected[admissible[:count]] = True
        return stage.try_incumbent(selected, deadline)

    feasible_length = len(admissible)
    if stage.row is not None and length_hint is not None and try_prefix(length_hint):
        feasible_length = length_hint
    elif not try_prefix(feasible_length) or stage.row is None:
        return
    bisect_prefix_length(
        try_prefix, feasible_length, NO_DEADLINE if deadline is EXPIRED_DEADLINE else deadline
    )


def _filter_within_limits(stage: Stage, order: Ints) -> Ints:
    """Return the candidates of `order` that satisfy the limits when added in sequence."""
    master = stage.master
    selected = master.candidates.fixed.copy()
    rows = np.vstack([master.limit_rows, master.monitor_counts])
    slack = np.append(master.limits, stage.max_monitors) - rows @ selected
    if not (rows[:, order].sum(axis=1) <= slack).all():
        retained = []
        for candidate in order.tolist():
            if (rows[:, candidate] <= slack).all():
                slack -= rows[:, candidate]
                retained.append(candidate)
        order = np.array(retained, int)
    # Halve until each part can be added without counting a packet twice.
    parts, admissible = [order], [order[:0]]
    while parts:
        part, trial = parts.pop(), selected.copy()
        trial[part] = True
        if master.is_within_limits(trial):
            selected = trial
            admissible.append(part)
        elif len(part) > 1:
            parts += [part[len(part) // 2 :], part[: len(part) // 2]]
    return np.concatenate(admissible)
