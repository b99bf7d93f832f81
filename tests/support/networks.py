"""Small networks to test on, and readers of the public data."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from nornir_monplace.model.demands import Demands, Endpoint
from nornir_monplace.model.network import End, Link, Load, Network, Router
from nornir_monplace.routing.paths import route_demands


def build_test_network(links, edges=()):
    """From links (a, b[, metric[, reverse metric]]) and the routers that get an edge port.

    Links use eth1, eth2... on each router, and edge ports edge1, edge2...
    """
    used = Counter()

    def allocate_end(device, stem):
        used[device, stem] += 1
        return End(device, f"{stem}{used[device, stem]}")

    built = []
    for a, b, *metrics in links:
        metrics = metrics or [1]
        built.append(Link(allocate_end(a, "eth"), allocate_end(b, "eth"), metrics[0], metrics[-1]))
    built += [Link(allocate_end(device, "edge")) for device in edges]
    names = dict.fromkeys(device for device, _ in used)
    return Network(tuple(map(Router, names)), tuple(built))


def build_random_network(rng, routers, extra_links, edge_ports=0, metrics=(1, 1, 2)):
    """Connected, with ECMP, parallel links and asymmetric metrics. `rng` is a random.Random."""
    names = [f"r{i}" for i in range(routers)]
    pairs = [(name, rng.choice(names[:i])) for i, name in enumerate(names) if i]
    pairs += [rng.sample(names, 2) for _ in range(extra_links)]
    links = [(a, b, rng.choice(metrics), rng.choice(metrics)) for a, b in pairs]
    return build_test_network(links, [rng.choice(names) for _ in range(edge_ports)])


def draw_random_demands(rng, net, count=None):
    """Uneven demands between edge ports, or between routers where there are none."""
    ends = [str(link.a) for link in net.links if link.is_edge] or [r.name for r in net.routers]
    pairs = [(s, t) for s in ends for t in ends if s != t]
    pairs = pairs if count is None else rng.sample(pairs, min(count, len(pairs)))
    return Demands.of((s, t, round(1e6 * rng.lognormvariate(3, 1.2))) for s, t in pairs)


def apply_demand_loads(net, demands):
    """The network with the counters that these demands would give it."""
    paths = route_demands(net, demands)
    bps = ((demands.bps[paths.demand] * paths.share) @ paths.arcs).tolist()
    links = [
        replace(link, a_to_b=Load(bps[2 * i]), b_to_a=Load(bps[2 * i + 1]))
        for i, link in enumerate(net.links)
    ]
    return replace(net, links=tuple(links))


def _pair_arcs(arcs):
    """Directed (from, to, metric) rows as two-way links."""
    pending, links = {}, []
    for a, b, metric in arcs:
        if pending.get((b, a)):
            links.append((b, a, pending[b, a].pop(0), metric))
        else:
            pending.setdefault((a, b), []).append(metric)
    return links


def load_rocketfuel(data, name):
    """An ISP map such as rf1755, and its demands."""
    stem = Path(data) / "repetita" / f"{name}_real_hard"
    rows = [line.split() for line in stem.with_suffix(".graph").read_text().splitlines()]
    arcs = [(f"n{r[1]}", f"n{r[2]}", float(r[3])) for r in rows if len(r) == 6 and r[1].isdigit()]
    rows = [line.split() for line in stem.with_suffix(".demands").read_text().splitlines()[2:]]
    demands = ((f"n{r[1]}", f"n{r[2]}", float(r[3]) * 1e3) for r in rows if r and r[1] != r[2])
    return build_test_network(_pair_arcs(arcs)), Demands.of(demands)


def load_abilene(data):
    """Abilene with one edge port on each router, and its week as 2,016 sets of demands."""
    directory = Path(data) / "abilene"
    lines = (directory / "abilene-topo.txt").read_text().splitlines()
    rows = [line.split() for line in lines if not line.startswith("#") and len(line.split()) == 4]
    names = [row[0] for row in rows[:12]]
    net = build_test_network(
        _pair_arcs((a, b, float(metric)) for a, b, _, metric in rows[12:]), names
    )
    endpoints = tuple(Endpoint(name, "edge1") for name in names)
    source, target = np.nonzero(~np.eye(12, dtype=bool))
    week = np.loadtxt(directory / "AbileneTM")[:, 12 * source + target] * 800 / 300
    return net, [Demands(endpoints, source, target, bps) for bps in week]
