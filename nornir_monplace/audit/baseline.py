"""Compares an audit with a baseline: which findings are new, worse or resolved."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import get_args

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.audit import Audit, BaselineComparison, Check
from nornir_monplace.model.findings import BaselineState, Finding, Severity

# A shortfall must grow by more than this to count as worse. It absorbs the solvers' tolerances.
_SHORTFALL_TOLERANCE = 1e-4
_FindingKey = tuple[str, str | None, str]


def compare_with_baseline(audit: Audit, baseline: Audit, *, strict: bool) -> Audit:
    """Return `audit` with each finding marked new, worse or unchanged relative to `baseline`.

    Its statuses and metrics stay unchanged. With `strict`, warnings are compared too.
    """
    severities: tuple[Severity, ...] = ("error", "unknown", *(("warning",) if strict else ()))
    # An audit of an earlier release has no `goal` on its findings.
    goals = {finding.id: finding.goal for finding in audit.findings}
    upgraded = (f.model_copy(update={"goal": f.goal or goals.get(f.id)}) for f in baseline.findings)
    baseline = baseline.model_copy(update={"findings": tuple(upgraded)})
    previous = _group_findings(f for f in baseline.findings if not f.waived)
    current = _group_findings(
        f for f in audit.findings if f.severity in severities and not f.waived
    )
    states = {
        finding: state
        for key, group in current.items()
        for finding, state in _compare_group(group, previous.get(key, [])).items()
    }
    findings = tuple(f.model_copy(update={"baseline": states.get(f)}) for f in audit.findings)
    audit = audit.model_copy(update={"findings": findings})
    present = _group_findings(findings)
    comparison = BaselineComparison(
        worse_checks=tuple(c.name for c in audit.checks if _is_check_worse(audit, c, baseline)),
        resolved=tuple(
            finding.model_copy(update={"baseline": None})
            for finding in _list_rechecked_findings(baseline, audit)
            if finding.severity in severities and _get_finding_key(finding) not in present
        ),
    )
    return audit.model_copy(update={"baseline": comparison})


def _get_finding_key(finding: Finding) -> _FindingKey:
    """Return the goal and location of `finding`. One missed goal can have several finding ids."""
    return finding.goal or finding.id, finding.device, get_interface_key(finding.interface or "")


def _group_findings(findings: Iterable[Finding]) -> dict[_FindingKey, list[Finding]]:
    groups = defaultdict(list)
    for finding in findings:
        groups[_get_finding_key(finding)].append(finding)
    return groups


def _compare_group(
    current: Sequence[Finding], previous: Sequence[Finding]
) -> dict[Finding, BaselineState]:
    """Match `current` one-to-one with `previous`, and mark each finding unchanged, worse or new."""
    unmatched = list(previous)
    messages = {finding.message for finding in previous}
    states: dict[Finding, BaselineState] = {}
    for finding in sorted(current, key=lambda finding: finding.message not in messages):
        candidates = [old for old in unmatched if not _is_finding_worse(finding, old)]
        if candidates:
            unmatched.remove(min(candidates, key=lambda old: old.message != finding.message))
            states[finding] = "unchanged"
        else:
            states[finding] = "worse" if unmatched else "new"
    return states


def _is_finding_worse(finding: Finding, previous: Finding) -> bool:
    """Whether `finding` has a higher severity, larger shortfall or new subject than `previous`."""
    order = get_args(Severity)
    if order.index(finding.severity) < order.index(previous.severity):
        return True
    if previous.shortfall is None and not previous.subjects:
        # If only the current finding is quantified, the message is the only comparable value.
        is_quantified = finding.shortfall is not None or bool(finding.subjects)
        return is_quantified and finding.message != previous.message
    has_grown = (finding.shortfall or 0) > (previous.shortfall or 0) + _SHORTFALL_TOLERANCE
    return has_grown or not set(finding.subjects) <= set(previous.subjects)


def _is_check_worse(audit: Audit, check: Check, baseline: Audit) -> bool:
    if any(finding.baseline in ("new", "worse") for finding in audit.get_check_findings(check)):
        return True
    # A check can be inconclusive with no finding of its own.
    had_no_pass = any(
        c.name == check.name and c.status in ("fail", "unknown") for c in baseline.checks
    )
    return check.status == "unknown" and not had_no_pass


def _list_rechecked_findings(baseline: Audit, audit: Audit) -> list[Finding]:
    """Return the baseline's findings whose check has now reached a conclusion."""
    concluded = {check.name for check in audit.checks if check.status not in ("skipped", "unknown")}
    checks = (check for check in baseline.checks if check.name in concluded)
    return list(dict.fromkeys(f for check in checks for f in baseline.get_check_findings(check)))
