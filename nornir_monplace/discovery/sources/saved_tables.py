"""Routing tables that were saved to files, each named after its device."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from nornir_monplace import platforms
from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError
from nornir_monplace.files.text import read_text
from nornir_monplace.model.route_table import RouteTable
from nornir_monplace.model.snapshot import Device, Snapshot

MAX_FILE_BYTES = 64 * 2**20


def read_saved_tables(
    directory: Path, files: list[Path], snapshot: Snapshot
) -> dict[str, RouteTable | str]:
    """Return, for each device that was read, its table or the reason why it has none. Several files
    of one device are merged.
    """
    files_by_device = group_files_by_device(directory, files, snapshot)
    return {
        device.name: _read_table(device, files_by_device.get(device.name, []))
        for device in snapshot.devices
        if device.was_read
    }


def group_files_by_device(
    directory: Path, files: list[Path], snapshot: Snapshot
) -> dict[str, list[Path]]:
    """Group `files` by the device that the file name or a parent directory names. Raise InputError
    if no file matches a device of `snapshot`.
    """
    exact = {device.name: device.name for device in snapshot.devices if device.was_read}
    folded = {name.casefold(): name for name in exact}
    files_by_device = defaultdict(list)
    for file in files:
        names = _list_names(file.relative_to(directory))
        if device := next(
            filter(None, (exact.get(n) or folded.get(n.casefold()) for n in names)), None
        ):
            files_by_device[device].append(file)
    if not files_by_device:
        raise InputError(
            f"{directory}: no file in it is named after a device. Name each as its config is: "
            f"{format_list(exact, 3)}."
        )
    return files_by_device


def _list_names(file: Path) -> Iterator[str]:
    """Yield candidate device names for `file`: r1 for `r1.ipv6.txt` and `r1/show_route.txt`, also
    r1.a for `a/r1.txt`.
    """
    parts = file.name.split(".")
    for length in range(len(parts), 0, -1):
        stem = ".".join(parts[:length])
        yield ".".join([stem, *reversed(file.parent.parts)])
        yield stem
    yield from reversed(file.parent.parts)


def _read_table(device: Device, files: list[Path]) -> RouteTable | str:
    reader = platforms.get_platform(device.platform).tables if device.platform else None
    if reader is None:
        return "we cannot read this platform's tables"
    if not files:
        return "no file is named after it"
    table, errors = RouteTable(), []
    for file in files:
        try:
            table |= reader.read(read_text(file, MAX_FILE_BYTES))
        except InputError as error:
            errors.append(str(error).removeprefix(f"{file}: ").partition(". ")[0])
    if not table.routes:
        return errors[0] if errors else f"its file holds no {device.platform} routes"
    return table | RouteTable(missing=len(errors))
