"""Findings on counters that are inconsistent, are missing, or show unrouted load."""

from collections.abc import Iterator

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_bps, format_share
from nornir_monplace.model.base import Floats
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network, get_arc_link, is_reverse
from nornir_monplace.traffic.group_pairs import GroupPairs
from nornir_monplace.traffic.guarantee.bounds import MAX_COUNTER_NOISE, Fit, compute_noise_floor_bps

_HAIRPINS = Finding(
    id="traffic-hairpins",
    severity="info",
    message="The counters are explained only if some traffic leaves by the port that it entered, "
    "so such demands are included. Only a monitor on that port sees them.",
)
_MAX_OFF_ROUTE_FINDINGS = 10


def iter_counter_findings(
    network: Network, pairs: GroupPairs, fit: Fit, requested_tolerance: float
) -> Iterator[Finding]:
    bounds, terminals = fit.bounds, pairs.terminals
    if pairs.hairpins:
        yield _HAIRPINS
    loads = terminals.measured_bps[: network.arc_count]
    used = pairs.is_used[pairs.counter][: network.arc_count]
    off_route = np.flatnonzero(~used & (loads > compute_noise_floor_bps(loads)))
    for arc in off_route[np.argsort(-loads[off_route], kind="stable")][
        :_MAX_OFF_ROUTE_FINDINGS
    ].tolist():
        yield _build_off_route_finding(network, arc, loads[arc])
    if len(missing := np.flatnonzero(used & np.isnan(loads))):
        yield Finding(
            id="counters-missing",
            message=(
                "No counter measures "
                f"{format_list(map(network.format_arc, missing.tolist()))}. The "
                "estimate fills them in, and the guarantee allows them any load."
            ),
            remedy="Gather those counters, or add their loads to the links CSV.",
        )
    if unseen_bps := float(terminals.entering_bps @ terminals.is_left_out):
        ports = (port for port in network.excluded_ports if port.ingress and port.ingress.bps)
        yield Finding(
            id="load-left-out",
            message=f"{format_bps(unseen_bps)} enter at {format_list(str(p.end) for p in ports)}, "
            "which discovery took for neither links nor edge ports. That counts as unseen.",
            remedy="Correct the ports' settings if they carry customers' traffic.",
        )
    residuals_text = _describe_largest_residuals(network, pairs, fit.residual_weight)
    if bounds.fit_timed_out:
        consequence = "only the guarantee for any routing is given"
        if bounds.fits_routes:
            consequence = f"the tolerance is widened to {bounds.tolerance:.1%}"
        yield Finding(
            id="counters-unchecked",
            message=f"Time ran out before the counters were shown to fit the routes within "
            f"{requested_tolerance:.1%}, so {consequence}.",
            remedy="Raise `time_limit_s`.",
        )
    elif not bounds.fits_routes:
        yield Finding(
            id="counters-contradict-routing",
            message=(
                "No traffic on the known routes comes within "
                f"{max(MAX_COUNTER_NOISE, requested_tolerance):.0%} of the "
                f"counters, so only the guarantee for any routing is given.{residuals_text}"
            ),
            remedy="Look for static routes, tunnels, policy routing and ports that are missing.",
        )
    elif bounds.tolerance > requested_tolerance:
        yield Finding(
            id="counters-disagree",
            severity="info",
            message=(
                "No traffic matrix explains the counters within "
                f"{requested_tolerance:.1%}, so the tolerance "
                f"is widened to {bounds.tolerance:.1%}.{residuals_text}"
            ),
            remedy="Poll over a longer --interval, and check the metrics and for missing ports.",
        )
    if bounds.fits_routes and bounds.unexplained_bps > 0 and not len(off_route):
        yield Finding(
            id="load-unexplained",
            severity="info",
            message=f"No route explains {format_bps(bounds.unexplained_bps)} of the load, so that "
            f"counts as unseen.{residuals_text}",
            remedy="None is needed if that is the routers' own traffic.",
        )


def iter_partition_findings(pairs: GroupPairs, *, measured: bool) -> Iterator[Finding]:
    """For a network in parts: the share of a gravity matrix, or of all pairs, between them."""
    graph, terminals = pairs.graph, pairs.terminals
    entering, leaving = terminals.entering_bps, terminals.leaving_bps
    sent, received = (np.bincount(terminals.router, v, graph.routers) for v in (entering, leaving))
    cut = np.outer(received[graph.targets], sent) * ~graph.reshape_by_pair(graph.has_route)
    if not cut.any():
        return
    share = cut.sum() / (sent.sum() * received.sum() - entering @ leaving)
    row, router = divmod(int(cut.argmax()), graph.routers)
    source, target = (
        terminals.endpoints[int(np.argmax(terminals.router == at))].device
        for at in (router, graph.targets[row])
    )
    subject = (
        "the traffic, if it spreads as the loads do," if measured else "the pairs of endpoints"
    )
    yield Finding(
        id="traffic-without-path",
        severity="warning" if measured else "unknown",
        message=f"The network is in parts: {format_share(share)} of {subject} would have no path, "
        f"as from {source} to {target}. The figures are only for traffic within each part.",
        remedy="Add the links that are missing, or plan each part as a site.",
    )


def _describe_largest_residuals(
    network: Network, pairs: GroupPairs, residual_weight: Floats
) -> str:
    terminals, names = pairs.terminals, []
    weight = np.nan_to_num(pairs.sum_by_counter(terminals.measured_bps))
    for counter in np.lexsort((-weight, -residual_weight.round(9)))[:3].tolist():
        if residual_weight[counter] <= 0:
            break
        if counter < network.arc_count:
            names.append(network.format_arc(counter))
        else:
            arcs = np.flatnonzero(pairs.counter == counter)
            terminal = np.isin(terminals.enters, arcs) | np.isin(terminals.leaves, arcs)
            names.append(f"the ports of {terminals.endpoints[int(terminal.argmax())].device}")
    return f" Furthest off: {format_list(dict.fromkeys(names))}." if names else ""


def _build_off_route_finding(network: Network, arc: int, load_bps: float) -> Finding:
    end = network.links[get_arc_link(arc)].a
    return Finding(
        id="load-off-route",
        device=end.device,
        interface=end.interface,
        message=f"It carries {format_bps(load_bps)} {'in' if is_reverse(arc) else 'out'}, but no "
        "traffic is routed that way. No guarantee counts on the routes for that load.",
        remedy="Check the metrics, and for tunnels, static routes or policy routing.",
    )
