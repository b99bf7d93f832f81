"""The objectives of a plan, and their order of priority."""

from typing import Literal

from nornir_monplace.model.passive_policy import PassivePolicy

# All are minimised. "shortfall" is 1 minus the coverage, "changes" counts candidates that differ
# from what is deployed, "twice" is the share that crosses two monitors, and "devices" counts the
# devices whose rates change.
Objective = Literal["shortfall", "cost", "samples", "changes", "twice", "devices"]

OBJECTIVE_LABELS: dict[Objective, str] = {
    "cost": "cost",
    "changes": "the fewest changes",
    "twice": "no double counting",
    "samples": "the fewest samples",
}


def list_objectives(policy: PassivePolicy, *, with_rates: bool = True) -> list[Objective]:
    """Each is minimised among the plans that are optimal for those before it.

    Without `with_rates`, every monitor is at its full rate, and samples only break ties.
    """
    order: list[Objective] = ["cost", "changes", "twice", "samples"]
    if with_rates and policy.minimize == "samples":
        order.insert(0, order.pop())
    return ["shortfall", *order] if policy.maximises else order
