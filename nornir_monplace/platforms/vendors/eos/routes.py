"""The routing table of Arista EOS."""

from collections.abc import Iterator
from typing import Any

from nornir_monplace.errors import InputError
from nornir_monplace.model.route_table import GLOBAL_VRF, Via
from nornir_monplace.platforms.tables.builder import TableBuilder, parse_gateway, split_json
from nornir_monplace.platforms.tables.coded import CodedParser
from nornir_monplace.platforms.tables.reader import TableQuery, TableReader, TableSize

# Tunnels that follow the IGP's shortest paths.
_SHORTEST_PATH_TUNNELS = ("LDP", "IS-IS SR", "OSPF SR", "BGP LU", "TI-LFA")


def _read_json(document: Any, table: TableBuilder) -> None:
    # eAPI wraps each command's reply; `show ipv6 route` of one VRF has no `vrfs`.
    for reply in document.get("result", [document]):
        vrfs = reply["vrfs"] if "vrfs" in reply else {table.vrf: {"routes": reply["routes"]}}
        for vrf, vrf_table in vrfs.items():
            table.enter_vrf(vrf, None if vrf_table.get("routes") else 4)
            for prefix, route in vrf_table.get("routes", {}).items():
                table.add_route(prefix, route.get("routeType", ""))
                if route.get("routeAction") == "drop":
                    table.mark_discard()
                else:
                    for via in route.get("vias", ()):
                        table.add_next_hop(_parse_next_hop(via))


def _parse_next_hop(via: dict[str, Any]) -> Via:
    if via.get("vtepAddr"):
        return Via(parse_gateway(via["vtepAddr"]), vrf=GLOBAL_VRF, tunnel="overlay")
    # Treat a Tunnel interface as an ordinary next hop, since its destination is read from the
    # config.
    is_interface = (via.get("interface") or "").startswith("Tunnel")
    if not is_interface and (tunnel := via.get("tunnelDescriptor")):
        end = parse_gateway(tunnel.get("tunnelEndPoint"))
        if end and tunnel.get("tunnelType", "").startswith(_SHORTEST_PATH_TUNNELS):
            return Via(end, vrf=GLOBAL_VRF, labelled=True)
        return Via(end, tunnel="engineered")
    if any(key.lower().startswith(("nexthopgroup", "nhg", "srte")) for key in via):
        return Via(tunnel="engineered")
    labelled = any("label" in key.lower() and value for key, value in via.items())
    return Via(
        parse_gateway(via.get("nexthopAddr")), via.get("interface") or None, labelled=labelled
    )


def _read_size(text: str) -> TableSize | None:
    try:
        documents = split_json(text)[0]
    except InputError:
        return None
    totals = list(_find_integers(documents, "totalRoutes"))
    bgp = sum(_find_integers(documents, "bgpTotal")) or sum(_find_integers(documents, "bgp"))
    protocols = (
        "connected",
        "static",
        "ospf",
        "isis",
        *["rip"] * any(_find_integers(documents, "rip")),
    )
    return TableSize(sum(totals), bgp, protocols) if totals else None


def _find_integers(value: Any, key: str) -> Iterator[int]:
    """Yield the integers under `key` at any depth: only some releases have a `vrfs` level."""
    if isinstance(value, dict) and isinstance(value.get(key), int):
        yield value[key]
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _find_integers(inner, key)


TABLES = TableReader(
    queries=(
        TableQuery("show ip route vrf all summary", ("show ip route vrf all{}",), (4,)),
        TableQuery("show ipv6 route vrf all summary", ("show ipv6 route vrf all{}",), (6,)),
    ),
    read_size=_read_size,
    create_parser=CodedParser,
    read_json=_read_json,
    encoding="json",
)
