"""`monplace diagnose`."""

import time
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from nornir_monplace.cli import common, formats
from nornir_monplace.cli.output_guard import guard_output
from nornir_monplace.errors import InputError

DiagnosisFormat = Literal["table", "json", "prometheus"]


@guard_output("diagnosis")
def diagnose(
    plan: common.PlanArgument,
    results: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RESULTS]...", help="CSV files or Prometheus query results."),
    ] = None,
    config: common.OptionalConfig = None,
    hosts: common.Hosts = None,
    groups: common.Groups = None,
    traceroute: Annotated[
        bool | None,
        typer.Option(
            "--traceroute/--no-traceroute",
            show_default=False,
            help="Trace path probes. By default, those that watch a link with no link probe.",
        ),
    ] = None,
    window_s: Annotated[
        float | None,
        typer.Option(
            "--window",
            metavar="SECONDS",
            help="With -c, read the routers' echo counts twice, this far apart.",
        ),
    ] = None,
    max_loss: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="A link is lossy above this loss. Default: 0.5%."),
    ] = None,
    max_delay_ms: Annotated[
        float | None,
        typer.Option(
            "--max-delay", metavar="MS", help="A link is slow once it adds more. Default: 5."
        ),
    ] = None,
    form: Annotated[DiagnosisFormat | None, formats.build_format_option()] = None,
    output: common.Output = None,
) -> None:
    """Name failed, lossy and slow links from probe results in files, or with -c from beacons."""
    from nornir_monplace.active.localise import diagnosis
    from nornir_monplace.export.diagnosis_metrics import format_diagnosis_metrics
    from nornir_monplace.files.documents import format_document, read_plan
    from nornir_monplace.files.probe_results import read_results_file
    from nornir_monplace.model.diagnosis import DEFAULT_MAX_DELAY_MS
    from nornir_monplace.report.diagnosis import format_diagnosis, format_diagnosis_headline

    if config is None and not results:
        raise InputError("Give a file of results, or -c with Nornir's config file.")
    if config is None and (hosts or groups or traceroute is not None or window_s is not None):
        raise InputError(
            "--host, --group, --traceroute and --window apply only with -c. Leave them out."
        )
    loss_limit = None if max_loss is None else _parse_max_loss(max_loss)
    delay_limit_ms = DEFAULT_MAX_DELAY_MS if max_delay_ms is None else max_delay_ms
    loaded_plan = read_plan(plan)
    files = [read_results_file(path, loaded_plan) for path in results or ()]
    input_results = [result for file_results, _ in files for result in file_results]
    if config is None:
        diagnosis_result = diagnosis.diagnose(
            loaded_plan, input_results, max_loss=loss_limit, max_delay_ms=delay_limit_ms
        )
    else:
        from nornir_monplace.tasks.diagnose import diagnose_fleet
        from nornir_monplace.tasks.inventory.open import open_inventory

        nr = open_inventory(config, hosts, groups)
        diagnosis_result = diagnose_fleet(
            nr,
            loaded_plan,
            input_results,
            traceroute=traceroute,
            window_s=window_s,
            max_loss=loss_limit,
            max_delay_ms=delay_limit_ms,
        )

    file_findings = (finding for _, findings in files for finding in findings)
    diagnosis_result = diagnosis_result.model_copy(
        update={"findings": (*file_findings, *diagnosis_result.findings)}
    )
    common.print_findings(diagnosis_result.findings)
    form = form or formats.infer_format(output, get_args(DiagnosisFormat))
    if form == "prometheus":
        now_s = time.time()
        # A result without a timestamp uses the modification time of its file.
        saved_s = [path.stat().st_mtime for path in results or () if path.is_file()]
        text = format_diagnosis_metrics(
            diagnosis_result, str(plan), now_s, min(saved_s, default=now_s)
        )
    else:
        text = (
            format_document(diagnosis_result)
            if form == "json"
            else format_diagnosis(diagnosis_result)
        )
    common.write_output(text, output)
    if form != "table" or common.is_file_output(output):
        common.err.print(format_diagnosis_headline(diagnosis_result))
    raise typer.Exit(diagnosis_result.exit_code)


def _parse_max_loss(text: str) -> float:
    from nornir_monplace.common.quantities import parse_share_field

    try:
        return float(parse_share_field(text))
    except ValueError as error:
        raise InputError(f"--max-loss: {error}. Give a share such as 0.01 or 1%.") from None
