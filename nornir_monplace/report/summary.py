"""A plan in a few lines of text."""

from collections import Counter
from collections.abc import Sequence

from nornir_monplace.common.formatting import format_count, format_list, sanitise_text
from nornir_monplace.common.quantities import format_coverage, format_share
from nornir_monplace.export.taps import get_taps
from nornir_monplace.model.active import ActivePlan
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.findings import Severity
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import PassivePlan, Tap
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.passive.over_time import format_history
from nornir_monplace.report.columns import format_columns
from nornir_monplace.report.taps import (
    FIRST_NUMBER_COLUMN,
    TAP_HEADINGS,
    format_bidirectional_coverage,
    format_peak_basis,
    format_tap_cells,
)
from nornir_monplace.review.choices import Choice, Choices

_MAX_LISTED_ERRORS = 3
_MAX_LISTED_TAPS = 40
_CHOICE_HEADINGS = (
    "Ports",
    "Devices",
    "Changed",
    "Samples/s",
    "Twice",
    "Guaranteed",
    "Any routing",
)


def format_plan_lines(plan: Plan) -> list[str]:
    lines = [] if plan.passive is None else _format_passive_lines(plan, plan.passive)
    return lines + ([] if plan.active is None else _format_active_lines(plan.active))


def format_choice_lines(tables: Sequence[Choices]) -> list[str]:
    lines = []
    for table in tables:
        qualifier = f" (samplers {table.footing})" if table.footing else ""
        headings = ("Choices ", "", *_CHOICE_HEADINGS, f"Policy{qualifier}")
        rows = map(_format_choice, table.rows)
        lines += format_columns(headings, rows, left_aligned={0, 1, len(headings) - 1})
    return lines


def _format_choice(choice: Choice) -> tuple[str, ...]:
    note = f"# {choice.note}" if choice.note else ""
    cells = choice.cells or ("–",) * len(_CHOICE_HEADINGS)
    return "", choice.name, *cells, f"{choice.policy_line}  {note}".strip()


def format_run_lines(
    network: Network,
    plan: Plan,
    audit: Audit,
    changed: Sequence[str],
    choices: Sequence[Choices],
) -> list[str]:
    """The network, what is in force on it, and the plan."""
    routers = sum(not router.is_segment for router in network.routers)
    edges = sum(link.is_edge for link in network.links)
    unread = f" ({format_list(audit.unread)} not read)" if audit.unread else ""
    lines = [
        f"Network   {format_count(routers, 'router')}{unread}, "
        f"{format_count(len(network.links) - edges, 'link')}, {format_count(edges, 'edge port')}"
    ]
    if audit.coverage is not None:
        coverage = format_coverage(audit)
        lines.append(
            f"In force  {format_count(len(audit.monitors), 'sampler')}, covering {coverage}"
        )
    errors = [f for f in audit.findings if f.severity == "error" and not f.waived]
    lines.append(f"Audit     {format_audit_outcome(audit)}")
    lines += [
        f"          {f.location}: {f.message_without_location}" for f in errors[:_MAX_LISTED_ERRORS]
    ]
    if audit.evidence:
        lines.append(f"          {audit.evidence}")
    return [
        *lines,
        *format_plan_lines(plan),
        *format_choice_lines(choices),
        f"Changes   on {format_count(len(changed), 'device')}, not pushed",
    ]


def format_audit_outcome(audit: Audit) -> str:
    """`fail: 2 errors, 1 warning, 1 waived`."""
    totals = Counter(finding.severity for finding in audit.findings if not finding.waived)
    severities: tuple[Severity, ...] = ("error", "unknown", "warning")
    parts = [
        format_count(totals[severity], severity) for severity in severities if totals[severity]
    ]
    if waived_count := sum(finding.waived is not None for finding in audit.findings):
        parts.append(f"{waived_count:,} waived")
    counts = ", ".join(parts)
    return f"{audit.status}: {counts}" if counts else audit.status


