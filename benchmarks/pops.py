"""Generated networks with uneven traffic: two-level POPs as in the paper, and wide backbones."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from nornir_monplace.model.demands import Demands, Endpoint
from nornir_monplace.model.network import End, Link, Load, Network, Router
from nornir_monplace.routing.next_hop_graph import NextHopGraph

# Routers: (links between routers, edge ports). The paper counts both as links, so its POPs have
# 27 and 71 links, and 132 and 1,980 demands. It gives no counts for the larger ones.
POP_SIZES = {10: (15, 12), 15: (26, 45), 29: (55, 60), 80: (165, 120), 150: (320, 200)}

_PREFERRED_SHARE = 0.05
_PREFERRED_FACTOR = 20


def generate_pop(routers: int, seed: int = 0) -> tuple[Network, Demands]:
    """A meshed backbone, access routers homed on it, and a demand between every two edge ports.

    As in the paper, a few preferred pairs carry much of the traffic. Every metric is 1.
    """
    rng = np.random.default_rng([routers, seed])
    link_count, port_count = POP_SIZES.get(routers, (2 * routers, 2 * routers))
    core = max(3, round(routers / 4))
    names = [f"bb{i + 1}" for i in range(core)] + [f"ar{i + 1}" for i in range(routers - core)]

    pairs = [(i, (i + 1) % core) for i in range(core)]
    uplinks = {a: rng.choice(core, 2, replace=False).tolist() for a in range(core, routers)}
    pairs += [(access, uplink[0]) for access, uplink in uplinks.items()]
    backup_uplinks = [(access, uplink[1]) for access, uplink in uplinks.items()]
    chords = [(a, b) for a, b in combinations(range(core), 2) if 1 < b - a < core - 1]
    pairs += backup_uplinks[: link_count - len(pairs)]
    pairs += [chords[i] for i in rng.permutation(len(chords))[: link_count - len(pairs)]]

    # Give each router one edge port (customers or other POPs), and assign the rest randomly.
    owners = [*range(routers), *rng.integers(routers, size=port_count - routers).tolist()]
    network = _build_network(names, [(a, b, 1.0) for a, b in pairs], owners)
    ports = tuple(Endpoint(k.a.device, k.a.interface) for k in network.links if k.is_edge)
    source, target = np.nonzero(~np.eye(len(ports), dtype=bool))
    bps = rng.uniform(1e6, 20e6, len(source))
    bps[rng.random(len(bps)) < _PREFERRED_SHARE] *= _PREFERRED_FACTOR
    return network, Demands(ports, source, target, bps.round())


def generate_backbone(routers: int, seed: int = 0) -> tuple[Network, Demands]:
    """Routers on a plane, about three links to each, and gravity demands between every pair.

    Near and large routers are linked first. Metrics are rounded distances, so some paths tie.
    """
    rng = np.random.default_rng([routers, seed])
    positions = rng.random((routers, 2))
    size = rng.lognormal(0, 1, routers)
    distance = cdist(positions, positions)
    pairs = {
        (min(a, b), max(a, b)) for a, b in np.argwhere(minimum_spanning_tree(distance)).tolist()
    }
    first, second = np.triu_indices(routers, 1)
    attraction = size[first] * size[second] / distance[first, second] ** 2
    for i in np.argsort(rng.exponential(size=len(attraction)) / attraction):
        if len(pairs) >= 3 * routers:
            break
        pairs.add((int(first[i]), int(second[i])))

    names = [f"r{i + 1}" for i in range(routers)]
    links = [(a, b, float(np.ceil(5 + 100 * distance[a, b]))) for a, b in sorted(pairs)]
    source, target = np.nonzero(~np.eye(routers, dtype=bool))
    bps = 1e6 * size[source] * size[target] * rng.lognormal(0, 0.5, len(source))
    endpoints = tuple(map(Endpoint, names))
    return _build_network(names, links, []), Demands(endpoints, source, target, np.ceil(bps))


def generate_pop_with_counters(routers: int, ports: int, seed: int = 0) -> Network:
    """A POP of `generate_pop`'s shape with only its counters. Most traffic is to or from the
    backbone.
    """
    rng = np.random.default_rng([routers, ports, seed])
    core = [link for link in generate_pop(routers, seed)[0].links if not link.is_edge]
    names = sorted({end.device for link in core for end in (link.a, link.b)})
    at = {name: i for i, name in enumerate(names)}
    owners = sorted([*range(routers), *rng.integers(routers, size=ports - routers).tolist()])
    network = _build_network(names, [(at[k.a.device], at[k.b.device], 1.0) for k in core], owners)
    size = np.array([10 if names[owner].startswith("bb") else 1 for owner in owners])
    return _add_gravity_counters(network, size * rng.lognormal(0, 1.5, ports), rng)


def generate_grid_with_counters(side: int) -> Network:
    """A square grid with an edge port on each router, and only its counters."""
    cells = np.arange(side * side).reshape(side, side)
    pairs = np.vstack([np.c_[g[:-1].ravel(), g[1:].ravel()] for g in (cells, cells.T)])
    names, rng = [f"r{i}" for i in range(side * side)], np.random.default_rng(side)
    network = _build_network(
        names, [(a, b, 1.0) for a, b in pairs.tolist()], list(range(len(names)))
    )
    return _add_gravity_counters(network, rng.lognormal(0, 1, len(names)), rng)


def add_counter_noise(network: Network, noise: float) -> Network:
    """With each counter off by up to the fraction `noise`, as polled counters are."""
    factors = np.random.default_rng(0).uniform(1 - noise, 1 + noise, (len(network.links), 2))

    def scale_load(load: Load | None, factor: float) -> Load | None:
        return None if load is None else replace(load, bps=load.bps * factor)

    links = (
        replace(link, a_to_b=scale_load(link.a_to_b, out), b_to_a=scale_load(link.b_to_a, back))
        for link, (out, back) in zip(network.links, factors.tolist(), strict=True)
    )
    return replace(network, links=tuple(links))


def _add_gravity_counters(network: Network, size: np.ndarray, rng: np.random.Generator) -> Network:
    """With the counters of a noisy gravity matrix between edge ports of these sizes."""
    routers, ports = len(network.routers), [i for i, k in enumerate(network.links) if k.is_edge]
    owner = np.array([network.index[network.links[i].a.device] for i in ports])
    sends, receives = size * rng.lognormal(0, 0.3, (2, len(size)))
    sent, received = np.bincount(owner, sends), np.bincount(owner, receives)
    # `affinity` is targets × sources. A router with one edge port has no local traffic.
    affinity = rng.lognormal(0, 0.5, (routers, routers)) * 1e9 / sent.sum()
    affinity[np.diag_indices(routers)] *= np.bincount(owner) > 1
    between = affinity * np.outer(received, sent)
    bps = NextHopGraph(network, np.arange(routers)).compute_loads(between.ravel()).reshape(-1, 2)
    itself = affinity[owner, owner] * sends * receives
    bps[ports, 0] = receives * (affinity @ sent)[owner] - itself
    bps[ports, 1] = sends * (received @ affinity)[owner] - itself
    links = (
        replace(link, a_to_b=Load(out), b_to_a=Load(back))
        for link, (out, back) in zip(network.links, bps.tolist(), strict=True)
    )
    return replace(network, links=tuple(links))


def _build_network(
    names: list[str], links: list[tuple[int, int, float]], owners: list[int]
) -> Network:
    used: Counter[int] = Counter()

    def allocate_end(router: int) -> End:
        used[router] += 1
        return End(names[router], f"Ethernet{used[router]}")

    built = [Link(allocate_end(a), allocate_end(b), metric, metric) for a, b, metric in links]
    built += [Link(allocate_end(router)) for router in sorted(owners)]
    return Network(tuple(map(Router, names)), tuple(built))
