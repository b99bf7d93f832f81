"""Cisco IOS and IOS-XE: Flexible NetFlow, and IP SLA."""

import re
from itertools import chain
from pathlib import Path

from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.core.export_path import ExportRules
from nornir_monplace.platforms.core.read_back import find_lost_lines
from nornir_monplace.platforms.core.show_commands import (
    INDEX,
    NAME,
    build_cdp_command,
    build_if_index_command,
)
from nornir_monplace.platforms.core.templating import join_with_newlines
from nornir_monplace.platforms.igp.mpls import read_labelled
from nornir_monplace.platforms.parsing import indented
from nornir_monplace.platforms.parsing.detect import PREFIX_LENGTH, Hint, Signature
from nornir_monplace.platforms.parsing.statements import list_statements
from nornir_monplace.platforms.platform import Platform
from nornir_monplace.platforms.vendors import cisco
from nornir_monplace.platforms.vendors.cisco import flexible_netflow, ip_sla
from nornir_monplace.platforms.vendors.ios import legacy, netflow, routing, state
from nornir_monplace.platforms.vendors.ios.hardware import HARDWARE
from nornir_monplace.platforms.vendors.ios.routes import TABLES

_SIGNATURE = Signature(
    lines=(
        r"version 1\d\.\d+$|boot-start-marker|service timestamps \w+ (?:datetime|uptime)",
        r"ip cef|ip classless|ip forward-protocol |ip http |no ip domain[ -]lookup$|line con 0",
        r"ip address [\d.]+ 255\.",
        r"interface (?:(?:Fast|\w*Gigabit)Ethernet\d+(?:/\d+){0,2}(?:\.\d+)?$|Port-channel\d)",
        r"flow-sampler|ip flow-export |mode random |ipv?6? flow monitor \S+ sampler ",
        r"ip sla \d|network [\d.]+ [\d.]+ area ",
    ),
    hints=(Hint(PREFIX_LENGTH, -2),),
    vendor="cisco",
    product=r"software|ios",
    # Any short, indented config looks like IOS.
    fallback=True,
    opening_line=r"Current configuration ?: \d+ bytes",
)


_IF_INDEX_COMMANDS = (
    build_if_index_command("show snmp mib ifmib ifindex", rf"{NAME}: +Ifindex *= *{INDEX}"),
)

# Interface types abbreviated to three letters, since two would collide with TwoGigabitEthernet,
# FortyGigabitEthernet or FiveGigabitEthernet.
_THREE_LETTERS = ("Twe", "Fou", "Fif")


def _get_snmp_name(interface: str) -> str:
    """`Gi0/1` for `GigabitEthernet0/1`: ifName has only the first letters of the type."""
    prefix_length = 3 if interface.startswith(_THREE_LETTERS) else 2
    return re.sub(r"^[A-Za-z-]+", lambda kind: kind[0][:prefix_length], interface)


PLATFORM = Platform(
    name="ios",
    aliases=("iosxe", "cisco", "cisco_ios", "cisco_xe", "cisco_iosxe", "cisco.ios.ios"),
    drivers={
        "ios": DriverCapabilities(
            adapter="ios",
            ignores_timeout=True,
            has_timer=True,
            # The commit timer needs an `archive` block with a `path`; one that only logs commands
            # is insufficient.
            timer_config_pattern=r"^archive\s*\n(?: .*\n)*? path \S",
            timer_restores_all=True,
            saves_to_startup=True,
            error_in_diff="'error 5'",
        )
    },
    signature=_SIGNATURE,
    profiles={
        "router": SamplingLimits(
            protocol="netflow",
            min_rate=2,
            max_rate=32_768,
            unsupported_interfaces=(r"^(Lo|Nu)",),
        ),
        "catalyst": SamplingLimits(
            protocol="netflow",
            min_rate=2,
            max_rate=1024,
            max_samplers=4,
            unsupported_interfaces=(r"^(Lo|Nu|Tu)",),
        ),
    },
    hardware=HARDWARE,
    get_export_capability=netflow.get_export_capability,
    probe_limits=ProbeLimits(first_id=900_000, last_id=999_999),
    kind_order=(*flexible_netflow.KINDS, *ip_sla.KINDS),
    parse=indented.parse,
    list_statements=list_statements,
    statement_files=(cisco.STATEMENT_FILE, Path(__file__).with_name("statements.toml")),
    tables=TABLES,
    state_reader=state.STATE_READER,
    read_routing=routing.read_routing,
    read_labelled=read_labelled,
    show_commands=(*_IF_INDEX_COMMANDS, build_cdp_command("cisco_ios")),
    get_snmp_name=_get_snmp_name,
    read_settings=lambda config: chain(
        netflow.read_settings(config), legacy.read_settings(config), ip_sla.read_operations(config)
    ),
    derive_streams=lambda settings, _: chain(
        flexible_netflow.iter_streams(settings, needs_source=False), legacy.iter_streams(settings)
    ),
    export_rules=ExportRules(
        out_of_band_severity="error", out_of_band_vrfs=("Mgmt-vrf", "Mgmt-intf")
    ),
    unicast_counter_is_total=True,
    build_sampling_settings=netflow.build_desired_settings,
    build_probe_settings=ip_sla.build_desired_settings,
    samples_members=netflow.is_sampled_on_members,
    find_lost_lines=find_lost_lines,
    # Without `end`, NAPALM's diff of a merge is an error message.
    format_commit=lambda lines: join_with_newlines(
        lines if lines[-1] == "end" else [*lines, "end"]
    ),
)
