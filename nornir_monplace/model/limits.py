"""What a device can do. The defaults are an ideal device: any N on any interface."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import Field, field_validator

from nornir_monplace.errors import InputError
from nornir_monplace.model.base import (
    CaseInsensitiveModel,
    Direction,
    Positive,
    PositiveCount,
    Protocol,
    Scope,
)

# Which N are legal within a range. Some hardware multiplies the configured N by 100.
RateSteps = Literal["any", "power_of_two", "hundreds"]


class SamplingLimits(CaseInsensitiveModel):
    protocol: Protocol | None = None
    """The export protocol of the device's samplers: `sflow`, `netflow` or `ipfix`."""
    min_rate: PositiveCount = 1
    """The smallest N that the device accepts for sampling 1 packet in N."""
    max_rate: PositiveCount = 2**32 - 1
    """The largest N that the device accepts for sampling 1 packet in N."""
    rate_steps: RateSteps = "any"
    """Which N in that range are legal: `any`, each `power_of_two`, or whole `hundreds`."""
    rate_per: Literal["interface", "linecard", "device"] = "interface"
    """Whether each `interface`, each `linecard` or the whole `device` has one N. Line cards that
    share a LAG must use the same N.
    """
    max_samplers: PositiveCount | None = None
    """How many different N the device can use at once."""
    max_interfaces: PositiveCount | None = None
    """How many interfaces the device can sample at once."""
    directions: tuple[Direction, ...] = Field(("ingress", "egress", "both"), min_length=1)
    """The directions that the device can sample, from `ingress`, `egress` and `both`. Plans use the
    first, unless `require` asks for another. `both` alone means that ingress cannot be sampled
    without egress.
    """
    scope: Scope = "interface"
    """Whether a sampler sees only its own `interface`, or every subinterface of its `port`."""
    unsupported_interfaces: tuple[str, ...] = ()
    """Regular expressions for the names of interfaces that cannot be sampled, such as SVIs and
    tunnels. Letter case is ignored.
    """
    linecard_pattern: str = r"^\D*(\d+)/"
    """A regular expression whose first group extracts the line card from the name of a physical
    port.
    """
    max_samples_per_s: Positive | None = None
    """The most samples per second that the device, or one line card, can take. A LAG's samples are
    spread evenly over its members.
    """
    samples_per: Literal["linecard", "device"] = "device"
    """Whether `max_samples_per_s` applies to each `linecard` or to the whole `device`."""

    @field_validator("unsupported_interfaces")
    @classmethod
    def _validate_interface_patterns(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        for pattern in patterns:
            _compile_pattern(pattern)
        return patterns

    @field_validator("linecard_pattern")
    @classmethod
    def _validate_linecard_pattern(cls, pattern: str) -> str:
        if not _compile_pattern(pattern).groups:
            raise ValueError("needs a group in parentheses around the line card's name")
        return pattern

    def apply_overrides(self, overrides: Mapping[str, Any]) -> SamplingLimits:
        """Return a copy with `overrides` applied. Raises InputError if no N is then legal."""
        if not overrides:
            return self
        limits = SamplingLimits.model_validate({**self.model_dump(), **overrides})
        if round_rate_up(limits.min_rate, limits.rate_steps) > limits.max_rate:
            raise InputError(
                f"no N is legal between min_rate {limits.min_rate} and max_rate "
                f"{limits.max_rate}. Correct the `limits`."
            )
        return limits

    def allows_rate(self, rate: int) -> bool:
        return (
            self.min_rate <= rate <= self.max_rate and round_rate_up(rate, self.rate_steps) == rate
        )

    def allows_interface(self, name: str) -> bool:
        return not any(re.search(p, name, re.IGNORECASE) for p in self.unsupported_interfaces)


def round_rate_down(rate: float, steps: RateSteps = "any") -> int:
    """Return the largest N in `steps` at or below `rate`, within floating-point error, or else the
    smallest N.
    """
    integer_rate = max(1, math.floor(min(rate, 2.0**40) * (1 + 1e-10)))
    if steps == "hundreds":
        return max(integer_rate // 100, 1) * 100
    return 1 << (integer_rate.bit_length() - 1) if steps == "power_of_two" else integer_rate


def round_rate_up(rate: float, steps: RateSteps = "any") -> int:
    """Return the smallest N in `steps` at or above `rate`, within floating-point error."""
    integer_rate = max(1, math.ceil(min(rate, 2.0**40) * (1 - 1e-13)))
    if steps == "hundreds":
        return -(-integer_rate // 100) * 100
    return 1 << (integer_rate - 1).bit_length() if steps == "power_of_two" else integer_rate


def compute_linecard_shares(ports: Sequence[str], pattern: str) -> dict[str | None, float]:
    """The fraction of these physical ports on each line card; None for those that name none."""
    cards = Counter(match[1] if (match := re.search(pattern, name)) else None for name in ports)
    return {card: count / len(ports) for card, count in cards.items()}


def _compile_pattern(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression ({error})") from None


class ProbeLimits(CaseInsensitiveModel):
    can_probe: bool = True
    """Whether the device can run probes, and so be a beacon."""
    max_probes: PositiveCount | None = None
    """The most probes that the device can run."""
    min_interval_s: PositiveCount = 1
    """The shortest time in seconds that the device accepts between two runs of a probe."""
    max_interval_s: PositiveCount = 604_800
    """The longest time in seconds that the device accepts between two runs of a probe."""
    first_id: PositiveCount = 1
    """The lowest id that a planned probe may have."""
    last_id: PositiveCount = 2**31 - 1
    """The highest id that a planned probe may have."""

    def apply_overrides(self, overrides: Mapping[str, Any]) -> ProbeLimits:
        """Return a copy with `overrides` applied. Raises InputError if a range is then empty."""
        if not overrides:
            return self
        limits = ProbeLimits.model_validate({**self.model_dump(), **overrides})
        for low, high in (("first_id", "last_id"), ("min_interval_s", "max_interval_s")):
            if getattr(limits, low) > getattr(limits, high):
                raise InputError(
                    f"{low} is above {high} ({getattr(limits, high)}). Correct the `probe_limits`."
                )
        return limits
