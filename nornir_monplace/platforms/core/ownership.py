"""Marks in a config that identify which of its unnamed statements monplace manages.

`sflow run` has no name to carry a prefix, and NAPALM drops comments. So each such statement that is
added gets a mark in the ledger, an object with no effect: remarks in an access list that is applied
nowhere, or a Junos `apply-macro`. A mark is added before its statement and removed after it, so a
partial merge never leaves a managed statement looking foreign.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.findings import build_refusal
from nornir_monplace.platforms.core.settings import (
    PREFIX,
    SettingKind,
    filter_by_kind,
    get_setting_key,
    index_settings,
)
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int

KINDS = (SettingKind("ledger", in_place=True), SettingKind("mark", inside=("ledger",)))
LEDGER = Setting(kind="ledger", owned=True)
# The ledger if a foreign object has its name or foreign config refers to it. It is then never
# extended or removed.
FOREIGN_LEDGER = Setting(kind="ledger", value="foreign")

# The first sequence number of marks, and their increment. Lower numbers are reserved for the
# heading remark.
_NUMBER_STEP = 10
_HEADING_MARK = "monplace"
# The commands that define or apply an access list: on a port, the vty, SNMP, NTP or a route map.
_ACCESS_LIST_COMMAND = re.compile(r"access|acl|snmp-server|match ipv?6? address|-list|boundary")
_OTHER_USE = re.compile(
    r"description|remark|prefix-list|(community|vrf|user|group|view)$(?<!-group)"
)


def build_mark(text: str, number: int | None = None) -> Setting:
    value = None if number is None else str(number)
    return Setting(kind="mark", name=text, value=value, uses=("ledger",), owned=True)


def format_mark(setting: Setting) -> str:
    return get_setting_key(setting).replace(" ", ":")


def read_access_list(tree: Node, command: str) -> Iterator[Setting]:
    """Yield the ledger and marks of the access list named `PREFIX`. The ledger is `FOREIGN_LEDGER`
    if the list has foreign entries or other config refers to it.
    """
    lists = [node for node in tree.find_all(command) if node.args == (PREFIX,)]
    definition_lines = {node.words for node in lists}
    is_shared = any(
        _references_ledger(node) for node in tree.walk() if node.words not in definition_lines
    )
    lines = [line for access_list in lists for line in access_list.children]
    marks = []
    for line in lines:
        number = parse_unsigned_int(line.words[0]) or 0
        if number >= _NUMBER_STEP and len(line.words) == 3 and line.words[1] == "remark":
            marks.append(build_mark(line.words[2], number))
        elif line.words[:2] != ("1", "remark"):
            is_shared = True
    # A user's template may change the heading, so marks also identify a managed list.
    is_shared |= bool(lines) and not marks and not any(map(_is_heading, lines))
    if is_shared:
        yield FOREIGN_LEDGER
        # The heading remark says that the list is applied nowhere, which is now false; yield it as
        # an unused mark so that it is removed.
        yield from (build_mark(_HEADING_MARK, 1) for line in lines if _is_heading(line))
    elif lists:
        # An empty list results from a merge that stopped after its first line.
        yield LEDGER if lines else LEDGER.model_copy(update={"value": "empty"})
    yield from marks


def _is_heading(line: Node) -> bool:
    return line.words[:2] == ("1", "remark") and "monplace" in line.text.lower()


def _references_ledger(line: Node) -> bool:
    if PREFIX not in line.words:
        return False
    before = " ".join(line.words[: line.words.index(PREFIX)]).lower()
    return bool(_ACCESS_LIST_COMMAND.search(before)) and not _OTHER_USE.search(before)


def _remove_foreign_remarks(settings: dict[str, Setting], kinds: Mapping[str, SettingKind]) -> None:
    """Delete from `settings` each mark that names none of `kinds`, and flag the ledger
    as foreign.
    """
    for name, setting in list(settings.items()):
        if setting.kind == "mark" and setting.name.split(":")[0] not in (*kinds, _HEADING_MARK):
            del settings[name]
            settings[get_setting_key(LEDGER)] = FOREIGN_LEDGER


def assign_ownership(
    settings: Iterable[Setting], kinds: Mapping[str, SettingKind]
) -> list[Setting]:
    """Return `settings`, with `owned` set on those that have a mark or a managed parent."""
    settings_by_key = index_settings(settings)
    _remove_foreign_remarks(settings_by_key, kinds)
    marks = {setting.name for setting in filter_by_kind(settings_by_key.values(), "mark")}
    for kind in kinds.values():
        if kind.default is not None and format_mark(kind.default) in marks:
            settings_by_key.setdefault(get_setting_key(kind.default), kind.default)
    for name, setting in settings_by_key.items():
        if setting.kind not in kinds or setting.fixed:
            continue
        owner = kinds[setting.kind].owner
        has_managed_parent = any(
            used in settings_by_key and settings_by_key[used].owned for used in setting.uses[:1]
        )
        if (owner == "mark" and format_mark(setting) in marks) or (
            owner == "parent" and has_managed_parent
        ):
            settings_by_key[name] = setting.model_copy(update={"owned": True})
    return list(settings_by_key.values())


def build_ledger_entries(
    desired: Iterable[Setting],
    kinds: Mapping[str, SettingKind],
    current: Collection[Setting],
    *,
    numbered: bool,
    previous: Iterable[Setting] = (),
) -> list[Setting]:
    """Return the ledger and marks for `desired`. A mark keeps its number in `current`, or else
    reuses its number in `previous`.
    """
    texts = [
        format_mark(setting)
        for setting in desired
        if setting.owned and setting.kind in kinds and kinds[setting.kind].owner == "mark"
    ]
    marks = {setting.name: setting for setting in filter_by_kind(current, "mark")}
    used_numbers = {setting.value for setting in marks.values()}
    for setting in filter_by_kind(previous, "mark"):
        if setting.value not in used_numbers:
            marks.setdefault(setting.name, setting)
    number = max((int(setting.value or 0) for setting in marks.values()), default=0)
    for text in texts:
        if text not in marks:
            number += _NUMBER_STEP
            marks[text] = build_mark(text, number if numbered else None)
    if has_foreign_ledger(current):
        return [FOREIGN_LEDGER, *(marks[text] for text in texts)]
    return [LEDGER, *(marks[text] for text in texts)] if texts else []


def has_foreign_ledger(current: Iterable[Setting]) -> bool:
    return any(not ledger.owned for ledger in filter_by_kind(current, "ledger"))


def check_ledger(current: Mapping[str, Setting], desired: Iterable[str]) -> Iterator[Finding]:
    """Yield a refusal if `desired` needs a new mark and the ledger in `current` is foreign."""
    has_new_marks = any(name.startswith("mark ") and name not in current for name in desired)
    if has_new_marks and has_foreign_ledger(current.values()):
        yield build_refusal(
            "ledger-in-use",
            f"Our lines are marked in an access list or macro named {PREFIX}, and someone else "
            "has entries under that name or refers to it.",
            "Move those entries and references to another name, then gather and plan again.",
        )


def find_unmarked_keys(
    config: DeviceConfig, before: DeviceConfig, kinds: Mapping[str, SettingKind]
) -> set[str]:
    """The keys of the statements without a mark, other than those that had none `before`."""

    def list_unmarked_keys(config: DeviceConfig) -> set[str]:
        return {
            get_setting_key(setting)
            for setting in config.monitoring.settings
            if (kind := kinds.get(setting.kind)) and kind.owner == "mark" and not kind.persistent
            if not setting.owned
        }

    return list_unmarked_keys(config) - list_unmarked_keys(before)


def protect_settings(config: DeviceConfig, keys: Collection[str]) -> DeviceConfig:
    """Return `config` with `fixed` set on the settings in `keys`, so that no change
    removes them.
    """
    settings = tuple(
        setting.model_copy(update={"fixed": True}) if get_setting_key(setting) in keys else setting
        for setting in config.monitoring.settings
    )
    monitoring = config.monitoring.model_copy(update={"settings": settings})
    return config.model_copy(update={"monitoring": monitoring})
