"""Findings for sampling that is configured but exports nothing, worded once for all platforms."""

from collections.abc import Iterable

from nornir_monplace.model.findings import Finding

# Errors that prevent a push. The change is still rendered, so that an operator can complete it.
INCOMPLETE_CHANGE_IDS = frozenset({"collector-unknown", "source-unknown"})
ADOPT_REMEDY = "Plan around it from a new snapshot, or take it over with --adopt."


class ExportRefusal(Finding):
    """Refuses a change whose samples could not be sent. A `Change` stores it as a `Finding`."""

    # True when the cause is in the running config, and not in the intent's collectors.
    from_config: bool = False


def is_blocked(findings: Iterable[Finding]) -> bool:
    """Return whether `findings` has an error other than those in `INCOMPLETE_CHANGE_IDS`."""
    return any(f.severity == "error" and f.id not in INCOMPLETE_CHANGE_IDS for f in findings)


def build_no_collector_finding(subject: str) -> Finding:
    return Finding(
        id="no-collector",
        severity="error",
        message=f"{subject} has no collector, so its samples go nowhere.",
        remedy="Give it a collector's address.",
    )


def build_not_attached_finding(subject: str, interface: str | None = None) -> Finding:
    return Finding(
        id="not-attached",
        interface=interface,
        message=f"{subject} is configured, but no interface uses it.",
        remedy="Attach it to the interfaces that should be sampled, or remove it.",
    )


def build_not_running_finding(subject: str, remedy: str) -> Finding:
    return Finding(
        id="not-running",
        severity="error",
        message=f"{subject} is configured, but it is not running.",
        remedy=remedy,
    )


def build_missing_instance_finding(
    referrer: str, reference: str, interface: str | None = None
) -> Finding:
    return Finding(
        id="missing-instance",
        severity="error",
        interface=interface,
        message=f"{referrer} refers to {reference}, which is not defined.",
        remedy="Define it, or correct the name.",
    )


def build_incomplete_finding(
    subject: str, missing_part: str, interface: str | None = None
) -> Finding:
    return Finding(
        id="sampling-incomplete",
        severity="error",
        interface=interface,
        message=f"{subject} has no {missing_part}, so it samples nothing.",
        remedy=f"Give it a {missing_part}.",
    )


def build_no_source_finding(subject: str, *, is_certain: bool) -> Finding:
    return Finding(
        id="no-source",
        severity="error" if is_certain else "unknown",
        message=(
            f"{subject} has no source address, so it {'does' if is_certain else 'may'} not export."
        ),
        remedy="Give it a source interface or address.",
    )


def build_partial_finding(subject: str, interface: str | None = None) -> Finding:
    return Finding(
        id="sampling-partial",
        interface=interface,
        message=f"{subject} takes only some kinds of traffic, so it is not counted as coverage.",
        remedy="Sample all of the interface's traffic.",
    )


def build_unread_finding(subject: str, interface: str | None = None) -> Finding:
    return Finding(
        id="sampling-unread",
        severity="unknown",
        interface=interface,
        message=f"{subject} has a reach that cannot be told, so it is not counted as coverage.",
        remedy="Check by hand what it sees.",
    )


def build_not_scheduled_finding(name: str, remedy: str) -> Finding:
    return Finding(
        id="probe-not-scheduled",
        message=f"Probe {name} is defined, but it is not scheduled to run.",
        remedy=remedy,
    )


def build_probe_expiry_finding(name: str) -> Finding:
    return Finding(
        id="probe-expires",
        message=f"Probe {name} is scheduled with a limited life, and may have stopped.",
        remedy="Schedule it with `life forever`.",
    )


def build_refusal(
    finding_id: str, message: str, remedy: str, interface: str | None = None
) -> Finding:
    """Return an error finding that says why a change must not be pushed."""
    return Finding(
        id=finding_id, severity="error", interface=interface, message=message, remedy=remedy
    )
