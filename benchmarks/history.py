"""Plans over many intervals: how they hold on later traffic, and what a month of counters costs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import nornir_monplace as monplace
from benchmarks.reporting import (
    get_data_directory,
    measure_time,
    print_table,
    report_missed_targets,
)
from nornir_monplace.routing.paths import route_demands
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from tests.support.histories import (
    compute_interval_loads,
    iter_history_rows,
    iter_synthetic_loads,
    write_rows,
)
from tests.support.networks import apply_demand_loads, load_abilene

DAY = 288
# (coverage goal, `candidates`, maximum sampler count) for each case.
ABILENE = ((0.95, "all", 11), (0.9, "core", 20))
MAX_BELOW_GOAL_SHARE = 0.02
MAX_SECONDS, MAX_GIB = 60, 2


def compute_true_coverage(
    network: monplace.Network, plan: monplace.Plan, matrices: list
) -> np.ndarray:
    """Of each matrix, for samplers at the target rate."""
    paths, sampled = route_demands(network, matrices[0]), np.zeros(network.arc_count)
    assert {monitor.rate for monitor in plan.passive.monitors} == {16384}
    sampled[[at.arc for at in list_observed_arcs(network, plan.passive.monitors)]] = 1
    bps = np.array([matrix.bps for matrix in matrices])
    return bps @ paths.average_by_demand(1.0 * (paths.arcs @ sampled > 0)) / bps.sum(axis=1)


def benchmark_holdout_days(data: str, directory: Path) -> bool:
    network, week = load_abilene(data)
    training, later = week[: 4 * DAY], week[4 * DAY :]
    file = write_rows(
        directory / "abilene.csv",
        iter_history_rows(network, compute_interval_loads(network, training)),
    )
    history = monplace.read_history(file, network)
    rows, met = [], True
    for goal, candidates, max_samplers in ABILENE:
        policy = monplace.Policy(passive={"coverage": goal, "candidates": candidates}, active=False)
        plans = {
            "the last poll": monplace.make_plan(
                apply_demand_loads(network, training[-1]), policy=policy
            ),
            "four days": monplace.make_plan(network, policy=policy, history=history),
        }
        for source, plan in plans.items():
            below_goal_share = float((compute_true_coverage(network, plan, later) < goal).mean())
            rows.append(
                [
                    f"{goal:.0%}",
                    candidates,
                    source,
                    len(plan.passive.monitors),
                    f"{below_goal_share:.1%}",
                ]
            )
        met &= (
            below_goal_share <= MAX_BELOW_GOAL_SHARE and len(plan.passive.monitors) <= max_samplers
        )
    print("### Plans on later traffic\n")
    print("Planned on the first four days of Abilene's week, and held to the last three.\n")
    print_table(
        ["Goal", "Candidates", "Planned from", "Samplers", "Intervals below the goal"], rows
    )
    return met


def benchmark_month(data: str, directory: Path) -> bool:
    links = Path(data) / "pops" / "pop40.csv"
    network = monplace.load_network(links)
    file = write_rows(
        directory / "month.csv", iter_history_rows(network, iter_synthetic_loads(network, 30 * DAY))
    )
    arguments = ["plan", links, "--history", file, "-o", directory / "plan.json"]
    command = [sys.executable, "-m", "nornir_monplace", *arguments]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        (_, status, usage), seconds = measure_time(lambda: os.wait4(process.pid, 0))
    if status:
        return False
    plan, gib = monplace.read_plan(directory / "plan.json").passive, usage.ru_maxrss / 2**20
    print("### A month of five-minute counters\n")
    print("The whole `monplace plan --history` command on pop40, with the default policy.\n")
    metrics = [f"{plan.history.intervals:,}", len(plan.monitors), f"{plan.history.met_share:.2%}"]
    print_table(
        ["Intervals", "Samplers", "Goal met in", "Seconds", "GiB"],
        [[*metrics, f"{seconds:.0f}", f"{gib:.2f}"]],
    )
    return seconds <= MAX_SECONDS and gib <= MAX_GIB and plan.history.met_share >= 0.99


def main() -> int:
    data = get_data_directory()
    with tempfile.TemporaryDirectory() as directory:
        targets = {
            "later traffic": benchmark_holdout_days(data, Path(directory)),
            "a month": benchmark_month(data, Path(directory)),
        }
    return report_missed_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
