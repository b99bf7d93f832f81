"""Check whether a foreign probe is equivalent to a planned one."""

from collections.abc import Iterable
from ipaddress import ip_address, ip_interface

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.intent import Ping
from nornir_monplace.model.monitoring import ConfiguredProbe
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import normalise_vrf, parse_address


def is_served_by_foreign_probe(
    ping: Ping, configured: Iterable[ConfiguredProbe], ports: Ports
) -> bool:
    """Return whether a running foreign probe in `configured` is equivalent to `ping`. False if a
    managed probe has the same target, so that its stored results are retained.
    """
    probes = [probe for probe in configured if parse_address(probe.target) == ping.target]
    return not any(probe.owned for probe in probes) and any(
        probe.running and not list_probe_differences(ping, probe, ports) for probe in probes
    )


def list_probe_differences(
    ping: Ping, probe: ConfiguredProbe, ports: Ports
) -> list[tuple[str, object, object]]:
    """Return (field, expected, actual) for each difference between `ping` and `probe`. A shorter
    `probe.interval_s` is not a difference.
    """
    fields = [
        ("source", ping.source_interface or ping.source_address, probe.source),
        ("vrf", ping.vrf, probe.vrf),
        ("interval_s", ping.interval_s, probe.interval_s),
    ]
    is_equivalent = (
        _has_same_source(ping, probe, ports),
        normalise_vrf(probe.vrf) == ping.vrf,
        probe.interval_s is not None and probe.interval_s <= ping.interval_s,
    )
    return [field for field, is_same in zip(fields, is_equivalent, strict=True) if not is_same]


def _has_same_source(ping: Ping, probe: ConfiguredProbe, ports: Ports) -> bool:
    if ping.source_interface is None and ping.source_address is None:
        return True
    if source_address := parse_address(probe.source):
        return source_address == ping.source_address
    if probe.source is not None:
        return get_interface_key(probe.source) == get_interface_key(ping.source_interface or "")
    # Without a source, a probe to a connected subnet uses that subnet's interface.
    interface = ports.find(ping.source_interface or "")
    prefixes = interface.addresses if interface else ()
    return any(ip_address(ping.target) in ip_interface(prefix).network for prefix in prefixes)
