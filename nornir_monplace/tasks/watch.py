"""The control loop on real devices: poll, evaluate, and retune when coverage has fallen."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from nornir.core import Nornir

from nornir_monplace.errors import InputError, MonplaceError
from nornir_monplace.files.documents import read_document, read_plan
from nornir_monplace.files.policy import apply_policy_overrides
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.outcome import WatchReport
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.plan_digest import compute_plan_sha256
from nornir_monplace.tasks.deploy.job import CONFIRM_S, check_confirm_timer, ignore_progress
from nornir_monplace.tasks.deploy.journal import JournalFile
from nornir_monplace.tasks.deploy.journal_lookup import find_plan_push
from nornir_monplace.tasks.deploy.locks import lock_file
from nornir_monplace.tasks.deploy.push import list_planned_hosts
from nornir_monplace.tasks.deploy.push_device import check_pushable
from nornir_monplace.tasks.watch_files import WatchFiles
from nornir_monplace.tasks.watch_retune import RetunePusher
from nornir_monplace.tasks.watch_round import Watcher, WatchStopped

DEFAULT_ROUND_INTERVAL_S = 300.0
_MAX_ROUND_INTERVAL_S = 31 * 86_400


def watch(
    nr: Nornir,
    plan: Plan,
    *,
    commit: bool = False,
    journal: str | Path | None = None,
    state: str | Path | None = None,
    demands: Demands | str | Path | None = None,
    interval_s: float | None = None,
    every_s: float | None = DEFAULT_ROUND_INTERVAL_S,
    threshold: float | str | None = None,
    hold_down_s: float | str | None = None,
    max_unread: int = 0,
    keep_history: str | Path | None = None,
    plan_path: str | Path | None = None,
    metrics: str | Path | None = None,
    confirm_s: int = CONFIRM_S,
    templates: str | Path | None = None,
    progress: Callable[[str], None] = ignore_progress,
    stop: threading.Event | None = None,
) -> Iterator[WatchReport]:
    """Poll the plan's devices repeatedly, and yield a report for each round.

    Args:
        nr: The hosts to watch.
        plan: The deployed plan.
        commit: Push new rates. Requires `journal` and `state`. Nornir's own dry run overrides it.
        journal: The file that records each change before it is made.
        state: The file that persists the hold-down across restarts.
        demands: Used instead of an estimate. A file is read again in each round.
        interval_s: The time between a round's two counter polls.
        every_s: The time between the starts of two rounds, or None for a single round.
        threshold: Overrides the policy's retune threshold.
        hold_down_s: Overrides the policy's hold-down.
        max_unread: Up to this many unread devices make a round `unknown`, and more `failed`.
        keep_history: A directory to add each poll's loads to, for `read_history`.
        plan_path: The plan's file. The deployed rates and a proposed plan are written next to it.
            By default, the file that the journal has for the plan's push.
        metrics: A file to write Prometheus metrics to in each round.
        confirm_s: The confirm timer, where the driver has one; 0 for none.
        templates: A directory whose files override the bundled templates.
        progress: Called with a line for each step.
        stop: Once it is set, no more devices are changed and the loop ends.

    Returns:
        An iterator of reports. A failed round yields a report, and the loop continues.

    Raises:
        InputError: If an argument, or an input of the first round, is invalid.
    """
    commit = commit and not nr.data.dry_run
    if commit and (journal is None or state is None):
        raise InputError(
            f"commit=True requires `journal` and `state` paths; "
            f"got journal={journal!r}, state={state!r}."
        )
    if every_s is not None and not 0 <= every_s <= _MAX_ROUND_INTERVAL_S:
        raise InputError(
            f"every_s (--every) must be from 0 to {_MAX_ROUND_INTERVAL_S:,} seconds; got {every_s}."
        )
    if max_unread < 0:
        raise InputError(f"max_unread is {max_unread}. Give 0 or more.")
    check_confirm_timer(confirm_s)
    names = set(list_planned_hosts(nr, plan))
    nr, stop = nr.filter(filter_func=lambda host: host.name in names), stop or threading.Event()
    original, plan_path = _find_original_plan(
        plan, _convert_path(plan_path), _convert_path(journal)
    )
    watched = _build_watched_plan(original, threshold=threshold, hold_down_s=hold_down_s)
    check_pushable(original, templates)
    files = WatchFiles(
        plan_path=plan_path,
        state_path=_convert_path(state),
        metrics_path=_convert_path(metrics),
        history_directory=_convert_path(keep_history),
    )
    pusher = RetunePusher(
        nr=nr,
        plan_sha256=compute_plan_sha256(original),
        files=files,
        commit=commit,
        journal=_convert_path(journal),
        confirm_s=confirm_s,
        templates=_convert_path(templates),
        progress=progress,
        stop=stop,
    )
    watcher = Watcher(
        nr=nr,
        original=original,
        plan=watched,
        files=files,
        pusher=pusher,
        demands=demands,
        interval_s=interval_s,
        max_unread=max_unread,
        get_time=_get_current_time,
        progress=progress,
        stop=stop,
    )
    return _iter_rounds(watcher, every_s)


def watch_once(nr: Nornir, plan: Plan, **options: Any) -> WatchReport:
    """Run one round of `watch`, for cron and pipelines.

    Args:
        nr: The hosts to watch.
        plan: The deployed plan.
        **options: The keyword arguments of `watch`, except `every_s`.

    Returns:
        The round's report, with status `unknown` if it was stopped.

    Raises:
        InputError: If an argument or input is invalid.
    """
    reports = list(watch(nr, plan, every_s=None, **options))
    message = "The round was stopped before it had a result."
    return (
        reports[0]
        if reports
        else WatchReport(at=_get_current_time(), status="unknown", message=message)
    )


def _find_original_plan(
    plan: Plan, plan_path: Path | None, journal_path: Path | None
) -> tuple[Plan, Path | None]:
    """`plan` without the retuned rates that `read_plan` applied, and its file if that is known."""
    if plan_path is None:
        journal = JournalFile(journal_path)
        index = find_plan_push(journal.pushes, plan)
        plan_path = None if index is None else journal.resolve_plan_path(journal.pushes[index])
    if plan_path is None or not plan_path.is_file():
        return plan, None
    return read_document(plan_path, Plan) if read_plan(plan_path) == plan else plan, plan_path


def _convert_path(path: str | Path | None) -> Path | None:
    return None if path is None else Path(path)


def _build_watched_plan(plan: Plan, **options: float | str | None) -> Plan:
    """Return `plan` without its active section, with `options` applied and `adopt` off."""
    if plan.passive is None or plan.policy.measuring.monitor != "sampler":
        raise InputError("The plan has no samplers, so there are no rates to watch.")
    overrides = {key: value for key, value in options.items() if value is not None}
    policy = apply_policy_overrides(
        plan.policy, {"passive": overrides | {"adopt": False}}, "the options of watch"
    )
    return plan.model_copy(update={"policy": policy, "active": None})


def _iter_rounds(watcher: Watcher, every_s: float | None) -> Iterator[WatchReport]:
    files, is_first = watcher.files, True
    with nullcontext() if files.state_path is None else lock_file(files.state_path, "watch"):
        files.load_state(watcher.pusher.plan_sha256)
        while not watcher.stop.is_set():
            started_s = time.monotonic()
            files.findings.clear()
            try:
                report = watcher.run_round()
            except WatchStopped:
                return
            except MonplaceError as error:
                if is_first and isinstance(error, InputError):
                    raise
                report = watcher.report_unmeasured("failed", str(error))
            files.store_metrics(report)
            findings = tuple(dict.fromkeys((*report.findings, *files.findings)))
            yield report.model_copy(update={"findings": findings})
            if every_s is None:
                return
            is_first = False
            watcher.stop.wait(started_s + every_s - time.monotonic())


def _get_current_time() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
