"""TerminAttr, the daemon that receives the samples that EOS sends to 127.0.0.1."""

from collections.abc import Iterable, Iterator, Sequence
from copy import replace

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Collector, Setting
from nornir_monplace.platforms.core.settings import filter_by_kind, split_findings
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.parsing.indented import Node

_DEFAULT_ADDRESSES = {"sflow": "127.0.0.1:6343", "ipfix": "127.0.0.1:4739"}


def read_listeners(tree: Node) -> Iterator[Setting]:
    """Yield one `listeners` setting whose value lists each `protocol:vrf:port` that TerminAttr
    serves. Yield nothing if `tree` has no `hostname`, since an excerpt may omit the daemon.
    """
    if not tree.has_line("hostname"):
        return
    listeners = []
    for daemon in tree.find_all("daemon"):
        command = daemon.get_section("exec").args
        if (
            not command
            or "terminattr" not in command[0].lower()
            or daemon.get_flag("shutdown") is not False
        ):
            continue
        flags = _parse_flags(command[1:])
        for protocol, default in _DEFAULT_ADDRESSES.items():
            vrf, _, endpoint = flags.get(f"{protocol}addr", default).rpartition("/")
            if flags.get(protocol) != "false":
                listeners.append(f"{protocol}:{vrf or 'default'}:{endpoint.rpartition(':')[2]}")
    yield Setting(kind="listeners", value=" ".join(listeners))


def _parse_flags(words: Sequence[str]) -> dict[str, str]:
    """`-name=value` and `-name value`."""
    flags = {}
    for word, following in zip(words, (*words[1:], ""), strict=False):
        if word.startswith("-"):
            name, has_value, value = word.lstrip("-").partition("=")
            flags[name] = value if has_value else following
    return flags


def check_listeners(
    outcomes: Iterable[Stream | Finding], settings: Sequence[Setting]
) -> Iterator[Stream | Finding]:
    """`outcomes`, with a finding for each local collector that the daemon does not serve."""
    listeners = filter_by_kind(settings, "listeners")
    streams, findings = split_findings(outcomes)
    yield from findings
    is_sole_collector: dict[Collector, bool] = {}
    for stream in streams:
        unserved = [
            collector
            for collector in stream.collectors
            if listeners and collector.address == "127.0.0.1"
            if f"{collector.protocol}:{collector.vrf or 'default'}:{collector.port}"
            not in (listeners[0].value or "").split()
        ]
        is_sole = bool(unserved) and len(unserved) == len(stream.collectors)
        is_sole_collector |= dict.fromkeys(unserved, is_sole)
        yield replace(stream, unverified=True) if is_sole else stream
    for collector, is_sole in is_sole_collector.items():
        vrf = collector.vrf or "default"
        yield Finding(
            id="local-agent-absent",
            # A program that the config does not show, such as a container, may listen there.
            severity="unknown" if is_sole else "warning",
            message=(
                f"Samples go to 127.0.0.1:{collector.port} in "
                f"VRF {vrf}, where no TerminAttr daemon listens."
            ),
            remedy=(
                "Run `daemon TerminAttr` with "
                f"`-{collector.protocol}addr={vrf}/127.0.0.1:{collector.port}` and `no shutdown`."
            ),
        )
