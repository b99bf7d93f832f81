"""Cisco IOS-XR: NetFlow and IPFIX, and IP SLA."""

from functools import partial
from itertools import chain
from pathlib import Path

from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.core.export_path import ExportRules
from nornir_monplace.platforms.core.request import BGP_FIELDS, ExportCapability
from nornir_monplace.platforms.core.show_commands import (
    INDEX,
    NAME,
    build_cdp_command,
    build_if_index_command,
)
from nornir_monplace.platforms.igp.mpls import read_labelled
from nornir_monplace.platforms.parsing.detect import Signature
from nornir_monplace.platforms.parsing.statements import list_statements
from nornir_monplace.platforms.platform import FileStyle, Platform
from nornir_monplace.platforms.vendors.cisco import flexible_netflow, ip_sla
from nornir_monplace.platforms.vendors.iosxr import (
    bgp_attributes,
    formal,
    netflow,
    probes,
    routing,
    state,
)
from nornir_monplace.platforms.vendors.iosxr.hardware import HARDWARE
from nornir_monplace.platforms.vendors.iosxr.routes import TABLES

_ASR9K = SamplingLimits(
    protocol="netflow",
    max_rate=65_535,
    unsupported_interfaces=(r"^(Lo|Nu|Mg|tunnel-te)",),
    linecard_pattern=r"^\D*(\d+/\d+)/",
    max_samples_per_s=netflow.MAX_FLOWS_PER_S,
    samples_per="linecard",
)
_NCS = _ASR9K.apply_overrides(
    {
        "rate_steps": "power_of_two",
        "rate_per": "device",
        "max_samplers": 1,
        "directions": ("ingress",),
        "unsupported_interfaces": (r"^(Lo|Nu|Mg|tunnel|BV)",),
    }
)


_SIGNATURE = Signature(
    header=(r"!RANCID-CONTENT-TYPE: (?:cisco-xr|ios-xr)|!! IOS XR Config|! ?Cisco IOS XR Software"),
    lines=(
        r"(?:interface \S+ )?ipv4 (?:address|unnumbered) ",
        r"interface (?:Bundle-Ether|MgmtEth|(?:Ten|Forty|\w*Hundred)GigE\d+/\d+/\d+/)|bundle id ",
        r"interface GigabitEthernet\d+/\d+/\d+/\d",
        r"flow (?:exporter|monitor)-map |sampler-map |flow (?:ipv4|ipv6|mpls) monitor ",
        r"route-policy |prefix-set |router static$|ipsla$|group root-lr",
    ),
    vendor="cisco",
    may_omit_end=True,
    opening_line=r"!! IOS XR Configuration",
    product=r"xr|ncs|asr-?9|n540",
)


_IF_INDEX_COMMANDS = (
    build_if_index_command("show snmp interface", rf"ifName *: *{NAME} +ifIndex *: *{INDEX}"),
)


PLATFORM = Platform(
    name="iosxr",
    aliases=("iosxr_netconf", "xr", "cisco_xr", "cisco_iosxr", "cisco.iosxr.iosxr"),
    drivers={
        "iosxr": DriverCapabilities(adapter="iosxr", takes_message=True),
        "iosxr_netconf": DriverCapabilities(),
    },
    signature=_SIGNATURE,
    # The NCS profile is valid on all models, so it is the default.
    profiles={
        "ncs": _NCS,
        "asr9k": _ASR9K,
        "cisco8000": _NCS.apply_overrides({"max_rate": 262_144}),
    },
    hardware=HARDWARE,
    probe_limits=ProbeLimits(max_probes=1024, first_id=1025, last_id=2048),
    get_export_capability=lambda _: ExportCapability(1, fields=BGP_FIELDS),
    kind_order=(bgp_attributes.KIND, *flexible_netflow.KINDS[1:], *probes.KINDS),
    parse=formal.parse_config,
    list_statements=list_statements,
    statement_files=(Path(__file__).with_name("statements.toml"),),
    tables=TABLES,
    state_reader=state.STATE_READER,
    read_routing=routing.read_routing,
    read_labelled=read_labelled,
    show_commands=(*_IF_INDEX_COMMANDS, build_cdp_command("cisco_xr")),
    read_settings=lambda config: chain(netflow.read_settings(config), probes.read_settings(config)),
    derive_streams=lambda settings, ports: bgp_attributes.restrict_fields(
        flexible_netflow.iter_streams(settings, needs_source=True), settings, ports
    ),
    # Export through the management port is `unknown`: Cisco advises against it, but `rp
    # mgmtethernet forwarding` enables it on some models.
    export_rules=ExportRules(out_of_band_severity="unknown", management_ports=("management",)),
    unicast_counter_is_total=True,
    apply_configured_limits=netflow.apply_configured_limits,
    samples_labels=lambda _: True,
    detect_profile=netflow.detect_profile,
    build_sampling_settings=netflow.build_desired_settings,
    build_probe_settings=partial(ip_sla.build_desired_settings, from_interface=False),
    separate_commits=True,
    file_style=FileStyle(step_separator="commit\n"),
)
