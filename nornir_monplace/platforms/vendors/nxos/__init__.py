"""Cisco NX-OS: sFlow or NetFlow, and IP SLA."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core import ownership
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.core.export_path import ExportRules
from nornir_monplace.platforms.core.read_back import find_lost_lines
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import (
    SettingKind,
    filter_by_kind,
    get_setting_key,
    index_settings,
)
from nornir_monplace.platforms.core.show_commands import (
    INDEX,
    NAME,
    build_cdp_command,
    build_if_index_command,
)
from nornir_monplace.platforms.igp.mpls import read_labelled
from nornir_monplace.platforms.parsing import indented
from nornir_monplace.platforms.parsing.detect import PREFIX_LENGTH, Hint, Signature
from nornir_monplace.platforms.parsing.statements import list_statements
from nornir_monplace.platforms.platform import Platform
from nornir_monplace.platforms.vendors import cisco
from nornir_monplace.platforms.vendors.cisco import flexible_netflow, ip_sla
from nornir_monplace.platforms.vendors.nxos import netflow, routing, sflow, state
from nornir_monplace.platforms.vendors.nxos.hardware import HARDWARE
from nornir_monplace.platforms.vendors.nxos.routes import TABLES

_SFLOW = Setting(kind="feature", name="sflow")
_NETFLOW = Setting(kind="feature", name="netflow")
_SLA = Setting(kind="probe_feature")
# `no feature` erases all config of that feature, including foreign config, so only an undo sends
# it. sFlow and NetFlow are mutually exclusive, so they share a slot.
_FEATURE_KINDS = (
    SettingKind("feature", slot="feature", persistent=True),
    SettingKind("probe_feature", side="probes", persistent=True),
)

_NETFLOW_LIMITS = SamplingLimits(
    protocol="netflow", min_rate=2, max_rate=8192, unsupported_interfaces=(r"^(lo|mgmt|nve|tu)",)
)


def _add_feature_dependency(
    feature: Setting, items: Iterable[Setting | Finding]
) -> Iterator[Setting | Finding]:
    """Yield `items`, with `feature` added to the `uses` of each setting."""
    for item in items:
        if isinstance(item, Setting):
            item = item.model_copy(
                update={"uses": tuple(dict.fromkeys((*item.uses, get_setting_key(feature))))}
            )
        yield item


def _read_settings(config: indented.Node) -> Iterator[Setting | Finding]:
    yield from ownership.read_access_list(config, "ip access-list")
    for feature, line, read in (
        (_SFLOW, "feature sflow", sflow.read_settings),
        (_NETFLOW, "feature netflow", netflow.read_settings),
        (_SLA, "feature sla sender", ip_sla.read_operations),
    ):
        if config.get_flag(line):
            yield feature
        yield from _add_feature_dependency(feature, read(config))
    yield from sflow.read_conflicts(config)


def _build_sampling_settings(request: Request) -> Iterator[Setting | Finding]:
    by_sflow = request.limits.protocol == "sflow"
    feature, build_settings = (
        (_SFLOW, sflow.build_desired_settings)
        if by_sflow
        else (_NETFLOW, netflow.build_desired_settings)
    )
    return chain([feature], _add_feature_dependency(feature, build_settings(request)))


def _detect_profile(settings: Sequence[Setting]) -> str | None:
    settings_by_key = index_settings(settings)
    if get_setting_key(_SFLOW) in settings_by_key:
        return "sflow"
    if get_setting_key(_NETFLOW) not in settings_by_key:
        return None
    unsampled = filter_by_kind(settings, "attachment") and not filter_by_kind(settings, "sampler")
    return "unsampled" if unsampled else "netflow"


_SIGNATURE = Signature(
    header=(r"!RANCID-CONTENT-TYPE: cisco-nx|!Command: show running-config|! ?Cisco Nexus Oper"),
    lines=(
        r"feature [a-z]",
        r"version \d+\.\d+\(\d|boot nxos |vdc \S+ id |switchname ",
        r"vrf (?:context|member) |interface (?:mgmt0|port-channel\d|loopback\d)",
        r"ip router ospf |sflow (?:data-source|collector-ip|sampling-rate) ",
        r"ip flow monitor \S+ (?:input|output) sampler |mode \d+ out-of ",
    ),
    hints=(Hint(PREFIX_LENGTH, 0.75),),
    vendor="cisco",
    product=r"nexus|nx-os|n9k",
)


_IF_INDEX_COMMANDS = (
    build_if_index_command("show interface snmp-ifindex", rf"{NAME} +{INDEX} +\(0x"),
)


PLATFORM = Platform(
    name="nxos",
    aliases=("nxos_ssh", "nexus", "cisco_nxos", "cisco-nx", "cisco.nxos.nxos"),
    drivers={
        "nxos_ssh": DriverCapabilities(
            adapter="line_by_line", ignores_timeout=True, saves_to_startup=True
        ),
        # The NX-API driver has no `get_interfaces_counters`.
        "nxos": DriverCapabilities(adapter="nxapi", over_http=True, saves_to_startup=True),
    },
    signature=_SIGNATURE,
    profiles={
        "sflow": SamplingLimits(
            protocol="sflow",
            min_rate=4096,
            max_rate=1_000_000_000,
            rate_per="device",
            directions=("both",),
            scope="port",
            unsupported_interfaces=(r"^(?!Et|po)",),
            max_samples_per_s=40_000,
        ),
        "netflow": _NETFLOW_LIMITS,
        "nexus5600": _NETFLOW_LIMITS.apply_overrides(
            {"max_rate": 65_536, "rate_steps": "power_of_two", "directions": ("ingress",)}
        ),
        "unsampled": _NETFLOW_LIMITS.apply_overrides(
            {"min_rate": 1, "max_rate": 1, "directions": ("ingress",)}
        ),
    },
    hardware=HARDWARE,
    get_export_capability=netflow.get_export_capability,
    probe_limits=ProbeLimits(max_probes=500, first_id=900_000, last_id=999_999),
    kind_order=(
        *ownership.KINDS,
        *_FEATURE_KINDS,
        *sflow.KINDS,
        netflow.TIMEOUT,
        netflow.FLUSH_TIMEOUT,
        *flexible_netflow.KINDS,
        *ip_sla.KINDS,
    ),
    parse=indented.parse,
    list_statements=list_statements,
    statement_files=(cisco.STATEMENT_FILE, Path(__file__).with_name("statements.toml")),
    tables=TABLES,
    state_reader=state.STATE_READER,
    read_routing=routing.read_routing,
    read_labelled=read_labelled,
    show_commands=(*_IF_INDEX_COMMANDS, build_cdp_command("cisco_nxos")),
    read_settings=_read_settings,
    derive_streams=lambda settings, ports: chain(
        sflow.iter_streams(settings, ports), netflow.iter_streams(settings, ports)
    ),
    detect_profile=_detect_profile,
    export_rules=ExportRules(
        local_address_only=True, management_vrf="management", management_ports=("management",)
    ),
    build_sampling_settings=_build_sampling_settings,
    build_probe_settings=lambda request: chain(
        [_SLA], _add_feature_dependency(_SLA, ip_sla.build_desired_settings(request))
    ),
    find_lost_lines=find_lost_lines,
    find_unsupported_ports=netflow.iter_excluded_ports,
    restrict_limits=sflow.restrict_limits,
    derive_collectors=lambda settings: chain(
        sflow.iter_collectors(settings),
        (
            exporter.collector
            for exporter in filter_by_kind(settings, "exporter")
            if exporter.collector
        ),
    ),
)
