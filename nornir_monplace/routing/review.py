"""Findings on routing tables that are missing, uncertain, or different from the metrics."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from networkx.utils import UnionFind

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.routing.evidence import get_metric_origin, iter_table_uncertainties
from nornir_monplace.routing.tables import RouteDifference, get_table_routing

_MAX_LISTED_NAMES = 50
# Ids of findings that are downgraded to info when the router's complete table was read.
_SUPERSEDED_BY_TABLE = frozenset(
    (
        *("routing-static", "routing-several-areas", "routing-other-igp", "routing-no-ecmp"),
        *("routing-ipv6-differs", "routing-tunnel", "metric-assumed", "link-last-resort"),
        *("link-outside-igp", "no-igp", "mixed-igps"),
    )
)


def review_routes(network: Network, unread: Mapping[str, str]) -> tuple[Finding, ...]:
    """Return the network's findings plus those on its routing tables. `unread` maps each device
    without a table to the reason.
    """
    return (
        *(_downgrade_superseded_finding(network, finding) for finding in network.findings),
        *_report_unread_tables(network, unread),
        *_report_table_uncertainties(network),
        *_report_metric_differences(network),
        *_report_encapsulation(network),
    )


def _downgrade_superseded_finding(network: Network, finding: Finding) -> Finding:
    if finding.id not in _SUPERSEDED_BY_TABLE:
        return finding
    routers = [network.get_router(finding.device)] if finding.device else network.routers
    if not all(
        r.is_segment or (r.routes and r.routes.whole and not r.routes.doubts) for r in routers
    ):
        return finding
    message = f"{finding.message} Paths follow the tables, so this bears only on failures."
    return finding.model_copy(update={"severity": "info", "message": message, "remedy": ""})


def _report_unread_tables(network: Network, unread: Mapping[str, str]) -> Iterator[Finding]:
    devices = defaultdict(list)
    for name, reason in unread.items():
        devices[reason].append(name)
    fallback = "the IGP's metrics" if get_metric_origin(network) == "igp" else "the fewest hops"
    for reason, names in devices.items():
        yield Finding(
            id="routes-unread",
            severity="info",
            device=names[0] if len(names) == 1 else None,
            message=(
                "No routing table was read from "
                f"{format_list(names, _MAX_LISTED_NAMES)}: {reason}. "
                f"Next hops there go by {fallback}."
            ),
            remedy="Let the account run the platform's route commands, or give saved tables "
            "with --routes.",
        )


def _report_table_uncertainties(network: Network) -> Iterator[Finding]:
    for uncertainty in iter_table_uncertainties(network):
        yield Finding(
            id="routes-in-doubt",
            message=(
                f"{uncertainty[0].upper()}{uncertainty[1:]}. "
                "Traffic may take paths that we do not know."
            ),
            remedy="Read all tables again at one time, or plan with `--basis any_routing`.",
        )


def _report_metric_differences(network: Network) -> Iterator[Finding]:
    """Yield a finding per router and distinct pair of table and metric next hops,
    within one IGP.
    """
    if get_metric_origin(network) == "hops":
        return
    differences = get_table_routing(network).differences
    igp = _find_igp_domains(network) if differences else UnionFind()
    groups: dict[tuple[int, frozenset[int], frozenset[int]], list[RouteDifference]] = defaultdict(
        list
    )
    for difference in differences:
        if (
            difference.router != difference.target
            and igp[network.routers[difference.router].name]
            == igp[network.routers[difference.target].name]
        ):
            groups[difference.router, difference.by_table, difference.by_metrics].append(difference)
    for (router, by_table, by_metrics), group in groups.items():
        name = network.routers[router].name
        targets = format_list(network.routers[difference.target].name for difference in group)
        unused_interfaces = _list_unused_interfaces(network, name, by_metrics - by_table)
        yield Finding(
            id="routes-differ",
            severity="warning" if unused_interfaces else "info",
            device=name,
            interface=unused_interfaces[0] if unused_interfaces else None,
            message=(
                f"Toward {targets}, its table uses "
                f"{_format_arc_interfaces(network, name, by_table)}, where "
                f"the metrics give {_format_arc_interfaces(network, name, by_metrics)}. "
                "We follow the table."
            )
            + (
                f" No route at all uses {format_list(unused_interfaces)}."
                if unused_interfaces
                else ""
            ),
            remedy="Check that the adjacency is up." if unused_interfaces else "",
        )


def _find_igp_domains(network: Network) -> UnionFind:
    outside = {(f.device, f.interface) for f in network.findings if f.id == "link-last-resort"}
    domains = UnionFind()
    for link in network.links:
        ends = [end for end in (link.a, link.b) if end]
        if outside.isdisjoint((end.device, end.interface) for end in ends):
            domains.union(*(end.device for end in ends))
    return domains


def _list_arc_interfaces(network: Network, device: str, arcs: Iterable[int]) -> list[str]:
    links = set(map(get_arc_link, arcs))
    return [
        attachment.end.interface
        for attachment in network.attachments[device]
        if attachment.link in links
    ]


def _format_arc_interfaces(network: Network, device: str, arcs: Iterable[int]) -> str:
    return format_list(_list_arc_interfaces(network, device, arcs)) or "no route"


def _list_unused_interfaces(network: Network, device: str, arcs: Iterable[int]) -> list[str]:
    """The interfaces of those arcs that are in none of the device's routes."""
    return _list_arc_interfaces(network, device, set(arcs) - get_table_routing(network).used)


def _report_encapsulation(network: Network) -> Iterator[Finding]:
    for attribute, header in (("labelled", "an MPLS label"), ("tunnelled", "a tunnel's header")):
        names = [
            router.name
            for router in network.routers
            if router.routes and any(getattr(hop, attribute) for hop in router.routes.next_hops)
        ]
        if names:
            yield Finding(
                id="routes-encapsulated",
                severity="info",
                message=(
                    f"Some traffic leaves {format_list(names)} under {header}. We follow it to the "
                    "tunnel's end; a sampler on the way sees the outer header."
                ),
            )
