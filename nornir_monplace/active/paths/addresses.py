"""The source and target addresses available to probes."""

from collections import Counter

import numpy as np

from nornir_monplace.active.paths.round_trips import METRIC_TIE_FACTOR, ProbeRoutes
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.network import End
from nornir_monplace.model.route_table import Address


class Addresses:
    """A *family* is 4 or 6, or 0 where there is no address to use.

    A network from a table may state no addresses. They are then assumed to exist.
    """

    def __init__(self, routes: ProbeRoutes, subnets_routed: bool = True) -> None:
        self._routes = routes
        network = routes.network
        self._ends: dict[tuple[int, int], End] = {}
        for i, (a, b) in routes.ends.items():
            link = network.links[i]
            if a != b and link.b is not None:
                self._ends |= {(i, a): link.a, (i, b): link.b}
        loopbacks = [parse_address(router.loopback) for router in network.routers]
        configured = {key: parse_address(end.address) for key, end in self._ends.items()}
        # An unnumbered interface shows the address of the loopback that it borrows.
        self._on_link = {
            (i, router): address
            for (i, router), address in configured.items()
            if address and address != loopbacks[router]
        }
        self._owner_counts = Counter([*filter(None, loopbacks), *self._on_link.values()])
        self.links_assumed = not any(loopbacks) and not any(configured.values())
        from_table = not any(router.addresses or router.config for router in network.routers)
        self.loopbacks_assumed = self.links_assumed or (from_table and not any(loopbacks))

        outside = {(f.device, f.interface) for f in network.findings if f.id == "link-last-resort"}
        outside |= {
            (router.name, interface)
            for router in network.routers
            for interface in (router.routes.unrouted_interfaces if router.routes else ())
        }
        self._links_outside_igp = {
            i for (i, _), end in self._ends.items() if (end.device, end.interface) in outside
        }
        self._subnets_routed = subnets_routed
        self._metric_routed_segments = {
            i for i in np.flatnonzero(routes.is_segment).tolist() if self._is_metric_routed(i)
        }
        self._probe_addresses = [
            self._select_probe_address(router, loopback)
            for router, loopback in enumerate(loopbacks)
        ]
        assumed = 4 if self.loopbacks_assumed else 0
        self.probe_family = np.array(
            [assumed or (a.version if a else 0) for a in self._probe_addresses], int
        )
        self.probe_family[routes.is_segment] = 0

    def get_link_end(self, link: int, router: int) -> End:
        return self._ends[link, router]

    def get_probe_address(self, router: int) -> Address | None:
        """Return the probe source and target address of `router`: its loopback, or a stub's only
        address.
        """
        return self._probe_addresses[router]

    def get_link_address(self, link: int, router: int) -> Address | None:
        return self._on_link.get((link, router))

    def get_link_family(self, link: int, router: int) -> int:
        if (link, router) not in self._ends or self._routes.is_segment[router]:
            return 0
        address = self.get_link_address(link, router)
        return 4 if self.links_assumed else address.version if address else 0

    def get_routed_family(self, link: int, router: int) -> int:
        """Return the IP version of the address of `router` on `link` if the IGP routes
        it, else 0.
        """
        opposite = self._routes.get_opposite_router(link, router)
        address = self.get_link_address(link, router)
        if (
            not self._subnets_routed
            or not self.get_link_family(link, router)
            or len(self._routes.directions[link]) < 2
            or link in self._links_outside_igp
            or (address and (address.is_link_local or self._owner_counts[address] > 1))
        ):
            return 0
        if self._routes.is_segment[opposite]:
            if opposite not in self._metric_routed_segments:
                return 0
        elif self.get_link_family(link, opposite) != self.get_link_family(link, router):
            return 0
        return 4 if self.loopbacks_assumed else self.get_link_family(link, router)

    def _is_metric_routed(self, segment: int) -> bool:
        """Return whether packets enter `segment` at the router that the IGP's distances predict.

        An attached router delivers them directly, even if another entry has a lower metric.
        """
        routes = self._routes
        links = routes.links_of[segment]
        routers = [routes.get_opposite_router(link, segment) for link in links]
        return len(set(routers)) == len(routers) and all(
            not routes.network.routers[router].overloaded
            and self.get_link_family(link, router)
            and any(
                tail == router and metric <= routes.distance[router, segment] * METRIC_TIE_FACTOR
                for tail, _, metric in routes.directions[link]
            )
            for link, router in zip(links, routers, strict=True)
        )

    def _select_probe_address(self, router: int, loopback: Address | None) -> Address | None:
        if loopback is not None and self._owner_counts[loopback] == 1:
            return loopback
        links = self._routes.links_of[router]
        if len(links) == 1 and self.get_routed_family(links[0], router):
            return self.get_link_address(links[0], router)
        return None
