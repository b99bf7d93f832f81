"""The write-ahead journal on disk, which is written before each commit."""

import json
import os
import re
import threading
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path

from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import parse_document
from nornir_monplace.files.text import read_text
from nornir_monplace.files.writing import write_text
from nornir_monplace.model.journal import Journal, JournalEntry, PushRecord, PushSource
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.plan_digest import compute_plan_sha256
from nornir_monplace.tasks.deploy.plan_archive import archive_plan, delete_archived_plan

# Maximum number of consecutive retune records. Beyond it the oldest two are merged, so that a
# long-running watch does not grow the journal without bound.
MAX_RETUNE_RECORDS = 20


def read_journal(path: Path) -> Journal:
    text = read_text(path)
    try:
        return parse_document(text, str(path), Journal)
    except InputError:
        _refuse_if_truncated(path, text)
        raise


def is_journal(text: str) -> bool:
    """Whether `text` starts like a journal, so that a truncated one is recognised too."""
    return bool(re.match(r'\s*\{\s*("format"\s*:\s*\d+\s*,\s*)?"pushes"', text))


def _refuse_if_truncated(path: Path, text: str) -> None:
    try:
        json.loads(text)
    except ValueError, RecursionError:
        raise InputError(
            f"{path}: the journal is cut short or damaged. Restore it from a backup, or move it "
            "aside: a push works without it, but the pushes that it held cannot be undone."
        ) from None


