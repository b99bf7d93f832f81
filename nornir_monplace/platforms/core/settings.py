"""Kinds of setting, and what makes two settings the same."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address
from typing import Literal

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting

# In `Setting.lacks`. Stored snapshots hold this text.
ADDRESS_FIELD = "source or destination address"
PREFIX = "MONPLACE"

Side = Literal["sampling", "probes"]


@dataclass(frozen=True)
class SettingKind:
    """How one kind of setting is changed. Its template is `<platform>/<name>.j2`.

    A platform lists its kinds in the order in which they are added. Settings of any other kind
    are read and never changed.
    """

    name: str
    side: Side = "sampling"
    # How a managed setting is recognised: by PREFIX, by a mark in the ledger, or by a managed
    # parent.
    owner: Literal["prefix", "mark", "parent"] = "prefix"
    # True if adding the setting again replaces its value; otherwise the old one is removed first.
    in_place: bool = False
    # The kinds whose removal also removes this setting.
    inside: tuple[str, ...] = ()
    # Settings with the same slot are mutually exclusive on one interface, direction and family.
    slot: str | None = None
    # True if `adopt` may change or remove a foreign setting of this kind.
    adoptable: bool = False
    # True if the setting is device-wide, so that foreign sampling may depend on a managed one.
    shared: bool = False
    # If a foreign setting of this kind exists, it is used instead.
    defers: bool = False
    # True if the setting is harmless and its owner cannot be determined, so that only an undo
    # removes it.
    persistent: bool = False
    # True if the setting's removal must be committed before the settings in its `uses` are removed.
    own_commit: bool = False
    # The setting in effect if the config has no line of this kind.
    default: Setting | None = None


def build_marked_kind(name: str, **traits: object) -> SettingKind:
    """Return an adoptable kind whose statements have no name for the prefix, and so need a mark."""
    return SettingKind(name, **{"owner": "mark", "adoptable": True, **traits})  # type: ignore[arg-type]


def has_prefix(name: str | None) -> bool:
    return name is not None and (name == PREFIX or name.startswith(f"{PREFIX}-"))


def get_setting_location(setting: Setting) -> tuple[str, str, str]:
    """Return the (interface key, direction, family) of `setting`, with "" for each that
    is unset.
    """
    return get_interface_key(setting.interface or ""), setting.direction or "", setting.family or ""


def get_setting_key(setting: Setting) -> str:
    """Return the key of `setting`, which is unique in a config and is what `uses` refers to."""
    return " ".join(
        part for part in (setting.kind, setting.name, *get_setting_location(setting)) if part
    )


def index_settings(settings: Iterable[Setting]) -> dict[str, Setting]:
    return {get_setting_key(setting): setting for setting in settings}


def filter_by_kind(settings: Iterable[Setting], *kinds: str) -> list[Setting]:
    return [setting for setting in settings if setting.kind in kinds]


def is_same_setting(setting: Setting, other: Setting) -> bool:
    """Return whether `setting` and `other`, which have the same key, have equal values."""
    has_same_export = (
        setting.export is None or other.export is None or setting.export == other.export
    )
    return has_same_export and _get_comparable_fields(setting) == _get_comparable_fields(other)


def _get_comparable_fields(setting: Setting) -> tuple[object, ...]:
    content: tuple[object, ...] = (setting.rate, setting.value, frozenset(setting.uses))
    if (collector := setting.collector) is not None:
        content += (
            collector.address,
            collector.port,
            collector.protocol,
            collector.vrf,
            get_interface_key(collector.source or ""),
        )
    if (probe := setting.probe) is not None:
        content += (
            probe.target,
            get_interface_key(probe.source or ""),
            probe.vrf,
            probe.interval_s,
        )
    return content


def split_findings[T](items: Iterable[T | Finding]) -> tuple[list[T], list[Finding]]:
    """Partition `items` into (values, findings)."""
    values: list[T] = []
    findings: list[Finding] = []
    for item in items:
        if isinstance(item, Finding):
            findings.append(item)
        else:
            values.append(item)
    return values, findings


def drop_none[T](items: Iterable[T | None]) -> Iterator[T]:
    return (item for item in items if item is not None)


@lru_cache(maxsize=16384)
def parse_address(word: str | None) -> str | None:
    """Return `word` as an IP address in canonical form, or None if it is not an address."""
    try:
        return str(ip_address(word)) if word and "%" not in word else None
    except ValueError:
        return None


def normalise_address(word: str) -> str:
    """Return `word` in canonical form if it is an IP address, and otherwise unchanged."""
    return parse_address(word) or word


def is_specified_address(word: str) -> bool:
    """False for `0.0.0.0` and `::`, which a config with its defaults prints for "no address"."""
    return parse_address(word) not in ("0.0.0.0", "::")


def normalise_vrf(name: str | None) -> str | None:
    """Return the VRF `name`, or None for the global table."""
    return None if name in (None, "", "default") else name
