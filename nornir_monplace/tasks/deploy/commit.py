"""Committing a change on one device: write-ahead journal, commit confirmed, and read-back."""

from collections.abc import Callable

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import DeviceError
from nornir_monplace.model.change import Change
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.platforms.change.review import (
    format_change_diff,
    format_reasons,
    is_done,
    list_blocking_findings,
)
from nornir_monplace.tasks.deploy.job import Job
from nornir_monplace.tasks.deploy.session import Session

# Computes the remaining change from the running config.
Remediation = Callable[[DeviceConfig], Change]


def read_stable_config(session: Session, job: Job) -> DeviceConfig:
    """Return the running config. Raises DeviceError while a pending commit could revert it."""
    device = session.task.host.name
    unfinished = [
        (push, e.attempt) for push, e in job.journal.list_device_entries(device) if e.attempt
    ]
    if job.commit:
        for push, attempt in unfinished:
            session.clean_up_attempt(attempt, job.progress)
            job.journal.amend_entry(push, device, attempt=None)
    config = session.read_running_config()
    if session.has_pending_commit():
        raise DeviceError(
            "An interrupted run's timed commit is pending on it. With --commit, it is waited for."
            if unfinished and not job.commit
            else "Someone's timed commit is pending on it. Wait until it is confirmed or runs out."
        )
    return config


def apply_and_verify(
    session: Session,
    job: Job,
    push: int,
    config: DeviceConfig,
    remediation: Remediation,
    before_sending: Callable[[], None] = lambda: None,
) -> DeviceConfig:
    """Commit the steps of `remediation(config)`, and return the config that was read back.

    The device must have a journal entry in `push`. On DeviceError, that entry keeps its `attempt`.
    """
    device = session.task.host.name
    change = remediation(config)
    if errors := list_blocking_findings(change):
        raise DeviceError(format_reasons(errors))

    def verify(read_back: DeviceConfig) -> None:
        if not is_done(remaining := remediation(read_back)):
            lines = (
                line[2:].strip()
                for line in format_change_diff(remaining).splitlines()
                if line[0] in "+-"
            )
            missing_lines = format_list((f"`{line}`" for line in lines), 3) or "part of the change"
            raise DeviceError(f"Read back, its config still needs {missing_lines}.")

    for number, step in enumerate(change.steps, start=1):
        attempt = session.create_attempt(job.confirm_s)
        job.journal.amend_entry(push, device, state="started", attempt=attempt)
        before_sending()
        is_last_step = number == len(change.steps)
        config = session.commit(step, attempt, verify if is_last_step else lambda _: None)
    return config
