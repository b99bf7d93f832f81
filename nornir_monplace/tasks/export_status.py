"""Whether devices have begun to send records, as after a commit. Nothing here changes a device."""

import threading
import time
from collections.abc import Mapping, Sequence

from nornir.core import Nornir
from nornir.core.task import Task

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.tasks.inventory.connection import CONNECTION, close_driver
from nornir_monplace.tasks.operational_state import fetch_export_counters
from nornir_monplace.tasks.show_commands import CommandRunner

_POLL_INTERVAL_S = 3


def verify_exports(
    nr: Nornir,
    devices: Mapping[str, tuple[str, DeviceConfig]],
    timeout_s: float = 30,
    stop: threading.Event | None = None,
) -> dict[str, Finding]:
    """A finding for each device that samples. `devices` has each one's platform and config.

    The devices are polled together, until each has sent a record or `timeout_s` has passed.
    """
    pending = {
        name
        for name, (_, config) in devices.items()
        if any(sampler.exporting for sampler in config.monitoring.samplers)
    }
    baselines = _poll_senders(nr, devices, pending)
    findings = {name: _report_unverified(name) for name in pending if not baselines[name]}
    idle = {name: list(baselines[name]) for name in pending - findings.keys()}
    started_s = time.monotonic()
    while (pending := {name for name in idle if idle[name]}) and not (stop and stop.is_set()):
        if time.monotonic() - started_s >= timeout_s:
            break
        time.sleep(_POLL_INTERVAL_S)
        for name, counts in _poll_senders(nr, devices, pending).items():
            # An exporter may have been sending before the commit, so only an increase counts.
            idle[name] = [e for e in idle[name] if counts.get(e, 0) <= baselines[name][e]]
    elapsed_s = time.monotonic() - started_s
    return findings | {name: _report_status(name, idle[name], elapsed_s) for name in idle}


def _poll_senders(
    nr: Nornir, devices: Mapping[str, tuple[str, DeviceConfig]], names: set[str]
) -> dict[str, dict[str, int]]:
    """For each of `names`, the records that each exporter in use has sent."""

    def poll_host(task: Task) -> dict[str, int]:
        was_open = CONNECTION in task.host.connections
        try:
            rows = fetch_export_counters(CommandRunner(task), *devices[task.host.name])
        finally:
            if not was_open:
                close_driver(task.host)
        return {
            row.name: 0 if row.is_running is False or row.datagrams_sent == 0 else row.records_sent
            for row in rows
            if row.records_sent is not None and row.interfaces != ()
        }

    hosts = nr.filter(filter_func=lambda host: host.name in names)
    results = hosts.run(poll_host, on_failed=True, raise_on_error=False) if names else {}
    counts = {name: result[0].result for name, result in results.items() if not result.failed}
    return {name: counts.get(name, {}) for name in names}


def _report_unverified(device: str) -> Finding:
    return Finding(
        id="export-unverified",
        severity="info",
        device=device,
        message="It gives no count of the records that it sends.",
        remedy="Check at the collector, or with `audit --flows`.",
    )


def _report_status(device: str, idle_exporters: Sequence[str], elapsed_s: float) -> Finding:
    if not idle_exporters:
        message = "It has begun to send records."
        return Finding(id="export-started", severity="info", device=device, message=message)
    return Finding(
        id="export-not-started",
        device=device,
        message=f"In {elapsed_s:.0f} s, no record was sent by {format_list(idle_exporters)}.",
        remedy="A quiet port or a flow cache can take minutes. Run `monplace audit` then.",
    )
