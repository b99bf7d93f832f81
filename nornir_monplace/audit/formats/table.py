"""Tables for a terminal or a log."""

import io
import shutil

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nornir_monplace.audit.formats.page import Page, Section
from nornir_monplace.common.formatting import sanitise_text

_STYLES = {
    "pass": "green",
    "fail": "bold red",
    "error": "bold red",
    "unknown": "bold magenta",
    "warning": "yellow",
    "skipped": "dim",
    "info": "dim",
}
# Minimum width of the last column, in characters. Below it, the other columns wrap too.
_MIN_TEXT_COLUMN_WIDTH = 36


def format_page_table(page: Page) -> str:
    text = io.StringIO()
    width = max(shutil.get_terminal_size((120, 24)).columns, 60)
    print_page(page, Console(file=text, width=width, color_system=None, force_jupyter=False))
    return "".join(line.rstrip() + "\n" for line in text.getvalue().splitlines())


def print_page(page: Page, console: Console) -> None:
    """Print `page`. Above 20 rows the title is repeated at the end, so that it stays visible."""
    title = Text(sanitise_text(page.title), style="bold")
    console.print(title)
    if page.subtitle:
        console.print(Text(sanitise_text(page.subtitle)))
    for section in page.sections:
        console.print()
        console.print(Text(section.title, style="bold"))
        console.print(_build_table(section, console.width))
        if section.omitted_row_count:
            console.print(
                Text(f"and {section.omitted_row_count:,} more; --format json has all.", style="dim")
            )
    if sum(len(section.rows) for section in page.sections) > 20:
        console.print()
        console.print(title)


def _build_table(section: Section, width: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    rows = [[sanitise_text(cell) for cell in row] for row in section.rows]
    widths = [max(map(cell_len, column)) for column in zip(section.header, *rows, strict=True)]
    # Names are not wrapped, so that they are searchable, unless the last column would be too
    # narrow.
    fits_width = (
        sum(widths[:-1]) + 2 * len(widths) + min(widths[-1], _MIN_TEXT_COLUMN_WIDTH) <= width
    )
    for position, name in enumerate(section.header, start=1):
        table.add_column(name, overflow="fold", no_wrap=fits_width and position < len(widths))
    has_status_column = section.header[0] in ("Status", "Severity")
    for first, *rest in rows:
        table.add_row(
            Text(first, style=_STYLES[first] if has_status_column else ""), *map(Text, rest)
        )
    return table
