"""Assess the source and reliability of the network's next hops."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from ipaddress import ip_interface

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import is_loopback
from nornir_monplace.model.network import Network
from nornir_monplace.model.routes import RoutingOrigin
from nornir_monplace.routing.addresses import build_router_index
from nornir_monplace.routing.tables import get_table_routing

# By finding id: routing features that no routing table shows.
_CAVEATS_NOT_IN_TABLES = {
    "routing-by-policy": "policy routing",
    "routing-traffic-engineering": "traffic-engineered tunnels",
    "unnumbered-unpaired": "an unnumbered link whose far end was not found",
}
# By finding id: features that the router's routing table resolves.
_CAVEATS_RESOLVED_BY_TABLE = {
    "routing-static": "static routes between routers",
    "routing-tunnel": "a tunnel to another of our routers",
}
# By finding id: features that also invalidate the metric-based routes of other routers.
_CAVEATS_OF_METRICS = {
    "routing-other-igp": "an IGP whose metrics are not read",
    "routing-several-areas": "several IGP areas",
    "mixed-igps": "both OSPF and IS-IS",
    "link-last-resort": "a link in use outside the IGP",
    "metric-assumed": "a metric that is not known",
    "config-group-undefined": "a config that names a group it lacks",
    "igp-mismatch": "a link whose ends disagree on the IGP",
}


@dataclass(frozen=True)
class RoutingEvidence:
    # The least reliable source of next hops in use.
    origin: RoutingOrigin
    # Short clauses. If there is any, an audit must not pass on the routed guarantee.
    uncertainties: tuple[str, ...] = ()
    # What is assumed of the routes after a failure, where the metrics do not reproduce the tables.
    after_failure: str | None = None


def get_metric_origin(network: Network) -> RoutingOrigin:
    """Return the source of the next hops that no table gives: `igp` metrics or `hops`."""
    unknown = not network.has_metrics or any(f.id == "no-igp" for f in network.findings)
    return "hops" if unknown else "igp"


def assess_routing_evidence(network: Network) -> RoutingEvidence:
    tables = get_table_routing(network)
    routers_without_table = {
        r.name for r in network.routers if not r.is_segment and r.routes is None
    }
    uses_metrics = bool(routers_without_table or tables.by_metrics)
    caveats = [
        *_iter_caveats(network, _CAVEATS_NOT_IN_TABLES),
        *_iter_uncertain_edge_ports(network),
    ]
    caveats += (
        caveat
        for caveat in _iter_caveats(network, _CAVEATS_RESOLVED_BY_TABLE)
        if caveat[0] in routers_without_table
    )
    uncertainties = list(iter_table_uncertainties(network))
    if uses_metrics:
        caveats += (*_iter_caveats(network, _CAVEATS_OF_METRICS), *_iter_non_igp_features(network))
        if get_metric_origin(network) == "hops":
            uncertainties.append("no metrics are known, so paths go by the fewest hops")
        elif routers_without_table and tables.differing:
            uncertainties.append(
                f"{format_list(sorted(routers_without_table))} gave "
                "no table, and others differ from the metrics"
            )
    return RoutingEvidence(
        get_metric_origin(network) if uses_metrics else "table",
        (*_format_caveats(caveats), *uncertainties),
        _describe_failure_assumption(network),
    )


def iter_table_uncertainties(network: Network) -> Iterator[str]:
    """Yield a clause for each case in which the tables that were read leave next hops
    undetermined.
    """
    tables, routers = get_table_routing(network), network.routers
    routers_by_uncertainty: dict[str, list[str]] = defaultdict(list)
    for router in routers:
        for uncertainty in router.routes.doubts if router.routes else ():
            routers_by_uncertainty[uncertainty].append(router.name)
    yield from (
        f"the table of {format_list(names)} {uncertainty}"
        for uncertainty, names in routers_by_uncertainty.items()
    )
    if tables.unlinked:
        pairs = format_list(f"{device} to {to}" for device, to in sorted(tables.unlinked))
        yield f"no link was found for the next hops from {pairs}"
    gaps = {pair for pair in tables.by_metrics if routers[pair[1]].routes}
    for index_pairs, description in (
        (tables.looping, "close a loop, and were left out"),
        (tables.dead_ends, "lead to a router with no way on"),
        (gaps, "are in no table that was read"),
    ):
        if index_pairs:
            pairs = format_list(
                f"{routers[u].name} to {routers[t].name}" for u, t in sorted(index_pairs)
            )
            yield f"routes from {pairs} {description}"


def _describe_failure_assumption(network: Network) -> str | None:
    if not (differing := get_table_routing(network).differing):
        return None
    fallback = "the metrics" if get_metric_origin(network) == "igp" else "the fewest hops"
    targets = format_list(network.routers[target].name for target in differing)
    return (
        f"toward {targets}, routers are assumed to keep the next hops that a failure leaves, and "
        f"with none to go by {fallback}"
    )


def _iter_caveats(network: Network, kinds: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Yield (device, description) for each finding whose id is in `kinds`."""
    for finding in network.findings:
        if finding.id in kinds:
            yield finding.device or "the network", kinds[finding.id]


