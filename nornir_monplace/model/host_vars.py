"""A plan's sampling and probes for one device, as vendor-neutral variables for a template."""

from typing import Literal

from pydantic import Field

from nornir_monplace.model.base import Family, Frozen, Protocol, RecordField

VARIABLES_KEY = "monplace"


class CollectorVars(Frozen):
    address: str
    """The collector's address."""
    port: int = Field(ge=1, le=65535)
    """The collector's UDP port."""
    protocol: Protocol
    """The protocol by which samples are exported to it."""
    vrf: str | None
    """The VRF through which it is reached, or null for the global table."""
    source_interface: str | None
    """The interface to send from, or null if neither the policy nor the config determines it."""
    source_address: str | None
    """The address to send from, or null if neither the policy nor the config determines it."""


class InterfaceVars(Frozen):
    ingress_rate: int | None = Field(ge=1)
    """Sample 1 incoming packet in this many. It is null if ingress is not sampled."""
    egress_rate: int | None = Field(ge=1)
    """Sample 1 outgoing packet in this many. It is null if egress is not sampled."""
    protocol: Protocol | None
    """The export protocol, or null if the platform is not known."""
    families: tuple[Family, ...]
    """The address families to sample."""


class SamplingVars(Frozen):
    enabled: bool
    """Whether any interface is sampled."""
    rate: int | None = Field(ge=1)
    """The N of 1 packet in N if all interfaces share it, and otherwise null."""
    active_timeout_s: int | None = Field(ge=1)
    """The flow cache's active timeout in seconds. It is null for sFlow, which has no cache."""
    inactive_timeout_s: int | None = Field(ge=1)
    """The flow cache's inactive timeout in seconds. It is null for sFlow, which has no cache."""
    fields: tuple[RecordField, ...]
    """The record fields that the policy requires."""
    collectors: tuple[CollectorVars, ...]
    """The collectors that the device exports to."""
    interfaces: dict[str, InterfaceVars]
    """The sampling of each interface, by the name of the port, unit or LAG member that takes the
    sampler.
    """


class ProbeVars(Frozen):
    id: int
    """The probe's number on the device."""
    target_address: str
    """The address that it is sent to."""
    remote_device: str
    """The router that answers."""
    source_interface: str | None
    """The interface that it is sent from, if that is known."""
    source_address: str | None
    """The address that it is sent from, if that is known."""
    vrf: str | None
    """The VRF that it runs in, or null for the global table."""
    interval_s: int = Field(ge=1)
    """The seconds between two runs."""
    offset_s: int = Field(ge=0)
    """The seconds before its first run."""


class DeviceVars(Frozen):
    """The sampling and probes of one device."""

    # These keys share `monplace` with the inventory's settings, so their names must differ.

    format: Literal[1]
    """The version of these variables."""
    sampling: SamplingVars | None
    """The device's sampling, or null if the plan has no samplers part."""
    is_beacon: bool | None
    """Whether the device sends probes, or null if the plan has no probes part."""
    probes: dict[str, ProbeVars] | None
    """The device's probes by id, or null if the plan has no probes part."""


class HostVars(Frozen):
    """The variables that `monplace export --format host_vars` writes for one device."""

    monplace: DeviceVars
    """The sampling and probes that the plan gives this device."""
