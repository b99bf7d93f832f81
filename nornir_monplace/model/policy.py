"""The policy: everything that an operator asks of a plan."""

from fnmatch import fnmatchcase
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.base import Frozen, Positive
from nornir_monplace.model.findings import Waiver
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.port_classes import EDGE_CLASS, PortClass
from nornir_monplace.model.settings import DeviceSettings


class Policy(Frozen):
    """The goals and limits of a plan, with the keys of the policy file.

    `passive` is for monitors and `active` for probes; False turns either off. An unknown key or an
    invalid value raises pydantic's `ValidationError`.
    """

    time_limit_s: Positive = 60
    """The time limit in seconds for all of planning, or for an audit."""
    ports: dict[str, PortClass] = Field(default_factory=dict)
    """Classes of ports by name, for `passive.require`."""
    passive: PassivePolicy | Literal[False] = PassivePolicy()
    """The goals and limits for samplers or taps. `false` plans none, and leaves the routers'
    sampling alone.
    """
    active: ActivePolicy | Literal[False] = ActivePolicy()
    """The goals and limits for beacons and probes. `false` plans none, and leaves the routers'
    probes alone.
    """
    collectors: tuple[Collector, ...] = ()
    """Where the samples are sent. Without this key, each device keeps its own collectors."""
    devices: dict[str, DeviceSettings] = Field(default_factory=dict)
    """Settings by device name, with shell wildcards. Later entries win, and all override the
    inventory.
    """
    waivers: tuple[Waiver, ...] = ()
    """Findings that are accepted, and do not fail an audit."""

    @field_validator("passive", "active", mode="before")
    @classmethod
    def _read_bare_section_as_defaults(cls, value: Any) -> Any:
        return {} if value is None or value is True else value

    @field_validator("waivers", "ports", mode="before")
    @classmethod
    def _read_bare_key_as_empty(cls, value: Any, info: ValidationInfo) -> Any:
        return value if value is not None else {} if info.field_name == "ports" else ()

    @model_validator(mode="after")
    def _validate_class_names(self) -> Self:
        if EDGE_CLASS in self.ports:
            raise ValueError(f"`ports.{EDGE_CLASS}` is built in. Give the class another name")
        names = [*self.ports, EDGE_CLASS]
        for requirement in self.measuring.require:
            if isinstance(name := requirement.ports, str) and name not in names:
                raise ValueError(
                    f"`passive.require` names the class {name!r}, which `ports` does not define."
                    f"{format_suggestion(name, names)} Write selectors as a list, in brackets"
                )
        return self

    @property
    def measuring(self) -> PassivePolicy:
        """`passive`, or its defaults if it is False: an audit measures coverage even without a
        passive plan.
        """
        return self.passive or PassivePolicy()

    def resolve_device_settings(self, device: str, settings: DeviceSettings) -> DeviceSettings:
        """Return `settings` overridden by each entry of `devices` that matches `device`."""
        for pattern, overrides in self.devices.items():
            if matches_device_pattern(device, pattern):
                settings = settings.apply_overrides(overrides)
        return settings


def matches_device_pattern(device: str, pattern: str) -> bool:
    """Return whether `device` equals `pattern` or matches it with shell wildcards."""
    return device == pattern or fnmatchcase(device, pattern)
