"""The coverage that an undo of only some devices would leave, from a poll of the network."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from nornir.core import Nornir

from nornir_monplace.common.quantities import format_share
from nornir_monplace.discovery import discover
from nornir_monplace.errors import MonplaceError
from nornir_monplace.files.documents import read_plan
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.network import Network
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import evaluate_monitors
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.tasks.deploy.plan_archive import get_archive_path
from nornir_monplace.tasks.deploy.undo_device import UndoJob
from nornir_monplace.tasks.gather import gather

# Seconds between the two counter polls. Routers refresh their counters every 5 to 30 s.
_POLL_INTERVAL_S = 30.0


def describe_partial_undo(nr: Nornir, job: UndoJob, selected: Collection[str]) -> str:
    """A sentence with the coverage now, after undoing `selected`, and after a complete undo."""
    job.progress("Polling the network, to compute the coverage that this undo would leave.")
    targets = {name: job.get_history(name)[-1].before for name in job.list_devices()}
    try:
        snapshot = gather(nr, _POLL_INTERVAL_S, job.progress, stop=job.stop)
        if snapshot.failed or not targets.keys() <= nr.inventory.hosts.keys():
            return "The coverage that would be left is unknown, since not every device was read."
        policy = _read_policy(job)
        network = resolve_platforms(discover(snapshot, policy), policy)
        current, partial, complete = (
            _format_coverage(network, {name: targets[name] for name in names}, policy)
            for names in ((), selected, targets)
        )
    except MonplaceError as error:
        return f"The coverage that would be left is unknown. {error}"
    return (
        f"Guaranteed coverage would be {partial}, against {current} now and {complete} after a "
        "complete undo."
    )


def _read_policy(job: UndoJob) -> Policy:
    """Return the last archived plan's policy, or the default: release 0.1 archived no plans."""
    assert job.journal.path is not None
    for record in reversed(job.journal.pushes):
        path = get_archive_path(job.journal.path, record.plan_sha256)
        if path.is_file():
            return read_plan(path).policy
    return Policy()


def _format_coverage(network: Network, configs: Mapping[str, DeviceConfig], policy: Policy) -> str:
    routers = tuple(
        replace(router, config=configs.get(router.name, router.config))
        for router in network.routers
    )
    monitors = replace(network, routers=routers).list_deployed_monitors()
    result = evaluate_monitors(network, monitors, policy=policy)
    return format_share(result.guaranteed_coverage or 0)
