"""The set-up that push, undo and watch share: the journal, the dry run and the confirm timer."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from nornir.core import Nornir
from nornir.core.task import Task

from nornir_monplace.errors import InputError
from nornir_monplace.tasks.deploy.journal import JournalFile
from nornir_monplace.tasks.deploy.locks import open_journal, share_journal
from nornir_monplace.tasks.deploy.rates_file import update_rates_files

# Make-before-break: "make" only adds monitoring, and "break" then removes what is obsolete.
Stage = Literal["make", "break"]

CONFIRM_S = 120
_MAX_CONFIRM_S = 7200
_RATES_FILES_LOCK = threading.Lock()


def ignore_progress(message: str) -> None:
    """The default for `progress`."""


def check_confirm_timer(confirm_s: int) -> None:
    if confirm_s % 60 or not 0 <= confirm_s <= _MAX_CONFIRM_S:
        raise InputError(
            f"A confirm timer of {confirm_s} s is not possible: devices count whole "
            f"minutes. Give a multiple of 60 up to {_MAX_CONFIRM_S}, or 0 for no timer."
        )


@dataclass(frozen=True, kw_only=True)
class Job:
    """State shared by the tasks of one run. `repr` omits most fields, since Nornir logs it."""

    journal: JournalFile = field(repr=False)
    commit: bool
    confirm_s: int = CONFIRM_S
    templates: Path | None = None
    progress: Callable[[str], None] = field(default=ignore_progress, repr=False)
    # Once it is set, no further device is started.
    stop: threading.Event = field(default_factory=threading.Event, repr=False)
    # Filled by the tasks: the devices that cannot add monitoring without removing some.
    swapping: set[str] = field(default_factory=set, repr=False)

    def __post_init__(self) -> None:
        check_confirm_timer(self.confirm_s)


@contextmanager
def open_job(
    runner: Nornir | Task,
    action: Literal["push", "undo", "retune"],
    journal: str | Path | None,
    *,
    commit: bool,
    confirm_s: int,
    templates: str | Path | None,
    progress: Callable[[str], None] = ignore_progress,
    stop: threading.Event | None = None,
    dry_run: bool | None = None,
) -> Iterator[Job]:
    """Yield a `Job` and hold the journal's lock, shared among hosts if `runner` is a `Task`.

    Nornir's dry run overrides `commit`. For a task, `dry_run` overrides Nornir's setting.
    """
    if isinstance(runner, Task):
        commit = commit and not runner.is_dry_run(dry_run)
        opening = share_journal(journal, action, commit=commit)
    else:
        commit = commit and not runner.data.dry_run
        opening = open_journal(journal, commit=commit)
    with opening as journal_file:
        yield Job(
            journal=journal_file,
            commit=commit,
            confirm_s=confirm_s,
            templates=None if templates is None else Path(templates),
            progress=progress,
            stop=stop or threading.Event(),
        )
        # A retune updates its rates file itself, and reports a failure in its round.
        if commit and action != "retune":
            try:
                with _RATES_FILES_LOCK:
                    update_rates_files(journal_file)
            except InputError as error:
                progress(f"The plan does not show the rates in force. {error}")
