"""Applies the guard on output paths to a command, before it polls a device or starts a search."""

from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nornir_monplace.cli.common import is_file_output
from nornir_monplace.cli.flags import Command

if TYPE_CHECKING:
    from nornir_monplace.files.outputs import OutputKind


def guard_output(kind: OutputKind) -> Callable[[Command], Command]:
    """Check the command's `output` file. Every other path argument counts as an input.

    This must be the outermost decorator, so that it sees the options that the others add.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run_guarded(*, output: Path | None, **arguments: Any) -> None:
            if is_file_output(output):
                from nornir_monplace.files.outputs import check_output_file

                check_output_file(output, kind, _iter_paths(arguments.values()))
            command(output=output, **arguments)

        # On Python 3.14, `wraps` does not copy annotations that were assigned.
        run_guarded.__annotations__ = command.__annotations__
        return run_guarded

    return decorate


def _iter_paths(values: Iterable[object]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, list):
            yield from _iter_paths(value)
