"""Running a task over many devices, and a result in which every one of them has a status."""

import logging
from collections.abc import Callable, Collection, Iterable
from typing import Any, Literal

from nornir.core import Nornir
from nornir.core.inventory import Host
from nornir.core.task import AggregatedResult, MultiResult, Result

from nornir_monplace.errors import DeviceError, InputError, MonplaceError
from nornir_monplace.model.outcome import FILTERED_OUT, DeviceOutcome, PushReport
from nornir_monplace.tasks.deploy.job import Job


class PushResult(AggregatedResult):
    """A result per device for `print_result`, and the same as one value in `report`."""

    def __init__(
        self,
        nr: Nornir,
        action: Literal["push", "undo"],
        job: Job,
        outcomes: Iterable[DeviceOutcome],
    ) -> None:
        super().__init__(action)
        path = job.journal.path
        self.report = PushReport(
            action=action,
            dry_run=not job.commit,
            journal=str(path) if path and path.exists() else None,
            devices=tuple(sorted(outcomes, key=lambda outcome: outcome.device)),
        )
        for outcome in self.report.devices:
            host = nr.inventory.hosts.get(outcome.device) or Host(outcome.device)
            level = logging.ERROR if outcome.failed else logging.INFO
            self[outcome.device] = MultiResult(action)
            self[outcome.device].append(
                build_task_result(host, outcome, name=action, severity_level=level)
            )


def run_on_hosts(
    nr: Nornir, names: Collection[str], task: Callable[..., Result], job: Job, **arguments: Any
) -> dict[str, DeviceOutcome]:
    """Run `task` on the hosts `names`, failed ones included, ignoring `raise_on_error`."""
    if not names:
        return {}
    selected = nr.filter(filter_func=lambda host: host.name in names)
    results = selected.run(task, on_failed=True, raise_on_error=False, job=job, **arguments)
    return {name: _extract_outcome(name, results.get(name), job) for name in names}


def _extract_outcome(name: str, results: MultiResult | None, job: Job) -> DeviceOutcome:
    if results and (outcome := getattr(results[0], "outcome", None)):
        return outcome
    cause = type(results[0].exception).__name__ if results else "no result from the runner"
    message = f"Its task ended unexpectedly ({cause})."
    # A journal entry is written before anything is sent to a device.
    if job.commit and any(
        entry.state == "started" for _, entry in job.journal.list_device_entries(name)
    ):
        message += " Run `monplace undo` to see what is left."
        return DeviceOutcome(device=name, status="needs-undo", message=message, changed=True)
    return DeviceOutcome(device=name, status="failed", message=message)


def check_inventory(inventory: object) -> None:
    if inventory is not None and not isinstance(inventory, Nornir):
        raise InputError(
            f"`inventory` must be the unfiltered Nornir object; got {type(inventory).__name__}."
        )


def build_absent_outcome(name: str, inventory: Nornir | None) -> DeviceOutcome:
    """Return `skipped` if `name` is in the unfiltered `inventory`, and otherwise `missing`."""
    if inventory is not None and name in inventory.inventory.hosts:
        return DeviceOutcome(device=name, status="skipped", message=FILTERED_OUT)
    cause = (
        "Not in the inventory" if inventory is not None else "Not in the inventory, or filtered out"
    )
    return DeviceOutcome(device=name, status="missing", message=f"{cause}.")


def build_task_result(host: Host, outcome: DeviceOutcome, **attributes: Any) -> Result:
    """Wrap `outcome` in a `Result`. As in Nornir, a dry run with a diff counts as `changed`."""
    return Result(
        host=host,
        result=str(outcome),
        diff=outcome.diff,
        changed=outcome.changed or outcome.status == "would-change",
        failed=outcome.failed,
        exception=_build_exception(outcome),
        outcome=outcome,
        **attributes,
    )


def _build_exception(outcome: DeviceOutcome) -> MonplaceError | None:
    """Return an error for a failed `outcome`. The driver's exception may quote secrets."""
    if not outcome.failed:
        return None
    error_type = InputError if outcome.status in ("stale", "refused", "missing") else DeviceError
    return error_type(f"{outcome.device}: {outcome}")
