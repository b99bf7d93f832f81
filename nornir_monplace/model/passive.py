"""The passive part of a plan: its monitors and their coverage."""

from typing import Literal

from pydantic import AwareDatetime, Field

from nornir_monplace.model.base import (
    Direction,
    Frozen,
    Scope,
)
from nornir_monplace.model.routes import RoutingOrigin

Status = Literal["optimal", "feasible"]


class Monitor(Frozen):
    """A tap or sampler on `interface` of `device` that takes 1 packet in `rate`."""

    device: str
    """The device that the monitor is on."""
    interface: str
    """The monitored interface. For a LAG it is the bundle, not a member."""
    direction: Direction = "ingress"
    """The direction of the traffic that is monitored."""
    rate: int = Field(ge=1)
    """The monitor takes 1 packet in this many."""
    scope: Scope = "interface"
    """Whether it sees only this `interface`, or every subinterface of its `port`."""
    foreign: bool = False
    """True if someone else configured it. It counts towards coverage, and is not changed."""


class Tap(Frozen):
    """One line of a bill of materials: the tap on one fibre pair. None is unknown."""

    device: str
    """The device at one end of the fibre pair."""
    port: str
    """The physical port on that device."""
    lag: str | None = None
    """The LAG that the port is a member of."""
    speed_mbps: float | None = None
    """The port's speed in megabits per second."""
    remote_device: str | None = None
    """The device at the other end, or null at an edge port."""
    remote_port: str | None = None
    """The port at the other end, or null at an edge port. For a member of a LAG it is the remote
    LAG.
    """
    peak_in_bps: float | None = None
    """The peak load into the device in bits per second, over the history if there is one. A LAG's
    load is split evenly over its members.
    """
    peak_out_bps: float | None = None
    """The peak load out of the device in bits per second, over the history if there is one. A LAG's
    load is split evenly over its members.
    """


class Comparison(Frozen):
    """The figures of another way to monitor the same traffic."""

    ports: int
    """The number of monitored ports."""
    samples_per_s: float
    """The samples per second from all of them together."""
    coverage: float
    """The share of the given or estimated traffic that is covered."""
    guaranteed_coverage: float | None = None
    """The lowest coverage over all traffic that fits the counters and the routes."""
    any_routing_coverage: float | None = None
    """The lowest coverage over all traffic that fits the counters, on any paths."""


class HistoryCoverage(Frozen):
    """The guarantee on the policy's basis over a history's intervals, as far as it is proven."""

    intervals: int
    """The number of intervals in the history."""
    start: AwareDatetime
    """The end of the first interval."""
    end: AwareDatetime
    """The end of the last interval."""
    met_share: float
    """The share of the intervals in which the guarantee reaches the goal."""
    undecided: int = 0
    """How many intervals were proven neither to reach the goal nor to miss it."""
    missing: int = 0
    """How many of the undecided intervals were dropped or never stored. It is 0 while
    `history_share` exempts them.
    """
    coverage: float
    """The coverage that is guaranteed in `history_share` of the intervals."""
    worst_coverage: float
    """The coverage that is guaranteed in the worst interval."""
    worst_at: AwareDatetime
    """The end of the worst interval."""


class Retuned(Frozen):
    """What a retune started from, and what it changes."""

    before: Comparison
    """The figures of the rates before the retune."""
    devices: tuple[str, ...]
    """The devices whose rates change."""
    flow_bound_per_s: float
    """The samples per second that would be needed if every path could have a rate of its own. It is
    a lower bound.
    """


class PassivePlan(Frozen):
    status: Status
    """`optimal` if the plan is proven to be the best, and otherwise `feasible`."""
    cost: float
    """The total of the setup, device and running costs."""
    lower_bound: float
    """No plan that meets the goals costs less. Under `minimize: devices`, this is for plans with no
    more exporters than this one.
    """
    coverage: float
    """The share of the given or estimated traffic that is covered."""
    guaranteed_coverage: float | None = None
    """The lowest coverage over all traffic that fits the counters and the routes."""
    any_routing_coverage: float | None = None
    """The lowest coverage over all traffic that fits the counters, on any paths."""
    seen: float
    """The share of the traffic that crosses at least one monitor, at any rate."""
    seen_twice: float
    """The share of the traffic that crosses at least two monitors."""
    samples_per_s: float
    """The samples per second from all monitors together."""
    monitors: tuple[Monitor, ...]
    """The samplers or taps, with their rates."""
    deployed: Comparison | None = None
    """For comparison, the figures of the sampling that was in force when the plan was made."""
    usual_practice: Comparison | None = None
    """For comparison, the figures of ingress sampling on every edge port."""
    device_lower_bound: int | None = None
    """Under `minimize: devices`, no plan that meets the goals has fewer exporters than this."""
    running_cost: float = 0
    """The part of `cost` that depends on the sampling rates."""
    samples_floor_per_s: float | None = None
    """A lower bound on the samples per second that meet the goals. It is over all candidates under
    `minimize: samples`, and otherwise for these monitors.
    """
    surviving_coverage: float | None = None
    """Under `survive`, the coverage after the worst failure. It is guaranteed if that is the
    policy's basis.
    """
    routing: RoutingOrigin | None = None
    """For a plan from counters, whether the next hops came from the forwarding `table`, the `igp`
    metrics or counting `hops`.
    """
    rests_on: str | None = None
    """For a plan from counters, one sentence on what the guarantee assumes."""
    history: HistoryCoverage | None = None
    """For a plan that was made for a history, the guarantee over its intervals."""
    taps: tuple[Tap, ...] = ()
    """For a tap plan, one tap for each fibre pair of `monitors`."""
    bidirectional_coverage: float | None = None
    """For a tap plan, the share of the traffic whose reverse crosses the same tap."""
    bidirectional_is_estimate: bool = False
    """True if `bidirectional_coverage` is an estimate, because the demands were not given."""
    retuned: Retuned | None = None
    """For a plan from `retune`, what it started from and which devices change."""


class CurvePoint(Frozen):
    """The most coverage found for this many monitors."""

    monitors: int
    coverage: float
    guaranteed_coverage: float | None = None
    any_routing_coverage: float | None = None
    # Over the point before.
    gain: float
    status: Status
