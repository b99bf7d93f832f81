"""The paper's Figures 7 and 8 again, its POP of 150 routers, and the heuristics on ISP maps."""

import sys

import numpy as np

from benchmarks.pops import generate_pop
from benchmarks.reporting import (
    get_data_directory,
    measure_time,
    print_table,
    report_missed_targets,
)
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.network import Network
from nornir_monplace.model.policy import Policy
from nornir_monplace.passive.search.joint import solve_placement
from nornir_monplace.traffic.build import build_traffic
from tests.support.covers import CoverCase, build_tap_matrix
from tests.support.networks import load_rocketfuel

LEVELS = (0.75, 0.8, 0.85, 0.9, 0.95, 1.0)
METHODS = ("optimal", "greedy", "by_load", "flow", "rounding")
# By router count: the title, the seeds, and the paper's result.
FIGURES = {
    10: (
        "Figure 7",
        20,
        "The paper finds that the last 5% doubles the taps, and that taking links by load needs "
        "twice the optimum.",
    ),
    15: (
        "Figure 8",
        20,
        "The paper finds 16 taps at 75% and 41 at 100%, a large step at the end, and `by_load` "
        "nearer to the optimum than on 10 routers.",
    ),
    150: ("A large POP", 3, "The paper leaves this size for later."),
}
MAPS, MAP_LEVELS = ("rf3967", "rf1755", "rf6461", "rf1239"), (0.8, 0.9, 0.95)
# The large POP is never proven, so the default limit would be spent in full on each case.
LIMIT_S, LARGE_LIMIT_S = Policy().time_limit_s, 10


def solve_levels(
    network: Network, demands: Demands, levels: tuple[float, ...], limit_s: float = LIMIT_S
) -> np.ndarray:
    """By level: the taps of each method, then the exact search's bound and its seconds."""
    problem = CoverCase(
        build_traffic(network, demands), build_tap_matrix(network)
    ).build_candidates()
    rows = []
    for k in levels:
        exact, *others = (
            measure_time(
                lambda method=method, k=k: solve_placement(
                    problem.with_policy(coverage=k, method=method), Deadline().limit_to(limit_s)
                )
            )
            for method in METHODS
        )
        costs = [cover.cost for cover, _ in (exact, *others)]
        rows.append([*costs, exact[0].lower_bound, exact[1]])
    return np.array(rows)


def reproduce_figure(routers: int) -> dict[str, bool]:
    title, seeds, claim = FIGURES[routers]
    limit_s = LARGE_LIMIT_S if routers > 15 else LIMIT_S
    results = np.array(
        [solve_levels(*generate_pop(routers, seed), LEVELS, limit_s) for seed in range(seeds)]
    )
    costs, bound, seconds = results[..., :-2], results[..., -2], results[..., -1]
    means, proven = costs.mean(axis=0), (bound == costs[..., 0]).sum(axis=0)
    network, demands = generate_pop(routers)
    print(
        f"### {title}: {routers} routers\n\n{len(network.links)} links, edge ports included, and "
        f"{len(demands):,} demands. Mean taps over {seeds} generated POPs, under a limit of "
        f"{limit_s:g} s.\n"
    )
    rows = [
        [
            f"{k:.0%}",
            *(f"{mean:.1f}" for mean in means[i]),
            f"{bound[:, i].mean():.1f}",
            f"{proven[i]} of {seeds}",
            f"{seconds[:, i].mean():.2f}",
        ]
        for i, k in enumerate(LEVELS)
    ]
    print_table(["k", *(f"`{method}`" for method in METHODS), "Bound", "Proven", "Seconds"], rows)
    best, greedy, by_load = means.T[:3]
    print(
        f"{claim} Here `optimal` goes from {best[0]:.1f} to {best[-1]:.1f} taps, and the last 5% "
        f"takes {best[-1] / best[-2]:.2f} times the taps. `by_load` needs "
        f"{(by_load / best).mean():.2f} times as many on average, and `greedy` "
        f"{(greedy / best).mean():.2f} times.\n"
    )
    # The paper solved its own sizes exactly, so there every optimum must be proven.
    is_exact = routers > 15 or bool((proven == seeds).all())
    return {title: is_exact and bool((costs >= costs[..., :1]).all())}


def benchmark_isp_maps(data: str) -> dict[str, bool]:
    results = np.vstack([solve_levels(*load_rocketfuel(data, name), MAP_LEVELS) for name in MAPS])[
        :, :-2
    ]
    cases = [(name, k) for name in MAPS for k in MAP_LEVELS]
    print("### The heuristics on ISP maps\n\nTaps, by method.\n")
    rows = [[*case, *(f"{n:g}" for n in row)] for case, row in zip(cases, results, strict=True)]
    print_table(["Map", "k", *(f"`{method}`" for method in METHODS)], rows)
    best, greedy, by_load = results.T[:3]
    print(
        f"`by_load` needs {(by_load / best).min():.1f} to {(by_load / best).max():.1f} times the "
        f"optimum, and `greedy` at most {(greedy - best).max():g} more.\n"
    )
    return {"ISP maps": bool((results >= results[:, :1]).all())}


def main() -> int:
    data = get_data_directory()
    targets = {name: met for routers in FIGURES for name, met in reproduce_figure(routers).items()}
    return report_missed_targets(targets | benchmark_isp_maps(data))


if __name__ == "__main__":
    sys.exit(main())
