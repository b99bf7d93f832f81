"""Detect missing data in a watch's poll. Such a round measures and changes nothing."""

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.snapshot import Snapshot

# Without one of these, links or their loads would be misread.
_TOPOLOGY_GETTERS = ("get_interfaces", "get_lldp_neighbors")
_COUNTER_GETTER = "get_interfaces_counters"


def list_unread_devices(snapshot: Snapshot, plan: Plan) -> list[str]:
    """List the devices that `plan` relies on and that, or whose config, `snapshot` is missing."""
    polled = {device.name: device for device in snapshot.devices}
    sampling = {monitor.device for monitor in plan.passive.monitors} if plan.passive else set()

    def is_unread(name: str) -> bool:
        device = polled.get(name)
        if name in sampling or plan.devices[name].config is not None:
            return device is None or device.config is None
        # Ignore a device that was already unreachable at planning time, if the plan shows that.
        return device is not None and not device.was_read and not _has_configs(plan)

    return sorted(filter(is_unread, plan.devices))


def find_data_gaps(network: Network, plan: Plan, *, needs_counters: bool) -> list[Finding]:
    """The findings for counter resets, and for reads that worked when the plan was made."""
    # A plan from a links table does not show which getters worked.
    getters = list(_TOPOLOGY_GETTERS) if _has_configs(plan) else []
    getters += [_COUNTER_GETTER] if needs_counters else []
    accepted = set(map(_identify_read, plan.findings))
    uses_tables = plan.passive is not None and plan.passive.routing == "table"

    def is_gap(finding: Finding) -> bool:
        if finding.id == "counter-reset":
            return needs_counters
        if finding.id == "routes-unread":
            return uses_tables and _identify_read(finding) not in accepted
        is_relevant = finding.id == "getter-failed" and _identify_read(finding)[2] in getters
        return is_relevant and _identify_read(finding) not in accepted

    return list(filter(is_gap, network.findings))


def _identify_read(finding: Finding) -> tuple[str, str | None, str]:
    """Return the id, device and message prefix (getter or routers) of `finding`, as a key."""
    separator = " " if finding.id == "getter-failed" else ": "
    return finding.id, finding.device, finding.message.partition(separator)[0]


def _has_configs(plan: Plan) -> bool:
    return any(device.config is not None for device in plan.devices.values())
