"""`monplace plan`, `curve` and `retune`."""

import sys
from pathlib import Path
from typing import Annotated, get_args

import typer

from nornir_monplace.cli import common, flags, formats
from nornir_monplace.cli.output_guard import guard_output
from nornir_monplace.cli.traffic_flags import TrafficFlags, add_traffic_flags

# Maximum number of changes that `plan` lists. Any more are only counted; `monplace explain` shows
# them.
_MAX_LISTED_CHANGES = 40
# Fraction of the time left after planning for `explain_changes`; `compute_choices` gets the rest.
_REASONS_TIME_SHARE = 0.5


@guard_output("plan")
@flags.add_policy_flags()
@add_traffic_flags
def plan(
    network: common.NetworkArgument,
    output: common.Output = None,
    *,
    traffic_flags: TrafficFlags,
    policy_flags: flags.PolicyFlags,
) -> None:
    """Place monitors, set their rates, and choose beacons and probes."""
    policy = policy_flags.read()
    with common.open_search_deadline() as deadline:
        from nornir_monplace.files.documents import format_document
        from nornir_monplace.planning import build_plan, load_network
        from nornir_monplace.report.explanation import format_changes
        from nornir_monplace.report.summary import format_choice_lines, format_plan_lines
        from nornir_monplace.review.choices import compute_choices
        from nornir_monplace.review.review import explain_changes
        from nornir_monplace.review.steps import list_monitor_steps, sort_changes

        # Reading the inputs counts against `time_limit_s` too.
        deadline = deadline.limit_to(policy.time_limit_s)
        topology = load_network(network, policy)
        inputs, deadline = traffic_flags.read(topology, deadline)
        new_plan, traffic = build_plan(topology, inputs, policy, deadline)
        common.write_output(format_document(new_plan), output)
        sys.stdout.flush()
        # Skip plan-single-poll, which the summary reports.
        common.print_findings(
            finding for finding in new_plan.findings if finding.id != "plan-single-poll"
        )
        common.err.print("\n".join(format_plan_lines(new_plan)))
        if traffic is None or new_plan.passive is None:
            return
        # Compute the explanation and choices last, so that they do not delay the plan's output.
        steps = list_monitor_steps(traffic.network, new_plan.passive.monitors, policy.measuring)
        changed = sort_changes(steps)[:_MAX_LISTED_CHANGES]
        explanation = explain_changes(
            traffic, new_plan, changed, deadline.allocate_share(_REASONS_TIME_SHARE)
        )
        common.err.print("\n".join(format_changes(steps, explanation)))
        for line in format_choice_lines(compute_choices(topology, traffic, new_plan, deadline)):
            common.err.print(line)


@guard_output("curve")
@flags.add_policy_flags()
@add_traffic_flags
def curve(
    network: common.NetworkArgument,
    output: common.Output = None,
    next_monitors: Annotated[
        int | None,
        typer.Option(
            "--next", min=1, metavar="N", help="Keep what is deployed, and show what N more add."
        ),
    ] = None,
    form: Annotated[formats.CurveFormat | None, formats.build_format_option()] = None,
    *,
    traffic_flags: TrafficFlags,
    policy_flags: flags.PolicyFlags,
) -> None:
    """Show coverage against the number of monitors, and what the next few would add."""
    policy = policy_flags.read()
    with common.open_search_deadline() as deadline:
        from nornir_monplace.planning import build_curve, load_network
        from nornir_monplace.report.curve import format_curve

        deadline = deadline.limit_to(policy.time_limit_s)
        topology = load_network(network, policy)
        inputs, deadline = traffic_flags.read(topology, deadline)
        points, findings = build_curve(topology, inputs, policy, deadline, next_monitors)
    output_format = form or formats.infer_format(output, get_args(formats.CurveFormat))
    common.write_output(
        format_curve(points, output_format, with_ports=next_monitors is not None), output
    )
    common.print_findings(findings)


@guard_output("plan")
@flags.add_policy_flags(
    *("coverage", "per_demand", "target_rate", "basis", "time_limit"),
    policy="A policy file, in place of the plan's own.",
)
@add_traffic_flags
def retune(
    network: common.NetworkArgument,
    plan: Annotated[Path, typer.Option("--plan", help="The plan whose monitors are in place.")],
    output: common.Output = None,
    *,
    traffic_flags: TrafficFlags,
    policy_flags: flags.PolicyFlags,
) -> None:
    """New rates for a plan's monitors, changed on as few devices as possible."""
    with common.open_search_deadline() as deadline:
        from nornir_monplace.files.documents import format_document, read_plan
        from nornir_monplace.planning import load_network, retune_plan
        from nornir_monplace.report.retune import format_retune_lines

        old_plan = read_plan(plan)
        policy = policy_flags.read(old_plan.policy)
        deadline = deadline.limit_to(policy.time_limit_s)
        topology = load_network(network, policy)
        inputs, deadline = traffic_flags.read(topology, deadline)
        new_plan = retune_plan(
            topology,
            old_plan.model_copy(update={"policy": policy}),
            inputs.demands,
            deadline,
            flows=inputs.flows,
            flows_tolerance=inputs.flows_tolerance,
            history=inputs.history,
        )
    common.write_output(format_document(new_plan), output)
    common.print_findings(new_plan.findings)
    assert old_plan.passive is not None
    assert new_plan.passive is not None
    common.err.print("\n".join(format_retune_lines(old_plan.passive, new_plan.passive)))
