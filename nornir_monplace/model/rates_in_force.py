"""The rates that a watch has put in force, which replace those in a plan's file."""

from collections.abc import Iterable
from typing import Literal

from nornir_monplace.model.base import Frozen
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.plan_digest import compute_plan_sha256


class RatesInForce(Frozen):
    format: Literal[1] = 1
    # The plan that they apply to. Another plan under the same file name is not affected.
    plan_sha256: str
    # The monitors of the devices that were retuned.
    monitors: tuple[Monitor, ...]
    # The coverage of the last complete retune, without its monitors.
    metrics: PassivePlan | None = None

    def apply_to(self, plan: Plan) -> Plan:
        if plan.passive is None or compute_plan_sha256(plan) != self.plan_sha256:
            return plan
        monitors = replace_rates(plan.passive.monitors, self.monitors)
        passive = (self.metrics or plan.passive).model_copy(update={"monitors": monitors})
        return plan.model_copy(update={"passive": passive})


def replace_rates(monitors: Iterable[Monitor], updates: Iterable[Monitor]) -> tuple[Monitor, ...]:
    """`monitors`, each replaced by the last of `updates` with its port and direction."""
    by_port = {(m.device, m.interface, m.direction): m for m in updates}
    return tuple(by_port.get((m.device, m.interface, m.direction), m) for m in monitors)
