"""Whether each uacctd reads its NFLOG group. pmacct has no counter of the records that it sends."""

import re
from collections.abc import Iterator, Sequence

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.state import ExportCounters
from nornir_monplace.platforms.core.settings import filter_by_kind
from nornir_monplace.platforms.core.state import CommandOutput, StateReader

_COMMAND = (
    "cat /proc/net/netfilter/nfnetlink_log /proc/net/netlink; "
    "ps -C uacctd -o pid=,ppid=,stat=,comm= || true"
)
# nfnetlink_log: the group, the listener's netlink port, and five more numbers.
_LISTENER = re.compile(r"^ *(\d+) +(\d+)(?: +\d+){5} *$", re.MULTILINE)
# netlink: a socket of protocol 12 (netfilter), with its port and its count of drops.
_SOCKET = re.compile(r"^[\da-f]+ +12 +(\d+) +[\da-f]+(?: +\S+){4} +(\d{1,20}) +\d+ *$", re.M)
_PROCESS = re.compile(r"^ *(\d+) +(\d+) +(\S)\S* +uacctd *$", re.MULTILINE)


def _list_commands(config: DeviceConfig) -> Iterator[str]:
    if filter_by_kind(config.monitoring.settings, "exporter", "uacctd"):
        yield _COMMAND


def _parse_exports(
    outputs: Sequence[CommandOutput], config: DeviceConfig
) -> Iterator[ExportCounters]:
    text, settings = "\n".join(output.text for output in outputs), config.monitoring.settings
    ports, drops = dict(_LISTENER.findall(text)), dict(_SOCKET.findall(text))
    for exporter in filter_by_kind(settings, "exporter", "uacctd"):
        group = (exporter.value or "").partition(" ")[0]
        if (port := ports.get(group)) is None:
            continue  # no listener, which `read_settings` already reports
        # The netlink port is the id of the core process, and the plugins are its children.
        states = {state for *ids, state in _PROCESS.findall(text) if port in ids}
        yield ExportCounters(
            name=f"exporter {exporter.name}",
            is_sflow=bool(exporter.collector and exporter.collector.protocol == "sflow"),
            interfaces=tuple(
                rule.interface or ""
                for rule in filter_by_kind(settings, "port", "rule")
                if group in (rule.value or "").split()
            ),
            # Process states: T is stopped by a signal, t by a debugger, and Z is a zombie.
            is_running=states.isdisjoint("TtZ") if states else None,
            flows_rejected=int(drops[port]) if port in drops else None,
        )


STATE_READER = StateReader(list_export_commands=_list_commands, parse_exports=_parse_exports)
