"""`active.detect_loss`: the echoes that it takes, and the beacons that can send them."""

import math

from scipy.special import gammaincinv

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import GoalError
from nornir_monplace.model.active import MIN_LOST_ECHOES, ActivePlan
from nornir_monplace.model.active_policy import ActivePolicy, LossGoal
from nornir_monplace.model.network import Router
from nornir_monplace.platforms import find_platform

# The probability that a link at the goal's loss drops MIN_LOST_ECHOES within the goal's time.
_CONFIDENCE = 0.99


def compute_required_echoes(goal: LossGoal) -> int:
    """Return the echoes needed to detect `goal.loss` with probability `_CONFIDENCE`, by the Poisson
    approximation, which overestimates them.
    """
    return math.ceil(gammaincinv(MIN_LOST_ECHOES, _CONFIDENCE) / goal.loss)


def compute_interval_s(policy: ActivePolicy) -> int:
    """`interval_s`, shortened as far as the loss goal needs."""
    if (goal := policy.detect_loss) is None:
        return policy.interval_s
    echo_count = compute_required_echoes(goal)
    if goal.max_time_s < echo_count:
        raise GoalError(
            f"active.detect_loss: {goal} takes {echo_count:,} echoes, and a probe sends at most "
            f"one a second. Raise max_time_s to {echo_count}, or raise loss."
        )
    return min(policy.interval_s, int(goal.max_time_s // echo_count))


def can_count_echoes(router: Router) -> bool:
    """Return False if the platform's state reader reports no probe age, as on EOS: successive
    results are then indistinguishable and cannot be counted.
    """
    platform = find_platform(router.platform)
    return not (platform and platform.state_reader) or platform.state_reader.reports_probe_age


def explain_unsuitable_beacon(router: Router, policy: ActivePolicy) -> str | None:
    if policy.detect_loss is None:
        return None
    if not can_count_echoes(router):
        return "it reports no echo counts for `detect_loss`"
    if (minimum_s := router.probe_limits.min_interval_s) > (
        policy.detect_loss.max_time_s // compute_required_echoes(policy.detect_loss)
    ):
        return f"its min_interval_s of {minimum_s} is too long for `detect_loss`"
    return None


def check_loss_goal(plan: ActivePlan, policy: ActivePolicy, refused: dict[str, str]) -> None:
    """Raise GoalError if `policy.detect_loss` is set and `plan` has an unmonitored link."""
    if policy.detect_loss is None or not plan.blind_links:
        return
    causes = "".join(
        f" {name} is no beacon, since {reason}." for name, reason in list(refused.items())[:2]
    )
    raise GoalError(
        f"active.detect_loss: {policy.detect_loss} cannot be detected on "
        f"{format_list((entry.link for entry in plan.blind_links), 3)}. "
        f"{plan.blind_links[0].reason}{causes} Allow more candidates, or add `servers`."
    )
