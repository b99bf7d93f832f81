"""The `probe_loss` check: links with too few echoes for `active.detect_loss`."""

from collections import defaultdict

from nornir_monplace.active.configured import iter_running_probes, iter_server_probes
from nornir_monplace.active.planning.loss_goal import can_count_echoes, compute_required_echoes
from nornir_monplace.audit.check import CONFIGS, AuditCheck, Outcome, RequiredInput
from nornir_monplace.audit.checks.probes import list_link_subjects
from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.model.findings import Finding


def check_probe_loss(context: AuditContext, _: Deadline) -> Outcome:
    policy, network = context.policy.active, context.network
    assert policy is not False and policy.detect_loss is not None
    goal, required = policy.detect_loss, compute_required_echoes(policy.detect_loss)
    echoes: dict[str, float] = defaultdict(float)
    for router, probe, indexes in iter_running_probes(network, policy.link_subnets_routed):
        if probe.interval_s and can_count_echoes(router):
            for index in indexes:
                echoes[network.links[index].name] += goal.max_time_s / probe.interval_s
    for planned in iter_server_probes(context.plan):
        for name in planned.links:
            echoes[name] += goal.max_time_s / planned.interval_s

    links = [link for link in network.links if not link.is_edge]
    missed = [link for link in links if echoes[link.name] < required]
    summary = f"{goal} shows on {len(links) - len(missed):,} of {format_count(len(links), 'link')}"
    if not missed:
        return Outcome(summary)
    unread = [*context.routers_without_config, *(policy.servers if context.plan is None else ())]
    condition = f", unless more probes run on {format_list(unread)}" if unread else ""
    min_echo_count = int(min(echoes[link.name] for link in missed))
    finding = Finding(
        id="loss-goal-missed",
        severity="unknown" if unread else "error",
        message=(
            f"{goal} takes {required:,} echoes, and as few as {min_echo_count:,} are counted on "
            f"{format_list((link.name for link in missed), 3)}{condition}."
        ),
        remedy="Plan with this policy, push the probes, and audit with --plan.",
        shortfall=1 - min_echo_count / required,
        subjects=list_link_subjects(missed),
    )
    return Outcome(summary, [finding], is_conclusive=not unread)


_HAS_GOAL = RequiredInput(
    lambda context: bool(context.policy.active and context.policy.active.detect_loss),
    "omitted",
    "the policy has no `detect_loss`",
)
CHECK = AuditCheck("probe_loss", 81, check_probe_loss, (_HAS_GOAL, CONFIGS))
