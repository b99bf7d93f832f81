"""The reasons for a plan's monitors: the goals that are violated if one of them is different."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nornir_monplace.common.quantities import format_share
from nornir_monplace.model.explanation import PortExplanation
from nornir_monplace.model.passive import Monitor
from nornir_monplace.passive.goal_checks import get_goal_coverage
from nornir_monplace.passive.goals.goal import Violation
from nornir_monplace.review.steps import MonitorStep, get_monitor_key
from nornir_monplace.review.what_if import Variant, WhatIf
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE

# The fraction of the remaining time for estimates, which come before any guarantee.
_ESTIMATE_TIME_SHARE = 0.5


class Reason(NamedTuple):
    text: str
    # The policy key that it refers to.
    key: str | None = None


def explain_steps(
    what_if: WhatIf, steps: Sequence[MonitorStep], *, with_alternatives: bool = False
) -> list[PortExplanation]:
    """An explanation for each step. After the deadline, each gets one that needs no evaluation.

    `with_alternatives` adds `also_seen_by` and `best_replacement`, and first estimates each
    coverage, so that a timeout leaves as few steps as possible without one.
    """
    estimates: list[float | None] = [None] * len(steps)
    if with_alternatives and what_if.traffic.counters is not None:
        estimating = what_if.deadline.allocate_share(_ESTIMATE_TIME_SHARE)
        estimates = [
            None
            if estimating.expired
            else what_if.estimate_coverage(_toggle_monitor(what_if, step))
            for step in steps
        ]
    ports, removals = [], []
    for step, estimate in zip(steps, estimates, strict=True):
        variant = what_if.evaluate_variant(_toggle_monitor(what_if, step))
        ports.append(_build_port(what_if, step, variant, estimate))
        removals.append(variant)
    if with_alternatives:
        for position, (step, variant) in enumerate(zip(steps, removals, strict=True)):
            ports[position] = _add_alternatives(what_if, step, ports[position], variant)
    return ports


def format_small_share(share: float) -> str:
    """A share that would be rounded to 0.0% is shown as `<0.1%`."""
    share = round(share, 6)
    return "<0.1%" if 0 < share < 0.001 else format_share(share)


def _toggle_monitor(what_if: WhatIf, step: MonitorStep) -> tuple[Monitor, ...]:
    """The plan without the step's monitor if it has it, and otherwise with it."""
    if step.index is not None:
        return what_if.list_others(step.index)
    if step.action == "none" or (step.action == "remove" and what_if.policy.one_rate_per_router):
        return (*what_if.monitors, what_if.find_candidate(step.monitor) or step.monitor)
    return (
        *what_if.monitors,
        step.monitor.model_copy(update={"foreign": step.action == "not ours"}),
    )


def _build_port(
    what_if: WhatIf, step: MonitorStep, variant: Variant | None, estimate: float | None
) -> PortExplanation:
    monitor, is_planned = step.monitor, step.index is not None
    if step.action == "not ours":
        reasons = [Reason("Someone else set it up, and without `adopt` it is left alone.", "adopt")]
        reasons += _list_requiring_goals(what_if, monitor, variant)
    elif is_planned:
        reasons = _list_requiring_goals(what_if, monitor, variant) or [
            _describe_contribution(what_if, monitor, variant)
        ]
        if step.action == "new rate":
            reasons = [*_list_rate_reasons(what_if, step), *reasons]
    else:
        reasons = _list_reasons_against(what_if, step, variant)
    coverage = estimate if variant is None else variant.metrics.coverage
    guaranteed = None if variant is None else variant.metrics.guaranteed_coverage
    return PortExplanation(
        device=monitor.device,
        interface=monitor.interface,
        direction=monitor.direction,
        description=what_if.traffic.network.get_description(monitor.device, monitor.interface),
        action=step.action,
        sampled=step.action not in ("remove", "none"),
        rate_before=step.rate_before,
        rate=None if step.action in ("remove", "none") else monitor.rate,
        reasons=tuple(dict.fromkeys(reason.text for reason in reasons)),
        goals=tuple(dict.fromkeys(reason.key for reason in reasons if reason.key)),
        coverage_if_removed=coverage if is_planned else None,
        guaranteed_coverage_if_removed=guaranteed if is_planned else None,
        coverage_if_added=None if is_planned else coverage,
        guaranteed_coverage_if_added=None if is_planned else guaranteed,
        exclusive_share=what_if.compute_exclusive_share(monitor) if is_planned else None,
        complete=variant is not None,
    )


def _add_alternatives(
    what_if: WhatIf, step: MonitorStep, port: PortExplanation, without: Variant | None
) -> PortExplanation:
    if what_if.deadline.expired:
        return port.model_copy(update={"complete": False})
    port = port.model_copy(
        update={"also_seen_by": what_if.list_shared_traffic(step.monitor, step.index)}
    )
    if step.index is None or without is None:
        return port
    try:
        return port.model_copy(
            update={"best_replacement": what_if.find_replacement(step.index, without.metrics)}
        )
    except TimeoutError:
        return port.model_copy(update={"complete": False})


def _list_requiring_goals(
    what_if: WhatIf, monitor: Monitor, without: Variant | None
) -> list[Reason]:
    """Return a reason for each goal that needs `monitor`, those that name its port first."""
    violations = what_if.list_port_requirements(monitor) if without is None else without.violations
    named = [violation for violation in violations if violation.finding.interface is not None]
    return [
        *(Reason(f"Required by {_quote_key(violation)}.", violation.key) for violation in named),
        *_format_violations("Needed for {}. Without it:", _exclude_violations(violations, named)),
    ]


