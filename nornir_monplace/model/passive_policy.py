"""The `passive` section of a policy: the goals and limits of monitor placement."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nornir_monplace.model.base import (
    Amount,
    Bps,
    CaseInsensitiveModel,
    Count,
    Frozen,
    Positive,
    PositiveCount,
    Share,
)
from nornir_monplace.model.port_classes import PortRequirement

Combine = Literal["independent", "additive"]
Basis = Literal["guaranteed", "any_routing", "estimate"]
Survive = Literal["none", "link", "device"]


class Accuracy(Frozen):
    """Each demand of at least `min_bps` is measured within ±`error` in a window, at 95%."""

    error: Share = Field(default=0.1, gt=0)
    """The largest relative error of a demand's measured volume, at 95% confidence."""
    window_s: Positive = 300
    """The length in seconds of one measurement."""
    min_bps: Bps = 10_000_000
    """Only demands of at least this many bits per second must be measured so accurately."""

    @property
    def samples(self) -> float:
        """How many a demand needs in each window."""
        return (1.96 / self.error) ** 2


class DemandGoal(Frozen):
    """The share to cover of each demand between `source` and `target`."""

    source: str = "*"
    """Where the demands enter the network, as `device` or `device:interface` with shell wildcards.
    """
    target: str = "*"
    """Where the demands leave the network, as `device` or `device:interface` with shell wildcards.
    """
    share: Share
    """The share to cover of each of these demands."""


