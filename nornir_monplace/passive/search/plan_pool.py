"""The feasible plans of a search, ranked by the policy's objectives, and the lower bounds."""

from dataclasses import dataclass

from nornir_monplace.common.deadline import EXPIRED_DEADLINE
from nornir_monplace.model.base import Bools, Ints
from nornir_monplace.passive.goals.catalog import compute_total_cost
from nornir_monplace.passive.goals.exporters import count_devices
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.objectives import Objective, list_objectives
from nornir_monplace.traffic.coverage import evaluate_coverage

# A plan within this relative gap of the bound counts as optimal.
_PROVEN_GAP = 1e-6
# Under `minimize: samples`, plans within this fraction of the lower bound tie, and the cheaper
# wins.
SAMPLES_TIE = 0.005


@dataclass(frozen=True, eq=False)
class FeasiblePlan:
    # By candidate; 0 where there is no monitor.
    rates: Ints
    # The coverage reached, where that is the objective.
    coverage: float = 0.0
    # The LP's lower bound on the managed monitors' samples/s for this placement.
    samples_lower_bound: float | None = None


class PlanPool:
    """Holds feasible plans, and a lower bound on each objective."""

    def __init__(self, candidates: Candidates) -> None:
        self.candidates, self.policy = candidates, candidates.policy
        self.feasible: list[FeasiblePlan] = []
        self.bounds: dict[Objective, float] = {
            "cost": float(candidates.get_column("cost") @ candidates.fixed),
            "samples": 0.0,
            "shortfall": 0.0,
        }
        self.objective: Objective = list_objectives(self.policy)[0]
        # Under `minimize: devices`: lower bound on the number of exporters.
        self.device_bound: int | None = None
        self._seen_twice_cache: dict[bytes, float] = {}

    def rank_plans(self) -> list[FeasiblePlan]:
        return sorted(self.feasible, key=self._get_sort_key) if self.feasible[1:] else self.feasible

    def compute_cost_bound(self, plan: FeasiblePlan) -> float:
        return min(self.bounds["cost"], self.compute_value(plan, "cost"))

    def is_proven_optimal(self, plan: FeasiblePlan) -> bool:
        objectives: set[Objective] = {self.objective, "cost"}
        if self.device_bound not in (None, count_devices(self.candidates, plan.rates > 0)):
            return False
        return all(self.compute_gap(plan, objective) <= _PROVEN_GAP for objective in objectives)

    def compute_value(self, plan: FeasiblePlan, objective: Objective) -> float:
        if objective == "shortfall":
            return 1 - plan.coverage
        if objective == "twice":
            return self._compute_seen_twice(plan.rates > 0)
        if objective == "changes":
            deployed = self.candidates.deployed
            return float((plan.rates > 0) @ (1 - 2.0 * deployed)) if deployed.any() else 0.0
        if objective == "cost":
            return compute_total_cost(self.candidates, plan.rates)
        return self.candidates.compute_samples_per_s(plan.rates)

    def _compute_seen_twice(self, placed: Bools) -> float:
        if (key := placed.tobytes()) not in self._seen_twice_cache:
            candidates = self.candidates
            monitors = candidates.build_monitors(candidates.full_rates * placed)
            metrics = evaluate_coverage(
                candidates.traffic, monitors, self.policy, EXPIRED_DEADLINE, guarantee=False
            )
            self._seen_twice_cache[key] = metrics.seen_twice
        return self._seen_twice_cache[key]

    def compute_gap(self, plan: FeasiblePlan, objective: Objective) -> float:
        value = self.compute_value(plan, objective)
        return (value - self.bounds[objective]) / (1 if objective == "shortfall" else value or 1)

    def _get_sort_key(self, plan: FeasiblePlan) -> tuple[float, ...]:
        def get_sort_value(objective: Objective) -> float:
            value = self.compute_value(plan, objective)
            if objective == "samples":
                return (
                    max(value, self.max_tied_samples_per_s)
                    if self.policy.minimize == "samples"
                    else value
                )
            return float(f"{value:.10g}") if objective == "cost" else round(value, 7)

        return *map(get_sort_value, list_objectives(self.policy)), self.compute_value(
            plan, "samples"
        )

    @property
    def max_tied_samples_per_s(self) -> float:
        return self.bounds["samples"] * (1 + SAMPLES_TIE)

    def compute_tie_limit(self, best: FeasiblePlan, objective: Objective) -> float:
        value = self.compute_value(best, objective)
        if objective == "samples":
            return max(value, self.bounds["samples"] * (1 + 0.8 * SAMPLES_TIE))
        return value + 1e-9 * max(abs(value), 1)
