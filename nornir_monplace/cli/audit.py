"""`monplace audit` and `monplace inspect`."""

import argparse
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args, override

import typer
from typer.core import TyperCommand

from nornir_monplace.cli import common, flags, formats
from nornir_monplace.cli.output_guard import guard_output
from nornir_monplace.cli.traffic_flags import TrafficFlags, add_traffic_flags
from nornir_monplace.errors import InputError, MonplaceError

if TYPE_CHECKING:
    from nornir_monplace.model.audit import Audit, Inspection
    from nornir_monplace.model.network import Network
    from nornir_monplace.model.policy import Policy


OptionalNetwork = Annotated[
    Path | None, typer.Argument(metavar="[NETWORK]", help="A snapshot; or give -c to poll now.")
]
PlanOption = Annotated[
    Path | None, typer.Option("--plan", help="Check for drift from this plan, under its policy.")
]
BaselineOption = Annotated[
    Path | None,
    typer.Option(
        "--baseline",
        metavar="AUDIT.json",
        help="An earlier audit. Exit 0 unless something is worse than in it.",
    ),
]
SimulateFailure = Annotated[
    list[str] | None,
    typer.Option(
        "--simulate-failure",
        metavar="DEVICE[:INTERFACE]",
        help="Audit with this router or link out of service. Repeatable.",
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Warnings fail the audit too.")]


class AuditCommand(TyperCommand):
    """A command that invalidates an old -o file if the audit aborts, even on a usage error."""

    @override
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[__name__] = list(args)
        with _invalidate_output_on_error(ctx.meta[__name__]):
            return super().parse_args(ctx, args)

    @override
    def invoke(self, ctx: Any) -> Any:
        arguments = ctx.meta[__name__]
        with _invalidate_output_on_sigterm(arguments), _invalidate_output_on_error(arguments):
            return super().invoke(ctx)


@contextmanager
def _invalidate_output_on_sigterm(arguments: Sequence[str]) -> Iterator[None]:
    """Invalidate the -o file on SIGTERM, which a job's timeout sends and which raises nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(*_: object) -> None:
        _invalidate_output(arguments, "SIGTERM.")
        signal.signal(signal.SIGTERM, previous_handler)
        signal.raise_signal(signal.SIGTERM)

    previous_handler = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


@contextmanager
def _invalidate_output_on_error(arguments: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except typer.Exit:
        raise
    except BaseException as error:
        # Other exceptions' messages can quote arguments or configs, so only the type is named.
        reason = str(error) if isinstance(error, MonplaceError) else f"{type(error).__name__}."
        _invalidate_output(arguments, reason)
        raise


def _invalidate_output(arguments: Sequence[str], reason: str) -> None:
    # Suppress errors here, so that they do not mask the original one.
    with suppress(MonplaceError, OSError, argparse.ArgumentError):
        _replace_earlier_audit(arguments, f"The audit stopped before its verdict: {reason}")


def _replace_earlier_audit(arguments: Sequence[str], reason: str) -> None:
    """Overwrite an existing audit at the -o path in `arguments` with an aborted audit."""
    from nornir_monplace.audit.auditor import build_aborted_audit
    from nornir_monplace.audit.formats import audit_text
    from nornir_monplace.files.outputs import check_output_file

    # Typer returns no values once one argument is invalid, so -o is parsed separately.
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--output", "-o", type=Path)
    parser.add_argument("--baseline", nargs="?")
    options, other_arguments = parser.parse_known_args(arguments)
    output = options.output
    if output is None or not output.is_file() or not output.stat().st_size:
        return
    inputs = [Path(path) for path in (options.baseline, *other_arguments) if path]
    check_output_file(output, "audit", inputs)
    # Keep the format of the existing file, which its consumer expects.
    with output.open("rb") as file:
        head = file.read(8)
    prefixes = {b"{": "json", b"<": "junit", b"# HELP": "prometheus", b"#": "markdown"}
    output_format = next(
        (name for prefix, name in prefixes.items() if head.startswith(prefix)), "table"
    )
    common.write_output(audit_text(build_aborted_audit(reason), output_format), output)


@guard_output("audit")
@add_traffic_flags
@flags.add_policy_flags(
    *("coverage", "per_demand", "target_rate", "basis", "survive", "time_limit"),
    *("no_passive", "no_active"),
    no_passive="Set coverage no goal.",
    no_active="Leave probes out.",
)
def audit(
    network: OptionalNetwork = None,
    config: common.OptionalConfig = None,
    plan: PlanOption = None,
    baseline: BaselineOption = None,
    simulate_failure: SimulateFailure = None,
    form: Annotated[formats.AuditFormat | None, formats.build_format_option()] = None,
    output: common.Output = None,
    strict: Strict = False,
    interval: common.Interval = None,
    hosts: common.Hosts = None,
    groups: common.Groups = None,
    *,
    policy_flags: flags.PolicyFlags,
    traffic_flags: TrafficFlags,
) -> None:
    """Check what the sampling and probes in force really see. Changes nothing."""
    from nornir_monplace.audit.auditor import audit_network, get_plan_policy
    from nornir_monplace.files.documents import read_audit, read_plan
    from nornir_monplace.planning import load_network

    source = network or config
    if source is None or (network and config):
        raise InputError("Give either a snapshot, or -c with Nornir's config file.")
    if config is None and (interval is not None or hosts or groups):
        raise InputError("--interval, --host and --group apply only with -c. Leave them out.")
    # Validate the input files before connecting to any device.
    stored_plan = None if plan is None else read_plan(plan)
    policy = policy_flags.read(stored_plan.policy if stored_plan else None)
    baseline_audit = None if baseline is None else read_audit(baseline)
    traffic_flags.preload()
    if network:
        audited = load_network(source, policy)
    else:
        audited = _poll_network(source, policy, interval, hosts, groups)
    if stored_plan is not None and policy_flags.path is None:
        policy = policy_flags.read(get_plan_policy(stored_plan, audited))

    with common.open_search_deadline() as deadline:
        inputs, deadline = traffic_flags.read(audited, deadline.limit_to(policy.time_limit_s))
        result = audit_network(
            audited,
            demands=inputs.demands,
            policy=policy,
            plan=stored_plan,
            flows=inputs.flows,
            deadline=deadline,
            flows_tolerance=inputs.flows_tolerance,
            strict=strict,
            history=inputs.history,
            baseline=baseline_audit,
            simulate_failures=simulate_failure or (),
        )
    _show_result(result, form, output)
    raise typer.Exit(result.exit_code)


@guard_output("inspection")
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A running config, or a backup.")],
    platform: Annotated[
        str | None, typer.Option("--platform", help="By default it is recognised.")
    ] = None,
    form: Annotated[formats.InspectFormat | None, formats.build_format_option()] = None,
    output: common.Output = None,
) -> None:
    """Show what one config samples and probes, and what only looks configured."""
    from nornir_monplace.audit.inspection import inspect_config
    from nornir_monplace.discovery.sources.backups import MAX_CONFIG_BYTES
    from nornir_monplace.files.text import read_text

    text = read_text(file, MAX_CONFIG_BYTES)
    _show_result(inspect_config(text, platform, place=str(file)), form, output)


def _poll_network(
    config: Path,
    policy: Policy,
    interval: float | None,
    hosts: list[str] | None,
    groups: list[str] | None,
) -> Network:
    from nornir_monplace.discovery import discover
    from nornir_monplace.tasks.gather import gather
    from nornir_monplace.tasks.inventory.open import open_inventory

    nr = open_inventory(config, hosts, groups)
    return discover(gather(nr, interval, progress=common.err.print), policy)


def _show_result(
    result: Audit | Inspection, output_format: str | None, output: Path | None
) -> None:
    from nornir_monplace.audit.formats import audit_text, format_result_title, print_table

    to_file = common.is_file_output(output)
    output_format = output_format or formats.infer_format(output, get_args(formats.AuditFormat))
    if output_format == "table" and not to_file and common.out.is_terminal:
        print_table(result, common.out)
        return
    common.write_output(audit_text(result, output_format), output)
    if to_file or output_format != "table":
        common.err.print(format_result_title(result))
