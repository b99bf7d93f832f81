"""Writes the example's two days of hourly loads: `python -m tests.support.example_history`."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import networkx as nx

from tests.support.example_data import EXAMPLE_DIRECTORY
from tests.support.example_pop import Pop, _forward_traffic

START = datetime(2025, 3, 3, tzinfo=UTC)
HOURS = 48


def _compute_diurnal_factor(side, hour):
    """Return the load factor of `side` at `hour`: businesses peak at 13:00, others at 21:00."""
    peak = 13 if side.peer_name.startswith(("customer", "campus", "hosting", "mail")) else 21
    peak_distance = abs((hour - peak + 12) % 24 - 12) / 12
    return 1.15 - 0.75 * peak_distance * peak_distance * (3 - 2 * peak_distance)


def render_history_csv():
    pop, draw = Pop(), random.Random(14).random
    sides = {side.name: side for side in pop.sides}
    graph = nx.DiGraph()
    for side in pop.sides:
        if side.remote_side:
            graph.add_edge(side.router, side.peer_name, weight=side.cost, side=side)
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    lines = ["time,device,interface,in_bps,out_bps"]
    for hour in range(HOURS):
        for side in pop.sides:
            side.rx[:] = side.tx[:] = 0.0, 0.0
        burst = {side: 0.85 + 0.3 * draw() for side in pop.sides}
        between = Counter()
        for names, baseline_bps in pop.demands.items():
            source, target = (sides[name] for name in names)
            bps = (
                baseline_bps * burst[source] * burst[target] * _compute_diurnal_factor(target, hour)
            )
            source.rx[0] += bps
            target.tx[0] += bps
            between[source.router, target.router] += bps
        for (source, target), bps in between.items():
            _forward_traffic(graph, distance, source, target, (bps, 0.0))
        time = f"{START + timedelta(hours=hour + 1):%Y-%m-%d %H:%M}"
        lines += [
            f"{time},{side.router},{side.interface},{side.rx[0]:.0f},{side.tx[0]:.0f}"
            for side in pop.sides
            if side.remote_side is None or side.router < side.peer_name
        ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (EXAMPLE_DIRECTORY / "history.csv").write_text(render_history_csv(), encoding="utf-8")
