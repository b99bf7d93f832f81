"""`monplace run` and `monplace report`."""

from pathlib import Path
from typing import Annotated

import typer

from nornir_monplace.cli import common, flags
from nornir_monplace.cli.output_guard import guard_output
from nornir_monplace.cli.source_flags import SourceFlags, add_source_flags
from nornir_monplace.cli.traffic_flags import TrafficFlags, add_traffic_flags
from nornir_monplace.errors import InputError, MonplaceError

OutputDirectory = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Write here.")]


@flags.add_policy_flags()
@add_traffic_flags
@add_source_flags
def run(
    output: OutputDirectory = Path("out"),
    templates: common.Templates = None,
    *,
    source_flags: SourceFlags,
    traffic_flags: TrafficFlags,
    policy_flags: flags.PolicyFlags,
) -> None:
    """Gather, plan, render, audit and report. Changes no device."""
    from nornir_monplace import runs
    from nornir_monplace.discovery import discover
    from nornir_monplace.files.documents import write_document
    from nornir_monplace.files.outputs import check_output_file
    from nornir_monplace.platforms.core.templating import build_environment
    from nornir_monplace.report.summary import format_run_lines

    # Validate the input files and the output directory before connecting to any device.
    policy = policy_flags.read()
    traffic_flags.preload()
    build_environment(templates)
    snapshot_path = output / "snapshot.json"
    runs.check_run_directory(output, traffic_flags.paths)
    check_output_file(snapshot_path, "snapshot", traffic_flags.paths)
    _check_outside_inputs(output / "configs", source_flags)

    snapshot = source_flags.read()
    runs.require_readable_device(snapshot)
    write_document(snapshot_path, snapshot)
    try:
        with common.open_search_deadline() as deadline:
            network = discover(snapshot, policy)
            inputs, _ = traffic_flags.read(network, deadline)
            result = runs.build_run(network, inputs, policy, templates, deadline)
    except MonplaceError as error:
        stale_plan_note = (
            " The plan beside it is an older one." if (output / "plan.json").exists() else ""
        )
        raise type(error)(
            f"{error} The snapshot is kept in {snapshot_path}.{stale_plan_note}"
        ) from None
    common.print_findings(result.write(output))
    common.print_findings(finding for finding in result.plan.findings if finding.severity != "info")
    lines = format_run_lines(
        network, result.plan, result.audit, result.changed_devices, result.choices
    )
    lines.append(f"Written   {output / 'report.html'}, with the snapshot, plan, audit and configs")
    common.write_output("".join(f"{line}\n" for line in lines), None)
    if result.incomplete_devices:
        common.print_incomplete_error(result.incomplete_devices)
    if result.unread_devices:
        common.print_unread_error(result.unread_devices)
    raise typer.Exit(result.exit_code)


def _check_outside_inputs(rendered: Path, source_flags: SourceFlags) -> None:
    """Raise InputError if `rendered` is inside an input directory, which is read recursively."""
    for flag, directory in (
        ("--configs", source_flags.configs),
        ("--routes", source_flags.routes),
        ("--state", source_flags.state),
    ):
        if directory is not None and rendered.resolve().is_relative_to(directory.resolve()):
            raise InputError(
                f"The rendered configs would be written to {rendered}, inside the input "
                f"{flag} {directory}. Choose another output directory."
            )


@guard_output("report")
@add_traffic_flags
def report(
    network: common.NetworkArgument,
    plan: Annotated[Path, typer.Option("--plan", help="The plan to show, from `monplace plan`.")],
    templates: common.Templates = None,
    output: common.Output = None,
    *,
    traffic_flags: TrafficFlags,
) -> None:
    """Write the HTML page for a change request."""
    from nornir_monplace.files.documents import read_plan
    from nornir_monplace.planning import load_network
    from nornir_monplace.report.page import render_page
    from nornir_monplace.review.review import build_review

    with common.open_search_deadline() as deadline:
        stored_plan = read_plan(plan)
        topology = load_network(network, stored_plan.policy)
        inputs, _ = traffic_flags.read(topology, deadline)
        review = build_review(topology, stored_plan, inputs, templates, deadline)
    common.write_output(render_page(review), output)
