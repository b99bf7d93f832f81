"""Rolling a fleet back to before a push, make-before-break."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from nornir.core import Nornir
from nornir.core.task import Result, Task

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError
from nornir_monplace.model.outcome import DeviceOutcome, DeviceStatus
from nornir_monplace.model.plan import Plan
from nornir_monplace.tasks.deploy.job import CONFIRM_S, Stage, ignore_progress, open_job
from nornir_monplace.tasks.deploy.monitoring_delta import needs_monitoring_restored
from nornir_monplace.tasks.deploy.results import (
    PushResult,
    build_absent_outcome,
    check_inventory,
    run_on_hosts,
)
from nornir_monplace.tasks.deploy.undo_coverage import describe_partial_undo
from nornir_monplace.tasks.deploy.undo_device import UndoJob, check_undo, undo_device


def undo(
    nr: Nornir,
    journal: str | Path,
    *,
    commit: bool = False,
    since: int | Plan | None = None,
    force: bool = False,
    confirm_s: int = CONFIRM_S,
    templates: str | Path | None = None,
    inventory: Nornir | None = None,
    progress: Callable[[str], None] = ignore_progress,
    stop: threading.Event | None = None,
) -> PushResult:
    """Preview or, with `commit`, apply the rollback of the journal's last push.

    Hosts that Nornir has marked failed are included.

    Args:
        nr: The hosts to roll back.
        journal: The journal file.
        commit: Change the devices. Nornir's own dry run overrides it.
        since: Revert this push, counted from 1, or this plan's; and every later one.
        force: Proceed although managed sampling was changed by other means, or although devices
            that need their old monitors restored are filtered out or unreadable.
        confirm_s: The confirm timer, where the driver has one; 0 for none.
        templates: Replaces the template directory that the push used.
        inventory: If `nr` is filtered, the unfiltered Nornir object.
        progress: Called with a line for each step.
        stop: Once it is set, no more devices are started.

    Returns:
        A result per device, summarised in `report`. A device error is a status, not an exception.

    Raises:
        InputError: If an argument is invalid, or `journal` is missing, locked or has no such push.
    """
    check_inventory(inventory)
    _check_journal_exists(journal)
    with open_job(
        nr,
        "undo",
        journal,
        commit=commit,
        confirm_s=confirm_s,
        templates=templates,
        progress=progress,
        stop=stop,
    ) as opened:
        return _Rollback(nr, UndoJob.begin(opened, since, force=force), inventory).run()


def undo_host(
    task: Task,
    journal: str | Path,
    *,
    commit: bool = False,
    dry_run: bool | None = None,
    since: int | Plan | None = None,
    force: bool = False,
    keep_new: bool = False,
    confirm_s: int = CONFIRM_S,
    templates: str | Path | None = None,
) -> Result:
    """Nornir task: `undo` for one host. Run it with `on_failed=True`, to reach failed hosts.

    Args:
        task: The Nornir task.
        journal: The journal file.
        commit: Change the device.
        dry_run: Overrides Nornir's own setting, as for `push_host`.
        since: As for `undo`.
        force: As for `undo`.
        keep_new: Restore the old monitors and probes, and retain the pushed ones.
        confirm_s: The confirm timer, where the driver has one; 0 for none.
        templates: Replaces the template directory that the push used.

    Returns:
        A `Result` whose `outcome` is a `DeviceOutcome`.

    Raises:
        InputError: If an argument is invalid, or `journal` is missing, locked or has no such push.
    """
    _check_journal_exists(journal)
    with open_job(
        task,
        "undo",
        journal,
        commit=commit,
        dry_run=dry_run,
        confirm_s=confirm_s,
        templates=templates,
    ) as job:
        stage: Stage = "make" if keep_new else "break"
        return undo_device(task, UndoJob.begin(job, since, force=force), stage)


def _check_journal_exists(journal: str | Path) -> None:
    if not Path(journal).is_file():
        raise InputError(f"{journal}: no such journal. Only a push with --commit writes one.")


@dataclass
class _Rollback:
    """One run of an undo over the hosts of `nr`."""

    nr: Nornir
    job: UndoJob
    inventory: Nornir | None
    outcomes: dict[str, DeviceOutcome] = field(default_factory=dict)

    def run(self) -> PushResult:
        job, hosts = self.job, self.nr.inventory.hosts
        self.outcomes = {name: DeviceOutcome(device=name, status="unchanged") for name in hosts}
        selected = [name for name in job.list_devices() if name in hosts]
        absent = [name for name in job.list_devices() if name not in hosts]
        self.outcomes |= {name: build_absent_outcome(name, self.inventory) for name in absent}
        self.outcomes |= run_on_hosts(self.nr, selected, check_undo, job=job)
        ready = [name for name in selected if not self.outcomes[name].failed]
        if stale := [name for name in selected if self.outcomes[name].status == "stale"]:
            # A later push may depend on any `ready` device, so none is changed.
            if job.commit:
                self._halt_devices(
                    ready, "not-attempted", f"The journal is stale on {format_list(stale)}."
                )
        elif not self._refuse_partial_undo(ready, absent):
            unreadable = [] if job.force else [name for name in selected if name not in ready]
            self._run_stages(ready, blocking=list(filter(self._needs_restore, unreadable)))
        return PushResult(self.nr, "undo", job, self.outcomes.values())

    def _refuse_partial_undo(self, ready: list[str], absent: list[str]) -> bool:
        """Refuse, and return True, if `ready` would remove monitors that replaced some on `absent`.

        `job.force` disables the check.
        """
        job, unfiltered = self.job, self.nr if self.inventory is None else self.inventory
        removing = [name for name in ready if job.deltas[name].removes]
        if job.force or not removing:
            return False
        suspects = list(filter(self._needs_restore, absent))
        readable = [name for name in suspects if name in unfiltered.inventory.hosts]
        run_on_hosts(unfiltered, readable, check_undo, job=replace(job, commit=False))
        if not (blocking := list(filter(self._needs_restore, suspects))):
            return False
        self._halt_devices(
            ready, "not-attempted", f"The undo is refused on {format_list(removing)}."
        )
        message = (
            f"Its monitors replaced those on {format_list(blocking, 3)}, "
            "which this undo leaves out. "
            f"{describe_partial_undo(unfiltered, job, ready)} Include them, or use --force."
        )
        self._halt_devices(removing, "refused", message)
        return True

    def _run_stages(self, ready: list[str], blocking: list[str]) -> None:
        """Run the make and break stages on `ready`.

        `blocking` lists the devices that are missing their old monitors, which defers all removals.
        """
        job = self.job
        adding = [name for name in ready if job.deltas[name].adds]
        removing = [name for name in ready if job.deltas[name].removes]
        additive = [name for name in adding if name not in job.swapping]
        swapping = [name for name in adding if name in job.swapping]
        started: set[str] = set()
        if job.commit or blocking:
            blocking += self._run_stage("make", additive)
            started.update(additive)
        for name in swapping if job.commit else ():  # one at a time: each removes monitoring
            if not blocking:
                blocking += self._run_stage("make", [name])
                started.add(name)
        if job.commit and removing and not blocking and not job.stop.is_set():
            blocking += self._recheck_devices(adding)
        pending = [
            name
            for name in ready
            if name not in started or self.outcomes[name].status == "old-kept"
        ]
        deferred = [name for name in pending if blocking and name in removing]
        message = (
            f"Its new monitors stay until the old ones are back on {format_list(blocking, 3)}."
        )
        for name in removing:
            if name in deferred:
                diff = self.outcomes[name].diff if name in started else ""
                self._update_outcome(
                    name, status="old-kept", message=f"{message} Undo again.", diff=diff
                )
            elif blocking and self.outcomes[name].status == "would-change":
                self._update_outcome(name, message=message)
        if job.commit:
            self._run_stage("break", [name for name in pending if name not in deferred])

    def _run_stage(self, stage: Stage, names: list[str]) -> list[str]:
        """Run `stage` on `names`, and return the devices that failed."""
        if names and self.job.commit and not self.job.stop.is_set():
            action = "Restoring old monitors on" if stage == "make" else "Finishing the undo on"
            self.job.progress(f"{action} {format_list(names)}.")
        for name, outcome in run_on_hosts(
            self.nr, names, undo_device, job=self.job, stage=stage
        ).items():
            earlier, self.outcomes[name] = self.outcomes[name], outcome
            if earlier.changed:  # the make stage changed this device
                diff = "\n! commit\n".join(filter(None, (earlier.diff, outcome.diff)))
                self._update_outcome(name, diff=diff, changed=True)
                if outcome.status == "unchanged":
                    self._update_outcome(name, status="changed")
                elif outcome.status in ("failed", "refused", "not-attempted"):
                    message = f"{outcome.message} Its old monitors are back. Run undo again."
                    self._update_outcome(name, status="needs-undo", message=message)
        return [name for name in names if self.outcomes[name].failed]

    def _recheck_devices(self, names: list[str]) -> list[str]:
        """Return the `old-kept` devices in `names` that are unreadable or lost restored monitors.

        Another tool may have restored a config backup since the make stage.
        """
        unfinished = [name for name in names if self.outcomes[name].status == "old-kept"]
        checked = run_on_hosts(self.nr, unfinished, check_undo, job=replace(self.job, commit=False))
        unverified = [
            name for name in unfinished if checked[name].failed or self.job.deltas[name].adds
        ]
        for name in unverified:
            message = "Its old monitors were restored, and could not be verified. Run undo again."
            self._update_outcome(name, status="needs-undo", message=message)
        return unverified

    def _needs_restore(self, name: str) -> bool:
        """Whether undoing `name` adds monitoring: by its config if read, else by the journal."""
        if delta := self.job.deltas.get(name):
            return delta.adds
        return needs_monitoring_restored(self.job.get_history(name))

    def _halt_devices(self, names: Iterable[str], status: DeviceStatus, message: str) -> None:
        for name in names:
            if self.outcomes[name].status != "unchanged":
                self._update_outcome(name, status=status, message=message)

    def _update_outcome(self, name: str, **fields: object) -> None:
        self.outcomes[name] = self.outcomes[name].model_copy(update=fields)
