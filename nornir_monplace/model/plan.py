"""A plan, which holds all that rendering and pushing it need."""

from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.active import ActivePlan, Probe
from nornir_monplace.model.base import Frozen
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Collector, ExportRequest
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.routes import CollectorRoute
from nornir_monplace.model.settings import DeviceSettings
from nornir_monplace.model.traffic import TrafficOrigin


class PlannedDevice(Frozen):
    """A device as the plan found it."""

    platform: str | None = None
    """The device's operating system, such as `eos` or `junos`."""
    loopback: str | None = None
    """The address that path probes are sent to and from."""
    settings: DeviceSettings = DeviceSettings()
    """Its settings from the inventory and the policy."""
    config: DeviceConfig | None = None
    """What was read from its running config, or null if that was not read."""
    if_indexes: dict[str, int] = Field(default_factory=dict)
    """The SNMP ifIndex of each interface, under the name that the device lists it by."""
    unrouted: tuple[CollectorRoute, ...] = ()
    """The collectors to which its forwarding table had no route, or only one through a management
    port.
    """
    reachable: bool = True
    """False if the device could not be read at all."""
    export_request: ExportRequest | None = None
    """The cache timeout and record fields that the policy's `detect` and `fields` need on it."""
    descriptions: dict[str, str] = Field(default_factory=dict, exclude_if=lambda texts: not texts)
    """The description of each interface, by interface name."""


class Intent(Frozen):
    """What a plan wants on one device. None leaves that side as it is; () takes ours down."""

    device: str
    profile: str | None = None
    # As in DeviceSettings.
    model: str | None = None
    release: str | None = None
    loopback: str | None = None
    monitors: tuple[Monitor, ...] | None = None
    # Empty: keep the collectors that the device has.
    collectors: tuple[Collector, ...] = ()
    probes: tuple[Probe, ...] | None = None
    adopt: bool = False
    # The operator's overrides of the profile's limits, as in DeviceSettings.
    limits: dict[str, Any] = Field(default_factory=dict)
    probe_limits: dict[str, Any] = Field(default_factory=dict)
    # As in PlannedDevice.
    unrouted: tuple[CollectorRoute, ...] = ()
    export_request: ExportRequest | None = None


class Plan(Frozen):
    """The result of `make_plan`, with all that rendering and pushing need.

    `passive` has the monitors and their coverage, and `active` the beacons and probes; each is None
    if it was not planned. `policy` and `devices` are the inputs that the plan was made from.
    """

    format: Literal[1] = 1
    """The version of the file format."""
    passive: PassivePlan | None = None
    """The monitors and their coverage, or null if none were planned."""
    active: ActivePlan | None = None
    """The beacons and probes, or null if none were planned."""
    traffic: TrafficOrigin | None = None
    """Whether the demands were `given`, `estimated` from counters, or assumed to be `uniform`."""
    findings: tuple[Finding, ...] = ()
    """The warnings and notes from discovery and planning."""
    policy: Policy = Policy()
    """The policy that the plan was made for."""
    devices: dict[str, PlannedDevice] = Field(default_factory=dict)
    """Each device as it was when the plan was made, by name."""
    routes: dict[str, str] = Field(default_factory=dict)
    """A digest of each router's next hops, by which `watch` detects that they have changed."""

    @field_validator("policy")
    @classmethod
    def _unset_default_coverage(cls, policy: Policy, info: ValidationInfo) -> Policy:
        """JSON stores defaults too. A plan under a limit was not required to exceed its result."""
        passive, goals = info.data.get("passive"), policy.measuring
        if passive is None or not goals.maximises:
            return policy
        metrics = [passive.coverage, passive.surviving_coverage]
        if goals.bidirectional:
            metrics.append(getattr(passive, "bidirectional_coverage", None))
        elif goals.basis != "estimate":
            metrics.append(passive.guaranteed_coverage)
        if goals.basis == "any_routing":
            metrics.append(passive.any_routing_coverage)
        if passive.history is not None:
            metrics.append(passive.history.coverage)
        if all(value is None or value >= goals.coverage - 1e-6 for value in metrics):
            return policy
        unset = type(goals).model_construct(goals.model_fields_set - {"coverage"}, **dict(goals))
        return policy.model_copy(update={"passive": unset})

    def build_intent(self, device: str, *, adopt: bool = False) -> Intent:
        planned = self.devices[device]
        monitors = probes = None
        # Taps are hardware: a tap plan asks nothing of a router's sampling.
        if self.passive is not None and self.policy.measuring.monitor == "sampler":
            monitors = tuple(m for m in self.passive.monitors if m.device == device)
        if self.active is not None:
            probes = tuple(p for p in self.active.probes if p.beacon == device)
        device_collectors = planned.settings.collectors
        return Intent(
            device=device,
            profile=planned.settings.profile,
            model=planned.settings.model,
            release=planned.settings.release,
            loopback=planned.loopback,
            monitors=monitors,
            collectors=self.policy.collectors if device_collectors is None else device_collectors,
            probes=probes,
            adopt=adopt or self.policy.measuring.adopt,
            limits=planned.settings.limits,
            probe_limits=planned.settings.probe_limits,
            unrouted=planned.unrouted,
            export_request=planned.export_request,
        )

    def is_unread(self, device: str) -> bool:
        """Whether the poll missed the device or its config. A links table has no configs at all."""
        planned = self.devices[device]
        return planned.config is None and (
            not planned.reachable or any(other.config for other in self.devices.values())
        )

    def check_devices(self) -> None:
        """Raise InputError for a monitor, beacon or probe on a device that is not in `devices`.

        A mistyped device name would otherwise remove the monitor from the real device.
        """
        references = [("monitor", m.device) for m in self.passive.monitors] if self.passive else []
        if self.active is not None:
            servers = self.active.servers
            references += [("beacon", name) for name in self.active.beacons]
            references += [("probe", probe.beacon) for probe in self.active.probes]
            references = [
                entry for entry in references if entry[0] == "monitor" or entry[1] not in servers
            ]
        for role, name in references:
            if name not in self.devices:
                raise InputError(
                    f"The plan has a {role} on {name!r}, which is not among its devices."
                    f"{format_suggestion(name, self.devices)} Correct the name, or plan again."
                )


def require_active_plan(plan: Plan | ActivePlan) -> ActivePlan:
    """Return the active part of `plan`. Raises InputError if it has no probes."""
    active = plan.active if isinstance(plan, Plan) else plan
    if active is None or not active.probes:
        raise InputError(
            "The plan has no probes. Make one with `active` on, for a network that has links."
        )
    return active
