"""A diagnosis of failed, lossy and slow links and dead routers, as text."""

from collections.abc import Iterator

from nornir_monplace.common.formatting import format_list, sanitise_text
from nornir_monplace.model.diagnosis import DegradedLink, Diagnosis, format_loss

_MAX_POSSIBLE_ENTRIES = 10


def format_diagnosis_headline(diagnosis: Diagnosis) -> str:
    parts = []
    if diagnosis.dead_routers:
        parts.append(
            f"Dead or cut off: {format_list(entry.router for entry in diagnosis.dead_routers)}."
        )
    if diagnosis.certain:
        parts.append(f"Down: {format_list((entry.link for entry in diagnosis.certain), 3)}.")
    if diagnosis.likely:
        label = "Most likely down" if len(diagnosis.likely) == 1 else "Most likely one of"
        parts.append(f"{label}: {format_list(diagnosis.likely, 3)}.")
    if diagnosis.possible_routers:
        parts.append(
            f"May be dead: {format_list(entry.router for entry in diagnosis.possible_routers)}."
        )
    if diagnosis.lossy_links:
        losses = (f"{entry.link} ({format_loss(entry.loss)})" for entry in diagnosis.lossy_links)
        parts.append(f"Lossy: {format_list(losses, 3)}.")
    if diagnosis.slow_links:
        delays = (
            f"{entry.link} (+{entry.added_delay_ms:.1f} ms)" for entry in diagnosis.slow_links
        )
        parts.append(f"Slow: {format_list(delays, 3)}.")
    has_caveat = any(f.id in ("too-few-echoes", "target-policed") for f in diagnosis.findings)
    if not parts and has_caveat and diagnosis.status != "failed" and not diagnosis.probes_missing:
        return "No link is down, and none is shown to be lossy."
    default_by_status = {
        "healthy": "Every probe passes.",
        "incomplete": "No failure is seen, but some probes have no result.",
        "failed": "Probes fail, but no link is certain to be down.",
    }
    return " ".join(parts) or default_by_status[diagnosis.status]


def format_diagnosis(diagnosis: Diagnosis) -> str:
    return "".join(f"{sanitise_text(line)}\n" for line in _iter_lines(diagnosis))


def _describe_alternatives(entry: DegradedLink) -> str:
    names = [*entry.others, *(f"the control plane of {router}" for router in entry.routers)]
    text = f" The results cannot tell it from {format_list(names)}." if names else ""
    return text + (
        f" It may hide the same on {format_list(entry.masked, 3)}." if entry.masked else ""
    )


def _iter_lines(diagnosis: Diagnosis) -> Iterator[str]:
    yield format_diagnosis_headline(diagnosis)
    possible = sorted(diagnosis.possible, key=lambda entry: entry.link not in diagnosis.likely)
    sections = {
        "Dead routers": [(entry.router, entry.reason) for entry in diagnosis.dead_routers],
        "Certain": [(entry.link, entry.reason) for entry in diagnosis.certain],
        "Lossy": [
            (
                entry.link,
                f"It loses {format_loss(entry.loss)} of the echoes across it (95% interval: "
                f"{' to '.join(map(format_loss, entry.interval))}).{_describe_alternatives(entry)}",
            )
            for entry in diagnosis.lossy_links
        ],
        "Slow": [
            (
                entry.link,
                f"It adds {entry.added_delay_ms:.1f} ms to a round trip (95% interval: "
                f"{entry.interval[0]:.1f} to {entry.interval[1]:.1f} ms)."
                f"{_describe_alternatives(entry)}",
            )
            for entry in diagnosis.slow_links
        ],
        "Possible": [
            (f"router {entry.router}", entry.reason) for entry in diagnosis.possible_routers
        ]
        + [(entry.link, entry.reason) for entry in possible],
    }
    for title, rows in sections.items():
        displayed = rows[:_MAX_POSSIBLE_ENTRIES] if title == "Possible" else rows
        yield from ("", title) if rows else ()
        for name, reason in displayed:
            yield from (f"  {name}", f"      {reason}")
        if len(rows) > len(displayed):
            yield f"  and {len(rows) - len(displayed):,} more; --format json has all."
    yield from ("", "Unknown") if diagnosis.unknown else ()
    for reason in dict.fromkeys(entry.reason for entry in diagnosis.unknown):
        yield f"  {format_list((e.link for e in diagnosis.unknown if e.reason == reason), 3)}"
        yield f"      {reason}"
    yield ""
    yield (
        f"Links: {len(diagnosis.certain):,} certain, {len(diagnosis.possible):,} possible, "
        f"{len(diagnosis.cleared):,} cleared, {len(diagnosis.unknown):,} unknown."
    )
    yield (
        f"Probes: {diagnosis.probes_passed:,} passed, {diagnosis.probes_failed:,} failed, "
        f"{diagnosis.probes_rerouted:,} rerouted, {diagnosis.probes_missing:,} without a result."
    )
    if diagnosis.link_losses:
        detectable = max(
            diagnosis.max_loss, *(entry.detectable_loss for entry in diagnosis.link_losses)
        )
        yield (
            f"Loss: {len(diagnosis.link_losses):,} links measured, "
            f"{len(diagnosis.lossy_links):,} lossy. "
            f"A loss of {format_loss(detectable)} would show on each."
        )
