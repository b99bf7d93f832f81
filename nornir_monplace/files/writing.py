"""Write text files so that a failure leaves the previous content intact."""

import os
import secrets
import stat
from io import FileIO
from pathlib import Path

from nornir_monplace.errors import InputError

# Bytes read from the end of a file to find its last line ending.
_TAIL_BYTES = 2**16


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 atomically and durably: a reader finds the complete old file or the new one."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file() and not target.is_dir():
            target.write_text(text, encoding="utf-8")  # /dev/stdout or a pipe: nothing to replace
        else:
            _replace_file(target.resolve(), text)
    except OSError as error:
        raise _build_write_error(path, error.strerror) from None


def append_lines(path: Path, lines: str, header: str) -> None:
    """Append all of `lines` or none. A new file starts with `header`.

    An unterminated last line is the remainder of an interrupted append, and is removed.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b", buffering=0) as file:
            size = _find_last_line_end(file)
            try:
                file.truncate(size)
                pending = memoryview((lines if size else header + lines).encode(errors="replace"))
                while pending:
                    pending = pending[file.write(pending) :]
                os.fsync(file.fileno())
            except BaseException:
                file.truncate(size)
                raise
    except OSError as error:
        raise _build_write_error(path, error.strerror) from None


def check_output_directory(path: str | Path) -> None:
    """Raise InputError if `path` could not be created or written to. Creates nothing."""
    existing = next(p for p in (Path(path), *Path(path).absolute().parents) if os.path.lexists(p))
    if not existing.is_dir():
        raise InputError(f"Cannot create output directory {path}: {existing} is not a directory.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise _build_write_error(path, "Permission denied")


def _build_write_error(path: str | Path, reason: str | None) -> InputError:
    return InputError(f"{path}: cannot be written ({reason}). Choose another path.")


def _find_last_line_end(file: FileIO) -> int:
    start = file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    tail = file.readall()
    return start + (tail.rfind(b"\n") + 1 or (len(tail) if start else 0))


def _replace_file(target: Path, text: str) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("x", encoding="utf-8", errors="replace", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
