"""Split a snapshot by site, and plan the sites in parallel."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from copy import replace
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from nornir_monplace.discovery import discover
from nornir_monplace.discovery.routes.restrict import restrict_routes
from nornir_monplace.errors import DeviceError, ExitCode, GoalError, InputError, MonplaceError
from nornir_monplace.model.network import Network
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.runs import Run, build_run, require_readable_device
from nornir_monplace.sites.collector_limit import (
    divide_limit,
    measure_collector_load,
    measure_min_collector_load,
)
from nornir_monplace.sites.flow_records import drop_exporters, list_exporter_addresses
from nornir_monplace.sites.policies import build_site_policy, check_policy_patterns

NO_SITE = "no-site"

SiteStatus = Literal["planned", "goal not met", "bad input", "unread", "crashed"]

_EXIT_CODES: dict[SiteStatus, ExitCode] = {
    "goal not met": ExitCode.NOT_MET,
    "crashed": ExitCode.NOT_MET,
    "bad input": ExitCode.BAD_INPUT,
    "unread": ExitCode.DEVICE,
}


@dataclass(frozen=True, eq=False)
class SiteResult:
    """The result of planning one site. Exactly one of `run` and `problem` is set.

    Attributes:
        site: The site's name.
        snapshot: The snapshot of the site's devices.
        status: `planned`, or the category of the failure.
        run: The plan, audit, configs and report.
        problem: The error message, if planning failed.
    """

    site: str
    snapshot: Snapshot
    status: SiteStatus
    run: Run | None = None
    problem: str | None = None

    @property
    def exit_code(self) -> ExitCode:
        return _EXIT_CODES[self.status] if self.run is None else self.run.exit_code


@dataclass(frozen=True, eq=False)
class _Site:
    """All that a worker needs to plan one site."""

    name: str
    snapshot: Snapshot
    inputs: TrafficInputs
    # The policy of the entire network. The worker drops the entries of other sites.
    policy: Policy


_Job = Callable[[Network, TrafficInputs, Policy], Any]


def plan_sites(
    snapshot: Snapshot,
    policy: Policy | None = None,
    executor: Executor | None = None,
    *,
    templates: str | Path | None = None,
    on_done: Callable[[SiteResult], None] | None = None,
    read_inputs: Callable[[Network], TrafficInputs] | None = None,
) -> tuple[SiteResult, ...]:
    """Plan and audit each site. A site that fails yields a result, not an exception.

    A device's site is its `site` setting, and a link to another site becomes an edge port.

    Args:
        snapshot: The devices of all sites.
        policy: The policy. Its `collector_samples_per_s` limits the sum over all sites.
        executor: Runs the sites in parallel. If None, they run sequentially in this process.
        templates: A directory whose files override the bundled templates.
        on_done: Called with each result as it completes.
        read_inputs: Called in this process with each site's network; returns its traffic inputs.

    Returns:
        One result per site, sorted by site name.

    Raises:
        InputError: If `snapshot` has no devices, or a policy entry matches nothing at any site.
    """
    policy = policy or Policy()
    if not snapshot.devices:
        raise InputError("The snapshot holds no devices. Gather again.")
    check_policy_patterns(policy, snapshot)
    results: list[SiteResult] = []

    def add_result(result: SiteResult) -> None:
        results.append(result)
        if on_done is not None:
            on_done(result)

    sites = _prepare_sites(snapshot, policy, read_inputs, add_result)
    if (limit := policy.measuring.collector_samples_per_s) is not None:
        sites = _share_collector_limit(sites, limit, executor, add_result)
    for site, outcome in _run_jobs(partial(build_run, templates=templates), sites, executor):
        is_planned = isinstance(outcome, Run)
        add_result(
            SiteResult(site.name, site.snapshot, "planned", outcome) if is_planned else outcome
        )
    return tuple(sorted(results, key=lambda result: result.site))


def split_by_site(snapshot: Snapshot, policy: Policy) -> dict[str, Snapshot]:
    devices: dict[str, list[Device]] = {}
    for device in snapshot.devices:
        if device.status == "skipped":
            continue
        site = policy.resolve_device_settings(device.name, device.settings).site or NO_SITE
        settings = device.settings.model_copy(update={"site": site})
        devices.setdefault(site, []).append(device.model_copy(update={"settings": settings}))
    return {
        site: snapshot.model_copy(update={"devices": restrict_routes(devices[site])})
        for site in sorted(devices)
    }


def _prepare_sites(
    snapshot: Snapshot,
    policy: Policy,
    read_inputs: Callable[[Network], TrafficInputs] | None,
    add_failure: Callable[[SiteResult], None],
) -> list[_Site]:
    """The sites that have a readable device, each with its own traffic inputs."""
    sites, exporters = [], defaultdict[str, set[str]](set)
    for name, site_snapshot in split_by_site(snapshot, policy).items():
        inputs = TrafficInputs()
        try:
            require_readable_device(site_snapshot)
            if read_inputs is not None:
                network = discover(site_snapshot, policy)
                inputs = read_inputs(network)
                if inputs.flows is not None:
                    exporters[name] = list_exporter_addresses(network, policy)
        except Exception as error:
            add_failure(_build_failure(name, site_snapshot, error))
        else:
            sites.append(_Site(name, site_snapshot, inputs, policy))
    all_exporters = set[str]().union(*exporters.values())
    return [
        replace(site, inputs=drop_exporters(site.inputs, all_exporters - exporters[site.name]))
        for site in sites
    ]


def _share_collector_limit(
    sites: list[_Site],
    limit: float,
    executor: Executor | None,
    add_failure: Callable[[SiteResult], None],
) -> list[_Site]:
    """The sites that can be planned, each with its share of `limit` in its policy."""
    if len(sites) < 2:
        return sites
    loads: dict[str, float] = {}
    for site, outcome in _run_jobs(measure_collector_load, sites, executor):
        if isinstance(outcome, SiteResult):
            add_failure(outcome)
        else:
            loads[site.name] = outcome
    sites = [site for site in sites if site.name in loads]
    min_loads = dict(loads)
    if sum(loads.values()) > limit:
        for site, outcome in _run_jobs(measure_min_collector_load, sites, executor):
            # If this search fails, the first plan is still the best one known.
            if not isinstance(outcome, SiteResult):
                min_loads[site.name] = min(outcome, loads[site.name])
    if sum(min_loads.values()) > limit:
        for site in sites:
            error = _build_limit_error(site.name, min_loads, limit)
            add_failure(_build_failure(site.name, site.snapshot, error))
        return []
    shares = divide_limit(limit, loads, min_loads)
    return [_set_collector_limit(site, shares[site.name]) for site in sites]


def _set_collector_limit(site: _Site, limit: float) -> _Site:
    passive = site.policy.measuring.model_copy(update={"collector_samples_per_s": limit})
    return replace(site, policy=site.policy.model_copy(update={"passive": passive}))


def _build_limit_error(site: str, min_loads: Mapping[str, float], limit: float) -> GoalError:
    return GoalError(
        f"All sites share `collector_samples_per_s: {limit:g}`, and the lowest total found for "
        f"their goals is {sum(min_loads.values()):,.1f} samples/s ({min_loads[site]:,.1f} at this "
        "site). Raise the limit or `target_rate`, or lower `coverage`."
    )


def _run_jobs(
    job: _Job, sites: Iterable[_Site], executor: Executor | None
) -> Iterator[tuple[_Site, Any]]:
    """Each site as it finishes, with the value of `job` or else a failed SiteResult."""
    if executor is None:
        yield from ((site, _run_job(job, site)) for site in sites)
        return
    pending: dict[Future[Any], _Site] = {}
    for site in sites:
        try:
            pending[executor.submit(_run_job, job, site)] = site
        # Not RuntimeError, which is also Python's error for a script without a `__main__` guard.
        except BrokenExecutor as error:
            yield site, _build_failure(site.name, site.snapshot, error)
    for future in as_completed(pending):
        site = pending[future]
        try:
            outcome = future.result()
        except Exception as error:  # the worker process died
            outcome = _build_failure(site.name, site.snapshot, error)
        yield site, outcome


def _run_job(job: _Job, site: _Site) -> Any:
    try:
        network = discover(site.snapshot, site.policy)
        return job(network, site.inputs, build_site_policy(site.policy, network))
    except Exception as error:
        return _build_failure(site.name, site.snapshot, error)


def _build_failure(site: str, snapshot: Snapshot, error: Exception) -> SiteResult:
    if isinstance(error, MonplaceError):
        statuses: dict[type, SiteStatus] = {GoalError: "goal not met", DeviceError: "unread"}
        return SiteResult(
            site, snapshot, statuses.get(type(error), "bad input"), problem=str(error)
        )
    problem = (
        f"Planning stopped with {type(error).__name__}: {error}. Plan the site's snapshot on its "
        "own to see why; if memory ran out, run fewer sites at a time."
    )
    return SiteResult(site, snapshot, "crashed", problem=problem)
