"""Asks a device for its export counters and stored probe results. A rejection means unknown."""

from collections.abc import Iterable
from contextlib import suppress

from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import ExportCounters, StoredProbeResult
from nornir_monplace.platforms import find_platform
from nornir_monplace.platforms.core.state import CommandOutput, StateReader
from nornir_monplace.tasks.show_commands import CommandRunner


def find_state_reader(platform_name: str | None) -> StateReader | None:
    platform = find_platform(platform_name)
    return platform.state_reader if platform else None


def fetch_export_counters(
    runner: CommandRunner, platform_name: str | None, config: DeviceConfig | None
) -> tuple[ExportCounters, ...]:
    reader = find_state_reader(platform_name)
    if not (reader and config and config.monitoring.samplers):
        return ()
    commands = reader.select_export_commands(config)
    return reader.read_exports(_run_commands(runner, commands, reader.encoding), config)


def fetch_probe_results(
    runner: CommandRunner, platform_name: str | None, config: DeviceConfig | None
) -> tuple[StoredProbeResult, ...]:
    reader = find_state_reader(platform_name)
    if not (reader and config and config.monitoring.probes):
        return ()
    return reader.read_probes(_run_commands(runner, reader.probe_commands, reader.encoding), config)


def _run_commands(
    runner: CommandRunner, commands: Iterable[str], encoding: str
) -> list[CommandOutput]:
    outputs = []
    # A lost session ends the list, so that a device costs at most one timeout.
    with suppress(InputError, DeviceError):
        for command in commands:
            outputs.append(CommandOutput(command, runner.run(command, encoding)))
    return outputs
