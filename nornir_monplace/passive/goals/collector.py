"""`collector_samples_per_s`: the samples of all monitors together, foreign ones included."""

from collections.abc import Iterator
from typing import ClassVar, override

from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, Violation
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE


class CollectorGoal(Goal):
    order = 30
    fits_set_cover = True
    relaxed_values: ClassVar = {"collector_samples_per_s": None}

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        limit, samples_per_s = plan.policy.collector_samples_per_s, plan.metrics.samples_per_s
        assert limit is not None
        if samples_per_s > limit * (1 + ROUNDING_TOLERANCE):
            finding = Finding(
                id="samples-over-limit",
                severity="error",
                message=f"The collector takes {samples_per_s:,.0f} samples/s, over its limit of "
                f"{limit:,.0f}.",
                remedy="Run `monplace retune`, or raise `collector_samples_per_s`.",
            )
            yield Violation("collector_samples_per_s", finding)
