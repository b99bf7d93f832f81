"""A thousand routers with a demand between every pair, and how time and memory grow with paths."""

import sys
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.pops import generate_backbone
from benchmarks.reporting import (
    get_peak_rss_gib,
    measure_time,
    print_table,
    report_missed_targets,
    run_in_subprocess,
)
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.files.demands import demands_text, read_demands
from nornir_monplace.files.links import links_text, read_links
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.traffic.build import build_traffic

POLICY = PassivePolicy(monitor="tap", coverage=0.9)
ROUTERS, LIMIT_S = 1000, 60
MAX_GAP, MAX_GIB, MAX_PREPARATION_SHARE = 0.03, 4, 0.2
# The router count that gives a tenth of the full-size network's paths.
FEWER_ROUTERS = 322
MAX_GROWTH = 15
REPEATS = 3
STAGES = ("Reading", "Routing", "First plan")


def write_inputs(routers: int, directory: Path) -> Path:
    network, demands = generate_backbone(routers)
    directory = directory / str(routers)
    directory.mkdir()
    (directory / "links.csv").write_text(links_text(network))
    (directory / "demands.csv").write_text(demands_text(demands))
    return directory


def run_stages(directory: Path, deadline: Deadline) -> tuple[Any, int, list[float]]:
    """The plan, the number of paths, and the seconds for reading, routing and planning."""
    started = time.perf_counter()
    network = read_links(directory / "links.csv")
    demands = read_demands(directory / "demands.csv", network)
    reading_s = time.perf_counter() - started
    traffic, routing_s = measure_time(lambda: build_traffic(network, demands, POLICY))
    (plan, _), planning_s = measure_time(lambda: plan_passive(traffic, POLICY, deadline))
    return plan, len(traffic.paths), [reading_s, routing_s, planning_s]


def measure_timed_run(directory: Path) -> tuple[Any, int, list[float], float]:
    result = run_stages(directory, Deadline().limit_to(LIMIT_S))
    return *result, get_peak_rss_gib()


def measure_first_plan(directory: Path) -> tuple[int, list[float], float]:
    """With no time to search: the paths, the least seconds for each stage, and the peak MiB."""
    runs = [run_stages(directory, Deadline().limit_to(0)) for _ in range(REPEATS)]
    tracemalloc.start()
    run_stages(directory, Deadline().limit_to(0))
    seconds = [min(stage) for stage in zip(*(run[2] for run in runs), strict=True)]
    return runs[0][1], seconds, tracemalloc.get_traced_memory()[1] / 2**20


def benchmark_large_backbone(directory: Path) -> dict[str, bool]:
    plan, paths, seconds, gib = run_in_subprocess(measure_timed_run, directory)
    gap, preparing = plan.cost / plan.lower_bound - 1, sum(seconds[:2]) / sum(seconds)
    print(
        f"### {ROUTERS:,} routers\n\nA generated backbone with three links for each router, and a "
        f"demand between every pair: {paths:,} paths. Taps for k = {POLICY.coverage}, from CSV "
        f"files, under a limit of {LIMIT_S} s. Memory is the process's peak resident size.\n"
    )
    print_table(
        ["Figure", "Measured", "Target"],
        [
            ["Taps, and the proven bound", f"{plan.cost:g}, {plan.lower_bound:g}", ""],
            ["Above the bound", f"{gap:.1%}", f"{MAX_GAP:.0%}"],
            ["Seconds in all", f"{sum(seconds):.1f}", LIMIT_S],
            ["Reading and routing", f"{preparing:.0%} of the time", f"{MAX_PREPARATION_SHARE:.0%}"],
            ["Memory, GiB", f"{gib:.2f}", MAX_GIB],
        ],
    )
    return {
        "gap": gap <= MAX_GAP,
        "time limit": sum(seconds) <= LIMIT_S,
        "reading and routing": preparing <= MAX_PREPARATION_SHARE,
        "memory": gib < MAX_GIB,
    }


def benchmark_growth(small: Path, large: Path) -> dict[str, bool]:
    metrics = []
    for directory in (small, large):
        paths, seconds, mib = run_in_subprocess(measure_first_plan, directory)
        metrics.append([paths, *seconds, sum(seconds), mib])
    ratios = [more / less for less, more in zip(*metrics, strict=True)]
    rows = [
        [f"{routers:,}", f"{paths:,}", *(f"{s:.2f}" for s in seconds), f"{mib:,.0f}"]
        for routers, (paths, *seconds, mib) in zip((FEWER_ROUTERS, ROUTERS), metrics, strict=True)
    ]
    print(
        "### Ten times the paths\n\nFrom CSV files to the first feasible plan, evaluated again. "
        f"Seconds are the best of {REPEATS} runs, and memory is the peak that `tracemalloc` sees. "
        f"The target is at most {MAX_GROWTH} times the total and the memory.\n"
    )
    header = ["Routers", "Paths", *STAGES, "Total", "MiB"]
    print_table(header, [*rows, ["Ratio", *(f"{ratio:.1f}" for ratio in ratios)]])
    allowed = MAX_GROWTH * min(1, ratios[0] / 10)
    return {"growth of time": ratios[-2] <= allowed, "growth of memory": ratios[-1] <= allowed}


def main() -> int:
    with TemporaryDirectory() as name:
        small, large = (
            run_in_subprocess(write_inputs, count, Path(name)) for count in (FEWER_ROUTERS, ROUTERS)
        )
        return report_missed_targets(
            benchmark_large_backbone(large) | benchmark_growth(small, large)
        )


if __name__ == "__main__":
    sys.exit(main())
