"""Command registration, and the conversion of errors to exit codes."""

import gc
import io
import logging
import sys
import traceback
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, Any

import typer

from nornir_monplace.cli import (
    audit,
    diagnose,
    explain,
    gather,
    init,
    plan,
    push,
    render,
    run,
    sites,
    tables,
    watch,
)
from nornir_monplace.cli.common import err
from nornir_monplace.cli.streams import guard_streams
from nornir_monplace.common.redaction import redact_passwords
from nornir_monplace.errors import ExitCode, MonplaceError

# Allocations between young collections. At the default of 2,000, the cyclic garbage collector
# traverses a large network's long-lived objects again and again.
_GC_THRESHOLD = 200_000

app = typer.Typer(
    name="monplace",
    help="Where to sample traffic, at what rate, and where to put probe beacons.",
    epilog="Exit codes: 0 done, 1 the goal or audit is not met, 2 bad input or usage, "
    "3 a device could not be read or changed, 4 lost output, no memory or an internal error.",
    no_args_is_help=True,
    # Typer's own tracebacks print local variables, which may hold passwords.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "init": init.init,
    "run": run.run,
    "gather": gather.gather,
    "links": tables.links,
    "routes": tables.routes,
    "estimate": tables.estimate,
    "plan": plan.plan,
    "explain": explain.explain,
    "curve": plan.curve,
    "retune": plan.retune,
    "export": tables.export,
    "render": render.render,
    "push": push.push,
    "undo": push.undo,
    "watch": watch.watch,
    "audit": audit.audit,
    "inspect": audit.inspect,
    "diagnose": diagnose.diagnose,
    "report": run.report,
    "sites": sites.sites,
    "schema": tables.schema,
}
for _name, _command in _COMMANDS.items():
    app.command(_name, cls=audit.AuditCommand if _name == "audit" else None)(_command)


def _show_version(requested: bool) -> None:
    if requested:
        typer.echo(f"monplace {version('nornir_monplace')}")
        raise typer.Exit


@app.callback()
def _configure_app(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    # Libraries log tracebacks that may quote a config; with no handler they would reach stderr.
    logging.getLogger().addHandler(logging.NullHandler())


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Results are UTF-8 whatever the locale, as they are in a file.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    gc.set_threshold(_GC_THRESHOLD)
    with guard_streams() as stdout:
        exit_code = _run_command(arguments)
    # If a write to stdout failed, replace exit codes 0 and 1 with ABORTED.
    is_verdict = exit_code in (ExitCode.DONE, ExitCode.NOT_MET)
    sys.exit(ExitCode.ABORTED if stdout.error and is_verdict else exit_code)


def _run_command(arguments: list[str] | None) -> int:
    """Run a command and return its exit code. URL passwords are redacted from error messages."""
    try:
        return app(arguments, prog_name="monplace", standalone_mode=False) or ExitCode.DONE
    except MonplaceError as error:
        err.print(redact_passwords(f"error: {error}"), style="red")
        return error.exit_code
    except typer.TyperException as error:
        _show_usage_error(error)
        return ExitCode.BAD_INPUT
    except MemoryError:
        pass  # reported below, once the traceback has released the command's data
    except Exception:
        print(redact_passwords(traceback.format_exc()), end="", file=sys.stderr)
        return ExitCode.ABORTED
    print("error: Out of memory. Give it more memory, or a smaller input.", file=sys.stderr)
    return ExitCode.ABORTED


def _show_usage_error(error: Any) -> None:
    from typer.rich_utils import rich_format_error

    error.message = redact_passwords(error.message)
    rich_format_error(error)
