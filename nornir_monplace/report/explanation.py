"""A plan's changes and the output of `monplace explain`, as text."""

from collections import Counter
from collections.abc import Iterator, Sequence

from nornir_monplace.common.formatting import format_count, format_list, format_port, sanitise_text
from nornir_monplace.common.quantities import format_share
from nornir_monplace.model.explanation import Explanation, PortExplanation
from nornir_monplace.review.reasons import format_small_share
from nornir_monplace.review.steps import MonitorStep, sort_changes

_ACTION_PARTICIPLES = {
    "add": "added",
    "new rate": "given a new rate",
    "remove": "removed",
    "keep": "kept",
    "not ours": "set up by others and left alone",
}
_ACTION_LABELS = {"none": "not sampled"}
# The width of the labels that start the lines of a plan's summary.
_INDENT = " " * 10


def format_action_counts(steps: Sequence[MonitorStep]) -> str:
    """Format the number of `steps` by action, such as `2 added, 1 removed, 3 kept`."""
    counts: Counter[str] = Counter(step.action for step in steps)
    parts = (f"{counts[key]:,} {word}" for key, word in _ACTION_PARTICIPLES.items() if counts[key])
    return ", ".join(parts) or "none"


def format_changes(steps: Sequence[MonitorStep], explanation: Explanation) -> list[str]:
    """The lines of a plan's summary. `explanation` may have only the first of the changes."""
    lines = [f"Changes   {format_action_counts(steps)}"]
    for port in explanation.ports:
        lines.append(f"{_INDENT}{_format_heading(port)}")
        loss = "" if port.sampled else format_lost_share(port, explanation)
        sentences = [*port.reasons, *([f"Lost: {loss}."] if loss else [])]
        lines.append(f"{_INDENT}  {' '.join(sentences)}")
    if omitted := len(sort_changes(steps)) - len(explanation.ports):
        lines.append(f"{_INDENT}For the other {omitted:,}, run `monplace explain`.")
    return list(map(sanitise_text, lines))


def format_explanation(explanation: Explanation) -> str:
    coverage = _format_coverage(explanation.coverage, explanation.guaranteed_coverage)
    lines = [f"The plan covers {coverage}."]
    lines += [f"On this traffic it misses a goal: {text}" for text in explanation.missed_goals]
    for port in explanation.ports:
        lines += ["", _format_heading(port)]
        lines += [f"  {label:<14}{text}" for label, text in _iter_details(port)]
    return "".join(f"{sanitise_text(line)}\n" for line in lines)


def format_lost_share(port: PortExplanation, explanation: Explanation) -> str:
    """The coverage that is lost without the port's monitor. Empty if it is unknown."""
    other, guaranteed = port.coverage_if_removed, port.guaranteed_coverage_if_removed
    if other is None:
        other, guaranteed = port.coverage_if_added, port.guaranteed_coverage_if_added
    if other is None:
        share = port.exclusive_share
        return "" if share is None else f"about {format_small_share(share)} of the traffic"
    loss = f"{_format_difference(explanation.coverage, other)} of the traffic"
    if guaranteed is None or explanation.guaranteed_coverage is None:
        return loss
    guaranteed_loss = _format_difference(explanation.guaranteed_coverage, guaranteed)
    return f"{loss}, {guaranteed_loss} of the guarantee"


def format_timeout_warning(explanation: Explanation) -> str:
    count = sum(not port.complete for port in explanation.ports)
    if not count:
        return ""
    return (
        f"The time limit ended the evaluation of {format_count(count, 'port')}. Select fewer with "
        "--port, or raise --time-limit."
    )


def _iter_details(port: PortExplanation) -> Iterator[tuple[str, str]]:
    for index, reason in enumerate(port.reasons):
        yield "" if index else "Why" if port.sampled else "Why not", reason
    if (coverage := port.coverage_if_removed) is not None:
        yield "If removed", _format_coverage(coverage, port.guaranteed_coverage_if_removed)
    if (coverage := port.coverage_if_added) is not None:
        yield "If added", _format_coverage(coverage, port.guaranteed_coverage_if_added)
    others = [f"{m.device}:{m.interface} ({format_share(m.share)})" for m in port.also_seen_by]
    if others or port.complete:
        yield "Also seen by", format_list(others) or "no other monitor"
    if best := port.best_replacement:
        name = format_port(f"{best.device}:{best.interface}", best.description)
        verdict = "meets the goals" if best.meets_goals else "misses a goal"
        coverage_text = _format_coverage(best.coverage, best.guaranteed_coverage)
        yield "Replacement", f"{name}: {coverage_text}, which {verdict}"
    elif port.sampled and port.complete:
        yield "Replacement", "none adds coverage"


def _format_heading(port: PortExplanation) -> str:
    name = format_port(f"{port.device}:{port.interface}", port.description)
    rates = dict.fromkeys(rate for rate in (port.rate_before, port.rate) if rate)
    # Omit the direction and rate of a tap, which are always "both" and 1.
    is_tap = port.direction == "both" and set(rates) <= {1}
    details = [] if is_tap else [port.direction, " to ".join(f"1 in {rate:,}" for rate in rates)]
    label = _ACTION_LABELS.get(port.action, port.action)
    return ", ".join([f"{label}: {name}", *filter(None, details)])


def _format_coverage(coverage: float, guaranteed: float | None) -> str:
    suffix = "" if guaranteed is None else f" ({format_share(guaranteed)} guaranteed)"
    return format_share(coverage) + suffix


def _format_difference(one: float, other: float) -> str:
    return format_small_share(abs(one - other))
