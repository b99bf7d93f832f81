"""The state that `watch` stores between rounds, and the decision of each round."""

from datetime import datetime
from typing import Literal, Self

from pydantic import AwareDatetime, Field

from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.routes import RoutingOrigin

# ok: at or above the threshold. hold: below it, within the hold-down. retune: new rates restore
# the goal. add: rates alone cannot.
Action = Literal["ok", "hold", "retune", "add"]

# A longer time between two rounds means that the watch was stopped, and is not counted.
_MAX_ROUND_GAP_S = 86_400


class WatchState(Frozen):
    format: Literal[1] = 1
    below_since: AwareDatetime | None = None
    retuned_at: AwareDatetime | None = None
    # A digest of each router's next hops in the last round.
    routes: dict[str, str] = Field(default_factory=dict)
    # Since when slower rates would have met the goals in every round.
    relaxable_since: AwareDatetime | None = None
    # The last round, if it measured coverage.
    measured_at: AwareDatetime | None = None
    # Since when a goal has been missed without a break. `below_since` is for the threshold.
    below_goal_since: AwareDatetime | None = None
    # The plan that the proposal and the totals below are for.
    plan_sha256: str | None = None
    has_proposal: bool = False
    round_count: int = 0
    below_goal_round_count: int = 0
    below_goal_total_s: float = 0

    def count_round(self, now: datetime, *, is_below_goal: bool) -> Self:
        """The state after a measured round, which stands for the time since the one before."""
        elapsed_s = (now - (self.measured_at or now)).total_seconds()
        elapsed_s = elapsed_s if 0 <= elapsed_s <= _MAX_ROUND_GAP_S else 0
        return self.model_copy(
            update={
                "measured_at": now,
                "below_goal_since": min(self.below_goal_since or now, now)
                if is_below_goal
                else None,
                "round_count": self.round_count + 1,
                "below_goal_round_count": self.below_goal_round_count + is_below_goal,
                "below_goal_total_s": self.below_goal_total_s + elapsed_s * is_below_goal,
            }
        )

    def record_retune(self, now: datetime) -> WatchState:
        """The state once new rates have gone out, which starts the hold-down."""
        return self.model_copy(update={"retuned_at": now})


class Decision(Frozen):
    action: Action
    # On the policy's basis, before any change.
    coverage: float
    threshold: float
    message: str
    # The coverage that the policy requires, and whether it or any other goal is missed.
    goal: float = 0
    is_below_goal: bool = False
    samples_per_s: float = 0
    # On counters, as in a plan.
    guaranteed_coverage: float | None = None
    any_routing_coverage: float | None = None
    routing: RoutingOrigin | None = None
    rests_on: str | None = None
    # The same monitors at new rates, to be pushed. With "add": the best that rates can do.
    plan: Plan | None = None
    # Those whose rates `plan` changes.
    devices: tuple[str, ...] = ()
    add: tuple[Monitor, ...] = ()
    findings: tuple[Finding, ...] = ()
    state: WatchState = WatchState()

    def replace_state(self, **fields: object) -> Self:
        return self.model_copy(update={"state": self.state.model_copy(update=fields)})
