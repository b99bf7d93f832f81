"""A digest of each router's next hops, used to detect route changes."""

from collections.abc import Iterable, Mapping
from hashlib import blake2b

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network
from nornir_monplace.routing.forwarding import compute_forwarding


def compute_route_digests(network: Network) -> dict[str, str]:
    """Return a next-hop digest by router name; empty if `network` was not read from devices."""
    if not any(router.config or router.routes for router in network.routers):
        return {}
    table, router_count = compute_forwarding(network), len(network.routers)
    ends = {
        attachment.egress_arc: attachment.end
        for attachments in network.attachments.values()
        for attachment in attachments
    }
    by_arc = _hash_names(str(ends.get(arc)) for arc in range(network.arc_count))
    by_target = _hash_names(router.name for router in network.routers)
    state = np.repeat(np.arange(router_count * router_count), np.diff(table.starts))
    sums = np.zeros(router_count, np.uint64)
    np.add.at(sums, state % router_count, by_arc[table.arc] * by_target[state // router_count])
    return {
        router.name: f"{total:016x}"
        for router, total in zip(network.routers, sums.tolist(), strict=True)
        if not router.is_segment
    }


def check_route_changes(previous: Mapping[str, str], current: Mapping[str, str]) -> list[Finding]:
    """Return a finding that names the routers whose digests differ, or an empty list."""
    changed_routers = [
        name for name, digest in current.items() if previous.get(name, digest) != digest
    ]
    finding = Finding(
        id="routes-moved",
        message=f"Routes have moved on {format_list(changed_routers)}.",
        remedy="The coverage is for the new routes. If they are to stay, make a new plan.",
    )
    return [finding] if changed_routers else []


def _hash_names(names: Iterable[str]) -> np.ndarray:
    digests = b"".join(blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, "<u8") | np.uint64(1)
