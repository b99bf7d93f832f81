"""Legacy NetFlow, which predates Flexible NetFlow. It is read and never changed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from nornir_monplace.model.base import Direction
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Collector, ExportOptions, Setting
from nornir_monplace.platforms.core import findings, flow_cache
from nornir_monplace.platforms.core.request import BGP_FIELDS
from nornir_monplace.platforms.core.settings import (
    ADDRESS_FIELD,
    drop_none,
    filter_by_kind,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int
from nornir_monplace.platforms.vendors.cisco.flexible_netflow import iter_named_sections
from nornir_monplace.platforms.vendors.cisco.flow_details import DEFAULT_INACTIVE_S, get_timeout_s

_SUBJECT = "Legacy NetFlow"
_DEFAULT_MLS_IDLE_S = 300
# `mls` keywords that identify a Catalyst 6500 or 7600. `qos` is omitted, since other Catalysts have
# it too.
_MLS_WORDS = ("flow", "nde", "netflow", "aging", "sampling", "cef")


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    exports = list(_read_exports(tree))
    yield from exports
    maps = {
        name: section.get_int("mode random one-out-of")
        for name, section in iter_named_sections(tree, "flow-sampler-map")
    }
    # A 6500 or 7600 samples in hardware, with one N for the device.
    hardware = tree.get_int("mls sampling packet-based") or tree.get_int("mls sampling time-based")
    in_hardware = any(
        tree.has_line(f"mls {word}") or tree.has_line(f"no mls {word}") for word in _MLS_WORDS
    )
    if in_hardware and (missing_line := _find_missing_mls_line(tree)):
        yield Setting(kind="legacy_silent", value=missing_line)
    by_interval = tree.get_int("ip flow-sampling-mode packet-interval")
    outcomes = [
        outcome
        for name, section in iter_named_sections(tree, "interface")
        for outcome in _read_interface_flows(name, section, maps, hardware, by_interval)
    ]
    if outcomes and tree.has_line("mls nde flow"):
        yield findings.build_partial_finding("The export filter `mls nde flow`")
    else:
        yield from outcomes
    if outcomes and tree.has_line("ip flow-cache mpls label-positions"):
        yield Setting(kind="legacy_mpls")
    if outcomes:
        yield from _read_cache(tree, in_hardware=in_hardware)
    main_exports = (line.args for line in tree.find_all("ip flow-export"))
    if (
        outcomes
        and exports
        and not any(parse_address(word) for args in main_exports for word in args[:2])
    ):
        yield Finding(
            id="record-lacks-fields",
            message="Only an aggregation cache is exported, so a collector cannot tell one flow "
            "from another.",
            remedy="Add `ip flow-export destination` to export the main cache too.",
        )
    if (exports or maps) and not outcomes:
        yield findings.build_not_attached_finding(_SUBJECT)
    for _, policy in iter_named_sections(tree, "policy-map"):
        if any(line.words[0] == "netflow-sampler" for line in policy.walk()):
            yield findings.build_partial_finding("A NetFlow sampler in a policy map")


def _find_missing_mls_line(tree: Node) -> str | None:
    """Return the first required `mls` line that `tree` lacks or negates, or None. Without it, a
    6500 or 7600 exports only the packets that reach its CPU.
    """
    if tree.get_flag("mls flow ip") is False and not tree.has_line("mls flow ip"):
        return "mls flow ip interface-full"
    if tree.get_flag("mls netflow") is False:
        return "mls netflow"
    return None if tree.has_line("mls nde sender") else "mls nde sender"


def _read_cache(tree: Node, *, in_hardware: bool) -> Iterator[Setting | Finding]:
    if in_hardware:
        configured_s, default_s, line = tree.get_int("mls aging long"), 1920, "mls aging long 64"
    else:
        minutes = tree.get_int("ip flow-cache timeout active")
        configured_s, default_s, line = (
            minutes and 60 * minutes,
            1800,
            "ip flow-cache timeout active 1",
        )
    remedy = f"Set `{line}`."
    yield from flow_cache.check_active_timeout(
        _SUBJECT, configured_s or default_s, remedy, is_explicit=bool(configured_s)
    )
    version = tree.get_section("ip flow-export version").args
    has_field = {
        "as": {"origin-as", "peer-as"} & set(version),
        "next_hop": "bgp-nexthop" in version,
    }
    options = ExportOptions(
        active_s=configured_s or default_s,
        inactive_s=(tree.get_int("mls aging normal") or _DEFAULT_MLS_IDLE_S)
        if in_hardware
        else tree.get_int("ip flow-cache timeout inactive"),
        fields=tuple(name for name in BGP_FIELDS if has_field[name]),
    )
    yield Setting(kind="legacy_options", export=options)
    if entries := tree.get_int("ip flow-cache entries"):
        idle_s = tree.get_int("ip flow-cache timeout inactive") or DEFAULT_INACTIVE_S
        remedy = "Raise `ip flow-cache entries`."
        cache = flow_cache.build_cache_capacity(
            "its flow cache", entries, idle_s, remedy, per_linecard=False
        )
        yield Setting(kind="legacy_cache", capacities=(cache,))


def _read_exports(tree: Node) -> Iterator[Setting]:
    source = "".join(tree.get_section("ip flow-export source").args) or None
    caches = [
        cache for cache in tree.find_all("ip flow-aggregation cache") if cache.has_line("enabled")
    ]
    exports = [(line, True) for line in tree.find_all("ip flow-export")]
    exports += [
        (line, "prefix" in cache.text) for cache in caches for line in cache.find_all("export")
    ]
    for line, has_addresses in exports:
        words = line.args[1:] if line.args[:1] == ("destination",) else line.args
        if words and (destination := parse_address(words[0])):
            port = next(drop_none(map(parse_unsigned_int, words[1:2])), None)
            vrf = normalise_vrf(line.get_word_after("vrf"))
            collector = Collector(
                address=destination, port=port, protocol="netflow", vrf=vrf, source=source
            )
            yield Setting(
                kind="legacy_export",
                name=f"{destination} {port}",
                collector=collector,
                lacks=() if has_addresses else (ADDRESS_FIELD,),
            )


def _read_interface_flows(
    name: str,
    section: Node,
    maps: dict[str, int | None],
    hardware: int | None,
    by_interval: int | None,
) -> Iterator[Setting | Finding]:
    def build_flow_setting(
        direction: Direction, rate: int | None, scope: str = "interface"
    ) -> Setting:
        return Setting(
            kind="legacy", interface=name, direction=direction, rate=rate, value=scope, fixed=True
        )

    # Later settings override earlier ones, so unsampled accounting takes precedence over a sampler.
    for line in section.find_all("flow-sampler"):
        if line.args and line.args[0] not in maps:
            yield findings.build_missing_instance_finding(
                "The interface", f"flow-sampler-map {line.args[0]}", name
            )
        elif line.args:
            yield build_flow_setting(
                "egress" if "egress" in line.args[1:] else "ingress", maps[line.args[0]]
            )
    if section.get_flag("ip flow ingress") or (
        hardware and section.get_flag("mls netflow sampling")
    ):
        yield build_flow_setting("ingress", hardware or 1)
    if section.get_flag("ip flow egress"):
        yield build_flow_setting("egress", hardware or 1)
    if cached := section.find("ip route-cache flow"):
        rate = by_interval if "sampled" in cached.args else hardware or 1
        # On a port, this older form covers the subinterfaces too.
        scope = "interface" if "." in name else "port"
        yield build_flow_setting("egress" if "output" in cached.args else "ingress", rate, scope)


def iter_streams(settings: Sequence[Setting]) -> Iterator[Stream | Finding]:
    collectors = tuple(
        drop_none(export.collector for export in filter_by_kind(settings, "legacy_export"))
    )
    flows = filter_by_kind(settings, "legacy")
    if flows and not collectors:
        yield findings.build_no_collector_finding(_SUBJECT)
    elif flows and (missing_lines := filter_by_kind(settings, "legacy_silent")):
        collectors = ()
        remedy = f"Add `{missing_lines[0].value or 'mls nde sender'}`."
        yield findings.build_not_running_finding("Export from the hardware", remedy)
    caches = tuple(
        c for cache in filter_by_kind(settings, "legacy_cache") for c in cache.capacities
    )
    options = next((setting.export for setting in filter_by_kind(settings, "legacy_options")), None)
    with_addresses = {
        export.collector for export in filter_by_kind(settings, "legacy_export") if not export.lacks
    }
    addressless = tuple(collector for collector in collectors if collector not in with_addresses)
    with_labels = bool(filter_by_kind(settings, "legacy_mpls"))
    for flow in flows:
        if not flow.rate:
            yield findings.build_incomplete_finding(_SUBJECT, "rate", flow.interface)
            continue
        stream = Stream(
            flow.interface or "",
            flow.direction or "ingress",
            flow.rate,
            "netflow",
            collectors,
            family="ipv4",
            timeout_s=get_timeout_s(options),
            fields=options.fields if options else None,
            scope="port" if flow.value == "port" else "interface",
            fixed=True,
            addressless=addressless,
            capacities=caches,
            dependencies=("legacy netflow",),
        )
        yield stream
        if with_labels:
            yield replace(stream, family="mpls")
