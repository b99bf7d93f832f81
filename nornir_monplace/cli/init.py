"""`monplace init`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from nornir_monplace.cli import common
from nornir_monplace.errors import InputError

_OTHER_POLICIES = "For other starter policies: monplace init --for isp, fabric or backbone DIR\n"


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Write here.")] = Path(),
    example: Annotated[
        bool,
        typer.Option(
            "--example",
            help="A recorded network, which runs as it is: 15 routers, or with --for fabric "
            "a VXLAN fabric.",
        ),
    ] = False,
    linux: Annotated[
        bool, typer.Option("--linux", help="Only monplace-host, the script for Linux routers.")
    ] = False,
    network: Annotated[
        Literal["isp", "fabric", "backbone"] | None,
        typer.Option(
            "--for",
            help="A policy for an ISP's edge, a data centre fabric or a backbone.",
            case_sensitive=False,
        ),
    ] = None,
) -> None:
    """Write a starter config, hosts file and policy. Overwrites nothing."""
    from nornir_monplace.files.starter import write_starter

    if linux and (example or network):
        raise InputError("--linux cannot be combined with --example or --for.")
    if example and network not in (None, "fabric"):
        raise InputError(f"There is no recording for --for {network}. Omit --for or --example.")
    if example:
        write_starter(folder, "fabric_example" if network else "example")
    else:
        write_starter(folder, "linux" if linux else network or "starter")
    config, hosts, policy, history, script = (
        shlex.quote(str(folder / name))
        for name in ("config.yaml", "hosts.yaml", "policy.yaml", "history.csv", "monplace-host")
    )
    run_command = f"  monplace run -c {config} --policy {policy}"
    if linux:
        text = f"Wrote {script}. Install it in /usr/local/sbin on each Linux router."
    elif example:
        run_command += "" if network else f" --history {history}"
        text = f"Wrote the example, whose devices are recordings. Now run:\n{run_command}"
    else:
        text = (
            f"Wrote {config}, {hosts} and {policy}.\n"
            f"List your routers in {hosts}, and set NORNIR_USERNAME and NORNIR_PASSWORD.\n"
            f"Then this reads the routers, and changes none:\n{run_command}\n"
            f"{'' if network else _OTHER_POLICIES}"
            "To try it without routers: monplace init --example demo"
        )
    common.write_output(f"{text}\n", None)
