"""Plan monitors (passive) and probes (active) for a network, under one time limit."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from nornir_monplace.active.planning.planner import plan_active
from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.discovery import discover
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.files.documents import parse_document
from nornir_monplace.files.links import parse_links
from nornir_monplace.files.text import read_text
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan, PlannedDevice
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.snapshot import Snapshot
from nornir_monplace.model.traffic_inputs import DEFAULT_FLOWS_TOLERANCE, TrafficInputs
from nornir_monplace.model.watch import Decision, WatchState
from nornir_monplace.passive.curve import PlacedPoint, compute_coverage_curve
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.passive.retune import retune_monitors
from nornir_monplace.passive.watch_decision import decide_action
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.platforms.exporters import report_uncounted_samplers, validate_plan_exports
from nornir_monplace.platforms.hardware_notes import check_hardware, report_assumed_profiles
from nornir_monplace.platforms.profile_choice import (
    ProfileAlternative,
    apply_profiles,
    list_profile_alternatives,
)
from nornir_monplace.routing.digest import compute_route_digests
from nornir_monplace.traffic.build import build_traffic, list_all_demands
from nornir_monplace.traffic.coverage import Coverage
from nornir_monplace.traffic.routed_traffic import Traffic

# Fractions of the time remaining when each stage starts. Unused time goes to later stages.
_TRAFFIC_SHARE = 0.3
_ACTIVE_SHARE = 0.3


def load_network(path: str | Path, policy: Policy | None = None) -> Network:
    """Read a network from a snapshot or a links CSV, detecting the format.

    Args:
        path: The input file.
        policy: The interface settings under its `devices` apply to the discovery of a snapshot.

    Returns:
        The network.

    Raises:
        InputError: If the file is unreadable or invalid.
    """
    text = read_text(path)
    if text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json":
        return discover(parse_document(text, str(path), Snapshot), policy)
    return parse_links(text, str(path))


def estimate(
    network: Network,
    policy: Policy | None = None,
    *,
    flows: Flows | None = None,
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE,
) -> Demands:
    """Estimate the traffic matrix from the network's counters and optional flow records.

    Args:
        network: The network, with link loads.
        policy: The policy, or None for the defaults.
        flows: Flow records from `read_flows`.
        flows_tolerance: The relative error allowed for `flows`.

    Returns:
        The estimated demands.

    Raises:
        InputError: If the inputs are invalid or insufficient for an estimate.
    """
    inputs = TrafficInputs(flows=flows, flows_tolerance=flows_tolerance)
    return list_all_demands(estimate_traffic(network, inputs, policy or Policy()))


def estimate_traffic(network: Network, inputs: TrafficInputs, policy: Policy) -> Traffic:
    # The policy's `devices` may hold the addresses and ifIndexes that records are matched by.
    network = network if inputs.flows is None else resolve_platforms(network, policy)
    return _route_traffic(network, inputs, policy, NO_DEADLINE)


def make_plan(
    network: Network,
    demands: Demands | None = None,
    policy: Policy | None = None,
    deadline: Deadline = NO_DEADLINE,
    *,
    flows: Flows | None = None,
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE,
    history: LoadHistory | None = None,
) -> Plan:
    """Plan monitors, sampling rates, beacons and probes.

    Args:
        network: The network to monitor.
        demands: The traffic matrix, or None to estimate it from counters.
        policy: Goals and limits, or None for the defaults.
        deadline: Ends the search early and receives progress messages.
        flows: Flow records. They improve the estimate, never a guarantee.
        flows_tolerance: The relative error allowed for `flows`.
        history: Load history. The guarantee also holds in `history_share` of its intervals.

    Returns:
        The plan.

    Raises:
        GoalError: If no plan meets the policy.
        InputError: If an input is invalid, or the samples could not reach the collectors.
    """
    inputs = TrafficInputs(demands, history, flows, flows_tolerance)
    return build_plan(network, inputs, policy or Policy(), deadline)[0]


def build_plan(
    network: Network, inputs: TrafficInputs, policy: Policy, deadline: Deadline
) -> tuple[Plan, Traffic | None]:
    """As `make_plan`, with the traffic that the monitors were planned for."""
    if policy.passive is False and policy.active is False:
        raise InputError("The policy turns off both `passive` and `active`. Turn one of them on.")
    deadline = deadline.limit_to(policy.time_limit_s)
    resolved = resolve_platforms(network, policy)
    try:
        return _plan_network(network, resolved, inputs, policy, deadline)
    except GoalError as error:
        # Try a profile without a sample cap only if the error names `max_samples_per_s`.
        is_capped = "max_samples_per_s" in str(error)
        alternatives = list_profile_alternatives(network, resolved, policy)
        relevant = [a for a in alternatives if a.is_needed or is_capped]
        allowed = [alternative for alternative in relevant if alternative.blocking_reason is None]
        if not relevant:
            raise
        if not allowed or deadline.expired:
            raise GoalError(f"{error}{_format_alternatives(relevant)}") from None
    if any(alternative.is_needed for alternative in allowed):
        allowed = [alternative for alternative in allowed if alternative.is_needed]
    plan, traffic = build_plan(network, inputs, apply_profiles(policy, allowed), deadline)
    findings = tuple(
        Finding(
            id="profile-chosen",
            severity="info",
            device=alternative.device,
            message=f"The plan uses `profile: {alternative.profile}`, since the goals could not be "
            f"met with `{resolved.get_router(alternative.device).settings.profile}`.",
        )
        for alternative in allowed
    )
    return plan.model_copy(update={"findings": (*plan.findings, *findings)}), traffic


def _format_alternatives(alternatives: Sequence[ProfileAlternative]) -> str:
    return "".join(
        f" `profile: {a.profile}` for {a.device}, under `devices`, does not have that limit"
        + (f"; it was not chosen because {a.blocking_reason}." if a.blocking_reason else ".")
        for a in alternatives[:3]
    )


def _plan_network(
    input_network: Network,
    network: Network,
    inputs: TrafficInputs,
    policy: Policy,
    deadline: Deadline,
) -> tuple[Plan, Traffic | None]:
    traffic = passive = active = None
    findings: tuple[Finding, ...] = network.findings
    if policy.passive is not False:
        traffic = _route_traffic(network, inputs, policy, deadline, assume_uniform=True)
        findings += traffic.findings
    if policy.active is not False:
        share = 1 if traffic is None else _ACTIVE_SHARE
        active, stage_findings = plan_active(network, policy.active, deadline.allocate_share(share))
        findings += stage_findings
    if traffic is not None:
        export_findings = report_uncounted_samplers(network) + check_hardware(network, policy)
        try:
            passive, stage_findings = plan_passive(traffic, policy.measuring, deadline)
        except GoalError as error:
            raise GoalError(" ".join(map(str, (error, *export_findings[:3])))) from None
        findings += (
            *export_findings,
            *report_assumed_profiles(input_network, network, policy, passive.monitors),
            *stage_findings,
        )
        findings += _list_export_warnings(network, passive.monitors)
    plan = Plan(
        passive=passive,
        active=active,
        traffic=None if traffic is None else traffic.origin,
        findings=findings,
        policy=policy,
        devices=_build_planned_devices(network),
        routes=compute_route_digests(network),
    )
    findings = network.add_descriptions((*findings, *validate_plan_exports(plan)))
    return plan.model_copy(update={"findings": findings}), traffic


def _list_export_warnings(network: Network, monitors: Sequence[Monitor]) -> tuple[Finding, ...]:
    """Return, as warnings, the export-counter findings that would fail an audit of `monitors`."""
    routers = map(network.get_router, sorted({monitor.device for monitor in monitors}))
    return tuple(
        finding.model_copy(update={"severity": "warning"})
        for router in routers
        for finding in router.observations.findings
        if finding.id in ("export-silent", "rate-in-effect-slower")
    )


def make_curve(
    network: Network,
    demands: Demands | None = None,
    policy: Policy | None = None,
    deadline: Deadline = NO_DEADLINE,
    *,
    next_monitors: int | None = None,
    history: LoadHistory | None = None,
) -> tuple[PlacedPoint, ...]:
    """Compute the maximum coverage for each number of monitors, up to `max_monitors`.

    Args:
        network: The network to monitor.
        demands: The traffic matrix, or None to estimate it from counters.
        policy: Goals and limits, or None for the defaults.
        deadline: Ends the search early and receives progress messages.
        next_monitors: If set, keep the deployed monitors and add up to this many.
        history: Load history from `read_history`.

    Returns:
        The points of the coverage curve.

    Raises:
        InputError: If an input is invalid.
    """
    inputs = TrafficInputs(demands, history)
    return build_curve(network, inputs, policy or Policy(), deadline, next_monitors)[0]


def build_curve(
    network: Network,
    inputs: TrafficInputs,
    policy: Policy,
    deadline: Deadline,
    next_monitors: int | None = None,
) -> tuple[tuple[PlacedPoint, ...], tuple[Finding, ...]]:
    """As `make_curve`, with the findings on the network and its traffic."""
    deadline = deadline.limit_to(policy.time_limit_s)
    network, goals = resolve_platforms(network, policy), policy.measuring
    traffic = _route_traffic(network, inputs, policy, deadline, assume_uniform=True)
    points = compute_coverage_curve(
        traffic, goals, deadline, up_to=goals.max_monitors, next_monitors=next_monitors
    )
    return points, network.findings + traffic.findings


def evaluate_monitors(
    network: Network,
    monitors: Sequence[Monitor],
    demands: Demands | None = None,
    policy: Policy | None = None,
) -> Coverage:
    """Compute the coverage of `monitors`. A device over its sample limit drops the excess.

    Args:
        network: The monitored network.
        monitors: The monitors to evaluate.
        demands: The traffic matrix, or None to estimate it from counters.
        policy: The policy, or None for the defaults.

    Returns:
        The coverage metrics.

    Raises:
        InputError: If an input is invalid.
    """
    policy = policy or Policy()
    deadline = NO_DEADLINE.limit_to(policy.time_limit_s)
    network = resolve_platforms(network, policy)
    traffic = _route_traffic(network, TrafficInputs(demands), policy, deadline)
    return evaluate_with_drops(traffic, monitors, policy.measuring, deadline)


def retune_plan(
    network: Network,
    plan: Plan,
    demands: Demands | None = None,
    deadline: Deadline = NO_DEADLINE,
    *,
    flows: Flows | None = None,
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE,
    history: LoadHistory | None = None,
) -> Plan:
    """Recompute the plan's sampling rates for new traffic, changing as few devices as possible.

    Args:
        network: The network, with current loads.
        plan: The plan, whose monitors and policy are retained.
        demands: The traffic matrix, or None to estimate it from counters.
        deadline: Ends the search early and receives progress messages.
        flows: Flow records from `read_flows`.
        flows_tolerance: The relative error allowed for `flows`.
        history: Load history from `read_history`.

    Returns:
        A copy of `plan` with the new rates.

    Raises:
        GoalError: If rates alone cannot meet the policy. The message names monitors to add.
        InputError: If `plan` has no passive section, or an input is invalid.
    """
    if plan.passive is None:
        raise InputError("The plan has no monitors to retune. Make one without --no-passive.")
    plan.check_devices()
    deadline = deadline.limit_to(plan.policy.time_limit_s)
    inputs = TrafficInputs(demands, history, flows, flows_tolerance)
    traffic, plan = refresh_plan(network, plan, inputs, deadline, deployed=False)
    assert plan.passive is not None
    passive, retune_findings = retune_monitors(
        traffic,
        plan.passive.monitors,
        plan.policy.measuring,
        deadline,
        history_coverage=plan.passive.history,
    )
    if errors := [finding.message for finding in retune_findings if finding.severity == "error"]:
        raise GoalError(
            f"Rates alone cannot meet the policy. {' '.join(errors[:3])} Make a new plan."
        )
    return plan.model_copy(update={"passive": passive, "findings": plan.findings + retune_findings})


def compute_watch_decision(
    network: Network,
    plan: Plan,
    state: WatchState,
    now: datetime,
    demands: Demands | None = None,
    deadline: Deadline = NO_DEADLINE,
) -> Decision:
    """Run one iteration of the paper's control loop on a polled `network`, without side effects."""
    deadline = deadline.limit_to(plan.policy.time_limit_s)
    traffic, plan = refresh_plan(network, plan, TrafficInputs(demands), deadline)
    return decide_action(traffic, plan, state, now, deadline)


