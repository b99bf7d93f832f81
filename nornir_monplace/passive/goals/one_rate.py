"""`one_rate_per_router`: all samplers of a router use one N. `DeviceBudget` ties their rates."""

from collections import defaultdict
from collections.abc import Iterator
from typing import ClassVar, override

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, Violation


class OneRatePerRouterGoal(Goal):
    order = 70
    fits_set_cover = True
    relaxed_values: ClassVar = {"one_rate_per_router": False}

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        rates: dict[str, set[int]] = defaultdict(set)
        for monitor in plan.monitors:
            rates[monitor.device].add(monitor.rate)
        managed_devices = {monitor.device for monitor in plan.monitors if not monitor.foreign}
        for device, used in rates.items():
            if len(used) > 1:
                finding = Finding(
                    id="rates-differ-on-router",
                    severity="error",
                    device=device,
                    message=f"{device} samples at 1 in {format_list(map(str, sorted(used)))}, and "
                    "`one_rate_per_router` allows one rate.",
                    remedy="Run `monplace retune`. If someone else set it up, plan with `adopt`.",
                )
                is_managed = device in managed_devices
                yield Violation(
                    "one_rate_per_router", finding, "rates" if is_managed else "foreign"
                )
