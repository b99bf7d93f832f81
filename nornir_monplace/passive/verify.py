"""Check a plan with the evaluator, and compare it with what is deployed and the usual practice."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.common.time_shares import Planning
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import round_rate_down, round_rate_up
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import Comparison, Monitor, PassivePlan
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goal_checks import (
    build_assumption_fields,
    build_unverified_routing_finding,
    get_goal_coverage,
    list_routing_uncertainties,
)
from nornir_monplace.passive.goals.catalog import (
    compute_min_probabilities,
    compute_min_shares,
    find_violations,
)
from nornir_monplace.passive.goals.coverage import build_coverage_violation
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Violation
from nornir_monplace.passive.overload import apply_sample_drops, evaluate_with_drops
from nornir_monplace.passive.problem.demand_targets import build_requirement
from nornir_monplace.passive.problem.fabric_findings import iter_fabric_findings
from nornir_monplace.traffic.build import apply_outage
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, Coverage, evaluate_coverage
from nornir_monplace.traffic.failures import FailureScenario, list_failures
from nornir_monplace.traffic.routed_traffic import Traffic

# The all-edge baseline is as good as a plan that saves no port and less than this fraction of
# samples.
_MIN_SAMPLE_SAVING = 0.1


@dataclass(frozen=True, eq=False)
class VerifiedPlan:
    monitors: tuple[Monitor, ...]
    metrics: Coverage
    violations: tuple[Violation, ...]
    # Violations whose cause the caller cannot fix. They are reported and do not fail the plan.
    accepted: tuple[Violation, ...] = ()
    surviving_coverage: float | None = None
    # Number of failures not re-evaluated before the deadline.
    unchecked: int = 0

    def build_plan(self, cost: float, lower_bound: float, *, proven: bool) -> PassivePlan:
        return PassivePlan(
            status="optimal" if proven else "feasible",
            cost=cost,
            lower_bound=cost if proven else lower_bound,
            coverage=self.metrics.coverage,
            guaranteed_coverage=self.metrics.guaranteed_coverage,
            any_routing_coverage=self.metrics.any_routing_coverage,
            seen=self.metrics.seen,
            seen_twice=self.metrics.seen_twice,
            samples_per_s=self.metrics.samples_per_s,
            monitors=self.monitors,
            surviving_coverage=self.surviving_coverage,
        )


def verify_plan(
    traffic: Traffic,
    monitors: tuple[Monitor, ...],
    policy: PassivePolicy,
    deadline: Deadline,
    accepted: Collection[str] = ("foreign",),
) -> VerifiedPlan:
    """Evaluate every goal in every scenario. Violations with an `accepted` cause do not fail."""
    metrics = evaluate_with_drops(
        traffic, monitors, policy, deadline.allocate_share(Planning.VERIFY)
    )
    violations = find_violations(EvaluatedPlan(traffic, policy, monitors, metrics))
    verified = VerifiedPlan(
        monitors,
        metrics,
        tuple(violation for violation in violations if violation.cause not in accepted),
        tuple(violation for violation in violations if violation.cause in accepted),
    )
    if verified.violations:
        return verified
    if policy.survive != "none":
        after = check_failures(traffic, monitors, metrics, policy, deadline)
        if after.failure is not None:
            first = after.violations[0]
            message = f"Once {after.failure.description}: {first.message}"
            finding = first.finding.model_copy(update={"message": message})
            return replace(verified, violations=(replace(first, finding=finding),))
        worst = None if after.unchecked else after.worst
        verified = replace(verified, surviving_coverage=worst, unchecked=after.unchecked)
    return replace(verified, violations=tuple(_check_history(traffic, metrics, policy, deadline)))


def _check_history(
    traffic: Traffic, metrics: Coverage, policy: PassivePolicy, deadline: Deadline
) -> Iterator[Violation]:
    if traffic.history is None:
        return
    requirement = build_requirement(traffic, policy, over_time=True)
    level = policy.min_coverage - ROUNDING_TOLERANCE
    if requirement and not requirement.is_satisfied(metrics.sampling, level, deadline):
        finding = Finding(
            id="coverage-below-goal",
            severity="error",
            message=f"The goal is not proven in {format_share(policy.history_share)} of the "
            "history's intervals.",
        )
        yield Violation("coverage", finding)


class FailureCheck(NamedTuple):
    """The least coverage after a failure; or the first failure that misses a goal."""

    worst: float = 0.0
    failure: FailureScenario | None = None
    violations: tuple[Violation, ...] = ()
    # Number of failures not evaluated before the deadline.
    unchecked: int = 0


def check_failures(
    traffic: Traffic,
    monitors: Sequence[Monitor],
    metrics: Coverage,
    policy: PassivePolicy,
    deadline: Deadline,
) -> FailureCheck:
    """Check the goals after each failure of `policy.survive`. `metrics` are those with every link
    up.
    """
    requirement = build_requirement(traffic, policy)
    failures = (
        requirement.failures if requirement else list_failures(traffic.network, policy.survive)
    )
    worst, level = get_goal_coverage(traffic, metrics, policy), policy.min_coverage
    other_goals_policy = (
        policy if requirement is None else policy.model_copy(update={"coverage": 0.0})
    )
    monitors = apply_sample_drops(traffic.network, monitors, metrics, policy)
    for number, failure in enumerate(
        failures if requirement is None or len(traffic.demands) else ()
    ):
        if deadline.expired:
            return FailureCheck(unchecked=len(failures) - number)
        failed = apply_outage(traffic, failure.outage)
        if (failed.paths is traffic.paths and not failure.moved_arcs) or not failed.total_bps:
            continue
        mapped = failure.map_monitors(traffic.network, monitors)
        after = evaluate_coverage(failed, mapped, other_goals_policy, deadline, guarantee=False)
        if missed := tuple(
            find_violations(EvaluatedPlan(failed, other_goals_policy, mapped, after))
        ):
            return FailureCheck(failure=failure, violations=missed)
        worst = min(worst, after.coverage) if requirement is None else worst
    if requirement is None:
        return FailureCheck(worst)
    unchecked = 0
    for shortfall in requirement.iter_shortfalls(
        metrics.sampling, level - ROUNDING_TOLERANCE, deadline
    ):
        # A lower bound below `level` proves no violation, so count the failure as unchecked.
        if (
            shortfall.case is None
            or shortfall.failed is None
            or shortfall.guarantee.upper_bound >= level
        ):
            unchecked += 1
            continue
        failure = failures[shortfall.failed]
        reached = shortfall.case.compute_min_coverage(
            failure.map_sampling(metrics.sampling), deadline
        ).coverage
        return FailureCheck(
            failure=failure, violations=(build_coverage_violation(traffic, policy, reached),)
        )
    worst = requirement.compute_worst_case_coverage(
        metrics.sampling, deadline.allocate_share(Planning.WORST_FAILURE)
    )
    return FailureCheck(max(worst, level - ROUNDING_TOLERANCE), unchecked=unchecked)


def build_comparison(monitors: Sequence[Monitor], metrics: Coverage) -> Comparison:
    return Comparison(
        ports=len({(monitor.device, monitor.interface) for monitor in monitors}),
        samples_per_s=metrics.samples_per_s,
        coverage=metrics.coverage,
        guaranteed_coverage=metrics.guaranteed_coverage,
        any_routing_coverage=metrics.any_routing_coverage,
    )


def add_comparisons(
    plan: PassivePlan,
    verified: VerifiedPlan,
    traffic: Traffic,
    policy: PassivePolicy,
    deadline: Deadline,
) -> tuple[PassivePlan, tuple[Finding, ...]]:
    """Return `plan` with comparisons to the deployed monitors and to the all-edge baseline, and its
    findings.
    """
    network = traffic.network
    findings = [
        *_iter_plan_findings(verified, policy),
        *iter_fabric_findings(network, verified.monitors, policy),
    ]
    deployed = baseline = None
    is_sampler = policy.monitor == "sampler"
    if is_sampler and any(router.config is not None for router in network.routers):
        in_force = network.list_deployed_monitors()
        evaluation_deadline = deadline.allocate_share(Planning.EVALUATE_DEPLOYED)
        deployed = build_comparison(
            in_force, evaluate_with_drops(traffic, in_force, policy, evaluation_deadline)
        )
    if is_sampler and (at_edge := build_baseline_monitors(traffic, policy)):
        metrics = evaluate_with_drops(traffic, at_edge, policy, deadline)
        baseline = build_comparison(at_edge, metrics)
        planned = build_comparison(verified.monitors, verified.metrics)
        if _is_no_better_than_baseline(plan, baseline, network, policy) and not find_violations(
            EvaluatedPlan(traffic, policy, tuple(at_edge), metrics)
        ):
            findings.append(_build_baseline_finding(baseline, planned, policy))
    if uncertainties := list_routing_uncertainties(traffic, verified.metrics, policy):
        findings.append(
            build_unverified_routing_finding(uncertainties, verified.metrics, "warning")
        )
    comparisons = {
        "deployed": deployed,
        "usual_practice": baseline,
        **build_assumption_fields(traffic, policy),
    }
    return plan.model_copy(update=comparisons), tuple(findings)


def _is_no_better_than_baseline(
    plan: PassivePlan, baseline: Comparison, network: Network, policy: PassivePolicy
) -> bool:
    """Return whether `baseline` covers as much as `plan`, `plan` saves less than
    `_MIN_SAMPLE_SAVING` of its samples and, unless only samples are minimised, `baseline` needs no
    more ports or setup cost.
    """
    if baseline.coverage < plan.coverage - 1e-9:
        return False
    if baseline.samples_per_s * (1 - _MIN_SAMPLE_SAVING) > plan.samples_per_s:
        return False
    if policy.minimize == "samples" and not policy.maximises:
        return True
    setup = plan.cost - plan.running_cost + sum(monitor.foreign for monitor in plan.monitors)
    baseline_setup = sum(link.cost for link in network.links if link.is_edge and not link.is_idle)
    return baseline.ports <= len(plan.monitors) and baseline_setup <= setup + 1e-9


def build_baseline_monitors(traffic: Traffic, policy: PassivePolicy) -> list[Monitor]:
    """Return ingress samplers on every edge port, at the single rate that the goals require.

    Each device uses its nearest valid rate, and its first supported direction if it cannot sample
    ingress.
    """
    network, required_rate = traffic.network, float(policy.target_rate)
    if (needed := compute_min_probabilities(traffic, policy)).any():
        covers = (
            policy.coverage > 0 or policy.maximises or compute_min_shares(traffic, policy).any()
        )
        required_rate = min(required_rate if covers else 2.0**32, 1 / needed.max())
    monitors = {}
    for link in network.links:
        if link.is_edge and not (link.is_idle and traffic.counters):
            limits = network.get_router(link.a.device).limits
            steps = limits.rate_steps
            rate = max(
                round_rate_down(min(required_rate, limits.max_rate), steps),
                round_rate_up(limits.min_rate, steps),
            )
            name = link.a.get_sampling_interface(limits.scope)
            if not limits.allows_interface(name):
                continue
            monitors[link.a.device, name] = Monitor(
                device=link.a.device,
                interface=name,
                direction="ingress" if "ingress" in limits.directions else limits.directions[0],
                rate=rate,
                scope=limits.scope,
            )
    return list(monitors.values())


def _build_baseline_finding(
    baseline: Comparison, planned: Comparison, policy: PassivePolicy
) -> Finding:
    is_baseline_policy = policy.candidates == "edge" and policy.coverage == 1
    return Finding(
        id="usual-practice-as-good",
        severity="info",
        message=f"The usual practice is as good as this plan: ingress sampling on all "
        f"{baseline.ports:,} edge ports covers {format_share(baseline.coverage)} with "
        f"{baseline.samples_per_s:,.0f} samples/s, against {planned.ports:,} ports, "
        f"{format_share(planned.coverage)} and {planned.samples_per_s:,.0f}.",
        remedy="None is needed."
        if is_baseline_policy
        else "Prefer it, as it does not depend on routing: plan with `candidates: edge` and "
        "`coverage: 1`.",
    )


def _iter_plan_findings(verified: VerifiedPlan, policy: PassivePolicy) -> Iterator[Finding]:
    if verified.unchecked:
        yield Finding(
            id="failures-not-rechecked",
            severity="unknown",
            message=f"The plan was made to survive every {policy.survive} failure, but time ran "
            f"out before {verified.unchecked:,} of them were evaluated a second time.",
            remedy="Raise `time_limit_s`, or run `monplace audit` once it is deployed.",
        )
    for violation in verified.accepted:
        severity = "warning" if violation.cause == "foreign" else "error"
        yield violation.finding.model_copy(update={"severity": severity})
    if policy.monitor == "tap":
        return
    rates = defaultdict(set)
    for monitor in verified.monitors:
        rates[monitor.device].add(monitor.rate)
    if mixed := [device for device, used in rates.items() if len(used) > 1]:
        yield Finding(
            id="plan-mixes-rates",
            message=(
                f"More than one rate is used on {format_list(mixed)}, and some collectors scale "
                "all of a router's flows by one."
            ),
            remedy="If yours does, set `one_rate_per_router: true`.",
        )
