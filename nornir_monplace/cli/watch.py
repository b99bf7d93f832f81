"""`monplace watch`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nornir_monplace.cli import common
from nornir_monplace.cli.change_options import (
    NORNIR_DRY_RUN,
    ConfirmTimer,
    FormatOption,
    JournalOption,
    show_report,
)
from nornir_monplace.cli.signals import stop_on_signals
from nornir_monplace.errors import ExitCode, InputError

if TYPE_CHECKING:
    from nornir_monplace.model.findings import Finding
    from nornir_monplace.model.outcome import WatchReport

Once = Annotated[
    bool, typer.Option("--once", help="One round, with its exit code, for cron and pipelines.")
]
Commit = Annotated[
    bool, typer.Option("--commit", help="Push new rates. Without it, no device is changed.")
]
Every = Annotated[
    float | None,
    typer.Option("--every", min=0, metavar="SECONDS", help="Between rounds. Default: 300."),
]
Threshold = Annotated[
    str | None,
    typer.Option("--threshold", "-T", metavar="SHARE", help="Retune below this coverage."),
]
HoldDown = Annotated[
    str | None,
    typer.Option("--hold-down", metavar="SECONDS", help="No retune this soon after another."),
]
MaxUnread = Annotated[
    int,
    typer.Option(
        "--max-unread", min=0, help="This many unread devices make a round unknown, not failed."
    ),
]
KeepHistory = Annotated[
    Path | None,
    typer.Option("--keep-history", metavar="DIR", help="Keep each poll's loads, for --history."),
]
StateOption = Annotated[
    Path | None,
    typer.Option("--state", help="The state file. Default: PLAN's name with .watch.json."),
]

MetricsOption = Annotated[
    Path | None,
    typer.Option(
        "--metrics", help="Prometheus metrics. Default: the state file's name with .prom."
    ),
]


def watch(
    plan: common.PlanArgument,
    config: common.Config,
    once: Once = False,
    commit: Commit = False,
    threshold: Threshold = None,
    hold_down: HoldDown = None,
    every: Every = None,
    interval: common.Interval = None,
    demands: common.DemandsOption = None,
    max_unread: MaxUnread = 0,
    keep_history: KeepHistory = None,
    state: StateOption = None,
    metrics: MetricsOption = None,
    journal: JournalOption = None,
    confirm_s: ConfirmTimer = 120,
    templates: common.Templates = None,
    output_format: FormatOption = "table",
) -> None:
    """Poll the devices, and retune their rates when coverage falls below a threshold."""
    from nornir_monplace.files.documents import read_plan
    from nornir_monplace.tasks import watch as loop
    from nornir_monplace.tasks.deploy.journal_lookup import get_network_journal_path
    from nornir_monplace.tasks.inventory.open import open_inventory

    if once and every is not None:
        raise InputError("--every does not apply with --once. Leave one of them out.")
    watched_plan = read_plan(plan)
    state = state or plan.with_name(f"{plan.stem}.watch.json")
    nr = open_inventory(config)
    if commit and nr.data.dry_run:
        common.err.print(NORNIR_DRY_RUN)
    printed_findings: set[Finding] = set()
    # A single round that a signal stops has no verdict.
    exit_code = ExitCode.ABORTED
    with stop_on_signals(
        "Stopping. Ctrl-C again quits at once.", enabled=commit or not once
    ) as stop:
        for report in loop.watch(
            nr,
            watched_plan,
            commit=commit,
            journal=journal or get_network_journal_path(nr, config),
            state=state,
            plan_path=plan,
            metrics=metrics or state.with_name(f"{state.name.removesuffix('.json')}.prom"),
            demands=demands,
            interval_s=interval,
            every_s=None if once else loop.DEFAULT_ROUND_INTERVAL_S if every is None else every,
            threshold=threshold,
            hold_down_s=hold_down,
            max_unread=max_unread,
            keep_history=keep_history,
            confirm_s=confirm_s,
            templates=templates,
            progress=common.show_progress,
            stop=stop,
        ):
            # Print only the findings that the previous round did not have.
            common.print_findings(
                finding
                for finding in report.findings
                if finding not in printed_findings
                if output_format == "json" or not _is_quoted(finding, report)
            )
            printed_findings, exit_code = set(report.findings), report.exit_code
            _show_round(report, output_format)
    if once:
        raise typer.Exit(exit_code)


def _is_quoted(finding: Finding, report: WatchReport) -> bool:
    """Return whether the round's line already has the message and remedy of `finding`."""
    return finding.message in report.message and finding.remedy in report.message


def _show_round(report: WatchReport, output_format: str) -> None:
    if output_format == "json":
        print(report.model_dump_json())
    else:
        print(report)
        if report.push is not None:
            show_report(report.push)
    sys.stdout.flush()
    if report.push is not None:
        common.print_findings(
            finding for outcome in report.push.devices for finding in outcome.findings
        )
        if report.push.dry_run:
            common.err.print("This was a dry run. Add --commit to apply the new rates.")
