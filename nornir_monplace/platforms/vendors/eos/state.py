"""The export counters and stored probe results of EOS, as text or, for sFlow, as JSON."""

import re
from collections.abc import Iterator, Sequence

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import ExportCounters, StoredProbeResult
from nornir_monplace.platforms.core.settings import normalise_vrf
from nornir_monplace.platforms.core.state import (
    CommandOutput,
    StateReader,
    find_count,
    find_value,
    list_samplers,
    split_blocks,
)

_AGENT = "the sFlow agent"
# Hardware accelerators bypass the sFlow agent, whose counters then remain 0.
_ACCELERATED = re.compile(r"""accel\w*(?: on| enabled)?"? *: *(?:yes|on|true)\b""", re.IGNORECASE)
# The text labels of the JSON keys.
_SFLOW_LABELS = {
    "softwareSamples": "Number of Samples",
    "totalPackets": "Total Packets",
    "datagrams": "Number of Datagrams",
    "samplesDiscarded": "Samples Discarded",
    "sampleRate": "Sample Rate",
    "hardwareSampleRate": "Hardware Sample Rate",
}


def _list_commands(config: DeviceConfig) -> Iterator[str]:
    if list_samplers(config, is_sflow=True):
        yield "show sflow"
    if list_samplers(config, is_sflow=False):
        yield from (f"show flow tracking {kind} counters" for kind in ("sampled", "hardware"))


def _parse_exports(outputs: Sequence[CommandOutput], _: DeviceConfig) -> Iterator[ExportCounters]:
    for command, text in outputs:
        yield from _parse_sflow(_convert_json(text) if '"softwareSamples"' in text else text)
        if records := re.findall(r"^[ \t]*(\d{1,20}) flow records", text, re.MULTILINE):
            kind = "hardware" if re.search(r"\bhard", command) else "sampled"
            yield ExportCounters(name=f"{kind} flow tracking", records_sent=sum(map(int, records)))


def _convert_json(text: str) -> str:
    """The scalars of `show sflow | json` as the lines of the text form."""
    values = dict(re.findall(r'"(\w+)" *: *(\d+|true|false)\b', text))
    lines = [f"{label}: {values[key]}" for key, label in _SFLOW_LABELS.items() if key in values]
    lines += [
        f"{key}: {value}"
        for key, value in values.items()
        if "accel" in key.lower() and "enabled" in key.lower()
    ]
    if enabled := re.findall(r'"enabled" *: *(true|false)', text):
        lines.append(f"Running: {'Yes' if 'true' in enabled else 'No'}")
    return "\n".join(lines)


def _parse_sflow(text: str) -> Iterator[ExportCounters]:
    samples = find_count("Number of Samples", text)
    if samples is None or _ACCELERATED.search(text):
        return
    # One Yes or No for each VRF and address family.
    sending = re.search(r"Send Datagrams:((?:\s*(?:Yes|No)\b.*)+)", text)
    is_stopped = find_value("Running", text).startswith("No") or (
        sending and "Yes" not in sending[1]
    )
    rates = (find_count(label, text) for label in ("Hardware Sample Rate[A-Za-z ]*", "Sample Rate"))
    yield ExportCounters(
        name=_AGENT,
        is_sflow=True,
        is_running=not is_stopped,
        rate=next(filter(None, rates), None),
        packets=find_count("Total Packets", text),
        samples=samples,
        records_sent=samples,
        records_dropped=find_count("(?:Number of )?Samples Discarded", text),
        datagrams_sent=find_count("Number of Datagrams", text),
    )


def _parse_probes(text: str) -> Iterator[StoredProbeResult]:
    for vrf, hosts in split_blocks(r"^VRF: *(\S+)", f"VRF: default\n{text}"):
        for name, block in split_blocks(r"^Host: *(\S+)", hosts):
            # One row for each local interface.
            if losses := re.findall(r"^[\da-f.:]+ .* (\d{1,3})%", block, re.MULTILINE):
                yield StoredProbeResult(
                    name=name, vrf=normalise_vrf(vrf), ok=set(losses) != {"100"}
                )


STATE_READER = StateReader(
    list_export_commands=_list_commands,
    parse_exports=_parse_exports,
    probe_commands=("show monitor connectivity",),
    parse_probes=_parse_probes,
    reports_probe_age=False,
)
