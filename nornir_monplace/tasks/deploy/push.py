"""Rolling a plan out to a fleet: pre-checks, then make-before-break with canaries and batches."""

import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

from nornir.core import Nornir

from nornir_monplace.common.formatting import format_count, format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.journal import PushSource
from nornir_monplace.model.outcome import DeviceOutcome, DeviceStatus
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change
from nornir_monplace.platforms.change.review import is_done
from nornir_monplace.tasks.deploy.job import CONFIRM_S, Stage, ignore_progress, open_job
from nornir_monplace.tasks.deploy.journal_lookup import find_original_digest
from nornir_monplace.tasks.deploy.push_device import (
    PushJob,
    change_device,
    check_device,
    check_pushable,
    get_skip_reason,
)
from nornir_monplace.tasks.deploy.results import (
    PushResult,
    build_absent_outcome,
    check_inventory,
    run_on_hosts,
)
from nornir_monplace.tasks.deploy.scope import (
    has_deployed_monitoring,
    has_managed_monitoring,
    has_planned_changes,
    is_required_by_plan,
)
from nornir_monplace.tasks.export_status import verify_exports


def push(
    nr: Nornir,
    plan: Plan,
    *,
    commit: bool = False,
    journal: str | Path | None = None,
    adopt: bool = False,
    canary: str | None = None,
    max_failures: int = 1,
    confirm_s: int = CONFIRM_S,
    templates: str | Path | None = None,
    inventory: Nornir | None = None,
    plan_path: str | Path | None = None,
    progress: Callable[[str], None] = ignore_progress,
    stop: threading.Event | None = None,
) -> PushResult:
    """Preview or, with `commit`, apply the changes of `plan`.

    Args:
        nr: The hosts to change.
        plan: The plan to deploy.
        commit: Apply the plan. Nornir's own dry run overrides it.
        journal: The file that records each change before it is made. Required with `commit`.
        adopt: Allow changing or removing foreign sampling.
        canary: The device to change first.
        max_failures: Start no more devices once this many have failed.
        confirm_s: The confirm timer, where the driver has one; 0 for none.
        templates: A directory whose files override the bundled templates.
        inventory: If `nr` is filtered, the unfiltered Nornir object. It distinguishes skipped from
            missing, and filtered-out hosts are read before old monitors are removed.
        plan_path: The file that `plan` was read from, for `monplace undo PLAN`.
        progress: Called with a line for each step.
        stop: Once it is set, the devices in progress are finished and no more are started.

    Returns:
        A result per device, summarised in `report`. A device error is a status, not an exception.

    Raises:
        InputError: If an argument is invalid, `plan` has nothing to push, or `journal` is locked.
    """
    check_inventory(inventory)
    _check_arguments(nr, plan, canary, max_failures, templates)
    with open_job(
        nr,
        "push",
        journal,
        commit=commit,
        confirm_s=confirm_s,
        templates=templates,
        progress=progress,
        stop=stop,
    ) as job:
        source = PushSource(
            plan_path=None if plan_path is None else Path(plan_path),
            retune_of=find_original_digest(job.journal.pushes, plan),
        )
        pushing = PushJob.begin(job, plan, source, adopt=adopt)
        rollout = Rollout(nr, pushing, canary, max_failures, inventory)
        rollout.report_orphaned_monitors()
        return rollout.run(verifies_exports=True)


def list_planned_hosts(nr: Nornir, plan: Plan) -> list[str]:
    present = [name for name in plan.devices if name in nr.inventory.hosts]
    if not present:
        raise InputError(
            "None of the plan's devices "
            f"({format_list(plan.devices) or 'none'}) is among the hosts "
            f"({format_list(nr.inventory.hosts) or 'none'}). Check the inventory and the filters."
        )
    return present


def _check_arguments(
    nr: Nornir, plan: Plan, canary: str | None, max_failures: int, templates: str | Path | None
) -> None:
    present = list_planned_hosts(nr, plan)
    check_pushable(plan, templates)
    if canary is not None and canary not in present:
        raise InputError(
            f"The canary {canary!r} is not among the devices "
            f"to push.{format_suggestion(canary, present)}"
        )
    if max_failures < 1:
        raise InputError(f"max_failures is {max_failures}. Give 1 or more.")


