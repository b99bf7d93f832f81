"""How a platform reports its export counters and stored probe results."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.monitoring import Sampler
from nornir_monplace.model.state import ExportCounters, StoredProbeResult
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.parsing.terminal_noise import clean_lines

# Maximum show commands per poll of one device. The counters of further commands remain unknown.
MAX_EXPORT_COMMANDS = 48

_PROMPT_LINE = re.compile(r"^(?:\S[^\n#>]{0,80}[#>] ?)?[ \t]*((?:run )?sh(?:ow?)? [^\n]*)$", re.M)


class CommandOutput(NamedTuple):
    # The command, or "" if saved output has no prompt line. It may be abbreviated, so parsers
    # identify output by `text`.
    command: str
    text: str


@dataclass(frozen=True, kw_only=True)
class StateReader:
    """A platform's show commands and parsers for export counters and probe results.

    No command may list a flow cache. A parser must yield nothing for another command's output.
    """

    list_export_commands: Callable[[DeviceConfig], Iterable[str]]
    parse_exports: Callable[[Sequence[CommandOutput], DeviceConfig], Iterable[ExportCounters]]
    probe_commands: tuple[str, ...] = ()
    parse_probes: Callable[[str], Iterable[StoredProbeResult]] = lambda _: ()
    reports_probe_age: bool = True
    # The `encoding` of NAPALM's `cli`.
    encoding: str = "text"

    def select_export_commands(self, config: DeviceConfig) -> list[str]:
        return list(dict.fromkeys(self.list_export_commands(config)))[:MAX_EXPORT_COMMANDS]

    def read_exports(
        self, outputs: Iterable[CommandOutput], config: DeviceConfig
    ) -> tuple[ExportCounters, ...]:
        """If output is repeated, the last counters of each name are kept."""
        rows = self.parse_exports(_clean_outputs(outputs), config)
        return tuple({row.name: row for row in rows}.values())

    def read_probes(
        self, outputs: Iterable[CommandOutput], config: DeviceConfig
    ) -> tuple[StoredProbeResult, ...]:
        """Parse the probe results in `outputs`, keeping the last one per name and VRF, and only for
        probes in `config`.
        """
        names = {probe.name for probe in config.monitoring.probes}
        results = self.parse_probes("\n".join(text for _, text in _clean_outputs(outputs)))
        return tuple({(r.name, r.vrf): r for r in results if r.name in names}.values())


def _clean_outputs(outputs: Iterable[CommandOutput]) -> list[CommandOutput]:
    return [CommandOutput(command, "\n".join(clean_lines(text))) for command, text in outputs]


def split_session(text: str) -> list[CommandOutput]:
    """Split saved output at each line that holds a show command, with or without a prompt."""
    parts = ["", *_PROMPT_LINE.split("\n".join(clean_lines(text)))]
    return [CommandOutput(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]


def split_blocks(heading: str, text: str) -> Iterator[tuple[str, str]]:
    """(name, body) for each match of `heading`, a pattern whose one group is the name."""
    parts = re.split(heading, text, flags=re.MULTILINE | re.IGNORECASE)
    return zip(parts[1::2], parts[2::2], strict=True)


def find_counts(label: str, text: str) -> list[int]:
    """The integer after each match of the pattern `label` at the start of a line or a field."""
    pattern = rf"(?:^|, )[ \t]*(?:{label})[ \t]*:?[ \t]*(\d{{1,20}})(?![\d.])"
    return [int(count) for count in re.findall(pattern, text, re.MULTILINE | re.IGNORECASE)]


def find_count(label: str, text: str) -> int | None:
    return next(iter(find_counts(label, text)), None)


def sum_counts(label: str, text: str) -> int | None:
    counts = find_counts(label, text)
    return sum(counts) if counts else None


def find_value(label: str, text: str) -> str:
    """The rest of the first line that starts with `label` and a colon, or an empty string."""
    match = re.search(rf"^[ \t]*(?:{label})[ \t]*:(.*)$", text, re.MULTILINE | re.IGNORECASE)
    return match[1].strip() if match else ""


def list_samplers(config: DeviceConfig, *, is_sflow: bool) -> list[Sampler]:
    return [s for s in config.monitoring.samplers if (s.protocol == "sflow") == is_sflow]


def group_by_linecard(
    interfaces: Iterable[str], config: DeviceConfig, pattern: str
) -> dict[str, tuple[str, ...]]:
    """Group `interfaces` by line card, the first group of the regex `pattern`. A bundle is replaced
    by its members; a name that does not match is omitted.
    """
    ports = Ports(config.routing)
    linecards: dict[str, dict[str, None]] = {}
    for interface in interfaces:
        for name in ports.list_bundle_members(ports.get_parent_port(interface)) or [interface]:
            if match := re.search(pattern, name):
                linecards.setdefault(match[1], {})[name] = None
    return {linecard: tuple(names) for linecard, names in linecards.items()}
