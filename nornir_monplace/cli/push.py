"""`monplace push` and `monplace undo`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nornir_monplace.cli.change_options import (
    NORNIR_DRY_RUN,
    ConfirmTimer,
    FormatOption,
    JournalOption,
    show_report,
)
from nornir_monplace.cli.common import (
    Config,
    Groups,
    Hosts,
    PlanArgument,
    Templates,
    err,
    print_findings,
    show_progress,
    write_output,
)
from nornir_monplace.cli.signals import stop_on_signals
from nornir_monplace.errors import InputError

if TYPE_CHECKING:
    from nornir.core import Nornir

    from nornir_monplace.model.outcome import PushReport
    from nornir_monplace.model.plan import Plan


_STOP_MESSAGE = "Finishing the devices under way. Ctrl-C again quits at once."

Commit = Annotated[
    bool, typer.Option("--commit", help="Change the devices. Without it, nothing is written.")
]


def push(
    plan: PlanArgument,
    config: Config,
    commit: Commit = False,
    adopt: Annotated[
        bool, typer.Option("--adopt", help="Change or remove sampling that others set up.")
    ] = False,
    canary: Annotated[
        str | None, typer.Option("--canary", metavar="HOST", help="Change this device first.")
    ] = None,
    max_failures: Annotated[
        int, typer.Option("--max-failures", min=1, help="Stop once this many devices have failed.")
    ] = 1,
    confirm_s: ConfirmTimer = 120,
    journal: JournalOption = None,
    templates: Templates = None,
    hosts: Hosts = None,
    groups: Groups = None,
    output_format: FormatOption = "table",
) -> None:
    """Show what a plan would change on the devices, or change it with --commit."""
    from nornir_monplace.files.documents import read_plan
    from nornir_monplace.tasks.deploy.journal_lookup import get_network_journal_path
    from nornir_monplace.tasks.deploy.push import push as push_plan

    desired = read_plan(plan)
    nr, unfiltered = _open_inventories(config, hosts, groups)
    with stop_on_signals(_STOP_MESSAGE, enabled=commit) as stop:
        result = push_plan(
            nr,
            desired,
            commit=commit,
            journal=journal or get_network_journal_path(nr, config),
            adopt=adopt,
            canary=canary,
            max_failures=max_failures,
            confirm_s=confirm_s,
            templates=templates,
            inventory=unfiltered,
            plan_path=plan,
            progress=show_progress,
            stop=stop,
        )
        _show_result(result.report, output_format, commit)
    raise typer.Exit(result.report.exit_code)


def undo(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="JOURNAL-or-PLAN",
            help="A journal: its last push. A plan: its push, and every later one in its journal.",
        ),
    ],
    config: Config,
    commit: Commit = False,
    since: Annotated[
        int | None,
        typer.Option("--since", min=1, metavar="N", help="The journal's push N and all later."),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Also where our sampling has changed since, or coverage would fall."
        ),
    ] = False,
    confirm_s: ConfirmTimer = 120,
    journal: JournalOption = None,
    templates: Templates = None,
    hosts: Hosts = None,
    groups: Groups = None,
    output_format: FormatOption = "table",
) -> None:
    """Show what taking a push back would change, or take it back with --commit."""
    from nornir_monplace.files.documents import parse_document
    from nornir_monplace.files.text import read_text
    from nornir_monplace.model.plan import Plan
    from nornir_monplace.tasks.deploy.journal import is_journal
    from nornir_monplace.tasks.deploy.journal_lookup import get_network_journal_path
    from nornir_monplace.tasks.deploy.locks import lock_file
    from nornir_monplace.tasks.deploy.undo import undo as undo_push

    if source.name.endswith(".journal.json") and not source.exists():
        default = get_network_journal_path(_open_inventories(config, None, None)[0], config)
        raise InputError(f"{source}: no such journal. This network's default is {default}.")
    text = read_text(source)
    plan = None
    if not is_journal(text) and (not source.name.endswith(".journal.json") or '"policy"' in text):
        plan = parse_document(text, str(source), Plan)
    elif journal is not None:
        raise InputError(f"{source}: is itself a journal. Leave --journal out.")
    nr, unfiltered = _open_inventories(config, hosts, groups)
    network_journal = get_network_journal_path(nr, config)
    journal_path, first_push = source, since
    if plan is not None:
        journal_path, first_push = _locate_push(plan, source, journal, network_journal, since)
    # The undo of another journal must not overlap a push with the network's journal either.
    is_other_journal = network_journal.exists() and journal_path.resolve() != network_journal
    with (
        lock_file(network_journal, "push or undo")
        if commit and is_other_journal
        else nullcontext(),
        stop_on_signals(_STOP_MESSAGE, enabled=commit) as stop,
    ):
        result = undo_push(
            nr,
            journal_path,
            commit=commit,
            since=first_push,
            force=force,
            confirm_s=confirm_s,
            templates=templates,
            inventory=unfiltered,
            progress=show_progress,
            stop=stop,
        )
        _show_result(result.report, output_format, commit)
    raise typer.Exit(result.report.exit_code)


def _locate_push(
    plan: Plan, plan_path: Path, journal: Path | None, network_journal: Path, since: int | None
) -> tuple[Path, int]:
    """Return the journal path and the number of the first push that `undo PLAN` reverts."""
    from nornir_monplace.tasks.deploy.journal import JournalFile
    from nornir_monplace.tasks.deploy.journal_lookup import find_plan_push, locate_push
    from nornir_monplace.tasks.deploy.plan_archive import get_archive_path

    path, index = locate_push(
        plan, plan_path, journal or network_journal, search_plan_directory=journal is None
    )
    if since is not None or not path.is_file():
        return path, since or 1
    if index is None:
        raise InputError(
            f"{path}: holds no push of this plan. "
            "To take back the last push that it does hold, undo the journal itself."
        )
    pushes = JournalFile(path).pushes
    if find_plan_push(pushes, plan) is None:
        copy = get_archive_path(path, pushes[index].plan_sha256)
        err.print(
            f"note: {plan_path} has been replaced since it was pushed. This undo is of the plan "
            f"that was pushed from it at {pushes[index].started:%Y-%m-%d %H:%M} UTC"
            + (f", which is kept in {copy}." if copy.is_file() else ".")
        )
    return path, index + 1


def _open_inventories(
    config: Path, hosts: list[str] | None, groups: list[str] | None
) -> tuple[Nornir, Nornir]:
    """Return the inventory filtered by `hosts` and `groups`, and the unfiltered one."""
    from nornir_monplace.tasks.inventory.open import open_inventory

    unfiltered = open_inventory(config)
    nr = open_inventory(config, hosts, groups) if hosts or groups else unfiltered
    return nr, unfiltered


def _show_result(report: PushReport, output_format: str, commit_requested: bool) -> None:
    from nornir_monplace.files.documents import format_document

    print_findings(finding for outcome in report.devices for finding in outcome.findings)
    if output_format == "json":
        write_output(format_document(report), None)
    else:
        show_report(report)
    if report.dry_run and commit_requested:
        err.print(NORNIR_DRY_RUN)
    elif report.dry_run and "would-change" in report.statuses.values():
        err.print("This was a dry run. Add --commit to apply it.")
    elif report.action == "push" and report.journal and any(o.changed for o in report.devices):
        err.print(f"To take it back: monplace undo {report.journal} -c CONFIG --commit")