@dataclass
class Rollout:
    """One run of a push over the hosts of `nr`."""

    nr: Nornir
    job: PushJob
    canary: str | None = None
    max_failures: int = 1
    inventory: Nornir | None = None
    outcomes: dict[str, DeviceOutcome] = field(default_factory=dict)
    failure_count: int = 0
    # Why no more devices are started.
    halt_reason: str | None = None
    # The last batch that changed a device. No commit followed its read-back, so it is not
    # rechecked.
    last_changed_batch: list[str] = field(default_factory=list)

    def report_orphaned_monitors(self) -> None:
        """Add an outcome for each skipped device that has managed monitors in the journal."""
        journal, plan = self.job.journal, self.job.plan
        for name in journal.list_devices():
            reason = get_skip_reason(plan, name)
            if reason and has_deployed_monitoring(
                entry for _, entry in journal.list_device_entries(name)
            ):
                if name not in self._unfiltered_nr.inventory.hosts:
                    reason = "Not in the inventory." if self.inventory else reason
                finding = Finding(
                    id="monitors-left-behind",
                    device=name,
                    message="An earlier push put samplers or probes on it, and they stay.",
                    remedy="To remove them, gather with it in the inventory, plan and push.",
                )
                self.outcomes[name] = DeviceOutcome(
                    device=name,
                    status="skipped",
                    message=f"{reason} It keeps our monitors of an earlier push.",
                    findings=(finding,),
                )

    def run(self, *, verifies_exports: bool = False) -> PushResult:
        self._precheck()
        if self.job.commit:
            self._apply()
            if verifies_exports and not self.job.stop.is_set():
                self._verify_exports()
        else:
            self._preview()
        return PushResult(self.nr, "push", self.job, self.outcomes.values())

    @property
    def _unfiltered_nr(self) -> Nornir:
        """All hosts that can be read, filtered out or not."""
        return self.nr if self.inventory is None else self.inventory

    def _precheck(self) -> None:
        """Give every host and every planned device a status, before anything is changed."""
        hosts, plan = self.nr.inventory.hosts, self.job.plan
        for name in (hosts.keys() | plan.devices.keys()) - self.outcomes.keys():
            if reason := get_skip_reason(plan, name):
                self._set_status(name, "skipped", reason)
            elif not has_planned_changes(plan, self.job.build_device_intent(name)) and (
                name not in hosts or plan.devices[name].platform is None
            ):
                self._set_status(name, "skipped", "The plan asks nothing of it.")
            elif name not in hosts:
                self.outcomes[name] = build_absent_outcome(name, self.inventory)
            elif name in self.nr.data.failed_hosts:
                message = "It failed in an earlier task. Call nr.data.reset_failed_hosts() first."
                self._set_status(name, "not-attempted", message)
        names = [name for name in plan.devices if name not in self.outcomes]
        self.job.progress(f"Reading {format_count(len(names), 'device')}.")
        stage = "make" if self.job.commit else "break"
        self.outcomes |= run_on_hosts(self.nr, names, check_device, job=self.job, stage=stage)

    def _preview(self) -> None:
        """If any device blocks removals, replace each previewed diff with its make-stage diff."""
        if not (unready := self._list_blocking_devices()):
            return
        changing = self._list_devices_by_status("would-change")
        for name, make_outcome in run_on_hosts(
            self.nr, changing, check_device, job=self.job, stage="make"
        ).items():
            if name in self.job.swapping and not make_outcome.failed:
                make_outcome = make_outcome.model_copy(update={"status": "old-kept", "diff": ""})
            is_deferred = not make_outcome.failed and make_outcome.diff != self.outcomes[name].diff
            self.outcomes[name] = (
                make_outcome.model_copy(update={"message": _format_old_kept_message(unready)})
                if is_deferred
                else make_outcome
            )

    def _apply(self) -> None:
        if stale := self._list_devices_by_status("stale"):
            self.halt_reason = f"The plan is stale on {format_list(stale)}."
        elif self.job.needs_adopt:
            self.halt_reason = (
                f"The plan needs --adopt on {format_list(sorted(self.job.needs_adopt))}."
            )
        changing = self._list_devices_by_status("would-change")
        # A swap removes monitoring, so it waits until every other device has its new monitors.
        swapping = [name for name in changing if name in self.job.swapping]
        additive = [name for name in changing if name not in self.job.swapping]
        if self.canary in swapping and not self._list_blocking_devices():
            swapping.remove(self.canary)
            additive.append(self.canary)
        not_started = self._run_stage("make", additive)
        if self._list_blocking_devices() and not self.halt_reason:
            for name in swapping:
                update = {"status": "old-kept", "diff": ""}
                self.outcomes[name] = self.outcomes[name].model_copy(update=update)
        else:
            not_started += self._run_stage("make", swapping)
        for name in not_started:
            self._set_status(name, "not-attempted", self.halt_reason or "")
        remaining = self._list_devices_by_status("old-kept")
        pending = (
            remaining if self._list_blocking_devices() else self._run_stage("break", remaining)
        )
        unready = self._list_blocking_devices()
        for name in pending:
            if unready:
                if self.outcomes[name].status == "old-kept":
                    self._set_status(name, "old-kept", _format_old_kept_message(unready))
            elif not self.outcomes[name].failed:
                self._set_status(
                    name, "not-attempted", f"Its old monitors stay. {self.halt_reason}"
                )
        if self.last_changed_batch and not any(
            outcome.failed for outcome in self.outcomes.values()
        ):
            self._recheck_monitors(self.nr, exclude=self.last_changed_batch, require_response=False)

    def _verify_exports(self) -> None:
        """Add an export finding to each changed device's outcome, without changing its status."""
        job = self.job
        devices = {n: read for n, read in job.read_backs.items() if not self.outcomes[n].failed}
        for name, finding in verify_exports(self.nr, devices, stop=job.stop).items():
            findings = (*self.outcomes[name].findings, finding)
            self.outcomes[name] = self.outcomes[name].model_copy(update={"findings": findings})

    def _recheck_monitors(
        self, nr: Nornir, *, exclude: Collection[str], require_response: bool
    ) -> bool:
        """Return whether the required hosts of `nr` outside `exclude` still have their monitors.

        Another tool may have restored a config. With `require_response`, an unreadable host fails.
        """
        job = replace(self.job, commit=False)
        names = [
            name
            for name, device in job.plan.devices.items()
            if name in nr.inventory.hosts and name not in exclude and device.platform is not None
            if is_required_by_plan(job.build_device_intent(name))
        ]
        if names:
            job.progress(f"Reading {format_list(names)} again.")
        all_deployed = True
        for name, outcome in run_on_hosts(nr, names, check_device, job=job, stage="make").items():
            status: DeviceStatus = "needs-undo" if self.outcomes[name].changed else "failed"
            if outcome.status == "stale":
                self._set_status(name, "stale", outcome.message)
            elif outcome.status == "would-change":
                message = "Its new monitors were up, and something has removed or changed them."
                self._set_status(name, status, f"{message} Find out what, and push again.")
            elif outcome.status == "refused" or (outcome.failed and require_response):
                message = f"Its new monitors could not be checked again. {outcome.message}"
                self._set_status(name, status, f"{message} Push again to finish, or undo.")
            elif outcome.failed:
                self._set_status(
                    name, self.outcomes[name].status, "It could not be read again at the end."
                )
            all_deployed &= not self.outcomes[name].failed
        return all_deployed

    def _run_stage(self, stage: Stage, names: list[str]) -> list[str]:
        """Run `stage` on `names` in batches, and return the devices that were not started."""
        pending = dict.fromkeys(names)
        untested_platforms: set[str | None] = {
            self.job.plan.devices[name].platform for name in names
        }
        while pending and not self._is_halted():
            batch, is_canary = self._select_next_batch(
                list(pending), untested_platforms, len(names) - len(pending)
            )
            action = "Bringing up" if stage == "make" else "Taking down old monitors on"
            self.job.progress(f"{action} {format_list(batch)}.")
            # Exclude `batch` from the recheck: its break stage restores any missing monitors.
            is_first_break = stage == "break" and len(pending) == len(names)
            if is_first_break and not self._recheck_monitors(
                self._unfiltered_nr, exclude=batch, require_response=True
            ):
                self.halt_reason = "A device that the plan counts on is no longer as planned."
                break
            outcomes = run_on_hosts(self.nr, batch, change_device, job=self.job, stage=stage)
            if any(outcome.changed for outcome in outcomes.values()):
                self.last_changed_batch = batch
            for name, outcome in outcomes.items():
                del pending[name]
                self._merge_outcome(outcome, stage)
                if outcome.changed:  # an unchanged canary does not test its platform
                    untested_platforms.discard(self.job.plan.devices[name].platform)
                self._record_failure(outcome, is_canary)
        return list(pending)

    def _select_next_batch(
        self, pending: list[str], untested_platforms: set[str | None], completed_count: int
    ) -> tuple[list[str], bool]:
        """Return the next batch, and whether it is a canary.

        One canary per platform goes first. Batch sizes then double, which limits a failure's
        impact.
        """
        if self.canary in pending:
            return [self.canary], True
        if candidates := [
            name for name in pending if self.job.plan.devices[name].platform in untested_platforms
        ]:
            return [min(candidates, key=self._get_canary_sort_key)], True
        return pending[: max(1, completed_count)], False

    def _get_canary_sort_key(self, name: str) -> tuple[bool, int, str]:
        """Sort devices that add monitoring first, then by diff size."""
        return (
            not self._has_desired_monitoring(name),
            len(self.outcomes[name].diff.splitlines()),
            name,
        )

    def _record_failure(self, outcome: DeviceOutcome, is_canary: bool) -> None:
        """Count `outcome` if it failed, and set `halt_reason` if the rollout must stop."""
        if not outcome.failed:
            return
        self.failure_count += 1
        if outcome.status == "stale":
            self.halt_reason = f"The plan became stale on {outcome.device}."
        elif is_canary:
            self.halt_reason = f"The canary {outcome.device} failed."
        elif self.failure_count >= self.max_failures:
            self.halt_reason = f"Stopped at the limit of {self.max_failures} failed."

    def _is_halted(self) -> bool:
        if self.job.stop.is_set() and not self.halt_reason:
            self.halt_reason = "The push was interrupted."
        return self.halt_reason is not None

    def _merge_outcome(self, new: DeviceOutcome, stage: Stage) -> None:
        """Store `new`, combining a break-stage outcome with the device's make-stage outcome."""
        old = self.outcomes[new.device]
        update: dict[str, object] = {"findings": tuple(dict.fromkeys(old.findings + new.findings))}
        if stage == "break" and old.changed:
            update |= {"diff": "\n! commit\n".join(filter(None, (old.diff, new.diff)))}
            update |= {"changed": True}
            if new.status == "unchanged":
                update |= {"status": "changed"}
            elif new.status in ("failed", "refused"):
                message = f"{new.message} Its new monitors are up. Push again to finish, or undo."
                update |= {"status": "needs-undo", "message": message}
        self.outcomes[new.device] = new.model_copy(update=update)

    def _list_blocking_devices(self) -> list[str]:
        """List the required devices that are not deployed, which block all removals of old
        monitors.
        """
        return [
            name
            for name, outcome in self.outcomes.items()
            if name in self.job.plan.devices
            and is_required_by_plan(self.job.build_device_intent(name))
            and (outcome.failed or (outcome.status == "skipped" and not self._is_deployed(name)))
        ]

    def _is_deployed(self, name: str) -> bool:
        """Whether the skipped device `name` has its planned monitors, by the journal or
        the plan.
        """
        job, device = self.job, self.job.plan.devices[name]
        if not self._has_desired_monitoring(name):
            return True
        if entry := job.journal.get_device_entry(job.push, name):
            return entry.state == "applied"
        if device.config is None or device.platform is None:
            return False
        intent = job.build_device_intent(name)
        # Use the bundled templates: only `is_done` matters, and the user's may need the host.
        return is_done(build_change(get_platform(device.platform), device.config, intent))

    def _has_desired_monitoring(self, name: str) -> bool:
        return has_managed_monitoring(self.job.build_device_intent(name))

    def _list_devices_by_status(self, status: DeviceStatus) -> list[str]:
        return sorted(name for name, outcome in self.outcomes.items() if outcome.status == status)

    def _set_status(self, name: str, status: DeviceStatus, message: str) -> None:
        old = self.outcomes.get(name) or DeviceOutcome(device=name, status=status)
        self.outcomes[name] = old.model_copy(update={"status": status, "message": message})


def _format_old_kept_message(unready: list[str]) -> str:
    return f"Its old monitors stay until the plan is pushed to {format_list(unready, 3)} as well."
