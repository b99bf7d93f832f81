"""The data of a report: the audit, the plan's coverage, its alternatives and the config changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nornir_monplace.audit.auditor import build_context, run_audit
from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.export.configs import build_plan_changes, list_incomplete_devices
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.change import Change
from nornir_monplace.model.explanation import Explanation
from nornir_monplace.model.findings import Finding, sort_by_severity
from nornir_monplace.model.network import Network
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.passive.curve import PlacedPoint, compute_coverage_curve
from nornir_monplace.review.choices import Choices, compute_choices
from nornir_monplace.review.explain import build_explanation, build_plan_traffic
from nornir_monplace.review.steps import MonitorStep, list_monitor_steps, sort_changes
from nornir_monplace.review.views import (
    View,
    build_current_view,
    build_plan_view,
    is_planned_traffic,
)
from nornir_monplace.review.what_if import WhatIf
from nornir_monplace.traffic.routed_traffic import Traffic

# Time limit in seconds of each stage, such as the audit or a guarantee on different traffic.
_STAGE_S = 20.0
# The time limit of the coverage curve. Points not reached by then are not proven optimal.
_CURVE_S = 5.0
# The time limit of the reasons for the changes. Later ones get no evaluation of their own.
_REASONS_S = 5.0


@dataclass(frozen=True, eq=False)
class Review:
    plan: Plan
    traffic: Traffic
    audit: Audit
    now: View
    planned: View
    # By device name, only for devices that change or cannot be changed as planned.
    changes: dict[str, Change]
    choices: list[Choices]
    # Empty for a plan with no passive side.
    curve: tuple[PlacedPoint, ...]
    steps: list[MonitorStep]
    # Explains the `steps` that change a config, in `sort_changes` order. None without `passive`.
    explanation: Explanation | None

    @property
    def has_taps(self) -> bool:
        return self.plan.passive is not None and self.plan.policy.measuring.monitor == "tap"

    @property
    def refused_devices(self) -> tuple[str, ...]:
        return list_incomplete_devices(self.changes)

    @property
    def findings(self) -> list[tuple[str, Finding]]:
        """(scope, finding) pairs, the most severe first. The scope is "now", "plan" or "change"."""
        scope_by_finding = dict.fromkeys(self.audit.findings, "now")
        for finding in (*self.plan.findings, *self.traffic.findings):
            scope_by_finding.setdefault(finding, "plan")
        for change in self.changes.values():
            for finding in change.findings:
                scope_by_finding.setdefault(finding, "change")
        return [
            (scope_by_finding[finding], finding) for finding in sort_by_severity(scope_by_finding)
        ]


def build_review(
    network: Network,
    plan: Plan,
    inputs: TrafficInputs,
    templates: Path | None = None,
    deadline: Deadline = NO_DEADLINE,
    *,
    traffic: Traffic | None = None,
) -> Review:
    """Compute the report data for `plan`. Pass `traffic` if it is already built from `inputs`."""
    policy, stage_s = plan.policy, min(_STAGE_S, plan.policy.time_limit_s)
    deadline.report_progress("Auditing what is in force")
    traffic = traffic or build_plan_traffic(network, plan, inputs, deadline.limit_to(stage_s))
    context = build_context(network, policy, inputs, deadline.limit_to(stage_s), traffic=traffic)
    audit = run_audit(context)
    now = build_current_view(traffic, audit, policy.measuring)
    planned = build_plan_view(traffic, plan, now, deadline.limit_to(stage_s))
    is_current = is_planned_traffic(traffic, plan, planned.coverage)
    steps = list_monitor_steps(traffic.network, planned.monitors, policy.measuring)
    explanation = None
    if plan.passive is not None:
        explanation = explain_changes(traffic, plan, sort_changes(steps), deadline)
    return Review(
        plan,
        traffic,
        audit,
        now,
        planned,
        changes=build_plan_changes(plan, templates=templates),
        choices=compute_choices(network, traffic, plan, deadline.limit_to(stage_s))
        if is_current
        else [],
        curve=() if plan.passive is None else _compute_curve(traffic, plan, deadline),
        steps=steps,
        explanation=explanation,
    )


def explain_changes(
    traffic: Traffic, plan: Plan, changed: Sequence[MonitorStep], deadline: Deadline
) -> Explanation:
    """Explain the `changed` steps of `plan`, within `deadline` and `_REASONS_S`."""
    assert plan.passive is not None
    deadline = deadline.limit_to(min(_REASONS_S, plan.policy.time_limit_s))
    # On a large network, one guarantee with a monitor removed takes longer than `_REASONS_S`.
    is_large = traffic.counters is not None and traffic.counters.pairs.is_large
    what_if = WhatIf(
        traffic,
        plan.passive.monitors,
        plan.policy.measuring,
        deadline,
        evaluates_variants=not is_large,
    )
    return build_explanation(what_if, changed)


def _compute_curve(traffic: Traffic, plan: Plan, deadline: Deadline) -> tuple[PlacedPoint, ...]:
    deadline.report_progress("Drawing the coverage curve")
    deadline = deadline.limit_to(min(_CURVE_S, plan.policy.time_limit_s))
    return compute_coverage_curve(replace(traffic, history=None), plan.policy.measuring, deadline)
