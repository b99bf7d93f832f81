"""Which journal belongs to a network, and which of its pushes belongs to a plan."""

from collections.abc import Sequence
from pathlib import Path

from nornir.core import Nornir

from nornir_monplace.model.journal import PushRecord
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.plan_digest import compute_plan_sha256
from nornir_monplace.tasks.deploy.journal import JournalFile


def get_network_journal_path(nr: Nornir, config_path: str | Path) -> Path:
    """Return the default journal path, which all configs of one inventory share.

    Args:
        nr: The Nornir object.
        config_path: Nornir's config file, which identifies an inventory without a host file.

    Returns:
        The absolute path: `hosts.journal.json` for `hosts.yaml`.
    """
    host_file = nr.config.inventory.options.get("host_file")
    return _get_sibling_journal_path(Path(host_file or config_path).resolve())


def find_original_digest(pushes: Sequence[PushRecord], plan: Plan) -> str | None:
    """Return the un-retuned digest of `plan` if it has the rates of a retune in `pushes`."""
    retuned = plan.passive and plan.passive.retuned
    matches = (
        r.retune_of for r in pushes if retuned and r.retuned and r.retuned.retuned == retuned
    )
    return next(matches, None)


def find_plan_push(pushes: Sequence[PushRecord], plan: Plan) -> int | None:
    """The index of the plan's last push, or of its first retune if it needed no push."""
    digest = find_original_digest(pushes, plan) or compute_plan_sha256(plan)
    indexes = [index for index, record in enumerate(pushes) if record.plan_sha256 == digest]
    if indexes:
        return indexes[-1]
    return next((index for index, record in enumerate(pushes) if record.retune_of == digest), None)


def locate_push(
    plan: Plan, plan_path: Path, journal_path: Path, *, search_plan_directory: bool
) -> tuple[Path, int | None]:
    """The journal and the push index that `undo PLAN` means; None if the plan was never pushed.

    A match by content wins over a match by path, which finds the push of a replaced plan file.
    Release 0.1 and its runbooks kept a journal beside each plan.
    """
    sibling_path = _get_sibling_journal_path(plan_path)
    paths = [journal_path, sibling_path] if search_plan_directory else [journal_path]
    journals = {path: JournalFile(path) for path in paths if path.is_file()}
    by_content = [
        (path, index)
        for path, journal in journals.items()
        if (index := find_plan_push(journal.pushes, plan)) is not None
    ]
    if by_content:
        return max(by_content, key=lambda match: bool(journals[match[0]].list_devices(match[1])))
    for path, journal in journals.items():
        for index, record in reversed(list(enumerate(journal.pushes))):
            source = journal.resolve_plan_path(record)
            is_same_file = source == plan_path.resolve() if source else path == sibling_path
            if record.by == "push" and is_same_file:
                return path, _find_restored_push(journal.pushes, index)
    return journal_path, None


def _find_restored_push(pushes: Sequence[PushRecord], index: int) -> int:
    """Return the last earlier push of the plan that `pushes[index]` retunes, or else `index`."""
    digest = pushes[index].retune_of
    return max((i for i in range(index) if pushes[i].plan_sha256 == digest), default=index)


def _get_sibling_journal_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.journal.json")
