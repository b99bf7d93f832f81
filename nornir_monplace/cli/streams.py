"""Standard streams whose write errors never interrupt a rollout or a watch."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO


class GuardedStream:
    """A text stream that records its first write error in `error` instead of raising it."""

    def __init__(self, stream: TextIO | None, on_error: Callable[[OSError], None]) -> None:
        # Python has None for a descriptor that was closed at startup, as by `>&-`.
        self._is_closed = stream is None
        self._stream = stream or io.StringIO()
        self._on_error = on_error
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._record_errors():
            if self._is_closed and text:
                raise OSError(errno.EBADF, os.strerror(errno.EBADF))
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._record_errors():
            self._stream.flush()

    def finish(self) -> None:
        """Flush, and discard what cannot be written, which Python would report again at exit."""
        self.flush()
        if self.error is not None:
            with suppress(OSError), Path(os.devnull).open("wb") as null:
                os.dup2(null.fileno(), self._stream.fileno())

    @contextmanager
    def _record_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self.error is None:
                self.error = error
                self._on_error(error)


@contextmanager
def guard_streams() -> Iterator[GuardedStream]:
    """Guard stdout and stderr, and yield stdout. Its first error is reported on stderr."""

    def report_error(error: OSError) -> None:
        stderr.write(f"error: Cannot write to stdout ({error.strerror}); output is incomplete.\n")

    stderr: Any = GuardedStream(sys.stderr, lambda _: None)
    stdout: Any = GuardedStream(sys.stdout, report_error)
    try:
        with redirect_stdout(stdout), redirect_stderr(stderr):
            yield stdout
    finally:
        stdout.finish()
        stderr.finish()
