"""The `probes` check: links whose failure no running probe would detect."""

from collections.abc import Iterator, Sequence

from nornir_monplace.active.configured import iter_server_probes
from nornir_monplace.audit.check import CONFIGS, AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.checks.sampling import is_probe_finding
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.model.findings import Finding, Subject
from nornir_monplace.model.network import Link
from nornir_monplace.model.plan import Plan


def check_probes(context: AuditContext, _: Deadline) -> Outcome:
    links, watched = context.network.links, context.link_probe_states
    configs = [(router.name, router.config) for router in context.routers if router.config]
    findings = [
        finding.model_copy(update={"device": name})
        for name, config in configs
        for finding in config.monitoring.findings
        if is_probe_finding(finding)
    ]
    unwatched = [link for link, state in zip(links, watched, strict=True) if state is False]
    server_links = {name for probe in iter_server_probes(context.plan) for name in probe.links}
    if assumed := [link for link in unwatched if link.name in server_links]:
        unwatched = [link for link in unwatched if link.name not in server_links]
        findings.append(
            Finding(
                id="server-probes-assumed",
                severity="info",
                message=f"Only servers watch {_format_links(assumed)}. No config shows their "
                "probes, so those are taken from the plan.",
                remedy="Load the rendered alert rules, which report a silent server.",
            )
        )
    findings += _report_unwatched_links(unwatched, context.plan, context.routers_without_config)

    running = sum(probe.running for _, config in configs for probe in config.monitoring.probes)
    summary = (
        f"{watched.count(True):,} of "
        f"{format_count(len(links) - watched.count(None), 'link')} watched, "
        f"by {format_count(running, 'running probe')}"
    )
    if assumed:
        summary += f"; {len(assumed):,} more by the plan's servers"
    return Outcome(
        summary, findings, is_conclusive=not (unwatched and context.routers_without_config)
    )


def _report_unwatched_links(
    links: Sequence[Link], plan: Plan | None, unread: Sequence[str]
) -> Iterator[Finding]:
    """Report `links` as an error only if `plan` probes them, since other monitoring may exist."""
    active = plan.active if plan else None
    planned = {link for probe in (active.probes if active else ()) for link in probe.links}
    unmonitorable = {entry.link for entry in (active.blind_links if active else ())} - planned
    condition = f", unless one runs on {format_list(unread)}" if unread else ""
    if planned_links := [link for link in links if link.name in planned]:
        yield Finding(
            id="links-unwatched",
            severity="unknown" if unread else "error",
            message=(
                f"The plan watches {_format_links(planned_links)}, "
                f"and no running probe does{condition}."
            ),
            remedy="Push the plan; if the routing has changed since, plan again.",
            subjects=list_link_subjects(planned_links),
        )
    if others := [
        link for link in links if link.name not in planned and link.name not in unmonitorable
    ]:
        yield Finding(
            id="links-unwatched",
            message=f"No running probe vouches for {_format_links(others)}{condition}.",
            remedy="Run `monplace plan` and push its probes, or set `active: false`.",
            subjects=list_link_subjects(others),
        )
    if unmonitorable_links := [link for link in links if link.name in unmonitorable]:
        yield Finding(
            id="links-unwatched",
            severity="info",
            message=f"No probe can watch {_format_links(unmonitorable_links)}.",
            remedy="The plan's `blind_links` give the reasons.",
            subjects=list_link_subjects(unmonitorable_links),
        )


def _format_links(links: Sequence[Link]) -> str:
    return format_list((link.name for link in links), 3)


def list_link_subjects(links: Sequence[Link]) -> tuple[Subject, ...]:
    ends = (end for link in links for end in (link.a, link.b) if end is not None)
    return tuple(Subject(device=end.device, interface=end.interface) for end in ends)


_PROBES_ENABLED = RequiredInput(
    lambda context: context.policy.active is not False, "skipped", "the policy turns probes off"
)
CHECK = AuditCheck("probes", 80, check_probes, (_PROBES_ENABLED, CONFIGS))
