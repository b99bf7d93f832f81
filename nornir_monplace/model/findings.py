"""Findings: the errors, warnings and notes that every stage reports."""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Literal, get_args, override

from pydantic import Field, StringConstraints, field_validator

from nornir_monplace.common.formatting import format_port
from nornir_monplace.model.base import Frozen

Severity = Literal["error", "unknown", "warning", "info"]
BaselineState = Literal["new", "worse", "unchanged"]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
# Keeps a field that only audits set out of snapshots and plans.
_OMIT_IF_UNSET = Field(exclude_if=lambda value: value in (None, ()))


class Waiver(Frozen):
    """Accepts findings, so that they do not fail an audit."""

    id: _Text
    """The id of the findings to accept."""
    device: _Text | None = None
    """Accept the findings only on devices with this name. Shell wildcards are allowed."""
    interface: _Text | None = None
    """Accept the findings only on interfaces with this name. Shell wildcards are allowed."""
    reason: _Text
    """Why the findings are accepted. It is shown with each of them."""
    expires: date | None = None
    """The last day (UTC) on which the waiver applies, such as 2027-06-30."""

    @field_validator("expires", mode="before")
    @classmethod
    def _parse_date(cls, value: object) -> object:
        try:
            is_parsed = value is None or isinstance(value, date)
            return value if is_parsed else date.fromisoformat(str(value).strip())
        except ValueError:
            raise ValueError(f"{value!r} is not a date; write it as 2027-06-30") from None

    def is_expired(self, today: date) -> bool:
        return self.expires is not None and self.expires < today


class Subject(Frozen):
    """One of the things that a finding lists, such as a link, a probe or a setting."""

    device: Annotated[str | None, _OMIT_IF_UNSET] = None
    """The device that the item is on."""
    interface: Annotated[str | None, _OMIT_IF_UNSET] = None
    """The interface that the item is on."""
    name: Annotated[str | None, _OMIT_IF_UNSET] = None
    """The name of the item, such as a link or a probe."""


class Finding(Frozen):
    """An error, warning or note, with its location and its remedy."""

    id: str
    """The type of the finding, in lower-case words joined by hyphens. It is stable across releases.
    """
    severity: Severity = "warning"
    """How serious it is. `unknown` means that something could not be checked, which is never a
    pass.
    """
    device: str | None = None
    """The device that it concerns, or null for the whole network."""
    interface: str | None = None
    """The interface that it concerns, if any."""
    message: str
    """What was found."""
    remedy: str = ""
    """What to do about it."""

    goal: Annotated[str | None, _OMIT_IF_UNSET] = None
    """The missed goal, if several ids can report it. A baseline is compared by this name."""
    shortfall: Annotated[float | None, _OMIT_IF_UNSET] = None
    """By how much a goal is missed. The finding is worse than in a baseline if this has grown."""
    subjects: Annotated[tuple[Subject, ...], _OMIT_IF_UNSET] = ()
    """The items that the finding lists. It is worse than in a baseline if one of them is new."""
    description: Annotated[str | None, _OMIT_IF_UNSET] = None
    """The description of the interface, in a plan or an audit."""
    waived: Annotated[Waiver | None, _OMIT_IF_UNSET] = None
    """In an audit, the waiver that accepts the finding."""
    baseline: Annotated[BaselineState | None, _OMIT_IF_UNSET] = None
    """In an audit with a baseline, whether the finding is `new`, `worse` or `unchanged`."""

    @property
    def location(self) -> str:
        return ":".join(part for part in (self.device, self.interface) if part) or "network"

    @property
    def message_without_location(self) -> str:
        """`message` for output that also shows `location`: a leading port name is replaced."""
        predicate = self.message.removeprefix(f"{self.location} ")
        names_port = self.interface and predicate != self.message
        return f"This port {predicate}" if names_port else self.message

    @property
    def label(self) -> str:
        """The waiver or the baseline state in brackets, or an empty string."""
        if self.waived:
            until = f" until {self.waived.expires}" if self.waived.expires else ""
            return f"[waived{until}: {self.waived.reason}]"
        return f"[{self.baseline}]" if self.baseline else ""

    @override
    def __str__(self) -> str:
        port = format_port(self.location, self.description)
        return f"{port}: {self.message_without_location} {self.remedy}".rstrip()


def sort_by_severity(findings: Iterable[Finding]) -> list[Finding]:
    """Remove duplicates, and put the most severe first."""
    order = get_args(Severity)
    return sorted(dict.fromkeys(findings), key=lambda finding: order.index(finding.severity))
