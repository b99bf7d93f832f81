"""Proven optima on ISP maps, beside the paper's Program 2 on three general solvers."""

import math
import sys
from functools import partial
from multiprocessing import get_context
from multiprocessing.connection import Connection
from statistics import geometric_mean

from scipy.sparse import csr_array

from benchmarks.reporting import (
    get_data_directory,
    measure_time,
    print_table,
    report_missed_targets,
)
from benchmarks.solvers import Backend, solve_with_backend
from nornir_monplace.model.policy import Policy
from nornir_monplace.passive.search.joint import solve_placement
from nornir_monplace.planning import make_plan
from nornir_monplace.solver.ortools import Program
from nornir_monplace.traffic.build import build_traffic
from tests.support.covers import CoverCase, build_tap_matrix
from tests.support.networks import load_rocketfuel
from tests.support.paper_programs import build_program_2

LEVELS = (0.8, 0.9, 0.95)
OPTIMA = {"rf3967": (12, 22, 37), "rf1755": (11, 22, 36), "rf6461": (17, 36, 66)}
RF1239_MAX_TAPS = (35, 65, 119)
BACKENDS: dict[Backend, str] = {"scip": "SCIP", "highs": "HiGHS", "cp_sat": "CP-SAT"}
TARGET = 30
# A reference solver's timeout is `CAP_FACTOR` times monplace's run time, at least `MIN_CAP_S`.
CAP_FACTOR, MIN_CAP_S = 60, 12.0
REPEATS = 3


def _solve_and_send(program: Program, backend: Backend, pipe: Connection) -> None:
    pipe.send("ready")
    # Costs are integers, so an absolute gap below 1 proves optimality.
    solution, seconds = measure_time(lambda: solve_with_backend(backend, program, gap=0.999))
    pipe.send((solution.status, solution.objective, seconds))


def solve_reference(program: Program, backend: Backend, cap_s: float) -> tuple[int, float] | None:
    """The proven optimum and its seconds, or None if there is none by the cap.

    It runs in a process of its own: a solver that overran its limit would slow the next one.
    """
    context = get_context("spawn")
    parent_pipe, child_pipe = context.Pipe()
    process = context.Process(target=_solve_and_send, args=(program, backend, child_pipe))
    process.start()
    child_pipe.close()
    try:
        parent_pipe.recv()
        if not parent_pipe.poll(cap_s):
            return None
        status, objective, seconds = parent_pipe.recv()
    finally:
        process.kill()
        process.join()
    if status != "optimal":
        raise RuntimeError(f"{backend} ended as {status} on a program that has a solution")
    return round(objective), seconds


def compare_with_program_2(data: str) -> dict[str, bool]:
    rows, ratios, are_proven, any_capped = [], [], True, False
    for name, optima in OPTIMA.items():
        network, demands = load_rocketfuel(data, name)
        traffic, sees = build_traffic(network, demands), build_tap_matrix(network)
        crossed = csr_array(traffic.paths.arcs @ sees.T, dtype=float)
        for k, optimum in zip(LEVELS, optima, strict=True):
            problem = CoverCase(traffic, sees, coverage=k).build_candidates()
            cover, planner_s = measure_time(partial(solve_placement, problem), REPEATS)
            cap_s = math.ceil(max(MIN_CAP_S, CAP_FACTOR * planner_s))
            program = build_program_2(crossed, traffic.path_bps, k)
            solutions = [solve_reference(program, backend, cap_s) for backend in BACKENDS]
            solved = [result for result in solutions if result is not None]
            are_proven &= cover.status == "optimal"
            are_proven &= {cover.cost, *(cost for cost, _ in solved)} == {optimum}
            ratios.append(min((seconds for _, seconds in solved), default=cap_s) / planner_s)
            any_capped |= not solved
            times = [
                f"over {cap_s}" if result is None else f"{result[1]:.1f}" for result in solutions
            ]
            ratio = f"{'' if solved else 'over '}{math.floor(ratios[-1])}"
            planner_cells = [f"{cover.cost:g}", cover.status, f"{planner_s:.3f}"]
            rows.append([name, f"{len(traffic.paths):,}", k, *planner_cells, *times, ratio])
    print(
        "### Placement against Program 2\n\nThe fewest taps on Rocketfuel maps, from the path "
        f"matrix to a proof, in seconds on one thread. Ours is the best of {REPEATS} runs. Program "
        "2 is as the paper writes it, with each solver's default settings. A solver is stopped "
        f"after {CAP_FACTOR} times our time or {MIN_CAP_S:g} s, whichever is longer, so a figure "
        "marked *over* is a lower bound.\n"
    )
    header = ["Map", "Paths", "k", "Taps", "Status", "Ours", *BACKENDS.values()]
    print_table([*header, "Times faster than the fastest"], rows)
    mean = geometric_mean(ratios)
    print(
        f"The geometric mean is {'over ' if any_capped else ''}{math.floor(mean)} times faster "
        f"(target: {TARGET}).\n"
    )
    return {"proven optima": are_proven, "speed": mean >= TARGET and min(ratios) >= 1}


def benchmark_largest_map(data: str) -> dict[str, bool]:
    network, demands = load_rocketfuel(data, "rf1239")
    rows, is_met = [], True
    for k, max_taps in zip(LEVELS, RF1239_MAX_TAPS, strict=True):
        policy = Policy(passive={"monitor": "tap", "coverage": k}, active=False)
        plan, seconds = measure_time(partial(make_plan, network, demands, policy))
        solution = plan.passive
        is_met &= solution.cost <= max_taps
        rows.append(
            [
                k,
                f"{solution.cost:g}",
                max_taps,
                f"{solution.lower_bound:g}",
                solution.status,
                f"{seconds:.1f}",
            ]
        )
    print(
        f"### rf1239\n\n{len(network.routers)} routers, {len(network.links)} links and "
        f"{len(demands):,} demands. The time is the whole of `make_plan`: routing, the search, "
        "ties and the second evaluation.\n"
    )
    print_table(["k", "Taps", "Target", "Bound", "Status", "Seconds"], rows)
    return {"rf1239": is_met}


def main() -> int:
    data = get_data_directory()
    return report_missed_targets(compare_with_program_2(data) | benchmark_largest_map(data))


if __name__ == "__main__":
    sys.exit(main())
