"""Distinguish the failure of a router from failures of its links."""

from collections.abc import Collection
from dataclasses import dataclass

from nornir_monplace.active.localise.evidence import (
    Evidence,
    FailedProbe,
    intersect_suspect_links,
    union_bit_sets,
)
from nornir_monplace.active.paths.round_trips import build_link_set, iter_set_bits


@dataclass(frozen=True)
class UnreachedRouter:
    """A router that is an end of a lost probe and is not in `Evidence.alive`."""

    router: int
    links: int
    # The lost probes to it, from it or to the address of one of its links.
    lost_probes: tuple[FailedProbe, ...]


def find_unreached_routers(evidence: Evidence) -> list[UnreachedRouter]:
    routes = evidence.routes
    lost_by_router: dict[int, list[FailedProbe]] = {}
    for failed_probe in (
        failed_probe for failed_probe in evidence.failed_probes if failed_probe.lost
    ):
        ends = (
            router
            for link in iter_set_bits(failed_probe.trip.target_links)
            for router in routes.ends[link]
        )
        for router in {failed_probe.trip.beacon, failed_probe.trip.target, *ends} - evidence.alive:
            lost_by_router.setdefault(router, []).append(failed_probe)
    return [
        UnreachedRouter(
            router, build_link_set(routes.links_of[router]), tuple(lost_by_router[router])
        )
        for router in sorted(lost_by_router)
    ]


def can_explain_failures(links: int, failed_probes: Collection[FailedProbe]) -> bool:
    """Return whether each of `failed_probes` has a suspect link in the bit set `links`."""
    return all(failed_probe.links & links for failed_probe in failed_probes)


def classify_routers(
    evidence: Evidence, unreached: list[UnreachedRouter], certain: int, silent: Collection[int]
) -> tuple[list[UnreachedRouter], list[UnreachedRouter]]:
    """Split `unreached` into dead routers and those that one failed link would explain as well.

    One dead router is preferred to two failed links. A router behind another failure is in neither
    list.
    """

    def get_sort_key(suspect: UnreachedRouter) -> tuple[int, int]:
        explained_count = sum(
            bool(failed_probe.links & suspect.links) for failed_probe in evidence.failed_probes
        )
        return (suspect.links & certain).bit_count(), explained_count

    dead: list[UnreachedRouter] = []
    possibly_dead = []
    for suspect in sorted(unreached, key=get_sort_key, reverse=True):
        other_failed_links = certain & ~suspect.links | union_bit_sets(
            other.links for other in dead
        )
        if not (
            failed_probes := [
                failed_probe
                for failed_probe in suspect.lost_probes
                if not failed_probe.links & other_failed_links
            ]
        ):
            continue
        from_others = [
            failed_probe
            for failed_probe in failed_probes
            if failed_probe.trip.beacon not in evidence.unanswered_beacons
        ]
        is_silent = suspect.router in silent or suspect.router in evidence.unanswered_beacons
        loopback_lost = any(failed_probe.trip.link is None for failed_probe in from_others)
        # A passing probe that targets one of the suspect's links may have crossed the suspect.
        is_uncertain = not loopback_lost and any(
            trip.target_links & suspect.links for trip in evidence.passed
        )
        needs_several_links = bool(from_others) and not _can_one_link_explain(
            evidence, failed_probes
        )
        if (is_silent and loopback_lost) or (needs_several_links and not is_uncertain):
            dead.append(suspect)
        else:
            possibly_dead.append(suspect)
    dead_router_links = union_bit_sets(suspect.links for suspect in dead)
    unexplained = [
        failed_probe
        for failed_probe in evidence.failed_probes
        if not failed_probe.links & (certain | dead_router_links)
    ]
    return dead, [
        suspect
        for suspect in possibly_dead
        if suspect.links & certain & ~dead_router_links
        or (unexplained and can_explain_failures(suspect.links, unexplained))
    ]


def _can_one_link_explain(evidence: Evidence, failed_probes: list[FailedProbe]) -> bool:
    """Return whether one link explains all `failed_probes`.

    Once the IGP has rerouted around a link, it explains only the probes that target it.
    """
    return any(
        not evidence.not_dropping >> link & 1
        or all(f.trip.target_links >> link & 1 for f in failed_probes)
        for link in iter_set_bits(intersect_suspect_links(failed_probes) & ~evidence.up)
    )