def refresh_plan(
    network: Network,
    plan: Plan,
    inputs: TrafficInputs,
    deadline: Deadline,
    *,
    deployed: bool = True,
) -> tuple[Traffic, Plan]:
    """Return the current traffic, and `plan` updated with the current devices of `network`.

    A links CSV has no platforms or configs, so those come from `plan.devices`. With `deployed`,
    goals are evaluated with the deployed cache timeouts and record fields.
    """
    routers = tuple(
        _apply_planned_device(router, plan.devices[router.name])
        if router.platform is None and router.config is None and router.name in plan.devices
        else router
        for router in network.routers
    )
    network = resolve_platforms(replace(network, routers=routers), plan.policy, deployed=deployed)
    traffic = _route_traffic(network, inputs, plan.policy, deadline)
    updates = {
        "traffic": traffic.origin,
        "findings": network.findings + traffic.findings,
        "devices": plan.devices | _build_planned_devices(network),
    }
    return traffic, plan.model_copy(update=updates)


def _apply_planned_device(router: Router, device: PlannedDevice) -> Router:
    planned_fields = {
        name: value for name, value in device if name not in ("unrouted", "reachable")
    }
    planned_fields["descriptions"] = device.descriptions | router.descriptions
    return replace(router, **planned_fields)


def _route_traffic(
    network: Network,
    inputs: TrafficInputs,
    policy: Policy,
    deadline: Deadline,
    *,
    assume_uniform: bool = False,
) -> Traffic:
    deadline.report_progress("Routing the traffic")
    return build_traffic(
        network,
        inputs.demands,
        policy.measuring,
        deadline.allocate_share(_TRAFFIC_SHARE),
        assume_uniform=assume_uniform,
        history=inputs.history,
        flows=inputs.flows,
        flows_tolerance=inputs.flows_tolerance,
    )


def _build_planned_devices(network: Network) -> dict[str, PlannedDevice]:
    return {
        router.name: PlannedDevice(
            platform=router.platform,
            loopback=router.loopback,
            settings=router.settings,
            config=router.config,
            if_indexes=router.if_indexes,
            unrouted=router.unrouted_collectors,
            reachable=router.reachable,
            export_request=router.export_request,
            descriptions=router.descriptions,
        )
        for router in network.routers
        if not router.is_segment
    }
