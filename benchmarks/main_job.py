"""The default policy on counters alone, side by side with the plain MIP of the same model."""

import json
import math
import re
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from benchmarks.pops import (
    add_counter_noise,
    generate_grid_with_counters,
    generate_pop_with_counters,
)
from benchmarks.reference_mip import ReferenceMip, compute_rounded_cost
from benchmarks.reporting import (
    get_data_directory,
    get_peak_rss_gib,
    measure_time,
    print_table,
    report_missed_targets,
    run_in_subprocess,
)
from benchmarks.solvers import Backend, solve_with_backend
from nornir_monplace import (
    Deadline,
    Network,
    Policy,
    audit_network,
    evaluate_monitors,
    links_text,
    load_network,
    make_plan,
)
from nornir_monplace.traffic.observed_arcs import list_observed_arcs

# The minimum sampler count of the reference MIP, by network.
MIN_SAMPLERS = {"pop15": 17, "pop20": 42, "pop40": 94, "pop60": 164, "rf3967": 172, "pop150": 454}
NAMES = {"highs": "HiGHS", "highs_ipm": "HiGHS, interior point", "scip": "SCIP", "glop": "GLOP"}
GAP, MIN_SPEEDUP, MAX_BOUND_GAP, MAX_GIB = 0.01, 8, 0.03, 2
CAP_S, REPEATS = 60, 3
SCALED_ROUTERS, SCALED_PORTS, MAX_GROWTH = 40, (500, 5_000, 50_000), 10
GRID_SIDE, LIMIT_S, MAX_GRID_GAP = 18, 60, 0.05
# The fraction by which each counter of a noisy row may be off.
NOISE = 0.007


class Reference(NamedTuple):
    solver: str
    value: float
    seconds: float


def _solve_reference(
    path: Path, kind: str, backend: Backend, best: float, sampled: Any, pipe: Connection
) -> None:
    """Tells the value, if it is proven or within the gap of its bound, and the seconds."""
    network = load_network(path)
    pipe.send("ready")

    def work() -> float | None:
        model = ReferenceMip(network, sampled=sampled)
        program = (getattr(model, kind)() if kind else model).build_program()
        if sampled is not None:
            return -solve_with_backend(backend, program).objective
        if backend != "highs_ipm":
            return solve_with_backend(backend, program, gap=max(0.999, GAP * best)).objective
        # Solve the LP first: the MIP is skipped if the rounded-up LP solution suffices.
        solution = solve_with_backend(backend, replace(program, integer=False))
        cost = compute_rounded_cost(program, solution.values)
        is_within_gap = cost - math.ceil(solution.objective - 1e-6) <= GAP * cost
        return cost if is_within_gap else None

    pipe.send(measure_time(work))


def find_fastest_reference(
    path: Path, kind: str, best: float, sampled: Any = None
) -> Reference | None:
    """Each solver runs in a process of its own, and no longer than the fastest so far."""
    fastest, context = None, get_context("spawn")
    backends: list[Backend] = ["highs_ipm", "highs", "scip" if sampled is None else "glop"]
    # Rounding up could count a packet twice.
    for backend in backends[kind == "count_once" :]:
        parent_pipe, child_pipe = context.Pipe()
        process = context.Process(
            target=_solve_reference, args=(path, kind, backend, best, sampled, child_pipe)
        )
        process.start()
        child_pipe.close()
        try:
            parent_pipe.recv()
            if parent_pipe.poll(CAP_S if fastest is None else fastest.seconds):
                value, seconds = parent_pipe.recv()
                if value is not None and (fastest is None or seconds < fastest.seconds):
                    fastest = Reference(NAMES[backend], value, seconds)
        finally:
            process.kill()
            process.join()
    return fastest


def make_passive_plan(network: Network, **keys: Any) -> Any:
    return make_plan(network, policy=Policy(passive=keys, active=False))


def measure_plan(network: Network, **keys: Any) -> tuple[Any, float, float]:
    """The plan, and the seconds until it was within the gap of its bound, and until it was done."""
    policy, runs = Policy(passive=keys, active=False), []
    for _ in range(REPEATS):
        within_gap_s: list[float] = []
        started = time.perf_counter()

        def record_progress(
            message: str, within_gap_s: list[float] = within_gap_s, started: float = started
        ) -> None:
            if match := re.fullmatch(r"Placement: cost ([\d,.]+), at least ([\d,.]+)", message):
                cost, bound = (float(text.replace(",", "")) for text in match.groups())
                within_gap_s += [time.perf_counter() - started] * (cost - bound <= GAP * cost)

        plan = make_plan(
            replace(network), policy=policy, deadline=Deadline(progress=record_progress)
        )
        total_s = time.perf_counter() - started
        runs.append((min(within_gap_s, default=total_s), total_s))
    return plan.passive, *map(min, zip(*runs, strict=True))


