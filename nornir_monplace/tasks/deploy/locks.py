"""File locks: one process at a time commits with a journal, or watches with a state file."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from nornir_monplace.errors import InputError
from nornir_monplace.tasks.deploy.journal import JournalFile


@contextmanager
def lock_file(path: Path, owner: str) -> Iterator[None]:
    """Lock `path` exclusively; `owner` names the operation in errors. Process exit unlocks it."""
    target = path.resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"), timeout=0, thread_local=False)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{path}: in use by another {owner}. Wait for it to end.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Give a writable path for the "
            f"{owner}'s file (--journal or --state)."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def open_journal(path: str | Path | None, *, commit: bool) -> Iterator[JournalFile]:
    """Yield the journal at `path`, locked if `commit`. In a dry run, `path` may be None."""
    if not commit:
        yield JournalFile(None if path is None else Path(path))
        return
    if path is None:
        raise InputError("commit=True requires a `journal` path; got journal=None.")
    if Path(path).exists() and not Path(path).is_file():
        raise InputError(f"{path}: a journal must be a regular file. Give another path.")
    with lock_file(Path(path), "push or undo"):
        yield JournalFile(Path(path))


@dataclass
class _SharedJournal:
    journal: JournalFile
    exit_stack: ExitStack
    user_count: int = 0


_SHARED_JOURNALS: dict[tuple[object, ...], _SharedJournal] = {}
_SHARED_JOURNALS_LOCK = threading.Lock()


@contextmanager
def share_journal(path: str | Path | None, action: str, *, commit: bool) -> Iterator[JournalFile]:
    """Reference-counted `open_journal`, for the worker threads of one `nr.run`."""
    key = (path and Path(path).resolve(), action, commit)
    with _SHARED_JOURNALS_LOCK:
        if key not in _SHARED_JOURNALS:
            exit_stack = ExitStack()
            journal = exit_stack.enter_context(open_journal(path, commit=commit))
            _SHARED_JOURNALS[key] = _SharedJournal(journal, exit_stack)
        shared = _SHARED_JOURNALS[key]
        shared.user_count += 1
    try:
        yield shared.journal
    finally:
        with _SHARED_JOURNALS_LOCK:
            shared.user_count -= 1
            if not shared.user_count:
                _SHARED_JOURNALS.pop(key).exit_stack.close()
