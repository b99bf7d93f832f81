"""The options that say where a snapshot comes from: the devices, or their config backups."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nornir_monplace.cli import common
from nornir_monplace.cli.flags import Command, add_options, build_parameter
from nornir_monplace.errors import InputError

if TYPE_CHECKING:
    from nornir_monplace.model.snapshot import Snapshot

_CONFIGS = typer.Option(
    "--configs", metavar="DIR", help="Read config backups (Oxidized, RANCID) instead of devices."
)
_PLATFORM = typer.Option(
    "--platform", help="The platform of the backups; by default each is recognised."
)
_ROUTES = typer.Option(
    "--routes", metavar="DIR", help="With --configs: saved routing tables, named likewise."
)
_STATE = typer.Option(
    "--state", metavar="DIR", help="With --configs: saved output of export and probe counters."
)
_NO_ROUTES = typer.Option("--no-routes", help="Do not ask the devices for their routing tables.")
_NO_DESCRIPTIONS = typer.Option("--no-descriptions", help="Leave out the interfaces' descriptions.")
_PARAMETERS = (
    build_parameter("config", common.OptionalConfig),
    build_parameter("configs", Annotated[Path | None, _CONFIGS]),
    build_parameter("platform", Annotated[str | None, _PLATFORM]),
    build_parameter("routes", Annotated[Path | None, _ROUTES]),
    build_parameter("state", Annotated[Path | None, _STATE]),
    build_parameter("no_routes", Annotated[bool, _NO_ROUTES], default=False),
    build_parameter("no_descriptions", Annotated[bool, _NO_DESCRIPTIONS], default=False),
    build_parameter("interval", common.Interval),
    build_parameter("hosts", common.Hosts),
    build_parameter("groups", common.Groups),
)


@dataclass(frozen=True)
class SourceFlags:
    """The source options as they were typed."""

    config: Path | None
    configs: Path | None
    platform: str | None
    routes: Path | None
    state: Path | None
    no_routes: bool
    no_descriptions: bool
    interval: float | None
    hosts: list[str] | None
    groups: list[str] | None

    def read(self) -> Snapshot:
        """Poll the devices of `config`, or read the backups in `configs` with no login."""
        snapshot = self._read_source()
        return snapshot.remove_descriptions() if self.no_descriptions else snapshot

    def _read_source(self) -> Snapshot:
        if self.config is not None and self.configs is None:
            from nornir_monplace.tasks.gather import gather
            from nornir_monplace.tasks.inventory.open import open_inventory

            _reject_options("-c", platform=self.platform, routes=self.routes, state=self.state)
            nr = open_inventory(self.config, self.hosts, self.groups)
            return gather(nr, self.interval, progress=common.err.print, routes=not self.no_routes)
        if self.configs is not None and self.config is None:
            from nornir_monplace.discovery.sources.backups import read_backups

            _reject_options(
                "--configs",
                interval=self.interval,
                host=self.hosts or None,
                group=self.groups or None,
                no_routes=self.no_routes or None,
            )
            return read_backups(self.configs, self.platform, self.routes, self.state)
        raise InputError("Give either -c with Nornir's config file, or --configs with a directory.")


def add_source_flags(command: Command) -> Command:
    """Add the source options to `command`, which receives them as `source_flags`."""
    return add_options(command, "source_flags", _PARAMETERS, SourceFlags)


def _reject_options(source: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} does not apply with {source}. Leave it out.")
