"""Runs the checks, and derives the status of each check and of the audit."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from nornir_monplace.audit.catalog import list_checks
from nornir_monplace.audit.check import AuditCheck, Outcome
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.model.audit import AuditStatus, Check, CheckStatus, derive_status
from nornir_monplace.model.findings import Finding, sort_by_severity


class Verdict(NamedTuple):
    status: AuditStatus
    checks: tuple[Check, ...]
    findings: tuple[Finding, ...]


def run_checks(context: AuditContext, names: Collection[str] | None = None) -> dict[str, Outcome]:
    """Return the outcomes by check name, in the catalog's order. `names` selects checks."""
    catalog = [check for check in list_checks() if names is None or check.name in names]
    run_order = sorted(catalog, key=lambda check: not check.validates_input)
    outcomes = {check.name: _run_check(check, context) for check in run_order}
    return {check.name: outcome for check in catalog if (outcome := outcomes[check.name])}


def _run_check(check: AuditCheck, context: AuditContext) -> Outcome | None:
    """Run `check` if its inputs are available. Return None if a missing input omits it."""
    missing = next((item for item in check.inputs if not item.is_available(context)), None)
    if missing is None:
        return check.run(context, context.deadline.allocate_share(check.time_share))
    return {
        "omitted": None,
        "skipped": Outcome(missing.reason, has_criterion=False),
        "unknown": Outcome(f"could not check: {missing.reason}", is_conclusive=False),
    }[missing.status]


def build_verdict(outcomes: Mapping[str, Outcome], *, strict: bool) -> Verdict:
    """Derive each check's status and the audit's. With `strict`, a warning fails its check."""
    findings = sort_by_severity(f for outcome in outcomes.values() for f in outcome.findings)
    indexes = {finding: index for index, finding in enumerate(findings)}
    checks = tuple(
        Check(
            name=name,
            status=_derive_check_status(outcome, strict=strict),
            summary=outcome.summary,
            findings=tuple(sorted({indexes[finding] for finding in outcome.findings})),
        )
        for name, outcome in outcomes.items()
    )
    statuses = {check.status for check in checks}
    status: AuditStatus = "unknown" if "unknown" in statuses else "pass"
    return Verdict("fail" if "fail" in statuses else status, checks, tuple(findings))


def _derive_check_status(outcome: Outcome, *, strict: bool) -> CheckStatus:
    status = derive_status(outcome.findings)
    if status == "fail":
        return status
    if not outcome.has_criterion:
        return "skipped"
    if not outcome.is_conclusive:
        return "unknown"
    return "fail" if strict and status == "warning" else status
