"""The names and labels that each Prometheus exporter gives to interface counters."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from nornir_monplace.history.series import CounterDirection, Port, Quantity

# Labels that may name the device, best first.
_DEVICE_LABELS = (
    *("device", "hostname", "agent_host", "host", "router", "sysName", "nodename", "node"),
    *("name", "instance", "target", "source"),
)


class MetricFamily(NamedTuple):
    # Metric names, which may carry any prefix. `{}` stands for the direction.
    names: Mapping[Quantity, str]
    directions: Mapping[CounterDirection, str]
    interface_labels: tuple[str, ...]
    # The labels that distinguish the series of one scrape. Empty if each series has its own
    # timestamps.
    port_labels: tuple[str, ...]
    # Labels that name the device when present, in which case `host` and `instance` name the poller.
    target_labels: tuple[str, ...] = ()


# The 32-bit counters are left out: they can wrap several times between two scrapes.
FAMILIES = (
    # snmp_exporter, and Telegraf's SNMP input.
    MetricFamily(
        {
            "bits": "ifHC{}Octets",
            "unicast": "ifHC{}UcastPkts",
            "multicast": "ifHC{}MulticastPkts",
            "broadcast": "ifHC{}BroadcastPkts",
        },
        {"in": "In", "out": "Out"},
        interface_labels=("ifName", "ifDescr", "interface"),
        port_labels=("ifName", "ifDescr", "interface", "ifIndex", "ifAlias", "ifType"),
        target_labels=("agent_host",),
    ),
    # node_exporter.
    MetricFamily(
        {"bits": "node_network_{}_bytes_total", "packets": "node_network_{}_packets_total"},
        {"in": "receive", "out": "transmit"},
        interface_labels=("device",),
        port_labels=("device",),
    ),
    # OpenConfig's paths, as gnmic names them.
    MetricFamily(
        {
            "bits": "interface_state_counters_{}_octets",
            "packets": "interface_state_counters_{}_pkts",
            "unicast": "interface_state_counters_{}_unicast_pkts",
            "multicast": "interface_state_counters_{}_multicast_pkts",
            "broadcast": "interface_state_counters_{}_broadcast_pkts",
        },
        {"in": "in", "out": "out"},
        interface_labels=("interface_name", "name"),
        port_labels=(),
        target_labels=("source",),
    ),
    # junos_exporter.
    MetricFamily(
        {"bits": "junos_interface_{}_bytes", "packets": "junos_interface_{}_packets_total"},
        {"in": "receive", "out": "transmit"},
        interface_labels=("name",),
        port_labels=("name", "description", "mac"),
        target_labels=("target",),
    ),
)


class Metric(NamedTuple):
    family: MetricFamily
    quantity: Quantity
    direction: CounterDirection


METRICS = {
    template.format(word): Metric(family, quantity, direction)
    for family in FAMILIES
    for quantity, template in family.names.items()
    for direction, word in family.directions.items()
}


@lru_cache(maxsize=256)
def find_metric(name: str) -> Metric | None:
    return next((metric for suffix, metric in METRICS.items() if name.endswith(suffix)), None)


def build_name_pattern(quantity: Quantity, direction: CounterDirection) -> str:
    """A PromQL regular expression for every exporter's name for this counter."""
    names = (
        name for name, m in METRICS.items() if (m.quantity, m.direction) == (quantity, direction)
    )
    return f".*({'|'.join(map(re.escape, names))})"


def build_port(labels: Mapping[str, str], family: MetricFamily) -> Port:
    excluded = set(family.interface_labels)
    if any(labels.get(label) for label in family.target_labels):
        excluded |= {"host", "instance"}
    devices = tuple(labels[k] for k in _DEVICE_LABELS if labels.get(k) and k not in excluded)
    unit = labels.get("subinterface_index")
    interfaces = tuple(
        f"{labels[label]}.{unit}" if unit else labels[label]
        for label in family.interface_labels
        if labels.get(label)
    )
    index = labels.get("ifIndex", "")
    return Port(devices, interfaces, int(index) if index.isdecimal() else None)
