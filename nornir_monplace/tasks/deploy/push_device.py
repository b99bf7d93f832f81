"""The Nornir tasks of a push, each for one device. `push` runs them in a safe order."""

import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from weakref import WeakValueDictionary

from nornir.core.inventory import Host
from nornir.core.task import Result, Task

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import DeviceError, InputError, MonplaceError
from nornir_monplace.model.change import Change
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.journal import JournalEntry, PushSource
from nornir_monplace.model.outcome import DeviceOutcome, DeviceStatus
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent, Plan
from nornir_monplace.platforms import Platform, get_platform, resolve_platform_alias
from nornir_monplace.platforms.change import build_change, build_rollback
from nornir_monplace.platforms.change.make_before_break import (
    build_no_overlap_finding,
    build_overlap_intent,
)
from nornir_monplace.platforms.change.review import (
    format_change_diff,
    format_reasons,
    is_done,
    list_blocking_findings,
)
from nornir_monplace.platforms.change.staleness import (
    find_foreign_drift,
    find_interface_drift,
    find_managed_drift,
    find_missing_foreign_samplers,
    find_removed_managed_samplers,
)
from nornir_monplace.platforms.core.ownership import find_unmarked_keys
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.templating import HostTemplates
from nornir_monplace.platforms.exporters import validate_exporter_addresses
from nornir_monplace.tasks.deploy.commit import apply_and_verify, read_stable_config
from nornir_monplace.tasks.deploy.job import CONFIRM_S, Job, Stage, open_job
from nornir_monplace.tasks.deploy.monitoring_delta import reduces_monitoring
from nornir_monplace.tasks.deploy.results import build_task_result
from nornir_monplace.tasks.deploy.scope import build_push_intent, is_required_by_plan
from nornir_monplace.tasks.deploy.session import Session
from nornir_monplace.tasks.drivers.adapter import ConcurrentCommitError
from nornir_monplace.tasks.inventory.settings import get_host_settings

# Plans whose exporter addresses are validated, so that `push_host` does it once, not per host.
_VALIDATED_PLANS: WeakValueDictionary[int, Plan] = WeakValueDictionary()
_VALIDATION_LOCK = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class PushJob(Job):
    plan: Plan = field(repr=False)
    # The index of this push in `journal.pushes`.
    push: int = field(repr=False)
    adopt: bool = False
    # Filled by the tasks: the devices that were refused because `adopt` is not set.
    needs_adopt: set[str] = field(default_factory=set, repr=False)
    # Filled by the tasks: each changed device's platform, and its config as last read back.
    read_backs: dict[str, tuple[str, DeviceConfig]] = field(default_factory=dict, repr=False)

    @classmethod
    def begin(cls, job: Job, plan: Plan, source: PushSource, *, adopt: bool = False) -> Self:
        push = job.journal.begin_push(plan, job.templates, source)
        return cls(**vars(job), plan=plan, push=push, adopt=adopt)

    def build_device_intent(self, device: str) -> Intent:
        return build_push_intent(self.plan, device, adopt=self.adopt)


