"""The results of all sites, as a summary table and as files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from nornir_monplace.common.quantities import format_share
from nornir_monplace.files.file_names import assign_file_names
from nornir_monplace.files.outputs import check_output_file, write_snapshot
from nornir_monplace.files.tables import format_csv
from nornir_monplace.files.writing import write_text
from nornir_monplace.model.findings import Finding
from nornir_monplace.runs import check_run_directory
from nornir_monplace.sites.sites import SiteResult

HEADINGS = ("Site", "Status", "Devices", "Audit", "Now", "Planned", "Guaranteed", "Monitors")

_COLUMNS = (
    "site",
    "status",
    "devices",
    "audit",
    "coverage_now",
    "coverage",
    "guaranteed_coverage",
    "monitors",
    "beacons",
    "unread_devices",
    "problem",
    "any_routing_coverage",
)


def build_summary_rows(results: Sequence[SiteResult]) -> list[list[str]]:
    """A row for each site, under `HEADINGS`."""
    return [
        [_format_cell(value) for value in _get_row_values(result)[: len(HEADINGS)]]
        for result in results
    ]


def check_sites_directory(
    directory: Path, sites: Iterable[str], inputs: Sequence[Path] = ()
) -> None:
    """Raise InputError if the output for `sites` would replace `inputs` or foreign files."""
    check_output_file(directory / "summary.csv", "sites summary", inputs)
    for site_directory in _get_site_directories(directory, sites).values():
        check_run_directory(site_directory, inputs)
        check_output_file(site_directory / "snapshot.json", "snapshot", inputs)


def write_sites(folder: str | Path, results: Sequence[SiteResult]) -> list[Finding]:
    """Write `summary.csv`, and a directory per site with the output of `monplace run`.

    Args:
        folder: The output directory.
        results: The results of `plan_sites`.

    Returns:
        A finding for each manually edited config that was backed up.

    Raises:
        InputError: If a foreign file has one of these names. Nothing is written.
    """
    sites = [result.site for result in results]
    check_sites_directory(Path(folder), sites)
    directories = _get_site_directories(Path(folder), sites)
    for result in results:
        if result.run is not None:
            result.run.check_writable(directories[result.site])
    backup_findings = []
    for result in results:
        write_snapshot(directories[result.site] / "snapshot.json", result.snapshot)
        if result.run is not None:
            backup_findings += result.run.write(directories[result.site])
    write_text(Path(folder) / "summary.csv", format_csv(_COLUMNS, map(_get_row_values, results)))
    return backup_findings


def _get_site_directories(directory: Path, sites: Iterable[str]) -> dict[str, Path]:
    # Sorted, so that of two names that differ only in case the same one keeps its directory.
    sorted_sites = sorted(sites)
    names = assign_file_names(["summary.csv", "snapshot.json", *sorted_sites])
    return {site: directory / names[site] for site in sorted_sites}


def _get_row_values(result: SiteResult) -> tuple[object, ...]:
    audit = result.run and result.run.audit
    passive = result.run and result.run.plan.passive
    active = result.run and result.run.plan.active
    return (
        result.site,
        result.status,
        len(result.snapshot.devices),
        audit and audit.status,
        audit and audit.coverage,
        passive and passive.coverage,
        passive and passive.guaranteed_coverage,
        passive and len(passive.monitors),
        active and len(active.beacons),
        len(result.snapshot.failed),
        result.problem,
        passive and passive.any_routing_coverage,
    )


def _format_cell(value: object) -> str:
    if isinstance(value, float):
        return format_share(value)
    return "–" if value is None else str(value)
