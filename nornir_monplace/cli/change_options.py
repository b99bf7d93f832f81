"""Options and output shared by the commands that change devices."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nornir_monplace.cli import formats
from nornir_monplace.cli.common import out

if TYPE_CHECKING:
    from nornir_monplace.model.outcome import PushReport


FormatOption = Annotated[
    formats.TableOrJson, formats.build_format_option("How to print the result.")
]
JournalOption = Annotated[
    Path | None,
    typer.Option(
        "--journal", help="The journal. Default: hosts.journal.json beside the inventory."
    ),
]
ConfirmTimer = Annotated[
    int,
    typer.Option(
        "--confirm-timer",
        metavar="SECONDS",
        help="A commit that is not confirmed reverts after this, where the driver can. 0: never.",
    ),
]

NORNIR_DRY_RUN = "Nornir is set to a dry run, which overrides --commit: no device is changed."
_DIFF_STYLES = {"+": "green", "-": "red", "!": "dim"}


def show_report(report: PushReport) -> None:
    from rich.table import Table

    from nornir_monplace.model.outcome import FILTERED_OUT

    table = Table("Device", "Status", "Detail", box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for outcome in report.devices:
        if outcome.message == FILTERED_OUT:
            continue  # the summary counts it
        if outcome.diff and (report.dry_run or outcome.changed):
            out.print(f"=== {outcome.device}", style="bold", soft_wrap=True)
            for line in outcome.diff.splitlines():
                out.print(line, style=_DIFF_STYLES.get(line[0]), soft_wrap=True)
            out.print()
        style = "red" if outcome.failed else None
        table.add_row(outcome.device, outcome.status, outcome.message, style=style)
    out.print(table)
    out.print(report.summary)
