"""`audit_network`: runs every check under one time limit, and collects the results."""

from collections.abc import Mapping, Sequence
from copy import replace
from datetime import UTC, datetime

from nornir_monplace.audit.baseline import compare_with_baseline
from nornir_monplace.audit.check import CheckMetrics, Outcome
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.audit.metrics import compute_coverage_metrics
from nornir_monplace.audit.runner import build_verdict, run_checks
from nornir_monplace.audit.waivers import apply_waivers
from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.errors import InputError
from nornir_monplace.model.audit import Audit, EvidenceSource
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.policy import Policy, matches_device_pattern
from nornir_monplace.model.traffic_inputs import DEFAULT_FLOWS_TOLERANCE, TrafficInputs
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.traffic.routed_traffic import Traffic

_EVIDENCE_NAMES: dict[EvidenceSource, str] = {
    "router_counters": "the routers' own counters",
    "flow_records": "the collector's records",
}


def audit_network(
    network: Network,
    *,
    demands: Demands | None = None,
    policy: Policy | None = None,
    plan: Plan | None = None,
    flows: Flows | None = None,
    deadline: Deadline = NO_DEADLINE,
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE,
    strict: bool = False,
    history: LoadHistory | None = None,
    baseline: Audit | None = None,
    simulate_failures: Sequence[str] = (),
) -> Audit:
    """Compare the sampling and probes in the network's configs with a policy.

    Args:
        network: The network to audit.
        demands: The traffic. If None, it is estimated from the counters, or else assumed uniform.
        policy: The goals and limits. If None, the policy of `plan`, or else the defaults.
        plan: Adds the check for drift from this plan.
        flows: Adds the check against a collector's flow records.
        deadline: Stops the checks early, and receives progress messages.
        flows_tolerance: The relative difference allowed between `flows` and the counters.
        strict: Whether warnings also fail the audit.
        history: Adds the check of the guarantee in each of its intervals.
        baseline: An earlier audit. With it, `exit_code` is 0 unless something is worse.
        simulate_failures: Routers or interfaces, as `DEVICE[:INTERFACE]`, that fail together.

    Returns:
        The audit, with each check's status, the findings and the coverage metrics.

    Raises:
        InputError: If an input is invalid, or `policy` disables both `passive` and `active`.
        GoalError: If `simulate_failures` leaves no traffic with a path.
    """
    policy = policy or (Policy() if plan is None else get_plan_policy(plan, network))
    inputs = TrafficInputs(demands, history, flows, flows_tolerance)
    context = build_context(network, policy, inputs, deadline, plan=plan)
    selectors = [simulate_failures] if isinstance(simulate_failures, str) else simulate_failures
    context = replace(context, simulated_failures=tuple(selectors))
    if selectors and not context.has_traffic:
        raise InputError(
            f"Cannot simulate the failure of {format_list(selectors)}: "
            "there is no traffic to reroute. Give a network with configs, and counters or demands."
        )
    audit = run_audit(context, strict=strict)
    return audit if baseline is None else compare_with_baseline(audit, baseline, strict=strict)


def get_plan_policy(plan: Plan, network: Network) -> Policy:
    """Return the plan's policy without the entries of removed devices, which count as drift."""
    devices = {
        pattern: settings
        for pattern, settings in plan.policy.devices.items()
        if any(matches_device_pattern(name, pattern) for name in network.index)
    }
    return plan.policy.model_copy(update={"devices": devices})


def build_context(
    network: Network,
    policy: Policy,
    inputs: TrafficInputs,
    deadline: Deadline,
    *,
    plan: Plan | None = None,
    traffic: Traffic | None = None,
) -> AuditContext:
    """Build the checks' shared inputs. Pass `traffic` if it is already built from `inputs`."""
    if policy.passive is False and policy.active is False:
        raise InputError("The policy turns off both `passive` and `active`. Turn one of them on.")
    deadline = deadline.limit_to(policy.time_limit_s)
    from_devices = any(r.config or r.platform or r.addresses for r in network.routers)
    resolved = resolve_platforms(network, policy, deployed=True)
    return AuditContext(resolved, from_devices, policy, plan, inputs, deadline, traffic)


def run_audit(context: AuditContext, *, strict: bool = False) -> Audit:
    """Run every check and apply the waivers. With `strict`, a warning fails its check."""
    policy = context.policy
    outcomes = apply_waivers(run_checks(context), policy.waivers, datetime.now(UTC).date())
    verdict = build_verdict(outcomes, strict=strict)
    metrics = CheckMetrics()
    for outcome in outcomes.values():
        metrics.update(outcome.metrics)
    return Audit(
        status=verdict.status,
        evidence=_describe_evidence(context, outcomes),
        simulated_failures=context.simulated_failures,
        measured_at=context.network.measured_at,
        goal=policy.passive.min_coverage if policy.passive else None,
        target_rate=policy.measuring.target_rate,
        checks=verdict.checks,
        findings=context.network.add_descriptions(verdict.findings),
        descriptions=_collect_port_descriptions(context.network),
        unread=tuple(router.name for router in context.routers if not router.reachable),
        **compute_coverage_metrics(context),
        **metrics,
    )


def _collect_port_descriptions(network: Network) -> dict[str, str]:
    ends = (at.end for attachments in network.attachments.values() for at in attachments)
    return {str(e): text for e in ends if (text := network.get_description(e.device, e.interface))}


def build_aborted_audit(reason: str) -> Audit:
    """Return the result of an audit that stopped before it reached a verdict."""
    finding = Finding(
        id="audit-aborted",
        severity="unknown",
        message=reason,
        remedy="Correct the cause, and run the audit again.",
    )
    outcome = Outcome("could not check: the audit stopped early", [finding])
    verdict = build_verdict({"audit": outcome}, strict=False)
    return Audit(status=verdict.status, checks=verdict.checks, findings=verdict.findings)


def _describe_evidence(context: AuditContext, outcomes: Mapping[str, Outcome]) -> str:
    sampling_devices = {monitor.device for monitor in context.monitors}
    sources = ["the configs"] if context.has_configs else []
    sources += ["the plan's monitors, which no config shows"] if context.assumes_plan else []
    for source, name in _EVIDENCE_NAMES.items():
        devices = set().union(*(o.evidence.get(source, ()) for o in outcomes.values()))
        if devices:
            total = format_count(len(sampling_devices | devices), "exporter")
            sources.append(f"{name} for {len(devices):,} of {total}")
    if not sources:
        return "No config was read, so the verdict rests on no evidence of sampling."
    if sources == ["the configs"]:
        return "The verdict rests on the configs alone."
    return f"The verdict rests on {', and on '.join(sources)}."
