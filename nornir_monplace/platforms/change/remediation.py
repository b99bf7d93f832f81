"""Remediation and rollback: the fewest config lines that reach a desired state, and undo it."""

from collections.abc import Iterable, Iterator, Sequence

from nornir_monplace.model.change import Change
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms.change import diff, effects
from nornir_monplace.platforms.change.desired_state import (
    ChangeContext,
    build_change_context,
    compute_desired_state,
)
from nornir_monplace.platforms.change.guard import check_reload_risk
from nornir_monplace.platforms.change.rollback import compute_rollback_state
from nornir_monplace.platforms.change.validation import build_unsafe_name_finding
from nornir_monplace.platforms.core.findings import is_blocked
from nornir_monplace.platforms.core.settings import parse_address, split_findings
from nornir_monplace.platforms.core.streams import summarise_streams
from nornir_monplace.platforms.core.templating import (
    HostTemplates,
    TemplateSource,
    find_unsafe_words,
    is_token,
    render_template,
)
from nornir_monplace.platforms.platform import Platform


def build_change(
    platform: Platform,
    config: DeviceConfig,
    intent: Intent,
    templates: TemplateSource = None,
    *,
    previous_settings: Iterable[Setting] = (),
) -> Change:
    """Return the minimal change from `config` to `intent`, with no steps if it is already met.

    A restored mark reuses its number in `previous_settings`.
    """
    context = build_change_context(platform, config, intent)
    return _build_change_to_state(
        context, *compute_desired_state(context, previous_settings), templates
    )


def build_rollback(
    platform: Platform,
    config: DeviceConfig,
    before: DeviceConfig,
    intent: Intent,
    templates: TemplateSource = None,
) -> Change:
    """Reverts the part of the change from `before` that is in `config`, and nothing else."""
    previous = build_change_context(platform, before, intent)
    current = ChangeContext(platform, previous.profile, config, intent)
    return _build_change_to_state(current, *compute_rollback_state(current, previous), templates)


def _build_change_to_state(
    context: ChangeContext,
    desired: diff.Settings,
    findings: list[Finding],
    templates: TemplateSource,
) -> Change:
    steps: tuple[str, ...] = ()
    inverse: tuple[str, ...] = ()
    if not is_blocked(findings):
        forward, backward = (
            _plan_commits(context, context.settings, desired),
            _plan_commits(context, desired, context.settings),
        )
        findings += _check_operations(
            context, [step for commit in forward + backward for step in commit]
        )
    if not is_blocked(findings):
        steps, inverse = (
            _render_commits(context, commits, templates) for commits in (forward, backward)
        )
        findings += check_reload_risk(steps, inverse, context.platform.forbidden_commands)
    if is_blocked(findings):
        steps = inverse = ()
        findings = [finding for finding in findings if finding.severity == "error"]
    elif steps:
        after = context.derive_streams(desired)
        findings += effects.report_side_effects(context.streams, after)
        _, sampler_findings = split_findings(
            summarise_streams((s for s in after if s.owned), context.ports)
        )
        findings += (
            sampler_finding
            for sampler_finding in sampler_findings
            if sampler_finding.id == "mpls-not-sampled"
        )
    else:
        findings = [
            f for f in findings if f.severity == "error" or f.id in effects.ALWAYS_REPORTED_IDS
        ]
    device_findings = (
        Finding(
            **finding.model_dump(include=set(Finding.model_fields))
            | {"device": context.intent.device}
        )
        for finding in findings
    )
    return Change(steps=steps, inverse=inverse, findings=tuple(dict.fromkeys(device_findings)))


def _plan_commits(
    context: ChangeContext, current: diff.Settings, desired: diff.Settings
) -> list[list[diff.Operation]]:
    # Old and new samplers coexist during the change. If together they exceed `max_samplers`, remove
    # the old ones first.
    sampler_names = effects.list_referenced_samplers(
        current.values()
    ) | effects.list_referenced_samplers(desired.values())
    limited_kind = (
        "sampler"
        if len(sampler_names) > (context.limits.max_samplers or len(sampler_names))
        else None
    )
    platform = context.platform
    return diff.compute_commits(
        current,
        desired,
        platform.kinds,
        limited_kind=limited_kind,
        separate=platform.separate_commits,
    )


def _check_operations(
    context: ChangeContext, operations: Iterable[diff.Operation]
) -> Iterator[Finding]:
    for _, setting in operations:
        yield from map(build_unsafe_name_finding, find_unsafe_words(setting))
        if setting.fixed or setting.kind not in context.platform.kinds:
            yield effects.build_conflict_finding(setting)


def _render_commits(
    context: ChangeContext, commits: Iterable[Sequence[diff.Operation]], templates: TemplateSource
) -> tuple[str, ...]:
    source = templates if isinstance(templates, HostTemplates) else HostTemplates(templates)
    # Without an inventory, `host` has a name and a platform, and no data.
    offline_host = {"name": context.intent.device, "platform": context.platform.name, "data": {}}
    remote_devices = {
        parse_address(probe.target_address): probe.target
        for probe in context.intent.probes or ()
        if probe.target_address and is_token(probe.target)
    }

    def render_operation(add: bool, setting: Setting) -> str:
        return render_template(
            f"{context.platform.name}/{setting.kind}.j2",
            source.directory,
            it=setting,
            add=add,
            no="" if add else "no ",
            profile=context.profile,
            quirks=context.hardware.quirks,
            host=offline_host if source.host is None else source.host,
            remote_device=setting.probe and remote_devices.get(parse_address(setting.probe.target)),
        )

    lines = (
        context.platform.join_lines(render_operation(*operation) for operation in commit)
        for commit in commits
    )
    return tuple(context.platform.format_commit(commit) for commit in lines if commit)