def format_cost(passive: PassivePlan, policy: PassivePolicy) -> str:
    """The monitors that the plan pays for, with their cost unless each costs 1."""
    count = len(passive.taps) or sum(not monitor.foreign for monitor in passive.monitors)
    text = format_count(count, policy.monitor)
    if count < len(passive.monitors):
        text += " of its own"
    if passive.cost != count:
        text += f", at a cost of {passive.cost:g} (a {policy.monitor} costs 1 by default)"
    return text


def format_proof(passive: PassivePlan, policy: PassivePolicy) -> str:
    """What is proven about the plan's objective."""
    if policy.maximises:
        objective = "the most coverage within the limit"
    else:
        objectives = {"devices": "the fewest exporters", "samples": "the fewest samples"}
        objective = f"{objectives.get(policy.minimize, 'the lowest cost')} for these goals"
    if passive.status == "optimal":
        return f"proven to have {objective}"
    if passive.device_lower_bound is not None:
        bound = f": no plan has fewer than {passive.device_lower_bound:,}"
    elif policy.maximises or policy.minimize != "cost":
        bound = ""
    else:
        bound = f": no plan costs less than {passive.lower_bound:g}"
    return f"not proven to have {objective}{bound}"


def _format_passive_lines(plan: Plan, passive: PassivePlan) -> list[str]:
    policy = plan.policy.measuring
    devices = format_count(len({monitor.device for monitor in passive.monitors}), "router")
    proof = "optimal" if passive.status == "optimal" else f"lower bound {passive.lower_bound:g}"
    if passive.device_lower_bound is not None and passive.status != "optimal":
        devices += f" (at least {passive.device_lower_bound:,} are needed)"
    coverage = format_coverage(passive)
    assumed = " of traffic assumed uniform" if plan.traffic == "uniform" else ""
    goal = f"; the goal is {format_share(policy.coverage)}" if policy.min_coverage else ""
    taps, bidirectional = get_taps(plan), format_bidirectional_coverage(passive)
    monitors = format_count(len(taps or passive.monitors), policy.monitor)
    samples = "" if policy.monitor == "tap" else f"{passive.samples_per_s:,.0f} samples/s, "
    return [
        f"Monitors  {monitors} on {devices}, {samples}cost {passive.cost:g} ({proof})",
        *_format_bill_of_materials(passive, taps),
        f"Coverage  {coverage}{assumed}{'' if policy.bidirectional else goal}",
        *([f"          {bidirectional}{goal * policy.bidirectional}"] if bidirectional else []),
        *([f"          {passive.rests_on}"] if passive.rests_on else []),
        *([f"History   {format_history(passive.history, policy)}"] if passive.history else []),
        *(f"Headroom  {f.message} {f.remedy}" for f in plan.findings if f.id == "plan-single-poll"),
    ]


def _format_bill_of_materials(passive: PassivePlan, taps: Sequence[Tap]) -> list[str]:
    if not taps:
        return []
    rows = (map(sanitise_text, format_tap_cells(tap)) for tap in taps[:_MAX_LISTED_TAPS])
    lines = format_columns(TAP_HEADINGS, map(tuple, rows), range(FIRST_NUMBER_COLUMN))
    if len(taps) > _MAX_LISTED_TAPS:
        lines.append(f"For the other {len(taps) - _MAX_LISTED_TAPS:,}, run `monplace export`.")
    return [f"          {line}" for line in (*lines, format_peak_basis(passive))]


def _format_active_lines(active: ActivePlan) -> list[str]:
    proof = "optimal" if active.status == "optimal" else "not proven optimal"
    unmonitored = (
        f", {format_count(len(active.blind_links), 'blind link')}" if active.blind_links else ""
    )
    return [
        f"Beacons   {format_list(active.beacons, 6) or 'none'} ({proof}), "
        f"{format_count(len(active.probes), 'probe')}{unmonitored}"
    ]
