"""What pushes did to devices: enough to finish one or take it back, and never config text."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, Field

from nornir_monplace.model.base import Frozen
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.passive import PassivePlan
from nornir_monplace.model.plan import Intent

# "started": a change may be in force in any part. "applied": it was read back.
EntryState = Literal["started", "applied", "undone"]
Pusher = Literal["push", "watch"]


class Attempt(Frozen):
    """One commit, with what it would leave on the device if we died in the middle of it."""

    # The name of our configuration session, where sessions outlive their connection.
    session: str | None = None
    # The length of its confirm timer, if it has one.
    confirm_s: int | None = None


class JournalEntry(Frozen):
    """One device's part in one push."""

    state: EntryState
    platform: str
    # As it was before this push first changed it.
    before: DeviceConfig
    intent: Intent
    # The commit under way, if there is one.
    attempt: Attempt | None = None
    # Our lines whose ownership marks an undo removed, while the device kept the lines.
    unmarked: tuple[str, ...] = ()
    # True if the push stopped with every managed sampler of `before` still in place.
    old_kept: bool = False


class PushRecord(Frozen):
    """Every run of `push` with one plan, until another plan follows it."""

    plan_sha256: str
    started: AwareDatetime
    by: Pusher = "push"
    # The user's templates, which an undo needs too.
    templates: str | None = None
    # The plan's file, relative to the journal's directory.
    plan_path: str | None = None
    # The digest of the plan whose rates this push changes, or restores as a watch left them.
    retune_of: str | None = None
    # For a retune: its coverage, and the monitors of the devices that it changes.
    retuned: PassivePlan | None = None
    devices: dict[str, JournalEntry] = Field(default_factory=dict)

    @property
    def active_entries(self) -> dict[str, JournalEntry]:
        """The entries that an undo still needs."""
        return {name: entry for name, entry in self.devices.items() if entry.state != "undone"}


@dataclass(frozen=True)
class PushSource:
    """Where a push comes from. The fields are as in `PushRecord`."""

    by: Pusher = "push"
    plan_path: Path | None = None
    retune_of: str | None = None
    retuned: PassivePlan | None = None


class Journal(Frozen):
    format: Literal[1] = 1
    # Oldest first.
    pushes: tuple[PushRecord, ...]
