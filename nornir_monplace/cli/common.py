"""What the commands share: options, consoles, progress and Ctrl-C.

Nothing heavy is imported here or at the top of a command's module, so that `--help` is quick.
"""

import signal
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeGuard

import typer
from rich.console import Console

from nornir_monplace.cli.signals import stop_on_signals
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list

if TYPE_CHECKING:
    from nornir_monplace.model.findings import Finding


def is_file_output(output: Path | None) -> TypeGuard[Path]:
    """Whether `output` is a file path. None and `-` mean stdout."""
    return output is not None and str(output) != "-"


NetworkArgument = Annotated[
    Path, typer.Argument(metavar="NETWORK", help="A snapshot or a links CSV.")
]
PlanArgument = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan from `monplace plan`.")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="Write here instead of to stdout."),
]
PolicyOption = Annotated[Path | None, typer.Option("--policy", help="A policy file (YAML).")]
DemandsOption = Annotated[
    Path | None, typer.Option("--demands", help="A demands CSV, used instead of an estimate.")
]
_CONFIG = typer.Option("--config", "-c", help="Nornir's config file.")
Config = Annotated[Path, _CONFIG]
OptionalConfig = Annotated[Path | None, _CONFIG]
Hosts = Annotated[
    list[str] | None,
    typer.Option("--host", help="Only these hosts; wildcards allowed. Repeatable."),
]
Groups = Annotated[
    list[str] | None, typer.Option("--group", help="Only hosts in these groups. Repeatable.")
]
Interval = Annotated[
    float | None,
    typer.Option("--interval", min=0, metavar="SECONDS", help="Between the two counter polls."),
]
Templates = Annotated[
    Path | None,
    typer.Option("--templates", help="A folder whose files override the shipped templates."),
]

# Disable markup and emoji codes, so that names from devices are printed literally.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True, soft_wrap=True)

_MAX_FINDINGS_PER_ID = 3
_PROGRESS_INTERVAL_S = 3.0


def write_output(text: str, output: Path | None) -> None:
    """Write `text` atomically to `output`, or to stdout if `output` is None or `-`."""
    from nornir_monplace.files.writing import write_text

    if is_file_output(output):
        write_text(output, text)
    else:
        sys.stdout.write(text)


def print_unread_error(devices: Sequence[str]) -> None:
    err.print(f"error: could not read {format_list(devices, 20)}.", style="red")


def print_incomplete_error(devices: Sequence[str]) -> None:
    err.print(
        (
            "error: the plan cannot be carried out on "
            f"{format_list(devices)}: their configs are refused or marked INCOMPLETE."
        ),
        style="red",
    )


def show_progress(message: str) -> None:
    err.print(message, style="dim")


def print_findings(findings: Iterable[Finding]) -> None:
    """Print `findings` on stderr, at most `_MAX_FINDINGS_PER_ID` in full for each id."""
    findings_by_id: dict[str, list[Finding]] = {}
    for finding in dict.fromkeys(findings):
        findings_by_id.setdefault(finding.id, []).append(finding)
    for finding_id, group in findings_by_id.items():
        label = {"info": "note", "unknown": "warning"}.get(group[0].severity, group[0].severity)
        for finding in group[:_MAX_FINDINGS_PER_ID]:
            err.print(f"{label}: {finding}", style="dim" if label == "note" else "yellow")
        if omitted := group[_MAX_FINDINGS_PER_ID:]:
            locations = ", ".join(dict.fromkeys(finding.location for finding in omitted[:20]))
            err.print(f"{label}: {len(omitted):,} more of {finding_id}: {locations}", style="dim")


@contextmanager
def open_search_deadline() -> Iterator[Deadline]:
    """A deadline that shows progress. The first Ctrl-C ends the search; a second, the command."""
    last_progress_time = time.monotonic()

    def show_throttled_progress(message: str) -> None:
        nonlocal last_progress_time
        if time.monotonic() - last_progress_time >= _PROGRESS_INTERVAL_S:
            last_progress_time = time.monotonic()
            show_progress(message)

    message = "Stopping with the best plan so far. Ctrl-C again quits."
    with stop_on_signals(message, signals=[signal.SIGINT]) as stop:
        yield Deadline(progress=show_throttled_progress, stop=stop)
