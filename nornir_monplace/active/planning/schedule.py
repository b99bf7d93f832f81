"""Turns round trips into probes: addresses, stable ids and staggered start times."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from hashlib import sha256

from nornir_monplace.active.paths.addresses import Addresses
from nornir_monplace.active.paths.round_trips import ProbeRoutes, RoundTrip, iter_set_bits
from nornir_monplace.active.planning.candidates import (
    find_foreign_probe_ids,
    get_configured_probes,
    parse_probe_id,
)
from nornir_monplace.model.active import Probe
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.network import Router

# The longest reply timeout of any supported platform, in seconds.
TIMEOUT_S = 5


def schedule_probes(
    routes: ProbeRoutes, addresses: Addresses, trips: Iterable[RoundTrip], interval_s: int
) -> dict[RoundTrip, Probe]:
    names = [link.name for link in routes.network.links]
    by_beacon = defaultdict(list)
    for trip in trips:
        by_beacon[trip.beacon].append(trip)
    probes = {}
    for beacon_rank, beacon in enumerate(sorted(by_beacon)):
        router = routes.network.routers[beacon]
        limits = router.probe_limits
        beacon_interval_s = min(max(interval_s, limits.min_interval_s), limits.max_interval_s)
        drafts = {
            trip: _build_unscheduled_probe(routes, addresses, trip, names)
            for trip in by_beacon[beacon]
        }
        ordered = sorted(drafts, key=lambda trip: _get_probe_key(drafts[trip]))
        ids = _assign_probe_ids(router, [drafts[trip] for trip in ordered])
        for position, (trip, probe_id) in enumerate(zip(ordered, ids, strict=True)):
            # Space each beacon's probes evenly over the interval, with a phase offset per beacon.
            offset_s = (position + beacon_rank / len(by_beacon)) * beacon_interval_s / len(ordered)
            timing = {"interval_s": beacon_interval_s, "offset_s": int(offset_s * 1000) / 1000}
            probes[trip] = drafts[trip].model_copy(update={"id": probe_id, **timing})
    return probes


def _build_unscheduled_probe(
    routes: ProbeRoutes, addresses: Addresses, trip: RoundTrip, names: Sequence[str]
) -> Probe:
    source, interface = addresses.get_probe_address(trip.beacon), None
    if trip.is_direct:
        egress_link = next(
            i for i in iter_set_bits(trip.target_links) if trip.beacon in routes.ends[i]
        )
        source = addresses.get_link_address(egress_link, trip.beacon)
        interface = addresses.get_link_end(egress_link, trip.beacon).interface
    if trip.link is None:
        target = addresses.get_probe_address(trip.target)
    else:
        target = addresses.get_link_address(trip.link, trip.target)
    # From another source address the reply would take another path, so set both addresses or
    # neither.
    has_addresses = source is not None and target is not None
    return Probe(
        kind="path" if trip.link is None else "link",
        beacon=routes.network.routers[trip.beacon].name,
        target=routes.network.routers[trip.target].name,
        id=0,
        link=None if trip.link is None else names[trip.link],
        target_address=str(target) if has_addresses else None,
        source_address=str(source) if has_addresses else None,
        source_interface=interface,
        links=tuple(names[link] for link in iter_set_bits(trip.on_all_paths)),
    )


def _get_probe_key(probe: Probe) -> str:
    """Return the identity of `probe`, independent of the order of the ends in its link's name."""
    return "\n".join((probe.beacon, probe.target, *sorted((probe.link or "").split(" -- "))))


def _assign_probe_ids(router: Router, probes: Sequence[Probe]) -> list[int]:
    """Return each probe's existing id on `router`, or else an unused one hashed from its key."""
    ids = range(router.probe_limits.first_id, router.probe_limits.last_id + 1)
    used_ids = {probe_id for probe_id in find_foreign_probe_ids(router) if probe_id in ids}
    managed_targets = {
        probe_id: parse_address(old.target)
        for old in get_configured_probes(router)
        if old.owned and (probe_id := parse_probe_id(old.name)) is not None
        if probe_id in ids and probe_id not in used_ids
    }
    by_target = {target: probe_id for probe_id, target in managed_targets.items() if target}
    existing_ids = [
        by_target.pop(address, None) if (address := parse_address(p.target_address)) else None
        for p in probes
    ]
    used_ids |= {probe_id for probe_id in existing_ids if probe_id is not None}
    # If enough ids are unused, reserve the old ones, so that a new probe can start before an old
    # one is removed.
    if len(used_ids | managed_targets.keys()) + existing_ids.count(None) <= len(ids):
        used_ids |= managed_targets.keys()

    def allocate_id(probe: Probe) -> int:
        slot = int.from_bytes(sha256(_get_probe_key(probe).encode(errors="replace")).digest()[:8])
        while ids[slot % len(ids)] in used_ids:
            slot += 1
        used_ids.add(ids[slot % len(ids)])
        return ids[slot % len(ids)]

    return [
        probe_id or allocate_id(probe) for probe_id, probe in zip(existing_ids, probes, strict=True)
    ]
