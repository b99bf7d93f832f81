"""Which router and which of its interfaces a flow record names."""

from collections.abc import Sequence

from nornir_monplace.common.interface_names import get_interface_key, get_traffic_key
from nornir_monplace.errors import InputError
from nornir_monplace.model.address_index import AddressIndex, parse_address
from nornir_monplace.model.flows import InterfaceId
from nornir_monplace.model.network import End, Network, Router


def map_exporter_addresses(network: Network) -> dict[str, list[str]]:
    """Return the names of the routers that may own each address. `exporter_addresses` take
    precedence, then loopback and export source addresses, then all others.
    """
    ranked = {router.name: _list_ranked_addresses(network, router) for router in network.routers}
    indexes = (
        AddressIndex((text, name) for name, texts in ranked.items() for text in texts[rank])
        for rank in reversed(range(3))
    )
    return {
        str(address): index.get_owners(address)
        for index in indexes
        for address in index.list_addresses()
    }


def _list_ranked_addresses(network: Network, router: Router) -> tuple[Sequence[str | None], ...]:
    for configured in router.settings.exporter_addresses:
        if parse_address(configured) is None:
            raise InputError(
                f"{router.name}: `exporter_addresses` has "
                f"{configured!r}, which is not an IP address. Correct it."
            )
    interfaces = router.config.routing.interfaces if router.config else ()
    collectors = router.config.monitoring.collectors if router.config else ()
    sources = [c.source for c in (*collectors, *(router.settings.collectors or ())) if c.source]
    named = {get_interface_key(source) for source in sources}
    sources += [a for i in interfaces if get_interface_key(i.name) in named for a in i.addresses]
    others = [
        *router.addresses,
        router.config.routing.router_id if router.config else None,
        *(address for interface in interfaces for address in interface.addresses),
        *(attached.end.address for attached in network.attachments[router.name]),
    ]
    return router.settings.exporter_addresses, [router.loopback, *sources], others


def get_layer_keys(end: End) -> set[str]:
    """The keys of the interfaces that carry an end's traffic: itself, its port, their members."""
    return {get_interface_key(name) for name in (end.interface, end.port, *end.members)}


def get_interface_ids(keys: set[str], if_indexes: dict[str, int]) -> set[InterfaceId]:
    """Every name and ifIndex that records may use for these interfaces, or for their unit 0."""
    names = {
        name for key in keys for name in (key, get_traffic_key(key), f"{get_traffic_key(key)}.0")
    }
    return {*names, *(if_indexes[name] for name in names if name in if_indexes)}
