"""One collector's flow records, divided among the sites that export to it."""

from copy import replace

from nornir_monplace.model.network import Network
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.sites.policies import build_site_policy
from nornir_monplace.traffic.flow_records.exporters import map_exporter_addresses


def list_exporter_addresses(network: Network, policy: Policy) -> set[str]:
    """Every address that a router of this site may export from."""
    return set(
        map_exporter_addresses(resolve_platforms(network, build_site_policy(policy, network)))
    )


def drop_exporters(inputs: TrafficInputs, addresses: set[str]) -> TrafficInputs:
    """`inputs` without the records of `addresses`, which a site would report as unknown."""
    if inputs.flows is None:
        return inputs
    retained = tuple(entry for entry in inputs.flows.aggregates if entry.exporter not in addresses)
    return replace(inputs, flows=replace(inputs.flows, aggregates=retained))
