"""Converts a network to and from a NetworkX graph."""

from collections import Counter
from collections.abc import Hashable, Mapping
from math import isfinite
from numbers import Real
from typing import Any

import networkx as nx

from nornir_monplace.errors import InputError
from nornir_monplace.model.network import End, Link, Load, Network, Router

_ROUTER_KEYS = ("platform", "loopback", "is_segment", "reachable", "overloaded")


def to_networkx(network: Network) -> nx.MultiGraph:
    """Convert a network to a NetworkX graph.

    Args:
        network: The network.

    Returns:
        A graph whose nodes are routers and edge ports, distinguished by `kind`, and whose edges
        have the columns of links.csv as attributes.
    """
    graph = nx.MultiGraph()
    for router in network.routers:
        attributes = {key: getattr(router, key) for key in _ROUTER_KEYS}
        graph.add_node(router.name, kind="router", **_drop_none_values(attributes))
    for link in network.links:
        attributes = {key: getattr(link, key) for key in ("metric", "reverse_metric", "speed_mbps")}
        for side, end in (("a", link.a), ("b", link.b)):
            for key in ("device", "interface", "address") if end else ():
                attributes[f"{side}_{key}"] = getattr(end, key)
        for direction, load in (("a_to_b", link.a_to_b), ("b_to_a", link.b_to_a)):
            if load is not None:
                attributes |= {f"{direction}_bps": load.bps, f"{direction}_pps": load.pps}
        if link.b is None:
            graph.add_node(link.name, kind="edge_port")
        remote = link.name if link.b is None else link.b.device
        graph.add_edge(link.a.device, remote, cost=link.cost, **_drop_none_values(attributes))
    return graph


def from_networkx(graph: nx.Graph) -> Network:
    """Convert a NetworkX graph to a network.

    Args:
        graph: Any undirected graph. Every attribute that `to_networkx` writes is optional, and
            `weight` substitutes for `metric`.

    Returns:
        The network. An unnamed interface is named after its neighbour.

    Raises:
        InputError: If `graph` is directed, or has duplicate node names or an invalid edge.
    """
    if graph.is_directed():
        raise InputError(
            "The graph is directed. Use graph.to_undirected(), with `a_device`, `metric` and "
            "`reverse_metric` on the edges whose directions differ."
        )
    ports = {node for node, kind in graph.nodes(data="kind") if kind == "edge_port"}
    routers = tuple(
        Router(str(node), **{key: attributes[key] for key in _ROUTER_KEYS if key in attributes})
        for node, attributes in graph.nodes(data=True)
        if node not in ports
    )
    if len({router.name for router in routers}) < len(routers):
        raise InputError("Two nodes of the graph have the same name as text. Rename one.")
    segments = {node for node, is_segment in graph.nodes(data="is_segment") if is_segment}
    parallel_counts: Counter[tuple[Hashable, Hashable]] = Counter()

    def build_end(
        side: str, node: Hashable, remote: Hashable, attributes: Mapping[str, Any]
    ) -> End:
        parallel_counts[node, remote] += 1
        default = f"to-{remote}" + (
            f"-{parallel_counts[node, remote]}" if parallel_counts[node, remote] > 1 else ""
        )
        interface = str(attributes.get(f"{side}_interface", default))
        return End(str(node), interface, address=attributes.get(f"{side}_address"))

    links = []
    for a, b, attributes in graph.edges(data=True):
        if a in ports or a in segments or attributes.get("a_device", a) not in (a, str(a)):
            a, b = b, a
        if a in ports or a in segments:
            raise InputError(f"The edge {a} -- {b} has no router. Join each edge port to one.")
        remote = None if b in ports else build_end("b", b, a, attributes)
        links.append(
            _build_link(
                build_end("a", a, b, attributes), remote, attributes, to_segment=b in segments
            )
        )
    has_metrics = any(
        attributes.keys() & {"metric", "weight"} for *_, attributes in graph.edges(data=True)
    )
    return Network(routers, tuple(links), has_metrics=has_metrics)


def _build_link(a: End, b: End | None, attributes: Mapping[str, Any], *, to_segment: bool) -> Link:
    def read_number(key: str, default: Any = None, *, positive: bool = False) -> Any:
        value = attributes.get(key)
        if value is None:
            return default
        amount = float(value) if isinstance(value, Real) else -1.0
        if not (amount > 0 if positive else amount >= 0 and isfinite(amount)):
            constraint = "above 0" if positive else "of 0 or more"
            raise InputError(f"The edge at {a} has {key} {value!r}. Give a number {constraint}.")
        return amount

    def read_load(direction: str) -> Load | None:
        bps = read_number(f"{direction}_bps")
        return None if bps is None else Load(bps, read_number(f"{direction}_pps"))

    metric = read_number("metric" if "metric" in attributes else "weight", 1.0, positive=True)
    reverse = 0.0 if to_segment else read_number("reverse_metric", metric, positive=True)
    loads = read_load("a_to_b"), read_load("b_to_a")
    return Link(a, b, metric, reverse, read_number("speed_mbps"), *loads, read_number("cost", 1.0))


def _drop_none_values(attributes: Mapping[str, Any]) -> dict[str, Any]:
    # GraphML and GEXF have no null.
    return {key: value for key, value in attributes.items() if value is not None}
