"""The collectors of a request: how many a device takes, and the source that it exports from."""

from collections.abc import Sequence

from nornir_monplace.model.base import Protocol
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.platforms.core.ports import get_ip_version
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import parse_address

DEFAULT_PORTS: dict[Protocol, int] = {"sflow": 6343, "netflow": 2055, "ipfix": 4739}


def normalise_sflow_collector(collector: Collector) -> Collector:
    """Return `collector` with an explicit port and protocol, and without its source, which is a
    separate setting.
    """
    port = collector.port or DEFAULT_PORTS["sflow"]
    return Collector(address=collector.address, port=port, protocol="sflow", vrf=collector.vrf)


def limit_collectors(
    max_count: int, collectors: Sequence[Collector]
) -> tuple[list[Collector], list[Finding]]:
    """The first `max_count` collectors, and a finding for each of the others."""
    return list(collectors[:max_count]), [
        build_omitted_collector_finding(collector, f"takes {max_count}")
        for collector in collectors[max_count:]
    ]


def build_omitted_collector_finding(collector: Collector, reason: str) -> Finding:
    return Finding(
        id="collector-left-out",
        message=f"{collector.address} will get no samples from this device, which {reason}.",
        remedy="Have another collector forward them.",
    )


def get_source_interface(collector: Collector, request: Request) -> str | None:
    """The interface to export from, for a platform that takes no address."""
    if collector.source is None:
        version = get_ip_version(collector.address)
        return request.ports.select_source_interface(collector.vrf, version, request.loopback)
    if parse_address(collector.source) is None:
        return collector.source
    owner = request.ports.find_address_owner(collector.source)
    return owner.name if owner else None


def get_source_address(collector: Collector, request: Request) -> str | None:
    """The address to export from, for a platform that takes no interface."""
    if configured_address := parse_address(collector.source):
        return configured_address
    version = get_ip_version(collector.address)
    name = get_source_interface(collector, request) or ""
    units = [name, *(unit.name for unit in request.ports.list_subinterfaces(name))]
    candidates = [
        candidate for unit in units for candidate in request.ports.list_addresses(unit, version)
    ]
    loopback = request.loopback
    has_no_config = not request.ports.all and collector.source is None and collector.vrf is None
    if (
        loopback
        and get_ip_version(loopback) == version
        and (has_no_config or loopback in candidates)
    ):
        return loopback
    return next((candidate for candidate in candidates if not candidate.startswith("127.")), None)


def build_unknown_source_finding(collector: Collector, *, is_required: bool) -> Finding:
    return Finding(
        id="source-unknown",
        severity="error" if is_required else "warning",
        message=f"Nothing tells what to send to {collector.address} from, and without a source the "
        f"device {'will' if is_required else 'may'} not export.",
        remedy="Give the collector a `source`.",
    )