def _format_reference_cells(
    reference: Reference | None, seconds: float, format_value: Callable[[float], str]
) -> list[str]:
    if reference is None:
        return ["none", f"over {CAP_S}", "none finished", f"over {CAP_S / seconds:.0f}"]
    ratio = reference.seconds / seconds
    return [
        format_value(reference.value),
        f"{reference.seconds:.2f}",
        reference.solver,
        f"{ratio:.1f}",
    ]


def write_noisy_copies(paths: list[Path], output_directory: Path) -> list[Path]:
    copies = [output_directory / f"{path.stem}, noisy.csv" for path in paths]
    for path, copy in zip(paths, copies, strict=True):
        copy.write_text(links_text(add_counter_noise(load_network(path), NOISE)))
    return copies


def compare_with_reference(paths: list[Path], kind: str = "", **keys: Any) -> float:
    """The geometric mean of how many times sooner we have a proof, or are within the gap."""
    rows, ratios, total_ratios = [], [], []
    for path in paths:
        network, name = load_network(path), path.stem
        plan, seconds, total_s = measure_plan(network, **keys)
        reference = find_fastest_reference(path, kind, plan.cost)
        ratios.append((reference.seconds if reference else CAP_S) / seconds)
        total_ratios.append(ratios[-1] * seconds / total_s)
        ports = sum(link.is_edge for link in network.links)
        planner_cells = [
            f"{plan.cost:g}",
            f"{plan.lower_bound:g}",
            f"{seconds:.2f}",
            f"{total_s:.2f}",
        ]
        size = f"{len(network.routers)}, {ports:,}"
        rows.append(
            [
                name,
                size,
                *planner_cells,
                *_format_reference_cells(reference, seconds, "{:.0f}".format),
            ]
        )
    header = ["Network", "Routers, edge ports", "Samplers", "Bound", "Seconds", "Whole plan's"]
    print_table(
        [*header, "Plain MIP's samplers", "Its seconds", "Its solver", "Times faster"], rows
    )
    mean = statistics.geometric_mean(ratios)
    total_mean = statistics.geometric_mean(total_ratios)
    print(f"Geometric mean: {mean:.1f} times faster, and {total_mean:.1f} for the whole plan.\n")
    return mean


def benchmark_audits(paths: list[Path]) -> bool:
    """Whether the guarantee is never below the plain LP's, which allows more traffic."""
    rows, ratios, agree = [], [], True
    for path in paths:
        network, name = load_network(path), path.stem
        plan = make_passive_plan(network)
        monitors = plan.passive.monitors
        seen, seconds = measure_time(
            lambda n=network, m=monitors: evaluate_monitors(replace(n), m), REPEATS
        )
        _, total_s = measure_time(lambda n=network, p=plan: audit_network(replace(n), plan=p))
        arcs = [at.arc for at in list_observed_arcs(network, monitors)]
        reference = find_fastest_reference(path, "", 0, np.isin(np.arange(network.arc_count), arcs))
        ratios.append((reference.seconds if reference else CAP_S) / seconds)
        agree &= reference is None or seen.guaranteed_coverage >= reference.value - 1e-6
        planner_cells = [f"{seen.guaranteed_coverage:.2%}", f"{seconds:.2f}", f"{total_s:.2f}"]
        rows.append(
            [name, *planner_cells, *_format_reference_cells(reference, seconds, "{:.2%}".format)]
        )
    header = ["Network", "Guaranteed", "Seconds", "The whole audit's"]
    print_table(
        [*header, "Plain LP's guarantee", "Its seconds", "Its solver", "Times faster"], rows
    )
    print(f"Geometric mean: {statistics.geometric_mean(ratios):.1f} times faster.\n")
    return agree


def run_plan_command(path: Path, *options: str) -> tuple[dict[str, Any], float, float]:
    """The output of `monplace plan` as JSON, its seconds and its peak memory."""
    arguments = [sys.executable, "-m", "nornir_monplace", "plan", str(path), *options]
    ran, seconds = measure_time(lambda: subprocess.run(arguments, capture_output=True, check=True))
    return json.loads(ran.stdout), seconds, get_peak_rss_gib(resource.RUSAGE_CHILDREN)


