"""Reading a fleet into a snapshot. Nothing here changes a device."""

import copy
import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from ipaddress import ip_address
from json import JSONDecodeError
from pathlib import Path
from typing import Any

from nornir.core import Nornir
from nornir.core.inventory import Host
from nornir.core.task import MultiResult, Result, Task

from nornir_monplace import platforms
from nornir_monplace.common.formatting import format_count
from nornir_monplace.discovery.routes.reduce import attach_routes
from nornir_monplace.discovery.sources.getters import read_counters
from nornir_monplace.discovery.sources.replies import (
    GetterFailure,
    Poll,
    apply_counter_polls,
    apply_getter_replies,
    detect_recorded_platform,
    mark_unread,
)
from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.route_table import RouteTable
from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.model.state import OperationalState
from nornir_monplace.platforms.registry import load_platforms
from nornir_monplace.tasks.inventory.connection import (
    CONNECTION,
    close_driver,
    describe_driver_error,
    get_driver,
    get_optional_args,
    is_recorded,
    is_session_error,
    list_host_platform_names,
)
from nornir_monplace.tasks.inventory.open import check_host_names
from nornir_monplace.tasks.inventory.settings import get_host_settings
from nornir_monplace.tasks.inventory.sites import with_sites
from nornir_monplace.tasks.operational_state import fetch_export_counters, fetch_probe_results
from nornir_monplace.tasks.route_tables import NOT_RECORDED, read_table
from nornir_monplace.tasks.show_commands import CommandRunner

DEFAULT_INTERVAL_S = 60.0
MAX_INTERVAL_S = 86_400.0

# In a larger fleet, sessions are closed between the steps: many systems allow 256 open files.
_MAX_OPEN_SESSIONS = 200
_STOP_POLL_S = 0.25

_GETTERS: dict[str, dict[str, str]] = {
    "get_facts": {},
    "get_interfaces": {},
    "get_interfaces_ip": {},
    "get_lldp_neighbors_detail": {},
    "get_lldp_neighbors": {},
    "get_config": {"retrieve": "running"},
}

Reply = Mapping[str, Any] | GetterFailure


def gather(
    nr: Nornir,
    interval_s: float | None = None,
    progress: Callable[[str], None] | None = None,
    *,
    routes: bool = True,
    stop: threading.Event | None = None,
) -> Snapshot:
    """Read every host of `nr` into a snapshot, with two counter polls.

    Hosts that Nornir has marked failed are included. Sessions opened here are closed again.

    Args:
        nr: The hosts to read.
        interval_s: The time between the polls; 60 by default.
        progress: Called with a line for each step.
        routes: Also read each routing table, without its BGP routes where they are many.
        stop: Setting it ends the wait between the polls.

    Returns:
        A snapshot with a status for each host. Unreadable hosts are in `Snapshot.failed`.

    Raises:
        InputError: If `interval_s` is out of range, or the inventory is empty or invalid.
        DeviceError: If `stop` is set before the second poll.
    """
    if interval_s is not None and not 0 <= interval_s <= MAX_INTERVAL_S:
        raise InputError(
            f"interval_s (--interval) must be from 0 to {MAX_INTERVAL_S:,.0f} seconds; "
            f"got {interval_s}."
        )
    hosts = dict(nr.inventory.hosts)
    if not hosts:
        raise InputError("There are no hosts to read. Check the inventory and the filter.")
    check_host_names(nr)
    inventory_devices = {name: _build_inventory_device(host) for name, host in hosts.items()}
    wait_s = DEFAULT_INTERVAL_S if interval_s is None else interval_s
    recorded_s = {
        n: _get_recorded_interval_s(host, wait_s) for n, host in hosts.items() if is_recorded(host)
    }
    taken_at = None if len(recorded_s) == len(hosts) else datetime.now(UTC).replace(microsecond=0)
    report_progress = progress or (lambda _: None)
    hosts_to_close = [
        n for n, host in hosts.items() if n in recorded_s or CONNECTION not in host.connections
    ]
    keep_open = len(hosts) <= _MAX_OPEN_SESSIONS
    try:
        report_progress(f"Reading {format_count(len(hosts), 'host')}.")
        results = _run_on_all_hosts(nr, read_device, keep_open=keep_open, routes=routes)
        devices = {name: _get_device(inventory_devices[name], results.get(name)) for name in hosts}
        reachable = nr.filter(filter_func=lambda host: devices[host.name].was_read)
        before = _poll_hosts(reachable, devices, keep_open)
        responsive = reachable.filter(filter_func=lambda host: not before[host.name].failure)
        # Every host is polled in the same order both times, so one wait serves them all.
        clocks = [before[n].clock_s for n in responsive.inventory.hosts if n not in recorded_s]
        if clocks and (remaining_s := min(clocks) + wait_s - time.monotonic()) > 0:
            report_progress(f"Waiting {math.ceil(remaining_s)} s for the second counter poll.")
            _wait_for_second_poll(remaining_s, stop)
        after = _poll_hosts(responsive, devices, keep_open)
    finally:
        for name in hosts_to_close:
            close_driver(hosts[name])
    return _assemble_snapshot(
        nr, devices, _get_tables(results), before, after, recorded_s, taken_at
    )


