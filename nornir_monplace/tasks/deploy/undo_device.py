"""The Nornir tasks of an undo, each for one device. `undo` runs them in a safe order."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from nornir.core.task import Result, Task

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError, MonplaceError
from nornir_monplace.model.change import Change
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.journal import JournalEntry
from nornir_monplace.model.outcome import DeviceOutcome, DeviceStatus
from nornir_monplace.model.plan import Intent, Plan
from nornir_monplace.platforms.change import build_change, build_rollback
from nornir_monplace.platforms.change.make_before_break import (
    build_no_overlap_finding,
    build_overlap_intent,
    build_restore_intent,
)
from nornir_monplace.platforms.change.review import (
    format_change_diff,
    format_reasons,
    list_blocking_findings,
)
from nornir_monplace.platforms.core.ownership import find_unmarked_keys, protect_settings
from nornir_monplace.platforms.core.templating import HostTemplates
from nornir_monplace.tasks.deploy.commit import Remediation, apply_and_verify, read_stable_config
from nornir_monplace.tasks.deploy.job import Job, Stage
from nornir_monplace.tasks.deploy.journal import JournalFile
from nornir_monplace.tasks.deploy.journal_lookup import find_plan_push
from nornir_monplace.tasks.deploy.monitoring_delta import (
    MonitoringDelta,
    compare_monitoring,
    reduces_monitoring,
)
from nornir_monplace.tasks.deploy.push_device import resolve_host_platform
from nornir_monplace.tasks.deploy.results import build_task_result
from nornir_monplace.tasks.deploy.session import Session
from nornir_monplace.tasks.deploy.undo_steps import build_undo_steps, find_undo_drift
from nornir_monplace.tasks.drivers.adapter import ConcurrentCommitError


@dataclass(frozen=True, kw_only=True)
class UndoJob(Job):
    # The index of the earliest push to revert.
    since: int
    force: bool = False
    # Filled by the tasks: each device's remaining monitoring change, as of its last read.
    deltas: dict[str, MonitoringDelta] = field(default_factory=dict, repr=False)

    @classmethod
    def begin(cls, job: Job, since: int | Plan | None, *, force: bool) -> Self:
        return cls(**vars(job), since=_resolve_push_index(job.journal, since), force=force)

    def list_devices(self) -> list[str]:
        return self.journal.list_devices(self.since)

    def get_history(self, device: str) -> list[JournalEntry]:
        """Return the journal entries of `device` to revert, newest first."""
        return [entry for _, entry in self.journal.list_device_entries(device, self.since)]


def _resolve_push_index(journal: JournalFile, since: int | Plan | None) -> int:
    count = len(journal.pushes)
    if isinstance(since, Plan):
        if (index := find_plan_push(journal.pushes, since)) is None:
            raise InputError(
                f"{journal.path}: holds no push of this plan. "
                "To take back the last push that it does hold, undo the journal itself."
            )
        return index
    number = count if since is None else since
    if not 1 <= number <= count:
        raise InputError(f"{journal.path}: has no push {number}. It holds {count}, counted from 1.")
    return number - 1


def check_undo(task: Task, job: UndoJob, stage: Stage = "break") -> Result:
    """Read the device, and report what `undo_device` would send."""
    return build_task_result(task.host, _DeviceUndo(task, job, stage, sending=False).run())


def undo_device(task: Task, job: UndoJob, stage: Stage = "break") -> Result:
    """Revert the host's pushes. If `stage` is "make", only restore the monitoring they removed."""
    attempt = _DeviceUndo(task, job, stage, sending=job.commit)
    outcome = attempt.run()
    if attempt.was_preempted:
        outcome = _DeviceUndo(task, job, stage, sending=job.commit).run()
    return build_task_result(task.host, outcome)


