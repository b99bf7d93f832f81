"""Hardware tables: the profiles and limits of each model, and how a config shows its model."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.settings import filter_by_kind

# A regex group for `HardwareTable` patterns that captures one model or release name.
WORD = r"([\w.()/+-]{1,60})"


@dataclass(frozen=True, kw_only=True)
class HardwareRow:
    name: str
    # Case-insensitive regexes, searched in the model name and the line card types respectively.
    model: str
    cards: str = ""
    # The first release that the row applies to. If set, the row does not match an unknown release.
    since: tuple[int, ...] = ()
    # The supported profiles, the default first, each with its overrides of the limits.
    profiles: Mapping[str, Mapping[str, Any]]
    # A clause that explains why the hardware supports no other profile.
    unsupported_reason: str = ""
    # Flags for hardware-specific behaviour, read by the platform's code and templates.
    quirks: frozenset[str] = frozenset()
    # False if the patterns also match other hardware; the row then selects a default profile but
    # rejects none.
    certain: bool = True
    # The documents that the row's facts are from.
    source: str


@dataclass(frozen=True)
class Hardware:
    """The model, release and table row of one device. Without `row`, the default profiles apply."""

    model: str | None = None
    release: str | None = None
    row: HardwareRow | None = None

    @property
    def quirks(self) -> frozenset[str]:
        return self.row.quirks if self.row else frozenset()

    @property
    def is_known(self) -> bool:
        return self.row is not None and self.row.certain

    def is_before(self, *release: int) -> bool:
        """Return whether the device's release is older than `release`; False if it is unknown."""
        return () < _parse_release(self.release) < release

    def explain_unsupported_profile(self, profile: str) -> str | None:
        """Return a sentence on why this hardware cannot run `profile`, or None if it can or may."""
        if self.row is None or not self.row.certain or profile in self.row.profiles:
            return None
        subject = f"the {profile} profile" if self.row.profiles else "any profile"
        reason = f": {self.row.unsupported_reason}" if self.row.unsupported_reason else ""
        return f"The {self.row.name} cannot run {subject}{reason}."


class ModelLine(NamedTuple):
    """A line of a config or of its backup's header that shows the hardware."""

    pattern: str
    # The model that the line implies. If None, the model is the pattern's first group.
    model: str | None = None


@dataclass(frozen=True)
class HardwareTable:
    """One platform's hardware rows and detection patterns. In each list, the first
    match applies.
    """

    rows: tuple[HardwareRow, ...] = ()
    model_lines: tuple[ModelLine, ...] = ()
    # A regex whose first group is the release. Set only if the platform's rows or syntax depend on
    # the release.
    release_line: str | None = None

    def read_hardware_settings(self, text: str) -> Iterator[Setting]:
        """Yield the `hardware` and `release` settings from the raw `text`: a parsed tree has no
        comments.
        """
        lines = "\n" + text.lstrip("\ufeff").replace("\r", "\n")
        for pattern, model in self.model_lines:
            match = re.search(f"\n(?:{pattern})", lines)
            # Skip a model that matches no row, since a later pattern may identify its family.
            if match and self._find_row(name := model or match[1], "", None):
                yield Setting(kind="hardware", name=name)
                break
        if self.release_line and (match := re.search(f"\n(?:{self.release_line})", lines)):
            yield Setting(kind="release", value=match[1])

    def identify_hardware(
        self, settings: Iterable[Setting], model: str | None = None, release: str | None = None
    ) -> Hardware:
        """Return the hardware with its matching row, if any. `model` and `release`, from the user
        or `get_facts`, take precedence over the values in `settings`.
        """
        hardware_settings = filter_by_kind(settings, "hardware", "release", "cards")
        release = release or next(
            (s.value for s in filter_by_kind(hardware_settings, "release")), None
        )
        cards = next((s.value for s in filter_by_kind(hardware_settings, "cards")), None) or ""
        models = [
            *filter(None, [model]),
            *(s.name for s in filter_by_kind(hardware_settings, "hardware")),
        ]
        rows = (self._find_row(name, cards, release) for name in models)
        return Hardware(model, release, next(filter(None, rows), None))

    def _find_row(self, model: str, cards: str, release: str | None) -> HardwareRow | None:
        matching = (
            row
            for row in self.rows
            if re.search(row.model, model, re.IGNORECASE)
            and re.search(row.cards, cards, re.IGNORECASE)
            and _parse_release(release) >= row.since
        )
        return next(matching, None)


def _parse_release(release: str | None) -> tuple[int, ...]:
    """Return (major, minor) of `release`, such as `(22, 4)` for `22.4R3.25`, or `()`."""
    match = re.search(r"(\d{1,3})\.(\d{1,3})", release or "")
    return (int(match[1]), int(match[2])) if match else ()
