"""Query the beacons for their probe results, without changing any device."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

from nornir.core import Nornir
from nornir.core.task import Result, Task

from nornir_monplace.active.localise.diagnosis import Diagnoser
from nornir_monplace.active.localise.traceroute import find_address_owners
from nornir_monplace.common.formatting import format_list
from nornir_monplace.discovery.sources.configs import parse_config
from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.model.active import Probe
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.diagnosis import DEFAULT_MAX_DELAY_MS, Diagnosis, ProbeResult
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.plan import Plan, require_active_plan
from nornir_monplace.model.state import StoredProbeResult
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import normalise_vrf
from nornir_monplace.platforms.core.templating import is_token
from nornir_monplace.tasks import probe_replies
from nornir_monplace.tasks.drivers.registry import create_adapter
from nornir_monplace.tasks.inventory.connection import (
    CONNECTION,
    close_driver,
    describe_driver_error,
    get_driver,
    is_session_error,
)
from nornir_monplace.tasks.operational_state import fetch_probe_results, find_state_reader
from nornir_monplace.tasks.show_commands import CommandRunner

_PING_COUNT = 3
_TIMEOUT_S = 1
# Hops added to a probe's planned length for the traceroute TTL. A longer detour is truncated.
_EXTRA_HOPS = 12
# Consecutive failures after which a getter is skipped, since each may take a session timeout.
_MAX_CONSECUTIVE_ERRORS = 3
_MAX_WINDOW_S = 86_400


@dataclass(frozen=True)
class ProbeReadings:
    results: tuple[ProbeResult, ...] = ()
    # Why some of the host's probes have no result.
    problem: str | None = None
    # The results stored on the router, by probe id.
    stored_results: Mapping[int, StoredProbeResult] = field(default_factory=dict)


def diagnose_fleet(
    nr: Nornir,
    plan: Plan,
    results: Sequence[ProbeResult] = (),
    *,
    traceroute: bool | None = None,
    window_s: float | None = None,
    max_loss: float | None = None,
    max_delay_ms: float = DEFAULT_MAX_DELAY_MS,
) -> Diagnosis:
    """Query the beacons that are missing from `results`, and localise failures.

    After any probe failure they are queried again, so that no earlier success is counted.

    Args:
        nr: The Nornir object.
        plan: The plan whose probes are read.
        results: Probe results that are already available.
        traceroute: Trace all path probes, or none. By default, those that cover a link with no
            link probe.
        window_s: If set, measure loss between two readings of the echo counts, this far apart.
        max_loss: The loss fraction above which a link is lossy.
        max_delay_ms: The added delay above which a link is slow.

    Returns:
        The diagnosis.

    Raises:
        InputError: If `window_s` is out of range, the probes have no addresses, or there are
            neither beacons in `nr` nor `results`.
    """
    if window_s is not None and not 0 < window_s <= _MAX_WINDOW_S:
        raise InputError(f"window_s must be above 0 and at most {_MAX_WINDOW_S}; got {window_s:g}.")
    diagnoser, probes = Diagnoser(plan, max_loss, max_delay_ms), require_active_plan(plan).probes
    if not any(probe.target_address for probe in probes):
        raise InputError(
            "The plan's probes have no addresses, so no device can run them. "
            "Plan from a snapshot, or give the results in a file."
        )
    names = sorted({probe.beacon for probe in probes} - {result.beacon for result in results})
    beacons = nr.filter(filter_func=lambda host: host.name in names)
    if not beacons.inventory.hosts and not results:
        raise InputError(
            f"No host is a beacon of the plan ({format_list(names)}). "
            "Check the inventory and filters."
        )
    unopened = [h for h in beacons.inventory.hosts.values() if CONNECTION not in h.connections]
    try:
        earlier: dict[str, ProbeReadings] = {}
        if window_s is not None:
            earlier = _query_beacons(beacons, plan, traceroute=False, stored=True)
            for host in unopened:
                close_driver(host)  # a router would end an idle session
            time.sleep(window_s)
        readings = _query_beacons(beacons, plan, traceroute, stored=True)
        counts = _count_echoes(probes, readings, earlier)
        diagnosis = diagnoser.diagnose(chain(results, _attach_counts(readings, counts)))
        if diagnosis.probes_failed or diagnosis.probes_rerouted:
            responsive = beacons.filter(filter_func=lambda host: bool(readings[host.name].results))
            repeated = _query_beacons(responsive, plan, traceroute, stored=False)
            readings |= {name: reading for name, reading in repeated.items() if reading.results}
            diagnosis = diagnoser.diagnose(chain(results, _attach_counts(readings, counts)))
    finally:
        for host in unopened:
            close_driver(host)
    absent = ProbeReadings(problem="it is not in the inventory, or is filtered out")
    unread = {
        name: Finding(
            id="probes-unread",
            severity="unknown",
            device=name,
            message=f"Probes have no result: {problem}.",
            remedy="Correct that, or give the results in a file.",
        )
        for name in names
        if (problem := readings.get(name, absent).problem)
    }
    others = (f for f in diagnosis.findings if f.id != "beacon-silent" or f.device not in unread)
    return diagnosis.model_copy(update={"findings": (*unread.values(), *others)})


def _count_echoes(
    probes: Sequence[Probe],
    latest: Mapping[str, ProbeReadings],
    earlier: Mapping[str, ProbeReadings],
) -> dict[tuple[str, int], tuple[int, int]]:
    """Return the echoes (sent, received) between `earlier` and `latest`, by (beacon, probe id)."""
    counts = {}
    for probe in probes:
        new, old = (
            readings.get(probe.beacon, ProbeReadings()).stored_results.get(probe.id)
            for readings in (latest, earlier)
        )
        if new and (count := probe_replies.count_recent_echoes(probe, new, old)):
            counts[probe.beacon, probe.id] = count
    return counts


def _attach_counts(
    readings: Mapping[str, ProbeReadings], counts: Mapping[tuple[str, int], tuple[int, int]]
) -> Iterator[ProbeResult]:
    for result in chain.from_iterable(reading.results for reading in readings.values()):
        sent, received = counts.get((result.beacon, result.id), (None, None))
        yield result.model_copy(update={"sent": sent, "received": received})


def read_probes(
    task: Task, plan: Plan, traceroute: bool | None = None, stored: bool = True
) -> Result:
    """Nornir task: read the results of the host's probes. It never fails the host.

    It uses the device's stored result, else a ping, else a traceroute.

    Args:
        task: The Nornir task.
        plan: The plan whose probes are read.
        traceroute: As for `diagnose_fleet`.
        stored: If false, ignore stored results.

    Returns:
        A `Result` whose `result` is a `ProbeReadings`.

    Raises:
        InputError: If `plan` has no probes.
    """
    probes = [probe for probe in require_active_plan(plan).probes if probe.beacon == task.host.name]
    if not probes:
        return Result(task.host, result=ProbeReadings())
    try:
        beacon = _Beacon(task, plan)
    except DeviceError as error:
        reason = str(error).removeprefix(f"{task.host.name}: ").partition(". ")[0]
        return Result(task.host, result=ProbeReadings(problem=reason))
    stored_results = beacon.fetch_stored_results(probes) if stored else {}
    outcomes = {probe_id: result.ok for probe_id, result in stored_results.items()}
    optional_results = (
        beacon.run_probe(probe, outcomes.get(probe.id), traceroute) for probe in probes
    )
    results = tuple(result for result in optional_results if result is not None)
    problem = None if len(results) == len(probes) else beacon.problem
    return Result(task.host, result=ProbeReadings(results, problem, stored_results))


def _query_beacons(
    nr: Nornir, plan: Plan, traceroute: bool | None, stored: bool
) -> dict[str, ProbeReadings]:
    def query_beacon(task: Task) -> Result:  # Nornir logs a task's arguments, and a plan is long
        return read_probes(task, plan, traceroute, stored)

    results = nr.run(query_beacon, name="read_probes", on_failed=True, raise_on_error=False)
    return {
        name: ProbeReadings(problem=describe_driver_error(error))
        if (error := host_results[0].exception)
        else host_results[0].result
        for name, host_results in results.items()
    }


class _Beacon:
    def __init__(self, task: Task, plan: Plan) -> None:
        active, device = require_active_plan(plan), plan.devices.get(task.host.name)
        get_driver(task)
        self._task, self._platform = task, device.platform if device else None
        self._owners = find_address_owners(active.topology)
        self._ports = Ports(device.config.routing) if device and device.config else None
        self._link_probed = {
            link
            for probe in active.probes
            for link in (probe.links if probe.source_interface else [probe.link])
        }
        self._errors: dict[str, int] = {}
        self.problem = "its driver gives no usable probe results, ping or traceroute"

    def call_driver_getter(self, method: str, **arguments: Any) -> Any:
        if self._errors.get(method, 0) >= _MAX_CONSECUTIVE_ERRORS:
            return None
        try:
            reply = create_adapter(get_driver(self._task)).call_getter(method, **arguments)
        except Exception as error:
            if is_session_error(error):
                close_driver(self._task.host)  # a late reply would be read as the next command's
            is_unsupported = isinstance(error, NotImplementedError)
            self._errors[method] = (
                _MAX_CONSECUTIVE_ERRORS if is_unsupported else self._errors.get(method, 0) + 1
            )
            if not is_unsupported:
                self.problem = f"{method} failed, as {describe_driver_error(error)}"
            return None
        self._errors[method] = 0
        return reply

    def fetch_stored_results(self, probes: Sequence[Probe]) -> dict[int, StoredProbeResult]:
        """Return the stored results of `probes`, by id.

        If the platform reports their age, only recent results of active operations are returned.
        """
        reader = find_state_reader(self._platform)
        config = self._fetch_config() if reader and reader.reports_probe_age else None
        results = fetch_probe_results(CommandRunner(self._task), self._platform, config)
        if config and results:
            return probe_replies.select_fresh_results(results, config, probes)
        # IOS-XR's getter keeps the last reply of an operation that has ended, and hides failures.
        reply = self.call_driver_getter("get_probes_results") if self._platform != "iosxr" else None
        return {
            probe.id: StoredProbeResult(
                name=str(probe.id), ok=probe_replies.parse_stored_outcome(reply, probe)
            )
            for probe in probes
        }

    def _fetch_config(self) -> DeviceConfig | None:
        """Fetch the running config, to check that an operation with a probe's id is that probe."""
        reply = self._call_optional("get_config", retrieve="running")
        text = reply.get("running") if isinstance(reply, Mapping) else None
        return parse_config(self._task.host.name, self._platform, str(text or ""))[0]

    def _call_optional(self, method: str, **arguments: Any) -> Any:
        problem, reply = self.problem, self.call_driver_getter(method, **arguments)
        self.problem = problem
        return reply

    def run_probe(
        self, probe: Probe, stored: bool | None, traceroute: bool | None
    ) -> ProbeResult | None:
        if (arguments := self._build_probe_arguments(probe)) is None:
            self.problem = "the plan lacks a usable address for them"
            return None
        # A stored failure may be a single lost packet, so a ping overrides it.
        ok = stored or self._ping(probe, arguments)
        if ok is None:
            ok = stored
        if traceroute is None:
            traceroute = not self._link_probed.issuperset(probe.links)
        hops = None
        if ok is None or (ok and traceroute and probe.kind == "path"):
            reply = self.call_driver_getter(
                "traceroute", **arguments, ttl=len(probe.links) + _EXTRA_HOPS
            )
            hops = probe_replies.parse_traceroute_hops(reply)
            if ok is None:
                ok = probe_replies.parse_traceroute_outcome(reply, probe, self._owners)
        if ok is None:
            return None
        return ProbeResult(beacon=probe.beacon, id=probe.id, ok=ok, hops=hops or ())

    def _ping(self, probe: Probe, arguments: dict[str, Any]) -> bool | None:
        reply = self.call_driver_getter("ping", **arguments, count=_PING_COUNT)
        ok = probe_replies.parse_ping_outcome(reply)
        # A router rejects a ping whose source `port` is down. Count that as a probe failure.
        if ok is None and (port := probe.source_interface):
            return False if probe_replies.is_source_down(port, self._interfaces, reply) else None
        return ok

    @cached_property
    def _interfaces(self) -> Any:
        return self._call_optional("get_interfaces")

    def _build_probe_arguments(self, probe: Probe) -> dict[str, Any] | None:
        """Return the ping and traceroute arguments for `probe`, or None if one is missing or
        unsafe.

        Drivers insert them into a command line, so each must be an address or a single token.
        """
        target, source = parse_address(probe.target_address), parse_address(probe.source_address)
        if target is None or source is None:
            return None
        arguments = {"destination": str(target), "source": str(source)}
        if self._ports is not None:
            name = probe.source_interface
            port = self._ports.find(name) if name else self._ports.find_address_owner(str(source))
            if port is not None and (vrf := normalise_vrf(port.vrf)):
                arguments["vrf"] = vrf
        # An IPv6 address may start with a colon.
        is_safe = all(is_token(word.lstrip(":")) for word in arguments.values())
        return {**arguments, "timeout": _TIMEOUT_S} if is_safe else None