def _iter_uncertain_edge_ports(network: Network) -> Iterator[tuple[str, str]]:
    """Yield (device, description) for edge ports that may be link ends, whose traffic would count
    as entering twice.
    """
    unpaired = {
        (finding.device, finding.interface)
        for finding in network.findings
        if finding.id in ("neighbour-uncertain", "pairing-uncertain")
    }
    for link in network.links if unpaired else ():
        end = link.a
        names = (end.interface, end.port, *end.members)
        if link.is_edge and not link.is_idle and any((end.device, n) in unpaired for n in names):
            yield end.device, "an edge port that may face another of our routers"


def _iter_non_igp_features(network: Network) -> Iterator[tuple[str, str]]:
    """Yield (device, description) for missing configs, BGP, overlays and VRFs that the IGP model
    omits.
    """
    if not any(router.config for router in network.routers):
        return
    owners = build_router_index(network)
    # The IGP resolves the next hops of a session between loopbacks, so traffic follows its paths.
    loopbacks = _list_loopback_addresses(network) if get_metric_origin(network) == "igp" else set()
    for router in network.routers:
        if router.config is None:
            if not router.is_segment and router.routes is None:
                yield router.name, "no config that was read"
            continue
        routing = router.config.routing
        linked = {
            name
            for attachment in network.attachments[router.name]
            if not network.links[attachment.link].is_edge
            for name in (attachment.end.interface, *attachment.end.vlan_interfaces)
        }
        if any(
            set(owners.get_owners(peer.address)) - {router.name} or peer.interface in linked
            for peer in routing.peers
            if peer.protocol == "bgp" and (peer.vrf or peer.address not in loopbacks)
        ):
            yield router.name, "BGP with our other routers"
        if routing.overlays and router.routes is None:
            yield router.name, " and ".join(routing.overlays)
        if router.routes is None and any(i.vrf for i in routing.interfaces if i.name in linked):
            yield router.name, "a link in a VRF"


def _list_loopback_addresses(network: Network) -> set[str]:
    """Return the loopback addresses in the global routing table."""
    return {
        str(ip_interface(address).ip)
        for router in network.routers
        for interface in (router.config.routing.interfaces if router.config else ())
        if interface.vrf is None and (interface.kind == "loopback" or is_loopback(interface.name))
        for address in interface.addresses
    }


def _format_caveats(caveats: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Yield one clause per description in `caveats`, naming its routers."""
    routers_by_caveat: dict[str, dict[str, None]] = defaultdict(dict)
    for name, caveat in caveats:
        routers_by_caveat[caveat][name] = None
    for caveat, names in routers_by_caveat.items():
        yield f"{format_list(names)} {'has' if len(names) == 1 else 'have'} {caveat}"
