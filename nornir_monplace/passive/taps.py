"""What only a tap plan has: its bill of materials, and its bidirectional coverage."""

from collections.abc import Sequence

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.discovery.interfaces.kinds import get_interface_kind
from nornir_monplace.errors import GoalError
from nornir_monplace.model.base import Floats
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.model.passive import Monitor, PassivePlan, Tap
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.problem.fibres import count_fibres, iter_ends
from nornir_monplace.passive.problem.round_trips import compute_bidirectional_coverage
from nornir_monplace.passive.problem.selectors import group_observed_arcs, list_monitor_links
from nornir_monplace.traffic.routed_traffic import Traffic

# A plan gets a warning if less than this fraction of what it covers is seen in both directions.
_MIN_BIDIRECTIONAL_FRACTION = 0.9


def add_tap_details(
    plan: PassivePlan, traffic: Traffic, policy: PassivePolicy
) -> tuple[PassivePlan, tuple[Finding, ...]]:
    """`plan` with its taps and bidirectional coverage, and the warnings about them."""
    share = min(compute_bidirectional_coverage(traffic, plan.monitors), plan.seen)
    details = {
        "taps": list_taps(traffic, plan.monitors),
        "bidirectional_coverage": share,
        "bidirectional_is_estimate": traffic.origin != "given",
    }
    findings = []
    if unsized := list_unsized_lags(traffic.network, plan.monitors):
        findings.append(_report_unsized_lags(unsized, policy))
        details["status"] = "feasible"
    if share < _MIN_BIDIRECTIONAL_FRACTION * plan.coverage:
        label = "" if traffic.origin == "given" else "an estimated "
        findings.append(
            Finding(
                id="taps-see-one-direction",
                message=f"The taps cover {format_share(plan.coverage)} of the traffic, but "
                f"{label}{format_share(share)} is seen in both directions at one tap. The other "
                "replies take another path.",
                remedy="If the taps feed an IDS, set `bidirectional: true`.",
            )
        )
    return plan.model_copy(update=details), tuple(findings)


def list_taps(traffic: Traffic, monitors: Sequence[Monitor]) -> tuple[Tap, ...]:
    """The bill of materials: a tap for each fibre pair of each monitor."""
    network, loads_bps = traffic.network, _get_loads(traffic)
    taps = []
    for monitor, observed in zip(monitors, group_observed_arcs(network, monitors), strict=True):
        indices = sorted({get_arc_link(at.arc) for at in observed})
        links = [network.links[index] for index in indices]
        ends = list(iter_ends(monitor.device, links))
        count = count_fibres(monitor.device, links)
        members = max((local.members for local, _ in ends), key=len, default=())
        remotes = dict.fromkeys(
            (remote.device, "" if network.get_router(remote.device).is_segment else remote.port)
            for _, remote in ends
            if remote is not None
        )
        attachments = [at for at in network.attachments[monitor.device] if at.link in indices]
        speed_mbps = max((link.speed_mbps or 0 for link in links), default=0)
        tap = Tap(
            device=monitor.device,
            port=monitor.interface,
            lag=monitor.interface if members or count > 1 else None,
            speed_mbps=speed_mbps / count or None,
            remote_device=", ".join(device for device, _ in remotes) or None,
            remote_port=", ".join(port for _, port in remotes) or None,
            peak_in_bps=_compute_peak(loads_bps[:, [at.ingress_arc for at in attachments]], count),
            peak_out_bps=_compute_peak(loads_bps[:, [at.egress_arc for at in attachments]], count),
        )
        if tap.lag is None:
            taps.append(tap)
            continue
        unnamed = (f"{tap.lag} member {n + 1}" for n in range(len(members), count))
        taps += [tap.model_copy(update={"port": name}) for name in (*members, *unnamed)]
    return tuple(taps)


def _get_loads(traffic: Traffic) -> Floats:
    """Intervals by arcs, in bit/s. NaN is unknown."""
    if traffic.history is not None:
        return traffic.history.loads.bps
    if traffic.origin == "uniform":
        return np.full((1, traffic.network.arc_count), np.nan)
    measured_bps = [np.nan if load is None else load.bps for load in traffic.network.iter_loads()]
    return np.fmax(traffic.arc_bps, measured_bps)[None]


def _compute_peak(loads_bps: Floats, fibre_count: int) -> float | None:
    """The highest sum of a port's VLANs in one interval, split evenly over its fibres.

    A missing reading is taken as that VLAN's peak. None if some VLAN has no reading at all.
    """
    vlan_peaks = np.fmax.reduce(loads_bps, axis=0)
    if np.isnan(vlan_peaks).any():
        return None
    totals = np.where(np.isnan(loads_bps), vlan_peaks, loads_bps).sum(axis=1)
    return float(totals.max() / fibre_count)


def list_unsized_lags(network: Network, monitors: Sequence[Monitor]) -> list[str]:
    """Return `device:interface` for each of `monitors` on a LAG whose member count is unknown."""
    return [
        f"{monitor.device}:{monitor.interface}"
        for monitor, links in zip(monitors, list_monitor_links(network, monitors), strict=True)
        if get_interface_kind(monitor.interface, network.get_router(monitor.device).platform)
        == "bundle"
        if not any(k.member_count or k.a.members or (k.b and k.b.members) for k in links)
    ]


def _report_unsized_lags(names: Sequence[str], policy: PassivePolicy) -> Finding:
    """Return the warning for the tapped LAGs `names`, whose member counts are unknown.

    Raises:
        GoalError: `policy` sets `max_monitors` or `budget`, which the taps may exceed.
    """
    cause = f"The members of {format_list(names)} are not known, and a LAG needs a tap on each"
    remedy = "Gather the configs, or fill in `members` in the links CSV."
    if policy.max_monitors is not None or policy.budget is not None:
        limit = "budget" if policy.max_monitors is None else "max_monitors"
        raise GoalError(f"{cause}, so the plan may exceed `{limit}`. {remedy}")
    return Finding(
        id="tap-members-unknown",
        message=f"{cause}. The cost counts one tap for each LAG, so it is only a lower bound.",
        remedy=remedy,
    )
