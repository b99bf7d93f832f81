"""Map IP addresses and BGP next hops to routers."""

from collections import defaultdict
from ipaddress import ip_interface, ip_network

from nornir_monplace.model.address_index import AddressIndex, parse_address
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.route_table import Prefix


def build_router_index(network: Network) -> AddressIndex[str]:
    """Build an index from each known router address to the router's name."""
    return AddressIndex(
        (address, router.name)
        for router in network.routers
        for address in (
            router.loopback,
            *router.addresses,
            *(local.end.address for local in network.attachments[router.name]),
            *_list_configured_addresses(router),
        )
    )


class NextHopOwners:
    """The router that traffic toward a BGP next hop is delivered to."""

    def __init__(self, network: Network) -> None:
        self._index = build_router_index(network)
        self._routers_by_subnet: dict[Prefix, set[str]] = defaultdict(set)
        for router in network.routers:
            for text in _list_configured_addresses(router):
                self._routers_by_subnet[ip_interface(text).network].add(router.name)
        lengths = {(subnet.version, subnet.prefixlen) for subnet in self._routers_by_subnet}
        self._lengths = sorted(lengths, reverse=True)

    def find_router(self, next_hop: str) -> str | None:
        """The one router that has this address, or else the one that is on its subnet.

        The second is a peer's address, which iBGP passes on where there is no `next-hop-self`.
        """
        address = parse_address(next_hop)
        if address is None or self._index.get_owners(address):
            return self._index.get_sole_owner(address)
        for version, length in self._lengths:
            if version == address.version:
                routers = self._routers_by_subnet.get(ip_network((address, length), strict=False))
                if routers:
                    return min(routers) if len(routers) == 1 else None
        return None


def _list_configured_addresses(router: Router) -> list[str]:
    interfaces = router.config.routing.interfaces if router.config else ()
    return [text for interface in interfaces if interface.enabled for text in interface.addresses]
