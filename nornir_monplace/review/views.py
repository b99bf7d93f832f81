"""The network's monitoring as it is now and as the plan leaves it, in one shape."""

from collections import Counter
from dataclasses import dataclass, replace
from math import isclose
from typing import Literal

from nornir_monplace.common.deadline import EXPIRED_DEADLINE, NO_DEADLINE, Deadline
from nornir_monplace.common.time_shares import Reporting
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.base import Floats
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.passive.over_time import CoverageOverTime, compute_coverage_over_time
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.review.steps import list_deployed_monitors
from nornir_monplace.traffic.coverage import Coverage, compute_unseen_arc_bps
from nornir_monplace.traffic.guarantee.case import Guarantee
from nornir_monplace.traffic.routed_traffic import Traffic


@dataclass(frozen=True, eq=False)
class View:
    name: Literal["now", "plan"]
    monitors: tuple[Monitor, ...]
    coverage: Coverage
    unseen_arc_bps: Floats
    # The number of probes that each beacon sends.
    beacons: Counter[str]
    # The links between routers that no probe is sure to cross.
    unwatched: frozenset[int]
    over_time: CoverageOverTime | None


def build_current_view(traffic: Traffic, audit: Audit, policy: PassivePolicy) -> View:
    network = traffic.network
    in_force = network.list_deployed_monitors()
    monitors = list_deployed_monitors(network)
    coverage = evaluate_with_drops(traffic, monitors, policy, NO_DEADLINE, guarantee=False)
    beacons = Counter(
        router.name
        for router in network.routers
        if router.config is not None
        for probe in router.config.monitoring.probes
        if probe.running
    )
    unwatched = frozenset(
        link_index
        for link_index, (link, audited) in enumerate(zip(network.links, audit.links, strict=True))
        if not link.is_edge and not audited.watched
    )
    unseen = compute_unseen_arc_bps(traffic, coverage)
    over_time = None
    if audit.history is not None:
        # The audit has computed this, and `traffic` caches the result.
        over_time = compute_coverage_over_time(traffic, in_force, policy, EXPIRED_DEADLINE)
    return View(
        "now",
        monitors,
        _apply_stored_coverage(coverage, audit),
        unseen,
        beacons,
        unwatched,
        over_time,
    )


def _apply_stored_coverage(coverage: Coverage, stored: Audit | PassivePlan) -> Coverage:
    """Return `coverage` with the coverage and guarantees already computed in `stored`."""
    routed, any_routing = (
        None if share is None else Guarantee(share)
        for share in (stored.guaranteed_coverage, stored.any_routing_coverage)
    )
    share = coverage.coverage if stored.coverage is None else stored.coverage
    return replace(coverage, coverage=share, guarantee=routed, any_routing=any_routing)


def build_plan_view(traffic: Traffic, plan: Plan, now: View, deadline: Deadline) -> View:
    """Evaluate `plan` on `traffic`. If `passive` or `active` is None, that part comes
    from `now`.
    """
    monitors, coverage, over_time = now.monitors, now.coverage, now.over_time
    if plan.passive is not None:
        monitors, policy = plan.passive.monitors, plan.policy.measuring
        coverage = evaluate_with_drops(traffic, monitors, policy, deadline, guarantee=False)
        if is_planned_traffic(traffic, plan, coverage):
            coverage = _apply_stored_coverage(coverage, plan.passive)
        else:
            coverage = evaluate_with_drops(
                traffic, monitors, policy, deadline.allocate_share(Reporting.EVALUATE_PLAN)
            )
        if traffic.history is not None:
            over_time = compute_coverage_over_time(traffic, monitors, policy, deadline)
    beacons, unwatched = now.beacons, now.unwatched
    if plan.active is not None:
        beacons = Counter(probe.beacon for probe in plan.active.probes)
        watched = {name for probe in plan.active.probes for name in probe.links}
        unwatched = frozenset(
            link_index
            for link_index, link in enumerate(traffic.network.links)
            if not link.is_edge and link.name not in watched
        )
    unseen = compute_unseen_arc_bps(traffic, coverage)
    return View("plan", monitors, coverage, unseen, beacons, unwatched, over_time)


def is_planned_traffic(traffic: Traffic, plan: Plan, coverage: Coverage) -> bool:
    """Return whether the metrics stored in `plan` match `coverage` on `traffic`."""
    if (passive := plan.passive) is None:
        return True
    # Where traffic splits unevenly, the guarantee may be above the estimate and replace it.
    share = coverage.coverage
    if coverage.guarantee is None:
        share = max(share, passive.guaranteed_coverage or 0)
    return (
        plan.traffic == traffic.origin
        and isclose(passive.coverage, share, abs_tol=1e-6)
        and isclose(passive.samples_per_s, coverage.samples_per_s, rel_tol=1e-6)
    )