class _PushAborted(Exception):
    """The device is left unchanged with `status`, for a reason other than a device error."""

    def __init__(self, status: DeviceStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


def push_host(
    task: Task,
    plan: Plan,
    *,
    commit: bool = False,
    dry_run: bool | None = None,
    journal: str | Path | None = None,
    adopt: bool = False,
    keep_old: bool = False,
    confirm_s: int = CONFIRM_S,
    templates: str | Path | None = None,
) -> Result:
    """Nornir task: push one host's part of `plan`, for a runbook that orders the hosts itself.

    It has every safeguard of `push` except the ordering across devices.

    Args:
        task: The Nornir task.
        plan: The plan to deploy.
        commit: Change the device. Nothing is sent without it.
        dry_run: Overrides Nornir's own setting, as in `napalm_configure`.
        journal: The journal file. Required with `commit`.
        adopt: Allow changing or removing foreign sampling.
        keep_old: Add the new monitors and probes, and retain the old ones.
        confirm_s: The confirm timer, where the driver has one; 0 for none.
        templates: A directory whose files override the bundled templates.

    Returns:
        A `Result` whose `outcome` is a `DeviceOutcome`.

    Raises:
        InputError: If an argument is invalid, `plan` has nothing to push, or `journal` is locked.
    """
    check_pushable(plan, templates)
    if reason := get_skip_reason(plan, task.host.name):
        outcome = DeviceOutcome(device=task.host.name, status="skipped", message=reason)
        return build_task_result(task.host, outcome)
    with open_job(
        task,
        "push",
        journal,
        commit=commit,
        dry_run=dry_run,
        confirm_s=confirm_s,
        templates=templates,
    ) as job:
        stage: Stage = "make" if keep_old else "break"
        return change_device(task, PushJob.begin(job, plan, PushSource(), adopt=adopt), stage)


def get_skip_reason(plan: Plan, device: str) -> str | None:
    """Return why a push skips `device` without connecting, or None if it does not."""
    if device not in plan.devices:
        return "Not in the plan."
    if plan.is_unread(device) and not is_required_by_plan(
        build_push_intent(plan, device, adopt=False)
    ):
        return "It could not be read for the plan, so it is left alone."
    return None


def check_pushable(plan: Plan, templates: str | Path | None) -> None:
    """Raise InputError if `plan` is invalid or has nothing to push, or `templates` is missing."""
    has_samplers = plan.passive is not None and plan.policy.measuring.monitor == "sampler"
    if not has_samplers and plan.active is None:
        raise InputError("The plan has neither samplers nor probes: there is nothing to push.")
    plan.check_devices()
    with _VALIDATION_LOCK:
        if _VALIDATED_PLANS.get(id(plan)) is not plan:
            validate_exporter_addresses(plan)
            _VALIDATED_PLANS[id(plan)] = plan
    if templates is not None and not Path(templates).is_dir():
        raise InputError(f"{templates}: no such directory of templates. Check the path.")


def check_device(task: Task, job: PushJob, stage: Stage = "break") -> Result:
    """Read the device, and say what `change_device` would send. No config is loaded on it."""
    return build_task_result(task.host, _DevicePush(task, job, stage).run(sending=False))


def change_device(task: Task, job: PushJob, stage: Stage = "break") -> Result:
    """Apply `stage` to the host and return its outcome. Retry once after a concurrent commit."""
    attempt = _DevicePush(task, job, stage)
    outcome = attempt.run(sending=job.commit)
    if attempt.was_preempted and outcome.status == "failed":
        outcome = _DevicePush(task, job, stage).run(sending=job.commit)
    return build_task_result(task.host, outcome)


def resolve_host_platform(host: Host, planned: str | None) -> Platform:
    """The host's platform, which must be the one that the plan or journal was made for."""
    configured = get_host_settings(host).platform or host.platform
    inventory_platform = resolve_platform_alias(str(configured)) if configured else None
    if planned and inventory_platform and resolve_platform_alias(planned) != inventory_platform:
        raise InputError(
            f"It was planned as {planned}, and the inventory has it as {inventory_platform}."
        )
    if not (name := planned or inventory_platform):
        raise InputError("It has no platform that can be configured. Set one in the inventory.")
    return get_platform(name)


def _get_port_keys(ports: Ports, monitors: Iterable[Monitor]) -> set[str]:
    return {ports.get_port_key(monitor.interface) for monitor in monitors if not monitor.foreign}


class _DevicePush:
    def __init__(self, task: Task, job: PushJob, stage: Stage) -> None:
        self.task, self.job, self.stage = task, job, stage
        self.name = task.host.name
        self.templates = HostTemplates(job.templates, task.host)
        self.intent = job.build_device_intent(self.name)
        self.findings: list[Finding] = []
        self.diff = ""
        self.sent = False
        # True if a concurrent commit rejected this one, so a new session may succeed.
        self.was_preempted = False

    def run(self, sending: bool) -> DeviceOutcome:
        try:
            platform = resolve_host_platform(
                self.task.host, self.job.plan.devices[self.name].platform
            )
            with Session(self.task, platform) as session:
                if sending:
                    session.disconnect()  # discard any candidate of an earlier task
                config = read_stable_config(session, self.job)
                intent = self._prepare_change(session, config)
                if not self.diff:
                    self._close_entry()
                    return self._build_stage_outcome(session, config, "unchanged")
                if not sending:
                    return self._build_stage_outcome(session, config, "would-change")
                return self._send_change(session, config, intent)
        except _PushAborted as stop:
            return self._build_outcome(stop.status, str(stop))
        except InputError as error:
            return self._build_outcome("refused", str(error))
        except DeviceError as error:
            return self._build_outcome("failed", str(error).removeprefix(f"{self.name}: "))

    def _prepare_change(self, session: Session, config: DeviceConfig) -> Intent:
        """Validate the plan against `config`, set `diff`, and return the intent of this stage."""
        platform, templates = session.platform, self.templates
        self._refuse_if_stale(config)
        change = build_change(platform, config, self.intent, templates)
        if self.intent.adopt and not self.job.adopt and change.steps:
            self._refuse_adoption(platform, config, change)
        intent = self.intent
        self._add_findings(change)
        if errors := list_blocking_findings(change):
            raise _PushAborted("refused", format_reasons(errors))
        if change.steps and self.stage == "make":
            if overlap := build_overlap_intent(platform, config, intent, templates):
                intent, change = overlap, build_change(platform, config, overlap, templates)
            else:
                self.findings.append(build_no_overlap_finding(self.name))
            if reduces_monitoring(config, intent):
                self.job.swapping.add(self.name)
        if change.steps:
            if self.job.commit and (blocker := session.find_commit_blocker()):
                raise _PushAborted("refused", blocker)
            self.findings += session.iter_commit_side_effects(self.job.confirm_s)
        self.diff = format_change_diff(change)
        return intent

    def _refuse_adoption(self, platform: Platform, config: DeviceConfig, change: Change) -> None:
        """Without `job.adopt`, abort if `change` depends on the plan's `adopt`."""
        intent = self.intent.model_copy(update={"adopt": False})
        with suppress(InputError):
            restricted = build_change(platform, config, intent, self.templates)
            if restricted.steps == change.steps and not list_blocking_findings(restricted):
                self.intent = intent
                return
        self.job.needs_adopt.add(self.name)
        self.diff = format_change_diff(change)
        raise _PushAborted(
            "refused",
            "The plan changes or removes sampling that someone else set up. To allow that, push "
            "with --adopt (adopt=True).",
        )

    def _is_reapplied(self, config: DeviceConfig) -> bool:
        """Whether the journal's last sampling push on the device had the plan's monitors."""
        intents = (entry.intent for _, entry in self.job.journal.list_device_entries(self.name))
        applied = next((i.monitors for i in intents if i.monitors is not None), None)
        ports = Ports(config.routing)
        planned = _get_port_keys(ports, self.intent.monitors or ())
        return applied is not None and _get_port_keys(ports, applied) == planned

    def _refuse_if_stale(self, config: DeviceConfig) -> None:
        planned = self.job.plan.devices[self.name].config
        if planned is None:
            self._check_unread(config)
            return
        drift = list(find_interface_drift(planned.routing, config.routing))
        entry = self.job.journal.get_device_entry(self.job.push, self.name)
        # An interrupted merge can leave any state, including managed lines that have no mark yet.
        if not (entry and entry.state == "started"):
            intent = self.intent
            drift += find_foreign_drift(planned.monitoring, config.monitoring, intent)
            # Pushing a plan again is how a sampler that someone removed is restored.
            drift += find_managed_drift(
                planned, config, intent, allow_removed=self._is_reapplied(config)
            )
        drift = drift or list(find_missing_foreign_samplers(config, self.intent))
        if drift:
            drift_summary = format_list(dict.fromkeys(drift), 3)
            raise _PushAborted(
                "stale", f"Since the snapshot, {drift_summary}. Gather and plan again."
            )

    def _check_unread(self, config: DeviceConfig) -> None:
        """For a device planned without a config, check only interface names and foreign
        samplers.
        """
        ports = Ports(config.routing)
        if missing_interfaces := [
            m.interface for m in self.intent.monitors or () if ports.is_missing(m.interface)
        ]:
            raise _PushAborted(
                "stale",
                f"It has no {format_list(missing_interfaces)}. Correct the links and plan again.",
            )
        if missing_samplers := list(find_missing_foreign_samplers(config, self.intent)):
            raise _PushAborted(
                "stale",
                f"On the device, {format_list(missing_samplers, 3)}. Gather and plan again.",
            )
        self.findings.append(
            Finding(
                id="staleness-unknown",
                severity="unknown",
                device=self.name,
                message="The plan was made without its config, so changes since cannot be seen.",
                remedy="Plan from a snapshot.",
            )
        )

    def _close_entry(self) -> None:
        """Close the entry of a run that was killed after its last commit."""
        entry = self.job.journal.get_device_entry(self.job.push, self.name)
        if entry and entry.state == "started" and self.job.commit:
            self.job.journal.amend_entry(self.job.push, self.name, state="applied")

    def _send_change(self, session: Session, config: DeviceConfig, intent: Intent) -> DeviceOutcome:
        job = self.job
        earlier = job.journal.get_device_entry(job.push, self.name)
        entry = JournalEntry(
            state="started",
            platform=session.platform.name,
            before=earlier.before if earlier else config,
            intent=earlier.intent if earlier and earlier.intent.adopt else self.intent,
        )
        job.journal.record_entry(job.push, self.name, entry)

        def build_remaining_change(current: DeviceConfig) -> Change:
            # A line without its mark is effective, but later runs would classify it as foreign.
            if unmarked_lines := sorted(
                find_unmarked_keys(current, config, session.platform.kinds)
            ):
                raise DeviceError(
                    f"Read back, our mark is missing for {format_list(unmarked_lines, 3)}."
                )
            return build_change(session.platform, current, intent, self.templates)

        try:
            read_back = apply_and_verify(
                session,
                job,
                job.push,
                config,
                build_remaining_change,
                before_sending=self._note_sending,
            )
            old_kept = self.stage == "make" and not find_removed_managed_samplers(
                entry.before, read_back, intent
            )
            job.journal.amend_entry(
                job.push, self.name, state="applied", attempt=None, old_kept=old_kept
            )
        except MonplaceError as error:
            self.was_preempted = isinstance(error, ConcurrentCommitError)
            if self.sent:
                return self._roll_back_stage(session, config, str(error))
            with suppress(MonplaceError):
                unsent = earlier or entry.model_copy(update={"state": "undone"})
                job.journal.record_entry(job.push, self.name, unsent)
            raise
        job.read_backs[self.name] = session.platform.name, read_back
        return self._build_stage_outcome(session, read_back, "changed")

    def _note_sending(self) -> None:
        self.sent = True

    def _roll_back_stage(
        self, session: Session, start: DeviceConfig, error_message: str
    ) -> DeviceOutcome:
        """Restore the config `start`, which the device had before this stage."""
        job = self.job
        entry = job.journal.pushes[job.push].devices[self.name]

        def build_rollback_to(before: DeviceConfig, current: DeviceConfig) -> Change:
            return build_rollback(session.platform, current, before, entry.intent, self.templates)

        with suppress(MonplaceError):
            config = read_stable_config(session, job)
            config = apply_and_verify(
                session, job, job.push, config, lambda current: build_rollback_to(start, current)
            )
            if is_done(build_rollback_to(entry.before, config)):
                job.journal.amend_entry(job.push, self.name, state="undone", attempt=None)
                return self._build_outcome("failed", f"{error_message} It is as it was.")
            job.journal.amend_entry(job.push, self.name, attempt=None)
        advice = "Part of the change may be in force. Push again to finish it, or undo."
        return self._build_outcome("needs-undo", f"{error_message} {advice}")

    def _build_stage_outcome(
        self, session: Session, config: DeviceConfig, status: DeviceStatus
    ) -> DeviceOutcome:
        """Return an outcome with `status`, or `old-kept` if old monitors remain in `config`."""
        if self.stage == "make" and status != "would-change":
            remaining = build_change(session.platform, config, self.intent, self.templates)
            if remaining.steps:
                return self._build_outcome("old-kept", changed=status == "changed")
        return self._build_outcome(status, changed=status == "changed")

    def _add_findings(self, change: Change) -> None:
        self.findings += [f.model_copy(update={"device": self.name}) for f in change.findings]

    def _build_outcome(
        self, status: DeviceStatus, message: str = "", changed: bool = False
    ) -> DeviceOutcome:
        return DeviceOutcome(
            device=self.name,
            status=status,
            message=message,
            diff=self.diff,
            changed=changed or status == "needs-undo",
            findings=tuple(f for f in dict.fromkeys(self.findings) if f.severity != "error"),
        )
