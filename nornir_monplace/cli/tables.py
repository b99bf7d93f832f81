"""`monplace links`, `routes`, `estimate`, `export` and `schema`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, get_args

import typer

from nornir_monplace.cli import formats
from nornir_monplace.cli.common import (
    NetworkArgument,
    Output,
    PlanArgument,
    PolicyOption,
    err,
    is_file_output,
    print_findings,
    write_output,
)
from nornir_monplace.cli.output_guard import guard_output
from nornir_monplace.cli.traffic_flags import TrafficFlags, add_flow_flags
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.errors import ExitCode, InputError


@guard_output("links table")
def links(network: NetworkArgument, output: Output = None) -> None:
    """Write the topology and loads as a table that can be edited and planned from."""
    from nornir_monplace.files.links import links_text
    from nornir_monplace.planning import load_network
    from nornir_monplace.routing.evidence import assess_routing_evidence

    topology = load_network(network)
    print_findings(topology.findings)
    evidence = assess_routing_evidence(topology)
    if evidence.uncertainties or evidence.after_failure:
        err.print(
            "warning: a links table holds only metrics, and they may not give this network's "
            "routes. Plan and audit from the snapshot where you can."
        )
    _write_table(links_text(topology), output)


@guard_output("routes table")
def routes(network: NetworkArgument, output: Output = None) -> None:
    """List each router's next hops toward every other, and where each was learnt."""
    from nornir_monplace.planning import load_network
    from nornir_monplace.routing.listing import routes_text

    topology = load_network(network)
    print_findings(topology.findings)
    write_output(routes_text(topology), output)


@guard_output("demands table")
@add_flow_flags
def estimate(
    network: NetworkArgument,
    policy: PolicyOption = None,
    output: Output = None,
    *,
    traffic_flags: TrafficFlags,
) -> None:
    """Estimate the traffic matrix from link and edge-port loads, and from flow records."""
    from nornir_monplace.files.demands import demands_text
    from nornir_monplace.files.policy import read_policy
    from nornir_monplace.planning import estimate_traffic, load_network
    from nornir_monplace.traffic.build import list_all_demands

    estimate_policy = read_policy(policy)
    topology = load_network(network, estimate_policy)
    inputs, _ = traffic_flags.read(topology)
    traffic = estimate_traffic(topology, inputs, estimate_policy)
    print_findings(topology.findings + traffic.findings)
    _write_table(demands_text(list_all_demands(traffic)), output)


def _write_table(text: str, output: Path | None) -> None:
    from nornir_monplace.files.outputs import write_editable_table

    if is_file_output(output):
        write_editable_table(output, text)
    else:
        write_output(text, output)


def export(
    plan: PlanArgument,
    format: Annotated[
        formats.ExportFormat | None,
        formats.build_format_option("Default: csv, or json for a .json."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A file; for host_vars and avd, a directory."),
    ] = None,
    avd_prefix: Annotated[
        str | None,
        typer.Option(help="Start AVD's keys with this. Default: monplace_ under host_vars/."),
    ] = None,
) -> None:
    """Write a plan as data for a collector, for your own templates, or for Arista AVD."""
    from nornir_monplace.export.collector import export_plan
    from nornir_monplace.export.variables import export_variables
    from nornir_monplace.files.documents import read_plan
    from nornir_monplace.files.outputs import check_output_file

    selected = format or formats.infer_format(output, get_args(formats.ExportFormat))
    if avd_prefix is not None and selected != "avd":
        raise InputError(f"--avd-prefix requires --format avd; got --format {selected}.")
    if selected == "host_vars" or selected == "avd":
        if not is_file_output(output):
            raise InputError(f"--format {selected} writes a file for each device. Give -o DIR.")
        result = export_variables(read_plan(plan), selected, output, avd_prefix=avd_prefix)
        print_findings(result.findings)
        err.print(
            f"Wrote the variables of {format_count(len(result.paths), 'device')} to {output}."
        )
        if result.incomplete_devices:
            names = format_list(result.incomplete_devices)
            err.print(f"error: the variables of {names} are missing or incomplete.", style="red")
            raise typer.Exit(ExitCode.NOT_MET)
        return
    if is_file_output(output):
        check_output_file(output, "export", [plan])
    write_output(export_plan(read_plan(plan), selected), output)


class SchemaKind(StrEnum):
    policy = "policy"
    snapshot = "snapshot"
    plan = "plan"
    host_vars = "host_vars"


@guard_output("schema")
def schema(kind: Annotated[SchemaKind, typer.Argument()], output: Output = None) -> None:
    """Print the JSON Schema of a policy, a snapshot, a plan or exported host_vars."""
    from nornir_monplace.files.schemas import json_schema

    write_output(json.dumps(json_schema(kind.value), indent=1) + "\n", output)
