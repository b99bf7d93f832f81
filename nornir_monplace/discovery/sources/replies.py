"""Builds a `Device` from its NAPALM getter replies, with a finding for each getter that failed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nornir_monplace import platforms
from nornir_monplace.common.formatting import format_count
from nornir_monplace.discovery.sources import getters
from nornir_monplace.discovery.sources.cdp import merge_cdp_neighbours
from nornir_monplace.discovery.sources.configs import parse_described_config
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.settings import DeviceSettings
from nornir_monplace.model.snapshot import Counters, Device
from nornir_monplace.model.state import ExportCounters, OperationalState

_GETTER_FAILURE_IMPACT = {
    "get_facts": "Neighbours are matched to it by its other names.",
    "get_interfaces": "Its ports' speeds and states are unknown.",
    "get_interfaces_ip": "Its addresses come from its config alone.",
    "get_lldp_neighbors": "Its links come from its neighbours' LLDP and from subnets.",
    "get_config": "Its IGP metrics, sampling and probes are unknown.",
    "get_interfaces_counters": "Neighbours' counters stand in, but its edge ports have no load.",
}


@dataclass(frozen=True)
class GetterFailure:
    """Why a getter failed, in this package's wording rather than the driver's."""

    reason: str
    remedy: str = "Check what the account may run, and that the driver has this getter."


@dataclass(frozen=True, repr=False)
class Poll:
    """One reading of a host's counters, timed by the monotonic clock."""

    clock_s: float
    counters: Mapping[str, Counters] = field(default_factory=dict)
    failure: GetterFailure | None = None
    exports: tuple[ExportCounters, ...] = ()
    # When `exports` were read, which is after `counters`.
    exports_clock_s: float = 0.0

    def __repr__(self) -> str:
        if self.failure:
            return f"no counters: {self.failure.reason}"
        return f"counters of {format_count(len(self.counters), 'interface')}"


def apply_getter_replies(
    device: Device, replies: Mapping[str, Mapping[str, Any] | GetterFailure], cdp: Mapping[str, Any]
) -> Device:
    """Return the inventory's `device` updated with `replies` from every getter but the
    counters'.
    """
    failures = {
        getter: reply for getter, reply in replies.items() if isinstance(reply, GetterFailure)
    }
    results = {
        getter: reply for getter, reply in replies.items() if not isinstance(reply, GetterFailure)
    }
    if not results:
        failure = failures["get_facts"]
        return mark_unread(device, f"No getter answered: {failure.reason}.", failure.remedy)
    # Report an LLDP failure only if both LLDP getters failed.
    detail, brief = (failures.pop(f"get_lldp_neighbors{end}", None) for end in ("_detail", ""))
    if detail and brief:
        # A driver may implement only one of the two getters; report the failure of that one.
        failures["get_lldp_neighbors"] = detail if "NotImplemented" in brief.reason else brief
    findings = [
        _build_getter_finding(device.name, getter, failure) for getter, failure in failures.items()
    ]
    config, descriptions = None, dict[str, str]()
    if "get_config" in results:
        config, descriptions, problems = _parse_running_config(
            device, _get_running_config(results["get_config"])
        )
        findings += problems
    names = {*device.aliases, *getters.read_names(results.get("get_facts"))} - {device.name}
    reported = DeviceSettings.model_validate(getters.read_hardware(results.get("get_facts")))
    lldp = results.get("get_lldp_neighbors_detail") or results.get("get_lldp_neighbors")
    interfaces = getters.read_interfaces(
        results.get("get_interfaces"),
        results.get("get_interfaces_ip"),
        merge_cdp_neighbours(lldp, cdp),
    )
    return device.model_copy(
        update={
            "status": "partial" if findings else "ok",
            "findings": tuple(findings),
            "aliases": tuple(sorted(names)),
            "interfaces": interfaces,
            "config": config,
            "descriptions": getters.merge_descriptions(descriptions, results.get("get_interfaces")),
            "settings": reported.apply_overrides(device.settings),
        }
    )


def apply_counter_polls(
    device: Device, before: Poll, after: Poll, elapsed_s: float | None = None
) -> Device:
    """Return `device` with the counters of `before` and `after`.

    If either poll failed, no interface counters are attached: the status becomes `partial` and a
    finding is added. Export counters are added in both cases. `elapsed_s`, given for a recording,
    overrides the difference between the polls' clocks.
    """
    device = _add_export_counters(device, before, after, elapsed_s)
    if failure := before.failure or after.failure:
        finding = _build_getter_finding(device.name, "get_interfaces_counters", failure)
        return device.model_copy(
            update={"status": "partial", "findings": (*device.findings, finding)}
        )
    return device.model_copy(
        update={
            "interfaces": getters.attach_counters(
                device.interfaces, before.counters, after.counters
            ),
            "elapsed_s": elapsed_s or max(round(after.clock_s - before.clock_s, 3), 0.001),
        }
    )


def _add_export_counters(
    device: Device, before: Poll, after: Poll, elapsed_s: float | None
) -> Device:
    if not (before.exports or after.exports):
        return device
    update: dict[str, Any] = {"after": after.exports or before.exports}
    if before.exports and after.exports and before is not after:
        measured_s = max(round(after.exports_clock_s - before.exports_clock_s, 3), 0.001)
        update |= {"before": before.exports, "elapsed_s": elapsed_s or measured_s}
    state = (device.state or OperationalState()).model_copy(update=update)
    return device.model_copy(update={"state": state})


def mark_unread(device: Device, message: str, remedy: str = "") -> Device:
    finding = Finding(
        id="device-unread", severity="unknown", device=device.name, message=message, remedy=remedy
    )
    return device.model_copy(update={"status": "failed", "findings": (finding,)})


def detect_recorded_platform(
    replies: Mapping[str, Mapping[str, Any] | GetterFailure],
) -> str | None:
    """The platform that a recording was made on, by its config and its facts."""
    facts, config = (replies.get(getter) for getter in ("get_facts", "get_config"))
    text = _get_running_config(config) if isinstance(config, Mapping) else ""
    return platforms.guess_platform(text, facts if isinstance(facts, Mapping) else None)


def _get_running_config(reply: Mapping[str, Any]) -> str:
    text = reply.get("running")
    return text if isinstance(text, str) else ""


def _parse_running_config(
    device: Device, text: str
) -> tuple[DeviceConfig | None, dict[str, str], list[Finding]]:
    config, descriptions, problems = parse_described_config(device.name, device.platform, text)
    # IOS returns an empty config to an unprivileged account. Report it as unread, not as having no
    # samplers.
    if config == DeviceConfig():
        return parse_described_config(device.name, device.platform, "")
    return config, descriptions, problems


def _build_getter_finding(device: str, getter: str, failure: GetterFailure) -> Finding:
    return Finding(
        id="getter-failed",
        device=device,
        message=f"{getter} gave nothing: {failure.reason}. {_GETTER_FAILURE_IMPACT[getter]}",
        remedy=failure.remedy,
    )
