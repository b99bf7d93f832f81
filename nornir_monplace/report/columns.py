"""Aligned columns as plain text."""

from collections.abc import Collection, Iterable, Sequence
from io import StringIO

from rich.console import Console
from rich.table import Column, Table

# The console width in characters. It exceeds any row, so that no cell wraps.
_CONSOLE_WIDTH = 1_000_000


def format_columns(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left_aligned: Collection[int] = ()
) -> list[str]:
    """A line for the headings and for each row. Columns not in `left_aligned` align right."""
    columns = (
        Column(heading, justify="left" if index in left_aligned else "right")
        for index, heading in enumerate(headings)
    )
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    output = StringIO()
    Console(
        file=output,
        width=_CONSOLE_WIDTH,
        color_system=None,
        force_terminal=False,
        force_jupyter=False,
        markup=False,
        emoji=False,
    ).print(table)
    return [line.rstrip() for line in output.getvalue().splitlines()]
