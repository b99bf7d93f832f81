"""Lossy links named from echo counts, beside a greedy hitting set."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.reporting import get_data_directory, print_table, report_missed_targets
from nornir_monplace import discover, gather, open_inventory
from nornir_monplace.active.localise.diagnosis import Diagnoser
from nornir_monplace.model.diagnosis import ProbeResult
from nornir_monplace.model.network import Network
from tests.support.lossy_links import LossSimulator
from tests.support.networks import load_rocketfuel
from tests.support.probing import PacketSimulator, make_probe_plan

ECHOES = 500
LOSSY_RUNS = 200
HEALTHY_RUNS = 400
# The loss of every healthy link.
BACKGROUNDS = (0.0, 0.0001, 0.0005)
MIN_RECALL = 0.95
MAX_FALSE_ALARM_RATE = 0.01
EXAMPLE_CONFIG = Path(__file__).resolve().parents[1] / "inventory_example/config.yaml"

# Each blamed group of links, with the loss interval of its first link if the method gives one.
Groups = list[tuple[list[int], tuple[float, float] | None]]
Method = Callable[[Sequence[ProbeResult]], Groups]


def find_hitting_set(routes: list[tuple[set[int], set[int]]], has_loss: list[bool]) -> Groups:
    """Tomo: a clean probe clears its links; then blame the link on most unexplained probes."""
    pairs = list(zip(routes, has_loss, strict=True))
    cleared = set().union(*(certain for (certain, _), is_lossy in pairs if not is_lossy))
    pending = [possible - cleared for (_, possible), is_lossy in pairs if is_lossy]
    groups: Groups = []
    while pending := [links for links in pending if links]:
        best = Counter(link for links in pending for link in sorted(links)).most_common(1)[0][0]
        group = set.intersection(*(links for links in pending if best in links))
        groups.append((sorted(group), None))
        pending = [links for links in pending if best not in links]
    return groups


def build_methods(network: Network) -> tuple[LossSimulator, dict[str, Method]]:
    plan = make_probe_plan(network)
    diagnoser, packets = Diagnoser(plan), PacketSimulator(network)
    routes = [packets.find_round_trip_links(probe) for probe in plan.active.probes]

    def run_diagnosis(results: Sequence[ProbeResult]) -> Groups:
        return [
            (
                [packets.numbers[name] for name in (entry.link, *entry.others, *entry.masked)],
                entry.interval,
            )
            for entry in diagnoser.diagnose(results).lossy_links
        ]

    def run_hitting_set(results: Sequence[ProbeResult]) -> Groups:
        # As in the diagnosis, a probe counts as lossy only from three lost echoes.
        lost_counts = (sent - received for sent, received in (r.echo_counts for r in results))
        return find_hitting_set(routes, [count >= 3 for count in lost_counts])

    methods: dict[str, Method] = {"diagnose": run_diagnosis, "hitting set": run_hitting_set}
    return LossSimulator(network, plan.active.probes), methods


def measure(simulator: LossSimulator, method: Method, background: float) -> Counter[str]:
    rng = np.random.default_rng(0)
    links = [i for i, link in enumerate(simulator.network.links) if not link.is_edge]
    counts: Counter[str] = Counter()
    for run in range(LOSSY_RUNS):
        lossy = rng.choice(links, 1 + run % 2, replace=False).tolist()
        losses = {link: rng.uniform(0.01, 0.1) for link in lossy}
        groups = method(simulator.simulate(losses, rng, ECHOES, background))
        counts.update(
            links=len(losses),
            named=len(losses.keys() & {link for group, _ in groups for link in group}),
            first=len(losses.keys() & {group[0] for group, _ in groups}),
            groups=len(groups),
            members=sum(len(group) for group, _ in groups),
            wrong=sum(losses.keys().isdisjoint(group) for group, _ in groups),
        )
        for (link, *_), interval in groups:
            if interval and link in losses:
                round_trip_loss = 1 - (1 - losses[link]) ** 2
                is_covered = interval[0] <= round_trip_loss <= interval[1]
                counts.update(intervals=1, covered=int(is_covered))
    for _ in range(HEALTHY_RUNS):
        counts["alarms"] += bool(method(simulator.simulate({}, rng, ECHOES, background)))
    return counts


def main() -> int:
    networks = {
        "example": discover(gather(open_inventory(EXAMPLE_CONFIG))),
        "rf3967": load_rocketfuel(get_data_directory(), "rf3967")[0],
    }
    rows, targets = [], {}
    for name, network in networks.items():
        simulator, methods = build_methods(network)
        for background in BACKGROUNDS:
            for method_name, method in methods.items():
                started_s = time.process_time()
                counts = measure(simulator, method, background)
                run_ms = 1000 * (time.process_time() - started_s) / (LOSSY_RUNS + HEALTHY_RUNS)
                recall, alarms = counts["named"] / counts["links"], counts["alarms"] / HEALTHY_RUNS
                if method_name == "diagnose":
                    case = f"{name}, background {background:.2%}"
                    targets[f"{case}: lossy links named"] = recall >= MIN_RECALL
                    targets[f"{case}: healthy runs"] = alarms < MAX_FALSE_ALARM_RATE
                intervals = counts["intervals"]
                rows.append(
                    [
                        *(name, f"{background:.2%}", method_name, f"{recall:.1%}"),
                        f"{counts['first'] / counts['links']:.1%}",
                        f"{counts['members'] / counts['groups']:.2f}",
                        f"{counts['wrong'] / counts['groups']:.1%}",
                        f"{counts['covered'] / intervals:.0%}" if intervals else "-",
                        *(f"{alarms:.2%}", f"{run_ms:.0f}"),
                    ]
                )
    print(
        f"### Lossy links\n\n{LOSSY_RUNS} runs in which one or two links lose 1% to 10% of their "
        f"packets, and {HEALTHY_RUNS} healthy runs, under the default plan with {ECHOES} echoes a "
        "probe. Each probe takes one random equal-cost route. Background is the loss of every "
        "other link.\n"
    )
    header = (
        "Network | Background | Method | Named or in a named group | Named first "
        "| Links a group | Wrong groups | True loss in the interval | Healthy runs that blame "
        "| CPU ms a run"
    )
    print_table(header.split(" | "), rows)
    return report_missed_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