def build_snapshot(
    nr: Nornir,
    devices: Mapping[str, MultiResult],
    before: Mapping[str, MultiResult] | None = None,
    after: Mapping[str, MultiResult] | None = None,
) -> Snapshot:
    """Build a snapshot from the results of `nr.run`.

    Args:
        nr: The Nornir object. A host that has no result is marked as failed.
        devices: The results of `read_device`.
        before: The results of the first `poll_counters`.
        after: The results of the second `poll_counters`.

    Returns:
        The snapshot. Without `before` and `after`, it has no loads.

    Raises:
        InputError: If only one poll is given, the polls are out of order, or a result is from
            another task.
    """
    if (before is None) != (after is None):
        raise InputError("build_snapshot requires both `before` and `after`, or neither.")
    for name, results, result_type in (
        ("devices", devices, Device),
        ("before", before, Poll),
        ("after", after, Poll),
    ):
        for result in (results or {}).values():
            if not (result.failed or _find_result(result, result_type)):
                task = "read_device" if result_type is Device else "poll_counters"
                raise InputError(f"build_snapshot: `{name}` must be the result of `{task}`.")
    hosts = dict(nr.inventory.hosts)
    check_host_names(nr)
    read = {
        name: _get_device(_build_inventory_device(host), devices.get(name))
        for name, host in hosts.items()
    }
    polled = [name for name in hosts if read[name].was_read and before is not None]
    first, second = (_get_polls(polled, results or {}) for results in (before, after))
    if any(
        not second[n].failure and first[n].clock_s >= second[n].clock_s
        for n in polled
        if not first[n].failure
    ):
        raise InputError("build_snapshot: `after` must be a later poll than `before`.")
    recorded_s = {
        n: _get_recorded_interval_s(host, 0) for n, host in hosts.items() if is_recorded(host)
    }
    taken_at = None if len(recorded_s) == len(hosts) else datetime.now(UTC).replace(microsecond=0)
    return _assemble_snapshot(nr, read, _get_tables(devices), first, second, recorded_s, taken_at)


def _assemble_snapshot(
    nr: Nornir,
    devices: Mapping[str, Device],
    tables: Mapping[str, RouteTable | str],
    before: Mapping[str, Poll],
    after: Mapping[str, Poll],
    recorded_s: Mapping[str, float],
    taken_at: datetime | None,
) -> Snapshot:
    devices = dict(devices)
    for name, first in before.items():
        second = after.get(name, first)
        devices[name] = apply_counter_polls(devices[name], first, second, recorded_s.get(name))
    ordered = tuple(devices[name] for name in sorted(devices, key=str))
    return attach_routes(with_sites(Snapshot(taken_at=taken_at, devices=ordered), nr), tables)


def read_device(task: Task, keep_open: bool = True, routes: bool = False) -> Result:
    """Nornir task: read everything but the counters from one host.

    Args:
        task: The Nornir task.
        keep_open: Leave the connection open.
        routes: Also read the routing table.

    Returns:
        A `Result` whose `result` is a `Device`; failed if nothing was read. With `routes`, its
        `table` is the routing table, or the reason why there is none.

    Raises:
        InputError: If the host's `monplace` settings are invalid.
    """
    host = task.host
    device, runner = _build_inventory_device(host), CommandRunner(task)
    if is_recorded(host):
        close_driver(host)  # resets the mock driver's call counts
    try:
        get_driver(task)
    except DeviceError as error:
        reason = str(error).removeprefix(f"{host.name}: ")
        device = mark_unread(device, reason[0].upper() + reason[1:])
    else:
        replies = _call_all_getters(task)
        # Detect the platform only for recordings: an unregistered real driver is another vendor's.
        if device.platform is None and is_recorded(host):
            device = device.model_copy(update={"platform": detect_recorded_platform(replies)})
        is_responsive = isinstance(replies["get_interfaces"], Mapping)
        cdp = runner.read_subject(device.platform, "cdp") if is_responsive else {}
        device = apply_getter_replies(device, replies, cdp)
    table = read_table(task, device) if routes and device.was_read else None
    if device.was_read:
        device = _add_if_indexes(runner, device, is_optional=is_recorded(host))
        if probes := fetch_probe_results(runner, device.platform, device.config):
            device = device.model_copy(update={"state": OperationalState(probes=probes)})
    if not device.was_read or not (keep_open or is_recorded(host)):
        close_driver(host)
    if not device.was_read:
        exception = DeviceError(str(device.findings[0]))
        return Result(host, result=device, failed=True, exception=exception, table=None)
    return Result(host, result=device, table=table)


