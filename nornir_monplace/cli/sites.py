"""`monplace sites`."""

import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nornir_monplace.cli import common, flags
from nornir_monplace.cli.run import OutputDirectory
from nornir_monplace.cli.signals import STOP_SIGNALS
from nornir_monplace.cli.traffic_flags import TrafficFlags, add_traffic_flags
from nornir_monplace.errors import InputError

if TYPE_CHECKING:
    from nornir_monplace.model.snapshot import Snapshot

SnapshotArgument = Annotated[
    Path | None, typer.Argument(metavar="[SNAPSHOT]", help="A snapshot, instead of -c.")
]
By = Annotated[
    str, typer.Option("--by", metavar="KEY", help="The key of the hosts' data that names a site.")
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, help="Sites at a time; by default one per CPU.")
]
Scheduler = Annotated[
    str | None, typer.Option("--dask", metavar="ADDRESS", help="Plan on this Dask scheduler.")
]


@flags.add_policy_flags()
@add_traffic_flags
def sites(
    snapshot: SnapshotArgument = None,
    config: common.OptionalConfig = None,
    output: OutputDirectory = Path("out"),
    by: By = "site",
    jobs: Jobs = None,
    dask: Scheduler = None,
    interval: common.Interval = None,
    hosts: common.Hosts = None,
    groups: common.Groups = None,
    templates: common.Templates = None,
    *,
    traffic_flags: TrafficFlags,
    policy_flags: flags.PolicyFlags,
) -> None:
    """Plan and audit each site on its own, in parallel. Changes no device."""
    from rich.table import Table

    from nornir_monplace.files.documents import read_snapshot
    from nornir_monplace.files.outputs import check_output_file, write_snapshot
    from nornir_monplace.sites import HEADINGS, build_summary_rows, plan_sites, write_sites
    from nornir_monplace.sites.sites import split_by_site
    from nornir_monplace.sites.summary import check_sites_directory

    policy = policy_flags.read()
    if (snapshot is None) == (config is None):
        raise InputError("Give either a snapshot, or -c with Nornir's config file.")
    if snapshot is not None and (interval is not None or hosts or groups):
        raise InputError("--interval, --host and --group apply only with -c. Leave them out.")
    if traffic_flags.demands is not None:
        raise InputError(
            "--demands does not apply to `sites`, since a demand may cross several sites. "
            "Use `monplace run` on the whole network, or leave it out."
        )
    traffic_flags.preload()
    input_paths = [*traffic_flags.paths, *([] if snapshot is None else [snapshot])]
    check_sites_directory(output, (), input_paths)
    with _exit_on_termination(), _open_executor(jobs, dask) as executor:
        if config is None:
            gathered = read_snapshot(str(snapshot))
        else:
            check_output_file(output / "snapshot.json", "snapshot", input_paths)
            gathered = _gather_sites(config, hosts, groups, interval, by)
            write_snapshot(output / "snapshot.json", gathered)
        check_sites_directory(output, split_by_site(gathered, policy), input_paths)
        results = plan_sites(
            gathered,
            policy,
            executor,
            templates=templates,
            read_inputs=(lambda network: traffic_flags.read(network)[0])
            if traffic_flags.paths
            else None,
            on_done=lambda result: common.err.print(f"{result.site}: {result.status}"),
        )
    common.print_findings(write_sites(output, results))
    table = Table(*HEADINGS, box=None, pad_edge=False)
    for row in build_summary_rows(results):
        table.add_row(*row)
    common.out.print(table)
    for result in results:
        if result.problem is not None:
            common.err.print(f"error: {result.site}: {result.problem}", style="red")
    runs = [result.run for result in results if result.run is not None]
    if incomplete := [name for run in runs for name in run.incomplete_devices]:
        common.print_incomplete_error(incomplete)
    if unread := [name for run in runs for name in run.unread_devices]:
        common.print_unread_error(unread)
    raise typer.Exit(max(result.exit_code for result in results))


def _gather_sites(
    config: Path, hosts: list[str] | None, groups: list[str] | None, interval: float | None, by: str
) -> Snapshot:
    from nornir_monplace.tasks.gather import gather
    from nornir_monplace.tasks.inventory.open import open_inventory
    from nornir_monplace.tasks.inventory.sites import with_sites

    nr = open_inventory(config, hosts, groups)
    return with_sites(gather(nr, interval, progress=common.err.print), nr, by)


@contextmanager
def _exit_on_termination() -> Iterator[None]:
    """Raise SystemExit on SIGTERM or SIGHUP, so that the executor ends its workers."""
    # A signal that is ignored, as under nohup, stays ignored. SIGINT already raises.
    previous_handlers = {
        number: signal.signal(number, lambda received, _: sys.exit(128 + received))
        for number in STOP_SIGNALS
        if signal.getsignal(number) == signal.SIG_DFL
    }
    try:
        yield
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


@contextmanager
def _open_executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        from nornir_monplace.sites.processes import ProcessPerJob

        with ProcessPerJob(jobs or os.process_cpu_count()) as executor:
            yield executor
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask. Install this package with its `dask` extra.") from None
    try:
        client = Client(scheduler, timeout=20)
    except OSError, ValueError:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Check the address.") from None
    with client:
        yield client.get_executor(pure=False)
