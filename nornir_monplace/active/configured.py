"""The links that the probes already configured (IP SLA, RPM) monitor, whoever set them up."""

from collections.abc import Iterator
from functools import cache

from nornir_monplace.active.paths.addresses import Addresses
from nornir_monplace.active.paths.round_trips import ProbeRoutes, iter_set_bits
from nornir_monplace.active.planning.candidates import get_configured_probes
from nornir_monplace.active.planning.catalogue import find_sources_crossing_link
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.active import Probe
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.config import InterfaceConfig
from nornir_monplace.model.monitoring import ConfiguredProbe
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.route_table import Address

_GLOBAL_VRFS = (None, "", "default", "master", "global")


def find_monitored_links(network: Network, subnets_routed: bool = True) -> set[int]:
    """Return the indexes in `network.links` of the links that some running probe crosses on every
    route.
    """
    running = iter_running_probes(network, subnets_routed)
    return {link for _, _, links in running for link in links}


def iter_server_probes(plan: Plan | None) -> Iterator[Probe]:
    """Yield the probes of `plan` whose beacon is a server. No device config contains them, so they
    are assumed to run.
    """
    if plan is not None and plan.active is not None:
        yield from (probe for probe in plan.active.probes if probe.beacon in plan.active.servers)


def iter_running_probes(
    network: Network, subnets_routed: bool
) -> Iterator[tuple[Router, ConfiguredProbe, Iterator[int]]]:
    """Yield (beacon, probe, link indexes) for each running probe, with the links that it crosses on
    every route.
    """
    running = [
        (beacon, probe)
        for beacon, router in enumerate(network.routers)
        for probe in get_configured_probes(router)
        if probe.running and parse_address(probe.target)
        if (probe.name, probe.vrf) not in router.observations.stopped_probes
    ]
    if not running:
        return
    resolver = _ProbeLinkResolver(ProbeRoutes(network), subnets_routed)
    for beacon, probe in running:
        yield (
            network.routers[beacon],
            probe,
            iter_set_bits(resolver.find_covered_links(beacon, probe)),
        )


class _ProbeLinkResolver:
    def __init__(self, routes: ProbeRoutes, subnets_routed: bool) -> None:
        self._routes = routes
        self._addresses = addresses = Addresses(routes, subnets_routed)
        self._routers_by_probe_address = {
            addresses.get_probe_address(router): router for router in range(routes.size)
        }
        self._on_links: dict[Address | None, list[tuple[int, int]]] = {}
        for link, ends in routes.ends.items():
            for router in ends:
                self._on_links.setdefault(addresses.get_link_address(link, router), []).append(
                    (link, router)
                )
        self._interfaces = cache(lambda router: _index_interfaces(routes.network.routers[router]))

    def find_covered_links(self, beacon: int, probe: ConfiguredProbe) -> int:
        """Return the bit set of the links that `probe` from `beacon` crosses on every route."""
        routes, address = self._routes, parse_address(probe.target)
        owners = self._on_links.get(address, [])
        for link, target in owners:
            for egress_link in self._iter_egress_links(beacon, link, target):
                interface = self._addresses.get_link_end(egress_link, beacon).interface
                if self._is_in_probe_vrf(beacon, get_interface_key(interface), probe):
                    return routes.build_direct_trip(beacon, egress_link, link, target).on_all_paths
        probe_address = self._addresses.get_probe_address(beacon)
        if not self._is_in_probe_vrf(beacon, probe_address, probe):
            return 0
        if address in self._routers_by_probe_address:
            target = self._routers_by_probe_address[address]
            forward_links = routes.get_path_tree(beacon, True).on_all_paths[target]
        elif len(owners) == 1 and self._addresses.get_routed_family(*owners[0]):
            link, target = owners[0]
            forward_links = self._find_links_to_subnet(beacon, link, target)
        else:
            return 0
        if target == beacon or not routes.has_round_trip(beacon, target):
            return 0
        # The return path is known only if the source is the beacon's loopback.
        source_interface = self._interfaces(beacon).get(get_interface_key(probe.source or ""))
        source = parse_address(probe.source) or (
            parse_address(source_interface.addresses[0])
            if source_interface and source_interface.addresses
            else None
        )
        return forward_links | (
            routes.get_path_tree(beacon, False).on_all_paths[target]
            if probe_address and source == probe_address
            else 0
        )

    def _iter_egress_links(self, beacon: int, link: int, target: int) -> Iterator[int]:
        """The beacon's own links on the target's subnet."""
        routes = self._routes
        entry_router = routes.get_opposite_router(link, target)
        if entry_router == beacon != target:
            yield link
        elif routes.is_segment[entry_router] and beacon != target:
            yield from (i for i in routes.links_of[entry_router] if beacon in routes.ends[i])

    def _find_links_to_subnet(self, beacon: int, link: int, target: int) -> int:
        routes = self._routes
        entry_router, on_all_paths = (
            routes.get_opposite_router(link, target),
            routes.get_path_tree(beacon, True).on_all_paths,
        )
        if find_sources_crossing_link(routes, link, target)[beacon]:
            return on_all_paths[entry_router] | 1 << link
        if (
            not routes.is_segment[entry_router]
            and find_sources_crossing_link(routes, link, entry_router)[beacon]
        ):
            return on_all_paths[target]
        return on_all_paths[entry_router] & on_all_paths[target]

    def _is_in_probe_vrf(
        self, beacon: int, interface_or_address: Address | str | None, probe: ConfiguredProbe
    ) -> bool:
        interface = self._interfaces(beacon).get(interface_or_address)
        vrfs = {interface.vrf if interface else None, probe.vrf}
        return len(vrfs) == 1 or all(vrf in _GLOBAL_VRFS for vrf in vrfs)


def _index_interfaces(router: Router) -> dict[Address | str | None, InterfaceConfig]:
    """Return the interfaces of `router`, keyed by name and by each address."""
    return {
        key: interface
        for interface in (router.config.routing.interfaces if router.config else ())
        for key in (
            get_interface_key(interface.name),
            *filter(None, map(parse_address, interface.addresses)),
        )
    }
