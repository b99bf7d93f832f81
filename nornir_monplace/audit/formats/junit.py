"""JUnit XML: a suite per check, and a test case for the check and for each failing finding."""

from collections import defaultdict
from collections.abc import Sequence
from io import BytesIO

from junitparser import Error, Failure, JUnitXml, Skipped, TestCase, TestSuite

from nornir_monplace.common.formatting import sanitise_text
from nornir_monplace.model.audit import Audit, Check, CheckStatus, derive_status
from nornir_monplace.model.findings import Finding

# Map "unknown" to JUnit's Error, as for a test that cannot run, so that CI never passes it.
_RESULT_TYPES = {"fail": Failure, "unknown": Error, "skipped": Skipped}


def format_junit(audit: Audit) -> str:
    document = JUnitXml("monplace audit")
    for check in audit.checks:
        document.add_testsuite(_build_suite(audit, check))
    document.update_statistics()
    buffer = BytesIO()
    document.write(buffer, pretty=True)
    return buffer.getvalue().decode()


def _build_suite(audit: Audit, check: Check) -> TestSuite:
    """Build the suite of `check`. Waived findings, and those in the baseline, are skipped cases."""
    findings, status = audit.get_check_findings(check), check.status
    if audit.baseline and check.name not in audit.baseline.worse_checks:
        status = "skipped" if status in ("fail", "unknown") else status
    cases = [_build_case(check, check.name, status, check.summary, findings)]
    # Name each case by finding id and location, which are stable across runs, so CI can track it.
    findings_by_name = defaultdict(list)
    for finding in findings:
        if finding.severity in ("error", "unknown"):
            findings_by_name[sanitise_text(f"{finding.id} at {finding.location}")].append(finding)
    for name, group in findings_by_name.items():
        active = [f for f in group if not f.waived and f.baseline != "unchanged"]
        first = (active or group)[0]
        status = derive_status(active) if active else "skipped"
        message = f"{first.label} {first.message}".strip()
        cases.append(_build_case(check, name, status, message, group))
    suite = TestSuite(f"monplace.{check.name}")
    if audit.evidence:
        suite.add_property("evidence", audit.evidence)
    for selector in audit.simulated_failures:
        suite.add_property("simulated_failure", sanitise_text(selector))
    suite.add_testcases(cases)
    return suite


def _build_case(
    check: Check, name: str, status: CheckStatus, message: str, findings: Sequence[Finding]
) -> TestCase:
    case = TestCase(name, classname=f"monplace.{check.name}", time=0)
    lines = (f"{f.severity} {f.id}: {f} {f.label}".rstrip() for f in findings)
    text = "\n".join(map(sanitise_text, (message, *lines)))
    if status in _RESULT_TYPES:
        result = _RESULT_TYPES[status](sanitise_text(message))
        result.text = text
        case.result = [result]
    else:
        case.system_out = text
    return case
