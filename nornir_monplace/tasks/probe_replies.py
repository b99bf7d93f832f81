"""Parse the probe replies of NAPALM's drivers. None means that a reply is inconclusive."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.active import Probe
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.intent import Ping
from nornir_monplace.model.limits import ProbeLimits
from nornir_monplace.model.monitoring import ConfiguredProbe
from nornir_monplace.model.route_table import Address
from nornir_monplace.model.state import StoredProbeResult
from nornir_monplace.platforms.change.equivalent_probes import is_served_by_foreign_probe
from nornir_monplace.platforms.change.validation import resolve_pings
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import PREFIX

# Maximum period of cumulative echo counts, in seconds. Counts over a longer period are ignored,
# since they may include past loss.
_MAX_COUNT_AGE_S = 3600
# Ping and traceroute errors that indicate a network failure, not a rejected command.
_NETWORK_ERROR = re.compile(
    r"packet loss 100|unreachable|no route to|host is down|network is down", re.I
)
# The errors of IOS, NX-OS and Unix-like systems for a source whose interface is down.
_BAD_SOURCE = re.compile(r"invalid source address|can't bind|assign requested address", re.I)


def select_fresh_results(
    results: Iterable[StoredProbeResult], config: DeviceConfig, probes: Sequence[Probe]
) -> dict[int, StoredProbeResult]:
    """Return, by probe id, the `results` of active operations that ran within two intervals."""
    results_by_name = {result.name: result for result in results}
    return {
        probe_id: result
        for probe_id, operation in _match_operations(config, probes)
        if (result := results_by_name.get(operation.name))
        and result.is_active
        and None not in (result.age_s, operation.interval_s)
        and not result.is_stale(operation.interval_s)
    }


def _match_operations(
    config: DeviceConfig, probes: Sequence[Probe]
) -> Iterator[tuple[int, ConfiguredProbe]]:
    """Yield each probe's id with its managed operation, or the foreign one that serves it."""
    configured, ports = config.monitoring.probes, Ports(config.routing)
    foreign = [operation for operation in configured if not operation.owned]
    for ping in resolve_pings(probes, ProbeLimits(), ports) if foreign else ():
        for operation in foreign:
            if isinstance(ping, Ping) and is_served_by_foreign_probe(ping, [operation], ports):
                yield ping.id, operation
    managed = {c.name.removeprefix(f"{PREFIX}/"): c for c in configured if c.owned}
    for probe in probes:
        match = managed.get(str(probe.id))
        if match and parse_address(match.target) == parse_address(probe.target_address):
            yield probe.id, match


def count_recent_echoes(
    probe: Probe, latest: StoredProbeResult, earlier: StoredProbeResult | None
) -> tuple[int, int] | None:
    """Return echoes (sent, received) since `earlier`, or since a recent reset; else None."""
    if latest.sent is None or latest.received is None:
        return None
    sent, received = latest.sent, latest.received
    if earlier and earlier.sent is not None and earlier.received is not None:
        new_sent, new_received = sent - earlier.sent, received - earlier.received
        # Otherwise the counts were reset between the readings.
        if 0 <= new_received <= new_sent:
            return (new_sent, new_received) if new_sent else None
    is_recent = (sent - 1) * probe.interval_s <= _MAX_COUNT_AGE_S
    return (sent, received) if sent and received <= sent and is_recent else None


def parse_stored_outcome(reply: Any, probe: Probe) -> bool | None:
    """Return whether `probe` succeeded, from a `get_probes_results` reply; None if unknown.

    `reply` is keyed by owner and test on Junos, by operation and tag on IOS-XR. Both drivers report
    a loss of 0 when they have no value, so only a positive delay proves a reply.
    """
    if not isinstance(reply, Mapping):
        return None
    for outer, inner in ((PREFIX, str(probe.id)), (str(probe.id), PREFIX)):
        tests = reply.get(outer)
        test = tests.get(inner) if isinstance(tests, Mapping) else None
        if not isinstance(test, Mapping):
            continue
        if parse_address(str(test.get("target"))) not in (
            None,
            parse_address(probe.target_address),
        ):
            return None
        if _coerce_number(test.get("last_test_loss")) >= 100:
            return False
        return True if _coerce_number(test.get("last_test_max_delay")) > 0 else None
    return None


def parse_ping_outcome(reply: Any) -> bool | None:
    """Return whether any echo in the ping `reply` was answered; None if it is inconclusive."""
    if not isinstance(reply, Mapping):
        return None
    if not isinstance(summary := reply.get("success"), Mapping):
        return False if _NETWORK_ERROR.search(str(reply.get("error"))) else None
    sent, lost = (
        _coerce_number(summary.get("probes_sent")),
        _coerce_number(summary.get("packet_loss")),
    )
    if sent <= 0:
        return None
    # Junos reports loss in per cent, other drivers in packets. The ping count is too small for the
    # two to be confused.
    return lost != sent and lost < 100


def is_source_down(interface: str, interfaces: Any, ping_reply: Any) -> bool:
    """Whether `interface` is down, by `interfaces` or else by the error text in `ping_reply`."""
    for name, state in interfaces.items() if isinstance(interfaces, Mapping) else ():
        if get_interface_key(str(name)) == get_interface_key(interface) and isinstance(
            state, Mapping
        ):
            return state.get("is_up") is False
    return isinstance(ping_reply, Mapping) and bool(
        _BAD_SOURCE.search(str(ping_reply.get("error")))
    )


def parse_traceroute_hops(reply: Any) -> tuple[tuple[str, ...], ...] | None:
    """The addresses that answered at each hop."""
    try:
        hops = {int(number): hop["probes"].values() for number, hop in reply["success"].items()}
        addresses_by_hop = {
            number: {str(a) for answer in answers if (a := parse_address(answer["ip_address"]))}
            for number, answers in hops.items()
        }
        return tuple(
            tuple(sorted(addresses_by_hop.get(n, ())))
            for n in range(1, min(max(addresses_by_hop), 255) + 1)
        )
    except AttributeError, KeyError, TypeError, ValueError:
        return None


def parse_traceroute_outcome(
    reply: Any, probe: Probe, owners: Mapping[Address, str]
) -> bool | None:
    """Return whether the traceroute `reply` ends at any address of the target router.

    Return None if the last hop is not in `owners`, since it may be the target's unknown address.
    """
    if not (hops := parse_traceroute_hops(reply)):
        is_network_error = isinstance(reply, Mapping) and _NETWORK_ERROR.search(
            str(reply.get("error"))
        )
        return False if is_network_error else None
    last_hop_owners = {owners.get(address) for text in hops[-1] if (address := parse_address(text))}
    if probe.target in last_hop_owners or probe.target_address in hops[-1]:
        return True
    return None if None in last_hop_owners else False


def _coerce_number(value: Any) -> float:
    return value if isinstance(value, int | float) else 0
