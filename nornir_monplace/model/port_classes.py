"""Port classes, and what a policy requires of each port in one."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from typing import Annotated, Any, Self, override

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.base import (
    CaseInsensitiveModel,
    Direction,
    Frozen,
    Positive,
    PositiveCount,
    RecordField,
    Share,
)

# The built-in class of all edge ports.
EDGE_CLASS = "edge"


class PortClass(Frozen):
    """The ports that match every key that is set."""

    description: str | None = Field(default=None, min_length=1)
    """A regular expression to search for in the port's description. Letter case is ignored."""
    device: str | None = None
    """The name of the port's device, with shell wildcards."""
    interface: str | None = None
    """The name of the port, with shell wildcards."""

    @field_validator("description")
    @classmethod
    def _validate_pattern(cls, pattern: str | None) -> str | None:
        if pattern and "\b" in pattern:
            raise ValueError(r"in double quotes, \b is a backspace. Use single quotes")
        try:
            re.compile(pattern or "")
        except (re.error, OverflowError) as error:
            raise ValueError(f"{pattern!r} is not a regular expression ({error})") from None
        return pattern

    @model_validator(mode="after")
    def _require_one_key(self) -> Self:
        if not (self.description or self.device or self.interface):
            raise ValueError("needs `description`, `device` or `interface`")
        return self

    @classmethod
    def parse_selector(cls, selector: str) -> PortClass:
        """The class of `device` or `device:interface`."""
        device, _, interface = (part.strip() for part in selector.partition(":"))
        return cls.model_construct(device=device, interface=interface or None)

    def matches_device(self, device: str) -> bool:
        return self.device in (None, device) or fnmatchcase(device, self.device or "")

    def matches_port(self, names: Iterable[str], descriptions: Iterable[str]) -> bool:
        """`names` and `descriptions` are those of one port, at each of its levels."""
        glob, pattern = self.interface, self.description
        has_name = glob is None or any(
            fnmatchcase(name.casefold(), glob.casefold())
            or get_interface_key(name) == get_interface_key(glob)
            for name in names
        )
        return has_name and (
            pattern is None or any(re.search(pattern, text, re.IGNORECASE) for text in descriptions)
        )


class Detection(Frozen):
    """A flood of `pps` on one port gives the collector `samples` samples within `max_time_s`."""

    pps: Positive
    """The size of the flood, in packets per second on one port."""
    max_time_s: Positive
    """The seconds from the start of the flood within which the samples must reach the collector."""
    samples: PositiveCount = 10
    """How many samples of the flood the collector needs."""
    confidence: Share = Field(default=0.99, gt=0, lt=1)
    """The probability with which that many samples must arrive in time."""

    def compute_max_rate(self, delay_s: float) -> float:
        """The largest N, if a sample takes `delay_s` to reach the collector. Below 1 if none."""
        return self.pps * (self.max_time_s - delay_s) / _compute_mean(self.samples, self.confidence)

    def compute_time_s(self, rate: float, delay_s: float) -> float:
        return delay_s + rate * _compute_mean(self.samples, self.confidence) / self.pps

    @override
    def __str__(self) -> str:
        return f"{self.pps:,.10g} packets/s within {self.max_time_s:g} s"


@cache
def _compute_mean(sample_count: int, confidence: float) -> float:
    """The Poisson mean at which P(X >= `sample_count`) is `confidence`."""
    from scipy.special import gammaincinv  # slow to import, and every command loads the policy

    return float(gammaincinv(sample_count, confidence))


def _parse_fields(value: Any) -> Any:
    return [value.lower()] if isinstance(value, str) else value


class PortRequirement(CaseInsensitiveModel):
    """Each of these ports that is not shut down is sampled, idle or not."""

    ports: str | Annotated[tuple[str, ...], Field(min_length=1)]
    """The name of a class under `ports`, the built-in class `edge`, or a list of `device` or
    `device:interface` with shell wildcards.
    """
    direction: Direction = "ingress"
    """The direction to sample: `ingress`, `egress` or `both`."""
    rate: PositiveCount | None = None
    """The largest N allowed for sampling 1 packet in N. The default is `target_rate`."""
    detect: Detection | None = None
    """Sets N and the cache timeouts so that the collector sees a flood in time."""
    fields: Annotated[
        tuple[RecordField, ...],
        BeforeValidator(_parse_fields, RecordField | tuple[RecordField, ...]),
    ] = ()
    """What the flow records must carry: `as` for the AS numbers, `next_hop` for the BGP next hop,
    or both.
    """

    @property
    def label(self) -> str:
        return self.ports if isinstance(self.ports, str) else f"[{', '.join(self.ports)}]"
