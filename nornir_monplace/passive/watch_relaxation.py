"""Slowing rates again once the traffic that needed them has gone, with hysteresis."""

from collections.abc import Sequence
from datetime import datetime

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.errors import GoalError
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.watch import Decision
from nornir_monplace.passive.retune import retune_monitors
from nornir_monplace.traffic.routed_traffic import Traffic

# The fraction of all samples that slower rates must save; a smaller saving is not committed.
_MIN_SAVING = 0.05


def relax_rates(
    traffic: Traffic,
    plan: Plan,
    planned_monitors: Sequence[Monitor],
    decision: Decision,
    now: datetime,
    deadline: Deadline,
) -> Decision:
    """Return `decision` as a retune to slower rates if those have met the goals for `hold_down_s`
    and save at least `_MIN_SAVING` of the samples.

    `plan` has the deployed monitors, and `planned_monitors` are the same monitors at their
    originally planned rates.
    """
    assert plan.passive is not None
    policy, monitors = plan.policy.measuring, plan.passive.monitors
    since = min(decision.state.relaxable_since or now, now)
    unchanged = decision.replace_state(relaxable_since=None)
    pairs = zip(monitors, planned_monitors, strict=True)
    is_accelerated = any(current.rate < planned.rate for current, planned in pairs)
    if decision.action != "ok" or decision.is_below_goal or not is_accelerated:
        return unchanged
    try:
        passive, _ = retune_monitors(
            traffic,
            planned_monitors,
            policy,
            deadline,
            advise=False,
            history_coverage=plan.passive.history,
        )
    except GoalError:
        return unchanged
    if passive.samples_per_s >= (1 - _MIN_SAVING) * decision.samples_per_s:
        return unchanged
    if since == now or (now - since).total_seconds() < policy.hold_down_s:
        return decision.replace_state(relaxable_since=since)
    devices = tuple(sorted({monitor.device for monitor in set(passive.monitors) - set(monitors)}))
    saving = format_share(1 - passive.samples_per_s / decision.samples_per_s)
    message = f"New rates on {format_list(devices)} meet the goals with {saving} fewer samples."
    return decision.model_copy(
        update={
            "action": "retune",
            "plan": plan.model_copy(update={"passive": passive}),
            "devices": devices,
            "message": f"{decision.message} {message}",
        }
    )