class JournalFile:
    """A journal that worker threads share. Pushes are counted from 0."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.pushes: list[PushRecord] = []
        if path is not None and path.exists():
            self.pushes = list(read_journal(path).pushes)
        self._state_lock, self._write_lock = threading.Lock(), threading.Lock()
        self._recorded_sequence = self._written_sequence = 0
        # The whole file is written for every commit, so each entry is serialised only once.
        self._serialised_entries: dict[tuple[int, str], str] = {}
        self._active_plan: Plan | None = None
        self._needs_archiving = False
        self._dropped_digests: set[str] = set()

    def begin_push(self, plan: Plan, templates: Path | None, source: PushSource) -> int:
        """Return the index of the push that `plan` continues, or of a new one, without writing."""
        with self._state_lock:
            if self._active_plan is plan:
                return len(self.pushes) - 1
            if self._active_plan is not None:
                raise InputError(f"{self.path}: in use for another plan. Wait for that to end.")
            while self.pushes and not self.pushes[-1].active_entries:
                self._dropped_digests.add(self.pushes.pop().plan_sha256)
            if source.by == "watch":
                self.pushes = _merge_old_retunes(self.pushes)
            digest = compute_plan_sha256(plan)
            if not self.pushes or self.pushes[-1].plan_sha256 != digest:
                now = datetime.now(UTC).replace(microsecond=0)
                self.pushes.append(
                    PushRecord(
                        plan_sha256=digest,
                        started=now,
                        by=source.by,
                        retune_of=source.retune_of,
                        retuned=source.retuned,
                    )
                )
            update = {}
            if templates is not None:
                update["templates"] = str(templates.resolve())
            if source.plan_path is not None and self.path is not None:
                directory = self.path.resolve().parent
                update["plan_path"] = os.path.relpath(source.plan_path.resolve(), directory)
            self.pushes[-1] = self.pushes[-1].model_copy(update=update)
            self._active_plan, self._needs_archiving = plan, source.by == "push"
            return len(self.pushes) - 1

    def resolve_plan_path(self, record: PushRecord) -> Path | None:
        if record.plan_path is None or self.path is None:
            return None
        return (self.path.resolve().parent / record.plan_path).resolve()

    def list_devices(self, since: int = 0) -> list[str]:
        """The devices that have an entry to undo in the pushes from index `since` on."""
        return sorted({name for record in self.pushes[since:] for name in record.active_entries})

    def get_device_entry(self, push: int, device: str) -> JournalEntry | None:
        """The device's entry in a push, unless it has been undone."""
        entry = self.pushes[push].devices.get(device)
        return entry if entry and entry.state != "undone" else None

    def list_device_entries(self, device: str, since: int = 0) -> list[tuple[int, JournalEntry]]:
        """The device's entries that are not undone, newest first."""
        pushes = reversed(range(since, len(self.pushes)))
        return [(push, entry) for push in pushes if (entry := self.get_device_entry(push, device))]

    def record_entry(self, push: int, device: str, entry: JournalEntry) -> None:
        """Store `entry` for `device` in `push`, and block until it is on disk."""
        self._record_entries(device, {push: entry})

    def close_entries(self, pushes: Iterable[int], device: str) -> None:
        """Mark the device's entries in these pushes as undone, all or none."""
        update = {"state": "undone", "attempt": None}
        entries = {i: self.pushes[i].devices[device].model_copy(update=update) for i in pushes}
        self._record_entries(device, entries)

    def _record_entries(self, device: str, entries: Mapping[int, JournalEntry]) -> None:
        assert self.path is not None, "a journal without a file is for dry runs"
        with self._state_lock:
            if self._needs_archiving:
                self._update_archive(self.path)
            for push, entry in entries.items():
                devices = {**self.pushes[push].devices, device: entry}
                self.pushes[push] = self.pushes[push].model_copy(update={"devices": devices})
                self._serialised_entries.pop((push, device), None)
            self._recorded_sequence += 1
            sequence_number = self._recorded_sequence
        # Group commit: one write covers every entry recorded during the previous write.
        with self._write_lock:
            if self._written_sequence < sequence_number:
                with self._state_lock:
                    latest = self._recorded_sequence
                    pushes = ",\n".join(self._serialise_push(i) for i in range(len(self.pushes)))
                write_text(self.path, f'{{"format": 1, "pushes": [\n{pushes}\n]}}\n')
                self._written_sequence = latest

    def amend_entry(self, push: int, device: str, **fields: object) -> None:
        self.record_entry(push, device, self.pushes[push].devices[device].model_copy(update=fields))

    def _update_archive(self, path: Path) -> None:
        assert self._active_plan is not None
        archive_plan(path, self._active_plan, self.pushes[-1].plan_sha256)
        for digest in self._dropped_digests - {record.plan_sha256 for record in self.pushes}:
            delete_archived_plan(path, digest)
        self._needs_archiving = False

    def _serialise_push(self, push: int) -> str:
        record = self.pushes[push]
        for device, entry in record.devices.items():
            if (push, device) not in self._serialised_entries:
                text = entry.model_dump_json(exclude_defaults=True)
                self._serialised_entries[push, device] = f"  {json.dumps(device)}: {text}"
        heading = record.model_dump_json(exclude={"devices"}, exclude_none=True).removesuffix("}")
        entries = ",\n".join(self._serialised_entries[push, device] for device in record.devices)
        return f' {heading},"devices":{{\n{entries}\n }}}}'


def _merge_old_retunes(pushes: list[PushRecord]) -> list[PushRecord]:
    """Merge the oldest two of `MAX_RETUNE_RECORDS` consecutive retunes, to be undone together."""
    retunes = pushes[-MAX_RETUNE_RECORDS:]
    if len(retunes) < MAX_RETUNE_RECORDS or any(record.by != "watch" for record in retunes):
        return pushes
    first, second, *rest = retunes
    devices = first.active_entries
    for name, entry in second.active_entries.items():
        if earlier := devices.get(name):
            entry = entry.model_copy(update={"before": earlier.before})
        devices[name] = entry
    update: dict[str, object] = {"devices": devices, "started": first.started}
    if first.retuned and second.retuned:
        monitors = [m for m in first.retuned.monitors if m.device not in second.active_entries]
        monitors += [m for m in second.retuned.monitors if m.device in second.active_entries]
        update["retuned"] = second.retuned.model_copy(update={"monitors": tuple(monitors)})
    return [*pushes[:-MAX_RETUNE_RECORDS], second.model_copy(update=update), *rest]
