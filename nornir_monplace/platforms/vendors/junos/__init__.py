"""Junos: sFlow or inline IPFIX, and RPM."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from nornir_monplace.common.interface_names import get_interface_type
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core import ownership
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.core.export_path import ExportRules
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import PREFIX, filter_by_kind
from nornir_monplace.platforms.core.show_commands import (
    INDEX,
    NAME,
    build_if_index_command,
)
from nornir_monplace.platforms.parsing.detect import Signature
from nornir_monplace.platforms.platform import FileStyle, Platform
from nornir_monplace.platforms.vendors.junos import locks, routing, rpm, state
from nornir_monplace.platforms.vendors.junos.hardware import HARDWARE, read_chassis
from nornir_monplace.platforms.vendors.junos.parsing import tree
from nornir_monplace.platforms.vendors.junos.routes import TABLES
from nornir_monplace.platforms.vendors.junos.sampling import (
    jflow,
    jflow_change,
    jflow_reader,
    sflow,
    virtual_chassis,
)

_INLINE = SamplingLimits(
    protocol="ipfix",
    max_rate=16_000_000,
    rate_per="linecard",
    # Only an interface on a known line card has a known rate.
    unsupported_interfaces=(r"^(?![a-z]+-\d+/|ae\d)",),
)
_ONE_BOARD = _INLINE.apply_overrides(
    {"rate_per": "device", "unsupported_interfaces": (r"^(lo|fxp|em)",)}
)


def _read_settings(config: tree.Node) -> Iterator[Setting | Finding]:
    if macro := config.find("forwarding-options", "apply-macro", PREFIX):
        yield ownership.LEDGER
        yield from map(ownership.build_mark, macro.words)
    for read in (
        read_chassis,
        virtual_chassis.read_settings,
        sflow.read_settings,
        jflow_reader.read_settings,
        rpm.read_settings,
        locks.read_settings,
    ):
        yield from read(config)


def _detect_profile(settings: Sequence[Setting]) -> str | None:
    if filter_by_kind(settings, "instance", "attachment", "filter"):
        return "ipfix"
    return "sflow" if filter_by_kind(settings, "port", "collector") else None


def _can_sample_labels(request: Request) -> bool:
    # The MPLS flow template that monplace configures requires Junos 18.4 or later.
    return request.limits.protocol == "sflow" or not request.hardware.is_before(18, 4)


def _build_sampling_settings(request: Request) -> Iterator[Setting | Finding]:
    build_settings = (
        sflow.build_desired_settings
        if request.limits.protocol == "sflow"
        else jflow_change.build_desired_settings
    )
    return locks.check_locks(build_settings(request), request)


_SIGNATURE = Signature(
    header=(r"#RANCID-CONTENT-TYPE: jun|## Last (?:commit|changed): |# ?(?:JUNOS |Junos: )"),
    lines=(
        r"(?:set|deactivate) (?:system|interfaces|protocols|chassis|groups|services|version) \S",
        r"set (?:forwarding|routing|policy)-options ",
        r"(?:system|interfaces|protocols|chassis|groups|services|[a-z]+-options) ?\{",
        r"host-name \S+;",
        r"unit \d+ ?\{",
        r"family [\w-]+ ?[{;]",
    ),
    vendor="juniper",
)


_IF_INDEX_COMMANDS = (
    build_if_index_command("show snmp mib walk ifName", rf"ifName\.{INDEX} *= *{NAME}"),
    # Fallback: much longer output, but needs no SNMP agent. A physical port's ifIndex is on its
    # second line.
    build_if_index_command(
        "show interfaces",
        rf"(?:Physical interface:|Logical interface) {NAME}"
        rf"(?:.*\n *Interface index: \d+, | \(Index \d+\) \()SNMP ifIndex:? {INDEX}",
    ),
)


PLATFORM = Platform(
    name="junos",
    aliases=("juniper", "juniper_junos", "junos-evo", "junipernetworks.junos.junos"),
    drivers={
        "junos": DriverCapabilities(
            adapter="junos", has_timer=True, takes_message=True, shares_candidate=True
        )
    },
    signature=_SIGNATURE,
    profiles={
        "sflow": SamplingLimits(
            protocol="sflow",
            max_rate=1_073_741_823,
            scope="port",
            unsupported_interfaces=(r"^(?!(fe|ge|mge|xe|xle|fte|et)-|ae\d)",),
            max_samples_per_s=sflow.ADAPTIVE_DEFAULT,
            samples_per="linecard",
        ),
        "ipfix": _INLINE,
        "mx80": _ONE_BOARD,
        "mx104": _ONE_BOARD,
    },
    hardware=HARDWARE,
    get_export_capability=jflow_change.get_export_capability,
    probe_limits=ProbeLimits(
        max_probes=500, max_interval_s=86_400, first_id=900_000, last_id=999_999
    ),
    kind_order=(*ownership.KINDS, *sflow.KINDS, *jflow.KINDS, *rpm.KINDS),
    parse=tree.parse,
    list_statements=tree.list_statements,
    statement_files=(Path(__file__).with_name("statements.toml"),),
    tables=TABLES,
    state_reader=state.STATE_READER,
    read_routing=routing.read_routing,
    show_commands=_IF_INDEX_COMMANDS,
    read_settings=_read_settings,
    derive_streams=lambda settings, ports: chain(
        sflow.iter_streams(settings), jflow.iter_streams(settings, ports)
    ),
    detect_profile=_detect_profile,
    find_unsupported_ports=jflow_change.iter_excluded_ports,
    samples_labels=_can_sample_labels,
    apply_configured_limits=lambda limits, settings: jflow.limit_export_rate(
        sflow.apply_configured_limits(limits, settings), settings
    ),
    restrict_limits=jflow_change.restrict_limits,
    export_rules=ExportRules(
        out_of_band_severity="error",
        management_vrf=jflow.MANAGEMENT_VRF,
        management_ports=("fxp", "em", "me", "vme", "re"),
    ),
    build_sampling_settings=_build_sampling_settings,
    build_probe_settings=lambda request: locks.check_locks(
        rpm.build_desired_settings(request), request
    ),
    samples_members=lambda request, name: (
        request.profile == "sflow" and get_interface_type(name) == "ae"
    ),
    has_units=True,
    file_style=FileStyle(comment="#", comments_may_lead=False),
    numbered_marks=False,
    derive_collectors=lambda settings: chain(
        sflow.iter_collectors(settings), jflow.iter_collectors(settings)
    ),
)