def _parse_cost_points(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [(1, value)]


def _validate_concave(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    corners = points if points[:1] == ((0, 0),) else ((0, 0), *points)
    if any(right[0] <= left[0] for left, right in pairwise(corners)):
        raise ValueError("needs [samples per second, cost] points with rising samples, above 0")
    slopes = [(right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(corners)]
    if any(later > earlier * (1 + 1e-9) for earlier, later in pairwise(slopes)):
        raise ValueError("must be concave: a further sample cannot cost more than the one before")
    if any(slope < 0 for slope in slopes):
        raise ValueError("cannot fall as samples rise")
    return corners[1:] if any(slopes) else ()


_Points = tuple[tuple[Amount, Amount], ...]
RunningCost = Annotated[
    _Points,
    BeforeValidator(_parse_cost_points, Amount | _Points),
    AfterValidator(_validate_concave),
]


class PassivePolicy(CaseInsensitiveModel):
    monitor: Literal["sampler", "tap"] = "sampler"
    """What to place: a `sampler` on a router's port, or a `tap`. A tap sits on one fibre pair, so
    each member of a LAG counts in the cost and in `max_monitors`.
    """
    candidates: Literal["all", "core", "edge"] = "all"
    """Where monitors may go: on `all` ports, only on `core` links between routers, or only on
    `edge` ports.
    """
    coverage: Share = 0.95
    """The share of the traffic to cover. With `max_monitors` or `budget` the default does not
    apply, but a value that you state must still be reached.
    """
    per_demand: Share = 0
    """The share to cover of each demand, which is the traffic from one endpoint to another."""
    target_rate: PositiveCount = 16384
    """Sampling 1 packet in this many covers a path in full, and slower sampling covers it in
    proportion. For taps the default is 1.
    """
    combine: Combine = "independent"
    """How the monitors on one path add up. They are `independent` if each samples at random, and
    `additive` if packet marking keeps them from sampling the same packet.
    """
    basis: Basis = "guaranteed"
    """Which figure must reach `coverage`. `guaranteed` holds for all traffic that fits the counters
    and the routes, and `any_routing` on any paths. `estimate` holds only for the estimated traffic.
    `any_routing` is refused with given demands.
    """
    counter_tolerance: Share = 0.01
    """The share by which a counter may differ from the true load."""
    history_share: Share = 0.99
    """With a history, the share of its intervals in which `coverage` must be reached."""
    max_monitors: Count | None = None
    """Find the most coverage with at most this many monitors."""
    budget: Amount | None = None
    """Find the most coverage for at most this total cost."""
    minimize: Literal["cost", "samples", "devices"] = "cost"
    """What to keep low: the setup and running `cost`, the `samples` per second, or the number of
    exporting `devices` and then the cost of their ports. A router with other people's sampling
    counts as an exporter.
    """
    accuracy: Accuracy | None = None
    """Sample fast enough to measure the volume of each large demand to within an error."""
    packet_bytes: Positive = 800
    """The mean packet size in bytes, which is assumed where there is no packet counter."""
    count_once: bool = False
    """If true, no path may cross two monitors, so that a collector can add up their records."""
    bidirectional: bool = False
    """For taps. If true, `coverage` counts only traffic whose reverse crosses the same tap. From
    counters, this is a goal on the estimate.
    """
    survive: Survive = "none"
    """The failures after which the goals must still hold: `none`, the loss of any one `link`, or
    any one `device` drained. The plan's `surviving_coverage` is the worst case.
    """
    method: Literal["optimal", "greedy", "by_load", "flow", "rounding"] = "optimal"
    """`optimal` searches for the best plan. The heuristics are `greedy` (most unseen traffic
    first), `by_load` (busiest links first), `flow` (a minimum-cost flow) and `rounding` (randomised
    rounding of the linear program).
    """
    seed: Count = 0
    """The seed of the random numbers for `method: rounding`."""
    fixed: tuple[str, ...] = ()
    """Ports that must have a monitor, each as `device` or `device:interface` with shell wildcards.
    """
    forbidden: tuple[str, ...] = ()
    """Ports that must not have a monitor, each as `device` or `device:interface` with shell
    wildcards.
    """
    require: tuple[PortRequirement, ...] = ()
    """Ports that are sampled whatever their load, in addition to those that `coverage` needs."""
    adopt: bool = False
    """If true, the plan may change or remove sampling that other people set up. Pushing such a
    change also needs `--adopt`.
    """
    keep_deployed: bool = False
    """If true, no working sampler is removed or moved, even with `adopt`. Its rate may change."""
    demand_goals: tuple[DemandGoal, ...] = ()
    """Shares that replace `per_demand` for selected demands. Later entries win."""
    running_cost: RunningCost = ()
    """What a monitor costs to run, in addition to its setup cost. A number is the cost of each
    sample per second. A list of `[samples per second, cost]` points is a concave curve, which
    starts at `[0, 0]` and continues at its last slope.
    """
    running_cost_at: dict[str, RunningCost] = Field(default_factory=dict)
    """Values that replace `running_cost`, by `device` or `device:interface` with shell wildcards.
    Later entries win.
    """
    collector_samples_per_s: Positive | None = None
    """The most samples per second that the collector takes from all monitors together, including
    other people's.
    """
    one_rate_per_router: bool = False
    """If true, all samplers of a router use one rate. Set it if your collector scales all of a
    router's flows by one rate.
    """
    retune_slack: Share = 0.005
    """The share above the lowest cost that a retune may spend to leave devices unchanged."""
    threshold: Share | None = None
    """`watch` retunes when coverage falls below this share. The default is 95% of the goal."""
    hold_down_s: Amount = 900
    """After `watch` has changed rates, it leaves them alone for this many seconds."""

    @model_validator(mode="before")
    @classmethod
    def _default_tap_target_rate(cls, value: Any) -> Any:
        if isinstance(value, dict) and str(value.get("monitor")).lower() == "tap":
            return {"target_rate": 1, **value}
        return value

    @property
    def maximises(self) -> bool:
        """Whether the goal is maximum coverage within `max_monitors` or `budget`."""
        return self.max_monitors is not None or self.budget is not None

    @property
    def min_coverage(self) -> float:
        """The required coverage. With `max_monitors` or `budget`, the default of `coverage` does
        not apply.
        """
        return 0.0 if self.maximises and "coverage" not in self.model_fields_set else self.coverage