class _DeviceUndo:
    def __init__(self, task: Task, job: UndoJob, stage: Stage, sending: bool) -> None:
        self.task, self.job, self.name = task, job, task.host.name
        self.stage, self.sending = stage, sending
        self.history = job.journal.list_device_entries(self.name, job.since)
        self.steps = build_undo_steps(self.history, job.journal.pushes)
        self.adopt = any(entry.intent.adopt for _, entry in self.history)
        self.changes: list[Change] = []
        self.findings: list[Finding] = []
        self.sent = False
        # True if a concurrent commit rejected this one, so a new session may succeed.
        self.was_preempted = False

    def run(self) -> DeviceOutcome:
        if not self.history:
            return self._build_outcome("unchanged")
        if self.sending and self.job.stop.is_set():
            return self._build_outcome("not-attempted", "The undo was interrupted.")
        try:
            platform = resolve_host_platform(self.task.host, self.history[0][1].platform)
            with Session(self.task, platform) as session:
                return self._run_stage(session)
        except MonplaceError as error:
            self.was_preempted = isinstance(error, ConcurrentCommitError)
            message = str(error).removeprefix(f"{self.name}: ")
            if self.sent:
                return self._build_outcome("needs-undo", f"{message} Run undo again.")
            status: DeviceStatus = "refused" if isinstance(error, InputError) else "failed"
            return self._build_outcome(status, message)

    def _run_stage(self, session: Session) -> DeviceOutcome:
        job, target = self.job, self.history[-1][1].before
        if job.commit:
            session.disconnect()  # discard any candidate of an earlier task
            if blocker := session.find_commit_blocker():
                raise InputError(blocker)
        config = read_stable_config(session, job)
        if not job.force and (drift := find_undo_drift(job.get_history(self.name), config)):
            return self._build_outcome(
                "stale",
                f"Since the push, {format_list(drift, 3)}. Undo the later push first, or --force.",
            )
        self._preview_steps(session, config)
        delta = job.deltas[self.name] = compare_monitoring(config, target, adopt=self.adopt)
        overlap = self._build_overlap(session, config) if delta.adds and delta.removes else None
        if delta.adds and delta.removes and (not overlap or reduces_monitoring(config, overlap)):
            job.swapping.add(self.name)
        if any(change.steps for change in self.changes):
            self.findings += session.iter_commit_side_effects(job.confirm_s)
        if self.stage == "make" and (overlap or (delta.removes and not delta.adds)):
            self.changes = []
            if overlap:
                self._apply_overlap(session, config, overlap)
            is_previewed = overlap and not self.sending
            return self._build_outcome("would-change" if is_previewed else "old-kept")
        if self.stage == "make" and delta.removes:
            self.findings.append(build_no_overlap_finding(self.name))
        if self.sending:
            self._revert_steps(session, config)
        if not any(change.steps for change in self.changes):
            return self._build_outcome("unchanged")
        return self._build_outcome("changed" if self.sending else "would-change")

    def _preview_steps(self, session: Session, config: DeviceConfig) -> None:
        for pushes, entry in self.steps:
            change = self._build_remediation(session, pushes[0], entry, config)(config)
            self.changes.append(change)
            if findings := list_blocking_findings(change):
                raise InputError(format_reasons(findings))
            self.findings += change.findings
            config = entry.before if change.steps else config

    def _build_overlap(self, session: Session, config: DeviceConfig) -> Intent | None:
        """An intent with the monitors and probes of both the target and `config`."""
        push, entry = self.history[-1]
        base = entry.intent.model_copy(update={"adopt": self.adopt})
        intent = build_restore_intent(entry.before, config, base)
        return build_overlap_intent(session.platform, config, intent, self._get_templates(push))

    def _apply_overlap(self, session: Session, config: DeviceConfig, overlap: Intent) -> None:
        """Apply `overlap`. The newest entry stays `started`, so later runs accept the
        mixed config.
        """
        push = self.history[0][0]
        oldest_push, oldest_entry = self.history[-1]
        templates = self._get_templates(oldest_push)
        earlier = oldest_entry.before.monitoring.settings  # restored marks keep their numbers

        def build_remaining_change(current: DeviceConfig) -> Change:
            return build_change(
                session.platform, current, overlap, templates, previous_settings=earlier
            )

        self.changes.append(build_remaining_change(config))
        if self.sending:
            self._send_change(session, push, config, build_remaining_change)
            self.job.journal.amend_entry(push, self.name, attempt=None)

    def _revert_steps(self, session: Session, config: DeviceConfig) -> None:
        self.changes = []
        for pushes, entry in self.steps:
            remediation = self._build_remediation(session, pushes[0], entry, config)
            self.changes.append(remediation(config))
            config = self._send_change(session, pushes[0], config, remediation)
            # A forced undo may find nothing to remove because another journal's push removed it.
            # Undoing that push brings it back, so the entry is still needed.
            is_needed = self.job.force and len(self.history) == 1 and entry.state == "applied"
            if self.sent or not is_needed:
                self.job.journal.close_entries(pushes, self.name)

    def _send_change(
        self, session: Session, push: int, config: DeviceConfig, remediation: Remediation
    ) -> DeviceConfig:
        def note_sending() -> None:
            self.sent = True

        try:
            return apply_and_verify(session, self.job, push, config, remediation, note_sending)
        except MonplaceError:
            if self.sent:
                with suppress(MonplaceError):
                    current = read_stable_config(session, self.job)  # leaves no session or timer
                    if unmarked_lines := find_unmarked_keys(
                        current, config, session.platform.kinds
                    ):
                        earlier = self.job.journal.pushes[push].devices[self.name].unmarked
                        self.job.journal.amend_entry(
                            push, self.name, unmarked=(*earlier, *sorted(unmarked_lines))
                        )
            raise

    def _build_remediation(
        self, session: Session, push: int, entry: JournalEntry, config: DeviceConfig
    ) -> Remediation:
        platform, templates = session.platform, self._get_templates(push)
        # A line that matches a managed line but has no mark is foreign.
        foreign = find_unmarked_keys(config, entry.before, platform.kinds) - set(entry.unmarked)
        return lambda current: build_rollback(
            platform, protect_settings(current, foreign), entry.before, entry.intent, templates
        )

    def _get_templates(self, push: int) -> HostTemplates:
        recorded = self.job.journal.pushes[push].templates
        templates = self.job.templates or (Path(recorded) if recorded else None)
        if templates is not None and not templates.is_dir():
            raise InputError(f"{templates}: no such directory. Give the push's --templates.")
        return HostTemplates(templates, self.task.host)

    def _build_outcome(self, status: DeviceStatus, message: str = "") -> DeviceOutcome:
        diff = format_change_diff(
            Change(steps=tuple(s for change in self.changes for s in change.steps))
        )
        return DeviceOutcome(
            device=self.name,
            status=status,
            message=message,
            diff=diff,
            changed=self.sent,
            findings=tuple(dict.fromkeys(self.findings)),
        )
