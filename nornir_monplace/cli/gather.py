"""`monplace gather`."""

from collections import Counter

import typer

from nornir_monplace.cli import common
from nornir_monplace.cli.output_guard import guard_output
from nornir_monplace.cli.source_flags import SourceFlags, add_source_flags
from nornir_monplace.errors import ExitCode


@guard_output("snapshot")
@add_source_flags
def gather(output: common.Output = None, *, source_flags: SourceFlags) -> None:
    """Read the devices, or their config backups, into a snapshot. Changes nothing."""
    from nornir_monplace.discovery import discover
    from nornir_monplace.files.documents import format_document
    from nornir_monplace.files.outputs import write_snapshot

    snapshot = source_flags.read()
    # Written first, so that an error in discovery does not lose a slow poll.
    if not common.is_file_output(output):
        common.write_output(format_document(snapshot), None)
    elif not write_snapshot(output, snapshot):
        common.err.print(f"No device was read, so the earlier snapshot in {output} is kept.")
    network = discover(snapshot)
    common.print_findings(network.findings)
    statuses = Counter(device.status for device in snapshot.devices)
    edges = sum(link.is_edge for link in network.links)
    tables = sum(device.routes is not None for device in snapshot.devices)
    common.err.print(
        f"Devices: {', '.join(f'{count:,} {status}' for status, count in statuses.most_common())}. "
        f"Links: {len(network.links) - edges:,}. Edge ports: {edges:,}."
        + (f" Routing tables: {tables:,}." if tables else "")
    )
    if snapshot.failed:
        common.print_unread_error(snapshot.failed)
        raise typer.Exit(ExitCode.DEVICE)
