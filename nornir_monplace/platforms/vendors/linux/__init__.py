"""Linux routers: FRR, sampling by nftables and pmacct's uacctd, and blackbox_exporter.

The running config is what `monplace-host show` prints, and a change is a shell script.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from nornir_monplace.model.base import Protocol
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import SettingKind
from nornir_monplace.platforms.core.templating import join_with_newlines
from nornir_monplace.platforms.igp.mpls import read_labelled
from nornir_monplace.platforms.parsing import indented
from nornir_monplace.platforms.parsing.detect import Signature
from nornir_monplace.platforms.platform import Platform
from nornir_monplace.platforms.vendors.linux import (
    host_output,
    pmacct,
    probes,
    routing,
    sampling,
    state,
)
from nornir_monplace.platforms.vendors.linux.routes import TABLES


def _build_limits(protocol: Protocol) -> SamplingLimits:
    return SamplingLimits(
        protocol=protocol,
        max_rate=2**24 - 1,
        directions=("ingress",),
        # Exclude the loopback, and names with characters that are invalid in an nftables chain
        # name.
        unsupported_interfaces=(r"^lo$", r"[^a-z0-9_.-]"),
    )


def _build_script(lines: list[str]) -> str:
    # Save on any exit, so that a reboot restores the state that was read back.
    return join_with_newlines(["set -e", "trap 'monplace-host save' EXIT", *lines])


def _exclude_bridged_ports(
    limits: SamplingLimits, foreign: Sequence[Setting], ports: Ports, working: Sequence[str]
) -> SamplingLimits:
    bridged = (f"^{re.escape(port.name)}$" for port in ports.all if port.switched)
    excluded = (*limits.unsupported_interfaces, *bridged)
    return limits.model_copy(update={"unsupported_interfaces": excluded})


_SIGNATURE = Signature(
    header=(r"frr (?:version|defaults) "),
    definitive_line=r"interface (?:lo$|eth\d+$|swp\d|en[ops]\d)|iface (?:lo|swp\d+)\b",
)


PLATFORM = Platform(
    name="linux",
    aliases=("frr", "frrouting", "linux_ssh", "monplace_linux"),
    drivers={"monplace_linux": DriverCapabilities(adapter="linux")},
    signature=_SIGNATURE,
    profiles={"sflow": _build_limits("sflow"), "ipfix": _build_limits("ipfix")},
    probe_limits=ProbeLimits(),
    kind_order=(
        SettingKind("exporter", in_place=True),
        SettingKind("port", in_place=True),
        SettingKind("probe", side="probes", in_place=True),
    ),
    parse=host_output.parse_host_output,
    list_statements=lambda host: [*pmacct.list_statements(host), *probes.list_statements(host)],
    statement_files=(Path(__file__).with_name("statements.toml"),),
    tables=TABLES,
    state_reader=state.STATE_READER,
    read_routing=routing.read_routing,
    read_labelled=lambda host, routed: read_labelled(indented.parse(host.frr), routed),
    read_settings=lambda host: [*sampling.read_settings(host), *probes.read_settings(host)],
    derive_streams=sampling.iter_streams,
    get_export_capability=sampling.get_export_capability,
    detect_profile=sampling.detect_profile,
    build_sampling_settings=sampling.build_desired_settings,
    build_probe_settings=probes.build_desired_settings,
    restrict_limits=_exclude_bridged_ports,
    # Managed rules are at the IP hook, which labelled packets do not pass.
    samples_labels=lambda _: False,
    probes_need_prometheus=True,
    format_commit=_build_script,
)
