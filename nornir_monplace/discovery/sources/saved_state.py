"""Export counters and probe results from saved show output, each file named after its device."""

from pathlib import Path

from nornir_monplace.discovery.sources.saved_tables import MAX_FILE_BYTES, group_files_by_device
from nornir_monplace.errors import InputError
from nornir_monplace.files.text import read_text
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.model.state import OperationalState
from nornir_monplace.platforms import find_platform
from nornir_monplace.platforms.core.state import CommandOutput, split_session


def add_saved_state(snapshot: Snapshot, directory: Path, files: list[Path]) -> Snapshot:
    """`snapshot` with the state in `files`, which are under `directory`."""
    files_by_device = group_files_by_device(directory, files, snapshot)
    devices = (
        _add_state(device, files_by_device.get(device.name, [])) for device in snapshot.devices
    )
    return snapshot.model_copy(update={"devices": tuple(devices)})


def _add_state(device: Device, files: list[Path]) -> Device:
    platform = find_platform(device.platform)
    if not (files and device.config and platform and (reader := platform.state_reader)):
        return device
    outputs: list[CommandOutput] = []
    errors = []
    for file in files:
        try:
            first, *rest = split_session(read_text(file, MAX_FILE_BYTES))
        except InputError as error:
            errors.append(str(error).replace(str(file), file.name))
        else:
            # For output before the first prompt line, derive the command from the file name, such
            # as `show_flow_monitor_M_statistics`.
            outputs += [CommandOutput(file.stem.replace("_", " "), first.text), *rest]
    state = OperationalState(
        after=reader.read_exports(outputs, device.config),
        probes=reader.read_probes(outputs, device.config),
    )
    has_state = state != OperationalState()
    if not (has_state or errors):
        errors.append("Its saved show output holds no export counters or probe results.")
    findings = (
        Finding(id="state-unread", severity="info", device=device.name, message=message)
        for message in errors
    )
    return device.model_copy(
        update={"state": state if has_state else None, "findings": (*device.findings, *findings)}
    )
