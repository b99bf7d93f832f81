"""The sFlow, NetFlow and IPFIX exporters in pmacct's config files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

from nornir_monplace.model.base import Protocol
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.platforms.core.settings import has_prefix, normalise_address
from nornir_monplace.platforms.parsing.indented import parse_unsigned_int
from nornir_monplace.platforms.parsing.statements import Statement
from nornir_monplace.platforms.vendors.linux.host_output import Host

_MANAGED_DIRECTORY = PurePosixPath("/etc/monplace/exporters")
_DEFAULT_SCAN_S, _DEFAULT_DELAY_S = 60, 7 * 24 * 3600
_LINE = re.compile(r"^[ \t]*(\w+)(?:\[([^\]\n]*)\])?[ \t]*:([^!\n]*)", re.MULTILINE)
_PLUGIN = re.compile(r"\b(sfprobe|nfprobe)(?:\[([^\],]*)\])?")
_ADDRESS_PRIMITIVE = re.compile(r"\b(src|dst|sum)_(host|net)\b")
_RECEIVERS = {"sfprobe": "127.0.0.1:6343", "nfprobe": "127.0.0.1:2100"}
# Config keys that restrict the export to some packets, or take its interfaces from another file.
_FILTER_KEYS = ("pcap_filter", "pcap_interfaces_map", "aggregate_filter", "pre_tag_filter")


@dataclass(frozen=True)
class Exporter:
    """One probe plugin of one daemon."""

    name: str
    owned: bool
    running: bool
    collector: Collector
    # uacctd takes its packets from an NFLOG group, and pmacctd from an interface.
    group: int | None
    interface: str | None
    direction: str | None
    # The N of its internal sampling, and the N declared for sampling upstream of it.
    internal_rate: int
    external_rate: int
    filter_key: str | None
    # A flow exporter's active timeout and cache size; None if its config file does not set them.
    active_timeout_s: int | None
    max_flows: int | None
    # The maximum seconds that a flow is cached: its lifetime plus the expiry scan interval.
    max_delay_s: int | None
    # The bytes captured per packet; None if the config file does not set it.
    snap_bytes: int | None
    # False if its `aggregate` key leaves out the IP addresses and prefixes.
    has_addresses: bool


def read_exporters(host: Host) -> Iterator[Exporter]:
    for path, text in host.pmacct.items():
        keys = {(k.lower(), plugin.lower()): v.strip() for k, plugin, v in _LINE.findall(text)}
        plugins = _PLUGIN.findall(keys.get(("plugins", ""), "").lower())
        for position, (kind, plugin) in enumerate(plugins):
            plugin_keys = {
                k: v for scope in ("", plugin) for (k, s), v in keys.items() if s == scope
            }
            yield _parse_exporter(host, PurePosixPath(path), position, kind, plugin_keys)


def _parse_exporter(
    host: Host, path: PurePosixPath, position: int, kind: str, keys: dict[str, str]
) -> Exporter:
    owned = path.parent == _MANAGED_DIRECTORY and has_prefix(path.stem) and not position
    by_nflog = "uacctd_group" in keys or path.name.startswith("uacctd")
    group = (parse_unsigned_int(keys.get("uacctd_group")) or 0) if by_nflog else None
    external_rate = keys.get("uacctd_ext_sampling_rate") or keys.get("pmacctd_ext_sampling_rate")
    lifetime = re.search(r"maxlife *= *(\d+)", keys.get("nfprobe_timeouts", ""))
    scan = re.search(r"expint *= *(\d+)", keys.get("nfprobe_timeouts", ""))
    return Exporter(
        name=path.stem if owned else f"{path}:{position + 1}",
        owned=owned and by_nflog,
        running=group in host.listeners if by_nflog else "pmacctd" in host.daemons,
        collector=_parse_collector(kind, keys),
        group=group,
        interface=keys.get("pcap_interface") or keys.get("interface"),
        direction=keys.get("pcap_direction"),
        internal_rate=parse_unsigned_int(keys.get("sampling_rate")) or 1,
        external_rate=parse_unsigned_int(external_rate) or 1,
        filter_key=next((key for key in _FILTER_KEYS if key in keys), None),
        active_timeout_s=parse_unsigned_int(lifetime[1]) if lifetime else None,
        max_delay_s=int(lifetime[1]) + (int(scan[1]) if scan else _DEFAULT_SCAN_S)
        if lifetime
        else _DEFAULT_DELAY_S,
        max_flows=parse_unsigned_int(keys.get("nfprobe_maxflows")),
        snap_bytes=parse_unsigned_int(keys.get("snaplen")),
        has_addresses=kind == "sfprobe"
        or "aggregate" not in keys
        or bool(_ADDRESS_PRIMITIVE.search(keys["aggregate"].lower())),
    )


def _parse_collector(kind: str, keys: dict[str, str]) -> Collector:
    address, _, port = keys.get(f"{kind}_receiver", _RECEIVERS[kind]).rpartition(":")
    protocol: Protocol = "sflow"
    if kind == "nfprobe":
        protocol = "ipfix" if keys.get("nfprobe_version", "10") == "10" else "netflow"
    source = keys.get("sfprobe_agentip") if kind == "sfprobe" else None
    source = source or keys.get(f"{kind}_source_ip")
    return Collector(
        address=normalise_address(address.strip("[]") or port),
        port=parse_unsigned_int(port),
        protocol=protocol,
        source=normalise_address(source) if source else None,
    )


def list_statements(host: Host) -> Iterator[Statement]:
    """Yield a statement per key of each pmacct file that defines an exporter. Its section name is
    the file's stem if managed, otherwise its path.
    """
    for path, text in host.pmacct.items():
        file = PurePosixPath(path)
        name = file.stem if file.parent == _MANAGED_DIRECTORY and has_prefix(file.stem) else path
        for match in _LINE.finditer(text) if _PLUGIN.search(text.lower()) else ():
            line_number = host.find_line_number(f"pmacct {path}", text, match.start())
            yield Statement((("pmacct", name),), (match[1],), line_number)
