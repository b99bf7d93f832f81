"""One candidate for both legs of an MLAG port, since a flow may hash to either."""

from dataclasses import replace
from itertools import product

from nornir_monplace.model.network import get_arc_link
from nornir_monplace.passive.problem.candidate import Candidate
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.routing.mlag import match_mlag_legs


def merge_mlag_legs(candidates: Candidates) -> Candidates:
    """Merge the candidates of each MLAG port's two legs. A leg stays separate if the other leg is
    not a candidate, or they have no valid N in common.
    """
    other_legs = match_mlag_legs(candidates.traffic.network)
    if not other_legs:
        return candidates
    entries: list[Candidate] = []
    # By link: the index in `entries` of the candidate whose other leg is on that link.
    positions: dict[tuple[int, str], int] = {}
    for candidate in candidates.entries:
        links = [link for link in map(get_arc_link, candidate.arcs) if link in other_legs]
        if links and not candidate.given:
            direction = candidate.monitor.direction
            position = positions.pop((links[0], direction), None)
            if position is not None and (merged := _merge_pair(entries[position], candidate)):
                entries[position] = merged
                continue
            for link in links:
                positions[other_legs[link].link, direction] = len(entries)
        entries.append(candidate)
    return replace(candidates, entries=tuple(entries))


def _merge_pair(first: Candidate, second: Candidate) -> Candidate | None:
    fastest, slowest = max(first.fastest, second.fastest), min(first.slowest, second.slowest)
    if first.legs or first.steps != second.steps or fastest > slowest:
        return None
    pps = first.pps + second.pps
    first_share = first.pps / pps if pps else 0.5
    shares = (first_share, 1 - first_share)
    loads: dict[str, float] = {}
    for leg, share in zip((first, second), shares, strict=True):
        for name, part in leg.loads:
            loads[name] = loads.get(name, 0.0) + part * share
    no_cost = ((0.0, 0.0),)
    lines = tuple(
        (base + other_base, slope * shares[0] + other_slope * shares[1])
        for (base, slope), (other_base, other_slope) in product(
            first.lines or no_cost, second.lines or no_cost
        )
    )
    return first._replace(
        monitor=first.build_monitor(max(min(first.monitor.rate, second.monitor.rate), fastest)),
        legs=(first, second),
        arcs=first.arcs + second.arcs,
        pps=pps,
        fastest=fastest,
        slowest=slowest,
        cost=first.cost + second.cost,
        monitor_count=first.monitor_count + second.monitor_count,
        lines=() if lines == no_cost else lines,
        fixed=first.fixed or second.fixed,
        deployed_rate=first.deployed_rate or second.deployed_rate,
        shared_rate_groups=first.shared_rate_groups + second.shared_rate_groups,
        loads=tuple(loads.items()),
    )
