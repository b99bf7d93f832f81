"""Explains a plan's ports: why each is sampled or not, and what would follow otherwise."""

from collections.abc import Iterator, Sequence

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.explanation import Explanation
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.traffic_inputs import DEFAULT_FLOWS_TOLERANCE, TrafficInputs
from nornir_monplace.passive.problem.candidate import is_selector_match
from nornir_monplace.passive.problem.selectors import group_observed_arcs
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.review.reasons import explain_steps
from nornir_monplace.review.steps import MonitorStep, list_monitor_steps
from nornir_monplace.review.what_if import WhatIf
from nornir_monplace.traffic.build import build_traffic
from nornir_monplace.traffic.routed_traffic import Traffic

# The fraction of the time limit for estimating and routing the traffic.
_TRAFFIC_TIME_SHARE = 0.3


def explain(
    network: Network,
    plan: Plan,
    demands: Demands | None = None,
    *,
    ports: Sequence[str] = (),
    deadline: Deadline = NO_DEADLINE,
    flows: Flows | None = None,
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE,
    history: LoadHistory | None = None,
) -> Explanation:
    """Explain why `plan` does or does not sample each port, within the policy's `time_limit_s`.

    Args:
        network: The network that the plan was made for.
        plan: The plan to explain.
        demands: The traffic matrix. By default, traffic is estimated from counters.
        ports: `device:interface` selectors, with shell wildcards. The default is every port
            that has a monitor before or after the plan.
        deadline: When to stop evaluating alternatives.
        flows: Flow records that constrain the traffic estimate.
        flows_tolerance: The relative error allowed for `flows`.
        history: Link loads over time.

    Returns:
        The plan's coverage, with the reasons and alternatives for each port.

    Raises:
        InputError: If `plan` has no passive part or is for another network, or a selector in
            `ports` matches nothing.
    """
    if plan.passive is None:
        raise InputError("The plan has no monitors to explain. Make one without --no-passive.")
    deadline, policy = deadline.limit_to(plan.policy.time_limit_s), plan.policy.measuring
    inputs = TrafficInputs(demands, history, flows, flows_tolerance)
    traffic = build_plan_traffic(
        network, plan, inputs, deadline.allocate_share(_TRAFFIC_TIME_SHARE)
    )
    steps = list_monitor_steps(traffic.network, plan.passive.monitors, policy)
    if ports:
        selectors = [ports] if isinstance(ports, str) else ports
        selected = (
            s for port in selectors for s in _select_steps(traffic.network, policy, steps, port)
        )
        steps = list(dict.fromkeys(selected))
    deadline.report_progress("Evaluating the plan without each monitor")
    what_if = WhatIf(traffic, plan.passive.monitors, policy, deadline)
    return build_explanation(what_if, steps, with_alternatives=True)


def build_explanation(
    what_if: WhatIf, steps: Sequence[MonitorStep], *, with_alternatives: bool = False
) -> Explanation:
    return Explanation(
        coverage=what_if.metrics.coverage,
        guaranteed_coverage=what_if.metrics.guaranteed_coverage,
        missed_goals=tuple(v.message for v in what_if.violations if v.cause != "foreign"),
        ports=tuple(explain_steps(what_if, steps, with_alternatives=with_alternatives)),
    )


def build_plan_traffic(
    network: Network, plan: Plan, inputs: TrafficInputs, deadline: Deadline
) -> Traffic:
    """The traffic on which a stored plan is evaluated again."""
    plan.check_devices()
    if missing := [name for name in plan.devices if name not in network.index]:
        raise InputError(
            f"The plan is for another network: this one has no {format_list(missing)}. "
            "Give the snapshot or links CSV that the plan was made from."
        )
    return build_traffic(
        resolve_platforms(network, plan.policy),
        inputs.demands,
        plan.policy.measuring,
        deadline,
        assume_uniform=True,
        history=inputs.history,
        flows=inputs.flows,
        flows_tolerance=inputs.flows_tolerance,
    )


def _select_steps(
    network: Network, policy: PassivePolicy, steps: Sequence[MonitorStep], selector: str
) -> list[MonitorStep]:
    """The steps on the ports that `selector` matches, and one for each port that has none."""
    selected = [
        s for s in steps if is_selector_match(selector, s.monitor.device, s.monitor.interface)
    ]
    is_tap = policy.monitor == "tap"
    # Key by (link, device). The device is None for a tap, which serves both ends of its link.
    by_end: dict[tuple[int, str | None], list[MonitorStep]] = {}
    observed = group_observed_arcs(network, [step.monitor for step in steps])
    for step, arcs in zip(steps, observed, strict=True):
        for at in arcs:
            by_end.setdefault((get_arc_link(at.arc), None if is_tap else at.device), []).append(
                step
            )
    for link, monitor in _iter_matching_ports(network, policy, selector):
        existing = by_end.get((link, None if is_tap else monitor.device))
        selected += existing or [MonitorStep("none", monitor)]
    if not selected:
        ends = (str(at.end) for attached in network.attachments.values() for at in attached)
        raise InputError(
            f"The port {selector!r} matches no link, edge port or monitor."
            f"{format_suggestion(selector, ends)} Name a port as `device:interface`."
        )
    return selected


def _iter_matching_ports(
    network: Network, policy: PassivePolicy, selector: str
) -> Iterator[tuple[int, Monitor]]:
    """Each matching link end, with the monitor that it would get."""
    for router in network.routers:
        limits, is_tap = router.limits, policy.monitor == "tap"
        for attached in () if router.is_segment else network.attachments[router.name]:
            end = attached.end
            if is_selector_match(selector, end.device, end.interface, end.port, *end.members):
                monitor = Monitor(
                    device=end.device,
                    interface=end.interface if is_tap else end.get_sampling_interface(limits.scope),
                    direction="both" if is_tap else limits.directions[0],
                    rate=policy.target_rate,
                    scope="interface" if is_tap else limits.scope,
                )
                yield attached.link, monitor
