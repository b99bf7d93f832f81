"""Arista EOS: sFlow, and the connectivity monitor."""

from itertools import chain
from pathlib import Path

from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.platforms.core import ownership
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.core.export_path import ExportRules
from nornir_monplace.platforms.core.request import BGP_FIELDS, ExportCapability
from nornir_monplace.platforms.core.show_commands import (
    INDEX,
    NAME,
    build_if_index_command,
)
from nornir_monplace.platforms.igp.mpls import read_labelled
from nornir_monplace.platforms.parsing import indented
from nornir_monplace.platforms.parsing.detect import PREFIX_LENGTH, Hint, Signature
from nornir_monplace.platforms.parsing.statements import list_statements
from nornir_monplace.platforms.platform import Platform
from nornir_monplace.platforms.vendors.eos import (
    local_agent,
    probes,
    routing,
    sflow,
    state,
    tracking,
)
from nornir_monplace.platforms.vendors.eos.hardware import HARDWARE
from nornir_monplace.platforms.vendors.eos.routes import TABLES

_SIGNATURE = Signature(
    header=(r"!RANCID-CONTENT-TYPE: arista|! device: .*\bv?EOS-|! boot system \S+\.swi|! ?Arista "),
    lines=(
        r"transceiver qsfp default-mode|service routing protocols model|no aaa root",
        r"vrf instance |management api |daemon TerminAttr|mlag configuration|vlan internal order",
        r"interface (?:Port-Channel\d|Management\d|Vxlan\d)",
        r"interface Ethernet[1-9]\d*$",
        r"sflow (?:run$|sample \S|destination |vrf |source|enable$|interface disable)",
        r"switchport default mode |spanning-tree mode mstp$|speed forced |ip virtual-router ",
        r"management (?:ssh|console|security|telnet)$|vxlan source-interface |.* peer group ",
        r"monitor connectivity$|isis enable |ip ospf area |max-lsa \d+$|network \S+/\d+ area ",
    ),
    # EOS is selected when no other line matches.
    hints=(Hint(PREFIX_LENGTH, 0.5, is_standalone=True),),
    vendor="arista",
    may_omit_end=True,
    opening_line=r"! Command: show (?:running|startup)-config(?: all| sanitized)?\s*$",
)


_IF_INDEX_COMMANDS = (
    build_if_index_command("show snmp mib ifmib ifindex", rf"{NAME}: +If[Ii]ndex *= *{INDEX}"),
    build_if_index_command(
        "show snmp mib walk ifName", rf"IF-MIB::ifName[\[.]{INDEX}\]? = STRING: {NAME}"
    ),
)


PLATFORM = Platform(
    name="eos",
    aliases=("arista", "arista_eos", "arista.eos.eos", "veos", "ceos"),
    drivers={
        "eos": DriverCapabilities(
            adapter="eos",
            over_http=True,
            ignores_timeout=True,
            has_timer=True,
            timer_restores_all=True,
            saves_to_startup=True,
            has_sessions=True,
        )
    },
    signature=_SIGNATURE,
    profiles={
        "sflow": SamplingLimits(
            protocol="sflow",
            max_rate=16_777_216,
            rate_per="device",
            scope="port",
            unsupported_interfaces=(r"^(?!Et|Po)",),
        )
    },
    hardware=HARDWARE,
    get_export_capability=lambda _: ExportCapability(0, 0, BGP_FIELDS),
    probe_limits=ProbeLimits(max_interval_s=3600, first_id=900_000, last_id=999_999),
    kind_order=(*ownership.KINDS, *sflow.KINDS, *probes.KINDS),
    parse=indented.parse,
    list_statements=list_statements,
    statement_files=(Path(__file__).with_name("statements.toml"),),
    tables=TABLES,
    state_reader=state.STATE_READER,
    read_routing=routing.read_routing,
    read_labelled=read_labelled,
    show_commands=_IF_INDEX_COMMANDS,
    read_settings=lambda config: chain(
        ownership.read_access_list(config, "ip access-list standard"),
        sflow.read_settings(config),
        tracking.read_settings(config),
        probes.read_settings(config),
        local_agent.read_listeners(config),
    ),
    derive_streams=lambda settings, ports: local_agent.check_listeners(
        chain(sflow.iter_streams(settings, ports), tracking.iter_streams(settings, ports)), settings
    ),
    export_rules=ExportRules(local_address_only=True, may_mix_versions=True, may_need_source=True),
    build_sampling_settings=sflow.build_desired_settings,
    build_probe_settings=probes.build_desired_settings,
    restrict_limits=sflow.restrict_limits,
    derive_probes=probes.iter_configured_probes,
    derive_collectors=lambda settings: chain(
        sflow.iter_collectors(settings), tracking.iter_collectors(settings)
    ),
)
