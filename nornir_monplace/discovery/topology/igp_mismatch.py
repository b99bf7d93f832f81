"""Settings that keep an OSPF or IS-IS adjacency from carrying routes, such as an MTU mismatch."""

from collections.abc import Iterator

from nornir_monplace.discovery.interfaces.ports import Adjacency, Port, PortRef
from nornir_monplace.discovery.topology.peerings import Peerings
from nornir_monplace.model.config import OspfLink
from nornir_monplace.model.findings import Finding

_NAMES = {"ospf": "OSPF", "isis": "IS-IS"}


def find_igp_mismatches(
    adjacency: Adjacency, protocol: str | None, peerings: Peerings
) -> dict[PortRef, Finding]:
    """Return a finding for each end whose `protocol` settings match no other end's, unless tables
    route over the link in both directions.
    """
    igp_ports = [port for port in adjacency if _get_areas(port, protocol)]
    findings = {}
    for port in igp_ports if protocol else ():
        mismatches = {
            other: list(_iter_mismatches(port, other, protocol))
            for other in igp_ports
            if other is not port
        }
        if (
            mismatches
            and all(mismatches.values())
            and not any(_is_routed_bidirectionally(port, o, peerings) for o in mismatches)
        ):
            other = next(iter(mismatches))
            findings[port.ref] = Finding(
                id="igp-mismatch",
                device=port.device,
                interface=port.name,
                message=f"{_NAMES[str(protocol)]} cannot route between it and {other}: "
                f"{'; '.join(mismatches[other])}. The link is taken out of the IGP.",
                remedy="Make both ends agree. If the adjacency is up all the same, set `metric`.",
            )
    return findings


def _is_routed_bidirectionally(one: Port, other: Port, peerings: Peerings) -> bool:
    directions = ((one, other), (other, one))
    return all(
        any(neighbour.targets for neighbour in peerings.list_neighbours_at(*direction))
        for direction in directions
    )


def _get_areas(port: Port, protocol: str | None) -> set[str | None]:
    return {igp.area for igp in port.igps if igp.protocol == protocol and not igp.passive}


def _iter_mismatches(one: Port, other: Port, protocol: str | None) -> Iterator[str]:
    local, remote = _get_areas(one, protocol), _get_areas(other, protocol)
    if not local & remote and not (local | remote) & {None, "level-1-2"}:
        noun = "areas" if protocol == "ospf" else "levels"
        yield f"their {noun} differ ({min(map(str, local))} and {min(map(str, remote))})"
    if protocol == "ospf" and one.config.ospf and other.config.ospf:
        yield from _iter_ospf_mismatches(one.config.ospf, other.config.ospf)


def _iter_ospf_mismatches(local: OspfLink, remote: OspfLink) -> Iterator[str]:
    # RFC 2328, 10.6: the end with the smaller MTU rejects the adjacency, so only its `checks_mtu`
    # applies.
    if (
        local.mtu
        and remote.mtu
        and local.mtu != remote.mtu
        and (local if local.mtu < remote.mtu else remote).checks_mtu
    ):
        yield f"their IP MTUs differ ({local.mtu} and {remote.mtu})"
    for timer, a, b in (
        ("hello", local.hello_s, remote.hello_s),
        ("dead", local.dead_s, remote.dead_s),
    ):
        if a and b and a != b:
            yield f"their {timer} intervals differ ({a} s and {b} s)"
    if {local.point_to_point, remote.point_to_point} == {True, False}:
        yield "only one of them is point-to-point"
