"""Push a watch's new rates, and revert an unfinished retune."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from nornir.core import Nornir

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.model.journal import PushSource
from nornir_monplace.model.outcome import PushReport
from nornir_monplace.model.passive import PassivePlan
from nornir_monplace.model.plan import Plan
from nornir_monplace.tasks.deploy.job import open_job
from nornir_monplace.tasks.deploy.journal import JournalFile
from nornir_monplace.tasks.deploy.push import Rollout
from nornir_monplace.tasks.deploy.push_device import PushJob
from nornir_monplace.tasks.deploy.rates_file import update_rates_files
from nornir_monplace.tasks.deploy.undo import undo
from nornir_monplace.tasks.watch_files import WatchFiles


@dataclass(kw_only=True)
class RetunePusher:
    nr: Nornir
    # The digest of the watched plan.
    plan_sha256: str
    files: WatchFiles
    commit: bool
    journal: Path | None
    confirm_s: int
    templates: Path | None
    progress: Callable[[str], None]
    stop: threading.Event
    # A retune is in the journal, and the plan's rates file may not show it yet.
    is_rates_file_stale: bool = True

    def push_rates(self, change: Plan, retuned: PassivePlan, now: datetime) -> PushReport:
        """Start the hold-down at `now`, and push `change`.

        Raises InputError, with nothing sent, if the journal or the state file is unusable.
        """
        with open_job(
            self.nr,
            "retune",
            self.journal,
            commit=self.commit,
            confirm_s=self.confirm_s,
            templates=self.templates,
            progress=self.progress,
            stop=self.stop,
        ) as opened:
            # Store the hold-down before pushing, so that a failing device is not retried every
            # round.
            state = self.files.state
            started = state.record_retune(now).model_copy(update={"relaxable_since": None})
            if self.commit and not self.files.store_state(started):
                self.files.state = state
                raise InputError("The state file, which holds the hold-down, cannot be written.")
            source = PushSource("watch", self.files.plan_path, self.plan_sha256, retuned)
            job = PushJob.begin(opened, change, source)
            hosts = self.nr.filter(filter_func=lambda host: host.name in change.devices)
            report = Rollout(hosts, job).run().report
            if self.commit:
                self._record_result(job, report)
            return report

    def undo_unfinished_retune(self) -> None:
        """Revert the journal's last retune if it was interrupted.

        Its rates are outdated, and it may have left a monitor detached, which no later retune
        restores.
        """
        if not self.commit or self.journal is None:
            return
        journal = JournalFile(self.journal)
        if self.is_rates_file_stale:
            self._update_rates_file(journal)
        if not journal.pushes or (record := journal.pushes[-1]).by != "watch":
            return
        names = sorted(name for name, entry in record.devices.items() if entry.state == "started")
        if not names:
            return
        self.progress(f"Taking back an unfinished retune on {format_list(names)}.")
        report = undo(
            self.nr,
            self.journal,
            commit=True,
            since=len(journal.pushes),
            confirm_s=self.confirm_s,
            progress=self.progress,
            stop=self.stop,
        ).report
        for outcome in report.devices:
            if outcome.failed:
                raise DeviceError(
                    f"An unfinished retune could not be taken back on {outcome.device}. "
                    f"{outcome.message}"
                )

    def _record_result(self, job: PushJob, report: PushReport) -> None:
        for outcome in report.devices:
            # The device is partly retuned. Mark it `started`, so that the next round reverts it.
            if outcome.changed and outcome.status in ("old-kept", "not-attempted"):
                job.journal.amend_entry(job.push, outcome.device, state="started")
        self._update_rates_file(job.journal)

    def _update_rates_file(self, journal: JournalFile) -> None:
        is_written = self.files.try_write(self.journal, lambda _: update_rates_files(journal))
        self.is_rates_file_stale = not is_written
