"""MLAG, vPC and MC-LAG pairs: each router's peer, and the two legs of each dual-homed port."""

from functools import lru_cache

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.network import Attachment, Network, Router
from nornir_monplace.routing.tables import NetworkKey


def find_mlag_peer(network: Network, router: Router) -> tuple[str | None, list[Attachment]]:
    """The peer's name, and the router's links to it."""
    mlag = router.config.routing.mlag if router.config else None
    if mlag is None:
        return None, []
    remote_devices = {
        attachment: (link.b if link.a.device == router.name else link.a).device
        for attachment in network.attachments[router.name]
        if (link := network.links[attachment.link]).b is not None
    }
    peer_link = get_interface_key(mlag.peer_link)
    peer = next(
        (
            d
            for attachment, d in remote_devices.items()
            if get_interface_key(attachment.end.port) == peer_link
        ),
        None,
    )
    return peer, [attachment for attachment, device in remote_devices.items() if device == peer]


def find_mlag_legs(network: Network, router: Router) -> dict[tuple[int | str, str], Attachment]:
    """The router's dual-homed edge ports, by MLAG id and subinterface number.

    Where the snapshot has no ids, every LAG counts, with its name as its id.
    """
    mlag = router.config.routing.mlag if router.config else None
    if mlag is None:
        return {}
    ids = {get_interface_key(name): number for name, number in (mlag.port_ids or {}).items()}
    legs: dict[tuple[int | str, str], Attachment] = {}
    for attachment in network.attachments[router.name]:
        port = get_interface_key(attachment.end.port)
        is_leg = bool(attachment.end.members) if mlag.port_ids is None else port in ids
        if is_leg and network.links[attachment.link].is_edge:
            legs[ids.get(port, port), attachment.end.interface.partition(".")[2]] = attachment
    return legs


def match_mlag_legs(network: Network) -> dict[int, Attachment]:
    """By link index of a dual-homed edge port: its other leg, on the MLAG peer."""
    return _match_legs(NetworkKey(network))


@lru_cache(maxsize=4)
def _match_legs(key: NetworkKey) -> dict[int, Attachment]:
    network, matches = key.network, {}
    for router in network.routers:
        if (peer := find_mlag_peer(network, router)[0]) is not None:
            legs, peer_legs = (
                find_mlag_legs(network, r) for r in (router, network.get_router(peer))
            )
            for leg_id in legs.keys() & peer_legs.keys():
                matches[legs[leg_id].link] = peer_legs[leg_id]
                matches[peer_legs[leg_id].link] = legs[leg_id]
    return matches
