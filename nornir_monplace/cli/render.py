"""`monplace render`."""

from pathlib import Path
from typing import Annotated

import typer

from nornir_monplace.cli import common
from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import ExitCode, InputError


def render(
    plan: common.PlanArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Write files here, not to stdout."),
    ] = None,
    hosts: Annotated[
        list[str] | None,
        typer.Option("--host", help="Show only these devices; wildcards allowed. Repeatable."),
    ] = None,
    templates: common.Templates = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="Nornir's config file, for templates that use `host`."),
    ] = None,
    adopt: Annotated[
        bool, typer.Option("--adopt", help="Take over sampling that someone else set up.")
    ] = False,
) -> None:
    """Write each device's config lines, their inverse, and the probe schedule."""
    from nornir_monplace.export.configs import (
        build_plan_changes,
        format_device_config,
        list_incomplete_devices,
        render_plan_files,
        write_rendered,
    )
    from nornir_monplace.files.documents import read_plan
    from nornir_monplace.model.policy import matches_device_pattern

    if hosts and output is not None:
        raise InputError("-o writes the entire plan to a directory. Leave out --host, or -o.")
    loaded_plan = read_plan(plan)
    for pattern in hosts or ():
        if not any(matches_device_pattern(name, pattern) for name in loaded_plan.devices):
            raise InputError(
                f"--host {pattern!r} matches no device of "
                f"{plan}.{format_suggestion(pattern, loaded_plan.devices)} "
                f"The devices are {format_list(loaded_plan.devices)}."
            )
    inventory_hosts = None
    if config is not None:
        from nornir_monplace.tasks.inventory.open import open_inventory

        inventory_hosts = open_inventory(config).inventory.hosts
    selected = {
        name: change
        for name, change in build_plan_changes(
            loaded_plan, templates, adopt=adopt, hosts=inventory_hosts
        ).items()
        if not hosts or any(matches_device_pattern(name, pattern) for pattern in hosts)
    }
    common.print_findings(finding for change in selected.values() for finding in change.findings)
    configs = {
        name: format_device_config(loaded_plan, name, change) for name, change in selected.items()
    }
    configs = {name: text for name, text in configs.items() if text}
    if output is None:
        heading = "==> {} <==\n" if len(configs) > 1 or not hosts else ""
        common.write_output(
            "\n".join(heading.format(name) + text for name, text in configs.items()), None
        )
    else:
        common.print_findings(
            write_rendered(output, render_plan_files(loaded_plan, selected, templates))
        )
        common.err.print(f"Device configs in {output}: {len(configs):,}. See README.txt there.")
    if incomplete := list_incomplete_devices(selected):
        common.print_incomplete_error(incomplete)
        raise typer.Exit(ExitCode.NOT_MET)
