"""Why a plan samples a port or does not, and what would follow otherwise."""

from typing import Literal

from nornir_monplace.model.base import Direction, Frozen

# What a plan does to the monitor on a port. "none": the port has none, before or after.
Action = Literal["add", "new rate", "remove", "keep", "not ours", "none"]


class SharedTraffic(Frozen):
    """A monitor of the plan that sees some of the explained port's traffic."""

    device: str
    interface: str
    # Of the explained port's traffic. From counters it is an estimate.
    share: float


class Replacement(Frozen):
    """The plan with this port in place of the explained one."""

    device: str
    interface: str
    description: str | None
    coverage: float
    guaranteed_coverage: float | None
    meets_goals: bool


class PortExplanation(Frozen):
    """A coverage is None where it does not apply, or was not computed within the time limit."""

    device: str
    interface: str
    direction: Direction
    description: str | None
    action: Action
    # Whether the port has a monitor after the plan.
    sampled: bool
    rate_before: int | None
    rate: int | None
    # Why it is sampled, or why not.
    reasons: tuple[str, ...]
    # The policy keys that the reasons refer to.
    goals: tuple[str, ...] = ()
    coverage_if_removed: float | None = None
    guaranteed_coverage_if_removed: float | None = None
    coverage_if_added: float | None = None
    guaranteed_coverage_if_added: float | None = None
    # Of a monitor in the plan: the share of all traffic that no other monitor sees.
    exclusive_share: float | None = None
    # The largest share first.
    also_seen_by: tuple[SharedTraffic, ...] = ()
    best_replacement: Replacement | None = None
    # False if the time limit ended an evaluation of this port.
    complete: bool = True


class Explanation(Frozen):
    format: Literal[1] = 1
    # Of the whole plan, on the traffic that was given.
    coverage: float
    guaranteed_coverage: float | None
    # The goals that the whole plan misses on that traffic.
    missed_goals: tuple[str, ...] = ()
    ports: tuple[PortExplanation, ...]
