"""`monplace explain`."""

from pathlib import Path
from typing import Annotated, get_args

import typer

from nornir_monplace.cli import common, flags, formats
from nornir_monplace.cli.output_guard import guard_output
from nornir_monplace.cli.traffic_flags import TrafficFlags, add_traffic_flags


@guard_output("explanation")
@flags.add_policy_flags(policy="A policy file, in place of the plan's own.")
@add_traffic_flags
def explain(
    network: common.NetworkArgument,
    plan: Annotated[Path, typer.Option("--plan", help="The plan to explain.")],
    ports: Annotated[
        list[str] | None,
        typer.Option(
            "--port",
            metavar="DEVICE:INTERFACE",
            help="Only this port, sampled or not; wildcards allowed. Repeatable.",
        ),
    ] = None,
    output: common.Output = None,
    output_format: Annotated[formats.TableOrJson | None, formats.build_format_option()] = None,
    *,
    traffic_flags: TrafficFlags,
    policy_flags: flags.PolicyFlags,
) -> None:
    """Say why a plan samples each port or does not, and what would follow otherwise."""
    with common.open_search_deadline() as deadline:
        from nornir_monplace.files.documents import read_plan
        from nornir_monplace.planning import load_network
        from nornir_monplace.report.explanation import format_explanation, format_timeout_warning
        from nornir_monplace.review.explain import explain as explain_plan

        stored_plan = read_plan(plan)
        policy = policy_flags.read(stored_plan.policy)
        deadline = deadline.limit_to(policy.time_limit_s)
        topology = load_network(network, policy)
        inputs, deadline = traffic_flags.read(topology, deadline)
        explanation = explain_plan(
            topology,
            stored_plan.model_copy(update={"policy": policy}),
            inputs.demands,
            ports=ports or (),
            deadline=deadline,
            flows=inputs.flows,
            flows_tolerance=inputs.flows_tolerance,
            history=inputs.history,
        )
    if (output_format or formats.infer_format(output, get_args(formats.TableOrJson))) == "json":
        common.write_output(explanation.model_dump_json(indent=1) + "\n", output)
    else:
        common.write_output(format_explanation(explanation), output)
    if warning := format_timeout_warning(explanation):
        common.err.print(f"warning: {warning}", style="yellow")
