"""Show output that IOS, IOS-XR and NX-OS have in common: flow monitors' users, and IP SLA."""

import re
from collections.abc import Iterator
from datetime import datetime

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import StoredProbeResult
from nornir_monplace.platforms.core.settings import filter_by_kind
from nornir_monplace.platforms.core.state import find_count, find_value, split_blocks

# `06:39:18.120 UTC Wed Oct 13 2021`. A leading * or . marks an unsynchronised clock.
_TIMESTAMP = r"[*.]?(\d\d?:\d\d:\d\d)(?:\.\d+)? +\S+ +\w{3} +(\w{3} +\d\d? +\d{4})"
_OPERATION = r"^[ \t]*(?:IPSLAs? operation id:|Entry number:|.*\(RTT\) for[ \t]+Index)[ \t]*(\d+)"
_SUMMARY_ROW = re.compile(
    r"^[ \t]*(?P<mark>[*^~]?)(?P<id>\d+)\s+[a-z][\w-]+\s+\S+\s+(?P<state>Active|Inactive|Pending)?"
    r"\s*(?:RTT=\w+|\d+|-)\s+(?P<code>[A-Za-z]+(?: [a-z]+)?)\s+(?P<last_run>.*)$",
    re.MULTILINE,
)
# The year in the start time of an operation that has not run yet.
_UNSET_YEAR = 1900
_UNIT_S = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
# Whether each return code means success. Any other, such as `Busy` or `Unknown`, describes the
# router rather than the path.
_RETURN_CODES = {"ok": True, "overthreshold": True, "timeout": False, "noconnection": False}


def list_attached_interfaces(config: DeviceConfig, kind: str, name: str) -> tuple[str, ...]:
    """The interfaces that use the `monitor`, `sampler` or `exporter` called `name`.

    An IPv6 or MPLS monitor beside an IPv4 one is left out, so that its records cannot hide a
    silent IPv4 monitor.
    """
    settings = config.monitoring.settings
    references = {f"{kind} {name}"}
    references |= {
        f"monitor {monitor.name}"
        for monitor in filter_by_kind(settings, "monitor")
        if f"{kind} {name}" in monitor.uses
    }
    attachments = filter_by_kind(settings, "attachment")
    with_ipv4 = {a.interface for a in attachments if a.family == "ipv4"}
    interfaces = (
        attachment.interface
        for attachment in attachments
        if references.intersection(attachment.uses)
        and (attachment.family not in ("ipv6", "mpls") or attachment.interface not in with_ipv4)
    )
    return tuple(dict.fromkeys(filter(None, interfaces)))


def parse_ip_sla(text: str) -> Iterator[StoredProbeResult]:
    """From `show ip sla statistics` or `summary`. `show clock` gives the age of a timestamp."""
    clock = re.search(rf"^[ \t]*{_TIMESTAMP}[ \t]*$", text, re.MULTILINE)
    now = _parse_timestamp(clock[0]) if clock else None
    for name, block in split_blocks(_OPERATION, text):
        state = find_value("Operational state of entry", block).lower()
        life = find_value("Operation time to live|Current seconds left in Life", block)
        is_alive = not re.match(r"0\b", life) if life else None
        successes = find_count("Number of successes", block)
        failures = find_count("Number of failures", block)
        yield StoredProbeResult(
            name=name,
            sent=None if successes is None or failures is None else successes + failures,
            received=successes,
            is_active=state == "active" if state else is_alive,
            ok=_parse_return_code(find_value("Latest operation return code", block)),
            age_s=_compute_age_s(find_value("Latest operation start time", block), now),
        )
    for row in _SUMMARY_ROW.finditer(text):
        if row["mark"] or row["state"]:
            yield StoredProbeResult(
                name=row["id"],
                is_active=row["mark"] == "*" or row["state"] == "Active",
                ok=_parse_return_code(row["code"]),
                age_s=_compute_age_s(row["last_run"], now),
            )


def _parse_return_code(code: str) -> bool | None:
    return _RETURN_CODES.get(code.replace(" ", "").lower())


def _parse_timestamp(text: str) -> datetime | None:
    if not (match := re.search(_TIMESTAMP, text)):
        return None
    try:
        return datetime.strptime(f"{match[1]} {match[2]}", "%H:%M:%S %b %d %Y")
    except ValueError:
        return None


def _compute_age_s(last_run: str, now: datetime | None) -> float | None:
    if parts := re.findall(rf"(\d{{1,9}}) ({'|'.join(_UNIT_S)})", last_run):
        return sum(int(count) * _UNIT_S[unit] for count, unit in parts)
    started = _parse_timestamp(last_run)
    if now is None or started is None or started.year == _UNSET_YEAR:
        return None
    return max((now - started).total_seconds(), 0)
