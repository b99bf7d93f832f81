"""Convert a device's journal entries to rollback steps, and detect drift that blocks them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.journal import JournalEntry, PushRecord
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms.change.staleness import (
    find_managed_drift,
    find_missing_managed_monitoring,
    find_partial_push_drift,
    find_removed_managed_samplers,
)


class UndoStep(NamedTuple):
    # The indexes of the pushes that this step reverts, newest first.
    pushes: tuple[int, ...]
    # The journal entries of `pushes`, merged into one.
    entry: JournalEntry


def build_undo_steps(
    history: Sequence[tuple[int, JournalEntry]], pushes: Sequence[PushRecord]
) -> list[UndoStep]:
    """Merge consecutive entries, newest first, so that the configs between them are skipped.

    Adopted sampling can only be restored from the `before` of the push that adopted it.
    """
    steps: list[UndoStep] = []
    for push, entry in history:
        if steps and (
            not (entry.intent.adopt or steps[-1].entry.intent.adopt)
            and entry.intent.profile == steps[-1].entry.intent.profile
            and pushes[push].templates == pushes[steps[-1].pushes[0]].templates
        ):
            newer_pushes, newer = steps.pop()
            update = {
                "before": entry.before,
                "intent": _merge_intents(entry.intent, newer.intent),
                "unmarked": (*entry.unmarked, *newer.unmarked),
            }
            steps.append(UndoStep((*newer_pushes, push), newer.model_copy(update=update)))
        else:
            steps.append(UndoStep((push,), entry))
    return steps


def _merge_intents(older: Intent, newer: Intent) -> Intent:
    """Return the union of the ports and probes of `older` and `newer`. A rollback needs
    no rates.
    """
    update: dict[str, object] = {"collectors": newer.collectors or older.collectors}
    if older.monitors is not None or newer.monitors is not None:
        monitors = (*(older.monitors or ()), *(newer.monitors or ()))
        by_port = {(m.interface, m.direction): m for m in monitors if not m.foreign}
        # Use a single rate, since some platforms support only one.
        rate = {"rate": max((monitor.rate for monitor in by_port.values()), default=1)}
        update["monitors"] = tuple(monitor.model_copy(update=rate) for monitor in by_port.values())
    if older.probes is not None or newer.probes is not None:
        by_id = {probe.id: probe for probe in (*(older.probes or ()), *(newer.probes or ()))}
        update["probes"] = tuple(by_id.values())
    return newer.model_copy(update=update)


def find_undo_drift(entries: Sequence[JournalEntry], config: DeviceConfig) -> list[str]:
    """Describe the external changes made between `entries` (newest first) or since, up
    to `config`.
    """
    newest, name = entries[0], config.routing.hostname
    for entry in entries:
        if name and (old_name := entry.before.routing.hostname) and old_name != name:
            return [f"it is called {name}, not {old_name}"]
    if newest.state == "started":
        stored_form = config.monitoring.model_dump()
        is_reverted = any(stored_form == e.before.monitoring.model_dump() for e in entries)
        # An interrupted undo leaves the collectors of any of the entries.
        drifts = [list(find_partial_push_drift(e.before, config, newest.intent)) for e in entries]
        drift = [] if is_reverted else min(drifts, key=len)
    else:
        drift = [
            *find_managed_drift(newest.before, config, newest.intent),
            *find_missing_managed_monitoring(config, newest.intent),
        ]
        if newest.old_kept:
            # The push did not remove these samplers, so its undo must not restore them.
            drift += find_removed_managed_samplers(newest.before, config, newest.intent)
    for newer, older in pairwise(entries):
        if older.state == "applied":
            # A sampler that was removed between two pushes was accepted by the later push.
            drift += find_managed_drift(
                older.before, newer.before, older.intent, allow_removed=True
            )
    return list(dict.fromkeys(drift))
