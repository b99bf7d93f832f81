"""Map the interface and neighbour of a routing table entry to arcs of the network."""

from collections import defaultdict

import numpy as np

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.model.adjacency import list_adjacent_ends
from nornir_monplace.model.base import Ints
from nornir_monplace.model.network import Attachment, Network


def get_arc_ends(network: Network) -> tuple[Ints, Ints]:
    """Return the tail and head router index of each arc; -1 is outside the network."""
    index = network.index
    ends = [
        (index[link.a.device], index[link.b.device] if link.b else -1) for link in network.links
    ]
    pairs = np.array(ends, np.int32).reshape(-1, 2)
    return pairs.ravel(), pairs[:, ::-1].ravel()


class LinkFinder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._attachments_by_interface: dict[tuple[str, str], list[Attachment]] = defaultdict(list)
        for device, attachments in network.attachments.items():
            for attachment in attachments:
                for name in {attachment.end.interface, *attachment.end.vlan_interfaces}:
                    self._attachments_by_interface[device, get_interface_key(name)].append(
                        attachment
                    )

    def find_attachments(self, device: str, interface: str) -> list[Attachment]:
        """Return the link or edge port attachments of `interface`, or else of its parent port."""
        keys = map(get_interface_key, (interface, get_parent_name(interface) or interface))
        return next(
            filter(None, (self._attachments_by_interface.get((device, key)) for key in keys)), []
        )

    def find_neighbours(self, attachment: Attachment) -> dict[str, tuple[int, ...]]:
        """Return the arcs to each adjacent router, by name: two arcs over a shared segment."""
        return {
            end.device: arcs
            for end, arcs in list_adjacent_ends(self._network, attachment)
            if end.device != attachment.end.device
        }

    def find_arcs(self, device: str, interface: str, neighbour: str) -> list[int]:
        """Return the arcs from `device` to `neighbour` over `interface`, or over any link if it has
        none.
        """
        for attachments in (
            self.find_attachments(device, interface),
            self._network.attachments[device],
        ):
            if matching_arcs := [
                arc
                for attachment in attachments
                for arc in self.find_neighbours(attachment).get(neighbour, ())
            ]:
                return matching_arcs
        return []