def _add_if_indexes(runner: CommandRunner, device: Device, *, is_optional: bool) -> Device:
    """Return `device` with its ifIndexes. A failure does not change its status."""
    if_indexes = dict(runner.read_subject(device.platform, "if_indexes"))
    if if_indexes or is_optional or runner.rejection is None:
        return device.model_copy(update={"if_indexes": if_indexes})
    finding = Finding(
        id="if-index-unread",
        severity="info",
        device=device.name,
        message=f"Its ifIndexes were not read: {runner.rejection}. "
        "Only --flows and `export` use them.",
        remedy="Turn SNMP on and let the account run the command, or state each `if_index`.",
    )
    return device.model_copy(update={"findings": (*device.findings, finding)})


def poll_counters(
    task: Task,
    platform_of: Mapping[str, str | None] | None = None,
    keep_open: bool = True,
    devices: Mapping[str, MultiResult] | None = None,
) -> Result:
    """Nornir task: read the host's counters once. A device error never fails the host.

    Args:
        task: The Nornir task.
        platform_of: Platform names by host name, which override the inventory.
        keep_open: Leave the connection open.
        devices: The results of `read_device`. With them, the export counters are read too.

    Returns:
        A `Result` whose `result` is a `Poll`.

    Raises:
        InputError: If the host's `monplace` settings are invalid.
    """
    device = _get_device(_build_inventory_device(task.host), (devices or {}).get(task.host.name))
    if platform := (platform_of or {}).get(task.host.name):
        device = device.model_copy(update={"platform": platform})
    return _poll_device(task, device, keep_open)


def _poll_device(task: Task, device: Device, keep_open: bool) -> Result:
    host, platform = task.host, device.platform
    try:
        reply, clock_s = _call_getter(task, "get_interfaces_counters", attempts=2)
    except DeviceError as error:
        reply, clock_s = _build_session_failure(error), time.monotonic()
    if isinstance(reply, GetterFailure):
        poll = Poll(clock_s, failure=reply)
    else:
        counters = read_counters(reply, platform)
        poll = Poll(clock_s, counters, None if counters else GetterFailure("the reply was empty"))
    if CONNECTION in host.connections:
        # The mock driver counts its calls, which tells the second poll from the first.
        calls = get_driver(task).calls if is_recorded(host) else {}
        runner = CommandRunner(task, calls.get("get_interfaces_counters", 1) - 1)
        started_s = time.monotonic()
        exports = fetch_export_counters(runner, platform, device.config)
        poll = copy.replace(
            poll, exports=exports, exports_clock_s=(started_s + time.monotonic()) / 2
        )
    if not (keep_open or is_recorded(host)):
        close_driver(host)
    return Result(host, result=poll)


def _wait_for_second_poll(duration_s: float, stop: threading.Event | None) -> None:
    if stop is None:
        time.sleep(duration_s)
        return
    deadline_s = time.monotonic() + duration_s
    while not stop.is_set():
        if (remaining_s := deadline_s - time.monotonic()) <= 0:
            return
        time.sleep(min(remaining_s, _STOP_POLL_S))
    raise DeviceError("Stopped before the second counter poll.")


def _run_on_all_hosts(
    nr: Nornir, task: Callable[..., Result], **arguments: Any
) -> dict[str, MultiResult]:
    if not nr.inventory.hosts:
        return {}
    return nr.run(task, on_good=True, on_failed=True, raise_on_error=False, **arguments)


def _poll_hosts(nr: Nornir, devices: Mapping[str, Device], keep_open: bool) -> dict[str, Poll]:
    def poll_host(task: Task) -> Result:  # Nornir would log `devices` as a task's argument
        return _poll_device(task, devices[task.host.name], keep_open)

    return _get_polls(nr.inventory.hosts, _run_on_all_hosts(nr, poll_host, name="poll_counters"))


def _find_result(results: MultiResult | None, result_type: type) -> Result | None:
    """Return the first of `results` that holds a `result_type`, including those of subtasks."""
    return next((r for r in results or () if isinstance(r.result, result_type)), None)


def _get_polls(names: Iterable[str], results: Mapping[str, MultiResult]) -> dict[str, Poll]:
    skipped = Poll(
        time.monotonic(), failure=GetterFailure("it was not polled", "Check the runner.")
    )
    matches = {name: _find_result(results.get(name), Poll) for name in names}
    return {name: match.result if match else skipped for name, match in matches.items()}


def _get_tables(results: Mapping[str, MultiResult]) -> dict[str, RouteTable | str]:
    replies = {
        name: table
        for name, result in results.items()
        if (table := getattr(_find_result(result, Device), "table", None)) is not None
    }
    return {} if all(reply == NOT_RECORDED for reply in replies.values()) else replies


