"""Marks the findings that the policy's `waivers` accept, and reports waivers with no effect."""

from collections.abc import Mapping, Sequence
from copy import replace
from datetime import date

from nornir_monplace.audit.check import Outcome
from nornir_monplace.common.formatting import format_count, format_suggestion
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.finding_catalog import load_finding_catalog
from nornir_monplace.model.findings import Finding, Subject, Waiver
from nornir_monplace.model.policy import matches_device_pattern


def apply_waivers(
    outcomes: Mapping[str, Outcome], waivers: Sequence[Waiver], today: date
) -> dict[str, Outcome]:
    """Return `outcomes` with waived findings marked, and a `waivers` outcome if there are any."""
    if not waivers:
        return dict(outcomes)
    active = [waiver for waiver in waivers if not waiver.is_expired(today)]
    marked: dict[Finding, Finding] = {}
    used: set[Waiver] = set()
    for finding in (finding for outcome in outcomes.values() for finding in outcome.findings):
        if matching := _find_waivers(finding, active):
            marked[finding] = finding.model_copy(update={"waived": matching[0]})
            used.update(matching)
    findings = [
        _build_expired_finding(waiver)
        if waiver.is_expired(today)
        else _build_unused_finding(waiver)
        for waiver in waivers
        if waiver not in used
    ]
    return {
        name: replace(outcome, findings=[marked.get(f, f) for f in outcome.findings])
        for name, outcome in outcomes.items()
    } | {"waivers": Outcome(f"{format_count(len(marked), 'finding')} waived", findings)}


def matches_subject(waiver: Waiver, subject: Subject) -> bool:
    if waiver.device is not None and not (
        subject.device and matches_device_pattern(subject.device, waiver.device)
    ):
        return False
    if waiver.interface is None:
        return True
    name = subject.interface
    return name is not None and (
        matches_device_pattern(name.lower(), waiver.interface.lower())
        or get_interface_key(name) == get_interface_key(waiver.interface)
    )


def _find_waivers(finding: Finding, waivers: Sequence[Waiver]) -> list[Waiver]:
    """Return the waivers that match, provided that together they match every subject."""
    candidates = [waiver for waiver in waivers if waiver.id == finding.id]
    location = Subject(device=finding.device, interface=finding.interface)
    subjects = [location] if finding.device or not finding.subjects else finding.subjects
    by_subject = [[w for w in candidates if matches_subject(w, subject)] for subject in subjects]
    return [waiver for group in by_subject for waiver in group] if all(by_subject) else []


def _describe_waiver(waiver: Waiver) -> str:
    selector = f"{waiver.device or '*'}{f':{waiver.interface}' if waiver.interface else ''}"
    return f"The waiver of {waiver.id}{'' if selector == '*' else f' at {selector}'}"


def _build_expired_finding(waiver: Waiver) -> Finding:
    return Finding(
        id="waiver-expired",
        message=f"{_describe_waiver(waiver)} expired on {waiver.expires}.",
        remedy="Correct the fault and remove the waiver, or extend `expires`.",
        subjects=(Subject(name=_describe_waiver(waiver)),),
    )


def _build_unused_finding(waiver: Waiver) -> Finding:
    catalog = load_finding_catalog()
    hint = (
        ""
        if waiver.id in catalog
        else f" No finding has that id.{format_suggestion(waiver.id, catalog)}"
    )
    return Finding(
        id="waiver-unused",
        message=f"{_describe_waiver(waiver)} matches no finding.{hint}",
        remedy="Remove it, or correct its `id`, `device` or `interface`.",
        subjects=(Subject(name=_describe_waiver(waiver)),),
    )
