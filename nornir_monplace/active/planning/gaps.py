"""Links that the probes do not monitor, or whose failures they cannot tell apart, and why."""

from collections.abc import Iterator

from nornir_monplace.active.paths.round_trips import iter_set_bits
from nornir_monplace.active.planning.candidates import BeaconCandidates
from nornir_monplace.active.planning.catalogue import ProbeCatalogue
from nornir_monplace.active.planning.search import SelectionAttempt
from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.active import ActivePlan, AmbiguousLinks, BlindLink
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.findings import Finding

_NO_CAPACITY_REASON = "the beacons that could do so have no room for another probe"


def iter_unmonitored_links(
    catalogue: ProbeCatalogue, attempt: SelectionAttempt
) -> Iterator[BlindLink]:
    routes = catalogue.routes
    for link in routes.ends:
        if not attempt.selection.is_watched(link):
            reason = f"No probe watches it: {_NO_CAPACITY_REASON}."
            if not catalogue.watchers[link].any():
                reason = (
                    f"{_explain_no_path_probe(catalogue, link)}, and "
                    f"{_explain_no_link_probe(catalogue, link)}."
                )
            yield BlindLink(link=routes.network.links[link].name, reason=reason)


def iter_ambiguous_links(
    catalogue: ProbeCatalogue, attempt: SelectionAttempt, timed_out: bool
) -> Iterator[AmbiguousLinks]:
    names = [link.name for link in catalogue.routes.network.links]
    capacity_limited = {link for kind, *links in attempt.unmet if kind == "part" for link in links}
    for link in catalogue.watchable:
        if others := attempt.selection.list_indistinguishable_links(link):
            reason = "every probe that a candidate has for one of them may cross the other"
            if timed_out:
                reason = "none that does was found within the time limit"
            elif link in capacity_limited:
                reason = _NO_CAPACITY_REASON
            yield AmbiguousLinks(
                link=names[link],
                others=tuple(names[other] for other in others),
                reason=f"No probe tells them apart: {reason}.",
            )


def iter_unmonitored_members(
    catalogue: ProbeCatalogue, attempt: SelectionAttempt
) -> Iterator[BlindLink]:
    links = catalogue.routes.network.links
    for link in (links[i] for i in catalogue.watchable if attempt.selection.is_watched(i)):
        for end in (link.a, link.b):
            if end is not None and len(end.members) > 1:
                reason = f"A member of {end}: a probe takes whichever member is up."
                yield from (BlindLink(link=f"{end.device}:{m}", reason=reason) for m in end.members)


def _explain_no_path_probe(catalogue: ProbeCatalogue, link: int) -> str:
    routes = catalogue.routes
    a, b = routes.ends[link]
    directions = routes.directions[link]
    if not catalogue.candidates.any():
        return "No router can be a beacon"
    if not directions:
        return "It is outside the IGP"
    if not any(routes.may_cross(link, tail, head) for tail, head, _ in directions):
        return (
            "No route between its ends uses it"
            if routes.detours.arcs
            else "No shortest path uses it"
        )
    if not any(routes.must_take(link, direction, *direction[:2]) for direction in directions):
        return "Every route over it has an equal-cost route beside it"
    family = catalogue.addresses.probe_family
    if without_loopback := [r for r in (a, b) if not family[r] and not routes.is_segment[r]]:
        names = format_list(routes.network.routers[router].name for router in without_loopback)
        return f"There is no loopback to probe on {names}"
    return "No candidate's route to a loopback is sure to cross it"


def _explain_no_link_probe(catalogue: ProbeCatalogue, link: int) -> str:
    routes, addresses = catalogue.routes, catalogue.addresses
    routers = [end for end in routes.ends[link] if not routes.is_segment[end]]
    families = {addresses.get_link_family(link, router) for router in routers}
    if not catalogue.link_probes:
        return "link probes are turned off"
    if len(families) != 1 or 0 in families:
        return "it lacks an address at each end for a link probe"
    if not any(addresses.get_routed_family(link, router) for router in routers):
        return "only a beacon on its subnet could probe its address"
    return "no candidate's packets to its address are sure to cross it"


def iter_probe_findings(
    plan: ActivePlan, catalogue: ProbeCatalogue, attempt: SelectionAttempt, policy: ActivePolicy
) -> Iterator[Finding]:
    links, selection = catalogue.routes.network.links, attempt.selection
    watched = [link for link in catalogue.watchable if selection.is_watched(link)]
    if plan.blind_links:
        yield Finding(
            id="links-blind",
            message=f"No probe watches {format_list((b.link for b in plan.blind_links), 3)}.",
            remedy="The plan's `blind_links` give the reasons.",
        )
    if plan.ambiguous_links:
        names = format_list((entry.link for entry in plan.ambiguous_links), 3)
        yield Finding(
            id="links-ambiguous",
            message=f"A failure of {names} may look like that of another link.",
            remedy="The plan's `ambiguous_links` give the reasons. More candidates may help.",
        )
    if plan.blind_members:
        yield Finding(
            id="bundle-members-blind",
            severity="info",
            message="Probes show the loss of a whole bundle, not of one member such as "
            f"{plan.blind_members[0].link}.",
            remedy="Watch members by LACP or micro-BFD.",
        )
    reroutable = catalogue.passing and catalogue.passing & ~catalogue.routes.bridges
    if names := format_list(
        (links[i].name for i in iter_set_bits(reroutable) if selection.is_watched(i)), 3
    ):
        yield Finding(
            id="links-without-link-probe",
            severity="warning" if policy.link_probes else "info",
            message=f"Only path probes watch {names}, and they recover once the IGP has rerouted.",
            remedy="Diagnose with traceroute, or allow link probes and give the links addresses.",
        )
    single_beacon_links = [
        i for i in watched if catalogue.watchers[i].sum() < 2 or selection.is_missing_beacons(i)
    ]
    if policy.survive == "beacon" and single_beacon_links:
        yield Finding(
            id="links-one-beacon",
            message=(
                "Only one beacon watches "
                f"{format_list((links[i].name for i in single_beacon_links), 3)}."
            ),
            remedy="Allow more candidates, or more probes on each.",
        )
    if attempt.unmet:
        yield Finding(
            id="beacons-full",
            message="The probes that the goal needs were not all fitted within the limits.",
            remedy="Raise `max_probes_per_beacon` or `probe_limits`, or allow more candidates.",
        )
    if any(probe.target_address is None for probe in plan.probes):
        yield Finding(
            id="probe-addresses-assumed",
            severity="info",
            message="The network lacks addresses, so the probes assume a loopback on every router"
            f"{' and a subnet on every link' if catalogue.addresses.links_assumed else ''}.",
            remedy="To configure them, plan from a snapshot or state the addresses.",
        )


def iter_rejected_beacon_findings(
    candidates: BeaconCandidates, policy: ActivePolicy
) -> Iterator[Finding]:
    """Yield a finding for each rejected candidate that `policy` names explicitly."""
    for name, reason in candidates.refused.items():
        if name in policy.installed or (policy.candidates != "all" and name in policy.candidates):
            yield Finding(
                id="beacon-refused",
                device=name,
                message=f"It is no beacon, since {reason}.",
                remedy="Correct that, or take it out of the policy's `active` section.",
            )