def _exclude_violations(
    violations: Iterable[Violation], excluded: Sequence[Violation]
) -> list[Violation]:
    return [violation for violation in violations if violation not in excluded]


def _describe_contribution(what_if: WhatIf, monitor: Monitor, without: Variant | None) -> Reason:
    """Describe the coverage added by a `monitor` that no goal is known to require."""
    policy = what_if.policy
    if (share := what_if.compute_exclusive_share(monitor)) is None:
        return Reason("The goals were not evaluated without it in time.")
    exclusive = f"It alone sees {format_small_share(share)} of the traffic"
    if without is None:
        purpose = ", which counts toward `coverage`" * bool(policy.coverage or policy.maximises)
        return Reason(f"{exclusive}{purpose}. The goals were not evaluated without it in time.")
    loss = _measure_change(what_if, without)
    if policy.maximises and loss > ROUNDING_TOLERANCE:
        key = "budget" if policy.max_monitors is None else "max_monitors"
        return Reason(f"It adds {_format_points(loss)} of coverage within `{key}`.", key)
    return Reason(f"No goal needs it by itself. {exclusive}.")


def _list_rate_reasons(what_if: WhatIf, step: MonitorStep) -> list[Reason]:
    monitor, old_rate = step.monitor, step.rate_before
    assert step.index is not None and old_rate is not None
    at_old_rate = (*what_if.list_others(step.index), monitor.model_copy(update={"rate": old_rate}))
    variant = what_if.evaluate_variant(at_old_rate)
    if variant is not None and variant.violations:
        return _format_violations(
            f"The rate changes for {{}}. At 1 in {old_rate:,}:", variant.violations
        )
    if monitor.rate > old_rate:
        return [Reason(f"1 in {monitor.rate:,} meets the goals with fewer samples.")]
    if old_rate > (target_rate := what_if.policy.target_rate):
        text = f"1 in {old_rate:,} is slower than `target_rate: {target_rate}`."
        return [Reason(text, "target_rate")]
    return [Reason(f"The plan's rates were chosen together, and need 1 in {monitor.rate:,} here.")]


def _list_reasons_against(
    what_if: WhatIf, step: MonitorStep, added: Variant | None
) -> list[Reason]:
    monitor, network = step.monitor, what_if.traffic.network
    same_port = get_monitor_key(monitor)[:2]
    if successor := next(
        (m for m in what_if.monitors if get_monitor_key(m)[:2] == same_port), None
    ):
        return [Reason(f"The plan samples this port in the direction {successor.direction}.")]
    if not network.get_router(monitor.device).reachable and what_if.policy.monitor != "tap":
        return [Reason("Its device could not be read.")]
    reasons = _format_violations(
        "It conflicts with {}. With it:", () if added is None else added.violations
    )
    if not what_if.compute_port_bps(monitor):
        return [*reasons, Reason("It sees no traffic, and no goal requires it.")]
    if not reasons and added is not None and _is_ruled_out_by_device(what_if, monitor):
        return [Reason("Its device's `limits` allow no further sampler there.", "limits")]
    if reasons:
        return reasons
    if what_if.violations:
        return [Reason("The plan was made without it, and misses a goal on this traffic.")]
    if (
        added is not None
        and added.metrics.coverage <= what_if.metrics.coverage + ROUNDING_TOLERANCE
    ):
        return [Reason("The goals are met without it: other monitors cover all of its traffic.")]
    key = what_if.policy.minimize
    return [Reason(f"The goals are met without it, and the plan minimises {key}.", "minimize")]


def _is_ruled_out_by_device(what_if: WhatIf, monitor: Monitor) -> bool:
    """Whether the device disallows the interface of `monitor`, or has reached its port limit."""
    if (candidates := what_if.candidates) is None or what_if.policy.monitor == "tap":
        return False
    port_count = sum(m.device == monitor.device and not m.foreign for m in what_if.monitors)
    limits = what_if.traffic.network.get_router(monitor.device).limits
    return not limits.allows_interface(monitor.interface) or (
        port_count >= candidates.ports_left.get(monitor.device, port_count + 1)
    )


def _measure_change(what_if: WhatIf, variant: Variant) -> float:
    before, after = (
        get_goal_coverage(what_if.traffic, metrics, what_if.policy)
        for metrics in (what_if.metrics, variant.metrics)
    )
    return abs(before - after)


def _format_points(share: float) -> str:
    return f"{100 * share:.1f} points" if share >= 0.001 else "less than 0.1 points"


def _format_violations(prefix: str, violations: Iterable[Violation]) -> list[Reason]:
    """Return a reason for each of `violations`. `prefix` has a `{}` field for the policy key."""
    return [Reason(f"{prefix.format(f'`{v.key}`')} {v.message}", v.key) for v in violations]


def _quote_key(violation: Violation) -> str:
    """The key with the entry that the violation's message quotes last, such as a class."""
    key, quoted = violation.key, re.findall(r"`([^`]*)`", violation.message)
    entry = quoted[-1].removeprefix(f"{key}: ") if quoted else key
    return f"`{key}`" if entry == key else f"`{key}: {entry}`"
