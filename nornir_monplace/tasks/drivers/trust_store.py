"""The files of known host keys and certificates, which parallel workers read and append to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock
from napalm.base.exceptions import ConnectionException


class IdentityError(ConnectionException):
    """A host key or certificate was rejected before login. `reason` and `remedy` hold no secret."""

    def __init__(self, reason: str, remedy: str) -> None:
        super().__init__(f"{reason}. {remedy}")
        self.reason, self.remedy = reason, remedy


def read_entries(path: Path) -> list[list[str]]:
    """The fields of each line that is not blank or a comment. A missing file has none."""
    if not path.is_file():
        return []
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return [fields for fields in map(str.split, lines) if fields and fields[0][0] != "#"]


@contextmanager
def lock_store(path: Path, option: str) -> Iterator[None]:
    """Exclude other threads and processes. `option` is the inventory key that overrides `path`."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(path.with_name(f".{path.name}.lock")):
            yield
    except OSError as error:
        # Without a record, every later connection would be a first use.
        raise IdentityError(
            f"its identity cannot be recorded in {path} ({error.strerror})",
            f"Make that file writable, or set `{option}` in `optional_args` to another path.",
        ) from None


def append_entry(path: Path, *fields: str) -> None:
    """Append `fields` in one write, safe against a concurrent OpenSSH. Requires `lock_store`."""
    with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.seek(max(file.tell() - 1, 0))
        separator = "" if file.read(1) in (b"", b"\n") else "\n"
        file.write(f"{separator}{' '.join(fields)}\n".encode())
