"""Reviewing a change before it is sent: the findings that block it, and its commands as a diff."""

from nornir_monplace.model.change import Change
from nornir_monplace.model.findings import Finding
from nornir_monplace.platforms.change.guard import check_reload_risk


def list_blocking_findings(change: Change) -> list[Finding]:
    """Return the errors in `change.findings`, plus a refusal if its steps or inverse may reload
    hardware. Applies to every platform.
    """
    errors = [finding for finding in change.findings if finding.severity == "error"]
    return errors + list(check_reload_risk(change.steps, change.inverse))


def format_reasons(findings: list[Finding]) -> str:
    return " ".join(dict.fromkeys(f"{f.message} {f.remedy}".strip() for f in findings))


def is_done(change: Change) -> bool:
    """Return whether `change` has no steps and no blocking findings."""
    return not change.steps and not list_blocking_findings(change)


def format_change_diff(change: Change) -> str:
    """The commands in order, + for those that add and - for those that remove."""
    return "\n! commit\n".join(_format_step_diff(step) for step in change.steps)


def _format_step_diff(step: str) -> str:
    lines = [line for line in step.splitlines() if line.strip() not in ("", "!", "end", "exit")]
    marked = []
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if line.split()[-1] == "shutdown" and len(line.split()) <= 2:
            mark = "+" if line.split()[0] == "no" else "-"
        elif line.split()[0] in ("no", "default", "delete"):
            mark = "-"
        elif line.startswith("interface ") and following.startswith(" "):
            mark = " "
        else:
            mark = "+"
        marked.append(f"{mark} {line}")
    return "\n".join(marked)
