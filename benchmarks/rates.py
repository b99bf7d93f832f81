"""The watch on a measured week, the speed of a retune, and the samples that accuracy takes."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from benchmarks.reporting import (
    get_data_directory,
    measure_time,
    print_table,
    report_missed_targets,
)
from benchmarks.solvers import Backend, solve_with_backend
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.watch import WatchState
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.passive.retune import retune_monitors
from nornir_monplace.planning import compute_watch_decision, make_plan, retune_plan
from nornir_monplace.solver.ortools import Program
from nornir_monplace.traffic.build import build_traffic
from nornir_monplace.traffic.coverage import evaluate_coverage
from nornir_monplace.traffic.routed_traffic import Traffic
from tests.support.networks import apply_demand_loads, load_abilene, load_rocketfuel
from tests.support.rates import (
    MINIMAL_RUNNING_COST,
    CoverageOracle,
    compute_min_samples,
    list_arc_rates,
    load_geant,
    map_ingress_arcs,
)

GOAL, THRESHOLD, HIGH_GOAL = 0.9, 0.85, 0.97
BACKENDS: tuple[Backend, ...] = ("pdlp", "highs", "glop")
BASELINE_CAP_S = 20
REPEATS = 3


def replay_week(
    net: Network, week: list[Demands], plan: Plan, sees: str | None, adding: bool
) -> list[Any]:
    """Each interval is judged at the rates that it began with, on its measured matrix."""
    state, start = WatchState(), datetime(2004, 3, 1, tzinfo=UTC)
    below = retunes = devices = advice = 0
    samples = []
    for interval, demands in enumerate(week):
        metrics = evaluate_coverage(
            build_traffic(net, demands), plan.passive.monitors, plan.policy.measuring
        )
        below += metrics.coverage < THRESHOLD
        samples.append(metrics.samples_per_s)
        if sees is None:
            continue
        now = start + timedelta(minutes=5 * interval)
        polled = (net, demands) if sees == "matrix" else (apply_demand_loads(net, demands), None)
        decision = compute_watch_decision(polled[0], plan, state, now, polled[1])
        state, advice = decision.state, advice + (decision.action == "add")
        if decision.plan is not None:
            plan, state = decision.plan, state.record_retune(now)
            retunes, devices = retunes + 1, devices + len(decision.devices)
        if adding and decision.add:
            monitors = plan.passive.monitors + decision.add
            passive = plan.passive.model_copy(update={"monitors": monitors})
            plan = plan.model_copy(update={"passive": passive})
    return [len(plan.passive.monitors), below, retunes, devices, advice, f"{np.mean(samples):.1f}"]


def benchmark_watch(data: str) -> bool:
    net, week = load_abilene(data)
    policy = Policy(
        passive={"coverage": GOAL, "threshold": THRESHOLD, **MINIMAL_RUNNING_COST}, active=False
    )
    cheapest = make_plan(net, week[0], policy)
    high_goal_plan = make_plan(net, week[0], Policy(passive={"coverage": HIGH_GOAL}, active=False))
    high_goal_plan = retune_plan(net, high_goal_plan.model_copy(update={"policy": policy}), week[0])
    runs = [
        (GOAL, "static", cheapest, None, False),
        (GOAL, "watched", cheapest, "matrix", False),
        (GOAL, "watched, adding the monitors named", cheapest, "matrix", True),
        (HIGH_GOAL, "static", high_goal_plan, None, False),
        (HIGH_GOAL, "watched", high_goal_plan, "matrix", False),
        (HIGH_GOAL, "watched on counters", high_goal_plan, "counters", False),
    ]
    rows = [
        [placement_goal, name, *replay_week(net, week, *how)] for placement_goal, name, *how in runs
    ]
    print(
        f"### The Abilene week through the loop\n\n{len(week):,} measured matrices, five minutes "
        f"apart. Rates are set on the first for k = {GOAL}, with T = {THRESHOLD} and the default "
        "hold-down. An interval counts as below T by its true coverage, at the rates that it began "
        "with. On counters the loop sees only link loads, and watches the guarantee; otherwise it "
        "is given each matrix.\n"
    )
    header = ["Placed for k", "Rates", "Samplers at the end", "Intervals below T", "Retunes"]
    print_table([*header, "Devices touched", "Told to add a monitor", "Mean samples/s"], rows)
    below = [row[3] for row in rows]
    return max(below[1:3]) <= below[0] and max(below[4:]) <= below[3]


def build_path_lp(traffic: Traffic, monitors: Sequence[Monitor], policy: PassivePolicy) -> Program:
    """Program 3 with x fixed: a δ for each path, and rates in units of the target rate."""
    arcs = [arc for arc, _ in list_arc_rates(traffic.network, monitors)]
    count = len(traffic.paths)
    volumes = csr_array(traffic.path_bps[None] / traffic.path_bps.mean())
    matrix = block_array([[traffic.paths.arcs[:, arcs], -eye_array(count)], [None, volumes]])
    costs = np.append(traffic.arc_pps[arcs] / policy.target_rate, np.zeros(count))
    return Program(
        costs, csr_array(matrix), np.append(np.zeros(count), policy.coverage * count), high=1
    )


def build_perturbed_traffic(data: str, name: str) -> tuple[Traffic, tuple[Monitor, ...]]:
    net, demands = load_rocketfuel(data, name)
    plan, _ = plan_passive(
        build_traffic(net, demands), PassivePolicy(coverage=0.95, method="greedy")
    )
    factors = np.random.default_rng(0).lognormal(0, 0.5, len(demands))
    return build_traffic(net, replace(demands, bps=demands.bps * factors)), plan.monitors


def benchmark_retune(data: str) -> bool:
    policy, limit_s = PassivePolicy(coverage=GOAL, minimize="samples"), Policy().time_limit_s
    traffic, monitors = build_perturbed_traffic(data, "rf6461")
    (plan, _), retune_s = measure_time(lambda: retune_monitors(traffic, monitors, policy), REPEATS)
    rows = [["rf6461", len(monitors), "retune", f"{retune_s:.2f}", f"{plan.samples_per_s:,.1f}"]]
    program, solved = build_path_lp(traffic, monitors, policy), []
    for backend in BACKENDS:
        solution, seconds = measure_time(
            lambda b=backend: solve_with_backend(b, program, BASELINE_CAP_S),
            REPEATS if backend == BACKENDS[0] else 1,
        )
        done = solution.status == "optimal"
        solved += [(seconds, solution.objective)] * done
        metrics = (
            [f"{seconds:.2f}", f"{solution.objective:,.1f}"]
            if done
            else [f"over {BASELINE_CAP_S}", ""]
        )
        rows.append(["rf6461", len(monitors), f"path LP, {backend}", *metrics])
    traffic, more = build_perturbed_traffic(data, "rf1239")
    (large, _), large_s = measure_time(
        lambda: retune_monitors(traffic, more, policy, Deadline().limit_to(limit_s))
    )
    rows.append(["rf1239", len(more), "retune", f"{large_s:.2f}", f"{large.samples_per_s:,.1f}"])
    print(
        "### Retune against the plain path LP\n\nSamplers are placed greedily for k = 0.95. Each "
        "demand is then scaled by a seeded log-normal factor (σ = 0.5), and the rates are set for "
        f"k = {GOAL}. The retune's time runs from the path matrix to integer rates on the fewest "
        "devices, evaluated again; the LP's is its solve alone. The retune on rf6461 and "
        f"{BACKENDS[0]} are the best of {REPEATS} runs.\n"
    )
    print_table(["Map", "Samplers", "Method", "Seconds", "Samples/s"], rows)
    fastest_s, min_samples = min(solved, default=(BASELINE_CAP_S, plan.samples_floor_per_s))
    excess = plan.samples_per_s / min_samples - 1
    print(
        f"On rf6461 the retune is {fastest_s / retune_s:.1f} times faster (target: 10), takes "
        f"{excess:.2%} more samples (target: 1%) and changes {len(plan.retuned.devices)} of "
        f"{len({m.device for m in monitors})} routers. The min-cost-flow bound is "
        f"{plan.retuned.flow_bound_per_s:,.1f}. On rf1239 it takes {large_s / limit_s:.1%} of the "
        f"default time limit, and is {large.samples_per_s / large.samples_floor_per_s - 1:.2%} "
        "above its bound.\n"
    )
    return fastest_s >= 10 * retune_s and excess <= 0.01 and large_s < limit_s


def benchmark_accuracy(data: str) -> bool:
    net, week = load_abilene(data)
    policy = PassivePolicy(coverage=0, accuracy={}, minimize="samples")
    days = [build_traffic(net, demands) for demands in week[::288]]
    rows, met = [], True
    for name, matrices in (("Abilene", days), ("GÉANT", [build_traffic(*load_geant())])):
        metrics = []
        for traffic in matrices:
            plan, _ = plan_passive(traffic, policy, Deadline().limit_to(Policy().time_limit_s))
            oracle = CoverageOracle(traffic, policy)
            met &= oracle.is_policy_met(list_arc_rates(traffic.network, plan.monitors))
            floor = compute_min_samples(oracle, list(map_ingress_arcs(traffic.network).values()))
            metrics.append(
                (len(plan.monitors), plan.samples_per_s, floor, plan.usual_practice.samples_per_s)
            )
        ports, planned_samples, floors, baseline = np.array(metrics).T
        met &= bool((planned_samples <= 1.03 * floors).all())
        means = [f"{column.mean():,.0f}" for column in (ports, planned_samples, floors)]
        ratios = [
            f"{(planned_samples / floors).max() - 1:.2%}",
            f"{baseline.mean():,.0f}",
            f"{(baseline / planned_samples).mean():.2f}",
        ]
        rows.append([name, len(matrices), *means, *ratios])
    print(
        "### Accuracy with the fewest samples\n\nEach demand of 10 Mbit/s or more within ±10% in "
        "300 s, with 800-byte packets. The floor is an LP over every ingress, solved by SciPy. "
        "Abilene: the first matrix of each day. GÉANT: SNDlib's one matrix (from TopoHub), read "
        "as kbit/s, with link lengths for metrics. Figures are means.\n"
    )
    header = [
        "Network",
        "Matrices",
        "Samplers",
        "Samples/s",
        "LP floor",
        "Most above it (target: 3%)",
    ]
    print_table([*header, "One rate on every edge port", "Times more"], rows)
    return met


def main() -> int:
    data = get_data_directory()
    return report_missed_targets(
        {
            part.__name__: part(data)
            for part in (benchmark_retune, benchmark_accuracy, benchmark_watch)
        }
    )


if __name__ == "__main__":
    sys.exit(main())
