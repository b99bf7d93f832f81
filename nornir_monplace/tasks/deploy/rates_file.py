"""Keeping each watched plan's rates file equal to the retunes that the journal has in force."""

from collections.abc import Sequence

from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import get_rates_path, write_document
from nornir_monplace.model.journal import PushRecord
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.rates_in_force import RatesInForce
from nornir_monplace.tasks.deploy.journal import JournalFile


def update_rates_files(journal: JournalFile) -> None:
    """Write each retuned plan's rates file, or delete it if `journal` has no applied retune.

    Raises InputError if a file cannot be written or deleted.
    """
    digests = {
        plan_path: record.retune_of
        for record in list(journal.pushes)
        if record.retune_of and (plan_path := journal.resolve_plan_path(record))
    }
    for plan_path, digest in digests.items():
        path, rates = get_rates_path(plan_path), _collect_rates(journal.pushes, digest)
        if rates.monitors and plan_path.is_file():
            write_document(path, rates)
            continue
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be deleted ({error.strerror}).") from None


def _collect_rates(pushes: Sequence[PushRecord], plan_sha256: str) -> RatesInForce:
    by_device: dict[str, list[Monitor]] = {}
    metrics = None
    for record in pushes:
        applied = {name for name, entry in record.devices.items() if entry.state == "applied"}
        if record.plan_sha256 == plan_sha256:  # the plan's original rates were pushed
            by_device = {name: by_device[name] for name in by_device.keys() - applied}
            metrics = metrics if by_device else None
        elif record.retune_of == plan_sha256 and record.retuned:
            by_device |= {name: [] for name in applied}
            for monitor in record.retuned.monitors:
                if monitor.device in applied:
                    by_device[monitor.device].append(monitor)
            if applied >= {monitor.device for monitor in record.retuned.monitors}:
                metrics = record.retuned.model_copy(update={"monitors": ()})
    monitors = tuple(monitor for name in sorted(by_device) for monitor in by_device[name])
    return RatesInForce(plan_sha256=plan_sha256, monitors=monitors, metrics=metrics)
