"""`max_monitors`: the number of managed monitors. Foreign sampling is not counted."""

from collections.abc import Iterator
from typing import ClassVar, override

from nornir_monplace.model.findings import Finding
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Goal, PlacementLimit, Violation
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.fibres import count_fibres
from nornir_monplace.passive.problem.selectors import list_monitor_links


class MonitorCountGoal(Goal):
    order = 35
    fits_set_cover = True
    relaxed_values: ClassVar = {"max_monitors": None}

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        limit, network = plan.policy.max_monitors, plan.traffic.network
        assert limit is not None
        managed = [monitor for monitor in plan.monitors if not monitor.foreign]
        is_tap = plan.policy.monitor == "tap"
        # A LAG that is sampled on its members, or in two directions, is one monitor.
        counts = {
            (monitor.device, id(links[0])): count_fibres(monitor.device, links) if is_tap else 1
            for monitor, links in zip(managed, list_monitor_links(network, managed), strict=True)
            if links
        }
        if (monitor_count := sum(counts.values())) > limit:
            finding = Finding(
                id="monitors-over-limit",
                severity="error",
                message=f"There are {monitor_count:,} monitors, and `max_monitors` is {limit:,}.",
                remedy="Run `monplace plan`, or raise `max_monitors`.",
                shortfall=monitor_count - limit,
            )
            yield Violation("max_monitors", finding, "placement")

    @override
    def list_placement_limits(self, candidates: Candidates) -> Iterator[PlacementLimit]:
        assert candidates.policy.max_monitors is not None
        yield PlacementLimit(candidates.monitor_counts, candidates.policy.max_monitors)
