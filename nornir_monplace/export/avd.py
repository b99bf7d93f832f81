"""An EOS device's desired state as the structured config of Arista AVD (`eos_cli_config_gen`)."""

from collections.abc import Sequence
from typing import Any

from nornir_monplace.common.interface_names import get_interface_type
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change_context
from nornir_monplace.platforms.change.desired_state import compute_desired_state
from nornir_monplace.platforms.core.settings import (
    PREFIX,
    filter_by_kind,
    get_setting_key,
    normalise_vrf,
    parse_address,
)

AVD_KEYS = (
    "sflow",
    "ethernet_interfaces",
    "port_channel_interfaces",
    "monitor_connectivity",
    "standard_access_lists",
)
_LEDGER_HEADING = "Applied nowhere. Lists the lines that monplace added."

_Config = dict[str, Any]


def build_avd_config(plan: Plan, name: str, prefix: str = "") -> tuple[_Config, list[Finding]]:
    """Return the AVD structured config of device `name`, and its findings.

    Without `prefix`, it has all of the device's sFlow and probes; with it, only managed settings.
    AVD merges prefixed keys over the operator's, so a foreign value there would override theirs.
    """
    config = plan.devices[name].config or DeviceConfig()
    desired, findings = compute_desired_state(
        build_change_context(get_platform("eos"), config, plan.build_intent(name))
    )
    settings = sorted((s for s in desired.values() if s.owned or not prefix), key=get_setting_key)
    sections = (
        _build_sflow(settings),
        _build_interfaces(settings, "ethernet"),
        _build_interfaces(settings, "port-channel"),
        _build_connectivity_monitor(settings),
        _build_ledger(settings),
    )
    return {prefix + k: v for k, v in zip(AVD_KEYS, sections, strict=True) if v}, findings


def _get_vrf_scope(section: _Config, vrf: str | None) -> _Config:
    """`section` itself for the global table, and otherwise its entry under `vrfs`."""
    return section if vrf is None else _get_named_entry(section.setdefault("vrfs", []), vrf)


def _get_named_entry(entries: list[_Config], name: str) -> _Config:
    if not any(entry["name"] == name for entry in entries):
        entries.append({"name": name})
    return next(entry for entry in entries if entry["name"] == name)


def _build_sflow(settings: Sequence[Setting]) -> _Config:
    sflow: _Config = {}
    for setting in settings:
        match setting.kind:
            case "rate":
                sflow |= {"sample": setting.rate, "dangerous": setting.value == "dangerous"}
            case "collector" if collector := setting.collector:
                destinations = _get_vrf_scope(sflow, collector.vrf).setdefault("destinations", [])
                destinations.append({"destination": collector.address, "port": collector.port})
            case "source":
                source_key = "source" if parse_address(setting.value) else "source_interface"
                _get_vrf_scope(sflow, normalise_vrf(setting.name))[source_key] = setting.value
            case "opt_in":
                sflow.setdefault("interface", {})["disable"] = {"default": True}
            case "egress_default":
                egress = {"enable_default": True, "unmodified": setting.value == "unmodified"}
                sflow.setdefault("interface", {})["egress"] = egress
            case "bgp_extension":
                sflow["extensions"] = [{"name": "bgp", "enabled": True}]
            case "run":
                sflow["run"] = True
    for accelerated in filter_by_kind(settings, "accelerated_rate"):
        cards = filter_by_kind(settings, "unaccelerated")
        modules = [{"name": f"Linecard{card.name}", "enabled": False} for card in cards]
        acceleration = {"enabled": True, "sample": accelerated.rate, "modules": modules}
        sflow["hardware_acceleration"] = acceleration
    return sflow


def _build_interfaces(settings: Sequence[Setting], expected_type: str) -> list[_Config]:
    sflow_by_name: dict[str, _Config] = {}
    for port in filter_by_kind(settings, "port"):
        if port.interface and get_interface_type(port.interface) == expected_type:
            flag = "unmodified_enable" if port.value == "unmodified" else "enable"
            state = {flag: port.value != "off"}
            sflow = sflow_by_name.setdefault(port.interface, {})
            sflow.update(state if port.direction == "ingress" else {"egress": state})
    return [{"name": name, "sflow": sflow} for name, sflow in sflow_by_name.items()]


def _build_connectivity_monitor(settings: Sequence[Setting]) -> _Config:
    monitor: _Config = {}
    for setting in settings:
        name, _, vrf = setting.name.partition(" ")
        if setting.kind == "probe_run":
            monitor["shutdown"] = False
        elif setting.kind == "probe_interval":
            monitor["interval"] = int(setting.value or 0)
        elif setting.kind == "probe_source":
            sets = _get_vrf_scope(monitor, vrf or None).setdefault("interface_sets", [])
            sets.append({"name": name, "interfaces": setting.value})
        elif setting.probe and setting.probe.target:
            host: _Config = {"name": name, "ip": setting.probe.target}
            if setting.value:
                host |= {"local_interfaces": setting.value, "address_only": True}
            _get_vrf_scope(monitor, vrf or None).setdefault("hosts", []).append(host)
    return monitor


def _build_ledger(settings: Sequence[Setting]) -> list[_Config]:
    """Build the access list whose remarks identify the managed settings; [] without marks."""
    remarks = {int(mark.value or 0): mark.name for mark in filter_by_kind(settings, "mark")}
    entries = [
        {"sequence": sequence, "remark": remark}
        for sequence, remark in sorted((remarks | {1: _LEDGER_HEADING}).items())
    ]
    return [{"name": PREFIX, "entries": entries}] if remarks else []
