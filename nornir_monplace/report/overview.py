"""The report's opening section: coverage before and after, the changes, and caveats."""

from dataclasses import dataclass

from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.passive.goal_checks import build_assumption_fields, get_goal_coverage
from nornir_monplace.passive.over_time import format_history
from nornir_monplace.report.explanation import format_action_counts
from nornir_monplace.report.summary import format_cost, format_proof
from nornir_monplace.report.taps import format_bidirectional_coverage
from nornir_monplace.review.review import Review
from nornir_monplace.review.steps import sort_changes
from nornir_monplace.review.views import View, is_planned_traffic
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE

_ORIGINS = {
    "estimated": "Traffic is estimated from counters.",
    "given": "The demands were given, and are taken as true.",
    "uniform": "There are no counters and no demands, so traffic is assumed uniform: the figures "
    "are shares of pairs of endpoints, not of real traffic.",
}
_ROWS = (
    "Coverage",
    "Guaranteed coverage",
    "On any routing",
    "Counted twice",
    "Monitored ports",
    "Samples per second",
    "Links watched",
)


@dataclass(frozen=True)
class Overview:
    headline: str
    # (is_favourable, text) pairs.
    points: tuple[tuple[bool, str], ...]
    columns: tuple[str, ...]
    # By metric name, a cell for each of `columns`.
    rows: dict[str, tuple[str, ...]]
    basis: str


def build_overview(review: Review) -> Overview:
    columns = {}
    if review.audit.coverage is not None and not review.has_taps:
        columns["Now"] = _format_metrics(review, review.now)
    columns["After the plan"] = _format_metrics(review, review.planned)
    same_traffic = is_planned_traffic(review.traffic, review.plan, review.planned.coverage)
    rows = {
        name: tuple(cell or "–" for cell in cells)
        for name, *cells in zip(_ROWS, *columns.values(), strict=True)
        if any(cells)
    }
    rate = review.plan.policy.measuring.target_rate
    packets = "every packet" if rate == 1 else f"1 packet in {rate:,}"
    basis = f"A path counts as covered in full when {packets} on it is sampled."
    if review.has_taps:
        basis = "A path counts as covered when it crosses a tap."
    assumed = build_assumption_fields(review.traffic, review.plan.policy.measuring).get(
        "rests_on", ""
    )
    return Overview(
        headline=_format_headline(review),
        points=(
            *_describe_goal(review),
            *_describe_history(review),
            *_describe_changes(review),
            *_list_caveats(review, same_traffic),
        ),
        columns=tuple(columns),
        rows=rows,
        basis=f"{basis} {_ORIGINS[review.traffic.origin]} {assumed}".rstrip(),
    )


def _format_headline(review: Review) -> str:
    planned = review.planned
    if review.plan.passive is None:
        beacons = format_count(len(planned.beacons), "beacon")
        return f"The plan watches {_format_monitored_links(review, planned)} links from {beacons}."
    after = format_share(planned.coverage.coverage)
    if (guaranteed := planned.coverage.guaranteed_coverage) is not None:
        after += f", with {format_share(guaranteed)} guaranteed"
    if review.audit.coverage is None or review.has_taps:
        return f"Coverage after the plan is {after}."
    return f"Coverage is {format_share(review.audit.coverage)} now. After the plan it is {after}."


def _describe_goal(review: Review) -> list[tuple[bool, str]]:
    passive, policy = review.plan.passive, review.plan.policy.measuring
    if passive is None:
        return []
    cost, proof = format_cost(passive, policy), f"It is {format_proof(passive, policy)}"
    reached = get_goal_coverage(review.traffic, review.planned.coverage, policy)
    goal = f"the goal of {format_share(policy.coverage)}"
    if reached < policy.min_coverage - ROUNDING_TOLERANCE and not policy.bidirectional:
        return [(False, f"On this traffic the plan misses {goal}. Plan again.")]
    if review.explanation and (missed := review.explanation.missed_goals):
        return [(False, f"On this traffic the plan misses a goal. {missed[0]} Plan again.")]
    if not policy.min_coverage:
        return [(True, f"The plan takes {cost}. {proof}.")]
    goal += " in both directions" * policy.bidirectional
    return [(True, f"The plan meets {goal} with {cost}. {proof}.")]


def _describe_history(review: Review) -> list[tuple[bool, str]]:
    passive, policy = review.plan.passive, review.plan.policy.measuring
    if passive is None:
        return []
    summary = review.planned.over_time.summary if review.planned.over_time else passive.history
    if summary is None:
        return [(True, f.message) for f in review.plan.findings if f.id == "plan-single-poll"]
    is_met = (
        not policy.min_coverage or summary.met_share >= policy.history_share - ROUNDING_TOLERANCE
    )
    return [(is_met, f"Over the history, {format_history(summary, policy)}.")]


def _describe_changes(review: Review) -> list[tuple[bool, str]]:
    plan, points = review.plan, []
    has_samplers = plan.passive is not None and plan.policy.measuring.monitor == "sampler"
    if has_samplers:
        points.append((True, f"Samplers: {format_action_counts(review.steps)}."))
    elif plan.passive and (bidirectional := format_bidirectional_coverage(plan.passive)):
        points.append((True, f"Of the planned traffic, {bidirectional}."))
    if plan.active is not None:
        probes = format_count(len(plan.active.probes), "probe")
        points.append(
            (True, f"Beacons: {format_list(plan.active.beacons, 8) or 'none'}, with {probes}.")
        )
    if changed := [device for device, change in review.changes.items() if change.steps]:
        text = f"The config changes on {format_count(len(changed), 'device')}"
        resampled = {step.monitor.device for step in sort_changes(review.steps)}
        if has_samplers and set(changed) != resampled:
            text += f"; samplers are added, removed or given a new rate on {len(resampled):,}"
        points.append((True, f"{text}."))
    return points


def _list_caveats(review: Review, same_traffic: bool) -> list[tuple[bool, str]]:
    caveats = []
    if refused := review.refused_devices:
        caveats.append(f"It cannot be pushed to {format_list(refused)}: see the changes below.")
    if review.audit.unread:
        caveats.append(
            f"{format_list(review.audit.unread)} could not be read, so figures may be wrong."
        )
    routers = review.traffic.network.routers
    if caveat_routers := [
        r.name for r in routers if r.config is not None and r.config.routing.caveats
    ]:
        caveats.append(
            f"Routing on {format_list(caveat_routers)} may depart from the model: see the findings."
        )
    if review.traffic.origin == "uniform":
        caveats.append("Traffic is assumed uniform.")
    if review.plan.passive is not None and not same_traffic:
        planned_coverage = format_share(review.plan.passive.coverage)
        caveats.append(
            f"The plan was made for other traffic, of which it covers {planned_coverage}."
        )
    return [(False, caveat) for caveat in caveats]


def _format_metrics(review: Review, view: View) -> tuple[str, ...]:
    return (
        format_share(view.coverage.coverage),
        _format_optional_share(view.coverage.guaranteed_coverage),
        _format_optional_share(view.coverage.any_routing_coverage),
        format_share(view.coverage.seen_twice),
        f"{len({(monitor.device, monitor.interface) for monitor in view.monitors}):,}",
        "" if review.has_taps else f"{view.coverage.samples_per_s:,.0f}",
        _format_monitored_links(review, view),
    )


def _format_optional_share(share: float | None) -> str:
    return "" if share is None else format_share(share)


def _format_monitored_links(review: Review, view: View) -> str:
    links = sum(not link.is_edge for link in review.traffic.network.links)
    return f"{links - len(view.unwatched):,} of {links:,}"
