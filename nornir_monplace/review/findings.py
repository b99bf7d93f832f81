"""The report's findings: one row for each kind, and which of them the plan fixes."""

from collections import defaultdict
from dataclasses import dataclass

from nornir_monplace.model.findings import Finding
from nornir_monplace.review.review import Review
from nornir_monplace.review.views import is_planned_traffic

_REPLAN_COMMAND = "`monplace plan`"
_FIXED_BY_PLAN_REMEDY = "This plan mends it, once it is pushed."


@dataclass(frozen=True)
class FindingGroup:
    """Findings that differ only in their location and message."""

    # "now", "plan" or "change".
    about: str
    first: Finding
    remedy: str
    locations_by_message: dict[str, list[str]]


def group_findings(review: Review) -> list[FindingGroup]:
    """Group `review.findings` by scope, id, severity, label and remedy, the most severe first."""
    groups: dict[tuple[str, ...], FindingGroup] = {}
    is_sampling_fixed, is_probing_fixed = _is_sampling_fixed(review), _is_probing_fixed(review)
    for scope, finding in review.findings:
        remedy = finding.remedy
        is_fixed = is_probing_fixed if finding.id == "links-unwatched" else is_sampling_fixed
        if scope == "now" and _REPLAN_COMMAND in remedy and is_fixed:
            remedy = _FIXED_BY_PLAN_REMEDY
        key = scope, finding.id, finding.severity, finding.label, remedy
        group = groups.setdefault(key, FindingGroup(scope, finding, remedy, defaultdict(list)))
        location = _format_location(review, finding)
        group.locations_by_message[finding.message_without_location].append(location)
    return list(groups.values())


def _format_location(review: Review, finding: Finding) -> str:
    if finding.device is None or finding.interface is None:
        return finding.location
    return review.traffic.network.format_port(finding.device, finding.interface)


def _is_sampling_fixed(review: Review) -> bool:
    """Whether the plan can be pushed, and then meets every goal on the report's traffic."""
    passive, explanation = review.plan.passive, review.explanation
    return (
        passive is not None
        and not review.has_taps
        and explanation is not None
        and not explanation.missed_goals
        and not review.refused_devices
        and (passive.history is not None or review.traffic.history is None)
        and is_planned_traffic(review.traffic, review.plan, review.planned.coverage)
    )


def _is_probing_fixed(review: Review) -> bool:
    """Whether no device is refused, and the plan probes every link outside its `blind_links`."""
    if (active := review.plan.active) is None or review.refused_devices:
        return False
    unmonitored = {entry.link for entry in active.blind_links}
    return all(
        review.traffic.network.links[i].name in unmonitored for i in review.planned.unwatched
    )
