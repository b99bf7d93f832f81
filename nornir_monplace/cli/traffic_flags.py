"""`--demands`, `--history` and `--flows`, which every command reads into one `TrafficInputs`."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nornir_monplace.cli.flags import Command, add_options, build_parameter
from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import DeviceError, InputError

if TYPE_CHECKING:
    from nornir_monplace.model.demands import Demands
    from nornir_monplace.model.flows import Flows
    from nornir_monplace.model.network import Network
    from nornir_monplace.model.traffic_inputs import TrafficInputs


def _build_option(name: str, help: str, **settings: Any) -> Any:
    return typer.Option(name, help=help, rich_help_panel="Traffic", **settings)


_DEMANDS = _build_option("--demands", "A demands CSV, used instead of an estimate.")
_HISTORY = _build_option(
    "--history",
    "Loads over time: a CSV, a directory of snapshots, a saved range query of Prometheus, "
    "or its URL.",
    metavar="PATH",
)
_FLOWS = _build_option(
    "--flows", "Flow records from pmacct, nfdump, goflow2, sflowtool or Akvorado. Repeatable."
)
_SECONDS = _build_option("--flows-seconds", "The time that the records span.", metavar="SECONDS")
_SCALED = _build_option(
    "--flows-scaled/--flows-unscaled",
    "Whether the collector has multiplied the counts by N, where a file does not tell.",
    show_default=False,
)
_TOLERANCE = _build_option(
    "--flows-tolerance",
    "How far records may differ from the counters, beyond the sampling error. Default: 0.05.",
    metavar="SHARE",
)
_FLOW_PARAMETERS = (
    build_parameter("flows", Annotated[list[Path] | None, _FLOWS]),
    build_parameter("flows_seconds", Annotated[float | None, _SECONDS]),
    build_parameter("flows_scaled", Annotated[bool | None, _SCALED]),
    build_parameter("flows_tolerance", Annotated[float | None, _TOLERANCE]),
)
_PARAMETERS = (
    build_parameter("demands", Annotated[Path | None, _DEMANDS]),
    build_parameter("history", Annotated[str | None, _HISTORY]),
    *_FLOW_PARAMETERS,
)


@dataclass(frozen=True)
class TrafficFlags:
    """The traffic options as they were typed."""

    demands: Path | None = None
    # A path or a URL.
    history: str | None = None
    flows: list[Path] | None = None
    flows_seconds: float | None = None
    flows_scaled: bool | None = None
    flows_tolerance: float | None = None

    @property
    def paths(self) -> list[Path]:
        """The input files, for the guard on output paths."""
        return [Path(path) for path in (self.demands, self.history, *(self.flows or ())) if path]

    def preload(self) -> None:
        """Validate what needs no network, so that a wrong path fails before any device is read."""
        from nornir_monplace.files.text import read_text
        from nornir_monplace.history.read import check_history_source

        if self.demands is not None:
            read_text(self.demands)
        if self.history is not None:
            check_history_source(self.history)
        _ = self._flow_records

    def read(
        self, network: Network, deadline: Deadline = NO_DEADLINE
    ) -> tuple[TrafficInputs, Deadline]:
        """The inputs for `network`, and `deadline` extended by the time spent on a URL."""
        from nornir_monplace.model.traffic_inputs import TrafficInputs

        inputs = TrafficInputs(self._read_demands(network), flows=self._flow_records)
        if self.flows_tolerance is not None:
            inputs = replace(inputs, flows_tolerance=self.flows_tolerance)
        if self.history is None:
            return inputs, deadline
        from nornir_monplace.history.read import read_history
        from nornir_monplace.history.url import is_url

        started_at = time.monotonic()
        inputs = replace(inputs, history=read_history(self.history, network, deadline))
        fetch_s = time.monotonic() - started_at if is_url(self.history) else 0
        return inputs, replace(deadline, ends_at=deadline.ends_at + fetch_s)

    @cached_property
    def _flow_records(self) -> Flows | None:
        if self.flows:
            from nornir_monplace.files.flows.read import read_flows

            return read_flows(self.flows, seconds=self.flows_seconds, scaled=self.flows_scaled)
        if self.flows_seconds is not None or self.flows_scaled is not None:
            raise InputError("--flows-seconds and --flows-scaled need --flows. Give the records.")
        return None

    def _read_demands(self, network: Network) -> Demands | None:
        if self.demands is None:
            return None
        from nornir_monplace.files.demands import read_demands

        try:
            return read_demands(self.demands, network)
        except InputError as error:
            # The ports of an unread router are missing from `network`, so the file may be valid.
            if unread := [router.name for router in network.routers if not router.reachable]:
                raise DeviceError(
                    f"could not read {format_list(unread)}, and so: {error}"
                ) from None
            raise


def add_traffic_flags(command: Command) -> Command:
    """Add all traffic options to `command`, which receives them as `traffic_flags`."""
    return add_options(command, "traffic_flags", _PARAMETERS, TrafficFlags)


def add_flow_flags(command: Command) -> Command:
    """As `add_traffic_flags`, with only `--flows` and its options."""
    return add_options(command, "traffic_flags", _FLOW_PARAMETERS, TrafficFlags)