def _get_device(inventory_device: Device, results: MultiResult | None) -> Device:
    if match := _find_result(results, Device):
        device: Device = match.result
        return device
    error = results[0].exception if results else None
    reason = describe_driver_error(error) if error else "the runner did not attempt it"
    return mark_unread(inventory_device, f"Not read: {reason}.")


def _call_all_getters(task: Task) -> dict[str, Reply]:
    replies: dict[str, Reply] = {}
    for getter, arguments in _GETTERS.items():
        # Also call `get_lldp_neighbors` if `detail` is empty, which is how Junos fails.
        detail = replies.get("get_lldp_neighbors_detail")
        if getter == "get_lldp_neighbors" and detail and not isinstance(detail, GetterFailure):
            continue
        try:
            replies[getter], _ = _call_getter(task, getter, 1 if replies else 2, **arguments)
        except DeviceError as error:
            return dict.fromkeys(_GETTERS, _build_session_failure(error)) | replies
    return replies


def _call_getter(task: Task, getter: str, attempts: int, **arguments: Any) -> tuple[Reply, float]:
    """Return the reply of `getter` and its monotonic time, with `attempts` tries on session errors.

    The driver is called directly: as a subtask, a failed getter would fail the host, and the config
    text would remain in Nornir's results.
    """
    driver = get_driver(task)
    started_s = time.monotonic()
    try:
        reply = getattr(driver, getter)(**arguments)
    except Exception as error:
        if is_recorded(task.host):
            return _build_recording_failure(driver, getter, error), started_s
        if not is_session_error(error):
            return GetterFailure(describe_driver_error(error)), started_s
        close_driver(task.host)  # a late reply would be read as the next command's
        if attempts > 1:
            return _call_getter(task, getter, attempts - 1, **arguments)
        return GetterFailure(
            describe_driver_error(error), "Gather again, or raise NAPALM's `timeout`."
        ), started_s
    clock_s = (started_s + time.monotonic()) / 2
    return reply if isinstance(reply, Mapping) else GetterFailure(
        "the reply was not a table"
    ), clock_s


def _build_session_failure(error: DeviceError) -> GetterFailure:
    return GetterFailure(
        f"its session was lost, and then {describe_driver_error(error)}", "Gather again."
    )


def _build_recording_failure(driver: Any, getter: str, error: Exception) -> GetterFailure:
    file = Path(str(driver.path), f"{getter}.{driver.calls.get(getter, 1)}")
    if not (driver.path or file.exists()):
        remedy = "Set `path` under connection_options.napalm.extras.optional_args."
        return GetterFailure("the mock driver has no folder", remedy)
    if not file.parent.is_dir():
        return GetterFailure(f"there is no folder {file.parent}", "Correct optional_args.path.")
    if not file.exists():
        return GetterFailure(f"there is no file {file}", "Add it to the recording.")
    if isinstance(error, JSONDecodeError):
        return GetterFailure(f"{file}, line {error.lineno}, is not valid JSON", "Correct the file.")
    return GetterFailure(describe_driver_error(error), f"Check {file}.")


def _get_recorded_interval_s(host: Host, interval_s: float) -> float:
    """Return the seconds between a mock host's readings: its own setting, or else `interval_s`."""
    configured = get_optional_args(host).get("interval_s")
    if configured is None:
        return interval_s or DEFAULT_INTERVAL_S
    if not isinstance(configured, int | float) or not 0 < configured <= MAX_INTERVAL_S:
        raise InputError(f"host {host.name}: optional_args.interval_s must be seconds, above 0.")
    return float(configured)


def _build_inventory_device(host: Host) -> Device:
    """Build a `Device` from the inventory data of `host`, without connecting."""
    settings = get_host_settings(host)
    if settings.platform and not platforms.resolve_platform_alias(settings.platform):
        raise InputError(
            f"host {host.name}: `monplace.platform` is {settings.platform!r}, which is not a "
            f"platform that we know. Use one of {', '.join(sorted(load_platforms()))}."
        )
    connection = host.get_connection_parameters(CONNECTION)
    profile = get_optional_args(host).get("profile") if is_recorded(host) else None
    profiles = profile if isinstance(profile, list) else [profile]
    configured_names = (settings.platform, *list_host_platform_names(host), *profiles)
    recognised_names = (
        platforms.resolve_platform_alias(str(name)) for name in configured_names if name
    )
    hostname = str(connection.hostname or "")
    try:
        address, aliases = str(ip_address(hostname)), set()
    except ValueError:
        address, aliases = None, {hostname} - {"", "localhost", str(host.name)}
    return Device(
        name=host.name,
        platform=next(filter(None, recognised_names), None),
        aliases=tuple(aliases),
        management_address=address,
        settings=settings,
    )
