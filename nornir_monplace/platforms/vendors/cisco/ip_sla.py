"""IP SLA operations and their schedules, as IOS, NX-OS and IOS-XR have them."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import ConfiguredProbe, Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import (
    PREFIX,
    SettingKind,
    drop_none,
    normalise_address,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int

PROBE = SettingKind("probe", side="probes")
# IOS and NX-OS remove a schedule with its operation.
KINDS = (PROBE, SettingKind("schedule", side="probes", owner="parent", inside=("probe",)))

DEFAULT_INTERVAL_S = 60
# The current command and its two legacy names.
_COMMANDS = ("ip sla", "ip sla monitor", "rtr")
_SOURCES = ("source-ip", "source-ipaddr", "source-interface")
_DELAY = re.compile(r"after (\d\d):(\d\d):(\d\d)")


def read_operations(tree: Node) -> Iterator[Setting | Finding]:
    """The operations of IOS and NX-OS."""
    schedules = {
        line.args[0]: line.args[1:]
        for command in _COMMANDS
        for line in tree.find_all(f"{command} schedule")
        if line.args
    }
    groups = [line.args for c in _COMMANDS for line in tree.find_all(f"{c} group schedule")]
    for command in _COMMANDS:
        for node in tree.find_all(command):
            if len(node.args) == 1 and (number := parse_unsigned_int(node.args[0])) is not None:
                in_groups = (
                    args[2:] for args in groups if args[1:] and _is_in_id_ranges(args[1], number)
                )
                schedule = schedules.get(node.args[0], next(in_groups, None))
                yield from _parse_operation(node.args[0], node, schedule)
    for track in tree.find_all("track"):
        if number_word := track.get_word_after("sla") or track.get_word_after("rtr"):
            uses = (f"probe {number_word}", f"schedule {number_word}")
            yield Setting(kind="track", name=track.args[0], uses=uses)


def _is_in_id_ranges(ids: str, number: int) -> bool:
    spans = re.findall(r"(\d{1,10})(?:-(\d{1,10}))?", ids)
    return any(int(first) <= number <= int(last or first) for first, last in spans)


def _parse_operation(
    name: str, node: Node, schedule: Sequence[str] | None
) -> Iterator[Setting | Finding]:
    # Flatten the section: depending on the release, options are children or siblings of the
    # operation type's line.
    options = Node(lines={line.words: line for line in node.walk()})
    kind = next(iter(node.children), Node())
    source = next(drop_none(kind.get_word_after(word) for word in _SOURCES), None)
    before_source = takewhile(lambda word: word not in _SOURCES, kind.words)
    probe = ConfiguredProbe(
        name=name,
        target=next(drop_none(map(parse_address, before_source)), None),
        source=source and normalise_address(source),
        vrf=normalise_vrf(options.get_value("vrf")),
        interval_s=options.get_int("frequency") or DEFAULT_INTERVAL_S,
    )
    runs = (options.get_int("timeout") or 0) <= 1000 * (probe.interval_s or 0)
    yield from build_operation_settings(probe, options.get_value("tag"), schedule, runs=runs)
    if not runs:
        yield findings.build_not_scheduled_finding(
            name, "Make its timeout no longer than its frequency."
        )


def build_operation_settings(
    probe: ConfiguredProbe, tag: str | None, schedule: Sequence[str] | None, *, runs: bool = True
) -> Iterator[Setting | Finding]:
    """Yield the settings and findings of `probe`. `schedule` is its schedule's words, or None."""
    text = " ".join(schedule or ())
    has_start_time = "start-time" in text and "start-time pending" not in text
    is_permanent = "life forever" in text or "recurring" in text
    owned = tag == PREFIX
    yield Setting(
        kind="probe",
        name=probe.name,
        value=None if tag else "unlabelled",
        probe=probe.model_copy(
            update={"running": runs and has_start_time and is_permanent, "owned": owned}
        ),
        owned=owned,
    )
    if schedule is not None:
        delay = _DELAY.search(text)
        yield Setting(
            kind="schedule",
            name=probe.name,
            value="forever" if has_start_time and is_permanent else None,
            offset_s=int(delay[1]) * 3600 + int(delay[2]) * 60 + int(delay[3]) if delay else 0,
            uses=(f"probe {probe.name}",),
        )
    if not has_start_time:
        yield findings.build_not_scheduled_finding(
            probe.name, "Schedule it with `life forever start-time now`."
        )
    elif not is_permanent:
        yield findings.build_probe_expiry_finding(probe.name)


def build_desired_settings(request: Request, *, from_interface: bool = True) -> Iterator[Setting]:
    for ping in request.pings:
        name = str(ping.id)
        source = ping.source_address or (ping.source_interface if from_interface else None)
        yield Setting(kind="probe", name=name, probe=ping.build_probe(name, source))
        yield Setting(
            kind="schedule",
            name=name,
            value="forever",
            offset_s=ping.offset_s,
            uses=(f"probe {name}",),
        )
