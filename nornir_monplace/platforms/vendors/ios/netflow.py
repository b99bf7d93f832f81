"""Flexible NetFlow on IOS and IOS-XE."""

from collections.abc import Iterator

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import ExportOptions, Setting
from nornir_monplace.platforms.core.collectors import (
    build_unknown_source_finding,
    get_source_interface,
    limit_collectors,
)
from nornir_monplace.platforms.core.request import BGP_FIELDS, ExportCapability, Request
from nornir_monplace.platforms.core.settings import filter_by_kind
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.vendors.cisco import flexible_netflow
from nornir_monplace.platforms.vendors.cisco.flexible_netflow import iter_named_sections
from nornir_monplace.platforms.vendors.cisco.flow_details import DEFAULT_INACTIVE_S
from nornir_monplace.platforms.vendors.ios.hardware import (
    MEMBERS_ALWAYS,
    MEMBERS_NEVER,
    NETFLOW_LITE,
)

_MAX_EXPORTERS = {"router": 10, "catalyst": 8}


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    yield from flexible_netflow.read_settings(tree, names_interfaces=True)
    yield from flexible_netflow.check_monitor_caches(tree, "flow monitor")
    for name, interface in iter_named_sections(tree, "interface"):
        if interface.has_line("ip nbar protocol-discovery"):
            yield Setting(kind="nbar", interface=name)


def is_sampled_on_members(request: Request, name: str) -> bool:
    port, quirks = request.ports.find(name), request.hardware.quirks
    if (
        request.profile != "catalyst"
        or MEMBERS_NEVER in quirks
        or not request.ports.list_bundle_members(name)
    ):
        return False
    return MEMBERS_ALWAYS in quirks or (port is not None and port.switched)


def get_export_capability(request: Request) -> ExportCapability:
    if request.profile == "router":
        return ExportCapability(1, fields=BGP_FIELDS)
    row = request.hardware.row
    # A Catalyst 4500's timeouts have 5 s granularity, so use a 5 s minimum for it and for
    # unidentified models.
    return ExportCapability(1 if row and row.certain and "4500" not in row.name else 5)


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    collectors, omitted = limit_collectors(_MAX_EXPORTERS[request.profile], request.collectors)
    yield from omitted
    timeout_s = request.timeout_s
    inactive_s = timeout_s if timeout_s < DEFAULT_INACTIVE_S else None
    options = ExportOptions(active_s=timeout_s, inactive_s=inactive_s) if request.export else None
    ipv6 = NETFLOW_LITE not in request.hardware.quirks
    yield from flexible_netflow.build_desired_settings(
        request, collectors, needs_source=False, ipv6=ipv6, monitor_options=options
    )
    for collector in collectors if request.profile == "catalyst" else ():
        if get_source_interface(collector, request) is None:
            yield build_unknown_source_finding(collector, is_required=False)
    with_nbar = {
        get_interface_key(s.interface or "")
        for s in filter_by_kind(request.current_settings, "nbar")
    }
    for point in request.points if request.profile == "catalyst" else ():
        if point.sampling_point[0] in with_nbar:
            yield Finding(
                id="side-effect",
                interface=point.interface,
                message="NBAR runs here, and a Catalyst may refuse a flow monitor beside it.",
                remedy="Take NBAR off the port, or exclude the port from the plan.",
            )
