"""The probes that already run, which a new plan prefers to equivalent new ones."""

from collections import defaultdict

from nornir_monplace.active.paths.addresses import Address, Addresses
from nornir_monplace.active.paths.round_trips import ProbeRoutes, RoundTrip
from nornir_monplace.active.planning.candidates import get_configured_probes
from nornir_monplace.model.address_index import parse_address


class RunningProbes:
    """Matches by beacon and target address. Rendering compares the source and the interval."""

    def __init__(self, routes: ProbeRoutes, addresses: Addresses) -> None:
        self._routes, self._addresses = routes, addresses
        self._beacons_by_target: dict[Address | None, set[int]] = defaultdict(set)
        for beacon, router in enumerate(routes.network.routers):
            for probe in get_configured_probes(router):
                if probe.running and (target := parse_address(probe.target)):
                    self._beacons_by_target[target].add(beacon)

    def __contains__(self, trip: RoundTrip) -> bool:
        if not self._beacons_by_target:
            return False
        if trip.link is None:
            target = self._addresses.get_probe_address(trip.target)
        else:
            target = self._addresses.get_link_address(trip.link, trip.target)
        return trip.beacon in self._beacons_by_target.get(target, ())

    def list_link_beacons(self, link: int) -> list[int]:
        """The routers that probe an address on `link`."""
        targets = (self._addresses.get_link_address(link, end) for end in self._routes.ends[link])
        return sorted({b for target in targets for b in self._beacons_by_target.get(target, ())})
