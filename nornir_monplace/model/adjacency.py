"""The routers that an end of a link reaches, directly or across a shared segment."""

from typing import NamedTuple

from nornir_monplace.model.network import Attachment, End, Network, is_reverse


class AdjacentEnd(NamedTuple):
    end: End
    # From the local end to `end`: one arc, or two across a segment.
    arcs: tuple[int, ...]


def list_adjacent_ends(
    network: Network, local: Attachment, *, include_segment: bool = False
) -> list[AdjacentEnd]:
    """Empty for an edge port. With `include_segment`, the segment's own end comes first."""
    remote = _get_remote_end(network, local)
    if remote is None:
        return []
    direct = AdjacentEnd(remote, (local.egress_arc,))
    if not network.get_router(remote.device).is_segment:
        return [direct]
    return [direct] * include_segment + [
        AdjacentEnd(network.links[port.link].a, (local.egress_arc, port.egress_arc))
        for port in network.attachments[remote.device]
        if port.link != local.link
    ]


def _get_remote_end(network: Network, local: Attachment) -> End | None:
    link = network.links[local.link]
    return link.a if is_reverse(local.egress_arc) else link.b
