"""What a config shows that shortest paths with even splitting cannot model."""

from collections.abc import Iterator, Mapping
from ipaddress import ip_address, ip_interface, ip_network

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.platforms.igp.parsed_routing import Membership, ParsedRouting
from nornir_monplace.platforms.igp.values import parse_ip_address

_PATHS_REMEDY = "Give the real paths in the path column of a demands file, or sample at edge ports."


def find_caveats(
    parsed_routing: ParsedRouting, transit: Mapping[str, list[Membership]], family: str
) -> tuple[Finding, ...]:
    """`transit` has each link that an IGP routes over, with its memberships, best first."""
    routed = {
        name: matching[0]
        for name, members in transit.items()
        if (matching := [member for member in members if member.process.family == family])
    }
    return (
        *_check_undefined_groups(parsed_routing),
        *_check_non_igp_routing(parsed_routing),
        *_check_static_routes(parsed_routing, routed),
        *_check_areas(routed),
        *_check_ecmp(parsed_routing, routed),
        *_check_metrics(transit, routed),
    )


def _check_undefined_groups(parsed_routing: ParsedRouting) -> Iterator[Finding]:
    if parsed_routing.undefined_groups:
        yield Finding(
            id="config-group-undefined",
            message=(
                f"It applies {format_list(sorted(set(parsed_routing.undefined_groups)))}, "
                "which the config "
                "does not define. Metrics, addresses or sampling that are set there are missed."
            ),
            remedy="Save the whole config, with an account that may see its groups.",
        )


def _check_non_igp_routing(parsed_routing: ParsedRouting) -> Iterator[Finding]:
    if parsed_routing.te_tunnel_kinds:
        yield Finding(
            id="routing-traffic-engineering",
            message=(
                f"{' and '.join(dict.fromkeys(parsed_routing.te_tunnel_kinds))} "
                "tunnels start here, and their traffic may leave the shortest paths."
            ),
            remedy=_PATHS_REMEDY,
        )
    if parsed_routing.policy_routed:
        yield Finding(
            id="routing-by-policy",
            message=(
                f"Policy routing on {format_list(parsed_routing.policy_routed)} "
                "may take traffic off the shortest paths."
            ),
            remedy=_PATHS_REMEDY,
        )
    if parsed_routing.other_igps:
        yield Finding(
            id="routing-other-igp",
            message=(
                f"It runs {' and '.join(dict.fromkeys(parsed_routing.other_igps))}, whose metrics "
                "are not read."
            ),
            remedy="Set the metrics in the inventory or in a links file.",
        )


def _check_static_routes(
    parsed_routing: ParsedRouting, routed: Mapping[str, Membership]
) -> Iterator[Finding]:
    """Yield a finding if static routes have a next hop on an IGP link in `routed`. A route to a
    customer or to Null0 changes no path.
    """
    keys = {get_interface_key(name) for name in routed}
    subnets = {
        ip_interface(address).network
        for interface in parsed_routing.interfaces
        if interface.name in routed
        for address in interface.addresses
    }
    lengths = {(subnet.version, subnet.prefixlen) for subnet in subnets}

    def is_on_igp_link(hop: str) -> bool:
        if parse_ip_address(hop) is None:
            return get_interface_key(hop) in keys
        address = ip_address(hop)
        return any(
            ip_network((address.packed, length), strict=False) in subnets
            for version, length in lengths
            if version == address.version
        )

    hops = {hop for route in parsed_routing.static_routes for hop in route.next_hops}
    igp_hops = set(filter(is_on_igp_link, hops))
    if count := sum(
        not igp_hops.isdisjoint(route.next_hops) for route in parsed_routing.static_routes
    ):
        routes = "A static route overrides" if count == 1 else f"{count:,} static routes override"
        yield Finding(
            id="routing-static",
            message=f"{routes} the IGP on links between routers.",
            remedy=_PATHS_REMEDY,
        )


def _check_areas(routed: Mapping[str, Membership]) -> Iterator[Finding]:
    domains = sorted({_format_area(member) for member in routed.values()})
    two_metrics = [name for name, member in routed.items() if member.levels_differ]
    if len(domains) > 1:
        yield Finding(
            id="routing-several-areas",
            message=f"It joins {format_list(domains)}. Routes inside an area win over shorter ones "
            "through another, but the model takes the shortest.",
            remedy=_PATHS_REMEDY,
        )
    elif two_metrics:
        yield Finding(
            id="routing-several-areas",
            message=f"Both IS-IS levels run on {format_list(two_metrics)}, with different metrics. "
            "The model has one: level 2's, unless only level 1's is set.",
            remedy="Turn off the level that is not needed, or set the metrics in the inventory.",
        )


def _format_area(member: Membership) -> str:
    area = f"area {member.igp.area}" if member.igp.protocol == "ospf" else member.igp.area
    return f"{member.process.name} {area}"


def _check_ecmp(
    parsed_routing: ParsedRouting, routed: Mapping[str, Membership]
) -> Iterator[Finding]:
    if len(routed) < 2:
        return
    if any(member.process.max_paths == 1 for member in routed.values()):
        cause, remedy = "Its IGP installs one path", "Raise maximum-paths"
    elif not parsed_routing.balances_load:
        cause = "With no load-balancing policy, it forwards on one next hop"
        remedy = "Export a `load-balance per-packet` policy to the forwarding table"
    else:
        return
    yield Finding(
        id="routing-no-ecmp",
        message=f"{cause} for each prefix, but the model splits traffic over equal-cost paths.",
        remedy=f"{remedy}, or give the real paths in the path column of a demands file.",
    )


def _check_metrics(
    transit: Mapping[str, list[Membership]], routed: Mapping[str, Membership]
) -> Iterator[Finding]:
    if capped := [name for name, member in routed.items() if member.capped]:
        yield Finding(
            id="routing-metric-capped",
            message=f"IS-IS has narrow metrics, so those set on {format_list(capped)} count as 63.",
            remedy="Turn on wide metrics, if the configured ones are meant.",
        )
    ipv6 = {
        name: matching[0]
        for name, members in transit.items()
        if (matching := [member for member in members if member.process.family == "ipv6"])
    }
    if ipv6 and not _has_proportional_metrics(routed, ipv6):
        yield Finding(
            id="routing-ipv6-differs",
            severity="info",
            message="IPv6 has other links or other metrics than IPv4, which the model follows.",
            remedy="If IPv6 is much of the traffic, give its paths in a demands file.",
        )


def _has_proportional_metrics(
    first: Mapping[str, Membership], second: Mapping[str, Membership]
) -> bool:
    if first.keys() != second.keys():
        return False
    pairs = [(first[name].igp.metric, second[name].igp.metric) for name in first]
    return len({a / b if a and b else (a, b) for a, b in pairs}) == 1