def benchmark_commands(paths: list[Path], scratch: Path) -> dict[str, bool]:
    (grid := scratch / f"grid{GRID_SIDE}.csv").write_text(
        links_text(generate_grid_with_counters(GRID_SIDE))
    )
    rows, targets = [], {}
    for path in [*paths, grid]:
        output, seconds, gib = run_in_subprocess(run_plan_command, path)
        plan = output["passive"]
        cost, bound, name = plan["cost"], plan["lower_bound"], path.stem
        metrics = [f"{plan[key]:.2%}" for key in ("guaranteed_coverage", "any_routing_coverage")]
        rows.append(
            [
                name,
                f"{cost:g}",
                f"{bound:g}",
                plan["status"],
                *metrics,
                f"{seconds:.1f}",
                f"{gib:.2f}",
            ]
        )
        targets[f"{name}'s time and memory"] = seconds <= LIMIT_S and gib < MAX_GIB
        if name in MIN_SAMPLERS:
            is_within_gap = (
                cost <= (1 + GAP) * MIN_SAMPLERS[name] and bound >= (1 - MAX_BOUND_GAP) * cost
            )
            targets[f"{name}'s samplers"] = is_within_gap
            targets[f"{name}'s proof"] = plan["status"] == "optimal" and cost == MIN_SAMPLERS[name]
        elif path == grid:
            targets[f"{name}'s bound"] = bound >= (1 - MAX_GRID_GAP) * cost
    header = ["Network", "Samplers", "Bound", "Status", "Guaranteed", "On any routing"]
    print_table([*header, "Seconds", "GiB"], rows)
    return targets


def _measure_plan_from_file(path: Path) -> tuple[Any, float, float]:
    make_passive_plan(generate_pop_with_counters(10, 40))
    before = get_peak_rss_gib()
    plan, seconds = measure_time(lambda: make_passive_plan(load_network(path)).passive, REPEATS)
    return plan, seconds, 1024 * (get_peak_rss_gib() - before)


def benchmark_growth(scratch: Path) -> dict[str, bool]:
    rows, last, is_linear = [], None, True
    for ports in SCALED_PORTS:
        (path := scratch / f"{ports}.csv").write_text(
            links_text(generate_pop_with_counters(SCALED_ROUTERS, ports))
        )
        plan, seconds, mib = run_in_subprocess(_measure_plan_from_file, path)
        factors = [] if last is None else [seconds / last[0], mib / last[1]]
        is_linear &= all(factor <= MAX_GROWTH for factor in factors)
        factor_cells = [f"{factor:.1f}" for factor in factors] or ["", ""]
        rows.append(
            [
                f"{ports:,}",
                f"{plan.cost:g}",
                f"{plan.lower_bound:g}",
                f"{seconds:.2f}",
                f"{mib:.0f}",
                *factor_cells,
            ]
        )
        last = seconds, mib
    print_table(
        ["Edge ports", "Samplers", "Bound", "Seconds", "MiB", "Time's growth", "Memory's"], rows
    )
    return {"growth with ports": is_linear}


def main() -> int:
    directory, requested_sections = Path(get_data_directory()) / "pops", sys.argv[1:]

    def begin_section(key: str, title: str) -> bool:
        if key in requested_sections or not requested_sections:
            print(f"### {title}\n", flush=True)
        return key in requested_sections or not requested_sections

    targets = {}
    with TemporaryDirectory() as scratch:
        exact = [directory / f"{name}.csv" for name in MIN_SAMPLERS]
        noisy = write_noisy_copies(exact, Path(scratch))
        if begin_section("plan", "The fewest samplers from counters"):
            targets["speed"] = compare_with_reference(exact) >= MIN_SPEEDUP
            compare_with_reference(noisy)
            print(f"The plain MIP's limit is {CAP_S} s for each solver.\n")
            compare_with_reference([directory / "rf1239.csv"])
        if begin_section("command", "The whole command"):
            targets |= benchmark_commands(exact + noisy, Path(scratch))
        if begin_section("once", "With `count_once`"):
            compare_with_reference(exact + noisy[:3], "count_once", count_once=True)
        if begin_section("survive", "With `survive: link`"):
            compare_with_reference([exact[2], noisy[2]], "survive", survive="link")
        if begin_section("audit", "Auditing those plans"):
            targets["agreement with the plain LP"] = benchmark_audits(exact + noisy)
        if begin_section("growth", f"More edge ports on {SCALED_ROUTERS} routers"):
            targets |= benchmark_growth(Path(scratch))
    return report_missed_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
