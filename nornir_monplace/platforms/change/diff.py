"""Config diff: the fewest additions and removals between two sets of settings, in safe order."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.settings import (
    SettingKind,
    get_setting_key,
    get_setting_location,
    is_same_setting,
)

Settings = Mapping[str, Setting]


class Operation(NamedTuple):
    add: bool
    setting: Setting


def get_slot(setting: Setting, kinds: Mapping[str, SettingKind]) -> tuple[str, ...] | None:
    kind = kinds.get(setting.kind)
    return (kind.slot, *get_setting_location(setting)) if kind and kind.slot else None


def compute_commits(
    current: Settings,
    desired: Settings,
    kinds: Mapping[str, SettingKind],
    *,
    limited_kind: str | None = None,
    separate: bool = False,
) -> list[list[Operation]]:
    """Return the operations from `current` to `desired`, both by key, grouped into commits.

    Additions without a conflict come first. Then conflicting settings are removed, the remaining
    additions follow, and obsolete settings are removed last. Settings of `limited_kind` are removed
    before any is added. With `separate`, no operation shares a commit with a removal that it
    depends on.
    """
    changed = {
        name
        for name in current.keys() & desired.keys()
        if not is_same_setting(current[name], desired[name])
    }
    new, obsolete = desired.keys() - current.keys(), current.keys() - desired.keys()

    def get_resource(setting: Setting) -> tuple[str, ...] | None:
        return (setting.kind,) if setting.kind == limited_kind else get_slot(setting, kinds)

    conflicts = {get_resource(desired[name]) for name in new} & {
        get_resource(current[n]) for n in obsolete
    }
    conflicts.discard(None)
    cleared = include_dependents(
        {name for name in changed if not kinds[current[name].kind].in_place}
        | {name for name in obsolete if get_resource(current[name]) in conflicts},
        current,
    )
    added = new | changed | (cleared & desired.keys())
    blocked = cleared | {name for name in new if get_resource(desired[name]) in conflicts}
    deferred = include_dependents(blocked, desired) & added

    first = _list_additions(added - deferred, desired, kinds) + _list_removals(
        cleared, current, kinds
    )
    second = _list_additions(deferred, desired, kinds) + _list_removals(
        obsolete - cleared, current, kinds
    )
    if not separate:
        return [first + second] if first or second else []
    groups = [first, second] if deferred else [first + second]
    return [commit for group in groups for commit in _split_commits(group, kinds) if commit]


def include_dependents(names: set[str], settings: Settings) -> set[str]:
    """`names`, and every setting that refers to one of them, however indirectly."""
    closure = set(names)
    while dependents := {
        n for n, s in settings.items() if n not in closure and closure.intersection(s.uses)
    }:
        closure |= dependents
    return closure


def _sort_by_kind(
    names: set[str], settings: Settings, kinds: Mapping[str, SettingKind]
) -> list[Setting]:
    rank = {name: position for position, name in enumerate(kinds)}
    selected = (setting for name, setting in settings.items() if name in names)
    return sorted(selected, key=lambda setting: rank.get(setting.kind, len(rank)))


def _list_additions(
    names: set[str], desired: Settings, kinds: Mapping[str, SettingKind]
) -> list[Operation]:
    return [Operation(True, setting) for setting in _sort_by_kind(names, desired, kinds)]


def _list_removals(
    names: set[str], current: Settings, kinds: Mapping[str, SettingKind]
) -> list[Operation]:
    def is_removed_with_parent(setting: Setting) -> bool:
        parents = kinds[setting.kind].inside if setting.kind in kinds else ()
        return any(used in names and current[used].kind in parents for used in setting.uses)

    removed = reversed(_sort_by_kind(names, current, kinds))
    return [Operation(False, setting) for setting in removed if not is_removed_with_parent(setting)]


def _split_commits(
    operations: Iterable[Operation], kinds: Mapping[str, SettingKind]
) -> list[list[Operation]]:
    """Split `operations` so that an `own_commit` removal is committed before what it uses is
    removed.
    """
    groups: list[list[Operation]] = [[]]
    still_used: set[str] = set()
    for operation in operations:
        add, setting = operation
        if not add and get_setting_key(setting) in still_used:
            groups.append([])
            still_used = set()
        groups[-1].append(operation)
        if not add and setting.kind in kinds and kinds[setting.kind].own_commit:
            still_used.update(setting.uses)
    return groups
