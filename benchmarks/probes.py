"""Beacons and probes on the ISP maps, the failures that they locate, and the paper's figures."""

import random
import sys
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import mean
from typing import Any

from benchmarks.pops import generate_pop
from benchmarks.reporting import get_data_directory, print_table, report_missed_targets
from nornir_monplace.active.localise.diagnosis import Diagnoser
from nornir_monplace.active.planning.planner import plan_active
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.active import ActivePlan
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.diagnosis import Diagnosis, ProbeResult
from nornir_monplace.model.network import Network
from nornir_monplace.model.policy import Policy
from tests.support.networks import load_rocketfuel
from tests.support.probing import (
    PacketSimulator,
    break_metric_ties,
    get_certain_links,
    list_core_links_at,
)

MAPS = ("rf3967", "rf1755", "rf6461", "rf1239")
GOALS = ("single", "multiple")
TIE_BREAKS = 10
DOUBLES = 200
SEEDS = 20
METHODS = ("arbitrary", "greedy", "optimal")


def plan_probes(network: Network, **settings: Any) -> ActivePlan:
    deadline = Deadline().limit_to(Policy().time_limit_s)
    return plan_active(network, ActivePolicy(**settings), deadline)[0]


def print_section(title: str, about: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    print(f"### {title}\n\n{about}\n")
    print_table(header.split(" | "), rows)


def benchmark_beacons(maps: dict[str, Network], missed: list[str]) -> None:
    def build_row(name: str, network: Network) -> list[object]:
        started = time.monotonic()
        plans = [plan_probes(network)]
        elapsed_s = time.monotonic() - started
        plans += [plan_probes(network, goal="multiple")]
        plans += [plan_probes(network, goal=goal, link_probes=False) for goal in GOALS]
        cells = [f"{len(plan.beacons)} ({len(plan.probes):,})" for plan in plans]
        broken = [break_metric_ties(network, random.Random(seed)) for seed in range(TIE_BREAKS)]
        for goal in GOALS:
            plans += [plan_probes(routed, goal=goal, link_probes=False) for routed in broken]
            counts = sorted({len(plan.beacons) for plan in plans[-TIE_BREAKS:]})
            cells.append(f"{counts[0]} to {counts[-1]}" if counts[1:] else f"{counts[0]}")
        if any(plan.status != "optimal" for plan in plans) or elapsed_s > Policy().time_limit_s:
            missed.append(f"{name} is not planned to optimality inside the default time limit")
        unmonitored = f"{len(plans[0].blind_links)} / {len(plans[2].blind_links)}"
        return [name, len(network.links), *cells, unmonitored, f"{elapsed_s:.1f}"]

    print_section(
        "Beacons (and probes) on the ISP maps",
        f"Every count is proven least. No ties: the range over {TIE_BREAKS} random ways to break "
        "the ties between equal-cost routes. The time is that of the default plan.",
        "Map | Links | single | multiple | single, path probes | multiple, path probes | "
        "single, path probes, no ties | multiple, path probes, no ties | "
        "Blind links with / without link probes | Seconds",
        (build_row(name, network) for name, network in maps.items()),
    )


class Trial:
    """Sends again only the probes whose routes a failure touches."""

    def __init__(self, network: Network, plan: ActivePlan) -> None:
        self.network, self.plan, self.rng = network, plan, random.Random(0)
        self.diagnoser, healthy = Diagnoser(plan), PacketSimulator(network)
        self.routes = [healthy.find_round_trip_links(probe)[1] for probe in plan.probes]
        self.passes = healthy.send_all_probes(plan.probes, self.rng)

    def diagnose_failures(self, failed: dict[int, str], dead: tuple[str, ...] = ()) -> Diagnosis:
        packets = PacketSimulator(self.network, failed, dead)
        results: Iterable[ProbeResult | None] = (
            passed if route.isdisjoint(failed) else packets.send(probe, self.rng)
            for probe, route, passed in zip(self.plan.probes, self.routes, self.passes, strict=True)
        )
        return self.diagnoser.diagnose(filter(None, results))

    def count_outcomes(self, cases: Iterable[dict[int, str]]) -> Counter[str]:
        counts: Counter[str] = Counter()
        for failed in cases:
            result = self.diagnose_failures(failed)
            truth = {self.network.links[link].name for link in failed}
            certain = get_certain_links(result)
            named = certain | set(result.likely if len(result.likely) == 1 else ())
            counts.update(
                cases=1,
                certain=int(certain == truth),
                located=int(named == truth),
                wrong=len(certain - truth),
            )
        return counts


def format_shares(counts: Counter[str]) -> str:
    return " / ".join(f"{counts[key] / counts['cases']:.1%}" for key in ("located", "certain"))


def benchmark_link_failures(maps: dict[str, Network], missed: list[str]) -> None:
    def build_row(name: str, goal: str) -> list[object]:
        network, rng = maps[name], random.Random(0)
        trial, links = Trial(network, plan_probes(network, goal=goal)), range(len(network.links))
        pairs = [rng.sample(links, 2) for _ in range(DOUBLES)]
        singles = [
            trial.count_outcomes({i: state} for i in links) for state in ("silent", "rerouted")
        ]
        doubles = [
            trial.count_outcomes(dict(zip(pair, states, strict=True)) for pair in pairs)
            for states in (("silent", "silent"), ("rerouted", "rerouted"), ("silent", "down"))
        ]
        wrong = sum(counts["wrong"] for counts in (*singles, *doubles))
        if any(counts["located"] < counts["cases"] for counts in singles):
            missed.append(f"{name}, {goal}: a single failure is not located")
        if wrong:
            missed.append(f"{name}, {goal}: a healthy link is called certain")
        return [name, goal, *map(format_shares, (*singles, *doubles)), wrong]

    print_section(
        "Failed links: located / certain",
        f"Every single link and {DOUBLES} random pairs, with the maps' own ECMP: each packet picks "
        "among equal-cost next hops at random. A silent link is still routed over. Located: the "
        "certain links, with the likely one if there is just one, are exactly those that failed.",
        "Map | Goal | One, silent | One, rerouted | Two, silent | Two, rerouted | Two, one of each "
        "| Healthy links called certain",
        (build_row(name, goal) for name in maps for goal in GOALS),
    )


def benchmark_router_failures(maps: dict[str, Network]) -> None:
    def build_row(name: str, network: Network) -> list[object]:
        trial = Trial(network, plan_probes(network))
        counts: Counter[str] = Counter()
        names = [r.name for r in network.routers if len(list_core_links_at(network, r.name)) > 1]
        for router in names:
            result = trial.diagnose_failures(
                dict.fromkeys(list_core_links_at(network, router), "down"), (router,)
            )
            dead = {entry.router for entry in result.dead_routers}
            counts["dead"] += router in dead
            counts["possible"] += router in {entry.router for entry in result.possible_routers}
            counts["others"] += len(dead - {router})
        return [name, len(names), counts["dead"], counts["possible"], counts["others"]]

    print_section(
        "Dead routers",
        "Each router with two links or more dies in turn, under the default plan, and the IGP "
        "has rerouted.",
        "Map | Routers | Called dead | Called possibly dead | Others called dead",
        (build_row(name, network) for name, network in maps.items()),
    )


def reproduce_paper_figures(missed: list[str]) -> None:
    def build_row(size: int, count: int) -> list[object]:
        counts = []
        for seed in range(SEEDS):
            rng = random.Random(seed)
            network = break_metric_ties(generate_pop(size, seed)[0], rng)
            offered = rng.sample([router.name for router in network.routers], size)[:count]
            settings = {"goal": "multiple", "link_probes": False, "candidates": offered}
            plans = [plan_probes(network, method=method, **settings) for method in METHODS]
            counts.append([len(plan.beacons) for plan in plans])
            if plans[-1].status != "optimal" or counts[-1][-1] > min(counts[-1]):
                missed.append(
                    f"{size} routers, {count} candidates, seed {seed}: the ILP is not best"
                )
        means = [mean(column) for column in zip(*counts, strict=True)]
        return [size, count, *(f"{m:.1f}" for m in means), f"{1 - means[-1] / means[0]:.0%}"]

    print_section(
        "The paper's Figures 9 to 11",
        f"Mean beacons over {SEEDS} generated POPs, with `goal: multiple`, path probes and one "
        "route between two routers. The paper's ILP saves 50% at 15 routers and 33% at 29 and 80.",
        "Routers | Candidates | Arbitrary | Greedy | ILP | ILP saves",
        (
            build_row(size, round(size * fifths / 5))
            for size in (15, 29, 80)
            for fifths in range(1, 6)
        ),
    )


def main() -> int:
    missed: list[str] = []
    data = get_data_directory()
    maps = {name: load_rocketfuel(data, name)[0] for name in MAPS}
    benchmark_beacons(maps, missed)
    benchmark_link_failures(maps, missed)
    benchmark_router_failures(maps)
    reproduce_paper_figures(missed)
    return report_missed_targets(dict.fromkeys(missed, False))


if __name__ == "__main__":
    sys.exit(main())
