"""Layered graph drawing: each router's row on the map, and the order within a row."""

from collections import defaultdict
from math import ceil, sqrt
from statistics import fmean

import networkx as nx

from nornir_monplace.model.network import Network

# Minimum betweenness centrality of a top-tier router, as a fraction of the highest.
_TOP_SHARE = 0.4
_SAMPLED_SOURCES = 64
_SWEEPS = 8

Tier = list[list[str]]


def compute_tiers(network: Network) -> list[Tier]:
    """From the top, each tier as its rows of router names. A long tier takes several rows."""
    graph = nx.Graph()
    graph.add_nodes_from(router.name for router in network.routers)
    graph.add_edges_from((link.a.device, link.b.device) for link in network.links if link.b)
    per_row = max(12, ceil(0.8 * sqrt(len(graph))))
    levels: defaultdict[float, list[str]] = defaultdict(list)
    for name, level in sorted(_assign_levels(network, graph, per_row).items()):
        levels[level].append(name)
    ordered = _order_by_barycentre([levels[level] for level in sorted(levels)], graph)
    # Assign routers to rows round-robin, which preserves their horizontal order.
    depths = [ceil(len(names) / per_row) for names in ordered]
    return [
        [names[row::depth] for row in range(depth)]
        for names, depth in zip(ordered, depths, strict=True)
    ]


def _assign_levels(network: Network, graph: nx.Graph, max_top_routers: int) -> dict[str, float]:
    """Return each router's configured tier, or else one below the nearest router that has one."""
    level: dict[str, float] = {
        router.name: router.settings.tier
        for router in network.routers
        if router.settings.tier is not None
    }
    top = min(level.values(), default=0)
    for component in nx.connected_components(graph):
        if not component & level.keys():
            level |= dict.fromkeys(
                _find_central_routers(graph, sorted(component), max_top_routers), top
            )
    for layer in list(nx.bfs_layers(graph, list(level)))[1:]:
        level |= {name: 1 + min(level[n] for n in graph[name] if n in level) for name in layer}
    return level


def _find_central_routers(graph: nx.Graph, component: list[str], max_count: int) -> list[str]:
    # Rebuilt in name order: a subgraph view lists its nodes in the order of a set.
    subgraph = nx.Graph()
    subgraph.add_nodes_from(component)
    subgraph.add_edges_from(graph.edges(component))
    sources = _SAMPLED_SOURCES if len(component) > _SAMPLED_SOURCES else None
    score = nx.betweenness_centrality(subgraph, k=sources, seed=0)
    ranked = sorted(component, key=lambda name: -round(score[name], 9))
    return [name for name in ranked[:max_count] if score[name] >= _TOP_SHARE * score[ranked[0]]]


def _order_by_barycentre(levels: list[list[str]], graph: nx.Graph) -> list[list[str]]:
    """Sort each of `levels` by the mean position of each router's neighbours, to shorten links."""
    position = {name: (i + 0.5) / len(names) for names in levels for i, name in enumerate(names)}
    for _ in range(_SWEEPS):
        for names in [*levels[1:], levels[0]]:
            barycentre = {name: fmean(position[n] for n in (name, *graph[name])) for name in names}
            names.sort(key=barycentre.__getitem__)
            position |= {name: (i + 0.5) / len(names) for i, name in enumerate(names)}
    return levels
