"""Warnings on samplers in a fabric, for plans and audits alike."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.routing.mlag import match_mlag_legs
from nornir_monplace.routing.tunnels import list_undecoded_headers
from nornir_monplace.traffic.observed_arcs import list_observed_arcs


def iter_fabric_findings(
    network: Network, monitors: Sequence[Monitor], policy: PassivePolicy
) -> Iterator[Finding]:
    observed = list_observed_arcs(network, monitors)
    interfaces: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for at in observed:
        for header in list_undecoded_headers(network, policy, at.device, at.arc):
            interfaces[at.device, header][monitors[at.monitor].interface] = None
    for (device, header), names in interfaces.items():
        remedy = "Sample at the edge ports."
        if header in ("vxlan", "gre"):
            remedy += (
                " If the device sends sFlow to a collector that reads the inner headers, set "
                f"`decodes: [{header}]` on that collector."
            )
        yield Finding(
            id="sampler-sees-outer-headers",
            device=device,
            message=(
                f"Samples from {format_list(names)} can show {header.upper()} tunnel endpoints in "
                "place of the flows' own addresses, so they add no coverage."
            ),
            remedy=remedy,
        )
    other_legs, sampled_links = match_mlag_legs(network), {get_arc_link(at.arc) for at in observed}
    for link in sorted(sampled_links & other_legs.keys()):
        if (other := other_legs[link]).link not in sampled_links:
            yield Finding(
                id="mlag-leg-unsampled",
                device=other.end.device,
                interface=other.end.interface,
                message=f"{network.links[link].a} is sampled, and {other.end}, the other leg of "
                "that MLAG port, is not.",
                remedy="Sample both legs. A plan does unless the policy or a limit excludes one.",
            )
